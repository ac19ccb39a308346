"""The work that a calculation may do, and the count of what it has done.

Work is counted as unknowns times steps, where a step is one product with the equation's matrix.
No clock enters unless the user sets a time limit, so that no number depends on the machine.
"""

import time
from math import inf
from typing import NamedTuple

from .progress import Progress

_SMALLEST_UNIT = 1e6
"""The unit of a budget for a small problem, in unknowns times steps: about half a second."""

_UNIT_EXPONENT = 2 / 3
"""A problem whose first levels take x times more work gets x to this power times more in all.

So a large system or a long run is given more, though less than in proportion.
"""

_SETUP_STEPS = 20
"""Building a level's equation takes about as long as this many steps with it."""

_OVERRUN = 1.5
"""A level may take longer than expected. It is given up at this multiple of the limit."""


class Cost(NamedTuple):
    """What one solve took, or is expected to take."""

    work: float
    seconds: float

    @classmethod
    def of_seconds(cls, seconds: float) -> "Cost":
        """From an estimated time, for a solver that counts no unknowns. A unit is half a second."""
        return cls(2 * seconds * _SMALLEST_UNIT, seconds)

    def times(self, factor: float) -> "Cost":
        return Cost(factor * self.work, factor * self.seconds)


class OutOfWorkError(Exception):
    """A level was given up, since the budget is spent."""


class WorkBudget:
    """A limit of work or of time, and how much has been spent.

    Args:
        progress: Where the work shows.
        limit: The most work, in units of about half a second for a small problem.
        seconds: A time limit. It takes the place of `limit`.
        started: The `time.monotonic()` from which those count, if that is not now.
    """

    def __init__(
        self,
        progress: Progress,
        limit: float = inf,
        seconds: float | None = None,
        started: float | None = None,
    ) -> None:
        self.progress = progress
        self.has_time_limit = seconds is not None
        self.limit = inf if self.has_time_limit else limit
        self._deadline = inf if seconds is None else (started or time.monotonic()) + seconds
        self._work = 0.0
        self._unit: float | None = None

    def scale_to(self, first_work: float) -> None:
        """Set the unit from the work of a problem's first levels. Only the first call counts."""
        if self._unit is None:
            self._unit = _SMALLEST_UNIT * max(first_work / _SMALLEST_UNIT, 1) ** _UNIT_EXPONENT

    def in_units(self, work: float) -> float:
        return work / (self._unit or _SMALLEST_UNIT)

    @property
    def spent(self) -> float:
        """The work so far, in the units of `limit`."""
        return self.in_units(self._work)

    def allows(self, cost: Cost, limit: float = inf) -> bool:
        """Whether a solve of this `cost` would end within the budget, and within `limit` too."""
        has_work_left = self.spent + self.in_units(cost.work) <= min(self.limit, limit)
        return has_work_left and time.monotonic() + cost.seconds <= self._deadline

    def charge(self, work: float) -> None:
        self._work += work

    @property
    def is_overrun(self) -> bool:
        return self.spent > _OVERRUN * self.limit or time.monotonic() > self._deadline


class WorkMeter:
    """Counts the work of one level against a budget. A solver calls `step` as it goes.

    Args:
        budget: What is charged.
        size: The level's number of unknowns.
        is_optional: Whether the level may be given up. The first ones may not, since without them
            there is no result or no error bar.
    """

    def __init__(self, budget: WorkBudget, size: int, is_optional: bool) -> None:
        self.size = size
        self._budget, self._is_optional = budget, is_optional
        self._start = time.monotonic()
        self._work = float(_SETUP_STEPS * size)
        budget.charge(self._work)

    @property
    def progress(self) -> Progress:
        """For a solver that has a value to show before its level is done."""
        return self._budget.progress

    @property
    def cost(self) -> Cost:
        """What the level has taken so far."""
        return Cost(self._work, time.monotonic() - self._start)

    def finish(self) -> None:
        """The level is done. What is computed from it later is counted, but never given up."""
        self._is_optional = False

    def step(self, count: float = 1.0) -> None:
        """Count steps. It raises `OutOfWorkError` if an optional level overruns the budget."""
        self._work += count * self.size
        self._budget.charge(count * self.size)
        self._budget.progress.tick()
        if self._is_optional and self._budget.is_overrun:
            raise OutOfWorkError
