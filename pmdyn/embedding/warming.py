"""Leads that are colder than their fits resolve, for derivatives by μ.

Such a fit rounds the Fermi step, and its J has a ripple of some percent as narrow as that rounding,
however many modes it has. A current averages the ripple away, but a slope reads J right at μ. At a
temperature as large as the rounding the same number of modes leaves no ripple. That temperature
falls with the fit's error, so a finer run sees its effect.
"""

from collections.abc import Mapping

from ..baths.lead import Lead
from ..fitting.fit import fit_target, request
from ..fitting.target import Target
from ..model.properties import boson_baths
from ..model.system import Model
from .baths import Bath, fermionic, target_of

_RESOLVED = 5
"""A fit that resolves T has a pole within this many T of μ. The Fermi function's is at πT."""

_WARMEST = 0.03
"""Relative to the radius of the window. A fit that is blunter than that ignores the step."""


def _temperature(lead: Lead, bath: Bath) -> float:
    report, target = bath.modes.report, bath.target
    if report is None or report.method != "thermal" or not bath.modes.zeta.any():
        return lead.T
    rounding = float(abs(bath.modes.spectral_density.poles - lead.mu).min())
    radius = target.probe.imag if target.window else (target.points[-1] - target.points[0]) / 2
    return rounding if _RESOLVED * lead.T < rounding < _WARMEST * radius else lead.T


def warmed(model: Model, baths: Mapping[str, Bath]) -> tuple[Model, Mapping[str, Bath]]:
    """The same, with each such lead at the temperature of its rounding, and fitted anew."""
    leads, fitted = dict(model.leads), dict(baths)
    for bath in fermionic(baths).values():
        for name in bath.shares:
            x = leads[name]
            leads[name] = Lead(x.J, _temperature(x, bath), x.mu, x.sites, x.coupling, x.shift)
    if not (changed := {name for name, lead in leads.items() if lead.T != model.leads[name].T}):
        return model, baths
    warm = Model(model.system, {**leads, **boson_baths(model)})
    for name, bath in baths.items():
        if changed & bath.shares.keys():
            cold, options = bath.target, request(len(bath.modes), None, "thermal", None, None)
            reservoirs = target_of(warm, bath.shares).reservoirs
            target = Target(cold.J, reservoirs, cold.window, focus=cold.focus)
            fitted[name] = bath._replace(modes=fit_target(target, options).modes, target=target)
    return warm, fitted
