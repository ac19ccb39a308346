"""Between the moments of a few sites and their density matrix."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from ..._base.values import Array

_TO_ENTRIES = np.array([[1, 0, 0, -1], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
"""From the moments of 1, c, c† and n to those of |0⟩⟨0|, |0⟩⟨1|, |1⟩⟨0| and |1⟩⟨1|."""


def _on_each_axis(matrix: Array, tensor: Array) -> Array:
    for _ in range(tensor.ndim):
        tensor = np.tensordot(tensor, matrix, (0, 1))
    return tensor


def _signs_and_places(nodes: Sequence[int]) -> tuple[Array, Array, Array]:
    """A product of one |a⟩⟨b| a site, in the order of their `nodes`, has the mean sign·ρ[b, a].

    The signs are those of the Jordan–Wigner strings, and of sorting the factors by site.
    """
    n = len(nodes)
    a, b = np.divmod(np.indices((4,) * n, sparse=False), 2)
    odd, exponent = a ^ b, np.zeros((4,) * n, int)
    for i, j in combinations(range(n), 2):
        exponent += odd[j] * (b[i] + odd[i] * (nodes[i] > nodes[j]))
    digits = 2 ** np.arange(n)[::-1]
    return 1 - 2 * (exponent % 2), np.tensordot(digits, b, 1), np.tensordot(digits, a, 1)


class DensityMap:
    """The map for sites on these `nodes`. Moments have their axes in the order of the nodes."""

    def __init__(self, nodes: Sequence[int]) -> None:
        self._order = np.argsort(nodes)
        self._signs, self._rows, self._columns = _signs_and_places(nodes)

    def density_matrix(self, moments: Array) -> Array:
        rho = np.empty((2**moments.ndim,) * 2, complex)
        entries = _on_each_axis(_TO_ENTRIES, moments.transpose(np.argsort(self._order)))
        rho[self._rows, self._columns] = self._signs * entries
        return (rho + rho.conj().T) / 2

    def moments(self, rho: Array) -> Array:
        entries = self._signs * rho[self._rows, self._columns]
        return _on_each_axis(np.linalg.inv(_TO_ENTRIES), entries).transpose(self._order)
