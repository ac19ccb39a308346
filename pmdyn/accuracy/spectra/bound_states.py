"""Bound states of h outside the leads' bands. They never decay, except on the tails of a fit."""

from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ... import exact
from ..._base.values import Array
from ...embedding.baths import FittedBath, on_contacts
from ...errors import InputError
from ...model.condensates import superconductors
from ...model.properties import boson_baths, hilbert_of, many_body_term, quadratic_part
from ...model.system import Model

_WEAK = 0.1
"""An interaction below this share of a state's distance from the bands leaves it bound.

With a stronger one, h says nothing of the system's transitions, and the rate equation decides.
"""


class BoundState(NamedTuple):
    """A pole v v†/(ω − `energy`) of the Green's function.

    Attributes:
        gap: Its distance from the nearest edge of a band.
        rates: Those that the tails of each fit give it.
        strengths: |v|² on the sites of each of those leads.
    """

    energy: float
    vector: Array
    gap: float
    rates: dict[str, float]
    strengths: dict[str, float]

    @property
    def weight(self) -> float:
        return float(np.linalg.norm(self.vector) ** 2)

    def lost(self, times: Array | float) -> Array:
        """The share of its occupation that the fits have exchanged by then."""
        # A run must be longer than 1/gap to tell the state from the band.
        resolved = np.maximum(np.asarray(times) - 1 / self.gap, 0)
        return -np.expm1(-sum(self.rates.values()) * resolved)


def interaction_size(model: Model) -> float:
    """The largest energy of a term that is not quadratic in fermions; infinite with bosons."""
    system = model.system
    if system.levels or boson_baths(model):
        return np.inf
    term = many_body_term(system)
    size = 0.0 if term is None else hilbert_of(system).largest_term(term)
    return float(max([size, *map(abs, system.U.values())]))


def bound_states_of(model: Model, baths: Mapping[str, FittedBath]) -> list[BoundState]:
    """Those of h that the rest of the model leaves bound. Dissipators relax them all."""
    edges = np.array([end for lead in model.leads.values() for end in np.ravel(lead.J.bands)])
    edges, interaction = edges[np.isfinite(edges)], interaction_size(model)
    if not len(edges) or not np.isfinite(interaction) or model.system.dissipators:
        return []
    if superconductors(model):
        return []
    found = []
    with suppress(InputError):
        states = exact.bound_states(quadratic_part(model))
        contacts, leads = on_contacts(baths)
        for energy, vector in zip(
            states.energies[~states.dark], states.vectors[~states.dark], strict=True
        ):
            gap, v = float(abs(edges - energy).min()), vector[contacts]
            if interaction >= _WEAK * gap:
                continue
            rates, strengths = {}, {}
            for name, fitted in leads.items():
                J = fitted.fitted_parts(np.array([energy]), len(contacts)).sum(axis=(0, 1))
                rates[name] = float((v.conj() @ J @ v).real)
                strengths[name] = float(np.linalg.norm(v[list(fitted.sites)]) ** 2)
            found.append(BoundState(float(energy), vector, gap, rates, strengths))
    return found
