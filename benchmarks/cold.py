"""Calls that profit from no earlier fit."""

from collections.abc import Callable
from typing import Any

from pmdyn._memo import forget
from pmdyn.fitting.thermal.allocation import _shared_chain


def cold(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    """Call `function` with every memory of fits emptied."""
    forget()
    _shared_chain.cache_clear()
    return function(*arguments, **keywords)
