"""Correlations in a Gaussian steady state without pairing, from its Green's functions alone."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from .._base.values import Array, dagger
from ..operators import Operator, terms_of
from ..operators.forms import LinearForm
from ..operators.terms import normal_order, sorting_sign


def wick_correlation(
    factors: Sequence[tuple[Operator, bool]], C: Array, lesser: Array, greater: Array
) -> Array:
    """The mean of a product of formulas, each with whether it acts at the delay τ or at 0.

    Args:
        C: The covariance.
        lesser: ⟨c_j†(0) c_i(τ)⟩, with a leading axis over the delays.
        greater: ⟨c_i(τ) c_j†(0)⟩.
    """
    # The sites at the time τ count as further sites, after those at the time 0.
    n, C = len(C), np.broadcast_to(C, lesser.shape)
    creator_first = np.block([[C, dagger(lesser)], [lesser, C]])
    creator_last = -np.block([[np.eye(n) - C, dagger(greater)], [greater, np.eye(n) - C]])

    total = np.zeros(len(lesser), complex)
    for terms in product(*(terms_of(formula).items() for formula, _ in factors)):
        weight, sites, creates = 1 + 0j, [], []
        for (term, coefficient), (_, is_delayed) in zip(terms, factors, strict=True):
            sign, created, removed = normal_order(term)
            weight *= sign * coefficient
            sites += [site + n * is_delayed for site in created + removed[::-1]]
            creates += [True] * len(created) + [False] * len(removed)
        creators, annihilators = np.flatnonzero(creates), np.flatnonzero(np.logical_not(creates))
        if len(creators) != len(annihilators):
            continue
        # All pairings of the creators with the annihilators add up to a determinant.
        rows, columns = np.take(sites, annihilators)[:, None], np.take(sites, creators)
        rows, columns = rows.astype(int), columns.astype(int)
        contractions = np.where(
            creators < annihilators[:, None],
            creator_first[:, rows, columns],
            creator_last[:, rows, columns],
        )
        in_pairs = np.column_stack([creators, annihilators]).ravel().tolist()
        total += weight * sorting_sign(in_pairs) * np.linalg.det(contractions)
    return total


def linear_spectrum(A: LinearForm, B: LinearForm, lesser: Array, mirrored_greater: Array) -> Array:
    """∫ dτ e^(−iωτ) ⟨A(τ) B⟩, from G^<(ω) and G^>(−ω)."""
    of_particles = -1j * B.removing @ lesser @ A.creating
    of_holes = 1j * A.removing @ mirrored_greater @ B.creating
    return of_particles + of_holes
