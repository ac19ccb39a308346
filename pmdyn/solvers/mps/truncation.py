"""The choice of the states that a bond keeps.

A plain singular value decomposition would change the trace and the local densities, and so create
particles and energy. As in density matrix truncation (White, Zaletel, Mong and Refael), some
moments are therefore kept exactly: those of any operator on one side of the bond, times an operator
that the equation couples to it on the other side. The rest is kept by its singular values.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._base.values import Array, dagger
from .charges import opposite
from .tensors import Fused, Matrices, with_mirrors

_INDEPENDENT = 1e-11
"""The relative size below which a protected vector counts as a combination of the others."""

_RESOLVED = 3e-8
"""Singular values this far below the largest are lost to rounding in the Gram matrix."""

_NEGLIGIBLE = 1e-14
"""A singular value that is rounding beside the trace, which is 1."""

_TALL = 1.5
"""The ratio of rows to columns from which an SVD is faster than the Gram matrix's eigenvectors."""


class Truncation(NamedTuple):
    """The kept `basis`, and the largest singular value that was `dropped`."""

    basis: Matrices
    dropped: float


def truncated(
    states: Sequence[Matrices],
    left: Fused,
    right: Fused,
    probes: tuple[Array, Array],
    size: int,
) -> Truncation:
    """About `size` orthonormal columns over `left` that hold the `states` as well as they can.

    `probes` holds the protected operators of the left and of the right side, as rows.
    """
    protected, vectors, values = {}, {}, {}
    for charge in left.halves:
        rows = left.rows[charge]
        wanted = _normalised(dagger(probes[0][:, left.indices(rows)]))
        blocks = [state[charge] for state in states if charge in state]
        if blocks:
            far = _normalised(probes[1][:, right.indices(right.rows[opposite(charge)])].T)
            wanted = np.hstack([wanted, *(block @ far for block in blocks)])
        protected[charge] = _protected(left, charge, wanted)
        if charge == opposite(charge):
            blocks = [
                left.to_real_basis(charge, right.to_real_basis(charge, x.T).T).real for x in blocks
            ]
        matrix = np.hstack(blocks) if blocks else protected[charge][:, :0]
        vectors[charge], values[charge] = _singular_vectors(matrix, protected[charge])

    copies = {charge: 1 if charge == opposite(charge) else 2 for charge in left.halves}
    taken = sum(copies[charge] * protected[charge].shape[1] for charge in left.halves)
    spectrum = np.concatenate([np.repeat(values[charge], copies[charge]) for charge in left.halves])
    spectrum = np.sort(spectrum)[::-1]
    # Terms of a long range protect many states. Half of the size is always left for the others.
    free = max(size - taken, size // 2)
    dropped = float(spectrum[free]) if free < len(spectrum) else 0.0
    basis = {}
    for charge in left.halves:
        kept = np.hstack([protected[charge], vectors[charge][:, values[charge] > dropped]])
        if kept.size:
            basis[charge] = left.from_real_basis(charge, kept) if copies[charge] == 1 else kept
    return Truncation(with_mirrors(basis), dropped)


def spanning(product: Fused, probes: Array) -> Matrices:
    """The smallest basis over `product` that holds the trace and the conjugates of these rows."""
    basis = {}
    for charge in product.halves:
        wanted = _normalised(dagger(probes[:, product.indices(product.rows[charge])]))
        kept = _protected(product, charge, wanted)
        if kept.size:
            is_real = charge == opposite(charge)
            basis[charge] = product.from_real_basis(charge, kept) if is_real else kept
    return with_mirrors(basis)


def _protected(product: Fused, charge: int, columns: Array) -> Array:
    """An orthonormal basis of the `columns`, in the real basis where the charge has one."""
    if charge != opposite(charge):
        return _span(columns)
    columns = product.to_real_basis(charge, columns)
    columns = np.hstack([columns.real, columns.imag])
    if charge:
        return _span(columns)
    # The trace is the first state of every bond.
    columns[0] = 0
    return np.hstack([np.eye(len(columns), 1), _span(columns)])


def whole_basis(product: Fused, probes: Array) -> Matrices:
    """A basis that truncates nothing, and so holds any `probes`."""
    basis = {}
    for charge in product.halves:
        one = np.eye(product.size(charge), dtype=complex)
        basis[charge] = product.from_real_basis(charge, one) if charge == opposite(charge) else one
    return with_mirrors(basis)


def _normalised(columns: Array) -> Array:
    """The columns that are not zero, at length 1."""
    lengths = np.linalg.norm(columns, axis=0)
    return columns[:, lengths > 0] / lengths[lengths > 0]


def _span(columns: Array) -> Array:
    """An orthonormal basis of the columns, whose lengths are of the order 1 or below."""
    if not columns.size:
        return columns
    vectors, values, _ = np.linalg.svd(columns, full_matrices=False)
    return vectors[:, values > _INDEPENDENT]


def _singular_vectors(matrix: Array, protected: Array) -> tuple[Array, Array]:
    """The left singular vectors and values of what `matrix` has outside the `protected` columns."""
    rest = matrix - protected @ (dagger(protected) @ matrix)
    length = np.linalg.norm(rest)
    if length <= _NEGLIGIBLE:
        return rest[:, :0], np.zeros(0)
    if len(rest) > _TALL * rest.shape[1]:
        squares, columns = np.linalg.eigh(dagger(rest) @ rest)
        kept = squares > max(_RESOLVED * length, _NEGLIGIBLE) ** 2
        # The QR decomposition, largest first, restores the orthogonality that small values lose.
        vectors = np.linalg.qr(np.hstack([protected, rest @ columns[:, kept][:, ::-1]])).Q
        vectors = vectors[:, protected.shape[1] :]
        return vectors, np.sqrt(squares[kept][::-1][: vectors.shape[1]])
    # The shift keeps the eigenvectors of small eigenvalues orthogonal to the protected columns.
    gram = rest @ dagger(rest) - length**2 * protected @ dagger(protected)
    squares, vectors = np.linalg.eigh(gram)
    kept = squares > max(_RESOLVED * length, _NEGLIGIBLE) ** 2
    return vectors[:, kept], np.sqrt(squares[kept])
