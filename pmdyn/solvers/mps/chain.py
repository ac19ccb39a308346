"""The matrix product state, and the sweep that moves its open pair of nodes along the chain."""

from collections.abc import Callable, Sequence

import numpy as np

from ..._base.values import Array, dagger
from ..._numerics.threads import Team
from .blocks import Block, empty_block, faded
from .charges import opposite
from .equation import Equation
from .leads import Labels
from .moments import Moments
from .mpo import Mpo, NodeOperator, pair_entries
from .nodes import EMPTY, FILLED, Node, Weights, diagonal_weights, site_node, site_weights, spare_node
from .pair import NodeBasis, NodePair, PairBasis, PairEquation, node_basis, pair_basis
from .tensors import Basis, Matrices, PairLayout, Product, regrouped, with_mirrors
from .truncation import truncated

_FILLING_LAG = 0.02
"""A site's n̄ is renewed once it lies this far from the occupation."""


class Operators:
    """The equation on a chain whose leads have so many labels, in the stored bases of its nodes.

    Attributes:
        nodes: In the order of the chain.
        weights: The stored basis of each. That of a site follows its occupation.
    """

    def __init__(self, equation: Equation, labels: int, weight: float, fillings: Array, fading: float) -> None:
        self.equation, self.weight, self.fading = equation, weight, fading
        self.labels = [Labels(lead, labels) for lead in equation.leads]
        count = max(len(equation.site_nodes) + len(equation.leads), 2)
        self.nodes: list[Node] = [spare_node()] * count
        self.weights: list[Weights] = [diagonal_weights(np.ones(1), np.ones(1))] * count
        for site, k in enumerate(equation.site_nodes):
            self.nodes[k] = site_node(equation.charges[site])
            self.weights[k] = site_weights(weight, fillings[site])
        for one, k in zip(self.labels, equation.lead_nodes, strict=True):
            self.nodes[k] = one.node(equation.charges[one.lead.contact.sites[0]])
            self.weights[k] = diagonal_weights(one.sizes(weight), self.nodes[k].signs)
        self.mpos = [Mpo(part, self.nodes) for part in equation.parts()]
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
        self.weights[k] = site_weights(self.weight, filling)
        self._of_nodes = {key: value for key, value in self._of_nodes.items() if key[0] != k}
        self._of_pairs = {key: value for key, value in self._of_pairs.items() if k not in key}


class Chain:
    """The moments x = Σ X[a, s, t, b] |a⟩|s⟩|t⟩|b⟩, with orthonormal bases a and b of two blocks.

    A sweep always runs from left to right, and `turn` then reverses the chain.

    Attributes:
        order: The nodes from left to right.
        left: The blocks of the first 0, 1, 2, … nodes, up to the open pair.
        right: Those of the last 0, 1, 2, … nodes.
        layout: How a vector holds X.
        state: That vector.
    """

    def __init__(self, operators: Operators, team: Team) -> None:
        self.operators, self.team = operators, team
        self.order = list(range(len(operators.nodes)))
        self.left = [empty_block(len(operators.mpos))]
        self.right = [empty_block(len(operators.mpos))]
        self.layout: PairLayout
        self.state: Array

    @property
    def pair(self) -> tuple[int, int]:
        """The nodes of the open pair."""
        return self.order[len(self.left) - 1], self.order[len(self.left)]

    @property
    def is_at_end(self) -> bool:
        return len(self.right) == 1

    def _next(self, blocks: list[Block]) -> tuple[Product, list[NodeOperator]]:
        """The product of the largest of these blocks with its next node, and that node's entries."""
        nodes = self.order if blocks is self.left else self.order[::-1]
        k = nodes[len(blocks) - 1]
        product = Product(blocks[-1].bond, self.operators.nodes[k].states)
        return product, self.operators.of_node(k, backwards=nodes[0] > 0)

    def grow(self, blocks: list[Block], basis: Callable[[Product], Matrices] | None = None) -> None:
        """Add one more node to the `left` or the `right` blocks.

        Without a `basis`, it keeps only the trace and the operators that the equation couples to.
        """
        product, node = self._next(blocks)
        if basis is None:
            probes = np.vstack(blocks[-1].extended_probes(product, node))
            matrices = truncated([], product, product, (probes, probes), 0).basis
        else:
            matrices = basis(product)
        blocks.append(blocks[-1].grown(product, node, matrices, self.operators.fading))

    def open_pair(self) -> None:
        """Set the `layout`, once the blocks hold all nodes but two."""
        self.layout = PairLayout(self._next(self.left)[0], self._next(self.right)[0])

    def equation(self) -> PairEquation:
        nodes = self.operators.of_pair(*self.pair)
        return PairEquation(self.layout, self.left[-1], nodes, self.right[-1], self.team)

    def turn(self) -> None:
        """Exchange left and right."""
        matrices = self.layout.matrices(self.state)
        self.order.reverse()
        self.left, self.right = self.right, self.left
        self.layout = PairLayout(self.layout.right, self.layout.left)
        self.state = self.layout.vector({opposite(q): block.T for q, block in matrices.items()})

    def advance(self, size: int, others: Sequence[Array] = ()) -> float:
        """Move the open pair one node to the right, and return the largest singular value dropped.

        The bond that closes keeps `size` states, chosen for the state and for these `others`.
        """
        layout, (first, second) = self.layout, self.pair
        states = [layout.matrices(x) for x in (self.state, *others)]
        node = self.operators.of_node(first, second < first)
        far_node = self.operators.of_node(second, first < second)
        probes = (
            np.vstack(self.left[-1].extended_probes(layout.left, node)),
            np.vstack(self.right[-1].extended_probes(layout.right, far_node)),
        )
        basis, dropped = truncated(states, layout.left, layout.right, probes, size)
        self.left.append(self.left[-1].grown(layout.left, node, basis, self.operators.fading))
        opened = self.right.pop()
        self.layout = PairLayout(self._next(self.left)[0], opened.basis.product)

        # What remains is C[k, (t, b)]. The right block's basis expands b over the next node.
        dual = faded(basis, self.operators.fading)
        rest = {q: dagger(dual[q]) @ block for q, block in states[0].items() if q in basis}
        moved = regrouped(rest, layout.right, self.layout.left)
        halves = {q: block @ opened.basis.matrices[opposite(q)].T for q, block in moved.items()}
        self.state = self.layout.vector(with_mirrors(halves))
        return dropped

    def follow_fillings(self) -> None:
        """Set the n̄ of the sites of the open pair to their occupations."""
        for side, k in enumerate(self.pair):
            filling = self.operators.weights[k].filling
            if filling is None:
                continue
            weight = self.operators.weight
            change = np.clip(filling + self.excess(side) / weight**2, 0, 1) - filling
            if abs(change) > _FILLING_LAG:
                self._add_identity(side, -(weight**2) * change)
                self.operators.set_filling(k, filling + change)

    def excess(self, side: int) -> float:
        """The stored moment λ²⟨n − n̄⟩ of the first or the second node of the pair, a site."""
        state = FILLED * (1 if side else len(self.layout.right.states))
        left, right = self.left[-1], self.right[-1]
        block = self.layout.tensor(self.state).matrix(int(left.bond.sector(0)), state)
        # The charge 0 is the lowest, so its sector comes first.
        return float((left.trace[: len(block)] @ block @ right.trace[: block.shape[1]]).real)

    def _add_identity(self, side: int, factor: float) -> None:
        """Add `factor` times the moments with 1 on a site of the pair to those with n − n̄."""
        matrices = self.layout.matrices(self.state)
        for charge, block in matrices.items():
            rows = self.layout.right.rows[opposite(charge)] if side else self.layout.left.rows[charge]
            view = block.T if side else block
            view[rows.state == FILLED] += factor * view[rows.state == EMPTY]
        self.state = self.layout.vector(matrices)

    def moments(self) -> Moments:
        """The state, for reading and for a later start."""
        operators = self.operators

        def bases(blocks: list[Block]) -> list[Basis]:
            return [block.basis for block in blocks[1:]]

        return Moments(
            operators.nodes,
            list(operators.weights),
            list(self.order),
            bases(self.left),
            bases(self.right),
            (self.layout.left, self.layout.right),
            self.layout.matrices(self.state),
        )
