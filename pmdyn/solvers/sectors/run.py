"""The many-body solver, which stores only the blocks that conserved particle numbers leave.

It works with the normal-ordered moments of ρ (see `algebra`), in which the equation of motion is
nearly triangular in the particle number.
"""

import numpy as np

from ..._base.values import Array
from ..._numerics import threads
from ..._numerics.threads import Team
from ...errors import ConvergenceError
from ...model import fock
from ...model.initial import Start, SteadyStart
from ...results.states import Info
from ..base import Task
from ..problem import Problem, Solution
from . import footprint, stationary
from .equation import Equation
from .evolution import Propagator
from .response import ManyBodyResponse

_UNPHYSICAL = 1e-6


def memory(problem: Problem, task: Task) -> float:
    """Bytes that `task` needs, if the start has no coherence between sectors."""
    return footprint.peak(problem, footprint.entries(problem), task)


def _checked(equation: Equation, sigma: Array, rho: Array, team: Team) -> Info:
    """Figures on the last state `sigma` and the sites' states `rho`, if they are physical."""
    trace = float(abs(np.einsum("...ii", rho) - 1).max())
    lowest = float("nan")
    if np.isfinite(sigma).all() and np.isfinite(rho).all():
        lowest = min(equation.lowest_eigenvalue(sigma, team), float(np.linalg.eigvalsh(rho).min()))
    if not (trace < _UNPHYSICAL and lowest > -_UNPHYSICAL):
        raise ConvergenceError(
            f"the many-body state failed its checks: its trace is off by {trace:.1e} and its "
            f"lowest eigenvalue is {lowest:.1e}; the rates and energies span too many orders of "
            "magnitude"
        )
    return {
        "conserved_charges": len(equation.charges),
        "blocks": len(equation.space.basis.bounds) - 1,
        "stored_entries": equation.space.size,
        "trace_error": trace,
        "lowest_eigenvalue": lowest,
    }


def steady_state(problem: Problem, progress: bool | None) -> Solution:
    """The state that the GKSL equation leaves unchanged, by preconditioned GMRES."""
    equation = Equation(problem)
    with threads.team(equation.space.size) as team:
        sigma, checks = stationary.steady(equation, team, progress)
        values = sigma[equation.observed]
        rho = equation.density_matrix(values)
        info = {"method": "gmres", **checks, **_checked(equation, sigma, rho, team)}
    response = ManyBodyResponse(equation, sigma, progress)
    return Solution(equation.columns(values), rho, gaussian=False, response=response, info=info)


def _follow(
    equation: Equation,
    flow: Propagator,
    times: Array,
    edges: Array,
    progress: bool | None,
    info: Info,
    team: Team,
) -> Solution:
    values, rates = flow.run(times, edges, progress)
    rho, rate = equation.density_matrix(values), equation.density_matrix(rates)
    # A coherence between particle numbers turns with the energy that was taken as zero.
    number = fock.occupied(equation.problem.sites).sum(axis=1)
    turning = -1j * equation.zero * (number[:, None] - number)
    if rho[:, turning != 0].any():
        phases = np.exp(turning * times[:, None, None])
        rho, rate = phases * rho, phases * (rate + turning * rho)
    checks = _checked(equation, flow.unpacked(flow.state), rho, team)
    info = {"method": flow.method, "hermiticity": 0.0, **info, "products": flow.products, **checks}
    return Solution(equation.columns(values), rho, rate, gaussian=False, info=info)


def evolve(problem: Problem, times: Array, initial: Start, progress: bool | None) -> Solution:
    """The state at `times`, from `initial` at t = 0."""
    if isinstance(initial, SteadyStart):
        equation = Equation(problem)
        footprint.admit(problem, footprint.count(equation.charges), "steady_state")
    else:
        equation = Equation(problem, initial)
        reason = "The initial state has coherence between sectors. "
        footprint.admit(problem, footprint.count(equation.charges), "evolve", reason)
    edges = problem.schedule.segments(0, times[-1])
    with threads.team(equation.space.size) as team:
        if isinstance(initial, SteadyStart):
            held = problem.schedule.weights(initial.time)
            flow = Propagator(equation, stationary.steady(equation, team, progress, held)[0], team)
        else:
            flow = Propagator(equation, equation.start(team), team)
        return _follow(equation, flow, times, edges, progress, {}, team)


def periodic(problem: Problem, period: float, times: Array, progress: bool | None) -> Solution:
    """The limit cycle at `times` in [0, period], by GMRES on the map of one period."""
    equation = Equation(problem)
    edges = problem.schedule.segments(0, period)
    with threads.team(equation.space.size) as team:
        sigma, checks = stationary.limit_cycle(equation, team, edges, progress)
        info = {"method": "gmres", **checks}
        return _follow(
            equation, Propagator(equation, sigma, team), times, edges, progress, info, team
        )
