"""The rate equation dp/dt = Wp − p ΣW, for rates that may differ by thirty orders of magnitude."""

import numpy as np

from ..._base.values import Array

_FIRST_STEP = 0.05
"""The probability of a jump in the step from which the doubling starts. It leaves a 2% error."""

_MOST_DOUBLINGS = 160
"""Rates that are 10⁴⁶ times below the fastest count as zero."""


def propagator(W: Array, time: float) -> Array:
    """The probability to go from column to row within `time`, for the rates W from column to row.

    It is found by squaring, which only adds and multiplies positive numbers, and so keeps the
    digits of the smallest. `time` may be infinite.
    """
    fastest = W.sum(axis=0).max()
    if not fastest or not time:
        return np.eye(len(W))
    if np.isfinite(time):
        doublings = int(max(np.ceil(np.log2(time * fastest / _FIRST_STEP)), 5))
        step = time / 2.0**doublings
    else:
        doublings, step = _MOST_DOUBLINGS, _FIRST_STEP / fastest
    P = step * W + np.diag(1 - step * W.sum(axis=0))
    for count in range(doublings):
        P = P @ P
        P /= P.sum(axis=0)
        P[P < 1e-150] = 0  # Subnormal numbers would slow every product down.
        if count % 8 == 7 and np.all(P.min(axis=1) >= (1 - 1e-6) * P.max(axis=1) - 1e-30):
            break
    return P


def widest_paths(fluxes: Array) -> Array:
    """For each row and column, the largest flux that one path from the column to the row carries.

    A path carries as much as its narrowest step.
    """
    widest = fluxes.copy()
    for k in range(len(widest)):
        widest = np.maximum(widest, np.minimum(widest[:, k, None], widest[k]))
    return widest
