"""The inversion problem, solved with no negative rate. docs/inversion.md has the proof."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from ..._quadrature import mesh, panel_rule
from ..._values import Array, dagger
from ...baths.exponentials import Exponentials
from ...baths.pseudomodes import Pseudomodes
from ...errors import ConvergenceError, InputError, warn
from ..error import trace_norm
from .convex import smallest_rate
from .factor import moments, spectral_factor
from .positivity import deepest_dip, deficit
from .realization import (
    EPSILON,
    Realization,
    from_exponentials,
    from_factor,
    from_modes,
    rescaled,
)

TOLERANCE = 1e-9
"""The relative error of the kernel that counts as rounding."""


def invert(exponentials: Exponentials | Pseudomodes, *, minimize_rate: bool = False) -> Pseudomodes:
    """Modes with a diagonal Γ ≥ 0 whose kernel ζ†e^(Wt)ζ is the given one.

    They exist exactly if J(ω) ≥ 0 at every energy. A scalar kernel takes one mode a term, and a
    matrix kernel as many as each κ has rank. A sum of Lorentzians gives uncoupled modes; otherwise
    only one mode for each site is damped. The answer is checked against the kernel.

    Args:
        exponentials: The kernel. Pseudomodes stand for their own kernel, which covers those with a
            negative rate and those at an exceptional point.
        minimize_rate: Among all solutions, find the one whose largest rate is smallest.

    Raises:
        InputError: J goes negative, or Σκ is not real (Hermitian, for a matrix).

    >>> import pmdyn as pm
    >>> kernel = pm.Exponentials([1 + 0.2j, 1 - 0.2j], energies=[-1, 1], widths=[1, 1])
    >>> pm.invert(kernel).rates.round(6)
    array([0., 2.])
    >>> pm.invert(kernel, minimize_rate=True).rates.round(3)
    array([0.6, 1.4])
    """
    if isinstance(exponentials, Exponentials):
        kernel = from_exponentials(exponentials)
    elif isinstance(exponentials, Pseudomodes):
        kernel = from_modes(exponentials)
    else:
        raise TypeError(
            f"exponentials must be Exponentials(kappa, energies, widths), found "
            f"{type(exponentials).__name__}; use fit for a spectral density"
        )
    if not (kernel.B.any() and kernel.C.any()):
        return Pseudomodes([0.0], [1.0], np.zeros((1, len(kernel.C))))
    if kernel.poles.imag.max() >= 0:
        raise InputError(
            f"the kernel must decay, but its term at the energy "
            f"{kernel.poles[kernel.poles.imag.argmax()].real:.6g} does not"
        )
    return realize(kernel, minimize_rate)


def _uncoupled(kernel: Realization) -> Pseudomodes | None:
    """One mode a term, if each is a positive Lorentzian. No solution has a smaller largest rate."""
    left, right = linalg.norm(kernel.C, axis=0), linalg.norm(kernel.B, axis=1)
    if np.triu(kernel.A, 1).any() or not left.all():
        return None
    ratio = (right / left)[:, None]
    if left @ linalg.norm(kernel.B - ratio * dagger(kernel.C), axis=1) > 1e-12 * (left @ right):
        return None
    return Pseudomodes(kernel.poles.real, -2 * kernel.poles.imag, np.sqrt(ratio) * dagger(kernel.C))


def realize(kernel: Realization, minimize_rate: bool = False) -> Pseudomodes:
    """`invert`, for any realization of a kernel that decays and is not zero."""
    if (modes := _uncoupled(kernel)) is not None:
        return modes
    center = float(np.average(kernel.poles.real, weights=kernel.poles.imag**-2))
    unit = float(abs(kernel.poles - center).max())
    # Large terms that cancel, or peaks that are narrow beside the whole, leave fewer digits.
    gross = float(linalg.norm(kernel.C, axis=0) @ linalg.norm(kernel.B, axis=1))
    weight = max(abs(kernel.weight), EPSILON * gross)
    noise = 256 * EPSILON * (gross / weight + unit / abs(kernel.poles.imag).min())
    tolerance = TOLERANCE + min(noise, 1e-4)
    A = (kernel.A - center * np.eye(len(kernel.A))) / unit
    reduced = Realization(A, kernel.B / weight, kernel.C).normal()

    start = reduced.C @ reduced.B
    skew = (start - dagger(start)) / 2
    if abs(skew).max() > tolerance:
        found = f"Im Σκ = {skew[0, 0].imag * weight:.3g}"
        if len(start) > 1:
            found = f"Σκ − Σκ† has an entry of size {2 * abs(skew).max() * weight:.3g}"
        raise InputError(
            f"Σκ must be {'real' if len(start) == 1 else 'Hermitian'}, but {found}. It equals ζ†ζ "
            "for any modes, and J would have a 1/ω tail that is negative on one side. Fit the "
            "amplitudes under Im Σκ = 0"
        )
    balanced = replace(reduced, B=reduced.B - linalg.pinv(reduced.C, rtol=1e-6) @ skew)
    shortfall = deficit(balanced)
    if shortfall > tolerance:
        dip = deepest_dip(balanced)
        omega, low, high = center + unit * np.array(dip[1:])
        digits = 4 + max(0, int(np.log10(max(abs(omega) / (high - low), 1))))
        raise InputError(
            f"the kernel's J is negative between ω = {low:.{digits}g} and {high:.{digits}g}: "
            f"{'it' if len(start) == 1 else 'an eigenvalue'} reaches {dip.value * weight / unit:.2e} "
            f"at ω = {omega:.{digits}g}. No modes with rates ≥ 0 have such a kernel; "
            "paper.repair gives a nearby one that is physical"
        )

    modes = from_factor(balanced, spectral_factor(balanced, *moments(balanced)))
    if minimize_rate:
        modes = smallest_rate(modes)
    error = distance(reduced, from_modes(modes))
    if error > 10 * tolerance:
        raise ConvergenceError(
            f"the inversion reproduced the kernel only to {error:.1e}; it is too close to one "
            "whose J is negative. paper.repair gives a nearby one with more room"
        )
    if error > 10 * TOLERANCE:
        warn(
            f"the modes reproduce the kernel only to {error:.1e}, since its terms nearly cancel "
            "or differ too much in width for double precision"
        )
    return rescaled(modes, center, unit, np.sqrt(weight))


def distance(kernel: Realization, other: Realization) -> float:
    """∫‖δJ‖ dω/2π, which bounds the change of the kernel at all times."""
    omega, weights = panel_rule(mesh(kernel.marks, tails=True), 8)
    change: Array = trace_norm(other.density(omega) - kernel.density(omega))
    return float(weights @ change) / (2 * np.pi)
