"""Which rows of a table belong together."""

import numpy as np

from .._base import require
from .._base.values import Array
from ..errors import InputError
from .advice import Ambiguity, Remedy
from .columns import FEWEST_ROWS, is_axis, is_even
from .table import Table


def check_cells(table: Table, rows: Array, column: int) -> None:
    """Refuse a cell that holds no finite number."""
    good = np.isfinite(table.values[rows, column])
    if not good.all():
        bad = rows[~good][0]
        cell = table.cell(bad, column)
        runs = [run[good[run]] for run in np.split(np.arange(len(rows)), np.flatnonzero(~good))]
        raise Ambiguity(
            f"{table.place(bad)} has {cell[:40]!r} in column {column}, where a "
            "finite number is needed",
            *([table.dialect.thousands(cell)] if table.dialect else []),
            _only(table, rows[max(runs, key=len)], "correct it, or leave it out with"),
        )


def _only(table: Table, rows: Array, words: str) -> Remedy:
    """The suggestion to read these rows alone."""
    possible = table.dialect is not None and len(rows) > 1
    return words, [{"lines": tuple(table.lines[rows[[0, -1]]].tolist())}] if possible else []


def _runs(energies: Array, lines: Array) -> list[Array]:
    """The rows between the places where the energies turn back, at a gap if one is there."""
    starts, direction = [0], 0.0
    signs, gaps = np.sign(np.diff(energies)).tolist(), (np.diff(lines) > 1).tolist()
    steps = np.append(np.diff(energies), 0)
    leaps = ((steps[:-1] * steps[1:] < 0) & (abs(steps[:-1]) > 3 * abs(steps[1:]))).tolist()
    for k, sign in enumerate(signs):
        if leaps[k] and not direction:  # a leap back tells nothing of the direction
            starts.append(k + 1)
        elif sign * direction >= 0:
            direction = direction or sign
        elif gaps[k - 1] and not gaps[k] and k - starts[-1] > 1:
            starts.append(k)
            direction = sign
        else:
            starts.append(k + 1)
            direction = 0.0
    return np.split(np.arange(len(energies)), starts[1:])


def _blocks(energies: Array, lines: Array) -> list[Array]:
    """The rows of each table. Rows that are merely out of order begin no new one."""
    starts, spacing = [0], np.diff(lines).min(initial=2**62)
    for run in _runs(energies, lines)[1:]:
        # A new table lies after a gap, or goes over the old one's energies again.
        old, new = energies[max(starts[-1], run[0] - 10_000) : run[0]], energies[run]
        shared = min(_within(old, new), _within(new, old))
        parted = lines[run[0]] - lines[run[0] - 1] > spacing and min(len(old), len(new)) > 1
        if parted or new[0] == energies[starts[-1]] or shared >= max(2, min(5, 0.6 * len(old))):
            starts.append(run[0])
    blocks = np.split(np.arange(len(energies)), starts[1:])
    shuffled = any(len(rows) > FEWEST_ROWS and not is_axis(energies[rows]) for rows in blocks)
    return [np.concatenate(blocks)] if shuffled else blocks


def _within(a: Array, b: Array) -> int:
    """How many of `a` lie in the range of `b`."""
    return int(np.count_nonzero((a >= b.min()) & (a <= b.max())))


def _is_ordered(energies: Array) -> bool:
    steps = np.diff(energies)
    return bool(np.all(steps >= 0) or np.all(steps <= 0))


def choose_rows(table: Table, energy: int, value: int, block: int | None, sort: bool) -> Array:
    """The rows of the chosen block, by ascending energy."""
    energies = table.values[:, energy].real
    rows, blocks = np.arange(len(energies)), _blocks(energies, table.lines)
    repeats = len(np.unique(energies)) <= 0.6 * len(energies)
    swapped = [{"columns": (value, energy)}] if _is_ordered(table.values[:, value].real) else []
    plural = table.abscissa.plural
    remedies: list[Remedy] = [(f"if the {plural} are in column {value}, give", swapped)]
    if block is not None:
        if require.integer("block", block) >= len(blocks):
            raise InputError(f"there is no block {block}: the file has {len(blocks)}, from 0")
        rows = blocks[block]
    elif len(blocks) > 1 and (repeats or not sort):
        whole = [k for k, one in enumerate(blocks[:8]) if len(one) > 1]
        raise Ambiguity(
            f"the {plural} start again at {table.place(blocks[1][0])}, so the file holds "
            f"{len(blocks)} blocks",
            ("choose one, counted from 0, as with", [{"block": k} for k in whole]),
            ("if this is one table out of order, give", [] if repeats else [{"sort": True}]),
            *remedies,
        )
    first, last = table.lines[rows[[0, -1]]]
    if inside := [line for line in table.remarks if first < line < last]:
        pieces = np.split(rows, np.searchsorted(table.lines[rows], inside))
        raise Ambiguity(
            f"line {inside[0]} ({table.text[inside[0] - 1].strip()[:60]!r}) interrupts the table",
            _only(table, max(pieces, key=len), "put # before it, or choose the lines to read:"),
        )
    if not (sort or _is_ordered(energies[rows])):
        turn = rows[_runs(energies[rows], table.lines[rows])[1][0]]
        for ends in (rows, rows[::-1]):
            # A first or last row that is far from its place may be a head or a foot.
            if _is_ordered(energies[ends[1:]]) and not _is_ordered(energies[ends[[0, 2, -1]]]):
                words = f"if {table.place(ends[0])} is no data, give"
                remedies.append(_only(table, np.sort(ends[1:]), words))
        raise Ambiguity(
            f"the {plural} are out of order at {table.place(turn)}",
            *remedies,
            ("if all rows are right, give", [{"sort": True}]),
        )
    rows = rows[:: 1 if energies[rows[0]] <= energies[rows[-1]] else -1]
    return rows[np.argsort(energies[rows], kind="stable")]


def check_ends(table: Table, rows: Array, energy: int, value: int) -> None:
    """Refuse a first or last row that may be a head or a foot of numbers, such as sizes or sums."""
    if table.dialect is None or len(rows) < FEWEST_ROWS:
        return
    whole = tuple(table.lines[[rows.min(), rows.max()]].tolist())
    for ends in rows, rows[::-1]:
        x, y = table.values[ends, energy].real, abs(table.values[ends, value])
        steps, changes = abs(np.diff(x)), -np.diff(y)
        far = steps[0] > 1.5 * steps[1:].max()
        foreseen = max(changes[1] * steps[0] / steps[1], 0)
        leaps = changes[0] > 2 * max(foreseen, abs(changes[1:]).max())
        cells = [table.cell(ends[0], k) for k in range(table.values.shape[1])]
        numbers = [int(cell) if cell.isdecimal() else None for cell in cells if cell]
        counts = len(rows) - 1 in numbers or any(
            numbers == list(range(start, start + len(numbers))) for start in (0, 1)
        )
        if (counts and y[0] and (far or leaps)) or (far and leaps and is_even(x[1:])):
            line = table.text[table.lines[ends[0]] - 1].strip()
            raise Ambiguity(
                f"{table.place(ends[0])} ({line[:60]!r}) does not go on from the other rows",
                _only(table, np.sort(ends[1:]), "if it is no data, give"),
                ("if it is, give", [{"lines": whole}]),
            )


def with_steps(table: Table, rows: Array, x: Array, y: Array) -> tuple[Array, Array]:
    """The curve y(x) without repeated rows. Two values at one x become a steep step."""
    one, many = table.abscissa.singular, table.abscissa.plural
    kept = np.append(True, (np.diff(x) != 0) | (np.diff(y) != 0))
    rows, x, y = rows[kept], x[kept], y[kept]
    if x[0] == x[-1]:
        raise InputError(f"a table needs at least two {many}, found one at {table.place(rows[0])}")
    gaps = np.append(np.diff(x), x[-1] - x[0])
    steps = np.flatnonzero(gaps == 0)
    changes = np.append(np.diff(y), 0)
    zigzags = np.count_nonzero(changes[steps] * changes[steps + 1] < 0)
    if zigzags > max(3, 0.8 * len(steps), len(y) / 5):
        raise InputError(
            f"from {table.place(rows[steps[0]])} on, the {many} repeat and the values zigzag, as "
            "if the rows of several curves alternate; give each curve a column or a file"
        )
    nudge = np.maximum(1e-12 * gaps[steps + 1], 4 * np.spacing(abs(x[steps])))
    crowded = steps[nudge >= gaps[steps + 1]]
    if len(crowded):
        raise InputError(
            f"{table.place(rows[crowded[0]])} and its neighbours give more than two values "
            f"at the {one} {x[crowded[0]]:.10g}; write the {many} with more digits"
        )
    x[steps + 1] += nudge
    return x, y
