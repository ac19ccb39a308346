"""A polynomial as text, in the notation in which it is typed."""

from .terms import (
    CREATE,
    NUMBER,
    REMOVE,
    Monomial,
    Polynomial,
    Word,
    sorting_sign,
    unpacked,
)

SPINS = ("up", "down")

_DIGITS = 12
"""Enough to tell terms apart, and few enough to hide rounding such as 0.30000000000000004."""


def formula(polynomial: Polynomial, spin: bool, at_most: int | None = None) -> str:
    """The sum of the terms, or of the first `at_most`. With `spin` sites are named by orbital."""
    shown = list(polynomial.items())[:at_most]
    text = " + ".join(_term(term, coefficient, spin) for term, coefficient in shown)
    if len(shown) < len(polynomial):
        text += f" + ... ({len(polynomial)} terms)"
    return text.replace(" + -", " - ") or "0"


def _term(term: Monomial, coefficient: complex, spin: bool) -> str:
    """One term, with its numbers first, then its creators, and then its annihilators."""
    created, removed = term.sites(CREATE), term.sites(REMOVE)
    coefficient *= sorting_sign(created + removed)
    factors = [f"n({_site(site, spin)})" for site in term.sites(NUMBER)]
    factors += [f"c({_site(site, spin)}).dag()" for site in created]
    factors += [f"c({_site(site, spin)})" for site in removed]
    factors += [_word(k, word) for k, word in term.levels]
    if not factors:
        return _number(coefficient)
    product = " * ".join(factors)
    if coefficient == 1:
        return product
    if coefficient == -1:
        return f"-{product}"
    return f"{_number(coefficient)} * {product}"


def _site(site: int, spin: bool) -> str:
    return f"{site // 2}, {SPINS[site % 2]!r}" if spin else str(site)


def _word(k: int, word: Word) -> str:
    ladder = {REMOVE: f"a({k})", CREATE: f"a({k}).dag()"}
    return " * ".join(
        f"local({k}, {_matrix(letter)})" if isinstance(letter, bytes) else ladder[letter]
        for letter in word
    )


def _matrix(letter: bytes) -> str:
    rows = (", ".join(map(_number, row)) for row in unpacked(letter).tolist())
    return "[" + ", ".join(f"[{row}]" for row in rows) + "]"


def _number(value: complex) -> str:
    if not value.imag:
        return f"{value.real + 0.0:.{_DIGITS}g}"
    if not value.real:
        return f"{value.imag:.{_DIGITS}g}j"
    return f"({value:.{_DIGITS}g})"
