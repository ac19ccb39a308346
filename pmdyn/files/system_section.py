"""The section [system] of a model file, and the formulas in its other sections."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from .._base import require
from .._base.values import Array
from ..errors import InputError, TooLargeError
from ..model.system import System
from ..operators import Operator, Space, forms
from . import vibrations
from .entries import Entry, Reader
from .formulas import read_formula
from .linked import TableReader
from .signal_entries import drive_term
from .signals import Signal

MAX_SITES = 4096
"""At this size the dense h takes a quarter of a GiB."""

MAX_LEVELS = 1024
"""The matrices of one level factor are dense."""

_SPACE_KEYS: dict[str, Reader] = {
    "orbitals": Entry.integer,
    "spin": Entry.flag,
    "levels": lambda levels: levels.some(Entry.integer),
    "h": Entry.matrix,
    "oscillators": lambda some: some.some(vibrations.oscillator),
}
"""The keys from which the system's `Space` follows."""

_OTHER_KEYS = "H", "U", "drive", "dissipators", "dephasing"


def formula(entry: Entry, space: Space) -> Operator:
    """A formula in quotes, or a list of formulas that add up."""

    def read(item: Entry) -> Operator:
        text = item.text()
        with item.blamed():
            return read_formula(text, space, item.parameters)

    if not (parts := entry.some(read)):
        raise InputError(f"{entry.key}: the list is empty")
    return sum(parts[1:], parts[0])


def formula_or_matrix(entry: Entry, space: Space) -> Operator | Array:
    """An operator: as a `formula`, or as a matrix like h."""
    first = entry.value[0] if isinstance(entry.value, list) and entry.value else entry.value
    return formula(entry, space) if isinstance(first, str) else entry.matrix()


class SystemSection:
    """[system]. Its `space` is read first, since the leads may name its orbitals."""

    def __init__(self, entry: Entry) -> None:
        self._entry = entry
        self._parts = entry.table(dict.fromkeys(_OTHER_KEYS, lambda part: part) | _SPACE_KEYS)
        with entry.blamed():
            self.space = _space(self._parts)

    def system(self, of_leads: Iterable[object], read_table: TableReader) -> System:
        """The system, with the breakpoints of its own signals and of those `of_leads`."""
        space, parts = self.space, self._parts
        operator = partial(formula_or_matrix, space=space)
        term = partial(drive_term, read_table=read_table, read_operator=operator)
        drive, jumps = self._each("drive", term), self._each("dissipators", operator)
        dephasing = self._each("dephasing", Entry.real)
        U = _pairs(parts["U"]) if "U" in parts else None
        H = formula(parts["H"], space) if "H" in parts else None

        signals = [*(signal for _, signal in drive), *of_leads]
        marks = [t for signal in signals if isinstance(signal, Signal) for t in signal.breakpoints]
        with self._entry.blamed():
            interaction, damping = vibrations.terms(space, parts.get("oscillators", []), dephasing)
            return System(
                self._first_argument(H),
                U,
                interaction,
                drive,
                breakpoints=marks,
                dissipators=jumps + damping,
                levels=space.levels,
            )

    def _each(self, key: str, read: Reader) -> list[Any]:
        return self._parts[key].some(read) if key in self._parts else []

    def _first_argument(self, H: Operator | None) -> Operator | Array | None:
        """The matrix h, unless the file speaks of formulas or of their space."""
        h = self._parts.get("h")
        if H is None and not self._parts.keys() & {"orbitals", "spin"}:
            return h
        total = forms.one_body(self.space, np.zeros((0, 0)) if h is None else h)
        return total if H is None else total + H


def _space(parts: dict[str, Any]) -> Space:
    if not parts.keys() & {"h", "orbitals", "levels", "oscillators"}:
        raise InputError(
            "the key 'h' is missing; or give 'orbitals' or 'levels', and a formula 'H'"
        )
    spins = 2 if parts.get("spin") else 1
    orbitals = parts.get("orbitals", 0)
    if "h" in parts:
        sites = len(require.square("h", parts["h"]))
        orbitals = parts.get("orbitals", sites // spins)
        if sites != orbitals * spins:
            raise InputError(f"h has {sites} rows, but there are {orbitals * spins} spin-orbitals")
    levels = [one.levels for one in parts.get("oscillators", [])] + parts.get("levels", [])
    if orbitals * spins > MAX_SITES:
        raise TooLargeError(f"{orbitals * spins:.8g} sites pass the limit of {MAX_SITES}")
    if max(parts.get("levels", []), default=0) > MAX_LEVELS:
        raise TooLargeError(f"levels: a factor passes the limit of {MAX_LEVELS} levels")
    return Space(orbitals, spins == 2, levels)


def _pairs(entry: Entry) -> dict[tuple[int, int], float]:
    pairs: dict[tuple[int, int], float] = {}

    def term(item: Entry) -> None:
        what = "two sites and an energy, as in U = [[0, 1, 2.0]]"
        i, j, u = item.each(lambda part: part, 3, what)
        first, second = sorted([i.integer(), j.integer()])
        if (first, second) in pairs:
            raise InputError(f"{item.key}: this pair of sites is listed already; give it once")
        pairs[first, second] = u.real()

    entry.each(term, what="a list like [[0, 1, 2.0]]")
    return pairs
