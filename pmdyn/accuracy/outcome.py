"""What the accuracy loop hands back: a result, its findings, and why the loop stopped."""

from dataclasses import dataclass
from math import inf
from typing import Any, Generic, NamedTuple

from ..embedding.baths import worst_error
from ..embedding.calculations import Solved
from ..results.error import has_error_bars
from ..solvers.base import Solver
from ..solvers.work import WorkBudget
from .findings import Finding
from .run import Run


class Obstacle(NamedTuple):
    """Why the loop could not go on, in words that follow "since"; and what the user can do."""

    reason: str
    advice: str = ""


NO_GAIN = Obstacle("more refinement gained nothing")
NO_SOURCE = Obstacle("time steps and rounding leave that much, whatever the fits and the levels")
NO_FINER_RUN = Obstacle("finer fits could not be solved")


def stalled_fits(run: Run[Any]) -> Obstacle:
    return Obstacle(f"the fits get no better than {worst_error(run.embedding.baths):.1e}")


def too_slow(solver: Solver) -> Obstacle:
    """That of an exact solver that the user has named."""
    reason = f'solver="{solver.name}" would take too long with more modes'
    return Obstacle(reason, 'Use solver="auto"')


def fixed_order(run: Run[Any]) -> Obstacle:
    """That of a solver whose order the user has chosen."""
    return Obstacle(
        f"the order of {run.solver!r} is too low",
        f'Use solver=pm.solvers.{run.solver.finer()!r}, or solver="auto"',
    )


def budget_obstacle(budget: WorkBudget) -> Obstacle:
    if budget.has_time_limit:
        return Obstacle("the time_limit was reached", "Allow more time")
    return Obstacle(
        "the solver came to its limit of work",
        "A time_limit in seconds takes its place, and a smaller rtol (below 0.01) raises it",
    )


def level_obstacle(run: Run[Any] | None, budget: WorkBudget) -> Obstacle:
    """Why `run` has no further level."""
    if run is None or run.series.is_complete:
        return NO_GAIN
    if run.failure:
        return Obstacle(str(run.failure))
    refusal, levels = run.series.refusal, run.series.levels
    if refusal is None:
        return budget_obstacle(budget)
    advice = ""
    if refusal.option:
        advice = f"Give solver=pm.solvers.{type(run.solver).__name__}() a larger {refusal.option}"
    return Obstacle(f"the next {levels.noun} {refusal.reason}", advice)


@dataclass(frozen=True)
class Outcome(Generic[Solved]):
    """A `result` with its error bars and main numbers, and the `run` and `level` it comes from."""

    result: Solved
    run: Run[Solved]
    findings: list[Finding]
    level: int
    obstacle: Obstacle = NO_GAIN

    def excess(self, rtol: float | None) -> float:
        """The largest error over its tolerance. At most 1 meets the goal."""
        if not has_error_bars(self.result):
            return inf
        return max((finding.excess(rtol) for finding in self.findings), default=0.0)
