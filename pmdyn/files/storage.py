"""`save`, `load` and `provenance`."""

import os
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from .._base import disk, require, strict_json
from .._base.values import Array
from ..errors import InputError, TooLargeError
from ..results.linear import LinearResponse
from ..results.states import State
from ..results.trajectories import Trajectories
from ..sweeps import checkpoint
from . import delimited, layout, netcdf
from .codecs import CODECS
from .results import stored_model

FORMAT = "pmdyn"
VERSION = 3
MAX_BYTES = 4096 * disk.MIB
"""Reading JSON takes about twelve times the file's size in memory, so no larger file would load."""
SUFFIXES = (".json", ".nc", ".csv")


def save(value: object, path: disk.PathLike, *, inputs: Mapping[str, Any] | None = None) -> None:
    """Write a fit, a result or a sweep to a file, with the versions of the packages in use.

    The file appears whole or not at all, and an old one stays as it was if anything fails.

    Args:
        value: `Pseudomodes`, a result, a `Model` or any part of one, an `Extended`, an
            `xarray.Dataset`, or dicts and lists of these and of plain data.
        path: Its ending picks the format. ".json" holds any of them to the last bit. ".nc"
            (NetCDF) and ".csv" hold a Dataset, or a result's quantities as one.
        inputs: Whatever else made the value, such as the fixed parameters of a sweep. A fit keeps
            its lead, and a result its model, without being asked.

    Examples:
        >>> import pmdyn as pm
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "band.json")
        ...     pm.save(pm.Semicircle(0.5, 1.0), path)
        ...     path.exists()
        True
    """
    if isinstance(value, str | os.PathLike):
        raise TypeError("the value comes first, and then the path: save(value, path)")
    require.instance(inputs, Mapping | None, "inputs must be a dict")
    file = disk.as_path("path", path)
    if isinstance(value, xr.DataArray):
        value = value.to_dataset(name=value.name or "value")
    with disk.replacing(file) as temporary, disk.blaming(file):
        suffix = require.choice("ending", file.suffix.lower(), SUFFIXES)
        record = strict_json.envelope(FORMAT, VERSION)
        dataset = None if suffix == ".json" else _as_dataset(value, suffix)
        described = value if dataset is None else layout.describe(dataset)
        _check_text(strict_json.arrays_in([inputs, described], CODECS))
        record["inputs"] = strict_json.encode(dict(inputs or {}), CODECS)
        record["value" if dataset is None else "layout"] = strict_json.encode(described, CODECS)
        if dataset is None:
            temporary.write_text(strict_json.readable(record) + "\n")
        elif suffix == ".nc":
            _check_size(dataset.nbytes, 2 * dataset.nbytes)
            netcdf.write(temporary, record, dataset)
        else:
            _check_text(delimited.cells(dataset))
            delimited.write(temporary, record, dataset)
        _check_size(temporary.stat().st_size, 0)
        if dataset is not None:
            _check_round_trip(dataset, temporary)


def _check_text(arrays: Iterable[Array]) -> None:
    """Refuse arrays that are too large to become text, by way of a Python object an entry."""
    size = memory = 0.0
    for values in arrays:
        size += strict_json.text_size(values)
        memory += 48 * values.size * (2 if values.dtype.kind == "c" else 1)
    _check_size(size, memory + 2 * size)


def _check_size(size: float, memory: float) -> None:
    advice = "Split it; a Dataset takes the least room as .nc."
    if size > MAX_BYTES:
        raise TooLargeError(
            f"the file would have about {size / disk.MIB:,.0f} MiB, and the limit is "
            f"{MAX_BYTES // disk.MIB} MiB. {advice}"
        )
    require.memory("writing this file", memory, advice)


def _check_round_trip(dataset: xr.Dataset, path: Path) -> None:
    """Refuse a table that does not load as it was saved, whatever its format has no room for."""
    try:
        with strict_json.damage():
            saved, loaded = layout.part(dataset), layout.part(_opened(path)[1]())
    except TooLargeError:
        return  # a larger machine may still load it
    except InputError as error:
        raise InputError(f"this Dataset would not load again: {error}; save it as .json") from None
    for name, part in saved.items():
        if not part.equals(loaded[name]):
            raise InputError(f"this format would change the values of {name!r}; save it as .json")


def _as_dataset(value: object, suffix: str) -> xr.Dataset:
    if isinstance(value, xr.Dataset):
        return value
    if isinstance(value, Trajectories):
        attributes = {"model": stored_model(value), "seed": value.seed, "info": value.info}
        return value.to_dataset().assign_attrs(attributes)
    if isinstance(value, LinearResponse):
        dataset = value.to_dataset()
    elif isinstance(value, State):
        dataset = value.to_dataset().assign_attrs(model=stored_model(value))
        if (initial := getattr(value, "initial", None)) is not None:
            dataset.attrs["initial"] = initial
    else:
        raise InputError(
            f"a {suffix} file holds a result or a Dataset, found {type(value).__name__}; save it "
            "as .json"
        )
    return dataset.assign_attrs(solver=value.solver, info=value.info)


def load(path: disk.PathLike) -> Any:
    """Read a file that `save` wrote, or the checkpoint of a sweep. No code in it is ever run.

    JSON gives back the value that was saved. NetCDF, CSV and a checkpoint give a Dataset.

    Examples:
        >>> import pmdyn as pm
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "band.json")
        ...     pm.save({"J": pm.WideBand(0.5)}, path)
        ...     pm.load(path)
        {'J': WideBand(rate=0.5)}
    """
    file = disk.as_path("path", path)
    with disk.blaming(file), strict_json.damage():
        return _opened(file)[1]()


def provenance(path: disk.PathLike) -> dict[str, Any]:
    """What made a file that `load` reads: the versions of its "packages", and its "inputs".

    Examples:
        >>> import pmdyn as pm
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "band.json")
        ...     pm.save(pm.WideBand(0.5), path, inputs={"sample": "A"})
        ...     pm.provenance(path)["inputs"]
        {'sample': 'A'}
    """
    file = disk.as_path("path", path)
    with disk.blaming(file), strict_json.damage():
        record = _opened(file)[0]
        inputs = strict_json.decode(record.get("inputs", {}), CODECS)
        return {"packages": record["packages"], "inputs": inputs}


def _opened(path: Path) -> tuple[dict[str, Any], Callable[[], Any]]:
    """The file's record, and a function that builds its value. The content tells the format."""
    if checkpoint.is_checkpoint(path):
        header, dataset = checkpoint.read_checkpoint(path)
        return header, lambda: dataset

    def table(read: Callable[[layout.Layout], Any]) -> xr.Dataset:
        described = strict_json.decode(record["layout"], CODECS)
        return layout.join(described, read(described))

    if disk.read_bytes(path, MAX_BYTES, 4) == b"\x89HDF":
        record = strict_json.opened(netcdf.read_record(path), FORMAT, VERSION)
        return record, lambda: table(lambda described: netcdf.read_parts(path, described))
    require.memory("reading this file", 12.0 * path.stat().st_size, "Use a larger machine.")
    text = disk.decode(disk.read_bytes(path, MAX_BYTES), exact=True).lstrip()
    if text.startswith("{"):
        record = strict_json.opened(text, FORMAT, VERSION)
        return record, lambda: strict_json.decode(record["value"], CODECS)
    if not re.match(r'#\s*\{"format"', text):
        raise InputError(
            "this is not a file as pm.save writes it. For a table of J use read_spectral_density, "
            "for a model file read_model, and for a CSV that another program saved pandas"
        )
    comment, rows = delimited.split(text)
    record = strict_json.opened(comment, FORMAT, VERSION)
    labels = record["labels"]
    return record, lambda: table(lambda described: delimited.read_parts(rows, described, labels))
