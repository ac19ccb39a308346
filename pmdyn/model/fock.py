"""Jordan–Wigner operators and states, in the order of `qutip.fdestroy`.

Site 0 is the most significant bit of a basis state's index, and c_i carries the parity of the
sites before it. So the first sites of a chain can be traced out to with no signs.
"""

from collections.abc import Iterable, Mapping
from functools import reduce

import numpy as np
from scipy import sparse

from .._base import require
from .._base.values import Array, Matrix, Sparse
from ..operators import forms, matrices

_ROUNDING = 1e-14
"""The relative size of the entries that sums and products of Jordan–Wigner matrices leave over."""


def occupied(size: int) -> Array:
    """Occupation numbers of every basis state, with the shape (2^size, size)."""
    return (np.arange(2**size)[:, None] >> np.arange(size)[::-1]) & 1


def parity(size: int) -> Array:
    """(−1)^N of every basis state."""
    return 1 - 2 * (np.bitwise_count(np.arange(2**size)).astype(int) % 2)


def annihilator(size: int, site: int) -> Sparse:
    """c_site on `size` sites, as a sparse matrix."""
    bit = 1 << (size - 1 - site)
    states = np.flatnonzero(np.arange(2**size) & bit)
    signs = 1.0 - 2 * (np.bitwise_count(states >> (size - site)) % 2)
    return sparse.csr_array((signs, (states ^ bit, states)), shape=(2**size, 2**size))


def quadratic(matrix: Matrix) -> Sparse:
    """Σ matrix_ij c_i† c_j, as a sparse matrix."""
    return matrices.to_matrix(forms.one_body_terms(matrix), matrix.shape[0])


def density_interaction(size: int, U: Mapping[tuple[int, int], float]) -> Sparse:
    """Σ u n_i n_j, as a sparse matrix."""
    n = occupied(size)
    energies = sum((u * n[:, i] * n[:, j] for (i, j), u in U.items()), np.zeros(2**size))
    return sparse.diags_array(energies, format="csr", dtype=complex)


def single_particle_part(operator: Sparse) -> Array | None:
    """The matrix m if `operator` is Σ m_ij c_i† c_j, and else None."""
    size = operator.shape[0].bit_length() - 1
    singles = 1 << np.arange(size)[::-1]
    matrix = operator[singles][:, singles].toarray()
    remainder = abs(operator - quadratic(matrix)).max()
    return matrix if remainder <= _ROUNDING * abs(operator).max() else None


def quadratic_form(operator: Sparse) -> tuple[complex, Array | None]:
    """The number and the matrix m if `operator` is their sum with Σ m_ij c_i† c_j; else no m."""
    constant, one = operator[0, 0], sparse.eye_array(operator.shape[0], format="csr")
    return constant, single_particle_part(operator - constant * one)


def covariance(rho: Array) -> Array:
    """C_ij = ⟨c_j† c_i⟩ of density matrices, which are the last two axes."""
    size = rho.shape[-1].bit_length() - 1
    n = occupied(size)
    signs, bits = 1 - 2 * ((np.cumsum(n, axis=1) - n) % 2), 1 << np.arange(size)[::-1]
    C = np.empty((*rho.shape[:-2], size, size), complex)
    for i, j in np.ndindex(size, size):
        rest = np.flatnonzero(n[:, i] + n[:, j] == 0)
        C[..., i, j] = rho[..., rest + bits[i], rest + bits[j]] @ (signs[rest, i] * signs[rest, j])
    return C


def gaussian_state(C: Array) -> Array:
    """The Gaussian, number-conserving density matrix whose covariance is `C`."""
    size = len(C)
    require.memory(
        f"the density matrix of {size} sites",
        3 * 16 * 4**size,
        "The covariance holds the same information for a quadratic model.",
    )
    fillings, orbitals = np.linalg.eigh(C)
    identity = sparse.eye_array(2**size)
    factors = (
        (1 - p) * identity + (2 * p - 1) * quadratic(np.outer(v, v.conj()))
        for p, v in zip(fillings, orbitals.T, strict=True)
    )
    return reduce(lambda rho, factor: factor @ rho, factors, np.eye(2**size, dtype=complex))


def conserved_charges(size: int, links: Iterable[tuple[int, int]]) -> Array:
    """Integer rows q that span the charges Σ q_k n_k that are equal in each pair of states."""
    masks = 1 << np.arange(size)[::-1]
    moves = {(i & ~j, j & ~i) for i, j in links if i != j}
    return unchanged(size, (np.sign(masks & to) - np.sign(masks & off) for to, off in moves))


def unchanged(size: int, changes: Iterable[Array]) -> Array:
    """Integer rows q that span the solutions of q·change = 0 for all `changes`."""
    charges = np.eye(size, dtype=np.int64)
    for move in changes:
        change = charges @ move
        if change.any():
            pivot = np.flatnonzero(change)[0]
            charges = np.delete(
                change[pivot] * charges - np.outer(change, charges[pivot]), pivot, 0
            )
            charges //= np.gcd.reduce(charges, axis=1, keepdims=True)
    return charges
