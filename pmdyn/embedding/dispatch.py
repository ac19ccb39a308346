"""The solver for a task, and advice on what would fit where it does not."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from .._base import require
from ..baths.pseudomodes import Pseudomodes
from ..errors import InputError
from ..model.system import Model
from ..solvers import choice
from ..solvers.advice import other_solvers
from ..solvers.assembly import assemble
from ..solvers.base import Solver, Task
from ..solvers.problem import Problem
from .baths import FittedBath, fermionic, group

_MOST_MANY_BODY_MODES = 32
"""The modes a lead up to which fewer are tried. No many-body state holds nearly so many."""


def choose(
    model: Model,
    baths: Mapping[str, FittedBath],
    problem: Problem,
    task: Task,
    wanted: Solver | str,
) -> Solver:
    """The solver that is `wanted`, or the one for "auto", once it has admitted the problem."""
    solver = wanted if isinstance(wanted, Solver) else choice.automatic(problem, task)

    if reason := solver.objection(problem, task):
        advice = other_solvers(solver, problem, task)
        raise InputError(f'solver="{solver.name}" {reason}: it is for {solver.summary}. {advice}')

    def remedies() -> str:
        fewer = _fewer_modes(model, fermionic(baths), solver, problem, task)
        return f"{fewer} {other_solvers(solver, problem, task)}"

    solver.admit(problem, task, advice=remedies)
    return solver


def _fewer_modes(
    model: Model, baths: Mapping[str, FittedBath], solver: Solver, problem: Problem, task: Task
) -> str:
    """A sentence on the fits with which `solver` would have memory enough."""
    if problem.levels:
        return "Use fewer levels."
    estimate, ways = partial(solver.memory, task=task), []
    if count := _most_modes(model, baths, estimate):
        ways.append(f"modes={count}")
    merged = group(model, True)
    if len(merged) < len(baths):
        kept = {label: baths[next(iter(shares))] for label, shares in merged.items()}
        if count := _most_modes(model, kept, estimate):
            ways.append(f"modes={count} with merge=True")
    if not ways:
        return f"Its {problem.sites} sites are too many even with one mode a lead."
    return f"What would fit: {', or '.join(ways)}, as arguments of pm.embed."


def _most_modes(
    model: Model, baths: Mapping[str, FittedBath], estimate: Callable[[Problem], float]
) -> int:
    """The most modes a bath that fit in memory, up to the present number."""
    free = require.available_memory()
    longest = max((len(bath.modes) for bath in baths.values()), default=0)
    for count in range(1, min(longest, _MOST_MANY_BODY_MODES) + 1):
        cut = {name: (_resized(bath.modes, count), bath.sites) for name, bath in baths.items()}
        if estimate(assemble(model.system, cut)) > free:
            return count - 1
    return min(longest, _MOST_MANY_BODY_MODES)


def _resized(modes: Pseudomodes, count: int) -> Pseudomodes:
    """Stand-ins that touch the same sites, which is all that their memory depends on."""
    rates, zeta = np.ones(count), np.resize(modes.zeta, (count, modes.zeta.shape[1]))
    return Pseudomodes(np.arange(count), rates, zeta, rates / 2)
