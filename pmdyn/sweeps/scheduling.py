"""Handing out points, so that workers stay busy and no fit is made twice.

Every fit that a worker makes is passed on to the others. Each lane of work starts at another
place on every axis, so that two workers seldom need the same new fit at the same time, whichever
axes the fits depend on.
"""

import os
import queue
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from contextlib import contextmanager
from itertools import pairwise

import numpy as np
import psutil

from .._base import memo
from .._base.values import Array
from ..errors import InputError
from .evaluation import Job, PointOutcome, Reply, describe, evaluate, isolated, run_batch
from .grid import ParameterGrid

Record = Callable[[int, PointOutcome], None]

_THREAD_VARIABLES = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA", "NUMEXPR")
_FITS_SENT = 64
"""A task carries only the newest fits, since a cluster may have workers that never report."""
_LONGEST_BATCH = 1024
"""Points in a task. With this many, even the quickest points outlast the sending of it."""
_LONE_TRIALS = 2
"""A point fails if it is lost this often in a row while it runs alone. The first loss may still be
due to the crash before it, from which a busy cluster is slow to recover."""


def run_here(job: Job, grid: ParameterGrid, todo: Array, record: Record) -> None:
    """Evaluate the points `todo` in this process."""
    with isolated():
        for index in todo.tolist():
            record(index, evaluate(job.function, grid.point(index)))


def _lanes(grid: ParameterGrid, todo: Array, count: int) -> list[Array]:
    """`todo` in `count` stretches, which begin at evenly spaced places on the grid's diagonal."""
    corners = np.multiply.outer(grid.shape, np.arange(count)) // count
    cuts = np.searchsorted(todo, np.ravel_multi_index(tuple(corners), grid.shape))
    return [todo[start:stop] for start, stop in pairwise([*cuts, len(todo)])]


class Dispatcher:
    """Keeps one task of each lane on an executor. A task lasts about `seconds`, or one point."""

    def __init__(self, job: Job, grid: ParameterGrid, seconds: float, record: Record) -> None:
        self._job, self._grid, self._seconds, self._record = job, grid, seconds, record
        self._fits: list[memo.Entry] = []
        self._delivered: dict[str, int] = {}
        self._finished: queue.SimpleQueue[Future[Reply]] = queue.SimpleQueue()
        self.running: dict[Future[Reply], tuple[int, Array, int]] = {}
        """Each task's lane, its points, and the number of fits known when it was sent."""
        self.lost: dict[int, PointOutcome] = {}
        """The points whose tasks the executor lost. They are not recorded."""

    def run(self, executor: Executor, todo: Array, lanes: int) -> None:
        """Evaluate the points `todo`. If that is cut short, `running` holds the lost tasks."""
        self._executor, self._waiting = executor, _lanes(self._grid, todo, min(lanes, len(todo)))
        self._finished, self.running = queue.SimpleQueue(), {}
        self._delivered.clear()
        idle = dict.fromkeys(range(len(self._waiting)), 1)
        try:
            while True:
                while idle and self._submit(*next(iter(idle.items()))):
                    del idle[next(iter(idle))]
                if not self.running:
                    return
                idle.update([self._collect(self._finished.get())])
        except BaseException:
            for future in list(self.running):
                if not future.cancel() and future.done() and future.exception() is None:
                    self._collect(future)
            raise

    def _submit(self, lane: int, length: int) -> bool:
        """Send the lane's next points. An empty lane first takes over half of the longest lane."""
        waiting = self._waiting
        if not len(waiting[lane]):
            longest = max(range(len(waiting)), key=lambda k: len(waiting[k]))
            waiting[longest], waiting[lane] = np.split(
                waiting[longest], [len(waiting[longest]) // 2]
            )
        if not len(waiting[lane]):
            return False
        batch, waiting[lane] = np.split(waiting[lane], [min(length, len(waiting[lane]) // 2 or 1)])
        known = max(min(self._delivered.values(), default=0), len(self._fits) - _FITS_SENT)
        points = [self._grid.point(index) for index in batch]
        future = self._executor.submit(
            run_batch, self._job, points, self._seconds, self._fits[known:]
        )
        self.running[future] = lane, batch, len(self._fits)
        future.add_done_callback(self._finished.put)
        return True

    def _collect(self, future: Future[Reply]) -> tuple[int, int]:
        """Record a task's outcomes. Returns its lane, and the length of that lane's next batch."""
        lane, batch, fits = self.running[future]
        try:
            reply = future.result()
        except (BrokenExecutor, CancelledError):
            raise
        except Exception as error:
            # The executor lost the task. Any of its points may be the cause, so they go singly.
            outcomes = []
            if len(batch) == 1:
                self.lost[int(batch[0])] = PointOutcome({}, failure=describe(error))
                batch = batch[:0]
        else:
            outcomes = reply.outcomes
            self._job.digests.update(reply.digests.items())
            self._fits += reply.fits
            memo.adopt(reply.fits)
            self._delivered[reply.worker] = max(fits, self._delivered.get(reply.worker, 0))
        del self.running[future]
        for index, outcome in zip(batch.tolist(), outcomes, strict=False):
            self._record(index, outcome)
        if len(outcomes) < len(batch):
            self._waiting[lane] = np.concatenate([batch[len(outcomes) :], self._waiting[lane]])
        return lane, min(2 * len(outcomes), _LONGEST_BATCH) if self._seconds and outcomes else 1


def run_on(
    executor: Executor,
    job: Job,
    grid: ParameterGrid,
    todo: Array,
    lanes: int,
    seconds: float,
    record: Record,
) -> None:
    """Evaluate the points `todo`. A lost point may be another's victim, so it runs again alone."""
    dispatcher = Dispatcher(job, grid, seconds, record)
    dispatcher.run(executor, todo, lanes)
    for index in sorted(dispatcher.lost):
        for _ in range(_LONE_TRIALS):
            # With the same job, Dask would know the task and repeat its verdict.
            fresh = Job(job.function)
            alone = Dispatcher(fresh, grid, 0.0, record)
            alone.run(executor, np.array([index]), 1)
            job.digests |= fresh.digests
            if not alone.lost:
                break
        else:
            record(index, alone.lost[index])


def run_locally(
    job: Job, grid: ParameterGrid, todo: Array, workers: int, seconds: float, record: Record
) -> None:
    """Evaluate the points `todo` on new processes. A point that kills its process fails alone."""
    try:
        _ = job.pickled
    except Exception as error:
        raise InputError(
            f"the function cannot be sent to other processes ({error}). Create such objects "
            "inside it, or use workers=1"
        ) from error
    left = np.zeros(grid.size, bool)
    left[todo] = True

    def note(index: int, outcome: PointOutcome) -> None:
        left[index] = False
        record(index, outcome)

    dispatcher = Dispatcher(job, grid, seconds, note)

    def crashes(points: Array, count: int) -> Sequence[int]:
        """Run `points`; if a process dies, return those that were under way."""
        try:
            with _processes(min(count, len(points))) as executor:
                dispatcher.run(executor, points, count)
        except BrokenExecutor:
            return [index for _, batch, _ in dispatcher.running.values() for index in batch]
        while dispatcher.lost:
            note(*dispatcher.lost.popitem())
        return []

    while left.any():
        suspects = np.sort(crashes(np.flatnonzero(left), workers)).astype(int)
        while len(suspects := suspects[left[suspects]]):
            dispatcher = Dispatcher(job, grid, 0.0, note)
            for index in crashes(suspects, 1):
                cause = "the worker's process died, as from a crash or for lack of memory"
                note(int(index), PointOutcome({}, failure=f"BrokenExecutor: {cause}"))
        dispatcher = Dispatcher(job, grid, seconds, note)


@contextmanager
def _processes(count: int) -> Iterator[Executor]:
    """Start new workers, since those of an earlier sweep could hold outdated modules."""
    from loky import ProcessPoolExecutor

    threads = {f"{name}_NUM_THREADS": "1" for name in _THREAD_VARIABLES}
    executor = ProcessPoolExecutor(
        count,
        initializer=_follow,
        initargs=(os.getpid(),),
        env=threads | {"VECLIB_MAXIMUM_THREADS": "1"},
    )
    try:
        yield executor
    except BaseException:
        executor.shutdown(kill_workers=True)
        raise
    executor.shutdown()


def _follow(parent: int) -> None:
    """Make a worker ignore Ctrl-C, which its parent handles, and exit when the parent does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        try:
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        except psutil.NoSuchProcess:
            pass
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
