"""The state of one hierarchy that its equation, or one period of it, leaves unchanged."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..._base.values import Array, dagger
from ..._numerics.krylov import Gmres, Map, norm
from ..._numerics.resolvent import solved
from ..._numerics.sparse_rows import multiply
from ..dark import not_unique
from ..fixed_point import Tolerances, fixed_point, random_anti_hermitian
from .folding import UNFOLDED, Folding
from .hierarchy import Hierarchy
from .layout import Layout

ROUNDING = 1e-8
"""The error that rounding may leave whatever `tol` is. It shows in the error bar."""

_WARM_PROBE = 0.03
"""The size of the random part in a start from the level below, which is about that far off."""

_RESIDUAL = 0.01
"""The first residual that is tried, over the accuracy. It leaves room for the slower modes, and
keeps the currents' sum near zero at the cost of a step or two."""

_COARSEST = 3e-5
"""However large `tol` is. Energy is conserved only as well as the equation is solved."""

_STALLED_ERROR, _STALLED_RESIDUAL = 10, 30
"""If GMRES stalls, so many times the accuracy or the residual will do. They are far below `tol`."""


@dataclass
class WarmStart:
    """What the solve of one level passes on to the next.

    Attributes:
        is_unique: Whether the state is known to be unique, and so to share every symmetry.
        state: The last state that was found, and how it is stored.
    """

    is_unique: bool = False
    state: tuple[Array, Layout] | None = None

    def guess(self, layout: Layout) -> Array | None:
        """The last state in a `layout`, if that holds all of its labels."""
        if self.state is None or not layout.holds(self.state[1]):
            return None
        return layout.taken_over(*self.state)


@dataclass
class StationaryEquation:
    """operator(x) = 0 for the state of a hierarchy.

    Attributes:
        what: The name of the state, for an error message.
        operator: Preconditioned, so that its value is of the order of the error of x.
        inverse: A rough inverse of L, which gives a first guess.
        gmres: The linear solver.
        folding: Which entries of the state these maps act on.
        rough: A cheaper form of `operator`; see `fixed_point`.
    """

    what: str
    operator: Map
    inverse: Map
    gmres: Gmres
    folding: Folding
    rough: Map | None = None


def invariant_state(
    hierarchy: Hierarchy,
    equation: StationaryEquation,
    accuracy: float,
    residual: float,
    earlier: WarmStart,
) -> Array:
    """The solution of trace 1, with a density matrix right to `accuracy`. It updates `earlier`.

    `residual` is the one to try first.
    """
    layout, folding = hierarchy.layout, equation.folding
    trace = folding.of_row(hierarchy.trace)
    probe = folding.folded(layout.on_top(random_anti_hermitian(hierarchy.space.dimension)))
    probe /= norm(probe) or 1
    known = earlier.guess(layout)
    if known is None:
        guess = equation.inverse(folding.folded(hierarchy.trace))
        guess /= trace @ guess
    else:
        guess = folding.folded(known)
        probe *= _WARM_PROBE

    def anti_hermitian(x: Array) -> float:
        rho = layout.matrix(folding.unfolded(x)[layout.top])
        return norm((rho - dagger(rho)).ravel()) / 2

    accepted = max(_STALLED_ERROR * accuracy, _STALLED_RESIDUAL * residual, ROUNDING)
    x, _ = fixed_point(
        equation.operator,
        guess + probe,
        anti_hermitian,
        Tolerances(residual, accuracy, accepted),
        equation.gmres,
        lambda: not_unique(hierarchy.expansion.problem, equation.what),
        border=(guess, trace),
        rough=equation.rough,
    )
    x = folding.unfolded(x)
    earlier.is_unique, earlier.state = True, (x, layout)
    return x


def steady(
    hierarchy: Hierarchy,
    accuracy: float,
    amplitudes: Sequence[float] = (),
    earlier: WarmStart | None = None,
) -> Array:
    """The x of trace 1 with Lx = 0, with any driven terms held at these `amplitudes`."""
    earlier = earlier or WarmStart()
    folding = hierarchy.folding if earlier.is_unique else UNFOLDED
    resolvent = hierarchy.resolvent(amplitudes, folding=folding)
    inverse = resolvent.preconditioner(0)

    def operator(x: Array) -> Array:
        return inverse(multiply(resolvent.matrix, x, hierarchy.team))

    equation = StationaryEquation("steady state", operator, inverse, hierarchy.gmres, folding)
    # At weak coupling the currents are small parts of x.
    residual = _RESIDUAL * min(accuracy, _COARSEST) * hierarchy.expansion.weakness
    return invariant_state(hierarchy, equation, accuracy, residual, earlier)


def relaxed(hierarchy: Hierarchy, state: Array, source: Array, accuracy: float) -> Array:
    """The traceless x with Lx = −(source − state·trace of source), to a relative `accuracy`."""
    inverse, trace = hierarchy.resolvent().preconditioner(0), hierarchy.trace
    right = inverse((trace @ source) * state - source)

    def operator(x: Array) -> Array:
        return inverse(multiply(hierarchy.matrix, x, hierarchy.team)) + state * (trace @ x)

    return solved(hierarchy.gmres, operator, right, None, accuracy * norm(right))
