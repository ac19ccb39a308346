"""From a sum of words to a matrix product operator with few channels.

At each bond, the terms that cross it are Σ_w (an operator on the left)_w ⊗ (one on the right)_w,
and w is a *channel*. Seen from either side, channel 0 does nothing on that side, and channel 1
holds the terms that lie there entirely.
"""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph

from ..._base.values import Array, Sparse
from .charges import added, opposite
from .kernels import IDENTITY, OWN, Entries
from .nodes import Node, Weights
from .words import Word, Words

_RANK = 1e-12
"""The relative size below which a channel counts as a combination of the others."""

_ROUNDING = 1e-15

Rest = tuple[tuple[int, Word], ...]
"""What is left of a word: its letters on each further node."""


class NodeOperator(NamedTuple):
    """The entries W[near, far, row, column] of one node, in no order.

    `near` is a channel of the block on the left, and `far` one of that block with the node.
    `charges` holds, for each far channel, the charge of the rows minus that of the columns.
    """

    near: Array
    far: Array
    rows: Array
    columns: Array
    values: Array
    charges: Array


def seen_from_other_side(channels: Array) -> Array:
    return np.where(channels > OWN, channels, OWN - channels)


def sorted_entries(
    size: int, near: Array, far: Array, rows: Array, columns: Array, values: Array
) -> Entries:
    """The entries in the order of the kernels, with those that coincide summed."""
    shape = size, far.max(initial=0) + 1, near.max(initial=0) + 1, size
    keys, where = np.unique(
        np.ravel_multi_index((rows, far, near, columns), shape), return_inverse=True
    )
    sums = np.bincount(where, values.real, len(keys)) + 1j * np.bincount(
        where, values.imag, len(keys)
    )
    kept = abs(sums) > _ROUNDING * np.bincount(where, abs(values), len(keys))
    rows, far, near, columns = map(np.ascontiguousarray, np.unravel_index(keys[kept], shape))
    return Entries(np.searchsorted(rows, np.arange(size + 1)), near, far, columns, sums[kept])


def pair_entries(first: NodeOperator, second: NodeOperator, sizes: tuple[int, int]) -> Entries:
    """The operator of two neighbouring nodes. Its far channels are those of the right block."""
    order = np.argsort(second.near, kind="stable")
    begin = np.searchsorted(second.near[order], first.far)
    counts = np.searchsorted(second.near[order], first.far, "right") - begin
    i = np.repeat(np.arange(len(counts)), counts)
    j = order[np.arange(len(i)) + np.repeat(begin - np.cumsum(counts) + counts, counts)]
    return sorted_entries(
        sizes[0] * sizes[1],
        first.near[i],
        seen_from_other_side(second.far[j]),
        first.rows[i] * sizes[1] + second.rows[j],
        first.columns[i] * sizes[1] + second.columns[j],
        first.values[i] * second.values[j],
    )


class Mpo:
    """A sum of words on a chain of nodes, in the nodes' own bases.

    Channels whose terms are all below `negligible` are left out.
    """

    def __init__(self, words: Words, nodes: Sequence[Node], negligible: float = 0.0) -> None:
        self._negligible = negligible
        self._charges = [np.zeros(2, np.int64)]
        self._links: list[dict[tuple[int, int], Sparse | Array]] = []
        beginning: list[dict[tuple[int, Rest], complex]] = [{} for _ in nodes]
        for word, coefficient in words.items():
            by_node = groupby(word, lambda letter: letter.node)
            rest = tuple((k, tuple(letters)) for k, letters in by_node)
            beginning[rest[0][0]][IDENTITY, rest] = coefficient
        crossing: dict[tuple[int, Rest], complex] = {}
        for k, node in enumerate(nodes):
            crossing = self._add_node(k, node, crossing | beginning[k])

    def _add_node(
        self, k: int, node: Node, arriving: dict[tuple[int, Rest], complex]
    ) -> dict[tuple[int, Rest], complex]:
        """Take node k off the terms that arrive, by channel. It returns those that go on."""
        links = {(IDENTITY, IDENTITY): node.matrix(()), (OWN, OWN): node.matrix(())}

        def link(near: int, far: int, matrix: Sparse | Array) -> None:
            links[near, far] = links[near, far] + matrix if (near, far) in links else matrix

        rows: dict[tuple[int, Word], int] = {}
        columns: dict[Rest, int] = {}
        places, values = [], []
        for (channel, rest), coefficient in arriving.items():
            letters, rest = (rest[0][1], rest[1:]) if rest[0][0] == k else ((), rest)
            if rest:
                row = rows.setdefault((channel, letters), len(rows))
                places.append((row, columns.setdefault(rest, len(columns))))
                values.append(coefficient)
            else:
                link(channel, OWN, coefficient * node.matrix(letters))

        heads, rests = list(rows), list(columns)
        charges, leaving = [0, 0], {}
        for some_rows, some_columns, coefficients in _connected_blocks(places, values):
            is_odd = sum(x.is_odd for _, letters in rests[some_columns[0]] for x in letters) % 2
            # The Jordan–Wigner string of the odd letters further on passes through this node.
            string = node.signs[:, None] ** is_odd
            matrices = [node.matrix(heads[row][1]) * string for row in some_rows]
            shifts = [_charge(node, matrix) for matrix in matrices]
            alive = [i for i, shift in enumerate(shifts) if shift is not None]
            if not alive:
                continue
            charge = added(self._charges[-1][heads[some_rows[alive[0]]][0]], shifts[alive[0]])
            mixing, independent = _independent_rows(coefficients[alive], self._negligible)
            for i, j in zip(*np.nonzero(mixing), strict=True):
                channel = heads[some_rows[alive[i]]][0]
                link(channel, len(charges) + j, mixing[i, j] * matrices[alive[i]])
            for j, i in zip(*np.nonzero(independent), strict=True):
                leaving[len(charges) + j, rests[some_columns[i]]] = independent[j, i]
            charges += [charge] * len(independent)
        self._links.append(links)
        self._charges.append(np.array(charges, np.int64))
        return leaving

    def operator(self, k: int, weights: Weights, backwards: bool) -> NodeOperator:
        """The entries of node k in its stored basis, for a block on its left or on its right."""
        pieces = []
        for (near, far), matrix in self._links[k].items():
            is_identity = near == far <= OWN
            stored = matrix if is_identity else weights.matrix @ matrix @ weights.inverse
            rows, columns, values = _nonzero(stored)
            pieces.append(
                (np.full(len(rows), near), np.full(len(rows), far), rows, columns, values)
            )
        nears, fars, rows, columns, values = map(np.concatenate, zip(*pieces, strict=True))
        if not backwards:
            return NodeOperator(nears, fars, rows, columns, values, self._charges[k + 1])
        nears, fars = seen_from_other_side(fars), seen_from_other_side(nears)
        return NodeOperator(nears, fars, rows, columns, values, opposite(self._charges[k]))


def _nonzero(matrix: Sparse | Array) -> tuple[Array, Array, Array]:
    """The rows, columns and values of the entries."""
    if isinstance(matrix, np.ndarray):
        rows, columns = np.nonzero(abs(matrix) > _ROUNDING * abs(matrix).max())
        return rows, columns, matrix[rows, columns].astype(complex)
    rows, columns, values = sparse.find(matrix)
    return rows.astype(np.int64), columns.astype(np.int64), values.astype(complex)


def _charge(node: Node, matrix: Sparse | Array) -> int | None:
    """The charge of the rows of `matrix` minus that of its columns; None if it is zero."""
    rows, columns, _ = _nonzero(matrix)
    if not len(rows):
        return None
    return int(added(node.states.charges[rows[0]], opposite(node.states.charges[columns[0]])))


def _connected_blocks(
    places: list[tuple[int, int]], values: list[complex]
) -> list[tuple[Array, Array, Array]]:
    """The rows, the columns and the dense matrix of each independent block of a sparse matrix."""
    if not places:
        return []
    rows, columns = np.array(places).T
    height, size = rows.max() + 1, rows.max() + columns.max() + 2
    matrix = np.zeros((height, size - height), complex)
    matrix[rows, columns] = values
    graph = sparse.coo_array((np.ones(len(rows)), (rows, height + columns)), (size, size))
    count, part = csgraph.connected_components(graph, directed=False)
    members = [
        (np.flatnonzero(part[:height] == k), np.flatnonzero(part[height:] == k))
        for k in range(count)
    ]
    return [(rows, columns, matrix[np.ix_(rows, columns)]) for rows, columns in members]


def _independent_rows(matrix: Array, negligible: float) -> tuple[Array, Array]:
    """matrix = mixing @ independent, where `independent` holds as few of its rows as will do."""
    if len(matrix) == 1:
        return np.ones((1, 1)), matrix
    lengths = np.linalg.norm(matrix, axis=1)
    if negligible:
        # All rows are held to the same absolute threshold.
        lengths = np.full(len(matrix), negligible / _RANK)
    triangle, order = linalg.qr((matrix / lengths[:, None]).T, mode="r", pivoting=True)
    rank = max(int(np.count_nonzero(abs(triangle.diagonal()) > _RANK)), 1)
    mixing = np.empty((len(matrix), rank), complex)
    mixing[order] = linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank]).T
    mixing[abs(mixing) < _RANK] = 0
    return lengths[:, None] * mixing / lengths[order[:rank]], matrix[order[:rank]]
