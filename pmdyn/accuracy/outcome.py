"""What the accuracy loop hands back: a result, its findings, and why the loop stopped."""

from dataclasses import dataclass
from math import inf
from typing import Any, Generic, NamedTuple

from ..embedding.calculations import Solved
from ..results.error import has_error_bars
from ..solvers.work import WorkBudget
from .findings import Finding
from .run import Run


class Obstacle(NamedTuple):
    """Why the loop could not go on, in words that follow "since"; and what the user can do."""

    reason: str
    advice: str = ""


NO_GAIN = Obstacle("more refinement gained nothing")


def budget_obstacle(budget: WorkBudget) -> Obstacle:
    if budget.has_time_limit:
        return Obstacle("the time_limit was reached", "Allow more time")
    return Obstacle(
        "the solver came to its limit of work",
        "A smaller rtol raises that limit, and a time_limit in seconds takes its place",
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
    """A `result` with its error bars, the `run` that it comes from, and its main numbers."""

    result: Solved
    run: Run[Solved]
    findings: list[Finding]
    obstacle: Obstacle = NO_GAIN

    def excess(self, rtol: float | None) -> float:
        """The largest error over its tolerance. At most 1 meets the goal."""
        if not has_error_bars(self.result):
            return inf
        return max((finding.excess(rtol) for finding in self.findings), default=0.0)
