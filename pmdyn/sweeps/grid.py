"""The points of a sweep, numbered in row-major order."""

import math
import numbers
from collections.abc import Iterable, Mapping, Sized
from itertools import islice
from typing import Any

import numpy as np

from .._base import require
from .._base.values import Array
from ..errors import InputError, TooLargeError

MAX_POINTS = 10_000_000
"""Each point's outcome is kept in memory, and takes about a kilobyte."""
RESERVED = ("failure", "warning")
"""The coordinates that hold each point's error and warnings."""


class ParameterGrid:
    """Every combination of the values of `axes`, which are checked."""

    def __init__(self, axes: Mapping[str, Iterable[Any]]) -> None:
        require.instance(axes, Mapping, "axes must map names to values, as in {'bias': [0.0, 0.5]}")
        if not axes:
            raise InputError("axes is empty; give at least one, as in {'bias': [0.0, 0.5]}")
        _check_size(math.prod(map(_known_length, axes.values())))
        self.axes = {name: _values(name, values) for name, values in axes.items()}
        self.shape = tuple(map(len, self.axes.values()))
        self.size = math.prod(self.shape)
        _check_size(self.size)
        require.memory(f"a sweep of {self.size:,} points", 500 * self.size, "Split it in parts.")

    def point(self, index: int) -> dict[str, Any]:
        """The arguments of the function at one point. It may change an array, which is a copy."""
        where = np.unravel_index(index, self.shape)
        point = {name: axis[k] for (name, axis), k in zip(self.axes.items(), where, strict=True)}
        return {name: v.copy() if isinstance(v, np.ndarray) else v for name, v in point.items()}

    def describe(self, index: int) -> str:
        """A point, for a message."""
        return ", ".join(
            f"{name}={value:.6g}" if isinstance(value, float) else f"{name}={value!r:.40}"
            for name, value in self.point(index).items()
        )

    def coordinates(self) -> dict[str, Array]:
        """Each axis as an array: of numbers or of text if it can be, and else of objects."""
        return {
            name: np.array(values)
            if any(all(isinstance(v, kind) for v in values) for kind in (numbers.Number, str))
            else np.fromiter(values, object, len(values))
            for name, values in self.axes.items()
        }


def _is_list(values: Any) -> bool:
    unordered = isinstance(values, str | bytes | Mapping | set | frozenset)
    return isinstance(values, Iterable) and not unordered and getattr(values, "ndim", 1) > 0


def _known_length(values: Any) -> int:
    """The length of an axis, or 1 if only going through it can tell."""
    try:
        return len(values) if _is_list(values) and isinstance(values, Sized) else 1
    except OverflowError:
        raise TooLargeError(
            f"an axis has too many values to count, and the limit is {MAX_POINTS:,} points"
        ) from None


def _values(name: object, values: Any) -> list[Any]:
    if not isinstance(name, str):
        raise TypeError(f"the name of an axis must be a string, found {name!r}")
    if name in RESERVED:
        raise InputError(f"the name {name!r} is kept for the sweep's own record; rename the axis")
    if not _is_list(values):
        raise TypeError(f"axis {name!r} must be a list of values, found {values!r:.60}")
    values = np.asarray(values) if hasattr(values, "__array__") else values
    listed = [v.item() if isinstance(v, np.generic) else v for v in islice(values, MAX_POINTS + 1)]
    if not listed:
        raise InputError(f"axis {name!r} has no values")
    return listed


def _check_size(points: int) -> None:
    if points > MAX_POINTS:
        raise TooLargeError(f"the sweep has {points:,} points, and the limit is {MAX_POINTS:,}")
