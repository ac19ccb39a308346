"""A function of time from a table that another program wrote."""

from functools import lru_cache, partial

import numpy as np

from .._base import disk, require
from .._base.values import Array
from ..errors import InputError
from .advice import advised
from .columns import Columns, choose_columns
from .headers import TIME
from .selection import check_cells, check_ends, choose_rows, with_steps
from .signals import Waveform
from .table import checked_layout, read_table


def read_pulse(
    path: disk.PathLike,
    *,
    columns: Columns = None,
    block: int | None = None,
    sort: bool = False,
    scale: float = 1.0,
    unit: float = 1.0,
    shift: float = 0.0,
    period: float | None = None,
    lines: tuple[int, int] | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Waveform:
    """Straight lines through `scale` × value at the times `unit` × time + `shift`.

    They repeat with the `period`, if one is given. The other options are those of
    `read_spectral_density`.
    """
    file = disk.as_path("path", path)
    require.real("unit", unit, positive=True)
    require.instance(sort, bool, "sort must be true or false")
    lines = checked_layout(separator, decimal, lines)
    table_of = lru_cache(1)(
        partial(read_table, file, abscissa=TIME, separator=separator, encoding=encoding)
    )

    def read(
        *,
        columns: Columns = columns,
        block: int | None = block,
        sort: bool = sort,
        lines: tuple[int, int] | None = lines,
        decimal: str | None = decimal,
    ) -> tuple[Array, Array]:
        table = table_of(decimal=decimal, lines=lines)
        time, value = choose_columns(table, columns)
        check_cells(table, np.arange(len(table.values)), time)
        rows = choose_rows(table, time, value, block, sort)
        check_cells(table, rows, value)
        if lines is None:
            check_ends(table, rows, time, value)
        times, values = table.values[rows, time], table.values[rows, value]
        if times.imag.any() or values.imag.any():
            raise InputError(
                "the numbers are complex, and a signal is real; give the real and the imaginary "
                "part a column and a drive each"
            )
        return with_steps(table, rows, unit * times.real + shift, scale * values.real)

    with disk.blaming(file), np.errstate(all="ignore"):
        return Waveform(*advised(read), period)
