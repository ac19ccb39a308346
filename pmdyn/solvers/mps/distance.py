"""How far two answers lie apart, in the measure of the solver's `tol`."""

import numpy as np

from ..._base.values import Array
from .equation import ChainEquation

_SMALL_CURRENT = 1e-2
"""A current below this share of a contact's own rate is wanted only to the accuracy of that one."""

_SMALL_ENERGY = 0.25
"""An energy current counts as at least the particle current times this share of the hopping. That
is about the heat that a particle carries under a small bias."""


class Yardstick:
    """Changes of the covariance count as they are, and those of currents relative to their peak."""

    def __init__(self, equation: ChainEquation) -> None:
        self._problem = problem = equation.problem
        self._hopping = problem.h[: problem.sites, : problem.sites].toarray()
        np.fill_diagonal(self._hopping, 0)
        # A weak contact passes its half-width times the share of the thermal window that it covers.
        rates = [lead.half_width**2 / lead.memory for lead in equation.leads]
        rate = min(max(rates, default=equation.rate), equation.rate)
        self._least_current = _SMALL_CURRENT * rate * equation.unit
        self._hopping_rate = equation.rate * equation.unit
        self._zero = equation.unit * float(equation.hartree.diagonal().real.mean())

    def currents(self, columns: Array) -> Array:
        """Along the last axis, the current of each lead; or with no leads, that on each bond."""
        flows = [self._problem.flow(name, columns).particles for name in self._problem.leads]
        return np.stack(flows, axis=-1) if flows else self._on_bonds(columns)

    def _on_bonds(self, columns: Array) -> Array:
        rows, sites = np.nonzero(np.triu(self._hopping))
        return 2 * (self._hopping[sites, rows] * columns[..., rows, sites]).imag

    def current_scale(self, columns: Array) -> float:
        """What a change of a current is held against."""
        return max(float(abs(self.currents(columns)).max(initial=0)), self._least_current)

    def _energy_currents(self, columns: Array) -> Array:
        """That of each lead along the first axis, counted from the sites' mean level."""
        flows = [self._problem.flow(name, columns) for name in self._problem.leads]
        return np.array([flow.energy - self._zero * flow.particles for flow in flows])

    def _energy_scale(self, columns: Array) -> float:
        largest = float(abs(self._energy_currents(columns)).max(initial=0))
        of_particles = _SMALL_ENERGY * self.current_scale(columns)
        return max(largest, self._hopping_rate * max(of_particles, 2 * self._least_current))

    def changes(self, new: Array, old: Array) -> Array:
        """The changes between two `columns`, each in its own unit, as one real vector."""
        covariance = (new - old)[..., : self._problem.sites, :].ravel().view(float)
        particles = (self.currents(new) - self.currents(old)) / self.current_scale(new)
        energy = (self._energy_currents(new) - self._energy_currents(old)) / self._energy_scale(new)
        return np.concatenate([covariance, particles.ravel(), energy.ravel()])

    def imbalance(self, columns: Array, filling_rates: Array) -> Array:
        """The particles and the energy that the sites still gain, in the same units.

        With dissipators, the leads' energy currents need not add up to zero, and are left out.
        """
        particles, energy = filling_rates.sum(), 0.0
        if not self._problem.dissipators:
            energy = self._energy_currents(columns).sum() + self._zero * (
                self.currents(columns).sum() - particles
            )
        return np.array(
            [particles / self.current_scale(columns), energy / self._energy_scale(columns)]
        )

    def distance(self, new: Array, old: Array) -> float:
        return float(abs(self.changes(new, old)).max())
