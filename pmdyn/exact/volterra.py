"""The Langevin equation of a driven system, solved in time steps.

The vector x holds the sites c and their history y_k = −i ∫ e^(−ip_k(t − s)) c(s) ds. Over one
step of length h,

    x(t + h) = Φ x(t) − i ∫ u(τ) ξ(t + h − τ) dτ,

where u solves a Volterra equation backwards in time. It is a polynomial, found by Galerkin's
method. All integrals of it against the kernels are exact, however fast or singular these are. A
driven lead has its own history, and sees g*(t) u in place of u (see `controls.StepControls`).
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._base import require
from .._base.values import Array, dagger
from ..errors import TooLargeError
from ..model.schedule import Schedule
from .controls import StepControls
from .history import Kernels, kernels
from .junction import Junction
from .moments import Moments
from .polynomials import DEGREE, ENDS, SIGNS, SIZE, overlaps, slopes, wave_moments

_TOLERANCE = 1e-10
"""That of one step, so that ten thousand of them still leave six digits."""

_MAX_STEPS = 100_000
"""Each solves a dense linear system, so more would take many minutes."""


class Snapshot(NamedTuple):
    """⟨x x†⟩, and the parts of ⟨ξ x†⟩ that belong to each pole of S."""

    covariance: Array
    noise: Array


class Passage(NamedTuple):
    """The affine map that advances a `Snapshot` over an interval. It takes zero to `gained`.

    The noise parts shrink by `decay`, and until then they add `feed` times themselves to x.
    """

    propagator: Array
    decay: Array
    feed: Array
    gained: Snapshot

    def __call__(self, state: Snapshot) -> Snapshot:
        back = dagger(self.propagator)
        noise = state.noise @ back
        half = self.propagator @ (state.covariance @ back) / 2 + self.feed @ noise
        return Snapshot(
            half + dagger(half) + self.gained.covariance,
            self.decay[:, None] * noise + self.gained.noise,
        )

    def after(self, first: "Passage") -> "Passage":
        return Passage(
            self.propagator @ first.propagator,
            self.decay * first.decay,
            self.propagator @ first.feed + self.feed * first.decay,
            self(first.gained),
        )


class VolterraStepper:
    """Time steps of a driven junction, with kernels that hold up to `horizon`."""

    def __init__(
        self, junction: Junction, schedule: Schedule, horizon: float, fastest: float
    ) -> None:
        self.junction, self.schedule, self.fastest = junction, schedule, fastest
        apart = [a for a, lead in enumerate(junction.leads) if schedule.drives_lead(lead.name)]
        self.memory = kernels(junction, horizon, fastest, apart, filled=False)
        self.filled = kernels(junction, horizon, fastest, apart, filled=True)
        self.error = max(self.memory.error, self.filled.error)
        n, count = junction.size, len(self.memory.poles)
        self.size = n + count
        numbers = 40 * (self.size + len(self.filled.poles)) ** 2 + 8 * (SIZE * n + count) ** 2
        require.memory("the exact evolution", 16 * numbers, "Use shorter times or fewer sites")
        self._sources = np.eye(n)[self.memory.sites]
        self._memory, self._filled = (_parts(junction, one) for one in (self.memory, self.filled))
        rows = len(junction.leads) * len(junction.contacts)
        forces = self.memory.residues.reshape(rows, count)
        self._observables = np.block(
            [
                [np.eye(n), np.zeros((n, count))],
                [np.zeros((rows, n)), forces],
                [forces @ self._sources, forces * self.memory.poles],
            ]
        )
        rate = junction.rate or junction.scale
        curvature = max(rate * junction.scale, abs(forces @ self._sources).max(initial=0))
        self._units = np.repeat([1.0, rate, 100 * curvature], [n, rows, rows])

    def start(self, covariance: Array) -> Snapshot:
        """The state with no history."""
        return Snapshot(
            np.pad(covariance, (0, len(self.memory.poles))),
            np.zeros((len(self.filled.poles), self.size), complex),
        )

    def _adjoint(self, rows: Array, step: StepControls, h: float) -> tuple[Array, Array]:
        """rows·u as Legendre coefficients with the shape (rows, degrees, sites), and rows·Φ."""
        n, exponents = self.junction.size, -1j * h * self.memory.poles
        moments = wave_moments(exponents)
        matrix = 1j * np.multiply.outer(slopes()[:SIZE, :SIZE], np.eye(n)) - h * step.hamiltonian
        pushes = moments[:, :SIZE].copy()
        for owner, poles, residues, sources in self._memory:
            kernel = np.tensordot(
                overlaps(), h * (moments[poles].T[:, None] * residues) @ sources, 1
            )
            if owner in step.products:
                g = step.products[owner]
                kernel = np.tensordot(g.conj(), g @ kernel.reshape(SIZE, SIZE, -1), 1)
                pushes[poles] = pushes[poles] @ g
            matrix += 1j * h * kernel.reshape(matrix.shape)
        pushes = (pushes[..., None] * self._sources[:, None]).reshape(-1, SIZE * n)
        matrix = matrix.swapaxes(1, 2).reshape(SIZE * n, SIZE * n)
        # The unknown is u − u(0), whose slope stays accurate in the shortest step.
        known = h * rows[:, n:] @ pushes - rows[:, :n] @ matrix[:n]
        matrix[:, -n:], known[:, -n:] = np.kron((SIGNS * ENDS)[:SIZE, None], np.eye(n)), 0
        u = np.linalg.solve(matrix.T, known.T).T.reshape(len(rows), SIZE, n)
        u[:, 0] += rows[:, :n]
        history = rows[:, n:] * np.exp(exponents)
        for owner, poles, residues, _ in self._memory:
            history[:, poles] -= 1j * h * _absorbed(step.felt(u, owner), moments[poles], residues)
        return u, np.hstack([ENDS[:SIZE] @ u, history * step.turns[self.memory.owners]])

    def _passage(
        self, u: Array, propagator: Array, step: StepControls, h: float
    ) -> tuple[Passage, Array]:
        """The step that `_adjoint` solved, and the moments of the exponentials of S over it."""
        exponents = -1j * h * self.filled.poles
        moments, turns = wave_moments(exponents), step.turns[self.filled.owners]
        half = np.zeros((len(u), len(u)), complex)
        emitted, absorbed = np.zeros((2, len(exponents), len(u)), complex)
        for owner, poles, residues, sources in self._filled:
            felt, own = step.felt(u, owner), moments[poles]
            flat, kernel = felt.reshape(len(u), -1), (own.T[:, None] * residues) @ sources
            ordered = h * np.tensordot(overlaps(), h * kernel, 1).swapaxes(1, 2)
            half += flat @ ordered.reshape(flat.shape[1], -1) @ dagger(flat)
            emitted[poles] = _emitted(felt, own, sources)
            absorbed[poles] = _absorbed(felt, own, residues).T
        gained, feed = Snapshot(half + dagger(half), 1j * h * emitted), -1j * h * absorbed.T
        return Passage(propagator, np.exp(exponents) * turns, feed * turns, gained), moments

    def _attempt(self, start: float, h: float) -> tuple[Passage | None, float]:
        """Try a step. Returns it if its polynomial has converged, and the next step's length."""
        step = StepControls(self.junction, self.schedule, start, h)
        u, propagator = self._adjoint(np.eye(self.size), step, h)
        # What a lead feels counts only as long as the step lasts, or no step could pass a kink.
        tails = [step.felt(u, a)[:, -2:] * min(h * self.junction.extent, 1) for a in step.products]
        tail = abs(np.tensordot(self._observables, np.hstack([u[:, -2:], *tails]), 1))
        excess = (tail.max(axis=(1, 2)) / self._units).max() / _TOLERANCE + 1e-30
        factor = float(np.clip(0.9 * excess ** (-1 / DEGREE), 0.25, 4))
        if excess <= 1:
            return self._passage(u, propagator, step, h)[0], factor * h
        return None, (min(factor, 0.7) if excess > 1 else 0.25) * h

    def steps(self, edges: Array) -> Iterator[tuple[float, float, Passage]]:
        """The start, the end and the passage of steps that stop on each of `edges`."""
        wish = 10 / self.junction.scale
        for start, stop in pairwise(edges):
            while start < stop:
                pieces = np.ceil((stop - start) / wish)
                end = stop if pieces <= 1 else start + (stop - start) / pieces
                passage, length = self._attempt(start, end - start)
                if passage is not None:
                    yield start, end, passage
                    start, wish = end, max(length, wish if end == stop else 0)
                    continue
                wish = length
                if stop - start > _MAX_STEPS * wish or start + wish == start:
                    raise TooLargeError(
                        f"the exact driven evolution needs more than {_MAX_STEPS} steps from "
                        f"t = {start:g} to {stop:g}. Use shorter times, or WideBand for a very "
                        "wide band"
                    )

    def _observe(self, state: Snapshot, start: float, h: float) -> Array:
        """The rows of `Moments.from_rows`, a time `h` after `state`."""
        n, residues = self.junction.size, self.filled.residues
        step, observables = (
            StepControls(self.junction, self.schedule, start, h),
            self._observables.copy(),
        )
        coupled = np.repeat(step.last, len(self.junction.contacts))
        observables[n + len(coupled) :, :n] *= coupled[:, None]
        u, propagator = self._adjoint(observables, step, h)
        passage, moments = self._passage(u, propagator, step, h)
        rows, noise = (part[:, :n] for part in passage(state))
        # Σ pole × noise would be i dξ/dt, but it diverges for a wide band: integrate by parts.
        slope = (passage.decay * self.filled.poles)[:, None] * (
            state.noise @ dagger(propagator[:n])
        )
        for owner, poles, _, sources in self._filled:
            felt, decay = step.felt(u[:n], owner), np.exp(-1j * h * self.filled.poles[poles])
            slope[poles] += _emitted(slopes()[:SIZE, :SIZE].T @ felt, moments[poles], sources)
            slope[poles] -= decay[:, None] * (sources @ dagger(ENDS[:SIZE] @ felt))
        rows[n:] += np.concatenate([residues @ noise, residues @ slope]).reshape(-1, n)
        return rows

    def sample(self, state: Snapshot, edges: Array, times: Array) -> Moments:
        """The moments at ascending `times`, which are later than the `state` at edges[0]."""
        rows: list[Array] = []
        for start, end, passage in self.steps(edges):
            # A time within rounding of a switch counts as before it.
            slack = min(1e-7 * (end - start), max(1e-8 / self.fastest, 1e-13 * end))
            last = np.searchsorted(times, end + slack, "right")
            rows += [self._observe(state, start, t - start) for t in times[len(rows) : last]]
            if last == len(times):
                break
            state = passage(state)
        return Moments.from_rows(self.junction, np.array(rows))

    def leap(self, state: Snapshot, times: Array) -> tuple[Moments, float]:
        """Like `sample` with no drive, by powers of one step. Also returns the summed error."""
        passage, wish = None, min(times[-1], 10 / self.junction.extent)
        while passage is None:
            h, (passage, wish) = wish, self._attempt(0.0, wish)
        counts = [max(int(np.ceil(t / h - 1e-3)) - 1, 0) for t in times]
        powers, rows, n = [passage], [], self.junction.size
        while 2 ** len(powers) <= counts[-1]:
            powers.append(powers[-1].after(powers[-1]))
        for t, (done, count) in zip(times, pairwise([0, *counts]), strict=True):
            for k, power in enumerate(powers):
                state = power(state) if (count - done) >> k & 1 else state
            rows.append(self._observe(state, 0.0, t - count * h))
        survival = [np.linalg.norm(power.propagator[:n, :n], 2) ** 2 for power in powers]
        drift = h * self.junction.rate * self.memory.error + 1e-15
        error = self.error + drift * np.dot(2.0 ** np.arange(len(powers)), survival)
        return Moments.from_rows(self.junction, np.array(rows)), float(error)


class _PoleGroup(NamedTuple):
    """The `poles` of one `owner`, their `residues` on all sites, and the site of each as a row."""

    owner: int
    poles: Array
    residues: Array
    sources: Array


def _parts(junction: Junction, kernel: Kernels) -> list[_PoleGroup]:
    sites = np.eye(junction.size)
    residues = sites[:, junction.contacts] @ kernel.residues.sum(axis=0)
    owned = {a: np.flatnonzero(kernel.owners == a) for a in np.unique(kernel.owners).tolist()}
    return [_PoleGroup(a, k, residues[:, k], sites[kernel.sites[k]]) for a, k in owned.items()]


def _absorbed(u: Array, moments: Array, residues: Array) -> Array:
    """∫ u(x) residue_k e^(λ_k(1 − x)) dx for each pole k."""
    backward = (moments * SIGNS)[:, :SIZE].T[:, None] * residues
    return np.tensordot(u, backward, 2)


def _emitted(u: Array, moments: Array, sources: Array) -> Array:
    """∫ e^(λ_k x) u(x)† dx on the site of each pole k."""
    on_sites = moments[:, :SIZE, None] * sources[:, None]
    return np.tensordot(on_sites, u.conj(), ((1, 2), (1, 2)))
