"""A matrix product state of moments, for chains of many sites and for several orbitals.

| Files | Their job |
|---|---|
| `words`, `leads`, `ordering`, `equation` | The Lindblad equation as terms on a chain of `nodes` |
| `mpo`, `chain_operator` | The same as a matrix product operator |
| `charges`, `tensors`, `kernels` | Block-sparse tensors, and their contraction |
| `blocks`, `truncation`, `pair`, `chain` | One step of a sweep |
| `starts`, `gaussian`, `steady`, `evolution` | Whole sweeps |
| `moments`, `reading`, `density` | The results |
| `sizes`, `distance`, `uniqueness`, `levels`, `run` | What the accuracy loop asks for |
"""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from ..base import Task
from ..refining import RefiningSolver

if TYPE_CHECKING:
    from ..problem import Problem

_TOL = "the error to reach: absolute for the system's state, and relative for the currents"
_MAX_BOND = "the largest bond dimension of the matrix product state"

_STIFFEST = 1e3
"""Modes that are so many times faster than the system spoil a truncated time step. Modes that were
200 times faster did no harm, and those of a WideBand, at 500,000 times, left errors of 8%."""

_FAR_SHARE = 0.1
"""The share of J that such modes must carry to count. A Lorentzian as wide as 100 such energies
has 0.09, and a WideBand nearly 1."""

_NEVER_TRUNCATED = 6
"""Up to so many modes in all, even the first level leaves nothing out."""


def _has_very_fast_modes(problem: "Problem") -> bool:
    n = problem.sites
    if problem.size <= max(n, _NEVER_TRUNCATED):
        return False
    hopping = problem.h[:n, :n].tocoo()
    energies = [*abs(hopping.data[hopping.row != hopping.col]), *map(abs, problem.U.values())]
    if problem.interaction is not None:
        energies.append(problem.space.largest_term(problem.interaction))
    fastest = abs(problem.W.diagonal().real).max()
    if not energies or fastest <= _STIFFEST * max(energies):
        return False
    # A fine fit of a narrow band has such modes too, but they carry next to none of its J.
    near, far = (_damping(problem, factor * max(energies)) for factor in (1, _STIFFEST))
    return far > _FAR_SHARE * near


def _damping(problem: "Problem", rate: float) -> float:
    """Re Tr ζ†(rate − W)⁻¹ζ: the leads' J/2, averaged over a width `rate` about the sites."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    n = problem.sites
    centre = problem.h.diagonal()[:n].real.mean()
    shifted = (rate - 1j * centre) * sparse.eye_array(problem.size - n) - problem.W[n:, n:]
    zeta = problem.h[n:, :n].toarray()
    return float((zeta.conj() * splu(sparse.csc_array(shifted)).solve(zeta)).sum().real)


@dataclass(frozen=True)
class Mps(RefiningSolver):
    """The moments of all sites and leads, as a matrix product state.

    Its cost grows about linearly with the number of sites. It orders the sites, finds the
    conserved numbers, and raises the bond dimension until three in a row agree to `tol`.

    Attributes:
        tol: The error of the sites' covariance, and the relative error of the currents.
        max_bond: The largest bond dimension. If `tol` needs more, or more than the memory holds, a
            `TooLargeError` says what was reached.

    Examples:
        >>> import pmdyn as pm
        >>> space = pm.Space(4)
        >>> c, n = space.c, space.n
        >>> hops = sum(c(i).dag() * c(i + 1) for i in range(3))
        >>> repulsion = sum(2 * (n(i) - 0.5) * (n(i + 1) - 0.5) for i in range(3))
        >>> H = hops + hops.dag() + repulsion
        >>> chain = pm.Model(pm.System(H, dissipators=[c(0).dag(), c(3)]), {})
        >>> state = pm.steady_state(chain, solver=pm.solvers.Mps(max_bond=64))
        >>> round(state.bond_current(1, 2), 3)
        0.293
    """

    tol: float = field(default=1e-2, metadata={"help": _TOL})
    max_bond: int = field(default=2048, metadata={"help": _MAX_BOND})

    name = "mps"
    summary = "steady states and evolutions of interacting chains, ladders and multi-orbital sites"
    terms = frozenset({"U", "interaction", "drive", "coupling", "shift", "dissipators"})
    savings = "Ask for fewer times, or use fewer sites."

    def objection(self, problem: "Problem", task: Task) -> str | None:
        if reason := super().objection(problem, task):
            return reason
        if task == "periodic":
            return "gives no periodic state, though it can evolve through some cycles"
        if task == "evolve" and _has_very_fast_modes(problem):
            return (
                "does not evolve with a WideBand, or with a lead that is as broad (a Lorentzian of "
                "ten times the system's bandwidth will do)"
            )
        if problem.charges is not None:
            return "takes no superconducting lead"
        return None

    def cost(self, problem: "Problem", task: Task) -> float:
        from .sizes import rough_seconds

        return rough_seconds(problem, task)

    @property
    def resolution(self) -> float:
        return self.tol / 5
