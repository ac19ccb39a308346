"""Time steps for a large, stiff, linear equation dy/dt = L(t)y.

The method of `esdirk` is L-stable, so fast modes do not limit the step. Each of its five implicit
stages solves (L − z)y = b at z = 4/step. For so large a z an incomplete LU factorisation is
nearly exact, and one or two corrections with it finish a stage.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from math import isclose
from typing import NamedTuple

import numpy as np

from .._base.values import Array, Sparse
from .compiled import compiled
from .driven_matrix import DrivenMatrix
from .esdirk import (
    DIAGONAL,
    EXPLICIT_REST,
    EXPLICIT_WEIGHTS,
    GUESSES,
    NODES,
    WEIGHTS,
    combined,
    step_error,
)
from .krylov import Gmres, Map, StallError
from .resolvent import solved
from .sparse_rows import IncompleteLU, largest, multiply

_STAGE_SHARE = 0.1
"""The share of the tolerance that a stage's solve may leave. The errors of five add up."""

_SLOW = 0.3
"""If a correction leaves more than this share of the error, a shorter step is quicker."""

_GMRES_COST = 4.0
"""A step that needs GMRES costs about as much as so many that do not."""

_RECOVERY = 1.1
"""The limit that slow corrections set on the step is raised by this factor after each step."""

_SAFETY, _MOST_SHRINKING, _MOST_GROWTH = 0.9, 0.1, 5.0
"""The usual factors of a step-size controller (Hairer and Wanner, section IV.8)."""

_KEPT = 1.3
"""A step that could grow by less than this stays as it is, and so keeps its factorisation."""

_FEWEST_STEPS = 4
"""So many steps sample every wiggle that one smooth piece of a drive can hold."""


class TimePoint(NamedTuple):
    """The state `y` and its `slope` dy/dt at the time `t`."""

    t: float
    y: Array
    slope: Array


Judge = Callable[[TimePoint, TimePoint, Array], float]
"""A further test of a step, from its ends and its stages' slopes. Up to 1 it passes."""


class Stepper:
    """Adaptive steps for dy/dt = unit·matrix.at(amplitudes(t))·y.

    Args:
        matrix: The equation.
        amplitudes: Called only strictly between neighbouring edges, so a jump may sit on one.
        unit: The rate in whose units the matrix, and every slope, is given.
        tolerance: The error that one step may leave in any one entry.
        preconditioner: Gives a rough (L − z)⁻¹ for amplitudes and a z, however small that is.
        gmres: Solves with it, in steps that are too long for the plain corrections.
        explicit: A further term of the slope that is not stiff, and is taken explicitly.
    """

    def __init__(
        self,
        matrix: DrivenMatrix,
        amplitudes: Callable[[float], Sequence[float]],
        unit: float,
        tolerance: float,
        preconditioner: Callable[[Sequence[float], float], Map],
        gmres: Gmres,
        explicit: Map | None = None,
    ) -> None:
        self._explicit = explicit
        self._matrix, self._amplitudes, self._tolerance = matrix, amplitudes, tolerance
        self._preconditioner, self._gmres = preconditioner, gmres
        self._z, self._by_gmres = 0.0, False
        self._frozen: Sequence[float] = ()
        self._inverse: Map
        self._unit = unit

    def steps(
        self, y: Array, edges: Array, judge: Judge | None = None
    ) -> Iterator[tuple[TimePoint, TimePoint]]:
        """The two ends of each step, from `y` at the first of the `edges` to the last."""
        length = longest_plain = np.inf
        for start, stop in pairwise(edges.tolist()):
            if stop == start:
                continue
            inside = float(np.nextafter(start, stop)), float(np.nextafter(stop, start))
            slope = multiply(self._matrix.at(self._amplitudes(inside[0])), y, self._gmres.team)
            if self._explicit is not None:
                slope += self._explicit(y)
            here = TimePoint(start, y, slope)
            if length == np.inf:
                # The error is of fourth order in the change of y.
                length = self._tolerance**0.25 / (self._unit * largest(slope) + 1e-300)
            longest = (stop - start) / _FEWEST_STEPS
            while here.t < stop:
                wanted = min(length, longest)
                # GMRES pays only for far longer steps than the plain corrections can take.
                by_gmres = wanted > _GMRES_COST * longest_plain
                step, end = _next_step(
                    here.t, stop, wanted if by_gmres else min(wanted, longest_plain)
                )
                attempt = self._attempt(here, step, inside, by_gmres)
                if attempt is None:
                    longest_plain = step / 2
                    if here.t + longest_plain == here.t:
                        raise StallError(f"the integration failed at t = {here.t:g}")
                    continue
                y, slope, slopes = attempt
                there = TimePoint(end, y, slope)
                error = self._unit * step * largest(step_error(slopes))
                excess = error / self._tolerance
                if not np.isfinite(excess):
                    raise StallError(f"the integration failed at t = {here.t:g}")
                if judge is not None:
                    excess = max(excess, judge(here, there, slopes))
                factor = _SAFETY * (excess + 1e-10) ** -0.25
                factor = min(max(factor, _MOST_SHRINKING), _MOST_GROWTH)
                if factor * step > _KEPT * length or factor < _SAFETY:
                    length = factor * step
                # A sliver beside a jump is shorter than the clock can split.
                if excess <= 1 or here.t + length == here.t:
                    yield here, there
                    here = there
                    longest_plain *= _RECOVERY
            y = here.y

    def _attempt(
        self, here: TimePoint, step: float, inside: tuple[float, float], by_gmres: bool
    ) -> tuple[Array, Array, Array] | None:
        """y and its slope after a `step`, and the stages' slopes; None if one did not converge."""
        h = self._unit * step
        values, slopes = np.empty((2, len(NODES), len(here.y)), here.y.dtype)
        values[0], slopes[0] = here.y, here.slope
        known = np.empty_like(here.y)
        explicit = self._explicit
        if explicit is not None:
            explicit_slopes = np.empty_like(slopes)
            explicit_slopes[0] = explicit(here.y)
            slopes[0] -= explicit_slopes[0]
        contraction = 0.0
        for stage in range(1, len(NODES)):
            t = min(max(here.t + NODES[stage] * step, inside[0]), inside[1])
            amplitudes = self._amplitudes(t)
            # The first implicit stage lies at the middle of the step, so its L serves them all.
            if stage == 1:
                self._factorise(1 / (DIAGONAL * h), amplitudes, by_gmres)
            matrix, y = self._matrix.at(amplitudes), values[stage]
            _begin_stage(h, WEIGHTS[stage], GUESSES[stage], values, slopes, known, y)
            if explicit is not None:
                known += combined(h * EXPLICIT_WEIGHTS[stage], explicit_slopes)
            if not by_gmres:
                assert isinstance(self._inverse, IncompleteLU)
                count, contraction = self._inverse.improve(
                    matrix, self._z, known, y, _STAGE_SHARE * self._tolerance, contraction, _SLOW
                )
                for _ in range(count):
                    self._gmres.on_step()
                if not contraction <= _SLOW:
                    return None
            else:
                y[:] = self._by_krylov(matrix, known, y)
            _end_stage(self._z, known, y, slopes[stage])
            if explicit is not None:
                explicit_slopes[stage] = explicit(y)
        if explicit is None:
            return values[-1].copy(), slopes[-1].copy(), slopes
        y = values[-1] + combined(h * EXPLICIT_REST, explicit_slopes)
        slope = slopes[-1] + explicit(y)
        slopes += explicit_slopes
        return y, slope, slopes

    def _factorise(self, z: float, amplitudes: Sequence[float], by_gmres: bool) -> None:
        """Prepare the rough inverse of L − z, unless the last step's still holds."""
        is_same = isclose(z, self._z, rel_tol=1e-6)
        self._z = z
        if is_same and (amplitudes, by_gmres) == (self._frozen, self._by_gmres):
            return
        self._frozen, self._by_gmres = amplitudes, by_gmres
        if by_gmres:
            self._inverse = self._preconditioner(amplitudes, z)
        else:
            self._inverse = IncompleteLU(self._matrix.at(amplitudes), z)

    def _by_krylov(self, matrix: Sparse, known: Array, guess: Array) -> Array:
        """The y with y = known + matrix·y/z, by GMRES."""

        def operator(y: Array) -> Array:
            return self._inverse(multiply(matrix, y, self._gmres.team) - self._z * y)

        right = self._inverse(-self._z * known)
        return solved(self._gmres, operator, right, guess, _STAGE_SHARE * self._tolerance)


def _next_step(t: float, stop: float, longest: float) -> tuple[float, float]:
    """A step's length and its end. The last few before `stop` are equal, so none is a sliver."""
    count = np.ceil((stop - t) / longest - 0.01)
    if count <= 1 or t + longest == t:
        return stop - t, stop
    step = (stop - t) / count if count < _FEWEST_STEPS else longest
    end = t + step
    # The clock rounds, and the step must be as long as the clock says.
    return end - t, end


@compiled
def _begin_stage(
    h: float, weights: Array, guesses: Array, values: Array, slopes: Array, known: Array, y: Array
) -> None:
    """The `known` part of a stage's value, and a first guess `y` of the whole."""
    for k in range(len(y)):
        change = guess = 0 * values[0, k]
        for stage in range(len(weights)):
            change += weights[stage] * slopes[stage, k]
            guess += guesses[stage] * values[stage, k]
        known[k], y[k] = values[0, k] + h * change, guess


@compiled
def _end_stage(z: float, known: Array, y: Array, slope: Array) -> None:
    """The stage's `slope`. Computed as L·y, it would magnify the errors of the fast modes."""
    for k in range(len(y)):
        slope[k] = z * (y[k] - known[k])
