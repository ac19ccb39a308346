"""A lead as one node of the chain, whose states are its balanced labels.

A label is a normal-ordered product a_I a_J† of the lead's modes in their balanced basis, as in
`solvers.balanced`. The labels of least cost are kept, and every single mode.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from heapq import heappop, heappush
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..._base.values import Array, Sparse, dagger
from ...operators.terms import CREATE, REMOVE
from ..balanced.balancing import balance
from ..problem import Problem
from .charges import added, opposite
from .nodes import Node
from .tensors import States
from .words import LEFT, RIGHT, Letter, Word, ordered, site_letter

_COST_STEPS = 8
"""Costs count in whole steps, so many to a factor of e, so that rounding splits no symmetry."""

_FOLLOWING = 4.0
"""A label decays and turns at about this many half-widths. Eliminated modes follow at that rate."""

_MOST_CHANNELS = 3
"""Beyond this, a contact's first levels would take minutes. Later levels still add labels."""

_LEAD = "lead"
"""The side of a lead's letters, which hold both multiplications."""

Label = tuple[int, ...]
"""Ascending generators: 2k stands for the mode a_k, and 2k + 1 for a_k†."""


class Contact(NamedTuple):
    """The `modes` of a `lead` that mix with each other, and the `sites` that they touch."""

    lead: str
    modes: Array
    sites: Array


def contacts(problem: Problem) -> list[Contact]:
    """The independent parts of all leads, such as one for each spin."""
    n, found = problem.sites, []
    for name, modes in problem.leads.items():
        own = np.arange(problem.size)[modes]
        coupling = abs(problem.h[modes, :n])
        mixing = abs(problem.W[modes, modes]) + abs(problem.gain[modes, modes])
        graph = sparse.block_array([[None, coupling.T], [coupling, mixing]], format="csr")
        graph.eliminate_zeros()
        _, part = csgraph.connected_components(graph, directed=False)
        for k in np.intersect1d(part[:n], part[n:]):
            found.append(Contact(name, own[part[n:] == k], np.flatnonzero(part[:n] == k)))
    return found


@dataclass(frozen=True, eq=False)
class BalancedLead:
    """A contact's modes in their balanced basis: a = `basis`·(the balanced modes).

    Attributes:
        zeta: The couplings of the problem's own modes to all sites.
        energy_weights: W†ζ of those modes, which gives the energy current.
        W: The motion of the balanced modes.
        inputs: How c on the left of an operator, and then c on its right, excites them.
        outputs: How they act back on each site.
        importance: The Gramians σ, in falling order.
        half_width: The rate at which the lead damps the sites.
        memory: That, or the rate of its slowest mode if that is larger.
        following: The complex rate z at which eliminated modes follow.
    """

    contact: Contact
    basis: Array
    zeta: Array
    energy_weights: Array
    W: Array
    inputs: Array
    outputs: Array
    importance: Array
    half_width: float
    memory: float
    following: complex

    def reduced(self, kept: int) -> Array:
        """[[direct, outputs], [inputs, W]] of the first `kept` modes.

        The others follow at once, as in a Markovian bath, and so still damp the sites.
        """
        ports = np.zeros((len(self.outputs), self.inputs.shape[1]))
        whole = np.block([[ports, self.outputs], [self.inputs, self.W]])
        rows, columns = ports.shape[0] + kept, ports.shape[1] + kept
        response = self.following * np.eye(len(self.W) - kept) - whole[rows:, columns:]
        followers = np.linalg.solve(response, whole[rows:, :columns])
        return whole[:rows, :columns] + whole[:rows, columns:] @ followers

    @property
    def costs(self) -> list[int]:
        """−ln of each mode's weight in a label. The first costs at least ln 1.5."""
        first = max(-np.log(4 * self.importance[0]), np.log(1.5))
        costs = first - np.log(self.importance / self.importance[0])
        return np.rint(_COST_STEPS * costs).astype(int).tolist()


def balanced_lead(
    problem: Problem, contact: Contact, unit: float, energies: Array, strengths: Array
) -> BalancedLead:
    """Balance a contact for sites whose transitions have these `energies` and `strengths`."""
    modes, own = contact.modes, contact.modes - problem.sites
    W = problem.W[modes][:, modes].toarray() / unit
    to_all_sites = problem.h[modes][:, : problem.sites].toarray() / unit
    zeta = to_all_sites[:, contact.sites]
    filled = problem.lead_covariance[own][:, own] @ zeta
    inputs = np.hstack([filled, zeta - filled])
    found = balance(W, zeta, inputs, dagger(zeta), energies, strengths)
    balanced_W = found.inverse @ W @ found.basis
    turning = np.average(balanced_W.diagonal().imag, weights=found.weights)
    return BalancedLead(
        contact,
        found.basis,
        to_all_sites,
        dagger(W) @ to_all_sites,
        balanced_W,
        inputs=-1j * found.inverse @ inputs,
        outputs=-1j * dagger(zeta) @ found.basis,
        importance=found.weights,
        half_width=found.half_width,
        memory=found.memory,
        following=found.memory + _FOLLOWING * found.half_width + 1j * turning,
    )


def label_count(lead: BalancedLead, count: int) -> int:
    """`count` for a contact on one site. One on several needs products of their labels too."""
    return count * min(len(lead.contact.sites), _MOST_CHANNELS) ** 2


def _by_cost(costs: list[int]) -> Iterator[tuple[int, Label]]:
    """All sets of generators with these ascending `costs`, from the cheapest on."""
    yield 0, ()
    waiting: list[tuple[int, Label]] = [(costs[0], (0,))]
    while waiting:
        cost, label = heappop(waiting)
        yield cost, label
        last = label[-1]
        if last + 1 < len(costs):
            heappush(waiting, (cost + costs[last + 1], (*label, last + 1)))
            heappush(waiting, (cost + costs[last + 1] - costs[last], (*label[:-1], last + 1)))


class LeadLabels:
    """All single modes, and about `count` further labels: those within a common budget.

    The identity comes first and the single modes next, so a larger count only appends labels.

    Attributes:
        labels: The labels.
        room: For each label, the number of modes that it can take one more of.
        is_complete: Whether no label is left out.
    """

    def __init__(self, lead: BalancedLead, count: int) -> None:
        self.lead = lead
        costs = np.repeat(lead.costs, 2)
        self.labels: list[Label] = [(), *((g,) for g in range(len(costs)))]
        budget, wanted = 0, len(self.labels) + label_count(lead, count)
        for cost, label in _by_cost(costs.tolist()):
            if len(self.labels) >= wanted and cost > budget:
                break
            budget = cost
            if len(label) > 1:
                self.labels.append(label)
        self.is_complete = len(self.labels) == 2 ** len(costs)
        spent = np.array([costs[list(label)].sum() for label in self.labels])
        self.room = np.searchsorted(lead.costs, budget - spent, "right")
        self.room[slice(None) if self.is_complete else 0] = len(lead.W)
        self._index = {label: k for k, label in enumerate(self.labels)}

    def __len__(self) -> int:
        return len(self.labels)

    def sizes(self, weight: float) -> Array:
        """The weight of each label, in which each mode acts on the sites with the same strength."""
        of_generators = np.repeat(weight * np.sqrt(self.lead.importance), 2)
        return np.array([of_generators[list(label)].prod() for label in self.labels])

    def node(self, charge: int) -> Node:
        """The node, for sites whose c† has this `charge`."""
        charges, mirror = [], []
        for label in self.labels:
            total = 0
            for generator in label:
                total = added(total, charge if generator % 2 else opposite(charge))
            charges.append(total)
            mirror.append(self._index[tuple(sorted(generator ^ 1 for generator in label))])
        signs = np.array([(-1) ** len(label) for label in self.labels])
        return Node(States(np.array(charges), np.array(mirror)), signs, self._letters())

    def _joining(self, label: Label, kind: int, room: int) -> tuple[Array, Array, Array]:
        """The modes of a `kind` (0: a, 1: a†) that can join `label`, the results, and the signs.

        A label's a stand in ascending order, and then its a† in descending order. So its Hermitian
        conjugate is its mirror, with no sign.
        """
        modes, larger, signs = [], [], []
        for mode in range(room):
            generator = 2 * mode + kind
            if generator in label:
                continue
            if kind:
                passed = sum(other % 2 == 0 or other > generator for other in label)
            else:
                passed = sum(other % 2 == 0 and other < generator for other in label)
            modes.append(mode)
            larger.append(self._index[tuple(sorted((*label, generator)))])
            signs.append((-1) ** passed)
        return np.array(modes, int), np.array(larger, int), np.array(signs)

    def _letters(self) -> dict[tuple[str, str], Sparse]:
        """The modes' own motion; and for each port, adding a mode, removing one, or both."""
        sites = len(self.lead.outputs)
        tables = {room: self.lead.reduced(room) for room in set(self.room.tolist())}
        entries: dict[str, list[tuple[Array, ...]]] = {}

        def add(action: str, rows: Array | int, columns: Array | int, values: Array) -> None:
            parts = np.broadcast_arrays(values, rows, columns)
            entries.setdefault(action, []).append(tuple(part.ravel() for part in parts))

        for (k, label), kind in product(enumerate(self.labels), (0, 1)):
            table = tables[self.room[k]].conj() if kind else tables[self.room[k]]
            modes, larger, signs = self._joining(label, kind, self.room[k])
            rows, columns = sites + modes, 2 * sites + modes
            motion = np.outer(signs, signs) * table[np.ix_(rows, columns)]
            add("motion", larger[:, None], larger, motion)
            for port in range(2 * sites):
                add(f"remove {kind} {port}", larger, k, signs * table[rows, port])
            for site in range(sites):
                add(f"add {kind} {site}", k, larger, signs * table[site, columns])
                for port in range(2 * sites):
                    add(f"direct {kind} {site} {port}", k, k, table[site, port])
        numbers = [sum(2 * (generator % 2) - 1 for generator in label) for label in self.labels]
        add("shift", np.arange(len(self)), np.arange(len(self)), 1j * np.array(numbers))

        letters = {}
        for action, pieces in entries.items():
            values, *where = map(np.concatenate, zip(*pieces, strict=True))
            letters[_LEAD, action] = sparse.csr_array((values, where), (len(self), len(self)))
        return letters


class LeadWords(NamedTuple):
    """A contact's terms of L†, and its coupling.

    Attributes:
        motion: The modes' own motion.
        coupling: The terms that hold the coupling once.
        direct: Those that hold it twice, from the eliminated modes.
        shift: What a shift of the lead's energies by 1 adds.
        tunnelling: The word that makes −i Σ c†ζ†a of the identity.
    """

    motion: dict[Word, complex]
    coupling: dict[Word, complex]
    direct: dict[Word, complex]
    shift: dict[Word, complex]
    tunnelling: dict[Word, complex]


def lead_words(node: int, site_nodes: list[int]) -> LeadWords:
    """The words of the lead on `node`, which touches the sites on `site_nodes`.

    With φ_i = Σ ζ_ki* a_k, the commutator with c_i†φ_i adds φ_i to a label, and that with φ_i†c_i
    removes one of its modes by Wick's theorem. The a† do the same with the sides exchanged.
    """

    def letter(action: str, is_odd: bool) -> Letter:
        return Letter(node, _LEAD, action, is_odd)

    coupling: list[tuple[Word, complex]] = []
    direct: list[tuple[Word, complex]] = []
    for kind, sides, taken, given in (
        (0, (LEFT, RIGHT), REMOVE, CREATE),
        (1, (RIGHT, LEFT), CREATE, REMOVE),
    ):
        ports = [site_letter(site, side, taken) for side in sides for site in site_nodes]
        for p, port in enumerate(ports):
            coupling.append(((port, letter(f"remove {kind} {p}", True)), 1))
        for (q, site), (side, sign) in product(enumerate(site_nodes), ((LEFT, 1), (RIGHT, -1))):
            back = site_letter(site, side, given)
            coupling.append(((letter(f"add {kind} {q}", True), back), sign))
            for p, port in enumerate(ports):
                direct.append(((letter(f"direct {kind} {q} {p}", False), port, back), sign))
    tunnelling = [
        ((site_letter(site, LEFT, CREATE), letter(f"add 0 {q}", True)), 1.0 + 0j)
        for q, site in enumerate(site_nodes)
    ]
    motion = ordered([((letter("motion", False),), 1)])
    shift = ordered([((letter("shift", False),), 1)])
    return LeadWords(motion, ordered(coupling), ordered(direct), shift, ordered(tunnelling))
