"""A set of damped modes that stands in for a lead."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._base import require
from .._base.values import Array, Matrix, MatrixLike, Sparse, Value, read_only, replaced
from .._numerics import sparse_blocks
from ..errors import InputError
from .environments import exponential_environment
from .filling import Fermi, Filling
from .rational import Rational
from .spectral import SpectralDensity


@dataclass(frozen=True)
class FitReport:
    """How a fit was made and how good it is. Errors are relative integrals of the trace norm.

    Attributes:
        method: The method of the fit.
        error: ∫(‖J_in − Jf‖ + ‖J_out − J(1 − f)‖) dω / ∫‖J‖ dω over the whole axis. A wide band
            has no finite ∫J, and repeats `weighted_error` here.
        spectral_error: The error of J alone, whatever its filling.
        weighted_error: The error under the fit's weight; equal to `error` if it had none.
        window: The energies that the weight favours, if it was given as a window.
        cutoff: For a wide band, the energies between which the fitted J is at least half of it.
        repair: The error of J that it cost to make an unphysical kernel physical.
        T: The lead's temperature; None for a bare J.
        mu: The lead's chemical potential; None for a bare J.
        J: The spectral density that was fitted.

    Examples:
        >>> import pmdyn as pm
        >>> report = pm.fit(pm.Lorentzian(1.0, 0.5), 1, method="esprit").report
        >>> report.method, bool(report.error < 1e-8)
        ('esprit', True)
    """

    method: str
    error: float
    spectral_error: float
    weighted_error: float
    window: tuple[float, float] | None = None
    cutoff: tuple[float, float] | None = None
    repair: float = 0.0
    T: float | None = None
    mu: float | None = None
    J: SpectralDensity | None = field(default=None, repr=False)


class SparseMatrices(NamedTuple):
    """The square matrices of `Pseudomodes`, as SciPy CSR arrays."""

    Lambda: Sparse
    Gamma: Sparse
    gain: Sparse
    loss: Sparse


def _matrix(name: str, value: MatrixLike, size: int | None = None) -> Matrix:
    """A Hermitian matrix, from a matrix or from its diagonal. Only a dense matrix stays dense."""
    if not sparse.issparse(value):
        value = require.array(name, value)
        if value.ndim < 2 and value.size:
            value = sparse.diags_array(np.atleast_1d(value))
    matrix = require.hermitian(name, value)
    if size is not None and matrix.shape[0] != size:
        raise InputError(f"{name} must be {size}×{size}, like Lambda, found shape {matrix.shape}")
    return matrix


def _eigenvalues(matrix: Sparse) -> Array:
    stacks = (sparse_blocks.gather(matrix, index) for index in sparse_blocks.groups(matrix))
    return np.sort(np.concatenate([np.linalg.eigvalsh(stack).ravel() for stack in stacks]))


class Pseudomodes(Value):
    """Modes with the Hamiltonian Λ and the damping Γ = gain + loss, coupled to sites by ζ.

    With W = −iΛ − Γ/2 and F = (ω − iW)⁻¹, the sites feel the kernel ζ†e^(Wt)ζ and the spectral
    density ζ†FΓF†ζ, of which ζ†F gain F†ζ is filled.

    Args:
        Lambda: A Hermitian matrix (dense or sparse), or its diagonal; so are the other three.
        Gamma: The damping. It may be left out if `gain` and `loss` are both given. A negative
            rate can be inspected, but compiles to no GKSL equation.
        zeta: Couplings of shape (modes, sites), or (modes,) for one site.
        gain: Rates of filling. With neither `gain` nor `loss` the modes describe a bare J: they
            are empty, and `embed` gives them their lead's local dissipators.
        loss: Rates of emptying.

    Attributes:
        sparse: `Lambda`, `Gamma`, `gain` and `loss` as SciPy CSR arrays, for a large grid.
        is_bare: Whether neither `gain` nor `loss` was given.
        report: The `FitReport`; None for modes that were built by hand.

    Examples:
        >>> import pmdyn as pm
        >>> mode = pm.Pseudomodes(Lambda=[0.0], Gamma=[2.0], zeta=[0.5])
        >>> float(mode.spectral_density(0.0))
        0.5
    """

    _fields: ClassVar[tuple[str, ...]] = ("sparse", "zeta", "is_bare")
    sparse: SparseMatrices
    zeta: Array
    is_bare: bool
    report: FitReport | None

    def __init__(
        self,
        Lambda: MatrixLike,
        Gamma: MatrixLike | None = None,
        zeta: ArrayLike | None = None,
        gain: MatrixLike | None = None,
        loss: MatrixLike | None = None,
    ) -> None:
        if zeta is None or (Gamma is None and (gain is None or loss is None)):
            raise TypeError("Pseudomodes needs Lambda, zeta, and Gamma (or both gain and loss)")
        Lambda = _matrix("Lambda", Lambda)
        n = Lambda.shape[0]
        couplings = np.atleast_1d(require.array("zeta", zeta))
        if couplings.ndim > 2 or len(couplings) != n or not couplings.size:
            raise InputError(
                f"zeta must have shape ({n},) or ({n}, sites), found {couplings.shape}"
            )
        bare = gain is None and loss is None
        rates = {"Gamma": Gamma, "gain": gain, "loss": loss}
        given = {name: _matrix(name, one, n) for name, one in rates.items() if one is not None}
        total = given["Gamma"] if "Gamma" in given else given["gain"] + given["loss"]
        filling = given.get("gain", total - given.get("loss", total))
        emptying = given.get("loss", total - filling)
        if abs(total - filling - emptying).max() > require.ROUNDING * abs(total).max():
            raise InputError("gain + loss must equal Gamma; give only two of the three")
        matrices = SparseMatrices(*map(sparse.csr_array, (Lambda, total, filling, emptying)))
        self._set(sparse=matrices, zeta=couplings.reshape(n, -1), is_bare=bare, report=None)

    def __len__(self) -> int:
        return len(self.zeta)

    @property
    def Lambda(self) -> Array:
        """The modes' Hamiltonian Λ."""
        return read_only(self.sparse.Lambda.toarray())

    @property
    def Gamma(self) -> Array:
        """The damping matrix Γ."""
        return read_only(self.sparse.Gamma.toarray())

    @property
    def gain(self) -> Array:
        """The matrix of rates that fill the modes."""
        return read_only(self.sparse.gain.toarray())

    @property
    def loss(self) -> Array:
        """The matrix of rates that empty the modes."""
        return read_only(self.sparse.loss.toarray())

    @property
    def W(self) -> Array:
        """−iΛ − Γ/2."""
        return read_only(self.spectral_density.W.toarray())

    @cached_property
    def rates(self) -> Array:
        """The eigenvalues of Γ, in ascending order."""
        return read_only(_eigenvalues(self.sparse.Gamma))

    @cached_property
    def is_physical(self) -> bool:
        """Whether neither `gain` nor `loss` has a negative rate, as a GKSL equation requires."""
        lowest = min(_eigenvalues(self.sparse.gain)[0], _eigenvalues(self.sparse.loss)[0])
        return bool(lowest >= -1e-12 * abs(self.rates).max())

    @property
    def error(self) -> float | None:
        """The fit error (see `FitReport`); None for modes that were built by hand."""
        return None if self.report is None else self.report.error

    @cached_property
    def spectral_density(self) -> Rational:
        """The effective J: call it on energies, or use it wherever a spectral density goes."""
        return Rational(
            sparse.csr_array(-1j * self.sparse.Lambda - self.sparse.Gamma / 2), self.zeta
        )

    def kernel(self, t: ArrayLike) -> Array:
        """The effective memory kernel ζ†e^(Wt)ζ, with χ(−t) = χ(t)†."""
        return self.spectral_density.kernel(t)

    def self_energy(self, omega: ArrayLike) -> Array:
        """Σ(ω) = ζ†Fζ."""
        return self.spectral_density.self_energy(omega)

    def filled_density(self, omega: ArrayLike) -> Array:
        """J_in = ζ†F gain F†ζ, which stands for J·f."""
        energies = require.array("omega", omega, float)
        return self.spectral_density.filtered(self.sparse.gain, energies)[()]

    def occupation(self, omega: ArrayLike) -> Array:
        """The distribution that the system feels: J_in/J, or the ratio of their traces."""
        filled, total = self.filled_density(omega), self.spectral_density(omega)
        if self.spectral_density.shape:
            filled, total = (np.einsum("...ii", part).real for part in (filled, total))
        return np.divide(filled, total, out=np.zeros_like(total), where=total != 0)[()]

    def with_local_dissipators(self, T: float, mu: float) -> "Pseudomodes":
        """The same modes with gain = Γ_k f(Λ_kk), in a basis where Γ is diagonal.

        This is accurate only while each mode is narrow on the scale of T and is not mixed with
        others; the thermal fit has no such limit.
        """
        T, mu = require.real("T", T, minimum=0), require.real("mu", mu)
        return locally_filled(self, Fermi(T, mu))

    def to_environment(self, tag: object = None) -> Any:
        """The same bath as a `qutip.ExponentialFermionicEnvironment`, for HEOM (scalar J only)."""
        if self.spectral_density.shape:
            raise InputError("QuTiP's environments are scalar, and these modes have a matrix J")
        exponents, S, filled, empty = eigenmodes(self.W, self.gain, self.zeta)
        left = self.zeta[:, 0].conj() @ S
        T, mu = (None, None) if self.report is None else (self.report.T, self.report.mu)
        return exponential_environment(exponents, left * filled.T[0], left * empty.T[0], T, mu, tag)

    def __repr__(self) -> str:
        parts = ["1 mode" if len(self) == 1 else f"{len(self)} modes"]
        if self.zeta.shape[1] > 1:
            parts.append(f"{self.zeta.shape[1]} sites")
        if self.report is not None:
            parts += [self.report.method, f"error={self.report.error:.2e}"]
            if self.report.weighted_error != self.report.error:
                parts.append(f"weighted_error={self.report.weighted_error:.2e}")
            if self.report.repair:
                parts.append(f"repair={self.report.repair:.2e}")
            if self.report.cutoff:
                parts.append("cutoff=({:.4g}, {:.4g})".format(*self.report.cutoff))
        if not self.is_physical:
            parts.append("has a negative rate")
        return f"Pseudomodes({', '.join(parts)})"


def with_report(modes: Pseudomodes, report: FitReport) -> Pseudomodes:
    """A copy of `modes` that carries the `report` of their fit."""
    return replaced(modes, report=report)


def locally_filled(modes: Pseudomodes, filling: Filling) -> Pseudomodes:
    """The same modes with gain = Γ_k f(Λ_kk), in a basis where Γ is diagonal."""
    basis = sparse_blocks.blockwise(lambda Gamma: np.linalg.eigh(Gamma)[1], modes.sparse.Gamma)
    adjoint = basis.conj().T
    Lambda = adjoint @ modes.sparse.Lambda @ basis
    rates = (adjoint @ modes.sparse.Gamma @ basis).diagonal().real
    gain = rates * filling(Lambda.diagonal().real)[0]
    return Pseudomodes(Lambda, rates, adjoint @ modes.zeta, gain)


def checked_modes(modes: Pseudomodes) -> Pseudomodes:
    """Return `modes`, or raise a TypeError if they are not `Pseudomodes`."""
    return require.instance(modes, Pseudomodes, "modes must be Pseudomodes, as from pm.fit")


def eigenmodes(W: Array, gain: Array, zeta: Array) -> tuple[Array, Array, Array, Array]:
    """Eigenvalues w and eigenvectors S of W, and the matrices S⁻¹Cζ and S⁻¹(1 − C)ζ.

    With C the modes' own steady covariance, ζ†S e^(wt) times those two are the transforms of J_in
    and J_out.
    """
    center = 1j * W.diagonal().imag.mean()
    exponents, S = np.linalg.eig(W - center * np.eye(len(W)))
    if np.linalg.cond(S) > 1e7:
        raise InputError(
            "these modes sit at an exceptional point, so their correlation functions are no sum "
            "of exponentials; fit with fewer modes, or move a coupling by a part in a hundred"
        )
    covariance = sparse_blocks.lyapunov(W[None], gain[None])[0]
    filled = np.linalg.solve(S, covariance @ zeta)
    return exponents + center, S, filled, np.linalg.solve(S, zeta) - filled
