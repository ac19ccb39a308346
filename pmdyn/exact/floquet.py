"""The periodic state of superconductors at different μ, from Green's functions in Floquet space.

A superconductor at the voltage V turns an electron of the energy E into a hole of E − 2V. So a wave
that a lead sends in at E lives on the ladder E + mΩ, with Ω = 2π/period. Outside the gaps each
further rung is much less likely, so a finite ladder about each E is enough.

Each wave x(t) = Σ x_m e^(−i(E + mΩ)t) adds ∫ dE/2π f x(t) x(t)† to the covariance.
"""

import numpy as np
from scipy import linalg

from .._base import require
from .._base.values import EPSILON, Array, dagger
from ..baths.spectral import WHOLE_AXIS
from ..errors import InputError
from ..model.condensates import only_phases_move, superconductors, windings
from ..model.system import Model
from ..results.evolution import PeriodicState
from ..results.missing import NOT_GAUSSIAN, NOT_STATIONARY
from ..results.states import refuse_if_open
from ..results.steady import SteadyState
from .bound import dark_info
from .energies import Energies, Panels, Sample, integrate
from .junction import Junction
from .moments import flows
from .reservoirs import fillings
from .settling import check_accuracy

_GAP_WIDTHS = 3
"""A ladder reaches this many Δ up and down: through the gap, and on until reflections are rare."""

_SPARE_RUNGS = 6
"""Further rungs for a large voltage. Each is less likely by a factor of about (Δ/2E)²."""

_ACCURACY = 1e-7
"""That of each panel over E. The integral is then good to about eight digits."""

_TAILS = 1e8
"""Beyond this many widths of the mesh, rounding would add more heat than the tails carry."""


class _Ladder:
    """The junction on a ladder of energies, whose `rungs` are `frequency` apart.

    Attributes:
        voltages: Each reservoir's V, which is zero for a normal lead.
        steps: A reservoir joins the electron on rung m to the hole on rung m − step.
        kinds: The distinct steps. All reservoirs of one kind send their waves in at one place.
    """

    def __init__(self, model: Model, frequency: float) -> None:
        self.junction = junction = Junction(model)
        self.frequency = frequency
        self.voltages = np.array([windings(model).get(lead.name, 0.0) for lead in junction.leads])
        self.steps = np.rint(2 * self.voltages / frequency).astype(int)
        self.kinds = np.unique(self.steps)
        widest = int(abs(self.steps).max())
        gap = max(lead.gap for lead in superconductors(model).values())
        span = _GAP_WIDTHS * gap + np.ptp(junction.spectrum.levels) + 2 * np.ptp(self.voltages)
        self.reach = int(np.ceil(span / frequency)) + _SPARE_RUNGS * widest
        self.rungs = np.arange(-self.reach, self.reach + 1)
        self.size = junction.size * len(self.rungs)
        self.bandwidth = junction.size * (widest + 1)

    def places(self, step: int) -> Array:
        """For the electron on each rung, where the contacts lie in a vector over the ladder."""
        rungs = self.rungs[:, None] - step * (self.junction.charges < 0)
        return self.junction.size * (rungs + self.reach) + self.junction.contacts

    def waves(self, omega: Array, sigma: Array) -> Array:
        """The x with (ω − h − Σ) x = 1 on one contact of rung 0, for each contact and each kind.

        `omega` and `sigma` run over the energies and the rungs. The result has the shape
        (energies, rungs × sites, kinds × contacts).
        """
        junction, n, middle = self.junction, self.junction.size, self.bandwidth
        banded = np.zeros((len(omega), 2 * middle + 1, self.size), complex)
        i, j = np.indices((n, n))
        banded[:, middle + i - j, np.arange(0, self.size, n)[:, None, None] + j] = -junction.h
        # The tiny damping only keeps an undamped last rung from dividing by zero.
        banded[:, middle] += np.repeat(omega, n, axis=1) + 1e-30j * junction.scale
        for step in self.kinds:
            places = self.places(step)
            rows, columns = np.broadcast_arrays(places[:, :, None], places[:, None])
            inside = (np.minimum(rows, columns) >= 0) & (np.maximum(rows, columns) < self.size)
            total = sigma[:, :, self.steps == step].sum(axis=2)
            banded[:, middle + (rows - columns)[inside], columns[inside]] -= total[:, inside]
        entries = np.concatenate([self.places(step)[self.reach] for step in self.kinds])
        right = (np.arange(self.size)[:, None] == entries) + 0j
        widths = middle, middle
        return np.array([linalg.solve_banded(widths, a, right, check_finite=False) for a in banded])

    def first_panels(self) -> Panels:
        """A mesh with the gaps' edges as every rung sees them."""
        junction, shifts = self.junction, self.frequency * self.rungs
        edges = np.add.outer(junction.band_edges, shifts).ravel()
        shifted = [
            np.add.outer(x.J.breakpoints, shifts).ravel() for x in junction.leads if x.is_paired
        ]
        marks = np.unique(np.concatenate([junction.marks, *shifted]))
        # A point within rounding of an edge would leave the panel between them no room.
        close, own = 1e-9 * junction.scale, junction.band_edges
        edges = np.unique(edges[abs(edges[:, None] - own).min(axis=1, initial=np.inf) > close])
        edges = np.union1d(edges[np.diff(edges, prepend=-np.inf) > close], own)
        marks = marks[np.diff(marks, prepend=-np.inf) > close]
        marks = marks[abs(marks[:, None] - edges).min(axis=1, initial=np.inf) > close]
        panels = Panels.covering(WHOLE_AXIS, marks, edges)
        farthest = _TAILS * max(junction.scale, np.ptp(marks))
        return panels.take(abs(panels.anchor - junction.center) + panels.width < farthest)


def _moments(ladder: _Ladder, times: Array, at: Energies) -> Sample:
    """The covariance, its rate of change, and the flows. The mean comes after the last time."""
    junction, count = ladder.junction, len(ladder.junction.contacts)
    omega = at.omega[:, None] + ladder.frequency * ladder.rungs
    sigma, J = (x.reshape(*omega.shape, *x.shape[1:]) for x in junction.on_axis(omega.ravel()))
    sent = fillings(junction.leads, at)[0][..., None, None] * J[:, ladder.reach]
    x = ladder.waves(omega, sigma)
    blocks = [slice(k * count, (k + 1) * count) for k in range(len(ladder.kinds))]
    sources = np.zeros((len(x), x.shape[-1], x.shape[-1]), complex)
    for step, block in zip(ladder.kinds, blocks, strict=True):
        sources[:, block, block] = sent[:, ladder.steps == step].sum(axis=1)
    phases = np.exp(-1j * ladder.frequency * np.outer(times, ladder.rungs))

    def product(left: Array, right: Array) -> Array:
        """left(t) right(t)† at the times, and then its mean, from both on the rungs."""
        in_time = [
            (phases @ one.reshape(*omega.shape, -1)).reshape(len(x), len(times), *one.shape[2:])
            for one in (left, right)
        ]
        mean = (left @ dagger(right)).sum(axis=1, keepdims=True)
        return np.concatenate([in_time[0] @ dagger(in_time[1]), mean], axis=1)

    on_rungs = x.reshape(*omega.shape, junction.size, -1)
    weighted = on_rungs @ sources[:, None]
    covariance = product(weighted, on_rungs)
    change = product(-1j * ladder.frequency * ladder.rungs[:, None, None] * weighted, on_rungs)

    found = np.zeros((len(x), 3, len(times) + 1, len(junction.names)))
    padded = np.pad(x, ((0, 0), (0, 1), (0, 0)))
    for a, (step, V) in enumerate(
        zip(ladder.steps, ladder.voltages[: found.shape[-1]], strict=False)
    ):
        places = ladder.places(step)
        seen = padded[:, np.where((places >= 0) & (places < ladder.size), places, -1)]
        # The lead's force is Σx and its own noise; see `moments`.
        force = sigma[:, :, a] @ seen @ sources[:, None]
        force[:, ladder.reach, :, blocks[np.searchsorted(ladder.kinds, step)]] += sent[:, a]
        energies = (omega - junction.center - V)[..., None, None]
        by_contact = 2 * np.einsum("wtii->wti", product(force, seen))
        heat = 2 * np.einsum("wtii->wt", product(energies * force, seen)).imag
        particles = by_contact.imag @ junction.charges
        found[:, 0, :, a], found[:, 1, :, a] = particles, heat + V * particles
        found[:, 2, :, a] = 0 if junction.wide_rates[a].any() else by_contact.real.sum(axis=-1)

    weight = np.einsum("wii->w", covariance[:, -1]).real
    monitors = np.column_stack([weight, found[:, 0, -1] + 1e-3 * junction.rate * weight[:, None]])
    return Sample(monitors, (covariance, change + dagger(change), found), np.full(len(x), EPSILON))


def periodic_state(model: Model, period: float, times: Array) -> PeriodicState:
    """The cycle of a quadratic model in which nothing moves but the superconductors' phases."""
    if not only_phases_move(model):
        raise InputError(
            "pm.exact takes no drive beside superconductors at different mu; use pm.periodic_state"
        )
    ladder = _Ladder(model, 2 * np.pi / period)
    junction = ladder.junction
    refuse_if_open(dark_info(junction))
    per_rung = junction.size * (4 * ladder.bandwidth + 8 * len(junction.contacts) ** 2)
    cost = len(ladder.rungs) * per_rung + 8 * len(times) * junction.size**2
    advice = "Use a larger voltage or fewer sites, or pm.periodic_state."
    require.memory(f"a ladder of {len(ladder.rungs)} Andreev reflections", 512.0 * cost, advice)
    integral = integrate(
        lambda at: _moments(ladder, times, at), ladder.first_panels(), cost, _ACCURACY
    )
    covariance, rate, currents = (part / (2 * np.pi) for part in integral.values)

    # Each state is either filled or empty, and the second is the hole's being filled.
    n = model.system.size
    missing = covariance[:, :n, :n] + covariance[:, n:, n:].conj() - np.eye(n)
    cause = "an Andreev state is too narrow; give a Superconductor some broadening"
    info = check_accuracy(max(float(abs(missing).max()), integral.error), cause)
    C, pairs = junction.moments_of(covariance[-1])
    average = SteadyState(
        model,
        "exact",
        C,
        flows(junction, *currents[:, -1], zero=junction.center),
        pairs=pairs,
        density_matrix=NOT_GAUSSIAN,
        response=NOT_STATIONARY,
        info=info,
    )
    C, pairs = junction.moments_of(covariance[:-1])
    return PeriodicState(
        model,
        "exact",
        C,
        flows(junction, *currents[:, :-1], zero=junction.center),
        pairs=pairs,
        info=info,
        times=times,
        rate=rate[:-1],
        period=period,
        average=average,
        work=0.0,  # The Hamiltonian is constant. The bias shows in `average.power`.
    )
