"""The laws that a referee asks about. Currents are relative to their `Scales`."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...baths.lead import Lead, changed
from ...baths.pseudomodes import Pseudomodes
from ...embedding.calculations import Steady
from ...errors import InputError, warn, withheld
from ...model.condensates import superconductors
from ...model.properties import (
    boson_baths,
    conserves_particles,
    filling_steps,
    has_pairing,
    is_biased,
)
from ...model.system import Model
from ...results.divergent import divergence
from ...results.evolution import Evolution, charge_rate
from ...results.missing import Missing
from ...results.states import State
from ...results.steady import SteadyState
from ..embed import embed
from ..extended import Extended, embedding_of
from ..goal import Goal
from ..loop import reach_goal
from .report import Check
from .rows import Scales

_CONSERVED = 1e-6
"""An exact solver conserves particles and energy to this, which leaves room for its time steps."""

_TRUNCATED = 1e-3
"""The same for a solver that truncates, at its default tolerance."""

_SPURIOUS = 1e-2
"""A current in equilibrium is harmless below this share of the model's, the default `rtol`."""


def _small(name: str, value: float, limit: float) -> Check:
    return Check(name, float(abs(value)), bool(abs(value) <= limit))


def _limit(state: State) -> float:
    """A solver that truncates solves its equations only a little better than that."""
    return _TRUNCATED if state.info.get("truncation_error") else _CONSERVED


def balance(state: SteadyState, scales: Scales, power_in: float = 0.0) -> Iterator[Check]:
    """Conservation and the second law, in a steady state or on average over a cycle."""
    leads, limit, paired = state.model.leads, _limit(state), not conserves_particles(state.model)
    particles = sum(state.current(name) for name in leads)
    if leads and not paired:
        yield _small("particle conservation", particles / scales.current, limit)
    baths = state.model.baths
    if state.model.system.dissipators or any(divergence(state.model, name) for name in baths):
        return
    # Measured from the mean μ, so that a far zero of energy does not amplify rounding.
    zero = 0.0 if paired else np.mean([step.mu for step in filling_steps(state.model)] or 0.0)
    energy = sum(state.energy_current(name) for name in baths) + power_in - zero * particles
    yield _small("energy conservation", energy / scales.energy, limit)
    if any(bath.T is None for bath in baths.values()):
        return  # A bath that is not in equilibrium may lower the entropy of the others.
    cold = [name for name, bath in baths.items() if bath.T == 0]
    if cold:
        # A lead at T = 0 outweighs all others in the entropy, and can only take up heat.
        heat = -sum(state.heat_current(name) for name in cold)
        yield Check("heat into leads at T = 0 ≥ 0", heat, heat >= -limit * scales.energy)
    else:
        rate, coldest = state.entropy_production, min(bath.T or 0 for bath in baths.values())
        yield Check("entropy production ≥ 0", rate, rate * coldest >= -limit * scales.energy)


def continuity(run: Evolution, scales: Scales) -> Iterator[Check]:
    """The currents must add up to the change of the system's charge, at every time."""
    rate = charge_rate(run)
    if not run.model.leads or not conserves_particles(run.model) or isinstance(rate, Missing):
        return
    try:
        inflow = sum(run.current(name) for name in run.model.leads)
    except InputError:  # Merged leads have no currents of their own in a transient.
        return
    defect = abs(rate - inflow).max()
    yield _small("particle conservation in time", defect / scales.current, _limit(run))


def spurious_currents(extended: Extended, scales: Scales, goal: Goal) -> Iterator[Check]:
    """What flows when all leads are fitted alike at one T, μ and phase, where nothing should."""
    model, options = extended.model, embedding_of(extended).options
    if len(model.leads) < 2 or boson_baths(model) or model.system.dissipators:
        return
    gapped = superconductors(model)
    if gapped and has_pairing(model.system):
        return  # A supercurrent may flow between the two, whatever the leads' phases are.
    if is_biased(model) or len({lead.phase for lead in gapped.values()}) > 1:
        given = options["modes"].values() if isinstance(options.get("modes"), dict) else ()
        if any(isinstance(modes, Pseudomodes) and not modes.is_bare for modes in given):
            warn("modes that were given with their filling cannot be checked at equilibrium")
            return
        if not filling_steps(model):
            return
        T, mu = np.mean([(step.T, step.mu) for step in filling_steps(model)], axis=0)
        mu = 0.0 if has_pairing(model.system) else mu
        leads = {name: Lead(lead.J, T, mu, lead.sites) for name, lead in model.leads.items()}
        leads |= {name: changed(lead, T=T, mu=mu, phase=0.0) for name, lead in gapped.items()}
        with withheld():
            extended = embed(Model(model.system, leads), **options)
    state = reach_goal(embedding_of(extended), Steady(), replace(goal, check=False)).result
    for label, method, scale in (
        ("current", state.current, scales.current),
        ("heat current", state.heat_current, scales.energy),
    ):
        largest = max(abs(method(name)) for name in model.leads)
        yield _small(f"spurious {label} at equilibrium", largest / scale, _SPURIOUS)
