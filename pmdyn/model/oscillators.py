"""Where a system's oscillators are cut off, and how close a state comes to each cutoff."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._base.values import Array, Sparse
from ..operators import Operator, terms_of
from ..operators.terms import word_matrix
from .hilbert import SystemOperator
from .properties import all_boson_operators, boson_baths, boson_couplings, hilbert_of, own_operators
from .system import Model

_LONGEST_STEP = 4
"""A matrix is recognised as an oscillator's if it climbs like a†, a†², a†³ or a†⁴."""

_ROUNDING = 1e-12
"""Entries this far below a matrix's largest raise nothing."""


class Cutoff(NamedTuple):
    """A number of quanta that the model can raise beyond the largest value that is kept.

    Attributes:
        name: What is cut off, in words.
        quanta: That number in each basis state.
        steps: By how much the model's operators raise it.
    """

    name: str
    quanta: Array
    steps: frozenset[int]

    def population_at_top(self, rho: Array) -> float:
        """The population of the highest level: its largest over any leading axes of `rho`.

        Under steps of two or more, a symmetry can keep that level empty while the one below it
        fills. Then the populations a step apart are continued to the top as a geometric series.
        """
        top = int(self.quanta.max())
        diagonal = np.einsum("...ii->...i", rho).real.clip(0)
        populations = diagonal @ (self.quanta[:, None] == np.arange(top + 1))
        estimates = [populations[..., top]]
        for step in self.steps:
            for level in range(max(top - step + 1, 0), top):
                last = populations[..., level]
                before = populations[..., level - step] if level >= step else last
                ratio = last / np.maximum(np.maximum(before, last), np.finfo(float).tiny)
                estimates.append(last * ratio ** ((top - level) / step))
        return float(np.max(estimates))


def cutoffs(model: Model) -> list[Cutoff]:
    """The cutoffs that can matter. One that nothing pushes against is exact, and is left out."""
    if not model.system.levels:
        return []
    raising = list(_raising_matrices(model))
    found = []
    for name, quanta in _numbers_of_quanta(model):
        steps = frozenset(step for matrix in raising for step in _steps(matrix, quanta))
        if steps:
            # A displacement has steps of every length, but its long ones are its weakest.
            short = frozenset(step for step in steps if step <= _LONGEST_STEP)
            found.append(Cutoff(name, quanta, short | {min(steps)}))
    return found


def _raising_matrices(model: Model) -> Iterator[Sparse]:
    """The matrices that act on the system's state from the left."""
    system = model.system
    whole = hilbert_of(system).whole
    yield from map(whole, own_operators(system))
    for L in map(whole, system.dissipators):
        yield L.conj().T @ L
    for name, operators in boson_couplings(model).items():
        matrices = list(map(whole, operators))
        yield from matrices
        if boson_baths(model)[name].T == 0:
            # A rotating-wave bath at T = 0 gives back only the quanta that it took.
            yield from (X.conj().T @ Y for X in matrices for Y in matrices)
        else:
            yield from (X.conj().T for X in matrices)


def _steps(matrix: Sparse, quanta: Array) -> list[int]:
    """By how much the matrix raises the number of `quanta`."""
    rows, columns, values = sparse.find(matrix)
    counts = abs(values) > _ROUNDING * abs(values).max(initial=0)
    steps = quanta[rows[counts]] - quanta[columns[counts]]
    return np.unique(steps[steps > 0]).tolist()


def _numbers_of_quanta(model: Model) -> Iterator[tuple[str, Array]]:
    """Each number that is cut off, by name, with its value in every basis state."""
    hilbert = hilbert_of(model.system)
    operators = [*own_operators(model.system), *all_boson_operators(model)]
    restriction = hilbert.restriction
    if restriction is None:
        sizes, occupations = hilbert.levels, hilbert.digits[:, hilbert.sites :]
    else:
        sizes = restriction.dims
        occupations = np.tile(restriction.occupations, (2**hilbert.sites, 1))
        total = occupations[:, restriction.start : restriction.stop].sum(axis=1)
        yield f"the {restriction.limit} excitations to which the space is restricted", total
    for k, size in enumerate(sizes):
        quanta = occupations[:, k]
        if restriction and restriction.start <= k < restriction.stop and size > restriction.limit:
            continue  # The limit on all excitations is the lower one.
        if any(_is_oscillator(X, k, quanta) for X in operators):
            yield (
                f"the {size} levels of the oscillator in tensor factor {hilbert.sites + k}",
                quanta,
            )


def _is_oscillator(operator: SystemOperator, k: int, quanta: Array) -> bool:
    """Whether an operator treats level factor k as an oscillator. Two levels count as a qubit.

    A formula says so, by its a and a†. A matrix is judged by its entries.
    """
    size = int(quanta.max()) + 1
    if size <= 2 or isinstance(operator, np.ndarray):
        return False
    if not isinstance(operator, Operator):
        return _climbs(operator, quanta)
    words = {word for term in terms_of(operator) for j, word in term.levels if j == k}
    if any(isinstance(letter, str) for word in words for letter in word):
        return True
    return any(_climbs(sparse.csr_array(word_matrix(w, size)), np.arange(size)) for w in words)


def _climbs(matrix: Sparse, quanta: Array) -> bool:
    """Whether the entries grow with the level like those of a power of a†, up to the top.

    Those of a spin shrink again towards its top.
    """
    rows, columns, values = sparse.find(matrix)
    low, high = np.sort([quanta[rows], quanta[columns]], axis=0)
    size = int(quanta.max()) + 1
    # In a restricted space the levels differ in their numbers of states.
    states = np.bincount(quanta)
    for step in range(1, min(_LONGEST_STEP, size - 2) + 1):
        sums = np.bincount(low, abs(values) ** 2 * (high - low == step), size)
        strengths = sums[: size - step] / states[step:]
        if not strengths[0]:
            continue
        # Two strengths could be any, so they must have the oscillator's ratio exactly.
        if len(strengths) == 2 and np.isclose(strengths[1] / strengths[0], step + 1):
            return True
        if len(strengths) > 2 and (strengths[1:] > 1.001 * strengths[:-1]).all():
            return True
    return False
