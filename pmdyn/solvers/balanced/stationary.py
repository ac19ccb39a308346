"""The state of one hierarchy that its equation, or one period of it, leaves unchanged."""

from collections.abc import Sequence

from ..._base.values import Array, dagger
from ..._numerics.krylov import Gmres, Map, norm
from ..._numerics.resolvent import solved
from ..._numerics.sparse_rows import multiply
from ..dark import not_unique
from ..fixed_point import Tolerances, fixed_point, random_anti_hermitian
from .hierarchy import Hierarchy

ROUNDING = 1e-8
"""The error that rounding may leave whatever `tol` is. It shows in the error bar."""


def invariant_state(
    hierarchy: Hierarchy,
    inverse: Map,
    operator: Map,
    what: str,
    accuracy: float,
    residual: float,
    gmres: Gmres,
    rough: Map | None = None,
) -> Array:
    """The x of trace 1 with operator(x) = 0, whose density matrix is right to `accuracy`.

    Args:
        inverse: A rough inverse of the hierarchy's L.
        operator: Preconditioned.
        what: The name of the state, for an error message.
        residual: The residual to try first.
        gmres: The linear solver.
        rough: A cheaper form of `operator`; see `fixed_point`.
    """
    layout, trace = hierarchy.layout, hierarchy.trace
    guess = inverse(trace)
    guess /= trace @ guess
    probe = layout.on_top(random_anti_hermitian(hierarchy.space.dimension))

    def anti_hermitian(x: Array) -> float:
        rho = layout.matrix(x[layout.top])
        return norm((rho - dagger(rho)).ravel()) / 2

    x, _ = fixed_point(
        operator,
        guess + probe / (norm(probe) or 1),
        anti_hermitian,
        Tolerances(residual, accuracy, accepted=max(10 * accuracy, 30 * residual, ROUNDING)),
        gmres,
        lambda: not_unique(hierarchy.expansion.problem, what),
        border=(guess, trace),
        rough=rough,
    )
    return x


def steady(hierarchy: Hierarchy, accuracy: float, amplitudes: Sequence[float] = ()) -> Array:
    """The x of trace 1 with Lx = 0, with any driven terms held at these `amplitudes`."""
    matrix, inverse = hierarchy.held(amplitudes), hierarchy.resolvent(amplitudes).preconditioner(0)

    def operator(x: Array) -> Array:
        return inverse(multiply(matrix, x, hierarchy.team))

    # At weak coupling the currents are small parts of x.
    target = accuracy * hierarchy.expansion.weakness / 30
    return invariant_state(
        hierarchy, inverse, operator, "steady state", accuracy, target, hierarchy.gmres
    )


def relaxed(hierarchy: Hierarchy, state: Array, source: Array, accuracy: float) -> Array:
    """The traceless x with Lx = −(source − state·trace of source), to a relative `accuracy`."""
    inverse, trace = hierarchy.resolvent().preconditioner(0), hierarchy.trace
    right = inverse((trace @ source) * state - source)

    def operator(x: Array) -> Array:
        return inverse(multiply(hierarchy.matrix, x, hierarchy.team)) + state * (trace @ x)

    return solved(hierarchy.gmres, operator, right, None, accuracy * norm(right))
