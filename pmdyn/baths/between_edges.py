"""A costly function with square roots at known energies, as a series that is cheap to evaluate.

Beside a band's edge, Σ is analytic in u = √|ω − edge|, or has a pole at u = 0. So a few dozen
values give it to the last digits, even where it could not be computed directly.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from .._base.values import Array
from .._numerics.quadrature import Piecewise, gauss

_ORDER = 20

_ACCURACY = 1e-12
"""Relative to the largest value on a panel."""

_NOISE = 1e-3
"""A smaller error that stays in both halves of its panel is the function's own rounding."""

_MOST_HALVINGS = 14
"""These come within 4⁻¹⁴ of an interval's width to its edge."""


class BetweenEdges:
    """The matrices f(ω), from the first of `edges` to the last.

    Each interval is cut in the middle. Over half number k, the coordinate k + u/u_max starts at
    its edge.
    """

    def __init__(self, f: Callable[[Array], Array], edges: Array) -> None:
        middles = (edges[1:] + edges[:-1]) / 2
        self._cuts = np.sort(np.append(edges, middles))
        self._edges = np.stack([edges[:-1], edges[1:]], axis=1).ravel()
        self._spans = np.repeat(middles, 2) - self._edges
        # Between these two distances a pole in u grows tenfold.
        near, nearer = (
            abs(f(self._edges + x * self._spans)).max(axis=(1, 2)) for x in (1e-4, 1e-6)
        )
        self._poles = (nearer > 3 * near).astype(int)
        self._series = self._resolved(f)

    def _expanded(self, f: Callable[[Array], Array], low: Array, high: Array) -> Array:
        """The Legendre coefficients of f, or of u·f at a pole, on each panel."""
        x, weights = gauss(_ORDER)
        half = np.floor(low).astype(int)[:, None]
        u = (low[:, None] - half) + (high - low)[:, None] * (1 + x) / 2
        values = f((self._edges[half] + self._spans[half] * u**2).ravel())
        values = values.reshape(*u.shape, *values.shape[1:])
        values = values * (u ** self._poles[half])[..., None, None]
        analysis = legendre.legvander(x, _ORDER - 1) * weights[:, None] * (np.arange(_ORDER) + 0.5)
        return np.einsum("nk,pnij->pkij", analysis, values)

    def _resolved(self, f: Callable[[Array], Array]) -> Piecewise:
        low = np.arange(len(self._edges), dtype=float)
        high, before = low + 1, np.full(len(low), np.inf)
        starts, coefficients = [], []
        for halvings in range(_MOST_HALVINGS + 1):
            found = self._expanded(f, low, high)
            sizes = abs(found).max(axis=(2, 3))
            errors = sizes[:, -2:].max(axis=1) / (sizes.max(axis=1) + 1e-300)
            stays = (errors < _NOISE) & (errors > before / 16)
            is_noise = stays & np.roll(stays, len(stays) // 2)
            is_done = (errors < _ACCURACY) | is_noise | (halvings == _MOST_HALVINGS)
            starts.append(low[is_done])
            coefficients.append(found[is_done])
            if is_done.all():
                break
            low, high, before = low[~is_done], high[~is_done], np.tile(errors[~is_done], 2)
            middle = (low + high) / 2
            low, high = np.append(low, middle), np.append(middle, high)
        order = np.argsort(np.concatenate(starts))
        edges = np.append(np.concatenate(starts)[order], len(self._edges))
        return Piecewise(edges, np.concatenate(coefficients)[order])

    def __call__(self, omega: Array) -> Array:
        half = np.clip(np.searchsorted(self._cuts, omega) - 1, 0, len(self._edges) - 1)
        u = np.sqrt(abs((omega - self._edges[half]) / self._spans[half]))
        # The end of one half is the start of the next in this coordinate, but not in energy.
        u = u.clip(1e-13, 1 - 1e-13)
        return self._series(half + u) / (u ** self._poles[half])[:, None, None]
