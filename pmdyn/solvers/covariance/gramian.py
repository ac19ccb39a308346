"""The Lyapunov equation of many small blocks with a source of low rank, in O(modes log modes).

In each block, e^(Wt) = Σ_p m_p(t) R_p, where the m_p are the orthonormal (Takenaka–Malmquist)
combinations of the block's exponentials. That holds for defective blocks too. Every solution
∫e^(Wt) PQ† e^(W†t) dt then follows from one matrix, K = ∫m m† dt. Like a Cauchy matrix, to which
it reduces for blocks of one mode, K has low rank away from its diagonal once the blocks are sorted
by energy.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._base.values import Array, Sparse, dagger
from ..._numerics import sparse_blocks
from ..._numerics.sylvester import sylvester
from ...errors import ConvergenceError

_LEAF = 192
"""Up to this size a dense block of K is quicker than its factors of low rank."""


@dataclass(frozen=True)
class _Poles:
    """The functions m(t) = e^(At)b, with A = diag(poles) − bbᵀ above each block's diagonal.

    `later` counts the entries that follow each one in its block.
    """

    poles: Array
    later: Array

    def __getitem__(self, part: slice) -> "_Poles":
        return _Poles(self.poles[part], self.later[part])

    @cached_property
    def b(self) -> Array:
        return np.sqrt(-2 * self.poles.real)

    @cached_property
    def _layers(self) -> list[Array]:
        return [np.flatnonzero(self.later == k) for k in range(1, self.later.max() + 1)]

    def matrix(self) -> Sparse:
        """A, sparse."""
        b, reach = self.b, range(1, self.later.max() + 1)
        upper = [-(b * (self.later >= k))[:-k] * b[k:] for k in reach]
        return sparse.diags_array([self.poles, *upper], offsets=[0, *reach], dtype=complex)

    def solve(self, shift: complex, u: Array) -> Array:
        """(A + shift)⁻¹u."""
        z = u / (self.poles + shift)
        if self._layers:
            tail = self.b * z
            for k in self._layers:
                z[k] += self.b[k] * tail[k + 1] / (self.poles[k] + shift)
                tail[k] = tail[k + 1] + self.b[k] * z[k]
        return z

    def last(self, k: int, u: Array) -> int:
        """The last entry of k's block at which `u` is not yet zero."""
        return k + int(np.flatnonzero(u[k : k + self.later[k] + 1]).max(initial=0))

    def gram(self) -> Array:
        """K, dense."""
        source = -np.outer(self.b, self.b)
        if not self._layers:
            return source / np.add.outer(self.poles, self.poles.conj())
        A = self.matrix().toarray()
        return sylvester(A, A, source + 0j)


def _cross(first: _Poles, second: _Poles) -> tuple[Array, Array]:
    """Factors L and R of the part of K that joins two sets of blocks, which is LR.

    This is Gaussian elimination on the generators u and v of A₁K + KA₂† + uv† = 0. They bound
    what is left of K at each step.
    """
    u, v = first.b + 0j, second.b + 0j
    left: list[Array] = []
    right: list[Array] = []
    while True:
        rows, columns = abs(u), abs(v)
        k = int((rows / first.b).argmax())
        if not rows[k] / first.b[k] * (columns / second.b).max() > 1e-15:
            return np.array(left).T, np.array(right)
        for _ in range(2):
            j = int((columns / abs(second.poles + first.poles[k].conj())).argmax())
            k = int((rows / abs(first.poles + second.poles[j].conj())).argmax())
        k, j = first.last(k, u), second.last(j, v)
        alpha, beta = first.poles[k], second.poles[j]
        z = first.solve(beta.conj(), u) * (alpha + beta.conj())
        y = second.solve(alpha.conj(), v)
        left.append(-z)
        right.append(y.conj())
        u, v = u - z, v - y * (alpha.conj() + beta)
        u[k] = v[j] = 0


class Gramian:
    """Solutions of WX + XW† + PQ† = 0 for a sparse, stable W of small blocks.

    Attributes:
        groups: For each size of block: the modes (blocks, size), the rows of K that belong to
            them (blocks, size), and the matrices R (blocks, size, size, size).
    """

    def __init__(self, W: Sparse) -> None:
        indices, poles, coefficients = sparse_blocks.groups(W), [], []
        for index in indices:
            blocks, identity = sparse_blocks.gather(W, index), np.eye(index.shape[1])
            mean = np.einsum("bii->b", blocks)[:, None] / len(identity)
            poles.append(np.linalg.eigvals(blocks - mean[..., None] * identity) + mean)
            R, rest = [], np.broadcast_to(identity, blocks.shape)
            for pole in poles[-1].T[::-1, :, None, None]:
                b = np.sqrt(-2 * pole.real)
                R.append(-b * np.linalg.solve(blocks + pole.conj() * identity, rest))
                rest = rest - b * R[-1]
            coefficients.append(np.stack(R[::-1], axis=1))
        energies = np.concatenate([np.repeat(p.imag.mean(axis=1), p.shape[1]) for p in poles])
        later = np.concatenate([np.tile(np.arange(p.shape[1])[::-1], len(p)) for p in poles])
        order = np.argsort(energies, kind="stable")
        rows = np.split(np.argsort(order), np.cumsum([p.size for p in poles])[:-1])
        self.groups = [
            (index, row.reshape(index.shape), R)
            for index, row, R in zip(indices, rows, coefficients, strict=True)
        ]
        self._basis = _Poles(np.concatenate([p.ravel() for p in poles])[order], later[order])
        self._leaves: list[tuple[slice, Array]] = []
        self._crosses: list[tuple[slice, slice, Array, Array]] = []
        self._split(0, len(order))
        self._check()

    def _split(self, start: int, stop: int) -> None:
        basis, middle = self._basis, (start + stop) // 2
        middle += basis.later[middle] + 1
        if stop - start <= _LEAF or middle == stop:
            self._leaves.append((slice(start, stop), basis[start:stop].gram()))
            return
        low, high = slice(start, middle), slice(middle, stop)
        self._crosses.append((low, high, *_cross(basis[low], basis[high])))
        self._split(start, middle)
        self._split(middle, stop)

    def _check(self) -> None:
        """Try AK + KA† + bb† = 0 on a random vector."""
        A, b = self._basis.matrix(), self._basis.b
        x = np.random.default_rng(0).normal(size=len(b)) + 0j
        Kx, KAx = self._times(np.stack([x, A.conj().T @ x], axis=1)).T
        residual = np.linalg.norm(A @ Kx + KAx + b * (b @ x)) / np.linalg.norm(KAx)
        if not residual < 1e-10:
            raise ConvergenceError(f"the grid's Gram matrix has the residual {residual:.1e}")

    def _times(self, y: Array) -> Array:
        """Ky."""
        result = np.empty_like(y)
        for part, K in self._leaves:
            result[part] = K @ y[part]
        for low, high, left, right in self._crosses:
            result[low] += left @ (right @ y[high])
            result[high] += dagger(dagger(y[low]) @ left @ right)
        return result

    def overlaps(self, Q: Array, Z: Array) -> Array:
        """∫ m(t) Q†e^(W†t)Z dt, with the shape (rows of K, columns of Q, columns of Z)."""
        y = np.empty((len(Q), Q.shape[1], Z.shape[1]), complex)
        for index, rows, R in self.groups:
            y[rows] = np.einsum("bpir,biz->bprz", (R @ Q[index][:, None]).conj(), Z[index])
        return self._times(y.reshape(len(y), -1)).reshape(y.shape)

    def apply(self, P: Array, Q: Array, Z: Array) -> Array:
        """XZ, for the solution X."""
        overlaps, result = self.overlaps(Q, Z), np.empty(Z.shape, complex)
        for index, rows, R in self.groups:
            result[index] = np.einsum("bpir,bprz->biz", R @ P[index][:, None], overlaps[rows])
        return result
