"""The levels of `Gibbs`: the system on stars of growing size.

The finite system gives the density matrix, and the self-energy of the interaction. With that and
the leads' own Σ_a, Dyson's equation gives a G that is exact without interactions. Then

    X_a = T Σ_n Σ_a(iω_n) G(iω_n)

has the current 2 Im Tr qX_a of lead a, for the charges q, and its coupling energy 2 Re Tr X_a.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from ..._base.values import Array, Sparse, dagger
from ..._numerics.quadrature import panel_rule
from ...baths.rational import Rational
from ...model import fock
from ...results.missing import Missing
from ...results.states import Flow
from ..balanced import Balanced
from ..balanced.response import BalancedResponse, Refinement
from ..base import Task
from ..dark import directions, not_unique
from ..levels import LevelRefusedError, Levels
from ..problem import Problem, Solution
from ..request import Request
from ..two_time.sectors import Starts
from ..work import WorkMeter
from . import Gibbs
from .reach import is_fully_reached
from .spectrum import DENSE, ThermalStates
from .star import Star, Stars

_COLDEST = 1e-5
"""T is at least this share of the system's energy. Degenerate ground states then count alike."""

_ALGEBRA = 1e-2
"""The share of `tol` that the neglected eigenstates may use up."""

_SUMMED = 48
"""So many Matsubara frequencies are summed. Over the rest, an integral errs by a part in 1e5."""

_MOST_THERMAL_STATES = 200
"""Each takes an iteration of its own, once the states are too many to be diagonalised whole."""

_WEIGHTS = 0.5, 0.5
"""Two levels gain a factor of about four, which leaves a third of their distance. One of the two
often gains nothing."""

_SMALL_CURRENT = 0.03
"""The share of the critical current's scale below which an error is no longer relative."""

_NO_MODES = Missing('solver="gibbs" replaces the modes by levels of its own')


def memory(problem: Problem, task: Task, solver: Gibbs) -> float:
    """Bytes for the leads' self-energies. Each star is admitted by itself."""
    return 200.0 * problem.size**2


def levels(request: Request, solver: Gibbs, like: object) -> "_StarLevels":
    """The stars that answer `request`. Similar problems have the same numbers of levels."""
    return _StarLevels(request, solver)


def _matsubara_rule(T: float, highest: float) -> tuple[Array, Array]:
    """Frequencies iω and weights for T Σ_n over the positive ω_n = πT(2n + 1)."""
    onset = 2 * np.pi * T * _SUMMED
    octaves = np.arange(np.log2(2 + highest / onset) + 2, step=2)
    omega, weights = panel_rule(onset * 2.0**octaves, 8)
    omega = np.append(np.pi * T * (2 * np.arange(_SUMMED) + 1), omega)
    return 1j * omega, np.append(np.full(_SUMMED, T), weights / (2 * np.pi))


def _with_holes(sigma: Array) -> Array:
    """Matrices at iω over the sites, as those over (c, c†)."""
    return np.block([[sigma, 0 * sigma], [0 * sigma, -sigma.conj()]])


class _StarLevels(Levels[list[Solution]]):
    solver_name, noun = "gibbs", "star"

    def __init__(self, request: Request, solver: Gibbs) -> None:
        self.what, self._max_size = request.what, solver.max_size
        self._problem = problem = request.problem
        assert problem.equilibrium is not None
        self._mu, space = problem.equilibrium.mu, problem.space
        self._c = [space.annihilator(i) for i in range(problem.sites)]
        self._particles = space.digits[:, : problem.sites].sum(axis=1)
        self._H = problem.hamiltonian(problem.sites) - sparse.diags_array(
            self._mu * self._particles
        )
        squares = [space.mean_square(self._H @ c - c @ self._H) for c in self._c]
        self._makes_pairs = problem.makes_pairs
        zeta = problem.h[problem.sites :, : problem.sites].toarray()
        channels = linalg.orth(directions(zeta).T).T if zeta.any() else zeta[:0]
        coupled = np.tensordot(channels, [c.toarray() for c in self._c], 1)
        if not is_fully_reached(self._H.toarray(), list(coupled)):
            raise not_unique(problem, self.what)

        # The couplings set the scale where the system has none of its own.
        hopping = np.linalg.norm(zeta, 2)
        trials = hopping * 2.0 ** np.arange(-40, 2)
        widths = np.minimum(trials, np.linalg.norm(self._self_energy(1j * trials), 2, axis=(1, 2)))
        energy = math.sqrt(2 * max(squares)) or float(widths.max())
        self._T = max(problem.equilibrium.T, _COLDEST * (energy + widths.max()))
        self._stars = Stars(self._self_energy, self._T, energy)
        # The fastest mode is where Σ begins to fall. Beyond it the sums converge as 1/ω.
        self._z, self._weights = _matsubara_rule(self._T, 1e6 * problem.scale)
        self._two_time = Refinement(Starts(problem), Balanced(solver.tol), *request.later)
        self._thermal_states = 0

    @cached_property
    def _leads(self) -> list[Rational]:
        problem = self._problem
        return [
            Rational(problem.W[modes, modes], problem.h[modes, : problem.sites].toarray())
            for modes in problem.leads.values()
        ]

    def _of_leads(self, z: Array) -> Array:
        """Σ of each lead, at energies that count from μ."""
        shape = len(z), self._problem.sites, self._problem.sites
        return np.array([lead.self_energy(self._mu + z).reshape(shape) for lead in self._leads])

    def _self_energy(self, z: Array) -> Array:
        return self._of_leads(z).sum(axis=0)

    @cached_property
    def _counts(self) -> list[int]:
        """The number of levels in each star: at first one for each channel, and two more."""
        counts = [self._stars.channels]
        for count in self._stars.counts:
            if count >= counts[-1] + 2:
                counts.append(count)
        return counts[1:]

    def size(self, level: int) -> int:
        if level >= len(self._counts):
            raise LevelRefusedError("would hold levels that rounding does not resolve")
        modes = self._problem.sites + self._counts[level]
        size = 2 ** (modes - 1) if self._makes_pairs else math.comb(modes, modes // 2)
        size *= self._problem.space.rest
        if size > self._max_size:
            reason = f"has {size:,} states, and max_size is {self._max_size:,}"
            raise LevelRefusedError(reason, option="max_size")
        if size > DENSE and self._thermal_states > _MOST_THERMAL_STATES and level > 2:
            raise LevelRefusedError("has too many thermal states at this temperature")
        return size

    def is_complete(self, level: int) -> bool:
        return False

    def weights(self, level: int) -> tuple[float, float]:
        return _WEIGHTS

    def _hamiltonian(self, star: Star) -> Sparse:
        """On the system's states, times those of the star."""
        count, space = len(star.energies), self._problem.space
        one, a = sparse.eye_array(2**count), [fock.annihilator(count, k) for k in range(count)]
        H = sparse.kron(self._H + space.whole(star.shift), one, "csr")
        of_star = np.tile(fock.occupied(count) @ star.energies, space.dimension)
        parity = sparse.diags_array(space.parity.astype(float))
        for c, couplings in zip(self._c, star.couplings.T, strict=True):
            creator = sum(g * one_level.T for g, one_level in zip(couplings, a, strict=True))
            hop = sparse.kron(parity @ c, creator, "csr")
            H = H + hop + hop.conj().T
        return sparse.csr_array(H + sparse.diags_array(of_star))

    def _green(self, states: ThermalStates, star: Star, sigma: Array) -> Array:
        """G at the Matsubara frequencies, with the leads' `sigma` in place of the star's."""
        n, one = self._problem.sites, sparse.eye_array(2 ** len(star.energies))
        operators = [sparse.kron(c, one, "csr") for c in self._c]
        missing = sigma - star.self_energy(self._z)
        if self._makes_pairs:
            operators, missing = operators + [c.T.tocsr() for c in operators], _with_holes(missing)
        G = states.green(operators, self._z)
        return np.linalg.solve(np.eye(len(operators)) - G @ missing, G)[:, :n, :n]

    def _flows(self, states: ThermalStates, star: Star) -> dict[str, Flow]:
        problem, sigma = self._problem, self._of_leads(self._z)
        G = self._green(states, star, sigma.sum(axis=0))
        X = np.einsum("w,awii->ai", self._weights, sigma @ G + dagger(G @ sigma))
        # Only a lead whose Σ mixes the charges passes a current in equilibrium.
        q = problem.site_charges
        is_paired = (sigma * (q[:, None] != q)).any(axis=(1, 2, 3))
        currents = 2 * (X @ q).imag * is_paired
        charge = sparse.diags_array(problem.space.digits[:, : problem.sites] @ q)
        if currents.any() and not (self._H @ charge - charge @ self._H).count_nonzero():
            # The system conserves the charge, and only the star's error makes it seem not to.
            currents -= currents.sum() * abs(currents) / abs(currents).sum()
        potential = problem.potential + self._mu
        return {
            name: Flow(current, potential * current, 2 * own.sum().real, _NO_MODES)
            for name, current, own in zip(problem.leads, currents, X, strict=True)
        }

    def solve(self, level: int, tol: float, meter: WorkMeter) -> list[Solution]:
        problem, count = self._problem, self._counts[level]
        star = self._stars.star(count)
        labels = np.add.outer(self._particles, fock.occupied(count).sum(axis=1)).ravel()
        states = ThermalStates(
            self._hamiltonian(star),
            labels % 2 if self._makes_pairs else labels,
            self._T,
            _ALGEBRA * tol,
            lambda work: meter.step(work / meter.size),
        )
        self._thermal_states = states.count
        rho = states.reduced_state(problem.space.dimension)
        columns = np.zeros((problem.size, problem.sites), complex)
        columns[: problem.sites] = problem.space.covariance(rho)
        solution = Solution(
            columns,
            rho,
            gaussian=False,
            response=BalancedResponse(self._two_time),
            info={"star_levels": count, "thermal_states": states.count},
            flows=self._flows(states, star),
        )
        return [solution]

    def as_coarser(self, answer: list[Solution], levels_back: int) -> list[Solution]:
        return [replace(answer[0], response=BalancedResponse(self._two_time, levels_back))]

    @cached_property
    def _smallest_current(self) -> float:
        """A share of what the leads' pairing would carry through a level at μ."""
        sigma, q = self._self_energy(self._z), self._problem.site_charges
        pairing = np.linalg.norm(self._of_leads(self._z) * (q[:, None] != q), axis=(2, 3)).max(
            axis=0
        )
        green = 1 / (self._z.imag + np.linalg.norm(sigma, 2, axis=(1, 2)))
        return _SMALL_CURRENT * float(self._weights @ (pairing * green) ** 2)

    def distance(self, new: list[Solution], old: list[Solution]) -> float:
        change = np.asarray(new[0].density_matrix) - np.asarray(old[0].density_matrix)
        ours, theirs = (
            np.array([flow.particles for flow in (one[0].flows or {}).values()])
            for one in (new, old)
        )
        current = max(abs(ours).max(), self._smallest_current) or 1.0
        return float(max(abs(np.linalg.eigvalsh(change)).sum(), abs(ours - theirs).max() / current))
