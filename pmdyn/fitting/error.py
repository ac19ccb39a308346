"""The distance between spectral functions, as a true integral over the whole axis."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._base.values import Array
from .._numerics.quadrature import adapt, mesh, panel_rule

_MANY_POINTS = 600
"""Between so many points, as on a table, a function has no features left to find."""


def trace_norm(values: Array) -> Array:
    """|x| of n scalars, or Σ|eigenvalue| of n Hermitian matrices."""
    if values.ndim == 1:
        return abs(values)
    if values.shape[1] != 2:
        return abs(np.linalg.eigvalsh(values)).sum(axis=1)
    # The eigenvalues are (trace ± splitting)/2.
    first, second = values[:, 0, 0].real, values[:, 1, 1].real
    splitting = np.hypot(first - second, 2 * abs(values[:, 1, 0]))
    return np.maximum(abs(first + second), splitting)


def whole_axis_integral(f: Callable[[Array], Array], points: ArrayLike, floor: float) -> Array:
    """∫f dω to about four digits, or to `floor`, for an f ≥ 0 with features at `points`."""
    edges = mesh(points, tails=True)
    if np.size(points) < _MANY_POINTS:
        return adapt(f, edges, rtol=1e-5, atol=floor).integral()
    omega, rule = panel_rule(edges, 4)
    return np.tensordot(rule, f(omega), 1)
