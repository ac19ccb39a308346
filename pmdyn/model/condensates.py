"""The superconductors of a model, and the frame in which their pairs stand still.

A condensate at the potential μ has the phase φ − 2μt. Pairing within the system is that of a
condensate at μ = 0.
"""

from collections.abc import Iterable
from itertools import chain

import numpy as np

from ..baths.superconductor import Superconductor
from ..errors import InputError, NotUniqueError
from ..operators.formulas import terms_of
from .hilbert import Hilbert, SystemOperator
from .system import Model


def superconductors(model: Model) -> dict[str, Superconductor]:
    """The leads that have a gap, by name."""
    leads = model.leads.items()
    return {name: lead for name, lead in leads if isinstance(lead, Superconductor) and lead.gap}


def breaks_gauge_symmetry(
    hilbert: Hilbert, terms: Iterable[SystemOperator | None], jumps: Iterable[SystemOperator]
) -> bool:
    """Whether c → e^(iθ) c changes any of the `terms`, or any of the `jumps` beyond a phase."""

    def added(operator: SystemOperator) -> set[int]:
        if isinstance(operator, np.ndarray):
            return {0}
        return {term.added_fermions for term in terms_of(hilbert.formula(operator))}

    if any(hilbert.changes_number(term) for term in terms if term is not None):
        return True
    return any(len(added(jump)) > 1 for jump in jumps)


def has_own_condensate(model: Model) -> bool:
    """Whether the system has pairing of its own."""
    system = model.system
    terms = [system.interaction, *system.drive.operators, *chain(*model._couplings.values())]
    return breaks_gauge_symmetry(system._hilbert, terms, system.dissipators)


def pair_potential(model: Model) -> float:
    """The μ of the frame in which pair amplitudes are given: c there is e^(iμt) c."""
    potentials = [lead.mu for lead in superconductors(model).values()]
    if not any(potentials) or has_own_condensate(model):
        return 0.0
    return potentials[0]


def windings(model: Model) -> dict[str, float]:
    """μ less the `pair_potential`, for each superconductor whose phase moves in that frame."""
    frame = pair_potential(model)
    leads = superconductors(model).items()
    return {name: lead.mu - frame for name, lead in leads if lead.mu != frame}


def only_phases_move(model: Model) -> bool:
    """Whether the model has no function of time but the phases of its superconductors."""
    return not model._schedule


def refuse_winding(model: Model) -> None:
    """Raise `InputError` if a superconductor's phase moves, so that nothing is stationary."""
    for name, V in windings(model).items():
        other = "the system's own pairing" if has_own_condensate(model) else "another"
        raise InputError(
            f"the mu of the superconductor {name!r} is {V:g} above that of {other}, so their phase "
            "difference winds and there is no steady state; use periodic_state with the period "
            f"π/|V| = {np.pi / abs(V):.12g}"
        )


def unrelaxed_gap(found: str) -> NotUniqueError:
    """The error for Andreev states that keep their occupation for ever."""
    return NotUniqueError(
        f"the steady state is not unique: {found}. Nothing relaxes an Andreev state in the gap, so "
        "its occupation depends on the start. Give a Superconductor a small broadening, such as a "
        "hundredth of its gap, or attach a normal lead"
    )
