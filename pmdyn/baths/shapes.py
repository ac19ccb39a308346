"""Spectral densities whose kernel and self-energy have closed forms."""

import numpy as np
from scipy import special

from .._base import require
from .._base.values import Array
from ..errors import InputError
from .spectral import WHOLE_AXIS, Bands, SpectralDensity


class Shape(SpectralDensity):
    """height · s(x) with x = (ω − center)/half_width."""

    _fields = ("height", "half_width", "center")
    height: float
    half_width: float
    center: float

    def __init__(self, height: float, half_width: float, center: float = 0.0) -> None:
        self._set(
            height=require.real("height", height, minimum=0),
            half_width=require.real("half_width", half_width, positive=True),
            center=require.real("center", center),
        )

    @property
    def bands(self) -> Bands:
        return ((self.center - self.half_width, self.center + self.half_width),)

    @property
    def breakpoints(self) -> Array:
        return self.center + self.half_width * np.array([-1.0, 0.0, 1.0])

    def _factored(self) -> tuple[float, SpectralDensity]:
        return self.height, type(self)(1.0, self.half_width, self.center)

    def _reduced(self, omega: Array) -> Array:
        return (omega - self.center) / self.half_width

    def _from_ends(self, z: Array) -> tuple[Array, Array]:
        """x + 1 and x − 1, measured from the very numbers that `bands` gives."""
        low, high = self.bands[0]
        return (z - low) / self.half_width + 0, (z - high) / self.half_width + 0

    def _carrier(self, t: Array) -> Array:
        return self.height * self.half_width * np.exp(-1j * self.center * t)


class Semicircle(Shape):
    """J = height · √(1 − x²) with x = (ω − center)/half_width: the end of a uniform chain.

    Its kernel is χ(t) = height · J₁(half_width · t) e^(−i center t)/2t, with the Bessel function
    J₁.

    Examples:
        >>> import pmdyn as pm
        >>> pm.Semicircle(height=1.0, half_width=5.0)([0.0, 3.0, 6.0])
        array([1. , 0.8, 0. ])
    """

    def _values(self, omega: Array) -> Array:
        plus, minus = self._from_ends(omega)
        return self.height * np.sqrt(np.maximum(plus, 0)) * np.sqrt(np.maximum(-minus, 0))

    def _kernel(self, t: Array) -> Array:
        x = self.half_width * t
        return self._carrier(t) * (special.j0(x) + special.jv(2, x)) / 4  # J₁(x)/2x, also at 0

    def _self_energy(self, z: Array) -> Array:
        plus, minus = self._from_ends(z)
        return self.height / 2 / (self._reduced(z) + np.sqrt(plus) * np.sqrt(minus))


class Lorentzian(Shape):
    """J = height/(1 + x²) with x = (ω − center)/half_width: exactly one damped mode.

    Its self-energy is Σ(ω) = height/2(x + i).

    Examples:
        >>> import pmdyn as pm
        >>> pm.Lorentzian(height=1.0, half_width=0.5, center=2.0)([2.0, 2.5])
        array([1. , 0.5])
    """

    @property
    def bands(self) -> Bands:
        return WHOLE_AXIS

    def _values(self, omega: Array) -> Array:
        return self.height / (1 + self._reduced(omega) ** 2)

    def _kernel(self, t: Array) -> Array:
        return self._carrier(t) * np.exp(-self.half_width * abs(t)) / 2

    def _self_energy(self, z: Array) -> Array:
        return self.height / 2 / (self._reduced(z) + 1j)


class FlatBand(Shape):
    """J = height for |ω − center| ≤ half_width, and zero outside.

    Its kernel is χ(t) = height · sin(half_width · t) e^(−i center t)/πt.

    Examples:
        >>> import pmdyn as pm
        >>> pm.FlatBand(height=0.5, half_width=1.0)([0.0, 1.0, 1.5])
        array([0.5, 0.5, 0. ])
    """

    def _values(self, omega: Array) -> Array:
        low, high = self.bands[0]
        return np.where((omega >= low) & (omega <= high), self.height, 0.0)

    def _kernel(self, t: Array) -> Array:
        return self._carrier(t) * np.sinc(self.half_width * t / np.pi) / np.pi

    def _self_energy(self, z: Array) -> Array:
        # The logarithm diverges on the edges: stay a rounding error inside them.
        plus, minus = self._from_ends(z)
        plus, minus = np.where(plus == 0, 1e-16, plus), np.where(minus == 0, -1e-16, minus)
        x = self._reduced(z)
        far = abs(x) > 2
        logarithm = np.where(
            far, 2 * np.arctanh(1 / np.where(far, x, 2)), np.log(plus) - np.log(minus)
        )
        return self.height / (2 * np.pi) * logarithm


class WideBand(SpectralDensity):
    """J = rate at every energy. `pm.exact` treats it exactly; a fit covers a finite window.

    Its self-energy is the constant Σ = −i rate/2.

    Examples:
        >>> import pmdyn as pm
        >>> float(pm.WideBand(rate=0.5).self_energy(3.0).imag)
        -0.25
    """

    _fields = ("rate",)
    rate: float

    def __init__(self, rate: float) -> None:
        self._set(rate=require.real("rate", rate, minimum=0))

    @property
    def bands(self) -> Bands:
        return WHOLE_AXIS

    @property
    def breakpoints(self) -> Array:
        return np.empty(0)

    @property
    def wide_rate(self) -> Array:
        return np.array(self.rate)

    def _factored(self) -> tuple[float, SpectralDensity]:
        return self.rate, WideBand(1.0)

    def _values(self, omega: Array) -> Array:
        return np.full(omega.shape, self.rate)

    def _kernel(self, t: Array) -> Array:
        if not self.rate:
            return np.zeros(t.shape, complex)
        raise InputError(
            "the kernel of a WideBand is rate · δ(t), which has no values; "
            "use FlatBand or Lorentzian for a finite width"
        )

    def _self_energy(self, z: Array) -> Array:
        return np.full(z.shape, -0.5j * self.rate)
