"""The exact many-body solver."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..base import Solver, Task

if TYPE_CHECKING:
    from ..problem import Problem


@dataclass(frozen=True)
class Sectors(Solver):
    """The equation dρ/dt = −i[H, ρ] + Σ (LρL† − ½{L†L, ρ}), in blocks of conserved numbers.

    It is exact. With n modes in all and one conserved number, it stores C(2n, n) entries of ρ.

    Examples:
        >>> import pmdyn as pm
        >>> pm.solvers.Sectors().name
        'sectors'
    """

    name = "sectors"
    summary = "an exact many-body state, of up to about 14 modes"
    terms = frozenset({"U", "interaction", "drive", "coupling", "shift", "winding"})
    accuracy = "exact"
    savings = "Each mode less needs a quarter of that: give pm.embed fewer, or merge=True."

    def cost(self, problem: "Problem", task: Task) -> float:
        return 1e-6 * 4.0 ** min(problem.size, 400)
