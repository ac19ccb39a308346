"""The evolution from a given start."""

from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from .._base import require
from .._base.values import Array
from ..errors import InputError
from ..model.initial import InitialState, Start
from ..model.properties import schedule_of
from ..model.schedule import Schedule
from ..model.system import Model
from ..results import driven
from ..results.continuation import Initial, past_of
from ..results.evolution import Evolution
from ..results.missing import Missing
from . import laplace
from .controls import Controls, controls, couplings, fastest_rate
from .junction import Junction, quadratic_model
from .moments import Moments, flows
from .settling import LONG_MEMORY, check_accuracy, settle
from .steady import NOT_GAUSSIAN
from .volterra import Stepper


def _solve(
    junction: Junction, schedule: Schedule, times: Array, start: Start
) -> tuple[Moments, float]:
    if not schedule and isinstance(start, InitialState):
        with suppress(laplace.TooManyOscillations):
            return laplace.solve(junction, times, start.covariance)
    edges, error = schedule.segments(0, times[-1]), 0.0
    if isinstance(start, InitialState):
        stepper = Stepper(junction, schedule, times[-1], fastest_rate(schedule, edges, times))
        state = stepper.start(start.covariance)
    else:
        # The functions are constant before t = 0, so any time there serves as a period.
        edges = np.unique(np.append(-4 / junction.extent, edges))
        fastest = fastest_rate(schedule, edges, times)
        stepper, state, error = settle(
            junction, schedule, edges[:2], fastest, "steady state", times[-1]
        )
    if schedule:
        return stepper.sample(state, edges, times), max(error, stepper.error)
    moments, drift = stepper.leap(state, times - edges[0])
    return moments, max(error, drift)


def evolve(model: Model, times: ArrayLike, initial: Initial = None) -> Evolution:
    """The state of a quadratic model at `times`, from the Langevin equation with the true J.

    The system and the leads may be driven, and there may be bound and dark states. `info["error"]`
    estimates the error, and one above 1e-6 draws a warning.

    Args:
        model: The system and its leads.
        times: Ascending times, not negative. From an uncorrelated start no current flows at t = 0
            itself, although that of a `WideBand` then jumps.
        initial: The sites' occupations, their covariance, or a ket or density matrix on their
            Fock space; by default they are empty. Or "steady", or a result to go on from, as in
            `Extended.evolve`.

    Examples:
        >>> import pmdyn as pm
        >>> lead = pm.Lead(pm.WideBand(1.0), T=0.1, mu=0.0)
        >>> model = pm.Model(pm.System([[0.0]]), {"L": lead})
        >>> run = pm.exact.evolve(model, [0.0, 1.0], initial=[1])
        >>> run.occupations[:, 0].round(6)  # (1 + exp(−t))/2
        array([1.     , 0.68394])
    """
    junction = Junction(quadratic_model(model, static=False))
    t, past = require.times(times), past_of(initial, model)
    whole, start, offset = past.replay(model)
    if not whole.system.is_quadratic:
        raise InputError(
            "pm.exact solves quadratic models only, and initial is the result of an interacting "
            "one. Use pm.embed(model)"
        )
    uncorrelated = isinstance(start, InitialState)
    clock = offset + t - (0 if uncorrelated else np.finfo(float).tiny)
    now = controls(junction, schedule_of(whole), clock, couplings(junction, schedule_of(model), t))
    first = start.covariance if isinstance(start, InitialState) else np.zeros_like(junction.h)
    C, error = np.tile(first + 0j, (len(t), 1, 1)), 0.0
    rate, currents = -1j * (now.h @ C - C @ now.h), np.zeros((3, len(t), len(junction.leads)))
    if (later := (offset + t > 0) | (not uncorrelated)).any():
        moments, error = _solve(junction, schedule_of(whole), offset + t[later], start)
        now = Controls(*(part[later] for part in now))
        moments = moments.coupled(junction, now.u)
        C[later], rate[later] = moments.covariance, moments.rate(junction, now.h)
        currents[:, later] = moments.currents(junction, now)
    cause = "the run is too long, a table too rough, or the zero of energy too far away"
    return Evolution(
        model,
        "exact",
        C,
        driven.at_times(model, flows(junction, *currents), t),
        density_matrix=None if start.is_gaussian else Missing(NOT_GAUSSIAN),
        past=past,
        info=check_accuracy(error, cause if uncorrelated else LONG_MEMORY),
        times=t,
        rate=rate if start.is_gaussian else Missing(NOT_GAUSSIAN),
    )
