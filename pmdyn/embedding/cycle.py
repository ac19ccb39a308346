"""Averages over the cycle of a periodic state."""

from collections.abc import Callable
from dataclasses import fields, replace
from itertools import pairwise
from typing import Any

import numpy as np

from .._base.values import Array
from .._numerics.quadrature import adapt, first_nodes
from ..results.missing import NOT_GAUSSIAN, NOT_STATIONARY, Missing
from ..solvers.problem import Problem, Solution

_GRADING = np.concatenate([[0], 2.0 ** np.arange(-8, -3), np.arange(1, 9) / 8])
"""Edges of panels within a segment. They start short, since a switch sets off a relaxation."""

_MANY_SEGMENTS = 32
"""More segments than these are the rows of a sampled pulse, and get one panel each."""

_FINEST = 1e-7
"""The relative accuracy of an average, far below that of any fit."""


def times_to_solve(problem: Problem, period: float, times: Array) -> Array:
    """The user's `times`, and those of a mesh that is fine enough for the mean of most drives."""
    return np.union1d(times, first_nodes(_first_mesh(problem, period)))


def at_times(solution: Solution, solved_times: Array, times: Array) -> Solution:
    """A solution over `solved_times`, at some of them."""
    index = np.searchsorted(solved_times, times)
    taken: dict[str, Any] = {}
    for field in fields(solution):
        value = getattr(solution, field.name)
        if isinstance(value, np.ndarray):
            taken[field.name] = value[index]
    return replace(solution, **taken)


def mean_over_cycle(
    problem: Problem,
    period: float,
    solution: Solution,
    solved_times: Array,
    solve_at: Callable[[Array], Solution],
    resolution: float,
) -> Solution:
    """The average of a `solution` over the `times_to_solve`, with `coupled` columns.

    Where the mesh proves too coarse, `solve_at` finds the cycle anew at further ascending times.
    The solver's errors change from time to time by `resolution`, so no finer mesh gains on that.
    """

    def integrand(nodes: Array) -> Array:
        if np.isin(nodes, solved_times).all():
            return _packed(problem, at_times(solution, solved_times, nodes), nodes)
        ascending, position = np.unique(nodes, return_inverse=True)
        return _packed(problem, solve_at(ascending), ascending)[position]

    integral = adapt(integrand, _first_mesh(problem, period), max(_FINEST, resolution)).integral()
    return _unpacked(problem, solution, integral / period)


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
        parts.append(np.asarray(solution.boson_currents) / _boson_units(problem))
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
        boson_currents=of_bosons.real.reshape(-1, 3) * _boson_units(problem),
    )
