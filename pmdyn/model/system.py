"""The physical model: a system and its leads."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from types import MappingProxyType

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._base import require
from .._base.values import Array, Matrix, Sparse, Value, dense, traces
from ..baths.boson_environments import is_bosonic_environment
from ..baths.bosons import BosonBath
from ..baths.environments import MODES_GO_TO_EMBED, is_environment
from ..baths.lead import Lead
from ..errors import InputError
from . import fock, hilbert
from .drive import Drive, DriveTerm
from .hilbert import Hilbert
from .schedule import Schedule


class System(Value):
    """H_S(t) = Σ h_ij c_i†c_j + Σ u n_i n_j + interaction + Σ f(t) operator, over spin-orbitals.

    Args:
        h: The Hermitian single-particle matrix. With none there are no fermions.
        U: `{(i, j): u}` adds u n_i n_j, once for each entry.
        interaction: Any Hermitian, parity-even operator on the sites, pairing included: a `Qobj`
            built from `qutip.fdestroy(sites, i)`, or its matrix. Tensor factors after the sites
            are oscillators, spins or levels, and their own Hamiltonian belongs here too.
        drive: Pairs `(operator, f)`. The operator is Hermitian, and is either a matrix like `h`
            or an operator like `interaction`; `f(t)` is real.
        breakpoints: Times of pulses and switches in the drive, and in the leads' couplings and
            shifts. Integrators stop at each. A scan finds features longer than 1/30,000 of a run
            by itself.
        dissipators: Collapse operators L, each of which adds LρL† − ½{L†L, ρ} to dρ/dt. Each is
            even or odd in the fermions, and is an operator like `interaction`, or a matrix m like
            `h` for Σ m_ij c_i†c_j.
        levels: The dimensions of the factors after the sites. A `Qobj` brings them along.

    `h`, `U`, `interaction`, `dissipators` and `levels` can be read back. So can the drive, as
    `drive.operators`, `drive.functions` and `drive.breakpoints`; the rest of it is private.

    Examples:
        >>> import pmdyn as pm
        >>> pm.System([[-1.0, 0.0], [0.0, -1.0]], U={(0, 1): 2.0})
        System(2 sites, interacting)
    """

    _fields = ("h", "_U", "interaction", "drive")
    h: Array
    _U: dict[tuple[int, int], float]
    interaction: Sparse | None
    drive: Drive
    dissipators: tuple[Matrix, ...] = ()
    levels: tuple[int, ...] = ()

    def __init__(
        self,
        h: ArrayLike | None = None,
        U: Mapping[tuple[int, int], float] | None = None,
        interaction: "fock.OperatorLike | None" = None,
        drive: Iterable[DriveTerm] | None = None,
        *,
        breakpoints: ArrayLike = (),
        dissipators: "Iterable[fock.OperatorLike] | None" = None,
        levels: Iterable[int] | None = None,
    ) -> None:
        if fock.from_qobj(h) is not h:
            raise TypeError("h is the single-particle matrix; give a Qobj as interaction=")
        matrix = np.zeros((0, 0), complex) if h is None else require.hermitian("h", h)
        size, terms, jumps = matrix.shape[0], list(drive or ()), _listed(dissipators)
        if levels is None:
            driven = [term[0] for term in terms if isinstance(term, list | tuple) and term]
            space = hilbert.inferred(size, [interaction, *jumps, *driven])
        else:
            space = Hilbert(size, tuple(require.integer("levels", d, minimum=1) for d in levels))
        if not size and space.dimension < 2:
            raise InputError("a System needs h for its fermionic sites, or an interaction")
        term = None if interaction is None else _interaction(interaction, space)
        self._set(
            h=dense(matrix),
            _U=_pairs({} if U is None else U, size),
            interaction=term if term is not None and abs(term).max() else None,
            drive=Drive(terms, space, breakpoints),
        )
        if (kept := _dissipators(jumps, space)) or space.levels:
            self._set(dissipators=kept, levels=space.levels)
            self._set(_fields=(*self._fields, "dissipators", "levels"))

    @property
    def U(self) -> Mapping[tuple[int, int], float]:
        """The nonzero density–density terms."""
        return MappingProxyType(self._U)

    @property
    def size(self) -> int:
        """The number of sites."""
        return len(self.h)

    @property
    def is_quadratic(self) -> bool:
        """Whether H_S(t) is Σ h_ij(t) c_i†c_j and nothing else acts, as `pm.exact` needs."""
        plain = not (self._U or self.levels or self.dissipators)
        return plain and self.interaction is None and self.drive.is_quadratic

    def __repr__(self) -> str:
        parts = [f"{self.size} site{'s' * (self.size > 1)}"] * bool(self.size)
        parts += [f"levels={list(self.levels)}"] * bool(self.levels)
        many_body = self._U or self.interaction is not None or not self.drive.is_quadratic
        parts += ["interacting"] * bool(many_body and self.size) + ["driven"] * bool(self.drive)
        parts += ["dissipative"] * bool(self.dissipators)
        return f"System({', '.join(parts)})"


def _interaction(value: fock.OperatorLike, space: Hilbert) -> Sparse:
    operator = require.hermitian("interaction", fock.from_qobj(value))
    space.check_shape("interaction", operator.shape, hilbert.dims_of(value))
    return space.even("interaction", sparse.csr_array(operator))


def _listed(dissipators: "Iterable[fock.OperatorLike] | None") -> list[fock.OperatorLike]:
    if hasattr(dissipators, "dims") or sparse.issparse(dissipators):
        raise TypeError("dissipators must be a list of collapse operators, as in [L]")
    return [] if dissipators is None else list(dissipators)


def _dissipators(values: list[fock.OperatorLike], space: Hilbert) -> tuple[Matrix, ...]:
    """Those that are not zero."""
    kept = []
    for k, value in enumerate(values):
        operator = space.operator(f"dissipators[{k}]", value)
        if sparse.issparse(operator) and all(space.parts(operator)):
            raise InputError(
                f"dissipators[{k}] must be even or odd in the fermions, but it has terms of both "
                "kinds; give them as two dissipators"
            )
        kept += [space.simplest(operator)] * bool(abs(operator).max())
    return tuple(kept)


def _pairs(U: object, size: int) -> dict[tuple[int, int], float]:
    if not isinstance(U, Mapping):
        raise TypeError(
            f"U must map pairs of sites to energies, as in {{(0, 1): 2.0}}, found {U!r}"
        )
    pairs = {}
    for key, value in U.items():
        if np.shape(key) != (2,):
            raise InputError(f"a key of U must be a pair of sites (i, j), found {key!r}")
        i, j = (require.site("U", site, size) for site in key)
        if i == j:
            raise InputError(
                f"U[{i}, {i}] would be a level shift, since n² = n. Sites are spin-orbitals: "
                "an on-site repulsion joins the two sites that hold the two spins"
            )
        if u := require.real(f"U[{i}, {j}]", value):
            pairs[i, j] = u
    return pairs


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
        checked, bosons = {}, {}
        for name, lead in leads.items():
            if not isinstance(name, str):
                raise TypeError(f"a lead's name must be a string, found {name!r}")
            if isinstance(lead, BosonBath):
                bosons[name] = lead
                continue
            if is_environment(lead) and system.size == 1:
                lead = Lead(lead)
            if not isinstance(lead, Lead):
                raise TypeError(
                    f"lead {name!r} must be a Lead(J, T, mu, sites), found {type(lead).__name__}"
                    + MODES_GO_TO_EMBED * hasattr(lead, "zeta")
                    + "; give BosonBath(environment, operator=...)" * is_bosonic_environment(lead)
                )
            if not system.size:
                raise InputError(f"lead {name!r} needs fermionic sites, and the system has no h")
            for site in lead.sites:
                require.site(f"lead {name!r}", site, system.size)
            checked[name] = lead
        self._set(system=system, _leads=checked)
        if bosons:
            self._set(_bosons=bosons, _fields=(*self._fields, "_bosons"))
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
    def _couplings(self) -> dict[str, Sparse]:
        """The operator of each bosonic bath, on the system's whole space."""
        space, found = Hilbert(self.system.size, self.system.levels), {}
        for name, bath in self._bosons.items():
            what, X = f"the operator of bath {name!r}", bath.operator
            if X.shape[0] == space.sites:
                X = space.whole(X.toarray())
            else:
                space.check_shape(what, X.shape, bath._dims)
            found[name] = space.even(what, X)
        return found

    @cached_property
    def _schedule(self) -> Schedule:
        """All functions of time. It is false if the model is static."""
        leads = self._leads.items()
        couplings = {name: lead.coupling for name, lead in leads if lead.coupling is not None}
        shifts = {name: lead.shift for name, lead in leads if lead.shift is not None}
        return Schedule(self.system.drive, couplings, shifts)

    @cached_property
    def _rate(self) -> float:
        """The largest height of a lead's J, or of a bosonic one times its operator's square."""
        heights = [np.zeros(1)]
        for lead in self._leads.values():
            marks = np.unique(lead.J.breakpoints)
            heights.append(traces(lead.J(np.append((marks[1:] + marks[:-1]) / 2, lead.mu))).real)
        for name, X in self._couplings.items():
            J, square = self._bosons[name].J, (abs(X.data) ** 2).sum() / X.shape[0]
            marks = np.unique(J.breakpoints)
            heights.append(square * J(np.append((marks[1:] + marks[:-1]) / 2, 0.0)))
        return float(max(some[np.isfinite(some)].max(initial=0) for some in heights))

    def __repr__(self) -> str:
        return f"Model({self.system!r}, leads={list(self.baths)})"


def checked_model(model: Model) -> Model:
    """Return `model`, or raise a TypeError if it is not a `Model`."""
    return require.instance(model, Model, "model must be a Model(system, leads)")
