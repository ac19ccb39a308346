"""Small models of observe((z − L)⁻¹ x) that hold along a whole line of z, by two-sided Lanczos.

A model takes a few hundred products with L and its transpose, and keeps no long vector.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from ..._values import Array
from ...errors import ConvergenceError
from .krylov import Map, norm, propagate

TOLERANCE = 1e-9
MOST_STEPS = 3000

_EXHAUSTED = 1e-13
_AMPLIFICATION = 1e5
_CHUNK = 1024


class Reduced:
    """The function outputsᵀ (z − T)⁻¹ e₁ of a tridiagonal T, and outputsᵀ exp(Tt) e₁.

    Args:
        bands: For each column of T, the entries above, on and below the diagonal.
        outputs: What is observed of each basis vector, as one row.
        unit: The unit of energy of `bands`.
    """

    def __init__(self, bands: Array, outputs: Array, unit: float) -> None:
        self._bands, self._outputs, self._unit = bands, outputs, unit

    def __len__(self) -> int:
        return len(self._bands)

    @property
    def _matrix(self) -> Array:
        above, diagonal, below = self._bands.T
        return np.diag(above[1:], 1) + np.diag(diagonal) + np.diag(below[:-1], -1)

    @cached_property
    def poles(self) -> Array:
        """The eigenvalues of T. A few may be unstable, with no weight to speak of."""
        return self._unit * linalg.eigvals(self._matrix)

    def transform(self, z: Array) -> Array:
        """One row for each z, by a continued fraction."""
        if len(z) > _CHUNK:
            return np.vstack([*map(self.transform, np.array_split(z, len(z) // _CHUNK + 1))])
        above, diagonal, below = self._bands.T
        ratios = z / self._unit - diagonal[:, None]
        for k in reversed(range(len(self))):
            # Only a pivot that is exactly zero does harm.
            ratios[k] = (below[k - 1] if k else 1) / np.where(ratios[k], ratios[k], 1e-100)
            if k:
                ratios[k - 1] -= above[k] * ratios[k]
        return np.cumprod(ratios, axis=0).T @ self._outputs / self._unit

    def evolution(self, times: Array, growth: float = 0.0) -> tuple[Array, Array]:
        """One row for each t ≥ 0, and its time derivative.

        Poles that grow faster than `growth` are artefacts, and are left out.
        """
        limit = growth / self._unit + 1e-12
        T, Q, k = linalg.schur(self._matrix, "complex", sort=lambda pole: pole.real < limit)
        start, outputs = Q[0, :k].conj(), Q[:, :k].T @ self._outputs
        if 0 < k < len(T):
            X, scale, _ = linalg.lapack.ztrsyl(T[:k, :k], T[k:, k:], T[:k, k:], isgn=-1)
            start = start + X @ Q[0, k:].conj() / scale
        lost = abs(start @ outputs - self._outputs[0]).max()
        if not lost < 100 * TOLERANCE:
            raise ConvergenceError(
                f"the reduced model of the dynamics misses its sum rule by {lost:.1e}; the rates "
                "and energies span too many orders of magnitude"
            )
        weights = propagate(T[:k, :k], start, times * self._unit)
        return weights @ outputs, self._unit * weights @ (T[:k, :k].T @ outputs)


class Transfer(NamedTuple):
    """What `reduce` models: observe((z − forward)⁻¹ start), with values of order 1/z.

    Attributes:
        backward: The transpose of `forward`.
        partner: The vector whose product with the solution matters most. That product converges
            twice as fast as the others.
        unit: A typical rate of `forward`.
    """

    forward: Map
    backward: Map
    start: Array
    partner: Array
    observe: Callable[[Array], Array]
    unit: float


def _recurrence(transfer: Transfer, partner: Array) -> Iterator[tuple[Array, Array]]:
    """A column of T and a row of outputs for each step, until the recurrence breaks down.

    The entry below the diagonal is 0 once the Krylov space is exhausted.
    """
    size = norm(transfer.start)
    v, w = transfer.start / size, partner / (norm(partner) or 1)
    old_v, old_w, old_overlap, below, beside = v, w, 1.0, 0.0, 0.0
    while overlap := w @ v:
        new_v, new_w = transfer.forward(v), transfer.backward(w)
        new_v /= transfer.unit
        new_w /= transfer.unit
        diagonal, ratio = w @ new_v / overlap, overlap / old_overlap
        before_v, before_w = norm(new_v), norm(new_w)
        # Large coefficients cancel in the next step, and their rounding errors would stay.
        if not max(abs(diagonal), abs(ratio * beside)) < _AMPLIFICATION * max(before_v, 1):
            return
        above = ratio * beside
        for new, last, old, weight in (new_v, v, old_v, above), (new_w, w, old_w, ratio * below):
            linalg.blas.zaxpy(last, new, a=-diagonal)
            linalg.blas.zaxpy(old, new, a=-weight)
        below, beside = norm(new_v), norm(new_w)
        below *= below > _EXHAUSTED * before_v
        yield np.array([above, diagonal, below]), size * transfer.observe(v)
        if not below or beside <= 1e-15 * before_w:
            return
        new_v /= below
        new_w /= beside
        old_v, old_w, old_overlap, v, w = v, w, overlap, new_v, new_w


def _partners(partner: Array) -> Iterator[Array]:
    """The given vector and then random ones, which a special structure cannot break down."""
    yield partner
    for seed in range(3):
        yield np.random.default_rng(seed).normal(size=2 * len(partner)).view(complex)


class _Judge:
    """Compares models on the line Re z = `damping`, at the narrowest peaks too."""

    def __init__(self, damping: float, unit: float) -> None:
        self._damping, self._unit = damping, unit
        self._frequencies = 0.05 * unit * np.sinh(np.linspace(-7, 7, 200))

    def _failures(self, new: Reduced, old: Reduced, frequencies: Array) -> Array:
        z = self._damping + 1j * frequencies
        values = new.transform(z)
        allowed = TOLERANCE * (abs(values).max(axis=1) + 1 / (abs(z) + self._unit))
        # Rounding moves every pole a little, which a narrow peak magnifies.
        allowed += abs(new.transform(z + 1e-14j * self._unit) - values).max(axis=1)
        return frequencies[~(abs(values - old.transform(z)).max(axis=1) < allowed)]

    def agree(self, new: Reduced, old: Reduced) -> bool:
        if len(self._failures(new, old, self._frequencies)):
            return False
        # Poles are costly to find, so those that fail join the first test.
        peaks = new.poles.imag + abs(new.poles.real - self._damping) / 2 + 1e-12 * self._unit
        failures = self._failures(new, old, peaks)
        self._frequencies = np.append(self._frequencies, failures)
        return not len(failures)


def reduce(transfer: Transfer, most: int, bar: Any, damping: float = 0.0) -> Reduced | None:
    """A model that has converged where Re z ≥ `damping`; None if `most` steps find none."""
    judge = _Judge(damping, transfer.unit)
    for partner in _partners(transfer.partner):
        bands, outputs, old, check = [], [], None, 12
        for column, row in _recurrence(transfer, partner):
            bands.append(column)
            outputs.append(row)
            bar.update()
            if len(bands) == check or not column[2]:
                new = Reduced(np.array(bands), np.array(outputs), transfer.unit)
                if not column[2] or (old and judge.agree(new, old)):
                    return new
                old, check = new, check + 10 + check // 16
            if len(bands) >= most:
                return None
    return None
