"""The solver for a task, and advice on what would fit where it does not."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from .._base import require
from ..baths.pseudomodes import Pseudomodes
from ..model.system import Model
from ..solvers import SOLVERS, choice
from ..solvers.assembly import assemble
from ..solvers.base import Solver, Task
from ..solvers.problem import Problem
from .baths import FittedBath, fermionic, group

_MOST_MANY_BODY_MODES = 32


def choose(
    model: Model,
    baths: Mapping[str, FittedBath],
    problem: Problem,
    task: Task,
    wanted: Solver | str,
) -> Solver:
    """The solver that is `wanted`, or the one for "auto", once it has admitted the problem."""
    solver = wanted if isinstance(wanted, Solver) else choice.automatic(problem, task)

    baths = fermionic(baths)

    def advice() -> str:
        estimate, ways = partial(solver.memory, task=task), []
        if count := _most_modes(model, baths, estimate):
            ways.append(f"modes={count}")
        if len(merged := group(model, True)) < len(baths):
            kept = {label: baths[next(iter(shares))] for label, shares in merged.items()}
            if count := _most_modes(model, kept, estimate):
                ways.append(f"modes={count} with merge=True")
        fit = f"What would fit: {', or '.join(ways)}" if ways else "Not even one mode a lead fits"
        fit = "Use fewer levels" if problem.levels else fit
        others = [k for k in SOLVERS if k.name != solver.name and problem.terms <= k.terms]
        cost = solver.cost(problem, task)
        helpful = [k for k in others if k.accuracy != "exact" or k().cost(problem, task) < cost]
        return f"{fit}. {choice.described(helpful)}".rstrip(". ") + "."

    solver.admit(problem, task, advice=advice)
    return solver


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
