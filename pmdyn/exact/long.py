"""The Green's function of many sites with few contacts, at a cost that is linear in the sites.

In the eigenbasis of h, with the amplitudes V on the contacts, the columns x = GV† obey

    (ω − ε_k) x_k = V_k† Y,    Y = 1 + Σ V x.

The levels nearest to ω are solved for together. All others only add to g = Σ V_k V_k†/(ω − ε_k).
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._base.values import EPSILON, Array, dagger
from .energies import Energies


class Waves(NamedTuple):
    """The solution at some energies, which run along the first axis.

    Attributes:
        local: G on the contacts.
        trace: Tr G.
        gram: x†x.
        noise: The relative rounding error of G.
        near: The indices of the nearest levels, and `inner` their rows of x.
        resolvent: 1/(ω − ε_k) of the other levels, and zero for the nearest.
    """

    local: Array
    trace: Array
    gram: Array
    noise: Array
    Y: Array
    near: Array
    inner: Array
    resolvent: Array


class ContactLevels:
    """Ascending `energies`, with their `amplitudes` of the shape (contacts, levels)."""

    def __init__(self, energies: Array, amplitudes: Array) -> None:
        self.energies, self._rows = energies, np.ascontiguousarray(dagger(amplitudes))
        products = self._rows.conj()[:, :, None] * self._rows[:, None]
        self._products = products.reshape(len(energies), -1).view(float)

    def waves(self, at: Energies, sigma: Array, damping: float) -> Waves:
        """Solve with the self-energy `sigma`. `damping` keeps a bound state from dividing by 0."""
        n, m = self._rows.shape
        count = min(2 * m, n)  # no more than m levels of one energy can be reached
        first = np.clip(np.searchsorted(self.energies, at.omega) - m, 0, n - count)
        near = first[:, None] + np.arange(count)
        R = at.omega[:, None] - self.energies
        R += at.residual[:, None]
        bare = (np.take_along_axis(R, near, 1) + 1j * damping)[:, :, None] * np.eye(count)
        np.put_along_axis(R, near, np.inf, 1)
        np.reciprocal(R, out=R)
        g, slope = ((x @ self._products).view(complex).reshape(sigma.shape) for x in (R, R * R))
        rows, passed = self._rows[near], np.linalg.inv(np.eye(m) - sigma @ g)
        dressed = passed @ sigma @ dagger(rows)
        shift = rows @ dressed
        G = np.linalg.inv(bare - shift)
        inner = G @ rows @ passed
        Y = passed + dressed @ inner
        trace = np.einsum("wii->w", G) + R.sum(axis=1) + np.einsum("wii->w", Y @ sigma @ slope)
        gram = dagger(inner) @ inner + dagger(Y) @ slope @ Y
        noise = EPSILON * np.einsum("wij,wji->w", abs(bare) + abs(shift), abs(G))
        return Waves(dagger(rows) @ inner + g @ Y, trace, gram, noise, Y, near, inner, R)

    def covariance(self, samples: Iterable[tuple[Waves, Array]], rate: float) -> Array:
        """Σ x S x† over waves and their sources S, for leads of about this `rate`.

        By the equation of x, (ε_k − ε_l) C_kl = F_k V_l − V_k† F_l† with F = Σ x S Y†. So only
        the pairs that are degenerate beside their widths need a sum of their own.
        """
        rows, gaps = self._rows, self.energies[:, None] - self.energies
        sizes = np.linalg.norm(rows, axis=1)
        close = abs(gaps) <= 1e-6 * rate * np.outer(sizes, sizes)
        k, q = np.nonzero(np.triu(close, 1))
        (n, m), F = rows.shape, np.zeros(dagger(rows).shape, complex)
        diagonal, pairs = np.zeros(n), np.zeros(len(k), complex)
        for waves, source in samples:
            strengths, turn = np.linalg.eigh(source)
            root = turn * np.sqrt(np.maximum(strengths, 0))[:, None]
            Y = (waves.Y @ root).swapaxes(1, 2).reshape(-1, m)
            x = (Y @ rows.T).reshape(-1, m, n)
            x *= waves.resolvent[:, None]
            np.put_along_axis(x, waves.near[:, None], (waves.inner @ root).swapaxes(1, 2), 2)
            x = x.reshape(-1, n)
            F += dagger(Y) @ x
            diagonal += np.einsum("wk,wk->k", x.view(float), x.view(float)).reshape(n, 2).sum(1)
            pairs += np.einsum("wk,wk->k", x[:, k], x[:, q].conj())
        flow = F.T @ dagger(rows)
        C = (flow - dagger(flow)) / np.where(close, np.inf, gaps) + np.diag(diagonal)
        C[k, q], C[q, k] = pairs, pairs.conj()
        return C
