"""The state that a linear map sends to zero, with the proof that there is only one.

The map keeps Hermitian matrices Hermitian. GMRES starts from a guess plus a random anti-Hermitian
matrix, which amounts to two runs from different starts at the price of one. That part dies out
only if the state is unique. What is left of it measures the error, in the slowest mode too, which
no residual does.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base.values import Array, dagger
from .._numerics.krylov import Gmres, Map, StallError
from ..errors import NotUniqueError

_CONSERVED = 1e-3
"""What must be left of the random part, which starts at 1, to show a conserved quantity."""

_FINEST = 1e-14
"""The smallest residual that double precision allows."""


class Tolerances(NamedTuple):
    """How exact a fixed point is to be.

    Attributes:
        residual: The residual to try first. It is lowered while the error is too large.
        error: The error of the state to aim for.
        accepted: The residual and the error that will do, if rounding allows no better.
    """

    residual: float
    error: float
    accepted: float


def random_anti_hermitian(dimension: int) -> Array:
    """A traceless anti-Hermitian matrix, the same in every run."""
    noise = np.random.default_rng(0).normal(size=(dimension, dimension, 2)) @ [1, 1j]
    noise -= dagger(noise)
    return noise - np.trace(noise) / dimension * np.eye(dimension)


def fixed_point(
    operator: Map,
    start: Array,
    anti_hermitian: Callable[[Array], float],
    tolerances: Tolerances,
    gmres: Gmres,
    not_unique: Callable[[], NotUniqueError],
    *,
    border: tuple[Array, Array] | None = None,
    rough: Map | None = None,
) -> tuple[Array, dict[str, float]]:
    """The x of trace 1 with operator(x) = 0, and the checks on it.

    Args:
        operator: Preconditioned, so that its value is of the order of the error of x.
        start: A guess of trace 1, plus a traceless anti-Hermitian part of size 1. It is
            overwritten.
        anti_hermitian: The size of that part in an x.
        tolerances: When to stop.
        gmres: The linear solver.
        not_unique: Makes the error for a state that depends on the start.
        border: A state s of trace 1, and the row that gives a trace. The equation solved is then
            operator(x) + s·Tr x = s. An operator whose values have no trace needs none.
        rough: A cheaper form of `operator`, for the steps between two residuals.

    Raises:
        StallError: If the residual or the error stays above what is accepted.
    """
    right: Array | float = 0.0
    if border is not None:
        right = border[0]
        operator = _bordered(operator, *border)
        rough = None if rough is None else _bordered(rough, *border)
    wanted = min(tolerances.error, _CONSERVED)
    target, steps, x = max(tolerances.residual, _FINEST), 0, start
    while True:
        x, residual, taken = gmres.solve(operator, right, target, start=x, rough=rough)
        steps += taken
        error = anti_hermitian(x)
        if error <= wanted or residual > target or target == _FINEST:
            break
        # The error falls in proportion to the residual. Aim a little lower, to need one more pass.
        factor = float(np.clip(0.3 * wanted / error, 1e-3, 0.1))
        target = max(factor * target, _FINEST)
    # A slow mode leaves an error too, but only a conserved quantity does so at any residual.
    if error > _CONSERVED and residual < 1e-8:
        raise not_unique()
    if not max(residual, error) <= min(tolerances.accepted, _CONSERVED):
        raise StallError(
            f"after {steps} iterations the residual is {residual:.1e} and the error about "
            f"{error:.1e}"
        )
    if border is not None:
        x /= border[1] @ x
    return x, {"iterations": steps, "residual": residual, "error": error}


def _bordered(operator: Map, state: Array, trace: Array) -> Map:
    return lambda x: operator(x) + state * (trace @ x)
