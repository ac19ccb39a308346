"""What a worker does: call the function on a few points, and catch what goes wrong."""

import contextlib
import os
import sys
import threading
import time
import traceback
import uuid
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that its threads can be limited)
from threadpoolctl import ThreadpoolController

from .._base import memo
from .._base.progress import point_warnings
from .._base.values import Array
from .._context import setting
from ..errors import InputError
from ..results.error import Result
from ..results.trajectories import Trajectories
from .grid import RESERVED
from .identity import module_digests

_MOST_WARNINGS = 20
"""A point keeps this many different warnings, so that a loop cannot fill the checkpoint."""


class PointOutcome(NamedTuple):
    """The result of evaluating one point.

    Attributes:
        values: The outputs, by name.
        dimensions: The names of the axes of those outputs that came as DataArrays.
        warnings: Pairs of a category's name and a message.
        failure: The error, or empty.
    """

    values: Mapping[str, Array]
    dimensions: Mapping[str, Sequence[str]] = {}
    warnings: Sequence[Sequence[str]] = ()
    failure: str = ""


class Job:
    """A function that any executor can send, even if it is a closure or a notebook's.

    Attributes:
        digests: The items of `module_digests`, as the workers found them before their first point.
    """

    def __init__(self, function: Callable[..., object]) -> None:
        self.function = function
        self.digests: set[tuple[str, str]] = set()

    def unpacked(self) -> tuple[Callable[..., object], dict[str, str]]:
        """The function; and in another process, its `module_digests` there."""
        return self.function, {}

    @cached_property
    def pickled(self) -> tuple[str, bytes]:
        """A token of this sweep, and the pickled function. A thread pool never needs them."""
        return uuid.uuid4().hex, cloudpickle.dumps(self.function)

    def __reduce__(self) -> tuple[object, ...]:
        return _Sent, self.pickled


class _Sent(Job):
    """A `Job` in a worker. It is unpacked on use, where an error cannot break the executor."""

    def __init__(self, token: str, data: bytes) -> None:
        self.pickled = token, data

    def unpacked(self) -> tuple[Callable[..., object], dict[str, str]]:
        return _unpacked(*self.pickled)


@lru_cache(maxsize=2)
def _unpacked(token: str, data: bytes) -> tuple[Callable[..., object], dict[str, str]]:
    function = cloudpickle.loads(data)
    return function, module_digests(function)


class Reply(NamedTuple):
    """The outcomes of a batch's first points, the fits that they made, and who made them."""

    outcomes: list[PointOutcome]
    fits: list[memo.Entry]
    worker: str
    digests: dict[str, str]


_lock = threading.Lock()
_settings = ExitStack()
_users = 0
_IMPORT = uuid.uuid4().hex


@lru_cache(maxsize=1)
def _libraries(modules: int) -> ThreadpoolController:
    """The loaded BLAS and OpenMP libraries. The search is slow, and only imports change them."""
    return ThreadpoolController()


@contextmanager
def isolated() -> Iterator[None]:
    """Limit BLAS to one thread, and divert the warnings of points.

    Both settings belong to the whole process, so the first thread in makes them and the last one
    out undoes them.
    """
    global _users
    with _lock:
        if not _users:
            _settings.enter_context(_libraries(len(sys.modules)).limit(limits=1))
            _settings.enter_context(warnings.catch_warnings(action="always"))
            for category in (DeprecationWarning, PendingDeprecationWarning, ResourceWarning):
                warnings.simplefilter("ignore", category)
            warnings.showwarning = _diverted(warnings.showwarning)
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _settings.close()


def _diverted(show: Callable[..., None]) -> Callable[..., None]:
    def divert(message: Any, category: type[Warning], *rest: Any, **keywords: Any) -> None:
        caught = point_warnings.get()
        entry = category.__name__, str(message)
        if caught is None:
            show(message, category, *rest, **keywords)
        elif entry not in caught and len(caught) < _MOST_WARNINGS:
            caught.append(entry)

    return divert


def run_batch(
    job: Job, points: Sequence[Mapping[str, object]], seconds: float, fits: Sequence[memo.Entry]
) -> Reply:
    """Evaluate the first of `points`, and more until `seconds` have passed."""
    function, digests = job.unpacked()
    memo.adopt(fits)
    known = memo.keys()
    outcomes = []
    with isolated():
        deadline = time.monotonic() + seconds
        for point in points:
            outcomes.append(evaluate(function, point))
            if time.monotonic() >= deadline:
                break
    return Reply(outcomes, memo.entries_beyond(known), f"{_IMPORT} {os.getpid()}", digests)


def evaluate(function: Callable[..., object], point: Mapping[str, object]) -> PointOutcome:
    """The outcome of one point. Call it while `isolated`."""
    caught: list[tuple[str, str]] = []
    with setting(point_warnings, caught):
        try:
            return PointOutcome(*_outputs(function(**point), point), tuple(caught))
        except (Exception, SystemExit) as error:
            return PointOutcome({}, {}, tuple(caught), describe(error))


def describe(error: BaseException) -> str:
    """Describe an error, with the last line of its traceback that lies outside pmdyn."""
    package = os.path.dirname(os.path.dirname(__file__)) + os.sep
    places = [
        f" ({os.path.basename(frame.f_code.co_filename)}, line {line})"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if not frame.f_code.co_filename.startswith((package, contextlib.__file__))
    ]
    return f"{type(error).__name__}: {error}{''.join(places[-1:])}"


def _outputs(returned: Any, axes: Collection[str]) -> tuple[dict[str, Array], dict[str, Any]]:
    values, dimensions = {}, {}
    if isinstance(returned, Result | Trajectories):
        returned = returned.to_dataset()
    for name, value in returned.items() if isinstance(returned, Mapping) else [("value", returned)]:
        if not isinstance(name, str) or name in axes or name in RESERVED:
            raise InputError(
                f"an output cannot be named {name!r}; use a string other than "
                f"{', '.join(map(repr, [*axes, *RESERVED]))}"
            )
        values[name] = _array(name, value)
        if getattr(value, "dims", None) and hasattr(value, "coords"):
            dimensions[name] = list(map(str, value.dims))
            for dimension in value.dims:
                if dimension in axes or value.dims.count(dimension) > 1:
                    raise InputError(f"output {name!r} repeats the axis {dimension!r}; rename it")
                if dimension in value.coords:
                    values[str(dimension)] = _array(dimension, value.coords[dimension])
                    dimensions[str(dimension)] = [str(dimension)]
    return values, dimensions


def _array(name: str, value: object) -> Array:
    array = np.array(value)
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        array = np.where(value.mask, np.nan, array)
    if array.dtype.kind == "O" and array.size and all(isinstance(v, str) for v in array.flat):
        array = array.astype(str)
    if array.dtype.kind not in "biufcU":
        raise TypeError(
            "the function must return a dict of numbers, arrays or text, as in {'current': "
            f"state.current('L')}}, but {name!r} is {value!r:.60}"
        )
    return array
