"""The evolution from a given start."""

from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from .._base import require
from .._base.values import Array
from ..errors import InputError
from ..model.condensates import windings
from ..model.initial import InitialState
from ..model.nambu import is_free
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
from .settling import LONG_MEMORY, check_accuracy, refuse_wide_superconductors, settle
from .steady import NOT_GAUSSIAN
from .volterra import VolterraStepper


def _solve(
    junction: Junction, schedule: Schedule, times: Array, start: Array | None
) -> tuple[Moments, float]:
    """The moments and their error, from the covariance `start` or else from the steady state."""
    if not schedule and start is not None:
        with suppress(laplace.TooManyOscillations):
            return laplace.solve(junction, times, start)
    edges, error = schedule.segments(0, times[-1]), 0.0
    if start is not None:
        fastest = fastest_rate(junction, schedule, edges, times)
        stepper = VolterraStepper(junction, schedule, times[-1], fastest)
        state = stepper.start(start)
    else:
        # The functions are constant before t = 0, so any time there serves as a period.
        edges = np.unique(np.append(-4 / junction.extent, edges))
        fastest = fastest_rate(junction, schedule, edges, times)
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
    quadratic_model(model, static=False)
    t, past = require.times(times), past_of(initial, model)
    whole, start, offset = past.replay(model)
    if not is_free(whole.system):
        raise InputError(
            "pm.exact solves quadratic models only, and initial is the result of an interacting "
            "one. Use pm.embed(model)"
        )
    if windings(whole):
        raise InputError(
            "exact.evolve takes no superconductor whose phase winds under a bias. Use "
            "exact.periodic_state for the state at long times, or pm.evolve"
        )
    junction, schedule = Junction(whole), schedule_of(whole)
    refuse_wide_superconductors(junction)
    first, is_gaussian, clock = None, True, offset + t
    if isinstance(start, InitialState):
        first, is_gaussian = junction.at_start(start)
        has_moved = clock > 0
    else:
        # At t = 0 a steady start still has the controls from before.
        clock = clock - np.finfo(float).tiny
        has_moved = np.full(len(t), True)
    now = controls(junction, schedule, clock, couplings(junction, schedule_of(model), t))

    C = np.zeros((len(t), junction.size, junction.size), complex)
    C[:] = 0 if first is None else first
    rate = -1j * (now.h @ C - C @ now.h)
    currents, error = np.zeros((3, len(t), len(junction.leads))), 0.0
    if has_moved.any():
        moments, error = _solve(junction, schedule, offset + t[has_moved], first)
        now = Controls(*(part[has_moved] for part in now))
        moments = moments.coupled(junction, now.u)
        C[has_moved], rate[has_moved] = moments.covariance, moments.rate(junction, now.h)
        currents[:, has_moved] = moments.currents(junction, now)
    cause = "the run is too long, a table too rough, or the zero of energy too far away"
    covariance, pairs = junction.moments_of(C)
    return Evolution(
        model,
        "exact",
        covariance,
        driven.at_times(model, flows(junction, *currents, zero=junction.center), t),
        pairs=pairs,
        density_matrix=None if is_gaussian else Missing(NOT_GAUSSIAN),
        past=past,
        info=check_accuracy(error, LONG_MEMORY if first is None else cause),
        times=t,
        rate=rate if is_gaussian else Missing(NOT_GAUSSIAN),
    )
