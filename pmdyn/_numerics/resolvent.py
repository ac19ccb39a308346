"""Solutions of (L − z)x = b for a large sparse L, by GMRES and an incomplete LU factorisation."""

from collections.abc import Callable

import numpy as np

from .._base.values import Array, Sparse
from .krylov import Gmres, Map, OnStep, StallError, norm
from .sparse_rows import IncompleteLU, multiply
from .threads import Team

BASIS_BYTES = 2**30
"""What GMRES may store before it restarts, unless that is under `FEWEST_VECTORS`."""

FEWEST_VECTORS = 60
"""With fewer vectors, the restarts lose the slow modes and GMRES stalls."""

_MOST_VECTORS = 300
"""With more, the orthogonalisation costs more than the restarts."""

_MOST_CYCLES = 20
"""A solve that needs more has met an unstable truncation, which more steps would not cure."""

_ROUNDING = 1e-11
"""The residual, relative to the solution, that rounding may leave in so large a system."""


def gmres_for(size: int, on_step: OnStep, team: Team) -> Gmres:
    """The linear solver for a sparse equation of this `size`."""
    basis = int(np.clip(BASIS_BYTES / (16 * size), FEWEST_VECTORS, _MOST_VECTORS))
    most_steps = _MOST_CYCLES * basis
    return Gmres(basis, most_steps=most_steps, precision=_ROUNDING, on_step=on_step, team=team)


def solved(gmres: Gmres, operator: Map, right: Array, start: Array | None, target: float) -> Array:
    """The x with ‖operator(x) − right‖ ≤ `target`, or down to rounding; else a `StallError`."""
    x, residual, _ = gmres.solve(operator, right, target, start=start)
    if not residual <= max(target, _ROUNDING * norm(x)):
        raise StallError(f"a linear solve stalled at the residual {residual:.1e}")
    return x


class Resolvent:
    """(L − z)⁻¹ for any z that does not lie to the left of the imaginary axis.

    Args:
        matrix: L. Its unknowns are ordered so that those come first that can be eliminated first.
        shift: The preconditioner factorises L − z − `shift`, whose pivots cannot vanish.
        preconditioner: Gives a rough (L − z)⁻¹ for a z, in place of that one.
    """

    def __init__(
        self, matrix: Sparse, shift: float, preconditioner: Callable[[complex], Map] | None = None
    ) -> None:
        self.matrix, self.shift = matrix, shift
        self._preconditioner = preconditioner

    def preconditioner(self, z: complex) -> Map:
        """An approximation to (L − z)⁻¹."""
        if self._preconditioner is not None:
            return self._preconditioner(z)
        return IncompleteLU(self.matrix, z + self.shift)

    def solve(self, z: complex, right: Array, guess: Array, error: float, gmres: Gmres) -> Array:
        """The x with (L − z)x = `right`, to about this absolute `error`."""
        inverse = self.preconditioner(z)

        def operator(x: Array) -> Array:
            return inverse(multiply(self.matrix, x, gmres.team) - z * x)

        right = inverse(right)
        helps = norm(operator(guess) - right) < norm(right)
        return solved(gmres, operator, right, guess if helps else None, error)
