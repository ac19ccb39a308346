"""The algebra of products of c, c†, a, a† and local matrices.

A `Monomial` is one such product in a standard order, and a `Polynomial` is a sum of terms. The
fermions' anticommutation relations are applied as terms are multiplied, so a fermionic operator has
only one polynomial. The oscillators' commutation relation is not applied: it fails at the highest
level that is kept, and a formula must have the matrix that QuTiP would give it.
"""

from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from math import isqrt
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from .._base.values import EPSILON, Array

CREATE, REMOVE, NUMBER = "+", "-", "n"
"""What a term does to a site: c†, c or c†c. The first two also stand for a† and a."""

Word: TypeAlias = tuple[str | bytes, ...]
"""A product on one level factor, from left to right: CREATE, REMOVE, or a `packed` matrix."""


class Monomial(NamedTuple):
    """A product, read from left to right.

    Attributes:
        fermions: Pairs (site, CREATE, REMOVE or NUMBER), by ascending site and one for a site.
        levels: Pairs (k, word) for the factors `levels[k]` of the space, by ascending k.
    """

    fermions: tuple[tuple[int, str], ...] = ()
    levels: tuple[tuple[int, Word], ...] = ()

    def sites(self, *actions: str) -> list[int]:
        """The sites on which the term does one of these `actions`."""
        return [site for site, action in self.fermions if action in actions]

    @property
    def is_odd(self) -> bool:
        """Whether it has an odd number of c and c†."""
        return len(self.sites(CREATE, REMOVE)) % 2 == 1

    @property
    def added_fermions(self) -> int:
        """By how much it raises the number of fermions."""
        return len(self.sites(CREATE)) - len(self.sites(REMOVE))


IDENTITY = Monomial()
Polynomial: TypeAlias = Mapping[Monomial, complex]
Key = TypeVar("Key")

_ADJOINT = {CREATE: REMOVE, REMOVE: CREATE, NUMBER: NUMBER}

_ON_ONE_SITE: dict[tuple[str, str], list[tuple[str | None, int]]] = {
    (CREATE, REMOVE): [(NUMBER, 1)],
    (REMOVE, CREATE): [(None, 1), (NUMBER, -1)],
    (NUMBER, CREATE): [(CREATE, 1)],
    (REMOVE, NUMBER): [(REMOVE, 1)],
    (NUMBER, NUMBER): [(NUMBER, 1)],
}
"""The products on one site that do not vanish, with None for 1. The second is cc† = 1 − n."""

_CANCELLED = 4 * EPSILON
"""A sum this much smaller than its last summand is rounding, as 0.1 + 0.2 − 0.3 is."""


def collect(
    items: Iterable[tuple[Key, complex]], start: Mapping[Key, complex] | None = None
) -> dict[Key, complex]:
    """The sum of the coefficients of each key, added to `start`, without those that cancel."""
    sums = dict(start or {})
    for key, coefficient in items:
        total = sums.get(key, 0j) + coefficient
        if abs(total) > _CANCELLED * abs(coefficient):
            sums[key] = total
        else:
            sums.pop(key, None)
    return sums


def add(*parts: Mapping[Key, complex]) -> dict[Key, complex]:
    """The sum of polynomials, or of any other linear combinations."""
    later = (item for part in parts[1:] for item in part.items())
    return collect(later, start=parts[0] if parts else None)


def scaled(part: Mapping[Key, complex], factor: complex) -> dict[Key, complex]:
    """A multiple of a polynomial, or of any other linear combination."""
    return collect((key, factor * coefficient) for key, coefficient in part.items())


def multiply(left: Polynomial, right: Polynomial) -> dict[Monomial, complex]:
    """The product of two polynomials."""
    return collect(
        (term, sign * x * y)
        for first, x in left.items()
        for second, y in right.items()
        for term, sign in _product(first, second)
    )


def _product(left: Monomial, right: Monomial) -> list[tuple[Monomial, int]]:
    """The terms of left · right, each with its sign."""
    # Bringing the factors into the order of their sites takes one sign for each exchange.
    odd = left.sites(CREATE, REMOVE) + right.sites(CREATE, REMOVE)
    products: list[tuple[tuple[tuple[int, str], ...], int]] = [((), sorting_sign(odd))]
    first, second = dict(left.fermions), dict(right.fermions)
    for site in sorted(first | second):
        if site in first and site in second:
            outcomes = _ON_ONE_SITE.get((first[site], second[site]), [])
        else:
            outcomes = [(first.get(site) or second[site], 1)]
        products = [
            (earlier if action is None else (*earlier, (site, action)), sign * factor)
            for earlier, sign in products
            for action, factor in outcomes
        ]
    words = dict(left.levels)
    for k, word in right.levels:
        words[k] = _joined(words.get(k, ()), word)
    levels = tuple(sorted(words.items()))
    return [(Monomial(fermions, levels), sign) for fermions, sign in products]


def _joined(left: Word, right: Word) -> Word:
    """left · right, with two matrices that meet multiplied out."""
    if left and isinstance(left[-1], bytes) and isinstance(right[0], bytes):
        return (*left[:-1], packed(unpacked(left[-1]) @ unpacked(right[0])), *right[1:])
    return left + right


def sorting_sign(sites: Sequence[int]) -> int:
    """The sign that fermionic operators on these sites take as they are sorted by site."""
    exchanges = sum(first > second for first, second in combinations(sites, 2))
    return -1 if exchanges % 2 else 1


def adjoint(polynomial: Polynomial) -> dict[Monomial, complex]:
    """The Hermitian conjugate."""
    result = {}
    for term, coefficient in polynomial.items():
        fermions = tuple((site, _ADJOINT[action]) for site, action in term.fermions)
        levels = tuple((k, _adjoint_word(word)) for k, word in term.levels)
        sign = sorting_sign(term.sites(CREATE, REMOVE)[::-1])
        result[Monomial(fermions, levels)] = sign * coefficient.conjugate()
    return result


def _adjoint_word(word: Word) -> Word:
    return tuple(
        packed(unpacked(letter).conj().T) if isinstance(letter, bytes) else _ADJOINT[letter]
        for letter in reversed(word)
    )


def normal_order(term: Monomial) -> tuple[int, list[int], list[int]]:
    """The fermions of a term as sign · c_I† c_J. It returns the sign, and I and J ascending.

    Here c_I† = c_i1† c_i2† … creates the basis state |I⟩, and c_J = … c_j2 c_j1 is the adjoint
    of c_J†. So n_0 n_1 has I = J = [0, 1], and the sign 1.
    """
    created, removed = term.sites(CREATE, NUMBER), term.sites(REMOVE, NUMBER)
    return sorting_sign(created + removed[::-1]), created, removed


def normal_product(created: Iterable[int], removed: Iterable[int]) -> tuple[int, Monomial]:
    """The inverse of `normal_order`: the sign and the term whose product is c_I† c_J."""
    actions = dict.fromkeys(created, CREATE)
    for site in removed:
        actions[site] = NUMBER if site in actions else REMOVE
    term = Monomial(tuple(sorted(actions.items())))
    return normal_order(term)[0], term


def packed(matrix: Array) -> bytes:
    """A square matrix as a letter of a `Word`, which must be hashable."""
    # Adding zero turns −0.0 into 0.0, so that equal matrices give equal letters.
    return (np.asarray(matrix, dtype="<c16") + 0).tobytes()


def unpacked(letter: bytes) -> Array:
    """The inverse of `packed`."""
    entries = np.frombuffer(letter, dtype="<c16")
    return entries.reshape(isqrt(entries.size), -1)


def word_matrix(word: Word, dimension: int) -> Array:
    """The matrix of a word on a factor with this many levels."""
    roots = np.sqrt(np.arange(1, dimension))
    matrix = np.eye(dimension, dtype=complex)
    for letter in word:
        if isinstance(letter, bytes):
            matrix = matrix @ unpacked(letter)
            continue
        # A factor a on the right moves each column one place on, and a† one place back.
        product = np.zeros_like(matrix)
        if letter == REMOVE:
            product[:, 1:] = matrix[:, :-1] * roots
        else:
            product[:, :-1] = matrix[:, 1:] * roots
        matrix = product
    return matrix
