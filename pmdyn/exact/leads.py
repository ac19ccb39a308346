"""What the exact theory needs of a lead beyond J and Σ: the self-energy of its filled levels."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import special

from .._base.values import EPSILON, Array, dagger
from .._numerics.quadrature import Piecewise, adapt, mesh
from ..baths.filling import Fermi
from ..baths.spectral import SpectralDensity, panels
from .reservoirs import Reservoir

_RANK = 1e-13
"""The share of a matrix J's largest eigenvalue below which another is rounding."""

_TAILS = 1e7
"""A superconductor's J is followed this many gaps out. The rest would add a part in 1e7 to S."""


class LeadTerm:
    """One summand weight · J of a lead's spectral density, as matrices over `size` sites.

    Attributes:
        is_wide: Whether J stays finite at infinite energy.
        is_flat: Whether J is that constant everywhere. A superconductor's is wide but not flat.
    """

    def __init__(self, lead: Reservoir, weight: Array, J: SpectralDensity, size: int) -> None:
        self.lead, self.weight, self.J, self.size = lead, weight, J, size
        self.is_wide = bool(J.wide_rate.any())
        self.is_flat = not len(J.breakpoints)

    def placed(self, values: Array) -> Array:
        """Weight `values` of the bare J, and put them on the lead's sites."""
        return self.lead.placed(np.multiply.outer(values, self.weight), self.size)

    def self_energy(self, z: Array) -> Array:
        return self.placed(self.J.self_energy(z))

    def bare_memory(self, z: Array) -> Array:
        """Σ of the bare J, without the constant that a wide band gives."""
        return self.J.self_energy(z) + 0.5j * self.J.wide_rate

    @cached_property
    def mean(self) -> Array:
        """An average of J with a positive weight. Its range spans all states that J couples to."""
        z = 0j
        if not self.is_flat:
            lower, middle, upper = np.percentile(self.J.breakpoints, [25, 50, 75])
            z = middle + 1j * (upper - lower)
        sigma = self.self_energy(np.array([z]))[0]
        return 1j * (sigma - dagger(sigma))

    def _filled_beyond(self, reference: Callable[[Array], Array]) -> Piecewise:
        """J·f less the `reference`, on panels that resolve it."""

        def integrand(omega: Array) -> Array:
            return (self.J(omega).T * self.lead.filling(omega)[0]).T - reference(omega)

        points = self.lead.filling.points
        if not self.is_wide:
            # Where f hardly differs from the reference, the rest is the rounding of J.
            rounding = 1e-14 * float(abs(self.J.kernel(0.0)).max())
            return adapt(integrand, panels(self.J, points), atol=rounding)
        # The reference of a wide band goes on where J has a gap.
        marks = np.append(self.J.breakpoints, points)
        edges = mesh(marks, tails=True)
        if self.is_flat:
            return adapt(integrand, edges)
        # Far out, J less its constant is only rounding, whose integral grows with the distance.
        farthest = _TAILS * np.ptp(marks)
        rounding = 10 * EPSILON * farthest * abs(self.J.wide_rate).max()
        return adapt(integrand, edges[abs(edges - marks.mean()) < farthest], atol=rounding)

    @cached_property
    def _rest(self) -> Piecewise | None:
        """J·f less the closed form of a flat band with one Fermi step; None if they are equal."""
        if self.is_flat and isinstance(self.lead.filling, Fermi):
            return None
        step, (below, above) = Fermi(self.lead.T, self.lead.mu), self.lead.filling.limits

        def reference(omega: Array) -> Array:
            return np.multiply.outer(np.tensordot([below, above], step(omega), 1), self.J.wide_rate)

        return self._filled_beyond(reference)

    def bare_filled(self, z: Array, cutoff: float) -> Array:
        """S(z) = ∫ dω/2π J f/(z − ω) of the bare J.

        A wide band adds a real constant that grows with its `cutoff`. No observable depends on
        that, as long as all leads share it.
        """
        total = np.zeros(z.shape + self.J.shape, complex)
        if self._rest is not None:
            total += self._rest.cauchy(z)
        if self.is_wide:
            T, x = self.lead.T, z - self.lead.mu
            if T == 0:
                logarithm = np.log(x / cutoff)
            else:
                logarithm = special.psi(0.5 - 0.5j * x / (np.pi * T))
                logarithm += np.log(2j * np.pi * T / cutoff)
            below, above = self.lead.filling.limits
            flat = (below - above) * logarithm + 1j * np.pi * above
            total -= np.multiply.outer(flat, self.J.wide_rate)
        return total / (2 * np.pi)

    def filled_in_gap(self, z: Array) -> Array:
        """S(z), up to a constant, at points close together outside the bands.

        It stays accurate however near to an edge they are, since f at that edge is taken out.
        """
        edges = np.ravel(self.J.bands)
        nearest = edges[np.argmin(abs(edges - z[0]))]
        filling = float(self.lead.filling(np.array([nearest]))[0, 0])
        rest = self._filled_beyond(lambda omega: filling * self.J(omega))
        return filling * self.self_energy(z) + self.placed(rest.cauchy(z) / (2 * np.pi))

    def filled_kernel(self, t: Array, zero: float) -> Array:
        """S(t) = ∫ dω/2π J f e^(−i(ω − zero)t), for t > 0."""
        total = np.zeros(t.shape + self.J.shape, complex)
        if self._rest is not None:
            total += shifted(self._rest, zero).fourier(t)
        if self.is_wide:
            x = np.pi * self.lead.T * t
            decay = np.exp(-x - 1j * (self.lead.mu - zero) * t) / special.exprel(-2 * x)
            below, above = self.lead.filling.limits
            total += np.multiply.outer((below - above) * 1j * decay / t, self.J.wide_rate)
        return self.placed(total / (2 * np.pi))


def shifted(f: Piecewise, zero: float) -> Piecewise:
    """`f` as a function of ω − `zero`."""
    return Piecewise(f.edges - zero, f.coefficients)


def reach(terms: list[LeadTerm], size: int) -> tuple[Array, Array]:
    """Orthonormal columns that span the states which `terms` couple to, and the other states."""
    projectors = np.zeros((size, size), complex)
    for term in terms:
        rates, states = np.linalg.eigh(term.mean)
        touched = states[:, rates > _RANK * rates[-1]]
        projectors += touched @ dagger(touched)
    counts, states = np.linalg.eigh(projectors)
    return states[:, counts > _RANK], states[:, counts <= _RANK]
