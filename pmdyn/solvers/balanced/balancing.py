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

_APART = 15.0
"""Modes whose rates lie so far apart are balanced separately, as in a fit on two scales. Mixed,
the slow ones would be lost in the errors of the preconditioner and of the truncation."""

_LADDER_MARGIN = 50.0
"""A ladder with no gap is cut only if it reaches this far to either side. The usual fit of a
cold lead spans a factor of up to 1,500, and needs one level more if it is cut."""

_DISTINCT = 1.5
"""Modes whose rates are closer than this cannot be parted without large, cancelling couplings."""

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


def _border(rates: Array, half_width: float) -> float | None:
    """A rate that parts the modes into a slow and a fast group, if they should be parted."""
    rates = np.sort(rates)
    if len(rates) < 2 or rates[0] <= 0:
        return None
    jumps, borders = rates[1:] / rates[:-1], np.sqrt(rates[1:] * rates[:-1])
    if jumps.max() > _APART:
        return float(borders[jumps.argmax()])
    # A long ladder of modes that are all faster than the system is cut near its middle.
    margins = np.minimum(borders / rates[0], rates[-1] / borders)
    is_fit = (margins > _LADDER_MARGIN) & (jumps > _DISTINCT) & (rates[0] > half_width)
    return float(borders[np.argmax(margins * is_fit)]) if is_fit.any() else None


def _by_scale(T: Array, half_width: float) -> tuple[list[Array], Array]:
    """Triangular blocks, one for each scale, and the Q with Q⁻¹TQ = their direct sum."""
    border = _border(-T.diagonal().real, half_width)
    if border is None:
        return [T], np.eye(len(T))
    T, Q, count = linalg.schur(T, "complex", sort=lambda pole: -pole.real < border)
    slow, fast = slice(count), slice(count, None)
    Q[:, fast] += Q[:, slow] @ linalg.solve_sylvester(T[slow, slow], -T[fast, fast], -T[slow, fast])
    slow_blocks, slow_turn = _by_scale(T[slow, slow], half_width)
    fast_blocks, fast_turn = _by_scale(T[fast, fast], half_width)
    return slow_blocks + fast_blocks, Q @ linalg.block_diag(slow_turn, fast_turn)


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
    blocks, parting = _by_scale(T, half_width)
    T, Q = linalg.block_diag(*blocks), Q @ parting
    slowest = float(-T.diagonal().real.max())
    response = np.tensordot(shares, resolvents(max(_BROADENING * half_width, slowest), one), 1)
    B, C = np.linalg.solve(Q, inputs), outputs @ Q
    reached, seen = response @ B @ dagger(B), dagger(C) @ C @ response
    faster = dagger(T) - _FORGETTING * half_width * one
    observability = linalg.solve_continuous_lyapunov(faster, -seen - dagger(seen))
    reachability = linalg.solve_continuous_lyapunov(T, -reached - dagger(reached))
    bases, weights = [], np.empty(0)
    for block in blocks:
        own = slice(len(weights), len(weights) + len(block))
        left, right = _root(observability[own, own]), _root(reachability[own, own])
        _, sigma, turn = np.linalg.svd(dagger(left) @ right)
        bases.append(Q[:, own] @ right @ dagger(turn) / np.sqrt(sigma))
        weights = np.append(weights, sigma)
    order = np.argsort(-weights, kind="stable")
    basis, weights = np.hstack(bases)[:, order], weights[order]
    return Balance(basis, np.linalg.inv(basis), weights, half_width, max(half_width, slowest))
