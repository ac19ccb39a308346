"""What `verify` returns."""

import textwrap
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from itertools import groupby
from typing import Any

from ..._base.table import table
from ..._console import legible

_WIDTH = 100
"""Notes are wrapped to about the width of the table."""

ASIDE = "counting", "spectra"
"""The sections that do not count towards the error of a report."""


@dataclass(frozen=True)
class Row:
    """One quantity, found in three ways. A curve is given at its worst point.

    Attributes:
        section: "steady state", "counting", "spectra", "linear response", "transient" or
            "periodic state".
        name: The quantity, as in "current L".
        pseudomodes: Its value in the extended system.
        fitted: The exact value for the fitted J, with true Fermi functions.
        exact: The exact value for the true J.
        scale: What the errors are relative to: the exact value (a curve's peak), or a tenth of the
            largest quantity of its kind if that is more. What vanishes is held against all of
            that, and a current at equilibrium against the noise.
        at: For a curve, the time or energy of its largest error.
        drowned: Whether the quantity (a curve's peak) is smaller than its own error.
        bar: The estimated absolute error, if the model interacts. `exact` is then the value from a
            finer run, and `fitted` is NaN.
    """

    section: str
    name: str
    pseudomodes: float
    fitted: float
    exact: float
    scale: float
    at: float | None
    drowned: bool
    bar: float | None = None

    @property
    def fit_error(self) -> float:
        """The relative error that the fit of J causes."""
        return abs(self.fitted - self.exact) / self.scale

    @property
    def dissipator_error(self) -> float:
        """The relative error that the dissipators cause, by missing the Fermi function."""
        return abs(self.pseudomodes - self.fitted) / self.scale

    @property
    def error(self) -> float:
        """The relative error of the extended system."""
        return (abs(self.pseudomodes - self.exact) if self.bar is None else self.bar) / self.scale


def worst_first(rows: Iterable[Row]) -> list[Row]:
    """Rows by falling error. Those that differ by rounding alone keep their order."""
    return sorted(rows, key=lambda row: -float(f"{row.error:.4e}"))


@dataclass(frozen=True)
class Check:
    """A law that the extended system must obey, and the number that shows whether it does."""

    name: str
    value: float
    passed: bool


@dataclass(frozen=True, repr=False)
class Verification:
    """The errors of an extended system against `exact` or a finer run. Print it for the table.

    `verification["current L"]` is the first row of that name. `verify` has an example.

    Attributes:
        fits: A line on each lead's fit.
        rows: The quantities. Of a kind with many members, such as occupations, the worst are kept.
        checks: Conservation laws, currents at equilibrium, and the second law.
        notes: What was left out, and every warning that came up.
    """

    fits: tuple[str, ...]
    rows: tuple[Row, ...]
    checks: tuple[Check, ...]
    notes: tuple[str, ...]

    @property
    def _worst(self) -> Row:
        return worst_first(row for row in self.rows if row.section not in ASIDE)[0]

    @property
    def error(self) -> float:
        """The largest relative error outside the sections "counting" and "spectra".

        Higher cumulants converge later than currents, and no fit is pointwise at a band edge.
        """
        return self._worst.error

    def __getitem__(self, name: str) -> Row:
        for row in self.rows:
            if row.name == name:
                return row
        raise KeyError(f"no row {name!r}; the rows are {[row.name for row in self.rows]}")

    def to_dict(self) -> dict[str, Any]:
        """Everything as plain numbers, strings and lists."""
        errors = ("fit_error", "dissipator_error", "error")
        return {
            "error": self.error,
            "fits": list(self.fits),
            "rows": [asdict(row) | {key: getattr(row, key) for key in errors} for row in self.rows],
            "checks": [asdict(check) for check in self.checks],
            "notes": list(self.notes),
        }

    def __repr__(self) -> str:
        header = ["", "pseudomodes", "exact, fit J", "exact, true J", "fit", "dissip.", "total", ""]
        if self.rows[0].bar is not None:
            header = ["", "pseudomodes", "finer run", "error bar", "relative", ""]
        lines: list[list[str]] = []
        for section, rows in groupby(self.rows, lambda row: row.section):
            lines += [[section.capitalize(), *[""] * (len(header) - 1)], *map(_cells, rows)]
        checks = [
            [f"  {check.name}", f"{check.value:.1e}", "ok" if check.passed else "FAILS"]
            for check in self.checks
        ]
        notes = list(self.notes)
        if any(row.drowned for row in self.rows):
            notes.insert(0, "! marks a quantity that is smaller than its own error.")
        worst = self._worst
        has_asides = any(row.section in ASIDE for row in self.rows)
        aside = ", counting and spectra aside" if has_asides else ""
        parts = [
            "\n".join(self.fits),
            table(header, lines),
            table(["Checks", "", ""], checks) if checks else "",
            "\n".join(textwrap.fill(note, _WIDTH, subsequent_indent="  ") for note in notes),
            f"Largest relative error{aside}: {worst.error:.1e} ({worst.name}, {worst.section})",
        ]
        return legible("\n\n".join(filter(None, parts)))


def _cells(row: Row) -> list[str]:
    values, errors = [row.pseudomodes, row.exact], [row.bar, row.error]
    if row.bar is None:
        values.insert(1, row.fitted)
        errors[:1] = row.fit_error, row.dissipator_error
    return [
        f"  {row.name}" + ("" if row.at is None else f" at {row.at:.4g}"),
        *(f"{value:.7g}" for value in values),
        *(f"{error:.1e}" for error in errors),
        "!" if row.drowned else "",
    ]
