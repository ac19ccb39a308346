"""What each bath exchanges with the system, from a solver's solution."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from .._base.values import Array
from .._numerics.quadrature import adapt, mesh, peak_marks
from ..baths.bath import Bath, as_bath
from ..baths.filling import Filling
from ..model.condensates import superconductors
from ..model.properties import boson_baths, boson_couplings
from ..model.system import Model
from ..results.missing import INFINITE, Missing
from ..results.states import Flow
from ..results.steady import Response
from ..solvers.assembly import assemble
from ..solvers.bosons import bosons_on
from ..solvers.problem import Problem
from .baths import FittedBath, fermionic
from .holes import assemble_with_holes
from .images import paired_tail_corrections
from .tail_corrections import tail_corrections

MERGED = "merged leads share their modes; embed with merge=False"

_NO_GREENS_FUNCTION = Missing(f"it takes a steady state's Green's function, since {MERGED}")
_NO_QUANTA = Missing(
    "without the rotating wave a bosonic bath conserves no number; ask for its heat_current"
)
_NO_MODES = Missing("a bosonic bath's current is not resolved by mode")

_STEP_WIDTHS = 20
"""A Fermi step is marked over 4T, and 20 such widths away it has fallen to e⁻⁸⁰."""


def problem_of(model: Model, baths: Mapping[str, FittedBath]) -> Problem:
    """The GKSL equation of the system of `model` on `baths`."""
    system, leads = model.system, fermionic(baths)
    bosons = {
        name: bosons_on(baths[name].modes, boson_couplings(model)[name], source.rotating_wave)
        for name, source in boson_baths(model).items()
    }
    if superconductors(model):
        problem = assemble_with_holes(model, baths, bosons)
        return replace(problem, tail_corrections=paired_tail_corrections(leads, problem))
    problem = assemble(system, {name: (lead.modes, lead.sites) for name, lead in leads.items()})
    return replace(problem, tail_corrections=tail_corrections(leads, system.size), bosons=bosons)


def flows(
    model: Model,
    baths: Mapping[str, FittedBath],
    problem: Problem,
    columns: Array,
    response: Response | Missing,
) -> dict[str, Flow]:
    """The flow of every lead. Merged leads need the `response` of a steady state."""
    found = {}
    for name, fitted in fermionic(baths).items():
        total = problem.flow(name, columns)
        for lead, share in fitted.shares.items():
            bath = as_bath(model.leads[lead])
            if len(fitted.shares) == 1:
                flow = total
            elif isinstance(response, Missing):
                reason = _NO_GREENS_FUNCTION
                flow = Flow(reason, reason, reason, Missing(MERGED))
            else:
                common = np.array([total.particles, total.energy, total.coupling_energy])
                own = _meir_wingreen(bath, fitted.bath.filling, response, problem.sites)
                particles, energy, coupling_energy = share * common + own
                flow = Flow(particles, energy, coupling_energy, Missing(MERGED))
            found[lead] = replace(flow, coupling_energy=INFINITE) if bath.is_wide else flow
    return {name: found[name] for name in model.leads}


def boson_flows(model: Model, boson_currents: Array | None) -> dict[str, Flow]:
    """The flow of every bosonic bath, from those of a solution."""
    found = {}
    for k, (name, source) in enumerate(boson_baths(model).items()):
        quanta, energy, coupling_energy = np.moveaxis(np.asarray(boson_currents)[..., k, :], -1, 0)
        found[name] = Flow(
            quanta if source.rotating_wave else _NO_QUANTA,
            energy,
            INFINITE if as_bath(source).is_wide else coupling_energy,
            _NO_MODES,
        )
    return found


def green_trace(lead: Bath, response: Response, size: int, omega: Array) -> Array:
    """Tr J(ω) G(ω)/π. Minus its imaginary part is the current per unit of the lead's filling."""
    J = lead.operators.placed(lead.J(omega), size, is_matrix=bool(lead.J.shape))
    return np.einsum("nij,nji->n", J, response.retarded(omega)) / np.pi


def _meir_wingreen(lead: Bath, mean: Filling, response: Response, size: int) -> Array:
    """What a merged lead carries beyond its share, since its f is not the `mean` one.

    The particle current, the energy current and the coupling energy are

        ∫ dω/2π (f − mean f) Tr J·{i(G − G†), ω i(G − G†), G + G†}.
    """
    if lead.filling == mean:
        return np.zeros(3)
    steps = mean.points
    center, width = steps.mean(), np.ptp(steps) or 1.0
    low, high = steps.min() - _STEP_WIDTHS * width, steps.max() + _STEP_WIDTHS * width
    poles = np.asarray(getattr(response, "poles", np.empty(0)), complex)
    narrow = poles[abs(poles.imag) < width / _STEP_WIDTHS]
    marks = np.concatenate([steps, lead.J.breakpoints, peak_marks(narrow), [low, high]])

    def integrand(omega: Array) -> Array:
        (filled, empty), (mean_filled, mean_empty) = lead.filling(omega), mean(omega)
        # Both forms of f − mean f are used, so that neither tail loses its digits.
        excess = np.where(mean_filled < mean_empty, filled - mean_filled, mean_empty - empty)
        trace = green_trace(lead, response, size, omega) * excess
        # Re G, which falls off only as 1/ω, shows the quadrature where each narrow peak is.
        return np.stack([-trace.imag, -trace.imag * (omega - center) / width, trace.real], axis=1)

    # Fillings that differ at infinite energy do so over all of J.
    differ_far_out = bool(abs(lead.filling.limits - mean.limits).max() > 1e-10)
    edges = mesh(marks, tails=True) if differ_far_out else mesh(marks.clip(low, high))
    particles, moment, coupling_energy = adapt(integrand, edges, rtol=1e-11).integral()
    return np.array([particles, width * moment + center * particles, coupling_energy])
