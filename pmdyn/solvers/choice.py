"""From a name and options to a solver, and the choice that "auto" makes."""

from dataclasses import MISSING, fields

from .._base import require
from ..errors import InputError
from . import SOLVERS
from .base import Solver, Task
from .problem import Problem

NAMED = {kind.name: kind for kind in SOLVERS}
_ALWAYS_EXACT = 10
"""The number of modes up to which "auto" truncates nothing."""


def options_of(name: object) -> list[str]:
    """The options of the solver `name`; none if there is no such solver."""
    return [option.name for kind in SOLVERS if kind.name == name for option in fields(kind)]


def checked_name(name: object) -> str:
    """`name`, if it is "auto" or the name of a solver."""
    return require.choice("solver", name, ["auto", *NAMED], '"auto" picks the cheapest one.')


def resolve(solver: Solver | str, **options: float | None) -> Solver | str:
    """A solver's value, or "auto". A name takes the `options` that are not None."""
    given = {key: value for key, value in options.items() if value is not None}
    if isinstance(solver, Solver):
        if given:
            raise InputError(f"{solver!r} holds its own options; leave out {', '.join(given)}")
        return solver
    name = checked_name(solver)
    if extra := [key for key in given if key not in options_of(name)]:
        owners = " or ".join(f'"{other}"' for other in NAMED if extra[0] in options_of(other))
        raise InputError(f'{extra[0]} applies to solver={owners} only, and the solver is "{name}"')
    if name == "auto":
        return name
    for option in fields(NAMED[name]):
        if option.default is MISSING and option.name not in given:
            raise InputError(f'solver="{name}" needs a {option.name}: {option.metadata["help"]}')
    return NAMED[name](**given)


def automatic(problem: Problem, task: Task, many_body: bool = False) -> Solver:
    """The cheapest solver that is exact or, if none is or the problem is large, refines itself.

    With `many_body`, one that holds more than the covariance of a quadratic problem.
    """
    kinds = [kind for kind in SOLVERS if "U" in kind.terms or not many_body]
    candidates = [kind() for kind in kinds if kind.accuracy != "truncated"]
    objections = {one: one.objection(problem, task) for one in candidates}
    if all(objections.values()):
        reasons = "; ".join(f'"{one.name}" {reason}' for one, reason in objections.items())
        raise InputError(f'solver="auto" finds none for this problem: {reasons}')
    able = [one for one in candidates if not objections[one]]
    exact = [one for one in able if one.accuracy == "exact" and problem.size <= _ALWAYS_EXACT]
    return min(exact or able, key=lambda one: one.cost(problem, task))
