"""Landauer–Büttiker transport: transmissions, and the slopes of the currents."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from .._base import require
from .._base.values import Array, dagger
from ..errors import InputError, warn
from ..model.system import Model
from ..results.linear import LinearResponse, equilibrium, response_of
from .bound import BoundLevel, bound_levels, refuse_andreev_states
from .energies import Energies, Integral, Panels, Sample, integrate
from .junction import Green, Junction, quadratic_model, trace
from .reservoirs import fillings

TRUSTED = 1e-7
"""The estimated error above which a stationary result draws a warning."""

_LARGEST_FLOOR = 1e3
"""At the edge of a sharp gap Σ diverges and G stays finite, so their product needs a cap."""


def injected(green: Green) -> Array:
    """G J_b G† on the contacts, for each lead b."""
    G = green.local[:, None]
    return G @ green.J @ dagger(G)


def transmissions(green: Green, arriving: Array) -> Array:
    """T_ab = Tr J_a G J_b G† for a ≠ b, and 0 for a = b."""
    T = trace(green.J[:, :, None], arriving[:, None]).real
    return np.maximum(T, 0) * (1 - np.eye(T.shape[1]))


def supercurrents(junction: Junction, green: Green) -> Array:
    """2 Re Tr [q, Σ_a] G for the charges q: what lead a passes on if all states are filled.

    It vanishes for a normal lead, whose Σ keeps the charge.
    """
    q = junction.charges
    return 2 * trace((q[:, None] - q) * green.sigma, green.local[:, None]).real


def charge_transmissions(junction: Junction, green: Green, arriving: Array, T: Array) -> Array:
    """The Q_ab of the particle current ∫ dω/2π [Σ_b Q_ab (f_a − f_b) + f_a supercurrent_a].

    For a normal lead a that is the transmission `T`. A superconductor's quasiparticles have no
    definite charge, and there it is −2 Im Tr q Σ_a G J_b G†.
    """
    Q = T.copy()
    for a, lead in enumerate(junction.leads):
        if lead.is_paired:
            charged = junction.charges[:, None] * green.sigma[:, a, None]
            Q[:, a] = -2 * trace(charged, arriving).imag
            Q[:, a, a] = 0
    return Q


def scattering_scale(green: Green) -> Array:
    """‖G‖²‖Σ‖²: a smooth size of the terms of a current, beside which its rounding is small."""
    squares = (abs(green.local) ** 2).sum(axis=(1, 2)) * (abs(green.sigma) ** 2).sum(axis=(1, 2, 3))
    return squares / (1 + squares / _LARGEST_FLOOR)


def watched(green: Green, T: Array) -> Array:
    """`T` plus a small smooth floor, so that quadrature ignores rounding noise where T vanishes."""
    rates = np.einsum("waii->wa", green.J).real
    size = (abs(green.local) ** 2).sum(axis=(1, 2))
    floor = np.einsum("w,wa,wb->wab", size, rates, rates)
    return T + 1e-5 * floor / (1 + floor / _LARGEST_FLOOR)


def pole_finder(junction: Junction, green: Green, at: Energies, bound: list[BoundLevel]) -> Array:
    """Tr G without its known real poles. Its 1/ω tails let quadrature find even a narrow peak."""
    total = green.trace
    for level in bound:
        if len(level.closed) < len(junction.terms):
            total = total / (1 + 1j * junction.scale / at.above(level.energy))
    return total


def converged(what: str, integral: Integral) -> Integral:
    if integral.error > 10 * TRUSTED:
        warn(
            f"rounding limits {what} to a relative error of about {integral.error:.0e}: a "
            "resonance is too narrow, or the zero of energy too far away"
        )
    return integral


def transmission(
    model: Model, omega: ArrayLike, to: str, source: str, *, andreev: bool = False
) -> Array:
    """The transmission Tr J_to G J_source G† at each energy, summed over channels.

    If `to` is `source`, it is the reflection: the number of the lead's open channels, less the
    transmissions into all other leads.

    With pairing, an electron from a normal `source` may arrive as an electron or as a hole, and
    `andreev=True` gives the second. Into a `Superconductor` it is the transmission of
    quasiparticles. The result has the shape of `omega`.

    Examples:
        >>> import pmdyn as pm
        >>> lead = pm.Lead(pm.WideBand(0.5), T=0.0, mu=0.0)
        >>> model = pm.Model(pm.System([[0.0]]), {"L": lead, "R": lead})
        >>> pm.exact.transmission(model, [0.0, 0.5], "R", "L")
        array([1. , 0.5])
    """
    junction = Junction(quadratic_model(model, static=True))
    a, b = (junction.names.index(require.choice("lead", x, junction.names)) for x in (to, source))
    energies = require.samples("omega", omega)
    if junction.leads[b].is_paired or (andreev and junction.leads[a].is_paired):
        raise InputError(
            "a Superconductor has no electrons or holes of its own, so it is no source and takes "
            "no andreev=True; ask for the transmission from a normal lead"
        )
    arrivals = junction.of_lead(to)
    if not junction.leads[a].is_paired:
        arrivals = arrivals[1:] if andreev else arrivals[:1]

    def values(part: Array) -> Array:
        green = junction.green(Energies.at(part))
        T = transmissions(green, injected(green))
        if arrivals != [b]:
            return T[:, arrivals, b].sum(axis=1)
        channels = np.linalg.matrix_rank(green.J[:, b], hermitian=True, rtol=1e-13)
        return np.maximum(channels - T[:, :, b].sum(axis=1), 0)

    parts = np.array_split(energies.ravel(), 1 + energies.size * junction.cost // 2**20)
    return np.concatenate([values(part) for part in parts]).reshape(energies.shape)[()]


def linear_response(model: Model) -> LinearResponse:
    """Conductances and thermoelectric coefficients around a model whose leads share T and μ.

    They are the moments ∫ dω/2π T_ab (ω − μ)ⁿ (−∂f/∂ω), so no finite bias enters.

    Examples:
        >>> import pmdyn as pm
        >>> lead = pm.Lead(pm.WideBand(0.5), T=0.0, mu=0.0)
        >>> model = pm.Model(pm.System([[0.0]]), {"L": lead, "R": lead})
        >>> round(pm.exact.linear_response(model).conductance() * 2 * np.pi, 12)
        1.0
    """
    junction = Junction(quadratic_model(model, static=True))
    T, mu = equilibrium(model)
    bound = bound_levels(junction) if T or junction.is_paired else []
    refuse_andreev_states(junction, bound)

    def integrand(at: Energies) -> Sample:
        green = junction.green(at)
        kernels, monitor = _kernels(junction, green)
        filled, empty = fillings(junction.leads[:1], at)
        window = filled * empty / T
        x = np.where(window[:, 0] > 0, at.above(mu), 0) / T
        powers = window * np.vander(x, 3, increasing=True)
        monitors = np.einsum("wp,wab->wpab", powers[:, ::2], monitor).reshape(len(x), -1)
        monitors = np.column_stack([monitors, pole_finder(junction, green, at, bound)])
        return Sample(monitors, (np.einsum("wp,wkab->wkpab", powers, kernels),), green.noise)

    # For particles and for quasiparticles, the moments of (ω − μ)/T from 0 to 2.
    moments, info = np.zeros((2, 3, *(len(junction.leads),) * 2)), {}
    if T == 0:
        moments[:, 0] = _kernels(junction, junction.green(Energies.at(mu)))[0][0]
    elif junction.terms:
        panels = junction.panels([level.energy for level in bound])
        integral = converged("the linear response", integrate(integrand, panels, junction.cost))
        moments, info = integral.values[0], {"panels": len(integral.panels.side)}
    particles, heat = moments[:, :, : len(junction.names)] / (2 * np.pi)
    # A lead and its image warm up together, and their μ move in opposite directions.
    by_T = np.array([[lead.name == name for name in junction.names] for lead in junction.leads])
    by_mu = by_T * np.array([[lead.sign] for lead in junction.leads])
    matrices = particles[0] @ by_mu, particles[1] @ by_T, T * heat[1] @ by_mu, T * heat[2] @ by_T
    return response_of(model, matrices, solver="exact", info=info)


def _kernels(junction: Junction, green: Green) -> tuple[Array, Array]:
    """The K_ab of the currents ∫ dω/2π Σ_b K_ab f_b, and a smooth monitor of their size.

    The second axis of K holds the current of particles, and then that of quasiparticles, which
    carry the heat.
    """
    arriving = injected(green)
    T = transmissions(green, arriving)
    both = np.stack([charge_transmissions(junction, green, arriving, T), T], axis=1)
    leaving = both.sum(axis=-1)
    leaving[:, 0] += supercurrents(junction, green)
    return leaving[..., None] * np.eye(T.shape[1]) - both, watched(green, T)


def slopes(junction: Junction, panels: Panels, bias: Mapping[str, float]) -> dict[str, float]:
    """Σ_b bias_b ∂I_a/∂μ_b for each lead a, where I_a = ∫ dω/2π Σ_b K_ab f_b."""
    T = np.array([lead.T for lead in junction.leads])

    def integrand(at: Energies) -> Sample:
        green = junction.green(at)
        kernels, monitor = _kernels(junction, green)
        windows = np.multiply(*fillings(junction.leads, at)) / np.where(T, T, np.inf)
        values = kernels[:, 0] * windows[:, None]
        return Sample(windows * monitor.sum(axis=1), (values,), green.noise)

    by_mu = np.zeros((len(T),) * 2)
    if T.any() and junction.terms:
        by_mu = converged("dI/dV", integrate(integrand, panels, junction.cost)).values[0]
    for b in np.flatnonzero(T == 0):
        green = junction.green(Energies.at(junction.leads[b].mu))
        by_mu[:, b] = _kernels(junction, green)[0][0, 0, :, b]
    changes = by_mu @ [lead.sign * bias[lead.name] for lead in junction.leads] / (2 * np.pi)
    return {name: float(changes[a]) for a, name in enumerate(junction.names)}
