"""Schur forms of the blocks of A = −iH − Γ/2, and the solution of Aσ + σA† = x with them.

They need no eigenvectors, so A may be defective. They only precondition, so a large block that is
well damped is held in single precision, which halves its time and memory.
"""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address

from ..._base.values import Array, dagger
from ..._numerics import sylvester
from ..._numerics.threads import Team
from ...errors import ConvergenceError
from . import kernels

_LARGE = 64
_WELL_DAMPED = 1e-4


@cache
def _gees(letter: str) -> Any:
    """LAPACK's Schur decomposition. Called this way, it releases the GIL; SciPy's does not."""
    address = get_cython_function_address("scipy.linalg.cython_lapack", f"{letter}gees")
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 15)(address)


def _decomposed(matrix: Array, dtype: Any) -> tuple[Array, Array]:
    """Upper triangular T and unitary Q with matrix = Q T Q†."""
    n = len(matrix)
    T, Q = np.array(matrix, dtype, order="F"), np.empty((n, n), dtype, order="F")
    size, length, found, status = (np.array(k, np.intc) for k in (n, 128 * n, 0, 0))
    values, work, real_work = np.empty(n, dtype), np.empty(length, dtype), np.empty(n)
    arrays = size, T, size, found, values, Q, size, work, length, real_work
    gees = _gees("c" if dtype == np.complex64 else "z")
    gees(b"V", b"N", None, *(a.ctypes.data for a in arrays), None, status.ctypes.data)
    if status:
        raise ConvergenceError(f"the Schur decomposition of a block of {n} states failed")
    return np.ascontiguousarray(T), Q


class Schur:
    """A = Q T Q† for one block, whose entries are at most of order 1."""

    def __init__(self, A: Array) -> None:
        single = len(A) > _LARGE
        if single:
            T, Q = _decomposed(A, np.complex64)
            single = T.diagonal().real.max() < -_WELL_DAMPED * abs(A).max()
        if not single:
            T, Q = _decomposed(A, np.complex128)
            # From Γ alone, a slow rate is not lost in the rounding of a large energy.
            rates = (Q.conj() * ((A + dagger(A)) / 2 @ Q)).sum(axis=0).real
            np.fill_diagonal(T, rates + 1j * T.diagonal().imag)
        self._upper, self._lower = T, np.ascontiguousarray(dagger(T))
        self._Q, self._inverse = Q, dagger(Q)

    def solve(self, right: "Schur", x: Array, unit: float, team: Team) -> None:
        """Overwrite `x` with the y that solves unit·(Ay + yB†) = x, where `right` holds B."""
        size, product = abs(x).max(), team.product
        if size:
            block = np.empty(x.shape, np.result_type(self._Q, right._Q))
            block = product(product(self._inverse, np.multiply(x, 1 / size, out=block)), right._Q)
            sylvester.overwrite(self._upper, right._lower, block, kernels.sylvester, team)
            x[:] = product(product(self._Q, block), right._inverse)
            x *= size / unit
