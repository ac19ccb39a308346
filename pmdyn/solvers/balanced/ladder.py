"""Hierarchies of growing size, and the judgement of when a result has settled."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import count, takewhile
from typing import Generic, TypeVar

import numpy as np

from ..._base import require
from ..._numerics import resolvent, threads
from ..._numerics.krylov import StallError
from ..._numerics.stepping import progress_bar
from ...errors import ConvergenceError, TooLargeError, fall_short
from ...results.states import Info
from ..base import ledgers
from . import Balanced
from .expansion import Expansion
from .hierarchy import Hierarchy
from .labels import STEPS, Labels, budgets

T = TypeVar("T")

_DAMPINGS = 0.0, 1.0, 4.0, 16.0
"""The absorbing rates that are tried in turn, while a hierarchy cannot be solved."""

_DECAY = 0.4
"""The error falls at least as exp(−_DECAY·budget)."""

_LEAST_WEIGHTS = 1 / 3, 1 / 15
_BYTES_AN_ENTRY = 40
_BYTES_A_LABEL = 1500
_ENTRIES_A_ROW = 60

_SETUP = 20
"""Building a hierarchy takes as long as this many steps with it."""

_WORK = 1e6
"""The unit of `Aim.effort` for a small problem, in unknowns times steps."""


@dataclass(frozen=True)
class Climb(Generic[T]):
    """The last `values` of a quantity, the finest first, and how they were reached.

    Attributes:
        weights: What turns the distances to the two earlier values into errors of the first.
        error: The estimated error of the first value, in the measure of the tolerance.
    """

    values: list[T]
    weights: tuple[float, float]
    error: float
    info: Info


class _Exhausted(Exception):
    """A climb has used up its effort."""


class _Meter:
    """Counts a climb's work, as unknowns times steps, and holds it to an `effort`.

    The first three rungs are always solved, since fewer give no error. What they take sets the
    unit, so that a large system or a long run is given more, though less than in proportion.
    """

    def __init__(self, effort: float, tick: Callable[[], object]) -> None:
        self._effort, self._tick = effort, tick
        self._works: list[int] = []
        self._size = 0

    def _in_units(self, work: float) -> float:
        return work / (_WORK * max(sum(self._works[:3]) / _WORK, 1) ** (2 / 3))

    @property
    def spent(self) -> float:
        """The effort so far."""
        return self._in_units(sum(self._works))

    def begin(self, size: int) -> None:
        """Go on to a rung of this `size`, if as many steps as the last one took would fit."""
        if len(self._works) >= 3:
            expected = self._in_units(self._works[-1] * size / self._size)
            if self.spent + expected > self._effort:
                raise _Exhausted
        self._size = size
        self._works.append(_SETUP * size)

    def close(self) -> None:
        """Lift the limit, for hierarchies that are used after their climb."""
        self._effort = np.inf

    def step(self) -> None:
        """A rung that was begun may take more than expected, but not without end."""
        self._tick()
        self._works[-1] += self._size
        if len(self._works) > 3 and self.spent > 2 * self._effort:
            raise _Exhausted


class Ladder:
    """The hierarchies of one problem, whose rungs are computed when first asked for."""

    def __init__(self, expansion: Expansion, solver: Balanced, progress: bool | None) -> None:
        self.expansion, self._progress = expansion, progress
        self._max_size, self._effort = solver.max_size, solver.aim.effort
        self._ceilings: dict[str, int] = {}
        self._costs = [family.costs for family in expansion.families]
        self._charges = np.array([family.charge for family in expansion.families], np.int64)
        self._bosonic = np.array([family.bath is not None for family in expansion.families], bool)
        self._budgets = list(budgets(self._costs, self._bosonic))

    def _admitted(self, rung: int, density: float) -> Hierarchy | str:
        """The hierarchy of a rung, or why it is too large at this many entries a row."""
        if rung == len(self._budgets):
            return "would hold more quanta of one mode than rounding allows"
        budget, labels = self._budgets[rung]
        size, needed = labels / 4, _BYTES_A_LABEL * labels
        if size <= self._max_size and not _lacks(needed):
            kept = Labels(self._costs, self._charges, self._bosonic, budget)
            hierarchy = Hierarchy(self.expansion, kept)
            size = hierarchy.layout.size
            vectors = max(resolvent.FEWEST_VECTORS + 40, resolvent.BASIS_BYTES / (16 * size))
            needed += size * (_BYTES_AN_ENTRY * density + 16 * min(vectors, 300))
            if size <= self._max_size and not _lacks(needed):
                return hierarchy
        if size > self._max_size:
            return f"has {size:,.0f} unknowns or more, and max_size is {self._max_size:,}"
        free = require.available_memory() / 2**30
        return f"needs about {needed / 2**30:.3g} GiB of memory, and {free:.3g} GiB are free"

    def _weights(self, rung: int) -> tuple[float, float]:
        """What is left of the error at `rung`, over its change from each of the two before."""
        gains = [(self._budgets[rung][0] - self._budgets[rung - k][0]) / STEPS for k in (1, 2)]
        one, two = np.clip(1 / np.expm1(_DECAY * np.array(gains)), _LEAST_WEIGHTS, 2).tolist()
        return one, two

    def climb(
        self,
        what: str,
        compute: Callable[[Hierarchy], T],
        distance: Callable[[T, T], float],
        tol: float,
    ) -> Climb[T]:
        """`compute` on growing hierarchies, until the last three agree or one is complete.

        Errors alternate in sign, so two rungs can agree by chance, and a third is asked too.
        Where the effort runs out, later climbs for the same `what` end too. They find the lower
        rungs solved, and would else go higher each time.
        """
        values: list[T] = []
        info: Info = {}
        weights = 1.0, 1.0
        error, density, dampings = np.inf, _ENTRIES_A_ROW, list(_DAMPINGS)
        with progress_bar(None, what, self._progress) as bar:
            meter = _Meter(self._effort, bar.update)
            try:
                for rung in takewhile(lambda k: k != self._ceilings.get(what), count()):
                    hierarchy = self._admitted(rung, density)
                    if isinstance(hierarchy, str):
                        _refuse(what, tol, error, info, hierarchy)
                        break
                    meter.begin(size := hierarchy.layout.size)
                    reached = f", error {error:.0e}" if error < np.inf else ""
                    bar.set_postfix_str(f"{size:,} unknowns{reached}", refresh=False)
                    with threads.team(10 * size) as team:
                        hierarchy.on_step, hierarchy.team = meter.step, team
                        value, hierarchy = _damped(what, compute, hierarchy, dampings)
                    values = [value, *values[:2]]
                    if "matrix" in vars(hierarchy):
                        density = 1.2 * hierarchy.matrix.nnz / size
                    if hierarchy.labels.is_complete:
                        values, error = values[:1], 0.0
                    elif len(values) == 3:
                        weights = self._weights(rung)
                        pairs = zip(weights, values[1:], strict=True)
                        error = max(weight * distance(value, older) for weight, older in pairs)
                    info = {"labels": len(hierarchy.labels), "stored_entries": size}
                    info |= {"damping": dampings[0], "truncation_error": error}
                    if error <= tol:
                        break
            except _Exhausted:
                self._ceilings[what] = rung
            finally:
                meter.close()
        for ledger in ledgers.get():
            ledger.append(meter.spent)
        return Climb(values, weights, error, info)


def _refuse(what: str, tol: float, error: float, info: Info, obstacle: str) -> None:
    """Say what was reached, and what would help."""
    size, reached = info.get("stored_entries"), "it solved no hierarchy"
    if np.isfinite(error):
        reached = f"it reached an error of {error:.1e} with {size:,} unknowns"
    elif size:
        reached = f"it reached {size:,} unknowns, which are too few to judge the error"
    advice = "Use a larger tol" if np.isfinite(error) else "Use fewer sites"
    message = (
        f'solver="balanced" missed tol = {tol:g} for the {what}: {reached}, and the next '
        f"hierarchy {obstacle}. {advice}{', or a larger max_size' * ('max_size' in obstacle)}"
    )
    if not np.isfinite(error):
        raise TooLargeError(message)
    fall_short(message)


def _lacks(size: float) -> bool:
    # Asking for the free memory costs as much as solving a small problem.
    return size > 2**27 and size > require.available_memory()


def _damped(
    what: str, compute: Callable[[Hierarchy], T], hierarchy: Hierarchy, dampings: list[float]
) -> tuple[T, Hierarchy]:
    """`compute` with the first of `dampings` that works. Those that fail leave the list."""
    while True:
        hierarchy = Hierarchy(
            hierarchy.expansion,
            hierarchy.labels,
            dampings[0],
            on_step=hierarchy.on_step,
            team=hierarchy.team,
        )
        try:
            return compute(hierarchy), hierarchy
        except StallError as error:
            del dampings[0]
            if not dampings or hierarchy.labels.is_complete:
                raise ConvergenceError(
                    f"the {what} did not converge on {hierarchy.layout.size:,} unknowns: {error}. "
                    "The slowest relaxation may be too slow beside the largest energy; raise the "
                    "temperature or the coupling, or use a larger tol"
                ) from None
