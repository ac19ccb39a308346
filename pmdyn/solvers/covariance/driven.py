"""Covariances under a time-dependent Hamiltonian."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from ..._base.values import Array, Matrix, Sparse, dagger
from ..._numerics.hermitian import packed, unpacked
from ..._numerics.stepping import trajectory
from ...errors import ConvergenceError
from ..dark import dark_state_error
from ..problem import Problem
from ..work import Cost
from .dissipators import Closed, closed, fixed_filling

_TOLERANCE = 1e-10
"""That of a time step, so that the solver is exact beside any fit."""

_DENSE = 64
"""Up to so many modes a dense product is quicker than a sparse one."""

_STIFF = 500
"""An implicit step costs as much as this many explicit ones."""

_DERIVATIVE_SECONDS, _SMALL_SIZE = 5e-5, 30
"""The time of a derivative for up to so many modes. Beyond them it grows with the entries of C."""


class Driven:
    """dC/dt = W(t)C + CW(t)† + gain + refill(C) from t = 0 to `duration`, with C `packed`."""

    def __init__(self, equation: Closed, duration: float, progress: bool | None) -> None:
        problem = self._problem = equation.problem
        self._equation, self._progress = equation, progress
        n, self._size = problem.sites, problem.size
        self._operators = -1j * np.array(problem.drive.operators).reshape(-1, n, n).transpose(
            1, 2, 0
        )
        self._edges = problem.schedule.segments(0, duration)
        center = problem.h.diagonal()[:n].real.mean()
        W = problem.W + 1j * center * sparse.eye_array(self._size)
        self._W, *self._of_leads = (
            part.toarray() if self._size <= _DENSE else sparse.csr_array(part)
            for part in (W, *(-1j * term for term in problem.lead_terms))
        )
        fastest = abs(W).sum(axis=1).max()
        self._unit = max(fastest, 1 / (duration or 1))
        # An explicit method pays for the fastest rate, and an implicit one for what moves.
        moving = np.linalg.norm(self._terms(duration / 2)[0], 2)
        moving += np.abs(
            [problem.schedule.shift(name, duration / 2) for name in problem.shift]
        ).sum()
        moving += np.linalg.norm(W[:n, :n].toarray(), 2) + len(self._edges) / (duration or 1)
        poles = np.linalg.eigvals(self._W) if self._size <= _DENSE else W.diagonal()
        moving += abs(poles[-poles.real < abs(poles.imag) / 10]).max(initial=0)
        # A superconductor's many modes join particles and holes, and fill the implicit step's LU.
        implicit = (
            _STIFF if problem.charges is None else _STIFF * max(self._size / _SMALL_SIZE, 1) ** 4
        )
        self.is_stiff = bool(fastest > implicit * moving and fastest * duration > 2e4)
        # Measured: the explicit method is held back by its stability, and by its accuracy.
        explicit = 4 * fastest + 40 * moving
        self.derivatives = float(duration * (3 * implicit * moving if self.is_stiff else explicit))
        """About how many derivatives a run takes. An implicit step counts as what it costs."""

    def _terms(self, t: float) -> tuple[Array, Matrix]:
        """The drive's part of W on the sites, and the rest of W."""
        weights, count = self._problem.schedule.weights(t), len(self._problem.drive)
        rest = sum(
            (w * term for w, term in zip(weights[count:], self._of_leads, strict=True)), self._W
        )
        return self._operators @ weights[:count], rest

    def _product(self, t: float, X: Array) -> Array:
        """W(t)X."""
        n = self._problem.sites
        if self._size <= _DENSE:
            sites, rest = self._terms(t)
            result = rest @ X
        else:
            # To add up sparse matrices would take longer than to apply each.
            weights, count = self._problem.schedule.weights(t), len(self._problem.drive)
            sites, result = self._operators @ weights[:count], self._W @ X
            for weight, term in zip(weights[count:], self._of_leads, strict=True):
                result += weight * (term @ X)
        result[:n] += sites @ X[:n]
        return result

    def _matrix(self, t: float) -> Sparse:
        drive, rest = map(sparse.csr_array, self._terms(t))
        drive.resize(self._W.shape)
        return rest + drive

    @cached_property
    def _transposition(self) -> Array:
        return np.arange(self._size**2).reshape(self._size, -1).T.ravel()

    def _run(
        self,
        derivative: Callable[[float, Array], Array],
        jacobian: Callable[[float], Sparse],
        state: Array,
        times: Array,
    ) -> Iterator[Array]:
        return trajectory(
            derivative,
            state.ravel(),
            self._edges,
            times,
            unit=self._unit,
            # Radau's estimate is that of a method two orders below its own.
            tolerance=_TOLERANCE * (100 if self.is_stiff else 1),
            jacobian=jacobian if self.is_stiff else None,
            progress=self._progress,
        )

    def covariances(self, initial: Array, source: Sparse, times: Array) -> Iterator[Array]:
        """C at each time, with the sparse `source` in the place of gain."""
        size = self._size
        constant = packed(source.toarray())
        n, refill = self._problem.sites, self._equation.refill.tocoo()
        where = tuple(k // n * size + k % n for k in refill.coords)
        whole = sparse.csc_array((refill.data, where), (size**2,) * 2) if refill.nnz else None
        stored = None if whole is None else whole.real + whole.imag[:, self._transposition]

        def derivative(t: float, y: Array) -> Array:
            flow = self._product(t, unpacked(y.reshape(size, size)))
            change = (flow.real + flow.imag + (flow.real - flow.imag).T + constant).ravel()
            return change if stored is None else change + stored @ y

        def jacobian(t: float) -> Sparse:
            # With W = A + iB, the stored matrix obeys R′ = AR + RAᵀ + BRᵀ − RᵀBᵀ.
            W, identity = self._matrix(t), sparse.eye_array(size)
            turn = sparse.kron(W.imag, identity) - sparse.kron(identity, W.imag)
            plain = sparse.kronsum(W.real, W.real) + turn.tocsc()[:, self._transposition]
            return plain if stored is None else plain + stored

        for y in self._run(derivative, jacobian, packed(initial), times):
            yield unpacked(y.reshape(size, size))

    def _propagator(self) -> Array:
        """U from the first time to the last."""
        size = self._size

        def derivative(t: float, y: Array) -> Array:
            U = np.ascontiguousarray(y).view(complex).reshape(size, size)
            return self._product(t, U).view(float).ravel()

        def jacobian(t: float) -> Sparse:
            W = sparse.kron(self._matrix(t), sparse.eye_array(size))
            return sparse.kron(W.real, np.eye(2)) + sparse.kron(W.imag, [[0, -1], [1, 0]])

        start = np.eye(size, dtype=complex).view(float)
        (y,) = self._run(derivative, jacobian, start, self._edges[-1:])
        return np.ascontiguousarray(y).view(complex).reshape(size, size)

    def _dephased_cycle(self, U: Array) -> Array:
        """By GMRES, which the cycle of the propagator `U`, with no refill, preconditions."""

        def after(C: Array, source: Sparse) -> Array:
            return next(self.covariances(C, source, self._edges[-1:]))

        def returned(C: Array) -> Array:
            return linalg.solve_discrete_lyapunov(U, C - after(C, 0 * self._problem.gain))

        rights = [
            linalg.solve_discrete_lyapunov(U, after(0 * U, s)) for s in self._equation.sources()
        ]
        return fixed_filling(returned, rights, 1e-9)

    def limit_cycle(self) -> tuple[Array, dict[str, float]]:
        """The covariance that one period maps to itself, and the checks on it.

        A period takes C to UCU† + P, so C solves a discrete Lyapunov equation. The holes 1 − C
        solve the same equation with loss for gain, and the two must add up to 1.
        """
        problem, identity = self._problem, np.eye(self._size)
        U = self._propagator()
        if self._equation.refill.nnz:
            return self._dephased_cycle(U), {}
        (filled,), (emptied,) = (
            self.covariances(np.zeros_like(U), source, self._edges[-1:])
            for source in (problem.gain, problem.loss)
        )
        # UU† = 1 − filled − emptied. At weak coupling the right side knows the damping better.
        U += (identity - filled - emptied - U @ dagger(U)) @ U / 2
        T, Q = linalg.schur(U, "complex")
        decay = float(1 - abs(T.diagonal()).max() ** 2)
        if decay < 1e-13:
            multipliers, orbitals = np.linalg.eig(U)
            raise dark_state_error(orbitals[:, abs(multipliers).argmax()], problem.sites)
        X = dagger(Q) @ np.array([filled, emptied]) @ Q
        for j in reversed(range(self._size)):
            known = X[:, :, j] + X[:, :, j + 1 :] @ T[j, j + 1 :].conj() @ T.T
            X[:, :, j] = linalg.solve_triangular(identity - T[j, j].conj() * T, known.T).T
        C, holes = Q @ X @ dagger(Q)
        defect = float(abs(C + holes - identity).max())
        if not defect < 1e-5:
            raise ConvergenceError(
                f"the periodic state is uncertain by {defect:.0e}, since a state loses only "
                f"{decay:.0e} of its occupation in a period; a multiple of the period damps more"
            )
        return (C + dagger(C)) / 2, {"residual": defect, "decay_per_period": decay}


def driven_cost(problem: Problem, duration: float) -> Cost:
    """What the time steps of a driven, quadratic `problem` take."""
    equation = closed(problem)
    assert equation is not None
    each = _DERIVATIVE_SECONDS * max(problem.size / _SMALL_SIZE, 1) ** 2
    return Cost.of_seconds(each * Driven(equation, duration, False).derivatives)
