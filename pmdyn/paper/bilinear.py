"""The paper's own inversion: W = SMS⁻¹ for any S†S that takes u to v, where v*u = κ.

It matches every kernel with Σκ > 0, whatever the sign of J, and its rates may be negative.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from .._base import require
from .._base.values import EPSILON, Array, dagger
from ..baths.exponentials import Exponentials, checked_exponentials
from ..baths.pseudomodes import Pseudomodes
from ..errors import InputError, TooLargeError, warn
from ..fitting.inversion.realization import rotated

_MOST = 16
"""The search has about n² parameters and takes its gradient by differences."""
_STEP = 1e-5
"""Of a central difference: the cube root of the rounding error, which is the best step."""


class Inversion(NamedTuple):
    """Modes, and the choice of freedoms from which `bilinear_inversion` builds them.

    For n terms, `u` has the shape (n,) and `B` the shape (n − 2, n − 2). See
    `optimize_inversion` for an example.
    """

    modes: Pseudomodes
    u: Array
    A12: float | None
    B: Array


def scalar_amplitudes(exponentials: Exponentials) -> Array:
    """The κ of a scalar kernel that modes can have: none is zero, and their sum is positive."""
    if checked_exponentials(exponentials).shape:
        raise InputError("the paper's inversion takes a scalar kernel; invert takes a matrix")
    kappa, total = exponentials.kappa, exponentials.kappa.sum()
    if not kappa.all():
        raise InputError(f"kappa[{np.argmin(abs(kappa))}] is zero; leave that term out")
    if total.real <= 0 or abs(total.imag) > 1e-9 * total.real + 256 * EPSILON * abs(kappa).sum():
        raise InputError(
            f"Σκ must be real and positive, since it equals ζ†ζ, found {total:.3g}. Fit the "
            "amplitudes under Im Σκ = 0"
        )
    return kappa - 1j * total.imag * abs(kappa) / abs(kappa).sum()


def modes_from_metric(exponentials: Exponentials, u: Array, metric: Array) -> Pseudomodes:
    """The modes with S = √metric, ζ = Su and W = SMS⁻¹, turned so that Γ is diagonal."""
    sizes = np.sqrt(metric.diagonal().real)
    # Scaling the columns of S leaves W alone, and the scaled metric is better conditioned.
    values, vectors = np.linalg.eigh(metric / np.outer(sizes, sizes))
    if values[0] < 16 * EPSILON * values[-1]:
        raise InputError("S†S is singular to rounding; choose freedoms of more equal sizes")
    if values[0] < 1e-9 * values[-1]:
        warn(
            "S†S is so badly conditioned that the modes may reproduce the kernel only to "
            f"{EPSILON * values[-1] / values[0]:.0e}; invert has no such limit"
        )
    roots, center = np.sqrt(values), exponentials.energies.mean()
    S, inverse = roots[:, None] * dagger(vectors), vectors / roots
    A = (S * (exponentials.poles - center)) @ inverse
    rates, basis = np.linalg.eigh(1j * (A - dagger(A)))
    return rotated(A + center * np.eye(len(A)), S @ (sizes * u), rates, basis)


def _frame(kappa: Array, u: Array) -> tuple[Array, Array, Array, Array]:
    """Gram–Schmidt on v, u and the unit vectors: the basis, |v|, u₁ and u₂, for stacks of u."""
    n = len(kappa)
    units = np.broadcast_to(np.eye(n), (*u.shape, n))
    basis, R = np.linalg.qr(np.concatenate([np.stack([(kappa / u).conj(), u], -1), units], -1))
    phases = np.exp(1j * np.angle(np.einsum("...ii->...i", R[..., :n])))
    length = abs(R[..., 0, 0])
    return basis * phases[..., None, :], length, kappa.sum().real / length, abs(R[..., 1, 1])


def _metric(kappa: Array, u: Array, A22: Array, B: Array) -> Array:
    """S†S for stacks of freedoms. A₂₂ stands in for A₁₂ = −A₂₂u₂/u₁, as it survives u ∥ v."""
    basis, length, u1, u2 = _frame(kappa, u)
    blocks = np.zeros(basis.shape, complex)
    blocks[..., 0, 0] = length / u1 + A22 * (u2 / u1) ** 2
    blocks[..., 0, 1] = blocks[..., 1, 0] = -A22 * u2 / u1
    blocks[..., 1, 1], blocks[..., 2:, 2:] = A22, B
    return basis @ blocks @ dagger(basis)


def _is_parallel(u1: Array, u2: Array) -> bool:
    return bool(u2 <= 1e-12 * u1)


def bilinear_inversion(
    exponentials: Exponentials,
    *,
    u: ArrayLike | None = None,
    A12: float | None = None,
    B: ArrayLike | None = None,
) -> Pseudomodes:
    """Modes with the given scalar kernel, by the paper's construction. Rates may be negative.

    With v = (κ/u)*, S†S has the blocks A (2 × 2) and B in the basis that Gram–Schmidt makes of v,
    u and the first unit vectors. The freedoms change Λ, Γ and ζ, and never the kernel.

    Args:
        exponentials: A kernel of n terms with Σκ > 0.
        u: n numbers, none of them zero; by default √|κ|.
        A12: The off-diagonal entry of A. A is positive exactly if it is real and negative. By
            default it makes A₂₂ = 1, which is also the only choice if u is parallel to v.
        B: A positive definite matrix of size n − 2; by default the identity.

    Examples:
        >>> import pmdyn as pm
        >>> kernel = pm.Exponentials([1 + 0.2j, 1 - 0.2j], energies=[-1, 1], widths=[1, 1])
        >>> pm.paper.bilinear_inversion(kernel, A12=-2.0)
        Pseudomodes(2 modes, has a negative rate)
    """
    kappa = scalar_amplitudes(exponentials)
    n = len(kappa)
    u = np.sqrt(abs(kappa)) if u is None else require.array("u", u)
    if u.shape != (n,) or not u.all():
        raise InputError(f"u must hold {n} numbers, none of them zero, found {u!r:.60}")
    rest = max(n - 2, 0)
    if B is not None and np.shape(B) != (rest, rest):
        raise InputError(f"B must be {rest}×{rest} for {n} terms, found shape {np.shape(B)}")
    B = np.eye(rest) if B is None or not rest else require.hermitian("B", B)
    if rest and (lowest := np.linalg.eigvalsh(B)[0]) <= 0:
        raise InputError(f"B must be positive definite, found the eigenvalue {lowest:.3g}")
    A22 = np.array(1.0)
    if A12 is not None:
        if n == 1 or _is_parallel(*(parts := _frame(kappa, u)[2:])):
            raise InputError("A12 is not free here, since u is parallel to v; leave it out")
        if require.real("A12", A12) >= 0:
            raise InputError(f"A12 must be negative for S†S to be positive, found {A12:g}")
        A22 = -A12 * parts[0] / parts[1]
    if n == 1:
        return Pseudomodes(exponentials.energies, exponentials.widths, np.sqrt(kappa.real))
    return modes_from_metric(exponentials, u, _metric(kappa, u, A22, B))


def _freedoms(kappa: Array, x: Array) -> tuple[Array, Array, Array]:
    """u, A₂₂ and B for stacks of real parameters. The phases of u only turn the basis."""
    n = len(kappa)
    sizes = np.exp(12 * np.tanh(x[..., : 2 * n - 1] / 12))
    square = x[..., 2 * n - 1 :].reshape(*x.shape[:-1], n - 2, n - 2)
    L = (
        np.tril(square, -1)
        + 1j * np.tril(square.mT, -1)
        + sizes[..., None, n + 1 :] * np.eye(n - 2)
    )
    return np.sqrt(abs(kappa)) * sizes[..., :n], sizes[..., n], L @ dagger(L)


def _rates(kappa: Array, poles: Array, x: Array) -> Array:
    """The eigenvalues of Γ for stacks of parameters."""
    values, vectors = np.linalg.eigh(_metric(kappa, *_freedoms(kappa, x)))
    roots = np.sqrt(np.maximum(values, EPSILON * values[..., -1:]))
    A = roots[..., None] * (dagger(vectors) * poles) @ (vectors / roots[..., None, :])
    return np.linalg.eigvalsh(1j * (A - dagger(A)))


def optimize_inversion(exponentials: Exponentials) -> Inversion:
    """Search `bilinear_inversion`'s freedoms for the least negative rates, then the least largest.

    This is a local search, and for more than three terms these freedoms do not reach every
    solution, so a negative rate may remain where `invert` has none. It takes up to 16 terms.

    Examples:
        >>> import pmdyn as pm
        >>> kernel = pm.Exponentials([1 + 0.2j, 1 - 0.2j], energies=[-1, 1], widths=[1, 1])
        >>> modes, u, A12, B = pm.paper.optimize_inversion(kernel)
        >>> modes.is_physical, modes == pm.paper.bilinear_inversion(kernel, u=u, A12=A12, B=B)
        (True, True)
    """
    kappa = scalar_amplitudes(exponentials)
    n = len(kappa)
    if n > _MOST:
        raise TooLargeError(f"{n} terms pass this search's limit of {_MOST}; invert takes more")
    u = np.sqrt(abs(kappa))
    if n == 1 or _is_parallel(*_frame(kappa, u)[2:]):
        # Positive Lorentzians: no solution has a largest rate below their largest width.
        return Inversion(bilinear_inversion(exponentials), u, None, np.eye(max(n - 2, 0)))
    poles = (exponentials.poles - exponentials.energies.mean()) / exponentials.widths.mean()
    x = np.zeros(2 * n - 1 + (n - 2) ** 2)
    steps = _STEP * np.vstack([x, np.eye(len(x)), -np.eye(len(x))])

    def cost(x: Array, softness: float, share: float) -> tuple[float, Array]:
        """The smoothed sum of the negative rates plus `share` of the largest, and its gradient."""
        rates = _rates(kappa, poles, x + steps) / softness
        values = np.logaddexp(0, -rates).sum(axis=1) + share * special.logsumexp(rates, axis=1)
        ahead, behind = values[1:].reshape(2, -1)
        return softness * values[0], softness * (ahead - behind) / (2 * _STEP)

    def rank(x: Array) -> tuple[float, float]:
        rates = _rates(kappa, poles, x)
        return -np.minimum(rates, 0).sum(), rates[-1]

    for share in (0.0, 0.01):
        found = [x]
        for softness in 10.0 ** -np.arange(1, 7):
            if (rank(min(found, key=rank))[0] > 0) == bool(share):
                break
            options = {"maxiter": 200, "gtol": 1e-7}
            result = optimize.minimize(
                cost, found[-1], (softness, share), jac=True, options=options
            )
            found.append(result.x)
        x = min(found, key=rank)
    u, A22, B = _freedoms(kappa, x)
    u1, u2 = _frame(kappa, u)[2:]
    A12 = float(-A22 * u2 / u1)
    return Inversion(bilinear_inversion(exponentials, u=u, A12=A12, B=B), u, A12, B)
