"""The energies that a system can reach, and the window that a lead's fit gets from them."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import linalg as sparse_linalg

from .._base.values import Array, dagger
from ..errors import InputError
from ..fitting.target import Target
from ..model.properties import (
    hilbert_of,
    interaction_matrix,
    is_exactly_solvable,
    leads_on_contacts,
    schedule_of,
)
from ..model.schedule import Schedule
from ..model.system import Model, System

DENSE_SITES = 8
DENSE_STATES = 1024
"""The dimension up to which the system's transitions are found, and not only bounded."""


class Reach(NamedTuple):
    """Resonances lie between `low` and `high`, and are spread out by `blur`."""

    low: float
    high: float
    blur: float


def eigenstates(system: System) -> tuple[Array, Array]:
    """The many-body energies of the undriven system, and each site's c between its eigenstates."""
    n, space = system.size, hilbert_of(system)
    c = [space.annihilator(i) for i in range(n)]
    mixed = np.tensordot(system.h, [one.toarray() for one in c], 1)
    H = sum(one.T @ other for one, other in zip(c, mixed, strict=True))
    energies, states = np.linalg.eigh(H + interaction_matrix(system).toarray())
    return energies, np.array([dagger(states) @ (one @ states) for one in c])


def _levels(h: Array) -> Array:
    """The eigenvalues of `h`. Those of a long chain cost next to nothing."""
    h = h if h.imag.any() else h.real
    width = max(linalg.bandwidth(h))
    if len(h) < 32 * (width + 1):
        return np.linalg.eigvalsh(h)
    bands = [np.pad(h.diagonal(-k), (0, k)) for k in range(width + 1)]
    return linalg.eigvals_banded(np.array(bands), lower=True)


def transitions(system: System) -> Array:
    """Energies at which the undriven system takes up or gives off a particle.

    For a large interacting system these are bounds: its levels, shifted by all of its U.
    """
    levels = _levels(system.h)
    if not system.U and system.interaction is None:
        return levels
    n = system.size
    if n > DENSE_SITES or hilbert_of(system).dimension > DENSE_STATES:
        U = np.zeros((n, n))
        for (i, j), u in system.U.items():
            U[[i, j], [j, i]] += u
        low, high = np.minimum(U, 0).sum(axis=1).min(), np.maximum(U, 0).sum(axis=1).max()
        spread = 0 if system.interaction is None else 2 * norm(system.interaction)
        return np.concatenate([levels + low - spread, levels, levels + high + spread])
    energies, c = eigenstates(system)
    strength = (abs(c) ** 2).sum(axis=0)
    # Rounding must not tip a transition over the threshold, so it is no round number.
    return np.unique((energies - energies[:, None])[strength > 0.0314 * min(strength.max(), 1)])


def norm(operator: Array) -> float:
    """A bound on the energy that a Hermitian operator can shift."""
    if sparse.issparse(operator):
        return float(sparse_linalg.norm(operator, np.inf))
    return float(np.linalg.norm(operator, 2))


def drive_blur(schedule: Schedule, times: Array) -> float:
    """The amplitude of the drive and the shifts plus the mean frequency, as `times` show them."""
    if not schedule or len(times) < 2 or times[-1] == times[0]:
        return 0.0
    f, drive = schedule.amplitudes(times), schedule.drive
    sizes, swings = abs(f).max(axis=0), np.ptp(f, axis=0)
    turns = abs(np.diff(f, axis=0)).sum(axis=0) / np.where(swings > 0, swings, np.inf)
    amplitude = sum(size * norm(op) for size, op in zip(sizes, drive.operators, strict=False))
    amplitude += sizes[list(schedule.shifts.values())].max(initial=0)
    return float(amplitude + np.pi * np.maximum(turns - 2, 0).max() / (times[-1] - times[0]))


def reach(model: Model) -> Reach:
    """Where the system's resonances lie, with their widths and a first look at the drive."""
    levels = transitions(model.system)
    low, high = float(levels.min()), float(levels.max())
    blur = _width(model, np.array([low, (low + high) / 2, high]))
    return Reach(low, high, drive_reach(model, blur, blur))


def drive_reach(model: Model, blur: float, rate: float) -> float:
    """`blur` with that of the functions of time, as they show within 40/`rate`."""
    if not rate or not (schedule := schedule_of(model)):
        return blur
    # The run's times are not known yet, and a function need not be defined at others. A look
    # shortly after each breakpoint finds a late step, and passes over a short pulse.
    early, marks, found = np.linspace(0, 40 / rate, 1001), schedule.breakpoints, [blur]
    for times in early, np.append(0, marks[marks > 0] + early[1]):
        with suppress(InputError):
            u = max([1, *(abs(schedule.coupling(k, times)).max() for k in schedule.couplings)])
            found.append(blur * u**2 + drive_blur(schedule, times))
    return float(max(found))


def half_width(y: Array, sigma: Array) -> float:
    """The largest of the falling `y` with `sigma` = ‖Σ(E + iy)‖ ≥ y. It holds at any coupling."""
    return float(np.exp(np.interp(0, np.maximum.accumulate(np.log(sigma / y)), np.log(y))))


def _width(model: Model, energies: Array) -> float:
    """The half-width that the leads give to resonances at these energies."""
    contacts, leads = leads_on_contacts(model)
    size = len(contacts)
    decaying = [lead.J for lead in leads if not lead.J.wide_rate.any()]
    top = sum(float(np.linalg.norm(lead.J.wide_rate)) for lead in leads)
    top += sum(np.sqrt(np.linalg.norm(J.kernel(0.0))) for J in decaying)
    if not top:
        return 0.0
    y = top * 2.0 ** np.arange(4, -40, -0.5)
    sigma = sum(
        lead._on_sites(lead.J.self_energy(energies[:, None] + 1j * y), size) for lead in leads
    )
    return half_width(y, abs(np.asarray(sigma)).sum(axis=-1).max(axis=(0, -1)))


def aimed(model: Model, target: Target, within: Reach) -> Target:
    """`target` with the window, and for an interacting model the focus, that the system needs.

    The focus is the window's radius times a power of two, so that sweeps share it too.
    """
    low, high = ends = window(model, target, within)
    radius, focus = (high - low) / 2, 0.0
    if within.blur and not is_exactly_solvable(model):
        focus = radius * 2.0 ** round(np.log2(within.blur / radius))
    return Target(target.J, target.reservoirs, ends, focus=focus)


def window(model: Model, target: Target, within: Reach) -> tuple[float, float]:
    """A window about the bath's own μ that covers the system's reach and every lead's μ.

    Its radius is a power of two times a unit of the bath's own, so that a sweep of the system's
    parameters needs few fits.
    """
    J, marks = target.J, target.J.breakpoints
    low, high = J.bands[0][0], J.bands[-1][1]
    if len(marks):
        unit = float(np.ptp(marks))
        if not target.is_wide:
            low, high = max(low, marks[0] - 4 * unit), min(high, marks[-1] + 4 * unit)
    else:
        unit = max(T for _, T, _ in target.reservoirs) or float(np.linalg.norm(J.wide_rate))
    potentials = [mu for _, _, mu in target.reservoirs]
    center = float(np.clip((min(potentials) + max(potentials)) / 2, low, high))
    leads = model.leads.values()
    energies = np.append([within.low, within.high], np.clip([lead.mu for lead in leads], low, high))
    heat = min(2 * max(lead.T for lead in leads), high - low)
    needed = abs(energies - center).max() + within.blur + heat
    # The odd factor keeps round inputs away from a step, where rounding would pick the window.
    unit *= 0.5453
    radius = unit * 2.0 ** np.ceil(np.log2(needed / unit)) if needed and unit else unit or 1.0
    whole = max(center - J.bands[0][0], J.bands[-1][1] - center)
    radius = whole if radius > 0.6931 * whole else radius
    return center - float(radius), center + float(radius)
