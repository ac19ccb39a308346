"""The spectra of a bath on cells of energy, from which every broadened rate is a sum."""

from typing import NamedTuple

import numpy as np

from ..._base.memo import recently_remembered
from ..._base.values import Array
from ..._numerics.quadrature import mesh, panel_rule
from ...embedding.baths import FittedBath
from ...fitting.lines import line_marks

IN, OUT = 0, 1
"""The places of J_in and J_out along an axis of parts."""

TRUE, FITTED = 0, 1
"""The places of the true and of the fitted spectra along an axis of versions."""

_CELLS_PER_PANEL = 3
"""A panel spans up to two octaves. In a third of that, a spectrum counts as constant."""

_MOST_CELLS = 1000
"""The rows of a longer table are merged. A rate at weak coupling is still read off exactly."""

_AROUND = np.sinh(np.linspace(-3.0, 3.0, 9))
"""Edges of cells about a pole of the fit, in half-widths."""

_REACH = 100
"""The cells end at this many times the fit's farthest pole. The rest shifts all levels alike."""


class SpectraTable(NamedTuple):
    """The means of the spectra between `edges`, with the shape (versions, parts, cells, d²)."""

    edges: Array
    means: Array

    @property
    def middles(self) -> Array:
        return (self.edges[1:] + self.edges[:-1]) / 2

    @property
    def widths(self) -> Array:
        return np.diff(self.edges)

    def cell_of(self, omega: Array | float) -> Array:
        return np.clip(np.searchsorted(self.edges, omega, "right") - 1, 0, len(self.edges) - 2)

    def static_self_energy(self) -> Array:
        """Re Σ(0) of the true J_out, as a row of d² numbers."""
        # The two cells at zero, whose parts cancel, are given the same inner edge.
        distances = np.maximum(abs(self.edges), abs(self.edges[self.edges != 0]).min())
        return -np.diff(np.log(distances)) @ self.means[TRUE, OUT] / (2 * np.pi)

    def lorentzian(self, omega: Array, half_width: Array) -> Array:
        """The share of each Lorentzian that lies in each cell, with the shape (lines, cells)."""
        offsets, eta = self.edges - omega[:, None], half_width[:, None]
        # A difference of two arctangents would lose the far tails of a narrow line to rounding.
        return np.arctan2(eta * self.widths, eta**2 + offsets[:, 1:] * offsets[:, :-1]) / np.pi


def spectra_at(fitted: FittedBath, omega: Array) -> Array:
    """Both versions of both parts, with the shape (versions, parts, energies, d²)."""
    effective, rates = fitted.modes.spectral_density, fitted.modes.sparse
    size = fitted.modes.zeta.shape[1] ** 2
    if not len(omega):
        return np.zeros((2, 2, 0, size))
    true = fitted.bath.spectra(omega)
    of_modes = np.array([effective.filtered(part, omega) for part in (rates.gain, rates.loss)])
    if of_modes.ndim > true.ndim:  # the user's own modes, for a scalar J on several sites
        true = true[..., None, None] * np.eye(of_modes.shape[-1])
    return np.array([true, of_modes]).reshape(2, 2, len(omega), size)


@recently_remembered
def table_of(fitted: FittedBath) -> SpectraTable:
    """Cells that resolve the true spectra and the fitted ones."""
    target, poles = fitted.target, fitted.modes.spectral_density.poles
    center = float(np.median(poles.real))
    reach = _REACH * abs(poles - center).max()
    marks = np.concatenate([target.points, fitted.bath.J.breakpoints, line_marks(target.lines)])
    panels = mesh(np.append(marks, [center - reach, center + reach]))
    if len(panels) < _MOST_CELLS:
        steps = np.arange(_CELLS_PER_PANEL) / _CELLS_PER_PANEL
        panels = np.append(panels[:-1, None] + np.diff(panels)[:, None] * steps, panels[-1])
    around = poles.real + _AROUND[:, None] * poles.imag
    edges = np.union1d(panels, around.ravel()[:: 1 + around.size // _MOST_CELLS])

    omega, rule = panel_rule(edges, 2)
    weighted = spectra_at(fitted, omega) * rule[:, None]
    kept = np.arange(0, len(edges) - 1, 1 + len(edges) // _MOST_CELLS)
    areas = np.add.reduceat(weighted, 2 * kept, axis=2)
    edges = np.append(edges[kept], edges[-1])
    return SpectraTable(edges, areas / np.diff(edges)[:, None])
