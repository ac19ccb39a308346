"""Whether a formula is Hermitian, even or odd. An error prints the term that is to blame."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from .._base.require import ROUNDING
from .._base.values import Array
from ..errors import InputError
from .formulas import Operator, operator_of, terms_of
from .terms import Monomial, Word, collect, word_matrix


def term_size(term: Monomial, levels: Sequence[int]) -> float:
    """A bound on the norm of a term's matrix, which is exact for c, n, a and Pauli matrices."""
    size = 1.0
    for k, word in term.levels:
        entries = abs(word_matrix(word, levels[k]))
        size *= math.sqrt(entries.sum(axis=0).max()) * math.sqrt(entries.sum(axis=1).max())
    return size


def largest_term(operator: Operator) -> float:
    """The largest norm of any term: the operator's scale of energy."""
    levels = operator.space.levels
    sizes = (abs(z) * term_size(term, levels) for term, z in terms_of(operator).items())
    return max(sizes, default=0.0)


def _printed(operator: Operator, term: Monomial) -> str:
    return str(operator_of(operator.space, {term: terms_of(operator)[term]}))


def require_even(name: str, operator: Operator) -> Operator:
    """`operator`, if it keeps the parity of the fermions."""
    for term in terms_of(operator):
        if term.is_odd:
            raise InputError(
                f"{name} must conserve fermion parity, but its term {_printed(operator, term)} is "
                "odd: each term needs an even number of c and c†"
            )
    return operator


def require_even_or_odd(name: str, operator: Operator, advice: str) -> Operator:
    """`operator`, if all its terms have the same parity."""
    by_parity = {term.is_odd: term for term in terms_of(operator)}
    if len(by_parity) == 2:
        raise InputError(
            f"{name} must be even or odd in the fermions, but its term "
            f"{_printed(operator, by_parity[False])} is even and "
            f"{_printed(operator, by_parity[True])} is odd; {advice}"
        )
    return operator


def require_hermitian(name: str, operator: Operator, advice: str = "") -> Operator:
    """`operator` with rounding errors symmetrised away, if it is Hermitian."""
    term = _unmatched_term(operator)
    if term is not None:
        alone = operator_of(operator.space, {term: terms_of(operator)[term]})
        raise InputError(
            f"{name} must be Hermitian, but its term {alone} is not matched by the conjugate, "
            f"{alone.dag()}{advice}"
        )
    own, conjugate = terms_of(operator), terms_of(operator.dag())
    if own.keys() != conjugate.keys() and any(term.levels for term in own):
        # Local matrices can add up to a Hermitian one, and the formula should stay as it was typed.
        return operator
    return (operator + operator.dag()) / 2


def is_hermitian(operator: Operator) -> bool:
    return _unmatched_term(operator) is None


def _unmatched_term(operator: Operator) -> Monomial | None:
    """The term that adds most to O − O†, unless that difference is rounding."""
    own, levels = terms_of(operator), operator.space.levels
    difference = terms_of(operator - operator.dag())
    if not difference:
        return None
    expansions = _in_orthogonal_basis([*own, *difference], levels)
    defect = collect(
        (key, z * weight) for term, z in difference.items() for key, weight in expansions[term]
    )
    if max(map(abs, defect.values()), default=0.0) <= ROUNDING * largest_term(operator):
        return None

    def share(term: Monomial) -> float:
        overlap = sum(np.conj(defect.get(key, 0)) * weight for key, weight in expansions[term])
        return float((own[term] * overlap).real)

    return max(own, key=share)


def _in_orthogonal_basis(
    terms: Sequence[Monomial], levels: Sequence[int]
) -> dict[Monomial, list[tuple[object, complex]]]:
    """Each term as a combination of orthogonal operators, of which only a key is given.

    Different words can be linearly dependent, as σ₊, σ₋ and σx are. So the words of each level
    factor are expanded in orthogonal matrices, of which number 0 is the identity.
    """
    components: dict[tuple[int, Word], Array] = {}
    for k, size in enumerate(levels):
        words = list({word: None for term in terms for j, word in term.levels if j == k})
        columns = [word_matrix(word, size).ravel() / np.sqrt(size) for word in [(), *words]]
        triangle = np.linalg.qr(np.transpose(columns)).R
        triangle /= triangle[0, 0]
        components |= {(k, word): triangle[:, j] for j, word in enumerate(words, 1)}

    expansions: dict[Monomial, list[tuple[object, complex]]] = {}
    for term in terms:
        choices = [
            [(k, index, z) for index, z in enumerate(components[k, word]) if z]
            for k, word in term.levels
        ]
        expansions[term] = []
        for chosen in itertools.product(*choices):
            key = term.fermions, tuple((k, index) for k, index, _ in chosen if index)
            expansions[term].append((key, complex(math.prod(z for _, _, z in chosen))))
    return expansions
