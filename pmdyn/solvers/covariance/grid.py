"""Steady covariances of a few sites on many small blocks of modes, with no modes × modes matrix.

Write the solution of WX + XW† + S = 0 in blocks over the sites (c) and the modes (a). The
equation of X_aa has a source of low rank, so `Gramian` eliminates it. In what is left, each block
of X_ac couples to itself and to X_cc, which is solved directly, and to the other blocks through a
Hankel operator. That one is close to low rank, so GMRES needs a few dozen steps at any size.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from ..._base.values import Array, Sparse, dagger
from ..._numerics import krylov, sparse_blocks
from ..._numerics.hermitian import packed, unpacked
from ..._numerics.orbitals import not_unique_message
from ...errors import ConvergenceError
from ..dark import dark_state_error, reached
from ..problem import Problem
from .gramian import Gramian
from .taylor import Taylor

_LARGEST_BLOCK = 32
"""A block costs the cube of its modes in memory. A thermal fit of more is solved densely."""


def is_grid(problem: Problem) -> bool:
    """Whether the problem's structure makes `GridEquation` cheaper than dense algebra."""
    n, modes = problem.sites, problem.size - problem.sites
    if modes < max(128, 2 * n**2):
        return False
    coupled = len(np.unique(problem.h[n:, :n].indices))
    largest = sparse_blocks.groups(problem.W[n:, n:])[-1].shape[1]
    return 0 < 8 * coupled**2 <= modes and largest <= _LARGEST_BLOCK


@dataclass(frozen=True)
class _Implicit:
    """A Hermitian matrix whose block over the modes is `constant` plus the Gramian of PQ†."""

    sites: Array
    mixed: Array
    gramian: Gramian
    P: Array
    Q: Array
    constant: Sparse | None

    def __matmul__(self, Y: Array) -> Array:
        top, bottom = np.split(Y, [len(self.sites)])
        modes = self.mixed @ top
        if bottom.any():
            modes += self.gramian.apply(self.P, self.Q, bottom)
            modes += 0 if self.constant is None else self.constant @ bottom
        return np.vstack([self.sites @ top + dagger(self.mixed) @ bottom, modes])


class GridEquation(Taylor):
    """The same operations as `Dense`, for a problem that passes `is_grid`.

    The sites are taken in the eigenbasis of their Hamiltonian, where weak rates keep their
    precision beside large level spacings. Dark states are left out, and named in `info`.
    """

    method = "grid"

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        n = self.sites
        h = problem.h[:n, :n].toarray()
        levels, states, dark = reached(h, self.zeta)
        levels = levels + (np.trace(h).real / n - self.center)
        self._coupled = np.flatnonzero(self.zeta.any(axis=0))
        self._Z = self.zeta[:, self._coupled]
        self._filling = problem.lead_covariance
        self._energies, self._orbitals = levels[~dark], states[:, ~dark]
        self._ports = self._orbitals[self._coupled]
        self._gramian = Gramian(self.W[n:, n:])
        self.info: dict[str, float | str] = {}
        if dark.any():
            energy, count = self.center + levels[dark][0], int(dark.sum())
            self.info["not_unique"] = not_unique_message(
                states[:, dark][:, 0], n, energy=energy, count=count
            )

    @cached_property
    def _resolvents(self) -> list[Array]:
        """Inverses of X_b → W_b X_b + iX_b h − ∫e^(W_b t) X_b χ(t)† dt, for each block b."""
        n, ports, inverses = len(self._energies), self._ports, []
        memory = dagger(ports) @ self._gramian.overlaps(self._Z, self._Z) @ ports
        for index, rows, R in self._gramian.groups:
            count, size = index.shape
            operator = -np.einsum("bpkl,bpji->bkilj", R, memory[rows])
            operator += np.einsum(
                "bkl,ij->bkilj", sparse_blocks.gather(self.W, index + self.sites), np.eye(n)
            )
            operator = operator.reshape(count, size * n, size * n)
            inverses.append(np.linalg.inv(operator + 1j * np.diag(np.tile(self._energies, size))))
        return inverses

    def _local(self, source: Array) -> Array:
        result = np.empty_like(source)
        for (index, _, _), inverse in zip(self._gramian.groups, self._resolvents, strict=True):
            flat = source[index].reshape(len(index), -1, 1)
            result[index] = (inverse @ flat).reshape(*index.shape, -1)
        return result

    @cached_property
    def _rates(self) -> tuple[Any, Array]:
        """LU factors and row scales of the sites' `packed` equation, with the blocks eliminated."""
        n, ports, Z = len(self._energies), self._ports, self._Z
        kernel = sum(
            np.einsum(
                "bkr,bls,bkilj->risj",
                Z[index].conj(),
                Z[index],
                inverse.reshape(*index.shape, n, -1, n),
                optimize=True,
            )
            for (index, _, _), inverse in zip(self._gramian.groups, self._resolvents, strict=True)
        )
        half = np.einsum("ra,risj,sc->aicj", ports.conj(), kernel, ports, optimize=True)
        half = unpacked(half)
        matrix = half.real + half.imag + (half.real - half.imag).transpose(1, 0, 2, 3)
        i, j = np.indices((n, n))
        matrix[i, j, j, i] -= np.subtract.outer(self._energies, self._energies)
        matrix = matrix.reshape(n * n, n * n)
        scales = abs(matrix).max(axis=1)
        matrix /= scales[:, None]
        lu, pivots, _ = linalg.lapack.dgetrf(matrix)
        if linalg.lapack.dgecon(lu, abs(matrix).sum(axis=0).max())[0] < 1e-11:
            slowest = np.linalg.svd(matrix)[2][-1].reshape(n, n)
            weights, orbitals = np.linalg.eigh(unpacked(slowest))
            orbital = self._orbitals @ orbitals[:, abs(weights).argmax()]
            raise dark_state_error(orbital, self.sites, "rounding hides the tiny rate of")
        return (lu, pivots), scales

    def _sweep(self, sites: Array, mixed: Array) -> tuple[Array, Array]:
        """X_cc and X_ac for the sources S_cc and S_ac, leaving out the Hankel operator."""
        factors, scales = self._rates
        free = -self._local(mixed)
        flow = -1j * dagger(self._ports) @ (dagger(self._Z) @ free)
        source = flow + dagger(flow) + sites
        real = linalg.lu_solve(factors, -packed(source).ravel() / scales)
        X = unpacked(real.reshape(sites.shape))
        return X, free + self._local(1j * self._Z @ (self._ports @ X))

    def solve(self, A: Array, B: Array, constant: Sparse | None = None) -> _Implicit:
        """The X with WX + XW† + AB† + BA† = 0, plus `constant` on the modes, as an operator."""
        n, Z, ports, V = self.sites, self._Z, self._ports, self._orbitals
        P, Q = np.hstack([A, B]), np.hstack([B, A])
        sites = dagger(V) @ P[:n] @ dagger(Q[:n]) @ V
        mixed = P[n:] @ (dagger(Q[:n]) @ V) + 1j * self._gramian.apply(P[n:], Q[n:], Z) @ ports
        steps = 0

        def hankel(x: Array) -> Array:
            nonlocal steps
            steps += 1
            X = np.ascontiguousarray(x).view(complex).reshape(Z.shape)
            return self._gramian.apply(Z, X, Z) @ ports

        def at_ports(parts: tuple[Array, Array]) -> Array:
            return (parts[1] @ dagger(ports)).view(float).ravel()

        # The Hankel operator conjugates its argument, so the equation is linear over the reals.
        first = at_ports(self._sweep(sites, mixed))
        x, residual = krylov.solve(
            lambda x: x - at_ports(self._sweep(0 * sites, hankel(x))), first, 2e-13
        )
        parts = self._sweep(sites, mixed + hankel(x))
        if not residual < 1e-10:
            raise ConvergenceError(
                f"the grid's Lyapunov equation has the residual {residual:.1e} after {steps} steps"
            )
        self.info |= {"residual": residual, "iterations": steps}
        X = parts[1] @ dagger(V)
        ends = X[:, self._coupled]
        P, Q = np.hstack([P[n:], -1j * Z, 1j * ends]), np.hstack([Q[n:], ends, Z])
        return _Implicit(V @ parts[0] @ dagger(V), X, self._gramian, P, Q, constant)

    def steady(self) -> _Implicit:
        """The steady covariance, as its departure from empty sites beside uncoupled leads."""
        E, B = self.departure()
        return self.solve(-1j * E[:, self._coupled], B[:, self._coupled], self._filling)
