"""The TOML model file."""

import re
import tomllib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._base import disk, require, strict_json
from .._base.values import Array, Value
from ..errors import InputError, TooLargeError
from ..model.system import Model
from ..operators import Operator
from ..solvers import choice
from . import sections
from .arithmetic import Parameters
from .entries import Entry
from .spectra import read_spectral_density

VERSION = 2
MAX_BYTES = 16 * disk.MIB
MAX_KEY_PARTS = 32
GOALS = ("rtol", "time_limit", "floating")
"""The keys of [run] that steer the refinement, and so make no sense beside given fits."""

_SECTIONS = (
    "version",
    "parameters",
    "system",
    "leads",
    "baths",
    "observables",
    "fit",
    "run",
    "sweep",
)
# Text copied from a web page or a PDF has no-break spaces, which TOML allows only inside quotes.
_PASTED_SPACE = re.compile(r"""("[^"\n]*"|'[^'\n]*')|\xa0""")
_WORDS = re.compile(
    r"""(?s)"{3}(?:[^\\]|\\.)*?(?:"{3,5}|\Z)|'{3}.*?(?:'{3,5}|\Z)"""
    r"""|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?|#[^\n]*+"""
)
"""Strings and comments, whose dots part no key."""
_LONG_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{MAX_KEY_PARTS}}}")
_REPLACED = {"modes": ("tol", "max_modes"), "tol": ("modes",)}


def read_model(path: disk.PathLike, /, **parameters: complex) -> Model:
    """Read the system and the leads of a TOML model file. No code in it is ever run.

    Args:
        path: The file, as the command `pmdyn` takes it.
        parameters: Values in place of those under its [parameters].
    """
    return ModelFile(path).study(parameters).model


class Study(NamedTuple):
    """All that a model file says, for one choice of its parameters.

    Attributes:
        model: The system and its leads.
        parameters: The value of each parameter.
        fit: Arguments of `embed`.
        run: What to solve for, and how.
        axes: The values of the parameters that a sweep varies.
        observables: The formulas whose expectation values are wanted, by name.
    """

    model: Model
    parameters: dict[str, complex]
    fit: dict[str, Any]
    run: dict[str, Any]
    axes: dict[str, Array]
    observables: dict[str, Operator]

    @property
    def is_automatic(self) -> bool:
        """Whether the fits are chosen and refined. With a named solver, `GOALS` ask for that."""
        if self.fit:
            return False
        has_options = self.run.keys() & sections.SOLVER_OPTIONS
        named = self.run.get("solver", "auto") != "auto" or has_options
        return not named or any(key in self.run for key in GOALS)


class ModelFile(Value):
    """A parsed model file. Its tables are read once, and belong to its identity."""

    _fields = ("_document", "_tables")
    path: Path
    _folder: Path
    text: str
    _document: dict[str, Any]
    _tables: dict[tuple[str, str], Value]

    def __init__(self, path: disk.PathLike) -> None:
        file = disk.as_path("path", path)
        with disk.blaming(file):
            text = disk.universal_newlines(disk.decode(disk.read_bytes(file, MAX_BYTES)))
            document = _parsed(text)
            strict_json.check_version(document.get("version", 1), VERSION)
        self._set(path=file, text=text, _document=document, _tables={})
        self._set(_folder=file.absolute().parent)

    @property
    def sources(self) -> list[Path]:
        """The model file, and the tables that were read for it."""
        return [self.path, *(self._located(file) for file, _ in self._tables)]

    def _located(self, file: str) -> Path:
        return self._folder / disk.as_path("file", file)

    def _table(self, read: Callable[..., Value], file: str, **options: Any) -> Value:
        """`read(file, **options)`, from the folder of the model file."""
        prefix = "" if read is read_spectral_density else read.__name__
        key = file, prefix + repr(sorted(options.items()))
        if key not in self._tables:
            self._tables[key] = read(self._located(file), **options)
        return self._tables[key]

    def study(
        self,
        chosen: Mapping[str, Any],
        changes: Mapping[str, Any] | None = None,
        point: Mapping[str, Any] | None = None,
    ) -> Study:
        """What the file says.

        Args:
            chosen: Values in place of its parameters' own.
            changes: "modes", "tol", "method", "solver" or an option of that, in place of its own.
                An option may have the prefix "solver_", which tells it from a key of [fit].
            point: Values of the parameters that a sweep varies. With them, `axes` stays empty.
        """
        with disk.blaming(self.path), np.errstate(all="ignore"):
            root = Entry(_changed(self._document, changes or {}), "", Parameters())
            parts = root.table(dict.fromkeys(_SECTIONS, lambda part: part), ["system"])
            parameters = _define(parts["parameters"], {**chosen, **(point or {})})
            model = sections.model(parts["system"], parts["leads"], parts["baths"], self._table)
            fit, run = sections.fit(parts["fit"], model), sections.run(parts["run"], model)
            observables = sections.observables(parts["observables"], model)
            _check_used(point or {}, parameters)
            axes = {}
            if point is None:
                axes = parts["sweep"].table(dict.fromkeys(parameters.values, Entry.axis))
                _check_used(chosen, parameters)
            study = Study(model, parameters.values, fit, run, axes, observables)
            if "trajectories" in run and not fit:
                raise InputError('run: trajectories need [fit] with method = "grid", and its modes')
            for key in GOALS:
                if key in run and fit:
                    raise InputError(f"run: {key} chooses the fits; give it or the section [fit]")
        return study


def _changed(document: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """The document with all of its optional sections, and with the `changes`."""
    result = {**{name: {} for name in _SECTIONS if name not in ("version", "system")}, **document}
    for name, value in changes.items():
        section = "fit" if name in ("modes", "tol", "method") else "run"
        key = name.removeprefix("solver_")
        if isinstance(result[section], dict):
            gone = set(_REPLACED.get(name, ()))
            if key == "solver":
                gone |= sections.SOLVER_OPTIONS.keys() - choice.options_of(value)
            if section == "fit" and isinstance(result["run"], dict):
                result["run"] = {
                    k: v for k, v in result["run"].items() if k not in ("rtol", "time_limit")
                }
            kept = {old: entry for old, entry in result[section].items() if old not in gone}
            result[section] = kept | {key: value}
    return result


def _define(section: Entry, chosen: Mapping[str, Any]) -> Parameters:
    defined, parameters = section.named(), section.parameters
    for name in chosen:
        require.choice("parameter", name, defined)
    for name, entry in defined.items():
        value = chosen.get(name, entry.value)
        value = value.item() if isinstance(value, np.generic) else value
        parameters.define(name, Entry(value, entry.key, parameters).number)
    return parameters


def _check_used(names: Iterable[str], parameters: Parameters) -> None:
    if idle := [name for name in names if name not in parameters.used]:
        raise InputError(
            f"nothing depends on the parameter {idle[0]!r}, so changing it would have no effect; "
            f'use it in place of a number, as in mu = "{idle[0]}"'
        )


def _parsed(text: str) -> dict[str, Any]:
    text = _PASTED_SPACE.sub(lambda found: found[1] or " ", text)
    # The parser's time and memory grow as the square of a key's parts.
    if _LONG_KEY.search(_WORDS.sub("_", text)):
        raise TooLargeError(f"a dotted key has more parts than the limit of {MAX_KEY_PARTS}")
    try:
        document = tomllib.loads(text)
        garbled = "\ufffd" in repr(document)
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = f" in {text.split(chr(10))[int(place[1]) - 1].strip()[:60]!r}" if place else ""
        raise InputError(
            f"this is not valid TOML: {error!s:.200}{line}. Numbers are written as 0.5, and text "
            'and arithmetic go in quotes, as in mu = "bias / 2"'
        ) from None
    if garbled:
        raise InputError("a name in it is not in UTF-8; save the file in that encoding")
    return document
