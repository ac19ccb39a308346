"""The solver that takes QuTiP's hierarchical equations of motion."""

from dataclasses import dataclass, field, replace
from typing import Self

from ..base import Solver

_DEPTH = "the number of levels of the hierarchy; 2 is exact for a quadratic model's currents"


@dataclass(frozen=True)
class Heom(Solver):
    """QuTiP's hierarchical equations, for the fits as sums of exponentials C(t) = Σ c_k e^(w_k t).

    Its size grows as (2 × modes)^depth. Raise `depth` until the result settles.

    Attributes:
        depth: The deepest level that is kept. 2 is exact for the covariance of a quadratic model.

    Examples:
        >>> import pmdyn as pm
        >>> pm.solvers.Heom(depth=2).finer()
        Heom(depth=3)
    """

    depth: int = field(metadata={"help": _DEPTH})

    name = "heom"
    summary = "more modes at weak coupling"
    terms = frozenset({"U", "interaction", "drive", "coupling", "shift", "winding"})
    accuracy = "truncated"
    savings = "Use a lower depth or fewer modes."

    def finer(self) -> Self:
        return replace(self, depth=self.depth + 1)
