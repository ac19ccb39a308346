"""A fit against the lead that it stands for."""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .._base import require
from .._base.values import Array, traces
from ..baths.bath import as_bath
from ..baths.boson_modes import BosonModes
from ..baths.bosons import BosonBath
from ..baths.filling import fermi
from ..baths.lead import Lead
from ..baths.power_spectra import bulk_energy
from ..baths.pseudomodes import Pseudomodes, checked_modes
from ..baths.spectral import SpectralDensity, panels
from ._axes import TRUTH, axes


def fit(
    modes: Pseudomodes,
    truth: Lead | BosonBath | SpectralDensity | None = None,
    *,
    omega: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the J and J·f of `modes` against the true ones. A matrix J is drawn as its trace.

    For bosons these are J and J·n under the rotating wave, and else the power spectrum S.

    Args:
        modes: A fit, or modes that were built by hand.
        truth: The bath or J to compare with. A fit knows its own, except for a `distribution`.
        omega: The energies; by default those where J has its weight.
        ax: The axes to draw on.

    Examples:
        >>> import pmdyn as pm
        >>> from matplotlib.figure import Figure
        >>> ax = Figure().subplots()
        >>> modes = pm.Pseudomodes(Lambda=[-1.0, 1.0], Gamma=[0.5, 2.0], zeta=[1.0, 1.0])
        >>> pm.plots.fit(modes, pm.Semicircle(4.0, 2.0), ax=ax).get_xlabel()
        'ω'
    """
    checked_modes(modes)
    rule = "truth must be a Lead, a BosonBath or a spectral density"
    require.instance(truth, Lead | BosonBath | SpectralDensity | None, rule)
    J, occupation = _truth(modes, truth)
    x = _energies(modes, J) if omega is None else require.array("omega", omega, float).ravel()
    name, filled_name = "J", "J·f"
    if isinstance(modes, BosonModes):
        name, filled_name = "J" if modes.rotating_wave else "S", "J·n"

    ax = axes(ax)
    ax.plot(x, _trace(modes.spectral_density(x)), label=f"{name}, fit")
    if not modes.is_bare:
        filled = _trace(modes.filled_density(x))
        (line,) = ax.plot(x, filled, label=f"{filled_name}, fit")
        ax.fill_between(x, filled, color=line.get_color(), alpha=0.15, linewidth=0)
    if J is not None:
        ax.plot(x, _trace(J(x)), label="true", **TRUTH)
        if occupation is not None:
            ax.plot(x, _trace(J(x)) * occupation(x), **TRUTH)
    title = "1 mode" if len(modes) == 1 else f"{len(modes)} modes"
    if modes.error is not None:
        title += f", error {modes.error:.1e}"
    ax.set(xlabel="ω", ylabel=f"Tr {name}" if modes.spectral_density.shape else name, title=title)
    ax.legend()
    return ax


def _truth(
    modes: Pseudomodes, truth: Lead | BosonBath | SpectralDensity | None
) -> tuple[SpectralDensity | None, Callable[[Array], Array] | None]:
    """The true J and its occupation, as far as they are known."""
    if isinstance(truth, SpectralDensity):
        return truth, None
    if isinstance(truth, Lead):
        # That of a superconductor is the J of its quasiparticles.
        return as_bath(truth).J, lambda omega: as_bath(truth).filling(omega)[0]
    if isinstance(truth, BosonBath):
        if not truth.rotating_wave:
            return as_bath(truth).J, None
        return truth.J, partial(_bose, truth.T) if truth.T else None
    report = modes.report
    if report is None:
        return None, None
    if isinstance(modes, BosonModes):
        return report.J, partial(_bose, report.T) if modes.rotating_wave and report.T else None
    if report.T is None or report.mu is None:
        return report.J, None
    return report.J, partial(fermi, T=report.T, mu=report.mu)


def _bose(T: float, omega: Array) -> Array:
    with np.errstate(over="ignore"):
        return 1 / np.expm1(np.where(omega > 0, omega, np.inf) / T)


def _trace(values: Array) -> Array:
    return traces(values).real


def _energies(modes: Pseudomodes, J: SpectralDensity | None) -> Array:
    """An even grid over the bulk of J's weight, with the fit's narrow peaks added."""
    if J is None or J.wide_rate.any():
        J = modes.spectral_density
    edges = panels(J)
    edges = np.interp(np.arange(0, len(edges) - 0.99, 0.125), np.arange(len(edges)), edges)
    middles = (edges[1:] + edges[:-1]) / 2
    heights = abs(_trace(J(middles)))
    share = 0.002 if np.isfinite(J.bands[-1][1] - J.bands[0][0]) else 0.06
    if isinstance(modes, BosonModes):
        # A tail in 1/ω would hold most of the weight, however far it is drawn.
        scale = bulk_energy(lambda omega: _trace(J(omega)), edges[edges > 0]) or np.inf
        heights, share = heights / (1 + (middles / scale / 4) ** 4), 0.01
    weight = np.cumsum(np.diff(edges) * heights)
    low, high = np.interp(np.array([share, 1 - share]) * weight[-1], np.append(0, weight), edges)
    if modes.report is not None and modes.report.window is not None:
        low, high = min(low, modes.report.window[0]), max(high, modes.report.window[1])
    low, high = low - 0.2 * (high - low), high + 0.2 * (high - low)
    marks = np.concatenate([modes.spectral_density.breakpoints, J.breakpoints[:5000]])
    return np.union1d(np.linspace(low, high, 1201), marks[(marks > low) & (marks < high)])
