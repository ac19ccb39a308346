"""Adaptive integration over the real energy axis, for integrands with very narrow peaks.

It does three things that `quadrature.adapt` does not. An energy is a float plus a residual, so
that a peak may be narrower than the spacing of floats. Panels at a band edge are mapped by
ω = edge ± u², which makes a square root or its inverse smooth. And each monitored quantity has
its own relative tolerance, so that a tiny current is as accurate as an occupation.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base.values import EPSILON, Array
from .._numerics.quadrature import ORDER, gauss, legendre_analysis, mesh, plane_wave_moments
from ..baths.spectral import Bands

_CHUNK = 2**20
"""The complex numbers that are worked on at once, which is 16 MiB."""

_MAX_ROUNDS = 120
"""So many bisections take a panel down to the 32 digits of an energy and its residual."""

_MAX_NEW_PANELS = 30_000
"""With more than these, it is rounding that is being resolved."""


class Energies(NamedTuple):
    """The energies `omega` + `residual`, where `residual` is what rounding left out."""

    omega: Array
    residual: Array

    @staticmethod
    def at(omega: ArrayLike) -> "Energies":
        values = np.atleast_1d(np.asarray(omega, dtype=float))
        return Energies(values, np.zeros_like(values))

    def above(self, level: float) -> Array:
        """The distance from `level`, accurate however small it is."""
        return (self.omega - level) + self.residual


class Sample(NamedTuple):
    """An integrand at some energies, which run along the first axis of each array.

    Attributes:
        monitors: The quantities that decide where to refine.
        values: The arrays to integrate.
        noise: The relative rounding error, below which refinement is useless.
    """

    monitors: Array
    values: tuple[Array, ...]
    noise: Array


class Panels(NamedTuple):
    """Intervals anchor + [low, high]. `side` is +1 or −1 if the anchor is a band edge, else 0."""

    anchor: Array
    low: Array
    high: Array
    side: Array

    @staticmethod
    def covering(bands: Bands, marks: Array, band_edges: Array) -> "Panels":
        """Graded panels over `bands` that end on every one of `marks` and `band_edges`."""
        infinite = not np.isfinite(bands[-1][1] - bands[0][0])
        between = (band_edges[1:] + band_edges[:-1]) / 2
        points = np.unique(np.concatenate([marks, band_edges]))
        adjacent = np.diff(np.searchsorted(points, band_edges)) == 1
        edges = mesh(np.append(points, between[adjacent]), tails=infinite)
        inside = np.searchsorted(np.ravel(bands), edges[:-1], "right") % 2 == 1
        low, high = edges[:-1][inside], edges[1:][inside]
        side = np.where(np.isin(low, band_edges), 1, -np.isin(high, band_edges).astype(int))
        anchor = np.where(side < 0, high, low)
        return Panels(anchor, low - anchor, high - anchor, side)

    @property
    def width(self) -> Array:
        return self.high - self.low

    def take(self, which: Array | slice) -> "Panels":
        return Panels(*(part[which] for part in self))

    def chunks(self, cost: int) -> Iterator["Panels"]:
        """Split into groups that fit in memory when each energy takes `cost` numbers."""
        step = max(1, _CHUNK // (cost * ORDER))
        return (self.take(slice(k, k + step)) for k in range(0, len(self.side), step))

    def nodes(self) -> tuple[Energies, Array]:
        """The Gauss nodes, flat, and dω/dx at them with the shape (panels, order)."""
        u = (gauss(ORDER)[0] + 1) / 2
        anchor, low, width, side = (
            x[:, None] for x in (self.anchor, self.low, self.width, self.side)
        )
        offset = np.where(side == 0, low + width * u, side * width * u**2)
        omega = anchor + offset
        # J and Σ must not be asked for their values on the edge itself.
        inside = np.nextafter(anchor, np.where(side > 0, np.inf, -np.inf))
        omega = np.where((side != 0) & (omega == anchor), inside, omega)
        residual = offset - (omega - anchor)
        return Energies(omega.ravel(), residual.ravel()), width * np.where(side == 0, 0.5, u)

    def halves(self) -> "Panels":
        """Bisect every panel. All lower halves come first, and then all upper halves."""
        cut = self.low + self.width * (0.5 - self.side / 4)
        low, high = np.append(self.low, cut), np.append(cut, self.high)
        side = np.append(np.maximum(self.side, 0), np.minimum(self.side, 0))
        old = np.tile(self.anchor, 2)
        anchor = np.where(side == 0, old + low, old)
        return Panels(anchor, low - (anchor - old), high - (anchor - old), side)

    def fourier_weights(self, times: Array, zero: float) -> Array:
        """Weights of the nodes in ∫ f e^(−i(ω − zero)t) dω. Edge panels must be under 1/t wide."""
        at, slope = self.nodes()
        t, half = times[:, None], self.width / 2
        phase = half * np.exp(-1j * t * ((self.anchor - zero) + self.low + half))
        weights = plane_wave_moments(t * half, ORDER) @ legendre_analysis(ORDER) * phase[..., None]
        mapped = self.side != 0
        x = at.above(zero).reshape(slope.shape)[mapped]
        weights[:, mapped] = np.exp(-1j * t[..., None] * x) * slope[mapped] * gauss(ORDER)[1]
        return weights.reshape(len(times), slope.size)


class Integral(NamedTuple):
    """The integrals of a `Sample`'s values, and the panels that resolved them.

    `error` is the largest relative error of a monitor, where refinement had to stop early.
    """

    values: list[Array]
    panels: Panels
    error: float


def _measure(f: Callable[[Energies], Sample], panels: Panels, cost: int) -> list[Array]:
    """For each panel: the monitors' errors and sizes, the noise, and the values' integrals."""
    parts = []
    for some in panels.chunks(cost):
        at, slope = some.nodes()
        sample, w = f(at), gauss(ORDER)[1]
        monitors = sample.monitors.reshape(*slope.shape, -1) * slope[..., None]
        sums = [
            ((slope * w)[:, None] @ value.reshape(*slope.shape, -1)).reshape(-1, *value.shape[1:])
            for value in sample.values
        ]
        error = 2 * abs(legendre_analysis(ORDER)[-2:] @ monitors).max(axis=1)
        noise = sample.noise.reshape(slope.shape).max(axis=1, keepdims=True)
        parts.append([error, w @ abs(monitors), noise, *sums])
    return [np.concatenate(part) for part in zip(*parts, strict=True)]


def integrate(
    f: Callable[[Energies], Sample], panels: Panels, cost: int, rtol: float = 1e-10
) -> Integral:
    """Bisect until each monitor's Legendre series has converged on each panel, against ∫|monitor|.

    `cost` is the number of array elements that `f` needs for one energy.
    """
    # At a table's many kinks the series converges slowly, and the integral is far better than it.
    rtol = max(rtol, 1e-10 * float(np.clip((len(panels.side) / 300) ** 2, 1, 200)))
    data = _measure(f, panels, cost)
    settled = np.zeros(data[0].shape, bool)
    limit = _MAX_NEW_PANELS + 8 * len(panels.side)
    for _ in range(_MAX_ROUNDS):
        error, size, noise = data[:3]
        excess = error > rtol * size.sum(axis=0) + np.finfo(float).tiny / EPSILON
        floor = abs(panels.anchor) * np.where(panels.side == 0, 1e4 * EPSILON**2, 1e3 * EPSILON)
        bad = (excess & ~settled & (error > 4 * noise * size)).any(axis=1) & (panels.width > floor)
        if not bad.any() or len(bad) > limit:
            break
        halves = panels.take(bad).halves()
        new = _measure(f, halves, cost)
        # A small error that halving spreads evenly, and does not lessen, is rounding.
        stalled = np.minimum(*np.split(new[0], 2)) > 0.2 * error[bad]
        stalled &= np.maximum(*np.split(new[0], 2)) < np.minimum(2 * error[bad], 1e-7 * size[bad])
        old = *panels, settled, *data
        merged = [
            np.concatenate([kept[~bad], added])
            for kept, added in zip(old, (*halves, np.tile(stalled, (2, 1)), *new), strict=True)
        ]
        panels, settled, data = Panels(*merged[:4]), merged[4], merged[5:]
    error, total = data[0], np.maximum(data[1].sum(axis=0), np.finfo(float).tiny / EPSILON**2)
    left = np.linalg.norm(np.where(error > rtol * total, error / total, 0), axis=0)
    return Integral([part.sum(axis=0) for part in data[3:]], panels, float(left.max()))
