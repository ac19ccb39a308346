"""Solutions of (L − z)x = b for a large sparse L, by GMRES and an incomplete LU factorisation.

SciPy's `spilu` has no variant without fill. With fill it takes a hundred times as long here.
"""

from collections.abc import Callable

import numpy as np

from .._base.values import Array, Sparse
from .compiled import compiled
from .krylov import Gmres, Map, OnStep, StallError, norm
from .threads import ALONE, Team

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


def multiply(matrix: Sparse, x: Array, team: Team = ALONE) -> Array:
    """matrix @ x, on the threads of the `team`."""
    out = np.empty(matrix.shape[0], complex)
    team.over_rows(_multiply, matrix.indptr, *_unsigned(matrix), matrix.data, x, out)
    return out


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
        rough: A sparser matrix to factorise in place of L, in another basis.
        turned: Takes a vector to that basis, or back if its second argument is true.
    """

    def __init__(
        self,
        matrix: Sparse,
        shift: float,
        rough: Sparse | None = None,
        turned: Callable[[Array, bool], Array] = lambda x, _: x,
    ) -> None:
        self.matrix, self.shift, self._turned = matrix, shift, turned
        self._rough = matrix if rough is None else rough

    def preconditioner(self, z: complex) -> Map:
        """An approximation to (L − z)⁻¹. Its factors are held in single precision."""
        rough, unit = self._rough, abs(z + self.shift)
        rough.sort_indices()
        pattern, size = _unsigned(rough), rough.shape[0]
        factors, pivots = np.empty(rough.nnz, np.complex64), np.empty(size, np.complex64)
        np.multiply(rough.data, 1 / unit, out=factors, casting="same_kind")
        middles = np.empty((size, 2), pattern[0].dtype)
        _factorise(*pattern, factors, middles, pivots, np.complex64((z + self.shift) / unit))

        def inverse(b: Array) -> Array:
            x = self._turned(b, False) * (1 / unit)
            _substitute(*pattern, factors, middles, pivots, x)
            return self._turned(x, True)

        return inverse

    def solve(self, z: complex, right: Array, guess: Array, error: float, gmres: Gmres) -> Array:
        """The x with (L − z)x = `right`, to about this absolute `error`."""
        inverse = self.preconditioner(z)

        def operator(x: Array) -> Array:
            return inverse(multiply(self.matrix, x, gmres.team) - z * x)

        right = inverse(right)
        helps = norm(operator(guess) - right) < norm(right)
        return solved(gmres, operator, right, guess if helps else None, error)


def _unsigned(matrix: Sparse) -> tuple[Array, Array]:
    """The pattern with unsigned indices, which need no test for a negative one."""
    kind = f"u{matrix.indptr.itemsize}"
    return matrix.indptr.view(kind), matrix.indices.view(kind)


@compiled
def _dot(first: int, last: int, columns: Array, data: Array, x: Array) -> complex:
    """Some entries of a row times x. Four sums keep the processor from waiting for one."""
    a = b = c = d = 0.0
    for k in range(first, last):
        entry, value = data[k], x[columns[k]]
        a, b = a + entry.real * value.real, b + entry.imag * value.imag
        c, d = c + entry.real * value.imag, d + entry.imag * value.real
    return complex(a - b, c + d)


@compiled
def _multiply(
    first: int, last: int, pointers: Array, columns: Array, data: Array, x: Array, out: Array
) -> None:
    for row in range(first, last):
        out[row] = _dot(pointers[row], pointers[row + 1], columns, data, x)


@compiled
def _factorise(
    pointers: Array, columns: Array, data: Array, middles: Array, pivots: Array, shift: complex
) -> None:
    """ILU(0) of the matrix less `shift`, in place, with the inverses of U's diagonal as `pivots`.

    A row of L ends at its first entry of `middles`, and one of U begins at the second.
    """
    values = np.zeros(len(pivots), data.dtype)
    for row in range(len(pivots)):
        middles[row], values[row] = pointers[row], 0
        for k in range(pointers[row], pointers[row + 1]):
            values[columns[k]] = data[k]
            middles[row, 0] += columns[k] < row
            middles[row, 1] += columns[k] <= row
        # What falls outside the row's pattern is written too, but never read: no test is needed.
        for k in range(pointers[row], middles[row, 0]):
            above = columns[k]
            data[k] = factor = values[above] * pivots[above]
            for q in range(middles[above, 1], pointers[above + 1]):
                values[columns[q]] -= factor * data[q]
        for k in range(middles[row, 1], pointers[row + 1]):
            data[k] = values[columns[k]]
        pivots[row] = 1 / (values[row] - shift)


@compiled
def _substitute(
    pointers: Array, columns: Array, data: Array, middles: Array, pivots: Array, x: Array
) -> None:
    """x → (LU)⁻¹x."""
    for row in range(len(x)):
        x[row] -= _dot(pointers[row], middles[row, 0], columns, data, x)
    for row in range(len(x) - 1, -1, -1):
        x[row] = (x[row] - _dot(middles[row, 1], pointers[row + 1], columns, data, x)) * pivots[row]
