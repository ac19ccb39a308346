"""The means of formulas in a state that has too many sites for a density matrix."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from .._base.values import Array
from ..errors import InputError
from ..model.properties import hilbert_of, interactions
from ..model.system import System
from ..operators import Operator, forms, operator_of, terms_of, wick
from ..operators.terms import Monomial

TermMeans: TypeAlias = Callable[[Monomial], Any]
"""Takes a product of c, c† and n to its mean: a number, or an array over the times."""


def mean_of(formula: Operator, covariance: Array, means: TermMeans) -> Any:
    """⟨formula⟩. Its one-body terms come from the `covariance`, and the others from `means`."""
    total = np.zeros(covariance.shape[:-2], complex)
    for term, coefficient in terms_of(formula).items():
        single = operator_of(formula.space, {term: 1})
        if forms.is_one_body(single):
            total = total + coefficient * wick.gaussian_mean(single, covariance)
        elif not term.is_odd:
            total = total + coefficient * means(term)
    return total


@dataclass(frozen=True, eq=False)
class StoredMeans:
    """What a file holds of them: the means of the terms of the system's own Hamiltonian."""

    table: Mapping[Monomial, Any]

    def __call__(self, term: Monomial) -> Any:
        if term not in self.table:
            raise InputError(
                "the mean of this operator is not available: the state came from a file, which "
                "holds only one-body operators and the terms of the Hamiltonian for so many "
                "sites. Solve its model again"
            )
        return self.table[term]


def stored_means(system: System, means: TermMeans) -> list[list[Any]]:
    """Pairs of a term of the Hamiltonian beyond h, as a formula, and its mean."""
    hilbert = hilbert_of(system)
    operators = [interactions(system), *(operator for operator, _ in system.drive)]
    terms = {term: None for one in operators for term in terms_of(hilbert.formula(one))}
    singles = {term: operator_of(hilbert.formula_space, {term: 1}) for term in terms}
    return [
        [single, means(term)] for term, single in singles.items() if not forms.is_one_body(single)
    ]


def restored_means(pairs: Iterable[list[Any]]) -> StoredMeans:
    """The inverse of `stored_means`."""
    return StoredMeans({term: mean for single, mean in pairs for term in terms_of(single)})
