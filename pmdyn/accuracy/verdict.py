"""The warnings that an outcome calls for, each with a remedy that suits the user's call."""

from typing import Any

from ..embedding.baths import worst_error
from ..embedding.calculations import Calculation, Solved
from ..embedding.cutoffs import warn_if_oscillators_fill
from ..errors import warn
from ..results.error import references_of, with_remedy
from ..results.missing import Missing
from ..results.states import State
from . import constants
from .findings import listed
from .goal import Goal
from .outcome import Outcome
from .run import Run
from .spectra.doubts import doubts_of, widened
from .spectra.steering import Steered

_ONE_CALL = "pm.steady_state, pm.evolve and their kin do that by themselves"


def announce(
    outcome: Outcome[Solved], calculation: Calculation[Solved], goal: Goal, steering: Steered | None
) -> Solved:
    """Issue the warnings. The result that comes back also warns of what is asked of it later."""
    result, run = outcome.result, outcome.run
    if not goal.check:
        return result
    for message in dict.fromkeys(run.messages):
        warn(message)
    rtol = goal.rtol or constants.USUAL_RTOL
    doubts = doubts_of(result, run.embedding, calculation, steering, rtol)
    for doubt in doubts:
        if doubt.message:
            warn(doubt.message)
    result = widened(result, doubts)
    if isinstance(result, State):
        warn_if_oscillators_fill(result)

    references = references_of(result)
    if isinstance(references, Missing):
        warn(f"the error of this result is unknown: {references.reason}")
        return result

    missed = [finding for finding in outcome.findings if finding.excess(goal.rtol) > 1]
    if goal.rtol is None:
        remedy = _remedy_for_given_fits(run)
        if missed:
            warn(f"{listed(missed)}. {remedy}")
        return with_remedy(result, remedy)
    if missed:
        reason, advice = outcome.obstacle
        problem = f"rtol = {goal.rtol:g} was not reached"
        if all(finding.error <= finding.rtol_tolerance(goal.rtol) for finding in missed):
            problem = f"rtol = {goal.rtol:g} holds, but a small number is uncertain by over 5%"
        message = f"{problem}, since {reason}: {listed(missed)}"
        warn(f"{message}. {advice}" if advice else message)
    return with_remedy(result, "Use a smaller rtol")


def _remedy_for_given_fits(run: Run[Any]) -> str:
    more_modes = "give embed more modes or a smaller tol"
    finer = run.solver.finer()
    if finer is None:
        return f"The fits are too coarse for that: {more_modes}. {_ONE_CALL}"
    cause = "The solver or the fits are"
    if worst_error(run.embedding.baths) > constants.SAME_LEVEL_FIT_ERROR:
        cause = "The fits, and perhaps the solver, are"
    remedy = f"{more_modes}, and use solver=pm.solvers.{finer!r}"
    return f"{cause} too coarse for that: {remedy}. {_ONE_CALL}"
