"""The solver of quadratic problems, whose covariance obeys dC/dt = WC + CW† + gain."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._base import require
from ..._base.values import Array, dagger
from ...errors import ConvergenceError
from ...model.drive import Drive
from ...model.initial import Start, SteadyStart
from ...results.missing import Missing
from ...results.states import Info, refuse_if_open
from ..base import Task
from ..problem import Problem, Solution
from . import nambu
from .dense import Dense, doublings, uncorrelated
from .dissipators import Closed, closed
from .driven import Driven
from .grid import GridEquation, is_grid
from .response import DephasedResponse, GaussianResponse
from .taylor import Taylor

_NOT_GAUSSIAN = Missing(
    "the initial state is not Gaussian, so the covariance does not determine it; "
    "use a many-body solver"
)
_DEPHASED = Missing(
    "dephasing leaves a state that is not Gaussian, so the covariance does not determine it; "
    'use solver="balanced"'
)


def _is_large(problem: Problem) -> bool:
    return problem.size >= max(64, 8 * problem.sites)


def memory(problem: Problem, task: Task) -> float:
    """Bytes that `task` needs, apart from its output."""
    if nambu.needs_holes(problem):
        # Doubling the modes makes each matrix four times as large.
        plain = replace(problem, interaction=None, drive=Drive((), problem.space), dissipators=())
        is_moving = problem.schedule or problem.dissipators
        return 4 * (16 * 45 * float(problem.size) ** 2 if is_moving else memory(plain, task))
    size, n = float(problem.size), problem.sites
    if problem.schedule or problem.dissipators:
        return 16 * size**2 * (45 if task == "periodic" else 25)
    if task == "evolve":
        return 16 * size * (300 * n if _is_large(problem) else 100 * size)
    if is_grid(problem):
        return 16 * (size * (2000 + 12 * n**2) + 5 * n**4)
    return 16 * size**2 * 16


def _propagator(problem: Problem, duration: float) -> Dense | Taylor:
    """The cheaper way to evolve with no drive: long or stiff runs favour dense algebra."""
    if not _is_large(problem):
        return Dense(problem)
    taylor = Taylor(problem)
    matrices = 60 + 3 * doublings(taylor.norm, duration)
    cheaper = 4e-10 * matrices * problem.size**3 < taylor.seconds(duration)
    fits = 16 * matrices * problem.size**2 < require.available_memory() / 2
    return Dense(problem) if cheaper and fits else taylor


def _is_physical(C: Array) -> bool:
    """Whether the eigenvalues lie in [0, 1], up to 1e-6."""
    one = np.eye(C.shape[-1])
    try:
        np.linalg.cholesky([C + 1e-6 * one, (1 + 1e-6) * one - C])
    except np.linalg.LinAlgError:
        return False
    return True


def _solution(problem: Problem, columns: Array, gaussian: bool = True, **rest: Any) -> Solution:
    block = columns[..., : problem.sites, :]
    block[...] = (block + dagger(block)) / 2
    if not (np.isfinite(columns).all() and _is_physical(block)):
        fillings = np.linalg.eigvalsh(block) if np.isfinite(columns).all() else np.array(np.nan)
        raise ConvergenceError(
            f"the covariance has eigenvalues from {fillings.min():.7g} to {fillings.max():.7g}, "
            "outside [0, 1]; the rates and energies span too many orders of magnitude"
        )
    return Solution(columns, gaussian=gaussian, **rest)


def _closed(problem: Problem) -> Closed:
    equation = closed(problem)
    assert equation is not None
    return equation


def _is_dephased(equation: Closed) -> bool:
    # Every state of a single site is Gaussian.
    return bool(equation.refill.nnz) and equation.problem.sites > 1


def _moving(equation: Closed, columns: Array, times: Array, info: Info) -> Solution:
    """The solution at `times`, with the time derivative of the sites' covariance."""
    problem, n = equation.problem, equation.problem.sites
    if _is_dephased(equation):
        return _solution(
            problem, columns, False, density_matrix=_DEPHASED, rate=_DEPHASED, info=info
        )
    W = problem.W[:n].toarray()
    W[:, :n] -= 1j * np.trace(W[:, :n]).imag / n * np.eye(n)
    flow = W @ problem.coupled(columns, times)
    if problem.drive:
        flow -= 1j * problem.drive.matrix(times) @ columns[:, :n]
    rate = flow + dagger(flow) + problem.gain[:n, :n].toarray()
    rate += equation.refill.sum() * columns[:, :n]  # on a single site, or else none
    return _solution(problem, columns, rate=rate, info=info)


def steady_state(problem: Problem, progress: bool | None) -> Solution:
    """The solution of WC + CW† + gain + refill(C) = 0."""
    if nambu.needs_holes(problem):
        return nambu.halved(problem, steady_state(nambu.doubled(problem), progress))
    equation = _closed(problem)
    if equation.refill.nnz:
        C = equation.steady()
        response = DephasedResponse(equation.at(C), Dense)
        rest = {"density_matrix": _DEPHASED, "response": response, "info": {"method": "gmres"}}
        return _solution(problem, C[:, : problem.sites], not _is_dephased(equation), **rest)
    kind = GridEquation if not problem.dissipators and is_grid(problem) else Dense
    engine = kind(equation.problem)
    columns = engine.steady() @ np.eye(problem.size, problem.sites)
    info = {"method": engine.method, **engine.info}
    return _solution(problem, columns, response=GaussianResponse(equation.problem, kind), info=info)


def steady_covariance(equation: Closed) -> Array:
    """That of all modes. It is refused if it depends on the start."""
    if equation.refill.nnz:
        return equation.steady()
    engine = Dense(equation.problem)
    start = engine.steady()
    refuse_if_open(engine.info)
    return start


def _follow(equation: Closed, driven: Driven, start: Array, times: Array) -> tuple[Array, Info]:
    problem = equation.problem
    states = driven.covariances(start, problem.gain, times)
    columns = np.array([C[:, : problem.sites].copy() for C in states])
    return columns, {"method": "radau" if driven.is_stiff else "dop853"}


def evolve(
    problem: Problem, times: Array, initial: Start | nambu.DoubledStart, progress: bool | None
) -> Solution:
    """The covariance at `times`, from `initial` at t = 0."""
    if nambu.needs_holes(problem) and not isinstance(initial, nambu.DoubledStart):
        start = nambu.doubled_start(problem, initial)
        return nambu.halved(problem, evolve(nambu.doubled(problem), times, start, progress))
    equation = _closed(problem)
    if isinstance(initial, SteadyStart):
        C = steady_covariance(_closed(problem.held(initial.time)))
        columns, info = _follow(equation, Driven(equation, times[-1], progress), C, times)
    elif problem.schedule or equation.refill.nnz:
        C = uncorrelated(problem, initial.covariance)
        columns, info = _follow(equation, Driven(equation, times[-1], progress), C, times)
    else:
        engine = Dense(equation.problem) if problem.dissipators else _propagator(problem, times[-1])
        columns = engine.evolve(initial.covariance, times, progress)
        info = {"method": engine.method}
    if initial.is_gaussian:
        return _moving(equation, columns, times, info)
    lacking = dict.fromkeys(["density_matrix", "rate"], _NOT_GAUSSIAN)
    return _solution(problem, columns, gaussian=False, info=info, **lacking)


def periodic(problem: Problem, period: float, times: Array, progress: bool | None) -> Solution:
    """The limit cycle at `times` in [0, period]."""
    if nambu.needs_holes(problem):
        return nambu.halved(problem, periodic(nambu.doubled(problem), period, times, progress))
    equation = _closed(problem)
    driven = Driven(equation, period, progress)
    start, checks = driven.limit_cycle()
    columns, info = _follow(equation, driven, start, times)
    return _moving(equation, columns, times, info | checks)
