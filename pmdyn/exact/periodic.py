"""The cycle that a periodic drive settles into."""

from functools import partial
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from .._base.values import Array
from .._numerics.quadrature import adapt
from ..model.condensates import windings
from ..model.properties import schedule_of
from ..model.system import Model
from ..results import driven
from ..results.evolution import PeriodicState
from ..results.missing import NOT_GAUSSIAN, NOT_STATIONARY
from ..results.steady import SteadyState
from . import floquet
from .controls import controls, couplings, fastest_rate
from .junction import Junction, quadratic_model
from .moments import Moments, flows
from .settling import LONG_MEMORY, across, check_accuracy, refuse_wide_superconductors, settle
from .volterra import Snapshot, VolterraStepper


def _columns(
    stepper: VolterraStepper, state: Snapshot, edges: Array, finite: Array, times: Array
) -> Array:
    """C and the flows at `times` in any order, as rows of numbers of order 1."""
    junction, schedule = stepper.junction, stepper.schedule
    t, index = np.unique(times, return_inverse=True)
    now = controls(junction, schedule, t, couplings(junction, schedule, t))
    moments = stepper.sample(state, edges, t).coupled(junction, now.u)
    currents = moments.currents(junction, now)
    currents[1] *= finite
    currents[2] *= ~junction.wide_rates.any(axis=(1, 2))
    parts = moments.covariance, (currents / _units(junction)).swapaxes(0, 1)
    return np.hstack([part.reshape(len(t), -1) for part in parts])[index]


def _units(junction: Junction) -> Array:
    return junction.rate * np.array([1.0, junction.scale, 1.0])[:, None, None]


def _average(
    stepper: VolterraStepper, state: Snapshot, edges: Array, finite: Array
) -> tuple[Array, Array]:
    """The mean covariance and flows, with the energy of the leads where that is `finite`.

    A switch sets off a relaxation, so each starts a panel.
    """
    junction, total = stepper.junction, np.zeros(1)
    for segment in map(np.array, pairwise(edges)):
        f = partial(_columns, stepper, state, segment, finite)
        total = total + adapt(f, segment, 0.0, 1e-8 * edges[-1]).integral() / edges[-1]
        state = across(stepper, segment)(state)
    n = junction.size
    currents = total[n * n :].real.reshape(3, -1) * _units(junction)[:, 0]
    return total[: n * n].reshape(n, n), currents


def periodic_state(model: Model, period: float, times: ArrayLike | None = None) -> PeriodicState:
    """The cycle that a periodically driven quadratic model settles into, from the true J.

    The drive and the leads' couplings and shifts may have any shape, switches included.
    In place of those, superconductors may lie at different μ.
    `info["error"]` estimates the error, and one above 1e-6 draws a warning.

    Args:
        model: The system and its leads.
        period: The period of the drive.
        times: Times between 0 and `period`; by default 101 even steps.

    Raises:
        NotUniqueError: A dark or a bound state survives the drive.
    """
    junction, schedule = Junction(quadratic_model(model, static=False)), schedule_of(model)
    period, t = schedule.cycle_times(period, times)
    if windings(model):
        return floquet.periodic_state(model, period, t)
    refuse_wide_superconductors(junction)
    edges = schedule.segments(0, period)
    fastest = fastest_rate(junction, schedule, edges, edges[-1:])
    stepper, state, error = settle(junction, schedule, edges, fastest, "periodic state")
    info = check_accuracy(error, LONG_MEMORY)
    # The start of a cycle is the end of the one before.
    late, index = np.unique(np.where(t > 1e-13 * period, t, period), return_inverse=True)
    now = controls(junction, schedule, late[index], couplings(junction, schedule, t))
    moments = Moments(*(part[index] for part in stepper.sample(state, edges, late)))
    moments = moments.coupled(junction, now.u)
    finite = ~np.isin([lead.name for lead in junction.leads], driven.unbounded(model, edges))
    C, mean = _average(stepper, state, edges, finite)
    C, pairs = junction.moments_of(C)
    average = SteadyState(
        model,
        "exact",
        C,
        driven.on_average(model, flows(junction, *mean, zero=junction.center), edges),
        pairs=pairs,
        density_matrix=NOT_GAUSSIAN,
        response=NOT_STATIONARY,
        info=info,
    )
    by_lead = flows(junction, *moments.currents(junction, now), zero=junction.center)
    # The work does not depend on the zero of energy, which would only add rounding.
    work = driven.work(model, flows(junction, *mean, zero=0.0), edges)
    C, pairs = junction.moments_of(moments.covariance)
    return PeriodicState(
        model,
        "exact",
        C,
        driven.at_times(model, by_lead, t),
        pairs=pairs,
        info=info,
        times=t,
        rate=moments.rate(junction, now.h),
        period=period,
        average=average,
        work=work,
    )
