"""States over time: an evolution, and one cycle of a periodic state."""

from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._base import require
from .._base.values import Array, replaced
from ..model.properties import hilbert_of
from ..model.run_history import RunHistory
from .correlators import CycleResponse, TwoTime, annihilators, anticommutators
from .error import Reference, warn_if_inaccurate
from .missing import Missing, present
from .states import State
from .steady import SteadyState


class Evolution(State[Array]):
    """The state at each of `times`, which is the leading axis of every quantity.

    Without pairing, d⟨N⟩/dt = Σ `current` over the leads.

    Attributes:
        initial: The start, as a covariance or a density matrix. It is None for a periodic state,
            and where the start was correlated with the leads.

    Examples:
        >>> import pmdyn as pm
        >>> lead = pm.Lead(pm.Lorentzian(0.5, 1.0), T=0.5, mu=0.0)
        >>> extended = pm.embed(pm.Model(pm.System([[0.0]]), {"L": lead}), modes=3)
        >>> run = extended.evolve([0, 1, 2])
        >>> run.covariance.shape, run.current("L").shape
        ((3, 1, 1), (3,))
    """

    _fields = (*State._fields, "times")
    times: Array
    initial: Array | None
    _rate: Array | Missing

    def __init__(
        self,
        *arguments: Any,
        times: Array,
        rate: Array | Missing,
        initial: Array | None = None,
        past: RunHistory | None = None,
        **keywords: Any,
    ) -> None:
        # rate is the time derivative of density_matrix if that is given, and else of covariance.
        super().__init__(*arguments, **keywords)
        rate = rate if isinstance(rate, Missing) else np.ascontiguousarray(rate)
        self._set(times=times, initial=initial, _rate=rate)
        if past is not None:
            self._set(initial=past.matrix, _past=past.then(self.model, times[-1]))

    @property
    def energy(self) -> Array:
        """⟨H_S(t)⟩, the drive included, without the couplings to the leads."""
        drive = self.model.system.drive
        terms = zip(drive.amplitudes(self.times).T, drive, strict=True)
        return super().energy + sum(f * self._expect(operator) for f, (operator, _) in terms)

    @property
    def entropy_production(self) -> Array:
        """dS/dt − Σ heat current/T. With memory, only its integral from 0 cannot be negative."""
        rate = self._present("the entropy production", self._rate)
        state, copies = self._moments if self._rho is None else (self.density_matrix, 1)
        p, basis = np.linalg.eigh(state)
        p = np.clip(p, 1e-15, 1 - 1e-15)
        # A state that stands still has a rate of zero, which need not cover the holes.
        changes = np.einsum("tij,tij->tj", basis.conj(), rate @ basis).real if rate.any() else 0
        logarithm = special.logit(p) if self._rho is None else np.log(p)
        return self._entropy_into_leads() - (changes * logarithm).sum(axis=1) / copies

    @warn_if_inaccurate("the spectral function")
    def spectral_function(self, omega: ArrayLike, site: int | None = None) -> Array:
        """A(t, ω) = Re ∫ dτ e^(iωτ) ⟨{c_i(t + τ), c_i†(t)}⟩/π over τ > 0, at each of the `times`.

        It is what a particle that is added or removed at the time t meets afterwards, so the
        drive's functions must go on beyond the last time. It integrates to 1 over ω, and may be
        negative in a transient. The shape is (times, ..., sites), with no last axis for one `site`.

        Examples:
            >>> import pmdyn as pm
            >>> lead = pm.Lead(pm.Lorentzian(0.5, 1.0), T=0.5, mu=0.0)
            >>> run = pm.evolve(pm.Model(pm.System([[0.0]]), {"L": lead}), [0.0, 1.0])
            >>> run.spectral_function(0.0).round(2)  # 2/(πJ), whatever the filling
            array([1.27, 1.27])
        """
        energies = require.samples("omega", omega, self._covariance.size)
        chosen = np.arange(self.model.system.size)[self._spectral_index(site)]
        c = annihilators(self.model.system.space)
        correlators = anticommutators("spectral function", [c[i] for i in np.ravel(chosen)])
        values = np.zeros((len(self.times), energies.size, chosen.size))
        if energies.size:
            solver = present("the spectral function", self._two_time)
            values = np.einsum("twii->twi", solver.transformed(correlators, energies.ravel())).real
        return values.reshape(self.times.shape + energies.shape + chosen.shape) / np.pi

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}(solver={self.solver!r}, {len(self.times)} times up to "
            f"{self.times[-1]:g}, sites={self.covariance.shape[-1]}, leads={list(self._flows)})"
        )


class PeriodicState(Evolution):
    """One cycle of the state that a periodic drive settles into: ρ(t + period) = ρ(t).

    Attributes:
        period: The period of the drive.
        average: Averages over the cycle, as a `SteadyState`: `average.current("L") * period` is
            the pumped charge. Its noise, spectra and correlations are means over the start time.

    Examples:
        >>> import pmdyn as pm
        >>> import numpy as np
        >>> lead = pm.Lead(pm.Lorentzian(0.5, 1.0), T=0.5, mu=0.0)
        >>> system = pm.System([[0.0]], drive=[([[0.3]], np.cos)])
        >>> cycle = pm.embed(pm.Model(system, {"L": lead}), modes=3).periodic_state(2 * np.pi)
        >>> heat = cycle.average.heat_current("L") * cycle.period
        >>> bool(np.isclose(cycle.work, -heat))
        True
    """

    period: float
    average: SteadyState
    _work: float | Missing

    def __init__(
        self,
        *arguments: Any,
        period: float,
        average: SteadyState,
        work: float | Missing,
        **keywords: Any,
    ) -> None:
        super().__init__(*arguments, **keywords)
        self._set(period=period, average=average, _work=work)

    @property
    def work(self) -> float:
        """The work ∮⟨∂H/∂t⟩dt that the drive, the couplings and the shifts do in one cycle.

        A shift does ∮(V − V̄)·current dt, and its mean V̄ counts towards `average.power`. So the
        first law is work = period·(`average.power` − Σ `average.heat_current`).
        """
        return present("the work", self._work)

    def _with_references(self, references: tuple[Reference, ...] | Missing) -> Self:
        means = references
        if not isinstance(references, Missing):
            means = tuple(map(_of_averages, references))
        return replaced(self, _references=references, average=self.average._with_references(means))

    def _with_remedy(self, remedy: str | None) -> Self:
        return replaced(self, _remedy=remedy, average=self.average._with_remedy(remedy))


def with_mean_two_time(cycle: PeriodicState, correlations: TwoTime) -> PeriodicState:
    """A copy whose `average` takes its two-time quantities from these mean `correlations`."""
    response = CycleResponse(correlations, cycle.model.system.space)
    average = replaced(cycle.average, _two_time=correlations, _response=response)
    return replaced(cycle, average=average)


def _of_averages(reference: Reference) -> Reference:
    """The reference of a cycle, as that of its average."""
    other, own = cast(PeriodicState, reference.result), cast(PeriodicState | None, reference.own)
    return reference._replace(result=other.average, own=None if own is None else own.average)


def charge_rate(run: Evolution) -> Array | Missing:
    """d⟨N⟩/dt of the system's sites, at each time."""
    if isinstance(run._rate, Missing):
        return run._rate
    rate = run._rate if run._rho is None else hilbert_of(run.model.system).covariance(run._rate)
    # With pairs, the rate of a covariance goes on over the holes.
    return np.einsum("tii->ti", rate)[:, : run.model.system.size].sum(axis=1).real
