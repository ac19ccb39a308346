"""A matrix product state of moments, and the means that are read from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np

from ..._base.values import Array
from .charges import added, opposite
from .nodes import EMPTY, Node, Weights
from .tensors import Basis, Matrices, Product
from .words import Words


@dataclass(frozen=True, eq=False)
class Moments:
    """The moments ⟨O_s1 O_s2 …⟩ of all products with one operator from each node.

    Attributes:
        nodes: By their index; so are the `weights` with which their moments are stored.
        order: The nodes from left to right, which is ascending or descending.
        left: The bases of the nodes on the left of the open pair, from the end inwards.
        right: The same on its right.
        products: The rows and the columns of the open pair's matrix `centre`.
    """

    nodes: Sequence[Node]
    weights: Sequence[Weights]
    order: Sequence[int]
    left: Sequence[Basis]
    right: Sequence[Basis]
    products: tuple[Product, Product]
    centre: Matrices

    @cached_property
    def _bases(self) -> list[Basis]:
        """One for each place. The first node of the open pair holds the whole `centre`."""
        ones = {opposite(q): np.eye(block.shape[1]) for q, block in self.centre.items()}
        pair = Basis(self.products[0], self.centre), Basis(self.products[1], ones)
        return [*self.left, *pair, *self.right[::-1]]

    def _matrix(self, place: int, charge: int, state: int) -> Array | None:
        """The matrix of one state at this `place`, where the nodes before it have this `charge`."""
        basis = self._bases[place]
        is_left = place <= len(self.left)
        if not is_left:
            charge = opposite(added(charge, int(basis.product.states.charges[state])))
        sector = basis.product.bond.index.get(charge)
        if sector is None or basis.tensor.offsets[sector, state] < 0:
            return None
        matrix = basis.tensor.matrix(sector, state)
        return matrix if is_left else matrix.T

    def _stepped(self, place: int, rows: Matrices, state: int = EMPTY) -> Matrices:
        """`rows`, by their charge, carried over one node in one of its states."""
        own = int(self.nodes[self.order[place]].states.charges[state])
        matrices = {charge: self._matrix(place, charge, state) for charge in rows}
        return {added(q, own): rows[q] @ one for q, one in matrices.items() if one is not None}

    def _combined(self, place: int, rows: Matrices, coefficients: Array) -> Matrices:
        """The same for the operator Σ coefficients[s] O_s."""
        stored = coefficients @ self.weights[self.order[place]].inverse
        total: Matrices = {}
        for state in np.flatnonzero(stored):
            for charge, block in self._stepped(place, rows, state).items():
                total[charge] = total.get(charge, 0) + stored[state] * block
        return total

    @cached_property
    def _traces(self) -> tuple[list[Array], list[Array]]:
        """For each bond, the trace over the nodes before it as a row, and after it as a column."""
        matrices = [self._matrix(place, 0, EMPTY) for place in range(len(self.order))]
        before, after = [np.ones((1, 1))], [np.ones((1, 1))]
        for first, last in zip(matrices, matrices[::-1], strict=True):
            assert first is not None and last is not None
            before.append(before[-1] @ first)
            after.append(last @ after[-1])
        return before, after[::-1]

    @property
    def trace(self) -> float:
        return float(self._traces[0][-1][0, 0].real)

    def _place(self, node: int) -> int:
        return node if self.order[0] == 0 else len(self.order) - 1 - node

    def product_mean(self, factors: Mapping[int, Array]) -> complex:
        """The mean of a product in the order of the nodes, with Σ_s factors[node][s] O_s on each."""
        if not factors:
            return 1.0
        places = [self._place(node) for node in factors]
        before, after = self._traces
        rows = {0: before[min(places)]}
        for place in range(min(places), max(places) + 1):
            factor = factors.get(self.order[place])
            rows = self._stepped(place, rows) if factor is None else self._combined(place, rows, factor)
        return complex((rows[0] @ after[max(places) + 1])[0, 0]) / self.trace if 0 in rows else 0j

    def mean(self, words: Words) -> complex:
        """The mean of the operator that `words` make of the identity."""
        total = 0j
        for word, coefficient in words.items():
            by_node = groupby(word, lambda letter: letter.node)
            factors = {k: self.nodes[k].on_identity(list(letters)) for k, letters in by_node}
            if all(factor.any() for factor in factors.values()):
                total += coefficient * self.product_mean(factors)
        return total

    def pair_means(self, first: Sequence[tuple[int, int]], second: Sequence[tuple[int, int]]) -> Array:
        """⟨AB⟩ for each odd state A of `first` and B of `second`, given as (node, state).

        It is zero where the two are on the same node.
        """
        # The stored product is in the order of the nodes.
        is_in_order = np.subtract.outer([k for k, _ in first], [k for k, _ in second]) < 0
        means = self._open_and_close(first, second) + self._open_and_close(second, first).T
        return np.where(is_in_order, means, -means)

    def _open_and_close(
        self, opening: Sequence[tuple[int, int]], closing: Sequence[tuple[int, int]]
    ) -> Array:
        """The moments of those pairs whose `opening` state lies left of their `closing` one."""
        means = np.zeros((len(opening), len(closing)), complex)
        before, after = self._traces
        rows: Matrices = {}
        owners: dict[int, list[int]] = {}
        for place, node in enumerate(self.order):
            factors = self.weights[node].inverse.diagonal()
            for j, state in ((j, state) for j, (k, state) in enumerate(closing) if k == node):
                charge = opposite(int(self.nodes[node].states.charges[state]))
                matrix = self._matrix(place, charge, state) if charge in rows else None
                if matrix is not None:
                    means[owners[charge], j] = factors[state] * rows[charge] @ (matrix @ after[place + 1])[:, 0]
            rows = self._stepped(place, rows)
            owners = {charge: owners[charge] for charge in rows}
            for i, state in ((i, state) for i, (k, state) in enumerate(opening) if k == node):
                for charge, row in self._stepped(place, {0: factors[state] * before[place]}, state).items():
                    rows[charge] = np.vstack([rows[charge], row]) if charge in rows else row
                    owners.setdefault(charge, []).append(i)
        return means / self.trace
