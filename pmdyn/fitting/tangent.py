"""How fitted modes must move to follow a small change of their lead's Fermi function.

Two separate fits differ by their errors, which drown a small change. The tangent of one fit has
no such noise: it is the least-squares solution of δJ_in = −δJ_out = J δf.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from .._base.values import Array, dagger
from .._numerics.hermitian import packed
from .._numerics.quadrature import mesh, panel_rule, peak_marks
from ..baths.pseudomodes import Pseudomodes
from ..baths.rational import Rational
from ..baths.spectral import SpectralDensity

_STEP = 1e-3
"""The relative change of J in a step that is small. A central difference then errs by 1e-6."""

_UNSEEN = 1e-10
"""A change of the parameters with a smaller eigenvalue of the Gram matrix leaves J as it is."""

_FAR = 1e3
"""The quadrature ends at this many times the range of the poles, where δJ² has fallen by 1e-12."""

_ENERGIES_AT_ONCE = 256
"""So many keep the changes of a large fit within the processor's cache."""


def _jumps(rates: Array) -> Array:
    """V with V V† = rates, and zero in the rows of undamped modes."""
    values, vectors = np.linalg.eigh(rates)
    kept = values > 1e-13 * abs(values).max()
    is_damped = abs(rates).sum(axis=1, keepdims=True) > 0
    return vectors[:, kept] * np.sqrt(values[kept]) * is_damped


class Tangent:
    """The changes of `modes` that keep their pattern of zeros and their positive rates.

    With the jump vectors V, each part is g g† for its columns of g = ζ†FV. The parameters are the
    real and the imaginary parts of the entries of Λ, ζ and V that are not zero.
    """

    def __init__(self, modes: Pseudomodes) -> None:
        self._modes = modes
        filled, empty = _jumps(modes.gain), _jumps(modes.loss)
        self._V, self._filled = np.hstack([filled, empty]), filled.shape[1]
        self._in_Lambda = np.nonzero(np.triu(modes.Lambda != 0) | np.eye(len(modes), dtype=bool))
        self._in_zeta = np.nonzero(modes.zeta)
        self._in_V = np.nonzero(np.broadcast_to(self._V.any(axis=1, keepdims=True), self._V.shape))

    @cached_property
    def _least_squares(self) -> tuple[Array, Array]:
        """The norm of each parameter's change of J, and the inverse of their scaled Gram matrix."""
        poles = self._modes.spectral_density.poles
        marks = peak_marks(poles)
        edges = mesh(marks, tails=True)
        omega, weights = panel_rule(edges[abs(edges - poles.real.mean()) < _FAR * np.ptp(marks)], 8)
        products = []
        for start in range(0, len(omega), _ENERGIES_AT_ONCE):
            some = slice(start, start + _ENERGIES_AT_ONCE)
            rows = self._changes(omega[some]) * np.sqrt(weights[some])
            rows = rows.reshape(len(rows), -1)
            products.append(rows @ rows.T)
        gram = np.sum(products, axis=0)
        norms = np.sqrt(gram.diagonal())
        norms[norms < 1e-14 * norms.max()] = np.inf
        # Changes of basis alter nothing, and leave the Gram matrix singular.
        values, vectors = np.linalg.eigh(gram / np.outer(norms, norms))
        return norms, (vectors * values / (values**2 + _UNSEEN**2)) @ vectors.T

    def _changes(self, omega: Array) -> Array:
        """δJ_in and δJ_out for each parameter, `packed`: (parameters, 2, d, d, energies).

        An entry z changes g by z·A + z*·B, where A and B are outer products.
        """
        modes, V = self._modes, self._V
        # ζ†F as (modes, d, energies), and FV as (modes, jumps, energies).
        left = modes.spectral_density.response(omega).transpose(2, 1, 0)
        transposed = Rational(sparse.csr_array(modes.W.T), V.conj())
        right = transposed.response(omega).transpose(2, 1, 0)
        g = np.einsum("kiw,kj->ijw", left, V)
        fed_back = np.einsum("kj,klw->jlw", V.conj(), right)  # V†FV

        def outer(columns: Array, rows: Array) -> Array:
            return columns[:, :, None] * rows[:, None]

        k, m = self._in_Lambda
        A, B = [outer(left[k], right[m])], [outer(left[m], right[k])]
        k, site = self._in_zeta
        B.append(outer(np.eye(len(g))[site, :, None], right[k]))
        A.append(np.zeros_like(B[-1]))
        k, jump = self._in_V
        A.append(outer(left[k], np.eye(V.shape[1])[jump, :, None] - 0.5j * fed_back[jump]))
        B.append(outer(-0.5j * g.swapaxes(0, 1)[jump], right[k]))
        by_z, by_conjugate = np.concatenate(A), np.concatenate(B)

        changes = np.empty((len(by_z), 2, 2, len(g), len(g), len(omega)))
        for part, own in enumerate([slice(self._filled), slice(self._filled, None)]):
            # δg g† + h.c. = z·K + z*·K†
            K = np.einsum("pijw,ljw->pilw", by_z[:, :, own], g[:, own].conj())
            K += np.einsum("ijw,pljw->pilw", g[:, own], by_conjugate[:, :, own].conj())
            adjoint = K.conj().swapaxes(1, 2)
            changes[:, 0, part], changes[:, 1, part] = (
                packed(K + adjoint),
                packed(1j * (K - adjoint)),
            )
        return changes.reshape(-1, *changes.shape[2:])

    def _matrices(self, step: Array) -> tuple[Array, Array, Array]:
        """δΛ, δζ and δV for a real `step`."""
        entries = step[0::2] + 1j * step[1::2]
        places = self._in_Lambda, self._in_zeta, self._in_V
        shapes = (len(self._V),) * 2, self._modes.zeta.shape, self._V.shape
        matrices = [np.zeros(shape, complex) for shape in shapes]
        ends = np.cumsum([len(rows) for rows, _ in places])
        for matrix, place, own in zip(matrices, places, np.split(entries, ends[:-1]), strict=True):
            matrix[place] = own
        return matrices[0] + dagger(matrices[0]), matrices[1], matrices[2]

    def along(
        self, J: SpectralDensity, omega: Array, df: Array
    ) -> tuple[Callable[[float], Pseudomodes], float]:
        """The modes as a function of s for δf = s Σ df·δ(ω − omega), and an s that is small."""
        d = self._modes.zeta.shape[1]
        norms, inverse = self._least_squares
        wanted = packed(J(omega).reshape(-1, d, d).transpose(1, 2, 0) * df + 0j)
        changes = self._changes(omega)
        overlap = np.tensordot(changes[:, 0] - changes[:, 1], wanted, 3)
        step = inverse @ (overlap / norms) / norms
        dLambda, dzeta, dV = self._matrices(step)

        def moved(s: float) -> Pseudomodes:
            filled, empty = np.hsplit(self._V + s * dV, [self._filled])
            gain, loss = filled @ dagger(filled), empty @ dagger(empty)
            Lambda, zeta = self._modes.Lambda + s * dLambda, self._modes.zeta + s * dzeta
            return Pseudomodes(Lambda, zeta=zeta, gain=gain, loss=loss)

        # Each parameter's step is measured by the change of J that it would cause alone.
        poles = self._modes.spectral_density.poles
        size = np.sqrt(abs(poles.imag).min()) * abs(J(poles.real)).max()
        effect = np.linalg.norm(step * np.where(np.isfinite(norms), norms, 0))
        return moved, _STEP * size / effect if effect else 0.0
