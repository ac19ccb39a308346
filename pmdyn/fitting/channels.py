"""The independent channels of a matrix J: combinations of sites that it never mixes."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from .._base.values import Array, dagger
from .._numerics.quadrature import mesh, panel_rule
from ..baths.spectral import SpectralDensity, factored, projected
from .target import Target

_NEGLIGIBLE = 1e-11


class Channel(NamedTuple):
    """The term rows† J rows of a spectral density.

    Attributes:
        J: The channel's own spectral density, in a form that its multiples share.
        rows: Its couplings to the sites, with the shape (channel's size, sites).
        share: Its part of the weighted ∫‖J‖.
        importance: The same, with each site's J_ii counted alike, however weak.
    """

    J: SpectralDensity
    rows: Array
    share: float
    importance: float


def channels(target: Target) -> list[Channel]:
    """Split the target's J. A lead that couples to one combination of sites has one channel."""
    J = target.J
    if not J.shape:
        factor, shape = factored(J)
        return [Channel(shape, np.sqrt([[factor]]), 1.0, 1.0)]
    omega, rule = panel_rule(mesh(target.points, tails=True), 4)
    samples = J(omega) * (rule * target.weights(omega))[:, None, None]
    on_sites = np.einsum("nii->i", samples).real
    # If all samples share an invariant subspace, any mixture of them has eigenvectors in it.
    mixture = np.tensordot(1 + np.sin(np.arange(len(omega)) ** 2.0), samples, 1)
    found = []
    for sites in _unmixed(samples, np.eye(len(on_sites)), on_sites):
        eigenvectors = sites @ np.linalg.eigh(dagger(sites) @ mixture @ sites)[1]
        for basis in _unmixed(samples, eigenvectors, on_sites):
            part = np.einsum("ij,ji->i", basis @ dagger(basis), samples.sum(axis=0)).real
            importance = np.divide(part, on_sites, out=np.zeros_like(part), where=on_sites > 0)
            factor, shape = factored(projected(J, basis))
            rows = np.sqrt(factor) * dagger(basis)
            found.append(Channel(shape, rows, part.sum() / on_sites.sum(), importance.sum()))
    return found


def _unmixed(samples: Array, basis: Array, on_sites: Array) -> list[Array]:
    """The groups of columns of `basis` that the samples link, less those that they miss."""
    links = abs(dagger(basis) @ samples @ basis).sum(axis=0)
    scale = np.sqrt(on_sites @ abs(basis) ** 2)
    linked = links > _NEGLIGIBLE * np.outer(scale, scale)
    count, labels = csgraph.connected_components(linked, directed=False)
    groups = (np.flatnonzero((labels == k) & linked.diagonal()) for k in range(count))
    return [basis[:, group] for group in groups if len(group)]
