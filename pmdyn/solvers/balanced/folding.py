"""Shorter forms of a hierarchy's vector, for a state with a symmetry."""

import numpy as np
from scipy import sparse

from ..._base.values import Array, Sparse
from ..._numerics.compiled import compiled
from .symmetry import SignedPermutation


class Folding:
    """A shorter form of the vectors that have a symmetry. This base class keeps them as they are.

    Attributes:
        kept: The entries whose rows of a matrix are needed; None for all.
    """

    kept: Array | None = None

    def folded(self, x: Array) -> Array:
        """The short form of the symmetric part of `x`."""
        return x

    def unfolded(self, x: Array) -> Array:
        """All entries, from the short form."""
        return x

    def of_row(self, row: Array) -> Array:
        """The row whose product with the short form is that of `row` with all entries."""
        return row

    def of_matrix(self, matrix: Sparse) -> Sparse:
        """A symmetric `matrix` as it acts on the short form."""
        return matrix

    def rows(self, folded: Sparse, entries: slice) -> Sparse:
        """The rows of a `folded` matrix that give these `entries` of the unfolded image."""
        return folded[entries]


UNFOLDED = Folding()


class HermitianFolding(Folding):
    """Hermitian matrices X as the real ones Re X + Im X, given each entry's transpose."""

    def __init__(self, transposed: Array) -> None:
        self._transposed = transposed.astype(np.int32)

    def folded(self, x: Array) -> Array:
        hermitian = (x + x[self._transposed].conj()) / 2
        return hermitian.real + hermitian.imag

    def unfolded(self, x: Array) -> Array:
        return _hermitian_entries(x, self._transposed)

    def of_row(self, row: Array) -> Array:
        return (0.5 + 0.5j) * row + (0.5 - 0.5j) * row[self._transposed]

    def of_matrix(self, matrix: Sparse) -> Sparse:
        # The real part of an entry stays in its column; the imaginary one goes to the transpose.
        parts = (
            (matrix.data.real, matrix.indices),
            (matrix.data.imag, self._transposed[matrix.indices]),
        )
        real, imaginary = (sparse.csr_array((*part, matrix.indptr), matrix.shape) for part in parts)
        folded = real + imaginary
        folded.sum_duplicates()
        return folded

    def rows(self, folded: Sparse, entries: slice) -> Sparse:
        return (0.5 + 0.5j) * folded[entries] + (0.5 - 0.5j) * folded[self._transposed[entries]]


class ExchangeFolding(Folding):
    """The vectors that a signed permutation leaves unchanged, by one entry of each pair.

    An entry that is mapped to minus itself vanishes.
    """

    kept: Array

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
        return self.of_row(x) / self._counts

    def unfolded(self, x: Array) -> Array:
        return self._signs * x[self._columns]

    def rows(self, folded: Sparse, entries: slice) -> Sparse:
        return self._unfolding[entries] @ folded

    def of_row(self, row: Array) -> Array:
        return row @ self._unfolding

    def of_matrix(self, matrix: Sparse) -> Sparse:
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


@compiled
def _hermitian_entries(x: Array, transposed: Array) -> Array:
    entries = np.empty(len(x), np.complex128)
    for k, other in enumerate(transposed):
        entries[k] = complex(x[k] + x[other], x[k] - x[other]) / 2
    return entries
