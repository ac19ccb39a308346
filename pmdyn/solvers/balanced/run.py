"""The requests that `Balanced` answers, each on hierarchies of growing size."""

from dataclasses import replace

import numpy as np

from ..._base.values import Array
from ..._numerics.krylov import StallError
from ...errors import ConvergenceError
from ...model.initial import SteadyStart
from ..base import Task
from ..problem import Problem, Solution
from ..request import Request
from ..two_time.sectors import Starts
from . import Balanced
from .dynamics import Motion
from .expansion import Expansion
from .families import groups
from .hierarchy import Hierarchy
from .response import BalancedResponse, Pinned, Refinement
from .stationary import ROUNDING, WarmStart, steady
from .truncation import HierarchyLevels, Truncations

_ALGEBRA = 1e-2
"""The share of `tol` that linear solves and time steps may use up."""

_SMALL, _ALGEBRA_IF_SMALL = 5000, 1e-12
"""A complete hierarchy of up to so many unknowns is solved nearly to rounding. That costs little,
and the few photons of a weakly driven cavity then have a small relative error too."""

_ALGEBRA_OF_DIFFERENCES = 1e-6, 1e-4
"""The same for a state and for its Green's function, if a small difference of two is wanted."""

_ALGEBRA_OF_GREENS = 0.1
"""The same for the Green's function of a single state, which is integrated over the energy."""

_FINEST_STEPS = 1e-12
"""The error of a time step below which rounding takes over."""

_STEP_SHARE = 0.5
"""The share of `tol` that the errors of all time steps together may use up."""

_FINER_STEPS, _FINER_RUN = 8, 1.25
"""The run that checks the steps is this much more accurate. Its distance counts this many times,
for the error that it has itself."""

_HEAT_TO_BOSONS = 10
"""What a lead passes to bosons is known no better than their own heat. The floor of its energy
current rises to theirs, but at most by this factor."""

_NEGATIVE_ERRORS, _NEGATIVE_ROUNDING = 10, 1e-6
"""A density matrix is refused with an eigenvalue below minus so many errors, and minus this."""


def memory(problem: Problem, task: Task, solver: Balanced) -> float:
    """Bytes for the operators of the system and the modes. Each hierarchy is admitted by itself."""
    parts, ends = groups(problem), [modes.stop for modes in problem.leads.values()]
    largest = max((len(modes) for _, modes in parts), default=0)
    spans_leads = any(np.ptp(np.searchsorted(ends, modes, "right")) for _, modes in parts)
    shares_sites = len({tuple(sites) for sites, _ in parts}) < len(parts)

    of_bosons = sum(len(bath.operators) for bath in problem.bosons.values())
    maps = problem.sites + of_bosons + len(problem.dissipators) + bool(problem.levels)
    # The exponent is capped so that the number stays a float.
    matrix_entries = 4.0 ** min(problem.sites, 400) * float(problem.space.rest) ** 2
    # Measured: bytes for each entry of a map, for each pair of modes, and for their balancing.
    total = 1000.0 * maps * matrix_entries + 50.0 * problem.size**2 + 800.0 * largest**2
    if spans_leads or shares_sites:
        total += 50.0 * largest**3
    return total


def levels(
    request: Request, solver: Balanced, like: "_SolutionLevels | None"
) -> HierarchyLevels[list[Solution]]:
    """The hierarchies that answer `request`; see `solvers.answering.levels_of`."""
    if request.observe is not None:
        return _Slopes(request, solver, like)
    if request.task == "steady_state":
        return _Steady(request, solver, like)
    return _InTime(request, solver, like)


def _relative_change(new: Array, old: Array, floor: float) -> float:
    return float(abs(new - old).max() / max(abs(new).max(), floor))


def state_distance(expansion: Expansion, new: Solution, old: Solution) -> float:
    """The change of ρ in the trace norm, or that of a lead's currents relative to the largest."""
    problem, unit = expansion.problem, expansion.space.unit
    change = np.asarray(new.density_matrix) - np.asarray(old.density_matrix)
    distances = [float(abs(np.linalg.eigvalsh(change)).sum(axis=-1).max())]
    boson_floors = expansion.smallest_heats * unit**2
    if problem.leads:
        flows = [[problem.flow(name, one.columns) for name in problem.leads] for one in (new, old)]
        particles = np.array([[flow.particles for flow in some] for some in flows])
        energy = np.array([[flow.energy for flow in some] for some in flows])
        energy -= expansion.space.zero * particles
        current = max(abs(particles[0]).max(), expansion.smallest_current * unit)
        heat = current * unit * expansion.reach
        heat = np.clip(boson_floors.max(initial=0), heat, _HEAT_TO_BOSONS * heat)
        distances.append(_relative_change(particles[0], particles[1], current))
        distances.append(_relative_change(energy[0], energy[1], heat))
    for bath, floor in enumerate(boson_floors):
        heats = [np.asarray(one.boson_currents)[..., bath, 1] for one in (new, old)]
        distances.append(_relative_change(heats[0], heats[1], floor))
    return max(distances)


class _SolutionLevels(HierarchyLevels[list[Solution]]):
    """What the answers to all requests share. A subclass says how one hierarchy is `_solved`."""

    def __init__(
        self,
        request: Request,
        solver: Balanced,
        like: "_SolutionLevels | None",
        expansion: Expansion,
    ) -> None:
        truncations = Truncations(expansion, solver.max_size, like.truncations if like else None)
        super().__init__(request.what, truncations, self._described, self._distance)
        self._request, self._expansion = request, expansion
        # Another fit of the same baths has shown already that the state is unique.
        is_unique = like is not None and like._starts[0].is_unique
        self._starts: list[WarmStart] = [WarmStart(is_unique) for _ in request.problems]

    def _solved(self, hierarchy: Hierarchy, tol: float) -> list[Solution]:
        raise NotImplementedError

    def _distance(self, new: list[Solution], old: list[Solution]) -> float:
        return state_distance(self._expansion, new[0], old[0])

    def _described(self, hierarchy: Hierarchy, tol: float) -> list[Solution]:
        """The solutions, with the solver's checks and effort in their `info`."""
        solutions = self._solved(hierarchy, tol)
        eigenvalues = np.linalg.eigvalsh(np.asarray(solutions[0].density_matrix))
        info = {
            "labels": len(hierarchy.labels),
            "stored_entries": hierarchy.layout.size,
            "damping": hierarchy.damping,
            "conserved_charges": self._expansion.space.conserved,
            "lowest_eigenvalue": float(eigenvalues.min()),
        }
        if hierarchy.labels.is_complete:
            # With no other level to compare, nothing else shows the error of the linear solves.
            info["error"] = _ALGEBRA * tol
        return [replace(solution, info=info | solution.info) for solution in solutions]

    def check(self, answer: list[Solution], error: float, tol: float) -> None:
        lowest = answer[0].info["lowest_eigenvalue"]
        if lowest < -max(_NEGATIVE_ERRORS * max(tol, error), _NEGATIVE_ROUNDING):
            raise ConvergenceError(
                f"the {self.what} seemed to settle, but its density matrix has the eigenvalue "
                f"{lowest:.1e}; use a smaller tol"
            )


class _Steady(_SolutionLevels):
    """The state that the hierarchy leaves unchanged."""

    def __init__(self, request: Request, solver: Balanced, like: _SolutionLevels | None) -> None:
        super().__init__(request, solver, like, Expansion(request.problem))
        self._two_time = Refinement(Starts(request.problem), solver, *request.later)

    def _solved(self, hierarchy: Hierarchy, tol: float) -> list[Solution]:
        accuracy = _ALGEBRA * tol
        if hierarchy.labels.is_complete and hierarchy.layout.size <= _SMALL:
            accuracy = min(accuracy, _ALGEBRA_IF_SMALL)
        x = steady(hierarchy, accuracy, earlier=self._starts[0])
        solution = hierarchy.reader.solution(hierarchy.reader.observed(x))
        return [replace(solution, response=BalancedResponse(self._two_time))]

    def as_coarser(self, answer: list[Solution], levels_back: int) -> list[Solution]:
        return [replace(answer[0], response=BalancedResponse(self._two_time, levels_back))]


class _Slopes(_SolutionLevels):
    """Steady states on the same labels, so that the truncation drops out of their differences."""

    def __init__(self, request: Request, solver: Balanced, like: _SolutionLevels | None) -> None:
        self._expansions = [Expansion(problem) for problem in request.problems]
        super().__init__(request, solver, like, self._expansions[0])

    def _solved(self, hierarchy: Hierarchy, tol: float) -> list[Solution]:
        of_state, of_greens = _ALGEBRA_OF_DIFFERENCES
        if len(self._expansions) == 1:
            of_state, of_greens = _ALGEBRA, _ALGEBRA_OF_GREENS
        solutions = []
        for expansion, start in zip(self._expansions, self._starts, strict=True):
            own = hierarchy
            if expansion is not hierarchy.expansion:
                tools = {"on_step": hierarchy.on_step, "team": hierarchy.team}
                own = Hierarchy(expansion, hierarchy.labels, hierarchy.damping, **tools)  # type: ignore[arg-type]
            x = steady(own, of_state * tol, earlier=start)
            response = BalancedResponse(Pinned(own, x, of_greens * tol))
            solutions.append(
                replace(own.reader.solution(own.reader.observed(x)), response=response)
            )
        # Observed now, so that the work of the Green's functions counts towards this level.
        self._observed(solutions)
        return solutions

    def _observed(self, solutions: list[Solution]) -> Array:
        assert self._request.observe is not None
        return self._request.observe(solutions)

    def _distance(self, new: list[Solution], old: list[Solution]) -> float:
        return _relative_change(self._observed(new), self._observed(old), floor=1e-300)


class _InTime(_SolutionLevels):
    """The state at the request's times, from its start or around its cycle.

    The errors of time steps add up for as long as the system stays coherent, and alike on all
    levels. So the first level is also run with finer steps, and sets the steps of the others.
    """

    def __init__(self, request: Request, solver: Balanced, like: _SolutionLevels | None) -> None:
        end = request.period if request.task == "periodic" else request.times[-1]
        self._edges = request.problem.schedule.segments(0, end)
        self._rho = None
        if request.initial is not None and not isinstance(request.initial, SteadyStart):
            self._rho = request.initial.without_rounding
        super().__init__(request, solver, like, Expansion(request.problem, self._rho, self._edges))
        # With no drive a few poles are the quickest way, if each linear solve is quick.
        self._by_poles: bool = not request.problem.schedule and self._expansion.space.is_diagonal
        self._step_share: float = _ALGEBRA
        self._step_error: float | None = None
        if isinstance(like, _InTime):
            self._by_poles = like._by_poles
            self._step_share, self._step_error = like._step_share, like._step_error

    def _followed(self, hierarchy: Hierarchy, edges: Array, accuracy: float) -> Solution:
        motion, start = Motion(hierarchy, edges), self._starts[0]
        if self._request.task == "periodic":
            # The start's error does not add up as that of the steps does.
            x = motion.limit_cycle(10 * accuracy, start)
        elif self._rho is None:
            x = steady(hierarchy, accuracy, self._expansion.amplitudes(SteadyStart.time), start)
        else:
            x = hierarchy.layout.on_top(hierarchy.space.held(self._rho))
        observed = motion.follow(x, self._request.times, accuracy, self._by_poles)
        return hierarchy.reader.solution(observed)

    def _solved(self, hierarchy: Hierarchy, tol: float) -> list[Solution]:
        if self._by_poles:
            try:
                return [self._checked(hierarchy, tol)]
            except StallError:
                self._by_poles, self._step_share, self._step_error = False, _ALGEBRA, None
        return [self._checked(hierarchy, tol)]

    def _checked(self, hierarchy: Hierarchy, tol: float) -> Solution:
        """The solution, with the error of its steps. The first call measures that error."""
        # Where the edges limit the steps, a tighter accuracy alone would change nothing.
        halved_edges = np.union1d(self._edges, (self._edges[1:] + self._edges[:-1]) / 2)
        accuracy = max(self._step_share * tol, _FINEST_STEPS)
        solution = self._followed(hierarchy, self._edges, accuracy)
        while self._step_error is None:
            finer = self._followed(hierarchy, halved_edges, accuracy / _FINER_STEPS)
            error = _FINER_RUN * state_distance(self._expansion, finer, solution)
            if error <= _STEP_SHARE * tol or accuracy <= _FINEST_STEPS:
                solution = finer
                self._step_share, self._step_error = accuracy / tol, max(error, accuracy)
            else:
                # The error is about proportional to the accuracy. Aim a little below the limit.
                factor = 0.7 * _STEP_SHARE * tol / error
                accuracy = max(factor * accuracy, _FINEST_STEPS)
                if factor * _FINER_STEPS >= 1:
                    # That accuracy lies between the two runs, so no further run is needed.
                    solution = finer
                    self._step_share, self._step_error = accuracy / tol, _FINER_RUN * factor * error
                else:
                    solution = self._followed(hierarchy, self._edges, accuracy)
        return replace(solution, info={"error": self._step_error})

    def shortfall(self, tol: float) -> str | None:
        if self._step_error is None or self._step_error <= max(tol, ROUNDING):
            return None
        return (
            f"the time steps of the {self.what} leave an error of {self._step_error:.1e}; "
            "use a larger tol"
        )
