"""Krylov methods on long vectors, and the exponential of the small matrices that they give."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._base.values import Array
from ..errors import ConvergenceError
from .stepping import Bar
from .threads import ALONE, Team

Map = Callable[[Array], Array]
OnStep = Callable[[], object]

RESTART = 250
"""The number of vectors that GMRES stores by default. Few preconditioned solves need more."""

_SLOW_CYCLE = 30
"""A cycle that divides the residual by less than this would gain from a larger basis."""


class StallError(ConvergenceError):
    """An iteration or an integration that makes no progress."""


def uncounted() -> None:
    """The `on_step` of work that nobody counts."""


def norm(x: Array) -> float:
    """The Euclidean norm."""
    return float(np.sqrt(np.vdot(x, x).real))


def orthogonalise(basis: Array, x: Array, team: Team = ALONE) -> Array:
    """Remove from `x` its parts along the orthonormal rows of `basis`, and return their sizes."""
    total, before = np.zeros(len(basis), x.dtype), norm(x)

    def subtract(overlaps: Array, part: slice) -> None:
        x[part] -= overlaps @ basis[:, part]

    for _ in range(2):
        parts = team.over_shares(lambda s: basis[:, s] @ x[s].conj(), len(x))
        overlaps = np.sum(parts, axis=0).conj()
        team.over_shares(partial(subtract, overlaps), len(x))
        total += overlaps
        # A second pass is needed only after heavy cancellation.
        if norm(x) > 0.05 * before:
            break
    return total


class Solved(NamedTuple):
    """The solution `x` as far as GMRES got, the norm of its residual, and the number of steps."""

    x: Array
    residual: float
    steps: int


@dataclass(frozen=True)
class Gmres:
    """Restarted GMRES on real or complex vectors.

    SciPy's `gmres` takes three times as long on 2,000 entries and about as long on 200,000, where
    it cannot use the threads of a team.

    Attributes:
        basis: The number of steps after which it restarts.
        largest_basis: Up to this number, the basis doubles after a cycle that achieves little.
        most_steps: It gives up once it is clear that the solve would take more.
        precision: The factor by which rounding lets one cycle lower the residual.
        relative: Whether residuals are measured in units of the solution's norm.
        on_step: Called after each step, to count the work.
        team: The threads that share the orthogonalisation.
    """

    basis: int = RESTART
    largest_basis: int = 0
    most_steps: int = 5000
    precision: float = 1e-13
    relative: bool = False
    on_step: OnStep = uncounted
    team: Team = ALONE

    def solve(
        self,
        operator: Map,
        right: Array | float,
        tolerance: float,
        *,
        start: Array | None = None,
        precondition: Map = lambda x: x,
        rough: Map | None = None,
    ) -> Solved:
        """Bring ‖precondition(right − operator(x))‖ to `tolerance`, or as close as it can get.

        `start` is the first x, and is overwritten. If there is a cheaper, `rough` form of the
        operator, it makes the steps, and `operator` only the residuals.
        """
        if start is None:
            x, residual = np.zeros_like(right), precondition(np.array(right))
        else:
            x, residual = start, precondition(right - operator(start))
        stepping = rough or operator
        length, steps, taken = self.basis, 0, 0
        previous = promised = np.inf
        while True:
            size = norm(residual)
            unit = (norm(x) or size or 1.0) if self.relative else 1.0
            target = tolerance * unit
            # GMRES promises progress that rounding errors do not let the true residual make.
            at_rounding = size > max(previous / 4, 4 * promised)
            if not size > target or at_rounding or steps >= self.most_steps:
                break
            if size > previous / _SLOW_CYCLE and length < self.largest_basis:
                length = min(2 * length, self.largest_basis)
            elif steps:
                cycles_left = (self.most_steps - steps) / taken
                if size >= previous or size * (size / previous) ** cycles_left > target:
                    break
            # Half the target leaves room for the difference between promise and truth.
            aim = max(target / 2, self.precision * size)
            change, promised, taken = self.cycle(
                lambda y: precondition(stepping(y)), residual, aim, length
            )
            x += change
            del change
            steps += taken
            previous, residual = size, precondition(right - operator(x))
        return Solved(x, size / unit, steps)

    def cycle(self, operator: Map, residual: Array, target: float, steps: int) -> Solved:
        """At most so many `steps` from x = 0 towards ‖operator(x) − residual‖ ≤ `target`.

        Givens rotations keep the least-squares problem triangular, and give its residual.
        """
        size = norm(residual)
        basis = np.empty((min(steps, len(residual)) + 1, len(residual)), residual.dtype)
        basis[0] = residual / size
        triangle = np.zeros((len(basis),) * 2, complex)
        rotations: list[tuple[float, complex]] = []
        right = [complex(size)]
        for k in range(len(basis) - 1):
            image = operator(basis[k])
            column = orthogonalise(basis[: k + 1], image, self.team).tolist()
            rest = norm(image)
            self.on_step()
            for j, (c, s) in enumerate(rotations):
                a, b = column[j : j + 2]
                column[j : j + 2] = c * a + s * b, c * b - s.conjugate() * a
            c, s, column[k] = linalg.lapack.zlartg(column[k], rest)
            if not column[k]:
                break
            rotations.append((c, s))
            triangle[: k + 1, k] = column
            right[k:] = c * right[k], -s.conjugate() * right[k]
            if not abs(right[-1]) > target:
                break
            np.multiply(image, 1 / rest, out=basis[k + 1])
        k = len(rotations)
        weights = linalg.solve_triangular(triangle[:k, :k], right[:k], check_finite=False)
        if not np.iscomplexobj(basis):
            weights = weights.real
        return Solved(weights @ basis[:k], abs(right[-1]), max(k, 1))


def solve(
    operator: Map, right: Array, tolerance: float, bar: Bar | None = None
) -> tuple[Array, float]:
    """`Gmres.solve` with its defaults: x, and its residual in units of ‖right‖."""
    size = norm(right) or 1.0
    gmres = Gmres() if bar is None else Gmres(on_step=bar.update)
    x, residual, _ = gmres.solve(operator, right / size, tolerance)
    return size * x, residual


def propagate(matrix: Array, vector: Array, times: Array) -> Array:
    """exp(t · matrix) · vector as one row for each t ≥ 0, for any small matrix.

    Each time is a number of short steps, taken by repeated squaring, and a rest, taken by a Taylor
    series. So a further time costs a few products with a vector. For 100 times and 36 rows,
    SciPy's `expm` takes over 20 times as long, and `expm_multiply` 100 times.
    """
    rate = abs(matrix).sum(axis=0).max() or 1.0
    step = matrix / rate
    counts, rests = np.divmod(times * rate, 1.0)
    series = [vector]
    for order in range(1, 19):
        series.append(step @ series[-1] / order)
    result = np.vander(rests, len(series), increasing=True) @ np.array(series)
    power = linalg.expm(step).T
    while counts.any():
        counts, odd = np.divmod(counts, 2.0)
        result[odd > 0] = result[odd > 0] @ power
        power = power @ power
    return result
