"""What the commands print."""

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from .._base.table import table
from ..accuracy.extended import Extended
from ..results.summary import rounded

_MOST_ROWS = 50
_SWEPT = (
    "time_values",
    "occupations",
    "current",
    "chemical_potential",
    "noise",
    "mean_current",
    "work",
)
_OBSERVABLES = ("expect", "mean_expect")
_BEYOND_FERMIONS = ("excitations", "bath_heat_current", "mean_bath_heat_current")


def _cell(value: str | float) -> str:
    return value if isinstance(value, str) else f"{value + 0:.7g}"


def _with_error(value: float, error: float) -> str:
    return _cell(value) if np.isnan(error) else f"{rounded(value, error)} ± {error:.1e}"


def fits(extended: Extended) -> str:
    """A line for each lead's fit."""
    rows = []
    for name, modes in extended.modes.items():
        report = modes.report
        assert report is not None
        errors = (f"{e:.2e}" for e in (report.error, report.spectral_error, report.weighted_error))
        window = "{:.4g} to {:.4g}".format(*report.window) if report.window else "none"
        rows.append([name, report.method, str(len(modes)), *errors, window])
    return table(["lead", "method", "modes", "error", "of J alone", "weighted", "window"], rows)


def _along(dataset: xr.Dataset, axes: Sequence[str], names: Sequence[str]) -> str:
    """A row for each point of `axes`, and a column for each site or lead of the named variables."""
    grid = np.meshgrid(*(dataset[axis].values for axis in axes), indexing="ij")
    columns = {
        axis: list(map(_cell, values.ravel())) for axis, values in zip(axes, grid, strict=True)
    }
    for name in names:
        variable = dataset[name].transpose(*axes, ...)
        own = variable.dims[len(axes) :]
        labels = [f"[{label}]" for label in variable[own[0]].values] if own else [""]
        errors = dataset.get(f"{name}_error", np.nan * variable).transpose(*variable.dims)
        values, bars = (one.values.reshape(-1, len(labels)).T for one in (variable, errors))
        for label, *column in zip(labels, values, bars, strict=True):
            columns[name + label] = list(map(_with_error, *column))
    rows = list(zip(*columns.values(), strict=True))
    return table(list(columns), rows)


def result(dataset: xr.Dataset) -> str:
    """A table for each kind of quantity: over time, by site, by lead and over energy."""
    kinds: dict[Any, list[str]] = {}
    for name, variable in dataset.data_vars.items():
        if name == "covariance" or "trajectory" in variable.dims or str(name).endswith("_error"):
            continue
        if variable.ndim < 2 or name not in ("energy_current", "heat_current"):
            kinds.setdefault(variable.dims[:1], []).append(str(name))
    return "\n\n".join(_along(dataset, axes, names) for axes, names in kinds.items())


def sweep(dataset: xr.Dataset, axes: Sequence[str], saved: bool) -> str:
    """A row for each point of `axes`; or if those are many, and `saved`, each quantity's range."""
    if not saved or prod(dataset.sizes[axis] for axis in axes) <= _MOST_ROWS:
        names = [name for name in _SWEPT + _BEYOND_FERMIONS + _OBSERVABLES if name in dataset]
        names = [name for name in names if ("time" in dataset[name].dims) == ("time" in axes)]
        return _along(dataset, axes, names)
    rows = [
        [str(name), _cell(float(variable.min())), _cell(float(variable.max()))]
        for name, variable in dataset.data_vars.items()
    ]
    return table(["quantity", "lowest", "highest"], rows)
