"""The rates of the transitions: the golden rule, and the leading processes beyond it.

Those matter where the golden rule gives next to nothing. They set the floor below which an error
of the fit does no harm, and they are needed only to their order of magnitude.
"""

from typing import NamedTuple

import numpy as np

from ..._base.values import Array
from ...baths.filling import fermi
from .dressing import Dressed, radius_of
from .levels import Transitions
from .tables import FITTED, TRUE

_SHIFT_DOUBT = 0.15
"""The share of a transition's shift by which higher orders may move it."""

_LEAST_WIDTH = 0.03
"""A line is at least this share of its distance from μ wide, so that near models share a fit."""

_EDGE_CLEARANCE = 4
"""A line in a gap keeps this many widths from the band, which no fit has sharp."""

_VOID = 1e-13
"""Relative to the rate within a band, this is rounding."""

_BINS = 128
"""Of the histograms from which the rate of three quanta is estimated."""


class Rates(NamedTuple):
    """What one bath's transitions have at all times.

    Attributes:
        sharp: The golden rule's rates, with the shape (versions, parts, lines).
        by_cell: The same at every energy, along a further axis.
        ranges: The distance from its estimated energy within which each line lies.
        in_gap: Whether the bath has no quanta of that energy.
        multiple: There, the rates by three quanta at once, with the shape (parts, lines).
    """

    transitions: Transitions
    dressed: Dressed
    sharp: Array
    by_cell: Array
    ranges: Array
    in_gap: Array
    multiple: Array

    def at(self, inverse_time: float, is_broadened: bool = True) -> Array:
        """The rates within the time 1/`inverse_time`, with the shape (versions, parts, lines).

        Each is the spectrum under a Lorentzian, of the line's own half-width plus 1/t.
        """
        table, omega = self.transitions.table, self.dressed.omega
        widths = self.dressed.half_widths * is_broadened + inverse_time
        shares = table.lorentzian(omega, widths)
        by_time = table.lorentzian(omega, np.full_like(omega, inverse_time)) if inverse_time else 0
        beyond = (table.middles - omega[:, None]) / np.maximum(self.dressed.spare, 1e-300)[:, None]
        unpaid = np.clip(np.array([-beyond, beyond]), 0, 1e30)  # for J_in, and for J_out
        shares = by_time + (shares - by_time) / (1 + unpaid**8)

        # A line that is narrower than its cell feels the spectrum at its very energy.
        lines, cell = np.arange(len(omega)), table.cell_of(omega)
        own = self.by_cell[..., lines, cell]
        sharpness = 1 / (1 + (4 * widths / table.widths[cell]) ** 2)
        near = abs(table.middles - omega[:, None]) < table.widths[cell, None]
        near[lines, cell] = True
        near_share = np.where(widths > 0, (shares * near).sum(axis=-1), 1.0)
        near_rates = np.where(widths > 0, (self.by_cell * (shares * near)).sum(axis=-1), own)
        far_rates = (self.by_cell * (shares * ~near)).sum(axis=-1)
        near_rates = sharpness * near_share * self.sharp + (1 - sharpness) * near_rates
        # In a gap, what is left of a Lorentzian's tails where nothing can pay for them is no rate.
        is_void = self.in_gap & (far_rates[TRUE] < _VOID * self.by_cell[TRUE].max(axis=-1))
        far_rates[TRUE] *= ~is_void
        return near_rates + far_rates + self.multiple


def rates_of(transitions: Transitions, dressed: Dressed, bare: Array, interaction: float) -> Rates:
    """The rates at the `dressed` energies, which the baths have moved from the `bare` ones.

    Args:
        interaction: The size of all terms of the model that are not quadratic.
    """
    omega, bath = dressed.omega, transitions.fitted.bath
    gaps = _distance_to_bands(transitions, omega)
    potentials = np.array([step.mu for step in bath.filling.steps] or [0.0])
    from_mu = abs(omega[:, None] - potentials).min(axis=1)
    ranges = _SHIFT_DOUBT * abs(omega - bare)
    ranges += _LEAST_WIDTH * np.minimum(from_mu, radius_of(transitions))
    ranges = np.where(gaps > 0, np.minimum(ranges, gaps / _EDGE_CLEARANCE), ranges)

    # A fit may pass through the truth just at the estimated energy, so its worst error counts.
    sharp, *beside = (transitions.golden_rule(omega + side * ranges) for side in (0, -0.3, 0.3))
    errors = np.array([one[FITTED] - one[TRUE] for one in (sharp, *beside)])
    worst = np.take_along_axis(errors, abs(errors).argmax(axis=0)[None], axis=0)[0]
    sharp = np.array([sharp[TRUE], np.maximum(sharp[TRUE] + worst, sharp[FITTED] / 2)])

    by_cell, multiple = transitions.by_cell(), np.zeros((2, len(omega)))
    for k in np.flatnonzero(gaps > 0).tolist():
        anharmonicity = min(interaction / gaps[k], 1.0)
        if anharmonicity and not _is_rung(transitions, omega, k, gaps):
            rate = _three_quanta(transitions, by_cell[TRUE, :, k], omega[k], gaps[k])
            multiple[:, k] = anharmonicity**2 * rate * thermal_shares(transitions, omega[k])
    return Rates(transitions, dressed, sharp, by_cell, ranges, gaps > 0, multiple)


def thermal_shares(transitions: Transitions, omega: Array | float) -> Array:
    """How the bath's own filling splits a rate at `omega` into its two parts."""
    omega = np.asarray(omega, float)
    if transitions.is_hermitian:
        return np.array([0 * omega, fermi(-omega, transitions.T, 0.0)])
    return transitions.fitted.bath.filling(omega)


def _distance_to_bands(transitions: Transitions, omega: Array) -> Array:
    """Zero within a band. A power spectrum is looked at for emission, which is never rare."""
    energies = abs(omega) if transitions.is_hermitian else omega
    low, high = np.transpose(transitions.fitted.bath.J.bands)
    return np.maximum(low - energies[:, None], energies[:, None] - high).clip(0).min(axis=1)


def _is_rung(transitions: Transitions, omega: Array, k: int, gaps: Array) -> bool:
    """Whether line `k` belongs to a harmonic oscillator, in which all higher orders cancel."""
    if transitions.fitted.bath.is_fermionic:
        return False
    upper, lower = transitions.upper, transitions.lower
    is_next = (lower == upper[k]) & (upper != lower[k]) | (upper == lower[k]) & (lower != upper[k])
    return bool(np.any(is_next & (abs(omega - omega[k]) < 0.3 * gaps[k])))


def _three_quanta(transitions: Transitions, parts: Array, omega: float, gap: float) -> float:
    """The rate of two quanta out and one in, or the reverse: (S ∗ S ∗ S)(ω)/(4π² d⁴).

    The energy denominator d is the mean distance of the bath's quanta from the line.
    """
    table = transitions.table
    reach = max(abs(omega), abs(transitions.fitted.bath.J.breakpoints).max())
    step = 2 * reach / _BINS
    bins = step * (np.arange(_BINS + 2) - (_BINS + 1) / 2)
    filled, empty = (np.histogram(table.middles, bins, weights=p * table.widths)[0] for p in parts)
    if transitions.is_hermitian:
        omega, filled = abs(omega), empty[::-1]
    if not (filled + empty).any():
        return 0.0
    offsets = np.maximum(abs((bins[1:] + bins[:-1]) / 2 - omega), gap)
    distance = np.average(offsets, weights=empty if transitions.is_hermitian else filled + empty)
    both_ways = np.convolve(np.convolve(empty, empty), filled[::-1])
    both_ways += np.convolve(np.convolve(filled, filled), empty[::-1])
    place = round(omega / step) + len(both_ways) // 2
    return float(both_ways[place] / step / (4 * np.pi**2 * distance**4))
