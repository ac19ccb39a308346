"""Functions of time that are cubic on each step of an integrator, and their Fourier integrals."""

from collections.abc import Callable, Sequence
from math import factorial
from typing import NamedTuple

import numpy as np

from .._base.values import Array

_SERIES_TERMS = 14
"""Below a phase of ½ the series of e^(iθx) reaches rounding with so many terms."""

_CHUNK = 2**18
"""Frequencies times steps that are worked on at once, which keeps the arrays in the cache."""

_NODES = (1 - np.cos(np.pi * (np.arange(4) + 0.5) / 4)) / 2
"""Chebyshev's points within a step. They avoid its ends, where a drive may jump."""

_POWERS = np.vander(_NODES, increasing=True)


class Curve(NamedTuple):
    """f(t) = Σ_k coefficients[step, k] x^k, where x runs from 0 to 1 between two `edges`.

    The last axis of `coefficients` runs over several functions.
    """

    edges: Array
    coefficients: Array

    @classmethod
    def through(cls, edges: Array, values: Array, slopes: Array) -> "Curve":
        """From the values and the slopes at both ends of each step: (steps, 2, functions)."""
        first, last = np.diff(edges)[:, None] * slopes.swapaxes(0, 1)
        rise = values[:, 1] - values[:, 0]
        powers = values[:, 0], first, 3 * rise - 2 * first - last, first + last - 2 * rise
        return cls(edges, np.stack(powers, axis=1))

    @classmethod
    def joined(cls, curves: Sequence["Curve"]) -> "Curve":
        """Curves of which each begins where the one before it ends."""
        edges = np.concatenate([curves[0].edges[:1], *(curve.edges[1:] for curve in curves)])
        return cls(edges, np.concatenate([curve.coefficients for curve in curves]))

    def mixed(self, matrix: Callable[[float], Array]) -> "Curve":
        """The functions matrix(t)·f(t), for a matrix that is smooth within each step."""
        times = self.edges[:-1, None] + np.diff(self.edges)[:, None] * _NODES
        matrices = np.array([[matrix(t) for t in step] for step in times.tolist()])
        values = np.einsum("snij,snj->sni", matrices, _POWERS @ self.coefficients)
        return Curve(self.edges, np.linalg.solve(_POWERS, values))

    def __call__(self, times: Array) -> Array:
        """The values, with the shape (times, functions)."""
        step = np.searchsorted(self.edges[1:-1], times, "right")
        x = (times - self.edges[step]) / np.diff(self.edges)[step]
        return np.einsum("tk,tkf->tf", np.vander(x, 4, increasing=True), self.coefficients[step])

    def transform(self, omega: Array) -> Array:
        """∫ e^(iω(t − t0)) f(t) dt from its first edge t0 to its last: (frequencies, functions)."""
        lengths, starts = np.diff(self.edges), self.edges[:-1] - self.edges[0]
        table = self.coefficients.reshape(4 * len(lengths), -1)
        parts = []
        for some in np.array_split(omega, 1 + len(omega) * len(lengths) // _CHUNK):
            factors = lengths * np.exp(1j * np.outer(some, starts))
            weights = factors[..., None] * _moments(np.outer(some, lengths))
            parts.append(weights.reshape(len(some), len(table)) @ table)
        return np.concatenate(parts)


def _moments(phases: Array) -> Array:
    """m_k = ∫ x^k e^(iθx) dx from 0 to 1, for k = 0 to 3 along a new last axis.

    By parts, iθ m_k = e^(iθ) − k m_(k−1). That is stable upwards for a large phase θ, and
    downwards for a small one.
    """
    moments = np.empty((*phases.shape, 4), complex)
    is_small = abs(phases) < 0.5

    z = 1j * phases[is_small]
    series = [1 / (factorial(j) * (j + 4)) for j in reversed(range(_SERIES_TERMS))]
    downwards, end = [np.polyval(series, z)], np.exp(z)
    for k in 3, 2, 1:
        downwards.append((end - z * downwards[-1]) / k)
    moments[is_small] = np.transpose(downwards[::-1])

    z = 1j * phases[~is_small]
    end = np.exp(z)
    upwards = [(end - 1) / z]
    for k in 1, 2, 3:
        upwards.append((end - k * upwards[-1]) / z)
    moments[~is_small] = np.transpose(upwards)
    return moments
