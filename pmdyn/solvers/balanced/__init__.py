"""The balanced hierarchy, whose cost follows the accuracy and hardly the number of modes.

`truncation` raises the budget of a `hierarchy`, which joins three parts: the system's operators
(`space`), the leads in a basis sorted by importance (`families`), and the sets of modes that fit
the budget (`labels`). `stationary`, `dynamics` and `response` solve one hierarchy.
"""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from ..base import Task
from ..refining import RefiningSolver

if TYPE_CHECKING:
    from ..problem import Problem

_TOL = "the error to reach: absolute for the system's state, and relative for the currents"
_MAX_SIZE = "the most unknowns that the hierarchy may have"
_BEYOND_FERMIONS = "levels", "dissipators", "bosons"


@dataclass(frozen=True)
class Balanced(RefiningSolver):
    """A hierarchy of the moments ρ_IJ = Tr_leads(:a_J† a_I: ρ), cut by the weight of each.

    The leads' modes are rotated so that their importance to the system falls quickly. The sets
    I and J then hold important modes to high order, and the others once or twice. The hierarchy
    grows until three sizes in a row agree to `tol`. With all sets it is exact.

    Attributes:
        tol: The error of the system's density matrix in the trace norm, and the relative error of
            the currents. Green's functions and noise reach five times that. A blocked current,
            far below the coupling's square over the temperature, is held only to an absolute error.
        max_size: The most unknowns. If `tol` needs more, or more than the memory holds, a
            `TooLargeError` says what was reached.

    Examples:
        >>> import pmdyn as pm
        >>> band, dot = pm.Lorentzian(0.5, 1.0), pm.System([[-0.8, 0], [0, -0.8]], U={(0, 1): 2.0})
        >>> leads = {"L": pm.Lead(band, 0.1, 0.25, [0, 1]), "R": pm.Lead(band, 0.1, -0.25, [0, 1])}
        >>> state = pm.embed(pm.Model(dot, leads)).steady_state(pm.solvers.Balanced(tol=1e-3))
        >>> round(state.current("L"), 3)
        0.084
    """

    tol: float = field(default=1e-3, metadata={"help": _TOL})
    max_size: int = field(default=5_000_000, metadata={"help": _MAX_SIZE})

    name = "balanced"
    summary = "any system of up to about 8 sites or 256 states, with any number of modes"
    terms = frozenset(
        {"U", "interaction", "drive", "coupling", "shift", "winding", *_BEYOND_FERMIONS}
    )
    aim = None  # It has no effect, and stays for programs that read it.
    savings = "Each site less needs a quarter of that."

    def objection(self, problem: "Problem", task: Task) -> str | None:
        if problem.winding and problem.bosons:
            return "takes no bosonic bath beside superconductors at different mu"
        return super().objection(problem, task)

    def cost(self, problem: "Problem", task: Task) -> float:
        return 1e-2 * 4.0 ** min(problem.sites, 400) * float(problem.space.rest)

    @property
    def resolution(self) -> float:
        return self.tol / 5
