"""A matrix product state of moments, and the means that are read from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, product
from math import prod

import numpy as np

from ..._base.values import Array
from ...operators.terms import collect
from .charges import added, opposite
from .nodes import EMPTY, FILLED, Node, Weights
from .tensors import BondBasis, Fused, Matrices
from .words import Words

Factors = tuple[tuple[int, int], ...]
"""A product of operators: pairs of a node and one of its states, by ascending node."""

Observable = Mapping[Factors, complex]


def observable(words: Words, nodes: Sequence[Node]) -> Observable:
    """The operator that `words` make of the identity."""
    items = []
    for word, coefficient in words.items():
        choices = []
        for k, letters in groupby(word, lambda letter: letter.node):
            row = nodes[k].on_identity(list(letters))
            choices.append([(k, state, row[state]) for state in np.flatnonzero(row).tolist()])
        for chosen in product(*choices):
            factors = tuple((k, state) for k, state, _ in chosen if state != EMPTY)
            items.append((factors, coefficient * prod(value for *_, value in chosen)))
    return collect(items)


@dataclass(frozen=True, eq=False)
class ChainState:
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
    left: Sequence[BondBasis]
    right: Sequence[BondBasis]
    products: tuple[Fused, Fused]
    centre: Matrices

    @cached_property
    def _bases(self) -> list[BondBasis]:
        """One for each place. The first node of the open pair holds the whole `centre`."""
        ones = {opposite(q): np.eye(block.shape[1]) for q, block in self.centre.items()}
        pair = BondBasis(self.products[0], self.centre), BondBasis(self.products[1], ones)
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

    def _stepped_plain(self, place: int, rows: Matrices, state: int) -> Matrices:
        """The same for one of the node's own operators, without its weight and its n̄."""
        weights = self.weights[self.order[place]]
        found = {
            q: x / weights.factors[state] for q, x in self._stepped(place, rows, state).items()
        }
        if weights.filling is not None and state == FILLED:
            for charge, block in self._stepped(place, rows).items():
                found[charge] = found.get(charge, 0) + weights.filling * block
        return found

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

    def _place(self, node: int) -> int:
        return node if self.order[0] == 0 else len(self.order) - 1 - node

    def _moment(self, factors: Factors) -> complex:
        states = {self._place(node): state for node, state in factors}
        first, last = min(states, default=0), max(states, default=0)
        before, after = self._traces
        rows = {0: before[first]}
        for place in range(first, last + 1):
            rows = self._stepped_plain(place, rows, states.get(place, EMPTY))
        return complex((rows[0] @ after[last + 1])[0, 0]) if 0 in rows else 0j

    def mean(self, observable: Observable) -> complex:
        return sum((value * self._moment(factors) for factors, value in observable.items()), 0j)

    def of_sites(self) -> Array:
        """All moments of the sites alone, with one axis for each in the order of their nodes."""
        rows: Matrices = {0: np.ones((1, 1))}
        index, count = {0: np.zeros(1, int)}, 0
        for place, node in enumerate(self.order):
            is_site = self.weights[node].filling is not None
            pieces: dict[int, list[tuple[Array, Array]]] = {}
            for state, (charge, block) in product(range(4 if is_site else 1), rows.items()):
                for moved, found in self._stepped_plain(place, {charge: block}, state).items():
                    where = 4 * index[charge] + state if is_site else index[charge]
                    pieces.setdefault(moved, []).append((found, where))
            rows = {q: np.vstack([block for block, _ in some]) for q, some in pieces.items()}
            index = {q: np.concatenate([where for _, where in some]) for q, some in pieces.items()}
            count += is_site
        moments = np.zeros(4**count, complex)
        moments[index[0]] = rows[0][:, 0]
        return (
            moments.reshape((4,) * count) if self.order[0] == 0 else moments.reshape((4,) * count).T
        )

    def pair_means(
        self, first: Sequence[tuple[int, int]], second: Sequence[tuple[int, int]]
    ) -> Array:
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
            factors = 1 / self.weights[node].factors
            for j, state in ((j, state) for j, (k, state) in enumerate(closing) if k == node):
                charge = opposite(int(self.nodes[node].states.charges[state]))
                matrix = self._matrix(place, charge, state) if charge in rows else None
                if matrix is not None:
                    means[owners[charge], j] = (
                        factors[state] * rows[charge] @ (matrix @ after[place + 1])[:, 0]
                    )
            rows = self._stepped(place, rows)
            owners = {charge: owners[charge] for charge in rows}
            for i, state in ((i, state) for i, (k, state) in enumerate(opening) if k == node):
                for charge, row in self._stepped(
                    place, {0: factors[state] * before[place]}, state
                ).items():
                    rows[charge] = np.vstack([rows[charge], row]) if charge in rows else row
                    owners.setdefault(charge, []).append(i)
        return means
