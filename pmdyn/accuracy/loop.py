"""The one loop for accuracy: it decides what is solved next, and when to stop.

A result has two sources of error, and each is measured by a difference:

- the *truncation*, by the distance of the run's top level to the two levels before it;
- the *fits*, by the distance to a `Comparison`, as a rule a run on fits that are 20 times finer.

`_next_step` holds the whole policy. Each step solves one thing that has not been solved before.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from math import inf
from typing import Generic

import numpy as np

from ..embedding import dispatch
from ..embedding.calculations import Calculation, Solved
from ..embedding.embedding import Embedding
from ..errors import ConvergenceError, TooLargeError
from ..results.error import (
    UNCHECKED,
    has_error_bars,
    with_references,
    with_relative_error,
)
from ..results.missing import Missing
from ..solvers.progress import Progress
from ..solvers.request import Later
from ..solvers.work import WorkBudget
from . import constants
from .comparison import (
    FAILURES,
    Comparison,
    coarser_comparison,
    comparison_for,
    no_comparison,
    work_limit_of_comparison,
)
from .findings import Finding, Source, findings
from .fits import finer_fits, is_affordable
from .goal import Goal
from .outcome import (
    NO_FINER_RUN,
    NO_GAIN,
    NO_SOURCE,
    Obstacle,
    Outcome,
    budget_obstacle,
    fixed_order,
    level_obstacle,
    stalled_fits,
    too_slow,
)
from .run import Run
from .spectra.doubts import with_unresolved_rates
from .spectra.steering import Steered

Step = Callable[[], None]


def reach_goal(
    embedding: Embedding,
    calculation: Calculation[Solved],
    goal: Goal,
    started: float | None = None,
    steering: Steered | None = None,
) -> Outcome[Solved]:
    """The best result of `calculation` that the goal's limits allow, from these fits on.

    `started` is the `time.monotonic()` from which a time limit counts, if that is not now.
    `steering` tells what the check against the true spectra has done to the fits.
    """
    with Progress(calculation.what, goal.progress) as progress:
        budget = WorkBudget(progress, goal.work_limit, goal.time_limit, started)
        return _Loop(embedding, calculation, goal, budget, steering).finish()


class _Loop(Generic[Solved]):
    """The state of the loop.

    Attributes:
        run: The present candidate for the result.
        comparison: What shows the error of its fits; None until the run's levels have settled.
        best: The most accurate outcome so far. A later one can be worse, if the work ran out.
        last_target: The number and the source of error that the last step was taken against.
        steps_without_gain: For each source, its steps in a row that did not help their number.
    """

    def __init__(
        self,
        embedding: Embedding,
        calculation: Calculation[Solved],
        goal: Goal,
        budget: WorkBudget,
        steering: Steered | None,
    ) -> None:
        self.calculation, self.goal, self.budget = calculation, goal, budget
        self.steering = steering
        self.run = self._new_run(embedding)
        if goal.rtol is not None and self.run.series.levels.is_erratic():
            # Such levels cost far more than fits do, and hardly depend on the number of modes.
            self.goal = goal.for_finer_fits()
            self.run = self._new_run(finer_fits(embedding) or embedding)
        self.comparison: Comparison | None = None
        self.best: Outcome[Solved] | None = None
        self.steps_without_gain: Counter[Source] = Counter()
        self.last_target: tuple[Finding, Source] | None = None

    def finish(self) -> Outcome[Solved]:
        """Take steps until none is left."""
        try:
            while step := self._next_step():
                step()
                self._show_progress()
        except (TooLargeError, ConvergenceError) as error:
            if self.best is None:
                raise
            self.best = replace(self.best, obstacle=Obstacle(str(error)))
        assert self.best is not None
        self.best.run.check(self.best.level)
        return self.best

    # The policy

    def _next_step(self) -> Step | None:
        run, goal, budget = self.run, self.goal, self.budget

        # 1. Solve the three levels that give a truncation error. An exact solver has just one.
        if not run.series.has_error_estimate:
            return self._deepen_run

        # 2. Go on until the solver's own `tol` is met, as long as that is cheap.
        if run.misses_tolerance and run.can_deepen(budget, goal.optional_work_limit or inf):
            return self._deepen_run
        if goal.is_strict:
            run.require_tolerance()
        if not goal.check:
            unchecked = with_references(run.result_at(run.series.top, budget), UNCHECKED)
            self.best = Outcome(unchecked, run, [], run.series.top)
            return None

        # 3. Measure the error of the fits.
        if self.comparison is None:
            return self._choose_comparison
        if self.comparison.is_unfinished(budget):
            return self._deepen_comparison

        # 4. Every number now has its whole error bar. Take the one that is furthest off its goal,
        # and refine the largest source of its error. If that is barred, try the next.
        outcome = self._assess()
        first_obstacle = None
        for finding, source in self._blamed(outcome.findings):
            obstacle = self._obstacle(source)
            if obstacle is None:
                return self._step_against(source, finding)
            first_obstacle = first_obstacle or obstacle
        assert self.best is not None
        if first_obstacle is None:
            first_obstacle = NO_SOURCE if has_error_bars(outcome.result) else NO_FINER_RUN
        self.best = replace(self.best, obstacle=first_obstacle)
        return None

    def _blamed(self, found: list[Finding]) -> list[tuple[Finding, Source]]:
        """The numbers that miss their goal, the worst first, each with the sources of its error."""
        rtol = self.goal.rtol
        missed = [finding for finding in found if finding.excess(rtol) > 1]
        missed.sort(key=lambda finding: -finding.excess(rtol))
        blamed = [(finding, source) for finding in missed for source in finding.sources()]
        if rtol is None:
            # The fits and the truncation are the user's. Only a false alarm is left to remove.
            return [(one, source) for one, source in blamed if source == "comparison"]
        if self.budget.spent < (self.goal.optional_work_limit or inf):
            # Fits are cheap, so they are refined even for a current below the floor of `rtol`.
            small = [one for one in found if one.error > one.unfloored_tolerance(rtol)]
            blamed += [(one, "fits") for one in small if one.sources()[:1] == ["fits"]]
        return blamed

    def _step_against(self, source: Source, finding: Finding) -> Step:
        assert self.comparison is not None
        if source == "fits" and self.comparison.lags_behind:
            # The comparison catches up first. At a lower level, more of the truncation's error is
            # left in the difference of two fits, and the finer run needs the next level anyway.
            return self._deepen_comparison
        self.last_target = finding, source
        if source == "truncation":
            return self._deepen_run
        if source == "comparison":
            return self._deepen_comparison
        return lambda: self._refine_fits(finding)

    def _obstacle(self, source: Source) -> Obstacle | None:
        """Why this source of error cannot be refined; None if it can."""
        comparison, budget = self.comparison, self.budget
        assert comparison is not None
        if self.steering and self.steering.is_hopeless:
            wanted = self.goal.solver
            if self.steering.is_given_up and not isinstance(wanted, str) and not wanted.finer():
                return too_slow(wanted)
            return Obstacle("the errors of the fits set a rate")
        most_steps = constants.MOST_LEVELS_WITHOUT_GAIN
        if source == "fits":
            most_steps = constants.MOST_FITS_WITHOUT_GAIN
        if self.steps_without_gain[source] >= most_steps:
            has_fixed_order = self.run.solver.accuracy == "truncated"
            return fixed_order(self.run) if has_fixed_order else NO_GAIN
        if source == "truncation":
            return None if self.run.can_deepen(budget) else level_obstacle(self.run, budget)
        if source == "comparison" or comparison.lags_behind:
            if comparison.can_deepen(budget):
                return None
            return level_obstacle(comparison.other_run, budget)
        if comparison.fit_obstacle:
            return comparison.fit_obstacle
        # Finer fits need a comparison of their own, which costs about as much as this run did.
        return None if budget.allows(self.run.cost) else budget_obstacle(budget)

    # The steps

    def _deepen_run(self) -> None:
        self.run.deepen(self.budget)

    def _choose_comparison(self) -> None:
        if self.goal.is_strict:
            # The result itself had no limit of work, but its error bar has one.
            usual = work_limit_of_comparison(self.run, self.budget)
            self.budget.limit = usual + constants.FALSE_ALARM_WORK_LIMIT
        self.comparison = comparison_for(self.run, self.calculation, self.goal, self.budget)

    def _deepen_comparison(self) -> None:
        assert self.comparison is not None
        try:
            self.comparison.deepen(self.budget)
        except FAILURES:
            if self.comparison.finer_run is None:
                self.comparison = no_comparison(
                    self.run, self.comparison.fit_obstacle or NO_FINER_RUN
                )
            else:
                arguments = self.run, self.calculation, self.goal, self.budget
                self.comparison = coarser_comparison(*arguments, NO_FINER_RUN)

    def _refine_fits(self, finding: Finding) -> None:
        """The finer run becomes the result, with all that it has solved. If there is none, fit."""
        assert self.comparison is not None and self.goal.rtol is not None
        run = self.comparison.finer_run
        if run is None:
            # A number's error falls about as the fit's does. Twice that leaves a margin.
            gain = 2 * finding.error / finding.unfloored_tolerance(self.goal.rtol)
            gain = float(np.clip(gain, constants.FIT_GAIN, constants.MOST_FIT_GAIN))
            finer = finer_fits(self.run.embedding, gain)
        else:
            finer = run.embedding
        if finer is None:
            self.comparison.fit_obstacle = stalled_fits(self.run)
            return
        if run is None and not self.budget.allows(self.calculation.stepping_cost(finer)):
            self.comparison.fit_obstacle = budget_obstacle(self.budget)
            return
        wanted = self.goal.solver
        if not isinstance(wanted, str) and (run is None or run.solver.name != wanted.name):
            if not is_affordable(wanted, self.calculation, finer):
                self.comparison.fit_obstacle = too_slow(wanted)
                return
            run = None
        self.run = run or self._new_run(finer)
        self.comparison = None

    # The bookkeeping

    def _new_run(self, embedding: Embedding) -> Run[Solved]:
        calculation, goal = self.calculation, self.goal
        problem = calculation.problem(embedding)
        solver = dispatch.choose(
            embedding.model, embedding.baths, problem, calculation.task, goal.solver
        )
        later = Later(goal.progress, goal.later_limit)
        self.budget.charge(calculation.stepping_cost(embedding).work)
        return Run(embedding, calculation, goal.tuned(solver), later)

    def _present_outcome(self) -> Outcome[Solved]:
        """The run's result with the error bars that are known so far."""
        run, comparison, budget = self.run, self.comparison, self.budget
        result = run.result(budget)
        if comparison is not None and not comparison.is_unfinished(budget):
            references = comparison.references(budget)
            if not isinstance(references, Missing):
                references += run.truncation_references(budget)
            result = with_references(result, references)
            result = with_relative_error(result, comparison.relative_error)
            result = with_unresolved_rates(result, self.steering)
        found = findings(result, run.embedding.model) if has_error_bars(result) else []
        return Outcome(result, run, found, run.series.top)

    def _assess(self) -> Outcome[Solved]:
        """The present outcome. It is kept if it is the best so far, or meets the goal."""
        outcome, rtol = self._present_outcome(), self.goal.rtol
        if self.best is None or outcome.excess(rtol) <= max(self.best.excess(rtol), 1):
            self.best = outcome
        if self.last_target is not None:
            before, source = self.last_target
            now = min(
                (one.error for one in outcome.findings if one.name == before.name), default=inf
            )
            has_gained = now < constants.LEAST_PROGRESS * before.error
            self.steps_without_gain[source] = (
                0 if has_gained else self.steps_without_gain[source] + 1
            )
            self.last_target = None
        return outcome

    def _show_progress(self) -> None:
        series, progress = self.run.series, self.budget.progress
        if not progress.is_read or not series.has_error_estimate:
            return
        parts = [str(finding) for finding in self._present_outcome().findings[:1]]
        if series.size:
            parts.append(f"{series.size:,} unknowns")
        progress.show(", ".join(parts))
