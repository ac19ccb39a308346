"""Expectation values of formulas in a Gaussian state, by Wick's theorem."""

import numpy as np

from .._base.values import Array
from .formulas import Operator, terms_of
from .terms import normal_order


def gaussian_mean(operator: Operator, covariance: Array, anomalous: Array | None = None) -> Array:
    """⟨operator⟩ of fermions alone. The matrices may have leading axes, and so has the result.

    Without pairing, ⟨c_I† c_J⟩ is the determinant of C[J, I]. With it, it is the Pfaffian of all
    the contractions.

    Args:
        operator: Any formula in the sites.
        covariance: C_ij = ⟨c_j† c_i⟩.
        anomalous: F_ij = ⟨c_j c_i⟩, unless it vanishes.
    """
    total = np.zeros(covariance.shape[:-2], complex)
    for term, coefficient in terms_of(operator).items():
        sign, created, removed = normal_order(term)
        if anomalous is None and len(created) == len(removed):
            total += sign * coefficient * np.linalg.det(_block(covariance, removed, created))
        elif anomalous is not None and not term.is_odd:
            contractions = _contractions(covariance, anomalous, created, removed[::-1])
            pfaffians = [_pfaffian(contractions[index]) for index in np.ndindex(total.shape)]
            total += sign * coefficient * np.reshape(pfaffians, total.shape)
    return total


def _block(matrices: Array, rows: list[int], columns: list[int]) -> Array:
    return matrices[..., rows, :][..., columns]


def _contractions(C: Array, F: Array, created: list[int], removed: list[int]) -> Array:
    """The antisymmetric matrix of ⟨x_k x_l⟩, k < l, for the creators and then the annihilators."""
    mixed = _block(C, removed, created)
    return np.block(
        [
            [_block(F, created, created).conj(), mixed.swapaxes(-1, -2)],
            [-mixed, -_block(F, removed, removed)],
        ]
    )


def _pfaffian(matrix: Array) -> complex:
    """Pf of an antisymmetric matrix, by eliminating two rows and columns at a time."""
    value = 1 + 0j
    while len(matrix):
        pivot = 1 + int(abs(matrix[0, 1:]).argmax())
        entry = matrix[0, pivot]
        if entry == 0:
            return 0j
        value *= (-1) ** (pivot - 1) * entry
        others = [k for k in range(1, len(matrix)) if k != pivot]
        update = np.outer(matrix[pivot, others], matrix[0, others]) / entry
        matrix = _block(matrix, others, others) + update - update.T
    return value
