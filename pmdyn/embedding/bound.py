"""Warnings for states outside the bands. Every fit damps them, so no finer fit shows the error."""

from collections.abc import Mapping

import numpy as np

from .._base.values import Array, traces
from ..errors import warn
from ..exact.bound import bound_levels, bound_states, warn_of
from ..exact.junction import Junction
from ..fitting.report import POOR
from ..model.condensates import pair_potential, superconductors, windings
from ..model.nambu import is_free
from ..model.properties import boson_baths, quadratic_part, schedule_of
from ..model.system import Model
from .baths import FittedBath, fermionic, on_contacts
from .images import with_images
from .transitions import transitions

_UNLESS = "That is a state of h alone, which the interaction or the drive may set free"


def _fitted_parts(baths: Mapping[str, FittedBath], omega: Array) -> Array:
    """J_in and J_out of all baths together, on their contacts."""
    contacts, baths = on_contacts(baths)
    return np.sum([bath.fitted_parts(omega, len(contacts)) for bath in baths.values()], axis=0)


def warn_if_tails_set_steady_state(model: Model, baths: Mapping[str, FittedBath]) -> None:
    """Outside the true bands a fit keeps small tails, whose filling is arbitrary."""
    # Bosons and dissipators relax what no lead does.
    if not baths or boson_baths(model) or model.system.dissipators or windings(model):
        return
    plain = is_free(model.system) and not schedule_of(model)
    warn_of(
        bound_levels(Junction(quadratic_part(model))),
        "Here the tails of the fit damp it and set its occupation; use evolve"
        + (", or exact.steady_state(model, initial=...)" if plain else f". {_UNLESS}"),
    )
    if is_free(model.system) or superconductors(model):
        return
    levels = transitions(model.system)
    for lead in model.leads.values():
        levels = levels[traces(lead.J(levels)).real == 0]
    if not len(levels):
        return
    filled, empty = (traces(part).real for part in _fitted_parts(baths, levels))
    fitted = filled / np.maximum(filled + empty, 1e-300)
    true = np.array([lead.occupation(levels) for lead in model.leads.values()])
    excess = np.maximum(fitted - true.max(axis=0), true.min(axis=0) - fitted)
    if excess.max() > POOR / 10:
        k = excess.argmax()
        warn(
            f"the system has a transition at {levels[k]:.6g}, outside the leads' bands. Like a "
            f"bound state it relaxes slowly or never, and here the tails of the fits fill it to "
            f"{fitted[k]:.2f}, so the steady state may be poor. Use "
            "evolve, or give J a weak broad background"
        )


def warn_if_tails_damp_bound_states(
    model: Model, baths: Mapping[str, FittedBath], stop: float
) -> None:
    """A bound state lives for ever, but only for a finite time on the tails of a fit."""
    baths = fermionic(baths)
    if not baths or windings(model):
        return
    bound, n, potential = bound_states(quadratic_part(model)), model.system.size, 0.0
    if bound.dark.all():
        return
    if bound.vectors.shape[1] > n:
        potential = pair_potential(model)
        baths = with_images(baths, n, potential)
    J = _fitted_parts(baths, bound.energies - potential).sum(axis=0)
    amplitudes = bound.vectors[:, on_contacts(baths)[0]]
    rates = np.einsum("ni,nij,nj->n", amplitudes.conj(), J, amplitudes).real
    lost = -bound.weights * np.expm1(-rates * stop)
    if lost.max() > POOR / 10:
        k = lost.argmax()
        plain = is_free(model.system) and not schedule_of(model)
        warn(
            f"the bound state at {bound.energies[k]:.6g} should never decay, but the tails of the "
            f"fit give it a lifetime of {1 / rates[k]:.3g}, and the run lasts {stop:.3g}. Use more "
            + ("modes, or exact.evolve" if plain else f"modes. {_UNLESS}")
        )
