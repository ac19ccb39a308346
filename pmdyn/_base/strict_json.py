"""Plain data as strict JSON, to the last bit, and the envelope of every versioned file.

What JSON lacks is an object with a "$type". Reading builds only the types that it is given.
"""

import json
import math
import platform
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from importlib import metadata
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .. import __version__
from ..errors import InputError
from . import require
from .values import Array, Sparse

TAG = "$type"
_DTYPE = re.compile(r"bool|u?int(8|16|32|64)|float(16|32|64)|complex(64|128)|str|object")


class Codec(NamedTuple):
    """How one class is taken apart into named fields, and built from them."""

    kind: type
    fields: Callable[[Any], Mapping[str, Any]]
    build: Callable[..., Any]


def dtype_name(values: Array) -> str:
    """The name under which an array's type is stored."""
    name = "str" if values.dtype.kind in "UT" else values.dtype.name
    if not _DTYPE.fullmatch(name):
        raise InputError(f"cannot store an array of {values.dtype}; convert it to numbers or text")
    return name


def typed(values: ArrayLike, dtype: str) -> Array:
    """`values` as an array of the type that `dtype_name` gave."""
    if not _DTYPE.fullmatch(dtype):
        raise ValueError(f"unknown dtype {dtype!r}")
    array = np.asarray(values)
    if dtype not in ("str", "object") and array.size and array.dtype.kind not in "biuf":
        raise ValueError("an array of numbers holds something else")
    return np.asarray(values, dtype)


def joined(real: ArrayLike, imag: ArrayLike, dtype: str = "complex128") -> Array:
    """real + i·imag, with no arithmetic that would spread a NaN or lose the sign of a zero."""
    result = typed(real, dtype).copy()
    result.imag = typed(imag, "float64")
    return result


def _array_fields(values: Array) -> dict[str, Any]:
    if np.ma.is_masked(values):
        raise InputError("cannot store a masked array; fill it first, as with .filled(np.nan)")
    fields = {"dtype": dtype_name(values), "shape": values.shape}
    if values.dtype.kind == "c":
        return fields | {"real": values.real.tolist(), "imag": values.imag.tolist()}
    return fields | {"values": (values.ravel() if values.dtype == object else values).tolist()}


def _array(dtype: str, shape: Any, values: Any = None, real: Any = None, imag: Any = None) -> Array:
    if dtype == "object":
        return np.fromiter(values, object, len(values)).reshape(shape)
    if values is None:
        return joined(np.reshape(real, shape), np.reshape(imag, shape), dtype)
    return typed(values, dtype).reshape(shape)


def _sparse_fields(matrix: Sparse) -> dict[str, Any]:
    entries = matrix.tocoo()
    rows, columns = entries.row.tolist(), entries.col.tolist()
    return {"shape": matrix.shape, "rows": rows, "columns": columns, "values": entries.data}


def _sparse(shape: list[int], rows: Array, columns: Array, values: Array) -> Sparse:
    require.memory("a stored matrix", 64.0 * max(shape), "The file may be damaged.")
    index = np.array(rows, int), np.array(columns, int)
    return sparse.csr_array((values, index), shape=tuple(shape))


_PLAIN = {
    "float": Codec(float, lambda x: {"value": repr(x)}, lambda value: float(value)),
    "complex": Codec(complex, lambda z: {"real": z.real, "imag": z.imag}, complex),
    "tuple": Codec(tuple, lambda items: {"items": list(items)}, lambda items: tuple(items)),
    "mapping": Codec(
        Mapping, lambda x: {"items": list(map(list, x.items()))}, lambda items: dict(items)
    ),
    "array": Codec(np.ndarray, _array_fields, _array),
    "sparse": Codec(sparse.sparray, _sparse_fields, _sparse),
}


def _codec_for(value: object, codecs: Mapping[str, Codec]) -> str | None:
    """The name of the codec of the value's own class, or else of its nearest base that has one."""
    names = {codec.kind: name for name, codec in codecs.items()}
    for kind in type(value).__mro__:
        if kind in names:
            return names[kind]
    # An abstract class, such as Mapping, is no base of what it stands for.
    return next((name for kind, name in names.items() if isinstance(value, kind)), None)


def encode(value: object, codecs: Mapping[str, Codec] | None = None) -> Any:
    """`value` as what JSON can hold."""
    known = {**(codecs or {}), **_PLAIN}

    def plain(item: Any) -> Any:
        if isinstance(item, np.generic):
            item = item.item()
        if isinstance(item, float):
            if math.isfinite(item):
                return item
        elif item is None or isinstance(item, str | int):
            return item
        elif isinstance(item, list):
            return list(map(plain, item))
        elif type(item) is dict and TAG not in item and all(type(key) is str for key in item):
            return {key: plain(entry) for key, entry in item.items()}
        if name := _codec_for(item, known):
            fields = known[name].fields(item).items()
            lists = {k: list(v) if type(v) is tuple else v for k, v in fields}
            return {TAG: name, **plain(lists)}
        raise InputError(f"cannot store {item!r:.60}: a {type(item).__name__} is not plain data")

    return plain(value)


def arrays_in(value: object, codecs: Mapping[str, Codec]) -> Iterator[Array]:
    """The arrays that `encode` would write out."""
    if isinstance(value, np.ndarray):
        yield value
    elif isinstance(value, list):
        for item in value:
            if not isinstance(item, str | float | int):
                yield from arrays_in(item, codecs)
    elif not isinstance(value, float | complex):
        known = {**codecs, **_PLAIN}
        if name := _codec_for(value, known):
            yield from arrays_in(list(known[name].fields(value).values()), codecs)


def text_size(values: Array) -> float:
    """About how many bytes an array takes as text, from a sample of its entries."""
    picks = np.random.default_rng(0).integers(values.size or 1, size=min(values.size, 200))
    return (
        values.size * sum(len(str(v)) + 1 for v in values.flat[picks].tolist()) / (len(picks) or 1)
    )


def readable(data: object, indent: str = "") -> str:
    """Encoded data as JSON text, with a line for each entry and an array's numbers on one."""
    inner = indent + " "
    if isinstance(data, dict) and data:
        lines = [f"{inner}{json.dumps(key)}: {readable(v, inner)}" for key, v in data.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    return json.dumps(data, allow_nan=False)


def decode(data: Any, codecs: Mapping[str, Codec] | None = None) -> Any:
    """The inverse of `encode`."""
    known = {**(codecs or {}), **_PLAIN}

    def built(item: Any) -> Any:
        if isinstance(item, list):
            return list(map(built, item))
        if not isinstance(item, dict):
            return item
        fields = {key: built(entry) for key, entry in item.items() if key != TAG}
        if TAG not in item:
            return fields
        if item[TAG] not in known:
            raise InputError(f"holds a {item[TAG]!r:.40}, which is no type that pmdyn stores")
        return known[item[TAG]].build(**fields)

    return built(data)


@cache
def _packages() -> dict[str, str]:
    found = {"pmdyn": __version__, "python": platform.python_version()}
    for name in ("numpy", "scipy", "qutip", "xarray"):
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            continue
    return found


def envelope(name: str, version: int) -> dict[str, Any]:
    """The first entries of a file of the format `name`, which identify it."""
    return {"format": name, "version": version, "packages": dict(_packages())}


def check_version(found: object, newest: int) -> None:
    """Refuse a version of a format that this release cannot read."""
    if type(found) is not int or found < 1:
        raise InputError(f"the version must be a whole number from 1, found {found!r:.40}")
    if found > newest:
        raise InputError(
            f"the file has version {found} of its format, and pmdyn {__version__} reads up to "
            f"version {newest}; upgrade pmdyn"
        )


def opened(text: str | bytes, name: str, newest: int) -> dict[str, Any]:
    """The JSON object in `text`, if its envelope is that of the format `name`."""
    document = json.loads(text)
    if not isinstance(document, dict) or document.get("format") != name:
        raise InputError(f'this is no {name} file: it lacks "format": "{name}"')
    check_version(document.get("version"), newest)
    return document


@contextmanager
def damage() -> Iterator[None]:
    """Turn any error in building values from a file into one that calls the file damaged."""
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"the file is damaged or incomplete ({type(error).__name__}: {error!s:.200})"
        ) from None
