"""The steady state, by sweeps of implicit steps.

Each pair of nodes in turn takes one step of Euler's implicit method, x → x + (1/τ − L)⁻¹Lx, in the
bases of the two blocks. A state that the steps leave unchanged has Lx = 0 in all these bases, so
the length τ leaves no error. A sweep moves the whole chain on by far more than τ.

Such sweeps can grow unstable where the bonds are too small for the states on the way. They then
start again, with the next of the `METHODS`.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..._base.values import Array
from ...errors import ConvergenceError
from .chain import MomentChain
from .distance import Yardstick
from .moments import ChainState
from .pair import OnStep
from .reading import ChainReader, SweepReading


class Method(NamedTuple):
    """How a sweep steps.

    Attributes:
        step: τ, in units of the inverse of the equation's rate.
        step_back: The share by which a pair leaves out what the pair before it has done already.
        is_one_step: Whether the whole sweep is a single time step of the whole chain.
    """

    step: float
    step_back: float = 0.0
    is_one_step: bool = False


METHODS = Method(1.0), Method(1.0, step_back=0.7), Method(2.0, is_one_step=True)
"""From the quickest to the most stable. The last follows the true, damped motion."""

_GMRES_STEPS, _GMRES_GAIN = 12, 0.1
"""The next pair goes on from where this one stops, so its solve need only be rough."""

_LINKING_RATE = 1.0
"""The preconditioner lacks the terms between the nodes. This rate stands in for them."""

_FEWEST_SWEEPS, _MOST_SWEEPS = 4, 80
"""Two pairs of sweeps are the least that can be compared."""

_PATIENCE, _PROGRESS = 6, 0.7
"""The sweeps end if so many have not brought the unsettled part down to this share."""

_STEADY_DRIFT = 0.8
"""If successive changes are this parallel, a slow mode is still relaxing, and longer steps help."""

_SLOW_RATIO = 0.45
"""A mode is slow if two sweeps leave more than this share of it."""

_LONGEST_STEP = 8.0
"""GMRES would not resolve a longer one."""

_SLOWEST_RATIO = 0.95
"""A drift is taken to fall at least by this factor in two sweeps, when its rest is summed."""

_UNPHYSICAL = 0.75
"""A state has diverged if an entry of C − ½ passes this, which is at most ½ in a true state."""

_WHOLE_STEPS, _WHOLE_GAIN = 300, 1e-9
"""The most steps of one cycle of GMRES on a chain that is not truncated, and what it aims at."""

_ROUNDING = 1e-15
"""The residual that rounding leaves, in units of the equation's rate."""


class DivergedError(ConvergenceError):
    """The sweeps have left the physical states."""


class Settled(NamedTuple):
    """The end of the sweeps.

    Attributes:
        columns: The mean over the `states` of the last two sweeps.
        unsettled: The error that further sweeps would remove, in the measure of `Yardstick`.
        sweeps: Their number.
        earlier: The same for the two sweeps before.
    """

    columns: Array
    states: Sequence[ChainState]
    unsettled: float
    sweeps: int = 0
    earlier: "Settled | None" = None


def sweep(
    chain: MomentChain, bond: int, amplitudes: Sequence[float], method: Method, on_step: OnStep
) -> None:
    """Step each pair from left to right, and turn the chain."""
    rate = chain.operators.equation.rate
    shift, steps = rate / method.step, round(_GMRES_STEPS * np.sqrt(method.step))
    while True:
        equation = chain.equation()
        slope = equation.derivative(chain.state, amplitudes)
        if method.step_back:
            slope -= method.step_back * chain.shared_part(slope)
        size = float(np.linalg.norm(slope))
        if not np.isfinite(size) or size > 1e8 * rate:
            raise DivergedError
        precondition = equation.preconditioner(shift + _LINKING_RATE * rate)
        change, _ = equation.solved(
            slope, shift, amplitudes, precondition, _GMRES_GAIN * size, steps, on_step
        )
        if method.is_one_step and not chain.is_at_end:
            chain.advance(bond, [chain.state + change])
            continue
        chain.state = chain.state + change
        chain.follow_fillings()
        if chain.is_at_end:
            chain.turn()
            return
        chain.advance(bond)


class _History:
    """The readings after each sweep. Two sweeps in a row run in opposite directions, and their
    mean is free of that bias."""

    def __init__(self, yardstick: Yardstick) -> None:
        self._yardstick = yardstick
        self.readings: list[SweepReading] = []

    def mean(self, sweeps_back: int = 0) -> SweepReading:
        first, second = self.readings[-2 - sweeps_back], self.readings[-1 - sweeps_back]
        return SweepReading(*((a + b) / 2 for a, b in zip(first, second, strict=True)))

    def _change(self, sweeps_back: int = 0) -> Array:
        return self._yardstick.changes(
            self.mean(sweeps_back).columns, self.mean(sweeps_back + 2).columns
        )

    @property
    def drift_ratio(self) -> float:
        """The factor by which a steady drift falls in two sweeps; 0 if the changes are erratic."""
        if len(self.readings) < 6:
            return 0.0
        new, old = self._change(), self._change(2)
        if not new @ old > _STEADY_DRIFT * np.linalg.norm(new) * np.linalg.norm(old):
            return 0.0
        return min(float(new @ old / (old @ old)), _SLOWEST_RATIO)

    @property
    def imbalance(self) -> float:
        """The particles or the energy that the sites still gain, relative to the currents."""
        return float(abs(self._yardstick.imbalance(*self.mean())).max())

    @property
    def is_relaxing(self) -> bool:
        """Whether one slow mode keeps the state moving in the same direction."""
        new, old = (self._yardstick.imbalance(*self.mean(back)) for back in (0, 2))
        k = abs(new).argmax()
        is_filling = _SLOW_RATIO * old[k] ** 2 < new[k] * old[k] < old[k] ** 2
        return bool(is_filling) or self.drift_ratio > _SLOW_RATIO

    @property
    def unsettled(self) -> float:
        """The largest of the change still to come, and of what two currents can be off by."""
        reading, ratio = self.mean(), self.drift_ratio
        to_come = float(abs(self._change()).max()) * max(ratio / (1 - ratio), 0.5)
        # What the sites up to a bond gain is what that bond's current lacks.
        spread = np.ptp(np.append(0, np.cumsum(reading.filling_rates)))
        spread /= self._yardstick.current_scale(reading.columns)
        return max(to_come, spread / 2, self.imbalance / 2)


def settle(
    chain: MomentChain,
    bond: int,
    amplitudes: Sequence[float],
    method: Method,
    tol: float,
    enough: Callable[[Array], float],
    on_step: OnStep,
    on_sweep: Callable[[Array], object],
) -> Settled:
    """Sweep until the unsettled part is small `enough` for these columns, or no longer falls.

    A slow mode is followed down to `tol` in any case, since that costs less now than with larger
    bonds. It returns the most settled state on the way, or raises `DivergedError`.
    """
    reader = ChainReader(chain.operators)
    history = _History(Yardstick(chain.operators.equation))
    first_step = method.step
    states: list[ChainState] = []
    best, mark, last_progress = None, np.inf, 0
    for count in range(1, _MOST_SWEEPS + 1):
        sweep(chain, bond, amplitudes, method, on_step)
        states = [*states[-3:], chain.moments()]
        history.readings.append(reader.steady(states[-1], amplitudes))
        columns = history.readings[-1].columns
        sites = columns.shape[1]
        if not abs(columns[:sites] - np.eye(sites) / 2).max() < _UNPHYSICAL:
            raise DivergedError
        on_sweep(columns)
        if count < _FEWEST_SWEEPS:
            continue

        earlier = Settled(history.mean(2).columns, states[:2], np.inf)
        found = Settled(history.mean().columns, states[2:], history.unsettled, earlier=earlier)
        is_relaxing = history.is_relaxing
        if best is None or found.unsettled < best.unsettled or is_relaxing:
            best = found
        is_unfinished = is_relaxing and history.imbalance > tol
        if found.unsettled < enough(found.columns) and not is_unfinished:
            break
        if found.unsettled < _PROGRESS * mark:
            mark, last_progress = found.unsettled, count
        elif count - last_progress >= _PATIENCE * (3 if is_relaxing else 1):
            break
        if count % 2 == 0:
            step = 2 * method.step if is_relaxing else method.step / 2
            method = method._replace(step=float(np.clip(step, first_step, _LONGEST_STEP)))
    assert best is not None
    return best._replace(sweeps=count)


def solve_whole(chain: MomentChain, amplitudes: Sequence[float], on_step: OnStep) -> float:
    """Solve Lx = 0 on a chain that is not truncated, and return the error that is left in x.

    The trace stays 1, since neither L nor the preconditioner gives a change any trace.
    """
    equation, rate = chain.equation(), chain.operators.equation.rate
    precondition = equation.preconditioner(_LINKING_RATE * rate)
    before, slowest_time = np.inf, 1 / rate
    while True:
        slope = equation.derivative(chain.state, amplitudes)
        slope[0] = 0
        size = float(np.linalg.norm(slope))
        if size < _ROUNDING * rate or not size < _PROGRESS * before:
            return size * slowest_time
        target = max(_WHOLE_GAIN * size, _ROUNDING * rate / 2)
        change, _ = equation.solved(
            slope, 0.0, amplitudes, precondition, target, _WHOLE_STEPS, on_step
        )
        change[0] = 0
        chain.state, before = chain.state + change, size
        slowest_time = max(slowest_time, float(np.linalg.norm(change)) / size)
