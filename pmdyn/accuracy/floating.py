"""The one call for a steady state in which some leads float."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from .._base.values import replaced
from ..embedding.calculations import Calculation, Plan, Steady
from ..embedding.embedding import Embedding
from ..model.system import Model
from ..results.probes import floating_state
from ..results.steady import SteadyState
from ..solvers.base import Solver
from ..solvers.request import Later
from .goal import Goal

_PROBE_SHARE = 0.05
"""A probe may carry this share of `rtol` times the largest current, a small part of any error."""

_LEAST_SECONDS = 1e-3
"""The time limit of a solve that begins when the time is up. It still gives its first levels."""


@dataclass(frozen=True, eq=False)
class _WithProbes(Steady):
    """Its results name the `probes`, so that the loop expects their currents to vanish."""

    probes: tuple[str, ...]

    def plan(self, embedding: Embedding, solver: Solver, later: Later) -> Plan[SteadyState]:
        plan = super().plan(embedding, solver, later)

        def result(*arguments: Any) -> SteadyState:
            state = plan.result(*arguments)
            return replaced(state, info=state.info | {"floating": list(self.probes)})

        return plan._replace(result=result)


def with_floating_leads(
    model: Model,
    probes: tuple[str, ...],
    goal: Goal,
    refined: Callable[[Model, Calculation[SteadyState], Goal], SteadyState],
) -> SteadyState:
    """Find the μ of the `probes` by solves without error bars, and then reach the `goal` there."""
    assert goal.rtol is not None
    started = time.monotonic()

    def solve(trial: Model, check: bool) -> SteadyState:
        seconds = goal.time_limit
        if seconds is not None:
            seconds = max(seconds - (time.monotonic() - started), _LEAST_SECONDS)
        return refined(trial, _WithProbes(probes), replace(goal, check=check, time_limit=seconds))

    return floating_state(
        model,
        probes,
        rough=lambda trial: solve(trial, False),
        accurate=lambda trial: solve(trial, goal.check),
        tol=_PROBE_SHARE * goal.rtol,
    )
