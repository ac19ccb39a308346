"""Time steps for a stiff linear equation that is too large for SciPy's direct solvers.

The method is the L-stable, singly diagonally implicit one of order 4 of Hairer and Wanner.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from .._base.values import Array
from .krylov import Gmres, Map, StallError
from .resolvent import Resolvent, solved

_DIAGONAL = 1 / 4
_NODES = 1 / 4, 3 / 4, 11 / 20, 1 / 2, 1.0
_WEIGHTS = np.array(
    [
        [0, 0, 0, 0],
        [1 / 2, 0, 0, 0],
        [17 / 50, -1 / 25, 0, 0],
        [371 / 1360, -137 / 2720, 15 / 544, 0],
        [25 / 24, -49 / 48, 125 / 16, -85 / 12],
    ]
)
_ERROR = np.array([-3 / 16, -27 / 32, 25 / 32, 0, 1 / 4])

Derivative = Callable[[float, Array], Array]


def _stage(
    derivative: Derivative,
    t: float,
    z: float,
    inverse: Map,
    base: Array,
    guess: Array,
    error: float,
    gmres: Gmres,
) -> Array:
    """The y with y = base + derivative(t, y)/z."""
    return solved(
        gmres, lambda y: inverse(derivative(t, y) - z * y), inverse(-z * base), guess, error
    )


def stiff_trajectory(
    derivative: Derivative,
    frozen: Callable[[float], Resolvent],
    state: Array,
    edges: Array,
    times: Array,
    tolerance: float,
    gmres: Gmres,
) -> Iterator[tuple[Array, Array | None]]:
    """Like `stepping.trajectory`, with the slope of each state after the first time.

    `frozen` gives the equation at one time, as a preconditioner.
    """
    done, step = int(np.searchsorted(times, edges[0], "right")), np.inf
    yield from [(state, None)] * done
    for start, stop in pairwise(edges):
        first, last = np.nextafter(start, stop), np.nextafter(stop, start)
        t, slope = start, derivative(first, state)
        step = min(step, max(0.1 * tolerance**0.25 / (abs(slope).max() + 1e-300), 1e-9 * step))
        while t < stop:
            step = min(step, (stop - start) / 3.99)
            end = stop if t + 1.05 * step >= stop else t + step
            h, slopes = end - t, np.zeros((5, len(state)), complex)
            z = 1 / (_DIAGONAL * h)
            inverse, latest = frozen(min(max(t + h / 2, first), last)).preconditioner(z), slope
            for k, node in enumerate(_NODES):
                base = state + h * (_WEIGHTS[k] @ slopes[:4])
                now = min(max(t + node * h, first), last)
                y = _stage(
                    derivative, now, z, inverse, base, base + latest / z, tolerance / 30, gmres
                )
                slopes[k] = latest = z * (y - base)
            excess = float(abs(h * (_ERROR @ slopes)).max()) / tolerance
            step = h * float(np.clip(0.85 * (excess + 1e-10) ** -0.25, 0.1, 5))
            if not np.isfinite(excess):
                raise StallError(f"the integration failed at t = {t:g}")
            # A sliver beside a jump is shorter than the clock can split.
            if excess > 1 and t + step > t:
                continue
            while done < len(times) and times[done] <= end:
                x, mean = (times[done] - t) / h, (y - state) / h
                a, b = 3 * mean - 2 * slope - latest, slope + latest - 2 * mean
                yield state + h * x * (slope + x * (a + x * b)), slope + x * (2 * a + 3 * x * b)
                done += 1
            t, state, slope = end, y, latest
