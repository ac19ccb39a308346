"""The spectral densities of a BCS superconductor, from that of its normal state.

Energies count from the superconductor's μ. On (c↑, c↓†) its self-energy is

    Σ(z) = ∫ dξ/2π J(μ + ξ) (z + ξ τz + Δ τx)/(z² − ξ² − Δ²).

With s = √(z² − Δ²), partial fractions turn the integral into the normal self-energy Σ_N:

    Σ(z) = (z + Δ τx)(Σ_e + Σ_h)/2s + τz (Σ_e − Σ_h)/2,   Σ_e = Σ_N(μ + s),   Σ_h = −Σ_N(μ − s*)*.

Dynes's broadening η replaces z by z + iη.
"""

from functools import cached_property
from typing import ClassVar

import numpy as np

from .._base.values import EPSILON, Array
from .spectral import WHOLE_AXIS, Bands, SpectralDensity, sandwich, union

_TAU_X = np.array([[0.0, 1.0], [1.0, 0.0]])
_TAU_Z = np.diag([1.0, -1.0])


class _Gapped(SpectralDensity):
    """A real `normal` J, in which a `gap` has opened about `mu`."""

    _fields: ClassVar[tuple[str, ...]] = ("normal", "mu", "gap", "broadening")
    normal: SpectralDensity
    mu: float
    gap: float
    broadening: float

    def __init__(self, normal: SpectralDensity, mu: float, gap: float, broadening: float) -> None:
        self._set(normal=normal, mu=float(mu), gap=float(gap), broadening=float(broadening))

    @cached_property
    def bands(self) -> Bands:
        if self.broadening:
            return WHOLE_AXIS
        above = []
        for low, high in np.subtract(self.normal.bands, self.mu):
            nearest, farthest = max(low, -high, 0.0), max(-low, high)
            above.append((np.hypot(nearest, self.gap), np.hypot(farthest, self.gap)))
        return union(above + [(-high, -low) for low, high in above])

    @cached_property
    def breakpoints(self) -> Array:
        features = np.hypot(self.normal.breakpoints - self.mu, self.gap)
        coherence_peak = self.gap + self.broadening * np.array([-1.0, 0.0, 1.0])
        above = np.concatenate([features, coherence_peak])
        return np.unique(np.concatenate([-above, above]))

    def _root(self, z: Array) -> Array:
        """s = √(z² − Δ²), on the branch with Im s ≥ 0."""
        s = np.sqrt(z - self.gap) * np.sqrt(z + self.gap)
        s = s.real + 1j * abs(s.imag)
        # On the edge of a sharp gap Σ is infinite. Stay a rounding error away from it.
        return np.where(s == 0, 1j * np.sqrt(EPSILON) * self.gap, s)

    def _damping(self, omega: Array, sigma: Array) -> Array:
        """J = −2 Im Σ, which is exactly zero outside the bands."""
        inside = np.searchsorted(np.ravel(self.bands), omega) % 2 == 1
        return -2 * sigma.imag * inside.reshape(inside.shape + (1,) * (sigma.ndim - inside.ndim))


class QuasiparticleDensity(_Gapped):
    """What (c↑ + c↓†)/√2 feels, if the normal J is a scalar that is even about μ.

    Then Σ_h = Σ_e, and Σ(z) = √((z + Δ)/(z − Δ)) Σ_N(μ + s). On a wide band, J has one coherence
    peak, at +Δ. The other combination, (c↑ − c↓†)/√2, feels the mirror image.
    """

    @property
    def wide_rate(self) -> Array:
        return self.normal.wide_rate

    def _self_energy(self, z: Array) -> Array:
        z = z + 1j * self.broadening
        s = self._root(z)
        return (z + self.gap) / s * self.normal.self_energy(self.mu + s)

    def _values(self, omega: Array) -> Array:
        return np.maximum(self._damping(omega, self._self_energy(omega + 0j)), 0)


class NambuDensity(_Gapped):
    """The matrix J on (c↑, c↓†) of each orbital in turn, for any real normal J.

    Given a `basis`, it is basis† J basis, which is how a fit takes a matrix apart.
    """

    _fields = (*_Gapped._fields, "basis")
    basis: Array

    def __init__(
        self,
        normal: SpectralDensity,
        mu: float,
        gap: float,
        broadening: float,
        basis: Array | None = None,
    ) -> None:
        super().__init__(normal, mu, gap, broadening)
        orbitals = normal.shape[0] if normal.shape else 1
        self._set(basis=np.eye(2 * orbitals) if basis is None else np.asarray(basis))

    @property
    def shape(self) -> tuple[int, ...]:
        size = self.basis.shape[1]
        return (size, size) if size > 1 else ()

    @property
    def wide_rate(self) -> Array:
        return sandwich(np.kron(self.normal.wide_rate, np.eye(2)), self.basis)

    def _nambu_self_energy(self, z: Array) -> Array:
        z = z + 1j * self.broadening
        s = self._root(z)
        orbitals = len(self.basis) // 2
        shape = (*z.shape, orbitals, orbitals)
        electrons = np.reshape(self.normal.self_energy(self.mu + s), shape)
        holes = -np.reshape(self.normal.self_energy(self.mu - s.conj()), shape).conj()
        coherence = np.multiply.outer(z / s, np.eye(2)) + np.multiply.outer(self.gap / s, _TAU_X)
        sigma = np.einsum("...ij,...ab->...iajb", (electrons + holes) / 2, coherence)
        sigma += np.einsum("...ij,ab->...iajb", (electrons - holes) / 2, _TAU_Z)
        return sigma.reshape(*z.shape, 2 * orbitals, 2 * orbitals)

    def _self_energy(self, z: Array) -> Array:
        sigma = self.basis.conj().T @ self._nambu_self_energy(z) @ self.basis
        return sigma if self.shape else sigma[..., 0, 0]

    def _values(self, omega: Array) -> Array:
        return sandwich(self._damping(omega, self._nambu_self_energy(omega + 0j)), self.basis)

    def _projected(self, basis: Array) -> SpectralDensity:
        return NambuDensity(self.normal, self.mu, self.gap, self.broadening, self.basis @ basis)
