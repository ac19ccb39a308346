"""The four calculations, each from an embedding and a solver to a result.

A result leaves here with the solver's coarser steps as its references, if there are any.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Generic, Self, TypeVar

from numpy.typing import ArrayLike

from .. import exact
from .._base import require
from .._base.values import Array, dagger
from ..model.properties import schedule_of
from ..model.run_history import RunHistory
from ..model.system import Model
from ..results.continuation import Initial, past_of
from ..results.error import Reference, Result
from ..results.evolution import Evolution, PeriodicState
from ..results.linear import LinearResponse, equilibrium
from ..results.states import Flow, State
from ..results.steady import SteadyState
from ..solvers.base import Solver, Task
from ..solvers.problem import Problem, Solution
from . import bound
from .cutoffs import fullest_levels
from .cycle import cycle
from .driving import driven_problem, flows_in_time, flows_of_cycle
from .embedding import Embedding
from .flows import boson_flows, flows
from .response import lead_response
from .transport import Conductance, derivatives

Solved = TypeVar("Solved", bound=Result)
_State = TypeVar("_State", bound=State)

Rungs = tuple[Sequence[float], Callable[[int], Solved]]
"""The weights of a solver's coarser steps, and the result at each lag behind its last."""


@dataclass(frozen=True, eq=False)
class Calculation(Generic[Solved]):
    """A question that can be put to any embedding of a model. `task` is what a solver must do."""

    task: ClassVar[Task] = "steady_state"

    def problem(self, embedding: Embedding) -> Problem:
        """The equation that the solver gets."""
        return embedding._problem

    @property
    def has_gaussian_start(self) -> bool:
        return True

    def exactly(self, embedding: Embedding) -> Solved | None:
        """The answer of `pm.exact`, where that is cheaper than a run with finer fits."""
        return None

    def rungs(self, embedding: Embedding, solver: Solver, progress: bool | None) -> Rungs[Solved]:
        raise NotImplementedError

    def solve(
        self, embedding: Embedding, solver: Solver, progress: bool | None, check: bool = True
    ) -> Solved:
        """The result. With `check`, its error is that of the solver's truncation alone."""
        weights, result = self.rungs(embedding, solver, progress)
        lags = enumerate(weights if check else (), 1)
        return result(0)._against(tuple(Reference(weight, result(lag)) for lag, weight in lags))

    def warn_of_bound_states(self, embedding: Embedding) -> None:
        bound.warn_if_tails_set_steady_state(embedding.model, embedding._baths)


def _state(
    kind: type[_State],
    embedding: Embedding,
    solver: Solver,
    solution: Solution,
    by_lead: Mapping[str, Flow],
    **extra: Any,
) -> _State:
    C = solution.columns[..., : embedding._problem.sites, :]
    tops = fullest_levels(embedding.model, solution.density_matrix).values()
    return kind(
        embedding.model,
        solver.name,
        (C + dagger(C)) / 2,
        {**by_lead, **boson_flows(embedding.model, solution.exchanges)},
        density_matrix=None if solution.gaussian else solution.density_matrix,
        info=solution.info | embedding._info | ({"highest_level": max(tops)} if tops else {}),
        **extra,
    )


def _is_stiff(embedding: Embedding) -> bool:
    """Under a drive, the time steps must follow the ever faster modes of a WideBand's finer fit."""
    is_wide = any(bath.target.is_wide for bath in embedding._baths.values())
    return is_wide and bool(schedule_of(embedding.model))


class Steady(Calculation[SteadyState]):
    """The state at long times."""

    def exactly(self, embedding: Embedding) -> SteadyState:
        return exact.steady_state(embedding.model)

    def rungs(
        self, embedding: Embedding, solver: Solver, progress: bool | None
    ) -> Rungs[SteadyState]:
        model, baths, problem = embedding.model, embedding._baths, embedding._problem
        best = solver.steady_state(problem, progress=progress)
        slopes = Conductance(model, baths, solver.on_demand, problem, best, progress)

        def result(lag: int) -> SteadyState:
            solution = best.rung(lag)
            by_lead = flows(model, baths, problem, solution.columns, solution.response)
            extra = {"response": lead_response(baths, problem, solution)}
            lagged = partial(slopes, levels_back=lag)
            return _state(SteadyState, embedding, solver, solution, by_lead, slopes=lagged, **extra)

        return best.weights, result


@dataclass(frozen=True, eq=False)
class Transient(Calculation[Evolution]):
    """The state at `times` after a `past`."""

    times: Array
    past: RunHistory

    task = "evolve"

    @classmethod
    def of(cls, model: Model, times: ArrayLike, initial: Initial) -> Self:
        return cls(require.times(times), past_of(initial, model))

    @property
    def has_gaussian_start(self) -> bool:
        return isinstance(self.past.origin, Model) or self.past.origin.is_gaussian

    def exactly(self, embedding: Embedding) -> Evolution | None:
        if _is_stiff(embedding) and self.has_gaussian_start:
            return exact.evolve(embedding.model, self.times, self.past)
        return None

    def problem(self, embedding: Embedding) -> Problem:
        model = self.past.replay(embedding.model).model
        is_fresh = model is embedding.model
        return embedding._problem if is_fresh else driven_problem(model, embedding._baths)

    def rungs(
        self, embedding: Embedding, solver: Solver, progress: bool | None
    ) -> Rungs[Evolution]:
        model, t = embedding.model, self.times
        _, start, offset = self.past.replay(model)
        best = solver.evolve(self.problem(embedding), offset + t, start, progress=progress)

        def result(lag: int) -> Evolution:
            solution = best.rung(lag)
            by_lead = flows_in_time(model, embedding._baths, embedding._problem, solution, t)
            extra = {"times": t, "rate": solution.rate, "past": self.past}
            return _state(Evolution, embedding, solver, solution, by_lead, **extra)

        return best.weights, result

    def warn_of_bound_states(self, embedding: Embedding) -> None:
        if isinstance(self.past.origin, Model):
            super().warn_of_bound_states(embedding)
        bound.warn_if_tails_damp_bound_states(embedding.model, embedding._baths, self.times[-1])


@dataclass(frozen=True, eq=False)
class Cycle(Calculation[PeriodicState]):
    """The state at `times` within the cycle of this `period`."""

    period: float
    times: Array

    task = "periodic"

    @classmethod
    def of(cls, model: Model, period: float, times: ArrayLike | None) -> Self:
        return cls(*schedule_of(model).cycle_times(period, times))

    def exactly(self, embedding: Embedding) -> PeriodicState | None:
        if _is_stiff(embedding):
            return exact.periodic_state(embedding.model, self.period, self.times)
        return None

    def rungs(
        self, embedding: Embedding, solver: Solver, progress: bool | None
    ) -> Rungs[PeriodicState]:
        model, baths, problem = embedding.model, embedding._baths, embedding._problem
        solve = partial(solver.periodic, problem, self.period, progress=progress)
        best, means = cycle(problem, solve, self.period, self.times, solver.resolution)
        edges = problem.schedule.segments(0, self.period)

        def result(lag: int) -> PeriodicState:
            state, mean = best.rung(lag), means.rung(lag)
            by_lead, work = flows_of_cycle(model, baths, problem, mean, edges)
            average = _state(SteadyState, embedding, solver, mean, by_lead, response=mean.response)
            by_lead = flows_in_time(model, baths, problem, state, self.times)
            extra = {"period": self.period, "average": average, "work": work, "times": self.times}
            return _state(
                PeriodicState, embedding, solver, state, by_lead, rate=state.rate, **extra
            )

        return best.weights, result


@dataclass(frozen=True, eq=False)
class Linear(Calculation[LinearResponse]):
    """The linear response of leads that share `T` and `mu`."""

    T: float
    mu: float

    @classmethod
    def of(cls, model: Model) -> Self:
        return cls(*equilibrium(model))

    def exactly(self, embedding: Embedding) -> LinearResponse:
        return exact.linear_response(embedding.model)

    def rungs(
        self, embedding: Embedding, solver: Solver, progress: bool | None
    ) -> Rungs[LinearResponse]:
        model = embedding.model
        values, imbalance, solution = derivatives(model, embedding._baths, solver, progress)
        info = solution.info | {"fits": embedding._info["fits"]}
        if imbalance.any():
            names = "current_by_mu", "current_by_T", "heat_by_mu", "heat_by_T"
            matrices = imbalance.reshape(4, *imbalance.shape[2:]).tolist()
            info["corrections"] = dict(zip(names, matrices, strict=True))

        def result(lag: int) -> LinearResponse:
            particles, heat = values.take(lag, axis=0, mode="clip")
            return LinearResponse(
                model.leads, self.T, self.mu, *particles, *heat, solver=solver.name, info=info
            )

        return solution.weights, result
