"""Averages over the cycle of a periodic state."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from .._base.values import Array
from .._numerics.quadrature import adapt
from ..results.missing import NOT_GAUSSIAN, NOT_STATIONARY, Missing
from ..solvers.problem import Problem, Solution

_GRADING = np.concatenate([[0], 2.0 ** np.arange(-8, -3), np.arange(1, 9) / 8])
"""Edges of panels within a segment. They start short, since a switch sets off a relaxation."""

_MANY_SEGMENTS = 32
"""More segments than these are the rows of a sampled pulse, and get one panel each."""

_FINEST = 1e-7
"""The relative accuracy of an average, far below that of any fit."""


def cycle(
    problem: Problem,
    solve: Callable[[Array], Solution],
    period: float,
    times: Array,
    resolution: float,
) -> tuple[Solution, Solution]:
    """The state at `times`, and the average of it with `coupled` columns.

    `solve` gives the state at ascending times. Each call finds the cycle anew, so the first mesh is
    fine enough for most drives. Its errors change from time to time by `resolution`.
    """
    at_times: list[Solution] = []

    def integrand(nodes: Array) -> Array:
        # The first call of the quadrature also fetches the user's own times.
        wanted = nodes if at_times else np.append(nodes, times)
        ascending, position = np.unique(wanted, return_inverse=True)
        solution = solve(ascending)
        if not at_times:
            at_times.append(_at(solution, position[len(nodes) :]))
        levels = map(solution.rung, range(len(at_times[0].coarser) + 1))
        rows = np.hstack([_packed(problem, level, ascending) for level in levels])
        return rows[position[: len(nodes)]]

    integral = adapt(integrand, _first_mesh(problem, period), max(_FINEST, resolution)).integral()
    state = at_times[0]
    by_level = np.split(integral / period, len(state.coarser) + 1)
    best, *coarser = (_unpacked(problem, state, row) for row in by_level)
    return state, replace(best, coarser=tuple(coarser), weights=state.weights)


def _first_mesh(problem: Problem, period: float) -> Array:
    segments = problem.schedule.segments(0, period)
    if len(segments) > _MANY_SEGMENTS:
        return np.asarray(segments)
    edges = [start + (stop - start) * _GRADING for start, stop in pairwise(segments)]
    return np.unique(edges).clip(0, period)


def _boson_units(problem: Problem) -> Array:
    """Those of a bosonic bath's current of quanta, its energy current and its coupling energy."""
    return problem.scale ** np.array([1, 2, 1])


def _packed(problem: Problem, solution: Solution, times: Array) -> Array:
    """All that is to be averaged, as one row of numbers without units for each time."""
    parts = [problem.coupled(solution.columns, times)]
    if not solution.gaussian and not isinstance(solution.density_matrix, Missing):
        parts.append(solution.density_matrix)
    if problem.bosons:
        parts.append(np.asarray(solution.exchanges) / _boson_units(problem))
    return np.hstack([part.reshape(len(times), part[0].size) for part in parts])


def _unpacked(problem: Problem, like: Solution, row: Array) -> Solution:
    """The solution that one such row stands for. A mean of Gaussian states is not Gaussian."""
    columns, rho, of_bosons = np.split(
        row, [like.columns[0].size, len(row) - 3 * len(problem.bosons)]
    )
    original = NOT_GAUSSIAN if like.gaussian else like.density_matrix
    return Solution(
        columns.reshape(like.columns.shape[1:]),
        original if isinstance(original, Missing) else rho.reshape(original.shape[1:]),
        gaussian=False,
        response=NOT_STATIONARY,
        info=like.info,
        exchanges=of_bosons.real.reshape(-1, 3) * _boson_units(problem),
    )


def _at(solution: Solution, index: Array) -> Solution:
    """An evolution at some of its times."""
    taken: dict[str, Any] = {}
    for name in "columns", "density_matrix", "rate", "exchanges":
        value = getattr(solution, name)
        if isinstance(value, np.ndarray):
            taken[name] = value[index]
    return replace(solution, coarser=tuple(_at(one, index) for one in solution.coarser), **taken)
