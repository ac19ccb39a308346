"""The energies that the isolated system can exchange with a bath."""

import numpy as np
from scipy import linalg

from .._base.values import Array, dagger
from ..model import nambu
from ..model.hilbert import SystemOperator
from ..model.properties import (
    hamiltonian,
    hamiltonian_matrix,
    has_only_pairing,
    hilbert_of,
    many_body_term,
)
from ..model.system import System

DENSE_SITES = 8
DENSE_STATES = 1024
"""The sizes up to which H_S is diagonalised, which takes a second. Beyond, bounds stand in."""

# Weaker transitions are left to the tails of a fit's weight. Neither share is a round number, so
# that rounding cannot tip a transition of a simple model over it.
_WEAKEST_FOR_LEADS = 0.0314
_WEAKEST_FOR_BOSONS = 0.00314

_BANDED = 32
"""LAPACK's banded eigenvalue solver is the faster one if h is this many bandwidths long."""


def eigenstates(system: System) -> tuple[Array, Array]:
    """The many-body energies of the undriven system, and each site's c between its eigenstates."""
    energies, states = np.linalg.eigh(hamiltonian_matrix(system).toarray())
    annihilators = map(hilbert_of(system).annihilator, range(system.size))
    return energies, np.array([dagger(states) @ (c @ states) for c in annihilators])


def transitions(system: System) -> Array:
    """Energies at which the undriven system takes up or gives off a particle.

    For a large interacting system these are bounds: its levels, shifted by all of its U.
    """
    if not system.U and many_body_term(system) is None:
        return _levels(system.h)
    if not system.U and has_only_pairing(system):
        # With each particle next to its hole, a chain's matrix stays banded.
        order = np.arange(2 * system.size).reshape(2, -1).T.ravel()
        return _levels(nambu.static_bogoliubov_matrix(system)[np.ix_(order, order)])
    if system.size > DENSE_SITES or hilbert_of(system).dimension > DENSE_STATES:
        levels = _levels(system.h)
        lowest_shift, highest_shift = _interaction_shifts(system)
        return np.concatenate([levels + lowest_shift, levels, levels + highest_shift])
    energies, c = eigenstates(system)
    strengths = (abs(c) ** 2).sum(axis=0)
    is_strong = strengths > _WEAKEST_FOR_LEADS * min(strengths.max(), 1)
    return np.unique((energies - energies[:, None])[is_strong])


def transitions_by(system: System, X: SystemOperator) -> Array:
    """The energies that the operator X takes from the undriven system, or bounds on them."""
    hilbert = hilbert_of(system)
    if hilbert.dimension > DENSE_STATES or not hilbert.mean_square(X):
        return 2 * hilbert.norm_bound(hamiltonian(system)) * np.array([-1.0, 1.0])
    energies, states = np.linalg.eigh(hamiltonian_matrix(system).toarray())
    strengths = abs(dagger(states) @ (hilbert.whole(X) @ states)) ** 2
    is_strong = strengths > _WEAKEST_FOR_BOSONS * strengths.max()
    return (energies - energies[:, None])[is_strong]


def _levels(h: Array) -> Array:
    """The eigenvalues of `h`. Those of a long chain cost next to nothing."""
    if not h.imag.any():
        h = h.real
    width = max(linalg.bandwidth(h))
    if len(h) < _BANDED * (width + 1):
        return np.linalg.eigvalsh(h)
    bands = [np.pad(h.diagonal(-k), (0, k)) for k in range(width + 1)]
    return linalg.eigvals_banded(np.array(bands), lower=True)


def _interaction_shifts(system: System) -> tuple[float, float]:
    """How far down and how far up the interactions can move the energy of one particle."""
    U = np.zeros((system.size, system.size))
    for (i, j), u in system.U.items():
        U[[i, j], [j, i]] += u
    attraction = np.minimum(U, 0).sum(axis=1).min()
    repulsion = np.maximum(U, 0).sum(axis=1).max()
    others = many_body_term(system)
    rest = 0 if others is None else 2 * hilbert_of(system).norm_bound(others)
    return attraction - rest, repulsion + rest
