"""The window of energies that a bath's fit favours, from the system's reach.

A window's radius is a power of two times a fixed unit, so that a sweep of the system's parameters
needs few fits.
"""

import numpy as np

from .._base.values import traces
from ..baths.bath import Bath
from ..baths.power_spectra import bulk_energy
from ..fitting.target import Target, target_for
from ..model.properties import is_exactly_solvable
from ..model.system import Model
from .reach import Reach, fermi_steps

Window = tuple[float, float]

_UNIT = 0.5453
"""No round number, so that round inputs stay away from a step, where rounding would decide."""

_MOST_OF_THE_BAND = 0.6931
"""A window that covers this share of the band covers it all. It is no round number either."""

_TAIL_WIDTHS = 4
"""Beyond this many widths of its features, a J with tails has nothing left to resolve."""

_NARROWEST = 0.02
"""The least radius for bosons, relative to the spectrum. Below it the level shift stalls a fit."""


def aimed_target(model: Model, bath: Bath, within: Reach) -> Target:
    """The target of `bath`, with the window, and for interacting leads the focus, that it needs."""
    if not bath.is_fermionic:
        return target_for(bath, _about_transitions(bath, within))
    low, high = _about_fermi_steps(model, bath, within)
    if not within.broadening or is_exactly_solvable(model):
        return target_for(bath, (low, high))
    # The focus is the radius times a power of two, so that sweeps share it too.
    radius = (high - low) / 2
    focus = radius * 2.0 ** round(np.log2(within.broadening / radius))
    return target_for(bath, (low, high), focus)


def rounded_up(radius: float, unit: float) -> float:
    """The next power of two times `_UNIT` times `unit`."""
    step = _UNIT * unit
    if not radius or not step:
        return step or 1.0
    return float(step * 2.0 ** np.ceil(np.log2(radius / step)))


def _about_fermi_steps(model: Model, bath: Bath, within: Reach) -> Window:
    """A window about the lead's own μ that covers the system's reach and every lead's μ."""
    J, marks, own_steps = bath.J, bath.J.breakpoints, bath.filling.steps
    bottom, top = J.bands[0][0], J.bands[-1][1]
    low, high = bottom, top
    if len(marks):
        unit = float(np.ptp(marks))
        if not bath.is_wide:
            low = max(low, marks[0] - _TAIL_WIDTHS * unit)
            high = min(high, marks[-1] + _TAIL_WIDTHS * unit)
    else:
        unit = max((step.T for step in own_steps), default=0.0)
        unit = unit or float(np.linalg.norm(J.wide_rate))

    potentials = [step.mu for step in own_steps] or [within.low, within.high]
    center = float(np.clip((min(potentials) + max(potentials)) / 2, low, high))
    all_steps = fermi_steps(model)
    all_potentials = np.clip([step.mu for step in all_steps], low, high)
    farthest = abs(np.append([within.low, within.high], all_potentials) - center).max()
    thermal_width = min(2 * max((step.T for step in all_steps), default=0.0), high - low)
    radius = rounded_up(farthest + within.broadening + thermal_width, unit)

    whole_band = float(max(center - bottom, top - center))
    if radius > _MOST_OF_THE_BAND * whole_band:
        radius = whole_band
    return center - radius, center + radius


def _about_transitions(bath: Bath, within: Reach) -> Window:
    """A window over the lines of a bosonic bath's operators."""
    low, high, broadening = within
    middle = (low + high) / 2
    # Lines far from zero get a window that is not much narrower than their energy.
    needed = (high - low) / 2 + broadening + abs(middle) / 16
    if not bath.is_wide:
        marks = bath.J.breakpoints
        bulk = bulk_energy(lambda omega: traces(bath.J(omega)), marks[marks > 0])
        extent = min(bulk, float(np.ptp(marks)))
        needed = max(needed, _NARROWEST * extent)
    radius = rounded_up(needed, 1.0) if needed else 1.0
    center = float(radius / 4 * round(4 * middle / radius))
    return center - radius, center + radius
