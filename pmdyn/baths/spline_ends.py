"""Where the table behind a cubic spline ends, found from the spline's values alone.

QuTiP interpolates a table by a not-a-knot spline, extrapolates it without limit, and tells only the
largest |ω| of the table. Such a spline is one cubic from its third row outwards. So the third, the
fourth and the fifth row show as the places where it leaves a cubic, and their spacing gives the
first two.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from .._base.values import Array

Function = Callable[[Array], Array]

_NODES = chebyshev.chebpts2(12)
_TO_CUBIC = np.linalg.pinv(chebyshev.chebvander(_NODES, 3))

_DEPARTURE = 1e-12
"""The least departure from a cubic that counts, relative to the values: well above rounding."""

_CUBIC_LAW, _QUARTIC_LAW = 2.0, 8**0.25
"""The factor in the distance from a knot over which the departure grows eightfold.

Rows so close that no single one shows give the fourth power in place of the third.
"""

_REGULAR = 0.03
"""The accuracy to which the spacings of the rows must follow one ratio, to be continued."""


class End(NamedTuple):
    """The `energy` of a table's outermost row, and by how much that may be off."""

    energy: float
    doubt: float


class _Knot(NamedTuple):
    """A departure from a cubic, which starts at `position` and shows `resolution` further on."""

    position: float
    resolution: float
    is_single: bool


def is_cubic(f: Function, low: float, high: float) -> bool:
    """Whether `f` is a polynomial of at most the third degree between `low` and `high`."""
    values = f((low + high) / 2 + (high - low) / 2 * _NODES)
    residual = values - chebyshev.chebval(_NODES, _TO_CUBIC @ values)
    return bool(abs(residual).max() <= _DEPARTURE * abs(values).max())


def _last_where(holds: Callable[[float], bool], low: float, high: float) -> float:
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low


def _departure_from(f: Function, low: float, high: float, stop: float) -> _Knot | None:
    """Where `f` leaves the cubic that it is on (`low`, `high`); None if it does so like no spline.

    The departure grows as a power of the distance, which three levels of it determine.
    """
    middle, half = (low + high) / 2, (high - low) / 2
    values = f(middle + half * _NODES)
    cubic, least = _TO_CUBIC @ values, _DEPARTURE * abs(values).max()

    def departure(x: float) -> float:
        return float(abs(f(np.array([x]))[0] - chebyshev.chebval((x - middle) / half, cubic)))

    def reached(level: float) -> float:
        step = half / 64
        while high + step < stop and departure(high + step) < level:
            step *= 1.25
        return _last_where(lambda x: departure(x) < level, high, min(high + step, stop))

    first, second, third = (reached(least * factor) for factor in (8, 64, 512))
    if not first < second < third:
        return None
    law = (third - second) / (second - first)
    if not 0.9 * _QUARTIC_LAW < law < 1.1 * _CUBIC_LAW:
        return None
    distance = (second - first) / (law - 1)
    return _Knot(first - distance, distance, is_single=law > 0.98 * _CUBIC_LAW)


def _next_knot(f: Function, start: float, stop: float) -> _Knot | None:
    """The first knot above `start`."""
    reach = _last_where(lambda x: is_cubic(f, start, x), start, stop) - start
    if reach < 1e-9 * (stop - start):
        return None
    knot = _departure_from(f, start, start + reach / 2, stop)
    if knot is None or knot.position < start + reach / 2:
        return None
    # Far from the table the values are large, and hide a small departure. So look again from close.
    low, high = knot.position - 8 * knot.resolution, knot.position - knot.resolution
    closer = _departure_from(f, low, high, stop) if low > start else None
    return closer or knot


def lower_end(f: Function, low: float, high: float) -> End | None:
    """The first row of the table behind `f`, whose last row is `high` or lies below it.

    None if no knot shows above `low`. The row itself may lie below `low`.
    """
    rows: list[float] = []
    start, first = low, None
    while len(rows) < 4:
        if is_cubic(f, start, high):
            if rows:  # A short table. Its last row but one is no knot either.
                rows.append((rows[-1] + high) / 2)
            break
        knot = _next_knot(f, start, high)
        first = first or knot
        if knot is None or not knot.is_single:
            break
        rows.append(knot.position)
        start = knot.position + knot.resolution / 4
    if first is None:
        return None
    if len(rows) < 2:  # The rows are closer than the resolution.
        return End(first.position - first.resolution, 4 * first.resolution)

    spacings = np.diff(rows)
    ratios = spacings[1:] / spacings[:-1]
    ratio = np.sqrt(ratios.prod()) if len(ratios) == 2 else 1.0
    is_regular = len(ratios) > 0 and abs(ratios / ratio - 1).max() < _REGULAR
    ratio = ratio if is_regular else 1.0
    two_rows = spacings[0] * (1 / ratio + 1 / ratio**2)
    return End(rows[0] - two_rows, _REGULAR * two_rows if is_regular else two_rows / 2)


def upper_end(f: Function, low: float, high: float) -> End | None:
    """The last row of the table behind `f`, in the same way."""
    mirrored = lower_end(lambda omega: f(-omega), -high, -low)
    return None if mirrored is None else End(-mirrored.energy, mirrored.doubt)
