"""The thermal state of a system whose leads are all in equilibrium with each other.

`star` replaces the leads by a few undamped levels, `spectrum` finds the thermal eigenstates of that
finite system and its Green's function, and `run` takes the currents from those.
"""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from ..balanced import Balanced
from ..base import Solver, Task
from ..refining import RefiningSolver

if TYPE_CHECKING:
    from ..problem import Problem

_TOL = "the error to reach: absolute for the system's state, and relative for the currents"
_MAX_SIZE = "the most states of one particle number"

_MOST_STATES = 256
"""Of the system alone. With more, not even the first three sets of levels are cheap."""


@dataclass(frozen=True)
class Gibbs(RefiningSolver):
    """ρ ∝ e^(−(H − μN)/T), by exact diagonalisation with ever more levels in place of the leads.

    It needs no relaxation. So it suits a Josephson junction, where only the small broadening fills
    the Andreev states, and any truncation of the dynamics competes with that. Spectra, noise and
    dI/dV are no properties of the Gibbs state alone, and come from `Balanced` when asked for.

    Attributes:
        tol: The error of the system's density matrix in the trace norm, and the relative error of
            the supercurrents.
        max_size: The most states of one particle number.

    Examples:
        >>> import pmdyn as pm
        >>> band, dot = pm.Lorentzian(0.5, 1.0), pm.System([[-0.8, 0], [0, -0.8]], U={(0, 1): 2.0})
        >>> extended = pm.embed(pm.Model(dot, {"L": pm.Lead(band, 0.2, 0.0, [0, 1])}))
        >>> extended.steady_state("gibbs").occupations.round(2)
        array([0.48, 0.48])
    """

    tol: float = field(default=3e-3, metadata={"help": _TOL})
    max_size: int = field(default=200_000, metadata={"help": _MAX_SIZE})

    name = "gibbs"
    summary = "the steady state of a few sites between leads that share T and mu"
    terms = frozenset({"U", "interaction", "levels"})
    savings = "Each site less needs half of that."

    def objection(self, problem: "Problem", task: Task) -> str | None:
        if task != "steady_state" or problem.equilibrium is None:
            return "gives nothing but the steady state of leads in equilibrium"
        if problem.space.dimension > _MOST_STATES:
            return f"takes a system of at most {_MOST_STATES} states"
        return super().objection(problem, task)

    def cost(self, problem: "Problem", task: Task) -> float:
        # Between normal leads the hierarchy does well, and gives spectra of the very same state.
        if problem.charges is None:
            return float("inf")
        return Balanced().cost(problem, task) / 2

    @property
    def on_demand(self) -> Solver:
        return Balanced(self.tol)
