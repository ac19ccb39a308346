"""Levels of truncation: what a solver that truncates offers, and the series of their answers.

Such a solver does not decide how far to go. It solves the level that it is asked for, and
`accuracy.loop` decides whether another level comes next, or another fit.
"""

from abc import ABC, abstractmethod
from math import inf
from typing import Generic, TypeVar

from ..errors import ConvergenceError, TooLargeError
from .progress import Progress
from .work import Cost, OutOfWorkError, WorkBudget, WorkMeter

Answer = TypeVar("Answer")

_SMALL_LEVEL = 1000
"""A level of up to so many unknowns is passed over if it cannot be solved. So crude a truncation
can turn a slow decay into a slow growth, and the next ones cost little."""

LEVELS_FOR_AN_ERROR = 3
"""The error alternates in sign, so two levels can agree by chance. A third is asked too."""


class LevelRefusedError(Exception):
    """A level is too large, or does not exist.

    Args:
        reason: Words that follow "the next level", as in "needs about 30 GiB of memory".
        option: The solver's option that would admit it, if there is one.
    """

    def __init__(self, reason: str, option: str | None = None) -> None:
        super().__init__(reason)
        self.reason, self.option = reason, option


class Levels(ABC, Generic[Answer]):
    """One question, with an answer at each level of truncation 0, 1, 2, …

    Each level should take two to four times the work of the one before. As a rule they are asked
    for in turn, so a level may start from the last answer. But any level may come first.

    Attributes:
        solver_name: For messages.
        what: The question in words, as in "steady state".
        noun: What the solver calls one of its levels.
    """

    solver_name: str
    what: str
    noun = "level"

    @abstractmethod
    def size(self, level: int) -> int:
        """The level's number of unknowns. It raises `LevelRefusedError` if they are too many."""

    @abstractmethod
    def solve(self, level: int, tol: float, meter: WorkMeter) -> Answer:
        """The answer at `level`. Linear solves and time steps must leave far less than `tol`."""

    @abstractmethod
    def is_complete(self, level: int) -> bool:
        """Whether `level` leaves nothing out."""

    @abstractmethod
    def distance(self, new: Answer, old: Answer) -> float:
        """How far two answers lie apart, in the measure of the solver's `tol`."""

    @abstractmethod
    def weights(self, level: int) -> tuple[float, float]:
        """The error that is left at `level`, over its distance to each of the two levels before."""

    def is_erratic(self) -> bool:
        """Whether the least change of the problem can move an answer by its truncation error.

        Then the truncation does not drop out of the difference between two good fits.
        """
        return False

    def earlier_iterate(self, level: int) -> tuple[float, Answer] | None:
        """For an iteration that may stop before it has settled: an earlier answer of this `level`,
        after the weight that turns its distance into the error that is left."""
        return None

    def as_coarser(self, answer: Answer, levels_back: int) -> Answer:
        """`answer`, for use as the one that lies `levels_back` behind the result.

        A steady state's spectra are refined on levels of their own, and must lag behind alike.
        """
        return answer

    def check(self, answer: Answer, error: float, tol: float) -> None:
        """Raise `ConvergenceError` if the final answer cannot be right to within its `error`."""

    def shortfall(self, tol: float) -> str | None:
        """Why the answers miss `tol` at every level, if they do."""
        return None


class Series(Generic[Answer]):
    """The answers of the levels that have been solved. No level is solved twice.

    Attributes:
        answers: By level; so are their `costs`.
        refusal: Why there is no further level, once that is known.
        is_given_up: Whether a level has overrun its budget.
    """

    def __init__(self, levels: Levels[Answer]) -> None:
        self.levels = levels
        self.answers: dict[int, Answer] = {}
        self.costs: dict[int, Cost] = {}
        self.refusal: LevelRefusedError | None = None
        self.is_given_up = False
        self._sizes: dict[int, int] = {}
        self._lowest = 0

    @property
    def top(self) -> int:
        """The highest level that has been solved, or −1."""
        return max(self.answers, default=-1)

    @property
    def size(self) -> int:
        """The number of unknowns at the top level."""
        return self._sizes.get(self.top, 0)

    @property
    def is_complete(self) -> bool:
        return self.top >= 0 and self.levels.is_complete(self.top)

    @property
    def _missing_levels(self) -> list[int]:
        """Those that an error estimate still needs."""
        if self.is_complete:
            return []
        last = max(self.top, self._lowest + LEVELS_FOR_AN_ERROR - 1)
        needed = range(last + 1 - LEVELS_FOR_AN_ERROR, last + 1)
        return [level for level in needed if level not in self.answers]

    @property
    def has_error_estimate(self) -> bool:
        return not self._missing_levels

    @property
    def coarser(self) -> list[tuple[float, int]]:
        """The levels that the top one is compared with, each after the weight of its distance."""
        if self.is_complete or not self.has_error_estimate:
            return []
        weights = self.levels.weights(self.top)
        return [(weight, self.top - back) for back, weight in enumerate(weights, 1)]

    @property
    def error(self) -> float:
        """The truncation error of the top level, in the measure of the solver's `tol`."""
        if not self.has_error_estimate:
            return inf
        best = self.answers[self.top]
        errors = [
            weight * self.levels.distance(best, self.answers[level])
            for weight, level in self.coarser
        ]
        if earlier := self.levels.earlier_iterate(self.top):
            errors.append(earlier[0] * self.levels.distance(best, earlier[1]))
        return max(errors, default=0.0)

    def _size_of(self, level: int) -> int | None:
        """None if the solver refuses that level."""
        if level not in self._sizes:
            try:
                self._sizes[level] = self.levels.size(level)
            except LevelRefusedError as refusal:
                self.refusal = refusal
                return None
        return self._sizes[level]

    def next_cost(self) -> Cost | None:
        """What the level above the top is expected to take; None if there is no such level."""
        if self.is_complete or self.refusal or self.is_given_up:
            return None
        size = self._size_of(self.top + 1)
        if size is None:
            return None
        # It will take at least as many steps as the top level did.
        return self.costs[self.top].times(size / self.size)

    def can_deepen(self, budget: WorkBudget, limit: float = inf) -> bool:
        """Whether there is a further level, which the budget allows within `limit`."""
        cost = self.next_cost()
        return cost is not None and budget.allows(cost, limit)

    def deepen(self, tol: float, budget: WorkBudget) -> None:
        """Solve a level that the error estimate needs, or else the one above the top."""
        if self.has_error_estimate:
            self.solve(self.top + 1, tol, budget, is_optional=True)
            return
        level = self._missing_levels[0]
        try:
            self.solve(level, tol, budget, is_optional=False)
        except ConvergenceError:
            if self._sizes[level] > _SMALL_LEVEL or self.levels.is_complete(level):
                raise
            self._lowest = level + 1
        if self.has_error_estimate and self.coarser:
            budget.scale_to(sum(cost.work for cost in self.costs.values()))

    def solve(self, level: int, tol: float, budget: WorkBudget, is_optional: bool) -> None:
        """Add the answer at `level`. If it is optional, it may be refused or given up."""
        size = self._size_of(level)
        if size is None:
            if is_optional:
                return
            raise TooLargeError(self.missed(tol))
        meter = WorkMeter(budget, size, is_optional)
        try:
            self.answers[level] = self.levels.solve(level, tol, meter)
        except OutOfWorkError:
            self.is_given_up = True
        else:
            self.costs[level] = meter.cost
        meter.finish()

    def require(self, tol: float) -> None:
        """Raise `TooLargeError` unless the top level meets `tol`."""
        if self.error > tol:
            raise TooLargeError(self.missed(tol))
        if shortfall := self.levels.shortfall(tol):
            raise TooLargeError(shortfall)

    def missed(self, tol: float) -> str:
        """What was reached before a level was refused, and what would help."""
        levels, refusal = self.levels, self.refusal
        assert refusal is not None
        if self.has_error_estimate:
            reached = f"it reached an error of {self.error:.1e} with {self.size:,} unknowns"
            advice = "Use a larger tol"
        elif self.answers:
            reached = f"it reached {self.size:,} unknowns, which are too few to judge the error"
            advice = "Use fewer sites"
        else:
            reached = f"it solved no {levels.noun}"
            advice = "Use fewer sites"
        if refusal.option:
            kind = levels.solver_name.capitalize()
            advice += f", or give solver=pm.solvers.{kind}() a larger {refusal.option}"
        return (
            f'solver="{levels.solver_name}" missed tol = {tol:g} for the {levels.what}: {reached}, '
            f"and the next {levels.noun} {refusal.reason}. {advice}"
        )

    def latest(self, levels_back: int = 0) -> Answer:
        """The answer `levels_back` behind the top, as far as the error estimate goes back."""
        return self.answers[self.top - min(levels_back, len(self.coarser))]


def refined(
    levels: Levels[Answer], tol: float, progress: bool | None, limit: float | None
) -> Series[Answer]:
    """Levels of one fixed problem, in turn until they meet `tol`.

    This serves a solver that is called by itself, and what is asked of a steady state later. With a
    `limit` of work it stops there, and the error bar tells what was reached. With none, a missed
    `tol` is an error.
    """
    series = Series(levels)
    with Progress(levels.what, progress) as shown:
        budget = WorkBudget(shown, inf if limit is None else limit)
        while not series.has_error_estimate or (series.error > tol and series.can_deepen(budget)):
            series.deepen(tol, budget)
            if series.has_error_estimate and shown.is_read:
                shown.show(f"{series.size:,} unknowns, error {series.error:.0e}")
    if limit is None:
        series.require(tol)
    return series
