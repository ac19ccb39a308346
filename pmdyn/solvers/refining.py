"""The base of solvers that truncate in levels. Like `base`, it imports no NumPy."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

from .base import Solver

if TYPE_CHECKING:
    from .levels import Levels
    from .problem import Observer, Problem, Solution
    from .request import Request


@dataclass(frozen=True)
class RefiningSolver(Solver):
    """A solver with levels of truncation, and with a field `tol` for the error that is to be left.

    Its module `run` has two functions:

        memory(problem, task, solver) -> bytes
        levels(request, solver, like) -> Levels

    `solvers.levels` describes the latter, and `solvers.answering.levels_of` its argument `like`.
    """

    if TYPE_CHECKING:
        tol: float = 0.0

    accuracy = "refining"

    @property
    def _options(self) -> dict[str, Any]:
        return {"solver": self}

    def finer(self) -> Self:
        # A level gains about a factor of three, so this asks for at least one more.
        return replace(self, tol=self.tol / 4)

    def _levels(
        self, request: "Request", like: "Levels[list[Solution]] | None" = None
    ) -> "Levels[list[Solution]]":
        self._admit_request(request)
        return self._engine.levels(request, self, like)

    def _answer(self, request: "Request") -> "list[Solution]":
        from .levels import refined

        series = refined(self._levels(request), self.tol, request.progress, limit=None)
        series.levels.check(series.latest(), series.error, self.tol)
        return [one.with_truncation_error(series.error) for one in series.latest()]

    def neighbours(
        self, problems: "list[Problem]", observe: "Observer", *, progress: bool | None = None
    ) -> "list[Solution]":
        from .request import Later, Request

        request = Request("steady_state", tuple(problems), observe=observe, later=Later(progress))
        return self._answer(request)
