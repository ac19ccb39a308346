"""The threads of one run. None outlives it, so forking afterwards is safe.

The pool is the standard library's. This module sizes it, and shares rows and vectors among it.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from .._base.values import Array

_WORTHWHILE = 150_000
"""The number of stored entries from which threads pay."""

_LARGE_PRODUCT = 160**3
"""The number of multiplications from which a product of matrices is worth sharing."""


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def allowed() -> int:
    """The tightest limit that the CPU affinity, BLAS (threadpoolctl) or the environment sets."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    names = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"
    limits = [int(value) for name in names if (value := os.environ.get(name, "")).isdigit()]
    # A limit binds every BLAS, while one that was built without threads always reports 1.
    limits.append(max((library["num_threads"] for library in _blas().info()), default=0))
    return min(limit for limit in (*limits, cores or 1) if limit)


class Team:
    """The threads that share one piece of work. `team` makes one, and `ALONE` is this thread."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._pool = ThreadPoolExecutor(count, "pmdyn") if count > 1 else None

    def disband(self) -> None:
        """End the threads. Any later work runs on the thread that asks for it."""
        pool, self._pool, self.count = self._pool, None, 1
        if pool is not None:
            pool.shutdown(cancel_futures=True)

    def each(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        """`function` of every item, started in order. It may use only the team `inside(items)`."""
        if self._pool is None or len(items) < 2:
            return [function(item) for item in items]
        return list(self._pool.map(function, items))

    def inside(self, items: Sequence[Any]) -> "Team":
        """The team that is free while `each` works on `items`: this one for a single item."""
        return self if len(items) < 2 else ALONE

    def over_rows(
        self,
        function: Callable[..., None],
        start: Array,
        *arguments: Any,
        rows: slice | None = None,
    ) -> None:
        """Call function(first, last, *arguments) on shares of the `rows` that begin at `start`."""
        first, last = (0, len(start) - 1) if rows is None else (rows.start, rows.stop)
        if self.count == 1:
            function(first, last, *arguments)
            return
        # With two shares for each thread, one that is held up delays the others less.
        shares = 2 * self.count
        entries = np.linspace(start[first], start[last], shares + 1)
        inner = np.searchsorted(start, entries[1:-1]).clip(first, last)
        edges = [first, *inner.tolist(), last]
        self.each(lambda k: function(edges[k], edges[k + 1], *arguments), range(shares))

    def over_shares(self, function: Callable[[slice], Any], size: int) -> list[Any]:
        """`function` of each thread's share of a vector of this `size`."""
        count = self.count
        shares = [slice(size * k // count, size * (k + 1) // count) for k in range(count)]
        return self.each(function, shares)

    def product(self, a: Array, b: Array) -> Array:
        """a @ b. BLAS's own threads would spin whenever another process holds a core."""
        if self.count == 1 or a.size * b.shape[1] < _LARGE_PRODUCT:
            return a @ b
        out = np.empty((len(a), b.shape[1]), np.result_type(a, b))
        self.over_shares(lambda part: np.matmul(a[part], b, out=out[part]), len(a))
        return out


ALONE = Team(1)


@contextmanager
def team(entries: int) -> Iterator[Team]:
    """The threads for work on a state of so many `entries`.

    BLAS runs on one thread meanwhile: the blocks are the better unit of work.
    """
    threads = Team(allowed() if entries >= _WORTHWHILE else 1)
    try:
        with _blas().limit(limits=1):
            yield threads
    finally:
        threads.disband()
