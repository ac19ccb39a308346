"""Evolution of the moments, stored as the real array Re σ + Im σ: Hermitian by construction."""

from collections.abc import Iterator

import numpy as np

from ..._values import Array
from ...errors import ConvergenceError
from ..stepping import progress_bar, trajectory
from . import algebra, kernels, threads
from .equation import Equation
from .krylov import norm, orthogonalise, propagate
from .memory import KRYLOV
from .superoperator import Superoperator, layout

TOLERANCE = 1e-10


class Flow:
    """The equation of motion of a packed state.

    Attributes:
        state: The packed state, which `run` advances.
        products: How often the equation has been evaluated.
    """

    def __init__(self, equation: Equation, sigma: Array) -> None:
        self._equation, space = equation, equation.space
        self._layout, self._start = layout(space), space.start
        self._constant, *self._drives = (
            Superoperator(algebra.halved(terms), space)
            for terms in (equation.terms, *equation.drives)
        )
        self._sigma, self._half = np.empty((2, space.size), complex)
        self.state, self.products = sigma.real + sigma.imag, 0
        self._read = np.arange(space.size)[equation.observed]
        rows = np.searchsorted(space.start, self._read, "right") - 1
        top = space.basis.bounds[space.partner[rows]]
        mirror = space.start[top + self._read - space.start[rows]] + rows - top
        self._read = np.array([self._read, mirror])

    def unpacked(self, y: Array) -> Array:
        """σ, in an array that the next call overwrites."""
        threads.over_rows(kernels.unpack, self._start, y, self._sigma, self._layout)
        return self._sigma

    def _observe(self, y: Array) -> Array:
        values = y[..., self._read]
        return (0.5 + 0.5j) * values[..., 0, :] + (0.5 - 0.5j) * values[..., 1, :]

    def derivative(self, t: float, y: Array, out: Array | None = None) -> Array:
        """dy/dt."""
        sigma, half, drive = self.unpacked(y), self._half, self._equation.problem.drive
        amplitudes = [1.0] + [drive.amplitude(k, t) for k in range(len(drive))]

        def rows(first: int, last: int) -> None:
            half[self._start[first] : self._start[last]] = 0
            for operator, f in zip((self._constant, *self._drives), amplitudes, strict=True):
                if f:
                    operator.add_rows(first, last, sigma, half, f)

        threads.over_rows(rows, self._start)
        out = np.empty(len(y)) if out is None else out
        threads.over_rows(kernels.pack, self._start, half, out, self._layout)
        self.products += 1
        return out

    def run(self, times: Array, edges: Array, progress: bool | None) -> tuple[Array, Array]:
        """The observed moments at `times` and their time derivatives, from `state` at t = 0."""
        moves = self._equation.problem.drive or times[-1] == 0
        pieces = (self._stepped if moves else self._exponential)(times, edges, progress)
        values, rates = zip(*pieces, strict=True)
        return np.vstack(values), np.vstack(rates)

    def _stepped(
        self, times: Array, edges: Array, progress: bool | None
    ) -> Iterator[tuple[Array, Array]]:
        unit = max(self._equation.rate, 1 / (edges[-1] or 1))
        states = trajectory(
            self.derivative,
            self.state,
            edges,
            times,
            unit=unit,
            tolerance=10 * TOLERANCE,
            progress=progress,
        )
        for t, self.state in zip(times, states, strict=True):
            yield self._observe(self.state), self._observe(self.derivative(t, self.state))

    def _arnoldi(self, basis: Array) -> Array:
        """Fill `basis` from the state, and give H with d basis/dt = Hᵀ basis, but for the last row.

        The state itself stays out of the orthogonalisation, so all other rows are traceless and
        the trace is kept exactly. Orthogonality to the last two rows is enough for the rest.
        """
        basis[0] = self.state
        H = np.zeros((len(basis),) * 2)
        for k in range(1, len(basis)):
            image, near = self.derivative(0, basis[k - 1], basis[k]), slice(max(1, k - 2), k)
            H[near, k - 1] = orthogonalise(basis[near], image)
            H[k, k - 1] = norm(image)
            if not H[k, k - 1]:
                return H[: k + 1, : k + 1]
            image /= H[k, k - 1]
        return H

    def _exponential(
        self, times: Array, _: Array, progress: bool | None
    ) -> Iterator[tuple[Array, Array]]:
        """Steps in Krylov spaces, each as long as its error allows; outputs cost no products."""
        basis, end = np.empty((KRYLOV, len(self.state))), times[-1]
        now, done = 0.0, 0
        with progress_bar(end, "evolving", progress) as bar:
            while done < len(times):
                H = self._arnoldi(basis)
                step = _longest_step(H, end - now, end)
                reached = len(times) if step == end - now else np.searchsorted(times, now + step)
                lags = np.append(times[done:reached] - now, step).clip(0)
                weights = propagate(H, np.eye(len(H))[0], lags)
                observed = self._observe(basis[: len(H)])
                yield weights[:-1] @ observed, weights[:-1] @ H.T @ observed
                self.state = weights[-1] @ basis[: len(H)]
                now, done = now + step, int(reached)
                bar.update(min(now, end) - bar.n)


def _longest_step(H: Array, most: float, duration: float) -> float:
    """The time up to which the weight of the last vector, which is the error, stays small."""
    shortest = min(most, 0.1 / (abs(H).max() or 1 / most))
    steps = np.geomspace(shortest, most, 2 + int(16 * np.log(most / shortest)))
    with np.errstate(over="ignore", invalid="ignore"):
        weights = abs(propagate(H, np.eye(len(H))[0], steps))
        errors = weights[:, -1] + 1e-16 * weights.sum(axis=1)
    good = np.logical_and.accumulate(errors <= TOLERANCE * np.maximum(steps / duration, 1e-2))
    if not good[0]:
        raise ConvergenceError("the evolution found no step that meets its tolerance")
    return float(steps[good][-1])
