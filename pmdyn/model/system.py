"""The physical model: a `System`, and a `Model` that joins it to its leads and baths."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from types import MappingProxyType

import numpy as np
from numpy.typing import ArrayLike

from .._base import require
from .._base.values import Array, Sparse, Value, dense
from ..baths.boson_environments import is_bosonic_environment
from ..baths.bosons import BosonBath
from ..baths.environments import MODES_GO_TO_EMBED, is_environment
from ..baths.lead import Lead
from ..errors import InputError
from ..operators import Operator, Space
from ..operators.qobj import from_qobj, is_qobj
from . import arguments, couplings
from .arguments import OperatorLike
from .drive import Drive, DriveTerm, named_operators
from .hilbert import Hilbert, SystemOperator
from .restricted import Restriction
from .schedule import Schedule


class System(Value):
    """H_S(t) = Σ h_ij c_i†c_j + Σ u n_i n_j + interaction + Σ f(t) operator, over spin-orbitals.

    Args:
        h: The Hamiltonian as an `Operator`: its one-body part becomes `h`, its density–density part
            `U`, and the rest `interaction`. Or the Hermitian single-particle matrix.
        U: `{(i, j): u}` adds u n_i n_j, once for each entry.
        interaction: Any Hermitian, parity-even operator, pairing included. An `Operator` is sorted
            into the three parts as well. A `Qobj` built from `qutip.fdestroy(sites, i)`, or its
            matrix, stays as it is; its tensor factors after the sites are oscillators, spins or
            levels, and their own Hamiltonian belongs here too.
        drive: Pairs `(operator, f)`. The operator is Hermitian, and is either a matrix like `h`
            or an operator like `interaction`; `f(t)` is real.
        breakpoints: Times of pulses and switches in the drive, and in the leads' couplings and
            shifts. Integrators stop at each. A scan finds features longer than 1/30,000 of a run
            by itself.
        dissipators: Collapse operators L, each of which adds LρL† − ½{L†L, ρ} to dρ/dt. Each is
            even or odd in the fermions, and is an operator like `interaction`, or a matrix m like
            `h` for Σ m_ij c_i†c_j.
        levels: The dimensions of the factors after the sites. An `Operator` or a `Qobj` brings
            them along.

    `h`, `U`, `interaction`, `dissipators` and `levels` can be read back. So can the drive, as
    `drive.operators`, `drive.functions` and `drive.breakpoints`; the rest of it is private.

    Examples:
        >>> import pmdyn as pm
        >>> pm.System([[-1.0, 0.0], [0.0, -1.0]], U={(0, 1): 2.0})
        System(2 sites, interacting)
        >>> n = pm.Space(1, spin=True).n
        >>> dict(pm.System(-n(0) + 2 * n(0, "up") * n(0, "down")).U)
        {(0, 1): 2.0}
    """

    _fields = ("h", "_U", "interaction", "drive")
    h: Array
    _U: dict[tuple[int, int], float]
    interaction: Sparse | Operator | None
    drive: Drive
    dissipators: tuple[SystemOperator, ...] = ()
    levels: tuple[int, ...] = ()
    _space: Space | None = None
    _restriction: Restriction | None = None

    def __init__(
        self,
        h: Operator | ArrayLike | None = None,
        U: Mapping[tuple[int, int], float] | None = None,
        interaction: "OperatorLike | None" = None,
        drive: Iterable[DriveTerm] | None = None,
        *,
        breakpoints: ArrayLike = (),
        dissipators: "Iterable[OperatorLike] | None" = None,
        levels: Iterable[int] | None = None,
    ) -> None:
        first = _checked_first_argument(h)
        rule = "drive must be a list of pairs (operator, f)"
        terms = list(require.instance(drive or (), Iterable, rule))
        jumps = arguments.named_dissipators(dissipators)
        given = {"interaction": interaction, **jumps, **named_operators(terms)}
        if isinstance(first, np.ndarray):
            hilbert = arguments.infer_hilbert(len(first), levels, given)
        else:
            hilbert = arguments.infer_hilbert(None, levels, {"H": first, **given})
        if hilbert.dimension < 2:
            raise InputError("a System needs h for its fermionic sites, or an interaction")

        h, U, rest = arguments.static_hamiltonian(hilbert, first, U, interaction)
        self._set(h=h, _U=U, interaction=rest, drive=Drive(terms, hilbert, breakpoints))
        self._set(dissipators=arguments.checked_dissipators(hilbert, jumps))
        self._set(levels=hilbert.levels, _space=hilbert.space, _restriction=hilbert.restriction)
        if self.dissipators or self.levels:
            # Only then, since checkpoints know the systems without them by their fingerprints.
            self._set(_fields=(*self._fields, "dissipators", "levels"))

    @property
    def _hilbert(self) -> Hilbert:
        return Hilbert(self.size, self.levels, self._space, self._restriction)

    @property
    def space(self) -> Space:
        """The `Space` that the system is made from; for a system of matrices, one without spin."""
        return self._hilbert.formula_space

    @property
    def U(self) -> Mapping[tuple[int, int], float]:
        """The nonzero density–density terms."""
        return MappingProxyType(self._U)

    @property
    def size(self) -> int:
        """The number of sites."""
        return len(self.h)

    @property
    def _is_interacting(self) -> bool:
        """Whether H_S(t) has more than one-body terms and a constant."""
        static = arguments.without_constant(self.interaction)
        return bool(self._U) or static is not None or not self.drive.is_quadratic

    @property
    def is_quadratic(self) -> bool:
        """Whether H_S(t) is Σ h_ij(t) c_i†c_j and nothing else acts, as `pm.exact` needs."""
        return not (self._is_interacting or self.levels or self.dissipators)

    def __repr__(self) -> str:
        parts = []
        if self.size:
            parts.append("1 site" if self.size == 1 else f"{self.size} sites")
        if self.levels:
            parts.append(f"levels={list(self.levels)}")
        if self.size and self._is_interacting:
            parts.append("interacting")
        if self.drive:
            parts.append("driven")
        if self.dissipators:
            parts.append("dissipative")
        return f"System({', '.join(parts)})"


def _checked_first_argument(h: Operator | ArrayLike | None) -> Operator | Array | None:
    if h is None or isinstance(h, Operator):
        return h
    if is_qobj(h):
        raise TypeError("h is the single-particle matrix; give a Qobj as interaction=")
    return dense(require.hermitian("h", from_qobj(h, "h")))


class Model(Value):
    """A `System`, and its leads and bosonic baths by name.

    A QuTiP fermionic environment can stand for a lead of a one-site system; otherwise give
    `Lead(environment, sites=...)`.

    The Hamiltonian is H = H_S + Σ ω_k a_k†a_k + Σ (g_ki a_k†c_i + h.c.), where the levels k of
    each lead give it the spectral density J_ij(ω) = 2π Σ g_ki* g_kj δ(ω − ω_k).

    Examples:
        >>> import pmdyn as pm
        >>> band = pm.Semicircle(0.5, 1.0)
        >>> leads = {"L": pm.Lead(band, T=0.1, mu=0.25), "R": pm.Lead(band, T=0.1, mu=-0.25)}
        >>> pm.Model(pm.System([[0.2]]), leads)
        Model(System(1 site), leads=['L', 'R'])
    """

    _fields = ("system", "_leads")
    system: System
    _leads: dict[str, Lead]
    _bosons: Mapping[str, BosonBath] = MappingProxyType({})

    def __init__(self, system: System, leads: Mapping[str, Lead | BosonBath]) -> None:
        require.instance(system, System, "system must be a System")
        require.instance(leads, Mapping, "leads must map names to leads, as in {'L': lead}")
        fermionic, bosonic = {}, {}
        for name, bath in leads.items():
            if not isinstance(name, str):
                raise TypeError(f"a lead's name must be a string, found {name!r}")
            if isinstance(bath, BosonBath):
                bosonic[name] = bath
            else:
                fermionic[name] = _checked_lead(name, bath, system)
        self._set(system=system, _leads=fermionic)
        if bosonic:
            self._set(_bosons=bosonic, _fields=(*self._fields, "_bosons"))
            self._couplings  # noqa: B018 - an operator that does not fit is refused here

    @property
    def leads(self) -> Mapping[str, Lead]:
        """The fermionic leads, by name."""
        return MappingProxyType(self._leads)

    @property
    def baths(self) -> Mapping[str, Lead | BosonBath]:
        """The leads and then the bosonic baths, by name."""
        return MappingProxyType({**self._leads, **self._bosons})

    @cached_property
    def _couplings(self) -> dict[str, tuple[SystemOperator, ...]]:
        return couplings.checked_couplings(self.system._hilbert, self._bosons)

    @cached_property
    def _schedule(self) -> Schedule:
        leads = self._leads.items()
        factors = {name: lead.coupling for name, lead in leads if lead.coupling is not None}
        shifts = {name: lead.shift for name, lead in leads if lead.shift is not None}
        return Schedule(self.system.drive, factors, shifts)

    @cached_property
    def _rate(self) -> float:
        rates = [couplings.lead_rate(lead) for lead in self._leads.values()]
        for name, operators in self._couplings.items():
            rates.append(couplings.boson_rate(self.system._hilbert, self._bosons[name], operators))
        return max(rates, default=0.0)

    def __repr__(self) -> str:
        return f"Model({self.system!r}, leads={list(self.baths)})"


def _checked_lead(name: str, lead: object, system: System) -> Lead:
    if is_environment(lead) and system.size == 1:
        lead = Lead(lead)
    if not isinstance(lead, Lead):
        advice = ""
        if hasattr(lead, "zeta"):
            advice = MODES_GO_TO_EMBED
        elif is_bosonic_environment(lead):
            advice = "; give BosonBath(environment, operator=...)"
        raise TypeError(
            f"lead {name!r} must be a Lead(J, T, mu, sites), found {type(lead).__name__}{advice}"
        )
    if not system.size:
        raise InputError(f"lead {name!r} needs fermionic sites, and the system has no h")
    for site in lead.sites:
        require.site(f"lead {name!r}", site, system.size)
    return lead


def checked_model(model: Model) -> Model:
    """Return `model`, or raise a TypeError if it is not a `Model`."""
    return require.instance(model, Model, "model must be a Model(system, leads)")
