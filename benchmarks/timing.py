"""The clock of the benchmarks, and calls that profit from no earlier fit."""

import sys
import time
from collections.abc import Callable
from typing import Any

from pmdyn._base.memo import forget


def cold(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    """Call `function` with every memory of fits emptied."""
    forget()
    # The memory of chains of fits has moved between releases, so it is found by its name.
    for name, module in list(sys.modules.items()):
        if name.startswith("pmdyn.fitting") and hasattr(module, "_shared_chain"):
            module._shared_chain.cache_clear()
    return function(*arguments, **keywords)


def timed(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> tuple[Any, float]:
    """The result of a call, and the seconds that it took."""
    start = time.perf_counter()
    return function(*arguments, **keywords), time.perf_counter() - start


def cpu_timed(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> tuple[Any, float]:
    """`timed` in CPU time, which other processes change less."""
    start = time.process_time()
    return function(*arguments, **keywords), time.process_time() - start


def quickest(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> tuple[Any, float]:
    """`timed`, but a short call is repeated for up to a second, and its best time counts."""
    value, seconds = timed(function, *arguments, **keywords)
    repeats = range(min(int(1 / seconds), 5))
    return value, min([seconds, *(timed(function, *arguments, **keywords)[1] for _ in repeats)])
