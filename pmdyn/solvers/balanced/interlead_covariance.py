"""The covariance between the modes of two leads on one site, which their energy currents need."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ..._base.values import Array, Sparse, dagger
from ..._numerics.sparse_builder import SparseBuilder
from .families import Family
from .layout import Layout


class _Lead(NamedTuple):
    """A lead's `W` in Schur form, and in that basis its couplings and its family's modes."""

    family: int
    lead: int
    mode_charge: float
    W: Array
    zeta: Array
    balanced: Array


@dataclass(frozen=True, eq=False)
class InterleadCovariance:
    """The covariance Y between the modes of the leads `a` and `b`, in their Schur bases.

    Flattened, it obeys the closed equation dY/dt = motion·Y + sources[0]·C + sources[1]·C*. Here C
    and C* are the covariances of the `sites` with the balanced modes of the two `families`.
    """

    a: _Lead
    b: _Lead
    sites: Array

    @property
    def leads(self) -> tuple[int, int]:
        return self.a.lead, self.b.lead

    @property
    def families(self) -> tuple[int, int]:
        """The annihilators of the first lead, and the creators of the second."""
        return self.a.family, self.b.family + 1

    @cached_property
    def motion(self) -> Sparse:
        return sparse.coo_array(sparse.kronsum(sparse.csr_array(self.b.W.conj()), self.a.W))

    @cached_property
    def sources(self) -> tuple[Array, Array]:
        """Each has the shape (entries of Y, modes of the family, sites)."""
        from_a = 1j * np.einsum("km,li->klmi", self.a.balanced, self.b.zeta.conj())
        from_b = -1j * np.einsum("ki,lm->klmi", self.a.zeta, self.b.balanced.conj())
        shape = len(self.weights), -1, len(self.sites)
        return from_a.reshape(shape), from_b.reshape(shape)

    @cached_property
    def weights_by_site(self) -> Array:
        """`weights` for each of the `sites`, along a last axis."""
        return 1j * (self.a.zeta.conj()[:, None] * self.b.zeta).reshape(-1, len(self.sites))

    @property
    def weights(self) -> Array:
        """Their product with Y is i Tr ζ†Yζ, half the energy that passes between the leads."""
        return self.weights_by_site.sum(axis=1)

    @cached_property
    def steady_weights(self) -> tuple[Array, Array]:
        """Those of C and of C* that give the same as `weights` does, if Y stands still."""
        a, b = self.a, self.b
        weights = self.weights.reshape(len(a.W), len(b.W))
        response = -linalg.solve_sylvester(a.W.T, b.W.conj(), weights)
        of_a = 1j * a.balanced.T @ response @ b.zeta.conj()
        of_b = -1j * dagger(b.balanced) @ response.T @ a.zeta
        return of_a, of_b

    def covariance_maps(self, layout: Layout, side: int) -> tuple[Array, Array]:
        """Where x holds C (`side` 0) or C* (1), by mode; and the entries' weights by site."""
        space = layout.space
        means = space.annihilator_means if side else space.creator_means
        places, entries = layout.singles(self.families[side])
        weights = means[0][np.ix_(entries, self.sites)]
        is_used = weights.any(axis=1)
        return places[:, is_used], weights[is_used]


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
            found = _Lead(index, lead, family.mode_charge, W, zeta, balanced)
            by_sites.setdefault(tuple(part.sites), []).append(found)
    return [
        InterleadCovariance(first, second, np.array(sites))
        for sites, leads in by_sites.items()
        for first, second in combinations(leads, 2)
    ]


class InterleadRows:
    """The rows of a hierarchy's equation for the covariances `pairs`, as matrices of full size."""

    def __init__(self, pairs: list[InterleadCovariance], layout: Layout) -> None:
        self._pairs = list(zip(pairs, layout.interlead, strict=True))
        self._layout = layout

    def _matrix(self, rows: SparseBuilder) -> Sparse:
        return rows.matrix(self._layout.size, self._layout.size)

    def motion(self) -> Sparse:
        """The modes' own motion."""
        rows = SparseBuilder()
        for pair, own in self._pairs:
            rows.add(own[pair.motion.row], own[pair.motion.col], pair.motion.data)
        return self._matrix(rows)

    def shift(self, lead: int) -> Sparse:
        """What a shift of the `lead`'s energies by 1 adds to that."""
        rows = SparseBuilder()
        for pair, own in self._pairs:
            of_a, of_b = (one.mode_charge if one.lead == lead else 0 for one in (pair.a, pair.b))
            rows.add(own, own, -1j * (of_a - of_b))
        return self._matrix(rows)

    def coupling(self, lead: int | None, factors: tuple[Array, Array] | None = None) -> Sparse:
        """The sources that hold the coupling of a `lead`, or of any.

        There may be `factors` by site, for the sources from C and from C*.
        """
        rows = SparseBuilder()
        for pair, own in self._pairs:
            # The modes of each lead are fed through the coupling of the other.
            for side, other in enumerate(reversed(pair.leads)):
                if lead in (None, other):
                    places, weights = pair.covariance_maps(self._layout, side)
                    if factors is not None:
                        weights = weights * factors[side][pair.sites]
                    rows.add(own[:, None, None], places, pair.sources[side] @ weights.T)
        return self._matrix(rows)

    def whole(self) -> Sparse:
        """The rows without any drive."""
        return self.motion() + self.coupling(None)
