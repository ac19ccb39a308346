"""Each lead's currents, from a solver's covariance between the modes and the sites."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from .._base.values import Array
from .._numerics.quadrature import adapt, mesh
from ..baths.lead import Lead, fermi_edge
from ..model.properties import boson_baths, boson_operators
from ..model.system import Model
from ..results.missing import INFINITE, Missing
from ..results.states import Flow
from ..results.steady import Response
from ..solvers.assembly import assemble
from ..solvers.problem import Bosons, Problem
from .baths import Bath, fermionic
from .leaks import leaks

MERGED = "merged leads share their modes; embed with merge=False"


def problem_of(model: Model, baths: Mapping[str, Bath]) -> Problem:
    """The GKSL equation of the system of `model` on `baths`."""
    system, leads = model.system, fermionic(baths)
    problem = assemble(system, {name: (bath.modes, bath.sites) for name, bath in leads.items()})
    bosons = {
        name: Bosons(baths[name].modes, boson_operators(model)[name], bath.rotating_wave)
        for name, bath in boson_baths(model).items()
    }
    return replace(problem, leaks=leaks(leads, system.size), bosons=bosons)


def flows(
    model: Model,
    baths: Mapping[str, Bath],
    problem: Problem,
    columns: Array,
    response: Response | Missing,
) -> dict[str, Flow]:
    """The flow of every lead. Merged leads need the `response` of a steady state."""
    found = {}
    for name, bath in fermionic(baths).items():
        total = problem.flow(name, columns)
        for lead, share in bath.shares.items():
            if len(bath.shares) == 1:
                found[lead] = total
            elif isinstance(response, Missing):
                reason = Missing(f"it takes a steady state's Green's function, since {MERGED}")
                found[lead] = Flow(reason, reason, reason, Missing(MERGED))
            else:
                own = _own_part(model.leads[lead], bath, response, problem.sites)
                common = np.array([total.particles, total.energy, total.coupling_energy])
                particles, energy, coupling = share * common + own
                found[lead] = Flow(particles, energy, coupling, Missing(MERGED))
    for lead in found:
        if model.leads[lead].J.wide_rate.any():
            found[lead] = replace(found[lead], coupling_energy=INFINITE)
    return {name: found[name] for name in model.leads}


def _own_part(lead: Lead, bath: Bath, response: Response, size: int) -> Array:
    """What a merged lead carries beyond its share, since its f is not the bath's mean."""

    def excess(omega: Array) -> Array:
        # Both forms of f − mean f are used, so that neither tail loses its digits.
        filled, empty = bath.target.fillings(omega)
        own = lead.occupation(omega), lead.occupation(2 * lead.mu - omega)
        return np.where(filled < empty, own[0] - filled, empty - own[1])

    steps = [fermi_edge(T, mu) for _, T, mu in bath.target.reservoirs]
    return meir_wingreen(lead, response, size, excess, np.concatenate(steps))


def meir_wingreen(
    lead: Lead, response: Response, size: int, excess: Callable[[Array], Array], steps: Array
) -> Array:
    """∫dω/2π excess(ω) Tr J·{i(G − G†), ω i(G − G†), G + G†}; `excess` varies near `steps`."""
    if not np.ptp(steps):
        return np.zeros(3)
    reach = 20 * np.ptp(steps)
    low, high = steps.min() - reach, steps.max() + reach
    poles = np.asarray(getattr(response, "poles", np.empty(0)))
    sharp = poles[abs(poles.imag) < np.ptp(steps) / 20]
    peaks = sharp.real + np.multiply.outer([-1, 0, 1], sharp.imag)
    marks = np.concatenate([steps, lead.J.breakpoints, peaks.ravel(), [low, high]])
    center, unit = steps.mean(), np.ptp(steps)

    def integrand(omega: Array) -> Array:
        # Re G, which falls off only as 1/ω, shows the quadrature where each narrow peak is.
        product = lead._on_sites(lead.J(omega), size) @ response.retarded(omega)
        trace = np.einsum("nii->n", product) * excess(omega) / np.pi
        return np.stack([-trace.imag, -trace.imag * (omega - center) / unit, trace.real], axis=1)

    particles, heat, coupling = adapt(integrand, mesh(marks.clip(low, high)), 1e-11).integral()
    return np.array([particles, unit * heat + center * particles, coupling])
