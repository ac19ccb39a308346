"""How block-sparse tensors are stored, with only one of each two blocks that ρ = ρ† relates.

Every basis here is closed under Hermitian conjugation, with phases such that the conjugate of a
moment is the moment of the *mirror* states. On a bond, state k of the charge −q is the mirror of
state k of the charge q, and a state whose charge is its own opposite is its own mirror.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._base.values import Array
from .charges import added, opposite

Matrices = dict[int, Array]
"""A block-diagonal matrix, by the charge of its rows."""


class States(NamedTuple):
    """The basis of one node, or of two: each state's charge, and the index of its mirror.

    State 0 is the identity operator, whose moment is the trace.
    """

    charges: Array
    mirror: Array

    def __len__(self) -> int:
        return len(self.charges)


def joined(first: States, second: States) -> States:
    """The product basis, in which the state of `second` runs fastest."""
    charges = added(first.charges[:, None], second.charges)
    mirror = first.mirror[:, None] * len(second) + second.mirror
    return States(charges.ravel(), mirror.ravel())


class Bond:
    """A basis whose states are sorted into sectors of ascending `charges`, with their `sizes`."""

    def __init__(self, sizes: Mapping[int, int]) -> None:
        self.charges = np.array(sorted(q for q, size in sizes.items() if size), np.int64)
        self.sizes = np.array([sizes[q] for q in self.charges.tolist()], np.int64)
        self.starts = np.cumsum(self.sizes) - self.sizes
        self.dimension = int(self.sizes.sum())
        self.index = {charge: k for k, charge in enumerate(self.charges.tolist())}

    def sector(self, charges: Array | int) -> Array:
        """The index of the sector of each charge, or −1 where there is none."""
        index = np.searchsorted(self.charges, charges).clip(max=len(self.charges) - 1)
        return np.where(self.charges[index] == charges, index, -1)


class Tensor(NamedTuple):
    """A tensor T[a, s, b] between two bonds, as one matrix for each sector of a and each state s.

    Attributes:
        data: The matrices, each by rows, one after the other.
        offsets: Where the matrix of each sector and state begins; −1 where there is none.
        partners: The sector of b that it belongs to.
        heights: The sizes of the sectors of a.
        widths: The sizes of the sectors of b.
    """

    data: Array
    offsets: Array
    partners: Array
    heights: Array
    widths: Array

    def matrix(self, sector: int, state: int) -> Array:
        start = self.offsets[sector, state]
        height, width = self.heights[sector], self.widths[self.partners[sector, state]]
        return self.data[start : start + height * width].reshape(height, width)


class Rows(NamedTuple):
    """One sector of a `Fused`. Each row is a state of the node times one of the bond.

    Attributes:
        state: The node's state.
        sector: The bond's sector.
        place: The place within that sector.
    """

    state: Array
    sector: Array
    place: Array


class Fused:
    """The product of a `bond` and the `states` of the next node, sorted into sectors.

    Attributes:
        rows: The rows of each charge. Those of −q are the mirrors of those of q, in the same order.
        halves: One of each two opposite charges, and those that are their own opposite.
    """

    def __init__(self, bond: Bond, states: States) -> None:
        self.bond, self.states = bond, states
        self._mirror_sector = bond.sector(opposite(bond.charges))
        sector = np.repeat(np.arange(len(bond.sizes)), bond.sizes)
        place = np.arange(bond.dimension) - bond.starts[sector]
        totals = added(states.charges[:, None], bond.charges[sector]).ravel()
        order = np.argsort(totals, kind="stable")
        charges, firsts = np.unique(totals[order], return_index=True)
        self.rows: dict[int, Rows] = {}
        self.halves: list[int] = []
        for charge, members in zip(charges.tolist(), np.split(order, firsts[1:]), strict=True):
            if charge < opposite(charge):
                continue
            state, index = np.divmod(members, bond.dimension)
            rows = Rows(state, sector[index], place[index])
            self.rows[opposite(charge)] = self._mirrored(rows)
            self.rows[charge] = rows
            self.halves.append(charge)

    def _mirrored(self, rows: Rows) -> Rows:
        return Rows(self.states.mirror[rows.state], self._mirror_sector[rows.sector], rows.place)

    def size(self, charge: int) -> int:
        return len(self.rows[charge].state) if charge in self.rows else 0

    def indices(self, rows: Rows) -> Array:
        """The number of each row in the unsorted product, where the bond's state runs fastest."""
        return rows.state * self.bond.dimension + self.bond.starts[rows.sector] + rows.place

    def _mirror_rows(self, charge: int) -> Array:
        """The mirror of each row, for a charge that is its own opposite."""
        rows = self.rows[charge]
        return np.searchsorted(self.indices(rows), self.indices(self._mirrored(rows)))

    def to_real_basis(self, charge: int, matrix: Array) -> Array:
        """Rotate the rows of a charge that is its own opposite, from mirror pairs to real states.

        The unitary map is x → ((1 − i)x + (1 + i)x̄)/2, where x̄ holds the entries of the mirrors.
        """
        return ((1 - 1j) * matrix + (1 + 1j) * matrix[self._mirror_rows(charge)]) / 2

    def from_real_basis(self, charge: int, matrix: Array) -> Array:
        """The inverse of `to_real_basis`."""
        return ((1 + 1j) * matrix + (1 - 1j) * matrix[self._mirror_rows(charge)]) / 2


class BondBasis:
    """The states of a `bond` as columns over a `product`, held as one `tensor`."""

    def __init__(self, product: Fused, matrices: Matrices) -> None:
        self.product = product
        self.bond = Bond({charge: matrix.shape[1] for charge, matrix in matrices.items()})
        charges = self.bond.charges.tolist()
        data = np.concatenate([matrices[charge].ravel() for charge in charges], dtype=complex)
        offsets = np.full((len(product.bond.sizes), len(product.states)), -1, np.int64)
        partners, done = offsets.copy(), 0
        self.matrices: Matrices = {}
        for k, charge in enumerate(charges):
            rows, (height, width) = product.rows[charge], matrices[charge].shape
            first = np.flatnonzero(rows.place == 0)
            offsets[rows.sector[first], rows.state[first]] = done + first * width
            partners[rows.sector[first], rows.state[first]] = k
            self.matrices[charge] = data[done : done + height * width].reshape(height, width)
            done += height * width
        self.tensor = Tensor(data, offsets, partners, product.bond.sizes, self.bond.sizes)


def regrouped(matrices: Matrices, columns: Fused, rows: Fused) -> Matrices:
    """C[k, (s, b)] as C[(k, s), b], for the `halves` of the charges of the new `rows`."""
    # Where the column (s, b) of each sector of b begins in the flat data, and its row length.
    starts = np.full((len(columns.states), len(columns.bond.sizes)), -1)
    strides, done = np.zeros_like(starts), 0
    for charge, matrix in matrices.items():
        own = columns.rows[opposite(charge)]
        first = np.flatnonzero(own.place == 0)
        starts[own.state[first], own.sector[first]] = done + first
        strides[own.state[first], own.sector[first]] = matrix.shape[1]
        done += matrix.size
    data = np.concatenate([matrix.ravel() for matrix in matrices.values()])
    found = {}
    for charge in rows.halves:
        if (sector := int(columns.bond.sector(opposite(charge)))) < 0:
            continue
        own = rows.rows[charge]
        start = starts[own.state, sector]
        index = start + own.place * strides[own.state, sector]
        found[charge] = data[index[:, None] + np.arange(columns.bond.sizes[sector])]
        found[charge][start < 0] = 0
    return found


def with_mirrors(halves: Matrices) -> Matrices:
    """All blocks of a matrix, from one of each two that are complex conjugates."""
    return {opposite(charge): block.conj() for charge, block in halves.items()} | halves


class PairLayout:
    """The moments X[a, s, t, b] of two nodes between two bonds, as one vector of `size` entries.

    The vector holds one of each two conjugate blocks. In `unfolded`, the others follow.
    """

    def __init__(self, left: Fused, right: Fused) -> None:
        self.left, self.right = left, right
        states, own = joined(left.states, right.states), left.bond.charges[:, None]
        other = opposite(added(own, states.charges))
        self.partners = right.bond.sector(other)
        exists = self.partners >= 0
        is_upper = (own > opposite(own)) | ((own == opposite(own)) & (other >= opposite(other)))
        self._stored = np.nonzero(exists & is_upper)
        self._widths = right.bond.sizes[self.partners[self._stored]]
        self._lengths = left.bond.sizes[self._stored[0]] * self._widths
        self.size = int(self._lengths.sum())
        self.offsets = np.full(exists.shape, -1, np.int64)
        self.offsets[self._stored] = np.cumsum(self._lengths) - self._lengths
        mirrors = self.offsets[np.ix_(left.bond.sector(opposite(own[:, 0])), states.mirror)]
        self.offsets[exists & ~is_upper] = self.size + mirrors[exists & ~is_upper]

    def tensor(self, data: Array) -> Tensor:
        sizes = self.left.bond.sizes, self.right.bond.sizes
        return Tensor(data, self.offsets, self.partners, *sizes)

    def unfolded(self, vector: Array) -> Array:
        return np.concatenate([vector, vector.conj()])

    def sums(self, on_left: Array, on_nodes: Array, on_right: Array) -> Array:
        """The vector with the entries on_left[a] + on_nodes[s, t] + on_right[b]."""
        sector, state = self._stored
        block = np.repeat(np.arange(len(sector)), self._lengths)
        within = np.arange(self.size) - self.offsets[self._stored][block]
        row, column = np.divmod(within, self._widths[block])
        row += self.left.bond.starts[sector][block]
        column += self.right.bond.starts[self.partners[self._stored]][block]
        return on_left[row] + on_nodes[state][block] + on_right[column]

    @cached_property
    def _places(self) -> Matrices:
        """Where each entry of the matrix X[(a, s), (t, b)] lies in the unfolded vector."""
        places = {}
        offsets = self.offsets.reshape(-1, len(self.right.states))
        for charge, rows in self.left.rows.items():
            if (columns := self.right.rows.get(opposite(charge))) is None:
                continue
            index = offsets[rows.sector * len(self.left.states) + rows.state][:, columns.state]
            index += np.outer(rows.place, self.right.bond.sizes[columns.sector])
            places[charge] = index + columns.place
        return places

    def matrices(self, vector: Array) -> Matrices:
        """The matrix X[(a, s), (t, b)]."""
        unfolded = self.unfolded(vector)
        halves = (charge for charge in self.left.halves if charge in self._places)
        return with_mirrors({charge: unfolded[self._places[charge]] for charge in halves})

    def vector(self, matrices: Matrices) -> Array:
        """The inverse of `matrices`. A block that is left out is zero."""
        unfolded = np.zeros(2 * self.size, complex)
        for charge, block in matrices.items():
            unfolded[self._places[charge]] = block
        return unfolded[: self.size].copy()
