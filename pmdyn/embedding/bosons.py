"""Bosonic baths in an extended system: what their fits aim at, and their flows."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from .._base.values import Array, dagger
from ..baths.power_spectra import bulk_energy
from ..baths.spectral import SpectralDensity
from ..errors import warn
from ..fitting.target import Reservoir, Target
from ..model import oscillators
from ..model.properties import boson_baths, boson_operators, hamiltonian_matrix, hilbert_of
from ..model.system import Model
from ..results.missing import INFINITE, Missing
from ..results.states import Flow, State
from .window import DENSE_STATES, Reach, drive_reach, half_width, norm, reach

_FULL = 1e-3
"""The population from which an oscillator's highest level is reported."""

_NARROWEST = 0.02
"""The least radius of a window, relative to the spectrum. Below it the level shift stalls a fit."""

_NO_QUANTA = Missing(
    "without the rotating wave a bosonic bath conserves no number; ask for its heat_current"
)
_NO_MODES = Missing("a bosonic bath's current is not resolved by mode")


def boson_target(model: Model, name: str, window: tuple[float, float] | None) -> Target:
    """The bath's spectrum. Under the rotating wave its share n/(2n + 1) is a Fermi function."""
    bath = boson_baths(model)[name]
    thermal = (Reservoir(1.0, bath.T, 0.0),) if bath.rotating_wave and bath.T else ()
    return Target(bath._spectrum, thermal, window)


def _lines(model: Model, name: str) -> tuple[Array, float]:
    """The energies that the bath's operator takes from the system, and its mean square."""
    H, X = hamiltonian_matrix(model.system), boson_operators(model)[name]
    square = float((abs(X.data) ** 2).sum() / X.shape[0])
    if H.shape[0] > DENSE_STATES or not square:
        return 2 * norm(H) * np.array([-1.0, 1.0]), square
    energies, states = np.linalg.eigh(H.toarray())
    strengths = abs(dagger(states) @ (X @ states)) ** 2
    # Rounding must not tip a transition over the threshold, so it is no round number.
    return (energies - energies[:, None])[strengths > 0.00314 * strengths.max()], square


def _reach(model: Model, name: str) -> Reach:
    """Where the bath's operator has its transitions, and how far the bath itself blurs them."""
    (lines, square), S = _lines(model, name), boson_baths(model)[name]._spectrum
    ends = np.array([lines.min(), (lines.min() + lines.max()) / 2, lines.max()])
    if S.wide_rate.any():
        return Reach(ends[0], ends[-1], square * float(S.wide_rate) / 2)
    if not (top := np.sqrt(square * S.kernel(0.0).real)):
        return Reach(ends[0], ends[-1], 0.0)
    # Without the rotating wave most of Re Σ is a polaron shift, which blurs nothing.
    y = top * 2.0 ** np.arange(1, -30, -1.0)
    sigma = square * S.self_energy(ends[:, None] + 1j * y)
    share = 1 if boson_baths(model)[name].rotating_wave else 0.05
    blur = half_width(y, np.hypot(share * sigma.real, sigma.imag).max(axis=0))
    return Reach(ends[0], ends[-1], blur)


def reaches(model: Model) -> tuple[Reach | None, dict[str, Reach]]:
    """The system's reach for the leads, if there are any, and for each bosonic bath.

    Bosons blur a fermion's resonances, and may take up all the energy that a bias gives it.
    """
    own = {name: _reach(model, name) for name in boson_baths(model)}
    blur = sum(one.blur for one in own.values())
    space, of_leads = hilbert_of(model.system), reach(model) if model.leads else None
    if of_leads is not None:
        of_leads = of_leads._replace(blur=of_leads.blur + blur)
        blur = of_leads.blur + float(np.ptp([lead.mu for lead in model.leads.values()]))
    elif own:
        blur = drive_reach(model, blur, max(blur, *(one.high - one.low for one in own.values())))
    for jump in map(space.whole, model.system.dissipators if own else ()):
        blur += float((abs(jump.data) ** 2).sum()) / space.dimension / 2
    return of_leads, {name: one._replace(blur=blur) for name, one in own.items()}


def boson_window(S: SpectralDensity, within: Reach) -> tuple[float, float]:
    """A window over that reach. Its ends move in steps, so that a sweep needs few fits."""
    low, high, blur = within
    needed = (high - low) / 2 + blur + abs(high + low) / 32
    if not S.wide_rate.any():
        bulk = min(bulk_energy(S, S.breakpoints[S.breakpoints > 0]), float(np.ptp(S.breakpoints)))
        needed = max(needed, _NARROWEST * bulk)
    radius = 0.5453 * 2.0 ** np.ceil(np.log2(needed / 0.5453)) if needed else 1.0
    center = radius / 4 * round(2 * (low + high) / radius)
    return float(center - radius), float(center + radius)


def boson_flows(model: Model, exchanges: Array | None) -> Mapping[str, Flow]:
    """The flow of every bosonic bath, from a solution's `exchanges`."""
    found = {}
    for k, (name, bath) in enumerate(boson_baths(model).items()):
        quanta, energy, coupling = np.moveaxis(np.asarray(exchanges)[..., k, :], -1, 0)
        found[name] = Flow(
            quanta if bath.rotating_wave else _NO_QUANTA,
            energy,
            INFINITE if bath.J.wide_rate.any() else coupling,
            _NO_MODES,
        )
    return found


def fullest_levels(model: Model, rho: Array | Missing) -> dict[int, float]:
    """For each of the system's oscillators, the largest population of its highest level."""
    system = model.system
    if not system.levels or isinstance(rho, Missing):
        return {}
    given = system.interaction, *system.drive.operators, *system.dissipators
    operators = filter(sparse.issparse, [*given, *boson_operators(model).values()])
    found = oscillators.oscillators(hilbert_of(system), operators)
    return {k: oscillators.highest_level(hilbert_of(system), k, rho) for k in found}


def warn_if_oscillators_fill(state: State) -> None:
    """No finer fit or solver shows the error of the user's own cutoff."""
    system = state.model.system
    if not system.levels:
        return
    for k, population in fullest_levels(state.model, state.density_matrix).items():
        if population > _FULL:
            warn(
                f"the highest of the {system.levels[k]} levels of the oscillator in tensor factor "
                f"{system.size + k} holds a population of {population:.1e}. The error bars leave "
                "that cutoff out; give it more levels"
            )
