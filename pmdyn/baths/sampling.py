"""Resolution of a user's function J(ω) on panels, with no knowledge of its scale."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import require
from .._base.values import Array
from .._numerics.quadrature import Piecewise, adapt, coarsen
from ..errors import InputError
from .peaks import capped, find_peaks, span

_SCAN_PANELS = 1024
_OCTAVES = 140
_TOLERANCE, _NOISY_TOLERANCE = 1e-14, 1e-10
_WIDEST_HOLE = 1e-5
_HUGE = np.float64(1e250)
_RANGE = "give support=(low, high) if it holds in a range only"


def _takes_arrays(f: Callable[[Any], Any], omega: Array) -> bool:
    """Whether `f` maps an array of energies to its values, judged on a few of them.

    A function of one number, given a large array, can fill the memory before it fails.
    """
    few = omega[np.linspace(0, len(omega) - 1, 7).astype(int)]
    try:
        together = np.asarray(f(few))
    except Exception:
        return False  # a real fault shows again when f is called on each energy
    try:
        apart = np.array([f(energy) for energy in few.tolist()])
    except Exception:
        return True  # f works on arrays only
    return apart.shape == together.shape and np.allclose(apart, together, 1e-9, 0, equal_nan=True)


def _failure(f: Callable[[Any], Any], energy: float, error: Exception) -> InputError:
    name = getattr(f, "__name__", repr(f))
    return InputError(f"the function {name} failed at ω = {energy:g} ({error!r}); {_RANGE}")


def evaluate(f: Callable[[Any], Any], omega: Array) -> Array:
    """Call `f` on the whole array if it can take one, and else on each energy.

    Where its arithmetic fails the value is NaN, as it would be in an array.
    """
    with np.errstate(all="ignore"):
        with suppress(Exception):
            if _takes_arrays(f, omega):
                return np.asarray(f(omega))
        rows = {}
        for k, energy in enumerate(omega.tolist()):
            try:
                rows[k] = f(energy)
            except Exception as error:
                hopeless = not rows and k == len(omega) - 1
                if hopeless or not isinstance(error, ArithmeticError | ValueError):
                    raise _failure(f, energy, error) from error
    hole = np.full(np.shape(next(iter(rows.values()))), np.nan)
    return np.array([rows.get(k, hole) for k in range(len(omega))])


class _Sampler:
    """The checked values of `f`. Those that are not finite count as zero, and go into `holes`."""

    def __init__(self, f: Callable[[Any], Any], advice: str) -> None:
        self._f, self._advice, self._peak = f, advice, 0.0
        self.holes = np.empty(0)

    def __call__(self, omega: Array) -> Array:
        values, here = evaluate(self._f, omega), 0.0
        if values.dtype.kind in "fc" and values.shape[:1] == omega.shape:
            finite = (abs(values) < _HUGE).reshape(len(omega), -1).all(axis=1)
            self.holes = np.union1d(self.holes, omega[~finite])
            values = np.where(finite, values.T, 0).T
            here = float(abs(values).max())
        # A refinement that samples only a zero of J must not mistake rounding for a negative J.
        self._peak = max(self._peak, here)
        noise = require.ROUNDING * (self._peak / here if here else 1)
        try:
            return require.spectral_values("the function", omega, values, noise)
        except InputError as error:
            raise InputError(f"{error}{self._advice * (' at ω = ' in str(error))}") from None

    def hole_ranges(self, widest: float) -> list[Array]:
        """The holes in groups. One that is wider than `widest` is no peak, and is refused."""
        groups = np.split(self.holes, 1 + np.flatnonzero(np.diff(self.holes) > 1e3 * widest))
        for group in groups if len(self.holes) else ():
            beside = group[[0, -1]] + 2 * widest * np.array([-1, 1])
            if np.ptp(group) >= widest or not self._is_finite_at_any(beside):
                raise self._refusal(float(group[len(group) // 2]))
        return [group for group in groups if len(group)]

    def _is_finite_at_any(self, omega: Array) -> bool:
        with suppress(InputError):
            return bool(np.isfinite(evaluate(self._f, omega)).reshape(2, -1).all(axis=1).any())
        return False

    def _refusal(self, energy: float) -> InputError:
        evaluate(self._f, np.array([energy]))  # the function's own error says more, if it has one
        return InputError(f"the function: J is NaN or infinite at ω = {energy:.8g}{self._advice}")


def _scan(low: float, high: float, points: Array) -> Array:
    """First edges: even on a finite support, by octaves on an infinite one, fine near `points`."""
    octaves = 2.0 ** np.arange(-_OCTAVES, _OCTAVES, 1 / 8)
    if np.isfinite(high - low):
        edges, size = np.linspace(low, high, _SCAN_PANELS + 1), high - low
    else:
        anchor = low if np.isfinite(low) else high if np.isfinite(high) else 0.0
        octaves = octaves[octaves > 1e-12 * abs(anchor)]
        edges, size = anchor + np.concatenate([-octaves, [0], octaves]), abs(points).max(initial=0)
    steps = size * 4.0 ** -np.arange(1, 21)
    around = points[:, None] + np.concatenate([-steps, [0], steps])
    edges = np.unique(np.concatenate([edges, around.ravel()]))
    return edges[(edges >= low) & (edges <= high)]


def resolve_function(
    f: Callable[[Any], Any], support: tuple[float, float], points: ArrayLike
) -> Piecewise:
    """Check that `f` is a spectral density on `support`, and approximate it there."""
    if not callable(f):
        raise TypeError(f"f must be a function of the energy, found {f!r:.60}")
    try:
        low, high = map(float, support)
    except (TypeError, ValueError):
        low = high = np.nan
    if not low < high:
        raise InputError(f"support must be a pair (low, high) with low < high, found {support!r}")
    edges = _scan(low, high, require.array("points", points, float).ravel())
    sampler = _Sampler(f, "" if np.isfinite(high - low) else f"; {_RANGE}")
    # Beside a hole f has lost most of its digits, which no refinement brings back.
    pieces = adapt(sampler, edges, _NOISY_TOLERANCE)
    sampler.hole_ranges(_WIDEST_HOLE * span(pieces))
    if not len(sampler.holes):
        pieces = adapt(sampler, pieces.edges, _TOLERANCE)
    tolerance = _NOISY_TOLERANCE if len(sampler.holes) else _TOLERANCE
    holes = sampler.hole_ranges(_WIDEST_HOLE * span(pieces))
    bounded: Callable[[Array], Array] = sampler
    if peaks := find_peaks(sampler, pieces, holes):
        bounded, edges = capped(sampler, peaks, pieces.edges)
        pieces = adapt(bounded, edges, tolerance)
    if not np.isfinite(high - low):
        pieces = _without_tails(pieces, low, high)
    return coarsen(bounded, pieces)


def _without_tails(pieces: Piecewise, low: float, high: float) -> Piecewise:
    """Drop the outer panels that carry no weight, on the infinite sides."""
    means = pieces.coefficients[:, 0]
    weight = np.diff(pieces.edges) * abs(means).reshape(len(means), -1).max(axis=1)
    if not weight.any():
        raise InputError("the function is zero wherever it was sampled; give its support or points")
    negligible = 1e-15 * weight.sum()
    first = int(np.sum(np.cumsum(weight) < negligible)) if np.isinf(low) else 0
    dropped = int(np.sum(np.cumsum(weight[::-1]) < negligible)) if np.isinf(high) else 0
    if (np.isinf(low) and first == 0) or (np.isinf(high) and dropped == 0):
        raise InputError(
            "the function does not decay fast enough for ∫J dω to exist; give a finite support, "
            "or use WideBand for a constant"
        )
    last = len(weight) - dropped
    return Piecewise(pieces.edges[first : last + 1], pieces.coefficients[first:last])
