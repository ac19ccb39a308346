"""The solver of quadratic problems."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..base import Solver, Task

if TYPE_CHECKING:
    from ..problem import Problem


@dataclass(frozen=True)
class Covariance(Solver):
    """The closed equation dC/dt = WC + CW† + gain of a quadratic model, with W = −ih − Γ/2.

    C_ij = ⟨a_j†a_i⟩ runs over all modes. It is exact, and takes thousands of them. Of a
    system's `dissipators` it takes dephasing, and linear loss or gain. With pairing, C runs over
    the holes too.

    Examples:
        >>> import pmdyn as pm
        >>> pm.solvers.Covariance().finer() is None
        True
    """

    name = "covariance"
    summary = "a quadratic system, with up to thousands of modes"
    terms = frozenset({"drive", "coupling", "shift", "winding", "dissipators"})
    accuracy = "exact"
    savings = "Use fewer modes or fewer times; the thermal fit needs far fewer modes than a grid."

    def objection(self, problem: "Problem", task: Task) -> str | None:
        from . import nambu
        from .dissipators import closed

        # An interaction is welcome as long as it is only pairing.
        unknown = sorted(problem.terms - self.terms - {"interaction"})
        if unknown:
            return f"does not know the term {' or '.join(map(repr, unknown))}"
        if not nambu.is_quadratic(problem):
            return "takes no 'interaction' or drive by a many-body operator, unless it is pairing"
        if not problem.dissipators:
            return None
        if nambu.has_quadratic_jumps(problem):
            plain = nambu.doubled(problem) if nambu.needs_holes(problem) else problem
            if closed(plain) is not None:
                return None
        known = "dephasing by a Hermitian quadratic operator, and linear loss or gain"
        return f"takes no 'dissipators' but {known}"

    def cost(self, problem: "Problem", task: Task) -> float:
        return 0.0  # Where it applies, no other solver comes close.
