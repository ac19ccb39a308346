"""The checkpoint: a JSON header, then a line for each point, only ever appended to."""

import codecs
import json
import os
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from .. import __version__
from .._base import disk, strict_json
from ..errors import InputError
from .evaluation import PointOutcome
from .grid import ParameterGrid
from .identity import digest, function_digests, is_same_in_earlier_release
from .recheck import Recheck, WorkersDifferError, telling

if TYPE_CHECKING:
    import xarray as xr

FORMAT = "pmdyn checkpoint"
VERSION = 2
MAX_BYTES = 16_384 * disk.MIB
"""Room for the most points that a sweep may have, with a few dozen numbers each."""

_SYNC_SECONDS = 1.0
"""The work that a power cut may cost. Waiting for the disk after every point would be slow."""
_WHOLE_FUNCTION = ("code", "definition")
"""The digests that must match in any release, since they tell which function it is."""
_ELSEWHERE = "Give another path, or delete the file to start afresh"
_after_refusal: dict[Path, dict[str, set[str]]] = {}
"""The digests of a function's own counters and caches, where the file could not take them."""


def _line(entry: dict[str, Any]) -> bytes:
    """An entry with its checksum, which reveals an incomplete or altered line."""
    body = json.dumps(entry, separators=(",", ":")).encode()
    return b"[%d,%s]\n" % (zlib.crc32(body), body)


def _entries(file: BinaryIO) -> Iterator[dict[str, Any]]:
    for line in file:
        checksum, _, body = line.rstrip()[1:-1].partition(b",")
        if body and checksum == b"%d" % zlib.crc32(body):
            yield json.loads(body)


def _label(value: object) -> object:
    """A value of an axis as JSON; for an object, its description and a digest."""
    try:
        return strict_json.encode(value)
    except InputError:
        return f"{type(value).__name__} {digest(value)}"


def is_checkpoint(path: Path) -> bool:
    """Whether the file begins as a checkpoint does."""
    start = disk.read_bytes(path, MAX_BYTES, 100).removeprefix(codecs.BOM_UTF8)
    return start.startswith(b'{"format": "%s"' % FORMAT.encode())


def _read(path: Path) -> tuple[dict[str, Any], dict[int, PointOutcome]]:
    """The header, in which each part of the function lists its digests, and the outcomes."""
    if not is_checkpoint(path):
        raise InputError(f"this file is no checkpoint, and was left as it is. {_ELSEWHERE}")
    with path.open("rb") as file, strict_json.damage():
        header = strict_json.opened(file.readline(), FORMAT, VERSION)
        header["axes"] = {name: list(values) for name, values in header["axes"].items()}
        header["function"] = {name: {found} for name, found in header["function"].items()}
        outcomes = {}
        for entry in _entries(file):
            for name, found in entry.pop("function", {}).items():
                header["function"].setdefault(name, set()).add(found)
            if entry:
                index = entry.pop("point")
                values = strict_json.decode(entry.pop("values")).items()
                outcomes[index] = PointOutcome({name: np.asarray(v) for name, v in values}, **entry)
    return header, outcomes


def read_checkpoint(path: Path) -> tuple[dict[str, Any], "xr.Dataset"]:
    """The header, and the sweep as far as it has come."""
    from .dataset import to_dataset

    header, outcomes = _read(path)
    return header, to_dataset(ParameterGrid(strict_json.decode(header["axes"])), outcomes)


class Checkpoint:
    """The checkpoint of one sweep, which is created if there is none and checked if there is.

    Attributes:
        finished: The points that earlier runs completed. Those that failed are tried again.
    """

    def __init__(self, path: Path, recheck: Recheck, check_function: bool) -> None:
        self._path, grid = path, recheck.grid
        objects = [v for axis in grid.axes.values() for v in axis if not np.isscalar(v)]
        self._digests_now = partial(function_digests, recheck.function, objects)
        self._digests = self._digests_now()
        self.finished: dict[int, PointOutcome] = {}
        axes = {name: list(map(_label, values)) for name, values in grid.axes.items()}
        self._is_new = not path.exists() or (path.is_file() and not path.stat().st_size)
        if self._is_new:
            _after_refusal.pop(path, None)
            header = strict_json.envelope(FORMAT, VERSION)
            header.update(axes=axes, function=self._digests)
            with disk.replacing(path) as temporary:
                temporary.write_text(json.dumps(header) + "\n")
            return
        with disk.blaming(f"checkpoint {path}"):
            header, outcomes = _read(path)
            self._is_earlier, self._recheck = header["version"] < VERSION, recheck
            self._check_axes(header["axes"], axes)
            if check_function:
                self._check_digests(header)
                self._check_numbers(outcomes)
        self.finished = {k: outcome for k, outcome in outcomes.items() if not outcome.failure}

    def _matches(self, what: str, found: Any, stored: Any) -> bool:
        """Whether a digest, or an axis's label, is the stored one as far as can be told."""
        if found == stored:
            return True
        if not (self._is_earlier and isinstance(found, str) and isinstance(stored, str)):
            return False
        verdict = is_same_in_earlier_release(found, stored)
        if verdict is None and what not in _WHOLE_FUNCTION:
            self._recheck.gaps[f"an earlier pmdyn began it, so the {what} may have changed"] = None
            return True
        return bool(verdict)

    def _check_axes(self, stored: dict[str, list[Any]], axes: dict[str, list[Any]]) -> None:
        if list(stored) != list(axes):
            raise _another_sweep(f"its axes are {list(stored)}, and these are {list(axes)}")
        for name, labels in axes.items():
            matches = partial(self._matches, f"axis {name!r}")
            if len(labels) != len(stored[name]) or not all(map(matches, labels, stored[name])):
                count = len(stored[name])
                raise _another_sweep(f"its axis {name!r} has other values ({count} of them)")

    def _check_numbers(self, outcomes: dict[int, PointOutcome]) -> None:
        for index in telling(outcomes):
            if self._is_earlier:
                cause = self._recheck.difference_from_earlier_release(index, outcomes)
            else:
                cause = self._recheck.difference(
                    index, outcomes[index], "in the file", must_run=True
                )
            if cause:
                for name, found in self._own_changes().items():
                    _after_refusal.setdefault(self._path, {}).setdefault(name, set()).add(found)
                raise _another_function(cause)
        if self._own_changes() and os.access(self._path, os.W_OK):
            with self.appending():
                pass

    def _own_changes(self) -> dict[str, str]:
        """What a function did to its own counters and caches, which makes it no other function."""
        now = self._digests_now().items()
        return {name: found for name, found in now if found != self._digests.get(name)}

    def _check_digests(self, header: dict[str, Any]) -> None:
        changed = []
        for name, found in self._digests.items():
            if "." in name and name not in header["function"]:
                continue  # older files list fewer values of modules
            stored = header["function"].get(name, set())
            stored = stored | _after_refusal.get(self._path, {}).get(name, set())
            if found not in stored and not any(self._matches(name, found, one) for one in stored):
                changed.append(name)
        if not changed:
            if (release := header.get("packages", {}).get("pmdyn")) != __version__:
                raise InputError(
                    f"pmdyn {release} began it, and this is {__version__}. {_ELSEWHERE}; to mix "
                    "the numbers of both, resume with check_function=False"
                )
            return
        cause = "its code differs" if "code" in changed else f"the {changed[0]} changed"
        then, now = (
            str(one.get("packages", {}).get("python")).rpartition(".")[0]
            for one in (header, strict_json.envelope(FORMAT, VERSION))
        )
        if then != now:
            cause = f"or the same one under Python {then}"
        raise _another_function(cause)

    @contextmanager
    def appending(self) -> Iterator[None]:
        """Keep the file open for `add`. What differing workers added is taken back."""
        disk.check_writable(self._path)
        with self._path.open("a+b") as self._file:
            self._file.seek(-1, os.SEEK_END)
            if self._file.read(1) != b"\n":
                self._file.write(b"\n")
            self._synced, start = time.monotonic(), self._file.tell()
            try:
                yield
            except WorkersDifferError:
                self._file.truncate(0 if self._is_new else start)
                raise
            finally:
                if self._file.seek(0, os.SEEK_END) and (changed := self._own_changes()):
                    self._file.write(_line({"function": changed}))
                self._file.flush()
                os.fsync(self._file.fileno())

    def add(self, index: int, outcome: PointOutcome) -> None:
        """Write a point and flush it, so that it survives if this process is killed."""
        values = {
            name: value.item() if value.shape == () and value.dtype == float else value
            for name, value in outcome.values.items()
        }
        rest = {k: v for k, v in outcome._asdict().items() if v and k != "values"}
        self._file.write(_line({"point": index, "values": strict_json.encode(values), **rest}))
        self._file.flush()
        if time.monotonic() - self._synced > _SYNC_SECONDS:
            os.fsync(self._file.fileno())
            self._synced = time.monotonic()


def _another_function(cause: str) -> InputError:
    return InputError(
        f"it belongs to a different sweep: another function ({cause}). {_ELSEWHERE}; if the "
        "stored numbers still hold, resume with check_function=False"
    )


def _another_sweep(cause: str) -> InputError:
    return InputError(f"it belongs to a different sweep: {cause}. {_ELSEWHERE}")
