"""The energies at which a QuTiP environment with a `wMax` means what it returns.

A function holds beyond `wMax`, which only tells QuTiP how far to integrate. A table holds between
its own ends, and QuTiP extrapolates it.
"""

from typing import NamedTuple

import numpy as np

from .._base.values import Array
from ..errors import warn
from .spline_ends import End, Function, is_cubic, lower_end, upper_end

_SCAN_PANELS = 4096
"""With 16 nodes each, these find any line of a table of up to some 200,000 even rows."""

_MOST_DOUBT = 1e-3
"""The share of a table's weight that may lie between the possible places of its end."""

_ADVICE = (
    "Give the table itself, as BosonBath(pm.Tabulated(omega, 2 * J), T, operator) with QuTiP's J"
)


class Range(NamedTuple):
    """A spectrum counts between `low` and `high`. The `marks` cover its possible features."""

    low: float
    high: float
    marks: Array

    def covers(self, omega: Array) -> Array:
        return (omega >= self.low) & (omega <= self.high)

    def restrict(self, f: Function) -> Function:
        """`f` within the range, where alone it is called, and zero outside."""

        def restricted(omega: Array) -> Array:
            values, inside = np.zeros(omega.shape), self.covers(omega)
            if inside.any():
                values[inside] = f(omega[inside])
            return values

        return restricted


def _beyond(f: Function, limit: float) -> Array | None:
    """`f` from `limit` to a million times that; None if it refuses such energies."""
    try:
        values = f(limit * 2.0 ** np.arange(0, 20, 0.25))
    except (ValueError, ArithmeticError, IndexError):
        return None
    return values if np.isfinite(values[:8]).all() else None


def _dies_away(f: Function, limit: float) -> bool:
    """Whether `f` goes on beyond `limit` as a spectrum can: not negative, and falling like 1/ω."""
    values = _beyond(f, limit)
    if values is None:
        return False
    values = np.nan_to_num(values, nan=0.0)  # as of ω³ e^(−ω), when one factor overflows
    last, a_decade_earlier = values[-1], values[-14]
    return bool(values.any() and values.min() >= 0 and last <= a_decade_earlier / 8)


def _is_extrapolated(f: Function, limit: float) -> bool:
    return _beyond(f, limit) is not None and is_cubic(f, *sorted([limit, 8 * limit]))


def _settled(end: End | None, f: Function, outermost: float, size: float) -> float:
    """The energy of a table's `end`. Tables like to end at zero, or at the `outermost` energy."""
    if end is None or abs(end.energy - outermost) <= end.doubt or abs(end.energy) > size:
        return outermost
    if abs(end.energy) <= end.doubt:
        return 0.0
    omega = np.linspace(end.energy, size if outermost <= 0 else -size, 1001)
    weight = abs(np.trapezoid(abs(f(omega)), omega))
    if abs(f(omega[:1])[0]) * end.doubt > _MOST_DOUBT * weight:
        warn(
            f"QuTiP does not tell where an environment's table ends. Its spline suggests "
            f"ω = {end.energy:.4g} ± {end.doubt:.1g}, and it counts as zero beyond. {_ADVICE}"
        )
    return end.energy


def range_of(f: Function, limit: float | None, both_signs: bool) -> Range:
    """That of a spectral density, or with `both_signs` of a power spectrum, with this `wMax`."""
    if limit is None:
        return Range(-np.inf if both_signs else 0.0, np.inf, np.empty(0))
    high = np.inf if _dies_away(f, limit) else limit
    low = 0.0
    if both_signs:
        low = -np.inf if _dies_away(f, -limit) else -limit

    if np.isfinite(high - low) and _is_extrapolated(f, limit):
        # QuTiP's J is zero at ω = 0 itself, whatever its table says.
        start, origin = low or 1e-12 * limit, np.array([1e-200 * limit])
        # No extrapolation hits zero to a hundred digits: the table has the row (0, 0).
        has_origin = not both_signs and abs(f(origin)[0]) < 1e-100 * _peak(f, limit)
        if not has_origin:
            low = max(low, _settled(lower_end(f, start, limit), f, low, limit))
        if both_signs and low == -limit:
            high = _settled(upper_end(f, start, limit), f, limit, limit)
    ends = np.clip([low, high], -limit, limit)
    return Range(low, high, np.append(abs(ends), np.linspace(0, limit, _SCAN_PANELS + 1)))


def _peak(f: Function, limit: float) -> float:
    return float(abs(f(np.linspace(0, limit, 1001)[1:])).max())
