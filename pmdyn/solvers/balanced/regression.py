"""A hierarchy's equation for two-time correlations of any operators, and of the leads' currents.

A kick multiplies the matrix of every label, so the baths keep their memory of the earlier state.
The kicked state has parts of definite charge, and each moves in a hierarchy of that charge.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ..._base.values import Array, Sparse
from ...errors import InputError
from ...model.hilbert import SystemOperator
from ...results.correlators import Correlators, Current, Sandwich
from ...results.counting import Count
from ..two_time.driven import Follower
from ..two_time.sectors import Sector, Starts
from . import counting
from .hierarchy import Hierarchy
from .layout import Product


class _ChargedPart(NamedTuple):
    """The entries of an operator that add one `charge`, and so many `particles`."""

    charge: np.int64
    particles: int
    matrix: Sparse


class HierarchyDynamics:
    """The `Dynamics` of one hierarchy.

    Args:
        first: Gives the state at t = 0 of an evolution or a cycle.
        steady: Gives the steady state.
    """

    def __init__(
        self,
        hierarchy: Hierarchy,
        starts: Starts,
        tol: float,
        first: Callable[[], Array],
        steady: Callable[[], Array],
    ) -> None:
        self._hierarchy, self._starts, self._tol = hierarchy, starts, tol
        self._first, self.steady = first, steady
        expansion, self._space = hierarchy.expansion, hierarchy.space
        self._hilbert, self.amplitudes = starts.problem.space, expansion.amplitudes
        self.unit, self.damping = self._space.unit, expansion.half_width
        self.spread = expansion.half_width + float(np.ptp(self._space.energies))

    def states(self, times: Array) -> Iterator[Array]:
        hierarchy = self._hierarchy
        neutral = _sector(hierarchy, 0.0, hierarchy.trace[None], lambda state, _: state[None])
        # At weak coupling the currents are small parts of a state.
        tol = self._tol * float(np.sqrt(hierarchy.expansion.weakness))
        edges = self._starts.problem.schedule.segments(0, self._starts.period or times[-1])
        return Follower(self, neutral, tol, hierarchy.gmres).vectors(self._first(), edges, times)

    def sectors(self, correlators: Correlators) -> list[Sector]:
        if correlators.are_currents:
            return [self._sector_of_currents(correlators.currents)]
        measured = [self._parts(operator) for operator in correlators.operators]
        seen = {np.negative(part.charge) for parts in measured for part in parts}
        maps: dict[np.int64, list[list[Product]]] = defaultdict(
            lambda: [[] for _ in correlators.kicks]
        )
        particles = {}
        for k, kick in enumerate(correlators.sandwiches):
            for charge, added, term in (part for one in kick for part in self._maps(one)):
                if charge in seen:
                    maps[charge][k].append(term)
                    particles[charge] = added
        return [
            self._sector_of_charge(charge, particles[charge], measured, maps[charge])
            for charge in maps
        ]

    def _parts(self, operator: SystemOperator) -> list[_ChargedPart]:
        """The parts of definite charge, in the basis that the hierarchy holds."""
        space, hilbert = self._space, self._hilbert
        rows, columns, values = sparse.find(hilbert.whole(operator))
        charges = space.state_charges[rows] - space.state_charges[columns]
        numbers = hilbert.digits[:, : hilbert.sites].sum(axis=1)
        parts = []
        for charge, first in zip(*np.unique(charges, return_index=True), strict=True):
            own = charges == charge
            entries = values[own], (rows[own], columns[own])
            matrix = sparse.csr_array(entries, shape=(space.dimension, space.dimension))
            added = int(numbers[rows[first]] - numbers[columns[first]])
            parts.append(
                _ChargedPart(
                    charge, added, space.eigenbasis(matrix) if space.is_diagonal else matrix
                )
            )
        return parts

    def _maps(self, sandwich: Sandwich) -> Iterator[tuple[np.int64, int, Product]]:
        """Its parts of definite charge as maps of a state, each with its charge and particles."""
        space, hierarchy = self._space, self._hierarchy
        one = _ChargedPart(np.int64(0), 0, sparse.eye_array(space.dimension, format="csr"))
        lefts, rights = ([one] if X is None else self._parts(X) for X in sandwich)
        # An odd operator on the left has to pass the operators of the label's modes.
        signs = None
        if sandwich.left is not None and not isinstance(sandwich.left, np.ndarray):
            signs = hierarchy.labels.signs if self._hilbert.parts(sandwich.left)[1] else None
        for left, right in product(lefts, rights):
            operator = sparse.csr_array(space.left(left.matrix) @ space.right(right.matrix))
            charge = np.add(left.charge, right.charge)  # It wraps around, as charges do.
            yield (
                charge,
                left.particles + right.particles,
                hierarchy.on_every_label(operator, signs),
            )

    def _sector_of_charge(
        self,
        charge: np.int64,
        added: int,
        measured: list[list[_ChargedPart]],
        kicks: list[list[Product]],
    ) -> Sector:
        own, space = self._hierarchy, self._space
        moving = own
        if charge:
            tools = {"on_step": own.on_step, "team": own.team}
            moving = Hierarchy(own.expansion, own.labels, own.damping, charge, **tools)  # type: ignore[arg-type]
        nothing = np.zeros((space.dimension, space.dimension))
        wholes = [sum((part.matrix.toarray() for part in parts), nothing) for parts in measured]
        rows = np.array([moving.layout.on_top(matrix.T) for matrix in wholes])
        maps = [moving.layout.assembled(terms, own.layout) for terms in kicks]

        def kicked(state: Array, _: float) -> Array:
            return np.array([one @ state for one in maps])

        sector = _sector(moving, space.zero * added, rows, kicked)
        return sector if charge else sector._replace(trace=own.trace)

    def _counted(self, *currents: Current) -> list[Sparse]:
        """The derivative of L by their counting fields: the parts that go as u and as u².

        Here u is the coupling of their lead. If that is constant there is only one part.
        """
        counts = tuple(Count(current.lead) for current in currents)
        if currents[0].lead not in self._starts.problem.coupling:
            return [self.unit * counting.derivative(self._hierarchy, counts)]
        return [self.unit * part for part in counting.derivative_by_order(self._hierarchy, counts)]

    def _sector_of_currents(self, currents: Sequence[Current]) -> Sector:
        problem, trace = self._starts.problem, self._hierarchy.trace
        if problem.winding:
            raise InputError(
                "the noise between superconductors at different mu is available for a quadratic "
                "system only"
            )
        maps = [self._counted(current) for current in currents]
        at_once = [
            [[trace @ part for part in self._counted(a, b)] for b in currents] for a in currents
        ]

        def weights(t: float) -> list[Array]:
            u = [float(problem.schedule.coupling(current.lead, t)) for current in currents]
            return [one ** np.arange(1, 1 + len(parts)) for one, parts in zip(u, maps, strict=True)]

        def kicked(state: Array, t: float) -> Array:
            pairs = zip(weights(t), maps, strict=True)
            return np.array([w @ np.array([part @ state for part in parts]) for w, parts in pairs])

        def instant(state: Array, t: float) -> Array:
            """The noise of the modes that follow the system at once."""
            pairs = zip(weights(t), at_once, strict=True)
            return np.array([np.array(rows) @ state @ w for w, rows in pairs])

        rows = np.array([trace @ part for parts in maps for part in parts])
        sector = _sector(self._hierarchy, 0.0, rows, kicked)._replace(trace=trace, instant=instant)
        if len(rows) == len(currents):
            return sector
        return sector._replace(mixing=lambda t: linalg.block_diag(*weights(t)))


def _sector(
    moving: Hierarchy, frequency: float, rows: Array, kicked: Callable[[Array, float], Array]
) -> Sector:
    return Sector(moving.matrix, moving.drives, moving.resolvent, frequency, rows, kicked)
