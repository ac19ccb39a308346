"""Levenberg–Marquardt descent on a smoothed L1 error.

Three things make it converge in tens of steps, down to errors of 1e-9:

- When the poles move, g is projected onto the new basis, so that it changes as little as it can.
  Without that the valley of good fits is narrow and curved.
- Where g has a zero on the real axis, g g† changes only at second order, which Gauss–Newton does
  not see. That term of the Hessian is kept.
- A step that falls short of its prediction is corrected for the curvature that it met.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..._base.values import Array, FloatOrArray
from ..._numerics.hermitian import packed
from . import kernels
from .cascade import Cascade, Samples, combine, residuals
from .objective import Nodes

_STIFFNESS = 0.5
"""The relative fall of the error that must pay for a relative growth of large rates."""

_MODERATE = 20
"""The sum of rates, in reduced units, below which they cost next to nothing."""

_POLE_DAMPING, _AMPLITUDE_DAMPING = 8, 15
"""How strongly a step is held back in the poles and in b. Only their ratio matters."""


def stiffness(cascade: Cascade, limit: float) -> tuple[float, float]:
    """The price of large rates, as a change of log(error), and its slope by Σ|pole|."""
    total, limit = sum(map(abs, cascade.poles.tolist())), limit * max(len(cascade), 4)
    wall, slope = (total / limit) ** 4, 4 * (total / limit) ** 3 / limit
    return (
        _STIFFNESS * (math.log(_MODERATE + total) + wall),
        _STIFFNESS * (1 / (_MODERATE + total) + slope),
    )


class Projector:
    """Weighted least squares in the basis L."""

    def __init__(self, L: Array, weights: Array) -> None:
        n = len(L)
        self._L, self._rows = L.reshape(n, -1), (L * weights).conj().reshape(n, -1)
        self.gram = self._rows.dot(self._L.T)
        # The small ridge matters only where two basis functions differ outside the weight alone.
        self.gram.ravel()[:: n + 1] *= 1 + 1e-14

    def __call__(self, g: Array) -> Array:
        """The b, a row for each column of g (..., d, M), for which Σ L b is closest to g."""
        overlaps = g.reshape(-1, self._L.shape[1]).dot(self._rows.T)
        return lapack.zgesv(self.gram, overlaps.T)[2].T

    def remove(self, g: Array) -> None:
        """Subtract from g, in place, all that the basis can express."""
        g -= self(g).dot(self._L).reshape(g.shape)


class Point(NamedTuple):
    """A cascade and its errors on the nodes."""

    cascade: Cascade
    samples: Samples
    residual: Array  # (parts, d, d, M)
    squares: Array  # of the residual's Frobenius norm, (parts, M)
    shift: Array  # (d, d)
    cost: float
    projector: Projector | None


class Descent:
    """Minimises Σ w (√(‖r‖² + δ²) − δ) over fixed nodes, with δ = `softness` × the typical r.

    A step lists the motions of the poles, then the real and imaginary parts of the change of b.
    """

    def __init__(
        self, cascade: Cascade, nodes: Nodes, softness: float, damping: float = 1e-3
    ) -> None:
        self.nodes, self.damping, self._softness = nodes, damping, softness
        self._delta = softness * nodes.typical
        self._delta_squared = self._delta**2
        # The weights of the projection, which favour the energies where the poles are dense.
        self._common = nodes.weights.min(axis=0) * np.sqrt(nodes.typical.max(axis=0))
        self._block = 2 * cascade.c.size
        self._price, self._stiffness = 0.0, stiffness(cascade, nodes.limit)[0]
        self.point = self._evaluate(cascade, cascade.sample(nodes.x), None)
        self._price = self.point.cost

    def _evaluate(self, cascade: Cascade, samples: Samples, projector: Projector | None) -> Point:
        nodes = self.nodes
        residual, squares = residuals(samples.g, nodes.values)
        shift = self._shift(residual) + nodes.offset
        cost = kernels.smoothed(squares, self._delta, nodes.weights)
        cost += float(np.vdot(shift, shift).real) / 2 / self._softness
        cost += self._price * (stiffness(cascade, nodes.limit)[0] - self._stiffness)
        return Point(cascade, samples, residual, squares, shift, cost, projector)

    def _shift(self, residual: Array) -> Array:
        """What a residual adds to the level shift."""
        return residual.dot(self.nodes.shift).sum(axis=0)

    @property
    def error(self) -> float:
        """The L1 error on the nodes."""
        sizes = np.sqrt(self.point.squares)
        return float(np.vdot(sizes, self.nodes.weights) + abs(self.point.shift).max())

    def weights(self) -> Array:
        """(parts, M): the weights of the least-squares problem that has the same gradient."""
        return self.nodes.weights / np.sqrt(self.point.squares + self._delta_squared)

    def _take(self, step: Array) -> Point:
        start = self.point
        shape = start.cascade.b.shape
        change = step[self._block :].view(complex).reshape(shape)
        wanted = combine(start.samples.L, start.cascade.b + change)
        cascade = start.cascade.moved(step[: self._block])
        x, L, theta, g = cascade.sample(self.nodes.x)
        projector = Projector(L, self._common)
        b = cascade.b + projector(wanted - g).reshape(shape)
        samples = Samples(x, L, theta, combine(L, b))
        return self._evaluate(Cascade(cascade.poles, cascade.c, b), samples, projector)

    def widened(self, growth: Array) -> Cascade:
        """The nearest cascade whose widths are larger by the factors e^growth."""
        parts, _, n = self.point.cascade.b.shape
        step = np.zeros(self._block * (1 + parts))
        step[n : 2 * n] = growth / 2
        return self._take(step).cascade

    def _linear(self, projector: Projector) -> "_Linear":
        cascade, samples = self.point[:2]
        motion = cascade.derivatives(samples)
        projector.remove(motion)
        rows = np.zeros((len(motion), 2 * self._block, *motion.shape[2:]))
        kernels.jacobian(motion, samples.L, samples.g, rows)
        return _Linear(rows, self.nodes.shift)

    def _second_order(self, force: Array, gram: Array) -> Array:
        """2 Σ force · |δg|² as a Hermitian form in each part's b, made positive.

        A step along a negative curvature soon overshoots, so it is held back a little too.
        """
        L = self.point.samples.L
        pushed = force[:, None, :, 0] * L[:, None, 0]
        for a in range(1, L.shape[1]):
            pushed += force[:, None, :, a] * L[:, None, a]
        lengths = np.sqrt(gram.diagonal().real)
        norm = lengths[:, None] * lengths
        forms = L.reshape(len(L), -1).conj() @ pushed.reshape(len(force), len(L), -1).swapaxes(1, 2)
        for form in forms:
            values, vectors, _ = lapack.zheevd(form / norm)
            form[:] = (vectors * np.maximum(2 * values, -values / 2)).dot(vectors.conj().T)
        return forms * norm

    def _metric(self, gram: Array) -> Array:
        """The quadratic form by which a step is damped."""
        parts, block = len(self.point.residual), self._block
        metric = np.zeros((block * (1 + parts),) * 2)
        poles = _POLE_DAMPING * math.sqrt(self._softness)
        metric.ravel()[: block * len(metric) : len(metric) + 1] = poles
        kernels.add_forms(np.array([_AMPLITUDE_DAMPING * gram] * parts), metric)
        return metric

    def _corrected(
        self, step: Array, linear: "_Linear", weights: Array, factor: Array, predicted: float
    ) -> Point:
        """Take `step`, and bend it while it gains less than half of what was predicted."""
        start, trial = self.point, self._take(step)
        if start.cost - trial.cost > predicted / 2:
            return trial
        expected = packed(start.residual) + linear.change(step)
        for _ in range(4):
            miss = self._force(packed(trial.residual) - expected, weights)
            step = step - lapack.dpotrs(factor, linear.pull(miss))[0]
            if abs(step[: self._block]).max() > 1.5:
                break
            corrected = self._take(step)
            helped = corrected.cost - start.cost < (trial.cost - start.cost) / 2
            trial = min(trial, corrected, key=lambda point: point.cost)
            if not helped or start.cost - trial.cost > predicted / 2:
                break
        return trial

    def _force(self, residual: Array, weights: Array, offset: FloatOrArray = 0.0) -> Array:
        """The cost's derivative by each entry of the residual, with the level shift's share."""
        shift = (self._shift(residual) + offset) / self._softness
        return residual * weights[:, None, None] + shift[..., None] * self.nodes.shift

    def step(self) -> bool:
        """Take one step downhill, if there is one."""
        point, weights = self.point, self.weights()
        projector = point.projector or Projector(point.samples.L, self._common)
        linear = self._linear(projector)
        force = self._force(point.residual, weights, self.nodes.offset)
        gradient = linear.pull(packed(force))
        poles = point.cascade.poles
        slope = -2 * self._price * stiffness(point.cascade, self.nodes.limit)[1]
        along = poles * (slope * poles.imag / abs(poles))
        gradient[: len(poles)] += along.real
        gradient[len(poles) : 2 * len(poles)] -= along.imag
        hessian, metric = linear.hessian(weights, self._softness), self._metric(projector.gram)
        kernels.add_forms(self._second_order(force, projector.gram), hessian)
        hessian.ravel()[:: len(hessian) + 1] *= 1 + 1e-15
        for _ in range(10):
            factor, step, failed = lapack.dposv(hessian + self.damping * metric, -gradient)
            if not failed and abs(step[: self._block]).max() < 1:
                predicted = -float(step.dot(gradient + hessian.dot(step) / 2))
                trial = self._corrected(step, linear, weights, factor, predicted)
                if trial.cost < point.cost:
                    ratio = min((point.cost - trial.cost) / max(predicted, 1e-300), 1)
                    self.damping *= max(0.25, 1 - (2 * ratio - 1) ** 3)
                    self.point = trial
                    return True
            self.damping *= 6
        return False

    def run(self, steps: int, tolerance: float) -> bool:
        """Take up to `steps` steps; return whether the descent has come to rest."""
        history = [self.point.cost]
        for _ in range(steps):
            if not self.step():
                return True
            history.append(self.point.cost)
            if len(history) > 3 and history[-4] - history[-1] < tolerance * self.error / 2:
                return True
        return False


class _Linear:
    """The first-order change of each part's residual, by the poles and by its own b."""

    def __init__(self, jacobian: Array, shift_weights: Array) -> None:
        parts, length, *self._shape = jacobian.shape
        self._jacobian, self._shift_weights = jacobian, shift_weights
        self._rows = jacobian.reshape(parts, length, -1)
        self._places, self._pairs = _places(parts, length // 2)

    def change(self, step: Array) -> Array:
        """What `step` does to the residual."""
        return (step[self._places][:, None] @ self._rows).reshape(-1, *self._shape)

    def pull(self, force: Array) -> Array:
        """The transpose of `change`."""
        by_part = self._rows @ force.reshape(len(force), -1, 1)
        return np.bincount(self._places.ravel(), by_part.ravel())

    def hessian(self, weights: Array, softness: float) -> Array:
        """The Gauss–Newton term of the residuals under `weights`, and that of the level shift."""
        parts, length, _ = self._rows.shape
        scaled = (self._jacobian * np.sqrt(weights)[:, None, None, None]).reshape(parts, length, -1)
        by_part = self._jacobian.reshape(-1, weights.shape[1]).dot(self._shift_weights)
        places = self._places.ravel()
        shifts = np.array([np.bincount(places, row) for row in by_part.reshape(len(places), -1).T])
        hessian = np.bincount(self._pairs, (scaled @ scaled.swapaxes(1, 2)).ravel())
        return hessian.reshape(shifts.shape[1], -1) + shifts.T.dot(shifts / softness)


@lru_cache(maxsize=32)
def _places(parts: int, block: int) -> tuple[Array, Array]:
    """Where each part's parameters stand in a step, and their pairs in a flattened Hessian."""
    poles, *own = np.arange((1 + parts) * block).reshape(-1, block)
    places = np.array([np.append(poles, b) for b in own])
    return places, (places[:, :, None] * (1 + parts) * block + places[:, None]).ravel()
