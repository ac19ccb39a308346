"""The state that time steps settle into, and the judgement of their errors."""

from functools import reduce

import numpy as np

from .._base.values import Array
from ..errors import ConvergenceError, InputError, NotUniqueError, TooLargeError, warn
from ..model.schedule import Schedule
from .junction import Junction
from .volterra import Passage, Snapshot, VolterraStepper

TRUSTED = 1e-6
"""The estimated error above which a time-dependent result draws a warning."""
USELESS = 1e-2
"""The estimated error from which it is refused."""
_ATTEMPTS = 8
"""Each has kernels that reach eight times as far. The last spans ten million lifetimes."""

LONG_MEMORY = "a weakly bound state or a rough table gives too long a memory"


def check_accuracy(error: float, cause: str) -> dict[str, float]:
    """The `info` of a result with this estimated `error`. A miss is never silent."""
    if not error < USELESS:
        raise ConvergenceError(f"the exact result would be off by {error:.0e}: {cause}")
    if error > TRUSTED:
        warn(f"the exact result may be off by {error:.0e}: {cause}")
    return {"error": error}


def refuse_wide_superconductors(junction: Junction) -> None:
    """Their J approaches its constant only as 1/ω, which the kernels in time do not resolve."""
    for term in junction.terms:
        if term.is_wide and not term.is_flat:
            raise InputError(
                f"pm.exact follows a superconductor in time only on a band of finite width, and "
                f"{term.lead.name!r} has a WideBand. Use Semicircle, or pm.evolve and "
                "pm.periodic_state"
            )


def across(stepper: VolterraStepper, edges: Array) -> Passage:
    """The passage from the first of the `edges` to the last."""
    return reduce(lambda before, step: step.after(before), (s[2] for s in stepper.steps(edges)))


def _limit(stepper: VolterraStepper, edges: Array, horizon: float) -> tuple[Snapshot, float]:
    """The state after very many cycles, and the amplitude that the start has left at `horizon`."""
    passage, n = across(stepper, edges), stepper.junction.size
    for _ in range(int(np.log2(horizon / np.ptp(edges)))):
        passage = passage.after(passage)
    left = float(np.linalg.norm(passage.propagator[:n, :n], 2))
    # The kernels' own tails die out some horizons later.
    for _ in range(5):
        passage = passage.after(passage)
    return passage.gained, left


def settle(
    junction: Junction, schedule: Schedule, edges: Array, fastest: float, what: str, run: float = 0
) -> tuple[VolterraStepper, Snapshot, float]:
    """The state that repeats over the `edges`, and its error, from kernels of ever longer reach.

    The stepper also holds for a `run` of this length from there.
    """
    horizon = max(4 * np.ptp(edges), 10 / (junction.rate or junction.scale), run)
    n, found, error, left = junction.size, None, np.inf, 1.0
    for _ in range(_ATTEMPTS):
        try:
            stepper = VolterraStepper(junction, schedule, horizon, fastest)
        except TooLargeError:
            if found is None:
                raise
            break
        state, left = _limit(stepper, edges, horizon)
        if found is not None:
            change = abs(state.covariance[:n, :n] - found[1].covariance[:n, :n]).max()
            error = max(change, left**2, stepper.error)
        found, horizon = (stepper, state), 8 * horizon
        if error <= TRUSTED / 10 or stepper.error > TRUSTED:
            break
    else:
        if left**2 >= USELESS:
            raise NotUniqueError(
                f"the {what} is not unique: after t = {horizon / 8:.3g} the system still "
                f"holds an amplitude of {left:.2g} of its start, so it has a dark or a bound "
                "state that nothing frees. Use exact.evolve from a state of the sites"
            )
    assert found is not None
    return *found, float(error)
