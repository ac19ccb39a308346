"""Bosonic baths as damped modes in their vacuum, and their place in the extended system's space."""

import math
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from scipy import linalg, sparse

from .._base.values import Array, Sparse, dagger
from ..baths.boson_modes import empty_equivalents
from ..model.hilbert import SystemOperator
from .bosons import Bosons
from .problem import Problem


class VacuumModes:
    """Modes b with H = b†Λb + X†(ζ†b) + X(η†b) + h.c., and at most `cutoff` quanta in all.

    Only a rotating-wave bath at T > 0 has an η. It belongs to a second set of modes at mirrored
    energies, whose quanta stand for those that the bath has given off.

    Attributes:
        W: −iΛ − loss/2.
        couplings: The columns of ζ, one for each operator X, and then those of η.
    """

    def __init__(self, bath: Bosons[SystemOperator], cutoff: int) -> None:
        absorbing, emitting = empty_equivalents(bath.modes)
        self.W = linalg.block_diag(absorbing[0], emitting[0].conj())
        self.couplings = linalg.block_diag(absorbing[1], emitting[1].conj())
        self.cutoff, self.dimension = cutoff, math.comb(len(self.W) + cutoff, cutoff)

    @cached_property
    def _states(self) -> dict[tuple[int, ...], int]:
        modes = range(len(self.W))
        held = (s for n in range(self.cutoff + 1) for s in combinations_with_replacement(modes, n))
        return {state: index for index, state in enumerate(held)}

    @cached_property
    def annihilators(self) -> list[Sparse]:
        """The b_k."""
        found = [sparse.lil_array((self.dimension,) * 2) for _ in self.W]
        for state, index in self._states.items():
            for mode in set(state):
                k = state.index(mode)
                fewer = self._states[state[:k] + state[k + 1 :]]
                found[mode][fewer, index] = np.sqrt(state.count(mode))
        return [sparse.csr_array(one) for one in found]

    def lowering(self, row: Array) -> Sparse:
        """Σ row_k b_k."""
        zero = sparse.csr_array((self.dimension,) * 2, dtype=complex)
        return sum((x * b for x, b in zip(row, self.annihilators, strict=True) if x), zero)

    @property
    def hamiltonian(self) -> Sparse:
        """b†Λb."""
        terms = zip(self.annihilators, 0.5j * (self.W - dagger(self.W)), strict=True)
        return sum((b.T @ self.lowering(row) for b, row in terms), self.lowering(0 * self.W[0]))

    @property
    def jumps(self) -> list[Sparse]:
        rates, vectors = np.linalg.eigh(-self.W - dagger(self.W))
        kept = np.flatnonzero(rates > 1e-12 * rates.max())
        return [self.lowering(np.sqrt(rates[k]) * vectors[:, k].conj()) for k in kept]

    @property
    def full(self) -> Sparse:
        """The projector on the states with `cutoff` quanta."""
        return sparse.diags_array(
            [float(len(s) == self.cutoff) for s in self._states], format="csr"
        )


class TensorSpace:
    """The space of all fermionic modes, then the system's `levels`, then each bosonic bath."""

    def __init__(self, problem: Problem, cutoff: int) -> None:
        self._problem = problem
        self.baths = {name: VacuumModes(bath, cutoff) for name, bath in problem.bosons.items()}
        self._bosons = [modes.dimension for modes in self.baths.values()]
        self.dims = [2] * problem.size + [*problem.levels, *self._bosons]
        self.beyond = problem.space.rest * math.prod(self._bosons)

    def padded(self, operator: Sparse) -> Sparse:
        """An operator on the first factors, as one on all."""
        rest = math.prod(self.dims) // operator.shape[0]
        return operator if rest == 1 else sparse.kron(operator, sparse.eye_array(rest), "csr")

    def of_system(self, operator: Sparse) -> Sparse:
        return self.padded(self._problem.lifted(operator, self._problem.size))

    def of_bath(self, name: str, operator: Sparse) -> Sparse:
        before = math.prod(self.dims) // math.prod(self._bosons[list(self.baths).index(name) :])
        return self.padded(sparse.kron(sparse.eye_array(before), operator, "csr"))

    def boundary(self, name: str, weight: Array, sign: int = 1) -> Sparse:
        """X†(ζ†·weight·b) + sign·X(η†·weight·b) + h.c., summed over the bath's operators."""
        modes, operators = self.baths[name], self._problem.matrix_bosons[name].operators
        zetas, etas = np.split(dagger(modes.couplings) @ weight, 2)
        half = sparse.csr_array((math.prod(self.dims),) * 2, dtype=complex)
        for X, zeta, eta in zip(map(self.of_system, operators), zetas, etas, strict=True):
            half = half + X.conj().T @ self.of_bath(name, modes.lowering(zeta))
            half = half + sign * X @ self.of_bath(name, modes.lowering(eta))
        return half + half.conj().T

    @property
    def hamiltonian(self) -> Sparse:
        """All of it but the drive."""
        total = self.padded(self._problem.hamiltonian(self._problem.size))
        for name, modes in self.baths.items():
            total = total + self.of_bath(name, modes.hamiltonian)
            total = total + self.boundary(name, np.eye(len(modes.W)))
        return total

    @property
    def jumps(self) -> list[Sparse]:
        """The system's dissipators, and then those of the bosonic modes."""
        own = [self.of_system(self._problem.space.whole(L)) for L in self._problem.dissipators]
        return own + [self.of_bath(k, L) for k, modes in self.baths.items() for L in modes.jumps]

    def state(self, system: Array, leads: Array) -> Array:
        """The product of the system's density matrix, that of the leads, and the bosons' vacuum."""
        split = system.reshape((2**self._problem.sites, self._problem.space.rest) * 2)
        rho = np.einsum("arbs,kl->akrbls", split, leads).reshape((len(system) * len(leads),) * 2)
        return np.kron(rho, np.diag(np.eye(1, math.prod(self._bosons))[0]))

    def reduced(self, rho: Array, whole_system: bool) -> Array:
        """The state of the `whole_system`, or else of all fermionic modes."""
        n, size, rest = self._problem.sites, self._problem.size, self._problem.space.rest
        split = rho.reshape((2**n, 2 ** (size - n), rest, math.prod(self._bosons)) * 2)
        if whole_system:
            return np.einsum("akrxbksx->arbs", split).reshape(2**n * rest, -1)
        return np.einsum("akrxblrx->akbl", split).reshape(2**size, -1)
