"""Energy currents that have no limit as a band becomes wide.

Far from the system's energies, a site's spectral function falls as γ/ω², where γ is the rate of all
that acts on the site at any energy alike. If a wide lead is not in balance with that, it exchanges
the energy J γ ∫ dω/|ω|, which grows as the logarithm of its width.
"""

import numpy as np

from .._base.values import Array, dagger
from ..baths.bath import as_bath
from ..baths.lead import Lead, on_sites
from ..model.hilbert import Hilbert, SystemOperator
from ..model.properties import boson_baths, boson_couplings, hilbert_of
from ..model.system import Model
from .missing import Missing

_ROUNDING = 1e-10

_REMEDY = "Use FlatBand or Lorentzian for a finite width"


def divergence(model: Model, name: str) -> Missing | None:
    """Why the energy current of a bath is infinite; None if it is finite."""
    if not as_bath(model.baths[name]).is_wide:
        return None
    hilbert = hilbert_of(model.system)
    wide_leads = {key: lead for key, lead in model.leads.items() if lead.J.wide_rate.any()}
    wide_bosons = {
        key: boson_couplings(model)[key]
        for key, bath in boson_baths(model).items()
        if as_bath(bath).is_wide
    }
    if name in wide_bosons:
        causes = [
            f"the wide lead {key!r}"
            for key, lead in wide_leads.items()
            if any(_acts_on(hilbert, X, lead) for X in wide_bosons[name])
        ]
    else:
        lead = wide_leads[name]
        jumps = model.system.dissipators
        causes = ["a dissipator" for jump in jumps if _acts_on(hilbert, jump, lead)]
        causes += [
            f"the wide bath {key!r}"
            for key, operators in wide_bosons.items()
            if any(_acts_on(hilbert, X, lead) for X in operators)
        ]
        causes += [
            f"the wide lead {key!r}, whose distribution differs at infinite energy,"
            for key, other in wide_leads.items()
            if _limits(other) != _limits(lead) and set(other.sites) & set(lead.sites)
        ]
    if not causes:
        return None
    return Missing(
        f"{name!r} is a WideBand, and {causes[0]} acts on the same sites at all energies. So its "
        f"energy and heat currents grow as the logarithm of the bandwidth. {_REMEDY}"
    )


def _limits(lead: Lead) -> list[float]:
    """f at −∞ and at +∞."""
    return as_bath(lead).filling.limits.round(10).tolist()


def _acts_on(hilbert: Hilbert, operator: SystemOperator, lead: Lead) -> bool:
    """Whether `operator` fails to (anti)commute with a d or d† that the wide band couples to."""
    rates, vectors = np.linalg.eigh(on_sites(lead, lead.J.wide_rate, hilbert.sites))
    orbitals: Array = vectors[:, rates > _ROUNDING * rates[-1]]
    if isinstance(operator, np.ndarray):
        moved = np.hstack([operator @ orbitals, dagger(operator) @ orbitals])
        return bool(abs(moved).max() > _ROUNDING * abs(operator).max())
    L = hilbert.formula(operator)
    sign = -1 if hilbert.parts(L)[1] else 1
    plain = Hilbert(hilbert.sites, hilbert.levels).formula_space
    for orbital in orbitals.T:
        d = sum(orbital[i].conj() * plain.c(i) for i in np.flatnonzero(orbital).tolist())
        for x in hilbert.formula(d), hilbert.formula(d).dag():
            if hilbert.largest_term(L * x - sign * x * L) > _ROUNDING * hilbert.largest_term(L):
                return True
    return False
