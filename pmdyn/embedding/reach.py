"""The energies at which a system feels each bath: its resonances, and how broad they are."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .._base.values import Array
from ..baths.bath import as_bath
from ..baths.filling import FermiStep
from ..baths.lead import on_sites
from ..errors import InputError
from ..model.condensates import has_own_condensate, superconductors
from ..model.properties import (
    boson_baths,
    boson_couplings,
    filling_steps,
    hilbert_of,
    leads_on_contacts,
    schedule_of,
)
from ..model.schedule import Schedule
from ..model.system import Model
from .transitions import transitions, transitions_by

_LIFETIMES = 40
"""A drive is sampled over this many lifetimes, after which the system has forgotten its start."""

_POLARON_SHARE = 0.05
"""Without the rotating wave most of Re Σ shifts all levels alike. About this share moves lines."""


class Reach(NamedTuple):
    """Resonances lie between `low` and `high`, and are spread out by `broadening`."""

    low: float
    high: float
    broadening: float


def reaches(model: Model) -> dict[str, Reach]:
    """The system's reach for each of the model's baths. All leads have the same.

    Bosons broaden a fermion's resonances, and may take up all the energy that a bias gives it.
    """
    of_bosons = {name: _boson_reach(model, name) for name in boson_baths(model)}
    broadening = sum(one.broadening for one in of_bosons.values())
    found = {}
    if model.leads:
        of_leads = reach(model)
        broadening += of_leads.broadening
        found = dict.fromkeys(model.leads, of_leads._replace(broadening=broadening))
        broadening += bias(model)
    elif of_bosons:
        fastest = max(broadening, *(one.high - one.low for one in of_bosons.values()))
        broadening = _with_drive(model, broadening, fastest)
    if of_bosons:
        space = hilbert_of(model.system)
        broadening += sum(space.mean_square(L) / 2 for L in model.system.dissipators)
    return found | {name: one._replace(broadening=broadening) for name, one in of_bosons.items()}


def reach(model: Model) -> Reach:
    """Where the leads see resonances, with the widths that they and the drive give to those."""
    levels = transitions(model.system)
    # A superconductor mirrors each resonance about its μ.
    levels = np.concatenate([levels, *(2 * x.mu - levels for x in superconductors(model).values())])
    low, high = float(levels.min()), float(levels.max())
    width = _width_from_leads(model, np.array([low, (low + high) / 2, high]))
    return Reach(low, high, _with_drive(model, width, width))


def fermi_steps(model: Model) -> list[FermiStep]:
    """The steps in the fillings of all leads, and their images by Andreev reflection."""
    steps = filling_steps(model)
    mirrors = {lead.mu for lead in superconductors(model).values()}
    if has_own_condensate(model):
        mirrors.add(0.0)
    return steps + [step._replace(mu=2 * mu - step.mu) for mu in sorted(mirrors) for step in steps]


def bias(model: Model) -> float:
    """The distance between the lowest and the highest step in the leads' fillings."""
    return float(np.ptp([step.mu for step in fermi_steps(model)] or 0.0))


def _half_width(y: Array, sigma: Array) -> float:
    """The largest of the falling `y` with `sigma` = ‖Σ(E + iy)‖ ≥ y.

    That is the golden rule's half-width at weak coupling, and the splitting at strong coupling.
    """
    excess = np.maximum.accumulate(np.log(sigma / y))
    return float(np.exp(np.interp(0, excess, np.log(y))))


def _width_from_leads(model: Model, energies: Array) -> float:
    """The half-width that the leads give to resonances at these energies."""
    contacts, leads = leads_on_contacts(model)
    upper_bound = 0.0
    for lead in leads:
        if lead.J.wide_rate.any():
            upper_bound += np.linalg.norm(lead.J.wide_rate)
        else:
            upper_bound += np.sqrt(np.linalg.norm(lead.J.kernel(0.0)))
    if not upper_bound:
        return 0.0
    y = upper_bound * 2.0 ** np.arange(4, -40, -0.5)
    z = energies[:, None] + 1j * y
    sigma = np.sum([on_sites(lead, lead.J.self_energy(z), len(contacts)) for lead in leads], axis=0)
    row_sums = abs(sigma).sum(axis=-1)
    return _half_width(y, row_sums.max(axis=(0, -1)))


def _boson_reach(model: Model, name: str) -> Reach:
    """Where the bath's operators have transitions, and how far the bath itself broadens them."""
    source, operators = boson_baths(model)[name], boson_couplings(model)[name]
    bath = as_bath(source)
    squares = np.array([hilbert_of(model.system).mean_square(X) for X in operators])
    lines = np.concatenate([transitions_by(model.system, X) for X in operators])
    low, high = lines.min(), lines.max()

    def felt(values: Array) -> Array:
        """Σ_i values_ii ⟨X_i†X_i⟩. Independent copies of a scalar J count by the strongest."""
        return np.einsum("...ii,i", values, squares) if bath.J.shape else values * squares.max()

    if bath.is_wide:
        return Reach(low, high, float(felt(bath.J.wide_rate).real) / 2)
    upper_bound = np.sqrt(felt(bath.J.kernel(0.0)).real)
    if not upper_bound:
        return Reach(low, high, 0.0)
    y = upper_bound * 2.0 ** np.arange(1, -30, -1.0)
    energies = np.array([low, (low + high) / 2, high])
    sigma = felt(bath.J.self_energy(energies[:, None] + 1j * y))
    shift = sigma.real if source.rotating_wave else _POLARON_SHARE * sigma.real
    return Reach(low, high, _half_width(y, np.hypot(shift, sigma.imag).max(axis=0)))


def _with_drive(model: Model, broadening: float, rate: float) -> float:
    """`broadening` with that of the functions of time, for a system that relaxes at `rate`."""
    schedule = schedule_of(model)
    if not rate or not schedule:
        return broadening
    # The run's times are not known yet, and a function need not be defined at others. A look
    # shortly after each breakpoint finds a late step, and passes over a short pulse.
    early = np.linspace(0, _LIFETIMES / rate, 1001)
    breakpoints = schedule.breakpoints[schedule.breakpoints > 0]
    after_breakpoints = np.append(0, breakpoints + early[1])
    found = [broadening]
    for times in early, after_breakpoints:
        with suppress(InputError):
            couplings = [abs(schedule.coupling(name, times)).max() for name in schedule.couplings]
            strongest = max([1, *couplings])
            found.append(broadening * strongest**2 + drive_broadening(schedule, times))
    return float(max(found))


def drive_broadening(schedule: Schedule, times: Array) -> float:
    """The amplitude of the drive and the shifts plus the mean frequency, as `times` show them."""
    if not schedule or len(times) < 2 or times[-1] == times[0]:
        return 0.0
    values = schedule.amplitudes(times)
    sizes = abs(values).max(axis=0)
    amplitude = sum(size * norm for size, norm in zip(sizes, schedule.drive.norms, strict=False))
    amplitude += sizes[list(schedule.shifts.values())].max(initial=0)

    swings = np.ptp(values, axis=0)
    half_periods = abs(np.diff(values, axis=0)).sum(axis=0) / np.where(swings > 0, swings, np.inf)
    # A single pulse rises and falls once, and has no frequency.
    frequency = np.pi * np.maximum(half_periods - 2, 0).max() / (times[-1] - times[0])
    return float(amplitude + frequency)
