"""A few poles that stand for observe((z − L)⁻¹ b), by projection on a rational Krylov space.

Each step solves the large equation at one z, so the cost does not grow with the stiffness of L.
`lanczos` serves an L that can only be multiplied.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base.values import Array
from .krylov import Gmres, StallError, norm, orthogonalise
from .resolvent import Resolvent
from .sparse_rows import multiply

MOST_POLES = 600
"""Each step finds the eigenvalues of a matrix of this order, which beyond it takes seconds."""

_MANY_POINTS = 20
"""For fewer points than this, a solve at the point itself is the quickest way to its value."""

_AGREEING = 4
"""How many successive models must agree. Two or three often do by chance, between two peaks."""

_POINTS_PER_E_FOLD, _FASTEST = 8, 30
"""A function of time is sampled at so many frequencies for each factor of e, up to this many times
the inverse of its first time. What is faster has died out by then."""


class Poles(NamedTuple):
    """F(z) = Σ residues/(z − poles), the Laplace transform of Σ residues·exp(poles·t)."""

    poles: Array
    residues: Array

    def __call__(self, z: Array) -> Array:
        return 1 / (z[:, None] - self.poles + 1e-100) @ self.residues

    def growing(self, times: Array) -> Array:
        """Which poles would grow within `times`. They are artefacts of a truncation."""
        return self.poles.real * times.max(initial=0) > 1

    def evolution(self, times: Array) -> Array:
        """The function of time, without the poles that grow."""
        kept = ~self.growing(times)
        return np.exp(np.outer(times, self.poles[kept])) @ self.residues[kept]

    def integral(self, times: Array) -> Array:
        """Its integral from 0. A pole that grows gives only its share of the final value."""
        kept, poles = ~self.growing(times), self.poles + 1e-300
        factors = np.where(kept, np.expm1(np.outer(times, poles * kept)), -1) / poles
        return factors @ self.residues


class Projection:
    """Models of observe((z − L)⁻¹ `start`) that grow as more is asked of them.

    Args:
        resolvent: Gives L, and solves with it.
        start: The vector b.
        observe: A linear map to the few numbers that are wanted.
        error: The absolute error that a solution may have at a given z.
        confine: Removes from a solution what the exact one cannot have.
        most_poles: If more are needed, it raises `StallError`.
    """

    def __init__(
        self,
        resolvent: Resolvent,
        start: Array,
        observe: Callable[[Array], Array],
        error: Callable[[complex], float],
        confine: Callable[[Array], Array] = lambda x: x,
        most_poles: int = MOST_POLES,
    ) -> None:
        self._most_poles = most_poles
        self._resolvent, self._observe, self._start = resolvent, observe, start
        self._error, self._confine, self._size = error, confine, norm(start)
        self._basis, self._H = np.empty((8, len(start)), complex), np.zeros((0, 0), complex)
        self._outputs: list[Array] = []
        self._shifts: list[complex] = []
        self._models: list[Poles] = []
        self._trusted = -np.inf
        self._is_exact = not self._size
        self._append(start.copy() if self._size else np.ones_like(start))

    def __len__(self) -> int:
        return len(self._H)

    def _append(self, x: Array) -> bool:
        count, before = len(self), norm(x)
        orthogonalise(self._basis[:count], x)
        rest = norm(x)
        if not rest > 1e-13 * before:  # Only rounding is left.
            return False
        if count == len(self._basis):
            self._basis = np.concatenate([self._basis, np.empty_like(self._basis)])
        self._basis[count] = x = x / rest
        basis, matrix = self._basis[: count + 1], self._resolvent.matrix
        self._H = np.pad(self._H, (0, 1))
        self._H[:, count] = (basis @ multiply(matrix, x).conj()).conj()
        self._H[count] = basis @ (x.conj() @ matrix)
        self._outputs.append(self._observe(x))
        poles, vectors = np.linalg.eig(self._H)
        weights = self._size * np.linalg.solve(vectors, np.eye(count + 1)[0])
        model = Poles(poles, (vectors * weights).T @ np.array(self._outputs))
        self._models = [*self._models[1 - _AGREEING :], model]
        return True

    def _residuals(self, z: Array) -> Array:
        """The logarithm of the residual at each z, which for exact solutions is a product."""
        above, below = z[:, None] - np.array(self._shifts), z[:, None] - self._models[-1].poles
        return np.log(abs(above) + 1e-300).sum(axis=1) - np.log(abs(below) + 1e-300).sum(axis=1)

    def _sample(self, z: complex, gmres: Gmres) -> bool:
        """Add the solution at `z` to the basis, and say whether there is more to learn there."""
        count = len(self)
        shifted = (z + self._resolvent.shift * 1e-13) * np.eye(count) - self._H
        weights = np.linalg.solve(shifted, self._size * np.eye(count)[0])
        guess = weights @ self._basis[:count]
        x = self._resolvent.solve(z, -self._start, guess, self._error(z), gmres)
        if not self._append(self._confine(x)):
            return False
        self._shifts.append(z)
        return True

    def _grow(self, z: complex, is_rough: bool, gmres: Gmres) -> None:
        """Improve the model at `z`, where its residual is largest.

        While it `is_rough`, the sample is taken to the right of z, as far as the nearest pole lies
        from it. It then serves the whole neighbourhood, and GMRES needs fewer steps for it.
        """
        beside = z + abs(z - self._models[-1].poles).min()
        has_grown = (is_rough and self._sample(beside, gmres)) or self._sample(z, gmres)
        # A guess that needs no correction, where the residual is largest, leaves nothing to learn.
        self._is_exact = not has_grown or len(self) == len(self._start)

    def refined(
        self,
        points: Callable[[Array], Array],
        evaluate: Callable[[Poles], Array],
        tolerance: Callable[[Array], float],
        gmres: Gmres,
    ) -> Array:
        """The values of `evaluate`, once successive models agree on them.

        Args:
            points: The z at which the model must hold, given its present poles.
            evaluate: What is wanted of a model.
            tolerance: By how much models may differ, given the values.
            gmres: Makes the solves that are still needed.
        """
        self._is_exact = not self._size
        evaluated = [evaluate(model) for model in self._models]
        while True:
            z = points(self._models[-1].poles)
            *older, values = evaluated
            residuals = self._residuals(z)
            # Models can agree far from all samples, so a new region takes at least one.
            sampled = self._trusted == np.inf or residuals.max() <= self._trusted
            change = max((abs(values - other).max() for other in older), default=np.inf)
            agreed = len(older) == _AGREEING - 1 and change <= tolerance(values) and sampled
            if agreed or self._is_exact or np.isin(z, self._shifts).all():
                self._trusted = max(residuals.max(), -1e300) + 1
                return values
            if len(self) >= self._most_poles:
                raise StallError(f"{len(self)} poles do not resolve the spectrum")
            latest = self._models[-1]
            is_rough = not older or abs(values - older[-1]).max() > tolerance(values)
            self._grow(complex(z[residuals.argmax()]), is_rough and len(z) >= _MANY_POINTS, gmres)
            self._trusted = np.inf
            if self._models[-1] is not latest:
                evaluated = [*evaluated[1 - _AGREEING :], evaluate(self._models[-1])]

    def in_time(
        self, times: Array, evaluate: Callable[[Poles], Array], error: float, gmres: Gmres
    ) -> Array:
        """`refined` for a function of the positive `times`, to an absolute `error`."""
        low, high = 1 / times.max(), _FASTEST / times.min()
        frequencies = np.geomspace(low, high, 2 + int(_POINTS_PER_E_FOLD * np.log(high / low)))
        grid = np.concatenate([-frequencies, [0], frequencies])

        def points(poles: Array) -> Array:
            # A pole that has died out by the first time needs no sample.
            return low + 1j * np.append(grid, poles.imag[poles.real > -high])

        return self.refined(points, evaluate, lambda _: error, gmres)
