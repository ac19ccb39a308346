"""The steady state from non-equilibrium Green's functions."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._base.values import Array, dagger
from .._numerics.quadrature import ORDER, gauss
from ..errors import ConvergenceError, InputError, warn
from ..model.arguments import OperatorLike
from ..model.initial import InitialState
from ..model.system import Model, checked_model
from ..results.counting import Counts
from ..results.missing import Missing
from ..results.nambu import NambuResponse
from ..results.probes import checked_probes, floating_state
from ..results.steady import SteadyState
from . import counting, keldysh, transport
from .bound import BoundLevel, bound_levels, dark_info, narrow_info, refuse_andreev_states, warn_of
from .energies import Energies, Integral, Panels, Sample, integrate
from .junction import Green, Junction, quadratic_model, trace
from .long import Waves
from .moments import flows
from .reservoirs import fillings, imbalance

_PROBE_CURRENT = 1e-9
"""What a floating lead may carry, as a share of the largest current: the quadrature's accuracy."""

NOT_GAUSSIAN = (
    "the initial state is not Gaussian, and the exact theory follows only the covariance. "
    "Use pm.embed(model) with a many-body solver"
)


def _distributed(junction: Junction, green: Green, shares: Array) -> Array:
    """G (Σ share_a J_a) G†."""
    columns = green.full[:, :, junction.contacts]
    return columns @ np.einsum("wa,waij->wij", shares, green.J) @ dagger(columns)


def _continuum(
    junction: Junction, bound: list[BoundLevel], panels: Panels, zero: float
) -> Integral:
    """2π times: C, 1 − C, the currents of particles and of ω − `zero`, and coupling energies.

    Of a long junction's C and 1 − C only the traces come back.
    """
    upper = np.triu_indices(len(junction.leads), 1)
    finite = ~junction.wide_rates.any(axis=(1, 2))
    has_superconductor = any(lead.is_paired for lead in junction.leads)

    def integrand(at: Energies) -> Sample:
        green = junction.green(at)
        filled, empty = fillings(junction.leads, at)
        sources = [np.einsum("wa,waij->wij", part, green.J) for part in (filled, empty)]
        monitors = [trace(green.gram, source).real for source in sources]
        if junction.is_long:
            lesser, greater = monitors
        else:
            lesser, greater = (_distributed(junction, green, part) for part in (filled, empty))
        arriving = transport.injected(green)
        T = transport.transmissions(green, arriving)
        bias = imbalance(junction.leads, at, filled, empty)
        currents = (T * bias).sum(axis=2)
        coupling = trace(green.sigma, np.einsum("wa,waij->wij", filled, arriving)[:, None])
        coupling += filled * trace(green.J, dagger(green.local)[:, None])
        driving = (transport.watched(green, T) * bias)[:, *upper]
        monitors += [driving, transport.pole_finder(junction, green, at, bound)]
        particles = currents
        if has_superconductor:
            Q = transport.charge_transmissions(junction, green, arriving, T)
            particles = (Q * bias).sum(axis=2) + filled * transport.supercurrents(junction, green)
            # A supercurrent may vanish at every energy, and leave only rounding to resolve.
            monitors.append(particles + 1e-5 * transport.scattering_scale(green)[:, None])
        values = lesser, greater, particles, currents * at.above(zero)[:, None]
        return Sample(np.column_stack(monitors), (*values, 2 * coupling.real * finite), green.noise)

    return integrate(integrand, panels, junction.cost)


def _long_covariance(junction: Junction, panels: Panels) -> Array:
    """The continuum's part of C, on `panels` that resolve it."""

    def samples() -> Iterator[tuple[Waves, Array]]:
        for some in panels.chunks(4 * junction.cost * len(junction.contacts)):
            at, slope = some.nodes()
            sigma, J = junction.on_axis(at.omega)
            shares = fillings(junction.leads, at)[0] * (slope * gauss(ORDER)[1]).reshape(-1, 1)
            yield junction.waves(at, sigma), np.einsum("wa,waij->wij", shares / (2 * np.pi), J)

    levels, states, dark = junction.spectrum
    C = junction.levels.covariance(samples(), min(junction.rate, np.ptp(levels)))
    return states[:, ~dark] @ C @ dagger(states[:, ~dark])


@dataclass(frozen=True)
class _Response:
    """Two-time properties."""

    model: Model
    panels: Panels
    bound: list[BoundLevel]
    poles: list[counting.Pole]
    occupations: Array
    is_gaussian: bool

    def cumulant(self, counts: Counts) -> float:
        junction = Junction(self.model)
        lead, mu = counts[0].lead, counts[0].mu
        if len(set(counts)) > 1:
            return float(self.noise_spectrum(lead, counts[1].lead, np.zeros(1))[0])
        if junction.is_paired:
            return keldysh.cumulant(junction, self.panels, lead, len(counts), heat=mu is not None)
        return counting.cumulant(junction, self.panels, junction.names.index(lead), len(counts), mu)

    def noise_spectrum(self, lead: str, other: str, omega: Array) -> Array:
        junction = Junction(self.model)
        pair = [junction.of_lead(name) for name in (lead, other)]
        return np.array([counting.noise(junction, self.panels, self.poles, pair, w) for w in omega])

    def slopes(self, bias: Mapping[str, float]) -> dict[str, float]:
        return transport.slopes(Junction(self.model), self.panels, bias)

    def _sampled(self, omega: Array, lesser: bool) -> Array:
        junction, parts = Junction(self.model), []
        for part in np.array_split(omega, 1 + len(omega) * junction.dense_cost // 2**20):
            at = Energies.at(part)
            green = junction.dense_green(at)
            filled = fillings(junction.leads, at)[0]
            parts.append(1j * _distributed(junction, green, filled) if lesser else green.full)
        return np.concatenate(parts)

    def retarded(self, omega: Array) -> Array:
        junction = Junction(self.model)
        levels, states, dark = junction.spectrum
        poles = 1 / (omega[:, None] - junction.center - levels[dark] + 1e-60j * junction.scale)
        lasting = (states[:, dark] * poles[:, None]) @ dagger(states[:, dark])
        return self._sampled(omega, lesser=False) + lasting

    def lesser(self, omega: Array) -> Array:
        return self._sampled(omega, lesser=True)

    def correlation(self, times: Array, kind: str) -> Array:
        if kind == "density" and not self.is_gaussian:
            raise InputError(f"the density correlation is not available: {NOT_GAUSSIAN}")
        junction = Junction(self.model)
        zero, panels = junction.center, self.panels
        while True:
            # The Fourier weights at a band edge need a panel that is short beside 1/t.
            long = (panels.side != 0) & (panels.width * times.max(initial=0) > 2)
            if not long.any():
                break
            parts = zip(panels.take(~long), panels.take(long).halves(), strict=True)
            panels = Panels(*map(np.concatenate, parts))
        panels = _continuum(junction, self.bound, panels, zero).panels
        both = np.zeros((len(times), 2, junction.size, junction.size), complex)
        for some in panels.chunks(junction.dense_cost + len(times)):
            at = some.nodes()[0]
            green = junction.dense_green(at)
            values = [_distributed(junction, green, f) for f in fillings(junction.leads, at)]
            weights = some.fourier_weights(times, zero) / (2 * np.pi)
            both += np.tensordot(weights, np.stack(values, axis=1), 1)
        for pole in self.poles:
            both += np.multiply.outer(np.exp(-1j * (pole.energy - zero) * times), pole.residues())
        if kind == "density":
            return np.outer(self.occupations, self.occupations) + both[:, 0].conj() * both[:, 1]
        return both[:, int(kind == "greater")] * np.exp(-1j * zero * times)[:, None, None]


def check_sum_rule(weight: Array, tolerance: float, cause: str) -> float:
    """How far the spectral `weight` is from the identity. A miss is never silent."""
    defect = float(abs(weight - np.eye(weight.shape[-1])).max())
    message = f"the spectral weight misses its sum rule by {defect:.1e}"
    if not defect < 1e-3:
        raise ConvergenceError(f"{message}: {cause}")
    if defect > tolerance:
        warn(f"{message}, and the results may be as far off: {cause}")
    return defect


def steady_state(
    model: Model, *, initial: "OperatorLike | None" = None, floating: str | Sequence[str] = ()
) -> SteadyState:
    """The state of a quadratic model at long times, from the true J of its leads.

    With G = (ω − h − Σ)⁻¹, the covariance is ∫ dω/2π G (Σ J_a f_a) G† and the currents are
    Landauer's. `info["sum_rule"]` tells how far the spectral weight is from 1. With a dark state
    the result gives the currents, and raises `NotUniqueError` for the occupations. With pairing or
    a `Superconductor`, G is the Nambu matrix over particles and holes.

    Args:
        model: The system and its leads.
        initial: The system's state at the start, as for `evolve`; empty by default. It matters
            only to bound states, which draw a warning. If they beat, the result is the average.
            Andreev states that nothing damps are refused unless it is given.
        floating: The leads whose μ is found such that they carry no particle current.

    Examples:
        >>> import pmdyn as pm
        >>> band = pm.WideBand(0.5)
        >>> leads = {"L": pm.Lead(band, T=0, mu=1), "R": pm.Lead(band, T=0, mu=-1)}
        >>> pm.exact.steady_state(pm.Model(pm.System([[0.0]]), leads))
        SteadyState(solver='exact', occupations=[0.5], currents={'L': 0.176208, 'R': -0.176208})
    """
    probes = checked_probes(floating, checked_model(model))
    if probes:
        solve = partial(steady_state, initial=initial)
        return floating_state(model, probes, solve, solve, _PROBE_CURRENT)
    junction = Junction(quadratic_model(model, static=True))
    start = InitialState(initial, junction.hilbert)
    left_open, bound = dark_info(junction), bound_levels(junction)
    if initial is None:
        refuse_andreev_states(junction, bound)
    first, gaussian = junction.at_start(start) if bound else (np.empty(0), True)
    zero = float(np.mean([lead.mu for lead in junction.leads]))
    integral = _continuum(junction, bound, junction.panels([x.energy for x in bound]), zero)
    C, holes, particles, energy, coupling = (part / (2 * np.pi) for part in integral.values)
    poles = [
        counting.Pole(x.energy, x.vectors, x.occupation(first, junction.contacts)) for x in bound
    ]
    _, states, dark = junction.spectrum
    lasting = np.hstack([states[:, dark], *(pole.vectors for pole in poles)])
    tolerated = False
    if junction.is_long:
        # Weight is missed a state at a time, so the trace shows it.
        weight = np.atleast_2d(C + holes + np.linalg.norm(lasting) ** 2 - (junction.size - 1))
        if left_open or abs(weight - 1).max() > 1e-4:
            narrow = narrow_info(junction)
            left_open, tolerated = left_open or narrow, bool(narrow)
        C = np.zeros(junction.h.shape)
        C = C if left_open else C + _long_covariance(junction, integral.panels)
    else:
        weight = C + holes + lasting @ dagger(lasting)
    for pole in poles:
        C = C + pole.vectors @ pole.filling @ dagger(pole.vectors)
        sigma = junction.on_axis(np.array([pole.energy]))[0][0]
        by_contact = 2 * np.einsum("aij,ji->ai", sigma, pole.residues(junction.contacts)[0])
        coupling += by_contact.real.sum(axis=1)
        particles += by_contact.imag @ junction.charges * [one.is_paired for one in junction.leads]
    defect = float(abs(weight - np.eye(len(weight))).max())
    if not tolerated:
        check_sum_rule(
            weight,
            transport.TRUSTED,
            "a resonance is too narrow for floating point, or a bound state sits on a zero of J. "
            "exact.evolve handles both",
        )
    warn_of(
        bound,
        f"This is the time average after {'an empty' if initial is None else 'the given'} start; "
        "steady_state(model, initial=...) chooses another",
    )
    C = (C + dagger(C)) / 2
    response = _Response(model, integral.panels, bound, poles, C.diagonal().real, gaussian)
    C, pairs = junction.moments_of(C)
    return SteadyState(
        model,
        "exact",
        C,
        flows(junction, particles, energy, coupling, zero=zero),
        pairs=pairs,
        density_matrix=None if gaussian else Missing(NOT_GAUSSIAN),
        response=NambuResponse(response, C.diagonal().real) if junction.is_paired else response,
        slopes=response.slopes,
        info={"sum_rule": defect, "panels": len(integral.panels.side), **left_open},
    )
