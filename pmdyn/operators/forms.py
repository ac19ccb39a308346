"""The parts of a formula that are linear or quadratic in the fermions, as small matrices."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._base.values import Array, Matrix
from .formulas import Operator, Space, operator_of, terms_of
from .terms import NUMBER, Monomial, collect, normal_order, normal_product, word_matrix


class QuadraticForm(NamedTuple):
    """constant + Σ h_ij c_i†c_j + ½ Σ (creating_ij c_i†c_j† + removing_ij c_j c_i).

    The last two matrices are antisymmetric. In a Hermitian operator they are complex conjugates.
    """

    constant: complex
    h: Array
    creating: Array
    removing: Array

    @property
    def has_pairing(self) -> bool:
        return bool(self.creating.any() or self.removing.any())


class LinearForm(NamedTuple):
    """Σ (removing_i c_i + creating_i c_i†)."""

    removing: Array
    creating: Array


class Parts(NamedTuple):
    """Σ h_ij c_i†c_j + Σ U[i, j] n_i n_j + rest."""

    h: Array
    U: dict[tuple[int, int], complex]
    rest: Operator


def quadratic_form(operator: Operator) -> QuadraticForm | None:
    """The operator as a `QuadraticForm`, or None if it is none."""
    n = operator.space.size
    constant = 0j
    h, creating, removing = np.zeros((3, n, n), complex)
    for term, coefficient in terms_of(operator).items():
        if term.levels:
            return None
        sign, created, removed = normal_order(term)
        match created, removed:
            case [], []:
                constant = coefficient
            case [i], [j]:
                h[i, j] = sign * coefficient
            case [i, j], []:
                creating[i, j], creating[j, i] = sign * coefficient, -sign * coefficient
            case [], [i, j]:
                removing[i, j], removing[j, i] = sign * coefficient, -sign * coefficient
            case _:
                return None
    return QuadraticForm(constant, h, creating, removing)


def linear_form(operator: Operator) -> LinearForm | None:
    """The operator as a `LinearForm`, or None if it is none."""
    removing, creating = np.zeros((2, operator.space.size), complex)
    for term, coefficient in terms_of(operator).items():
        _, created, removed = normal_order(term)
        if term.levels or len(created) + len(removed) != 1:
            return None
        removing[removed] = coefficient
        creating[created] = coefficient
    return LinearForm(removing, creating)


def split(operator: Operator) -> Parts:
    """The one-body part, the density–density part, and the rest."""
    space = operator.space
    h, U, rest = np.zeros((space.size, space.size), complex), {}, {}
    for term, coefficient in terms_of(operator).items():
        sign, created, removed = normal_order(term)
        if not term.levels and len(created) == len(removed) == 1:
            h[created[0], removed[0]] = sign * coefficient
        elif not term.levels and len(created) == 2 and created == removed:
            U[created[0], created[1]] = coefficient
        else:
            rest[term] = coefficient
    return Parts(h, U, operator_of(space, rest))


def one_body(space: Space, matrix: Matrix) -> Operator:
    """Σ matrix_ij c_i†c_j. A smaller matrix covers the first sites."""
    return operator_of(space, one_body_terms(matrix))


def one_body_terms(matrix: Matrix) -> dict[Monomial, complex]:
    """The polynomial of Σ matrix_ij c_i†c_j."""
    polynomial = {}
    for i, j, value in zip(*sparse.find(matrix), strict=True):
        sign, term = normal_product([int(i)], [int(j)])
        polynomial[term] = sign * complex(value)
    return polynomial


def density_density(space: Space, U: Mapping[tuple[int, int], float]) -> Operator:
    """Σ U[i, j] n_i n_j."""
    pairs = ((Monomial(tuple((site, NUMBER) for site in sorted(pair))), u) for pair, u in U.items())
    return operator_of(space, collect(pairs))


def mean_trace(operator: Operator) -> complex:
    """The trace over the number of states, which is the mean at infinite temperature."""
    levels, total = operator.space.levels, 0j
    for term, coefficient in terms_of(operator).items():
        if len(term.sites(NUMBER)) == len(term.fermions):
            traces = [np.trace(word_matrix(word, levels[k])) / levels[k] for k, word in term.levels]
            total += coefficient * np.prod(traces) / 2 ** len(term.fermions)
    return complex(total)


def is_one_body(operator: Operator) -> bool:
    """Whether it is a constant plus Σ m_ij c_i†c_j."""
    return all(
        not term.levels and not term.added_fermions and len(normal_order(term)[1]) <= 1
        for term in terms_of(operator)
    )
