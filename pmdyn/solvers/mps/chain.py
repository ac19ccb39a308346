"""The matrix product state, and the sweep that moves its open pair of nodes along the chain."""

from collections.abc import Callable, Sequence

import numpy as np

from ..._base.values import Array, dagger
from ..._numerics.threads import Team
from .blocks import Block, empty_block, faded
from .chain_operator import ChainOperator
from .charges import opposite
from .moments import ChainState
from .mpo import NodeOperator
from .nodes import EMPTY, FILLED
from .pair import PairEquation
from .tensors import BondBasis, Fused, Matrices, PairLayout, regrouped, with_mirrors
from .truncation import spanning, truncated

_FILLING_LAG = 0.02
"""A site's n̄ is renewed once it lies this far from the occupation."""


class MomentChain:
    """The moments x = Σ X[a, s, t, b] |a⟩|s⟩|t⟩|b⟩, with orthonormal bases a and b of two blocks.

    A sweep always runs from left to right, and `turn` then reverses the chain.

    Attributes:
        order: The nodes from left to right.
        left: The blocks of the first 0, 1, 2, … nodes, up to the open pair.
        right: Those of the last 0, 1, 2, … nodes.
        layout: How a vector holds X.
        state: That vector.
    """

    def __init__(self, operators: ChainOperator, team: Team) -> None:
        self.operators, self.team = operators, team
        self.order = list(range(len(operators.nodes)))
        self.left = [empty_block(len(operators.mpos))]
        self.right = [empty_block(len(operators.mpos))]
        self.layout: PairLayout
        self.state: Array
        self._opened: BondBasis | None = None

    @property
    def pair(self) -> tuple[int, int]:
        """The nodes of the open pair."""
        return self.order[len(self.left) - 1], self.order[len(self.left)]

    @property
    def is_at_end(self) -> bool:
        return len(self.right) == 1

    def _next(self, blocks: list[Block]) -> tuple[Fused, list[NodeOperator]]:
        """The product of the last of these blocks with its next node, and that node's entries."""
        nodes = self.order if blocks is self.left else self.order[::-1]
        k = nodes[len(blocks) - 1]
        product = Fused(blocks[-1].bond, self.operators.nodes[k].states)
        return product, self.operators.of_node(k, backwards=nodes[0] > 0)

    def grow(
        self, blocks: list[Block], basis: Callable[[Fused, Array], Matrices] = spanning
    ) -> None:
        """Add one more node to the `left` or the `right` blocks.

        `basis` chooses its states, from the product and the probes that must stay in it.
        """
        product, node = self._next(blocks)
        matrices = basis(product, np.vstack(blocks[-1].extended_probes(product, node)))
        blocks.append(blocks[-1].grown(product, node, matrices, self.operators.fading))

    def open_pair(self) -> None:
        """Set the `layout`, once the blocks hold all nodes but two."""
        self.layout = PairLayout(self._next(self.left)[0], self._next(self.right)[0])

    def equation(self) -> PairEquation:
        """The equation of the open pair."""
        nodes = self.operators.of_pair(*self.pair)
        return PairEquation(self.layout, self.left[-1], nodes, self.right[-1], self.team)

    def turn(self) -> None:
        """Exchange left and right."""
        matrices = self.layout.matrices(self.state)
        self.order.reverse()
        self._opened = None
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
        self._opened = opened.basis
        self.layout = PairLayout(self._next(self.left)[0], opened.basis.product)

        # What remains is C[k, (t, b)]. The right block's basis expands b over the next node.
        dual = faded(basis, self.operators.fading)
        rest = {q: dagger(dual[q]) @ block for q, block in states[0].items() if q in basis}
        moved = regrouped(rest, layout.right, self.layout.left)
        halves = {q: block @ opened.basis.matrices[opposite(q)].T for q, block in moved.items()}
        self.state = self.layout.vector(with_mirrors(halves))
        return dropped

    def shared_part(self, vector: Array) -> Array:
        """The part of `vector` in the space that the open pair shares with the one before it."""
        if self._opened is None:
            return np.zeros_like(vector)
        basis = faded(self._opened.matrices, self.operators.fading)
        shared = {}
        for charge, block in self.layout.matrices(vector).items():
            if (columns := basis.get(opposite(charge))) is not None:
                shared[charge] = block @ columns.conj() @ columns.T
        return self.layout.vector(shared)

    def follow_fillings(self) -> None:
        """Set the n̄ of the sites of the open pair to their occupations."""
        for side, k in enumerate(self.pair):
            filling = self.operators.weights[k].filling
            if filling is None:
                continue
            weight = self.operators.weight
            change = np.clip(filling + self._excess(side) / weight**2, 0, 1) - filling
            if abs(change) > _FILLING_LAG:
                self._add_identity(side, -(weight**2) * change)
                self.operators.set_filling(k, filling + change)

    def _excess(self, side: int) -> float:
        """The stored moment λ²⟨n − n̄⟩ of the first or the second node of the pair, a site."""
        state = FILLED * (1 if side else len(self.layout.right.states))
        # The trace is the first state of every bond.
        return float(self.state[self.layout.offsets[0, state]].real)

    def _add_identity(self, side: int, factor: float) -> None:
        """Add `factor` times the moments with 1 on a site of the pair to those with n − n̄."""
        matrices = self.layout.matrices(self.state)
        for charge, block in matrices.items():
            rows = (
                self.layout.right.rows[opposite(charge)] if side else self.layout.left.rows[charge]
            )
            view = block.T if side else block
            view[rows.state == FILLED] += factor * view[rows.state == EMPTY]
        self.state = self.layout.vector(matrices)

    def moments(self, vector: Array | None = None) -> ChainState:
        """The state, or another `vector` of the open pair, for reading and for a later start."""
        operators = self.operators

        def bases(blocks: list[Block]) -> list[BondBasis]:
            return [block.basis for block in blocks[1:]]

        return ChainState(
            operators.nodes,
            list(operators.weights),
            list(self.order),
            bases(self.left),
            bases(self.right),
            (self.layout.left, self.layout.right),
            self.layout.matrices(self.state if vector is None else vector),
        )
