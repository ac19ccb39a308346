"""Spectra of bosons on panels: they may diverge at ω = 0, and fall as slowly as 1/ω."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._base.values import Array
from .._numerics.quadrature import Piecewise, adapt, coarsen
from ..errors import InputError, warn
from .spectral import Combination, Interpolated, SpectralDensity, pieces

_SCAN = 2.0 ** np.arange(-100, 100, 1 / 8)
_LOWEST, _HIGHEST = 1e-9, 1e7
"""The ends of the panels, relative to the energy at which the spectrum has its weight."""

_SMOOTHED = 1e-5
"""Below this a peak at ω = 0 keeps only its weight. A fit would spend modes on each decade."""

_ACCURACY = 1e-10
_POINTWISE = 1e-6
"""The relative accuracy of the values, however small they are. They are the system's rates."""

_LEAST_POWER = 0.02
"""S ~ ω^(s − 1) counts as not integrable below this s."""

Function = Callable[[Array], Array]


def _values(f: Function, omega: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.nan_to_num(np.real(f(omega)), posinf=0.0, neginf=0.0)


def bulk_energy(f: Function, marks: Array) -> float:
    """The energy at which ω·f(ω) first comes near its largest value; 0 if f vanishes."""
    omega = np.sort(np.concatenate([_SCAN, marks, (marks[1:] + marks[:-1]) / 2]))
    weights = omega * _values(f, omega)
    if not weights.max() > 0:
        return 0.0
    # Far beyond its marks, a tail in 1/ω may be a sum of terms that cancel only to rounding.
    first = int(np.argmax(weights >= weights.max() / 2))
    if omega[first] > _SCAN[-1] / 1e3:
        raise InputError("a bosonic bath's J must fall at high energies, at least as 1/ω")
    return float(omega[first])


def _half(f: Function, scale: float, marks: Array, atol: float, noise: float) -> Piecewise:
    """f from 0 upwards. The first panel is flat, and holds the weight of f's power law there."""
    octaves = scale * 2.0 ** np.arange(np.log2(_LOWEST), np.log2(_HIGHEST), 0.25)
    edges = np.unique(np.append(octaves, marks[(marks > octaves[0]) & (marks < octaves[-1])]))
    fine = adapt(f, edges, _ACCURACY, atol)
    weights = np.diff(fine.edges) * fine.coefficients[:, 0]
    # What a cold bath puts in is tiny beside what it takes out, and still sets a population.
    negligible = 1e-14 * weights.sum() + 1e-4 * noise
    if not _is_smooth(fine)[weights.argmax()]:
        negligible += 1e-4 * atol
    kept = max(int(np.sum(np.cumsum(weights[::-1]) > negligible)), 1)
    fine = Piecewise(fine.edges[: kept + 1], fine.coefficients[:kept])
    coarse = coarsen(f, fine, max(_ACCURACY, atol / (weights.sum() or 1)) / 100)
    if not noise:
        coarse = _right_where_small(f, coarse, fine)
    low, higher = f(edges[0] * np.array([1.0, 2.0]))
    power = 1 + np.log2(higher / low) if low and higher else 1.0
    if power < _LEAST_POWER and low * edges[0] > 1e-8 * weights.sum():
        raise InputError(
            "at T > 0 a bosonic bath's J must vanish at ω = 0, or its thermal noise J·n is "
            "infinite; give a band above zero, or a J that starts as a power of ω"
        )
    first = np.eye(1, coarse.coefficients.shape[1]) * low / max(power, _LEAST_POWER)
    return Piecewise(np.append(0, coarse.edges), np.vstack([first, coarse.coefficients]))


def _is_smooth(half: Piecewise) -> Array:
    """Whether each panel has resolved the function in a relative sense, and is no mere noise."""
    last = abs(half.coefficients[:, -2:]).max(axis=1)
    return last < _POINTWISE / 100 * half.coefficients[:, 0]


def _right_where_small(f: Function, coarse: Piecewise, fine: Piecewise) -> Piecewise:
    """`coarse`, with edges of `fine` put back until its values have a small relative error."""
    middles = ((fine.edges[1:] + fine.edges[:-1]) / 2)[_is_smooth(fine)]
    values = fine(middles)
    while True:
        is_wrong = abs(coarse(middles) - values) > _POINTWISE * values
        panels = np.unique(np.searchsorted(coarse.edges, middles[is_wrong])) - 1
        in_fine = np.searchsorted(fine.edges, coarse.edges)
        cuts = fine.edges[(in_fine[panels] + in_fine[panels + 1]) // 2]
        edges = np.union1d(coarse.edges, cuts)
        if len(edges) == len(coarse.edges):
            return coarse
        coarse = adapt(f, edges, atol=np.inf)


def blunted(S: SpectralDensity, resolved: float = np.inf) -> SpectralDensity:
    """S as a fit can have it: a divergence at ω = 0 is replaced by a peak of the same weight.

    Args:
        resolved: An energy down to which S must stay as it is, if that is very low.
    """
    if isinstance(S, Combination):
        return Combination((weight, blunted(term, resolved)) for weight, term in S.terms)
    if not isinstance(S, Interpolated) or S.shape or 0.0 not in S.breakpoints[:-1]:
        return S
    edges, coefficients = pieces(S).edges, pieces(S).coefficients
    zero = int(np.searchsorted(edges, 0.0))
    first, scale = edges[zero + 1], bulk_energy(S, edges[zero + 1 :])
    # S ~ ω^(s − 1) falls by this factor over an octave if s is below 0.95.
    if first > _SMOOTHED * scale or S(2 * first) >= 2**-0.05 * S(first):
        return S
    width = min(_SMOOTHED * scale, resolved)
    upper = _with_flat_start(Piecewise(edges[zero:], coefficients[zero:]), width)
    if not zero:
        return Interpolated(upper)
    lower = _reflected(Piecewise(edges[: zero + 1], coefficients[:zero]))
    return _joined(upper, _with_flat_start(lower, width))


def _with_flat_start(half: Piecewise, width: float) -> Piecewise:
    """With a straight line of the same weight in place of the panels below `width`."""
    edges, coefficients = half.edges, half.coefficients
    count = max(int(np.searchsorted(edges[:-1], width)) - 1, 1)
    mean = np.diff(edges[: count + 1]) @ coefficients[:count, 0] / edges[count]
    line = np.zeros_like(coefficients[:1])
    line[0, :2] = mean, np.clip(coefficients[count - 1].sum() - mean, -mean, mean)
    return Piecewise(np.append(0, edges[count:]), np.vstack([line, coefficients[count:]]))


def _reflected(half: Piecewise) -> Piecewise:
    signs = (-1.0) ** np.arange(half.coefficients.shape[1])
    return Piecewise(-half.edges[::-1], half.coefficients[::-1] * signs)


def _joined(upper: Piecewise, lower: Piecewise) -> Interpolated:
    """The spectrum that is `upper`(ω) at ω > 0, and `lower`(−ω) below."""
    below = _reflected(lower)
    edges = np.append(below.edges[:-1], upper.edges)
    return Interpolated(Piecewise(edges, np.vstack([below.coefficients, upper.coefficients])))


def from_half_axis(
    f: Function, marks: ArrayLike, mirrored: Function | None = None, noise: float = 0.0
) -> Interpolated:
    """The spectrum that is f(ω) at ω > 0 and `mirrored`(−ω) below, with features at ±`marks`.

    `noise` is the weight below which the functions are not to be trusted.
    """
    marks = np.unique(marks)
    marks = marks[marks > 0]
    sides = [f] if mirrored is None else [f, mirrored]
    scale = bulk_energy(lambda omega: sum(_values(side, omega) for side in sides), marks)  # type: ignore[arg-type, return-value]
    if not scale:
        return Interpolated(Piecewise(np.array([0.0, 1.0]), np.zeros((1, 2))))
    omega = scale * 2.0 ** np.arange(-12, 12, 0.125)
    samples = np.array([omega * _values(side, omega) for side in sides])
    felt = samples / (1 + (omega / scale) ** 2)
    if (lost := -felt.clip(max=0).sum() / abs(felt).sum()) > 1e-3:
        warn(
            f"a bosonic bath's spectrum is negative for {lost:.1%} of its weight, which no bath's "
            "is, and was raised to 0 there; give the environment itself, not a short expansion"
        )

    def raised(index: int, omega: Array) -> Array:
        # Both sides rise alike, which keeps their difference J.
        values = np.array([_values(side, omega) for side in sides])
        return values[index] - values.min(axis=0).clip(max=0)

    atol = max(_ACCURACY * samples.max(), noise)
    halves = [_half(partial(raised, k), scale, marks, atol, noise) for k in range(len(sides))]
    return Interpolated(halves[0]) if mirrored is None else _joined(*halves)


def thermal(J: SpectralDensity, T: float, folded: bool) -> Interpolated:
    """J·(n + 1) at ω > 0, and J·n at −ω; or if `folded`, their sum at ω > 0."""

    def absorbed(omega: Array) -> Array:
        return J(omega) / np.expm1(omega / T) if T else np.zeros_like(omega)

    if folded:
        return from_half_axis(lambda omega: J(omega) + 2 * absorbed(omega), J.breakpoints)
    mirrored = absorbed if T else None
    return from_half_axis(lambda omega: J(omega) + absorbed(omega), J.breakpoints, mirrored)
