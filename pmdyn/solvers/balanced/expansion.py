"""What all hierarchies of one problem share: the system, the families of modes, and the scales."""

import numpy as np

from ..._base.values import Array
from ..._numerics.quadrature import panel_rule
from ...model.windings import WindingSchedule
from ..problem import Problem
from .bosons import boson_families
from .families import Emphasis, families, groups
from .interlead_covariance import interlead_covariances
from .labels import Labels
from .preconditioner import RateEquation
from .space import LiouvilleSpace
from .symmetry import exchanges_of_leads

_SMALL = 0.03
"""The share of the leads' rate below which a current's error is no longer relative."""

_SAMPLES = 4
"""The times in each smooth piece of a drive at which its range is sampled for the balancing."""


class Expansion:
    """A problem, ready to be expanded in labels. Its energies are in the unit of `space`.

    Args:
        problem: The GKSL equation.
        initial: The sites' density matrix at t = 0, for an evolution.
        edges: Those of the smooth pieces of a driven run.
        emphasis: What the families must keep, if more than the state and the currents.

    Attributes:
        is_in_time: Whether the state moves, and is not a steady one.
        zeta: The couplings of all modes to the sites.
        energy_weights: For each lead, its modes and their W†ζ.
        rate_equation: The part of the preconditioner that all hierarchies share, once it is made.
        half_width: The fastest rate at which the baths or the dissipators damp the system.
        weakness: That rate over the thermal one, and at most 1.
        reach: The typical energy of a particle that the system exchanges.
        power: A typical energy current.
        smallest_current: A smaller current is wanted only to the accuracy of this one.
        smallest_heats: The same for the energy current of each bosonic bath.
    """

    def __init__(
        self,
        problem: Problem,
        initial: Array | None = None,
        edges: Array | None = None,
        emphasis: Emphasis | None = None,
    ) -> None:
        parts = groups(problem)
        self.problem, self.is_in_time = problem, edges is not None
        times = np.zeros(1) if edges is None else panel_rule(edges, _SAMPLES)[0]
        linked, exchanges = [sites for sites, _ in parts], exchanges_of_leads(problem, parts)
        self.space = space = LiouvilleSpace(problem, linked, initial, problem.scale, exchanges)
        self.families = families(problem, space, parts, times, emphasis or Emphasis())
        self.families += boson_families(problem, space)
        self.interlead = interlead_covariances(self.families)

        self.zeta = problem.h[:, : problem.sites].toarray() / space.unit
        self.zeta[: problem.sites] = 0
        weights = (problem.W.conj().T @ self.zeta - 1j * space.zero * self.zeta) / space.unit
        self.energy_weights = [(modes, weights[modes]) for modes in problem.leads.values()]
        self.rate_equation: RateEquation | None = None
        self._set_scales()

    def _set_scales(self) -> None:
        problem, space = self.problem, self.space
        self.half_width = max([space.decay, *(f.balance.half_width for f in self.families)]) or 1.0

        # The leads come first, and then each bosonic bath. A strong bath of one kind must not hide
        # the small currents of a weak one of another.
        rates, memories = np.full((2, 1 + len(problem.bosons)), self.half_width)
        for kind, bath in enumerate([None, *range(len(problem.bosons))]):
            balances = [family.balance for family in self.families if family.bath == bath]
            if balances:
                rates[kind] = max(balance.half_width for balance in balances)
                memories[kind] = max(balance.memory for balance in balances)
        self.weakness = float((rates / memories).min())

        of_bosons = [X for bath in problem.matrix_bosons.values() for X in bath.operators]
        couplings = space.transitions or list(map(space.eigenbasis, of_bosons))
        gaps = abs(space.energies - space.energies[:, None])
        strengths = np.full(gaps.shape, 1e-300)  # so that a system with no bath has a mean too
        for operator in couplings:
            strengths += abs(operator.toarray()) ** 2
        self.reach = float(memories[0] + np.average(gaps, weights=strengths))
        self.power = self.half_width * self.reach
        # At weak coupling a blocked current is of second order.
        self.smallest_current = float(_SMALL * rates[0] ** 2 / memories[0])
        self.smallest_heats = _SMALL * rates[1:] * self.reach

    def labels(self, budget: int) -> Labels:
        """The sets of modes within a `budget`."""
        costs = [family.costs for family in self.families]
        charges = np.array([family.charge for family in self.families], np.int64)
        bosonic = np.array([family.bath is not None for family in self.families], bool)
        return Labels(costs, charges, bosonic, budget)

    @property
    def exchanged_families(self) -> Array | None:
        """The family that each one becomes under the problem's symmetry, if it has one."""
        if self.space.exchange is None:
            return None
        image = np.arange(len(self.families))
        # Each part of the leads has two families, and the bosons' follow.
        for part, partner in enumerate(self.space.exchange.parts):
            image[2 * part : 2 * part + 2] = 2 * partner, 2 * partner + 1
        return image

    def amplitudes(self, t: float) -> list[float]:
        """The weights of `Hierarchy.drives`: the schedule's, and then u² − 1 for each coupling."""
        schedule = self.problem.schedule
        weights = schedule.weights(t)
        return weights + [weights[k] * (weights[k] + 2) for k in schedule.couplings.values()]

    @property
    def smallest_energy_currents(self) -> Array:
        """`smallest_heats` for the leads and then the bosonic baths, in units of `power`."""
        of_leads = np.full(len(self.problem.leads), self.smallest_current * self.reach)
        return np.concatenate([of_leads, self.smallest_heats]) / self.power

    @property
    def amplitude_count(self) -> int:
        """The length of `amplitudes`."""
        return len(self.problem.schedule) + len(self.problem.schedule.couplings)

    def phases(self, amplitudes: Array) -> Array:
        """e^(2iVt) of every lead along the last axis, which is 1 unless its phase winds."""
        schedule, names = self.problem.schedule, list(self.problem.leads)
        phases = np.ones((*amplitudes.shape[:-1], len(names)), complex)
        if isinstance(schedule, WindingSchedule):
            for name, k in schedule.windings.items():
                phases[..., names.index(name)] += amplitudes[..., k] + 1j * amplitudes[..., k + 1]
        return phases

    def of_leads(self, amplitudes: Array) -> tuple[Array, Array]:
        """u and V of every lead along the last axis, from `amplitudes` along the last axis."""
        schedule, names = self.problem.schedule, self.problem.leads
        shape = *amplitudes.shape[:-1], len(names)
        u, V = np.ones(shape), np.zeros(shape)
        for lead, name in enumerate(names):
            if name in schedule.couplings:
                u[..., lead] += amplitudes[..., schedule.couplings[name]]
            if name in schedule.shifts:
                V[..., lead] = amplitudes[..., schedule.shifts[name]] / self.space.unit
        return u, V
