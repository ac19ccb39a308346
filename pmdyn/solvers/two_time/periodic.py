"""Correlations that start from a cycle, at a cost that does not grow with how long they last.

A kicked state is followed to the end of its period. There it is a combination of a few vectors,
each of which is followed for one whole period. In their span the later periods are the powers of a
small matrix M, and a transform sums them as the geometric series 1/(1 − e^(iωT) M).
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._base.values import Array
from ..._numerics.curves import Curve
from ..._numerics.krylov import Gmres, StallError, norm, orthogonalise
from .driven import Follower, between
from .sectors import BaseRegression, Sector

_SPAN = 0.03
"""The share of `tol` by which the span may miss a vector, summed over all periods."""

_MOST_VECTORS = 400
"""A span that needs more does not close, as happens if a truncation is unstable."""

_LONGEST_SERIES = 1e9
"""The periods that a transform can sum. Rounding hides a slower decay."""

_FIRST_ORDER, _LAST_ORDER = 8, 128
"""The mean over a cycle takes one node less than the order on each smooth piece."""

_CANCELLING = 0.01
"""A mean that is below this share of its largest term has an absolute error."""

_MOST_PIECES = 16
"""More smooth pieces than these are the rows of a sampled pulse, and are joined."""


class _Span:
    """Orthonormal vectors at the start of a period, with what each becomes within that period."""

    def __init__(self, follow: Callable[[Array], tuple[Curve, Array]], size: int) -> None:
        self._follow = follow
        self.curves: list[Curve] = []
        self._basis = self._images = np.empty((0, size), complex)

    def _add(self, vector: Array, least: float) -> bool:
        """Add the part of `vector` that lies outside the span, unless it is below `least`."""
        rest = vector.copy()
        if self.curves:
            orthogonalise(self._basis, rest)
        if not norm(rest) > least or len(self.curves) == len(rest):
            return False
        if len(self.curves) == _MOST_VECTORS:
            raise StallError(f"{_MOST_VECTORS} vectors do not span the later periods")
        rest /= norm(rest)
        curve, image = self._follow(rest)
        self.curves.append(curve)
        self._basis = np.vstack([self._basis, rest])
        self._images = np.vstack([self._images, image])
        return True

    def cover(self, vectors: Array, error: float, periods: float) -> tuple[Array, Array, Array]:
        """Grow until the span holds `vectors`, and all that they become in so many `periods`.

        Returns the eigenvalues of M, its eigenvectors, and the weights of those in each vector.
        """
        for vector in vectors:
            self._add(vector, error)
        if not self.curves:
            return np.zeros(0), np.zeros((0, 0)), np.zeros((0, len(vectors)))
        while True:
            M = self._basis.conj() @ self._images.T
            multipliers, modes = np.linalg.eig(M)
            weights = np.linalg.solve(modes, self._basis.conj() @ vectors.T)
            # In each period a vector of the basis loses the part of its image that lies outside.
            lifetimes = 1 / np.maximum(1 - abs(multipliers), 1 / periods)
            usage = abs(modes) @ (lifetimes * abs(weights).max(axis=1))
            outside = self._images - M.T @ self._basis
            losses = usage * np.linalg.norm(outside, axis=1)
            if losses.max() <= error or not self._add(outside[losses.argmax()], 1e-13):
                return multipliers, modes, weights


class _FirstPeriod(NamedTuple):
    """A kicked state from its start `t` to the end of that period, where it is `end`."""

    t: float
    curve: Curve
    end: Array


class _SectorInCycle:
    """The correlations within one sector, from any starts.

    Attributes:
        state_at_end: The cycle's state at the end of a period, if all vectors are to be traceless.
    """

    def __init__(self, sector: Sector, follower: Follower, edges: Array, tol: float) -> None:
        self._sector, self._follower, self._edges, self._tol = sector, follower, edges, tol
        self._period = float(edges[-1])
        self._span = _Span(partial(self._to_end_of_period, 0.0), sector.matrix.shape[0])
        self._largest = 0.0
        self.state_at_end: Array | None = None

    def _to_end_of_period(self, t: float, y: Array) -> tuple[Curve, Array]:
        curve, end = self._follower.follow(y, between(self._edges, t, self._period))
        if self.state_at_end is not None:
            # The steps leave a little trace, which would never decay, and so would count at ω = 0.
            end = end - (self._sector.trace @ end) * self.state_at_end
        return curve, end

    def first_period(self, t: float, y: Array) -> _FirstPeriod:
        self._largest = max(self._largest, norm(y))
        return _FirstPeriod(t, *self._to_end_of_period(t, y))

    def _cover(self, firsts: list[_FirstPeriod], periods: float) -> tuple[Array, Array, Array]:
        ends = np.array([first.end for first in firsts])
        return self._span.cover(ends, _SPAN * self._tol * self._largest, periods)

    def in_time(self, firsts: list[_FirstPeriod], delays: Array) -> Array:
        """The shape is (firsts, delays, measured)."""
        latest = max(first.t for first in firsts) + delays[-1]
        if latest <= self._period:
            return np.array([first.curve(first.t + delays) for first in firsts])
        multipliers, modes, weights = self._cover(firsts, latest / self._period)
        found = []
        for first, own in zip(firsts, weights.T, strict=True):
            periods, phases = np.divmod(first.t + delays, self._period)
            values = np.zeros((len(delays), first.curve.coefficients.shape[-1]), complex)
            later = periods > 0
            values[~later] = first.curve(phases[~later])
            shares = modes @ (own[:, None] * multipliers[:, None] ** (periods[later] - 1))
            for curve, share in zip(self._span.curves, shares, strict=True):
                values[later] += share[:, None] * curve(phases[later])
            found.append(values)
        return np.array(found)

    def transformed(self, firsts: list[_FirstPeriod], omega: Array) -> Array:
        """The shape is (firsts, frequencies, measured)."""
        multipliers, modes, weights = self._cover(firsts, _LONGEST_SERIES)
        found = np.array([first.curve.transform(omega) for first in firsts])
        if self._span.curves:
            of_basis = np.array([curve.transform(omega) for curve in self._span.curves])
            series = 1 / (1 - np.outer(multipliers, np.exp(1j * omega * self._period)))
            of_modes = np.tensordot(modes.T, of_basis, 1) * series[..., None]
            waits = np.array([self._period - first.t for first in firsts])
            found += np.exp(1j * np.outer(waits, omega))[..., None] * np.tensordot(
                weights.T, of_modes, 1
            )
        return found


class PeriodicRegression(BaseRegression):
    """A cycle, at its times or on average."""

    def _in_time(self, k: int, delays: Array, gmres: Gmres) -> Array:
        sector = self._sectors[k]
        cycle = self._in_cycle(sector, gmres)

        def values(times: Array) -> Array:
            firsts, _ = self._first_periods(sector, cycle, times, connected=False)
            return self._by_start(cycle.in_time(firsts, delays))

        return self._at_starts(values)

    def _transformed(self, k: int, omega: Array, gmres: Gmres) -> Array:
        sector = self._sectors[k]
        cycle = self._in_cycle(sector, gmres)

        def values(times: Array) -> Array:
            firsts, instant = self._first_periods(sector, cycle, times, connected=True)
            found = self._by_start(cycle.transformed(firsts, omega)) + instant[:, None] / 2
            return found.real if self._correlators.are_currents else found

        return self._at_starts(values)

    @property
    def _edges(self) -> Array:
        return self._starts.problem.schedule.segments(0, self._starts.period)

    def _in_cycle(self, sector: Sector, gmres: Gmres) -> _SectorInCycle:
        follower = Follower(self._dynamics, sector, self._tol, gmres)
        return _SectorInCycle(sector, follower, self._edges, self._tol)

    def _first_periods(
        self, sector: Sector, cycle: _SectorInCycle, times: Array, connected: bool
    ) -> tuple[list[_FirstPeriod], Array]:
        """Those of every kick at each of the ascending `times`, and the weights of δ(τ) there."""
        self._require_memory(len(times) * (1 + 3 * self._shape[1]), sector)
        firsts, instant = [], np.zeros((len(times), *self._shape), complex)
        *states, at_end = self._dynamics.states(np.append(times, self._starts.period))
        if connected and sector.trace is not None:
            cycle.state_at_end = at_end
        for j, (t, state) in enumerate(zip(times.tolist(), states, strict=True)):
            fluctuations = sector.fluctuations(state, t)
            self._note_size(sector.rows_at(t), fluctuations)
            kicked = fluctuations if connected else sector.kicked(state, t)
            firsts += [cycle.first_period(t, y) for y in kicked]
            if sector.instant is not None:
                instant[j] = sector.instant(state, t)
        return firsts, instant

    def _by_start(self, values: Array) -> Array:
        """From (starts · kicks, points, measured) to (starts, points, measured, kicks)."""
        return np.moveaxis(values.reshape(-1, self._shape[1], *values.shape[1:]), 1, -1)

    def _at_starts(self, values: Callable[[Array], Array]) -> Array:
        if self._starts.times is None:
            return self._mean(values)[None]
        # The end of the cycle is its beginning.
        times, index = np.unique(self._starts.times % self._starts.period, return_inverse=True)
        return values(times)[index]

    def _mean(self, values: Callable[[Array], Array]) -> Array:
        """The mean over the starts, by rules of rising order that share their nodes."""
        edges = self._edges
        if len(edges) > _MOST_PIECES + 1:
            edges = edges[np.linspace(0, len(edges) - 1, _MOST_PIECES + 1).astype(int)]
        # A jump leaves a sliver of a piece.
        pieces = np.array([(a, b) for a, b in pairwise(edges) if b - a > 1e-9 * edges[-1]])

        def sampled(nodes: Array) -> Array:
            found = values(nodes.ravel())
            return found.reshape(*nodes.shape, *found.shape[1:])

        order = _FIRST_ORDER
        nodes, weights = _fejer_rule(order, pieces)
        samples = sampled(nodes)
        while True:
            mean = np.tensordot(weights, samples, 2) / edges[-1]
            coarser = np.tensordot(_fejer_rule(order // 2, pieces)[1], samples[:, 1::2], 2)
            # The error falls geometrically with the order, and so is far below this difference.
            size = max(abs(mean).max(), _CANCELLING * abs(samples).max())
            if abs(mean - coarser / edges[-1]).max() <= np.sqrt(self._tol) / 3 * size:
                return mean
            if order == _LAST_ORDER:
                raise StallError("the mean over the cycle does not settle")
            order *= 2
            nodes, weights = _fejer_rule(order, pieces)
            known, samples = samples, np.empty((*nodes.shape, *samples.shape[2:]), complex)
            samples[:, 0::2], samples[:, 1::2] = sampled(nodes[:, 0::2]), known


def _fejer_rule(order: int, pieces: Array) -> tuple[Array, Array]:
    """Nodes and weights of Fejér's second rule, which avoids the ends: (pieces, order − 1)."""
    angles = np.pi * np.arange(1, order) / order
    odd = np.arange(1, order, 2)
    weights = 4 / order * np.sin(angles) * (np.sin(np.outer(angles, odd)) @ (1 / odd))
    halves = np.diff(pieces) / 2
    return pieces[:, :1] + halves * (1 - np.cos(angles)), halves * weights
