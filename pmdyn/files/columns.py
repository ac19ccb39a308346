"""Which columns of a table are the values, and the energies (or the times) that they belong to."""

import re
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from .._base import require
from .._base.values import Array
from ..errors import InputError, warn
from .advice import Ambiguity, Remedy
from .headers import COUNTER, UNIT
from .table import Table

Columns: TypeAlias = int | str | Sequence[int | str] | None

FEWEST_ROWS = 8
"""Fewer rows than these show no pattern."""
REAL_PART = re.compile(r"(?i:re(al)?)(?![a-z]).*|.*[._]re(al)?")


def choose_columns(table: Table, columns: Columns) -> tuple[int, int]:
    """The indices of the energies and of the values."""
    if isinstance(columns, list | tuple):
        if len(columns) != 2:
            pair = f"({table.abscissa.plural}, values)"
            raise InputError(f"columns must be one column or {pair}, found {columns!r}")
        energy, value = (_column(table, column) for column in columns)
    else:
        energy, value = _inferred(table, None if columns is None else _column(table, columns))
    if energy == value:
        raise Ambiguity(
            f"column {value} would be both the {table.abscissa.plural} and the values; columns "
            "count from 0",
            other_values(table, energy, "name both, as with"),
        )
    for column in energy, value:
        _check_units(table, column)
    return energy, value


def is_named(table: Table, column: int, pattern: re.Pattern[str]) -> bool:
    """Whether a header gives the column such a name."""
    return any(pattern.fullmatch(names[column]) for names in table.headers)


def is_axis(values: Array) -> bool:
    """Whether most steps from row to row go the same way."""
    signs = np.sign(np.diff(values.real))
    return bool(max(np.sum(signs > 0), np.sum(signs < 0)) >= 0.7 * len(signs))


def is_even(values: Array) -> bool:
    """Whether nearly all steps are equal, as those of a mesh are and those of a curve are not."""
    steps = np.diff(values)
    if len(values) < FEWEST_ROWS:
        return False
    return bool(np.mean(abs(steps / np.median(steps) - 1) < 0.05) >= 0.9)


def _counts(values: Array) -> bool:
    """Whether the values are whole numbers in steps of one."""
    return bool(values[0] % 1 == 0 and np.all(np.diff(values) == 1))


def _numeric(table: Table) -> list[int]:
    return np.flatnonzero(~np.isnan(table.values).all(axis=0)).tolist()


def _inferred(table: Table, value: int | None) -> tuple[int, int]:
    """The columns, if the file leaves no doubt about those that the user did not name."""
    numeric, energies = _numeric(table), table.abscissa.plural
    energy, doubt = _named_axis(table, numeric, value) or _first_axis(table, numeric, value)
    if value is None:
        between = any(any(names[numeric[0] + 1 : numeric[1]]) for names in table.headers)
        if len(numeric) > 2 or between:
            raise Ambiguity(
                f"there are {table.values.shape[1]} columns{_described(table)}",
                other_values(
                    table, energy, f"choose the {energies} and the values, from 0, as with"
                ),
            )
        value = sum(numeric) - energy
    if doubt:
        pair = {"columns": (energy, value)}
        raise Ambiguity(doubt, (f"if column {energy} holds the {energies}, give", [pair]))
    cells = table.values.real
    for k in range(energy + 1, value):
        could_be = is_even(cells[:, k]) or (
            is_named(table, k, table.abscissa.names) and is_axis(cells[:, k])
        )
        if could_be and not np.array_equal(cells[:, k], cells[:, energy]):
            warn(
                f"column {energy} was taken for the {energies}, but column {k} may hold them; say "
                f"which with columns=({energy}, {value}) or columns=({k}, {value})"
            )
    return energy, value


def _named_axis(table: Table, numeric: list[int], value: int | None) -> tuple[int, str] | None:
    """The column that a header marks as the energies; or if that is unlikely, another and why."""
    named = [k for k in numeric if is_named(table, k, table.abscissa.names)]
    first, cells = numeric[0], table.values.real
    energy = (named or numeric)[0]
    # Where each curve has energies of its own, they stand to its left, all under the same name.
    for k in range(value or 0, energy + 1, -1):
        alike = any(names[k] == names[energy] != names[k - 1] for names in table.headers)
        if alike and k != value and is_axis(cells[:, k]):
            return k, ""
    if not named:
        return _axis_in_phrase(table, numeric, value)
    is_mesh = first != value and is_even(cells[:, first]) and np.any(cells[:, first] % 1)
    if is_mesh and not is_even(cells[:, energy]):
        return (
            first,
            f"column {energy} has the name, but column {first} has the even steps",
        )
    return energy, ""


def _axis_in_phrase(table: Table, numeric: list[int], value: int | None) -> tuple[int, str] | None:
    """As `_named_axis`, for words such as "Fermi energy". They count only if the numbers agree."""
    first, cells = numeric[0], table.values.real
    for names in table.phrases:
        for k in numeric[1:]:
            if k == value or not (
                table.abscissa.names.fullmatch(names[k]) and is_axis(cells[:, k])
            ):
                continue
            if first == value or not is_axis(cells[:, first]):
                return k, ""
            if len(numeric) > 2 or is_even(cells[:, k]) or not is_even(cells[:, first]):
                return first, f"{' '.join(names)!r} may be a title, or name the columns"
    return None


def _first_axis(table: Table, numeric: list[int], value: int | None) -> tuple[int, str]:
    """The first column, unless it may number or label the rows: then a better one, and why."""
    first, cells = numeric[0], table.values.real
    own, headed = cells[:, first], is_named(table, first, COUNTER)
    others = sorted((k for k in numeric[1:] if k != value), key=lambda k: _counts(cells[:, k]))
    axes = [k for k in others if is_axis(cells[:, k])]
    if first == value:
        return (axes[0], f"column {first} holds the values") if axes else (first, "")
    if axes and np.count_nonzero(np.diff(own)) < (len(own) - 1) / 2:
        return axes[0], f"column {first} may only label the rows"
    if np.any(own % 1) or not (own.min() >= 0 or _counts(own)):
        return first, ""
    near = []
    if own.min() >= 0:
        near = [k for k in others if headed or value is None or k < value]
    rivals = [k for k in axes if k in near or is_even(cells[:, k])]
    if _counts(own):  # then energies may also stand out by their signs
        rivals += [k for k in near if headed or cells[:, k].min() < 0 < cells[:, k].max()]
    if len(numeric) > 2 and rivals:
        return rivals[0], f"column {first} may only number the rows"
    if headed and _counts(own) and own[0] >= 0:
        return first, f"column {first} only numbers the rows, it seems"
    return first, ""


def _check_units(table: Table, column: int) -> None:
    """Refuse a column whose numbers are followed by units that differ from row to row."""
    after = column + 1
    if after < table.values.shape[1] and UNIT.fullmatch(table.cell(0, after)):
        for row in range(len(table.values)):
            if (unit := table.cell(row, after)) != table.cell(0, after):
                raise InputError(
                    f"{table.place(row)} gives column {column} in {unit[:20]!r}, and "
                    f"{table.place(0)} in {table.cell(0, after)!r}; convert all to one unit"
                )


def other_values(table: Table, energy: int, words: str, besides: int | None = None) -> Remedy:
    """The suggestion of a column for the values."""
    others = [k for k in _numeric(table) if k not in (energy, besides)]
    others.sort(key=lambda k: (k < energy, is_named(table, k, REAL_PART)))
    # Before the energies, whole numbers count the rows.
    others = [k for k in others if k > energy or np.any(table.values[:, k].real % 1)]
    return words, [{"columns": (energy, k)} for k in others[:8]]


def _described(table: Table) -> str:
    if table.headers:
        return ", headed " + ", ".join(map(repr, table.headers[0][:20]))
    return f", under {' '.join(table.caption.split())[:100]!r}" if table.caption else ""


def _column(table: Table, column: object) -> int:
    width = table.values.shape[1]
    if not isinstance(column, str):
        if (index := require.integer("columns", column)) >= width:
            raise InputError(f"there is no column {index}: the columns are 0 to {width - 1}")
        return index
    # Whoever asks for a word of a phrase has seen that it names a column.
    lines = [*table.headers, *table.phrases]
    names = [(name, k) for header in lines for k, name in enumerate(header)]
    if not names:
        raise InputError(
            f"no header gives one name to each of the {width} columns{_described(table)}; in "
            f"place of {column!r} give an index from 0 to {width - 1}"
        )
    found = {k for name, k in names if name == column}
    found = found or {k for name, k in names if name.casefold() == column.strip().casefold()}
    if len(found) > 1:
        raise InputError(f"the columns {sorted(found)} are all named {column!r}; give an index")
    if not found:
        garbled = any("\ufffd" in name for name, _ in names)
        advice = "Give encoding= for this file's code page, or" if garbled else "Or give"
        require.choice("column", column, dict(names), f"{advice} an index from 0 to {width - 1}.")
    return found.pop()
