"""Cumulants and correlations, which are asked for later and refined on levels of their own."""

from collections.abc import Callable
from functools import cached_property, partial
from itertools import count
from typing import Any

import numpy as np

from ..._base.values import Array, fingerprint
from ...errors import InputError
from ...model.initial import InitialState, SteadyStart
from ...results.correlators import Correlators, Domain, Lagging, RegressionResponse
from ...results.counting import Count, Counts
from ..levels import LEVELS_FOR_AN_ERROR, refined
from ..progress import Progress
from ..two_time import regression
from ..two_time.sectors import BaseRegression, Starts
from ..work import WorkBudget, WorkMeter
from . import Balanced, counting
from .dynamics import Motion
from .expansion import Expansion
from .families import Emphasis
from .hierarchy import Hierarchy
from .mirror import mirror_of
from .regression import HierarchyDynamics
from .stationary import WarmStart, steady
from .truncation import HierarchyLevels, Truncations

_LOOSER = 5
"""Two-time quantities converge more slowly than the state, and get this many times its `tol`."""

_STRETCH = 3
"""They also converge less regularly. For the error bar, their earlier levels are moved this many
times as far from the last, since the weights that meet them there are those of the state."""

_BLOCKED = 1e-4
"""Under a limit of work, a blocked lead's noise is followed down to this share of a small noise."""

_COUNTED = 0.7
"""The amplitude of each lead's own ports in a basis for counting."""

_LEAKY = 0.1
"""No hierarchy resolves a heat noise whose leak passes this share of its natural size."""

_STATE = 0.01
"""The share of a quantity's tolerance that the state which it starts from may use up."""

_COMPLETE, _COMPLETE_IN_STEPS = 1e-10, 1e-5
"""The tolerance of a small complete hierarchy, by poles and by time steps. No other level shows its
error, and a weakly driven system's correlations are tiny parts of its state."""

_SMALL = 5000
"""Up to so many unknowns that accuracy takes well under a second."""

_FEW_STATES = 128
"""Up to so many states of the system and its modes, a time step's cost is mostly overhead."""

_KEPT = 4
"""The latest correlators whose models of poles are kept, for other delays or frequencies."""


class Refinement:
    """The quantities that follow from some `starts`, each as its values on the last three levels.

    It holds only the problem until it is asked, so that results stay small.

    Args:
        limit: The work that each quantity may take. With None it must meet the solver's `tol`.
    """

    def __init__(
        self,
        starts: Starts,
        solver: Balanced,
        progress: bool | None,
        limit: float | None,
        emphasis: Emphasis | None = None,
    ) -> None:
        self.emphasis, self.tol, self.limit = emphasis, solver.tol, limit
        self.starts, self.solver, self.progress = starts, solver, progress

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    @cached_property
    def _edges(self) -> Array | None:
        """Those of the drive's smooth pieces, up to the last start."""
        starts = self.starts
        if starts.is_steady:
            return None
        return starts.problem.schedule.segments(0, starts.period or np.max(starts.times))  # type: ignore[arg-type]

    @cached_property
    def _truncations(self) -> Truncations:
        initial = self.starts.initial
        rho = initial.without_rounding if isinstance(initial, InitialState) else None
        expansion = Expansion(self.starts.problem, rho, self._edges, self.emphasis)
        return Truncations(expansion, self.solver.max_size)

    @cached_property
    def _known(self) -> dict[Any, Any]:
        return {}

    def _once(self, key: Any, compute: Callable[[], Any]) -> Any:
        if key not in self._known:
            self._known[key] = compute()
        return self._known[key]

    def _tolerance(self, hierarchy: Hierarchy) -> float:
        """What the algebra on one hierarchy must stay well below."""
        if not hierarchy.labels.is_complete:
            return self.tol
        if hierarchy.layout.size > _SMALL:
            return self.tol / 10
        return min(self.tol, _COMPLETE if self.starts.is_steady else _COMPLETE_IN_STEPS)

    def _steady(self, hierarchy: Hierarchy) -> Array:
        # A steady result has shown that its state is unique.
        earlier = self._once("warm start", lambda: WarmStart(is_unique=self.starts.is_steady))
        solve = partial(steady, hierarchy, _STATE * self._tolerance(hierarchy), earlier=earlier)
        return self._once(("steady", *_level_of(hierarchy)), solve)

    def _first(self, hierarchy: Hierarchy) -> Array:
        """The state of an evolution or a cycle at t = 0."""
        initial, accuracy = self.starts.initial, _STATE * self._tolerance(hierarchy)
        if isinstance(initial, InitialState):
            return hierarchy.layout.on_top(hierarchy.space.held(initial.without_rounding))
        earlier = self._once("warm first", lambda: WarmStart(is_unique=True))

        def solve() -> Array:
            if isinstance(initial, SteadyStart):
                amplitudes = hierarchy.expansion.amplitudes(initial.time)
                return steady(hierarchy, accuracy, amplitudes, earlier)
            return Motion(hierarchy, np.asarray(self._edges)).limit_cycle(10 * accuracy, earlier)

        return self._once(("first", *_level_of(hierarchy)), solve)

    @property
    def _is_cheap_when_complete(self) -> bool:
        """Whether time steps on the complete hierarchy cost less than those on three levels."""
        problem = self.starts.problem
        if self.starts.is_steady or problem.bosons:
            return False
        return 2**problem.size * problem.space.rest <= _FEW_STATES

    def _refined(
        self,
        what: str,
        compute: Callable[[Hierarchy], Array],
        floor: Callable[[], float],
        sensitivity: float = 1.0,
    ) -> list[Array]:
        """`compute` on ever larger hierarchies, to `tol` times its peak or the `floor`."""

        def distance(a: Array, b: Array) -> float:
            peak = max(abs(a).max(), floor(), np.finfo(float).tiny)
            return float(abs(a - b).max() / peak) * sensitivity / _LOOSER

        # Where the work ran out once, it ends there for good. A later call finds the lower levels
        # solved, and would else go higher each time.
        last_level = self._known.get(("last level", what), np.inf)
        levels = HierarchyLevels(
            what, self._truncations, lambda hierarchy, _: compute(hierarchy), distance, last_level
        )
        if self._is_cheap_when_complete:
            complete = next(level for level in count() if levels.is_complete(level))
            with Progress(what, self.progress) as shown:
                meter = WorkMeter(WorkBudget(shown), levels.size(complete), is_optional=False)
                return [levels.solve(complete, self.tol, meter)]
        series = refined(levels, self.tol, self.progress, self.limit)
        if series.error > self.tol:
            self._known["last level", what] = series.top
        best, *earlier = (series.latest(back) for back in range(LEVELS_FOR_AN_ERROR))
        return [best, *(best + _STRETCH * (one - best) for one in earlier)]

    def counting(self, heat: bool) -> "Refinement":
        """The same in a basis for counting, which needs a tenth of the unknowns for that."""
        emphasis = Emphasis(_COUNTED, heat)
        options = self.starts, self.solver, self.progress, self.limit
        return self._once(emphasis, lambda: Refinement(*options, emphasis))

    def _least_noise(self, counts: Counts) -> float:
        """The size below which the error of a cumulant is no longer relative."""
        expansion = self._truncations.expansion
        unit, own = expansion.space.unit, (counts[0],) * 2
        least = expansion.smallest_current * unit / 10
        if self.limit is not None:
            least *= _BLOCKED
        if counts[0].mu is not None:
            return 3 * least * (unit * expansion.reach) ** 2
        return least if counts == own else max(least, float(self.cumulant(own)[0]) / 3)

    def cumulant(self, counts: Counts) -> list[Array]:
        """A derivative of the leading eigenvalue of L by counting fields."""
        accuracy = max(self.tol / 1e4, 1e-13)
        what = "heat noise" if counts[0].mu is not None else f"cumulant of order {len(counts)}"
        expansion = self._truncations.expansion
        natural_size = expansion.power * expansion.reach * expansion.space.unit**3
        if abs(counts[0].leak) > _LEAKY * natural_size:
            raise InputError(
                'the heat noise of so wide a band is not available from solver="balanced", since '
                'it rests on the fastest modes. Use narrower bands, or solver="sectors"'
            )

        def compute(hierarchy: Hierarchy) -> Array:
            return np.array(counting.cumulant(hierarchy, self._steady(hierarchy), counts, accuracy))

        floor = self._least_noise(counts)
        return self._once(counts, lambda: self._refined(what, compute, lambda: floor))

    @cached_property
    def _regressions(self) -> dict[str, dict[tuple[int, float], BaseRegression]]:
        """By correlators, and then by hierarchy."""
        return {}

    def _regression(self, hierarchy: Hierarchy, correlators: Correlators) -> BaseRegression:
        tol = self._tolerance(hierarchy)
        states = partial(self._first, hierarchy), partial(self._steady, hierarchy)
        dynamics = HierarchyDynamics(hierarchy, self.starts, tol, *states)
        if not self.starts.is_steady:
            return regression(dynamics, self.starts, correlators, tol)
        key = fingerprint(correlators)
        if key not in self._regressions and len(self._regressions) == _KEPT:
            del self._regressions[next(iter(self._regressions))]
        known = self._regressions.setdefault(key, {})
        if _level_of(hierarchy) not in known:
            size = self._size_of_noise(correlators, dynamics) if correlators.are_currents else None
            known[_level_of(hierarchy)] = regression(dynamics, self.starts, correlators, tol, size)
        return known[_level_of(hierarchy)]

    def _size_of_noise(self, correlators: Correlators, dynamics: HierarchyDynamics) -> float:
        """A blocked lead's noise is a small difference of large terms, and sets the accuracy."""
        noises = [self.cumulant((Count(one.lead),) * 2)[0] for one in correlators.currents]
        rate = dynamics.damping * dynamics.unit
        noise = np.clip(np.abs(noises).min(), _BLOCKED * rate, rate)
        return float(noise * dynamics.spread * dynamics.unit)

    def correlations(self, domain: Domain, correlators: Correlators, points: Array) -> list[Array]:
        """The answers of the `TwoTime` method `domain`."""
        if correlators.are_currents and self.emphasis is None:
            return self.counting(heat=False).correlations(domain, correlators, points)
        exchange = self._truncations.expansion.space.exchange if self.starts.is_steady else None
        mirror = mirror_of(correlators, self.starts.problem.space, exchange)
        floor = 0.0

        def compute(hierarchy: Hierarchy) -> Array:
            nonlocal floor
            found = self._regression(hierarchy, mirror.needed)
            values = found.values(domain, points, hierarchy.gmres)
            floor = found.floor(domain)
            if correlators.are_currents:
                floor = self._least_noise((Count(correlators.currents[0].lead),) * 2)
            return mirror.completed(values)

        # The error bar asks at once for the same again, on the earlier levels.
        key = fingerprint([domain, correlators, points])
        if self._known.get("latest", (None,))[0] != key:
            found = self._refined(correlators.what, compute, lambda: floor, correlators.sensitivity)
            self._known["latest"] = key, found
        return self._known["latest"][1]


def _level_of(hierarchy: Hierarchy) -> tuple[int, float]:
    """What tells the hierarchies of one problem apart."""
    return len(hierarchy.labels), hierarchy.damping


class Pinned(Refinement):
    """The same on one `hierarchy` alone, so that the truncation drops out of differences."""

    def __init__(self, hierarchy: Hierarchy, state: Array, tol: float) -> None:
        super().__init__(Starts(hierarchy.expansion.problem), Balanced(tol), False, None)
        self.hierarchy, self.state = hierarchy, state
        self._truncations = Truncations(hierarchy.expansion, self.solver.max_size)

    def _steady(self, hierarchy: Hierarchy) -> Array:
        return self.state

    def _refined(
        self,
        what: str,
        compute: Callable[[Hierarchy], Array],
        floor: Callable[[], float],
        sensitivity: float = 1.0,
    ) -> list[Array]:
        return [compute(self.hierarchy)]


class BalancedResponse(RegressionResponse):
    """The `Response` of a steady state, from `levels_back` behind each quantity's last level."""

    def __init__(self, refinement: Refinement, levels_back: int = 0) -> None:
        space = refinement.starts.problem.space.formula_space
        super().__init__(Lagging(refinement.correlations, levels_back), space)
        self._refinement, self._levels_back = refinement, levels_back

    def cumulant(self, counts: Counts) -> float:
        by_level = self._refinement.counting(counts[0].mu is not None).cumulant(counts)
        return float(by_level[min(self._levels_back, len(by_level) - 1)])
