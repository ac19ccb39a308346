"""What the commands draw. No window opens, so none needs a display."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from .. import plots
from .._base import disk
from ..accuracy.extended import Extended
from ..accuracy.verification.report import ASIDE, Verification
from ..embedding.reach import reach
from ..plots._axes import banded, literal
from ..results.error import has_error_bars
from ..results.evolution import Evolution
from ..results.steady import SteadyState
from ..results.trajectories import Trajectories


@contextmanager
def _panels(path: Path, count: int = 1, height: float = 3.6) -> Iterator[Any]:
    columns = min(count, 3)
    rows = -(-count // columns)
    figure = Figure((1 + 4.4 * columns, height * rows), layout="constrained")
    yield [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
    with disk.replacing(path) as temporary:
        figure.savefig(temporary, dpi=150)


def fits(path: Path, extended: Extended) -> None:
    """Each lead's fit."""
    with _panels(path, len(extended.modes)) as panels:
        for ax, (name, modes) in zip(panels, extended.modes.items(), strict=True):
            plots.fit(modes, ax=ax).set_title(f"{literal(name)}: {ax.get_title()}")


def transient(path: Path, evolution: Evolution, with_currents: bool) -> None:
    """The occupations against time, and the currents."""
    with _panels(path, 1 + with_currents) as panels:
        for ax, quantity in zip(panels, ("occupations", "current"), strict=False):
            plots.transient(evolution, quantity=quantity, ax=ax)


def spectrum(path: Path, state: SteadyState, dataset: xr.Dataset) -> None:
    """The spectral function: on the file's energies, or else around the system's resonances."""
    if "omega" in dataset.coords:
        omega = dataset["omega"].values
    else:
        low, high, broadening = reach(state.model)
        omega = np.linspace(low - 5 * broadening, high + 5 * broadening, 401)
    values = state.spectral_function(omega).reshape(len(omega), -1)
    bars = state.error.spectral_function(omega) if has_error_bars(state) else np.zeros(values.shape)
    with _panels(path) as (ax,):
        for site, curve in enumerate(values.T):
            banded(ax, omega, curve, bars.reshape(values.shape)[:, site], f"site {site}")
        ax.set(xlabel="ω", ylabel="spectral function")
        if values.shape[1] <= 12:
            ax.legend()


def distributions(path: Path, runs: Trajectories) -> None:
    """What the first lead has transferred: its particles, and its heat if it has any."""
    name, lead = next(iter(runs.model.leads.items()))
    quantities = ["transferred"] if lead.mu is None else ["transferred", "heat"]
    with _panels(path, len(quantities)) as panels:
        for ax, quantity in zip(panels, quantities, strict=True):
            plots.distribution(runs, name, quantity=quantity, ax=ax)


def errors(path: Path, report: Verification, limit: float) -> None:
    """The error of each quantity that counts, against the `limit`."""
    rows = [row for row in report.rows if row.section not in ASIDE]
    with _panels(path, height=1.4 + 0.22 * len(rows)) as (ax,):
        for name, marker in (("fit_error", "<"), ("dissipator_error", ">"), ("error", "o")):
            values = np.maximum([getattr(row, name) for row in rows], 1e-16)
            if np.isfinite(values).any():
                ax.semilogx(values, range(len(rows)), marker, label=name.replace("_", " "))
        ax.axvline(limit, color="black", linewidth=1)
        ax.set_yticks(range(len(rows)), [literal(f"{row.name}, {row.section}") for row in rows])
        ax.set(xlabel="relative error", ylim=(len(rows) - 0.5, -0.5))
        ax.figure.legend(loc="outside upper center", ncols=3)


def sweep(
    path: Path,
    current: xr.DataArray,
    bias: str | None,
    slope: xr.DataArray | None,
    error: xr.DataArray | None,
) -> None:
    """A current along one axis, or over two: as dI/dV if one of them is the `bias`.

    That is the `slope`, unless a point has a current but no slope. Then it is a finite difference.
    """
    with _panels(path) as (ax,):
        if current.ndim == 1:
            plots.iv_curve(current[current.dims[0]], current, error=error, ax=ax)
            return
        across, upwards = sorted(current.dims, key=lambda name: name == bias)
        x, y = current[across], current[upwards]
        if slope is not None and (slope.notnull() == current.notnull()).all():
            plots.stability_diagram(x, y, slope.rename("dI/dV"), differential=False, ax=ax)
        else:
            plots.stability_diagram(x, y, current, differential=bias is not None, ax=ax)
