"""QuTiP's spaces of restricted excitation number, as `qutip.enr_destroy` makes them.

Such a `Qobj` has the `dims` of all its modes, but only the states with at most so many excitations.
It does not tell its limit, or which of its factors share it. Both follow from its size.
"""

import math
from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._base.values import Array, Matrix
from ..errors import InputError


class Restriction(NamedTuple):
    """Of the factors `dims`, those from `start` to before `stop` hold at most `limit` quanta."""

    dims: tuple[int, ...]
    start: int
    stop: int
    limit: int

    @property
    def occupations(self) -> Array:
        """The level of each factor in each basis state, in QuTiP's order: (states, factors)."""
        states = np.zeros((1, 0), int)
        for size in self.dims:
            levels = np.tile(np.arange(size), len(states))
            states = np.column_stack([np.repeat(states, size, axis=0), levels])
            states = states[states[:, self.start : self.stop].sum(axis=1) <= self.limit]
        return states


def restriction_of(name: str, matrix: Matrix, dims: tuple[int, ...], states: int) -> Restriction:
    """The restriction that leaves so many `states` of the factors `dims`.

    They are the last factors of the space of `matrix`. If several restrictions do, the right one
    is that in which the matrix moves the fewest quanta.
    """
    rows, columns, _ = sparse.find(matrix)

    def moved_quanta(restriction: Restriction) -> int:
        occupations = restriction.occupations
        return int(abs(occupations[rows % states] - occupations[columns % states]).sum())

    candidates = list(_candidates(dims, states))
    if not candidates:
        raise InputError(
            f"{name} has {states} states on the factors {list(dims)}, which is not one space of "
            "restricted excitation number; take all its modes from one call of qutip.enr_destroy"
        )
    return min(candidates, key=moved_quanta)


def is_restriction_of(restriction: Restriction, states: int) -> bool:
    """Whether it leaves so many `states`."""
    return restriction in _candidates(restriction.dims, states)


def _candidates(dims: tuple[int, ...], states: int) -> Iterator[Restriction]:
    for start, stop in combinations(range(len(dims) + 1), 2):
        # The coefficients of Π (1 + x + … + x^(size − 1)) count the states by their quanta.
        counts = np.ones(1)
        for size in dims[start:stop]:
            counts = np.convolve(counts, np.ones(size))
        others = math.prod(dims[:start]) * math.prod(dims[stop:])
        for limit in np.flatnonzero(float(others) * np.cumsum(counts) == states):
            yield Restriction(dims, start, stop, int(limit))
