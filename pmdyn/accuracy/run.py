"""A run: one calculation on one set of fits, at the levels of truncation solved so far."""

from dataclasses import replace
from functools import partial
from math import inf
from typing import Generic

from .._base.values import Array
from ..embedding.calculations import Calculation, Solved
from ..embedding.embedding import Embedding
from ..errors import ConvergenceError, TooLargeError, withheld
from ..results.error import TRUNCATION, Reference, with_references
from ..solvers.advice import other_solvers
from ..solvers.answering import best_solutions, levels_of, tolerance_of
from ..solvers.base import Solver
from ..solvers.levels import Series
from ..solvers.problem import Solution
from ..solvers.request import Later
from ..solvers.work import Cost, WorkBudget, WorkMeter
from . import constants


class Run(Generic[Solved]):
    """The solves of one `calculation` on one `embedding`. An exact solver has a single level.

    Args:
        later: What holds for the quantities that are asked of the result later.
        like: A run on other fits, whose levels this one's are to match.

    Each level's linear solves and time steps are held to a small share of the solver's `tol`.

    Attributes:
        series: The solver's answers, by level.
        messages: The warnings of the solver, for the case that this run becomes the result.
        failure: The error with which the solver failed on the next level, if it did.
    """

    def __init__(
        self,
        embedding: Embedding,
        calculation: Calculation[Solved],
        solver: Solver,
        later: Later,
        like: "Run[Solved] | None" = None,
    ) -> None:
        self.embedding, self.solver = embedding, solver
        self.failure: ConvergenceError | None = None
        with withheld() as self.messages:
            self._plan = calculation.plan(embedding, solver, later)
            levels = levels_of(solver, self._plan.request, like.series.levels if like else None)
        self.series: Series[list[Solution]] = Series(levels)
        self._algebra_tol: float = like._algebra_tol if like else tolerance_of(solver)
        self._results: dict[tuple[int, int], Solved] = {}
        self._at_other_times: dict[tuple[int, bytes], Solution] = {}

    @property
    def cost(self) -> Cost:
        """What all its levels have taken."""
        costs = self.series.costs.values()
        return Cost(sum(cost.work for cost in costs), sum(cost.seconds for cost in costs))

    @property
    def misses_tolerance(self) -> bool:
        """Whether the truncation error is above the solver's own `tol`."""
        return self.series.error > tolerance_of(self.solver)

    def can_deepen(self, budget: WorkBudget, limit: float = inf) -> bool:
        """Whether there is a further level, which the budget allows within `limit`."""
        return self.failure is None and self.series.can_deepen(budget, limit)

    def deepen(self, budget: WorkBudget) -> None:
        """Solve the next level. If the solver fails on one that it can do without, note that."""
        if self.series.has_error_estimate and not self.misses_tolerance:
            # A small number asks for more than `tol`, so the linear solves must do better too.
            smaller = constants.TRUNCATION_SHARE * min(self._algebra_tol, self.series.error)
            self._algebra_tol = min(self._algebra_tol, max(smaller, constants.FINEST_TOLERANCE))
        try:
            with withheld() as messages:
                self.series.deepen(self._algebra_tol, budget)
        except ConvergenceError as error:
            if not self.series.has_error_estimate:
                raise
            self.failure = error
        except TooLargeError as error:
            request = self._plan.request
            advice = other_solvers(self.solver, request.problem, request.task)
            raise TooLargeError(f"{str(error).removesuffix('.')}. {advice}") from None
        self.messages += messages

    def solve_level(self, level: int, budget: WorkBudget, is_optional: bool) -> None:
        """Solve just this level, for a comparison with another run."""
        with withheld():
            self.series.solve(level, self._algebra_tol, budget, is_optional)

    def require_tolerance(self) -> None:
        """Raise the reason if the solver's own `tol` has been missed."""
        if self.misses_tolerance and self.failure:
            raise self.failure
        self.series.require(tolerance_of(self.solver))

    def check(self, level: int) -> None:
        """Let the solver refuse the answer that has become the result."""
        series = self.series
        series.levels.check(series.answers[level], series.error, tolerance_of(self.solver))

    def result_at(self, level: int, budget: WorkBudget, levels_back: int = 0) -> Solved:
        """The result of one level, without error bars."""

        def solve_at(times: Array) -> Solution:
            return self._solved_at_other_times(level, times, budget)

        if (level, levels_back) not in self._results:
            series = self.series
            is_best = level == series.top and series.has_error_estimate
            solutions = best_solutions(series) if is_best else series.answers[level]
            if levels_back:
                solutions = series.levels.as_coarser(solutions, levels_back)
            with withheld() as messages:
                result = self._plan.result(solutions, levels_back, solve_at)
            self.messages += messages
            if level == series.top and not is_best:
                return result  # It is built again once its truncation error is known.
            self._results[level, levels_back] = result
        return self._results[level, levels_back]

    def _solved_at_other_times(self, level: int, times: Array, budget: WorkBudget) -> Solution:
        """The mean over a cycle may need the state at more times than were requested."""
        key = level, times.tobytes()
        if key not in self._at_other_times:
            request = replace(self._plan.request, times=times)
            levels = levels_of(self.solver, request, like=self.series.levels)
            meter = WorkMeter(budget, levels.size(level), is_optional=False)
            self._at_other_times[key] = levels.solve(level, self._algebra_tol, meter)[0]
        return self._at_other_times[key]

    def truncation_references(self, budget: WorkBudget) -> tuple[Reference, ...]:
        """The two levels before the top one, whose distances give the truncation error.

        If the top level's iteration has not settled, an earlier iterate shows that too.
        """
        top = self.series.top
        references = [
            Reference(weight, self.result_at(level, budget, top - level), TRUNCATION)
            for weight, level in self.series.coarser
        ]
        if earlier := self.series.levels.earlier_iterate(top):
            weight, solutions = earlier
            solve_at = partial(self._solved_at_other_times, top, budget=budget)
            with withheld():
                result = self._plan.result(solutions, 0, solve_at)
            references.append(Reference(weight, result, TRUNCATION))
        return tuple(references)

    def result(self, budget: WorkBudget) -> Solved:
        """The result of the top level. Its error bars hold the truncation error alone."""
        best = self.result_at(self.series.top, budget)
        return with_references(best, self.truncation_references(budget))
