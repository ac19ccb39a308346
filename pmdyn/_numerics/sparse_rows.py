"""Compiled loops over the rows of a sparse matrix: products, and incomplete LU factors.

SciPy's products use one thread. Its `spilu` has no variant without fill, and with fill it takes a
hundred times as long here.
"""

import numpy as np

from .._base.values import Array, Sparse
from .compiled import compiled
from .threads import ALONE, Team


def _pattern(matrix: Sparse) -> tuple[Array, Array]:
    """The row pointers and the columns as unsigned integers, which need no test for a sign."""
    kind = f"u{matrix.indptr.itemsize}"
    return matrix.indptr.view(kind), matrix.indices.view(kind)


def multiply(matrix: Sparse, x: Array, team: Team = ALONE) -> Array:
    """matrix @ x, on the threads of the `team`."""
    pointers, columns = _pattern(matrix)
    out = np.empty(len(pointers) - 1, np.promote_types(matrix.dtype, x.dtype))
    team.over_rows(_multiply, pointers, pointers, columns, matrix.data, x, out)
    return out


class IncompleteLU:
    """ILU(0): triangular factors of `matrix` − z that have no entry outside its pattern.

    They only precondition, so they are held in single precision, in units of |z|.
    """

    def __init__(self, matrix: Sparse, z: complex) -> None:
        matrix.sort_indices()
        pointers, columns = _pattern(matrix)
        size, self._scale = len(pointers) - 1, 1 / abs(z)
        single = np.complex64 if matrix.dtype.kind == "c" else np.float32
        factors, pivots = np.empty(len(columns), single), np.empty(size, single)
        np.multiply(matrix.data, self._scale, out=factors, casting="same_kind")
        middles = np.empty((size, 2), pointers.dtype)
        self._tables = pointers, columns, factors, middles, pivots
        _factorise(*self._tables, np.array(z * self._scale, single)[()])

    def __call__(self, b: Array) -> Array:
        """About (matrix − z)⁻¹ b."""
        x = b * self._scale
        _substitute(*self._tables, x)
        return x

    def improve(
        self,
        matrix: Sparse,
        z: float,
        known: Array,
        y: Array,
        error: float,
        contraction: float,
        slowest: float,
    ) -> tuple[int, float]:
        """Correct `y` until y = known + matrix·y/z to this `error`, if that goes quickly.

        The `matrix` has the pattern of the factors. Each correction multiplies the error by about
        the same `contraction`, which is measured if it is given as zero. The corrections end when
        it exceeds `slowest`.

        Returns:
            The number of corrections, and the contraction.
        """
        rule = error, contraction, slowest
        return _improve(*self._tables, self._scale, matrix.data, z, known, y, *rule)


@compiled
def _dot(first: int, last: int, columns: Array, data: Array, x: Array) -> complex:
    """Some entries of a row times x. Four sums keep the processor from waiting for one."""
    if isinstance(data[0], (complex, np.complex64)):
        a = b = c = d = 0.0
        for k in range(first, last):
            entry, value = data[k], x[columns[k]]
            a, b = a + entry.real * value.real, b + entry.imag * value.imag
            c, d = c + entry.real * value.imag, d + entry.imag * value.real
        return complex(a - b, c + d)
    total = 0.0
    for k in range(first, last):
        total += data[k] * x[columns[k]]
    return total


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


@compiled
def largest(x: Array) -> float:
    """The largest modulus of an entry; not finite if an entry is not."""
    most = total = 0.0
    for value in x:
        square = value.real**2 + value.imag**2
        most, total = max(most, square), total + square
    return np.sqrt(most) + 0 * total


@compiled
def _improve(
    pointers: Array,
    columns: Array,
    factors: Array,
    middles: Array,
    pivots: Array,
    scale: float,
    data: Array,
    z: float,
    known: Array,
    y: Array,
    error: float,
    contraction: float,
    slowest: float,
) -> tuple[int, float]:
    correction, previous, count = np.empty_like(y), np.inf, 0
    while True:
        for row in range(len(y)):
            image = _dot(pointers[row], pointers[row + 1], columns, data, y)
            correction[row] = scale * (image - z * (y[row] - known[row]))
        _substitute(pointers, columns, factors, middles, pivots, correction)
        for row in range(len(y)):
            y[row] -= correction[row]
        size, count = largest(correction), count + 1
        if size <= error:
            return count, contraction
        if not size <= slowest * previous:
            return count, np.inf
        contraction, previous = max(contraction, size / previous), size
        if contraction > 0 and size * contraction <= error:
            return count, contraction
