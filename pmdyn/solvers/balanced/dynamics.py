"""One hierarchy in time: from a start, or around a cycle."""

from collections.abc import Iterator

import numpy as np

from ..._base.values import Array
from ..._numerics.implicit import stiff_trajectory
from ..._numerics.krylov import StallError
from ..._numerics.projection import Poles, Projection
from ..._numerics.resolvent import multiply
from ..._numerics.stepping import trajectory
from ...model.schedule import mean
from .hierarchy import Hierarchy
from .stationary import invariant_state

_STIFF = 150
"""The ratio of the fastest rate to that of the motion from which implicit steps are cheaper."""

_BOUNDED = 1e3
"""The growth of the entries that shows a growing mode of the truncation."""


class Motion:
    """dx/dt = (L + Σ f_k(t) L_k)x, between `edges` of smooth pieces of the drive."""

    def __init__(self, hierarchy: Hierarchy, edges: Array) -> None:
        self._hierarchy, self._amplitudes = hierarchy, hierarchy.expansion.amplitudes
        self._unit, top = hierarchy.space.unit, hierarchy.layout.top
        self._edges, self._duration = edges, self._unit * float(edges[-1])
        self._tops = [matrix[top] for matrix in (hierarchy.matrix, *hierarchy.drives)]

    def _derivative(self, t: float, x: Array) -> Array:
        change = multiply(self._hierarchy.matrix, np.ascontiguousarray(x), self._hierarchy.team)
        for amplitude, matrix in zip(self._amplitudes(t), self._hierarchy.drives, strict=True):
            if amplitude:
                change += amplitude * (matrix @ x)
        return change

    def _observed(self, t: float, x: Array) -> Array:
        """`Reader.observed`, and then the rate of change of the top entries."""
        amplitudes = self._amplitudes(t)
        rate = sum(f * (rows @ x) for f, rows in zip([1.0, *amplitudes], self._tops, strict=True))
        return np.append(self._hierarchy.reader.observed(x, amplitudes), rate)

    def _row(self, t: float, x: Array, change: Array | None = None) -> Array:
        row = self._observed(t, x)
        bonds = self._hierarchy.reader.bonds(self._derivative(t, x) if change is None else change)
        row[: len(bonds)] += bonds
        return row

    def _states(
        self, x: Array, times: Array, tolerance: float
    ) -> Iterator[tuple[Array, Array | None]]:
        """x at `times`, and dx/dt where Lx would magnify the errors of fast modes."""
        hierarchy, unit, tick = self._hierarchy, self._unit, self._hierarchy.on_step
        fastest = float(abs(hierarchy.matrix.diagonal().real).max())
        moving = hierarchy.expansion.half_width + 8 * len(self._edges) / (self._duration or 1)
        limit = _BOUNDED * max(abs(x).max(), 1)

        def derivative(t: float, y: Array) -> Array:
            tick()
            if not abs(y[hierarchy.layout.top]).max() < 1e6 * limit:
                raise StallError(f"the hierarchy grows without bound at t = {t:g}")
            return unit * self._derivative(t, y)

        states: Iterator[tuple[Array, Array | None]]
        # Implicit steps are of low order, so a tight tolerance makes them dear.
        if fastest > _STIFF * moving * max(1e-5 / tolerance, 1) ** 0.2:
            states = stiff_trajectory(
                lambda t, y: self._derivative(t / unit, y),
                lambda t: hierarchy.resolvent(self._amplitudes(t / unit)),
                *(x, unit * self._edges, unit * times, tolerance, hierarchy.gmres),
            )
        else:
            steps = trajectory(
                derivative, x, self._edges, times, unit=unit, tolerance=tolerance, progress=False
            )
            states = ((y, None) for y in steps)
        for t, (y, change) in zip(times, states, strict=True):
            if not abs(y).max() < limit:
                raise StallError(f"the hierarchy grows without bound at t = {t:g}")
            yield y, change

    def follow(self, x: Array, times: Array, accuracy: float) -> Array:
        """What `Reader.solution` takes, at each of `times`, from `x` at t = 0."""
        accuracy *= np.sqrt(self._hierarchy.expansion.weakness)
        if self._hierarchy.drives:
            states = self._states(x, times, max(accuracy, 1e-12))
            return np.array([self._row(t, *y) for t, y in zip(times, states, strict=True)])
        rows, later = np.tile(self._row(0, x), (len(times), 1)), times > 0
        if later.any():
            rows[later] = self._observed(0, x) + self._change(
                x, self._unit * times[later], accuracy
            )
        return rows

    def _change(self, x: Array, times: Array, accuracy: float) -> Array:
        """With no drive, the integral of e^(Lt)Lx. It has no trace, and so no pole at zero."""
        hierarchy = self._hierarchy
        half_width, count = hierarchy.expansion.half_width, hierarchy.reader.count
        model = Projection(
            hierarchy.resolvent(),
            self._derivative(0, x),
            lambda y: np.append(hierarchy.reader.bonds(y), self._observed(0, y)),
            lambda z: max(accuracy / 10 * min(abs(z) / half_width, 1), 1e-14),
            lambda y: y - (hierarchy.trace @ y) * x,
        )

        def rows(poles: Poles) -> Array:
            values = poles.integral(times)[:, count:]
            values[:, :count] += Poles(poles.poles, poles.residues[:, :count]).evolution(times)
            return values

        return model.in_time(times, rows, max(accuracy, 1e-10), hierarchy.gmres)

    def limit_cycle(self, accuracy: float) -> Array:
        """The state at t = 0 that the whole duration maps to itself.

        A mode of the mean L with the eigenvalue λ changes by e^(λT) − 1 in a period. The
        preconditioner (LT)⁻¹ − 1 brings that close to 1 for slow and for fast modes alike.
        """
        hierarchy, period = self._hierarchy, self._duration
        inverse = hierarchy.resolvent(mean(self._amplitudes, self._edges).tolist()).preconditioner(
            0
        )
        damped = min(hierarchy.expansion.half_width * period, 1)

        def operator(x: Array) -> Array:
            size = abs(x).max() or 1.0
            tolerance = max(damped * accuracy / 100, 1e-13)
            ((later, _),) = self._states(x / size, self._edges[-1:], tolerance)
            change = size * later - x
            return inverse(change / period) - change

        return invariant_state(hierarchy, inverse, operator, "periodic state", accuracy, accuracy)
