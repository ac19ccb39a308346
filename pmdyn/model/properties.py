"""What the rest of pmdyn needs to know of a system or a model.

These are functions and not attributes, since every attribute of `System` and `Model` is a promise
to users.
"""

from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from .._base import require
from .._base.values import Sparse, replaced
from ..baths.bath import as_bath
from ..baths.bosons import BosonBath
from ..baths.filling import FermiStep
from ..baths.lead import Lead, changed
from ..errors import InputError
from ..operators import Operator, Space, forms, operator_of
from . import arguments, nambu
from .condensates import superconductors, windings
from .drive import Drive, DriveTerm
from .hilbert import SMALL, Hilbert, SystemOperator
from .restricted import Restriction, is_restriction_of
from .schedule import Schedule
from .system import Model, System
from .windings import with_windings


def hilbert_of(system: System) -> Hilbert:
    """The system's Hilbert space: its sites, and then its oscillators, spins and levels."""
    return system._hilbert


def many_body_term(system: System) -> SystemOperator | None:
    """The system's `interaction` without a formula's constant, or None if nothing is left."""
    return arguments.without_constant(system.interaction)


def interactions(system: System) -> Sparse | Operator:
    """What H_S has beyond `h` and the drive. It is a formula, unless the user gave a matrix."""
    pairs = forms.density_density(system.space, system.U)
    return hilbert_of(system).total([pairs, system.interaction])


def hamiltonian(system: System) -> Sparse | Operator:
    """H_S without the drive. It is a formula, unless the user gave a many-body matrix."""
    return hilbert_of(system).total([system.h, interactions(system)])


def interaction_matrix(system: System) -> Sparse:
    """`interactions` as a many-body matrix."""
    return hilbert_of(system).whole(interactions(system))


def hamiltonian_matrix(system: System) -> Sparse:
    """`hamiltonian` as a many-body matrix."""
    return hilbert_of(system).whole(hamiltonian(system))


def own_operators(system: System) -> list[SystemOperator]:
    """The system's interaction, the operators of its drive, and its dissipators."""
    static = [] if system.interaction is None else [system.interaction]
    return [*static, *system.drive.operators, *system.dissipators]


def has_pairing(system: System) -> bool:
    """Whether a term of the system's own changes the number of fermions."""
    return any(map(hilbert_of(system).changes_number, own_operators(system)))


def has_only_pairing(system: System) -> bool:
    """Whether the system has an `interaction`, of fermions alone, that is quadratic."""
    term = many_body_term(system)
    if term is None or system.levels:
        return False
    return nambu.is_quadratic(hilbert_of(system).formula(term))


def with_drive(system: System, drive: Iterable[DriveTerm], breakpoints: ArrayLike) -> System:
    """The same system with another drive."""
    return replaced(system, drive=Drive(drive, hilbert_of(system), breakpoints))


def with_space(system: System, space: Space) -> System:
    """The same system, as one that was made from this `space`."""
    require.instance(space, Space, "a system's space must be a Space")
    arguments.require_same_space(hilbert_of(system), "the system", operator_of(space, {}))
    return replaced(system, _space=space)


def with_restriction(system: System, restriction: Restriction) -> System:
    """The same system, whose one level factor is a space of restricted excitation number."""
    restriction = restriction._replace(dims=tuple(restriction.dims))
    if not is_restriction_of(restriction, hilbert_of(system).rest):
        raise InputError(f"{restriction} does not leave the system's levels {system.levels}")
    return replaced(system, _restriction=restriction)


def boson_baths(model: Model) -> Mapping[str, BosonBath]:
    """The bosonic baths, by name."""
    return model._bosons


def boson_couplings(model: Model) -> Mapping[str, tuple[SystemOperator, ...]]:
    """The operators of each bosonic bath, in the form in which they were given."""
    return model._couplings


def all_boson_operators(model: Model) -> list[SystemOperator]:
    """Those of all bosonic baths in one list."""
    return [X for operators in boson_couplings(model).values() for X in operators]


def schedule_of(model: Model) -> Schedule:
    """All functions of time. It is false if the model is static."""
    return with_windings(model._schedule, windings(model))


def largest_rate(model: Model) -> float:
    """The largest height of a lead's J, or of a bosonic one times its operator's square."""
    return model._rate


def is_exactly_solvable(model: Model) -> bool:
    """Whether `pm.exact` solves it."""
    return nambu.is_free(model.system) and not boson_baths(model)


def conserves_particles(model: Model) -> bool:
    """Whether only the leads change the number of fermions."""
    changes = map(hilbert_of(model.system).changes_number, all_boson_operators(model))
    return not (has_pairing(model.system) or any(changes))


def quadratic_part(model: Model) -> Model:
    """The same leads on h, and on the interaction if that is only pairing. Nothing is driven."""
    leads = {name: changed(lead, coupling=None, shift=None) for name, lead in model.leads.items()}
    pairing = many_body_term(model.system) if has_only_pairing(model.system) else None
    return Model(System(model.system.h, interaction=pairing), leads)


def leads_on_contacts(model: Model) -> tuple[list[int], list[Lead]]:
    """The sites that touch a lead, and the undriven leads with their sites counted in those."""
    leads = model.leads.values()
    contacts = sorted({site for lead in leads for site in lead.sites})
    moved = [
        changed(lead, sites=list(map(contacts.index, lead.sites)), coupling=None, shift=None)
        for lead in leads
    ]
    return contacts, moved


def is_biased(model: Model) -> bool:
    """Whether the leads differ in T or in μ, or one of them is not in equilibrium."""
    states = {(lead.T, lead.mu) for lead in model.leads.values()}
    return len(states) > 1 or (None, None) in states


def filling_steps(model: Model) -> list[FermiStep]:
    """The steps in the fillings of all leads: for a lead in equilibrium, its T and μ."""
    steps: list[FermiStep] = []
    for lead in model.leads.values():
        if lead.T is None or lead.mu is None:
            steps += as_bath(lead).filling.steps
        else:
            steps.append(FermiStep(1.0, lead.T, lead.mu))
    return steps


def is_at_rest(model: Model) -> bool:
    """Whether nothing keeps a current flowing."""
    if schedule_of(model) or model.system.dissipators:
        return False
    if len(model.baths) == 1 and conserves_particles(model):
        return True
    if is_biased(model):
        return False
    if len({bath.T for bath in model.baths.values()}) > 1:
        return False
    if len({lead.phase for lead in superconductors(model).values()}) > 1:
        return False
    # Pairing stands for a superconductor at μ = 0, against which a lead may be biased.
    return conserves_particles(model) or not any(lead.mu for lead in model.leads.values())


def typical_heat(model: Model) -> float:
    """The heat that a particle typically carries from lead to lead, or that a boson does."""
    steps = filling_steps(model)
    heats = [a.T + a.mu - b.mu for a in steps for b in steps]
    for name, operators in boson_couplings(model).items():
        T = boson_baths(model)[name].T or 0
        heats += [T + _transition_energy(model.system, X) for X in operators]
    return float(max(heats, default=0.0))


def _transition_energy(system: System, X: SystemOperator) -> float:
    """The root mean square of the energies that X takes from the system: ‖[H, X]‖/‖X‖."""
    hilbert = hilbert_of(system)
    convert = hilbert.whole if hilbert.dimension <= SMALL else hilbert.formula
    H, X = convert(hamiltonian(system)), convert(X)
    commutator = H * X - X * H if isinstance(H, Operator) else H @ X - X @ H
    return float(np.sqrt(hilbert.mean_square(commutator) / (hilbert.mean_square(X) or 1)))
