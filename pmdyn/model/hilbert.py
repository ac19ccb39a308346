"""The system's Hilbert space, and the three forms in which an operator on it is held."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse import linalg as sparse_linalg

from .._base import require
from .._base.values import Array, Matrix, Sparse
from ..operators import Operator, Space, checks, forms, matrices, operator_of, terms_of
from . import fock
from .restricted import Restriction

SystemOperator: TypeAlias = Array | Sparse | Operator
"""A dense matrix m over the sites, for Σ m_ij c_i†c_j; a sparse many-body matrix; or a formula."""

SMALL = 1024
"""The number of states up to which many-body matrices are cheap, even dense ones."""


class Hilbert(NamedTuple):
    """Fermionic `sites` first, and then oscillators, spins or levels of the dimensions `levels`.

    `space` is the `Space` of the system's formulas, if the user gave any. With a `restriction`,
    the one entry of `levels` counts the states of a QuTiP space of restricted excitation number.
    """

    sites: int
    levels: tuple[int, ...] = ()
    space: Space | None = None
    restriction: Restriction | None = None

    @property
    def rest(self) -> int:
        """The dimension of all factors beyond the sites."""
        return math.prod(self.levels)

    @property
    def dimension(self) -> int:
        return 2**self.sites * self.rest

    @property
    def dims(self) -> list[int]:
        return [2] * self.sites + list(self.levels)

    @property
    def digits(self) -> Array:
        """Each basis state's occupations, and then its level in each further factor."""
        return np.indices(self.dims).reshape(len(self.dims), -1).T

    @property
    def parity(self) -> Array:
        """(−1)^N of every basis state."""
        return np.repeat(fock.parity(self.sites), self.rest)

    @property
    def formula_space(self) -> Space:
        """The user's `Space`, or else one without spin."""
        return self.space or Space(self.sites, levels=self.levels)

    def widened(self, operator: Sparse) -> Sparse:
        """An operator on the sites' Fock space, as one on the whole space."""
        if not self.levels:
            return operator
        return sparse.kron(operator, sparse.eye_array(self.rest), format="csr")

    def whole(self, operator: SystemOperator) -> Sparse:
        """The many-body matrix of an operator in any form."""
        if sparse.issparse(operator):
            return operator
        return matrices.to_matrix(terms_of(self.formula(operator)), self.sites, self.levels)

    def formula(self, operator: SystemOperator) -> Operator:
        """An operator in any form, as a formula of `formula_space`."""
        if isinstance(operator, np.ndarray):
            return forms.one_body(self.formula_space, operator)
        if isinstance(operator, Operator):
            return operator_of(self.formula_space, dict(terms_of(operator)))
        polynomial = matrices.from_matrix(operator, self.sites, self.levels)
        return operator_of(self.formula_space, polynomial)

    def total(self, operators: Iterable[SystemOperator | None]) -> Sparse | Operator:
        """The sum of those that are not None. It is a formula, unless one is a many-body matrix."""
        given = [operator for operator in operators if operator is not None]
        if any(map(sparse.issparse, given)):
            return sum(map(self.whole, given[1:]), self.whole(given[0]))
        return sum(map(self.formula, given), operator_of(self.formula_space, {}))

    def annihilator(self, site: int) -> Sparse:
        return self.widened(fock.annihilator(self.sites, site))

    def covariance(self, rho: Array) -> Array:
        """C_ij = ⟨c_j† c_i⟩ of density matrices, which are the last two axes."""
        split = rho.reshape(*rho.shape[:-2], *(2**self.sites, self.rest) * 2)
        return fock.covariance(np.einsum("...arbr->...ab", split))

    def parts(self, operator: Matrix | Operator) -> tuple[bool, bool]:
        """Whether a formula or a many-body matrix has an even part, and whether an odd one."""
        if isinstance(operator, Operator):
            parities = {term.is_odd for term in terms_of(operator)}
            return False in parities, True in parities
        rows, columns, values = sparse.find(operator)
        odd = np.bitwise_count((rows // self.rest) ^ (columns // self.rest)) % 2 == 1
        large = abs(values) > require.ROUNDING * abs(values).max(initial=0)
        return bool((large & ~odd).any()), bool((large & odd).any())

    def changes_number(self, operator: SystemOperator) -> bool:
        """Whether an operator links states with different numbers of fermions."""
        if isinstance(operator, np.ndarray):
            return False
        if isinstance(operator, Operator):
            return any(term.added_fermions for term in terms_of(operator))
        rows, columns, _ = sparse.find(operator)
        before = np.bitwise_count(columns // self.rest)
        after = np.bitwise_count(rows // self.rest)
        return bool(np.any(before != after))

    def largest_term(self, operator: SystemOperator) -> float:
        """The size of a formula's largest term, or of a matrix's largest entry."""
        if isinstance(operator, Operator):
            return checks.largest_term(operator)
        return float(abs(operator).max()) if operator.shape[0] else 0.0

    def mean_square(self, operator: SystemOperator) -> float:
        """Tr X†X over the number of states."""
        if sparse.issparse(operator) or self.dimension <= SMALL:
            return float((abs(self.whole(operator).data) ** 2).sum() / self.dimension)
        formula = self.formula(operator)
        return forms.mean_trace(formula.dag() * formula).real

    def norm_bound(self, operator: SystemOperator) -> float:
        """How far a Hermitian operator can shift the energy of one particle, within a factor of 2.

        For a matrix that is its norm. A long formula's norm grows with the number of sites, but
        only the terms on one site or one level factor matter, so the largest such sum is taken.
        """
        if isinstance(operator, np.ndarray):
            return float(np.linalg.norm(operator, 2))
        if not isinstance(operator, Operator) or self.dimension <= SMALL:
            return float(sparse_linalg.norm(self.whole(operator), np.inf))
        on_factor: Counter[int] = Counter()
        for term, coefficient in terms_of(operator).items():
            factors = [site for site, _ in term.fermions] + [self.sites + k for k, _ in term.levels]
            size = abs(coefficient) * checks.term_size(term, self.levels)
            on_factor.update(dict.fromkeys(factors, size))
        return float(max(on_factor.values(), default=0.0))
