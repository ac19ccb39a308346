"""A sparse matrix that is put together from dense blocks."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._base.values import Array, Sparse


class SparseBuilder:
    """Collects entries, and sums them once. Adding SciPy's matrices costs far more for each."""

    def __init__(self) -> None:
        self.rows = 0
        self._entries = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0, complex))]

    def new_rows(self, *shape: int) -> Array:
        """The indices of further rows, as an array of this `shape`."""
        first, self.rows = self.rows, self.rows + int(np.prod(shape))
        return np.arange(first, self.rows).reshape(shape)

    def add(self, rows: ArrayLike, columns: ArrayLike, values: ArrayLike) -> None:
        """Add the `values` that are not zero. The three arguments are broadcast together."""
        rows, columns, values = np.broadcast_arrays(rows, columns, values)
        kept = values != 0
        self._entries.append((rows[kept], columns[kept], values[kept]))

    def add_matrix(self, rows: Array, matrix: Sparse) -> None:
        """Add each row of a `matrix` in CSR format to its one of the `rows`."""
        self.add(np.repeat(rows, np.diff(matrix.indptr)), matrix.indices, matrix.data)

    def matrix(self, columns: int, rows: int | None = None) -> Sparse:
        """The sum of all entries, by default with as many rows as were asked for."""
        i, j, values = (np.concatenate(parts) for parts in zip(*self._entries, strict=True))
        where = i.astype(np.int32), j.astype(np.int32)
        return sparse.csr_array((values, where), (rows or self.rows, columns))
