"""How far two answers lie apart, in the measure of the solver's `tol`."""

import numpy as np

from ..._base.values import Array
from .equation import ChainEquation

_SMALL_CURRENT = 1e-2
"""A current below this share of a contact's own rate is wanted only to the accuracy of that one."""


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
        memories = [lead.memory for lead in equation.leads]
        self._typical_energy = equation.unit * max([2 * equation.rate, *memories])
        self._zero = float(problem.h.diagonal()[: problem.sites].real.mean())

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

    def changes(self, new: Array, old: Array) -> Array:
        """The changes between two `columns`, each in its own unit, as one real vector."""
        scale, n = self.current_scale(new), self._problem.sites
        parts = [(new - old)[..., :n, :].ravel().view(float)]
        parts.append((self.currents(new) - self.currents(old)).ravel() / scale)
        for name in self._problem.leads:
            ours, theirs = (self._problem.flow(name, columns) for columns in (new, old))
            energy = ours.energy - theirs.energy - self._zero * (ours.particles - theirs.particles)
            parts.append(np.ravel(energy) / (scale * self._typical_energy))
        return np.concatenate(parts)

    def distance(self, new: Array, old: Array) -> float:
        return float(abs(self.changes(new, old)).max())
