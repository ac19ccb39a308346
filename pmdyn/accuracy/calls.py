"""One call from a model to a result of a stated accuracy."""

import time
from collections.abc import Sequence

from numpy.typing import ArrayLike

from ..embedding.calculations import Calculation, Cycle, Linear, Solved, Steady, Transient
from ..errors import ConvergenceError, NotUniqueError
from ..model.system import Model, checked_model
from ..results.continuation import Initial
from ..results.evolution import Evolution, PeriodicState
from ..results.linear import LinearResponse
from ..results.probes import checked_probes
from ..results.steady import SteadyState
from ..solvers.base import Solver
from .extended import solved
from .fits import first_fits
from .floating import with_floating_leads
from .goal import Goal


def _refined(model: Model, calculation: Calculation[Solved], goal: Goal) -> Solved:
    assert goal.rtol is not None
    started = time.monotonic()
    calculation.require_answer(checked_model(model))
    fits = first_fits(model, calculation, goal.rtol, goal.solver)
    try:
        return solved(fits.embedding, calculation, goal, started, fits)
    except (ConvergenceError, NotUniqueError):
        if fits.embedding is fits.plain:
            raise
    # The true rates are too slow for the solver. The plain fits give a result that says so.
    return solved(fits.plain, calculation, goal, started, fits.given_up())


def steady_state(
    model: Model,
    *,
    floating: str | Sequence[str] = (),
    rtol: float = 1e-2,
    solver: Solver | str = "auto",
    time_limit: float | None = None,
    progress: bool | None = None,
    check: bool = True,
) -> SteadyState:
    """The state at long times, with fits and a solver that are refined until `rtol` holds.

    Every occupation and every entry of the density matrix then has an error below `rtol`. A lead's
    particle or heat current I has

        error ≤ rtol × max(|I|, 0.01 × the largest current).

    In equilibrium, where all currents vanish, the height of J stands for the largest current. If
    `rtol` is out of reach, a warning says what was reached.

    Args:
        model: The system and its leads.
        floating: The leads that are voltage probes. Their μ is found such that they carry no
            particle current, and is the result's `chemical_potential(lead)`.
        rtol: The accuracy that is wanted.
        solver: A value from `pm.solvers`, its name, or "auto" for the cheapest one.
        time_limit: Seconds after which it returns what it has reached, with its error bar. They
            take the place of the usual limit of work, and so may allow more as well as less. The
            first, coarse solves are always finished, since the error bar needs them.
        progress: Shows or hides the progress bar, which otherwise appears in long runs.
        check: If false, it keeps its first fits, and gives no error bar and no warning.

    Returns:
        A `SteadyState`, with its `error` and the `extended` system that was solved.

    Examples:
        >>> import pmdyn as pm
        >>> band, dot = pm.Lorentzian(0.5, 1.0), pm.System([[-0.8, 0], [0, -0.8]], U={(0, 1): 2.0})
        >>> leads = {"L": pm.Lead(band, 0.1, 0.25, [0, 1]), "R": pm.Lead(band, 0.1, -0.25, [0, 1])}
        >>> state = pm.steady_state(pm.Model(dot, leads))
        >>> round(state.current("L"), 3), state.error.current("L") < 8e-4
        (0.084, True)
    """
    goal = Goal.of_one_call(rtol, solver, time_limit, progress, check)
    if probes := checked_probes(floating, checked_model(model)):
        return with_floating_leads(model, probes, goal, _refined)
    return _refined(model, Steady(), goal)


def evolve(
    model: Model,
    times: ArrayLike,
    initial: Initial = None,
    *,
    rtol: float = 1e-2,
    solver: Solver | str = "auto",
    time_limit: float | None = None,
    progress: bool | None = None,
    check: bool = True,
) -> Evolution:
    """The state at `times`, to the accuracy `rtol`. A current's error is relative to its peak.

    `initial` is that of `Extended.evolve`, and the other arguments those of `steady_state`.

    Returns:
        An `Evolution`, whose quantities and errors have a leading axis over `times`.

    Examples:
        >>> import pmdyn as pm
        >>> lead = pm.Lead(pm.Lorentzian(0.5, 1.0), T=0.5, mu=0.0)
        >>> run = pm.evolve(pm.Model(pm.System([[0.0]]), {"L": lead}), [0, 1, 100], initial=[1])
        >>> run.occupations[[0, -1], 0].round(2), run.error.current("L").shape
        (array([1. , 0.5]), (3,))
    """
    goal = Goal.of_one_call(rtol, solver, time_limit, progress, check)
    return _refined(model, Transient.of(checked_model(model), times, initial), goal)


def periodic_state(
    model: Model,
    period: float,
    times: ArrayLike | None = None,
    *,
    rtol: float = 1e-2,
    solver: Solver | str = "auto",
    time_limit: float | None = None,
    progress: bool | None = None,
    check: bool = True,
) -> PeriodicState:
    """The cycle with ρ(t + period) = ρ(t), to the accuracy `rtol` in its curves and its means.

    `times` lie between 0 and `period`. The other arguments are those of `steady_state`.

    Returns:
        A `PeriodicState`, whose quantities and errors have a leading axis over `times`.

    Examples:
        >>> import pmdyn as pm
        >>> import numpy as np
        >>> lead = pm.Lead(pm.Lorentzian(0.5, 1.0), T=0.5, mu=0.0)
        >>> model = pm.Model(pm.System([[0.0]], drive=[([[0.3]], np.cos)]), {"L": lead})
        >>> cycle = pm.periodic_state(model, 2 * np.pi)
        >>> cycle.error.work < 1e-2 * cycle.work
        True
    """
    goal = Goal.of_one_call(rtol, solver, time_limit, progress, check)
    return _refined(model, Cycle.of(checked_model(model), period, times), goal)


def linear_response(
    model: Model,
    *,
    rtol: float = 1e-2,
    solver: Solver | str = "auto",
    time_limit: float | None = None,
    progress: bool | None = None,
    check: bool = True,
) -> LinearResponse:
    """∂I_a/∂μ_b and its kin for leads that share T and μ, each matrix to `rtol` of its peak.

    The arguments are those of `steady_state`.

    Returns:
        A `LinearResponse`, whose matrices and errors have the shape (leads, leads).

    Examples:
        >>> import pmdyn as pm
        >>> lead = pm.Lead(pm.Lorentzian(0.5, 1.0), T=0.1, mu=0.0)
        >>> response = pm.linear_response(pm.Model(pm.System([[0.2]]), {"L": lead, "R": lead}))
        >>> response.error.conductance() < 1e-2 * response.conductance()
        True
    """
    goal = Goal.of_one_call(rtol, solver, time_limit, progress, check)
    return _refined(model, Linear.of(checked_model(model)), goal)
