"""Between the user's own c and the particles and holes of a problem with superconductors."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._base.values import Array, dagger
from ..model import holes, nambu
from ..model.initial import InitialState, Start
from ..results.correlators import (
    Correlators,
    RegressionResponse,
    TwoTime,
    annihilators,
    lesser_and_greater,
)
from ..results.counting import Counts
from ..results.missing import Missing
from ..results.nambu import NambuResponse
from ..results.steady import Response
from ..solvers import Sectors
from ..solvers.problem import Problem, Solution
from ..solvers.request import Later
from ..solvers.two_time.sectors import Starts
from .two_time import TwoTimeSolver


def start_with_holes(problem: Problem, start: Start) -> Start:
    """The user's start, as that of `problem`."""
    if isinstance(start, InitialState) and problem.charges is not None:
        return holes.exchanged_start(problem.space, start, problem.site_charges)
    return start


def with_earlier_phases(problem: Problem, solution: Solution, offset: float) -> Solution:
    """A continued run, whose superconductors' phases had already wound for the time `offset`."""
    if not problem.winding:
        return solution
    times = np.full(len(solution.columns), offset)
    return replace(solution, columns=replace(problem, coupling={}).coupled(solution.columns, times))


def in_particles(problem: Problem, solution: Solution) -> Solution:
    """The solution with all that concerns the sites in terms of the user's own c.

    The rows of the leads' modes stay as they are, for `problem.flow`.
    """
    if problem.charges is None:
        return solution
    n, charges, hilbert = problem.sites, problem.site_charges, problem.space
    rho, rate, response = solution.density_matrix, solution.rate, solution.response
    C, F = solution.columns[..., :n, :], problem.pairs(solution.columns)
    if not isinstance(rho, Missing):
        F = nambu.pair_amplitudes(hilbert, rho)
        rho = holes.exchanged_states(hilbert, rho, charges)
    moments = holes.exchanged_nambu(nambu.nambu_covariance(C, 0 * C if F is None else F), charges)
    of_modes = solution.columns[..., n : problem.size, :]
    columns = np.concatenate([moments[..., :n, :n], of_modes, moments[..., n:, :n]], axis=-2)

    if not isinstance(rate, Missing) and not solution.gaussian:
        rate = holes.exchanged_states(hilbert, rate, charges)
    elif not isinstance(rate, Missing):
        rate = _with_holes(rate, -rate.conj()) if F is None else rate
        rate = holes.exchanged_nambu(rate, charges)
    if not isinstance(response, Missing):
        response = _ParticleResponse(response, problem, C.diagonal().real)
    return replace(solution, columns=columns, density_matrix=rho, rate=rate, response=response)


def _with_holes(of_particles: Array, of_holes: Array) -> Array:
    """Matrices over Ψ = (c, c†), from their diagonal blocks."""
    rest = np.zeros(of_particles.shape)
    return np.block([[of_particles, rest], [rest, of_holes]])


class _ExchangedGreens(RegressionResponse):
    """The Green's functions of the user's own c, which are anomalous ones in the problem."""

    def __init__(self, two_time: TwoTime, problem: Problem) -> None:
        super().__init__(two_time, problem.space.formula_space)
        self._charges = problem.site_charges

    @property
    def _greens(self) -> Correlators:
        pairs = zip(annihilators(self.space), self._charges, strict=True)
        return lesser_and_greater("Green's function", [c if q > 0 else c.dag() for c, q in pairs])


@dataclass(frozen=True, eq=False)
class _MirroredGreens:
    """The same if the problem conserves its particles. A hole then mirrors a particle."""

    original: Response
    charges: Array

    def _of_sites(self, of_particles: Array, of_holes: Array) -> Array:
        n = len(self.charges)
        return holes.exchanged_nambu(_with_holes(of_particles, of_holes), self.charges)[..., :n, :n]

    def retarded(self, omega: Array) -> Array:
        G, mirrored = np.split(self.original.retarded(np.append(omega, -omega)), 2)
        return self._of_sites(G, -mirrored.conj())

    def lesser(self, omega: Array) -> Array:
        both = np.append(omega, -omega)
        lesser, mirrored = np.split(self.original.lesser(both), 2)
        G = self.original.retarded(both)[len(omega) :]
        greater = mirrored + G - dagger(G)
        return self._of_sites(lesser, greater.conj())

    def correlation(self, times: Array, kind: str) -> Array:
        opposite = "greater" if kind == "lesser" else "lesser"
        own, mirrored = (self.original.correlation(times, one) for one in (kind, opposite))
        return self._of_sites(own, mirrored.conj())


@dataclass(frozen=True, eq=False)
class _DoubledGreens:
    """The same from a response over the problem's sites and their holes."""

    doubled: Response
    charges: Array

    def _of_sites(self, matrices: Array) -> Array:
        n = len(self.charges)
        return holes.exchanged_nambu(matrices, self.charges)[..., :n, :n]

    def retarded(self, omega: Array) -> Array:
        return self._of_sites(self.doubled.retarded(omega))

    def lesser(self, omega: Array) -> Array:
        return self._of_sites(self.doubled.lesser(omega))

    def correlation(self, times: Array, kind: str) -> Array:
        return self._of_sites(self.doubled.correlation(times, kind))


@dataclass(frozen=True, eq=False)
class _ParticleResponse:
    """The `Response` of the user's own c, from that of a `problem` with these `occupations`."""

    original: Response
    problem: Problem
    occupations: Array

    def cumulant(self, counts: Counts) -> float:
        potential = self.problem.potential
        moved = (one if one.mu is None else one._replace(mu=one.mu - potential) for one in counts)
        return self.original.cumulant(tuple(moved))

    def noise_spectrum(self, lead: str, other: str, omega: Array) -> Array:
        return self.original.noise_spectrum(lead, other, omega)

    @cached_property
    def _greens(self) -> _ExchangedGreens | _MirroredGreens | _DoubledGreens:
        """Their energies count from the condensate's μ."""
        original, problem = self.original, self.problem
        if isinstance(original, NambuResponse):
            return _DoubledGreens(original.doubled, problem.site_charges)
        if isinstance(original, RegressionResponse):
            return _ExchangedGreens(original.two_time, problem)
        if not problem.makes_pairs:
            return _MirroredGreens(original, problem.site_charges)
        # The other solvers leave general correlations to the hierarchy.
        starts = Starts(replace(problem, charges=None))
        return _ExchangedGreens(TwoTimeSolver(starts, Sectors(), Later()).lagging(0), problem)

    def retarded(self, omega: Array) -> Array:
        return self._greens.retarded(omega - self.problem.potential)

    def lesser(self, omega: Array) -> Array:
        return self._greens.lesser(omega - self.problem.potential)

    def correlation(self, times: Array, kind: str) -> Array:
        if kind == "density":
            q, n = self.problem.site_charges, self.occupations
            connected = self.original.correlation(times, kind) - np.outer(n, n)
            own = (1 - q) / 2 + q * n
            return np.outer(own, own) + np.outer(q, q) * connected
        phases = np.exp(-1j * self.problem.potential * times)[:, None, None]
        return phases * self._greens.correlation(times, kind)
