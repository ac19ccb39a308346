"""Between the user's own c and the particles and holes of a problem with superconductors."""

from dataclasses import dataclass, replace

import numpy as np

from .._base.values import Array, dagger
from ..model import holes, nambu
from ..model.initial import InitialState, Start
from ..results.counting import Counts
from ..results.missing import Missing
from ..results.nambu import NambuResponse
from ..results.steady import Response
from ..solvers.problem import Problem, Solution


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


def _with_holes(of_particles: Array, of_holes: Array, between: float = 0.0) -> Array:
    """Matrices over Ψ = (c, c†), from their diagonal blocks."""
    rest = np.full(of_particles.shape, between)
    return np.block([[of_particles, rest], [rest, of_holes]])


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

    def _of_sites(self, nambu_matrices: Array) -> Array:
        n = self.problem.sites
        return holes.exchanged_nambu(nambu_matrices, self.problem.site_charges)[..., :n, :n]

    def _from_blocks(self, of_particles: Array, of_holes: Array) -> Array:
        """A many-body solver gives no anomalous functions, which are those between the spins."""
        between = np.nan if self.problem.makes_pairs else 0.0
        return self._of_sites(_with_holes(of_particles, of_holes, between))

    def retarded(self, omega: Array) -> Array:
        omega = omega - self.problem.potential
        if isinstance(self.original, NambuResponse):
            return self._of_sites(self.original.doubled.retarded(omega))
        G, mirrored = np.split(self.original.retarded(np.append(omega, -omega)), 2)
        return self._from_blocks(G, -mirrored.conj())

    def lesser(self, omega: Array) -> Array:
        omega = omega - self.problem.potential
        if isinstance(self.original, NambuResponse):
            return self._of_sites(self.original.doubled.lesser(omega))
        lesser, mirrored = np.split(self.original.lesser(np.append(omega, -omega)), 2)
        G = self.original.retarded(-omega)
        greater = mirrored + G - dagger(G)
        return self._from_blocks(lesser, greater.conj())

    def correlation(self, times: Array, kind: str) -> Array:
        if kind == "density":
            q, n = self.problem.site_charges, self.occupations
            connected = self.original.correlation(times, kind) - np.outer(n, n)
            own = (1 - q) / 2 + q * n
            return np.outer(own, own) + np.outer(q, q) * connected
        phases = np.exp(-1j * self.problem.potential * times)[:, None, None]
        if isinstance(self.original, NambuResponse):
            return phases * self._of_sites(self.original.doubled.correlation(times, kind))
        opposite = "greater" if kind == "lesser" else "lesser"
        own, mirrored = (self.original.correlation(times, one) for one in (kind, opposite))
        return phases * self._from_blocks(own, mirrored.conj())
