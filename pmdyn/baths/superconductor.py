"""A superconducting lead, and the ordinary bath of quasiparticles that it amounts to."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import require
from .._base.values import Array, replaced
from .._numerics.quadrature import mesh, panel_rule
from ..errors import InputError
from .bath import Bath, Contacts
from .bcs import NambuDensity, QuasiparticleDensity
from .environments import DensityLike, as_spectral_density
from .filling import Fermi
from .lead import Lead
from .spectral import SpectralDensity, factored, projected, terms

_ROUNDING = 1e-10
"""The relative difference up to which two values of J count as equal. Tables are no better."""


class Superconductor(Lead):
    """An s-wave BCS lead, whose gap Δ and phase φ are given and not found self-consistently.

        H_lead − μN = Σ ξ_k (n_k↑ + n_k↓) − Δ Σ (e^(iφ) a_k↑† a_−k↓† + h.c.)

    Its `current` counts electrons, so a Cooper pair counts twice. Superconductors at different μ
    have no steady state, but a periodic one with the period π/|μ₁ − μ₂|.

    Args:
        J: The spectral density of its normal state. A scalar gives each pair of sites its own
            channel. A matrix over the `sites` must be real, and the same for both spins.
        gap: Δ. With 0 it is a normal lead.
        T: The temperature.
        mu: The chemical potential, about which the gap opens.
        sites: Pairs of sites, each with spin up first: [0, 1] by default, or [0, 1, 2, 3] for two
            orbitals.
        phase: φ. Under a bias it is the value at t = 0.
        broadening: Dynes's η, which puts a density of states of about η/Δ into the gap. Without
            it, only another bath can relax the Andreev states.

    Examples:
        >>> import pmdyn as pm
        >>> band = pm.WideBand(2.0)
        >>> leads = {
        ...     "L": pm.Superconductor(band, gap=1.0, T=0.02, broadening=0.01),
        ...     "R": pm.Superconductor(band, gap=1.0, T=0.02, broadening=0.01, phase=np.pi / 2),
        ... }
        >>> state = pm.exact.steady_state(pm.Model(pm.System(np.zeros((2, 2))), leads))
        >>> round(state.current("L"), 5)
        0.3829
    """

    _fields = ("J", "gap", "T", "mu", "sites", "phase", "broadening")
    T: float
    mu: float
    gap: float
    phase: float
    broadening: float

    def __init__(
        self,
        J: DensityLike,
        gap: float,
        T: float,
        mu: float = 0.0,
        sites: Sequence[int] | Sequence[Sequence[int]] | None = None,
        phase: float = 0.0,
        broadening: float = 0.0,
    ) -> None:
        J = as_spectral_density(J)
        if sites is None:
            sites = range(J.shape[0] if J.shape else 2)
        super().__init__(J, T, mu, _flattened_pairs(sites))
        if J.shape:
            _require_real_and_spinless(J)
        self._set(
            gap=require.real("gap", gap, minimum=0),
            phase=require.real("phase", phase),
            broadening=require.real("broadening", broadening, minimum=0),
        )

    @cached_property
    def _bath(self) -> Bath:
        """With a gap, the bath's energies count from μ."""
        if not self.gap:
            return Bath("fermion", Contacts(self.sites), self.J, Fermi(self.T, self.mu))
        normal, orbitals = _channels(self.J, len(self.sites) // 2)
        factor, shape = factored(normal)
        # A wide band is the same about every μ, so all of them share one fit.
        mu = self.mu if len(shape.breakpoints) else 0.0
        up, down = np.kron(orbitals, [1.0, 0.0]), np.kron(orbitals, [0.0, 1.0])
        turn, nothing = np.exp(1j * self.phase), np.zeros(up.shape)
        J: SpectralDensity
        if _is_even(shape, mu):
            # (c↑ + e^(iφ) c↓†)/√2 and (c↓ − e^(iφ) c↑†)/√2 each have a copy of one scalar J.
            J = QuasiparticleDensity(shape, mu, self.gap, self.broadening)
            particles = _alternating(up, down) / np.sqrt(2)
            holes = turn * _alternating(down, -up) / np.sqrt(2)
        else:
            # c↑ and e^(iφ) c↓† share a matrix J.
            J = NambuDensity(shape, mu, self.gap, self.broadening)
            particles = _alternating(up, nothing)
            holes = turn * _alternating(nothing, down)
        contacts = Contacts(self.sites, particles + 0j, holes)
        return Bath("fermion", contacts, factor * J, Fermi(self.T, 0.0))

    def _with(self, **changes: Any) -> Lead:
        # Code for all leads may say that there is no coupling and no shift.
        return super()._with(**{name: new for name, new in changes.items() if new is not None})

    def correlation_plus(self, t: ArrayLike) -> Array:
        """Not given: a superconductor has anomalous correlation functions too."""
        raise InputError(_NO_CORRELATION)

    def correlation_minus(self, t: ArrayLike) -> Array:
        """Not given: a superconductor has anomalous correlation functions too."""
        raise InputError(_NO_CORRELATION)


_NO_CORRELATION = (
    "C⁺ and C⁻ do not describe a Superconductor, which has anomalous correlations too; for those "
    "of its normal state use Lead(J, T, mu)"
)


def with_quasiparticles(lead: Superconductor, J: SpectralDensity) -> Superconductor:
    """A stand-in for `lead` whose quasiparticles have another J, such as that of their fit."""
    return replaced(lead, _bath=lead._bath._replace(J=J))


def _flattened_pairs(sites: Any) -> list[Any]:
    """The sites in one list, whether they came as such or as a list of pairs."""
    listed = sites if isinstance(sites, Iterable) else [sites]
    groups = [list(one) if isinstance(one, Iterable) else [one] for one in listed]
    flat = [site for group in groups for site in group]
    if len(flat) % 2 or {len(group) for group in groups} not in ({1}, {2}):
        raise InputError(
            "the sites of a Superconductor are pairs of spin up and spin down, as in [0, 1] or "
            f"space.sites(0), found {sites!r}"
        )
    return flat


def _probe_energies(J: SpectralDensity, mu: float) -> Array:
    """Energies that sample every feature of J."""
    if not len(J.breakpoints):
        return np.array([mu])
    mirrored = 2 * mu - J.breakpoints
    return panel_rule(mesh(np.append(J.breakpoints, mirrored)), 3)[0]


def _agree(values: Array, others: Array) -> bool:
    return bool(abs(values - others).max() <= _ROUNDING * abs(values).max())


def _is_even(J: SpectralDensity, mu: float) -> bool:
    """Whether J is a scalar with J(μ + ξ) = J(μ − ξ)."""
    omega = _probe_energies(J, mu)
    return not J.shape and _agree(J(omega), J(2 * mu - omega))


def _require_real_and_spinless(J: SpectralDensity) -> None:
    values = J(_probe_energies(J, 0.0))
    if not _agree(values, np.kron(values[:, ::2, ::2].real, np.eye(2))):
        raise InputError(
            "a matrix J of a Superconductor must be real and the same for both spins, as is "
            "np.kron(m, np.eye(2)) * J for a real matrix m over the orbitals"
        )


def _channels(J: SpectralDensity, orbitals: int) -> tuple[SpectralDensity, Array]:
    """The normal J of one spin, and as rows the combinations of orbitals that it couples to."""
    if not J.shape:
        return J, np.eye(orbitals)
    (weight, term), *others = terms(J)
    if others or not weight.ndim:
        return projected(J, np.eye(2 * orbitals)[:, ::2]), np.eye(orbitals)
    # A constant matrix times one shape is an independent channel for each eigenvector.
    strengths, vectors = np.linalg.eigh(weight[::2, ::2].real)
    kept = strengths >= _ROUNDING * strengths[-1]
    return term, (vectors[:, kept] * np.sqrt(strengths[kept])).T


def _alternating(first: Array, second: Array) -> Array:
    """The rows of two matrices in turn."""
    return np.stack([first, second], axis=1).reshape(-1, first.shape[1])
