"""Time steps of the matrix product state.

One sweep makes one step, by targeting (Feiguin and White): each pair of nodes in turn takes the
step, only so that the bond behind it can keep the states of its start, its middle and its end. The
last pair then takes it in earnest, in the bases that all others have prepared. Unlike in the
time-dependent variational principle no step runs backwards, so fast modes of a lead do no harm.
"""

from collections.abc import Callable, Generator, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._base.values import Array
from ..._numerics import esdirk
from ...errors import ConvergenceError
from .chain import MomentChain
from .moments import ChainState
from .pair import OnStep

USUAL_STEP = 0.3
"""In units of the inverse of the equation's rate. A particle then moves by less than one site, so
that a pair sees all that happens to its bond. Longer steps are taken only in a quiet state."""

_FIRST_STEP = 1 / 8
"""The first sweeps are shorter by this factor, while the fast modes of the leads respond."""

_SOLVE_SHARE = 0.1
"""The share of a step's tolerance that each of its five implicit stages may leave."""

_ROUGH_SOLVE = 3e-3
"""Where a step only chooses a basis, its stages are solved to this share of their change."""

_SMOOTH_CHANGE = 0.1
"""A stage that changes the state by less than this is guessed from the slopes of those before."""

_MOST_GMRES_STEPS = 60
"""A stage that needs more counts as an error of its step, which is then shortened."""

_SAFETY, _MOST_SHRINKING, _MOST_GROWTH = 0.9, 0.1, 3.0
"""The usual factors of a step-size controller (Hairer and Wanner, section IV.8)."""

_DIVERGED = 1e8
"""No state whose trace is 1 has such a norm, in any of the bases here."""


class StateAndSlope(NamedTuple):
    """The `state` at one time, and its `slope` dx/dt."""

    state: ChainState
    slope: ChainState


class _Step(NamedTuple):
    middle: Array
    end: Array
    error: float


class _PairMotion:
    """Steps of an L-stable Runge–Kutta method for the open pair, within one smooth `segment`."""

    def __init__(self, chain: MomentChain, segment: tuple[float, float], on_step: OnStep) -> None:
        self._pair, self._equation = chain.equation(), chain.operators.equation
        start, stop = segment
        # A function may jump at the ends of the segment.
        self._earliest, self._latest = np.nextafter(start, stop), np.nextafter(stop, start)
        self._on_step = on_step

    def _amplitudes(self, t: float) -> list[float]:
        return self._equation.amplitudes(min(max(t, self._earliest), self._latest))

    def slope(self, t: float, x: Array) -> Array:
        return self._pair.derivative(x, self._amplitudes(t))

    def step(
        self, x: Array, t: float, duration: float, tolerance: float, gain: float = 0.0
    ) -> _Step:
        """One step, whose stages are solved to the `tolerance`, or by the factor `gain`."""
        h = duration * self._equation.unit
        shift = 1 / (esdirk.DIAGONAL * h)
        precondition = self._pair.preconditioner(shift)
        slopes = np.empty((len(esdirk.NODES), len(x)), complex)
        slopes[0], unsolved = self.slope(t, x), 0.0
        stages: list[Array] = []
        for k in range(1, len(slopes)):
            amplitudes = self._amplitudes(t + esdirk.NODES[k] * duration)
            base = x + h * (esdirk.WEIGHTS[k] @ slopes[:k])
            guess = base + esdirk.GUESSES[k] @ slopes[:k] / shift
            if gain or np.linalg.norm(guess - x) > _SMOOTH_CHANGE:
                # Extrapolated slopes would overshoot in the fast modes.
                guess = stages[-1] if stages else x
            residual = self._pair.derivative(guess, amplitudes) - shift * (guess - base)
            # Fast modes fill the residual, though they hardly change the state.
            expected = float(np.linalg.norm(precondition(residual))) if gain else 0.0
            target = shift * max(_SOLVE_SHARE * tolerance, gain * expected)
            change, left = self._pair.solved(
                residual, shift, amplitudes, precondition, target, _MOST_GMRES_STEPS, self._on_step
            )
            stages.append(guess + change)
            slopes[k] = shift * (stages[-1] - base)
            unsolved = max(unsolved, left / shift if left > target else 0.0)
        # The preconditioner filters out the stiff modes, which the step damps without resolving.
        error = np.linalg.norm(shift * precondition(h * esdirk.step_error(slopes)))
        return _Step(stages[0], stages[-1], float(error) + unsolved)


def _next_step(step: float, error: float, tolerance: float) -> float:
    factor = _SAFETY * (tolerance / max(error, 1e-300)) ** 0.25
    return step * float(np.clip(factor, _MOST_SHRINKING, _MOST_GROWTH))


class Evolver:
    """Follows a chain in time.

    Args:
        chain: The state at t = 0.
        bond: The bond dimension, or None for a chain that is not truncated.
        tolerance: The error that a step may leave in the covariance.
        shortening: The factor on `USUAL_STEP`.
        on_step: Counts the work.
        on_time: Is told each time that has been reached.

    Attributes:
        sweeps: Their number so far.
        step_errors: The sum of the errors of all steps, as far as the method estimates them.
    """

    def __init__(
        self,
        chain: MomentChain,
        bond: int | None,
        tolerance: float,
        shortening: float,
        on_step: OnStep,
        on_time: Callable[[float], object],
    ) -> None:
        # The covariance is stored with the square of the weight.
        self._stored = chain.operators.weight**2
        self._chain, self._bond, self._tolerance = chain, bond, tolerance * self._stored
        self._on_step, self._on_time = on_step, on_time
        equation = chain.operators.equation
        self._usual_step = shortening * USUAL_STEP / (equation.rate * equation.unit)
        self._short_step = self._usual_step / 4
        self._dropped = 0.0
        self.sweeps, self.step_errors = 0, 0.0

    def follow(self, edges: Array, times: Array) -> Iterator[StateAndSlope]:
        """The state at the ascending `times`. The functions of time are smooth between `edges`."""
        waiting = times.tolist()[::-1]
        first = _PairMotion(self._chain, (0.0, max(edges[-1], self._usual_step)), self._on_step)
        while waiting and waiting[-1] <= edges[0]:
            yield self._snapshot(first, waiting.pop())
        step = _FIRST_STEP * self._usual_step
        for start, stop in pairwise(edges.tolist()):
            t, step = start, min(step, self._usual_step)
            while t < stop:
                if self._bond is None:
                    step = stop - t
                end = stop if t + 1.1 * step >= stop else t + step
                if self._bond is not None:
                    self._prepare_bases((start, stop), t, end - t, self._bond)
                quiet_step = yield from self._stepped((start, stop), t, end, waiting)
                t, step = end, min(max(quiet_step, self._usual_step), 2 * step)
                self._chain.follow_fillings()
                self._chain.turn()
                self.sweeps += 1

    def _snapshot(self, motion: _PairMotion, t: float) -> StateAndSlope:
        chain = self._chain
        slope = chain.operators.equation.unit * motion.slope(t, chain.state)
        return StateAndSlope(chain.moments(), chain.moments(slope))

    def _prepare_bases(
        self, segment: tuple[float, float], t: float, step: float, bond: int
    ) -> None:
        """Sweep to the right end with the state at t, and keep what the step will need."""
        chain, self._dropped = self._chain, 0.0
        while not chain.is_at_end:
            chain.follow_fillings()
            motion = _PairMotion(chain, segment, self._on_step)
            tolerance = max(self._tolerance, self._dropped)
            found = motion.step(chain.state, t, step, tolerance, _ROUGH_SOLVE)
            self._dropped = max(self._dropped, chain.advance(bond, [found.middle, found.end]))

    def _stepped(
        self, segment: tuple[float, float], t: float, end: float, waiting: list[float]
    ) -> Generator[StateAndSlope, None, float]:
        """Take the open pair from t to `end`, and give its state at the `waiting` times passed.

        It returns the length of a step that would have met the tolerance.
        """
        chain = self._chain
        motion = _PairMotion(chain, segment, self._on_step)
        # There is no use in steps that are far more accurate than the truncation.
        tolerance = max(self._tolerance, _SOLVE_SHARE * self._dropped)
        quiet_step = 0.0
        while t < end:
            goal = min(waiting[-1], end) if waiting else end
            reached = goal if t + 1.1 * self._short_step >= goal else t + self._short_step
            found = motion.step(chain.state, t, reached - t, tolerance)
            if not np.linalg.norm(found.end) < _DIVERGED:
                raise ConvergenceError(f'the evolution by solver="mps" diverged at t = {t:g}')
            proposed = _next_step(reached - t, found.error, tolerance)
            # A sliver beside a jump is shorter than the clock can split.
            if found.error > tolerance and t + proposed > t:
                self._short_step = proposed
                continue
            is_cut_short = reached - t < self._short_step and proposed > reached - t
            self._short_step = max(proposed, self._short_step) if is_cut_short else proposed
            quiet_step = self._short_step * (self._tolerance / tolerance) ** 0.25
            chain.state, t = found.end, reached
            self.step_errors += found.error / self._stored
            self._on_time(t)
            while waiting and waiting[-1] <= t:
                yield self._snapshot(motion, waiting.pop())
        return quiet_step
