"""An exchange of sites that leaves a problem unchanged: of the two spins, or of left and right.

It maps each unknown of a hierarchy to another, up to a sign. A state that is unique shares the
symmetry, so only one unknown of each pair has to be found.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._base.values import Array, Sparse
from ...model.hilbert import Hilbert
from ..problem import Problem

_ROUNDING = 1e-13
"""Entries that differ by less than this share of the largest one count as equal."""


class Exchange(NamedTuple):
    """The site that each site is exchanged with, and the same for the parts of the leads."""

    sites: Array
    parts: list[int]


class SignedPermutation(NamedTuple):
    """The map that takes basis vector k to signs[k] times basis vector image[k], and back."""

    image: Array
    signs: Array

    @property
    def matrix(self) -> Sparse:
        size = len(self.image)
        return sparse.csr_array((self.signs, self.image, np.arange(size + 1)), (size, size))


def reordering_signs(places: Array, is_fermion: Array) -> Array:
    """The sign that sorting each row of `places` gives to a product of operators in that order."""
    crossings = np.zeros(len(places), int)
    for k in range(1, places.shape[1]):
        passed = (places[:, :k] > places[:, k, None]) & is_fermion[:, :k]
        crossings += passed.sum(axis=1) * is_fermion[:, k]
    return 1.0 - 2 * (crossings % 2)


def on_states(hilbert: Hilbert, sites: Array) -> SignedPermutation:
    """The unitary that turns each c_i into the c of sites[i]."""
    digits, n = hilbert.digits, hilbert.sites
    exchanged = np.hstack([digits[:, sites], digits[:, n:]])
    signs = reordering_signs(np.tile(sites, (len(digits), 1)), digits[:, :n] == 1)
    return SignedPermutation(np.ravel_multi_index(tuple(exchanged.T), hilbert.dims), signs)


def _are_equal(a: Array, b: Array) -> bool:
    return a.shape == b.shape and bool(abs(a - b).max() <= _ROUNDING * abs(a).max())


def keeps(unitary: SignedPermutation, each: Sequence[Array], jumps: Sequence[Array]) -> bool:
    """Whether the `unitary` leaves `each` operator as it is, and the `jumps` as a set."""

    def turned(operator: Array) -> Array:
        image, signs = unitary
        return operator[np.ix_(image, image)] * np.outer(signs, signs)

    def count(jump: Array) -> int:
        return sum(_are_equal(jump, other) or _are_equal(jump, -other) for other in jumps)

    if not all(_are_equal(turned(operator), operator) for operator in each):
        return False
    return all(count(turned(jump)) == count(jump) for jump in jumps)


def exchanges_of_leads(problem: Problem, parts: list[tuple[Array, Array]]) -> Iterator[Exchange]:
    """Those of the usual exchanges of sites that take each part of the leads to an equal one.

    Spins are numbered in turn or in two halves, and a mirror reverses the sites or their pairs.
    """
    n = problem.sites
    if n < 2 or not parts:
        return
    sites = np.arange(n)
    candidates = [sites[::-1]]
    if n % 2 == 0 and n > 2:
        candidates = [sites ^ 1, np.roll(sites, n // 2), sites[::-1], sites[::-1] ^ 1]
    terms = [
        term.toarray() for term in (problem.h, problem.gain, problem.loss, *problem.lead_terms)
    ]

    def is_image(exchanged: Array, part: tuple[Array, Array], other: tuple[Array, Array]) -> bool:
        if not np.array_equal(exchanged[part[0]], other[0]):
            return False
        own, theirs = (np.ix_(modes, np.append(on, modes)) for on, modes in (part, other))
        return all(_are_equal(term[own], term[theirs]) for term in terms)

    for exchanged in candidates:
        images = [
            [k for k, other in enumerate(parts) if is_image(exchanged, part, other)]
            for part in parts
        ]
        if all(len(found) == 1 for found in images):
            yield Exchange(exchanged, [found[0] for found in images])
