"""What the rest of pmdyn needs to know of a system or a model.

These are functions and not attributes, since every attribute of `System` and `Model` is a promise
to users.
"""

from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._base.values import Sparse
from ..baths.bosons import BosonBath
from ..baths.lead import Lead
from . import fock
from .drive import DriveTerm
from .hilbert import Hilbert
from .schedule import Schedule
from .system import Model, System


def hilbert_of(system: System) -> Hilbert:
    """The system's Hilbert space: its sites, and then its oscillators, spins and levels."""
    return Hilbert(system.size, system.levels)


def interaction_matrix(system: System) -> Sparse:
    """What H_S has beyond `h` and the drive, on the whole space."""
    H = hilbert_of(system).widened(fock.density_interaction(system.size, system.U))
    return H if system.interaction is None else H + system.interaction


def hamiltonian_matrix(system: System) -> Sparse:
    """H_S without the drive, on the whole space."""
    return hilbert_of(system).widened(fock.quadratic(system.h)) + interaction_matrix(system)


def has_pairing(system: System) -> bool:
    """Whether a term of the system's own changes the number of fermions."""
    terms = system.interaction, *system.drive.operators, *system.dissipators
    return any(map(hilbert_of(system).changes_number, filter(sparse.issparse, terms)))


def with_drive(system: System, drive: Iterable[DriveTerm], breakpoints: ArrayLike) -> System:
    """The same system with another drive."""
    return System(
        system.h if system.size else None,
        system.U,
        system.interaction,
        drive,
        breakpoints=breakpoints,
        dissipators=system.dissipators,
        levels=system.levels,
    )


def boson_baths(model: Model) -> Mapping[str, BosonBath]:
    """The bosonic baths, by name."""
    return model._bosons


def boson_operators(model: Model) -> Mapping[str, Sparse]:
    """The operator of each bosonic bath, on the system's whole space."""
    return model._couplings


def schedule_of(model: Model) -> Schedule:
    """All functions of time. It is false if the model is static."""
    return model._schedule


def largest_rate(model: Model) -> float:
    """The largest height of a lead's J, or of a bosonic one times its operator's square."""
    return model._rate


def is_exactly_solvable(model: Model) -> bool:
    """Whether `pm.exact` solves it."""
    return model.system.is_quadratic and not boson_baths(model)


def conserves_particles(model: Model) -> bool:
    """Whether only the leads change the number of fermions."""
    changes = map(hilbert_of(model.system).changes_number, boson_operators(model).values())
    return not (has_pairing(model.system) or any(changes))


def quadratic_part(model: Model) -> Model:
    """The same leads on h, with nothing driven."""
    leads = {name: lead._driven_by(None, None) for name, lead in model.leads.items()}
    return Model(System(model.system.h), leads)


def leads_on_contacts(model: Model) -> tuple[list[int], list[Lead]]:
    """The sites that touch a lead, and the undriven leads with their sites counted in those."""
    leads = model.leads.values()
    contacts = sorted({site for lead in leads for site in lead.sites})
    return contacts, [Lead(x.J, x.T, x.mu, list(map(contacts.index, x.sites))) for x in leads]


def is_biased(model: Model) -> bool:
    """Whether the leads differ in T or in μ."""
    return len({(lead.T, lead.mu) for lead in model.leads.values()}) > 1


def is_at_rest(model: Model) -> bool:
    """Whether nothing keeps a current flowing."""
    if is_biased(model) or schedule_of(model) or model.system.dissipators:
        return False
    if len({bath.T for bath in model.baths.values()}) > 1:
        return False
    # Pairing stands for a superconductor at μ = 0, against which a lead may be biased.
    return conserves_particles(model) or not any(lead.mu for lead in model.leads.values())


def typical_heat(model: Model) -> float:
    """The heat that a particle typically carries from lead to lead, or that a boson does."""
    leads = model.leads.values()
    heats = [a.T + a.mu - b.mu for a in leads for b in leads]
    for name, X in boson_operators(model).items():
        H = hamiltonian_matrix(model.system)
        transition_energy = np.linalg.norm((H @ X - X @ H).data) / (np.linalg.norm(X.data) or 1)
        heats.append((boson_baths(model)[name].T or 0) + transition_energy)
    return float(max(heats, default=0.0))
