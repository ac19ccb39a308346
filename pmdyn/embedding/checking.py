"""A calculation with its error bar: solve again, more finely or exactly, and compare."""

from contextlib import suppress
from typing import Any

from ..errors import ConvergenceError, InputError, lenient, warn, withheld
from ..model.properties import is_exactly_solvable
from ..results.accuracy import findings, listed
from ..results.error import UNCHECKED, Reference
from ..results.missing import Missing
from ..results.states import State
from ..solvers import choice
from ..solvers.base import Aim, Solver, efforts
from . import dispatch, refinement
from .baths import worst_error
from .calculations import Calculation, Solved
from .cutoffs import warn_if_oscillators_fill
from .embedding import Embedding

_EXACT_SITES = 16
"""The number of sites up to which the exact theory is cheaper than a second run."""

_EXACT_WEIGHT = 1.1
_FINER_WEIGHT = 2.0
"""A finer run has an error of its own, which may lie on the same side of the truth."""

_AFFORDABLE = 100.0
"""The `Solver.cost` that a reference may have."""

_EFFORT = 10.0
"""The `Aim.effort` of a reference, unless the result itself took more."""

_TOL = 3e-3
"""That of a solver that stands in for the user's, which does not take the finer fits."""

_NEARLY_EXACT = 1e-5
"""A fit this good that no other improves, as of a tabulated Lorentzian, bounds the error itself."""

_GOOD_FIT = 2e-3
_FAILURES = InputError, ConvergenceError
_ONE_CALL = "pm.steady_state, pm.evolve and their kin do that by themselves"


def solved(
    embedding: Embedding,
    calculation: Calculation[Solved],
    wanted: Solver | str,
    progress: bool | None,
    check: bool,
    aim: Aim | None = None,
) -> Solved:
    """The result of `calculation`; with `check`, its errors, and the warnings that they ask for.

    An `aim` holds for the solver of the result, and for that of its reference.
    """
    problem = calculation.problem(embedding)
    solver = dispatch.choose(embedding.model, embedding._baths, problem, calculation.task, wanted)
    solver = solver.aimed(aim) if aim else solver
    if not check:
        with withheld():
            result = calculation.solve(embedding, solver, progress, check)
        return result._against(UNCHECKED)._with(_extended=embedding)
    with efforts() as spent:
        own = calculation.solve(embedding, solver, progress)
    tries = 1 if aim else 3
    aim = aim or Aim(max(_EFFORT, 3 * max(spent, default=0)))
    calculation.warn_of_bound_states(embedding)
    if isinstance(own, State):
        warn_if_oscillators_fill(own)
    with withheld(), lenient():
        result = _estimated(own, embedding, calculation, solver, progress, aim, tries)
    result = result._with(_extended=embedding)
    if isinstance(result._references, Missing):
        warn(f"the error of this result is unknown: {result._references.reason}")
        return result
    remedy = _remedy(embedding, solver)
    if alarming := [one for one in findings(result, embedding.model) if one.is_alarming]:
        warn(f"{listed(alarming)}. {remedy}")
    return result._with(_remedy=remedy)


def _remedy(embedding: Embedding, solver: Solver) -> str:
    fits = "give embed more modes or a smaller tol"
    if (finer := solver.finer()) is None:
        return f"The fits are too coarse for that: {fits}. {_ONE_CALL}"
    is_poor = worst_error(embedding._baths) > _GOOD_FIT
    cause = "The fits, and perhaps the solver, are" if is_poor else "The solver or the fits are"
    return f"{cause} too coarse for that: {fits}, and use solver=pm.solvers.{finer!r}. {_ONE_CALL}"


def reference_solver(
    finer: Embedding, calculation: Calculation[Any], used: Solver, aim: Aim
) -> Solver | None:
    """One that takes the finer fits; None if that would cost too much."""
    if used.accuracy == "refining":
        return used.aimed(aim)
    problem, task = calculation.problem(finer), calculation.task
    many_body = "U" in used.terms and not calculation.has_gaussian_start
    solver = choice.automatic(problem, task, many_body)
    solver = solver.aimed(aim._replace(tol=aim.tol or _TOL))
    return solver if solver.cost(problem, task) <= _AFFORDABLE else None


def _estimated(
    result: Solved,
    embedding: Embedding,
    calculation: Calculation[Solved],
    solver: Solver,
    progress: bool | None,
    aim: Aim,
    tries: int,
) -> Solved:
    """`result`, against the best reference that can be had."""
    model, baths = embedding.model, embedding._baths
    # As a reference of itself, the result passes on its solver's error as inherited.
    itself = (Reference(0, result),) if result._references else ()
    with suppress(*_FAILURES):
        is_small = is_exactly_solvable(model) and model.system.size <= _EXACT_SITES
        if is_small and (truth := calculation.exactly(embedding)) is not None:
            return result._against((Reference(_EXACT_WEIGHT, truth),))
    with suppress(*_FAILURES):
        if (finer := refinement.finer(model, baths)) is not None:
            if finer is baths and solver.accuracy != "truncated":
                return result._against(itself)
            other = Embedding(model, finer, {})
            if better := reference_solver(other, calculation, solver, aim):
                return _against_finer(result, other, calculation, better, progress, tries)

    # What is left is to see how much worse a coarser run is, and to scale that down.
    references = [*itself]
    with suppress(*_FAILURES):
        if (coarser := refinement.coarser(baths)) is not None:
            ratio = worst_error(baths) / worst_error(coarser)
            run = calculation.solve(Embedding(model, coarser, {}), solver, progress, False)
            references.append(Reference(min(4 * ratio / (1 - ratio), 4), run))
            if solver.accuracy == "truncated" and (deeper := solver.finer()):
                references.append(Reference(3, calculation.solve(embedding, deeper, progress)))
            return result._against(tuple(references))
    if worst_error(baths) < _NEARLY_EXACT and solver.accuracy != "truncated":
        floor = max(result.info.get("error", 0.0), 10 * worst_error(baths))
        return result._with(info=result.info | {"error": floor})._against(itself)
    return result._against(Missing("neither a finer nor a coarser run was possible"))


def _against_finer(
    result: Solved,
    finer: Embedding,
    calculation: Calculation[Solved],
    solver: Solver,
    progress: bool | None,
    tries: int,
) -> Solved:
    """The reference's solver is refined while its own error is all that would raise an alarm."""
    for left in reversed(range(tries)):
        with efforts() as spent:
            reference = calculation.solve(finer, solver, progress)
        result = result._against((Reference(_FINER_WEIGHT, reference),))
        if not (left and sum(spent) < _EFFORT / 3 and (better := solver.finer())):
            break
        alarms = [one for one in findings(result, finer.model) if one.is_alarming]
        if not alarms or any(one.inherited < one.error / 2 for one in alarms):
            break
        solver = better
    return result
