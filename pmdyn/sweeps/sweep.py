"""`sweep`: checks its arguments, resumes, runs and reports."""

import inspect
import warnings
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any

import numpy as np
from tqdm import tqdm

from .. import __version__
from .._base import disk, require
from .._base.progress import is_hidden
from ..errors import InputError
from .checkpoint import Checkpoint
from .evaluation import Job, PointOutcome
from .grid import ParameterGrid
from .recheck import Recheck, WorkerCheck
from .scheduling import run_here, run_locally, run_on

if TYPE_CHECKING:
    import xarray as xr

_BATCH_SECONDS = 0.1
"""The length of a task of quick points: long beside the millisecond that sending it takes."""
_TASKS_IF_UNKNOWN = 256
"""The tasks in flight on an executor that does not tell its size; enough for a usual cluster."""


def sweep(
    function: Callable[..., object],
    axes: Mapping[str, Iterable[Any]],
    *,
    workers: int | None = None,
    executor: Executor | None = None,
    checkpoint: disk.PathLike | None = None,
    check_function: bool = True,
    progress: bool | None = None,
) -> "xr.Dataset":
    """Evaluate `function(**point)` at every combination of the values of `axes`.

    A point that raises an error is recorded, and the others go on. Failures and warnings are
    summarised once, at the end. Fits are reused between points and between workers, and the
    numbers depend neither on the order of the axes nor on the workers.

    Args:
        function: Returns a dict of numbers, arrays, DataArrays or text. It may be a closure, a
            lambda or a notebook's function.
        axes: The values of each argument, by name.
        workers: The number of local processes, or -1 for one on each core. By default the points
            run in this process. With an `executor`, the number of tasks to keep it busy with.
        executor: Any `concurrent.futures` executor, such as `client.get_executor()` of Dask. It
            is left running.
        checkpoint: A file that receives each point as it finishes. If it exists, the sweep
            resumes from it; if it belongs to another sweep, it is refused.
        check_function: Whether to make sure that a checkpoint and other processes hold this
            function's numbers. For each, two of their points are computed again in this process.
        progress: Whether to show a bar; by default one appears after two seconds, in a terminal
            or a notebook.

    Returns:
        A variable for each output, over the axes and then its own. `attrs["failed"]` counts the
        failed points, whose outputs are NaN. If there are errors or warnings, the coordinates
        `failure` and `warning` hold their text.

    Examples:
        >>> import pmdyn as pm
        >>> pm.sweep(lambda x, y: {"sum": x + y}, {"x": [1, 2], "y": [10, 20]})["sum"].values
        array([[11, 21],
               [12, 22]])
    """
    grid = ParameterGrid(axes)
    _check_call(function, grid)
    if executor is not None and not isinstance(executor, Executor):
        advice = "; give client.get_executor()" if hasattr(executor, "get_executor") else ""
        raise TypeError(
            "executor must be a concurrent.futures.Executor, found "
            f"{type(executor).__name__}{advice}"
        )
    lanes = _lanes(workers, executor)
    if checkpoint is None and workers is None and executor is None and not check_function:
        raise InputError("check_function applies to a checkpoint or to workers, and none is given")
    recheck = Recheck(function, grid)
    elsewhere = lanes > 1 if executor is None else not isinstance(executor, ThreadPoolExecutor)
    check = WorkerCheck(recheck) if check_function and elsewhere else None
    store = None
    if checkpoint is not None:
        store = Checkpoint(disk.as_path("checkpoint", checkpoint), recheck, check_function)
    outcomes = {} if store is None else store.finished
    todo = np.setdiff1d(np.arange(grid.size), np.fromiter(outcomes, int), assume_unique=True)

    def record(index: int, outcome: PointOutcome) -> None:
        if store is not None:
            store.add(index, outcome)
        outcomes[index] = outcome
        bar.update()
        if check is not None:
            check.receive(index, outcome)

    if len(todo):
        # A finished point that waited in a batch would be lost to a kill.
        job, seconds = Job(function), _BATCH_SECONDS if store is None else 0.0
        with (
            nullcontext() if store is None else store.appending(),
            tqdm(
                total=grid.size,
                initial=len(outcomes),
                unit="point",
                smoothing=0.05,
                disable=is_hidden(progress),
                delay=0 if progress else 2,
            ) as bar,
        ):
            if executor is not None:
                run_on(executor, job, grid, todo, lanes, seconds, record)
            elif lanes > 1:
                run_locally(job, grid, todo, lanes, seconds, record)
            else:
                run_here(job, grid, todo, record)
            if check is not None:
                check.finish(job.digests)

    from .dataset import complaints, to_dataset

    dataset = to_dataset(grid, outcomes).assign_attrs(pmdyn_version=__version__)
    for complaint in complaints(grid, outcomes, dataset) + recheck.complaints():
        warnings.warn(complaint, stacklevel=2)
    return dataset


def _lanes(workers: int | None, executor: Executor | None) -> int:
    """How many tasks run at once."""
    if workers is None:
        # Executors have no public size; those of the standard library have this attribute.
        return 1 if executor is None else getattr(executor, "_max_workers", _TASKS_IF_UNKNOWN)
    if workers == -1 and executor is None:
        from loky import cpu_count

        return cpu_count()
    return require.integer("workers", workers, minimum=1)


def _check_call(function: Callable[..., object], grid: ParameterGrid) -> None:
    if not callable(function):
        raise TypeError(f"function must be callable, found {function!r:.60}")
    try:
        signature = inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):
        return
    try:
        signature.bind(**grid.axes)
    except TypeError as error:
        raise TypeError(
            f"the function takes ({', '.join(signature.parameters)}) and the axes are "
            f"({', '.join(grid.axes)}): {error}"
        ) from None
