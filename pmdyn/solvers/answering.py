"""From a solver and a request to the levels that answer it."""

from dataclasses import replace

from .base import Solver
from .levels import Levels, Series
from .problem import Solution
from .refining import RefiningSolver
from .request import Request
from .work import WorkMeter

Solutions = list[Solution]
"""The answer to a request: a solution for each of its problems."""


class _OneLevel(Levels[Solutions]):
    """A solver that is exact, or whose order the user has chosen, has nothing to refine."""

    def __init__(self, solver: Solver, request: Request) -> None:
        self.solver_name, self.what = solver.name, request.what
        self._solver, self._request = solver, request

    def size(self, level: int) -> int:
        return 0

    def solve(self, level: int, tol: float, meter: WorkMeter) -> Solutions:
        solver, request = self._solver, self._request
        problem, progress = request.problem, request.progress
        if request.observe is not None:
            return solver.neighbours(list(request.problems), request.observe, progress=progress)
        if request.task == "steady_state":
            return [solver.steady_state(problem, progress=progress)]
        if request.task == "periodic":
            return [solver.periodic(problem, request.period, request.times, progress=progress)]
        assert request.initial is not None
        return [solver.evolve(problem, request.times, request.initial, progress=progress)]

    def is_complete(self, level: int) -> bool:
        return True

    def distance(self, new: Solutions, old: Solutions) -> float:
        raise NotImplementedError("there is no other level to compare with")

    def weights(self, level: int) -> tuple[float, float]:
        raise NotImplementedError("there is no other level to compare with")


def levels_of(
    solver: Solver, request: Request, like: Levels[Solutions] | None = None
) -> Levels[Solutions]:
    """The levels at which `solver` answers `request`.

    `like` is the same solver's levels for a similar request, such as the same model with other
    fits. Then each level truncates as that one's does, so that the two can be compared.
    """
    if not isinstance(solver, RefiningSolver):
        return _OneLevel(solver, request)
    return solver._levels(request, like)


def tolerance_of(solver: Solver) -> float:
    """The truncation error that the solver is to reach; 0 if it has only one level."""
    return solver.tol if isinstance(solver, RefiningSolver) else 0.0


def with_tolerance(solver: Solver, tol: float) -> Solver:
    """A copy that is to reach `tol`, if it refines itself."""
    if not isinstance(solver, RefiningSolver):
        return solver
    return replace(solver, tol=tol)


def best_solutions(series: Series[Solutions]) -> Solutions:
    """The answer of the top level, with its truncation error in the `info` if it has levels."""
    solutions = series.latest()
    if isinstance(series.levels, _OneLevel):
        return solutions
    return [solution.with_truncation_error(series.error) for solution in solutions]
