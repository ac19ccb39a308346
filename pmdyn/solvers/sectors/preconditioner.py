"""The part of the equation of motion that one sweep over the particle number inverts.

On the moments, the equation is Aσ + σA† with A = −iH − Γ/2, plus the gain, which feeds each block
from those with one particle less, plus what an interaction passes down from blocks with more.
The sweep leaves out only the last, and pairing; for a quadratic problem it is exact.
"""

import ctypes
from collections import defaultdict
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba.extending import get_cython_function_address
from scipy import sparse

from ..._values import Array
from ...errors import ConvergenceError
from . import algebra, kernels, threads
from .algebra import ONE, Terms
from .basis import Basis, Space
from .superoperator import Superoperator

_LEAF = 96
_UNDAMPED = 1e-13


@cache
def _zgees() -> Any:
    """LAPACK's Schur decomposition. Called this way, it releases the GIL; SciPy's does not."""
    address = get_cython_function_address("scipy.linalg.cython_lapack", "zgees")
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 15)(address)


def _schur(matrix: Array) -> tuple[Array, Array]:
    """Upper triangular T and unitary Q with matrix = Q T Q†."""
    n = len(matrix)
    T, Q = np.array(matrix, complex, order="F"), np.empty((n, n), complex, order="F")
    size, length, found, status = (np.array(k, np.intc) for k in (n, 128 * n, 0, 0))
    values, work, real_work = np.empty(n, complex), np.empty(length, complex), np.empty(n)
    arrays = size, T, size, found, values, Q, size, work, length, real_work
    _zgees()(b"V", b"N", None, *(a.ctypes.data for a in arrays), None, status.ctypes.data)
    if status:
        raise ConvergenceError(f"the Schur decomposition of a block of {n} states failed")
    return np.ascontiguousarray(T), Q


class _Band(NamedTuple):
    """A = Q T Q† on a run of states; `lower` is T† and `inverse` is Q†."""

    states: slice
    upper: Array
    lower: Array
    Q: Array
    inverse: Array


def _sylvester(upper: Array, lower: Array, x: Array, *limits: complex) -> None:
    """`kernels.sylvester`, with most of the work moved into matrix products."""
    rows, columns = x.shape
    if max(rows, columns) <= _LEAF:
        tile = np.ascontiguousarray(x)
        kernels.sylvester(np.ascontiguousarray(upper), np.ascontiguousarray(lower), tile, *limits)
        x[:] = tile
    elif rows > columns:
        k = rows // 2
        _sylvester(upper[k:, k:], lower, x[k:], *limits)
        x[:k] -= upper[:k, k:] @ x[k:]
        _sylvester(upper[:k, :k], lower, x[:k], *limits)
    else:
        k = columns // 2
        _sylvester(upper, lower[k:, k:], x[:, k:], *limits)
        x[:, :k] -= x[:, k:] @ lower[k:, :k]
        _sylvester(upper, lower[:k, :k], x[:, :k], *limits)


class Factors:
    """The Schur forms of A. They need no eigenvectors, so A may be defective."""

    def __init__(self, terms: Terms, basis: Basis) -> None:
        self.feeding = {
            (m, r): z for (m, r), z in terms.items() if m[0] and r[0] and not (m[1] or r[1])
        }
        part = {
            m: z for (m, r), z in terms.items() if r == ONE and m[0].bit_count() == m[1].bit_count()
        }
        which, rows, columns, signs = basis.entries(list(part))
        values = signs * np.array(list(part.values()), complex)[which]
        A = sparse.csr_array((values, (rows, columns)), (len(basis.states),) * 2)
        rows = np.repeat(np.arange(len(basis.states)), np.diff(A.indptr))
        self.scale = float(abs(A.data).max(initial=0)) or 1.0

        def factorised(states: slice) -> _Band:
            stored = slice(A.indptr[states.start], A.indptr[states.stop])
            block = np.zeros((states.stop - states.start,) * 2, complex)
            block[rows[stored] - states.start, A.indices[stored] - states.start] = A.data[stored]
            T, Q = _schur(block)
            return _Band(states, T, np.ascontiguousarray(T.conj().T), Q, Q.conj().T)

        self.bands = threads.each(factorised, sorted(basis.bands, key=lambda s: s.start - s.stop))


class Sweep:
    """An approximate inverse of L − shift on `space`."""

    def __init__(self, factors: Factors, space: Space) -> None:
        basis, self._space, self._scale = space.basis, space, factors.scale
        self._feeding = Superoperator(algebra.scaled(factors.feeding, -1), space)
        in_sector, levels = defaultdict(list), defaultdict(list)
        for band in factors.bands:
            sector = basis.sector[band.states.start]
            top = int(basis.bounds[sector])
            in_sector[sector].append((slice(band.states.start - top, band.states.stop - top), band))
        for band in factors.bands:
            if partners := in_sector[space.partner[band.states.start]]:
                levels[basis.number[band.states.start]].append((band, partners))
        self._levels = [levels[number] for number in sorted(levels)]

    def __call__(self, x: Array, shift: complex = 0) -> Array:
        """Overwrite `x` with its image, and return it."""
        # What A leaves undamped, the vacuum first of all, is given a typical rate.
        limits = complex(shift), _UNDAMPED * self._scale, self._scale

        def solve(task: tuple[_Band, list[tuple[slice, _Band]]]) -> None:
            left, partners = task
            self._feeding.add_rows(left.states.start, left.states.stop, x, x)
            rows = self._space.rows(x, left.states)
            for columns, right in partners:
                block = left.inverse @ rows[:, columns] @ right.Q
                _sylvester(left.upper, right.lower, block, *limits)
                np.matmul(left.Q @ block, right.inverse, out=rows[:, columns])

        for level in self._levels:
            threads.each(solve, level)
        return x
