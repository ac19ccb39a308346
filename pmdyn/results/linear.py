"""Linear response around equilibrium, with one interface for every solver."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._base import require
from .._base.values import Array, read_only
from ..errors import InputError
from ..model.condensates import superconductors
from ..model.properties import boson_baths, has_pairing
from ..model.system import Model
from . import summary
from .error import Info, Result

if TYPE_CHECKING:
    import xarray as xr


def equilibrium(model: Model) -> tuple[float, float]:
    """The T and μ that all leads of `model` share."""
    if boson_baths(model) or model.system.dissipators:
        raise InputError(
            "linear response is for leads that alone exchange heat with the system, and knows no "
            "BosonBath or dissipators; use differential_conductance of the steady state"
        )
    states = set()
    for name, lead in model.leads.items():
        if lead.T is None or lead.mu is None:
            raise InputError(
                f"linear response is taken around equilibrium, and lead {name!r} has a "
                "distribution; use differential_conductance of the steady state"
            )
        states.add((lead.T, lead.mu))
    # Pairing stands for a superconductor, which is a second terminal.
    if len(model.leads) + has_pairing(model.system) < 2:
        raise InputError(
            f"linear response needs at least two leads, found {len(model.leads)}; with pairing, "
            "one is enough"
        )
    if len(states) > 1:
        found = "; ".join(
            f"{name!r} has T = {lead.T!r}, mu = {lead.mu!r}" for name, lead in model.leads.items()
        )
        raise InputError(
            f"linear response is taken around equilibrium, so all leads must share T and mu, but "
            f"{found}. For a finite bias use steady_state"
        )
    T, mu = states.pop()
    if mu and has_pairing(model.system):
        raise InputError(
            f"pairing stands for a superconductor at mu = 0, so leads at mu = {mu:g} are not in "
            "equilibrium with it; measure all energies from the superconductor's mu"
        )
    return T, mu


class LinearResponse(Result):
    """How the currents from the leads answer small changes of their μ and T.

    Entry (a, b) of each matrix is the derivative of lead a's current by lead b's μ or T, in the
    order of `leads`. Particles carry the charge +1 and ħ = k_B = 1, so a perfect channel has the
    conductance 1/2π.

    The two-terminal coefficients take the names of two leads, which a model of two leads need
    not give. Any other lead floats: it draws neither particles nor heat. With pairing, the
    superconductor stays grounded like the drain, and takes part of the source's current, so one
    lead is enough.

    A bias between two superconductors has no linear response. So where a model has several, or one
    beside pairing, they all stay grounded: `info["grounded"]` names them, and their columns of the
    derivatives by μ are zero.

    Attributes:
        leads: The names of the leads.
        T: Their common temperature.
        mu: Their common chemical potential.
        current_by_mu: ∂(particle current)/∂μ, the conductance matrix.
        current_by_T: ∂(particle current)/∂T.
        heat_by_mu: ∂(heat current)/∂μ.
        heat_by_T: ∂(heat current)/∂T.
        solver: The name of the solver that gave the result.
        info: What the solver reports of its own checks and effort.

    Examples:
        >>> import pmdyn as pm
        >>> band = pm.Lorentzian(0.5, 1.0)
        >>> leads = {"L": pm.Lead(band, T=0.1, mu=0.0), "R": pm.Lead(band, T=0.1, mu=0.0)}
        >>> model = pm.Model(pm.System([[0.2]]), leads)
        >>> response = pm.exact.linear_response(model)
        >>> response.onsager.shape, response.thermopower() > 0
        ((4, 4), True)
    """

    _fields = ("leads", "T", "mu", "current_by_mu", "current_by_T", "heat_by_mu", "heat_by_T")
    leads: tuple[str, ...]
    T: float
    mu: float
    current_by_mu: Array
    current_by_T: Array
    heat_by_mu: Array
    heat_by_T: Array

    def __init__(
        self,
        leads: Iterable[str],
        T: float,
        mu: float,
        current_by_mu: ArrayLike,
        current_by_T: ArrayLike,
        heat_by_mu: ArrayLike,
        heat_by_T: ArrayLike,
        *,
        solver: str,
        info: Info | None = None,
    ) -> None:
        self._set(leads=tuple(leads), T=require.real("T", T, minimum=0), mu=require.real("mu", mu))
        self._set(solver=solver, info=dict(info or {}))
        shape = (len(self.leads),) * 2
        matrices = current_by_mu, current_by_T, heat_by_mu, heat_by_T
        for name, value in zip(self._fields[3:], matrices, strict=True):
            matrix = require.array(name, value, float)
            if matrix.shape != shape:
                raise InputError(f"{name} must have the shape {shape}, found {matrix.shape}")
            self._set(**{name: matrix})

    @property
    def onsager(self) -> Array:
        """L with (particle currents, heat currents) = L·(δμ, δT/T), of twice the leads' number.

        Reversing a magnetic field transposes it. At T = 0 only its first block is not zero.
        """
        rows = [self.current_by_mu, self.current_by_T], [self.heat_by_mu, self.heat_by_T]
        return read_only(np.block([[by_mu, self.T * by_T] for by_mu, by_T in rows]))

    def _between(self, source: str | None, drain: str | None) -> Array:
        """∂(particles, heat/T)/∂(μ, T) of `source`, with `drain` fixed and the others afloat."""
        named = [require.choice("lead", name, self.leads) for name in (source, drain) if name]
        rest = [name for name in self.leads if name not in named]
        if len(named) < 2 < len(self.leads):
            raise InputError(f"name the source and the drain, two of {list(self.leads)}")
        if len(set(named)) < len(named):
            raise InputError(f"source and drain must differ, and both are {source!r}")
        if not (source or rest):
            raise InputError(f"{drain!r} is the only lead, so it must be the source")
        source = source or rest.pop(0)
        if not drain and rest:
            rest.pop(0)
        grounded = self.info.get("grounded", ())
        rest = [name for name in rest if name not in grounded]
        count = len(self.leads)
        unit = np.repeat([1.0, 1 / self.T if self.T else 0.0], count)
        L = self.onsager * np.outer(unit, unit)
        driven, floating = (
            [self.leads.index(name) + shift for shift in (0, count) for name in names]
            for names in ([source], rest)
        )
        probes = np.linalg.pinv(L[np.ix_(floating, floating)]) @ L[np.ix_(floating, driven)]
        return L[np.ix_(driven, driven)] - L[np.ix_(driven, floating)] @ probes

    def _require_bias(self, source: str | None, drain: str | None) -> None:
        name = source or next(lead for lead in self.leads if lead != drain)
        if name in self.info.get("grounded", ()):
            raise InputError(
                f"a bias on {name!r} would make its phase wind against another superconductor's, "
                "which has no linear response. Name a normal lead as the source, or use "
                "periodic_state at a finite bias"
            )

    def conductance(self, source: str | None = None, drain: str | None = None) -> float:
        """The particle current per difference of μ, at equal temperatures."""
        L = self._between(source, drain)
        self._require_bias(source, drain)
        return float(L[0, 0])

    def thermopower(self, source: str | None = None, drain: str | None = None) -> float:
        """−Δμ/ΔT at zero current: positive if transport lies above μ. NaN if nothing conducts.

        For electrons, multiply by −k_B/|e|.
        """
        L = self._between(source, drain)
        self._require_bias(source, drain)
        return float(L[0, 1] / L[0, 0]) if L[0, 0] else float("nan")

    def thermal_conductance(self, source: str | None = None, drain: str | None = None) -> float:
        """The heat current per difference of T, at zero particle current."""
        L = self._between(source, drain)
        return self.T * float(L[1, 1] - (L[1, 0] * (L[0, 1] / L[0, 0]) if L[0, 0] else 0))

    def to_dataset(self) -> "xr.Dataset":
        from .datasets import of_response

        return of_response(self)

    def __str__(self) -> str:
        return summary.of_response(self)

    def __repr__(self) -> str:
        parts = [f"solver={self.solver!r}, leads={list(self.leads)}, T={self.T:g}, mu={self.mu:g}"]
        if len(self.leads) <= 2 and self.leads[0] not in self.info.get("grounded", ()):
            names = "conductance", "thermopower", "thermal_conductance"
            parts += [f"{name}={getattr(self, name)():.6g}" for name in names]
        return f"LinearResponse({', '.join(parts)})"


def response_of(model: Model, matrices: Iterable[Array], solver: str, info: Info) -> LinearResponse:
    """The result with these four derivatives, whose columns by a superconductor's μ are set here.

    If all leads move together nothing flows. That gives the column of a single superconductor.
    """
    current_by_mu, current_by_T, heat_by_mu, heat_by_T = map(np.array, matrices)
    gapped = list(superconductors(model))
    is_gapped = np.isin(list(model.leads), gapped)
    are_grounded = len(gapped) + has_pairing(model.system) > 1
    for by_mu in current_by_mu, heat_by_mu:
        by_mu[:, is_gapped] = 0 if are_grounded else -by_mu[:, ~is_gapped].sum(axis=1)[:, None]
    if len(model.leads) == 1:
        # Pairs carry no heat, so a single lead exchanges none. Anything else would be rounding.
        current_by_T[:] = heat_by_mu[:] = heat_by_T[:] = 0
    if are_grounded:
        info = info | {"grounded": gapped}
    derivatives = current_by_mu, current_by_T, heat_by_mu, heat_by_T
    return LinearResponse(model.leads, *equilibrium(model), *derivatives, solver=solver, info=info)
