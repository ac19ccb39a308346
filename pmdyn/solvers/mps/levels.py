"""The levels of truncation: their sizes, and what steady states and evolutions share."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from math import prod

import numpy as np

from ..._base import require
from ..._base.values import Array
from ..._numerics import threads
from ...errors import ConvergenceError
from ...results.missing import Missing
from ..dark import not_unique
from ..levels import LevelRefusedError, Levels
from ..problem import Solution
from ..request import Request
from ..work import WorkMeter
from . import Mps, gaussian, sizes, starts, steady
from .chain import MomentChain
from .chain_operator import ChainOperator
from .charges import conserved_numbers
from .density import DensityMap
from .distance import Yardstick
from .equation import ChainEquation
from .leads import label_count
from .moments import ChainState
from .pair import OnStep
from .reading import ChainReader
from .steady import METHODS, DivergedError, Settled

FEW_SITES = 8
"""Up to so many sites, a density matrix is small, and the hierarchy gives two-time quantities."""

_MOST_DENSITY_ENTRIES = 2**22
"""An evolution gives the density matrices of all its times only if they take less than 64 MiB."""

_WEIGHTS = 1.0, 0.5
"""The error of a level over its distance to the two before it. The error about halves with each
level, but erratically. benchmarks/random_chains.py tests these."""

_SETTLED_SHARE = 0.25
"""The sweeps may leave this share of `tol`, or of the distance to the level before."""

_FIRST_LEVEL_SETTLED = 0.08
"""The first level is rarely better than this. Nor need a run on far coarser fits be."""

_GUESS_ACCURACY = 3e-3
"""The smallest correlation across a bond that the first guess holds."""

_SOLVED, _SAME_STATE = 1e-9, 1e-5
"""Two solves that are both this accurate and lie that far apart have found different states."""

_WORK_OF_AN_ENTRY, _WORK_OF_A_CALL = 0.6, 1200
"""The time of a step of GMRES in the units of `solvers.work`, with its share of all the rest."""

_NO_DENSITY_MATRIX = Missing(
    f'solver="mps" forms none for more than {FEW_SITES} sites, or for very many times; use expect '
    "with a formula, or the covariance"
)


class ChainLevels(Levels[list[Solution]]):
    """What steady states and evolutions share."""

    solver_name, noun = "mps", "bond dimension"

    def __init__(
        self, request: Request, solver: Mps, equation: ChainEquation, is_comparison: bool
    ) -> None:
        self.what = request.what
        self._request, self._solver, self._equation = request, solver, equation
        self._yardstick = Yardstick(equation)
        self._is_comparison = is_comparison
        self._last: tuple[int, Settled] | None = None
        self._methods = list(METHODS)

    def _sizes(self, level: int) -> sizes.Level:
        equation, last_node = self._equation, len(self._states(0)) - 1
        has_inner_leads = any(0 < node < last_node for node in equation.lead_nodes)
        found = sizes.level_sizes(level, self._solver.max_bond, has_inner_leads)
        if found is None:
            raise LevelRefusedError(f"passes max_bond = {self._solver.max_bond}", "max_bond")
        # A chain that is not truncated has a single pair, which may be as large as any other.
        all_labels = 4 ** min(max((len(lead.W) for lead in equation.leads), default=0), 30)
        if prod(self._states(all_labels)) <= (4 * found.bond) ** 2 and all_labels <= 4 * found.bond:
            return sizes.Level(found.bond, all_labels)
        return found

    def _states(self, labels: int) -> list[int]:
        """About how many states each node has."""
        equation = self._equation
        states = [4] * max(len(equation.site_nodes) + len(equation.leads), 2)
        for lead, node in zip(equation.leads, equation.lead_nodes, strict=True):
            states[node] = min(1 + 2 * len(lead.W) + label_count(lead, labels), 4 ** len(lead.W))
        return states

    def _is_whole(self, level: int) -> bool:
        """Whether no bond is truncated."""
        bond, labels = self._sizes(level)
        is_small = self._equation.problem.sites <= FEW_SITES
        return is_small and prod(self._states(labels)) <= (4 * bond) ** 2

    def is_complete(self, level: int) -> bool:
        labels = self._sizes(level).labels
        return (
            self._is_whole(level) and prod(self._states(labels)) >= 4**self._equation.problem.size
        )

    def is_erratic(self) -> bool:
        return not self._is_whole(0)

    def _kept_states(self) -> int:
        """How many states of a level stay in memory."""
        return 16

    def size(self, level: int) -> int:
        bond, labels = self._sizes(level)
        states, conserved = self._states(labels), conserved_numbers(self._equation.charges)
        needed = sizes.level_bytes(
            states, bond, conserved, self._equation.channels, self._kept_states()
        )
        if needed > 2**24 and needed > require.available_memory():
            raise LevelRefusedError(f"needs about {needed / 2**30:.3g} GiB of memory")
        return round(sizes.entries(states, bond, conserved)[0]) + 1

    def distance(self, new: list[Solution], old: list[Solution]) -> float:
        distance = self._yardstick.distance(new[0].columns, old[0].columns)
        if not isinstance(new[0].density_matrix, Missing):
            change = new[0].density_matrix - np.asarray(old[0].density_matrix)
            distance = max(distance, float(abs(change).max()))
        return distance

    def weights(self, level: int) -> tuple[float, float]:
        return _WEIGHTS

    def as_coarser(self, answer: list[Solution], levels_back: int) -> list[Solution]:
        # What a coarser level had left unsettled is part of its distance already.
        return [replace(answer[0], info=answer[0].info | {"error": 0.0})]

    def solve(self, level: int, tol: float, meter: WorkMeter) -> list[Solution]:
        def on_step(unknowns: int) -> None:
            meter.step((_WORK_OF_AN_ENTRY * unknowns + _WORK_OF_A_CALL) / meter.size)

        bond, labels = self._sizes(level)
        with threads.team(20 * bond**2) as team:
            solution = self._solved(level, tol, team, on_step, meter)
        info = {
            "bond_dimension": bond,
            "labels": max((self._states(labels)[k] for k in self._equation.lead_nodes), default=0),
            "conserved_charges": conserved_numbers(self._equation.charges),
            "site_order": np.argsort(self._equation.site_nodes).tolist(),
        }
        return [replace(solution, info=info | solution.info)]

    def _solved(
        self, level: int, tol: float, team: threads.Team, on_step: OnStep, meter: WorkMeter
    ) -> Solution:
        raise NotImplementedError

    @cached_property
    def _density_map(self) -> DensityMap:
        return DensityMap(self._equation.site_nodes)

    def _density_matrices(self, states: Sequence[ChainState]) -> Array | Missing:
        sites = self._equation.problem.sites
        if sites > FEW_SITES or len(states) * 4**sites > _MOST_DENSITY_ENTRIES:
            return _NO_DENSITY_MATRIX
        return np.array([self._density_map.density_matrix(state.of_sites()) for state in states])

    def _settled(
        self,
        level: int,
        amplitudes: Sequence[float],
        tol: float,
        team: threads.Team,
        on_step: OnStep,
        on_sweep: Callable[[Array], object],
    ) -> Settled:
        """The steady state at these `amplitudes`, from that of the level before if there is one."""
        earlier = self._last[1] if self._last and self._last[0] < level else None
        if self._is_whole(level):
            found = self._solved_whole(level, amplitudes, team, on_step)
        else:
            found = self._swept(level, amplitudes, tol, earlier, team, on_step, on_sweep)
        self._last = level, found._replace(earlier=None)
        return found

    def _resumed(self, level: int, moments: ChainState | None, team: threads.Team) -> MomentChain:
        """A chain in the state of these `moments`, or with none, half filled and uncorrelated."""
        equation, labels = self._equation, self._sizes(level).labels
        if moments is None:
            operators = ChainOperator(equation, labels, np.full(equation.problem.sites, 0.5))
            return starts.product_state(operators, team, self._is_whole(level))
        fillings = np.array([moments.weights[k].filling for k in equation.site_nodes])
        return starts.resumed(ChainOperator(equation, labels, fillings), team, moments)

    def _first_guess(
        self, level: int, earlier: Settled | None, team: threads.Team, on_step: OnStep
    ) -> MomentChain:
        """Where the sweeps begin."""
        equation = self._equation
        if earlier is not None:
            return self._resumed(level, earlier.states[-1], team)
        if equation.jumps:
            return self._resumed(level, None, team)
        covariance = gaussian.hartree_covariance(equation)
        return gaussian.gaussian_state(
            equation, self._sizes(level), covariance, _GUESS_ACCURACY, team, on_step
        )

    def _solved_whole(
        self, level: int, amplitudes: Sequence[float], team: threads.Team, on_step: OnStep
    ) -> Settled:
        def solved(chain: MomentChain) -> Settled:
            error = steady.solve_whole(chain, amplitudes, on_step)
            state = chain.moments()
            return Settled(
                ChainReader(chain.operators).columns(state, amplitudes, True), [state], error
            )

        found = solved(self._resumed(level, None, team))
        if self._last is None:
            # A second start shows any conserved quantity. Its fillings have no symmetry.
            problem = self._equation.problem
            fillings = np.random.default_rng(0).uniform(0.1, 0.9, problem.sites)
            operators = ChainOperator(self._equation, self._sizes(level).labels, fillings)
            other = solved(starts.product_state(operators, team, True))
            apart = abs(other.columns - found.columns)[: problem.sites].max()
            if apart > _SAME_STATE and max(found.unsettled, other.unsettled) < _SOLVED:
                raise not_unique(problem, "steady state")
        return found

    def _swept(
        self,
        level: int,
        amplitudes: Sequence[float],
        tol: float,
        earlier: Settled | None,
        team: threads.Team,
        on_step: OnStep,
        on_sweep: Callable[[Array], object],
    ) -> Settled:
        if self._is_comparison:
            tol = max(tol, _FIRST_LEVEL_SETTLED)

        def enough(columns: Array) -> float:
            if earlier is None:
                return max(_SETTLED_SHARE * tol, _FIRST_LEVEL_SETTLED)
            return _SETTLED_SHARE * max(tol, self._yardstick.distance(columns, earlier.columns))

        bond = self._sizes(level).bond
        for method in list(self._methods):
            chain = self._first_guess(level, earlier, team, on_step)
            try:
                return steady.settle(
                    chain, bond, amplitudes, method, tol, enough, on_step, on_sweep
                )
            except DivergedError:
                # Later levels begin with the method that has worked.
                self._methods = self._methods[1:] or self._methods
        raise ConvergenceError(
            f'solver="mps" diverged at the bond dimension {bond}, even with true time steps. Use '
            "evolve to a long time, or a shorter chain"
        )
