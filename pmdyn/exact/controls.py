"""A model's functions of time, as the Langevin equation needs them."""

from typing import NamedTuple

import numpy as np

from .._base.values import Array
from ..model.schedule import Schedule
from .junction import Junction
from .polynomials import ENDS, SIGNS, SIZE, basis, rule, running_integral

_NODES = SIZE + 8
"""The Gauss nodes in a step. The spare ones take the drive's own variation."""


def driven(junction: Junction, schedule: Schedule, times: Array) -> Array:
    """The matrix that the drive adds to h; zero if there is none."""
    if not schedule.drive:
        return np.zeros((len(times), 1, 1))
    return np.tensordot(schedule.drive.amplitudes(times), np.array(junction.drive_operators), 1)


def _of_leads(junction: Junction, schedule: Schedule, times: Array) -> tuple[Array, Array]:
    """u and V, each with the shape (times, leads). A shift lowers the energies of holes."""
    u = [schedule.coupling(lead.name, times) for lead in junction.leads]
    V = [lead.sign * schedule.shift(lead.name, times) for lead in junction.leads]
    return np.reshape(u, (-1, len(times))).T, np.reshape(V, (-1, len(times))).T


class Controls(NamedTuple):
    """h(t) above the junction's center, and each lead's u(t) and V(t), along a first time axis."""

    h: Array
    u: Array
    V: Array


def controls(junction: Junction, schedule: Schedule, times: Array, own: Array) -> Controls:
    """The values at `times`, or at a switch those just before.

    A lead of finite width answers to its coupling at once, so it takes the values `own` of u.
    """
    before = times * (1 - 1e-13)
    u, V = _of_leads(junction, schedule, before)
    wide = junction.wide_rates.any(axis=(1, 2))
    h = junction.centered + driven(junction, schedule, before)
    return Controls(h, np.where(wide, u, own), V)


def couplings(junction: Junction, schedule: Schedule, times: Array) -> Array:
    """u(t) with the shape (times, leads)."""
    return _of_leads(junction, schedule, times)[0]


def fastest_rate(junction: Junction, schedule: Schedule, edges: Array, times: Array) -> float:
    """A rate above the drive's amplitude and speed, which also resolves the first of `times`."""
    lengths = np.diff(edges)
    inside = edges[:-1] + 0.4 * lengths
    sizes = [driven(junction, schedule, inside)]
    sizes += [schedule.shift(name, inside) for name in schedule.shifts]
    shortest = np.append(lengths[lengths > 1e-9 * edges[-1]], times[times > 0]).min()
    return float(max(10 / shortest, *(abs(size).max() for size in sizes)))


class StepControls:
    """The controls over one time step, in Legendre polynomials of the time that is left of it.

    A shift is a phase of the coupling, g = u e^(iφ) with dφ/dt = V. It is zero at the step's end,
    so that a state between two steps holds no phase, and a cycle closes under any mean shift.

    Attributes:
        hamiltonian: ∫ φ_m φ_j H, with the damping by wide bands.
        products: By the index of a driven lead, ∫ φ_m φ_j g.
        turns: e^(iφ) of each lead at the step's start, and a last 1 for the poles that leads share.
        last: u of each lead at the step's end.
    """

    def __init__(self, junction: Junction, schedule: Schedule, start: float, h: float) -> None:
        x, analysis = rule(_NODES, SIZE)
        pairs, times = analysis[:, None] * basis(x, SIZE)[..., None], start + h * (1 - x)
        u, V = _of_leads(junction, schedule, times)
        H = junction.damped + driven(junction, schedule, times)
        if schedule.couplings:
            H = H - 0.5j * junction.on_system(np.tensordot(u**2 - 1, junction.wide_rates, 1))
        self.hamiltonian = np.tensordot(pairs, H, (0, 0))
        g = u * np.exp(-1j * h * running_integral(_NODES) @ V)
        self.products = {
            a: np.tensordot(g[:, a], pairs, 1)
            for a, lead in enumerate(junction.leads)
            if schedule.drives_lead(lead.name)
        }
        self.turns = np.append(np.exp(-1j * h * analysis[:, 0] @ V), 1)
        self.last = 1 + (SIGNS * ENDS)[:SIZE] @ analysis.T @ (u - 1)

    def felt(self, u: Array, owner: int) -> Array:
        """g* times the polynomials `u`, whose degrees run along the second axis."""
        return self.products[owner].conj() @ u if owner in self.products else u
