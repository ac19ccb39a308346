"""Models whose steady state is a Gibbs state, which a solver may find without any dynamics."""

from collections.abc import Mapping
from dataclasses import replace

from ..baths.bath import as_bath
from ..baths.filling import Fermi
from ..model.condensates import has_own_condensate, superconductors
from ..model.system import Model
from ..results.missing import INFINITE
from ..results.states import Flow
from ..solvers.problem import Problem
from .baths import FittedBath, fermionic


def with_equilibrium(model: Model, problem: Problem) -> Problem:
    """The problem, marked with the Fermi function of the model's leads if they all share one."""
    gapped = superconductors(model)
    fillings = {as_bath(lead).filling for name, lead in model.leads.items() if name not in gapped}
    fillings |= {Fermi(lead.T, lead.mu) for lead in gapped.values()}
    if len(fillings) != 1:
        return problem
    (filling,) = fillings
    if not isinstance(filling, Fermi) or (filling.mu and has_own_condensate(model)):
        return problem
    return replace(problem, equilibrium=Fermi(filling.T, filling.mu - problem.potential))


def equilibrium_flows(
    model: Model, baths: Mapping[str, FittedBath], totals: Mapping[str, Flow]
) -> dict[str, Flow]:
    """The flow of each lead, from those of the baths. Merged leads differ only in their share."""
    found = {}
    for name, fitted in fermionic(baths).items():
        total = totals[name]
        for lead, share in fitted.shares.items():
            coupling = INFINITE if fitted.bath.is_wide else share * total.coupling_energy
            found[lead] = Flow(share * total.particles, share * total.energy, coupling, total.modes)
    return {name: found[name] for name in model.leads}
