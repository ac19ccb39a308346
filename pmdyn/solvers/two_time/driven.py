"""Correlations under a drive: each kicked state is followed in time."""

from collections.abc import Iterator, Sequence
from itertools import count

import numpy as np

from ..._base.values import Array
from ..._numerics.curves import Curve
from ..._numerics.driven_matrix import DrivenMatrix
from ..._numerics.implicit import Stepper, TimePoint
from ..._numerics.krylov import Gmres, Map, StallError
from ..._numerics.sparse_rows import largest
from ...errors import InputError
from .sectors import BaseRegression, Dynamics, Sector

_STEPS = 0.01
"""The share of `tol` that one time step may use up."""

_FINEST = 1e-12
"""The error of one step below which rounding takes over."""

_BOUNDED = 1e3
"""The growth of the entries that shows a growing mode of a truncation."""

_DECAYED = 0.03
"""A kicked state is followed until it has fallen to this share of `tol`."""

_LIFETIMES = 20
"""The first stretch that is scanned for the drive's pulses, in units of 1/damping."""


class Follower:
    """Follows vectors of one sector in time, and records what the measured operators give."""

    def __init__(self, dynamics: Dynamics, sector: Sector, tol: float, gmres: Gmres) -> None:
        self._dynamics, self._sector, self._gmres = dynamics, sector, gmres
        self._matrix = DrivenMatrix(sector.matrix, sector.drives)
        # The errors of the steps add up for as long as the system stays coherent.
        coherence = min(3 * dynamics.damping / dynamics.spread, 1)
        self._tolerance = max(_STEPS * tol * coherence, _FINEST)

    def _preconditioner(self, amplitudes: Sequence[float], z: float) -> Map:
        return self._sector.resolvent(amplitudes, False).preconditioner(z)

    def _steps(self, y: Array, edges: Array) -> Iterator[tuple[TimePoint, TimePoint]]:
        dynamics, size = self._dynamics, largest(y) or 1.0
        stepper = Stepper(
            self._matrix,
            dynamics.amplitudes,
            dynamics.unit,
            self._tolerance * size,
            self._preconditioner,
            self._gmres,
        )
        for start, end in stepper.steps(y, edges):
            if not largest(end.y) < _BOUNDED * size:
                raise StallError(f"a correlation grows without bound at t = {end.t:g}")
            yield start, end

    def vectors(self, y: Array, edges: Array, times: Array) -> Iterator[Array]:
        """The vector at each of the ascending `times`, from y at the first of the `edges`."""
        steps, now = self._steps(y, np.union1d(edges, times)), edges[0]
        for t in times:
            while now < t:
                _, (now, y, _) = next(steps)
            yield y

    def follow(self, y: Array, edges: Array, negligible: float = 0.0) -> tuple[Curve, Array]:
        """The readings from the first of the `edges` to the last, and the vector there.

        It stops early if all entries fall below `negligible`.
        """
        dynamics, rows = self._dynamics, self._sector.rows
        if not y.any():
            measured = len(self._sector.rows_at(float(edges[0])))
            return Curve(edges[[0, -1]], np.zeros((1, 4, measured), complex)), y
        times, values, slopes = [edges[0]], [], []
        for start, end in self._steps(y, edges):
            y = end.y
            times.append(end.t)
            values.append([rows @ start.y, rows @ y])
            slopes.append([rows @ start.slope, rows @ end.slope])
            if negligible and abs(y).max() < negligible:
                break
        curve = Curve.through(np.array(times), np.array(values), dynamics.unit * np.array(slopes))
        mixing = self._sector.mixing
        return curve if mixing is None else curve.mixed(mixing), y


def between(edges: Array, start: float, stop: float) -> Array:
    """The `edges` that lie from `start` to `stop`, with these two."""
    return np.concatenate([[start], edges[(edges > start) & (edges < stop)], [stop]])


class DrivenRegression(BaseRegression):
    """An evolution. The drive's functions must go on for as long as the correlations last."""

    def _kicked(self, sector: Sector, connected: bool) -> Iterator[tuple[float, Array]]:
        """Each start, with its kicked states."""
        times = self._starts.times
        assert times is not None
        for t, state in zip(times.tolist(), self._dynamics.states(times), strict=True):
            fluctuations = sector.fluctuations(state, t)
            self._note_size(sector.rows_at(t), fluctuations)
            yield t, fluctuations if connected else sector.kicked(state, t)

    def _in_time(self, k: int, delays: Array, gmres: Gmres) -> Array:
        sector, times = self._sectors[k], np.asarray(self._starts.times)
        follower = Follower(self._dynamics, sector, self._tol, gmres)
        edges = self._starts.problem.schedule.segments(times[0], times[-1] + delays[-1])

        def values(t: float, y: Array) -> Array:
            if t + delays[-1] == t:
                return np.tile(sector.rows_at(t) @ y, (len(delays), 1))
            curve, _ = follower.follow(y, between(edges, t, t + delays[-1]))
            return curve(t + delays)

        by_start = self._kicked(sector, connected=False)
        return np.array([np.stack([values(t, y) for y in ys], axis=-1) for t, ys in by_start])

    def _transformed(self, k: int, omega: Array, gmres: Gmres) -> Array:
        sector = self._sectors[k]
        follower = Follower(self._dynamics, sector, self._tol, gmres)
        stretches: list[Array] = []

        def values(t: float, y: Array) -> Array:
            if not y.any():
                return np.zeros((len(omega), self._shape[0]), complex)
            return self._until_decayed(follower, t, y, stretches).transform(omega)

        by_start = self._kicked(sector, connected=True)
        return np.array([np.stack([values(t, y) for y in ys], axis=-1) for t, ys in by_start])

    def _until_decayed(
        self, follower: Follower, t: float, y: Array, stretches: list[Array]
    ) -> Curve:
        """The readings of y from the time t on. The `stretches` keep the edges found so far."""
        first = abs(y).max()
        curves, negligible = [], _DECAYED * self._tol * first
        for k in count():
            if k == len(stretches):
                stretches.append(self._stretch(k))
            edges, before = stretches[k], abs(y).max()
            curve, y = follower.follow(y, between(edges, max(t, edges[0]), edges[-1]), negligible)
            curves.append(curve)
            if abs(y).max() < negligible:
                break
            if k >= 2 and abs(y).max() > before / 2:
                raise InputError(
                    f"the {self._correlators.what} is not available: {abs(y).max() / first:.0e} of "
                    f"its correlation is left after a delay of {edges[-1] - t:g}, and hardly "
                    "decays. Transform correlate(...) with a window of your own"
                )
        return Curve.joined(curves)

    def _stretch(self, k: int) -> Array:
        """The edges of the drive's smooth pieces over the k-th of ever longer stretches of time."""
        times, dynamics = np.asarray(self._starts.times), self._dynamics
        length = _LIFETIMES / (dynamics.damping * dynamics.unit)
        start = times[-1] + length * 2 ** (k - 1) if k else times[0]
        return self._starts.problem.schedule.segments(start, times[-1] + length * 2**k)
