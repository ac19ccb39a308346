"""From a polynomial to its sparse many-body matrix, and back.

The basis is that of `qutip.fdestroy`, followed by the level factors: site 0 is the most
significant bit of a Fock state's index, and c_i carries the parity of the sites before it.
"""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from .._base import require
from .._base.values import EPSILON, Array, Matrix, Sparse
from .terms import (
    CREATE,
    NUMBER,
    REMOVE,
    Monomial,
    Polynomial,
    Word,
    collect,
    normal_product,
    packed,
    word_matrix,
)

_BYTES_PER_ENTRY = 64
"""A complex number and its two indices, twice over while the entries are sorted."""

_ALWAYS_FITS = 2**16
"""The dimension up to which it is not worth asking the system for its free memory."""


def to_matrix(polynomial: Polynomial, sites: int, levels: Sequence[int] = ()) -> Sparse:
    """The matrix on the Fock space of the `sites`, times the factors `levels`."""
    dimension = 2**sites * math.prod(levels)
    if dimension > _ALWAYS_FITS:
        # A typical term has an entry in a quarter of the columns.
        size = _BYTES_PER_ENTRY * (1 + len(polynomial) / 4) * float(min(dimension, 10**200))
        what = f"the many-body matrix of an operator on {sites} sites"
        if levels:
            what += f" and the levels {list(levels)}"
        require.memory(what, size, "Use fewer sites or levels.")

    by_levels: dict[tuple[tuple[int, Word], ...], dict[Monomial, complex]] = defaultdict(dict)
    for term, coefficient in polynomial.items():
        by_levels[term.levels][term] = coefficient
    total = sparse.csr_array((dimension, dimension), dtype=complex)
    for words, part in by_levels.items():
        matrix = _on_fock_space(part, sites)
        for k, size in enumerate(levels):
            factor = sparse.csr_array(word_matrix(dict(words).get(k, ()), size))
            matrix = sparse.kron(matrix, factor, format="csr")
        total = total + matrix
    total.eliminate_zeros()
    return total


def _on_fock_space(polynomial: Polynomial, sites: int) -> Sparse:
    """The matrix of the terms' fermionic factors."""
    rows, columns, values = [], [], []
    states = np.arange(2**sites)
    for term, coefficient in polynomial.items():
        filled = mask(term.sites(REMOVE, NUMBER), sites)
        empty = mask(term.sites(CREATE), sites)
        before = states[states & (filled | empty) == filled]
        # The factor on the last site acts first, so each sees the sites before it unchanged.
        passed = np.zeros(len(before), int)
        for site in term.sites(CREATE, REMOVE):
            passed += np.bitwise_count(before >> (sites - site))
        rows.append(before ^ mask(term.sites(CREATE, REMOVE), sites))
        columns.append(before)
        values.append(complex(coefficient) * (-1.0) ** passed)
    entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
    return sparse.csr_array(entries, shape=(2**sites, 2**sites))


def mask(chosen: Sequence[int], sites: int) -> int:
    """The index of the Fock state in which the `chosen` of the `sites` are filled."""
    return sum(1 << (sites - 1 - site) for site in chosen)


def from_matrix(matrix: Matrix, sites: int, levels: Sequence[int] = ()) -> dict[Monomial, complex]:
    """The polynomial of a many-body matrix: the inverse of `to_matrix`."""
    coefficients = sparse.csr_array(matrix, dtype=complex)
    rounding = 8 * EPSILON * abs(coefficients).max()
    # On each site |1⟩⟨1| = n and |0⟩⟨0| = 1 − n. Taking the empty site's block away from the filled
    # site's leaves the coefficient of c_I† c_J in the entry (I, J).
    for site in range(sites):
        c = to_matrix({Monomial(((site, REMOVE),)): 1}, sites, levels)
        odd = _odd_part(coefficients, math.prod(levels))
        coefficients = coefficients - c.T @ (coefficients - 2 * odd) @ c

    rest = math.prod(levels)
    blocks: dict[tuple[int, int], Array] = defaultdict(lambda: np.zeros((rest, rest), complex))
    for row, column, value in zip(*sparse.find(coefficients), strict=True):
        if abs(value) > rounding:
            blocks[row // rest, column // rest][row % rest, column % rest] = value
    items = []
    for (created, removed), block in blocks.items():
        sign, term = normal_product(_filled(created, sites), _filled(removed, sites))
        for words, value in _factorised(block, levels, 0, rounding):
            items.append((Monomial(term.fermions, words), sign * value))
    return collect(items)


def _odd_part(matrix: Sparse, rest: int) -> Sparse:
    """The entries that change the parity of the fermions."""
    rows, columns, values = sparse.find(matrix)
    odd = np.bitwise_count((rows // rest) ^ (columns // rest)) % 2 == 1
    return sparse.csr_array((values[odd], (rows[odd], columns[odd])), shape=matrix.shape)


def _filled(state: int, sites: int) -> list[int]:
    return [site for site in range(sites) if state & mask([site], sites)]


def _factorised(
    block: Array, levels: Sequence[int], k: int, rounding: float
) -> list[tuple[tuple[tuple[int, Word], ...], complex]]:
    """A matrix on the factors from `levels[k]` on, as a sum of products of local matrices."""
    if abs(block).max() <= rounding:
        return []
    if k == len(levels):
        return [((), complex(block[0, 0]))]
    size, later = levels[k], len(block) // levels[k]
    parts = block.reshape(size, later, size, later).transpose(0, 2, 1, 3).copy()
    # What acts as the identity on this factor is split off, so that local terms stay local.
    common = parts[0, 0].copy()
    parts[range(size), range(size)] -= common
    products = _factorised(common, levels, k + 1, rounding)
    local: dict[tuple[tuple[int, Word], ...], Array] = defaultdict(
        lambda: np.zeros((size, size), complex)
    )
    for i, j in np.ndindex(size, size):
        for words, value in _factorised(parts[i, j], levels, k + 1, rounding):
            local[words][i, j] = value
    for words, matrix in local.items():
        # Dividing by the largest entry gives equal letters to matrices that are multiples.
        largest = matrix.flat[abs(matrix).argmax()]
        products.append((((k, (packed(matrix / largest),)), *words), complex(largest)))
    return products
