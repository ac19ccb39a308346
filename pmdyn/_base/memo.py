"""A memory of costly results, such as fits, that the workers of a sweep can pass to each other."""

import functools
import pickle
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias, TypeVar

from .values import fingerprint

Entry: TypeAlias = tuple[str, bytes]
"""A key and its pickled result. Entries travel between live processes, never through files."""

_T = TypeVar("_T")
_CAPACITY = 1024
"""Results that are kept: enough for the fits of a map with a few hundred biases."""
_LARGEST_ENTRY = 2**20
"""Bytes. A larger result is not sent to other workers, since every task would have to carry it."""
_RECENT = 64
"""What follows from a fit is cheap to make again, so only that of the last few is kept."""

_results: OrderedDict[str, Any] = OrderedDict()
_recent: OrderedDict[str, Any] = OrderedDict()
_lock = threading.Lock()


def remembered(function: Callable[..., _T]) -> Callable[..., _T]:
    """Memoise a deterministic function of values, numbers, strings and tuples of them."""
    return _memoised(function, _results, _CAPACITY)


def recently_remembered(function: Callable[..., _T]) -> Callable[..., _T]:
    """The same for work of milliseconds, which the neighbouring points of a sweep would repeat.

    These results stay in this process. Nobody may change them, since they are handed out again.
    """
    return _memoised(function, _recent, _RECENT)


def _memoised(
    function: Callable[..., _T], store: OrderedDict[str, Any], capacity: int
) -> Callable[..., _T]:
    @functools.wraps(function)
    def lookup(*arguments: object) -> _T:
        key = fingerprint([function.__module__, function.__qualname__, arguments])
        with _lock:
            if key in store:
                store.move_to_end(key)
                return store[key]
        result = function(*arguments)
        _keep(store, capacity, key, result)
        return result

    return lookup


def _keep(store: OrderedDict[str, Any], capacity: int, key: str, result: object) -> None:
    with _lock:
        store[key] = result
        if len(store) > capacity:
            store.popitem(last=False)


def forget() -> None:
    """Drop every remembered result."""
    with _lock:
        _results.clear()
        _recent.clear()


def adopt(entries: Iterable[Entry]) -> None:
    """Take over other processes' `entries`."""
    for key, data in entries:
        if key not in _results:
            _keep(_results, _CAPACITY, key, pickle.loads(data))


def keys() -> set[str]:
    """The keys of all that is remembered now."""
    with _lock:
        return set(_results)


def entries_beyond(known: set[str]) -> list[Entry]:
    """The entries to pass on to other processes, which already have those with `known` keys."""
    with _lock:
        new = {key: result for key, result in _results.items() if key not in known}
    entries = [(key, pickle.dumps(result)) for key, result in new.items()]
    return [(key, data) for key, data in entries if len(data) <= _LARGEST_ENTRY]
