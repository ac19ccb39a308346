"""Counting statistics with pairing, from the determinant on the Keldysh contour.

A superconductor passes charge that no quasiparticle carries, so the Levitov–Lesovik formula does
not cover it. The counting field s turns the counted lead's self-energy into e^(sX) Σ e^(−sX), where
X is ±½ of the counted quantity on the two branches of the contour. The cumulants are then the
derivatives of

    ∫ dω/2π ln det(1 − G δΣ(s)).
"""

import numpy as np

from .._base.values import EPSILON, Array, dagger
from .energies import Energies, Panels, Sample, integrate
from .junction import Junction, trace
from .reservoirs import fillings
from .transport import converged, scattering_scale


def _on_contour(retarded: Array, lesser: Array, greater: Array, sign: int = 1) -> Array:
    """The matrix over both branches. A self-energy has the `sign` −1 between them."""
    return np.block(
        [[retarded + lesser, sign * lesser], [sign * greater, lesser - dagger(retarded)]]
    )


def _log_determinant(M: list[Array], order: int) -> Array:
    """A derivative of ln det(1 + M(s)) at s = 0, where M[k] is the k-th derivative of M(s)."""
    highest, square = np.einsum("wii->w", M[order]), M[1] @ M[1]
    if order == 2:
        return highest - trace(M[1], M[1])
    if order == 3:
        return highest - 3 * trace(M[1], M[2]) + 2 * trace(square, M[1])
    pairs = 4 * trace(M[1], M[3]) + 3 * trace(M[2], M[2])
    return highest - pairs + 12 * trace(square, M[2]) - 6 * trace(square, square)


def cumulant(junction: Junction, panels: Panels, name: str, order: int, heat: bool) -> float:
    """A cumulant of the charge or the `heat` from a lead and its image, which is twice its own."""

    def integrand(at: Energies) -> Sample:
        green = junction.green(at)
        filled, empty = fillings(junction.leads, at)
        lesser = 1j * filled[..., None, None] * green.J
        greater = -1j * empty[..., None, None] * green.J
        inside = [
            green.local @ part.sum(axis=1) @ dagger(green.local) for part in (lesser, greater)
        ]
        G = _on_contour(green.local, *inside)

        derivatives = np.zeros((order + 1, *G.shape), complex)
        largest = np.zeros(len(G))
        for a in junction.of_lead(name):
            counted = np.broadcast_to(junction.charges, green.local.shape[:2])
            if heat:
                counted = np.outer(at.above(junction.leads[a].mu), np.ones(counted.shape[1]))
            X = np.hstack([counted, -counted]) / 2
            sigma = _on_contour(green.sigma[:, a], lesser[:, a], greater[:, a], sign=-1)
            for k in range(1, order + 1):
                derivatives[k] += (X[:, :, None] - X[:, None]) ** k * sigma
            largest = np.maximum(largest, abs(counted[:, 0]))
        M = -G @ derivatives
        value = _log_determinant(list(M), order).real

        # Heat passes only where some lead is filled and some is empty. Pairs pass at any energy.
        weight = largest**order * filled.sum(axis=1) * empty.sum(axis=1) if heat else 1.0
        floor = 1e-4 * weight * scattering_scale(green)
        # At the edge of a sharp gap Σ diverges, and the terms of the value cancel.
        rounding = EPSILON * np.linalg.norm(M[1], axis=(1, 2)) ** order
        noise = green.noise + rounding / (abs(value) + floor + np.finfo(float).tiny)
        return Sample(np.column_stack([floor, value + floor]), (value,), noise)

    integral = converged("the noise", integrate(integrand, panels, 10 * junction.cost))
    total = float(integral.values[0]) / (2 * np.pi)
    return max(total, 0.0) if order == 2 else total
