"""The Runge–Kutta method ESDIRK4(3)6L[2]SA: its coefficients, and its values between steps.

It is that of Kennedy and Carpenter, Appl. Numer. Math. 44, 139 (2003). It has order 4 and is
L-stable. Stage i has the value y + h Σ_j WEIGHTS[i][j] slope_j + h DIAGONAL slope_i.

A part of the equation that is not stiff may go by their explicit companion, ARK4(3)6L[2]SA.
"""

import numpy as np

from .._base.values import Array

DIAGONAL = 1 / 4
NODES = 0.0, 1 / 2, 83 / 250, 31 / 50, 17 / 20, 1.0
WEIGHTS = [
    np.array(row)
    for row in (
        [],
        [1 / 4],
        [8611 / 62500, -1743 / 31250],
        [5012029 / 34652500, -654441 / 2922500, 174375 / 388108],
        [
            15267082809 / 155376265600,
            -71443401 / 120774400,
            730878875 / 902184768,
            2285395 / 8070912,
        ],
        [82889 / 524892, 0, 15625 / 83664, 69875 / 102672, -2260 / 8211],
    )
]
EXPLICIT_WEIGHTS = [
    np.array(row)
    for row in (
        [],
        [1 / 2],
        [13861 / 62500, 6889 / 62500],
        [
            -116923316275 / 2393684061468,
            -2731218467317 / 15368042101831,
            9408046702089 / 11113171139209,
        ],
        [
            -451086348788 / 2902428689909,
            -2682348792572 / 7519795681897,
            12662868775082 / 11960479115383,
            3355817975965 / 11060851509271,
        ],
        [
            647845179188 / 3216320057751,
            73281519250 / 8382639484533,
            552539513391 / 3454668386233,
            3354512671639 / 8306763924573,
            4040 / 17871,
        ],
    )
]
EXPLICIT_REST = np.append(WEIGHTS[-1] - EXPLICIT_WEIGHTS[-1], DIAGONAL)
"""The weights of the explicit slopes that lead from the last stage to the end of the step."""

_THIRD_ORDER = [
    4586570599 / 29645900160,
    0,
    178811875 / 945068544,
    814220225 / 1159782912,
    -3700637 / 11593932,
    61727 / 225920,
]
_ERROR = np.append(WEIGHTS[-1], DIAGONAL) - _THIRD_ORDER


def _extrapolation(stage: int, known: list[int]) -> Array:
    """The weights of earlier stages in the polynomial through those that are `known`."""
    weights = np.zeros(stage)
    powers = np.vander([NODES[k] for k in [*known, stage]], len(known))
    weights[known] = np.linalg.solve(powers[:-1].T, powers[-1])
    return weights


# A stage is exact only to second order, so a parabola is the best first guess for the next.
GUESSES = [
    _extrapolation(stage, known) if known else np.zeros(0)
    for stage, known in enumerate([[], [0], [0, 1], [0, 1, 2], [0, 2, 3], [0, 3, 4]])
]
# The stage at the middle is left out, since the explicit method has it only to first order.
_THIRD_DIFFERENCE = np.zeros(len(NODES))
_THIRD_DIFFERENCE[[0, 2, 3, 5]] = np.linalg.inv(np.vander(np.take(NODES, [0, 2, 3, 5])))[0]


def step_error(slopes: Array) -> Array:
    """The difference to the method of third order, over the step's length."""
    return combined(_ERROR, slopes)


def interpolated(times: Array, ends: Array, values: Array, slopes: Array) -> tuple[Array, Array]:
    """Values and slopes at `times`, each on the cubic through the two `ends` of its own step.

    `ends` has the shape (times, 2), and `values` and `slopes` the shape (times, 2, entries).
    """
    step = np.diff(ends)
    x = (times[:, None] - ends[:, :1]) / step
    mean = (values[:, 1] - values[:, 0]) / step
    first, last = slopes[:, 0], slopes[:, 1]
    square, cube = 3 * mean - 2 * first - last, first + last - 2 * mean
    value = values[:, 0] + step * x * (first + x * (square + x * cube))
    return value, first + x * (2 * square + 3 * x * cube)


def slope_error(slopes: Array) -> Array:
    """How far the slope of `interpolated` is off within a step, from the `slopes` of its stages.

    For dy/dt = λy that is 0.06 to 0.11 times their third divided difference over four of the
    stages, for short steps and for very long ones alike.
    """
    return combined(0.085 * _THIRD_DIFFERENCE, slopes)


def combined(weights: Array, vectors: Array) -> Array:
    """Σ weights[k]·vectors[k] for real weights."""
    return (weights @ vectors[: len(weights)].view(float)).view(vectors.dtype)
