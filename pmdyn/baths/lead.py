"""A lead: a spectral density in thermal equilibrium, and the sites it touches."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import require
from .._base.values import Array, Value
from .._numerics.quadrature import adapt
from ..errors import InputError
from .bath import Bath, Contacts
from .environments import DensityLike, as_spectral_density, check_filling, is_environment
from .filling import Fermi
from .filling import fermi as fermi
from .filling import fermi_edge as fermi_edge
from .spectral import SpectralDensity, panels

Function = Callable[[float], float]


class Lead(Value):
    """A fermionic reservoir with the spectral density `J`, at temperature `T` and potential `mu`.

    A scalar J on several `sites` gives each its own independent channel, as for spin. A d × d
    matrix J correlates d sites. `sites` defaults to site 0, or to the first d. `J` may be a QuTiP
    fermionic environment, which then supplies `T` and `mu` unless they are given.

    Two real functions of time may drive the lead. `coupling` u(t) multiplies the tunnelling
    amplitude, so that J goes as u². `shift` V(t) moves the band and μ together, as a voltage does:

        H_lead(t) = Σ (ω_k + V(t)) a_k†a_k + u(t) Σ (g_ki a_k†c_i + h.c.).

    The `breakpoints` of the `System` hold for both.

    Examples:
        >>> import pmdyn as pm
        >>> lead = pm.Lead(pm.Semicircle(0.5, 1.0), T=0.1, mu=0.25, sites=[0, 1])
        >>> float(lead.occupation(0.25))
        0.5
    """

    _fields = ("J", "T", "mu", "sites")
    J: SpectralDensity
    T: float
    mu: float
    sites: tuple[int, ...]
    coupling: Callable[[float], float] | None = None
    shift: Callable[[float], float] | None = None

    def __init__(
        self,
        J: DensityLike,
        T: float | None = None,
        mu: float | None = None,
        sites: int | Sequence[int] | None = None,
        coupling: Callable[[float], float] | None = None,
        shift: Callable[[float], float] | None = None,
    ) -> None:
        environment = J if is_environment(J) and T is None and mu is None else None
        if is_environment(J):
            T, mu = J.T if T is None else T, J.mu if mu is None else mu
        J = as_spectral_density(J)
        if T is None or mu is None:
            raise TypeError("a Lead needs its temperature T and its chemical potential mu")
        if sites is None:
            sites = range(J.shape[0] if J.shape else 1)
        listed: Any = [sites] if np.ndim(sites) == 0 else sites
        indices = tuple(require.integer("sites", site) for site in listed)
        if not indices or len(set(indices)) < len(indices):
            raise InputError(f"sites must name at least one site, and each once, found {sites!r}")
        if J.shape and J.shape[0] != len(indices):
            raise InputError(
                f"a {J.shape[0]}×{J.shape[0]} J needs {J.shape[0]} sites, found {len(indices)}"
            )
        T = require.real("the temperature T", T, minimum=0)
        self._set(J=J, T=T, mu=require.real("mu", mu), sites=indices)
        if environment is not None:
            check_filling(environment, J, self._bath.filling)
        for name, f, constant in ("coupling", coupling, "scale J"), ("shift", shift, "set mu"):
            if f is None:
                continue
            if not callable(f):
                raise TypeError(
                    f"{name} must be a function of t, found {f!r}; for a constant, {constant}"
                )
            self._set(**{name: f}, _fields=(*self._fields, name))

    @cached_property
    def _bath(self) -> Bath:
        return Bath("fermion", Contacts(self.sites), self.J, Fermi(self.T, self.mu))

    def _with(self, **changes: Any) -> "Lead":
        """The same lead with other arguments."""
        arguments = {name: getattr(self, name) for name in self._fields}
        return type(self)(**(arguments | changes))

    def _driven_by(self, coupling: Function | None, shift: Function | None) -> "Lead":
        return with_drive(self, coupling, shift)

    def _on_sites(self, values: Array, size: int) -> Array:
        return on_sites(self, values, size)

    def occupation(self, omega: ArrayLike) -> Array:
        """The Fermi function f(ω)."""
        return self._bath.filling(np.asarray(omega, dtype=float))[0]

    def correlation_plus(self, t: ArrayLike) -> Array:
        """C⁺(t) = ∫ dω/2π J(ω) f(ω) e^(+iωt)."""
        return self._transform(-require.array("t", t, float), part=0)

    def correlation_minus(self, t: ArrayLike) -> Array:
        """C⁻(t) = ∫ dω/2π J(ω) (1 − f(ω)) e^(−iωt)."""
        return self._transform(require.array("t", t, float), part=1)

    def _transform(self, t: Array, part: int) -> Array:
        """∫ dω/2π e^(−iωt) of J_in (`part` 0) or of J_out (1)."""
        bath = self._bath
        if bath.is_wide:
            raise InputError(
                "the correlation functions of a WideBand are singular at t = 0; "
                "use FlatBand or Lorentzian for a finite width"
            )
        if not len(bath.J.breakpoints):  # a wide band of rate 0
            return bath.J.kernel(t)
        edges = panels(bath.J, bath.filling.points)
        spectrum = adapt(lambda omega: bath.spectra(omega)[part], edges)
        return (spectrum.fourier(t) / (2 * np.pi))[()]


def changed(lead: Lead, **arguments: Any) -> Lead:
    """The same lead, of whatever kind, with other values for some of its arguments."""
    return lead._with(**arguments)


def with_drive(lead: Lead, coupling: Function | None, shift: Function | None) -> Lead:
    """The same lead with other functions of time."""
    return changed(lead, coupling=coupling, shift=shift)


def on_sites(lead: Lead, values: Array, size: int) -> Array:
    """Values of the lead's J, Σ or χ as matrices over all `size` sites of a system."""
    return Contacts(lead.sites).placed(values, size, is_matrix=bool(lead.J.shape))
