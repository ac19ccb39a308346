"""The basis in which the modes of a bath fall in importance as quickly as they can.

A bath is a linear system dx/dt = Wx + Bu, y = Ox, and the system feels only y. Balanced truncation
takes the basis in which the Gramians of the inputs and of the outputs are one diagonal matrix σ.
Here both are filtered by the system's response, so σ_k is about the probability that mode k is
excited in a way that acts back on the system.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._base.values import Array, dagger

_BROADENING = 3.0
"""The width of the system's response, in units of its half-width Δ."""

_FORGETTING = 0.1
"""A rate, in units of Δ, that keeps the slow modes of a sharp band edge from counting."""

_FLOOR = 1e-11
"""The share of each Gramian that all modes get, so that the basis is never singular."""

_MOST_LINES = 16
"""The transitions at which the response is taken. Broadened as they are, more would add nothing."""

_ITERATIONS, _MIXING = 8, 0.7
"""Δ is found by iteration. On a narrow band the plain one would swing for ever, so each step takes
this share of the new logarithm. It is needed only to a few percent."""


class Balance(NamedTuple):
    """x = `basis`·(the balanced modes), with their `weights` σ in falling order.

    Attributes:
        half_width: Δ, the rate at which the bath damps the system.
        memory: The rate at which the system forgets: Δ, or a thermal rate if that is larger.
    """

    basis: Array
    inverse: Array
    weights: Array
    half_width: float
    memory: float


def main_lines(energies: Array, strengths: Array, most: int = _MOST_LINES) -> tuple[Array, Array]:
    """A few energies and shares that stand for all transitions: groups of equal strength."""
    order = np.argsort(energies)
    energies, shares = energies[order], strengths[order] / strengths.sum()
    if len(energies) <= most:
        return energies, shares
    group = ((np.cumsum(shares) - shares / 2) * most).astype(int)
    total = np.bincount(group, shares)
    return np.bincount(group, shares * energies)[total > 0] / total[total > 0], total[total > 0]


def _root(gramian: Array) -> Array:
    values, vectors = np.linalg.eigh((gramian + dagger(gramian)) / 2)
    return vectors * np.sqrt(values.clip(0) + _FLOOR * values.max())


def balance(
    W: Array, zeta: Array, inputs: Array, outputs: Array, energies: Array, strengths: Array
) -> Balance:
    """Balance a bath for a system that exchanges quanta of these `energies` and `strengths`.

    Args:
        W: The bath's matrix.
        zeta: Its couplings to the system, one column each.
        inputs: What the system excites, as columns.
        outputs: What must be read of it, as rows.
    """
    energies, shares = main_lines(energies, strengths)
    T, Q = linalg.schur(W, "complex")
    one, couplings = np.eye(len(W)), dagger(Q) @ zeta

    def resolvents(width: float, right: Array) -> Array:
        return np.linalg.solve((width - 1j * energies)[:, None, None] * one - T, right[None])

    # Δ = |Σ(ε + iΔ)|, which holds for a narrow band too.
    half_width = float(np.linalg.norm(zeta, 2))
    for _ in range(_ITERATIONS):
        sigma = abs(dagger(couplings) @ resolvents(half_width, couplings)).max(axis=(1, 2))
        half_width = float(half_width ** (1 - _MIXING) * (shares @ sigma) ** _MIXING)
    slowest = float(-T.diagonal().real.max())
    response = np.tensordot(shares, resolvents(max(_BROADENING * half_width, slowest), one), 1)
    B, C = dagger(Q) @ inputs, outputs @ Q
    reached, seen = response @ B @ dagger(B), dagger(C) @ C @ response
    faster = dagger(T) - _FORGETTING * half_width * one
    left = _root(linalg.solve_continuous_lyapunov(faster, -seen - dagger(seen)))
    right = _root(linalg.solve_continuous_lyapunov(T, -reached - dagger(reached)))
    _, weights, turn = np.linalg.svd(dagger(left) @ right)
    basis = Q @ right @ dagger(turn) / np.sqrt(weights)
    return Balance(basis, np.linalg.inv(basis), weights, half_width, max(half_width, slowest))
