"""Counting statistics and noise spectra, from the Green's function of a quadratic model."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from .._base.values import Array, dagger
from .energies import Energies, Panels, Sample, integrate
from .junction import Junction, trace
from .reservoirs import fillings, imbalance
from .transport import converged, injected, watched


class Pole(NamedTuple):
    """A bound level: its energy, its states as columns, and their covariance."""

    energy: float
    vectors: Array
    filling: Array

    def residues(self, sites: Array | slice = slice(None)) -> Array:
        """Its parts of C and of 1 − C on `sites`, stacked."""
        v = self.vectors[sites]
        return v @ np.array([self.filling, np.eye(len(self.filling)) - self.filling]) @ dagger(v)


def cumulant(junction: Junction, panels: Panels, a: int, order: int, mu: float | None) -> float:
    """A cumulant of the particles from lead `a`, or with `mu` of their energy above it.

    With D_b = J_a G J_b G†, the Levitov–Lesovik formula for one lead of any number is

        ∫ dω/2π ln det(1 + Σ_b D_b [(e^s − 1) f_a(1 − f_b) + (e^(−s) − 1) f_b(1 − f_a)]).

    The matrix has one derivative for all odd orders, and another for all even ones.
    """

    def integrand(at: Energies) -> Sample:
        green = junction.green(at)
        D = green.J[:, a, None] @ injected(green)
        D[:, a] = 0
        filled, empty = fillings(junction.leads, at)
        crossing = filled[:, a, None] * empty + filled * empty[:, a, None]
        bias = imbalance(junction.leads, at, filled, empty)[:, a]
        odd, even = (np.einsum("wb,wbij->wij", weights, D) for weights in (bias, crossing))
        square = odd @ odd
        matrix = {
            2: lambda: even - square,
            3: lambda: odd - 3 * odd @ even + 2 * odd @ square,
            4: lambda: even - 4 * square - 3 * even @ even + 6 * square @ (2 * even - square),
        }[order]()
        weight = np.ones(len(D)) if mu is None else at.above(mu) ** order
        value, events = (weight * np.einsum("wii->w", one).real for one in (matrix, even))
        events += weight * (watched(green, np.zeros(1))[:, a] * crossing).sum(axis=1)
        return Sample(np.column_stack([events, events + value]), (value,), green.noise)

    integral = converged("the noise", integrate(integrand, panels, junction.cost))
    total = float(integral.values[0]) / (2 * np.pi)
    return max(total, 0.0) if order == 2 else total


Pair: TypeAlias = Sequence[Sequence[int]]
"""Two leads, each as the indices of its reservoirs."""


def _ports(junction: Junction, sigma: Array, leads: Pair) -> Array:
    """How the contacts' c make up (c, qB_a, qB_b), where q is the charge of each contact.

    The field B = Σ g a of a lead has the part Σc.
    """
    one = np.broadcast_to(np.eye(sigma.shape[-1]), sigma[:, 0].shape)
    fields = [junction.charges[:, None] * sigma[:, own].sum(axis=1) for own in leads]
    return np.concatenate([one, *fields], axis=1)


def _spectra(junction: Junction, at: Energies, leads: Pair) -> tuple[Array, Array]:
    """The filled and the empty spectrum of (c, qB_a, qB_b), and their relative rounding error."""
    green, size = junction.green(at), len(junction.contacts)
    scattered = _ports(junction, green.sigma, leads) @ green.local
    waves = np.repeat(scattered[:, None], len(junction.leads), axis=1)
    for k, own in enumerate(leads, 1):
        waves[:, own, k * size : (k + 1) * size] += np.diag(junction.charges)
    parts = waves @ green.J @ dagger(waves)
    return np.einsum("pwa,waij->pwij", fillings(junction.leads, at), parts), green.noise


def _wick(before: Array, after: Array) -> tuple[Array, Array]:
    """½ Re Tr j_a X j_b Y, for I = i(B†c − c†B), summed over X filled and Y empty and vice versa.

    Beside it comes a smooth bound on its terms.
    """
    size = before.shape[-1] // 3
    X, Y = (
        np.moveaxis(one.reshape(2, -1, 3, size, 3, size), (2, 4), (0, 1))
        for one in (after, before[::-1])
    )
    value = trace(X[1, 2], Y[0, 0]) + trace(X[0, 0], Y[2, 1])
    value -= trace(X[1, 0], Y[2, 0]) + trace(X[0, 2], Y[0, 1])
    x, y = (np.einsum("kkpwii->kpw", one).real for one in (X, Y))
    bound = x[0] * (y[1] + y[2]) + y[0] * (x[1] + x[2])
    return value.real.sum(axis=0) / 2, bound.sum(axis=0)


def _shifted_panels(junction: Junction, panels: Panels, omega: float) -> Panels:
    """Panels for a product of functions of ε and of ε + ω, each of which `panels` resolve."""
    points = np.append(panels.anchor + panels.low, panels.anchor + panels.high)
    span = junction.marks[[0, -1]] + np.array([-1, 1]) * np.ptp(junction.marks)
    points = np.append(points[(span[0] < points) & (points < span[1])], junction.marks)
    marks = np.unique([points, points - omega])
    edges = np.unique([junction.band_edges, junction.band_edges - omega])
    # A point within rounding of another would leave the panel between them no room.
    close = 1e-9 * junction.scale
    edges = edges[
        np.isin(edges, junction.band_edges)
        | (abs(edges[:, None] - junction.band_edges).min(axis=1, initial=np.inf) > close)
    ]
    marks = marks[np.diff(marks, prepend=-np.inf) > 1e-15 * (abs(marks) + abs(omega))]
    marks = marks[abs(marks[:, None] - edges).min(axis=1, initial=np.inf) > close]
    return Panels.covering(junction.bands, marks, edges)


def noise(
    junction: Junction, panels: Panels, poles: Sequence[Pole], leads: Pair, omega: float
) -> float:
    """The symmetrised spectrum of the currents of two `leads`, by Wick's theorem.

    Each term lifts a particle from a filled state to an empty one at the distance ω. One of the two
    may be bound. Two bound states give a δ function of ω, which is left out.
    """

    def integrand(at: Energies) -> Sample:
        moved = at.omega + omega
        part = moved - at.omega
        lost = (at.omega - (moved - part)) + (omega - part)
        both = (_spectra(junction, x, leads) for x in (at, Energies(moved, at.residual + lost)))
        (before, rounding), (after, more) = both
        value, bound = _wick(before, after)
        return Sample(np.column_stack([bound, value + 1e-4 * bound]), (value,), rounding + more)

    mesh = _shifted_panels(junction, panels, omega)
    integral = converged("the noise", integrate(integrand, mesh, 20 * junction.cost))
    total = float(integral.values[0]) / (2 * np.pi)
    for pole in poles if omega else ():
        energy = pole.energy
        ports = _ports(junction, junction.on_axis(np.array([energy]))[0], leads)
        bound = ports @ pole.residues(junction.contacts)[:, None] @ dagger(ports)
        free = _spectra(junction, Energies.at([energy - omega, energy + omega]), leads)[0]
        total += float(_wick(bound.repeat(2, axis=1), free)[0].sum())
    return total
