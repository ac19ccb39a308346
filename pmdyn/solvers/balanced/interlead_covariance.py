"""The covariance between the modes of two leads on one site, which their energy currents need."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ..._base.values import Array, Sparse, dagger
from .families import Family


class InterleadCovariance(NamedTuple):
    """The covariance Y between the modes of two `leads`, in their Schur bases and flattened.

    It obeys a closed equation, dY/dt = motion·Y + sources[0]·C + sources[1]·C*. Here C and C* are
    the covariances of the `sites` with the balanced modes of the two `families`.

    Attributes:
        weights: Their product with Y is i Tr ζ†Yζ, half the energy that passes between the leads.
        weights_by_site: The same for each of the `sites`, along a last axis.
    """

    families: tuple[int, int]
    leads: tuple[int, int]
    sites: Array
    motion: Sparse
    sources: tuple[Array, Array]
    weights: Array
    weights_by_site: Array


class _Lead(NamedTuple):
    """A lead's `W` in Schur form, and in that basis its couplings and its family's modes."""

    family: int
    lead: int
    W: Array
    zeta: Array
    balanced: Array


def interlead_covariances(families: list[Family]) -> list[InterleadCovariance]:
    """One for each pair of leads that share a site."""
    by_sites: dict[tuple[int, ...], list[_Lead]] = {}
    for index, family in enumerate(families):
        part = family.part
        if part is None or len(part.masks) < 2:
            continue
        for lead in np.flatnonzero(part.masks.any(axis=1)).tolist():
            own = part.masks[lead]
            W, Q = linalg.schur(part.W[np.ix_(own, own)], "complex")
            zeta, balanced = dagger(Q) @ part.zeta[own], dagger(Q) @ family.balance.basis[own]
            by_sites.setdefault(tuple(part.sites), []).append(_Lead(index, lead, W, zeta, balanced))
    return [
        _between(first, second, np.array(sites))
        for sites, leads in by_sites.items()
        for first, second in combinations(leads, 2)
    ]


def _between(a: _Lead, b: _Lead, sites: Array) -> InterleadCovariance:
    size = len(a.W) * len(b.W)
    motion = sparse.csr_array(sparse.kronsum(sparse.csr_array(b.W.conj()), a.W))
    from_a = 1j * np.einsum("km,li->klmi", a.balanced, b.zeta.conj())
    from_b = -1j * np.einsum("ki,lm->klmi", a.zeta, b.balanced.conj())
    sources = from_a.reshape(size, -1, len(sites)), from_b.reshape(size, -1, len(sites))
    by_site = 1j * (a.zeta.conj()[:, None] * b.zeta).reshape(size, -1)
    # The creators of a lead's modes are the family after its annihilators.
    families = a.family, b.family + 1
    leads = a.lead, b.lead
    return InterleadCovariance(families, leads, sites, motion, sources, by_site.sum(1), by_site)
