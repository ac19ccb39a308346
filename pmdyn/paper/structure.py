"""The kind of a configuration's W, its independent blocks, and the terms of its kernel."""

import math
from collections.abc import Iterator
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg
from scipy.sparse import csgraph

from .._base import require
from .._base.values import EPSILON, Array, Value, dagger
from .._numerics import sparse_blocks
from .._numerics.sylvester import sylvester
from ..baths.exponentials import Exponentials
from ..baths.pseudomodes import Pseudomodes, checked_modes
from ..errors import InputError, warn

_TOL = 1e-12
"""The default of `tol`: a little above rounding."""


class Term(Value):
    """The part κ tⁿ e^(−iεt − γt/2) of a kernel for t ≥ 0, with χ(−t) = χ(t)†.

    Its J is (κ + κ†) Re s + i(κ − κ†) Im s, with s = n!/(γ/2 − i(ω − ε))ⁿ⁺¹.

    Attributes:
        kappa: The amplitude, a number or a matrix over the sites.
        energy: ε.
        width: γ.
        power: n, which is above 0 only for a Jordan block.

    Examples:
        >>> import pmdyn as pm
        >>> pm.paper.Term(kappa=0.5, energy=0.0, width=2.0).spectral_density([0.0, 1.0])
        array([1. , 0.5])
    """

    _fields = ("kappa", "energy", "width", "power")
    kappa: complex | Array
    energy: float
    width: float
    power: int

    def __init__(self, kappa: ArrayLike, energy: float, width: float, power: int = 0) -> None:
        amplitude = require.array("kappa", kappa)
        if amplitude.shape and amplitude.shape != (len(amplitude),) * 2:
            raise InputError(f"kappa must be a number or a square matrix, found {amplitude.shape}")
        self._set(
            kappa=amplitude if amplitude.shape else complex(amplitude),
            energy=require.real("energy", energy),
            width=require.real("width", width),
            power=require.integer("power", power),
        )

    def kernel(self, t: ArrayLike) -> Array:
        """The term's part of χ(t)."""
        t = require.array("t", t, float)
        shape = abs(t) ** self.power * np.exp(-1j * self.energy * t - self.width * abs(t) / 2)
        future, past = (np.where(side, shape, 0) for side in (t >= 0, t < 0))
        return np.multiply.outer(future, self.kappa) + np.multiply.outer(past, self._adjoint)

    @property
    def _adjoint(self) -> Array:
        return np.conj(self.kappa).T

    def _profile(self, omega: ArrayLike) -> Array:
        offset = require.array("omega", omega, float) - self.energy
        return math.factorial(self.power) / (self.width / 2 - 1j * offset) ** (self.power + 1)

    def _times(self, shape: Array, amplitude: Array) -> Array:
        return np.multiply.outer(shape, amplitude if np.ndim(amplitude) else amplitude.real)

    def lorentzian(self, omega: ArrayLike) -> Array:
        """The part of J that is even about ε: a Lorentzian, or its n-th derivative by γ."""
        return self._times(self._profile(omega).real, self.kappa + self._adjoint)

    def anti_lorentzian(self, omega: ArrayLike) -> Array:
        """The part of J that is odd about ε: an anti-Lorentzian, or its n-th derivative by γ."""
        return self._times(self._profile(omega).imag, 1j * (self.kappa - self._adjoint))

    def spectral_density(self, omega: ArrayLike) -> Array:
        """The term's part of J(ω)."""
        return self.lorentzian(omega) + self.anti_lorentzian(omega)


def _indices(modes: Pseudomodes) -> list[Array]:
    stacks = sparse_blocks.groups(checked_modes(modes).sparse.Lambda, modes.sparse.Gamma)
    return sorted((index for stack in stacks for index in stack), key=min)


def blocks(modes: Pseudomodes) -> tuple[Pseudomodes, ...]:
    """The groups of modes that W does not link. Their kernels add up to the whole.

    Examples:
        >>> import pmdyn as pm
        >>> modes = pm.Pseudomodes(Lambda=[-1.0, 1.0], Gamma=[0.5, 2.0], zeta=[1.0, 1.0])
        >>> pm.paper.blocks(modes)
        (Pseudomodes(1 mode), Pseudomodes(1 mode))
    """

    def block(index: Array) -> Pseudomodes:
        Lambda, Gamma, gain, _ = (matrix[index][:, index] for matrix in modes.sparse)
        return Pseudomodes(Lambda, Gamma, modes.zeta[index], None if modes.is_bare else gain)

    return tuple(block(index) for index in _indices(modes))


def _clusters(T: Array, blur: float) -> list[Array]:
    """Masks of the eigenvalues of a triangular T that a change of size `blur` can bring together.

    Only the edges of their shortest spanning tree are tried, since no third eigenvalue lies near
    the middle of such an edge.
    """
    poles = T.diagonal()
    tree = csgraph.minimum_spanning_tree(1 + abs(poles[:, None] - poles) / blur).tocoo()
    linked = np.zeros(T.shape, bool)
    for i, j in zip(tree.row, tree.col, strict=True):
        middle = (poles[i] + poles[j]) / 2
        linked[i, j] = linalg.svdvals(T - middle * np.eye(len(T)))[-1] <= blur
    count, labels = csgraph.connected_components(linked, directed=False)
    return [labels == label for label in range(count)]


def _expansion(modes: Pseudomodes, tol: float) -> Iterator[tuple[complex, list[Array]]]:
    """Each block's eigenvalues of iW, with the amplitudes of 1, t, t², … that each can have."""
    tol = require.real("tol", tol, positive=True)
    indices = _indices(modes)
    iW = 1j * modes.spectral_density.W
    for index in indices:
        A, zeta = sparse_blocks.gather(iW, index[None])[0], modes.zeta[index]
        if len(A) == 1:
            yield A[0, 0], [dagger(zeta) @ zeta]
            continue
        center = A.diagonal().real.mean()
        T, Q = linalg.schur(A - center * np.eye(len(A)), "complex")
        blur = tol * linalg.norm(T, 2) + 8 * EPSILON * abs(center)
        for mask in _clusters(T, blur):
            # With the cluster first, [1 X] is its spectral projector.
            S, U, _, size, *_ = linalg.lapack.ztrsen(mask, T, Q, job="N")
            rows = dagger(U) @ zeta
            left, right = dagger(rows[:size]), rows[:size]
            if size < len(A):
                # In reverse order, the adjoint of the other states' block is upper triangular.
                rest = slice(None, size - 1, -1)
                X = sylvester(S[:size, :size], -dagger(S[rest, rest]), S[:size, rest])
                right = right + X @ rows[rest]
            pole = S.diagonal()[:size].mean()
            N = -1j * (S[:size, :size] - pole * np.eye(size))
            amplitudes, power = [left @ right], N
            while (n := len(amplitudes)) < size:
                if linalg.norm(power) <= 100 * blur * linalg.norm(N) ** (n - 1):
                    break
                amplitudes.append(left @ power @ right / math.factorial(n))
                power = power @ N
            yield center + pole, amplitudes


def kind(
    modes: Pseudomodes, *, tol: float = _TOL
) -> Literal["diagonal", "diagonalizable", "defective"]:
    """Whether W is "diagonal", "diagonalizable" or "defective" (at an exceptional point).

    A W that a relative change of about `tol` makes defective counts as defective.

    Examples:
        >>> import pmdyn as pm
        >>> pm.paper.kind(pm.paper.exceptional_pair(1.0, [1, 0]))
        'defective'
    """
    if any(len(amplitudes) > 1 for _, amplitudes in _expansion(modes, tol)):
        return "defective"
    return "diagonal" if len(_indices(modes)) == len(modes) else "diagonalizable"


def terms(modes: Pseudomodes | Exponentials, *, tol: float = _TOL) -> tuple[Term, ...]:
    """The terms that add up to the kernel and the J of `modes`, by ascending energy.

    Terms that the sites do not feel are left out. Near an exceptional point the terms grow and
    cancel; `modes.kernel` and `modes.spectral_density` do not suffer from that. See `kind` for
    `tol`.

    Examples:
        >>> import pmdyn as pm
        >>> [term.power for term in pm.paper.terms(pm.paper.exceptional_pair(1.0, [1, 0]))]
        [0, 1]
    """
    if isinstance(modes, Exponentials):
        found = list(map(Term, modes.kappa, modes.energies, modes.widths))
        return tuple(sorted(found, key=lambda term: term.energy))
    found, gross = [], 0.0
    for pole, amplitudes in sorted(_expansion(modes, tol), key=lambda pair: pair[0].real):
        gross += linalg.norm(amplitudes[0])
        floor = (16 * EPSILON * linalg.norm(modes.zeta)) ** 2
        for power, kappa in enumerate(amplitudes):
            if linalg.norm(kappa) > floor * abs(pole.imag) ** power:
                shaped = kappa.reshape(modes.spectral_density.shape)
                found.append(Term(shaped, pole.real, -2 * pole.imag, power))
    if EPSILON * gross > 1e-9 * (weight := linalg.norm(modes.zeta) ** 2):
        warn(
            f"W is so near an exceptional point that its terms cancel, and their sum is right "
            f"only to about {10 * EPSILON * gross / weight:.0e}; a larger tol merges them"
        )
    return tuple(found)


def exponentials(modes: Pseudomodes) -> Exponentials:
    """The kernel of `modes` as a sum of exponentials, which `invert` takes back to modes.

    It is ζ†e^(Wt)ζ = Σ κ e^(−iεt − γt/2), with one term for each distinct eigenvalue of W.

    Examples:
        >>> import pmdyn as pm
        >>> modes = pm.Pseudomodes(Lambda=[-1.0, 1.0], Gamma=[0.5, 2.0], zeta=[1.0, 1.0])
        >>> pm.paper.exponentials(modes).widths
        array([0.5, 2. ])
    """
    found = terms(checked_modes(modes))
    if not found:
        raise InputError("these modes do not couple to any site, so their kernel has no terms")
    if any(term.power for term in found):
        raise InputError(
            "these modes sit at an exceptional point, so their kernel is no sum of exponentials; "
            "terms(modes) gives its tⁿe^(wt) terms, and invert takes the modes as they are"
        )
    return Exponentials(*zip(*((t.kappa, t.energy, t.width) for t in found), strict=True))
