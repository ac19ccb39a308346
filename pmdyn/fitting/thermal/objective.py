"""A target in reduced units, its true error, and quadrature nodes that follow the fit."""

import copy
from typing import NamedTuple, Self

import numpy as np

from ..._base.values import Array
from ..._numerics.quadrature import panel_rule
from ..error import trace_norm
from ..lines import line_marks, line_weights
from ..target import Target
from .cascade import Cascade, residuals

_PANELS_PER_POLE = 3
_ORDER = 3
"""Nine nodes for each pole, which has six parameters. With fewer, a fit hides errors between."""

_FINE_ORDER, _TABLE_ORDER, _TABLE = 5, 2, 1500
"""Nodes in each fine panel. Fewer do where the panels are as many as the rows of a table."""

_AROUND = np.sinh(np.linspace(-4.8, 4.8, 15))
"""Edges of the fine panels about a pole, in half-widths. They give the error to three digits."""

_PHASES = np.tan(np.linspace(-1.53, 1.53, 25))
"""Distances from a pole, in half-widths, at even steps of its phase."""

_FASTEST = 6
"""The limit of the mean |pole|, relative to the target's outermost feature."""

_MOST_MARKS = 500
"""The number of fine panels' edges on which the coarse panels are laid out."""

_LINE_SHARE = 2.0
"""How much the lines may count at most, relative to the rest of the error."""


class Profile(NamedTuple):
    """The true error of a cascade, and the share of it that lies below each of `x`."""

    error: float
    x: Array
    below: Array
    shift: Array  # the error of the level shift, which `error` includes
    at_lines: Array  # the error at each of the target's lines, which it includes too


class Nodes(NamedTuple):
    """The objective as a sum over energies `x`."""

    x: Array
    weights: Array  # (parts, M): of the quadrature, times the target's weight
    values: Array  # (parts, d, d, M)
    typical: Array  # the residual expected at each node, if the error were 1 and evenly spread
    shift: Array  # weights that give the error of the level shift from the residual
    offset: Array  # what that sum misses
    edges: Array
    limit: float  # of the mean |pole|


class Objective:
    """A `Target` on the axis x = (ω − center)/scale, divided so that its weighted norm is 1."""

    def __init__(self, target: Target, counts_shift: bool = True) -> None:
        self.target = target
        self.counts_shift = counts_shift and target.window is not None
        self.size = target.J.shape[0] if target.J.shape else 1
        omega, rule = panel_rule(target.edges, 8 if len(target.edges) < _TABLE else _TABLE_ORDER)
        masses = np.array([trace_norm(part) for part in target.parts(omega)])
        masses *= rule * target.weights(omega)
        # A part that is zero needs no parameters.
        is_present = masses.sum(axis=1) > 1e-15 * masses.sum()
        for line in target.lines:
            at_line = trace_norm(target.parts(np.array([line.energy]))[line.part])
            is_present[line.part] |= at_line[0] > 1e-9 * line.scale
        self.parts = np.flatnonzero(is_present)
        if target.window is None:
            # Uneven shares, so that no quantile falls into the gap between two equal bands.
            below = np.cumsum(masses.sum(axis=0))
            low, high = np.interp([0.213 * below[-1], 0.771 * below[-1]], below, omega)
            self.center, self.scale = (low + high) / 2, (high - low) / 2
        else:
            self.center, self.scale = target.probe.real, target.probe.imag
        self.height = target.norms[1] / self.scale
        self._jumps = self._reduced(target.jumps)
        self._edges = self._reduced(np.append(target.edges, line_marks(target.lines)))
        # Each line gets as many nodes as a pole of its width would.
        self._line_poles = np.array(
            [self._reduced(line.energy) - 1j * line.width / self.scale for line in target.lines]
        )
        self._line_factors = np.ones(len(target.lines))
        # A power-law tail would otherwise draw rates without end, for digits that nobody needs.
        self.limit = np.inf
        if target.window is not None and not target.is_wide:
            self.limit = _FASTEST * max(abs(self._reduced(target.points)).max(), 1)

    def _reduced(self, omega: Array | float) -> Array:
        return (np.asarray(omega) - self.center) / self.scale

    def empty(self) -> Cascade:
        """The fit with no modes."""
        d, parts = self.size, len(self.parts)
        return Cascade(
            np.empty(0, complex), np.empty((0, d), complex), np.empty((parts, d, 0)) + 0j
        )

    def relieved(self, profile: Profile) -> Self:
        """The same, with lines that count no more than the rest of the error in `profile`.

        At first a fit may be wrong at a line by many orders of magnitude. Under the full weight it
        would give up everything else for that line. Under this one it gains a few digits there, and
        the next relief is smaller.
        """
        elsewhere = profile.error - profile.at_lines.sum()
        allowed = _LINE_SHARE * elsewhere / np.sqrt(max(len(profile.at_lines), 1))
        other = copy.copy(self)
        other._line_factors = allowed / np.maximum(profile.at_lines, allowed)
        return other

    def _sample(self, x: Array) -> tuple[Array, Array, Array]:
        """The parts, the weights of their errors, and each line's share of those weights."""
        omega = self.center + self.scale * x
        parts, weights = self.target.weighted_parts(omega)
        by_line = line_weights(self.target.lines, omega, parts)[:, self.parts]
        by_line *= self.target.norms[1] * self._line_factors[:, None, None]
        values = parts[self.parts].reshape(-1, len(x), self.size, self.size) / self.height
        values = values.transpose(0, 2, 3, 1).astype(complex, "C")
        return values, weights[self.parts] + by_line.sum(axis=0), by_line

    def _shift_error(self, cascade: Cascade) -> Array:
        if not self.counts_shift:
            return np.zeros((self.size, self.size))
        return self.target.shift_error(self.height * cascade.self_energy(1j)) / self.target.norms[1]

    def profile(self, cascade: Cascade) -> Profile:
        """The error to about three digits, on panels that resolve the target and every pole."""
        around = cascade.poles.real + _AROUND[:, None] * cascade.poles.imag
        edges = np.sort(np.concatenate([self._edges, around.ravel()]))
        order = _FINE_ORDER if len(self._edges) < _TABLE else _TABLE_ORDER
        x, rule = panel_rule(edges, order)
        values, weights, by_line = self._sample(x)
        residual, squares = residuals(cascade.sample(x).g, values)
        if self.size == 1:
            sizes = np.sqrt(squares)
        else:
            sizes = np.array([trace_norm(part) for part in residual.transpose(0, 3, 1, 2)])
        sizes *= rule
        sums = np.cumsum((sizes * weights).sum(axis=0))
        below = np.append(0, sums[order - 1 :: order])
        shift = self._shift_error(cascade)
        error = below[-1] + trace_norm(shift[None])[0]
        at_lines = (by_line * sizes).sum(axis=(1, 2))
        return Profile(error, edges, below / max(below[-1], 1e-300), shift, at_lines)

    def nodes(self, cascade: Cascade, profile: Profile) -> Nodes:
        """A coarse rule for the error of `cascade` and of its neighbours."""
        # The pole at −i stands for the window.
        poles = np.concatenate([cascade.poles, self._line_poles, [-1j]])[:, None]
        # The panels reach out to where a pole that moves could still be seen.
        far = np.interp([0.01, 0.99], profile.below, profile.x)
        reach = max(30 * abs(poles).max(), 2 * abs(far).max())
        edges = self._panels(poles, len(cascade), profile, reach)
        s, inner = panel_rule(edges, _ORDER)
        u, outer = panel_rule(np.array([0, 1 / reach]), _ORDER)  # the tails, in u = 1/x
        x = np.concatenate([-1 / u, np.sinh(s), 1 / u])
        rule = np.concatenate([outer / u**2, inner * np.cosh(s), outer / u**2])
        values, weights, by_line = self._sample(x)

        density = (-poles.imag / ((x - poles.real) ** 2 + poles.imag**2)).sum(axis=0)
        density /= np.pi * len(poles) * len(self.parts)
        least_weight = 1e-12 * (weights - by_line.sum(axis=0)).max()
        typical = density / np.maximum(weights, least_weight)

        shift = rule * x / (1 + x**2) if self.counts_shift else np.zeros_like(x)
        residual = residuals(cascade.sample(x).g, values)[0]
        offset = profile.shift - residual.sum(axis=0) @ shift
        return Nodes(x, rule * weights, values, typical, shift, offset, np.sinh(edges), self.limit)

    def _panels(self, poles: Array, modes: int, profile: Profile, reach: float) -> Array:
        """Edges in s = arsinh x, with equal shares of the poles' phase and the error between."""
        centers, halves = poles.real, -poles.imag
        marks = profile.x[:: 1 + len(profile.x) // _MOST_MARKS]
        x = np.concatenate([marks, (centers + halves * _PHASES).ravel()])
        x = np.sort(np.concatenate([x[abs(x) < reach], [-reach, reach]]))
        s = np.arcsinh(x)
        phase = np.arctan((x - centers) / halves).sum(axis=0) / np.pi + s / 4
        phase += (3 + modes / 3) * np.interp(x, profile.x, profile.below)
        phase -= phase[0]
        count = int(_PANELS_PER_POLE * phase[-1])
        even = np.interp(np.arange(count + 1) * (phase[-1] / count), phase, s)
        # A table may have more gaps than there are panels.
        jumps = self._jumps[: count // 2]
        flanks = self._line_poles.real + np.outer([-1.8, -1.2, 1.2, 1.8], self._line_poles.imag)
        fixed = np.append(jumps, flanks)
        return np.unique(np.concatenate([even, np.arcsinh(fixed[abs(fixed) < reach])]))
