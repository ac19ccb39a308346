"""What a fit aims at: J split into its filled and empty parts, under a weight over energy."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._base import require
from .._base.values import Array, FloatOrArray, Value, dagger, replaced
from .._numerics.quadrature import Piecewise, adapt, mesh
from ..baths.bath import Bath, split
from ..baths.filling import EMPTY, Filling
from ..baths.power_spectra import blunted
from ..baths.pseudomodes import Pseudomodes, locally_filled
from ..baths.spectral import SpectralDensity
from ..errors import InputError
from .error import trace_norm, whole_axis_integral
from .lines import Line, line_marks, line_weights

Weight: TypeAlias = Callable[[Array], ArrayLike]

_FINEST = 1e-3
"""The finest scale about μ that a focus resolves, relative to it, however low T is."""

_RAREST = 1e-4
"""The smallest filling that a focus resolves, however weak the coupling is."""


class FitErrors(NamedTuple):
    """The errors of both parts and of J alone: over the whole axis, and under the weight."""

    whole: float
    spectral: float
    weighted: float
    weighted_spectral: float


class Target(Value):
    """J·f and J·(1 − f), with the `filling` f. For a bare J it is `EMPTY`.

    A `window` c ± R stands for the weight 1/(1 + x²) with x = (ω − c)/R, which is how a system
    within the window feels distant energies, except through the level shift. That shift falls
    off only as 1/x, so its error ‖∫δJ x/(1 + x²) dω‖ counts as a term of its own.

    A `focus` Δ, the half-width of an interacting system's resonances, adds two things to a window.
    The weight grows by the factor 1 + Δ/(2√((ω − μ)² + (3T)²)), so that every octave between T
    and Δ counts alike, as it does for a Kondo peak. And within the window the error of J·f counts
    1/√f times, and that of J·(1 − f) likewise, since the rare processes carry the current in a
    blockade. That ends at f = (Δ/R)², where the tails of the resonances take over.

    Each of the `lines` adds the relative error of one part near one energy.

    If it `is_quick`, the time of the fit counts for more than the number of its modes.
    """

    _fields = ("J", "filling", "window", "weight", "focus", "lines", "is_quick")
    J: SpectralDensity
    filling: Filling
    window: tuple[float, float] | None
    weight: Weight | None
    focus: float
    lines: tuple[Line, ...]
    is_quick: bool

    def __init__(
        self,
        J: SpectralDensity,
        filling: Filling = EMPTY,
        window: tuple[float, float] | None = None,
        weight: Weight | None = None,
        focus: float = 0.0,
        lines: tuple[Line, ...] = (),
        is_quick: bool = False,
    ) -> None:
        self._set(J=J, filling=filling, window=window, weight=weight, focus=focus)
        self._set(lines=lines, is_quick=is_quick)

    def of(self, J: SpectralDensity, factor: float = 1.0) -> "Target":
        """The same filling and weight for another J, which stands for this one over `factor`."""
        lines = tuple(line._replace(scale=line.scale / factor) for line in self.lines)
        return replaced(self, J=J, lines=lines)

    def unfocused(self) -> "Target":
        return replaced(self, focus=0.0)

    def without_lines(self) -> "Target":
        return replaced(self, lines=())

    @property
    def is_wide(self) -> bool:
        return bool(self.J.wide_rate.any())

    @cached_property
    def points(self) -> Array:
        """Energies that mark every feature of J, of f and of the window."""
        marks = self.filling.points
        marks = marks[(marks > self.J.bands[0][0]) & (marks < self.J.bands[-1][1])]
        points = np.unique(np.concatenate([self.J.breakpoints, marks, self.window or ()]))
        # A wide band has no features, and quadrature needs a first panel.
        return points if len(points) > 1 else points.sum() + np.array([-1.0, 0.0, 1.0])

    @property
    def jumps(self) -> Array:
        """Energies at which the target may be discontinuous."""
        ends = np.ravel(self.J.bands)
        return np.append(ends[np.isfinite(ends)], self.filling.jumps)

    def fillings(self, omega: Array) -> Array:
        """f and 1 − f, stacked."""
        return self.filling(omega)

    def parts(self, omega: Array) -> Array:
        """J·f and J·(1 − f), with the shape (2, energies, *J.shape)."""
        return split(self.J, self.fillings(omega), omega)

    def weighted_parts(self, omega: Array) -> tuple[Array, Array]:
        """`parts`, and the weights of their errors with the shape (2, energies)."""
        fillings, weights = self.fillings(omega), self.weights(omega)
        if not self.focus:
            return split(self.J, fillings, omega), np.array([weights, weights])
        floor = max((self.focus / self.probe.imag) ** 2, _RAREST)
        rarity = np.sqrt((1 + floor) / (fillings + floor))
        return split(self.J, fillings, omega), weights * (1 + (rarity - 1) * self._inside(omega))

    def _inside(self, omega: Array) -> Array:
        return 1 / (1 + ((omega - self.probe.real) / self.probe.imag) ** 2)

    def _emphasis(self, omega: Array) -> FloatOrArray:
        """The factor by which the `focus` raises the weight."""
        if not self.focus:
            return 1.0
        return 1 + sum(
            share * self.focus / 2 / np.hypot(omega - mu, max(3 * T, _FINEST * self.focus))
            for share, T, mu in self.filling.steps
        )

    def weights(self, omega: Array) -> Array:
        if self.window is not None:
            return self._emphasis(omega) * self._inside(omega)
        if self.weight is None:
            return np.ones_like(omega)
        try:
            with np.errstate(over="ignore", under="ignore"):
                values = np.broadcast_to(self.weight(omega), omega.shape)
        except Exception as error:
            raise InputError(f"weight failed on an array of energies: {error!r}") from error
        values = require.array("weight", values, float)
        if values.min() < 0:
            raise InputError(f"weight must not be negative, as at ω = {omega[values.argmin()]:g}")
        return values

    @cached_property
    def probe(self) -> complex:
        """c + iR. The Hermitian part of Σ there is the level shift that a window keeps right."""
        assert self.window is not None
        low, high = self.window
        return complex((low + high) / 2, (high - low) / 2)

    @cached_property
    def _self_energy(self) -> Array:
        return np.atleast_2d(self.J.self_energy(self.probe))

    def shift_error(self, self_energy: Array) -> Array:
        """∫δJ x/(1 + x²) dω as a matrix, given the fit's Σ at `probe`."""
        difference = self._self_energy - self_energy
        return np.pi * self.probe.imag * (difference + dagger(difference))

    @cached_property
    def _resolved(self) -> Piecewise:
        """‖J‖ under the weight."""

        def integrand(omega: Array) -> Array:
            return trace_norm(self.J(omega)) * self.weights(omega)

        # Panels that close in on the ends of the bands at once save many rounds of bisection.
        ends, step = np.ravel(self.J.bands), 1e-5 * np.ptp(self.points)
        beside = (ends + step * np.resize([1, -1], len(ends)))[np.isfinite(ends)]
        # Marks that differ by rounding alone would make the panels depend on the unit of energy.
        marks = np.sort(np.append(self.points, beside))
        apart = np.diff(marks, prepend=-np.inf) > 1e-14 * abs(marks).max()
        return adapt(integrand, mesh(marks[apart], tails=True), 1e-7)

    @property
    def edges(self) -> Array:
        """Edges of panels over the whole axis, on each of which J, f and the weight are smooth."""
        return self._resolved.edges

    @cached_property
    def norms(self) -> Array:
        """∫‖J‖ dω, and the same under the weight."""
        weighted = self._resolved.integral()
        whole = np.inf if self.is_wide else 2 * np.pi * np.trace(np.atleast_2d(self.J.kernel(0.0)))
        return np.array([np.real(whole), weighted])

    def filled(self, modes: Pseudomodes) -> Pseudomodes:
        """Bare `modes` with the local dissipators of the filling."""
        return modes if self.filling == EMPTY else locally_filled(modes, self.filling)

    def errors(self, modes: Pseudomodes) -> FitErrors:
        """The true integrals of the errors of `modes`."""
        effective = modes.spectral_density
        whole, weighted = self.norms
        if not weighted:
            return FitErrors(*[np.inf if modes.zeta.any() else 0.0] * 4)

        def integrand(omega: Array) -> Array:
            parts, weights = self.weighted_parts(omega)
            weights = weights + weighted * line_weights(self.lines, omega, parts).sum(axis=0)
            filled, empty = parts
            in_error = -filled
            if modes.sparse.gain.count_nonzero():
                in_error = in_error + effective.filtered(modes.sparse.gain, omega)
            out_error = effective.filtered(modes.sparse.loss, omega) - empty
            sizes = np.array([trace_norm(in_error), trace_norm(out_error)])
            alone = trace_norm(in_error + out_error)
            favoured = np.stack([(sizes * weights).sum(axis=0), alone * self.weights(omega)])
            favoured /= weighted
            plain = favoured if self.is_wide else np.stack([sizes.sum(axis=0), alone]) / whole
            return np.vstack([plain, favoured]).T

        points = np.concatenate([self.points, effective.breakpoints, line_marks(self.lines)])
        values = whole_axis_integral(integrand, points, 1e-16)
        if self.window is not None:
            shift = trace_norm(self.shift_error(effective.self_energy(self.probe))[None])[0]
            values += shift / weighted * np.array([self.is_wide, self.is_wide, True, True])
        elif self.weight is None:
            values[2:] = values[:2]
        return FitErrors(*values.tolist())


def target_for(bath: Bath, window: tuple[float, float] | None = None, focus: float = 0.0) -> Target:
    """The two spectra of `bath`, as what its fit aims at."""
    J = bath.J if bath.is_fermionic else blunted(bath.J)
    return Target(J, bath.filling, window, focus=focus)
