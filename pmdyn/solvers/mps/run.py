"""The requests that `Mps` answers."""

from dataclasses import replace

import numpy as np

from ..._base.values import Array
from ..._numerics.quadrature import panel_rule
from ..._numerics.threads import Team
from ...errors import InputError
from ...model.initial import InitialState, SteadyStart
from ...results.missing import Missing
from ..balanced import Balanced
from ..balanced import run as hierarchy
from ..balanced.response import BalancedResponse, Refinement
from ..base import Task
from ..levels import Levels
from ..problem import Problem, Solution
from ..request import Request
from ..two_time.sectors import Starts
from ..work import WorkMeter
from . import Mps, gaussian, sizes, starts
from .chain import MomentChain
from .chain_operator import ChainOperator
from .equation import ChainEquation
from .evolution import USUAL_STEP, Evolver
from .levels import FEW_SITES, ChainLevels
from .pair import OnStep
from .reading import ChainReader, MeansInTime, SteadyMeans
from .steady import Settled
from .uniqueness import refuse_if_not_unique

_STEP_SHARE, _ONLY_STEP_SHARE = 0.03, 1e-4
"""The share of `tol` for one time step at the first level; and at a level that leaves nothing out,
where the errors of all steps are added up since no other level shows them."""

_SHORTENING = 0.85
"""Each level's sweeps are shorter in time by this factor, so that the levels show that error."""

_START_SHARE = 0.3
"""The same for the covariance of a start, whose error does not add up."""

_FINEST_STEP = 3e-10
"""The estimate is that of a method of lower order, so whole runs are then good to about this."""

_MOST_EXTRAPOLATION = 20.0
"""What stays unsettled in a state that hardly moves is truncation, which the levels show."""

_NO_RESPONSE = Missing(
    f'solver="mps" gives no spectrum, noise or other two-time quantity for more than {FEW_SITES} '
    "sites"
)


def memory(problem: Problem, task: Task, solver: Mps) -> float:
    """Bytes for the leads' balancing and the smallest chain. Each level is admitted by itself."""
    largest = max((modes.stop - modes.start for modes in problem.leads.values()), default=0)
    chain = sizes.level_bytes([4] * (problem.sites + 1), sizes.FIRST_BOND, 1, 8, 2)
    return 800.0 * largest**2 + 200.0 * problem.sites**2 + chain


def levels(
    request: Request, solver: Mps, like: "Levels[list[Solution]] | None"
) -> Levels[list[Solution]]:
    """The levels that answer `request`; see `solvers.answering.levels_of`."""
    if request.observe is None:
        kind = _SteadyChain if request.task == "steady_state" else _ChainInTime
        return kind(request, solver, is_comparison=like is not None)
    if request.problem.sites <= FEW_SITES:
        return hierarchy.levels(request, Balanced(solver.tol), like)  # type: ignore[arg-type]
    raise InputError(
        f'solver="mps" gives no linear response or differential conductance for more than '
        f"{FEW_SITES} sites. Take the current of a steady state at a bias of about T, and divide"
    )


class _SteadyChain(ChainLevels):
    """The steady state. For a few sites, the hierarchy gives its two-time quantities on demand."""

    def __init__(self, request: Request, solver: Mps, is_comparison: bool) -> None:
        super().__init__(request, solver, ChainEquation(request.problem), is_comparison)
        refuse_if_not_unique(self._equation)
        self._earlier: dict[int, tuple[float, list[Solution]]] = {}
        self._two_time = None
        if request.problem.sites <= FEW_SITES:
            self._two_time = Refinement(
                Starts(request.problem), Balanced(solver.tol), *request.later
            )

    def _solved(
        self, level: int, tol: float, team: Team, on_step: OnStep, meter: WorkMeter
    ) -> Solution:
        def show(columns: Array) -> None:
            if meter.progress.is_read:
                current = np.append(self._yardstick.currents(columns), 0)[0]
                bond = self._sizes(level).bond
                meter.progress.show(f"current {current:.5g} at the bond dimension {bond}")

        found = self._settled(level, [1.0], tol, team, on_step, show)
        if found.earlier is None:
            return replace(self._solution(found), info={"error": found.unsettled})
        # Each quantity is taken to go on as it has just moved, by as much as is still unsettled.
        moved = self._yardstick.distance(found.columns, found.earlier.columns)
        weight = found.unsettled / max(moved, found.unsettled / _MOST_EXTRAPOLATION, 1e-300)
        self._earlier = {level: (weight, [self._solution(found.earlier)])}
        info = {"unsettled": found.unsettled, "sweeps": found.sweeps}
        return replace(self._solution(found), info=info)

    def _solution(self, found: Settled) -> Solution:
        rho = self._density_matrices(found.states)
        return Solution(
            found.columns,
            gaussian=False,
            density_matrix=rho if isinstance(rho, Missing) else rho.mean(axis=0),
            response=BalancedResponse(self._two_time) if self._two_time else _NO_RESPONSE,
            means=SteadyMeans(self._equation.site_nodes, found.states),
        )

    def earlier_iterate(self, level: int) -> tuple[float, list[Solution]] | None:
        return self._earlier.get(level)

    def as_coarser(self, answer: list[Solution], levels_back: int) -> list[Solution]:
        (solution,) = super().as_coarser(answer, levels_back)
        if self._two_time is None:
            return [solution]
        return [replace(solution, response=BalancedResponse(self._two_time, levels_back))]


def _is_product(start: InitialState) -> bool:
    """Whether the start is given by occupations alone."""
    C = start.covariance
    return start.matrix is C and not (C - np.diag(C.diagonal())).any()


def _coherences(start: InitialState, sites: int) -> list[list[int]]:
    """The differences of the occupations between which the start has coherence."""
    if _is_product(start):
        return []
    if sites > FEW_SITES:
        if start.matrix is not start.covariance:
            raise InputError(
                f'solver="mps" takes no ket or density matrix of more than {FEW_SITES} sites as '
                'initial. Give the occupations, a covariance, "steady", or an earlier result'
            )
        rows, columns = np.nonzero(np.triu(gaussian.without_rounding(start.covariance), 1))
        one = np.eye(sites, dtype=int)
        return (one[rows] - one[columns]).tolist()
    rows, columns = np.nonzero(start.without_rounding)
    digits = np.arange(sites)[::-1]
    return np.unique(
        (rows[:, None] >> digits & 1) - (columns[:, None] >> digits & 1), axis=0
    ).tolist()


class _ChainInTime(ChainLevels):
    """The state at the request's times."""

    def __init__(self, request: Request, solver: Mps, is_comparison: bool) -> None:
        problem, start = request.problem, request.initial
        self._edges = problem.schedule.segments(0, request.times[-1])
        coherences = _coherences(start, problem.sites) if isinstance(start, InitialState) else []
        equation = ChainEquation(problem, coherences, panel_rule(self._edges, 4)[0])
        super().__init__(request, solver, equation, is_comparison)
        if isinstance(start, SteadyStart):
            refuse_if_not_unique(ChainEquation(problem.held(start.time)))

    def _kept_states(self) -> int:
        # All times within one sweep share their bases.
        steps = self._request.times[-1] * self._equation.rate * self._equation.unit / USUAL_STEP
        return 3 * round(min(len(self._request.times), steps + len(self._edges)))

    def _start(
        self, level: int, tol: float, team: Team, on_step: OnStep
    ) -> tuple[MomentChain, float]:
        """The chain at t = 0, and its error that other levels do not show."""
        equation, start, is_whole = self._equation, self._request.initial, self._is_whole(level)
        if not isinstance(start, InitialState):
            amplitudes = equation.amplitudes(SteadyStart.time)
            found = self._settled(level, amplitudes, tol, team, on_step, lambda _: None)
            before = found if found.earlier is None else found.earlier
            drift = abs(found.columns - before.columns)[: equation.problem.sites].max()
            return self._resumed(level, found.states[-1], team), float(drift)
        C, size = start.covariance, self._sizes(level)
        if len(C) > FEW_SITES and not _is_product(start):
            accuracy = _START_SHARE * tol / 2**level
            return gaussian.gaussian_state(equation, size, C, accuracy, team, on_step), 0.0
        operators = ChainOperator(equation, size.labels, C.diagonal().real)
        if _is_product(start):
            return starts.product_state(operators, team, is_whole), 0.0
        moments = self._density_map.moments(start.without_rounding)
        return starts.given_state(operators, team, is_whole, moments), 0.0

    def _solved(
        self, level: int, tol: float, team: Team, on_step: OnStep, meter: WorkMeter
    ) -> Solution:
        equation, times = self._equation, self._request.times
        bond, is_whole = self._sizes(level).bond, self._is_whole(level)

        def show(t: float) -> None:
            if meter.progress.is_read:
                meter.progress.show(f"t = {t:.4g} at the bond dimension {bond}")

        chain, error = self._start(level, tol, team, on_step)
        # The steps get finer with each level, so that the levels show their error too.
        share = _ONLY_STEP_SHARE if self.is_complete(level) else _STEP_SHARE / 2**level
        tolerance = max(share * tol, _FINEST_STEP)
        evolver = Evolver(
            chain, None if is_whole else bond, tolerance, _SHORTENING**level, on_step, show
        )
        states, slopes = zip(*evolver.follow(self._edges, times), strict=True)
        reader = ChainReader(chain.operators)
        columns = [
            reader.columns(state, equation.amplitudes(t), is_steady=False)
            for t, state in zip(times.tolist(), states, strict=True)
        ]
        if self.is_complete(level):
            error += evolver.step_errors
        return Solution(
            np.array(columns),
            gaussian=False,
            density_matrix=self._density_matrices(states),
            rate=self._density_matrices(slopes),
            info={"error": error, "sweeps": evolver.sweeps},
            means=MeansInTime(equation.site_nodes, states),
        )
