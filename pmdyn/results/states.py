"""What steady states and evolutions have in common."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._base import require
from .._base.values import Array, FloatOrArray, read_only, replaced
from ..errors import InputError, NotUniqueError
from ..model import fock, nambu
from ..model.arguments import OperatorLike, checked_operator, is_hermitian
from ..model.hilbert import SystemOperator
from ..model.properties import boson_baths, hilbert_of, interactions, schedule_of
from ..model.run_history import RunHistory
from ..model.system import Model, System
from ..operators import Operator, forms, terms_of, wick
from . import summary, two_time
from .bonds import bond_current_operator
from .correlators import TwoTime
from .divergent import divergence
from .error import (
    SMALLEST_POPULATION,
    VANISHED_SCALE,
    VANISHING,
    Info,
    Measured,
    Result,
    checked_quantity,
    warn_if_inaccurate,
)
from .means import TermMeans, mean_of
from .missing import Missing, present

if TYPE_CHECKING:
    import xarray as xr

Quantity = TypeVar("Quantity", float, Array)
"""A number in a steady state, and an array over the times in an evolution."""

_State = TypeVar("_State", bound="State[Any]")

_NO_MODES = Missing("only a pseudomode solver resolves a current by mode")
_TWO_TIME_METHODS = {
    *("correlate", "spectrum", "self_energy", "spectral_function", "retarded", "lesser"),
    *("correlation", "noise", "fano_factor"),
}
_TWO_TIME_ALGEBRA = 1e-4
"""What time steps leave in such a quantity, or the hierarchy that stands in for another solver.
It is alike for every fit, so no comparison of fits shows it."""

_NO_EQUATION = Missing(
    "it takes the equation of the system and its modes, which neither pm.exact nor a file holds; "
    "use pm.steady_state, pm.evolve or pm.periodic_state"
)
NO_END = Missing("a cycle has no end to go on from; evolve through some cycles instead")


def refuse_if_open(info: Info) -> None:
    """Raise `NotUniqueError` if a solver's `info` names a state that depends on the start."""
    if "not_unique" in info:
        raise NotUniqueError(info["not_unique"])


def _site(system: System, name: str, site: int) -> int:
    site = require.integer(name, site, minimum=0)
    if site >= system.size:
        raise InputError(f"{name} must be a site from 0 to {system.size - 1}, found {site}")
    return site


@dataclass(frozen=True)
class Flow:
    """What one lead exchanges with the system: numbers, or arrays over time."""

    particles: Any
    energy: Any
    coupling_energy: Any
    modes: Array | Missing = _NO_MODES
    shift: FloatOrArray = 0.0


class State(Result, Generic[Quantity]):
    """What every result holds. In an evolution each quantity has a leading time axis.

    Currents are positive from the lead into the system.

    Attributes:
        model: The model that was solved.
        solver: The name of the solver that gave the result.
        info: What the solver reports of its own checks and effort, and the fits that it used.
    """

    _fields: ClassVar[tuple[str, ...]] = ("solver", "_covariance", "_flow_values")
    model: Model
    _covariance: Array
    _pairs: Array | None = None
    _flows: dict[str, Flow]
    _rho: Array | Missing | None
    _means: TermMeans | None = None
    _past: RunHistory | Missing = NO_END
    _two_time: TwoTime | Missing = _NO_EQUATION

    def __init__(
        self,
        model: Model,
        solver: str,
        covariance: Array,
        flows: Mapping[str, Flow],
        *,
        pairs: Array | None = None,
        density_matrix: Array | Missing | None = None,
        means: TermMeans | None = None,
        info: Info | None = None,
    ) -> None:
        # density_matrix is None for a Gaussian state, which may have the pairs F_ij = ⟨c_j c_i⟩.
        # One layout in memory, so that a loaded result rounds exactly like the one that was saved.
        covariance = np.ascontiguousarray(covariance)
        if isinstance(density_matrix, np.ndarray):
            density_matrix = np.ascontiguousarray(density_matrix)
        self._set(model=model, solver=solver, _covariance=covariance, _flows=dict(flows))
        self._set(_rho=density_matrix, info=dict(info or {}))
        if means is not None and isinstance(density_matrix, Missing):
            self._set(_means=means)
        if pairs is not None:
            self._set(_pairs=np.ascontiguousarray(pairs))

    @property
    def _flow_values(self) -> list[Any]:
        return [(name, flow.particles, flow.energy) for name, flow in self._flows.items()]

    @property
    def covariance(self) -> Array:
        """C_ij = ⟨c_j† c_i⟩ over the system's sites.

        Raises:
            NotUniqueError: A steady state has a dark state. Its currents do not depend on that.
        """
        refuse_if_open(self.info)
        return self._covariance

    @property
    def occupations(self) -> Array:
        """⟨n_i⟩ = C_ii, with the shape (..., sites)."""
        return read_only(np.einsum("...ii->...i", self.covariance).real)

    @cached_property
    def density_matrix(self) -> Array:
        """The system's reduced state in the basis of `qutip.fdestroy`: (..., 2^sites, 2^sites).

        Oscillators, spins and levels are further tensor factors of it.
        """
        if self._rho is not None:
            return self._present("the density matrix", self._rho)
        C, F = self.covariance, self._pairs
        states = [
            fock.gaussian_state(C[k]) if F is None else nambu.gaussian_state(C[k], F[k])
            for k in np.ndindex(C.shape[:-2])
        ]
        return read_only(np.reshape(states, C.shape[:-2] + states[0].shape))

    @property
    def _moments(self) -> tuple[Array, int]:
        """The covariance, with pairs over the holes too; and how often it holds each orbital."""
        if self._pairs is None:
            return self.covariance, 1
        return nambu.nambu_covariance(self.covariance, self._pairs), 2

    @property
    def entropy(self) -> Quantity:
        """The von Neumann entropy −Tr ρ ln ρ of the system."""
        if self._rho is None:
            moments, copies = self._moments
            p = np.clip(np.linalg.eigvalsh(moments), 0, 1)
            return (special.entr(p) + special.entr(1 - p)).sum(axis=-1) / copies
        return special.entr(np.clip(np.linalg.eigvalsh(self.density_matrix), 0, 1)).sum(axis=-1)

    def expect(self, operator: OperatorLike) -> complex | Array:
        """Tr(operator ρ) of any operator on the system: real if it is Hermitian, and else complex.

        It is an `Operator`, a `Qobj` or a matrix on the system's whole space, or a matrix m over
        the sites for Σ m_ij c_i†c_j. In a Gaussian state an `Operator` takes only the covariance,
        by Wick's theorem, and so works for any number of sites.

        Like every other number, it warns if its error passes 5% of it.

        Examples:
            >>> import pmdyn as pm
            >>> import qutip
            >>> a = qutip.destroy(8)
            >>> cavity = pm.System(interaction=0.1 * (a + a.dag()), dissipators=[a])
            >>> round(pm.steady_state(pm.Model(cavity, {})).expect(a.dag() * a), 4)
            0.04
        """
        checked = checked_operator(hilbert_of(self.model.system), "the operator", operator)
        is_real = is_hermitian(checked)

        def mean(state: State) -> Any:
            return state._mean(checked).real if is_real else state._mean(checked)

        def floor(found: Measured) -> float:
            return self._floor_of_mean(checked, found)

        value = checked_quantity(self, "the expectation value", mean, floor)
        return read_only(value) if np.ndim(value) else value.item()

    @property
    def _start_shape(self) -> tuple[int, ...]:
        """The leading axes of every quantity."""
        return self._covariance.shape[:-2]

    def _unmeasured_error(self, method: str) -> float:
        if method not in _TWO_TIME_METHODS:
            return 0.0
        is_stepped = bool(self._start_shape or schedule_of(self.model))
        has_stand_in = self.solver not in ("balanced", "covariance", "exact")
        is_regressed = method in ("correlate", "spectrum", "self_energy")
        return _TWO_TIME_ALGEBRA if is_stepped or (has_stand_in and is_regressed) else 0.0

    def _factor(self, name: str, operator: OperatorLike) -> SystemOperator:
        return two_time.checked_factor(hilbert_of(self.model.system), name, operator)

    @warn_if_inaccurate("the correlation")
    def correlate(
        self,
        A: OperatorLike,
        B: OperatorLike,
        delays: ArrayLike,
        outer: "OperatorLike | None" = None,
    ) -> Array:
        """⟨outer(t) A(t + τ) B(t)⟩ at the `delays` τ, with the memory of the baths kept.

        Each operator is even or odd in the fermions, and is given as for `expect`. An evolution or
        a cycle gives a leading axis over its times t. A steady state takes negative delays too,
        unless there is an `outer`.

        Examples:
            >>> import pmdyn as pm
            >>> lower = pm.Space(levels=[2]).a(0)
            >>> atom = pm.System(0.5 * (lower + lower.dag()), dissipators=[lower])
            >>> state = pm.steady_state(pm.Model(atom, {}))
            >>> excited = lower.dag() * lower
            >>> G2 = state.correlate(excited, lower, [0, 2, 50], outer=lower.dag())
            >>> abs(G2 / state.expect(excited) ** 2).round(3)
            array([0.   , 0.918, 1.   ])
        """
        A, B = self._factor("A", A), self._factor("B", B)
        outer = None if outer is None else self._factor("outer", outer)
        lags = require.samples("delays", delays, math.prod(self._start_shape))
        two_time.require_ordered(lags, outer, is_stationary=not self._start_shape)
        refuse_if_open(self.info)
        return self._correlation(A, B, outer, lags.ravel()).reshape(self._start_shape + lags.shape)

    def _correlation(
        self, A: SystemOperator, B: SystemOperator, outer: SystemOperator | None, delays: Array
    ) -> Array:
        solver = present("the correlation", self._two_time)
        return two_time.correlation(solver, A, B, outer, delays, math.prod(self._start_shape))

    @warn_if_inaccurate("the spectrum")
    def spectrum(self, A: OperatorLike, B: OperatorLike, omega: ArrayLike) -> Array:
        """∫ dτ e^(−iωτ) ⟨δA(τ) δB⟩ with δA = A − ⟨A⟩, over all τ. It is real if A = B†.

        The sign is QuTiP's: `spectrum(a.dag(), a, ω)` is the emission at ω, and
        `spectrum(a, a.dag(), -ω)` the absorption. Elastic peaks δ(ω) are left out.

        An evolution or a cycle gives a leading axis over its times t, where t is the earlier of the
        two times. The mean of that over a cycle is `average.spectrum`.

        Examples:
            >>> import pmdyn as pm
            >>> lower = pm.Space(levels=[2]).a(0)
            >>> atom = pm.System(3 * lower.dag() * lower, dissipators=[lower])
            >>> state = pm.steady_state(pm.Model(atom, {}))
            >>> state.spectrum(lower, lower.dag(), [-3, -2.5]).round(3)
            array([4., 2.])
        """
        A, B = self._factor("A", A), self._factor("B", B)
        frequencies = require.samples("omega", omega, math.prod(self._start_shape))
        refuse_if_open(self.info)
        values = self._spectrum(A, B, frequencies.ravel())
        if two_time.are_conjugate(A, B):
            values = values.real
        return values.reshape(self._start_shape + frequencies.shape)

    def _spectrum(self, A: SystemOperator, B: SystemOperator, omega: Array) -> Array:
        solver = present("the spectrum", self._two_time)
        return two_time.spectrum(solver, A, B, omega, math.prod(self._start_shape))

    def _spectral_index(self, site: int | None) -> int | slice:
        """What `spectral_function` takes of an axis over the sites."""
        self._require_sites()
        size = self.model.system.size
        return slice(None) if site is None and size > 1 else require.site("site", site or 0, size)

    def _require_sites(self) -> None:
        if not self.model.system.size:
            raise InputError(
                "Green's functions are those of fermionic sites, and there are none; use correlate "
                "or spectrum"
            )

    def _floor_of_mean(self, operator: SystemOperator, found: Measured) -> float:
        """What the error of ⟨O⟩ is held against, if ⟨O⟩ is too small to have a relative one.

        A mean can vanish because its terms cancel, as ⟨σx⟩ does by a symmetry. The size of those
        terms is ⟨O†O⟩/‖O‖. For a small population that is the population, where nothing cancels.
        """
        space = hilbert_of(self.model.system)
        norm = space.norm_bound(operator)
        if abs(found.better).max() > VANISHING * norm:
            return 0.0
        formula = space.formula(operator)
        terms = abs(self._mean(formula.dag() * formula)).max() / norm
        cancels = abs(found.better).max() <= VANISHING * terms
        return max(VANISHED_SCALE * terms if cancels else 0.0, SMALLEST_POPULATION * norm)

    def _mean(self, operator: SystemOperator) -> Any:
        """⟨O⟩ of an operator in any form."""
        if isinstance(operator, np.ndarray):
            return np.einsum("ij,...ji->...", operator, self.covariance)
        if self._means is not None:
            formula = hilbert_of(self.model.system).formula(operator)
            return mean_of(formula, self.covariance, self._means)
        if self._pairs is not None and not isinstance(self._rho, np.ndarray):
            formula = hilbert_of(self.model.system).formula(operator)
            if nambu.is_quadratic(formula):
                return wick.gaussian_mean(formula, self.covariance, self._pairs)
        if isinstance(operator, Operator):
            # A one-body operator needs only the covariance, whatever the state.
            if self._rho is None or forms.is_one_body(operator):
                return wick.gaussian_mean(operator, self.covariance, self._pairs)
            rho = self.density_matrix
            entries = hilbert_of(self.model.system).whole(operator).tocoo()
            return rho[..., entries.col, entries.row] @ entries.data
        if not isinstance(self._rho, np.ndarray):
            constant, matrix = fock.quadratic_form(operator)
            if matrix is not None:
                return constant + self._mean(matrix)
        entries = operator.tocoo()
        return self.density_matrix[..., entries.col, entries.row] @ entries.data

    def _expect(self, operator: SystemOperator) -> Any:
        return self._mean(operator).real

    @property
    def _excitations(self) -> Array:
        """The mean level of each tensor factor beyond the sites, along a last axis."""
        space = hilbert_of(self.model.system)
        return np.einsum("...ii->...i", self.density_matrix).real @ space.digits[:, space.sites :]

    @property
    def energy(self) -> Quantity:
        """⟨H_S⟩, without the couplings to the leads."""
        system = self.model.system
        total = self._expect(system.h)
        if not system.U and system.interaction is None:
            return total
        return total + self._expect(interactions(system))

    @staticmethod
    def _present(what: str, value: Any) -> Any:
        value = present(what, value)
        return read_only(value) if np.ndim(value) else float(value)

    def _flow(self, name: str) -> Flow:
        return self._flows[require.choice("lead", name, self._flows)]

    def current(self, name: str) -> Quantity:
        """The particle current −d⟨N_lead⟩/dt, at the system's boundary: one number a time.

        For a bosonic bath under the rotating wave it counts the quanta.
        """
        return self._present("the current", self._flow(name).particles)

    def bond_current(self, source: int, target: int) -> Quantity:
        """The particle current from one site to another: 2 Im(h_ts ⟨c_t† c_s⟩) for a hopping h.

        It counts every term of the Hamiltonian and of the drive that moves one particle between
        the two. Pair hopping, spin flips and dissipators belong to no single bond.

        Examples:
            >>> import pmdyn as pm
            >>> band = pm.Lorentzian(0.5, 1.0)
            >>> leads = {"L": pm.Lead(band, 0.1, 0.25, [0]), "R": pm.Lead(band, 0.1, -0.25, [1])}
            >>> state = pm.exact.steady_state(pm.Model(pm.System([[0, 0.4], [0.4, 0]]), leads))
            >>> round(state.bond_current(0, 1) / state.current("L"), 6)
            1.0
        """
        system = self.model.system
        source, target = (_site(system, *pair) for pair in (("source", source), ("target", target)))
        if source == target:
            raise InputError(f"a bond needs two different sites, found {source} twice")

        def operator_of(part: SystemOperator) -> Operator:
            return bond_current_operator(hilbert_of(system), part, source, target)

        total = self._expect(operator_of(system.h))
        if system.interaction is not None:
            total = total + self._expect(operator_of(interactions(system)))
        for k, (part, _) in enumerate(system.drive):
            if terms_of(driven := operator_of(part)):
                total = total + self._drive_amplitude(k) * self._expect(driven)
        return self._present("the bond current", total + np.zeros(self._covariance.shape[:-2]))

    def _drive_amplitude(self, k: int) -> FloatOrArray:
        """The function of the drive's term k, at the state's times."""
        times = getattr(self, "times", None)
        if times is None:
            raise InputError(
                "the current of a driven bond is not available from the average over a cycle; "
                "average the cycle's own bond_current over its times"
            )
        return self.model.system.drive.amplitudes(times)[:, k]

    def mode_currents(self, name: str) -> Array:
        """Each mode's current into the system, of shape (..., modes). Their sum is `current`."""
        return self._present("the current by mode", self._flow(name).modes)

    def energy_current(self, name: str) -> Quantity:
        """−d⟨H_lead⟩/dt. It feeds the system's `energy` and the leads' `coupling_energy`.

        Under a shift each particle carries V(t) more, and the lead's own N·dV/dt is left out.
        """
        energy = self._flow(name).energy
        return self._present("the energy current", divergence(self.model, name) or energy)

    def coupling_energy(self, name: str) -> Quantity:
        """The mean of the term that couples the lead to the system."""
        return self._present("the coupling energy", self._flow(name).coupling_energy)

    def _potential(self, name: str) -> Any:
        shift, mu = self._flow(name).shift, self.model.leads[name].mu
        if mu is None:
            raise InputError(
                f"lead {name!r} has a distribution and no chemical potential, so its energy does "
                "not split into heat and work; ask for its energy_current"
            )
        return shift + mu

    def heat_current(self, name: str) -> Quantity:
        """The energy current minus μ + V(t) times the particle current, for a shift V.

        All the energy from a bosonic bath is heat.
        """
        if name in boson_baths(self.model):
            return self.energy_current(name)
        return self.energy_current(name) - self._potential(name) * self.current(name)

    @property
    def power(self) -> FloatOrArray:
        """The electrical power delivered, −Σ (μ + V)·current: positive for an engine."""
        return -sum(self._potential(name) * self.current(name) for name in self.model.leads)

    def to_dataset(self) -> "xr.Dataset":
        from .datasets import of_state

        return of_state(self)

    def __str__(self) -> str:
        return summary.of_state(self)

    def _heats(self, what: str) -> list[Quantity]:
        """The heat currents of all baths, if those are all that the system exchanges."""
        if self.model.system.dissipators:
            raise InputError(
                f"{what} is not available: the system's dissipators exchange energy too, at no "
                "temperature; use a BosonBath or a Lead in their place"
            )
        return [self.heat_current(name) for name in self.model.baths]

    def _entropy_into_leads(self) -> FloatOrArray:
        heats = self._heats("the entropy production")
        total: FloatOrArray = 0.0
        for heat, (name, bath) in zip(heats, self.model.baths.items(), strict=True):
            if not bath.T:
                kind, T = (
                    "lead" if name in self.model.leads else "bath",
                    "no T" if bath.T is None else "T = 0",
                )
                raise InputError(f"entropy production needs T > 0, and {kind} {name!r} has {T}")
            total = total - heat / bath.T
        return total


def holds_density_matrix(state: State) -> bool:
    """Whether the solver gave one. A Gaussian state is known by its covariance instead."""
    return isinstance(state._rho, np.ndarray)


def with_two_time(state: _State, correlations: TwoTime) -> _State:
    """A copy that takes its two-time quantities from these `correlations`."""
    return replaced(state, _two_time=correlations)
