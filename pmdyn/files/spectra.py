"""A spectral density from a table that another program wrote."""

import re
from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np

from .._base import disk, require
from .._base.values import Array
from ..baths.tabulated import Tabulated
from ..errors import InputError, warn, withheld
from .advice import Ambiguity, Remedy, advised
from .columns import REAL_PART, Columns, choose_columns, is_named, other_values
from .headers import ENERGY, IMAGINARY_AXIS
from .selection import check_cells, check_ends, choose_rows, with_steps
from .table import checked_layout, read_table

_FACTORS = {"J": 1.0, "-Im Delta": 2.0, "Im Delta": -2.0, "dos": 2 * np.pi}
_CONTINUE = "J lives on the real axis, so continue the data analytically first"
_LOBE_AREA, _LOBE_DEPTH = 0.1, 0.5
"""A negative part with such a share of the area, or of the peak, is no noise."""


def read_spectral_density(
    path: disk.PathLike,
    *,
    columns: int | str | Sequence[int | str] | None = None,
    block: int | None = None,
    sort: bool = False,
    convention: str = "J",
    coupling: float | None = None,
    scale: float = 1.0,
    unit: float = 1.0,
    shift: float = 0.0,
    noise: float | None = None,
    real_axis: bool = False,
    lines: tuple[int, int] | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Tabulated:
    """Read J(ω) from a text table or a .npy file.

    The separator, the decimal mark, comments and headers are recognised. Where the file can be
    read in two ways, the error names the option that settles it.

    Args:
        path: The file.
        columns: The column of the values, or the pair (energies, values); each by its index from
            0 or by its name in the header. Needed if there are more than two.
        block: Which of several tables in the file to read, counted from 0.
        sort: Put rows that are out of order, as those of a digitised curve, in order.
        convention: What the values are: "J"; "-Im Delta" (J = 2 × value); "Im Delta"
            (J = −2 × value); or "dos", a density of states (J = 2π × coupling² × value). Complex
            values are Δ itself, and with either of its conventions J = −2 Im Δ.
        coupling: The hopping to the lead in the model's unit of energy, for "dos".
        scale: A factor on the values, which may be negative.
        unit: The file's unit of energy in the model's, as 27.2114 from hartree to eV. It converts
            the energies and the values.
        shift: Added to the energies after that: minus the Fermi energy puts it at zero.
        noise: Negative values down to this fraction of the peak are set to zero. By default that
            is done silently down to 1e-4, and with a warning down to 1e-2.
        real_axis: States that energies in the ratios 1 : 3 : 5 … are no Matsubara frequencies.
        lines: The first and the last line to read, counted from 1.
        separator: The character between fields; " " stands for any white space.
        decimal: "." or ",".
        encoding: The code page, which matters only for names of columns that are not ASCII.

    Examples:
        >>> import pmdyn as pm
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "delta.dat")
        ...     _ = path.write_text("-1 0 \\n 0 0.25 \\n 1 0")
        ...     J = pm.read_spectral_density(path, convention="-Im Delta")
        >>> float(J(0.0))
        0.5
    """
    file = disk.as_path("path", path)
    unit, shift = require.real("unit", unit, positive=True), require.real("shift", shift)
    scale, convention = require.real("scale", scale), _spelled(convention)
    require.instance(sort, bool | np.bool_, "sort must be true or false")
    noise = None if noise is None else require.real("noise", noise, minimum=0)
    lines = checked_layout(separator, decimal, lines)

    _factor(convention, coupling, unit)
    table_of = lru_cache(1)(
        partial(read_table, file, abscissa=ENERGY, separator=separator, encoding=encoding)
    )

    def read(
        *,
        columns: Columns = columns,
        block: int | None = block,
        sort: bool = sort,
        convention: str = convention,
        scale: float = scale,
        noise: float | None = noise,
        real_axis: bool = real_axis,
        lines: tuple[int, int] | None = lines,
        decimal: str | None = decimal,
    ) -> tuple[Array, Array]:
        factor = scale * _factor(convention, coupling, unit)
        table = table_of(decimal=decimal, lines=lines)
        if columns is None and not real_axis:
            _refuse_matsubara(table.values[:, 0].real)
        energy, value = choose_columns(table, columns)
        check_cells(table, np.arange(len(table.values)), energy)
        if np.ptp(table.values[:, energy].imag):
            raise InputError(
                f"the energies in column {energy} run along the imaginary axis, as Matsubara "
                f"frequencies do. {_CONTINUE}"
            )
        rows = choose_rows(table, energy, value, block, sort)
        check_cells(table, rows, value)
        if lines is None:
            check_ends(table, rows, energy, value)
        energies = table.values[rows, energy].real
        if not real_axis:
            _refuse_matsubara(energies, is_named(table, energy, IMAGINARY_AXIS))
        if "Delta" in convention and is_named(table, value, REAL_PART):
            warn(f"column {value} is headed as a real part, and J comes from the imaginary one")
        omega, J = unit * energies + shift, factor * _real(table.values[rows, value], convention)
        if not max(abs(omega).max(), abs(J).max()) < 1e150:
            raise InputError("the numbers are too large to compute with; check scale and unit")
        omega, J = with_steps(table, rows, omega, J)
        signs: list[Remedy] = [
            ("if the file stores it negated, as for spin down, give", [{"scale": _flipped(scale)}]),
            ("for Im Δ itself give", [{"convention": "Im Delta"}]),
        ]
        others = other_values(table, energy, "another column can be read, as with", value)
        _check_sign(omega, J, noise, signs, others)
        return omega, J

    with disk.blaming(file), np.errstate(all="ignore"):
        with withheld() as messages:
            omega, J = advised(read)
        for message in messages:
            warn(f"{file}: {message}")
        return Tabulated(omega, np.maximum(J, 0))


def _flipped(scale: float) -> float:
    """−scale, which prints as −1 and not as −1.0."""
    return -int(scale) if abs(scale) == 1 else -scale


def _spelled(convention: str) -> str:
    """The name of a convention, in whichever way it was typed."""
    if isinstance(convention, str):
        spellings = {re.sub(r"[\s_]", "", name.lower()): name for name in _FACTORS}
        spelled = re.sub(r"[\s_]", "", convention.lower()).replace("−", "-").replace("δ", "delta")
        convention = spellings.get(spelled, convention)
    return require.choice("convention", convention, _FACTORS)


def _factor(convention: str, coupling: float | None, unit: float) -> float:
    """What turns a value of the table into J."""
    factor = _FACTORS[convention]
    if convention != "dos":
        if coupling is not None:
            raise InputError("coupling applies only to convention='dos'; use scale for a factor")
        return factor * unit
    if coupling is None:
        raise InputError("convention='dos' needs coupling=V, since J = 2π V² × density of states")
    coupling = require.real("coupling", coupling)
    return factor * coupling * coupling / unit


def _real(values: Array, convention: str) -> Array:
    """What the `convention` names. Complex values are Δ itself."""
    if abs(values.imag).max() <= require.ROUNDING * abs(values).max():
        return values.real
    if convention in ("J", "dos"):
        raise Ambiguity(
            f"the values are complex, and {'J' if convention == 'J' else 'a density of states'} "
            "is real",
            (
                "if they are the hybridisation Δ, give",
                [{"convention": "Im Delta"}] if convention == "J" else [],
            ),
        )
    return values.imag if convention == "Im Delta" else -values.imag


def _refuse_matsubara(energies: Array, is_headed_so: bool = False) -> None:
    remedy = "if these are real energies, give", [{"real_axis": True}]
    if is_headed_so:
        raise Ambiguity(f"the header names an imaginary frequency or time. {_CONTINUE}", remedy)
    first = energies[:8]
    odd = 2 * np.arange(len(first)) + 1
    if len(first) >= 4 and first[0] > 0 and np.allclose(first / first[-1] * odd[-1], odd, 1e-3, 0):
        raise Ambiguity(
            f"the energies are 1, 3, 5, … times {first[0]:.6g}, as Matsubara frequencies at "
            f"T = {first[0] / np.pi:.4g} are. {_CONTINUE}",
            remedy,
        )


def _check_sign(
    omega: Array, J: Array, noise: float | None, signs: list[Remedy], others: Remedy
) -> None:
    """Refuse a J that is negative beyond noise, and warn of noise that is not small."""
    if not J.any():
        raise Ambiguity("the values are all zero", others)
    if J.min() >= 0:
        return
    depth = -J.min() / abs(J).max()
    area = np.trapezoid(np.maximum(-J, 0), omega) / np.trapezoid(abs(J), omega)
    size = max(depth, area)
    enough = float(f"{1.1 * size:.2g}")
    found = f"J is negative, down to {J.min():.3g} at ω = {omega[J.argmin()]:.8g}"
    if area > 1 - _LOBE_AREA:
        raise Ambiguity(found, *signs)
    if size <= (require.NOISE if noise is None else noise):
        if noise is None and size > require.SILENT_NOISE:
            warn(f"{found}, and was set to zero there; noise={enough} accepts that silently")
        return
    found += f", where the peak is {J.max():.3g}"
    if area > _LOBE_AREA or depth > _LOBE_DEPTH:
        raise Ambiguity(
            f"{found}. So this is no spectral density, which has one sign; it may be the real part "
            "of a self-energy, whose imaginary part is needed",
            others,
        )
    raise Ambiguity(
        found, ("check the column; if this is noise, zero it with", [{"noise": enough}])
    )
