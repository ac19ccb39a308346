"""Adaptive piecewise-Legendre approximation, with exact Fourier and Cauchy transforms.

One mechanism serves every integral over energy: a function is resolved once on panels, and its
integral, its transform at any time and its transform at any energy follow from the coefficients.
"""

from collections.abc import Callable
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from .._base.values import EPSILON, Array, Value
from ..errors import warn

ORDER = 16
_MAX_PANELS = 200_000
_CHUNK = 2**18
_LEAF = 8
_MULTIPOLES = 34


@cache
def gauss(order: int) -> tuple[Array, Array]:
    """Gauss–Legendre nodes and weights on [−1, 1]."""
    return legendre.leggauss(order)


@cache
def legendre_analysis(order: int) -> Array:
    """The matrix that takes values at the Gauss nodes to Legendre coefficients."""
    x, w = gauss(order)
    return (legendre.legvander(x, order - 1) * w[:, None] * (np.arange(order) + 0.5)).T


def panel_rule(edges: Array, order: int = ORDER) -> tuple[Array, Array]:
    """Nodes and weights of the composite Gauss rule on `edges`, as flat arrays."""
    x, w = gauss(order)
    middle, half = (edges[1:] + edges[:-1])[:, None] / 2, (edges[1:] - edges[:-1])[:, None] / 2
    return (middle + half * x).ravel(), (half * w).ravel()


def peak_marks(poles: Array) -> Array:
    """The points c − w, c and c + w of each pole c ∓ iw: all that a `mesh` needs of its peak."""
    return (poles.real + np.multiply.outer([-1, 0, 1], poles.imag)).ravel()


def mesh(points: ArrayLike, *, tails: bool = False) -> Array:
    """Panel edges through `points`, graded so that no panel hides its neighbour's fine scale.

    With `tails`, panels grow geometrically on both sides until a 1/ω² tail has no weight left.
    """
    x = np.unique(np.asarray(points, dtype=float))
    span, widths = x[-1] - x[0], np.diff(x)
    if tails:
        x = np.concatenate([[x[0] - 2.0**48 * span], x, [x[-1] + 2.0**48 * span]])
        widths = np.diff(x)
    size = np.minimum(np.append(widths, np.inf), np.insert(widths, 0, np.inf))
    size = np.maximum(size, np.maximum(1e-15 * span, 1e3 * EPSILON * abs(x)))
    inner = slice(1, -1) if tails else slice(None)
    offset = x[inner] - x[inner][0]
    reach = np.minimum(
        np.minimum.accumulate(size[inner] - offset) + offset,
        np.minimum.accumulate((size[inner] + offset)[::-1])[::-1] - offset,
    )
    size[inner] = np.clip(reach, np.minimum(size[inner], 1e-15 * span), size[inner])
    edges = [x]
    for start, step, sign in ((x[:-1], size[:-1], 1), (x[1:], size[1:], -1)):
        room = widths
        while len(start):
            step = 4 * step
            fits = step < 0.4142 * room  # not a round number, which rounding could tip
            start, step, room = start[fits], step[fits], room[fits]
            edges.append(start + sign * step)
    return np.unique(np.concatenate(edges))


@cache
def _probed() -> tuple[Array, Array]:
    """The Gauss nodes followed by two probes, and the Legendre polynomials at the probes."""
    # Probes beside the edges catch a jump that lies outside the outermost nodes.
    probes = np.array([-1 + 2.0**-30, 1 - 2.0**-30])
    return np.append(gauss(ORDER)[0], probes), legendre.legvander(probes, ORDER - 1)


def _nodes(low: Array, high: Array) -> Array:
    """The points at which each panel is sampled, which lie strictly inside it."""
    half = (high - low) / 2
    nodes = (low + half)[:, None] + half[:, None] * _probed()[0]
    return np.clip(nodes, np.nextafter(low, np.inf)[:, None], np.nextafter(high, -np.inf)[:, None])


def first_nodes(edges: Array) -> Array:
    """The points at which `adapt` first calls its function."""
    return _nodes(edges[:-1], edges[1:]).ravel()


def _expand(f: Callable[[Array], Array], low: Array, high: Array) -> tuple[Array, Array, Array]:
    """Coefficients on each panel, the integral of the error there, and that of |f|."""
    at_probes, w = _probed()[1], gauss(ORDER)[1]
    half, nodes = (high - low) / 2, _nodes(low, high)
    values = np.asarray(f(nodes.ravel()))
    flat = values.reshape(*nodes.shape, -1)
    coefficients = legendre_analysis(ORDER) @ flat[:, :ORDER]
    probes = at_probes @ coefficients - flat[:, ORDER:]
    error = np.maximum(abs(coefficients[:, -2:]), 0.005 * abs(probes)).max(axis=(1, 2))
    # Far from zero the nodes themselves are rounded, which no refinement can cure.
    variation = abs(flat[:, :ORDER] - coefficients[:, :1]).max(axis=(1, 2))
    noise = 4 * EPSILON * np.maximum(abs(low), abs(high)) * variation
    weight = half * (abs(flat[:, :ORDER]).max(axis=2) @ w)
    shape = (len(low), ORDER, *values.shape[1:])
    return coefficients.reshape(shape), np.maximum(2 * half * error - noise, 0), weight


def adapt(
    f: Callable[[Array], Array], edges: ArrayLike, rtol: float = 1e-13, atol: float = 0.0
) -> "Piecewise":
    """Bisect `edges` until no panel's integrated error passes `rtol` ∫|f| + `atol`.

    `f` maps n points to an array of shape (n, ...), and is never called on an edge.
    """
    edges = np.asarray(edges, dtype=float)
    low, high = edges[:-1], edges[1:]
    coefficients, error, weight = _expand(f, low, high)
    limit = max(_MAX_PANELS, 8 * len(low))
    while True:
        resolution = 1024 * EPSILON * np.maximum(abs(low), abs(high))
        bad = (error > rtol * weight.sum() + atol) & (high - low > np.maximum(resolution, 1e-290))
        if not bad.any():
            break
        if len(low) > limit:
            warn(
                f"an integrand is too rough to resolve on {limit} panels; the integral's relative "
                f"error may reach {error.sum() / weight.sum():.1e}"
            )
            break
        middle = (low[bad] + high[bad]) / 2
        halves = np.concatenate([low[bad], middle]), np.concatenate([middle, high[bad]])
        old = low, high, coefficients, error, weight
        low, high, coefficients, error, weight = (
            np.concatenate([kept[~bad], new])
            for kept, new in zip(old, (*halves, *_expand(f, *halves)), strict=True)
        )
    order = np.argsort(low)
    return Piecewise(np.append(low[order], edges[-1]), coefficients[order])


def coarsen(f: Callable[[Array], Array], fine: "Piecewise", rtol: float = 1e-14) -> "Piecewise":
    """Merge neighbouring panels of `fine`, an approximation of `f`, wherever that loses nothing."""
    edges, coefficients = fine.edges, fine.coefficients.copy()
    flat = coefficients.reshape(len(coefficients), ORDER, -1)
    tolerance = rtol * (np.diff(edges) @ abs(flat[:, 0]).max(axis=1))
    idle = start = 0
    while idle < 2 and len(edges) > 3:
        first = np.arange(start, len(edges) - 2, 2)
        merged, error, _ = _expand(f, edges[first], edges[first + 2])
        areas = np.diff(edges)[:, None] * coefficients[:, 0].reshape(len(coefficients), -1)
        area = (edges[first + 2] - edges[first])[:, None] * merged[:, 0].reshape(len(first), -1)
        good = (
            np.maximum(error, abs(area - areas[first] - areas[first + 1]).max(axis=1)) < tolerance
        )
        coefficients[first[good]] = merged[good]
        edges = np.delete(edges, first[good] + 1)
        coefficients = np.delete(coefficients, first[good] + 1, axis=0)
        idle, start = (0 if good.any() else idle + 1), 1 - start
    return Piecewise(edges, coefficients)


def plane_wave_moments(x: Array, order: int) -> Array:
    """∫ P_k(y) e^(−ixy) dy over [−1, 1], for k below `order`, along a new last axis."""
    bessel = np.empty((*x.shape, order))
    small = abs(x) < order
    y, w = (part[order + 16 :] for part in gauss(2 * order + 32))
    basis = legendre.legvander(y, order - 1) * w[:, None] * (-1.0) ** (np.arange(order) // 2)
    phase = x[small][:, None] * y
    near = np.empty((len(phase), order))
    near[:, 0::2], near[:, 1::2] = np.cos(phase) @ basis[:, 0::2], np.sin(phase) @ basis[:, 1::2]
    bessel[small] = near
    # The upward recurrence of the spherical Bessel functions is stable for |x| > k.
    z = x[~small]
    far = [np.sin(z) / z, (np.sin(z) / z - np.cos(z)) / z]
    for k in range(1, order - 1):
        far.append((2 * k + 1) / z * far[-1] - far[-2])
    bessel[~small] = np.stack(far, axis=-1)
    return bessel * (2 * (-1j) ** np.arange(order))


class Piecewise(Value):
    """A function that is a Legendre series on each panel, and zero outside them.

    `coefficients` has the shape (panels, order, ...), with an order of at least 2.
    """

    _fields = ("edges", "coefficients")
    edges: Array
    coefficients: Array

    def __init__(self, edges: Array, coefficients: Array) -> None:
        self._set(edges=edges, coefficients=coefficients)
        self._set(_half=np.diff(edges) / 2, _middle=(edges[1:] + edges[:-1]) / 2)

    _half: Array
    _middle: Array

    @property
    def _flat(self) -> Array:
        return self.coefficients.reshape(*self.coefficients.shape[:2], -1)

    def _shaped(self, flat: Array, like: Array) -> Array:
        return flat.reshape((*like.shape, *self.coefficients.shape[2:]))

    def __call__(self, points: ArrayLike) -> Array:
        points = np.asarray(points, dtype=float)
        x = points.ravel()
        inside = (x >= self.edges[0]) & (x <= self.edges[-1])
        panel = np.clip(np.searchsorted(self.edges, x[inside], "right") - 1, 0, len(self._half) - 1)
        local = (x[inside] - self.edges[panel]) / self._half[panel] - 1
        basis = legendre.legvander(local, self.coefficients.shape[1] - 1)
        values = np.zeros((len(x), self._flat.shape[2]), self.coefficients.dtype)
        values[inside] = np.einsum("nk,nkc->nc", basis, self._flat[panel])
        return self._shaped(values, points)

    def integral(self) -> Array:
        """∫ f dx."""
        return np.tensordot(2 * self._half, self.coefficients[:, 0], 1)

    def fourier(self, times: ArrayLike) -> Array:
        """∫ f(x) e^(−ixt) dx, as accurate at late times as at early ones."""
        times = np.asarray(times, dtype=float)
        t = times.ravel()
        panels, order, width = self._flat.shape
        result = np.empty((len(t), width), complex)
        step = max(1, _CHUNK // (panels * order))
        for start in range(0, len(t), step):
            some = t[start : start + step, None]
            moments = plane_wave_moments(some * self._half, order)
            moments *= (self._half * np.exp(-1j * some * self._middle))[..., None]
            result[start : start + step] = np.tensordot(moments, self._flat, 2)
        return self._shaped(result, times)

    def cauchy(self, points: ArrayLike) -> Array:
        """∫ f(x)/(z − x) dx for Im z ≥ 0; a real z is approached from above.

        A binary tree over the panels sums distant ones by their multipoles, so that the cost
        grows as (points + panels) log(panels).
        """
        points = np.asarray(points)
        z = points.ravel() + 0j
        result = np.zeros((len(z), self._flat.shape[2]), complex)
        step = _CHUNK // 32
        pending = [
            (0, len(self._half), np.arange(start, min(start + step, len(z))))
            for start in range(0, len(z), step)
        ]
        while pending:
            first, last, index = pending.pop()
            radius = (self.edges[last] - self.edges[first]) / 2
            offset = z[index] - (self.edges[first] + radius)
            far = abs(offset) > 3 * radius
            if far.any():
                powers = np.vander(radius / offset[far], _MULTIPOLES + 1, increasing=True)[:, 1:]
                result[index[far]] += powers @ self._multipoles(first, last)
                index = index[~far]
            if len(index) and last - first <= _LEAF:
                result[index] += self._cauchy_direct(slice(first, last), z[index])
            elif len(index):
                split = (first + last) // 2
                pending += [(first, split, index), (split, last, index)]
        return self._shaped(result, points)

    @cached_property
    def _sources(self) -> tuple[float, Array, Array]:
        """The Bernstein radius beyond which a Gauss rule is exact, its nodes and its charges."""
        order = self.coefficients.shape[1]
        radius = 1e4 ** (1 / order)
        x, w = gauss(max(12, int(order + 36 / np.log(radius)) // 2))
        return radius, x, (legendre.legvander(x, order - 1) * w[:, None]) @ self._flat

    @cached_property
    def _tree(self) -> dict[tuple[int, int], Array]:
        return {}

    def _multipoles(self, first: int, last: int) -> Array:
        if (first, last) not in self._tree:
            _, x, charges = self._sources
            radius = (self.edges[last] - self.edges[first]) / 2
            half = self._half[first:last, None] / radius
            y = (self.edges[first:last, None] - self.edges[first]) / radius - 1 + half * (1 + x)
            term = (charges[first:last] * half[..., None]).reshape(y.size, -1)
            moments = []
            for _ in range(_MULTIPOLES):
                moments.append(term.sum(axis=0))
                term = term * y.reshape(-1, 1)
            self._tree[first, last] = np.array(moments)
        return self._tree[first, last]

    def _cauchy_direct(self, panels: slice, z: Array) -> Array:
        radius, x, charges = self._sources
        left, right = z[:, None] - self.edges[:-1][panels], z[:, None] - self.edges[1:][panels]
        u = (left + right) / (2 * self._half[panels])
        near = abs(u - 1) + abs(u + 1) < radius + 1 / radius
        kernel = 1 / (np.where(near, 2, u)[..., None] - x)
        kernel[near] = 0
        # On an edge the logarithms of two panels cancel, given one common stand-in for zero.
        tiny = 1e-30 * self._half.min()
        left, right, u = left[near], right[near], u[near]
        q = [np.log(np.where(left == 0, tiny, left)) - np.log(np.where(right == 0, tiny, right))]
        q.append(u * q[0] - 2)
        for k in range(1, self.coefficients.shape[1] - 1):
            q.append(((2 * k + 1) * u * q[-1] - k * q[-2]) / (k + 1))
        exact = np.zeros((*near.shape, len(q)), complex)
        exact[near] = np.stack(q, axis=-1)
        return np.tensordot(kernel, charges[panels], 2) + np.tensordot(exact, self._flat[panels], 2)
