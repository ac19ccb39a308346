"""The steady state, with its statistics and its two-time quantities."""

from collections.abc import Mapping
from functools import partial
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from .._base import require
from .._base.values import Array, FloatOrArray, dagger
from ..baths.bath import as_bath
from ..errors import InputError
from ..model.condensates import superconductors
from ..model.hilbert import SystemOperator
from ..model.properties import (
    boson_baths,
    conserves_particles,
    hilbert_of,
    is_at_rest,
    largest_rate,
    schedule_of,
)
from ..model.run_history import RunHistory
from ..model.system import Model
from ..operators import forms
from . import gaussian_correlations, meir_wingreen
from .corrections import SteadyInfo
from .counting import Count, Counts, Slopes
from .error import warn_if_inaccurate
from .missing import Missing, present
from .self_energy import self_energy
from .states import NO_END, State, refuse_if_open

_NO_SOLVER = Missing("it takes the solver of a static steady state; solve the model again")


class Response(Protocol):
    """Two-time properties of a steady state, computed when asked for.

    Energies and times arrive as flat arrays, and matrices over the sites come back for each.
    """

    def cumulant(self, counts: Counts) -> float:
        """The joint cumulant of two or more `counts`, per time."""

    def noise_spectrum(self, lead: str, other: str, omega: Array) -> Array:
        """See `SteadyState.noise`; the frequencies are ascending and positive."""

    def retarded(self, omega: Array) -> Array:
        """G(ω)."""

    def lesser(self, omega: Array) -> Array:
        """G^<(ω)."""

    def correlation(self, times: Array, kind: str) -> Array:
        """See `SteadyState.correlation`; the times are ascending and not negative."""


@runtime_checkable
class _Fitted(Protocol):
    """A response that comes from fitted leads."""

    def heat_noise_leak(self, lead: str, mu: float) -> float:
        """What the far tails of the fits add to the heat noise."""


def _heat_noise_corrections(model: Model, response: _Fitted) -> dict[str, float]:
    potentials = {name: lead.mu for name, lead in model.leads.items() if lead.mu is not None}
    return {name: response.heat_noise_leak(name, mu) for name, mu in potentials.items()}


def _least_noise(state: State) -> float:
    return 1e-12 * largest_rate(state.model)


def _least_cumulant(state: State) -> float:
    """In equilibrium the odd cumulants vanish."""
    return 1e-2 * largest_rate(state.model) if is_at_rest(state.model) else _least_noise(state)


def _least_current_density(state: State) -> float:
    """In equilibrium it vanishes. Its error is then held against an open channel's 1/2π."""
    return 1 / (2 * np.pi) if is_at_rest(state.model) else 1e-12


class SteadyState(State[float]):
    """The state at long times, or the average over a cycle of a `PeriodicState`.

    dρ/dt = 0, so the currents of all leads add up to zero unless there is pairing. `covariance` has
    the shape (sites, sites), and each current is a number.

    Examples:
        >>> import pmdyn as pm
        >>> band = pm.Lorentzian(0.5, 1.0)
        >>> leads = {"L": pm.Lead(band, T=0.1, mu=0.25), "R": pm.Lead(band, T=0.1, mu=-0.25)}
        >>> model = pm.Model(pm.System([[0.2]]), leads)
        >>> state = pm.exact.steady_state(model)
        >>> round(state.current("L"), 4), round(state.noise("L"), 4)
        (0.0656, 0.0311)
        >>> state.retarded([0.0, 0.1, 0.2]).shape
        (3, 1, 1)
    """

    _response: Response | Missing
    _slopes: Slopes | Missing

    def __init__(
        self,
        *arguments: Any,
        response: Response | Missing,
        slopes: Slopes | Missing = _NO_SOLVER,
        **keywords: Any,
    ) -> None:
        super().__init__(*arguments, **keywords)
        self._set(_response=response, _slopes=slopes)
        self._set(_past=NO_END if schedule_of(self.model) else RunHistory(self.model))
        if isinstance(response, _Fitted):
            of_heat_noise = partial(_heat_noise_corrections, self.model, response)
            self._set(info=SteadyInfo(self.info, of_heat_noise))

    @property
    def power(self) -> float:
        """The electrical power that the system delivers, −Σ μ·current: positive for an engine.

        In the average over a cycle, each lead's mean shift adds to its μ.
        """
        # Measured from the mean μ, so that a far zero of energy does not amplify rounding.
        leads = {name: self._potential(name) for name in self.model.leads}
        paired = not conserves_particles(self.model)
        zero = np.mean(list(leads.values())) if leads and not paired else 0
        return float(-sum((mu - zero) * self.current(name) for name, mu in leads.items()))

    @property
    def energy(self) -> float:
        """⟨H_S⟩, without the couplings to the leads."""
        if self.model.system.drive:
            raise InputError("the energy of a driven system varies; average the cycle's own")
        return super().energy

    @property
    def efficiency(self) -> float:
        """`power`, less that of a drive, over the heat drawn; NaN unless it is an engine."""
        heats = self._heats("the efficiency")
        output = sum(heats) if schedule_of(self.model) else self.power
        drawn = sum(max(heat, 0) for heat in heats)
        return output / drawn if output > 0 and drawn > 0 else float("nan")

    @property
    def coefficient_of_performance(self) -> float:
        """The heat drawn from the coldest bath over its cost; NaN unless it is a refrigerator.

        The cost is the work that the biases and a drive put in, plus the heat drawn from warmer
        baths, as in an absorption refrigerator. Equally cold baths count together.

        Examples:
            >>> import pmdyn as pm
            >>> band = pm.Semicircle(0.001, 3.0)
            >>> leads = {"cold": pm.Lead(band, T=0.2, mu=0), "hot": pm.Lead(band, T=0.3, mu=-0.5)}
            >>> state = pm.exact.steady_state(pm.Model(pm.System([[0.25]]), leads))
            >>> round(state.coefficient_of_performance, 2)  # a sharp level gives 0.25/0.5
            0.5
        """
        heats = np.array(self._heats("the coefficient of performance"))
        temperatures = np.array([bath.T for bath in self.model.baths.values()], float)
        if np.isnan(temperatures).any():
            raise InputError("the coefficient of performance needs a T for every bath")
        is_coldest = temperatures == temperatures.min()
        work = -heats.sum() if schedule_of(self.model) else -self.power
        cooling = heats[is_coldest].sum()
        cost = max(work, 0) + heats[~is_coldest].clip(min=0).sum()
        return float(cooling / cost) if cooling > 0 and cost > 0 else float("nan")

    def chemical_potential(self, lead: str) -> float:
        """The μ of `lead`. That of a floating lead is a result, and so has an error."""
        return self._mu(lead)

    def _mu(self, lead: str) -> float:
        mu = self.model.leads[self._lead(lead)].mu
        if mu is None:
            raise InputError(f"lead {lead!r} has a distribution, and no chemical potential")
        return mu

    @property
    def entropy_production(self) -> float:
        """−Σ heat current/T, which the second law keeps from being negative."""
        return float(self._entropy_into_leads())

    def _lead(self, name: str | None) -> str:
        if name in boson_baths(self.model):
            raise InputError(f"bath {name!r} is bosonic, and this is given for leads only")
        return require.choice("lead", name, self.model.leads)

    def _cumulant(self, what: str, counts: Counts) -> float:
        return float(present(what, self._response).cumulant(counts))

    @warn_if_inaccurate("the cumulant", _least_cumulant)
    def cumulant(self, lead: str, order: int) -> float:
        """⟨⟨Nⁿ⟩⟩/t at long times, for the number N of particles that leave `lead`.

        The `order` n runs from 1, the `current`, over 2, the `noise`, to 4.

        Examples:
            >>> import pmdyn as pm
            >>> band = pm.WideBand(1.0)
            >>> leads = {"L": pm.Lead(band, T=0, mu=1e6), "R": pm.Lead(band, T=0, mu=-1e6)}
            >>> state = pm.exact.steady_state(pm.Model(pm.System([[0.0]]), leads))
            >>> [round(state.cumulant("L", order), 4) for order in (1, 2, 3, 4)]
            [0.5, 0.25, 0.125, 0.0625]
        """
        count, order = Count(self._lead(lead)), require.integer("order", order, minimum=1)
        if order > 4:
            raise InputError(f"order must be 1, 2, 3 or 4, found {order}")
        return self.current(lead) if order == 1 else self._cumulant("a cumulant", (count,) * order)

    @warn_if_inaccurate("the noise", _least_noise)
    def noise(
        self,
        name: str | None = None,
        other: str | None = None,
        omega: ArrayLike = 0,
        *,
        lead: str | None = None,
    ) -> FloatOrArray:
        """Re ½ ∫ dt e^(iωt) ⟨{δI_lead(t), δI_other}⟩, with the shape of `omega`.

        The first argument is the lead; its keyword is `lead` or `name`. `other` is the same lead
        by default. At ω = 0 that gives the second cumulant, which for Poisson noise is |current|.

        Examples:
            >>> import pmdyn as pm
            >>> band = pm.Lorentzian(0.5, 1.0)
            >>> leads = {"L": pm.Lead(band, T=0.1, mu=0.25), "R": pm.Lead(band, T=0.1, mu=-0.25)}
            >>> state = pm.exact.steady_state(pm.Model(pm.System([[0.2]]), leads))
            >>> state.noise("L", "R", omega=[0, 0.5, 2]).round(4)
            array([-0.0311, -0.0292,  0.0424])
        """
        if (name is None) == (lead is None):
            raise TypeError("noise takes one lead: as its first argument, or as lead= or name=")
        first = self._lead(name if lead is None else lead)
        pair = sorted([first, first if other is None else self._lead(other)])
        frequencies = require.samples("omega", omega)
        sizes, index = np.unique(abs(frequencies).ravel(), return_inverse=True)
        values, response = np.zeros(len(sizes)), present("the noise", self._response)
        if not sizes.all():
            values[0] = response.cumulant(tuple(map(Count, pair)))
        if sizes.any():
            values[sizes > 0] = response.noise_spectrum(pair[0], pair[1], sizes[sizes > 0])
        return values[index].reshape(frequencies.shape) if frequencies.ndim else float(values[0])

    @warn_if_inaccurate("the heat noise")
    def heat_noise(self, lead: str) -> float:
        """The second cumulant, per time, of the heat that leaves `lead`: ½ ∫ dt ⟨{δJ(t), δJ}⟩.

        What the fits' tails add is subtracted; `info["corrections"]["heat_noise"]` tells how much.
        """
        mu, response = self._mu(lead), self._response
        if boson_baths(self.model) or self.model.system.dissipators:
            raise InputError("the heat noise is not available with a BosonBath or dissipators")
        leak = response.heat_noise_leak(lead, mu) if isinstance(response, _Fitted) else 0.0
        return self._cumulant("the heat noise", (Count(lead, mu, leak),) * 2)

    @warn_if_inaccurate("the differential conductance", lambda _: 1e-12)
    def differential_conductance(self, lead: str, bias: Mapping[str, float]) -> float:
        """Σ_β bias[β] ∂I_lead/∂μ_β, with the bands held in place. Leads not in `bias` keep their μ.

        No difference of two fits enters: each lead's one fit is moved along its tangent.

        Examples:
            >>> import pmdyn as pm
            >>> band = pm.Lorentzian(0.5, 1.0)
            >>> leads = {"L": pm.Lead(band, T=0.05, mu=0.65), "R": pm.Lead(band, T=0.05, mu=-0.65)}
            >>> state = pm.exact.steady_state(pm.Model(pm.System([[0.2]]), leads))
            >>> round(state.differential_conductance("L", {"L": 0.5, "R": -0.5}), 4)
            0.0759
        """
        lead = self._lead(lead)
        if not isinstance(bias, Mapping):
            raise TypeError(f"bias must be a dict by lead, as in {{{lead!r}: 1}}, found {bias!r}")
        changes = dict.fromkeys(self._flows, 0.0)
        changes |= {self._lead(k): require.real(f"bias[{k!r}]", v) for k, v in bias.items()}
        for name in self.model.leads:
            if changes[name]:
                self._mu(name)  # A distribution has none to move.
        for name in superconductors(self.model):
            if changes[name]:
                raise InputError(
                    f"the bias moves the superconductor {name!r}, whose gap would move with it. "
                    "Keep it grounded, and put all of the bias on the normal leads"
                )
        return float(present("the differential conductance", self._slopes)(changes)[lead])

    def fano_factor(self, name: str) -> float:
        """noise/|current|; infinite where no current flows."""
        current = abs(self.current(name))
        return float(self.noise(name)) / current if current else float("inf")

    def _on_energies(self, method: str, omega: ArrayLike) -> Array:
        energies = require.samples("omega", omega, self._covariance.size)
        self._require_sites()
        values = getattr(present("a Green's function", self._response), method)(energies.ravel())
        return values.reshape(energies.shape + self._covariance.shape)

    @warn_if_inaccurate("the Green's function")
    def retarded(self, omega: ArrayLike) -> Array:
        """G_ij(ω), the transform of −iθ(t)⟨{c_i(t), c_j†}⟩, with the shape (..., sites, sites)."""
        return self._on_energies("retarded", omega)

    @warn_if_inaccurate("the lesser Green's function")
    def lesser(self, omega: ArrayLike) -> Array:
        """G^<_ij(ω), the transform of i⟨c_j† c_i(t)⟩, so that C = ∫ dω/2πi G^<."""
        return self._on_energies("lesser", omega)

    @warn_if_inaccurate("the spectral function")
    def spectral_function(self, omega: ArrayLike, site: int | None = None) -> Array:
        """A = −Im G_ii/π, which integrates to 1. With no `site`, a last axis runs over all sites.

        A system of one site has no such axis.
        """
        index = self._spectral_index(site)
        return -np.einsum("...ii->...i", self.retarded(omega)).imag[..., index] / np.pi

    @warn_if_inaccurate("the self-energy")
    def self_energy(self, omega: ArrayLike, kind: str = "retarded") -> Array:
        """The interaction's Σ(ω), with the shape (..., sites, sites); or Σ^< for `kind="lesser"`.

        It is what Dyson's equation G⁻¹ = ω − h − Σ_leads − Σ defines, with the Hartree–Fock part.
        But it comes from the equation of motion, and so stays causal where G is small.

        Examples:
            >>> import pmdyn as pm
            >>> dot = pm.System([[-1.0, 0.0], [0.0, -1.0]], U={(0, 1): 2.0})
            >>> lead = pm.Lead(pm.Lorentzian(0.5, 2.0), T=1.0, mu=0.0, sites=[0, 1])
            >>> state = pm.steady_state(pm.Model(dot, {"L": lead}))
            >>> state.self_energy(100.0)[0, 0].real.round(3)  # U/2 + U²/4ω
            np.float64(1.01)
        """
        require.choice("kind of self-energy", kind, ("retarded", "lesser"))
        energies = require.samples("omega", omega, 8 * self._covariance.size)
        self._require_sites()
        correlations = partial(present, "the self-energy", self._two_time)
        values = self_energy(self.model, self._mean, correlations, energies.ravel(), kind)
        return values.reshape(energies.shape + self._covariance.shape)

    @property
    def _is_free(self) -> bool:
        """Whether its Green's functions determine all its correlations."""
        is_gaussian = self._rho is None and self._pairs is None and self.model.system.is_quadratic
        return is_gaussian and not isinstance(self._response, Missing)

    def _correlation(
        self, A: SystemOperator, B: SystemOperator, outer: SystemOperator | None, delays: Array
    ) -> Array:
        if not self._is_free:
            return super()._correlation(A, B, outer, delays)
        formula, silent = hilbert_of(self.model.system).formula, self._with_remedy(None)
        factors = [(formula(A), True), (formula(B), False)]
        if outer is not None:
            factors.insert(0, (formula(outer), False))
        greens = (silent.correlation(delays, kind) for kind in ("lesser", "greater"))
        return gaussian_correlations.wick_correlation(factors, self.covariance, *greens)

    def _spectrum(self, A: SystemOperator, B: SystemOperator, omega: Array) -> Array:
        formula = hilbert_of(self.model.system).formula
        first, second = (forms.linear_form(formula(X)) if self._is_free else None for X in (A, B))
        if first is None or second is None:
            return super()._spectrum(A, B, omega)
        silent = self._with_remedy(None)
        G = silent.retarded(-omega)
        greater = silent.lesser(-omega) + G - dagger(G)
        return gaussian_correlations.linear_spectrum(first, second, silent.lesser(omega), greater)

    @warn_if_inaccurate("the current density", _least_current_density)
    def current_density(self, lead: str, omega: ArrayLike) -> FloatOrArray:
        """The current from `lead` per energy, whose integral over all ω is `current(lead)`.

            j(ω) = Tr[J f · iG^>(ω) + J (1 − f) · iG^<(ω)]/2π

        Between two leads and with no interaction, it is T(ω)(f − f_other)/2π. Inelastic scattering
        makes it differ from lead to lead.

        Examples:
            >>> import pmdyn as pm
            >>> band = pm.WideBand(0.5)
            >>> leads = {"L": pm.Lead(band, T=0, mu=1), "R": pm.Lead(band, T=0, mu=-1)}
            >>> state = pm.exact.steady_state(pm.Model(pm.System([[0.0]]), leads))
            >>> state.current_density("L", [0, 0.5, 2]).round(4) + 0  # 1/2π at resonance
            array([0.1592, 0.0796, 0.    ])
        """
        bath = as_bath(self.model.leads[self._lead(lead)])
        meir_wingreen.require_normal(lead, bath)
        if schedule_of(self.model):
            raise InputError("the current is resolved by energy only in a model with no drive")
        energies = require.samples("omega", omega, 4 * self._covariance.size)
        response, flat = present("the current density", self._response), energies.ravel()
        if isinstance(response, meir_wingreen.FittedSpectra):
            spectra = response.lead_spectra(lead, bath, flat)
        else:
            spectra = meir_wingreen.true_spectra(bath, flat, len(self._covariance))
        values = meir_wingreen.current_density(
            spectra, response.retarded(flat), response.lesser(flat)
        )
        return values.reshape(energies.shape) if energies.ndim else float(values[0])

    @warn_if_inaccurate("the correlation", lambda _: 1e-9)
    def correlation(self, times: ArrayLike, kind: str = "lesser") -> Array:
        """A two-time correlation, with the shape (..., sites, sites), for times of either sign.

        `kind` is "lesser" for ⟨c_j†(0) c_i(t)⟩, "greater" for ⟨c_i(t) c_j†(0)⟩, or "density" for
        ⟨n_i(t) n_j(0)⟩.
        """
        require.choice("kind of correlation", kind, ("lesser", "greater", "density"))
        t = require.samples("times", times, self._covariance.size)
        refuse_if_open(self.info)
        self._require_sites()
        lags, index = np.unique(abs(t).ravel(), return_inverse=True)
        values = present("a correlation", self._response).correlation(lags, kind)[index]
        values = np.where(t.reshape(-1, 1, 1) < 0, dagger(values), values)
        return values.reshape(t.shape + self._covariance.shape)

    def __repr__(self) -> str:
        occupations = "<not unique>"
        if "not_unique" not in self.info:
            occupations = np.array2string(
                self.occupations, precision=6, threshold=8, separator=", "
            )
        currents = ", ".join(
            f"{name!r}: {flow.particles:.6g}"
            for name, flow in self._flows.items()
            if not isinstance(flow.particles, Missing)
        )
        return (
            f"SteadyState(solver={self.solver!r}, occupations={occupations}, "
            f"currents={{{currents}}})"
        )
