"""Steady states, evolution and limit cycles of a sparse generator that QuTiP has built."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csgraph

from .._base.values import Array, Sparse, dagger
from .._numerics.krylov import Gmres, Map, StallError, norm
from .._numerics.stepping import progress_bar, trajectory
from ..errors import ConvergenceError
from ..model import fock
from ..results.states import Info
from .dark import not_unique
from .fixed_point import Tolerances, fixed_point, random_anti_hermitian
from .problem import Problem, Solution

_TOLERANCE = 1e-10
"""The error of a time step. These solvers serve as references, so it is far below any fit's."""

_ACCEPTED = 1e-7
"""The error that rounding may leave in a state whose relaxation is slow."""


def conserves_particles(problem: Problem) -> bool:
    """Whether the form of the Hamiltonian alone shows that it conserves the particle number."""
    return problem.interaction is None and problem.drive.is_quadratic


def reachable(matrices: Sequence[Sparse], seeds: Array) -> Array:
    """The indices that any of the sparse `matrices` links to `seeds`."""
    _, labels = csgraph.connected_components(sum(m != 0 for m in matrices), directed=False)
    return np.flatnonzero(np.isin(labels, labels[seeds]))


class Generator:
    """dx/dt = (L + Σ f_k(t) L_k)x, on the entries of x that the sites' states can reach.

    Args:
        problem: What the equation describes.
        matrices: L and each L_k, sparse.
        columns: The sparse map from x to the flattened C[:, :sites].
        reduced: The sparse map from x to the flattened density matrix of the sites.
        start: The map from a density matrix of the sites to x, with uncorrelated leads.
        initial: The sites' density matrix at t = 0, for an evolution.

    Attributes:
        kept: The indices of those entries. Every vector here holds them alone.
        static: L.
        trace: The row that gives the trace of the state.
    """

    def __init__(
        self,
        problem: Problem,
        matrices: Sequence[Sparse],
        columns: Sparse,
        reduced: Sparse,
        start: Map,
        initial: Array | None = None,
    ) -> None:
        self.problem, self._start = problem, start
        self._dimension = 2**problem.sites
        self._initial = self._random_state() if initial is None else initial
        # Where only particle numbers are conserved, a second steady state shows in their blocks.
        blocks = initial is None and conserves_particles(problem)
        seed = abs(start(np.eye(self._dimension) if blocks else self._initial))
        self.kept = reachable(matrices, np.flatnonzero(seed > 1e-14 * seed.max()))
        self.static, *self._drives = (m[self.kept][:, self.kept] for m in matrices)
        self._columns, self._reduced = columns[:, self.kept], reduced[:, self.kept]
        self.trace = np.eye(self._dimension).ravel() @ self._reduced

    def _random_state(self) -> Array:
        """A state of the sites that has a share in every conserved quantity."""
        factor = np.random.default_rng(0).normal(size=(self._dimension,) * 2 + (2,)) @ [1, 1j]
        parity = fock.parity(self.problem.sites)
        rho = factor @ dagger(factor) * (parity[:, None] == parity)
        return rho / np.trace(rho)

    @cached_property
    def initial(self) -> Array:
        """x at t = 0; a random state of the sites if none was given."""
        return self._start(self._initial)[self.kept]

    def _derivative(self, t: float, x: Array) -> Array:
        change = self.static @ x
        for weight, matrix in zip(self.problem.schedule.weights(t), self._drives, strict=True):
            change += weight * (matrix @ x)
        return change

    def flow(self, x: Array, edges: Array, times: Array, progress: bool | None) -> Iterator[Array]:
        """The state at each of `times`, from `x` at `edges[0]`."""
        unit = self.problem.scale
        return trajectory(
            self._derivative, x, edges, times, unit=unit, tolerance=_TOLERANCE, progress=progress
        )

    def bordered(self, operator: Map) -> Map:
        """`operator` plus a term in the trace, which makes it regular if its kernel is a line."""
        return lambda x: operator(x) + self.initial * (self.trace @ x)

    def _fixed_point(
        self, operator: Map, tolerance: float, what: str, progress: bool | None
    ) -> tuple[Array, dict[str, float]]:
        """The x of trace 1 that `operator` sends to zero, and the checks on it."""
        noise = np.where(self._initial != 0, random_anti_hermitian(self._dimension), 0)
        probe = self._start(noise / norm(noise.ravel()))[self.kept]

        def anti_hermitian(x: Array) -> float:
            rho = self._read(x)[1]
            return float(abs(rho - dagger(rho)).max() / 2)

        try:
            with progress_bar(None, what, progress) as bar:
                return fixed_point(
                    operator,
                    self.initial + probe,
                    anti_hermitian,
                    Tolerances(tolerance, _ACCEPTED / 10, _ACCEPTED),
                    Gmres(relative=True, on_step=bar.update),
                    lambda: not_unique(self.problem, what),
                    border=(self.initial, self.trace),
                )
        except StallError as stall:
            raise ConvergenceError(
                f"the {what} did not converge: {stall}. The slowest relaxation may be too slow "
                'beside the largest energy; try solver="auto", or evolve'
            ) from None

    def steady(self, inverse: Map, progress: bool | None) -> tuple[Array, dict[str, float]]:
        """The x with Lx = 0 and the checks on it, given a rough `inverse` of L."""
        return self._fixed_point(
            lambda x: inverse(self.static @ x), 1e-14, "steady state", progress
        )

    def settle(
        self, t: float, inverse: "Callable[[Generator], Map]", progress: bool | None
    ) -> None:
        """Make `initial` the steady state of the equation at the time `t`."""
        held, weights = copy(self), self.problem.schedule.weights(t)
        held.problem, held._drives = self.problem.held(t), []
        held.static = sum((w * m for w, m in zip(weights, self._drives, strict=True)), self.static)
        self.initial = held.steady(inverse(held), progress)[0]

    def _read(self, x: Array) -> tuple[Array, Array]:
        return (
            (self._columns @ x).reshape(-1, self.problem.sites),
            (self._reduced @ x).reshape(self._dimension, -1),
        )

    def _solution(self, columns: Array, rho: Array, info: Info, **rest: Any) -> Solution:
        trace = float(abs(np.einsum("...ii", rho) - 1).max())
        hermiticity = float(abs(rho - dagger(rho)).max())
        if not max(trace, hermiticity) < 10 * _ACCEPTED:
            raise ConvergenceError(
                f"the state failed its checks: its trace is off by {trace:.1e}, and it is "
                f"Hermitian only to {hermiticity:.1e}"
            )
        rho = (rho + dagger(rho)) / 2
        checks = {
            "stored_entries": len(self.kept),
            "trace_error": trace,
            "hermiticity": hermiticity,
            "lowest_eigenvalue": float(np.linalg.eigvalsh(rho).min()),
        }
        return Solution(columns, rho, gaussian=False, info=info | checks, **rest)

    def stationary(self, x: Array, info: Info) -> Solution:
        """The observables of a steady state `x`."""
        return self._solution(*self._read(x), {"method": "gmres", **info})

    def _follow(
        self, x: Array, edges: Array, times: Array, progress: bool | None, info: Info
    ) -> Solution:
        rows = [
            (*self._read(y), self._read(self._derivative(t, y))[1])
            for y, t in zip(self.flow(x, edges, times, progress), times, strict=True)
        ]
        columns, rho, rate = map(np.array, zip(*rows, strict=True))
        return self._solution(columns, rho, info, rate=(rate + dagger(rate)) / 2)

    def evolve(self, times: Array, progress: bool | None) -> Solution:
        """The observables at `times`, from `initial` at t = 0."""
        edges = self.problem.schedule.segments(0, times[-1])
        return self._follow(self.initial, edges, times, progress, {"method": "dop853"})

    def periodic(self, period: float, times: Array, progress: bool | None) -> Solution:
        """The observables of the limit cycle, by GMRES on the map of one period."""
        edges = self.problem.schedule.segments(0, period)

        def change(x: Array) -> Array:
            size = abs(x).max() or 1.0
            (later,) = self.flow(x / size, edges, edges[-1:], False)
            return x - size * later

        x, checks = self._fixed_point(change, _TOLERANCE, "periodic state", progress)
        return self._follow(x, edges, times, progress, {"method": "gmres", **checks})
