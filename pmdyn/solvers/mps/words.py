"""The Lindblad equation in the Heisenberg picture, as a sum of words.

A moment ⟨O⟩ moves as d⟨O⟩/dt = ⟨L†O⟩, and each term of L† multiplies O from the left and from the
right. A *letter* is one such multiplication on one node. A fermion on the right carries the sign
(−1)^(parity of O), so that odd letters on different nodes anticommute, as fermions do. A *word* is
a product of letters, of which the last acts first.
"""

from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import NamedTuple

from ...operators import terms
from ...operators.terms import NUMBER, Monomial, Polynomial

LEFT, RIGHT = "left", "right"
ONE = "1"


class Letter(NamedTuple):
    """On a site, `action` is c†, c, n − ½ or 1, and `side` is where it multiplies."""

    node: int
    side: str
    action: str
    is_odd: bool


Word = tuple[Letter, ...]
Words = Mapping[Word, complex]


def site_letter(node: int, side: str, action: str) -> Letter:
    return Letter(node, side, action, action != NUMBER)


def ordered(items: Iterable[tuple[Word, complex]]) -> dict[Word, complex]:
    """The sum of these terms, with the letters of each word sorted by node and then by side."""

    def in_order(word: Word, coefficient: complex) -> tuple[Word, complex]:
        ranks = [2 * letter.node + (letter.side == RIGHT) for letter in word]
        odd = [rank for rank, letter in zip(ranks, word, strict=True) if letter.is_odd]
        order = sorted(range(len(word)), key=ranks.__getitem__)
        return tuple(word[k] for k in order), terms.sorting_sign(odd) * coefficient

    return terms.collect(in_order(*item) for item in items)


def composed(outer: Words, inner: Words) -> dict[Word, complex]:
    """`outer` acting after `inner`."""
    return ordered((a + b, x * y) for a, x in outer.items() for b, y in inner.items())


def centred(polynomial: Polynomial) -> dict[Monomial, complex]:
    """The same operator, with NUMBER standing for n − ½.

    The one-body terms then hold the Hartree energy at half filling.
    """

    def expanded(term: Monomial, coefficient: complex) -> Iterable[tuple[Monomial, complex]]:
        choices = [(pair, None) if pair[1] == NUMBER else (pair,) for pair in term.fermions]
        for chosen in product(*choices):
            kept = tuple(pair for pair in chosen if pair is not None)
            yield Monomial(kept), coefficient / 2 ** (len(chosen) - len(kept))

    return terms.collect(item for pair in polynomial.items() for item in expanded(*pair))


def multiplying(polynomial: Polynomial, side: str, nodes: Sequence[int]) -> dict[Word, complex]:
    """Multiplication of an even O from one `side`. `nodes` holds the node of each site."""
    items = []
    for term, coefficient in centred(polynomial).items():
        word = tuple(site_letter(nodes[site], side, action) for site, action in term.fermions)
        # On the right the factors act in reverse, and every second fermion meets an odd operator.
        # That sign is just the one of reversing them, so the word is the same on both sides.
        items.append((word, coefficient))
    return ordered(items)


def commutator(hamiltonian: Polynomial, nodes: Sequence[int]) -> dict[Word, complex]:
    """O → i[H, O]."""
    left, right = (multiplying(hamiltonian, side, nodes) for side in (LEFT, RIGHT))
    return terms.add(terms.scaled(left, 1j), terms.scaled(right, -1j))


def dissipator(jump: Polynomial, nodes: Sequence[int]) -> dict[Word, complex]:
    """O → J†OJ − ½{J†J, O}."""
    adjoint = terms.adjoint(jump)
    rate = terms.scaled(terms.multiply(adjoint, jump), -0.5)
    jumping = composed(multiplying(adjoint, LEFT, nodes), multiplying(jump, RIGHT, nodes))
    total = terms.add(jumping, multiplying(rate, LEFT, nodes), multiplying(rate, RIGHT, nodes))
    if () in total:
        # The constant stays with the jump's sites, so that a block's own terms conserve the trace.
        node = min((letter.node for word in total for letter in word), default=0)
        total[(Letter(node, LEFT, ONE, False),)] = total.pop(())
    return total
