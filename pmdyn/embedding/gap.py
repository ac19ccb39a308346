"""What the fit of a superconductor aims at. Its energies count from the superconductor's μ."""

import numpy as np

from .._base.values import replaced
from ..baths.bath import as_bath
from ..fitting.error import trace_norm
from ..fitting.lines import Line
from ..fitting.target import Target
from ..model.condensates import superconductors, unrelaxed_gap, windings
from ..model.properties import boson_baths
from ..model.system import Model
from .reach import Reach, fermi_steps
from .window import Window, rounded_up

_INSIDE = 0.7
"""The share of the gap that a line's flat top covers. Its tails reach to the edge."""

_DEEPEST = 1e-3
"""The least J in the gap that a fit resolves, relative to the J beyond it."""


def gap_window(model: Model, name: str, within: Reach) -> Window:
    """A window over the gap, the system's reach and all leads' μ."""
    lead = superconductors(model)[name]
    steps = fermi_steps(model)
    energies = [within.low, within.high, *(step.mu for step in steps)]
    farthest = max(abs(np.subtract(energies, lead.mu)).max(), lead.gap)
    radius = rounded_up(farthest + within.broadening + 2 * max(step.T for step in steps), lead.gap)
    return -radius, radius


def mirrored_window(model: Model, name: str, window: Window | None) -> Window | None:
    """The user's window together with its mirror image, since one fit serves both."""
    if window is None:
        return None
    radius = float(abs(np.subtract(window, superconductors(model)[name].mu)).max())
    return -radius, radius


def _damping_by_normal_leads(model: Model, name: str) -> float:
    """The least total J of the normal leads within this superconductor's gap."""
    gapped = superconductors(model)
    omega = gapped[name].mu + gapped[name].gap * np.linspace(-_INSIDE, _INSIDE, 7)
    total = np.zeros(len(omega))
    for other, lead in model.leads.items():
        if other not in gapped:
            total += trace_norm(lead.J(omega))
    return float(total.min())


def with_gap_resolved(target: Target, model: Model, name: str) -> Target:
    """The `target` of a superconductor, which must be met in a relative sense within the gap.

    Whatever little the fit leaves there fills and empties the Andreev states, and competes with
    the broadening and the normal leads, which are meant to do that.
    """
    lead = superconductors(model)[name]
    bath = as_bath(lead)
    beyond = trace_norm(bath.J(lead.gap * np.array([-1.5, 1.5]))).mean()
    if not beyond:
        return target
    damping = trace_norm(bath.J(np.zeros(1)))[0] + _damping_by_normal_leads(model, name)
    # A power of two, so that the points of a sweep share their fit.
    share = 2.0 ** np.floor(np.log2(np.clip(damping / beyond, _DEEPEST, 1)) + 0.137)
    lines = tuple(Line(0.0, _INSIDE * lead.gap, float(share * beyond), part) for part in (0, 1))
    return replaced(target, lines=lines)


def refuse_unrelaxed_gap(model: Model) -> None:
    """Raise `NotUniqueError` if only the tails of the fits would fill the Andreev states."""
    gapped = superconductors(model)
    if not gapped or boson_baths(model) or model.system.dissipators or windings(model):
        return
    if any(lead.broadening for lead in gapped.values()):
        return
    narrowest = min(gapped, key=lambda name: gapped[name].gap)
    if not _damping_by_normal_leads(model, narrowest):
        raise unrelaxed_gap("no superconductor has a broadening, and no normal lead spans the gap")
