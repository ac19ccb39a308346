"""The model file's lattices, and its distributions that are not in equilibrium."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base import disk, require
from .._base.values import Array
from ..baths.filling import Fermi, Filling, mixture
from ..baths.lattice import Lattice
from ..errors import InputError
from .entries import Entry
from .linked import TableReader, from_file
from .spectra import read_spectral_density


def lattice(entry: Entry) -> Lattice:
    """A term of J with shape = "lattice". Its key "matrix" is the caller's."""

    def number_or_matrix(one: Entry) -> Any:
        return one.matrix() if isinstance(one.value, list) else one.number()

    matrices = dict.fromkeys(["cell", "hopping", "coupling"], number_or_matrix)
    return entry.call(Lattice, shape=Entry.text, matrix=id, **matrices)


def distribution(entry: Entry, read_table: TableReader) -> Filling | tuple[Array, Array]:
    """A list of Fermi steps, a table in the file itself, or one in a file of its own."""
    if isinstance(entry.value, list):
        steps = entry.each(lambda step: step.call(_fermi_step))
        total = sum(share for share, _ in steps)
        if abs(total - 1) > require.ROUNDING:
            raise InputError(f"{entry.key}: the shares must add up to 1, found {total:.10g}")
        return mixture(steps)
    if "file" in entry.named():
        return from_file(entry, _read_distribution, read_table)
    table = entry.table({"omega": Entry.axis, "f": Entry.axis}, ["omega", "f"])
    return table["omega"], table["f"]


def _fermi_step(share: float, T: float, mu: float) -> tuple[float, Fermi]:
    return require.real("share", share, minimum=0), Fermi(require.real("T", T, minimum=0), mu)


def _read_distribution(
    path: disk.PathLike,
    *,
    columns: int | str | Sequence[int | str] | None = None,
    block: int | None = None,
    sort: bool = False,
    unit: float = 1.0,
    shift: float = 0.0,
    lines: tuple[int, int] | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> tuple[Array, Array]:
    """The energies and f, from a table like that of a J. `unit` converts the energies alone."""
    table = read_spectral_density(
        path,
        columns=columns,
        block=block,
        sort=sort,
        real_axis=True,
        lines=lines,
        separator=separator,
        decimal=decimal,
        encoding=encoding,
    )
    omega = table.omega * require.real("unit", unit, positive=True) + shift
    return omega, np.asarray(table.values)
