"""The four calculations: what each asks of a solver, and how the answer becomes a result."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .. import exact
from .._base import require
from .._base.values import Array, dagger
from ..errors import InputError
from ..model.condensates import pair_potential, refuse_winding
from ..model.initial import SteadyStart
from ..model.oscillators import cutoffs
from ..model.properties import schedule_of
from ..model.run_history import RunHistory
from ..model.system import Model
from ..results.continuation import Initial, past_of
from ..results.correlators import TwoTime
from ..results.error import Result
from ..results.evolution import Evolution, PeriodicState, with_mean_two_time
from ..results.linear import LinearResponse, equilibrium, response_of
from ..results.states import Flow, State, with_two_time
from ..results.steady import SteadyState
from ..solvers.answering import Solutions
from ..solvers.base import Solver, Task
from ..solvers.covariance.driven import driven_cost
from ..solvers.problem import Problem, Solution
from ..solvers.request import Later, Request
from ..solvers.two_time.sectors import Starts
from ..solvers.work import Cost
from .cutoffs import cutoff_info, times_to_watch
from .cycle import at_times, mean_over_cycle, times_to_solve
from .driving import driven_problem, flows_in_time, flows_of_cycle
from .embedding import Embedding
from .equilibrium import equilibrium_flows, with_equilibrium
from .flows import boson_flows, flows
from .gap import refuse_unrelaxed_gap
from .particles import in_particles, start_with_holes, with_earlier_phases
from .response import lead_response
from .transport import Conductance, ResponseMatrices
from .two_time import TwoTimeSolver

Solved = TypeVar("Solved", bound=Result)
_State = TypeVar("_State", bound=State)

SolveAt = Callable[[Array], Solution]
"""Solves the same request at the same level again, at other times."""

_LONG_SECONDS = 0.2
"""If a driven run takes longer, one on finer fits is slower than the exact theory's half second."""


class Plan(NamedTuple, Generic[Solved]):
    """One calculation on one embedding.

    Attributes:
        request: What the solver is asked.
        result: Takes the answer at one level of truncation to a result without error bars. Its
            further arguments are how many levels that lies behind the best, and a `SolveAt`.
    """

    request: Request
    result: Callable[[Solutions, int, SolveAt], Solved]


@dataclass(frozen=True, eq=False)
class Calculation(Generic[Solved]):
    """A question that can be put to any embedding of a model.

    Attributes:
        what: The result in words.
        task: What a solver must do for it.
    """

    what: ClassVar[str]
    task: ClassVar[Task] = "steady_state"

    def require_answer(self, model: Model) -> None:
        """Refuse superconductors that leave the question without an answer. It needs no fit."""
        if self.task == "steady_state":
            refuse_winding(model)
        if self.task != "evolve":
            refuse_unrelaxed_gap(model)

    def problem(self, embedding: Embedding) -> Problem:
        """The equation that the solver gets."""
        self.require_answer(embedding.model)
        return embedding.problem

    @property
    def has_gaussian_start(self) -> bool:
        return True

    def exactly(self, embedding: Embedding) -> Solved | None:
        """The answer of `pm.exact`, where that is cheaper than a run with finer fits."""
        return None

    def stepping_cost(self, embedding: Embedding) -> Cost:
        """What time steps will take, if the solver has no levels and so does not count its work."""
        return Cost(0.0, 0.0)

    def plan(self, embedding: Embedding, solver: Solver, later: Later) -> Plan[Solved]:
        raise NotImplementedError

    def starts(self, embedding: Embedding, on_average: bool = False) -> Starts:
        """The states from which the result's correlations start, or those of a cycle's average."""
        return Starts(embedding.problem)

    def with_correlations(self, result: Solved, two_time: Callable[[bool], TwoTime]) -> Solved:
        """A copy that has them. `two_time` is told whether those of the average are wanted."""
        return with_two_time(result, two_time(False)) if isinstance(result, State) else result


def _state(
    kind: type[_State],
    embedding: Embedding,
    solver: Solver,
    solution: Solution,
    by_lead: Mapping[str, Flow],
    checks: Mapping[str, Any],
    **extra: Any,
) -> _State:
    C = solution.columns[..., : embedding.problem.sites, :]
    return kind(
        embedding.model,
        solver.name,
        (C + dagger(C)) / 2,
        {**by_lead, **boson_flows(embedding.model, solution.boson_currents)},
        pairs=embedding.problem.pairs(solution.columns),
        density_matrix=None if solution.gaussian else solution.density_matrix,
        means=solution.means,
        info={**solution.info, **embedding.info, **checks},
        **extra,
    )


def _is_stiff(embedding: Embedding) -> bool:
    """Under a drive, the time steps must follow the ever faster modes of a WideBand's finer fit."""
    is_wide = any(bath.target.is_wide for bath in embedding.baths.values())
    return is_wide and bool(schedule_of(embedding.model))


class Steady(Calculation[SteadyState]):
    """The state at long times."""

    what = "steady state"

    def problem(self, embedding: Embedding) -> Problem:
        return with_equilibrium(embedding.model, super().problem(embedding))

    def exactly(self, embedding: Embedding) -> SteadyState:
        return exact.steady_state(embedding.model)

    def plan(self, embedding: Embedding, solver: Solver, later: Later) -> Plan[SteadyState]:
        model, baths, problem = embedding.model, embedding.baths, self.problem(embedding)
        conductance = Conductance(model, baths, solver.on_demand, later)
        correlations = TwoTimeSolver(self.starts(embedding), solver.on_demand, later)

        def result(solutions: Solutions, levels_back: int, _: SolveAt) -> SteadyState:
            solution = in_particles(problem, solutions[0])
            if solution.flows is None:
                by_lead = flows(model, baths, problem, solution.columns, solution.response)
            else:
                by_lead = equilibrium_flows(model, baths, solution.flows)
            currents = [problem.flow(name, solution.columns).particles for name in problem.leads]
            largest = max(map(abs, currents), default=0.0)
            extra = {
                "response": lead_response(baths, problem, solution),
                "slopes": partial(conductance, current=largest, levels_back=levels_back),
            }
            checks = cutoff_info(cutoffs(model), solution.density_matrix)
            state = _state(SteadyState, embedding, solver, solution, by_lead, checks, **extra)
            return with_two_time(state, correlations.lagging(levels_back))

        return Plan(Request(self.task, (problem,), later=later), result)


@dataclass(frozen=True, eq=False)
class Transient(Calculation[Evolution]):
    """The state at `times` after a `past`."""

    times: Array
    past: RunHistory

    what = "evolution"
    task = "evolve"

    @classmethod
    def of(cls, model: Model, times: ArrayLike, initial: Initial) -> Self:
        return cls(require.times(times), past_of(initial, model))

    @property
    def has_gaussian_start(self) -> bool:
        return isinstance(self.past.origin, Model) or self.past.origin.is_gaussian

    def stepping_cost(self, embedding: Embedding) -> Cost:
        problem = self.problem(embedding)
        if not (problem.schedule and problem.is_quadratic):
            return super().stepping_cost(embedding)
        offset = self.past.replay(embedding.model).offset
        return driven_cost(problem, offset + self.times[-1])

    def exactly(self, embedding: Embedding) -> Evolution | None:
        is_long = self.stepping_cost(embedding).seconds > _LONG_SECONDS
        if (_is_stiff(embedding) or is_long) and self.has_gaussian_start:
            return exact.evolve(embedding.model, self.times, self.past)
        return None

    def problem(self, embedding: Embedding) -> Problem:
        model, start, _ = self.past.replay(embedding.model)
        if isinstance(start, SteadyStart):
            refuse_winding(model)
            refuse_unrelaxed_gap(model)
        if pair_potential(model) != pair_potential(embedding.model):
            raise InputError(
                "the result cannot be continued: beside a superconductor at mu ≠ 0, its system "
                "has pairing and this one has none"
            )
        is_fresh = model is embedding.model
        return embedding.problem if is_fresh else driven_problem(model, embedding.baths)

    def starts(self, embedding: Embedding, on_average: bool = False) -> Starts:
        return self._starts(embedding.model, self.problem(embedding))

    def _starts(self, model: Model, problem: Problem) -> Starts:
        _, start, offset = self.past.replay(model)
        is_driven = bool(schedule_of(model))
        return Starts(
            problem, offset + self.times, start_with_holes(problem, start), 0.0, is_driven
        )

    def plan(self, embedding: Embedding, solver: Solver, later: Later) -> Plan[Evolution]:
        model, times, problem = embedding.model, self.times, self.problem(embedding)
        whole_run, start, offset = self.past.replay(model)
        solved_times, watched = offset + times, cutoffs(whole_run)
        if watched:
            solved_times = np.union1d(solved_times, times_to_watch(problem, solved_times[-1]))
        start = start_with_holes(problem, start)
        request = Request(self.task, (problem,), solved_times, start, later=later)
        stands_still = isinstance(start, SteadyStart) and not problem.schedule
        if stands_still:
            solver.admit(problem, self.task, len(times))
            request = Request("steady_state", (problem,), later=later)
        correlations = TwoTimeSolver(self._starts(model, problem), solver, later)

        def result(solutions: Solutions, levels_back: int, _: SolveAt) -> Evolution:
            solution = in_particles(problem, solutions[0])
            checks = cutoff_info(watched, solution.density_matrix)
            if stands_still:
                solution = solution.as_constant_evolution(len(times))
            elif watched:
                solution = at_times(solution, solved_times, offset + times)
            solution = with_earlier_phases(problem, solution, offset)
            by_lead = flows_in_time(model, embedding.baths, embedding.problem, solution, times)
            extra = {"times": times, "rate": solution.rate, "past": self.past}
            run = _state(Evolution, embedding, solver, solution, by_lead, checks, **extra)
            return with_two_time(run, correlations.lagging(levels_back))

        return Plan(request, result)


@dataclass(frozen=True, eq=False)
class Cycle(Calculation[PeriodicState]):
    """The state at `times` within the cycle of this `period`."""

    period: float
    times: Array

    what = "periodic state"
    task = "periodic"

    @classmethod
    def of(cls, model: Model, period: float, times: ArrayLike | None) -> Self:
        return cls(*schedule_of(model).cycle_times(period, times))

    def exactly(self, embedding: Embedding) -> PeriodicState | None:
        if _is_stiff(embedding):
            return exact.periodic_state(embedding.model, self.period, self.times)
        return None

    def starts(self, embedding: Embedding, on_average: bool = False) -> Starts:
        return Starts(embedding.problem, None if on_average else self.times, period=self.period)

    def with_correlations(
        self, result: PeriodicState, two_time: Callable[[bool], TwoTime]
    ) -> PeriodicState:
        return with_mean_two_time(with_two_time(result, two_time(False)), two_time(True))

    def plan(self, embedding: Embedding, solver: Solver, later: Later) -> Plan[PeriodicState]:
        model, baths, problem = embedding.model, embedding.baths, embedding.problem
        period, times = self.period, self.times
        solved_times = times_to_solve(problem, period, times)
        edges = problem.schedule.segments(0, period)
        correlations = {
            on_average: TwoTimeSolver(self.starts(embedding, on_average), solver, later)
            for on_average in (False, True)
        }

        def result(solutions: Solutions, levels_back: int, solve_at: SolveAt) -> PeriodicState:
            (cycle,) = solutions
            mean = mean_over_cycle(
                problem, period, cycle, solved_times, solve_at, solver.resolution
            )
            mean = in_particles(problem, mean)
            by_lead, work = flows_of_cycle(model, baths, problem, mean, edges)
            checks = cutoff_info(cutoffs(model), cycle.density_matrix)
            average = _state(
                SteadyState, embedding, solver, mean, by_lead, checks, response=mean.response
            )

            state = in_particles(problem, at_times(cycle, solved_times, times))
            by_lead = flows_in_time(model, baths, problem, state, times)
            extra = {"period": period, "average": average, "work": work, "times": times}
            found = _state(
                PeriodicState, embedding, solver, state, by_lead, checks, rate=state.rate, **extra
            )
            return self.with_correlations(found, lambda k: correlations[k].lagging(levels_back))

        request = Request(self.task, (problem,), solved_times, period=period, later=later)
        return Plan(request, result)


@dataclass(frozen=True, eq=False)
class Linear(Calculation[LinearResponse]):
    """The linear response of leads that share `T` and `mu`."""

    T: float
    mu: float

    what = "linear response"

    @classmethod
    def of(cls, model: Model) -> Self:
        return cls(*equilibrium(model))

    def exactly(self, embedding: Embedding) -> LinearResponse:
        return exact.linear_response(embedding.model)

    def plan(self, embedding: Embedding, solver: Solver, later: Later) -> Plan[LinearResponse]:
        model = embedding.model
        matrices = ResponseMatrices(model, embedding.baths)

        def result(solutions: Solutions, levels_back: int, _: SolveAt) -> LinearResponse:
            (particles, heat), imbalance = matrices.of(solutions)
            info = solutions[-1].info | {"fits": embedding.info["fits"]}
            if imbalance.any():
                names = "current_by_mu", "current_by_T", "heat_by_mu", "heat_by_T"
                subtracted = imbalance.reshape(4, *imbalance.shape[2:]).tolist()
                info["corrections"] = dict(zip(names, subtracted, strict=True))
            return response_of(model, [*particles, *heat], solver.name, info)

        problems = tuple(matrices.problems)
        return Plan(Request(self.task, problems, observe=matrices.observed, later=later), result)
