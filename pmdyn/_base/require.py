"""Conversion and validation of arguments. Every threshold here is relative."""

import difflib
import numbers
from collections.abc import Iterable
from types import UnionType
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..errors import InputError, TooLargeError, warn
from .memory_limits import available_memory
from .values import Array, Matrix, MatrixLike, dagger

_T = TypeVar("_T")
ROUNDING = 1e-10
"""Relative size up to which a broken symmetry or a negative eigenvalue counts as rounding."""
SILENT_NOISE, NOISE = 1e-4, 1e-2
"""Data on J may be negative by these shares of the peak: in silence, and with a warning."""

MOST_SAMPLES = 2_000_000
"""The times or frequencies of one call. A level with its error bar takes 3 GB for so many times."""

_COPIES = 8
"""Of a result's arrays: its own, those of the runs that give its error, and intermediate ones."""

_SMALL_BYTES = 2**24
"""Less than this is not checked, since asking for the free memory costs as much as computing it."""


def real(
    name: str, value: object, *, minimum: float | None = None, positive: bool = False
) -> float:
    """A finite real number."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, found {value!r}")
    value = float(value)
    if not np.isfinite(value):
        raise InputError(f"{name} must be finite, found {value}")
    if positive and value <= 0:
        raise InputError(f"{name} must be positive, found {value:g}")
    if minimum is not None and value < minimum:
        bound = "not be negative" if minimum == 0 else f"be at least {minimum:g}"
        raise InputError(f"{name} must {bound}, found {value:g}")
    return value


def integer(name: str, value: object, *, minimum: int = 0) -> int:
    """A whole number."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, found {value!r}")
    if int(value) < minimum:
        raise InputError(f"{name} must be at least {minimum}, found {value}")
    return int(value)


def instance(value: _T, kind: type | UnionType, rule: str, advice: str = "") -> _T:
    """`value`, if it is of this `kind`. If not, the error states the `rule` and its type."""
    if not isinstance(value, kind):
        raise TypeError(f"{rule}, found {type(value).__name__}{advice}")
    return value


def site(name: str, value: object, size: int) -> int:
    """The index of one of `size` sites."""
    index = integer(name, value)
    if index >= size:
        prefix = "" if name == "site" else f"{name}: "
        raise InputError(
            f"{prefix}site {index} is out of range; the system has sites 0 to {size - 1}"
        )
    return index


def array(name: str, value: object, dtype: type = complex) -> Array:
    """A fresh array of finite numbers, `float` or `complex`."""
    try:
        result = np.array(value)
    except ValueError:
        raise InputError(f"{name} must be a regular array; its rows differ in length") from None
    if result.dtype.kind not in "biufc":
        raise TypeError(f"{name} must hold numbers, found {value!r:.60}")
    if not np.all(np.isfinite(result)):
        where = np.argwhere(~np.isfinite(result))[0].tolist()
        raise InputError(f"{name} must be finite, found NaN or infinity at index {where}")
    if dtype is float and result.dtype.kind == "c":
        if np.any(result.imag):
            raise InputError(f"{name} must be real, found complex values")
        result = result.real
    return result.astype(dtype)


def square(name: str, value: MatrixLike) -> Matrix:
    """A fresh square matrix of finite numbers, dense or sparse as it came."""
    if sparse.issparse(value):
        matrix = sparse.csr_array(value, dtype=complex, copy=True)
        matrix.eliminate_zeros()
        array(name, matrix.data)
    else:
        matrix = array(name, value)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.shape[0] == 0:
        raise InputError(
            f"{name} must be a square matrix, as [[0.2]] is, found shape {matrix.shape}"
        )
    return matrix


def hermitian(name: str, value: MatrixLike, noise: float = ROUNDING) -> Matrix:
    """A Hermitian matrix, dense or sparse as it came, with rounding errors symmetrised away."""
    matrix = square(name, value)
    defect = abs(matrix - matrix.conj().T)
    if defect.max() > noise * abs(matrix).max():
        i, j = np.unravel_index(defect.argmax(), defect.shape)
        raise InputError(
            f"{name} must be Hermitian, but entry ({i}, {j}) = {matrix[i, j]:g} is not the "
            f"conjugate of entry ({j}, {i}) = {matrix[j, i]:g}"
        )
    return (matrix + matrix.conj().T) / 2


def spectral_values(
    name: str,
    omega: Array,
    values: ArrayLike,
    noise: float = ROUNDING,
    coarse: float = SILENT_NOISE,
) -> Array:
    """Values of J at `omega`: real or Hermitian, and not negative beyond `noise`.

    Rounding to a few digits keeps a number's sign, but not an eigenvalue's. So a matrix may be
    negative by the share `coarse` of the peak, and that part is removed.
    """
    values = np.asarray(values)
    if values.dtype.kind not in "biufc":
        raise TypeError(f"{name} must be numbers, found {values.dtype} values")
    square = values.ndim == 3 and values.shape[1] == values.shape[2] > 0
    if values.shape[:1] != omega.shape or not (values.ndim == 1 or square):
        raise InputError(
            f"{name} must have shape ({len(omega)},) or ({len(omega)}, d, d), one entry for each "
            f"energy, found {values.shape}"
        )
    matrices = values if square else values[:, None, None]
    finite = np.isfinite(matrices).all(axis=(1, 2))
    if not finite.all():
        raise InputError(f"{name}: J is NaN or infinite at ω = {omega[~finite][0]:.8g}")
    matrices = matrices.astype(complex)
    peak = abs(matrices).max()
    defect = abs(matrices - dagger(matrices)).max(axis=(1, 2))
    allowed_defect = allowed_dip = noise
    is_matrix = matrices.shape[1] > 1
    if is_matrix:
        allowed_defect, allowed_dip = max(noise, SILENT_NOISE), max(noise, coarse)
    if defect.max() > allowed_defect * peak:
        raise InputError(
            f"{name}: J must be {'Hermitian' if square else 'real'}, "
            f"and is not at ω = {omega[defect.argmax()]:.8g}"
        )
    matrices = (matrices + dagger(matrices)) / 2
    lowest = np.linalg.eigvalsh(matrices)[:, 0] if square else matrices[:, 0, 0].real
    if lowest.min() < -allowed_dip * peak:
        raise InputError(
            f"{name}: J must not be negative, but {'has the eigenvalue' if square else 'is'} "
            f"{lowest.min():.3g} at ω = {omega[lowest.argmin()]:.8g}"
        )
    return without_noise(name, matrices, noise) if is_matrix else np.maximum(lowest, 0)


def without_noise(name: str, matrices: Array, noise: float = ROUNDING) -> Array:
    """Hermitian matrices without their negative parts, unless those are within `noise`."""
    peak = abs(matrices).max()
    if np.linalg.eigvalsh(matrices).min() >= -noise * peak:
        return matrices
    values, vectors = np.linalg.eigh(matrices)
    if values.min() < -SILENT_NOISE * peak:
        warn(
            f"{name}: the eigenvalue {values.min():.3g}, where the largest entry is {peak:.3g}, "
            "was taken for rounding and set to zero; give more digits"
        )
    excess = (vectors * np.minimum(values, 0)[..., None, :]) @ dagger(vectors)
    return matrices - (excess + dagger(excess)) / 2


def samples(name: str, value: ArrayLike, entries: int = 1) -> Array:
    """Times or frequencies, at each of which so many complex `entries` are to be computed."""
    # A range is counted before it is turned into an array.
    count = len(value) if isinstance(value, range) else 0
    if count <= MOST_SAMPLES:
        result = array(name, value, float)
        count = result.size
    advice = "Ask for fewer, and interpolate between them or repeat the call."
    if count > MOST_SAMPLES:
        raise TooLargeError(
            f"{name} has {count:,} entries, and the limit is {MOST_SAMPLES:,}. {advice}"
        )
    size = 16.0 * _COPIES * count * entries
    if size > _SMALL_BYTES:
        memory(f"a result at {count:,} values of {name}", size, advice)
    return result


def times(value: ArrayLike) -> Array:
    """Output times of a run that starts at t = 0."""
    result = np.atleast_1d(samples("times", value))
    if result.ndim != 1 or result.size == 0:
        raise InputError(f"times must be a list of at least one time, found shape {result.shape}")
    if result.min() < 0:
        raise InputError(f"times must not be negative (a run starts at 0), found {result.min():g}")
    if np.any(np.diff(result) < 0):
        raise InputError("times must be in ascending order")
    return result


def interval(name: str, value: object) -> tuple[float, float]:
    """A pair of finite energies, low then high."""
    ends = array(name, value, float)
    if ends.shape != (2,) or ends[0] >= ends[1]:
        raise InputError(f"{name} must be a pair (low, high) with low < high, found {value!r}")
    return float(ends[0]), float(ends[1])


def choice(kind: str, value: object, choices: Iterable[str], advice: str = "") -> str:
    """One of `choices`. The error lists them and names the nearest."""
    names = list(choices)
    if isinstance(value, str) and value in names:
        return value
    folded = {name.lower(): name for name in names}
    nearest = difflib.get_close_matches(str(value).lower(), folded, n=1)
    hint = f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""
    listed = ", ".join(map(repr, names)) or "none"
    raise InputError(f"unknown {kind} {value!r}; the choices are {listed}.{hint} {advice}".strip())


def memory(what: str, size: float, advice: str) -> None:
    """Refuse `what` if its estimated `size` in bytes would not fit."""
    free = available_memory()
    if size > free:
        gibibytes = min(size, 1e300) / 2**30
        raise TooLargeError(
            f"{what} needs about {gibibytes:.3g} GiB of memory, and {free / 2**30:.3g} GiB are "
            f"free. {advice}"
        )
