"""The leads' side of the hierarchy: families of modes, and how they couple to the system."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..._base.values import Array, Sparse, dagger
from ..problem import Problem
from .balancing import Balance, balance
from .space import LiouvilleSpace

_QUANTILES = np.linspace(0, 1, 7)
"""A drive moves the transitions, and these quantiles of its values stand for all of them."""

WEIGHT = 4.0
"""A mode's weight in a label is this many times its σ, since it enters on both sides of ρ, as a
particle and as a hole."""

_FOLLOWING = 4.0
"""A label near the budget holds several modes, and so decays at about this many half-widths."""

_LEAST_CROWDING = 1.5
"""The most important mode weighs at most 1/(the number of parts), so that those of all families
together weigh at most 2. A single part counts as this many, so that no mode is free."""


class Emphasis(NamedTuple):
    """What the balanced basis must keep, beside what the system feels.

    Attributes:
        own: The amplitude of each lead's own ports, beside those of all leads together.
        energy: Whether the ports that carry energy count too.
    """

    own: float = 0.1
    energy: bool = False


class Part(NamedTuple):
    """Some `modes` of a problem, the `sites` that they touch, and which belong to each lead."""

    sites: Array
    modes: Array
    masks: Array
    W: Array
    zeta: Array


@dataclass(frozen=True, eq=False)
class Family:
    """Modes that mix with each other: dx/dt = Wx + Σ inputs·raising(X), in a balanced basis.

    They act back through dX/dt = Σ lowering(outputs·x). Each lead has its own ports.

    Attributes:
        inputs: The shape is (modes, leads, raising maps).
        outputs: The shape is (leads, lowering maps, modes).
        raising: Maps of the system's matrices; so are `lowering`.
        counts: For the raising and then the lowering maps, the sign with which a field that counts
            the lead's particles enters each.
        costs: −ln of each mode's weight, in rising order.
        charge: What one mode in a label adds to the charge of its matrix.
        balance: The basis, and the rates that it was found with.
        part: The problem's modes, if the family holds their annihilators.
        bath: The index of its bosonic bath; None for fermions.
        probes: The system's operators that multiply outputs·x in a bosonic bath's coupling. Of two
            conjugate families the first has them.
        port_charges: −1 for each map of a site that stands for a hole, and else 1.
        mode_charge: The same for its modes, if they are those of a lead with a shift.
        is_hermitian: Whether each mode is a Hermitian operator.
    """

    W: Array
    inputs: Array
    outputs: Array
    raising: list[Sparse]
    lowering: list[Sparse]
    counts: tuple[Array, Array]
    costs: Array
    charge: np.int64
    balance: Balance
    part: Part | None
    bath: int | None = None
    probes: tuple[Sparse, ...] = ()
    port_charges: Array = field(default_factory=lambda: np.ones(1))
    mode_charge: float = 1.0
    is_hermitian: bool = False

    @cached_property
    def products(self) -> list[list[Sparse]]:
        """Each lowering map after each raising map."""
        return [[down @ up for up in self.raising] for down in self.lowering]

    @cached_property
    def _tables(self) -> dict[int, Array]:
        return {}

    @cached_property
    def _whole(self) -> Array:
        """`reduced` with all modes kept."""
        size = len(self.W)
        B, C = self.inputs.reshape(size, -1), self.outputs.reshape(-1, size)
        return np.block([[np.zeros((len(C), B.shape[1])), C], [B, self.W]])

    @cached_property
    def _following_rate(self) -> complex:
        """Eliminated modes follow a label that decays, and turns at the modes' mean frequency."""
        weights = self.balance.weights
        rate = self.balance.memory + _FOLLOWING * self.balance.half_width
        return rate + 1j * weights @ self.W.diagonal().imag / weights.sum()

    def reduced(self, kept: int) -> Array:
        """[[direct, outputs], [inputs, W]] for the first `kept` modes, with the ports flattened.

        The other modes are not dropped but eliminated: they follow at once, as in a Markovian
        bath. That gives the last labels their damping, without which some would grow.
        """
        if kept not in self._tables:
            whole, z = self._whole, self._following_rate
            eliminated = len(self.W) - kept
            rows, columns = len(whole) - eliminated, whole.shape[1] - eliminated
            followers = np.linalg.solve(
                z * np.eye(eliminated) - whole[rows:, columns:], whole[rows:, :columns]
            )
            self._tables[kept] = whole[:rows, :columns] + whole[:rows, columns:] @ followers
        return self._tables[kept]


def groups(problem: Problem) -> list[tuple[Array, Array]]:
    """The sites and the modes of each part that the leads connect, without the system's help.

    A driven lead is a part of its own, so that its u(t) and V(t) act alike on all modes of a part.
    """
    n, links = problem.sites, (abs(problem.h) + abs(problem.gain) + abs(problem.loss)).tocoo()
    kept = (np.maximum(*links.coords) >= n) & (links.data != 0)
    graph = sparse.coo_array((links.data[kept], [k[kept] for k in links.coords]), links.shape)
    count, part = csgraph.connected_components(graph, directed=False)
    members = (np.flatnonzero(part == k) for k in range(count))
    owner = np.zeros(problem.size, int)
    for k, (name, modes) in enumerate(problem.leads.items(), 1):
        owner[modes] = k * problem.schedule.drives_lead(name)
        if name in problem.shift:
            owner[modes] = k * problem.mode_charges[modes]  # It moves holes the other way.
    parts = [(m[m < n], m[m >= n]) for m in members if m[0] < n <= m[-1]]
    return [(sites, m[owner[m] == k]) for sites, m in parts for k in np.unique(owner[m])]


def _visited(problem: Problem, sites: Array, modes: Array, times: Array) -> tuple[Array, float]:
    """How far a part's transitions move beside its modes at `times`, and its largest coupling."""
    name = next(name for name, own in problem.leads.items() if own.start <= modes[0] < own.stop)
    schedule, drive = problem.schedule, problem.drive
    levels = [
        op.diagonal()[sites].real.mean() if isinstance(op, np.ndarray) else 0
        for op in drive.operators
    ]
    offsets = drive.amplitudes(times) @ levels
    offsets = offsets - problem.mode_charges[modes[0]] * schedule.shift(name, times)
    strongest = float(abs(schedule.coupling(name, times)).max())
    return np.quantile(offsets, _QUANTILES if np.ptp(offsets) else [0]), strongest or 1.0


def families(
    problem: Problem,
    space: LiouvilleSpace,
    parts: list[tuple[Array, Array]],
    times: Array,
    emphasis: Emphasis,
) -> list[Family]:
    """Two families for each part: its modes' annihilators, and their creators.

    They are balanced for the energies and the couplings that the schedule gives at `times`.
    """
    found: list[Family] = []
    n = problem.sites
    h, whole, filling = (m.toarray() for m in (problem.h, problem.W, problem.lead_covariance))
    for index, (sites, modes) in enumerate(parts):
        W = (whole[np.ix_(modes, modes)] + 1j * space.zero * np.eye(len(modes))) / space.unit
        zeta = h[np.ix_(modes, sites)] / space.unit
        filled = filling[np.ix_(modes - n, modes - n)] @ zeta
        masks = np.array([(s.start <= modes) & (modes < s.stop) for s in problem.leads.values()])
        part = Part(sites, modes, masks, W, zeta)
        inputs = masks.T[:, :, None] * np.hstack([zeta - filled, -filled])[:, None]
        outputs = masks[:, None] * dagger(zeta)

        partner = index if space.exchange is None else space.exchange.parts[index]
        if partner < index:
            # The symmetry maps labels to labels only if both parts have the very same basis.
            basis = found[2 * partner].balance
        else:
            visited = _visited(problem, sites, modes, times)
            basis = _balanced(part, inputs, outputs, space, visited, emphasis)
        crowding = max(len(parts), _LEAST_CROWDING)
        first_cost = max(-np.log(WEIGHT * basis.weights[0]), np.log(crowding))

        annihilating = _on_both_sides(space, [space.c[i] for i in sites])
        creating = _on_both_sides(space, [space.c[i].conj().T for i in sites])
        sides = np.repeat([1, -1], len(sites))
        family = Family(
            W=basis.inverse @ W @ basis.basis,
            inputs=-1j * np.tensordot(basis.inverse, inputs, 1),
            outputs=-1j * np.tile(outputs, (1, 2, 1)) @ basis.basis,
            raising=annihilating,
            lowering=creating,
            counts=(-sides, sides),
            costs=first_cost - np.log(basis.weights / basis.weights[0]),
            charge=(-space.site_charges)[sites[0]],
            balance=basis,
            part=part,
            port_charges=np.tile(problem.site_charges[sites], 2),
            mode_charge=problem.mode_charges[modes[0]],
        )
        conjugate = replace(
            family,
            W=family.W.conj(),
            inputs=np.roll(family.inputs.conj(), len(sites), axis=2),
            outputs=-family.outputs.conj(),
            raising=creating,
            lowering=annihilating,
            counts=(sides, -sides),
            charge=space.site_charges[sites[0]],
            part=None,
        )
        found += [family, conjugate]
    return found


def _on_both_sides(space: LiouvilleSpace, operators: list[Sparse]) -> list[Sparse]:
    """The maps that multiply by each of these odd operators from the left, and then the right."""
    from_left = [space.left(operator) for operator in operators]
    return from_left + [space.right(operator, odd=True) for operator in operators]


def _balanced(
    part: Part,
    inputs: Array,
    outputs: Array,
    space: LiouvilleSpace,
    visited: tuple[Array, float],
    emphasis: Emphasis,
) -> Balance:
    """The basis of a `part` with these ports by lead, for the transitions of its sites."""
    size = len(part.modes)
    B, C = [inputs.sum(axis=1)], [outputs.sum(axis=0)]
    if part.masks.any(axis=1).sum() > 1:
        B.append(emphasis.own * inputs.reshape(size, -1))
        C.append(emphasis.own * outputs.reshape(-1, size))

    strengths = np.sum([abs(space.transitions[i].toarray()) ** 2 for i in part.sites], axis=0)
    final, initial = np.nonzero(strengths)
    energies = space.energies[initial] - space.energies[final]
    strengths = strengths[final, initial]
    offsets, u = visited
    lines = np.add.outer(energies, offsets / space.unit).ravel(), np.repeat(strengths, len(offsets))
    basis = balance(part.W, u * part.zeta, u * np.hstack(B), u * np.vstack(C), *lines)
    if not emphasis.energy:
        return basis

    # A port that counts energy is weighted by K, the modes' energy in units of a typical one.
    centre = np.average(energies, weights=strengths)
    reach = basis.memory + np.average(abs(energies - centre), weights=strengths)
    K = (1j * part.W - centre * np.eye(size)) / reach
    B += [K @ ports for ports in B]
    C += [ports @ K for ports in C]
    return balance(part.W, part.zeta, np.hstack(B), np.vstack(C), *lines)
