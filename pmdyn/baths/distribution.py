"""The filling of a lead that is not in equilibrium: any f(ω) between 0 and 1."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import require
from .._base.values import Array
from .._numerics.quadrature import Piecewise, adapt, coarsen
from ..errors import InputError
from .filling import FermiStep, Filling
from .sampling import evaluate
from .spectral import SpectralDensity
from .tabulated import Tabulated

_SLACK = 1e-6
"""f may leave [0, 1] by this, as the six digits of a table or a sum of Fermi functions do."""

_SCAN_PANELS = 1024
"""Even panels over J's features, whose nodes find a line of f down to 1e-5 of their range."""

_OCTAVES = 2.0 ** np.arange(-40, 41, 0.25)
"""The scan beyond those. Under a WideBand, which has no scale, they are energies."""

_ACCURACY = 1e-10
"""Finer than any solver, and still cheap for a function with many kinks."""

_NEAR = 30
"""That accuracy holds up to this many times the range over which f changes."""

_FLAT = 1e-12
"""The distance from its limit at which f counts as constant."""

_SMALLEST_STEP = 0.01
"""A smaller change of f is not worth a look of its own by the fit."""

_MOST_STEPS = 16
"""A noisy table has many. The largest ones tell its range well enough."""

_SHARP = 1e-6
"""A step that is narrower than this share of its distance from the others is a jump."""


class Distribution(Filling):
    """An f that is a polynomial on each of a set of panels, and constant beyond them.

    Attributes:
        pieces: f on the panels.
        outside: Its values below and above them.
    """

    _fields = ("pieces", "outside")
    pieces: Piecewise
    outside: tuple[float, float]

    def __init__(self, pieces: Piecewise, outside: tuple[float, float]) -> None:
        below, above = (require.real("a filling", value, minimum=0) for value in outside)
        self._set(pieces=pieces, outside=(below, above))

    def __call__(self, omega: Array) -> Array:
        edges, (below, above) = self.pieces.edges, self.outside
        f = np.select([omega < edges[0], omega > edges[-1]], [below, above], self.pieces(omega))
        f = np.clip(f, 0, 1)
        return np.array([f, 1 - f])

    @property
    def points(self) -> Array:
        return self.pieces.edges

    @cached_property
    def jumps(self) -> Array:
        coefficients = self.pieces.coefficients
        starts = coefficients @ (-1.0) ** np.arange(coefficients.shape[1])
        from_below = np.append(self.outside[0], coefficients.sum(axis=1))
        from_above = np.append(starts, self.outside[1])
        return self.pieces.edges[abs(from_above - from_below) > _SLACK]

    @cached_property
    def steps(self) -> tuple[FermiStep, ...]:
        """One for each peak of |df/dω|. A Fermi step falls from ¾ to ¼ within 2T ln 3."""
        from scipy import signal  # It takes a second to import, and most leads do without it.

        edges, coefficients = self.pieces.edges, self.pieces.coefficients
        inner = edges[:-1, None] + np.diff(edges)[:, None] * np.linspace(1e-9, 1 - 1e-9, 65)
        # The tiny panel about a jump rings, and counts by its mean.
        rings = abs(coefficients[:, 2:][:, -2:]).sum(axis=1, keepdims=True) > _SMALLEST_STEP / 100
        values = np.where(rings, coefficients[:, :1], self(inner)[0])
        omega = np.concatenate([edges[:1], inner.ravel(), edges[-1:]])
        f = np.concatenate([self.outside[:1], values.ravel(), self.outside[1:]])

        # The energy as a function of how much f has changed so far, which has no jumps.
        change = np.append(0, np.cumsum(abs(np.diff(f))))
        levels = np.linspace(0, change[-1], int(change[-1] / _SMALLEST_STEP) + 2)
        widths = np.diff(np.interp(levels, change, omega))
        sharpest = max(_SHARP * (widths[1:-1].sum() or np.ptp(edges)), _FLAT * abs(edges).min())
        # Between two steps f is flat, so that one part is much wider than its neighbours.
        plateaus = signal.find_peaks(np.log(widths + sharpest), prominence=np.log(1.5))[0]
        bounds = np.concatenate([[0], (levels[plateaus] + levels[plateaus + 1]) / 2, change[-1:]])

        steps = []
        for start, share in zip(bounds, np.diff(bounds), strict=False):
            low, mu, high = np.interp(start + share * np.array([0.25, 0.5, 0.75]), change, omega)
            T = 0.0 if high - low < sharpest else (high - low) / (2 * np.log(3))
            if share >= _SMALLEST_STEP / 2:
                steps.append(FermiStep(float(min(share, 1)), float(T), float(mu)))
        largest = sorted(steps, reverse=True)[:_MOST_STEPS]
        return tuple(sorted(largest, key=lambda step: step.mu))

    def __repr__(self) -> str:
        low, high = self.pieces.edges[[0, -1]]
        return f"<f from {self.outside[0]:.3g} at {low:.4g} to {self.outside[1]:.3g} at {high:.4g}>"


def as_distribution(given: Any, J: SpectralDensity) -> Filling:
    """From a function, from a table `(omega, f)` or a `Tabulated`, or from a number."""
    if isinstance(given, Filling):
        return given
    if isinstance(given, Tabulated):
        return _from_table(given.omega, given.values)
    if callable(given):
        return distribution_of(given, J)
    if isinstance(given, int | float):
        return _from_table(_bulk(J), [given, given])
    if isinstance(given, np.ndarray) and given.ndim == 2 and given.shape[1] == 2 < len(given):
        return _from_table(*given.T)
    if isinstance(given, tuple | list | np.ndarray) and len(given) == 2:
        return _from_table(*given)
    raise TypeError(
        f"distribution must be a function f(omega) or a table (omega, f), found {given!r:.60}"
    )


def _checked(omega: Array, values: Array) -> Array:
    """`values` as fillings, or an error that names the energy where they are none."""
    if values.dtype.kind not in "biufc" or values.shape != omega.shape:
        raise InputError(
            f"the distribution must give one number for each energy, found {values.dtype} values "
            f"of shape {values.shape} for {len(omega)} energies"
        )
    excess = np.nan_to_num(abs(values - values.real.clip(0, 1)), nan=np.inf)
    if excess.max() > _SLACK:
        # Of many energies that are as bad, the one nearest to zero says most.
        bad = np.flatnonzero(excess >= min(excess.max() / 2, 1))
        k = bad[abs(omega[bad]).argmin()]
        raise InputError(
            f"the distribution must lie between 0 and 1, but is {values[k]:.6g} at "
            f"ω = {omega[k]:.6g}"
        )
    return values.real.clip(0, 1).astype(float)


def _from_table(omega: ArrayLike, values: ArrayLike) -> Distribution:
    """Straight lines between the rows, and the outermost values beyond. A repeated ω is a jump."""
    x = require.array("the energies of the distribution", omega, float)
    if x.ndim != 1 or len(x) < 2 or x[0] == x[-1]:
        raise InputError(f"the distribution's table needs at least two energies, found {x}")
    f = _checked(x, np.asarray(values))
    if x[0] > x[-1]:
        x, f = x[::-1], f[::-1]
    if np.any(np.diff(x) < 0):
        row = int(np.argmax(np.diff(x) < 0))
        raise InputError(
            f"the energies of the distribution must ascend or descend, but {x[row + 1]:.10g} "
            f"follows {x[row]:.10g}"
        )
    lines = np.stack([f[1:] + f[:-1], f[1:] - f[:-1]], axis=1) / 2
    pieces = Piecewise(np.unique(x), lines[np.diff(x) > 0])
    return Distribution(_without_flat_ends(pieces, f[0], f[-1]), (f[0], f[-1]))


def _bulk(J: SpectralDensity) -> Array:
    """The range of J's features."""
    return J.breakpoints[[0, -1]] if len(J.breakpoints) > 1 else np.array([-1.0, 1.0])


def _scan(J: SpectralDensity, points: ArrayLike) -> Array:
    """First edges, which cover all energies at which J has any weight."""
    low, high = _bulk(J)
    octaves = (high - low) / 2 * _OCTAVES
    even = np.linspace(low, high, _SCAN_PANELS + 1)
    edges = np.unique(np.concatenate([even, -octaves, octaves, [0], np.ravel(points)]))
    bottom, top = max(J.bands[0][0], edges[0]), min(J.bands[-1][1], edges[-1])
    return np.unique(edges.clip(bottom, top))


def distribution_of(
    f: Callable[[Any], Any], J: SpectralDensity, points: ArrayLike = ()
) -> Distribution:
    """The function `f`, resolved where J has weight. It is not kept, so the lead can be saved."""

    def sampled(omega: Array) -> Array:
        return _checked(omega, evaluate(f, omega))

    edges = _without_overflow(f, _scan(J, points))
    below, above = sampled(edges[[0, -1]] + 1e-9 * np.diff(edges)[[0, -1]] * [1, -1])
    rough = _without_flat_ends(adapt(sampled, edges, atol=np.inf), below, above)

    # The tolerance is an area. Its width is that of f's own features, however long its tails are.
    means = rough.coefficients[:, 0]
    change = np.cumsum(abs(np.diff(np.concatenate([[below], means, [above]]))))
    low, high = np.interp(change[-1] * np.array([0.05, 0.95]), change, rough.edges)
    width = high - low or np.ptp(rough.edges)

    def felt(omega: Array) -> Array:
        # Far out f matters less, and a formula may have lost its digits there.
        return sampled(omega) / (1 + ((omega - (low + high) / 2) / width / _NEAR) ** 2)

    fine = adapt(felt, rough.edges, rtol=0.0, atol=_ACCURACY * width)
    edges = coarsen(felt, fine, _ACCURACY / 100 * width / max(fine.integral(), width)).edges
    pieces = adapt(sampled, edges, atol=np.inf)
    return Distribution(_without_flat_ends(pieces, below, above), (below, above))


def _without_overflow(f: Callable[[Any], Any], edges: Array) -> Array:
    """`edges` up to where f has become 0 or 1 and then fails, as e^x/(1 + e^x) does."""
    middles = (edges[1:] + edges[:-1]) / 2
    values = evaluate(f, middles)
    if values.shape != middles.shape or values.dtype.kind not in "fc":
        return edges
    works = np.flatnonzero(np.isfinite(values))
    if len(works) < 4:
        return edges
    is_saturated = np.minimum(abs(values), abs(1 - values)) < _FLAT
    first, last = works[0], works[-1]
    start = first + 1 if first > 0 and is_saturated[first] else 0
    stop = last + 1 if last < len(middles) - 1 and is_saturated[last] else len(edges)
    return edges[start:stop]


def _without_flat_ends(pieces: Piecewise, below: float, above: float) -> Piecewise:
    """Without the outer panels on which f has its limit. At least one panel stays."""
    means, ripples = pieces.coefficients[:, 0], abs(pieces.coefficients[:, 1:]).sum(axis=1)
    is_below = abs(means - below) + ripples < _FLAT
    is_above = abs(means - above) + ripples < _FLAT
    if is_below.all() and is_above.all():
        first = last = int(np.argmin(abs(pieces.edges[:-1] - np.median(pieces.edges))))
    else:
        first = int(np.argmin(is_below)) if not is_below.all() else len(means) - 1
        last = max(len(means) - 1 - int(np.argmin(is_above[::-1])), first)
    return Piecewise(pieces.edges[first : last + 2], pieces.coefficients[first : last + 1])
