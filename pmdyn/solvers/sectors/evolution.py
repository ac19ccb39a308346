"""Evolution of the moments, stored as the real array Re σ + Im σ: Hermitian by construction."""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from ..._base.values import Array
from ..._numerics import lanczos
from ..._numerics.hermitian import packed
from ..._numerics.krylov import norm, orthogonalise, propagate
from ..._numerics.reduced import ReducedModel
from ..._numerics.stepping import progress_bar, trajectory
from ..._numerics.threads import ALONE, Team
from ...errors import ConvergenceError
from . import algebra, kernels
from .equation import Equation
from .footprint import KRYLOV
from .superoperator import Superoperator, layout

TOLERANCE = 1e-10
_LONG = 3000
"""The number of products from which a reduced model is likely to be cheaper."""
_HOPELESS = 1e8
_MOST_OUTPUTS = 800
"""A reduced model samples each output at thousands of energies. This many suit five sites."""

Pieces: TypeAlias = Iterator[tuple[Array, Array]]


class Propagator:
    """The equation of motion of a packed state.

    Its Krylov steps need about a quarter of the products of SciPy's `expm_multiply`.

    Attributes:
        state: The packed state, which `run` advances as far as it keeps the whole state.
        method: The integrator that reached the last time.
        products: How often the equation has been evaluated.
    """

    def __init__(self, equation: Equation, sigma: Array, team: Team = ALONE) -> None:
        self._team = team
        self._equation, space = equation, equation.space
        self._layout, self._start = layout(space), space.start
        self._constant, *self._drives = (
            Superoperator(algebra.halved(terms), space)
            for terms in (equation.terms, *equation.drives)
        )
        self._sigma, self._half = np.empty((2, space.size), complex)
        self.state, self.products, self.method = packed(sigma), 0, "krylov"
        self._basis: Array | None = None
        self._read = equation.observed
        rows = np.searchsorted(space.start, self._read, "right") - 1
        top = space.basis.bounds[space.partner[rows]]
        mirror = space.start[top + self._read - space.start[rows]] + rows - top
        self._read = np.array([self._read, mirror])

    def unpacked(self, y: Array) -> Array:
        """σ, in an array that the next call overwrites."""
        self._team.over_rows(kernels.unpack, self._start, y, self._sigma, self._layout)
        return self._sigma

    def _observe(self, y: Array) -> Array:
        values = y[..., self._read]
        return (0.5 + 0.5j) * values[..., 0, :] + (0.5 - 0.5j) * values[..., 1, :]

    def derivative(self, t: float, y: Array, out: Array | None = None) -> Array:
        """dy/dt."""
        sigma, half = self.unpacked(y), self._half
        amplitudes = [1.0, *self._equation.problem.schedule.weights(t)]

        def rows(first: int, last: int) -> None:
            half[self._start[first] : self._start[last]] = 0
            for operator, f in zip((self._constant, *self._drives), amplitudes, strict=True):
                if f:
                    operator.add_rows(first, last, sigma, half, f)

        self._team.over_rows(rows, self._start)
        out = np.empty(len(y)) if out is None else out
        self._team.over_rows(kernels.pack, self._start, half, out, self._layout)
        self.products += 1
        return out

    def run(self, times: Array, edges: Array, progress: bool | None) -> tuple[Array, Array]:
        """The observed moments at `times` and their time derivatives, from `state` at t = 0."""
        if self._equation.problem.schedule or times[-1] == 0:
            pieces = self._stepped(times, edges, progress)
        else:
            pieces = self._autonomous(times, progress)
        values, rates = zip(*pieces, strict=True)
        return np.vstack(values), np.vstack(rates)

    def _stepped(self, times: Array, edges: Array, progress: bool | None) -> Pieces:
        self.method = "dop853"
        unit = max(self._equation.rate, 1 / edges[-1]) if edges[-1] else 1.0
        states = trajectory(
            self.derivative,
            self.state,
            edges,
            times,
            unit=unit,
            tolerance=TOLERANCE,
            progress=progress,
        )
        for t, self.state in zip(times, states, strict=True):
            yield self._observe(self.state), self._observe(self.derivative(t, self.state))

    def _autonomous(self, times: Array, progress: bool | None) -> Pieces:
        """Krylov steps; if very many remain, a reduced model whose cost no duration changes."""
        now, end, untried = 0.0, times[-1], self._read.size <= _MOST_OUTPUTS
        with progress_bar(end, "evolving", progress) as bar:
            while len(times):
                step, values, rates = self._advance(times - now, end)
                yield values, rates
                now, times = now + step, times[len(values) :]
                bar.update(min(now, end) - bar.n)
                remaining = KRYLOV * (end - now) / step
                if remaining > _LONG and untried:
                    untried, most = False, min(int(remaining / 8), lanczos.MOST_STEPS)
                    if model := self._reduced(end - now, most, progress):
                        self.method = "lanczos"
                        yield self._extrapolated(model, (times - now).clip(0))
                        return
                if remaining > _HOPELESS:
                    raise ConvergenceError(
                        f"the evolution to t = {end:g} would take {remaining:.0e} steps, as its "
                        "time scales are too far apart. Use earlier times, or steady_state"
                    )

    def _reduced(self, span: float, most: int, progress: bool | None) -> ReducedModel | None:
        """The derivative of the observed moments and of their mirror images, for a time `span`."""
        equation, read = self._equation, self._read.ravel()
        L, transposed = (
            Superoperator(terms, equation.space, team=self._team)
            for terms in (equation.terms, algebra.transposed(equation.terms))
        )
        sigma, self._basis = self.unpacked(self.state), None
        partner = np.zeros_like(sigma)
        partner[read] = np.random.default_rng(0).normal(size=len(read))
        # The derivative has no part that is conserved, so the model needs no pole at 0.
        change = L(sigma, 1 / equation.rate)
        transfer = lanczos.Transfer(
            L, transposed, change, partner, lambda x: x[read], equation.rate
        )
        with progress_bar(None, "reducing the dynamics", progress) as bar:
            return lanczos.reduce(transfer, most, bar, 1 / (span * equation.rate))

    def _extrapolated(self, model: ReducedModel, lags: Array) -> tuple[Array, Array]:
        unit = self._equation.rate
        change, rates = model.integral(unit * lags), unit * model.evolution(unit * lags)
        return self._observe(self.state) + _hermitian(change), _hermitian(rates)

    def _arnoldi(self, basis: Array) -> Array:
        """Fill `basis` from the state, and give H with d basis/dt = Hᵀ basis, but for the last row.

        The state itself stays out of the orthogonalisation, so all other rows are traceless and
        the trace is kept exactly. Orthogonality to the last two rows is enough for the rest.
        """
        basis[0] = self.state
        H = np.zeros((len(basis),) * 2)
        for k in range(1, len(basis)):
            image, near = self.derivative(0, basis[k - 1], basis[k]), slice(max(1, k - 2), k)
            H[near, k - 1] = orthogonalise(basis[near], image, self._team)
            H[k, k - 1] = norm(image)
            if not H[k, k - 1]:
                return H[: k + 1, : k + 1]
            image /= H[k, k - 1]
        return H

    def _advance(self, lags: Array, duration: float) -> tuple[float, Array, Array]:
        """The longest step that the error allows, and the outputs at the `lags` within it."""
        if self._basis is None:
            self._basis = np.empty((KRYLOV, len(self.state)))
        H = self._arnoldi(self._basis)
        step, basis = _longest_step(H, lags[-1], duration), self._basis[: len(H)]
        weights = propagate(H, np.eye(len(H))[0], np.append(lags[lags <= step], step).clip(0))
        self.state, observed = weights[-1] @ basis, self._observe(basis)
        return step, weights[:-1] @ observed, weights[:-1] @ H.T @ observed


def _hermitian(values: Array) -> Array:
    """The mean of moments and of the conjugates of their mirror images, which follow them."""
    own, mirrored = np.hsplit(values, 2)
    return (own + mirrored.conj()) / 2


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
