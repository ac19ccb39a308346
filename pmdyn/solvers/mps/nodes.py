"""The links of the chain. Each is a site, or a lead with its labels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import sparse

from ..._base.values import Array, Sparse
from ...operators.terms import CREATE, NUMBER, REMOVE
from .charges import opposite
from .tensors import States
from .words import LEFT, ONE, RIGHT, Letter

ODD_PHASE = np.exp(0.25j * np.pi)
"""The phase of each odd operator in the basis. Conjugation reverses the order of 2k such
operators, and the phases make up for the sign (−1)^k of that."""

EMPTY, REMOVED, CREATED, FILLED = range(4)
"""A site's states, which are the moments of 1, c, c† and n."""

_OPERATORS = np.array([[[1, 0], [0, 1]], [[0, 1], [0, 0]], [[0, 0], [1, 0]], [[0, 0], [0, 1]]])
_SITE_SIGNS = np.array([1, -1, -1, 1])


@dataclass(frozen=True, eq=False)
class Node:
    """A basis of operators O_s, and what each letter makes of them.

    Attributes:
        states: Their charges and mirrors.
        signs: −1 for the odd ones.
        letters: For each side and action, the matrix M with letter·O_s = Σ_t M[s, t] O_t.
    """

    states: States
    signs: Array
    letters: Mapping[tuple[str, str], Sparse | Array]

    def matrix(self, word: Sequence[Letter]) -> Sparse | Array:
        """The matrix of some letters on this node."""
        matrix = self._identity
        for letter in reversed(word):
            matrix = matrix @ self.letters[letter.side, letter.action]
        return matrix

    @cached_property
    def _identity(self) -> Sparse | Array:
        size = len(self.signs)
        return np.eye(size) if size <= len(_OPERATORS) else sparse.eye_array(size, format="csr")

    def on_identity(self, word: Sequence[Letter]) -> Array:
        """The coefficients of the operator that some letters make of the identity."""
        row = np.eye(1, len(self.signs))[0]
        for letter in reversed(word):
            row = row @ self.letters[letter.side, letter.action]
        return row


@cache
def _site_letters() -> dict[tuple[str, str], Array]:
    one, c, c_dagger, n = _OPERATORS
    in_basis = np.linalg.inv(_OPERATORS.reshape(4, 4))
    letters = {(LEFT, ONE): np.eye(4)}
    for action, operator in (CREATE, c_dagger), (REMOVE, c), (NUMBER, n - one / 2):
        signs = np.ones(4) if action == NUMBER else _SITE_SIGNS
        letters[LEFT, action] = (operator @ _OPERATORS).reshape(4, 4) @ in_basis
        letters[RIGHT, action] = signs[:, None] * (_OPERATORS @ operator).reshape(4, 4) @ in_basis
    return letters


def site_node(charge: int) -> Node:
    """The node of a site whose c† has this `charge`."""
    states = States(np.array([0, opposite(charge), charge, 0]), np.array([0, 2, 1, 3]))
    return Node(states, _SITE_SIGNS, _site_letters())


def spare_node() -> Node:
    """A node with the identity alone, which makes a pair out of a single site."""
    return Node(States(np.zeros(1, np.int64), np.zeros(1, np.int64)), np.ones(1), {})


@dataclass(frozen=True, eq=False)
class Weights:
    """The basis in which a node's moments are stored: stored = `matrix`·(those of the `Node`).

    The truncation keeps what is large in this basis. `filling` is a site's n̄.
    """

    matrix: Sparse | Array
    inverse: Sparse | Array
    filling: float | None = None

    @cached_property
    def factors(self) -> Array:
        """The factor of each state, apart from the shift by n̄."""
        return self.matrix.diagonal()


def site_weights(weight: float, filling: float) -> Weights:
    """The moments of 1, λc, λc† and λ²(n − n̄), for the `weight` λ and the `filling` n̄."""
    matrix = np.diag([1, weight * ODD_PHASE, weight * ODD_PHASE, weight**2])
    matrix[FILLED, EMPTY] = -(weight**2) * filling
    return Weights(matrix, np.linalg.inv(matrix), filling)


def diagonal_weights(sizes: Array, signs: Array) -> Weights:
    """Each state times its one of the `sizes`."""
    factors = sizes * np.where(signs < 0, ODD_PHASE, 1)
    return Weights(sparse.diags_array(factors).tocsr(), sparse.diags_array(1 / factors).tocsr())
