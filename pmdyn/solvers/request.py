"""What a solver is asked for."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._base.values import Array
from ..model.initial import Start
from .problem import Observer, Problem
from .task import Task


class Later(NamedTuple):
    """What holds for each quantity that is asked of a steady state later, such as a spectrum.

    Attributes:
        progress: The user's argument `progress`.
        limit: Its `WorkBudget.limit`. With None it must meet the solver's `tol`, whatever it takes.
    """

    progress: bool | None = None
    limit: float | None = None


@dataclass(frozen=True, eq=False)
class Request:
    """One task for a solver. The answer is a list with a `Solution` for each of the `problems`.

    Attributes:
        task: "steady_state", "evolve" or "periodic".
        problems: As a rule one. Several are steady problems that differ slightly, for derivatives.
            They must get the same truncation, so that it drops out of their differences.
        times: The ascending times of an evolution, or within a cycle.
        initial: The start of an evolution.
        period: That of a cycle.
        observe: Takes the solutions to the derivatives that are wanted of them. If it is given,
            these must settle, and not the states.
        later: The terms of what is asked of the answer later. Its `progress` holds now too.
    """

    task: Task
    problems: tuple[Problem, ...]
    times: Array = field(default_factory=lambda: np.zeros(1))
    initial: Start | None = None
    period: float = 0.0
    observe: Observer | None = None
    later: Later = field(default_factory=Later)

    @property
    def progress(self) -> bool | None:
        """The user's argument `progress`."""
        return self.later.progress

    @property
    def problem(self) -> Problem:
        """The first problem."""
        return self.problems[0]

    @property
    def what(self) -> str:
        """The answer in words, for progress bars and messages."""
        if self.observe is not None:
            return "slope of the currents"
        words = {"steady_state": "steady state", "evolve": "evolution"}
        return words.get(self.task, "periodic state")
