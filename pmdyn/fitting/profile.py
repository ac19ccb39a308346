"""Where a spectral density has its weight, in units of its own."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._base.values import Array, traces
from .._numerics.quadrature import adapt, mesh, panel_rule
from ..baths.environments import as_spectral_density
from ..baths.pseudomodes import Pseudomodes
from ..baths.spectral import SpectralDensity, panels
from ..errors import InputError
from .inversion.realization import rescaled

_MARKS = 48


class ScaledDensity:
    """J in the reduced energy x = (ω − center)/unit, scaled so that Tr χ(0) = 1.

    Half of the weight lies within one unit of the centre. A matrix J is cut down to the `rank`
    combinations of sites that it couples to, and a scalar J counts as a 1 × 1 matrix.
    """

    def __init__(self, J: SpectralDensity) -> None:
        self.J = J = as_spectral_density(J)
        if J.wide_rate.any():
            raise InputError(
                "a WideBand has no kernel to fit; use the thermal fit, a grid with "
                "window=(low, high), or a FlatBand or Lorentzian of finite width"
            )
        values, vectors = np.linalg.eigh(np.atleast_2d(J.kernel(0.0)))
        self.weight = float(values.sum())
        coupled = values > 1e-13 * self.weight
        # The sites themselves are preferred, since rounding can turn degenerate eigenvectors.
        self.channels = np.eye(len(values)) if coupled.all() else vectors[:, coupled]
        self.rank = self.channels.shape[1]

    def _trace(self, omega: Array) -> Array:
        return traces(self.J(omega)).real

    @cached_property
    def _cumulative(self) -> tuple[Array, Array]:
        edges = adapt(self._trace, panels(self.J), 1e-6).edges
        omega, weights = panel_rule(edges)
        shares = weights * self._trace(omega)
        return (np.cumsum(shares) - shares / 2) / shares.sum(), omega

    def energies(self, fractions: ArrayLike) -> Array:
        """The energies ω below which these fractions of the weight lie."""
        return np.interp(np.asarray(fractions, float), *self._cumulative)

    @cached_property
    def center(self) -> float:
        return float(self.energies([0.2371, 0.7629]).mean())  # 1/4 might fall into a gap

    @cached_property
    def unit(self) -> float:
        return float(self.energies(0.7629)) - self.center

    def quantiles(self, fractions: ArrayLike) -> Array:
        """`energies`, as reduced ones."""
        return (self.energies(fractions) - self.center) / self.unit

    @cached_property
    def marks(self) -> Array:
        """A few reduced energies that mark J's features, even if it is a long table."""
        points, ends = self.J.breakpoints, np.ravel(self.J.bands)
        points = np.append(points[:: 1 + len(points) // _MARKS], ends[np.isfinite(ends)][:_MARKS])
        even = self.quantiles((np.arange(_MARKS) + 0.5) / _MARKS)
        return np.append((points - self.center) / self.unit, even)

    def rule(self, points: ArrayLike = (), order: int = 6) -> tuple[Array, Array]:
        """Nodes and weights over the reduced axis, for J and a function peaked at `points`."""
        marks = np.sort(np.append(self.marks, points))
        # Marks that agree to rounding would be refined towards for nothing.
        edges = mesh(marks[np.diff(marks, prepend=-np.inf) > 1e-9], tails=True)
        return panel_rule(edges[abs(edges) < 1e6 * abs(marks).max()], order)

    def _reduced(self, values: Array) -> Array:
        matrices = values if self.J.shape else values[:, None, None]
        return self.channels.conj().T @ matrices @ self.channels / self.weight

    def density(self, x: Array) -> Array:
        """The reduced J, with the shape (energies, rank, rank)."""
        return self.unit * self._reduced(self.J(self.center + self.unit * x))

    def kernel(self, s: Array) -> Array:
        """The reduced χ at the times t = s/unit, with the shape (times, rank, rank)."""
        t = s / self.unit
        return self._reduced(self.J.kernel(t)) * np.exp(1j * self.center * t)[:, None, None]

    def restored(self, modes: Pseudomodes) -> Pseudomodes:
        """Modes for J, from modes for the reduced J."""
        return rescaled(modes, self.center, self.unit, self.weight**0.5 * self.channels.conj().T)
