"""A fit against the lead that it stands for."""

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .._base import require
from .._base.values import Array, traces
from ..baths.lead import Lead, fermi
from ..baths.pseudomodes import Pseudomodes, checked_modes
from ..baths.spectral import SpectralDensity, panels
from ._axes import TRUTH, axes


def fit(
    modes: Pseudomodes,
    truth: Lead | SpectralDensity | None = None,
    *,
    omega: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the J and J·f of `modes` against the true ones. A matrix J is drawn as its trace.

    Args:
        modes: A fit, or modes that were built by hand.
        truth: The lead or J to compare with. A fit knows its own.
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
    require.instance(
        truth, Lead | SpectralDensity | None, "truth must be a Lead or a spectral density"
    )
    source = modes.report if truth is None else truth
    J = truth if isinstance(truth, SpectralDensity) else getattr(source, "J", None)
    T, mu = getattr(source, "T", None), getattr(source, "mu", 0.0)
    x = _energies(modes, J) if omega is None else require.array("omega", omega, float).ravel()

    ax = axes(ax)
    ax.plot(x, _trace(modes.spectral_density(x)), label="J, fit")
    if not modes.is_bare:
        filled = _trace(modes.filled_density(x))
        (line,) = ax.plot(x, filled, label="J·f, fit")
        ax.fill_between(x, filled, color=line.get_color(), alpha=0.15, linewidth=0)
    if J is not None:
        ax.plot(x, _trace(J(x)), label="true", **TRUTH)
        if T is not None:
            ax.plot(x, _trace(J(x)) * fermi(x, T, mu), **TRUTH)
    title = f"{len(modes)} mode{'s' * (len(modes) > 1)}"
    if modes.error is not None:
        title += f", error {modes.error:.1e}"
    ax.set(xlabel="ω", ylabel="Tr J" if modes.spectral_density.shape else "J", title=title)
    ax.legend()
    return ax


def _trace(values: Array) -> Array:
    return traces(values).real


def _energies(modes: Pseudomodes, J: SpectralDensity | None) -> Array:
    """An even grid over the bulk of J's weight, with the fit's narrow peaks added."""
    if J is None or J.wide_rate.any():
        J = modes.spectral_density
    edges = panels(J)
    edges = np.interp(np.arange(0, len(edges) - 0.99, 0.125), np.arange(len(edges)), edges)
    weight = np.cumsum(np.diff(edges) * abs(_trace(J((edges[1:] + edges[:-1]) / 2))))
    share = 0.002 if np.isfinite(J.bands[-1][1] - J.bands[0][0]) else 0.06
    low, high = np.interp(np.array([share, 1 - share]) * weight[-1], np.append(0, weight), edges)
    if modes.report is not None and modes.report.window is not None:
        low, high = min(low, modes.report.window[0]), max(high, modes.report.window[1])
    low, high = low - 0.2 * (high - low), high + 0.2 * (high - low)
    marks = np.concatenate([modes.spectral_density.breakpoints, J.breakpoints[:5000]])
    return np.union1d(np.linspace(low, high, 1201), marks[(marks > low) & (marks < high)])
