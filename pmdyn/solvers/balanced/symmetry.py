"""An exchange of sites that leaves a problem unchanged: of the two spins, or of left and right.

It maps each unknown of a hierarchy to another, up to a sign. A state that is unique shares the
symmetry, so only one unknown of each pair has to be found.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._base.values import Array, Sparse
from ..._numerics.compiled import compiled
from ...model.hilbert import Hilbert
from ..problem import Problem

_ROUNDING = 1e-13
"""Entries that differ by less than this share of the largest one count as equal."""


class Exchange(NamedTuple):
    """The site that each site is exchanged with, and the same for the parts of the leads."""

    sites: Array
    parts: list[int]


class SignedPermutation(NamedTuple):
    """The map that takes basis vector k to signs[k] times basis vector image[k], and back."""

    image: Array
    signs: Array

    @property
    def matrix(self) -> Sparse:
        size = len(self.image)
        return sparse.csr_array((self.signs, self.image, np.arange(size + 1)), (size, size))


def reordering_signs(places: Array, is_fermion: Array) -> Array:
    """The sign that sorting each row of `places` gives to a product of operators in that order."""
    crossings = np.zeros(len(places), int)
    for k in range(1, places.shape[1]):
        passed = (places[:, :k] > places[:, k, None]) & is_fermion[:, :k]
        crossings += passed.sum(axis=1) * is_fermion[:, k]
    return 1.0 - 2 * (crossings % 2)


def on_states(hilbert: Hilbert, sites: Array) -> SignedPermutation:
    """The unitary that turns each c_i into the c of sites[i]."""
    digits, n = hilbert.digits, hilbert.sites
    exchanged = np.hstack([digits[:, sites], digits[:, n:]])
    signs = reordering_signs(np.tile(sites, (len(digits), 1)), digits[:, :n] == 1)
    return SignedPermutation(np.ravel_multi_index(tuple(exchanged.T), hilbert.dims), signs)


def _are_equal(a: Array, b: Array) -> bool:
    return a.shape == b.shape and bool(abs(a - b).max() <= _ROUNDING * abs(a).max())


def keeps(unitary: SignedPermutation, each: Sequence[Array], jumps: Sequence[Array]) -> bool:
    """Whether the `unitary` leaves `each` operator as it is, and the `jumps` as a set."""

    def turned(operator: Array) -> Array:
        image, signs = unitary
        return operator[np.ix_(image, image)] * np.outer(signs, signs)

    def count(jump: Array) -> int:
        return sum(_are_equal(jump, other) or _are_equal(jump, -other) for other in jumps)

    if not all(_are_equal(turned(operator), operator) for operator in each):
        return False
    return all(count(turned(jump)) == count(jump) for jump in jumps)


def exchanges_of_leads(problem: Problem, parts: list[tuple[Array, Array]]) -> Iterator[Exchange]:
    """Those of the usual exchanges of sites that take each part of the leads to an equal one.

    Spins are numbered in turn or in two halves, and a mirror reverses the sites or their pairs.
    """
    n = problem.sites
    if n < 2 or not parts:
        return
    sites = np.arange(n)
    candidates = [sites[::-1]]
    if n % 2 == 0 and n > 2:
        candidates = [sites ^ 1, np.roll(sites, n // 2), sites[::-1], sites[::-1] ^ 1]
    terms = [
        term.toarray() for term in (problem.h, problem.gain, problem.loss, *problem.lead_terms)
    ]

    def is_image(exchanged: Array, part: tuple[Array, Array], other: tuple[Array, Array]) -> bool:
        if not np.array_equal(exchanged[part[0]], other[0]):
            return False
        own, theirs = (np.ix_(modes, np.append(on, modes)) for on, modes in (part, other))
        return all(_are_equal(term[own], term[theirs]) for term in terms)

    for exchanged in candidates:
        images = [
            [k for k, other in enumerate(parts) if is_image(exchanged, part, other)]
            for part in parts
        ]
        if all(len(found) == 1 for found in images):
            yield Exchange(exchanged, [found[0] for found in images])


class Folding:
    """The vectors that a signed permutation leaves unchanged, by one entry of each pair.

    Attributes:
        kept: Which entries those are. An entry that is mapped to minus itself vanishes.
    """

    def __init__(self, symmetry: SignedPermutation) -> None:
        image, signs = symmetry
        own = np.arange(len(image))
        self.kept = (image < own) | ((image == own) & (signs > 0))
        place = np.cumsum(self.kept) - 1
        self._columns = np.where(self.kept, place, place[image]).clip(0).astype(np.int32)
        self._signs = np.where(self.kept, 1.0, signs * self.kept[image])
        shape = len(image), int(place[-1]) + 1
        self._unfolding = sparse.csr_array(
            (self._signs, self._columns, np.arange(len(own) + 1)), shape
        )
        self._counts = np.bincount(self._columns, abs(self._signs))

    def folded(self, x: Array) -> Array:
        """The kept entries of the symmetric part of `x`."""
        return self.of_row(x) / self._counts

    def unfolded(self, x: Array) -> Array:
        """All entries, from those that are kept."""
        return self._signs * x[self._columns]

    def rows(self, folded: Sparse, entries: slice) -> Sparse:
        """The rows of a `folded` matrix that give these `entries` of the unfolded image."""
        return self._unfolding[entries] @ folded

    def of_row(self, row: Array) -> Array:
        """The row whose product with the kept entries is that of `row` with all."""
        return row @ self._unfolding

    def of_matrix(self, matrix: Sparse) -> Sparse:
        """A symmetric `matrix` as it acts on the kept entries. Only their rows are read."""
        lengths = np.diff(matrix.indptr)
        if lengths[~self.kept].any():
            matrix = matrix[np.flatnonzero(self.kept)]
            pointers = matrix.indptr
        else:
            pointers = np.append(matrix.indptr[:-1][self.kept], matrix.indptr[-1])
        data, columns = _renumbered(matrix.data, matrix.indices, self._signs, self._columns)
        entries = data, columns, pointers
        folded = sparse.csr_array(entries, (len(self._counts),) * 2)
        folded.sum_duplicates()
        return folded


@compiled
def _renumbered(data: Array, columns: Array, signs: Array, places: Array) -> tuple[Array, Array]:
    """A matrix's entries with each column moved to its one of `places`, and times its sign."""
    new_data, new_columns = np.empty_like(data), np.empty_like(columns)
    for k, column in enumerate(columns):
        new_data[k], new_columns[k] = signs[column] * data[k], places[column]
    return new_data, new_columns


class Unfolded:
    """What stands for a `Folding` where there is no symmetry: it keeps every entry."""

    def folded(self, x: Array) -> Array:
        return x

    unfolded = of_row = folded

    def rows(self, folded: Sparse, entries: slice) -> Sparse:
        return folded[entries]

    def of_matrix(self, matrix: Sparse) -> Sparse:
        return matrix


UNFOLDED = Unfolded()
