"""From the moments to the covariance, the currents and the means of formulas.

The energy current 2 Re Tr ζ†WC weighs a lead's fastest modes most, which its labels neglect. So it
is taken from the equation of motion of the tunnelling T = Σ c†ζ†a, as in `solvers.balanced`: it is
twice the real part of what the lead's own terms add to d⟨T⟩/dt. In a steady state that is minus
what all other terms add, and then energy is conserved exactly.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._base.values import Array
from ...operators import terms
from ...operators.terms import NUMBER, Monomial
from ..balanced.reading import impose_energy_current
from . import words
from .chain_operator import ChainOperator
from .moments import ChainState, Observable, observable
from .nodes import CREATED, FILLED, REMOVED
from .words import LEFT, Words


class SweepReading(NamedTuple):
    """The `columns` of a state, and d⟨n_i⟩/dt of each site in the order of the chain."""

    columns: Array
    filling_rates: Array


def _by_node(part: Words) -> dict[int, Words]:
    """The words that have a letter on each node."""
    found: dict[int, dict[words.Word, complex]] = {}
    for word, coefficient in part.items():
        for node in {letter.node for letter in word}:
            found.setdefault(node, {})[word] = coefficient
    return dict(found)


class ChainReader:
    """What is read from the states of one chain."""

    def __init__(self, operators: ChainOperator) -> None:
        self._equation, self._nodes = operators.equation, operators.nodes
        self._parts = self._equation.parts()

    def _terms_on(self, nodes: set[int]) -> list[Words]:
        """Of each part, the words that have a letter on one of these nodes."""
        return [
            {word: x for node in nodes for word, x in by_node.get(node, {}).items()}
            for by_node in self._words_by_node
        ]

    @cached_property
    def _words_by_node(self) -> list[dict[int, Words]]:
        return [_by_node(part) for part in self._parts]

    def _derivative(self, operator: Words, parts: Sequence[Words]) -> list[Observable]:
        """L†O of an operator O, from the words that touch it.

        L† makes zero of the identity. So L†O is what the commutator of L† with the multiplication
        by O makes of the identity, and words on other nodes drop out of that.
        """
        found = []
        for part in parts:
            after = terms.scaled(words.composed(operator, part), -1)
            found.append(observable(terms.add(words.composed(part, operator), after), self._nodes))
        return found

    @cached_property
    def _filling_rates(self) -> list[list[Observable]]:
        found = []
        for node in sorted(self._equation.site_nodes):
            number: Words = {(words.site_letter(node, LEFT, NUMBER),): 1.0 + 0j}
            found.append(self._derivative(number, self._terms_on({node})))
        return found

    @cached_property
    def _tunnelling_rates(self) -> list[tuple[list[Observable], list[Observable]]]:
        """For each contact, what its own terms and what all others add to dT/dt, by part."""
        equation, found = self._equation, []
        for lead, node, own in zip(
            equation.leads, equation.lead_nodes, equation.lead_words, strict=True
        ):
            tunnelling = terms.scaled(own.tunnelling, 1j)
            sites = {equation.site_nodes[site] for site in lead.contact.sites}
            near = self._terms_on({node, *sites})
            own_words = {*own.motion, *own.coupling, *own.direct}
            ours = [{w: x for w, x in part.items() if w in own_words} for part in near]
            others = [{w: x for w, x in part.items() if w not in own_words} for part in near]
            # A lead's letter only adds a mode, which is no multiplication. But the lead's own terms
            # make zero of the identity by themselves.
            moved = [observable(words.composed(part, tunnelling), self._nodes) for part in ours]
            found.append((moved, self._derivative(tunnelling, others)))
        return found

    def columns(self, moments: ChainState, amplitudes: Sequence[float], is_steady: bool) -> Array:
        """C_ki = ⟨c_i† a_k⟩ for every mode k and every site i."""
        equation = self._equation
        problem, n = equation.problem, equation.problem.sites
        removed = [(node, REMOVED) for node in equation.site_nodes]
        for lead, node in zip(equation.leads, equation.lead_nodes, strict=True):
            removed += [(node, 1 + 2 * mode) for mode in range(len(lead.W))]
        means = moments.pair_means([(node, CREATED) for node in equation.site_nodes], removed).T
        columns = np.zeros((problem.size, n), complex)
        columns[:n], done = means[:n], n
        for site, node in enumerate(equation.site_nodes):
            columns[site, site] = moments.mean({((node, FILLED),): 1}).real

        for lead, (own, others) in zip(equation.leads, self._tunnelling_rates, strict=True):
            C = lead.basis @ means[done : done + len(lead.W)]
            done += len(lead.W)
            rate = (
                -_total(moments, others, amplitudes)
                if is_steady
                else _total(moments, own, amplitudes)
            )
            impose_energy_current(C, [lead.zeta], lead.energy_weights, np.asarray(rate))
            columns[lead.contact.modes] = C
        return columns

    def steady(self, moments: ChainState, amplitudes: Sequence[float]) -> SweepReading:
        """What shows whether a state has settled."""
        rates = [_total(moments, one, amplitudes) for one in self._filling_rates]
        return SweepReading(
            self.columns(moments, amplitudes, True), self._equation.unit * np.array(rates)
        )


def _total(moments: ChainState, parts: Sequence[Observable], amplitudes: Sequence[float]) -> float:
    pairs = zip(amplitudes, parts, strict=True)
    return sum(amplitude * moments.mean(part).real for amplitude, part in pairs if amplitude)


@dataclass(frozen=True, eq=False)
class SteadyMeans:
    """The mean of any term, averaged over the `states` of the last sweeps."""

    site_nodes: Sequence[int]
    states: Sequence[ChainState]

    def _each(self, term: Monomial) -> Array:
        multiplied = words.multiplying({term: 1}, LEFT, self.site_nodes)
        operator = observable(multiplied, self.states[0].nodes)
        return np.array([state.mean(operator) for state in self.states])

    def __call__(self, term: Monomial) -> Array:
        return self._each(term).mean()


class MeansInTime(SteadyMeans):
    """The mean of any term in each of the `states`."""

    def __call__(self, term: Monomial) -> Array:
        return self._each(term)
