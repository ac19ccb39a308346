"""The base of pmdyn's immutable values, and the array types they hold."""

import copy
import hashlib
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

Array: TypeAlias = NDArray[Any]
Sparse: TypeAlias = sparse.csr_array
Matrix: TypeAlias = Array | Sparse
MatrixLike: TypeAlias = ArrayLike | Sparse
FloatOrArray: TypeAlias = float | Array

EPSILON = float(np.finfo(float).eps)


def dagger(matrices: Array) -> Array:
    """The adjoint over the last two axes."""
    return np.conj(np.swapaxes(matrices, -1, -2))


def dense(matrix: Any) -> Array:
    """A sparse matrix as an array; anything else comes back as it is."""
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def traces(values: Array) -> Array:
    """n scalars as they are, or the traces of n matrices."""
    return values if values.ndim == 1 else np.einsum("nii->n", values)


def read_only(value: Any) -> Any:
    """Return `value`; an array comes back as a view that cannot be written to."""
    if isinstance(value, np.ndarray):
        value = value.view()
        value.flags.writeable = False
    return value


def _canonical(value: Any) -> object:
    """A nest of plain objects whose `repr` identifies `value`."""
    if isinstance(value, Value):
        return value._fingerprint
    if sparse.issparse(value):
        rows, columns, entries = sparse.find(value)
        return _canonical((value.shape, rows.astype(np.int64), columns.astype(np.int64), entries))
    if isinstance(value, np.ndarray):
        # Adding zero turns −0.0 into 0.0.
        return value.shape, value.dtype.kind, hashlib.sha256((value + 0).tobytes()).hexdigest()
    if isinstance(value, Mapping):
        return _canonical(list(value.items()))
    if isinstance(value, list | tuple):
        return [_canonical(item) for item in value]
    if isinstance(value, float):
        return float(value) + 0.0
    return id(value) if callable(value) else value


def fingerprint(content: object) -> str:
    """A digest of values, arrays, numbers, strings and nests of them, which equal ones share."""
    return hashlib.sha256(repr(_canonical(content)).encode()).hexdigest()


class Value:
    """An immutable object that compares and hashes by the attributes named in `_fields`."""

    _fields: ClassVar[tuple[str, ...]] = ()

    def _set(self, **attributes: object) -> None:
        self.__dict__.update({name: read_only(value) for name, value in attributes.items()})

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a {type(self).__name__} is immutable: build a new one")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __getstate__(self) -> dict[str, Any]:
        kind = type(self)
        return {
            name: value
            for name, value in self.__dict__.items()
            if not isinstance(getattr(kind, name, None), cached_property)
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._set(**state)

    @cached_property
    def _fingerprint(self) -> str:
        """A digest of the content: equal values have equal fingerprints."""
        return fingerprint([type(self).__name__, *(getattr(self, name) for name in self._fields)])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Value) and self._fingerprint == other._fingerprint

    def __hash__(self) -> int:
        return hash(self._fingerprint)

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={getattr(self, name)!r}" for name in self._fields)
        return f"{type(self).__name__}({arguments})"


_V = TypeVar("_V", bound=Value)


def field_names(value: Value | type[Value]) -> tuple[str, ...]:
    """The attributes by which a value is compared. It may have more of them than its class."""
    return value._fields


def replaced(value: _V, **attributes: object) -> _V:
    """A copy of `value` with other `attributes`. Its cached properties are computed anew."""
    other = copy.copy(value)
    other._set(**attributes)
    return other
