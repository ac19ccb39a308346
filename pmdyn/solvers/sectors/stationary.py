"""The steady state and the limit cycle, as fixed points of preconditioned maps."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..._base import require
from ..._base.values import Array
from ..._numerics.krylov import Gmres, Map, StallError
from ..._numerics.stepping import Bar, progress_bar, trajectory
from ..._numerics.threads import Team
from ...errors import ConvergenceError
from ...model.schedule import mean
from ..dark import not_unique
from ..fixed_point import Tolerances, fixed_point
from . import algebra
from .equation import Equation
from .footprint import basis_size
from .preconditioner import preconditioner
from .superoperator import Superoperator

_STEADY = 1e-11
"""The residual of a steady state. This solver counts as exact, so it goes close to rounding."""

_ACCEPTED = 1e-7
"""The error that rounding may leave in a state whose relaxation is slow."""

_MOST_STEPS = 5000
"""A hundred times what a typical solve takes."""

_LARGEST_BASIS = 1000
"""Beyond this, the orthogonalisation costs more than the restarts."""


def _gmres(size: int, team: Team, bar: Bar) -> Gmres:
    """The linear solver for a state of this `size`. Its basis may grow into half the memory."""
    fitting = int(require.available_memory() / 2 / (16 * size))
    return Gmres(
        basis=basis_size(size),
        largest_basis=min(fitting, _LARGEST_BASIS),
        most_steps=_MOST_STEPS,
        precision=1e-6,  # The preconditioner works in single precision.
        relative=True,
        on_step=bar.update,
        team=team,
    )


def _invariant_state(
    equation: Equation,
    team: Team,
    operator: Map,
    guess: Array,
    tolerance: float,
    what: str,
    progress: bool | None,
    rough: Map | None = None,
) -> tuple[Array, dict[str, float]]:
    """The moments σ of trace 1 with operator(σ) = 0, and the checks. It overwrites `guess`."""
    observed = equation.observed
    probe = np.zeros_like(guess)
    probe[observed] = np.random.default_rng(0).normal(size=(len(observed), 2)) @ [1, 1j]
    probe[equation.vacuum] = 0
    probe -= equation.adjoint(probe)
    guess += probe / abs(probe[observed]).max()
    del probe

    def anti_hermitian(sigma: Array) -> float:
        return float(abs(sigma - equation.adjoint(sigma)).max() / 2)

    try:
        with progress_bar(None, what, progress) as bar:
            sigma, checks = fixed_point(
                operator,
                guess,
                anti_hermitian,
                Tolerances(tolerance, 30 * tolerance, _ACCEPTED),
                _gmres(len(guess), team, bar),
                lambda: not_unique(equation.problem, what),
                rough=rough,
            )
    except StallError as stall:
        raise ConvergenceError(
            f"the {what} did not converge: {stall}. The slowest relaxation may be too slow beside "
            "the largest energy; couple the leads more strongly, or use evolve"
        ) from None
    sigma += equation.adjoint(sigma)
    sigma /= 2
    return sigma, checks | {"hermiticity": checks["error"]}  # a documented name for that number


def _held(equation: Equation, weights: Sequence[float]) -> algebra.Polynomial:
    """H with these constant weights of the driven terms."""
    return algebra.add(
        equation.hamiltonian, *map(algebra.scaled, equation.drive_operators, weights)
    )


def steady(
    equation: Equation, team: Team, progress: bool | None, weights: Sequence[float] = ()
) -> tuple[Array, dict[str, float]]:
    """The moments of the steady state at constant `weights`, and the checks on them."""
    terms = algebra.add(equation.terms, *map(algebra.scaled, equation.drives, weights))
    L = Superoperator(terms, equation.space, team=team)
    sweep = preconditioner(equation, _held(equation, weights), team)
    return _invariant_state(
        equation, team, lambda x: sweep(L(x)), sweep.guess, _STEADY, "steady state", progress
    )


def integral(equation: Equation, team: Team, source: Array, progress: bool | None) -> Array:
    """∫exp(Lt)(source + source†)dt over t > 0, for a `source` with no trace."""
    L = Superoperator(equation.terms, equation.space, team=team)
    sweep = preconditioner(equation, equation.hamiltonian, team)
    source = source + equation.adjoint(source)
    source[equation.vacuum] = 0
    with progress_bar(None, "noise", progress) as bar:
        gmres = _gmres(len(source), team, bar)
        x, residual, steps = gmres.solve(L, -source, _STEADY, precondition=sweep)
    if not residual < _ACCEPTED:
        raise ConvergenceError(
            f"the noise did not converge: after {steps} iterations the residual is "
            f"{residual:.1e}. The slowest relaxation may be too slow beside the largest energy"
        )
    return x


def limit_cycle(
    equation: Equation, team: Team, edges: Array, progress: bool | None
) -> tuple[Array, dict[str, float]]:
    """The moments that one period, cut at `edges`, maps to themselves; and the checks on them.

    A mode of the mean equation L with the eigenvalue λ changes by e^(λT) − 1 in a period. The
    preconditioner (LT)⁻¹ − 1 brings that close to 1 for slow and for fast modes alike.
    """
    space, schedule, period = equation.space, equation.problem.schedule, edges[-1]
    sweep = preconditioner(equation, _held(equation, mean(schedule.weights, edges).tolist()), team)
    L, *drives = (
        Superoperator(terms, space, team=team) for terms in (equation.terms, *equation.drives)
    )

    def derivative(t: float, sigma: Array) -> Array:
        out = L(sigma)
        for operator, weight in zip(drives, schedule.weights(t), strict=True):
            operator.add(sigma, out, weight)
        return out

    def operator(sigma: Array, tolerance: float) -> Array:
        unit = max(equation.rate, 1 / period)
        (later,) = trajectory(
            derivative, sigma, edges, edges[-1:], unit=unit, tolerance=tolerance, progress=False
        )
        change = later - sigma
        return sweep(change / period) - change

    # A slow mode magnifies the integrator's error, so residuals are far more exact than steps.
    exact, rough = partial(operator, tolerance=1e-13), partial(operator, tolerance=1e-9)
    return _invariant_state(
        equation, team, exact, sweep.guess, 1e-10, "periodic state", progress, rough
    )
