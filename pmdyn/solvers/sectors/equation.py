"""A `Problem` as an equation of motion for the moments, and the way to and from ρ."""

from functools import cached_property

import numpy as np

from ..._base.values import Array, dagger
from ..._numerics.threads import ALONE, Team
from ...model import fock
from ...model.hilbert import SystemOperator
from ...model.initial import InitialState
from ..problem import Problem
from . import algebra
from .algebra import Monomial, Polynomial, bit
from .basis import Basis, SectorSpace
from .superoperator import Superoperator


class Equation:
    """dσ/dt = (terms + Σ f_k(t) drives[k]) σ. Nothing large is built until it is asked for.

    Args:
        problem: The GKSL equation.
        initial: The sites' state at t = 0, if there is one. Where it has coherence between
            sectors, the charges that tell them apart are given up.

    Attributes:
        hamiltonian: H less `zero` times the particle number, which commutes with everything.
        zero: The mean energy of the sites; 0 under pairing.
    """

    def __init__(self, problem: Problem, initial: InitialState | None = None) -> None:
        self.problem, size = problem, problem.size
        self.masks = np.array([bit(size, mode) for mode in range(size)])
        self.gain, self.loss = (algebra.quadratic(m, size) for m in (problem.gain, problem.loss))
        H, drives = hamiltonians(problem)
        self._monomials = [m for part in (H, *drives, self.gain, self.loss) for m in part]
        self.zero = 0.0
        if algebra.conserves_number(self._monomials):
            levels = [(mask, mask) for mask in self.masks.tolist()]
            self.zero = float(np.mean([H.get(m, 0).real for m in levels[: problem.sites]]))
            H = algebra.add(H, dict.fromkeys(levels, -self.zero))
        self.hamiltonian, self.drive_operators = H, drives
        self.terms = algebra.add(algebra.commutator(H), algebra.dissipator(self.gain, self.loss))
        self.drives = [algebra.commutator(operator) for operator in drives]
        self._site_states = np.arange(2**problem.sites) << (size - problem.sites)
        self._initial = None if initial is None else initial.without_rounding

    @cached_property
    def charges(self) -> Array:
        links: list[Monomial] = []
        if self._initial is not None:
            rows, columns = (self._site_states[k].tolist() for k in np.nonzero(self._initial))
            links = list(zip(rows, columns, strict=True))
        return fock.conserved_charges(self.problem.size, self._monomials + links)

    @cached_property
    def space(self) -> SectorSpace:
        return SectorSpace(Basis(self.charges))

    @cached_property
    def vacuum(self) -> int:
        """Where the trace is stored."""
        return int(self.space.index(0, 0))

    @cached_property
    def rate(self) -> float:
        """The largest coefficient of the equation, which sets the unit of energy."""
        return max(map(abs, self.terms.values()), default=0.0)

    @cached_property
    def _observed(self) -> tuple[Array, Array]:
        sites = self.masks[: self.problem.sites]
        return (
            self.space.index(self.masks[:, None], sites),
            self.space.index(self._site_states[:, None], self._site_states),
        )

    @cached_property
    def observed(self) -> Array:
        """Where the moments that make up a `Solution` are stored, in ascending order."""
        index = np.unique(np.concatenate([part.ravel() for part in self._observed]))
        return index[index >= 0]

    def _table(self, values: Array, index: Array) -> Array:
        return np.where(index >= 0, values[..., np.searchsorted(self.observed, index)], 0)

    def columns(self, values: Array) -> Array:
        """C[:, :sites] from the `observed` moments, which run along the last axis."""
        return self._table(values, self._observed[0])

    def density_matrix(self, values: Array) -> Array:
        """The sites' reduced state from the `observed` moments."""
        return _traced(self._table(values, self._observed[1]), -1)

    def start(self, team: Team = ALONE) -> Array:
        """The moments of the initial state, with each lead in its own steady state."""
        assert self._initial is not None
        sigma, index = np.zeros(self.space.size, complex), self._observed[1]
        sigma[index[index >= 0]] = _traced(self._initial, 1)[index >= 0]
        # Wick's theorem: a Gaussian state is the exponential of its covariance.
        problem = self.problem
        covariance = algebra.quadratic(problem.lead_covariance, problem.size - problem.sites)
        operator = Superoperator(algebra.feeding(covariance), self.space, team=team)
        total = sigma.copy()
        for power in range(1, problem.size - problem.sites + 1):
            sigma = operator(sigma, 1 / power)
            total += sigma
        return total

    def empty(self) -> Array:
        """The moments of the state with no particle."""
        sigma = np.zeros(self.space.size, complex)
        sigma[self.vacuum] = 1
        return sigma

    def tracers(self, count: int, team: Team) -> list[Superoperator]:
        """σ → c σ c† for the first `count` modes. Adding each in place takes ρ to its moments."""
        masks = self.masks[:count].tolist()
        return [Superoperator({((0, m), (0, m)): 1}, self.space, team=team) for m in masks]

    def lowest_eigenvalue(self, sigma: Array, team: Team = ALONE) -> float:
        """The lowest eigenvalue of the whole ρ, which positivity keeps from being negative."""
        rho = sigma.copy()
        for tracer in self.tracers(self.problem.size, team):
            tracer.add(rho, rho, -1)
        blocks = sorted(self.space.blocks(rho), key=len, reverse=True)
        return float(min(team.each(lambda block: np.linalg.eigvalsh(block)[0], blocks)))

    def adjoint(self, sigma: Array) -> Array:
        """σ†."""
        return np.concatenate([dagger(block).ravel() for block in self.space.blocks(sigma)])


def hamiltonians(problem: Problem) -> tuple[Polynomial, list[Polynomial]]:
    """The constant part of H, and the operators that the schedule weights."""
    size = problem.size

    def polynomial(operator: SystemOperator) -> Polynomial:
        if isinstance(operator, np.ndarray):
            return algebra.quadratic(operator, size)
        return algebra.normal_ordered(operator, size)

    pairs = ((bit(size, i) | bit(size, j), u) for (i, j), u in problem.U.items())
    H = algebra.add(
        algebra.quadratic(problem.h, size),
        algebra.collect(((mask, mask), u) for mask, u in pairs),
        {} if problem.interaction is None else polynomial(problem.interaction),
    )
    of_leads = [algebra.quadratic(term, size) for term in problem.lead_terms]
    return H, [*map(polynomial, problem.drive.operators), *of_leads]


def _traced(matrices: Array, sign: int) -> Array:
    """Π_k (1 + sign · c_k · c_k†) on the last two axes: ρ to σ for +1, and back for −1."""
    result = matrices.astype(complex, order="C")
    sites = result.shape[-1].bit_length() - 1
    for site in range(sites):
        before, after = 2**site, 2 ** (sites - 1 - site)
        view = result.reshape(-1, before, 2, after, before, 2, after)
        parity = fock.parity(site)
        signs = sign * parity[:, None, None, None] * parity[:, None]
        view[:, :, 0, :, :, 0] += signs * view[:, :, 1, :, :, 1]
    return result
