"""A sparse matrix that depends linearly on a few amplitudes."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from .._base.values import Array, Sparse
from .compiled import compiled


class DrivenMatrix:
    """L + Σ f_k L_k, in one sparse matrix whose entries are overwritten when the f_k change."""

    def __init__(self, static: Sparse, drives: Sequence[Sparse]) -> None:
        self._amplitudes: Sequence[float] | None = None
        self._matrix, self._drives = static, drives
        if not drives:
            return
        pattern = sum((_ones(drive) for drive in drives), _ones(static))
        pattern.sort_indices()
        keys = _keys(pattern)
        self._static = np.zeros(pattern.nnz, static.dtype)
        self._static[np.searchsorted(keys, _keys(static))] = static.data
        self._places = [np.searchsorted(keys, _keys(drive)) for drive in drives]
        self._driven = np.flatnonzero(np.bincount(np.concatenate(self._places)))
        entries = self._static.copy(), pattern.indices, pattern.indptr
        self._matrix = sparse.csr_array(entries, static.shape)

    def at(self, amplitudes: Sequence[float]) -> Sparse:
        """The matrix for these f_k. The next call changes it."""
        if self._drives and amplitudes != self._amplitudes:
            data = self._matrix.data
            _copy_at(self._driven, self._static, data)
            for f, places, drive in zip(amplitudes, self._places, self._drives, strict=True):
                _add_at(places, f, drive.data, data)
            self._amplitudes = amplitudes
        return self._matrix


def _ones(matrix: Sparse) -> Sparse:
    return sparse.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)


def _keys(matrix: Sparse) -> Array:
    """The flat index of each stored entry."""
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    return rows * matrix.shape[1] + matrix.indices


@compiled
def _copy_at(places: Array, source: Array, data: Array) -> None:
    for place in places:
        data[place] = source[place]


@compiled
def _add_at(places: Array, factor: float, values: Array, data: Array) -> None:
    for k in range(len(places)):
        data[places[k]] += factor * values[k]
