"""The flows of leads with a shift or a coupling, alike for the solvers and the exact theory.

The energies that arrive here are those of the unshifted leads. A shift V adds V for each particle.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from .._base.values import Array, FloatOrArray
from ..model.properties import schedule_of
from ..model.schedule import mean
from ..model.system import Model
from .missing import Missing
from .states import Flow

UNBOUNDED = Missing(
    "under a coupling that changes, it diverges as the logarithm of a WideBand's width. Only its "
    "average over a cycle with no jumps is finite; use FlatBand or Lorentzian for a finite width"
)


def unbounded(model: Model, edges: Array | None = None) -> list[str]:
    """The leads with no finite energy current; with the `edges` of a cycle, on average over it."""
    schedule = schedule_of(model)
    wide = [name for name in schedule.couplings if model.leads[name].J.wide_rate.any()]
    return [name for name in wide if edges is None or schedule.jumps(name, edges)]


def mean_shifts(model: Model, edges: Array) -> dict[str, float]:
    """The average V of each lead that has a shift, over a cycle with these `edges`."""
    schedule = schedule_of(model)
    return {name: float(mean(partial(schedule.shift, name), edges)) for name in schedule.shifts}


def at_times(model: Model, flows: Mapping[str, Flow], times: Array) -> dict[str, Flow]:
    """The flows of an evolution."""
    schedule = schedule_of(model)
    shifts = {name: schedule.shift(name, times) for name in schedule.shifts}
    return _shifted(flows, shifts, unbounded(model))


def on_average(model: Model, flows: Mapping[str, Flow], edges: Array) -> dict[str, Flow]:
    """The mean flows of a cycle. Each lead stands at its mean shift; the rest of V does work."""
    return _shifted(flows, mean_shifts(model, edges), unbounded(model, edges))


def work(model: Model, flows: Mapping[str, Flow], edges: Array) -> float | Missing:
    """The work in a cycle, from the mean `flows` of leads that carry all of the exchange.

    The system and its couplings end a cycle with the energy that they began it with.
    """
    energies = [flow.energy for flow in on_average(model, flows, edges).values()]
    if unbounded(model, edges):
        return UNBOUNDED
    if model.system.dissipators:
        return Missing("it follows from the baths' energy, and the dissipators take some too")
    return float(-edges[-1] * np.sum(energies))


def _shifted(
    flows: Mapping[str, Flow], shifts: Mapping[str, FloatOrArray], lacking: list[str]
) -> dict[str, Flow]:
    found = dict(flows)
    for name, flow in flows.items():
        if name in shifts and not isinstance(flow.particles, Missing):
            V = shifts[name]
            found[name] = replace(flow, energy=flow.energy + V * flow.particles, shift=V)
        if name in lacking:
            found[name] = replace(found[name], energy=UNBOUNDED)
    return found
