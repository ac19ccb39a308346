"""`Extended`: the system with its pseudomodes, and the questions that it answers."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from .._base.values import Value
from ..baths.pseudomodes import Pseudomodes
from ..embedding.baths import shown_modes
from ..embedding.calculations import Calculation, Cycle, Linear, Solved, Steady, Transient
from ..embedding.embedding import Embedding
from ..model.system import Model
from ..results.continuation import Initial
from ..results.error import with_extended
from ..results.evolution import Evolution, PeriodicState
from ..results.linear import LinearResponse
from ..results.steady import SteadyState
from ..results.trajectories import Trajectories
from ..solvers import choice
from ..solvers.base import Solver
from .goal import Goal
from .loop import reach_goal
from .spectra.steering import Steered
from .verdict import announce

if TYPE_CHECKING:
    from ..solvers.qutip_model import QutipModel


class Extended(Value):
    """A system and the damped modes of its leads: a GKSL equation. `embed` builds it.

    With the modes a_k of the leads, H = H_S + Σ Λ_kl a_k†a_l + Σ (ζ_ki a_k†c_i + h.c.), and

        dρ/dt = −i[H, ρ] + Σ gain_kl (a_k†ρa_l − ½{a_l a_k†, ρ})
                + Σ loss_kl (a_lρa_k† − ½{a_k†a_l, ρ}).

    Every method that solves it takes a `solver`: a value from `pm.solvers`, its name, or "auto",
    which is exact up to 10 modes in all, and above that the cheaper of an exact solver and one that
    refines itself. `depth=` gives that option to a solver that is named. `progress` shows or hides
    the progress bar, which otherwise appears in long runs.

    Each result has an `error`, from a second run with finer fits or from the exact theory, and
    warns of a number whose error passes 5%. `check=False` does without both.

    Examples:
        >>> import pmdyn as pm
        >>> band = pm.Lorentzian(0.5, 1.0)
        >>> leads = {"L": pm.Lead(band, T=0.1, mu=0.25), "R": pm.Lead(band, T=0.1, mu=-0.25)}
        >>> model = pm.Model(pm.System([[0.2]]), leads)
        >>> extended = pm.embed(model, modes=6)
        >>> extended.size, len(extended.modes["L"])
        (13, 6)
    """

    _fields = ("model", "modes")
    model: Model
    _embedding: Embedding

    def __init__(self, embedding: Embedding) -> None:
        self._set(model=embedding.model, _embedding=embedding)

    @property
    def modes(self) -> Mapping[str, Pseudomodes]:
        """The modes of each lead, with their `report`. Merged leads appear as "L+R"."""
        return MappingProxyType(shown_modes(self.model, self._embedding.baths))

    @property
    def size(self) -> int:
        """The number of all fermionic modes, the system's sites included."""
        return self._embedding.problem.size

    def _solved(
        self,
        calculation: Calculation[Solved],
        solver: Solver | str,
        depth: int | None,
        progress: bool | None,
        check: bool,
    ) -> Solved:
        goal = Goal(choice.resolve(solver, depth=depth), progress, check)
        return solved(self._embedding, calculation, goal)

    def steady_state(
        self,
        solver: Solver | str = "auto",
        *,
        depth: int | None = None,
        progress: bool | None = None,
        check: bool = True,
    ) -> SteadyState:
        """The state at long times, where dρ/dt = 0.

        Returns:
            A `SteadyState`. Its `occupations` have the shape (sites,); each current is a number.

        Raises:
            NotUniqueError: The state depends on the start. With a dark state in a quadratic model
                the currents do not, so the result raises it only when asked for occupations.
            TooLargeError: The solver would not fit in memory. The message says what would.

        Examples:
            >>> import pmdyn as pm
            >>> band = pm.Lorentzian(0.5, 1.0)
            >>> leads = {"L": pm.Lead(band, T=0.1, mu=0.25), "R": pm.Lead(band, T=0.1, mu=-0.25)}
            >>> model = pm.Model(pm.System([[0.2]]), leads)
            >>> state = pm.embed(model, modes=6).steady_state()
            >>> state.solver, round(state.current("L"), 3)
            ('covariance', 0.066)
        """
        return self._solved(Steady(), solver, depth, progress, check)

    def evolve(
        self,
        times: ArrayLike,
        initial: Initial = None,
        solver: Solver | str = "auto",
        *,
        depth: int | None = None,
        progress: bool | None = None,
        check: bool = True,
    ) -> Evolution:
        """The state at `times`, from the start `initial` at t = 0.

        `initial` is the sites' occupations, their covariance, or a ket or density matrix on their
        Fock space. By default they are empty.

        ρ(0) = ρ_system ⊗ ρ_leads, with each lead's modes in their own steady state. The shapes of
        `initial` are (n,), (n, n), (2ⁿ,) or (2ⁿ, 2ⁿ) for n sites. A state also spans the system's
        oscillators, spins or levels, which otherwise start in their level 0.

        Two starts are correlated with the leads. "steady" is the steady state with every function
        of time held at its value at t = 0. A result is continued, from its steady state or from its
        last time, which becomes t = 0. Its leads must have the same J, T and μ.

        Returns:
            An `Evolution`, whose quantities have a leading axis over `times`.

        Examples:
            >>> import pmdyn as pm
            >>> lead = pm.Lead(pm.Lorentzian(0.5, 1.0), T=0.5, mu=0.0)
            >>> extended = pm.embed(pm.Model(pm.System([[0.0]]), {"L": lead}), modes=3)
            >>> extended.evolve([0, 100], initial=[1]).occupations[:, 0].round(2)
            array([1. , 0.5])
        """
        return self._solved(
            Transient.of(self.model, times, initial), solver, depth, progress, check
        )

    def periodic_state(
        self,
        period: float,
        times: ArrayLike | None = None,
        solver: Solver | str = "auto",
        *,
        depth: int | None = None,
        progress: bool | None = None,
        check: bool = True,
    ) -> PeriodicState:
        """The cycle that a periodic drive settles into, found without running the transient.

        `times` lie between 0 and `period`; by default they are 101 even steps.

        Returns:
            A `PeriodicState` with ρ(t + period) = ρ(t). Its quantities have a leading axis over
            `times`.

        Examples:
            >>> import pmdyn as pm
            >>> import numpy as np
            >>> lead = pm.Lead(pm.Lorentzian(0.5, 1.0), T=0.5, mu=0.0)
            >>> system = pm.System([[0.0]], drive=[([[0.3]], np.cos)])
            >>> cycle = pm.embed(pm.Model(system, {"L": lead}), modes=3).periodic_state(2 * np.pi)
            >>> cycle.current("L").shape, cycle.work > 0
            ((101,), True)
        """
        return self._solved(Cycle.of(self.model, period, times), solver, depth, progress, check)

    def linear_response(
        self,
        solver: Solver | str = "auto",
        *,
        depth: int | None = None,
        progress: bool | None = None,
        check: bool = True,
    ) -> LinearResponse:
        """Conductance, thermopower and thermal conductance of leads that share T and μ.

        No difference of two fits enters. Leads with proportional J on the same sites need one
        steady state in all. Others need four each, with their one fit moved along its tangent.

        Returns:
            A `LinearResponse`: ∂I_a/∂μ_b and its kin, each with the shape (leads, leads).

        Examples:
            >>> import pmdyn as pm
            >>> band = pm.Lorentzian(0.5, 1.0)
            >>> leads = {"L": pm.Lead(band, T=0.1, mu=0.0), "R": pm.Lead(band, T=0.1, mu=0.0)}
            >>> model = pm.Model(pm.System([[0.2]]), leads)
            >>> pm.embed(model, modes=8).linear_response().current_by_mu.shape
            (2, 2)
        """
        return self._solved(Linear.of(self.model), solver, depth, progress, check)

    def trajectories(
        self,
        duration: float,
        count: int,
        initial: Initial = "steady",
        seed: int | None = None,
        *,
        workers: int = 1,
        progress: bool | None = None,
        check: bool = True,
    ) -> Trajectories:
        """Run a quadratic model `count` times, and record every jump of its leads' modes.

        Mode k is filled at the rate gain_k (1 − C_kk) and emptied at the rate loss_k C_kk, with the
        covariance C of that run. Each jump must have a definite energy, so the leads need a fit
        with local dissipators and uncoupled modes, as by `method="grid"`.

        Args:
            duration: The length of each run.
            count: The number of runs.
            initial: "steady", or a Gaussian state of the sites as for `evolve`.
            seed: An integer that fixes the result. Run k is the same for any `count` and `workers`.
            workers: The number of threads.
            progress: Shows or hides the progress bar, which otherwise appears in long runs.
            check: If false, the means have no error bars, and a coarse fit draws no warning.

        Examples:
            >>> import pmdyn as pm
            >>> band = pm.Semicircle(0.5, 1.0)
            >>> leads = {"L": pm.Lead(band, T=0.2, mu=0.5), "R": pm.Lead(band, T=0.2, mu=-0.5)}
            >>> extended = pm.embed(pm.Model(pm.System([[0.2]]), leads), 40, method="grid")
            >>> runs = extended.trajectories(10.0, 20, seed=1)
            >>> runs.transferred("L").shape, runs.jumps[0].dtype.names
            ((20,), ('time', 'lead', 'energy', 'direction'))
        """
        from .trajectories import trajectories

        return trajectories(
            self._embedding, duration, count, initial, seed, workers, progress, check
        )

    def to_qutip(self, *, unit: float = 1.0, cutoff: int = 3) -> "QutipModel":
        """The Hamiltonian, collapse operators and observables, for QuTiP's own solvers.

        Energies and rates are divided by `unit`, so that times count in 1/`unit`. Some of QuTiP's
        thresholds are absolute, and suit energies of the order of 1. The modes of each bosonic
        bath hold at most `cutoff` quanta together.

        Returns:
            A `QutipModel`, whose operators act on 2^size states.

        Examples:
            >>> import pmdyn as pm
            >>> lead = pm.Lead(pm.Lorentzian(0.5, 1.0), T=0.5, mu=0.0)
            >>> extended = pm.embed(pm.Model(pm.System([[0.0]]), {"L": lead}), modes=3)
            >>> extended.to_qutip().H.shape
            (16, 16)
        """
        from ..solvers.qutip_model import QutipModel

        return QutipModel(self._embedding.problem, unit, cutoff)

    def __repr__(self) -> str:
        leads = ", ".join(f"{name!r}: {modes!r}" for name, modes in self.modes.items())
        return f"Extended({self.size} modes in all, {self.model.system!r}, {{{leads}}})"


def embedding_of(extended: Extended) -> Embedding:
    """The model and the fits of an extended system."""
    return extended._embedding


def solved(
    embedding: Embedding,
    calculation: Calculation[Solved],
    goal: Goal,
    started: float | None = None,
    steering: Steered | None = None,
) -> Solved:
    """What a user gets from the accuracy loop: its warnings, and a result with its `extended`."""
    outcome = reach_goal(embedding, calculation, goal, started, steering)
    result = announce(outcome, calculation, goal, steering)
    return with_extended(result, Extended(outcome.run.embedding))
