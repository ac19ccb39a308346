"""Driven leads in an extended system: their terms in its problem, and their flows."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from .._base.values import Array
from ..errors import InputError
from ..model.drive import Function
from ..model.schedule import mean
from ..model.system import Model
from ..results import driven
from ..results.missing import Missing
from ..results.states import Flow
from ..solvers.problem import Problem, Solution
from .baths import FittedBath, fermionic
from .flows import boson_flows, flows, problem_of

_NOT_STATIONARY = Missing("a state that moves has no stationary two-time quantities")


def driven_problem(model: Model, baths: Mapping[str, FittedBath]) -> Problem:
    """The GKSL equation of `model` on `baths`, with its leads' functions of time."""
    couplings: dict[str, Function] = {}
    shifts: dict[str, Function] = {}
    for name, fitted in fermionic(baths).items():
        first, *others = (model.leads[lead] for lead in fitted.shares)
        if any((lead.coupling, lead.shift) != (first.coupling, first.shift) for lead in others):
            raise InputError(
                f"the merged leads {list(fitted.shares)} were driven differently before this run; "
                "embed with merge=False"
            )
        if first.coupling is not None:
            couplings[name] = first.coupling
        if first.shift is not None:
            shifts[name] = first.shift
    return replace(problem_of(model, baths), coupling=couplings, shift=shifts)


def flows_in_time(
    model: Model,
    baths: Mapping[str, FittedBath],
    problem: Problem,
    solution: Solution,
    times: Array,
) -> dict[str, Flow]:
    """The flow of every lead at the `times` of an evolution or a cycle."""
    columns = problem.coupled(solution.columns, times)
    problem = replace(problem, tail_corrections=problem.tail_corrections_at(times))
    unshifted = flows(model, baths, problem, columns, _NOT_STATIONARY)
    return driven.at_times(model, unshifted, times)


def flows_of_cycle(
    model: Model,
    baths: Mapping[str, FittedBath],
    problem: Problem,
    average: Solution,
    edges: Array,
) -> tuple[dict[str, Flow], float | Missing]:
    """The mean flows and the work, from the `average` of the columns that are `coupled`."""
    if problem.tail_corrections and problem.coupling:
        means = mean(lambda t: np.array([*problem.tail_corrections_at(t).values()]), edges)
        problem = replace(
            problem, tail_corrections=dict(zip(problem.tail_corrections, means, strict=True))
        )
    unshifted = flows(model, baths, problem, average.columns, _NOT_STATIONARY)

    totals = boson_flows(model, average.boson_currents)
    for name, fitted in fermionic(baths).items():
        # Merged leads are driven alike, so the first of them stands for all.
        first = next(iter(fitted.shares))
        totals[first] = problem.flow(name, average.columns)
    return driven.on_average(model, unshifted, edges), driven.work(model, totals, edges)
