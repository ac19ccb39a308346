"""The tasks of `Balanced`: each climbs a ladder until its results settle."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..._base.values import Array
from ...errors import ConvergenceError, fall_short
from ...model.initial import Start, SteadyStart
from ..base import Task
from ..problem import Observer, Problem, Solution
from . import Balanced
from .dynamics import Motion
from .expansion import Expansion
from .families import groups
from .hierarchy import Hierarchy
from .ladder import Climb, Ladder
from .response import BalancedResponse, Pinned, Refinement
from .stationary import ROUNDING, steady

_ALGEBRA = 1e-2
"""The share of `tol` that linear solves and time steps may use up."""

_FINEST = 1e-12


def memory(problem: Problem, task: Task, solver: Balanced) -> float:
    """Bytes for the operators of the system and the modes. The ladder admits each hierarchy."""
    parts, ends = groups(problem), [modes.stop for modes in problem.leads.values()]
    largest = max((len(modes) for _, modes in parts), default=0)
    shared = any(np.ptp(np.searchsorted(ends, modes, "right")) for _, modes in parts)
    shared |= len({tuple(sites) for sites, _ in parts}) < len(parts)
    maps = problem.sites + len(problem.bosons) + len(problem.dissipators) + bool(problem.levels)
    operators = 1000.0 * maps * 4.0 ** min(problem.sites, 400) * float(problem.space.rest) ** 2
    return operators + 50.0 * problem.size**2 + 800.0 * largest**2 + 50.0 * largest**3 * shared


def _distance(expansion: Expansion, new: Solution, old: Solution) -> float:
    """The change of ρ in the trace norm, or that of a lead's currents relative to the largest."""
    problem, space = expansion.problem, expansion.space
    change = np.asarray(new.density_matrix) - np.asarray(old.density_matrix)
    distance = abs(np.linalg.eigvalsh(change)).sum(axis=-1).max()
    if problem.leads:
        flows = [[problem.flow(name, one.columns) for name in problem.leads] for one in (new, old)]
        particles = np.array([[flow.particles for flow in some] for some in flows])
        energy = np.array([[flow.energy for flow in some] for some in flows])
        energy -= space.zero * particles
        least = max(abs(particles[0]).max(), expansion.smallest_current * space.unit)
        heat = least * space.unit * expansion.reach
        # What a lead passes to the bosons is known no better than their own heat.
        heat = np.clip(expansion.smallest_heats.max(initial=0) * space.unit**2, heat, 10 * heat)
        for (ours, theirs), floor in (particles, least), (energy, heat):
            distance = max(distance, abs(ours - theirs).max() / max(abs(ours).max(), floor))
    for bath, floor in enumerate(expansion.smallest_heats * space.unit**2):
        ours, theirs = (np.asarray(one.exchanges)[..., bath, 1] for one in (new, old))
        distance = max(distance, abs(ours - theirs).max() / max(abs(ours).max(), floor))
    return float(distance)


def _finished(climb: Climb[Solution], what: str, tol: float, expansion: Expansion) -> Solution:
    """The finest solution with its checks and its coarser neighbours."""
    best, *coarser = climb.values
    lowest = float(np.linalg.eigvalsh(np.asarray(best.density_matrix)).min())
    info = {"conserved_charges": expansion.space.conserved, "lowest_eigenvalue": lowest}
    # With no other rung to compare, nothing else shows the error of the linear solves.
    floor = {} if coarser else {"error": _ALGEBRA * tol}
    best = replace(
        best,
        info=floor | climb.info | info,
        coarser=tuple(coarser),
        weights=climb.weights[: len(coarser)],
    )
    if lowest < -max(10 * tol, 10 * climb.error, 1e-6):
        raise ConvergenceError(
            f"the {what} seemed to settle, but its density matrix has the eigenvalue {lowest:.1e}; "
            "use a smaller tol"
        )
    return best


def steady_state(problem: Problem, progress: bool | None, solver: Balanced) -> Solution:
    """The state that the hierarchy leaves unchanged."""
    ladder, what, tol = Ladder(Expansion(problem), solver, progress), "steady state", solver.tol

    def compute(one: Hierarchy) -> Solution:
        return one.reader.solution(one.reader.observed(steady(one, _ALGEBRA * tol)))

    climb = ladder.climb(what, compute, partial(_distance, ladder.expansion), tol)
    refinement = Refinement(problem, solver.on_demand, progress)
    values = [
        replace(one, response=BalancedResponse(refinement, lag))
        for lag, one in enumerate(climb.values)
    ]
    return _finished(replace(climb, values=values), what, tol, ladder.expansion)


def neighbours(
    problems: list[Problem], observe: Observer, progress: bool | None, solver: Balanced
) -> list[Solution]:
    """Steady states on the same labels, so that the truncation drops out of their differences."""
    expansions, what = [Expansion(problem) for problem in problems], "slope of the currents"
    ladder, tol = Ladder(expansions[0], solver, progress), solver.tol
    accuracy = 1e-6 * tol

    def solved(one: Hierarchy) -> Solution:
        x = steady(one, accuracy)
        response = BalancedResponse(Pinned(one, x, 1e-4 * tol))
        return replace(one.reader.solution(one.reader.observed(x)), response=response)

    def compute(first: Hierarchy) -> list[Solution]:
        others = (
            Hierarchy(one, first.labels, first.damping, on_step=first.on_step, team=first.team)
            for one in expansions[1:]
        )
        return [solved(one) for one in (first, *others)]

    def distance(new: list[Solution], old: list[Solution]) -> float:
        ours, theirs = observe(new), observe(old)
        floor = 1e-7 * expansions[0].smallest_current * expansions[0].space.unit
        return float(abs(ours - theirs).max() / max(abs(ours).max(), floor))

    climb = ladder.climb(what, compute, distance, tol)
    climbs = (
        Climb([some[k] for some in climb.values], climb.weights, climb.error, climb.info)
        for k in range(len(problems))
    )
    return [_finished(one, what, tol, expansions[0]) for one in climbs]


def _followed(
    what: str,
    ladder: Ladder,
    edges: Array,
    start: Callable[[Hierarchy, Motion, float], Array],
    times: Array,
    tol: float,
) -> Solution:
    """The state at `times`, from the `start` of a hierarchy at an accuracy.

    The errors of time steps add up for as long as the system stays coherent, and alike on all
    rungs. So the first rung is also run with finer steps, and sets the accuracy for the others.
    """
    accuracy, error = _ALGEBRA * tol, np.inf
    distance = partial(_distance, ladder.expansion)
    # Where the edges limit the steps, a tighter accuracy alone would change nothing.
    halves = np.union1d(edges, (edges[1:] + edges[:-1]) / 2)

    def run(hierarchy: Hierarchy, edges: Array, accuracy: float) -> Solution:
        motion = Motion(hierarchy, edges)
        x = start(hierarchy, motion, accuracy)
        return hierarchy.reader.solution(motion.follow(x, times, accuracy))

    def compute(hierarchy: Hierarchy) -> Solution:
        nonlocal accuracy, error
        found = run(hierarchy, edges, accuracy)
        while not np.isfinite(error):
            rough, found = found, run(hierarchy, halves, accuracy / 10)
            if (gap := 1.5 * distance(found, rough)) > tol / 2 and accuracy > _FINEST:
                accuracy = max(accuracy * min(tol / gap / 8, 0.1), _FINEST)
                found = run(hierarchy, edges, accuracy)
            else:
                error = max(gap, accuracy)
        return found

    climb = ladder.climb(what, compute, distance, tol)
    if error > max(tol, ROUNDING):
        fall_short(f"the time steps of the {what} leave an error of {error:.1e}; use a larger tol")
    climb = replace(climb, info=climb.info | {"error": error})
    return _finished(climb, what, tol, ladder.expansion)


def evolve(
    problem: Problem, times: Array, initial: Start, progress: bool | None, solver: Balanced
) -> Solution:
    """The state at `times`, from `initial` at t = 0."""
    edges = problem.schedule.segments(0, times[-1])
    rho = None if isinstance(initial, SteadyStart) else initial.without_rounding
    ladder = Ladder(Expansion(problem, rho, edges), solver, progress)

    def start(hierarchy: Hierarchy, _: Motion, accuracy: float) -> Array:
        if rho is None:
            return steady(hierarchy, accuracy, ladder.expansion.amplitudes(SteadyStart.time))
        return hierarchy.layout.on_top(hierarchy.space.held(rho))

    return _followed("evolution", ladder, edges, start, times, solver.tol)


def periodic(
    problem: Problem, period: float, times: Array, progress: bool | None, solver: Balanced
) -> Solution:
    """The limit cycle at `times` in [0, period]."""
    edges = problem.schedule.segments(0, period)
    ladder = Ladder(Expansion(problem, edges=edges), solver, progress)

    def start(_: Hierarchy, motion: Motion, accuracy: float) -> Array:
        return motion.limit_cycle(10 * accuracy)

    return _followed("periodic state", ladder, edges, start, times, solver.tol)
