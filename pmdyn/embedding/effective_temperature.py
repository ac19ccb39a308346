"""Leads that are colder than their fits resolve, for derivatives by μ.

Such a fit rounds the Fermi step, and its J has a ripple of some percent as narrow as that rounding,
however many modes it has. A current averages the ripple away, but a slope reads J right at μ. At a
temperature as large as the rounding the same number of modes leaves no ripple. That temperature
falls with the fit's error, so a finer run sees its effect.
"""

from collections.abc import Mapping

from ..baths.bath import as_bath
from ..baths.filling import Fermi
from ..baths.lead import changed
from ..fitting.fit import fit_target, request
from ..fitting.target import Target
from ..model.condensates import superconductors
from ..model.system import Model
from .baths import FittedBath, bath_of, fermionic

_RESOLVED = 5
"""A fit that resolves T has a pole within this many T of μ. The Fermi function's is at πT."""

_WARMEST = 0.03
"""Relative to the radius of the window. A fit that is blunter than that ignores the step."""


def effective_temperature(filling: Fermi, fitted: FittedBath) -> float:
    """The width to which the fit has rounded this Fermi step; or its own T, if that is resolved."""
    modes, target = fitted.modes, fitted.target
    if modes.report is None or modes.report.method != "thermal" or not modes.zeta.any():
        return filling.T
    rounding = float(abs(modes.spectral_density.poles - filling.mu).min())
    radius = target.probe.imag if target.window else (target.points[-1] - target.points[0]) / 2
    return rounding if _RESOLVED * filling.T < rounding < _WARMEST * radius else filling.T


def at_effective_temperatures(
    model: Model, baths: Mapping[str, FittedBath]
) -> tuple[Model, Mapping[str, FittedBath]]:
    """The model with each lead at its effective temperature, and those leads fitted anew.

    If all leads are resolved, the arguments themselves come back.
    """
    warmer = {}
    for fitted in fermionic(baths).values():
        for name in fitted.shares:
            filling = as_bath(model.leads[name]).filling
            # A superconductor has next to no states at μ, and so no ripple there.
            if isinstance(filling, Fermi) and name not in superconductors(model):
                T = effective_temperature(filling, fitted)
                if filling.T < T:
                    warmer[name] = changed(model.leads[name], T=T)
    if not warmer:
        return model, baths

    warm_model = Model(model.system, {**model.baths, **warmer})
    refitted = dict(baths)
    for name, fitted in baths.items():
        if warmer.keys() & fitted.shares.keys():
            bath, cold = bath_of(warm_model, fitted.shares), fitted.target
            target = Target(cold.J, bath.filling, cold.window, focus=cold.focus)
            modes = fit_target(target, request(len(fitted.modes), None, "thermal", None, None))[0]
            refitted[name] = FittedBath(bath, modes, fitted.shares, target)
    return warm_model, refitted
