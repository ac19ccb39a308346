"""The numbers that a problem conserves: sums of occupations and of the levels' projectors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._base.values import Array, Matrix
from ...model import fock
from ...model.hilbert import Hilbert

_PARITY = np.iinfo(np.int64).min
"""The top bit alone. Added twice it wraps around to zero, as a parity should."""


class Charges(NamedTuple):
    """The conserved numbers, all held in one integer that wraps around: the charge.

    It holds each number with a random weight, and the parity as its top bit. So charges add like
    the numbers that they hold.

    Attributes:
        conserved: How many numbers are conserved.
        of_sites: The charge that a particle on each site carries.
        of_states: That of each basis state.
    """

    conserved: int
    of_sites: Array
    of_states: Array


def charges(
    space: Hilbert, linked: Sequence[Array], keeping: Sequence[Matrix], shifting: Sequence[Matrix]
) -> Charges:
    """Those that the operators `keeping` keep, and that each of `shifting` moves by one amount.

    The sites within each group of `linked` carry the same charge.
    """
    n, digits = space.sites, space.digits
    projectors = [digits[:, n + k, None] == np.arange(1, d) for k, d in enumerate(space.levels)]
    features = np.hstack([digits[:, :n], *projectors]).astype(np.int8)
    one = np.eye(features.shape[1], dtype=np.int8)
    changes = [one[:0], *(one[group[1:]] - one[group[0]] for group in linked)]

    def moves(matrix: Matrix) -> Array:
        rows, columns = matrix.nonzero()
        return features[rows] - features[columns]

    changes += [moves(matrix) for matrix in keeping]
    changes += [steps - steps[:1] for steps in map(moves, shifting)]
    distinct = {move.tobytes(): move for move in np.concatenate(changes)}
    numbers = fock.unchanged(len(one), distinct.values())
    weights = np.random.default_rng(0).integers(2**62, size=len(numbers)) @ numbers
    weights[:n] += _PARITY
    return Charges(len(numbers), weights[:n], features @ weights)
