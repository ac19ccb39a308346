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

WEIGHT = 4.0
"""A mode's weight in a label is this many times its σ."""

_FOLLOWING = 4.0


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
        probe: The system's operator that multiplies outputs·x in a bosonic bath's coupling. Of two
            conjugate families the first has it.
        port_charges: −1 for each map of a site that stands for a hole, and else 1.
        mode_charge: The same for its modes, if they are those of a lead with a shift.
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
    probe: Sparse | None = None
    port_charges: Array = field(default_factory=lambda: np.ones(1))
    mode_charge: float = 1.0

    @cached_property
    def products(self) -> list[list[Sparse]]:
        """Each lowering map after each raising map."""
        return [[down @ up for up in self.raising] for down in self.lowering]

    @cached_property
    def _tables(self) -> dict[int, Array]:
        return {}

    def reduced(self, kept: int) -> Array:
        """[[direct, outputs], [inputs, W]] for the first `kept` modes, with the ports flattened.

        The other modes are not dropped but eliminated: they follow at once, as in a Markovian
        bath. That gives the last labels their damping, without which some would grow.
        """
        if kept not in self._tables:
            size, weights = len(self.W), self.balance.weights
            B, C = self.inputs.reshape(size, -1), self.outputs.reshape(-1, size)
            whole = np.block([[np.zeros((len(C), B.shape[1])), C], [B, self.W]])
            rows, columns = len(C) + kept, B.shape[1] + kept
            # They follow a label that is damped and turns, at a few times the half-width.
            rate = self.balance.memory + _FOLLOWING * self.balance.half_width
            z = rate + 1j * weights @ self.W.diagonal().imag / weights.sum()
            followers = np.linalg.solve(
                z * np.eye(size - kept) - whole[rows:, columns:], whole[rows:, :columns]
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
    found, n = [], problem.sites
    h, whole, filling = (m.toarray() for m in (problem.h, problem.W, problem.lead_covariance))
    for sites, modes in parts:
        one, block = np.eye(len(modes)), np.ix_(modes, modes)
        W, zeta = (whole[block] + 1j * space.zero * one) / space.unit, h[modes][:, sites]
        zeta = zeta / space.unit
        filled = filling[np.ix_(modes - n, modes - n)] @ zeta
        masks = np.array([(s.start <= modes) & (modes < s.stop) for s in problem.leads.values()])
        inputs = masks.T[:, :, None] * np.hstack([zeta - filled, -filled])[:, None]
        outputs = masks[:, None] * dagger(zeta)
        B, C = [inputs.sum(axis=1)], [outputs.sum(axis=0)]
        if masks.any(axis=1).sum() > 1:
            B.append(emphasis.own * inputs.reshape(len(modes), -1))
            C.append(emphasis.own * outputs.reshape(-1, len(modes)))
        jumps = sparse.coo_array(sum(abs(space.transitions[i].toarray()) ** 2 for i in sites))
        energies = space.energies[jumps.coords[1]] - space.energies[jumps.coords[0]]
        offsets, u = _visited(problem, sites, modes, times)
        lines = (
            np.add.outer(energies, offsets / space.unit).ravel(),
            np.repeat(jumps.data, len(offsets)),
        )
        basis = balance(W, u * zeta, u * np.hstack(B), u * np.vstack(C), *lines)
        if emphasis.energy:
            center = np.average(energies, weights=jumps.data)
            reach = basis.memory + np.average(abs(energies - center), weights=jumps.data)
            K = (1j * W - center * one) / reach
            B, C = B + [K @ part for part in B], C + [part @ K for part in C]
            basis = balance(W, zeta, np.hstack(B), np.vstack(C), *lines)

        # The most important modes of all families together weigh at most 2.
        first = max(-np.log(WEIGHT * basis.weights[0]), np.log(max(len(parts), 1.5)))
        c = [space.c[i] for i in sites]
        annihilating, creating = (
            [space.left(op) for op in ops] + [space.right(op, odd=True) for op in ops]
            for ops in (c, [op.conj().T for op in c])
        )
        sides = np.repeat([1, -1], len(sites))
        family = Family(
            basis.inverse @ W @ basis.basis,
            -1j * np.tensordot(basis.inverse, inputs, 1),
            -1j * np.tile(outputs, (1, 2, 1)) @ basis.basis,
            annihilating,
            creating,
            (-sides, sides),
            first - np.log(basis.weights / basis.weights[0]),
            (-space.site_charges)[sites[0]],
            basis,
            Part(sites, modes, masks, W, zeta),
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
