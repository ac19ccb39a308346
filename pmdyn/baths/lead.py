"""A lead: a spectral density, its filling, and the sites it touches."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._base import require
from .._base.values import Array, Value
from .._numerics.quadrature import adapt
from ..errors import InputError
from .bath import Bath, Contacts
from .distribution import as_distribution
from .environments import (
    DensityLike,
    as_spectral_density,
    check_filling,
    is_environment,
    own_distribution,
    own_site,
)
from .filling import Fermi, Filling
from .spectral import SpectralDensity, panels

Function = Callable[[float], float]


class Lead(Value):
    """A fermionic reservoir with the spectral density `J`, at temperature `T` and potential `mu`.

    A scalar J on several `sites` gives each its own independent channel, as for spin. A d × d
    matrix J correlates d sites. `sites` defaults to site 0, or to the first d. `J` may be a QuTiP
    fermionic environment, which then supplies `T` and `mu` unless they are given. One that has
    neither supplies its own filling.

    In place of `T` and `mu`, a `distribution` fills the lead by any f(ω) between 0 and 1. It is a
    function, a number, or a table `(omega, f)`, which has straight lines between its rows and keeps
    its outermost values beyond them. Such a lead has `T` and `mu` None, and no heat current.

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

    _fields: ClassVar[tuple[str, ...]] = ("J", "T", "mu", "sites")
    J: SpectralDensity
    T: float | None
    mu: float | None
    sites: tuple[int, ...]
    coupling: Callable[[float], float] | None = None
    shift: Callable[[float], float] | None = None
    _distribution: Filling | None = None

    def __init__(
        self,
        J: DensityLike,
        T: float | None = None,
        mu: float | None = None,
        sites: int | Sequence[int] | None = None,
        coupling: Function | None = None,
        shift: Function | None = None,
        *,
        distribution: Callable[[Any], Any] | tuple[ArrayLike, ArrayLike] | float | None = None,
    ) -> None:
        density = as_spectral_density(J)
        if sites is None and is_environment(J):
            sites = own_site(J)
        self._set(J=density, sites=_checked_sites(sites, density))
        if distribution is not None:
            if T is not None or mu is not None:
                raise InputError("give a Lead either T and mu or a distribution, but not both")
            self._fill(None, None, as_distribution(distribution, density))
        elif not is_environment(J):
            self._fill(T, mu)
        elif T is not None or mu is not None:
            self._fill(J.T if T is None else T, J.mu if mu is None else mu)
        elif J.T is None and J.mu is None:
            self._fill(None, None, own_distribution(J, density))
        else:
            self._fill(J.T, J.mu)
            check_filling(J, density, self._bath.filling)

        for name, f, constant in ("coupling", coupling, "scale J"), ("shift", shift, "set mu"):
            if f is None:
                continue
            if not callable(f):
                raise TypeError(
                    f"{name} must be a function of t, found {f!r}; for a constant, {constant}"
                )
            self._set(**{name: f}, _fields=(*self._fields, name))

    def _fill(self, T: float | None, mu: float | None, distribution: Filling | None = None) -> None:
        if distribution is not None:
            self._set(T=None, mu=None, _distribution=distribution)
            self._set(_fields=(*self._fields, "_distribution"))
        elif T is None or mu is None:
            raise TypeError(
                "a Lead needs its temperature T and its chemical potential mu, or a distribution"
            )
        else:
            self._set(T=require.real("the temperature T", T, minimum=0), mu=require.real("mu", mu))

    @cached_property
    def _bath(self) -> Bath:
        filling = self._distribution
        if filling is None:
            assert self.T is not None and self.mu is not None
            filling = Fermi(self.T, self.mu)
        return Bath("fermion", Contacts(self.sites), self.J, filling)

    def _with(self, **changes: Any) -> "Lead":
        """The same lead with other arguments."""
        return type(self)(**(arguments_of(self) | changes))

    def __repr__(self) -> str:
        if self._distribution is None:
            return super().__repr__()
        given = {name: value for name, value in arguments_of(self).items() if value is not None}
        return f"Lead({', '.join(f'{name}={value!r}' for name, value in given.items())})"

    def occupation(self, omega: ArrayLike) -> Array:
        """f(ω): the Fermi function, or the lead's `distribution`."""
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


def _checked_sites(sites: int | Sequence[int] | None, J: SpectralDensity) -> tuple[int, ...]:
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
    return indices


def arguments_of(lead: Lead) -> dict[str, Any]:
    """Those from which its class builds the same lead again."""
    return {name.removeprefix("_"): getattr(lead, name) for name in lead._fields}


def changed(lead: Lead, **arguments: Any) -> Lead:
    """The same lead, of whatever kind, with other values for some of its arguments."""
    return lead._with(**arguments)


def on_sites(lead: Lead, values: Array, size: int) -> Array:
    """Values of the lead's J, Σ or χ as matrices over all `size` sites of a system."""
    return Contacts(lead.sites).placed(values, size, is_matrix=bool(lead.J.shape))
