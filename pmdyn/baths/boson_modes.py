"""The damped modes that stand in for a bosonic bath."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._base.values import Array, dagger, replaced
from .._numerics import sparse_blocks
from ..errors import InputError
from .boson_environments import exponential_bosonic_environment
from .bosons import BosonBath
from .pseudomodes import Pseudomodes, checked_modes, eigenmodes
from .rational import Rational
from .spectral import Combination, SpectralDensity

_UNUSED = 1e-10
"""A mode whose share of a correlation function is below this is left out of it."""


class BosonModes(Pseudomodes):
    """The fit of a `BosonBath`, from `fit` or from `Extended.modes`.

    The matrices are those of `Pseudomodes`, and give J_in = ζ†F gain F†ζ and J_out = ζ†F loss F†ζ.
    For bosons the spectral density is their difference, and `occupation` is J_in over that:

    | Coupling      | J_in | J_out    | `spectral_density`   | `kernel`       |
    |---------------|------|----------|----------------------|----------------|
    | Rotating wave | J n  | J(n + 1) | J                    | ⟨[B(t), B†]⟩   |
    | Hermitian     | 0    | S        | The power spectrum S | C(t) of B + B† |

    With a Hermitian coupling the modes start empty, and those at negative energies stand for the
    thermal quanta: S(ω) = J(n + 1) and S(−ω) = J n.

    Attributes:
        rotating_wave: That of the bath.

    Examples:
        >>> import pmdyn as pm
        >>> bath = pm.BosonBath(pm.Semicircle(0.1, 1.0, 2.0), 1.0, [[1.0]], rotating_wave=True)
        >>> modes = pm.fit(bath, tol=1e-2)
        >>> round(float(modes.spectral_density(2.0)), 2), round(float(modes.occupation(2.0)), 2)
        (0.1, 0.16)
    """

    _fields = (*Pseudomodes._fields, "rotating_wave")
    rotating_wave: bool

    def __init__(self, modes: Pseudomodes, rotating_wave: bool) -> None:
        checked_modes(modes)
        self._set(sparse=modes.sparse, zeta=modes.zeta, is_bare=modes.is_bare, report=modes.report)
        self._set(rotating_wave=bool(rotating_wave))

    @cached_property
    def _plain(self) -> Pseudomodes:
        stored = {name: getattr(self, name) for name in ("sparse", "zeta", "is_bare", "report")}
        return replaced(Pseudomodes.__new__(Pseudomodes), **stored)

    @property
    def W(self) -> Array:
        """−iΛ − Γ/2."""
        return self._plain.W

    @cached_property
    def spectral_density(self) -> SpectralDensity:  # type: ignore[override]
        """J_out − J_in. Where the true one is zero it may be slightly negative."""
        if not self.sparse.gain.count_nonzero():
            return self._plain.spectral_density
        parts = zip((1.0, -1.0), empty_equivalents(self), strict=True)
        return Combination(
            (np.array(sign), Rational(sparse.csr_array(W), zeta))
            for sign, (W, zeta) in parts
            if len(W)
        )

    def filled_density(self, omega: ArrayLike) -> Array:
        """J_in = ζ†F gain F†ζ, which stands for J·n."""
        return self._plain.filled_density(omega)

    def with_local_dissipators(self, T: float, mu: float) -> Pseudomodes:
        """Not given: it would fill the modes by the Fermi function."""
        raise InputError("these modes stand for bosons; for another T, fit a BosonBath at that T")

    def to_environment(self, tag: object = None) -> Any:
        """The bath as a `qutip.ExponentialBosonicEnvironment`, for HEOM (scalar J only).

        QuTiP couples every environment as X(B + B†) to a Hermitian X. That keeps the terms which a
        rotating wave drops; `Extended.to_qutip` has the rotating wave itself.
        """
        if self.zeta.shape[1] > 1:
            raise InputError("QuTiP's environments are scalar, and these modes have a matrix J")
        exponents, S, filled, empty = eigenmodes(self.W, self.gain, self.zeta)
        left = self.zeta[:, 0].conj() @ S
        # C(t) = ⟨B(t)B†⟩ + ⟨B†(t)B⟩, and the second is the conjugate of J_in's transform.
        amplitudes, rates = left * empty[:, 0], -exponents
        if filled.any():
            amplitudes = np.append(amplitudes, np.conj(left * filled[:, 0]))
            rates = np.append(rates, rates.conj())
        T = None if self.report is None else self.report.T
        return exponential_bosonic_environment(amplitudes, rates, T, tag)

    def __repr__(self) -> str:
        return super().__repr__().replace("Pseudomodes", "BosonModes").replace("sites", "operators")


def modes_of_bosons(modes: Pseudomodes, bath: BosonBath) -> BosonModes:
    """The fit of `bath` as a user sees it, with the bath's own T and J in its report."""
    shown = BosonModes(modes, bath.rotating_wave)
    if modes.report is not None:
        J = bath.J if bath.rotating_wave else modes.report.J
        return replaced(shown, report=replace(modes.report, T=bath.T, J=J))
    return shown


def plain(modes: Pseudomodes) -> Pseudomodes:
    """The same matrices as the fits and the solvers read them, with J = J_in + J_out."""
    return modes._plain if isinstance(modes, BosonModes) else modes


def empty_equivalents(modes: Pseudomodes) -> list[tuple[Array, Array]]:
    """The W and ζ of two sets of modes that only decay, whose J are J_out and J_in.

    With C the covariance that `gain` and `loss` would give to fermions, the transforms of these two
    are ζ†e^(Wt)Pζ with P = 1 − C and P = C. A change of basis by √P takes P to the identity.
    """
    C = sparse_blocks.lyapunov(modes.W[None], modes.gain[None])[0]
    found = []
    for P in np.eye(len(C)) - C, C:
        shares, vectors = np.linalg.eigh(P)
        roots, vectors = np.sqrt(shares[shares > _UNUSED]), vectors[:, shares > _UNUSED]
        W = dagger(vectors / roots) @ modes.W @ (vectors * roots)
        found.append((W, dagger(vectors * roots) @ modes.zeta))
    return found
