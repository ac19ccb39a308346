"""The equation of one level of truncation, in the bases in which the moments are stored."""

from collections.abc import Sequence

import numpy as np

from ..._base.values import Array
from .equation import ChainEquation
from .leads import LeadLabels
from .mpo import Mpo, NodeOperator, pair_entries
from .nodes import Node, Weights, diagonal_weights, site_node, site_weights, spare_node
from .pair import NodeBasis, NodePair, PairBasis, node_basis, pair_basis
from .words import Words

_FADING = 0.9
"""Moments that reach far from a bond act back on it only weakly. If they counted in full, products
of many local correlations would fill the bonds of a long chain, and the sweeps would settle slowly.
A factor below about 0.7 makes the sweeps unstable."""


def moment_weight(correlation: float) -> float:
    """The weight λ, for interactions of this size beside the hopping.

    λ = √2 gives the usual norm of ρ. A smaller one spends the bonds on moments of low order, which
    are all that a free chain needs. The rule is empirical: on chains with U from 0.001 to 2 times
    the hopping, the sweeps settled well near these values, and poorly at half or twice of them.
    """
    return float(np.clip(1.25 * correlation**0.28, 0.35, 1.1))


class ChainOperator:
    """The equation on a chain whose leads have so many labels, in the stored bases of its nodes.

    `further` parts come before the equation's own, each with the size of a negligible term.

    Attributes:
        weight: The factor λ of each c and c† in a stored moment.
        fading: The factor by which a moment counts less with each node between it and a bond.
        nodes: In the order of the chain.
        weights: The stored basis of each. That of a site follows its occupation.
    """

    def __init__(
        self,
        equation: ChainEquation,
        labels: int,
        fillings: Array,
        further: Sequence[tuple[Words, float]] = (),
    ) -> None:
        weight = moment_weight(equation.correlation)
        self.equation, self.weight, self.fading = equation, weight, _FADING
        self.labels = [LeadLabels(lead, labels) for lead in equation.leads]
        count = max(len(equation.site_nodes) + len(equation.leads), 2)
        self.nodes: list[Node] = [spare_node()] * count
        self.weights: list[Weights] = [diagonal_weights(np.ones(1), np.ones(1))] * count
        for site, k in enumerate(equation.site_nodes):
            self.nodes[k] = site_node(equation.charges[site])
            self.weights[k] = site_weights(weight, fillings[site])
        for one, k in zip(self.labels, equation.lead_nodes, strict=True):
            self.nodes[k] = one.node(equation.charges[one.lead.contact.sites[0]])
            self.weights[k] = diagonal_weights(one.sizes(weight), self.nodes[k].signs)
        self.mpos = [Mpo(part, self.nodes, negligible) for part, negligible in further]
        self.mpos += [Mpo(part, self.nodes) for part in equation.parts()]
        self._of_nodes: dict[tuple[int, bool], list[NodeOperator]] = {}
        self._of_pairs: dict[tuple[int, int], NodePair] = {}
        self._node_bases: dict[int, NodeBasis] = {}
        self._pair_bases: dict[tuple[int, int], PairBasis] = {}

    @property
    def fillings(self) -> Array:
        """The n̄ of each site."""
        return np.array([self.weights[k].filling for k in self.equation.site_nodes])

    def of_node(self, k: int, backwards: bool) -> list[NodeOperator]:
        """Each part's entries on node k, for a block that grows in this direction."""
        if (k, backwards) not in self._of_nodes:
            found = [mpo.operator(k, self.weights[k], backwards) for mpo in self.mpos]
            self._of_nodes[k, backwards] = found
        return self._of_nodes[k, backwards]

    def of_pair(self, first: int, second: int) -> NodePair:
        """Each part's entries on two neighbouring nodes, of which `first` is on the left."""
        if (first, second) not in self._of_pairs:
            sizes = len(self.nodes[first].states), len(self.nodes[second].states)
            parts = zip(*(self.of_node(k, second < first) for k in (first, second)), strict=True)
            entries = [pair_entries(a, b, sizes) for a, b in parts]
            self._of_pairs[first, second] = NodePair(entries, self._pair_basis(first, second))
        return self._of_pairs[first, second]

    def _pair_basis(self, first: int, second: int) -> PairBasis:
        """It only serves a preconditioner, so it need not follow the n̄."""
        for k in {first, second} - self._node_bases.keys():
            self._node_bases[k] = node_basis(self.of_node(k, False)[0], len(self.nodes[k].states))
        if (first, second) not in self._pair_bases:
            bases = self._node_bases[first], self._node_bases[second]
            self._pair_bases[first, second] = pair_basis(*bases)
        return self._pair_bases[first, second]

    def set_filling(self, k: int, filling: float) -> None:
        """Change the n̄ of the site on node k."""
        self.weights[k] = site_weights(self.weight, filling)
        self._of_nodes = {key: value for key, value in self._of_nodes.items() if key[0] != k}
        self._of_pairs = {key: value for key, value in self._of_pairs.items() if k not in key}
