"""The spectral density J(ω) = 2π Σ g g† δ(ω − ω_k): its interface, sums and multiples."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import require
from .._base.values import Array, Value
from .._numerics.quadrature import Piecewise, adapt, mesh
from ..errors import InputError
from .sampling import resolve_function

Bands = tuple[tuple[float, float], ...]
WHOLE_AXIS: Bands = ((-np.inf, np.inf),)


def union(bands: Iterable[tuple[float, float]]) -> Bands:
    """Sorted, disjoint intervals that cover `bands`."""
    merged: list[tuple[float, float]] = []
    for low, high in sorted(bands):
        if merged and low <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(merged[-1][1], float(high)))
        else:
            merged.append((float(low), float(high)))
    return tuple(merged)


class SpectralDensity(Value, ABC):
    """A lead's spectral density: a scalar J(ω) ≥ 0, or a Hermitian matrix J(ω) ≥ 0.

    A level on a wide band decays at the rate J. Spectral densities add, and scale by a number or
    (if scalar) by a positive semidefinite matrix. Every method takes an array of any shape, and
    a matrix J appends its own two axes. For a shape of your own use `from_function`, not a
    subclass.

    Examples:
        >>> import pmdyn as pm
        >>> J = pm.Semicircle(1.0, 1.0) + 0.5 * pm.Lorentzian(1.0, 3.0)
        >>> float(J(0.0))
        1.5
    """

    __array_ufunc__ = None  # so that array * J reaches __rmul__

    @property
    def shape(self) -> tuple[int, ...]:
        """() for a scalar J, and (d, d) for a matrix."""
        return ()

    @property
    @abstractmethod
    def bands(self) -> Bands:
        """Disjoint intervals, possibly infinite, outside which J is zero."""

    @property
    @abstractmethod
    def breakpoints(self) -> Array:
        """Energies that mark J's edges, kinks and peaks, for quadrature. Empty for a wide band."""

    @property
    def wide_rate(self) -> Array:
        """The limit of J at infinite energy: zero unless J holds a `WideBand`."""
        return np.zeros(self.shape)

    @abstractmethod
    def _values(self, omega: Array) -> Array: ...

    def _kernel(self, t: Array) -> Array:
        return self._resolved.fourier(t) / (2 * np.pi)

    def _self_energy(self, z: Array) -> Array:
        return self._resolved.cauchy(z) / (2 * np.pi)

    @cached_property
    def _resolved(self) -> Piecewise:
        return adapt(self._values, self._panels())

    def _panels(self, points: ArrayLike = ()) -> Array:
        """Edges of quadrature panels that cover J's support and also mark `points` in it."""
        low, high = self.bands[0][0], self.bands[-1][1]
        marks = np.concatenate([self.breakpoints, np.ravel(points)])
        edges = mesh(marks, tails=not np.isfinite(high - low))
        return edges[(edges >= low) & (edges <= high)]

    def __call__(self, omega: ArrayLike) -> Array:
        """J(ω)."""
        return self._values(require.array("omega", omega, float))[()]

    def kernel(self, t: ArrayLike) -> Array:
        """The memory kernel χ(t) = ∫ dω/2π J(ω) e^(−iωt), with χ(−t) = χ(t)†."""
        return self._kernel(require.array("t", t, float))[()]

    def self_energy(self, omega: ArrayLike) -> Array:
        """The retarded Σ(ω) = ∫ dx/2π J(x)/(ω − x + i0), for real ω or Im ω > 0."""
        z = require.array("omega", omega) + 0j  # −0j would pick the advanced branch
        if np.any(z.imag < 0):
            raise InputError("omega must be real or lie in the upper half plane")
        return self._self_energy(z)[()]

    @staticmethod
    def from_function(
        f: Callable[[Any], Any],
        support: tuple[float, float] = (-np.inf, np.inf),
        *,
        points: ArrayLike = (),
    ) -> "SpectralDensity":
        """The spectral density `f(omega)` on `support`, and zero outside it.

        `f` returns a number or a Hermitian matrix, for one energy or for an array of them. It is
        resolved here to about 1e-12 and not kept, so the result can be pickled and saved. The
        scan finds features down to about 1e-5 of a finite support: list the positions of
        narrower ones in `points`. `f` may be infinite at single energies, as at a van Hove peak,
        if its integral exists. The tip of such a peak is cut flat, and keeps its weight.
        """
        return Interpolated(resolve_function(f, support, points))

    def __add__(self, other: "SpectralDensity") -> "SpectralDensity":
        if not isinstance(other, SpectralDensity):
            return NotImplemented
        return Combination([*self._terms(), *other._terms()])

    def __radd__(self, other: int) -> "SpectralDensity":
        return self if isinstance(other, int) and other == 0 else NotImplemented  # for sum()

    def __mul__(self, factor: ArrayLike) -> "SpectralDensity":
        if np.ndim(factor) == 0:
            scale = np.array(require.real("a factor of J", factor, minimum=0))
        elif self.shape:
            raise InputError("only a scalar J can be multiplied by a matrix")
        else:
            scale = require.hermitian("a matrix factor of J", factor, require.SILENT_NOISE)
            lowest = np.linalg.eigvalsh(scale)[0]
            if lowest < -require.NOISE * abs(scale).max():
                raise InputError(f"a matrix factor of J has the negative eigenvalue {lowest:.3g}")
            scale = require.without_noise("a matrix factor of J", scale)
            if len(scale) == 1:
                scale = np.array(lowest)
        return Combination([(scale * weight, term) for weight, term in self._terms()])

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "SpectralDensity":
        return self * (1 / require.real("a divisor of J", divisor, positive=True))

    def _thresholds(self) -> Array:
        ends = np.ravel(self.bands)
        return ends[np.isfinite(ends)]

    def _terms(self) -> list[tuple[Array, "SpectralDensity"]]:
        return [(np.array(1.0), self)]

    def _projected(self, basis: Array) -> "SpectralDensity":
        """basis† J basis of a matrix J, which is scalar if `basis` has one column."""
        raise NotImplementedError

    def _factored(self) -> tuple[float, "SpectralDensity"]:
        """A number and a shape whose product is J, so that multiples of one shape are known."""
        return 1.0, self


def terms(J: SpectralDensity) -> list[tuple[Array, SpectralDensity]]:
    """The weights and the parts of J = Σ weight · part. A weight is a number or a matrix."""
    return J._terms()


def thresholds(J: SpectralDensity) -> Array:
    """The energies at which a channel opens or closes: the ends of the bands, and any within."""
    return np.unique(np.concatenate([term._thresholds() for _, term in terms(J)]))


def factored(J: SpectralDensity) -> tuple[float, SpectralDensity]:
    """A number and a shape whose product is J, so that multiples of one shape are known."""
    return J._factored()


def projected(J: SpectralDensity, basis: Array) -> SpectralDensity:
    """basis† J basis of a matrix J, which is scalar if `basis` has one column."""
    return J._projected(basis)


def panels(J: SpectralDensity, points: ArrayLike = ()) -> Array:
    """Edges of quadrature panels that cover J's support and also mark `points` in it."""
    return J._panels(points)


def pieces(J: SpectralDensity) -> Piecewise:
    """J as a polynomial on each of its panels."""
    return J._resolved


def sandwich(matrices: Array, basis: Array) -> Array:
    """basis† matrix basis of Hermitian matrices, as a real number if `basis` has one column."""
    values = basis.conj().T @ matrices @ basis
    return values if basis.shape[1] > 1 else values[..., 0, 0].real


class Combination(SpectralDensity):
    """Σ weight · J over `terms`. A weight is a number, or a matrix if its J is scalar."""

    _fields = ("terms",)
    terms: tuple[tuple[Array, SpectralDensity], ...]

    def __init__(self, terms: Iterable[tuple[Array, SpectralDensity]]) -> None:
        self._set(terms=tuple((np.asarray(weight), J) for weight, J in terms))
        shapes = {weight.shape or term.shape for weight, term in self.terms}
        if len(shapes) > 1:
            raise InputError(
                f"cannot add spectral densities of shapes {sorted(shapes)}; "
                "multiply the scalar one by a matrix first"
            )

    def _terms(self) -> list[tuple[Array, SpectralDensity]]:
        return list(self.terms)

    def _projected(self, basis: Array) -> SpectralDensity:
        kept = []
        for weight, J in self.terms:
            if not weight.ndim:
                kept += [(weight * inner, part) for inner, part in J._projected(basis)._terms()]
                continue
            inner = np.asarray(sandwich(weight, basis))
            # Rounding would keep a term that lies outside the basis, with all of its features.
            is_outside = abs(inner).max() < 1e-14 * abs(weight).max() * abs(basis).max() ** 2
            kept.append((0 * inner if is_outside else inner, J))
        return Combination([(weight, J) for weight, J in kept if weight.any()] or kept[:1])

    def _factored(self) -> tuple[float, SpectralDensity]:
        weight, J = self.terms[0]
        if len(self.terms) > 1 or weight.ndim:
            return 1.0, self
        factor, shape = J._factored()
        return float(weight) * factor, shape

    def _sum(self, part: Callable[[SpectralDensity], Array]) -> Array:
        return np.asarray(sum(np.multiply.outer(part(J), weight) for weight, J in self.terms))

    @property
    def shape(self) -> tuple[int, ...]:
        weight, term = self.terms[0]
        return weight.shape or term.shape

    @property
    def bands(self) -> Bands:
        present = [J for weight, J in self.terms if weight.any()] or [self.terms[0][1]]
        return union(band for J in present for band in J.bands)

    @property
    def breakpoints(self) -> Array:
        return np.unique(np.concatenate([J.breakpoints for _, J in self.terms]))

    @property
    def wide_rate(self) -> Array:
        return self._sum(lambda J: J.wide_rate)

    def _values(self, omega: Array) -> Array:
        return self._sum(lambda J: J._values(omega))

    def _kernel(self, t: Array) -> Array:
        # A wide band has no kernel to ask for, which must not matter if its weight is zero.
        parts = (np.multiply.outer(J._kernel(t), w) for w, J in self.terms if w.any())
        return sum(parts, np.zeros(t.shape + self.shape, complex))

    def _self_energy(self, z: Array) -> Array:
        return self._sum(lambda J: J._self_energy(z))

    def __repr__(self) -> str:
        def factor(weight: Array) -> str:
            if weight.ndim:
                return f"<{len(weight)}x{len(weight)} matrix> * "
            return "" if weight == 1 else f"{weight:g} * "

        return " + ".join(f"{factor(weight)}{J!r}" for weight, J in self.terms)


class Interpolated(SpectralDensity):
    """A J that is a polynomial on each of a set of panels."""

    _fields = ("_pieces",)
    _pieces: Piecewise

    def __init__(self, pieces: Piecewise) -> None:
        self._set(_pieces=pieces)

    @property
    def _resolved(self) -> Piecewise:
        return self._pieces

    @property
    def shape(self) -> tuple[int, ...]:
        return self._pieces.coefficients.shape[2:]

    @cached_property
    def bands(self) -> Bands:
        edges, coefficients = self._pieces.edges, self._pieces.coefficients
        filled = coefficients.reshape(len(coefficients), -1).any(axis=1)
        changes = edges[np.flatnonzero(np.diff(filled, prepend=False, append=False))]
        ends = changes if len(changes) else edges[[0, -1]]
        return tuple((float(low), float(high)) for low, high in ends.reshape(-1, 2))

    @property
    def breakpoints(self) -> Array:
        return self._pieces.edges

    def _values(self, omega: Array) -> Array:
        values = self._pieces(omega)
        return values if self.shape else np.maximum(values, 0)

    def _projected(self, basis: Array) -> SpectralDensity:
        return Interpolated(
            Piecewise(self._pieces.edges, sandwich(self._pieces.coefficients, basis))
        )

    def __repr__(self) -> str:
        size = "{}x{} ".format(*self.shape) if self.shape else ""
        low, high = self._pieces.edges[[0, -1]]
        return f"{type(self).__name__}({size}J on [{low:g}, {high:g}], {self._count()})"

    def _count(self) -> str:
        return f"{len(self._pieces.coefficients)} panels"
