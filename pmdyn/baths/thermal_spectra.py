"""J_in + J_out of bosons in equilibrium, from their J and their temperature."""

import numpy as np

from .._base import require
from .._base.values import Array, traces
from .._numerics.quadrature import adapt
from ..errors import InputError, warn
from .power_spectra import Function, bulk_energy, thermal
from .spectral import Bands, Combination, Interpolated, SpectralDensity, terms

_AT_ZERO = 1e-9
"""J is taken for J(0) at this share of the energy at which it has its weight."""

_FLAT = 2**0.02
"""A J that grows by less than this from there to twice that energy does not vanish at ω = 0."""


class Formula(SpectralDensity):
    """A scalar function at ω > 0 with features at `marks`, on its way to being put on panels."""

    def __init__(self, f: Function, marks: Array) -> None:
        self._set(_f=f, _marks=np.unique(marks[marks > 0]))

    _f: Function
    _marks: Array

    @property
    def bands(self) -> Bands:
        return ((0.0, np.inf),)

    @property
    def breakpoints(self) -> Array:
        return self._marks

    def _values(self, omega: Array) -> Array:
        return self._f(omega)


def thermal_total(J: SpectralDensity, T: float, rotating_wave: bool) -> SpectralDensity:
    """J·(2n + 1) under the rotating wave. Otherwise S(ω) = J·(n + 1) and S(−ω) = Jᵀ·n, at ω > 0."""
    if not J.shape:
        return thermal(_vanishing_at_zero(J) if T else J, T, rotating_wave)
    (weight, shape), *others = terms(J)
    if not others and weight.ndim and (rotating_wave or not weight.imag.any()):
        # The channels of a constant matrix times one shape then share a fit.
        return Combination([(weight, thermal_total(shape, T, rotating_wave))])
    return _of_matrix(J, T, rotating_wave)


def _of_matrix(J: SpectralDensity, T: float, rotating_wave: bool) -> Interpolated:
    """The spectrum of Tr J, times the matrix J/Tr J."""
    trace = Formula(lambda omega: traces(J(omega)).real, J.breakpoints)
    scalar = thermal_total(trace, T, rotating_wave)

    def spectrum(omega: Array) -> Array:
        matrices = J(abs(omega))
        matrices = np.where((omega < 0)[:, None, None], matrices.conj(), matrices)
        sizes = traces(matrices).real
        factors = np.divide(scalar(omega), sizes, out=np.zeros(len(omega)), where=sizes > 0)
        return factors[:, None, None] * matrices

    # The trace's own panels hold it to 1e-10, so only the other entries can ask for more.
    return Interpolated(adapt(spectrum, scalar.breakpoints, rtol=1e-10))


def _vanishing_at_zero(J: SpectralDensity) -> SpectralDensity:
    """J without a small value at ω = 0, as a table's rounding leaves it. J·n would diverge."""
    marks = J.breakpoints[J.breakpoints > 0]
    scale = bulk_energy(J, marks)
    at_zero, further = J(_AT_ZERO * scale * np.array([1.0, 2.0])) if scale else (0, 0)
    if not at_zero > 0 or further > _FLAT * at_zero:
        return J
    with np.errstate(all="ignore"):
        peak = np.nanmax(J(np.append(marks, scale * 2.0 ** np.arange(-8, 8, 0.25))))
    if at_zero > require.NOISE * peak:
        raise InputError(
            "at T > 0 a bosonic bath's J must vanish at ω = 0, or its thermal noise J·n is "
            f"infinite, but there it is {at_zero:.3g}, {at_zero / peak:.0%} of its peak. Give a "
            "band above zero, or a J that starts as a power of ω; in a table, set J(0) to 0"
        )
    if at_zero > require.SILENT_NOISE * peak:
        warn(
            f"a bosonic bath's J is {at_zero:.3g} at ω = 0, {at_zero / peak:.2%} of its peak, "
            "where at T > 0 it must vanish. That was taken for rounding, and subtracted"
        )
    # What J gains from zero to there must stay, or its slope would be off at the lowest energies.
    offset = max(2 * at_zero - further, 0.0)

    def lowered(omega: Array) -> Array:
        return np.maximum(J(omega) - offset * np.maximum(1 - omega / scale, 0), 0)

    return Formula(lowered, np.append(marks, scale))
