"""Which of a system's tensor factors are oscillators that were cut off, and how full they are."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from .._base.values import Array, Matrix
from ..operators import Operator, terms_of
from ..operators.terms import Word, word_matrix
from .hilbert import Hilbert, SystemOperator


def oscillators(space: Hilbert, operators: Iterable[SystemOperator]) -> list[int]:
    """The level factors that are oscillators.

    A formula says so, by its a and a†. Two levels count as a qubit. A matrix is judged by its
    entries: they climb like those of a† or a†², whereas a spin's shrink again towards its top.
    """
    found: set[int] = set()
    for operator in operators:
        if sparse.issparse(operator):
            found |= _climbing_factors(space, operator)
        elif isinstance(operator, Operator):
            words = {pair for term in terms_of(operator) for pair in term.levels}
            found |= {k for k, word in words if _is_of_oscillator(word, space.levels[k])}
    return sorted(found)


def _is_of_oscillator(word: Word, size: int) -> bool:
    if any(isinstance(letter, str) for letter in word):
        return size > 2
    return bool(_climbing_factors(Hilbert(0, (size,)), word_matrix(word, size)))


def _climbing_factors(space: Hilbert, matrix: Matrix) -> set[int]:
    found = set()
    levels = space.digits[:, space.sites :]
    rows, columns, values = sparse.find(matrix)
    for k, size in enumerate(space.levels):
        low, high = np.sort([levels[rows, k], levels[columns, k]], axis=0)
        for step in (1, 2):
            weights = np.bincount(low, abs(values) ** 2 * (high - low == step), size)
            if _climbs(weights[: size - step], step):
                found.add(k)
    return found


def _climbs(weights: Array, step: int) -> bool:
    if len(weights) < 2 or not weights[0]:
        return False
    if len(weights) > 2:
        return bool((weights[1:] > 1.001 * weights[:-1]).all())
    return bool(np.isclose(weights[1] / weights[0], step + 1))


def highest_level(space: Hilbert, factor: int, rho: Array) -> float:
    """The largest population, over any leading axes of `rho`, of a factor's last level."""
    on_top = space.digits[:, space.sites + factor] == space.levels[factor] - 1
    return float((np.einsum("...ii->...i", rho).real @ on_top).max())
