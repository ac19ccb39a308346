"""The exchange of c and c† on some sites, which turns a pair of spins into a particle and a hole.

The `charges` have a 1 for each site that stays as it is, and a −1 for each that is exchanged.
"""

from functools import reduce
from typing import TypeAlias

import numpy as np
from scipy import sparse

from .._base.values import Array, Sparse
from ..operators import Operator, operator_of, terms_of
from ..operators.terms import CREATE, NUMBER, REMOVE, Monomial, collect
from . import nambu
from .hilbert import Hilbert, SystemOperator
from .initial import InitialState

_Factors: TypeAlias = tuple[tuple[int, str], ...]


def exchange_unitary(hilbert: Hilbert, charges: Array) -> Sparse:
    """The U for which U O U† is the exchanged form of an even operator or of a state.

    Each factor c − c† exchanges one site, and gives all odd operators a common sign.
    """
    annihilators = map(hilbert.annihilator, np.flatnonzero(charges < 0).tolist())
    identity = sparse.eye_array(hilbert.dimension, format="csr")
    return reduce(lambda product, c: (c - c.T) @ product, annihilators, identity)


def _exchanged_term(term: Monomial, charges: Array) -> list[tuple[Monomial, int]]:
    """The terms that one becomes, with their signs. An exchanged n is 1 − n."""
    products: list[tuple[_Factors, int]] = [((), 1)]
    choices: list[tuple[_Factors, int]]
    for site, kind in term.fermions:
        if charges[site] > 0:
            choices = [(((site, kind),), 1)]
        elif kind == NUMBER:
            choices = [((), 1), (((site, NUMBER),), -1)]
        else:
            choices = [(((site, REMOVE if kind == CREATE else CREATE),), 1)]
        products = [(left + right, a * b) for left, a in products for right, b in choices]
    return [(Monomial(fermions, term.levels), sign) for fermions, sign in products]


def exchanged(hilbert: Hilbert, operator: SystemOperator, charges: Array) -> Sparse | Operator:
    """The operator with c and c† exchanged. To do so twice gives it back."""
    if sparse.issparse(operator):
        U = exchange_unitary(hilbert, charges)
        return sparse.csr_array(U @ operator @ U.T)
    formula = hilbert.formula(operator)
    pieces = (
        (new, sign * coefficient)
        for term, coefficient in terms_of(formula).items()
        for new, sign in _exchanged_term(term, charges)
    )
    return operator_of(formula.space, collect(pieces))


def exchanged_states(hilbert: Hilbert, rho: Array, charges: Array) -> Array:
    """The same for density matrices, which are the last two axes."""
    U = exchange_unitary(hilbert, charges)  # It only permutes the basis states, with signs.
    return rho[..., U.indices, :][..., U.indices] * np.outer(U.data, U.data)


def exchanged_nambu(matrices: Array, charges: Array) -> Array:
    """The same for matrices over Ψ = (c, c†), such as its covariance."""
    n = len(charges)
    particles = np.arange(n) + n * (charges < 0)
    order = np.append(particles, (particles + n) % (2 * n))
    return matrices[..., order, :][..., order]


def exchanged_start(hilbert: Hilbert, start: InitialState, charges: Array) -> InitialState:
    """The same for the state at t = 0. It stays a covariance if it can, to suit many sites."""
    if start.matrix is start.covariance:
        C = start.covariance
        C, F = nambu.halves(exchanged_nambu(nambu.nambu_covariance(C, 0 * C), charges))
        if not F.any():
            return InitialState(C, hilbert)
    return InitialState(exchanged_states(hilbert, start.density_matrix, charges), hilbert)
