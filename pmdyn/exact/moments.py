"""Equal-time moments of the Langevin equation i dc/dt = hc + Σ F_a, and the flows they give.

F_a = ξ_a − i ∫ χ_a(t − s) c(s) ds is lead a's force. Energies count from the junction's center.
"""

from typing import NamedTuple

import numpy as np

from .._base.values import Array, dagger
from ..results.missing import Missing
from ..results.states import Flow
from .controls import Controls
from .junction import Junction, trace

_DIVERGES = Missing(
    "it diverges as the logarithm of a WideBand's width; use FlatBand or Lorentzian for a "
    "finite width"
)


def flows(
    junction: Junction, particles: Array, energy: Array, coupling: Array, *, zero: float
) -> dict[str, Flow]:
    """Each lead's `Flow`, from arrays whose last axis runs over the reservoirs.

    `energy` counts from `zero`, which is the condensate's μ if there is one.
    """
    found = {}
    for a, name in enumerate(junction.names):
        current = particles[..., a]
        coupling_energy = _DIVERGES if junction.wide_rates[a].any() else coupling[..., a]
        found[name] = Flow(current, energy[..., a] + zero * current, coupling_energy)
    return found


class Moments(NamedTuple):
    """Moments with a leading time axis.

    Attributes:
        covariance: ⟨c_j† c_i⟩.
        forces: ⟨c_j† F_ai⟩, with the shape (times, leads, contacts, sites).
        energy: 2 Re ⟨c† dF_a/dt⟩, without the instant damping by a wide band.
    """

    covariance: Array
    forces: Array
    energy: Array

    @staticmethod
    def from_rows(junction: Junction, rows: Array) -> "Moments":
        """From the covariance with c of c, each F_a and each i dF_a/dt, less instant damping."""
        n, contacts = junction.size, junction.contacts
        C = (rows[:, :n] + dagger(rows[:, :n])) / 2
        parts = rows[:, n:].reshape(len(rows), 2, len(junction.leads), len(contacts), n)
        forces = parts[:, 0] - 0.5j * junction.wide_rates @ C[:, None, contacts]
        return Moments(C, forces, 2 * np.einsum("taii->ta", parts[:, 1][..., contacts]).imag)

    def _motion(self, junction: Junction, h: Array) -> Array:
        """⟨c_j† i dc_i/dt⟩."""
        motion = h @ self.covariance
        motion[:, junction.contacts] += self.forces.sum(axis=1)
        return motion

    def rate(self, junction: Junction, h: Array) -> Array:
        """dC/dt."""
        half = -1j * self._motion(junction, h)
        return half + dagger(half)

    def coupled(self, junction: Junction, u: Array) -> "Moments":
        """With each lead's coupling multiplied by `u`, of the shape (times, leads)."""
        damping = -0.5j * junction.wide_rates @ self.covariance[:, None, junction.contacts]
        factor = u[..., None, None]
        forces = factor * (self.forces + (factor - 1) * damping)
        return Moments(self.covariance, forces, u * self.energy)

    def currents(self, junction: Junction, now: Controls) -> Array:
        """The particle currents, energy currents and coupling energies, each (times, leads).

        The moments are `coupled` already. The energies are those of the unshifted leads, and count
        from the junction's center.
        """
        by_contact = 2 * np.einsum("taii->tai", self.forces[..., junction.contacts])
        motion, C = (
            trace(junction.wide_rates, junction.on_contacts(part)[:, None]).real
            for part in (self._motion(junction, now.h), self.covariance)
        )
        energy = self.energy - now.u**2 * (motion - now.V * C)
        particles = by_contact.imag @ junction.charges
        return np.array([particles, energy, by_contact.real.sum(axis=-1)])
