"""The levels of the balanced solver: hierarchies whose budget for a label grows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._base import require
from ..._numerics import resolvent, threads
from ..._numerics.krylov import StallError
from ...errors import ConvergenceError
from ..levels import Answer, LevelRefusedError, Levels
from ..work import WorkMeter
from .expansion import Expansion
from .hierarchy import Hierarchy
from .labels import STEPS, Labels, budgets, lower_budget

_DAMPINGS = 0.0, 1.0, 4.0, 16.0
"""The rates of the absorbing layer that are tried in turn, while a hierarchy cannot be solved."""

_DECAY = 0.4
"""The error falls at least as exp(−_DECAY·budget), as seen against exact solutions."""

_LEAST_WEIGHTS = 1 / 3, 1 / 15
"""However far the budget has grown, so much of the distance to the last two levels may be left."""

_MOST_WEIGHT = 2.0
"""Two budgets that hardly differ would otherwise give an error without bound."""

_DEAR_START = 20_000
"""If the usual first level has so many unknowns, a smaller one goes before it. An error needs three
levels, and the third would else be eight times this size however well the first had done."""

_LABELS_PER_UNKNOWN = 4
"""The conserved numbers leave most labels' matrices empty. They leave about this many to an entry,
at the most, which judges a level's size before its labels are listed."""

_BYTES_PER_LABEL = 1500
"""The peak while the labels and their links are listed."""

_BYTES_PER_MATRIX_ENTRY = 40
"""A complex number and its index, in the matrix and again in its incomplete LU factors."""

_FIRST_ENTRIES_PER_ROW = 60
"""A guess of the matrix's density, until one has been assembled."""

_DENSITY_GROWTH = 1.2
"""The next level's rows are at most about this much longer."""

_OTHER_VECTORS, _MOST_VECTORS = 40, 300
"""The vectors that a solve holds beside GMRES's basis, and the most that it holds in all."""

_ALWAYS_FREE = 2**27
"""Bytes that are taken to be free. Asking costs as much as solving a small problem."""

_ENTRIES_PER_ROW_FOR_THREADS = 10
"""A low guess of the density, by which the threads judge whether a hierarchy is worth sharing."""


class Truncations:
    """The labels that one problem keeps at each level.

    Args:
        expansion: The system and its families of modes.
        max_size: The most unknowns of a level.
        like: Those of a similar problem, whose budgets these are to have too.
    """

    def __init__(
        self, expansion: Expansion, max_size: int, like: "Truncations | None" = None
    ) -> None:
        self.expansion, self._max_size = expansion, max_size
        costs = [family.costs for family in expansion.families]
        bosonic = np.array([family.bath is not None for family in expansion.families], bool)
        # The last budget of the other problem keeps all of its modes, and means nothing here.
        shared = [] if like is None else [budget for budget, _ in like._budgets[:-1]]
        self._budgets: list[tuple[int, float]] = list(budgets(costs, bosonic, shared))
        self._labels: dict[int, Labels] = {}
        if like is None and self._is_dear_from_the_start():
            lower = lower_budget(costs, bosonic)
            if lower is not None:
                self._budgets = list(budgets(costs, bosonic, [lower]))
                self._labels.clear()
        self._entries_per_row: float = _FIRST_ENTRIES_PER_ROW

    def _is_dear_from_the_start(self) -> bool:
        _, label_count = self._budgets[0]
        if label_count * self.expansion.space.dimension**2 < _DEAR_START:
            return False
        return Hierarchy(self.expansion, self.labels(0)).layout.size >= _DEAR_START

    def labels(self, level: int) -> Labels:
        if level not in self._labels:
            budget, _ = self._budgets[level]
            self._labels[level] = self.expansion.labels(budget)
        return self._labels[level]

    def size(self, level: int) -> int:
        """The number of unknowns. It raises `LevelRefusedError` if they would not fit."""
        if level >= len(self._budgets):
            raise LevelRefusedError("would hold more quanta of one mode than rounding allows")
        _, label_count = self._budgets[level]
        label_bytes = _BYTES_PER_LABEL * label_count
        self._admit(label_count / _LABELS_PER_UNKNOWN, label_bytes)

        size = Hierarchy(self.expansion, self.labels(level)).layout.size
        vector_bytes = 16 * size
        vectors = max(
            resolvent.FEWEST_VECTORS + _OTHER_VECTORS, resolvent.BASIS_BYTES / vector_bytes
        )
        matrix_bytes = _BYTES_PER_MATRIX_ENTRY * self._entries_per_row * size
        self._admit(size, label_bytes + matrix_bytes + min(vectors, _MOST_VECTORS) * vector_bytes)
        return size

    def _admit(self, size: float, needed_bytes: float) -> None:
        if size > self._max_size:
            reason = f"has {size:,.0f} unknowns or more, and max_size is {self._max_size:,}"
            raise LevelRefusedError(reason, option="max_size")
        if needed_bytes <= _ALWAYS_FREE:
            return
        free_bytes = require.available_memory()
        if needed_bytes > free_bytes:
            needed, free = needed_bytes / 2**30, free_bytes / 2**30
            raise LevelRefusedError(
                f"needs about {needed:.3g} GiB of memory, and {free:.3g} GiB are free"
            )

    def note_density(self, hierarchy: Hierarchy) -> None:
        """Learn from a hierarchy that has been solved how much memory the next one needs."""
        if hierarchy.entries_per_row:
            self._entries_per_row = _DENSITY_GROWTH * hierarchy.entries_per_row

    def weights(self, level: int) -> tuple[float, float]:
        """If the error falls by the factor q from an earlier level, distance/(q − 1) is left."""
        budget = self._budgets[level][0]
        growths = np.array([budget - self._budgets[level - back][0] for back in (1, 2)]) / STEPS
        weights = np.clip(1 / np.expm1(_DECAY * growths), _LEAST_WEIGHTS, _MOST_WEIGHT)
        return float(weights[0]), float(weights[1])


@dataclass
class HierarchyLevels(Levels[Answer]):
    """One question to each hierarchy of a problem.

    Attributes:
        compute: Gives the answer of a hierarchy, with errors far below a tolerance.
        compare: The `distance` of two answers.
        last_level: No level above this is solved.
    """

    what: str
    truncations: Truncations
    compute: Callable[[Hierarchy, float], Answer]
    compare: Callable[[Answer, Answer], float]
    last_level: float = np.inf

    solver_name, noun = "balanced", "hierarchy"

    def __post_init__(self) -> None:
        # A damping that has failed on one level is not tried on the next.
        self._dampings = list(_DAMPINGS)

    def size(self, level: int) -> int:
        if level > self.last_level:
            raise LevelRefusedError("would pass the limit of work")
        return self.truncations.size(level)

    def is_complete(self, level: int) -> bool:
        return self.truncations.labels(level).is_complete

    def distance(self, new: Answer, old: Answer) -> float:
        return self.compare(new, old)

    def weights(self, level: int) -> tuple[float, float]:
        return self.truncations.weights(level)

    def solve(self, level: int, tol: float, meter: WorkMeter) -> Answer:
        expansion, labels = self.truncations.expansion, self.truncations.labels(level)
        with threads.team(_ENTRIES_PER_ROW_FOR_THREADS * meter.size) as team:
            while True:
                damping = self._dampings[0]
                hierarchy = Hierarchy(expansion, labels, damping, on_step=meter.step, team=team)
                try:
                    answer = self.compute(hierarchy, tol)
                except StallError as error:
                    if len(self._dampings) == 1 or labels.is_complete:
                        raise self._stalled(meter.size, error) from None
                    del self._dampings[0]
                else:
                    self.truncations.note_density(hierarchy)
                    return answer

    def _stalled(self, size: int, error: StallError) -> ConvergenceError:
        return ConvergenceError(
            f"the {self.what} did not converge on {size:,} unknowns: {error}. The slowest "
            "relaxation may be too slow beside the largest energy; raise the temperature or the "
            "coupling, or use a larger tol"
        )
