"""Where each label's matrix is stored, and sparse matrices from maps of labels and of matrices."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._base.values import Array, Sparse, dagger
from ..._numerics.compiled import compiled
from ..._numerics.threads import ALONE, Team
from .folding import UNFOLDED, ExchangeFolding, Folding, HermitianFolding
from .labels import Labels, ragged
from .space import LiouvilleSpace
from .symmetry import SignedPermutation


class Product(NamedTuple):
    """Adds `values` times `operator` of the matrices of the labels `sources` to `targets`."""

    targets: Array
    sources: Array
    values: Array
    operator: Sparse


class Layout:
    """A vector that holds, label after label, those entries of its matrix that the charges allow.

    `charge` is that of the matrix of the empty label: 0 for a state. The first entries belong
    to no label: they hold the covariances between leads, of the sizes `interlead`.

    Attributes:
        kinds: For each label, the index of its matrix's charge in `space.charges`.
        sizes: How many entries each has; its first is at `starts`.
        top: Where the entries of the empty label are, which come last.
        interlead: Where each covariance between two leads is.
    """

    def __init__(
        self, space: LiouvilleSpace, labels: Labels, charge: int, interlead: Sequence[int]
    ) -> None:
        self._labels = labels
        ends = np.cumsum([0, *interlead])
        self.interlead = [np.arange(*pair) for pair in pairwise(ends)]
        self.space = space
        wanted = labels.charges + np.int64(charge)
        self.kinds = np.searchsorted(space.charges, wanted).clip(max=len(space.charges) - 1)
        is_allowed = space.charges[self.kinds] == wanted
        self.sizes = np.where(is_allowed, np.diff(space.bounds)[self.kinds], 0)
        self.starts = ends[-1] + np.append(0, np.cumsum(self.sizes))
        self.size = int(self.starts[-1])
        self.top = slice(int(self.starts[-2]), self.size)

    def singles(self, family: int) -> tuple[Array, Array]:
        """The labels of one mode of a `family`: their places, with the shape (modes, entries), and
        which entries of a matrix those are."""
        links = self._labels.links[family]
        labels = links.larger[links.smaller == len(self._labels) - 1]
        entries = self.space.of_kind(self.kinds[labels[0]])
        return self.starts[labels, None] + np.arange(len(entries)), entries

    def on_top(self, matrix: Array) -> Array:
        """The vector whose empty label holds `matrix`."""
        x = np.zeros(self.size, complex)
        x[self.top] = matrix.ravel()[self.space.of_kind(self.kinds[-1])]
        return x

    def matrix(self, top: Array) -> Array:
        """The matrix of the empty label from its entries, which run along the last axis."""
        flat = np.zeros((*top.shape[:-1], self.space.dimension**2), complex)
        flat[..., self.space.of_kind(self.kinds[-1])] = top
        return flat.reshape(*top.shape[:-1], self.space.dimension, -1)

    def holds(self, other: "Layout") -> bool:
        """Whether it has all labels of an `other` layout of the same problem."""
        return len(self._labels) >= len(other._labels)

    def places_of(self, smaller: "Layout") -> Array:
        """Where the entries of the layout of a `smaller` budget are stored in this one."""
        label, place = ragged(smaller.sizes)
        own = self._labels.find(smaller._labels.keys)
        return np.append(np.arange(self.starts[0]), self.starts[own[label]] + place)

    def taken_over(self, x: Array, smaller: "Layout") -> Array:
        """A vector of a `smaller` budget in this layout, with zeros for the new labels."""
        result = np.zeros(self.size, complex)
        result[self.places_of(smaller)] = x
        return result

    def folding(self, families: Array) -> Folding:
        """For the `space`'s exchange, which turns each family into its one of `families`."""
        space, states = self.space, self.space.exchanged_states
        assert states is not None
        labels = self._labels.exchanged(families)
        label, place = ragged(self.sizes)
        row, column = np.divmod(
            space.entries[space.bounds[self.kinds[label]] + place], space.dimension
        )
        exchanged = states.image[row] * space.dimension + states.image[column]
        image = self.starts[labels.image[label]] + space.position[exchanged]
        signs = labels.signs[label] * states.signs[row] * states.signs[column]
        # The covariances between leads are all kept.
        image = np.append(np.arange(self.starts[0]), image)
        return ExchangeFolding(SignedPermutation(image, np.append(np.ones(self.starts[0]), signs)))

    def hermitian_folding(self) -> Folding:
        """For labels whose matrices are all Hermitian."""
        space = self.space
        label, place = ragged(self.sizes)
        entries = space.entries[space.bounds[self.kinds[label]] + place]
        row, column = np.divmod(entries, space.dimension)
        return HermitianFolding(self.starts[label] + space.position[column * space.dimension + row])

    @cached_property
    def _blocks(self) -> list[tuple[Array, Array, Array]]:
        return [
            (self.starts[:-1][(self.kinds == kind) & (self.sizes > 0), None, None] + places, U, V)
            for kind in np.unique(self.kinds[self.sizes > 0])
            for places, U, V in self.space.blocks(kind)
        ]

    def turned(self, x: Array, back: bool) -> Array:
        """`x` with every matrix taken to the eigenbasis of H, or `back`."""
        result = x.copy()
        for index, U, V in self._blocks:
            left, right = (U, dagger(V)) if back else (dagger(U), V)
            result[index] = left @ (x[index].reshape(-1, len(V)) @ right).reshape(index.shape)
        return result

    def assembled(
        self,
        products: Sequence[Product],
        source: "Layout | None" = None,
        team: Team = ALONE,
        folding: Folding = UNFOLDED,
    ) -> Sparse:
        """The sum of `products`, as a matrix from vectors of `source` (by default, of its own).

        With a `folding`, it acts on the entries that are kept, and only their rows are computed.
        """
        wanted = np.ones(self.size, bool) if folding.kept is None else folding.kept
        source, space = source or self, self.space
        # Products between the same labels overlap, and are added up as they are written.
        groups: dict[tuple[int, int], list[Product]] = {}
        for product in products:
            if product.values.any():
                groups.setdefault((id(product.targets), id(product.sources)), []).append(product)
        tables = [
            (
                *(some[0].targets, some[0].sources, np.array([p.values for p in some], complex)),
                *space.stacked([p.operator for p in some]),
                *(self.starts, space.bounds[self.kinds], space.entries, source.starts, wanted),
            )
            for some in groups.values()
        ]
        ends, nothing = np.zeros(self.size + 1, np.int64), np.zeros(0, complex)
        for table in tables:
            _spread(0, self.size, *table, ends[1:], np.zeros(0, np.int32), nothing)
        pointers = np.cumsum(ends)
        columns, data = np.empty(pointers[-1], np.int32), np.empty(pointers[-1], complex)
        ends = pointers[:-1].copy()
        for table in tables:
            team.over_rows(_spread, pointers, *table, ends, columns, data)
        pointers = pointers.astype(np.int32 if pointers[-1] < 2**31 else np.int64)
        matrix = sparse.csr_array((data, columns, pointers), (self.size, source.size))
        matrix = folding.of_matrix(matrix)
        matrix.sum_duplicates()
        return matrix


@compiled
def _spread(
    first: int,
    last: int,
    targets: Array,
    sources: Array,
    values: Array,
    pointers: Array,
    terms: Array,
    places: Array,
    weights: Array,
    starts: Array,
    firsts: Array,
    entries: Array,
    source_starts: Array,
    wanted: Array,
    ends: Array,
    columns: Array,
    data: Array,
) -> None:
    """Write products' entries at the `ends` of some rows, or with no `data` just count them.

    The products are `values` between `targets` and `sources`, and the maps of `space.stacked`.
    Entries of different maps that fall on one place are added before they are written.
    """
    for k in range(len(targets)):
        label, offset = targets[k], source_starts[sources[k]]
        for row in range(max(starts[label], first), min(starts[label + 1], last)):
            if not wanted[row]:
                continue
            entry, total = entries[firsts[label] + row - starts[label]], 0j
            for q in range(pointers[entry], pointers[entry + 1]):
                if len(data):
                    total += values[terms[q], k] * weights[q]
                if q + 1 == pointers[entry + 1] or places[q + 1] != places[q]:
                    if len(data):
                        columns[ends[row]], data[ends[row]], total = offset + places[q], total, 0j
                    ends[row] += 1
