"""A problem as a chain of nodes, and its Lindblad equation as words on them."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import combinations, pairwise

import numpy as np

from ..._base.values import Array
from ...operators import forms, terms
from ...operators.formulas import terms_of
from ...operators.terms import CREATE, NUMBER, REMOVE, Monomial, Polynomial
from ..problem import Problem
from . import words
from .charges import site_charges
from .leads import BalancedLead, Contact, balanced_lead, contacts, lead_words
from .ordering import node_positions, site_order
from .words import Words


def _sites(term: Monomial) -> list[int]:
    return [site for site, _ in term.fermions]


def _degree(term: Monomial) -> int:
    """The number of its c and c†."""
    return len(term.fermions) + len(term.sites(NUMBER))


def _mean_square(term: Monomial, coefficient: complex) -> float:
    """That of a term with n − ½ for n, at infinite temperature."""
    return abs(coefficient) ** 2 / 2 ** _degree(term)


def _crossing_channels(supports: list[list[int]]) -> int:
    """Each node with a term that crosses a bond has about six channels there: c, c† and n, from
    either side. Two more hold the terms that do not cross."""
    reach: dict[int, int] = {}
    for nodes in supports:
        for node in nodes:
            reach[node] = max(reach.get(node, 0), *nodes)
    return 2 + 6 * max(
        (sum(k <= bond < far for k, far in reach.items()) for bond in reach), default=1
    )


class ChainEquation:
    """What does not depend on the level of truncation. Energies are in the `unit`.

    Args:
        problem: The problem.
        start: The differences of occupations between which the start has coherence.
        times: Times that sample the drive, if there is one.

    Attributes:
        site_nodes: The position of each site along the chain; `lead_nodes` has those of `leads`.
        charges: The charge of each site's c†.
        system: The words of the static Hamiltonian and of the dissipators.
        drives: Those of each operator of the drive.
        channels: About the most channels that a bond will have.
        rate: How fast a typical site exchanges particles or energy with its neighbours.
        correlation: The size of the interactions, as a share of `rate`.
    """

    def __init__(
        self, problem: Problem, start: Sequence[list[int]] = (), times: Array | None = None
    ) -> None:
        self.problem, self.unit = problem, problem.scale
        n, space = problem.sites, problem.space
        hamiltonian = forms.one_body(space.formula_space, problem.h[:n, :n])
        hamiltonian += forms.density_density(space.formula_space, problem.U)
        if problem.interaction is not None:
            hamiltonian += space.formula(problem.interaction)
        self.hamiltonian = terms.scaled(terms_of(hamiltonian), 1 / self.unit)
        self.jumps = [
            terms.scaled(terms_of(space.formula(jump)), self.unit**-0.5)
            for jump in problem.dissipators
        ]
        driven = [
            terms.scaled(terms_of(space.formula(operator)), 1 / self.unit)
            for operator in problem.drive.operators
        ]
        touching = contacts(problem)
        self.charges = site_charges(n, self._changes(driven, touching, start))

        # The drive counts with its largest amplitude wherever only sizes matter.
        largest = np.zeros(len(driven))
        if driven and times is not None:
            largest = abs(problem.drive.amplitudes(times)).max(axis=0)
        at_largest = (terms.scaled(one, size) for one, size in zip(driven, largest, strict=True))
        self._centred = words.centred(self.hamiltonian)
        acting = [*self._centred.items()]
        acting += [item for one in at_largest for item in words.centred(one).items()]
        for jump in self.jumps:
            acting += words.centred(terms.multiply(terms.adjoint(jump), jump)).items()

        self._variances = np.zeros((2, n))
        for term, coefficient in acting:
            if len(term.fermions) > 1:
                is_interaction = int(_degree(term) > 2)
                self._variances[is_interaction, _sites(term)] += _mean_square(term, coefficient)
        self.leads = [self._balanced(contact) for contact in touching]
        self.rate, self.correlation = self._scales()

        links = [(_sites(term), abs(coefficient)) for term, coefficient in acting]
        links += [(contact.sites.tolist(), self.rate) for contact in touching]
        order = site_order(n, links)
        self.site_nodes, self.lead_nodes = node_positions(order, [one.sites for one in touching])
        self.channels = _crossing_channels(
            [[self.site_nodes[i] for i in sites] for sites, _ in links]
        )
        self.system = terms.add(
            words.commutator(self.hamiltonian, self.site_nodes),
            *(words.dissipator(jump, self.site_nodes) for jump in self.jumps),
        )
        self.drives = [words.commutator(one, self.site_nodes) for one in driven]
        self.lead_words = [
            lead_words(node, [self.site_nodes[site] for site in contact.sites])
            for node, contact in zip(self.lead_nodes, touching, strict=True)
        ]

    def _changes(
        self, driven: Sequence[Polynomial], touching: list[Contact], start: Sequence[list[int]]
    ) -> Iterator[list[int]]:
        """What each term does to the c† minus the c of a moment, by site."""

        def change(term: Monomial) -> Array:
            counts = np.zeros(self.problem.sites, np.int64)
            counts[term.sites(CREATE)] = 1
            counts[term.sites(REMOVE)] = -1
            return counts

        for polynomial in (self.hamiltonian, *driven):
            yield from (change(term).tolist() for term in polynomial)
        yield from start
        for jump in self.jumps:
            yield from ((change(a) - change(b)).tolist() for a, b in pairwise(jump))
        for contact in touching:
            for i, j in combinations(contact.sites.tolist(), 2):
                yield change(Monomial(((i, CREATE), (j, REMOVE)))).tolist()

    @cached_property
    def hartree(self) -> Array:
        """The sites' one-body Hamiltonian, with the mean field of half filling."""
        h = np.zeros((self.problem.sites,) * 2, complex)
        for term, coefficient in self._centred.items():
            sign, created, removed = terms.normal_order(term)
            if len(created) == len(removed) == 1:
                h[created[0], removed[0]] += sign * coefficient
        return h

    def _balanced(self, contact: Contact) -> BalancedLead:
        """Balance it for the Hartree levels at half filling, each split by the interaction."""
        levels, orbitals = np.linalg.eigh(self.hartree)
        strengths = (abs(orbitals[contact.sites]) ** 2).sum(axis=0)
        # A term u(n − ½)(n' − ½) has the mean square u²/16, and moves a level by ±u/2.
        splitting = 2 * np.sqrt(self._variances[1, contact.sites].mean())
        energies = np.concatenate([levels - splitting, levels + splitting])
        return balanced_lead(self.problem, contact, self.unit, energies, np.tile(strengths, 2))

    def _scales(self) -> tuple[float, float]:
        """The `rate` and the `correlation`."""
        squares = self._variances.sum(axis=0)
        for lead in self.leads:
            squares[lead.contact.sites] += lead.half_width**2
        for jump in self.jumps:
            for term, coefficient in jump.items():
                squares[_sites(term)] += abs(coefficient) ** 4 / 4
        rate = float(np.sqrt(np.median(squares))) or float(np.sqrt(squares.max())) or 1.0
        return rate, float(np.sqrt(self._variances[1].max())) / rate

    def parts(self) -> list[Words]:
        """The static part of L†, and then those that the `amplitudes` multiply."""

        def of_lead(name: str, kind: str) -> Words:
            pairs = zip(self.leads, self.lead_words, strict=True)
            return terms.add(
                {}, *(getattr(x, kind) for lead, x in pairs if lead.contact.lead == name)
            )

        leads = (part for x in self.lead_words for part in (x.motion, x.coupling, x.direct))
        return [
            terms.add(self.system, *leads),
            *self.drives,
            *(of_lead(name, "coupling") for name in self.problem.coupling),
            *(of_lead(name, "shift") for name in self.problem.shift),
            *(of_lead(name, "direct") for name in self.problem.coupling),
        ]

    def amplitudes(self, t: float) -> list[float]:
        """The factor of each of the `parts` at the time t: 1, f(t), u − 1, V and u² − 1."""
        if not self.problem.schedule:
            return [1.0]
        weights = self.problem.schedule.weights(t)
        first_shift = len(self.drives) + len(self.problem.coupling)
        shifts = [shift / self.unit for shift in weights[first_shift:]]
        squares = [(1 + excess) ** 2 - 1 for excess in weights[len(self.drives) : first_shift]]
        return [1.0, *weights[:first_shift], *shifts, *squares]
