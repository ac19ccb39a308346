"""A rough inverse of the equation of a large system, whose couplings are dense in its eigenbasis.

It inverts all but the couplings in that basis. That leaves the populations of the eigenstates,
which relax only through the couplings and often slowly. They get their own rate equation.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from ..._base.values import Array, Sparse, dagger
from ..._numerics.krylov import Map
from ..._numerics.sparse_rows import IncompleteLU
from .layout import Layout, Product

_SLOWEST = 3e-3
"""The rate, in units of the half-width, that keeps the rate equation from being singular."""

_LARGEST_BLOCK = 400
"""The most labels that mix with each other for which the exact factors are worth their entries."""

_NEGLIGIBLE = 1e-20
"""The value of an entry that only holds a place. A zero would be dropped."""


def fill_in(motion: list[Product], labels: int, identity: Sparse) -> Product:
    """Places for the entries that an exact LU factorisation of the modes' `motion` fills in.

    On a wide band the balanced W is far from normal, and the factors without them can be useless.
    """
    own = np.arange(labels)
    targets = np.concatenate([own, *(product.targets for product in motion)])
    sources = np.concatenate([own, *(product.sources for product in motion)])
    links = sparse.csr_array((np.ones(len(targets)), (targets, sources)), (labels, labels))
    _, block = csgraph.connected_components(links, directed=False)
    small = np.flatnonzero(np.bincount(block)[block] <= _LARGEST_BLOCK)
    links = links[small][:, small]
    # A dominant diagonal needs no pivoting, and negative entries beside it never cancel.
    dominant = sparse.diags_array(2 * links.sum(axis=1)) - links
    factors = splu(
        sparse.csc_array(dominant), "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True}
    )
    rows, columns = (factors.L + factors.U).nonzero()
    order = small[np.argsort(factors.perm_c)]
    return Product(order[rows], order[columns], np.full(len(rows), _NEGLIGIBLE), identity)


def in_eigenbasis(uncoupled: Sparse, layout: Layout, z: complex) -> Map:
    """About (L − z)⁻¹, where L is `uncoupled` in the eigenbasis of H."""
    factors = IncompleteLU(uncoupled, z)
    return lambda x: layout.turned(factors(layout.turned(x, back=False)), back=True)


class RateEquation(NamedTuple):
    """The populations' equation once the labels of single modes are eliminated: the golden rule.

    Attributes:
        layout: That of the empty label and the single modes.
        populations: As columns, the entries of the empty label for each eigenstate's projector.
        dressed: As columns, each projector with what it excites in the other entries.
        rows: The rows of L for the empty label.
        inverse: The inverse of the matrix of rates.
    """

    layout: Layout
    populations: Array
    dressed: Array
    rows: Sparse
    inverse: Array

    def correcting(self, rough: Map, layout: Layout) -> Map:
        """A `rough` inverse of L on vectors of `layout`, with the populations solved for last."""
        near, top = layout.places_of(self.layout), layout.top

        def inverse(b: Array) -> Array:
            x = _without_populations(rough(b), self.populations, top)
            residual = dagger(self.populations) @ (b[top] - self.rows @ x[near])
            x[near] += self.dressed @ (self.inverse @ residual)
            return x

        return inverse


def rate_equation(matrix: Sparse, layout: Layout, rough: Map, half_width: float) -> RateEquation:
    """For the `matrix` L of the single modes, and its `rough` inverse."""
    top, rows = layout.top, matrix[layout.top]
    projectors = [layout.on_top(np.outer(v, v.conj())) for v in layout.space.vectors.T]
    populations = np.array([x[top] for x in projectors]).T
    excited = (_without_populations(rough(matrix @ x), populations, top) for x in projectors)
    dressed = np.array([x - other for x, other in zip(projectors, excited, strict=True)]).T
    rates = dagger(populations) @ (rows @ dressed)
    inverse = np.linalg.inv(rates - _SLOWEST * half_width * np.eye(len(rates)))
    return RateEquation(layout, populations, dressed, rows, inverse)


def _without_populations(x: Array, populations: Array, top: slice) -> Array:
    x[top] -= populations @ (dagger(populations) @ x[top])
    return x
