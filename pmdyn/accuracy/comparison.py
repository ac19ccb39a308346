"""What a run is compared with, to show the error of its fits.

`comparison_for` takes the first of these that is possible:

1. The exact theory, for a small quadratic model.
2. Finer fits at one of the run's own levels, so that the truncation drops out of the difference.
3. Finer fits, solved to a tolerance of their own.
4. Coarser fits, whose distance is scaled down.

Erratic levels would drown the difference in step 2, and are compared with far coarser fits instead.
"""

from contextlib import suppress
from functools import partial
from typing import Any

from ..embedding.baths import worst_error
from ..embedding.calculations import Calculation
from ..embedding.embedding import Embedding
from ..embedding.two_time import Deferred, TwoTimeSolver
from ..errors import ConvergenceError, InputError, withheld
from ..model.properties import is_exactly_solvable
from ..results.correlators import TwoTime
from ..results.error import FITS, Reference
from ..results.missing import Missing
from ..solvers import Covariance, choice
from ..solvers.answering import with_tolerance
from ..solvers.base import Solver
from ..solvers.request import Later
from ..solvers.work import WorkBudget
from . import constants
from .fits import coarser_fits, finer_fits, has_table, is_affordable
from .goal import Goal
from .outcome import NO_FINER_RUN, Obstacle, budget_obstacle, fixed_order, stalled_fits
from .run import Run

FAILURES = InputError, ConvergenceError
"""The errors of a comparison that leave the result itself untouched."""


class Comparison:
    """A comparison that is finished as it stands: with the exact theory, or with nothing.

    Attributes:
        other_run: The run on other fits, if there is one.
        finer_run: The same if those are finer. It is the next candidate for the result.
        fit_obstacle: Why finer fits would not help or cannot be had, if that is known.
        relative_error: What is added to every error bar, as a share of the quantity's peak.
    """

    other_run: Run[Any] | None = None
    finer_run: Run[Any] | None = None

    def __init__(
        self,
        references: tuple[Reference, ...] | Missing = (),
        fit_obstacle: Obstacle | None = None,
        relative_error: float = 0.0,
    ) -> None:
        self._references = references
        self.fit_obstacle, self.relative_error = fit_obstacle, relative_error

    def references(self, budget: WorkBudget) -> tuple[Reference, ...] | Missing:
        """What the result's error bars are measured against."""
        return self._references

    def is_unfinished(self, budget: WorkBudget) -> bool:
        """Whether it must be deepened before it gives `references`."""
        return False

    def can_deepen(self, budget: WorkBudget) -> bool:
        """Whether it can be made more accurate."""
        return False

    @property
    def lags_behind(self) -> bool:
        """Whether it is made at a lower level than the result's."""
        return False

    def deepen(self, budget: WorkBudget) -> None:
        raise NotImplementedError


class _AtOneLevel(Comparison):
    """The run and a finer one at the same level, which is the highest that costs little."""

    finer_run: Run[Any]

    def __init__(self, run: Run[Any], finer_run: Run[Any]) -> None:
        super().__init__()
        self._run = run
        self.other_run = self.finer_run = finer_run

    def references(self, budget: WorkBudget) -> tuple[Reference, ...]:
        level = self.finer_run.series.top
        finer = self.finer_run.result_at(level, budget)
        own = self._run.result_at(level, budget) if self.lags_behind else None
        return (Reference(constants.FINER_RUN_WEIGHT, finer, FITS, own),)

    def is_unfinished(self, budget: WorkBudget) -> bool:
        return not self.finer_run.series.answers

    @property
    def lags_behind(self) -> bool:
        return self.finer_run.series.top < self._run.series.top

    def can_deepen(self, budget: WorkBudget) -> bool:
        return self.lags_behind and self.finer_run.can_deepen(budget)

    def deepen(self, budget: WorkBudget) -> None:
        finer = self.finer_run
        if finer.series.answers:
            try:
                finer.solve_level(finer.series.top + 1, budget, is_optional=True)
            except ConvergenceError as error:
                finer.failure = error
            return
        series = self._run.series
        cheap = constants.SAME_LEVEL_WORK_SHARE * self._run.cost.work
        _, lowest = series.coarser[-1]
        for level in range(series.top, lowest, -1):
            cost = series.costs[level]
            is_cheap = cost.work <= cheap or budget.in_units(cost.work) <= constants.NEGLIGIBLE_WORK
            if is_cheap and budget.allows(cost):
                finer.solve_level(level, budget, is_optional=True)
                if finer.series.answers:
                    return
        finer.solve_level(lowest, budget, is_optional=False)


class _Separate(Comparison):
    """Another run, which is solved to its own `tol`. Its truncation error joins the error bar.

    It is the finer one unless there is a `fit_obstacle`. It stops short of its `tol` once the
    budget has spent `work_limit`.
    """

    other_run: Run[Any]

    def __init__(
        self,
        other: Run[Any],
        weight: float,
        work_limit: float,
        fit_obstacle: Obstacle | None,
        further: tuple[Reference, ...] = (),
    ) -> None:
        super().__init__(fit_obstacle=fit_obstacle)
        self.other_run = other
        self.finer_run = None if fit_obstacle else other
        self._weight, self._work_limit, self._further = weight, work_limit, further

    def references(self, budget: WorkBudget) -> tuple[Reference, ...]:
        return Reference(self._weight, self.other_run.result(budget)), *self._further

    def is_unfinished(self, budget: WorkBudget) -> bool:
        other = self.other_run
        if not other.series.has_error_estimate:
            return True
        return other.misses_tolerance and other.can_deepen(budget, self._work_limit)

    def can_deepen(self, budget: WorkBudget) -> bool:
        return self.other_run.can_deepen(budget)

    def deepen(self, budget: WorkBudget) -> None:
        self.other_run.deepen(budget)


def comparison_solver(
    used: Solver, calculation: Calculation[Any], finer: Embedding, tol: float | None = None
) -> Solver | None:
    """A solver that takes the `finer` fits; None if that would cost too much."""
    if used.accuracy == "refining":
        return used
    many_body = "U" in used.terms and not calculation.has_gaussian_start
    solver = choice.automatic(calculation.problem(finer), calculation.task, many_body)
    if not is_affordable(solver, calculation, finer):
        return None
    return with_tolerance(solver, tol or constants.COMPARISON_TOLERANCE)


def work_limit_of_comparison(run: Run[Any], budget: WorkBudget) -> float:
    """What the budget may have spent once a comparison that begins now has met its `tol`."""
    in_proportion = constants.COMPARISON_WORK_FACTOR * budget.in_units(run.cost.work)
    return budget.spent + max(constants.COMPARISON_WORK_LIMIT, in_proportion)


def _later(goal: Goal) -> Later:
    return Later(goal.progress, goal.later_limit or constants.COMPARISON_WORK_LIMIT)


def _finer_correlations(
    calculation: Calculation[Any],
    embedding: Embedding,
    later: Later,
    on_average: bool,
) -> TwoTime:
    """Finer fits stand in for the exact theory, for the correlations that it does not give."""
    finer = finer_fits(embedding)
    if finer is None and worst_error(embedding.baths) >= constants.EXACT_FIT:
        raise InputError("there are no finer fits")
    finer = finer or embedding
    return TwoTimeSolver(calculation.starts(finer, on_average), Covariance(), later).lagging(0)


def comparison_for(
    run: Run[Any], calculation: Calculation[Any], goal: Goal, budget: WorkBudget
) -> Comparison:
    """The best comparison that can be had."""
    embedding, model = run.embedding, run.embedding.model
    if is_exactly_solvable(model) and model.system.size <= constants.EXACT_THEORY_SITES:
        with suppress(*FAILURES), withheld():
            truth = calculation.exactly(embedding)
            if truth is not None:
                made = partial(_finer_correlations, calculation, embedding, _later(goal))
                truth = calculation.with_correlations(truth, lambda k: Deferred(partial(made, k)))
                exact = Reference(constants.EXACT_THEORY_WEIGHT, truth)
                return Comparison((exact,))

    fit_error = worst_error(embedding.baths)
    are_fits_exact = fit_error < constants.EXACT_FIT
    if are_fits_exact and run.solver.accuracy != "truncated":
        return Comparison(fit_obstacle=stalled_fits(run))

    if run.series.levels.is_erratic() and run.series.coarser and not goal.full_comparison:
        with suppress(*FAILURES):
            if found := _with_far_coarser_fits(run, calculation, goal, budget):
                return found

    obstacle = NO_FINER_RUN
    with suppress(*FAILURES):
        # With exact fits, another solver still shows the error of an order that the user chose.
        finer = embedding if are_fits_exact else finer_fits(embedding)
        solver = comparison_solver(run.solver, calculation, finer, goal.tol) if finer else None
        if finer is None:
            obstacle = stalled_fits(run)
        elif (cost := calculation.stepping_cost(finer)).work and not budget.allows(cost):
            obstacle = budget_obstacle(budget)
        elif solver is not None:
            budget.charge(cost.work)
            # The error of a table's rough fit lies in kinks, which do not change the levels.
            most = constants.SAME_LEVEL_FIT_ERROR
            if has_table(embedding.model) and not embedding.model.leads:
                most *= constants.ROUGH_FIT_FACTOR
            are_alike = run.series.coarser and fit_error <= most
            if are_alike and not goal.full_comparison:
                return _AtOneLevel(run, Run(finer, calculation, solver, _later(goal), like=run))
            other = Run(finer, calculation, solver, _later(goal))
            weight, limit = constants.FINER_RUN_WEIGHT, work_limit_of_comparison(run, budget)
            return _Separate(other, weight, limit, fixed_order(run) if are_fits_exact else None)
    return coarser_comparison(run, calculation, goal, budget, obstacle)


def _weight_of_coarser(run: Run[Any], coarser: Embedding) -> float:
    """The error of the run's fits, over its distance to a run on the `coarser` ones."""
    ratio = worst_error(run.embedding.baths) / worst_error(coarser.baths)
    return constants.COARSER_RUN_WEIGHT * min(ratio / (1 - ratio), 1)


def _with_far_coarser_fits(
    run: Run[Any], calculation: Calculation[Any], goal: Goal, budget: WorkBudget
) -> Comparison | None:
    """Compare at a low level with fits that are so poor that their effect shows even there."""
    level = constants.ERRATIC_COMPARISON_LEVEL
    coarser = coarser_fits(run.embedding, constants.ERRATIC_COMPARISON_MODES)
    if coarser is None or level not in run.series.answers:
        return None
    other = Run(coarser, calculation, run.solver, _later(goal), like=run)
    other.solve_level(level, budget, is_optional=False)
    theirs, own = (one.result_at(level, budget, levels_back=1) for one in (other, run))
    reference = Reference(_weight_of_coarser(run, coarser), theirs, "coarser fits", own)
    return Comparison((reference,))


def coarser_comparison(
    run: Run[Any], calculation: Calculation[Any], goal: Goal, budget: WorkBudget, obstacle: Obstacle
) -> Comparison:
    """See how much worse coarser fits do, and scale that down by the errors of the two fits.

    `obstacle` is why finer ones cannot be had.
    """
    with suppress(*FAILURES):
        coarser = coarser_fits(run.embedding)
        if coarser is not None:
            weight = _weight_of_coarser(run, coarser)
            other = Run(coarser, calculation, run.solver, _later(goal))
            deeper = _deeper_order(run, calculation, goal, budget)
            return _Separate(other, weight, work_limit_of_comparison(run, budget), obstacle, deeper)
    return no_comparison(run, obstacle)


def _deeper_order(
    run: Run[Any], calculation: Calculation[Any], goal: Goal, budget: WorkBudget
) -> tuple[Reference, ...]:
    """Two fits with the same solver do not show the error of an order that the user chose."""
    deeper = run.solver.finer() if run.solver.accuracy == "truncated" else None
    if deeper is None:
        return ()
    other = Run(run.embedding, calculation, deeper, _later(goal))
    other.deepen(budget)
    return (Reference(constants.DEEPER_ORDER_WEIGHT, other.result(budget), source="order"),)


def no_comparison(run: Run[Any], obstacle: Obstacle) -> Comparison:
    """No other fit could be solved. A nearly exact one bounds the error by itself."""
    fit_error = worst_error(run.embedding.baths)
    if fit_error < constants.NEARLY_EXACT_FIT and run.solver.accuracy != "truncated":
        return Comparison((), obstacle, relative_error=constants.NEARLY_EXACT_FACTOR * fit_error)
    return Comparison(Missing("neither a finer nor a coarser run was possible"), obstacle)
