"""The solver of quadratic problems, whose covariance obeys dC/dt = WC + CW† + gain."""

from typing import Any

import numpy as np
from scipy import linalg

from ... import _checks
from ..._initial import InitialState
from ..._values import Array, dagger
from ...errors import ConvergenceError, InputError
from ..problem import Problem, Solution
from .dense import Dense
from .driven import Driven
from .response import GaussianResponse

__all__ = ["evolve", "memory_estimate", "periodic", "steady_state"]

_NOT_GAUSSIAN = (
    "the initial state is not Gaussian, so the covariance does not determine it; "
    'use solver="sectors"'
)


def memory_estimate(problem: Problem, task: str) -> float:
    """Bytes that `task` needs."""
    return 16.0 * problem.size**2 * (14 if task == "steady_state" else 80)


def _admit(problem: Problem, task: str) -> None:
    if not problem.is_quadratic:
        raise InputError(
            'solver="covariance" needs a quadratic system, and this one interacts; use "sectors"'
        )
    size = memory_estimate(problem, task)
    if size > 2**24:
        _checks.memory(f"the covariance of {problem.size} modes", size, "Use fewer modes.")


def _solution(problem: Problem, columns: Array, **rest: Any) -> Solution:
    block = columns[..., : problem.sites, :]
    block[...] = (block + dagger(block)) / 2
    fillings = np.linalg.eigvalsh(block) if np.isfinite(columns).all() else np.array(np.nan)
    if not abs(fillings - 0.5).max() < 0.5 + 1e-6:
        raise ConvergenceError(
            f"the covariance has eigenvalues from {fillings.min():.7g} to {fillings.max():.7g}, "
            "outside [0, 1]; the rates and energies span too many orders of magnitude"
        )
    return Solution(columns, **rest)


def _rate(problem: Problem, columns: Array, times: Array) -> Array:
    """The time derivative of the sites' covariance."""
    n = problem.sites
    h = problem.h[:n].toarray()
    h[:, :n] -= np.trace(h[:, :n]) / n * np.eye(n)
    flow = h @ columns
    if problem.drive:
        flow += problem.drive.matrix(times) @ columns[:, :n]
    return -1j * (flow - dagger(flow))


def steady_state(problem: Problem, *, progress: bool | None = None) -> Solution:
    """The solution of WC + CW† + gain = 0."""
    if problem.drive:
        raise InputError("a driven system has no steady state; use periodic_state or evolve")
    _admit(problem, "steady_state")
    engine = Dense(problem)
    columns = engine.steady() @ np.eye(problem.size, problem.sites)
    info = {"method": engine.method, **engine.info}
    return _solution(problem, columns, response=GaussianResponse(problem, Dense), info=info)


def _follow(problem: Problem, driven: Driven, start: Array, times: Array) -> tuple[Array, Any]:
    states = driven.covariances(start, problem.gain, times)
    columns = np.array([C[:, : problem.sites].copy() for C in states])
    return columns, {"method": "radau" if driven.is_stiff else "dop853"}


def evolve(
    problem: Problem, times: Array, initial: InitialState, *, progress: bool | None = None
) -> Solution:
    """The covariance at `times`, from uncorrelated sites and leads at t = 0."""
    _admit(problem, "evolve")
    start = linalg.block_diag(initial.covariance, problem.lead_covariance.toarray())
    if problem.drive:
        columns, info = _follow(problem, Driven(problem, times[-1], progress), start, times)
    else:
        columns, info = Dense(problem).evolve(start, times, progress), {"method": Dense.method}
    return _solution(
        problem,
        columns,
        density_matrix=None if initial.is_gaussian else _NOT_GAUSSIAN,
        rate=_rate(problem, columns, times) if initial.is_gaussian else _NOT_GAUSSIAN,
        info=info,
    )


def periodic(
    problem: Problem, period: float, times: Array, *, progress: bool | None = None
) -> Solution:
    """The limit cycle at `times` in [0, period]."""
    _admit(problem, "periodic")
    driven = Driven(problem, period, progress)
    start, checks = driven.limit_cycle()
    columns, info = _follow(problem, driven, start, times)
    return _solution(problem, columns, rate=_rate(problem, columns, times), info=info | checks)
