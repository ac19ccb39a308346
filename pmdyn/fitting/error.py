"""The distance between spectral functions, as a true integral over the whole axis."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._quadrature import adapt, mesh
from .._values import Array
from ..baths.spectral import SpectralDensity


def trace_norm(values: Array) -> Array:
    """|x| of n scalars, or Σ|eigenvalue| of n Hermitian matrices."""
    return abs(values) if values.ndim == 1 else abs(np.linalg.eigvalsh(values)).sum(axis=1)


def whole_axis_integral(f: Callable[[Array], Array], points: ArrayLike, floor: float) -> Array:
    """∫f dω to about four digits, or to `floor`, for an f ≥ 0 with features at `points`."""
    return adapt(f, mesh(points, tails=True), rtol=1e-5, atol=floor).integral()


def spectral_error(J: SpectralDensity, other: Callable[[Array], Array], points: ArrayLike) -> float:
    """∫‖other − J‖ dω / ∫‖J‖ dω, where `points` mark the features of `other`."""
    total = 2 * np.pi * float(np.trace(np.atleast_2d(J.kernel(0.0))).real)
    marks = np.append(J.breakpoints, points)
    distance = whole_axis_integral(lambda x: trace_norm(other(x) - J(x)), marks, 1e-15 * total)
    return float(distance) / total
