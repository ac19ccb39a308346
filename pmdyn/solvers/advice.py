"""What to tell a user whose problem a solver has refused. Only what would work is named."""

from .._base import require
from . import SOLVERS
from .base import Solver, Task
from .problem import Problem

_LONGEST_ADVISED = 2000.0
"""The largest `Solver.cost` of a solver that is advised. Beyond half an hour the estimates stand
for problems that a solver begins and cannot finish, as the hierarchy's does from nine sites on."""


def _takes(solver: Solver, problem: Problem, task: Task) -> bool:
    if solver.objection(problem, task) or solver.cost(problem, task) > _LONGEST_ADVISED:
        return False
    return solver.memory(problem, task) <= require.available_memory()


def other_solvers(refusing: Solver, problem: Problem, task: Task) -> str:
    """A sentence that names the solvers that take the problem, or says that none does."""
    # A solver whose order the user must choose comes with no promise of an answer.
    others = [kind() for kind in SOLVERS if kind.accuracy != "truncated"]
    able = [one for one in others if one.name != refusing.name and _takes(one, problem, task)]
    if not able:
        return "No other solver takes this model with these fits."
    able.sort(key=lambda one: one.cost(problem, task))
    named = (f'solver="{one.name}", which is for {one.summary}' for one in able)
    return f"Use {'; or '.join(named)}."
