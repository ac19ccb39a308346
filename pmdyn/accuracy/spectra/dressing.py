"""Where the baths move the system's transitions, and how wide they make them."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from ..._base.values import Array
from .levels import EnergyLevels, Transitions
from .tables import FITTED, IN, OUT, TRUE

_NEWTON_STEPS = 8
"""Enough for a level that starts inside a band and ends as a bound state beside it."""

_SETTLED = 1e-3
"""The steps end when each transition moves by less than this share of its whole shift."""

_THERMAL_REACH = 3
"""A bath at T supplies energies of up to about this many T."""

_SPECTATOR_SHARE = 0.25
"""A jump leaves a line intact if it moves it by less than this share of the fit's window."""

_CANCELLED = 1e-5
"""What is left of a width that spectators cancel, at the accuracy of the shifts."""


class Dressed(NamedTuple):
    """The transitions of one bath.

    Attributes:
        omega: Their energies, with the shifts that all baths cause.
        half_widths: The rates at which they lose their phase.
        spare: The energy that the processes behind that width can lend. A Lorentzian has tails
            only so far: no bath is excited by more than the system and the others can pay.
        clouds: The probability of the quantum as a virtual one, with the shape (parts, lines).
    """

    omega: Array
    half_widths: Array
    spare: Array
    clouds: Array


def rate_matrix(size: int, rates: Iterable[tuple[Transitions, Array]]) -> Array:
    """The rates from column to row, from each bath's with the shape (parts, transitions)."""
    W = np.zeros((size, size))
    for transitions, parts in rates:
        W[transitions.lower, transitions.upper] += parts[OUT]
        W[transitions.upper, transitions.lower] += parts[IN]
    return W


def dephasing(transitions: Transitions, half_width: float) -> Array:
    """The rates (δx†S(0)δx)/2 of pure dephasing, with the shape (versions, states, states).

    S is averaged over `half_width`, which at 1/t gives the loss of coherence up to the time t.
    """
    table, x = transitions.table, transitions.diagonal
    if not x.any():
        return np.zeros((2, len(x), len(x)))
    shares = table.lorentzian(np.zeros(1), np.array([half_width]))[0]
    S = shares @ table.means.sum(axis=1)
    steps = x[:, None] - x
    if S.shape[1] == 1:
        return S.real[..., None] * (abs(steps) ** 2).sum(axis=-1) / 2
    S = S.reshape(2, x.shape[1], x.shape[1])
    return np.einsum("abi,vij,abj->vab", steps.conj(), S, steps).real / 2


def radius_of(transitions: Transitions) -> float:
    """That of the fit's window: the range of energies that the system can reach."""
    target = transitions.fitted.target
    return float(np.ptp(target.window or target.points)) / 2


def dressed(levels: EnergyLevels, background: Array) -> dict[str, Dressed]:
    """The transitions of every bath. `background` holds all other rates from column to row."""
    energies, clouds = _shifted(levels)
    baths, size = levels.transitions, len(energies)
    omega = {name: one.energies(energies) for name, one in baths.items()}
    rates = {name: one.golden_rule(omega[name])[TRUE] for name, one in baths.items()}
    W = background + rate_matrix(size, ((baths[name], rates[name]) for name in baths))

    # Dissipators and drives lend any energy, for which the whole range of the spectra stands.
    plenty = max(np.ptp(one.table.edges) for one in baths.values())
    lent = plenty * background.sum(axis=0)
    noise, lent_by_noise = levels.own_dephasing.copy(), plenty * levels.own_dephasing
    for name, one in baths.items():
        released = np.minimum(_released(one, omega[name]), plenty)
        lent += rate_matrix(size, [(one, rates[name] * released)]).sum(axis=0)
        own = _steady_dephasing(one)
        noise += own
        lent_by_noise += own * min(_THERMAL_REACH * one.T, plenty)

    found = {}
    for name, one in baths.items():
        pair = one.upper, one.lower
        of_jumps = _width_by_jumps(one, omega[name], W)
        decay = W.sum(axis=0)[one.upper] + W.sum(axis=0)[one.lower]
        per_jump = (lent[one.upper] + lent[one.lower]) / np.maximum(decay, 1e-300)
        widths = of_jumps + noise[pair] + levels.shaking
        spare = of_jumps * per_jump + lent_by_noise[pair] + levels.shaking * plenty
        spare = spare / np.maximum(widths, 1e-300) + 2 * widths
        found[name] = Dressed(omega[name], widths, spare, clouds[name])
    return found


def _released(transitions: Transitions, omega: Array) -> Array:
    """By how much each jump could fall short of its energy and still happen: (parts, lines)."""
    thermal = _THERMAL_REACH * transitions.T
    potentials = [step.mu for step in transitions.fitted.bath.filling.steps] or [0.0]
    return np.array([max(potentials) - omega, omega - min(potentials)]).clip(0) + thermal


def _steady_dephasing(transitions: Transitions) -> Array:
    """The true rates of pure dephasing. Where S diverges at 0, their own size limits them."""
    radius = radius_of(transitions)
    first = dephasing(transitions, 1e-9 * radius)[TRUE]
    if not first.any():
        return first
    second = dephasing(transitions, min(first.max(), radius))[TRUE]
    return np.minimum(first, np.sqrt(first * second))


def _width_by_jumps(transitions: Transitions, omega: Array, W: Array) -> Array:
    """Half the rates out of both states, less those of spectators.

    The jump of an electron elsewhere takes both states to another pair. If that pair has a line
    of the same energy, the phase lives on.
    """
    upper, lower = transitions.upper, transitions.lower
    total = (W.sum(axis=0)[upper] + W.sum(axis=0)[lower]) / 2
    detuning = (omega[:, None] - omega) / (_SPECTATOR_SHARE * radius_of(transitions))
    together = np.sqrt(W[upper[:, None], upper] * W[lower[:, None], lower])
    left = total - (together / (1 + detuning**2)).sum(axis=0)
    own = (W[upper, lower] + W[lower, upper]) / 2
    return np.maximum(np.where(left > _CANCELLED * total, left, 0), own)


def _shifted(levels: EnergyLevels) -> tuple[Array, Mapping[str, Array]]:
    """The roots of E_a = E⁰_a + Σ_b Re Σ_ab(E_a − E_b), and each transition's `clouds`.

    This is exact for one level, one oscillator or one excitation, bound states included.
    """
    baths, size = levels.transitions, len(levels.energies)
    by_cell = {name: one.by_cell() for name, one in baths.items()}
    # The shifts of a wide band are finite only for its fit.
    spectra = {
        name: by_cell[name][FITTED if one.fitted.bath.is_wide else TRUE] / (2 * np.pi)
        for name, one in baths.items()
    }
    shifts = np.zeros(size)
    for _ in range(_NEWTON_STEPS):
        energies = levels.energies + shifts
        residual, slopes, clouds = -shifts, np.zeros((size, size)), {}
        for name, one in baths.items():
            sigma, clouds[name] = _real_parts(one, spectra[name], one.energies(energies))
            if one.is_hermitian:  # The static part is in the levels already.
                sigma[OUT] -= (one.products @ one.table.static_self_energy()).real
            residual = residual + np.bincount(one.upper, sigma[OUT], size)
            residual = residual - np.bincount(one.lower, sigma[IN], size)
            slopes += rate_matrix(size, [(one, clouds[name])]).T
        step = np.linalg.solve(np.diag(1 + slopes.sum(axis=1)) - slopes, residual)
        shifts = shifts + step
        if all(
            np.all(abs(one.energies(step)) <= _SETTLED * abs(one.energies(shifts)))
            for one in baths.values()
        ):
            break
    return levels.energies + shifts, clouds


def _real_parts(transitions: Transitions, spectra: Array, omega: Array) -> tuple[Array, Array]:
    """Re Σ of both parts, and −dRe Σ/dω where that is positive."""
    table = transitions.table
    cell = table.cell_of(omega)
    # Where the spectrum is not zero, its steps from cell to cell must be smoothed over.
    local = spectra[:, np.arange(len(omega)), cell].sum(axis=0)
    eta = np.where(local > 0, np.maximum(np.pi * local, table.widths[cell] / 2), 0.0)
    offsets = omega[:, None] - table.edges
    squares = offsets**2 + eta[:, None] ** 2 + 1e-300
    sigma = -(spectra * np.diff(np.log(squares), axis=1)).sum(axis=-1) / 2
    slope = (spectra * np.diff(offsets / squares, axis=1)).sum(axis=-1)
    return sigma, slope.clip(0)
