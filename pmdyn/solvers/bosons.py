"""A bosonic bath as a solver gets it."""

from collections.abc import Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph

from .._base.values import Array
from .._numerics import sparse_blocks
from ..baths.pseudomodes import Pseudomodes
from ..model.hilbert import SystemOperator

_Operator = TypeVar("_Operator", bound=SystemOperator, covariant=True)


class Bosons(NamedTuple, Generic[_Operator]):
    """The `modes` of a bath, and for each column of their ζ one of the system's `operators` X_i.

    The modes give only correlation functions. With C their steady covariance, as if they were a
    lead's, the bath emits by ζ†e^(Wt)Cζ and absorbs by ζ†e^(Wt)(1 − C)ζ. C is 0 without the
    `rotating_wave`, since the modes then lie at energies of both signs.
    """

    modes: Pseudomodes
    operators: tuple[_Operator, ...]
    rotating_wave: bool

    @property
    def covariance(self) -> Array:
        return sparse_blocks.lyapunov(self.modes.W[None], self.modes.gain[None])[0]

    @property
    def independent_parts(self) -> list[tuple[Array, Array]]:
        """The indices of some modes and of some operators, for each set that no other touches."""
        count, zeta = len(self.modes), self.modes.zeta
        among_modes = sum(abs(matrix) for matrix in self.modes.sparse)
        links = sparse.block_array([[among_modes, abs(zeta)], [abs(zeta).T, None]], format="csr")
        links.eliminate_zeros()
        labels = csgraph.connected_components(links != 0, directed=False)[1]
        of_modes, of_operators = labels[:count], labels[count:]
        return [
            (np.flatnonzero(of_modes == label), np.flatnonzero(of_operators == label))
            for label in np.intersect1d(of_modes, of_operators)
        ]


def bosons_on(
    modes: Pseudomodes, operators: Sequence[SystemOperator], rotating_wave: bool
) -> Bosons[SystemOperator]:
    """Modes that couple to one operator are repeated for each of several, one after another."""
    copies = len(operators) // modes.zeta.shape[1]
    if copies > 1:
        matrices = modes.Lambda, modes.Gamma, modes.zeta, modes.gain
        modes = Pseudomodes(*(linalg.block_diag(*[matrix] * copies) for matrix in matrices))
    return Bosons(modes, tuple(operators), rotating_wave)
