"""Conversion from and to QuTiP's fermionic environments, which define J as pmdyn does."""

import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, TypeAlias, TypeGuard

import numpy as np

from .._base.values import Array
from .._numerics.quadrature import panel_rule, peak_marks
from ..errors import InputError, warn
from .distribution import Distribution, distribution_of
from .filling import Filling
from .shapes import Lorentzian
from .spectral import SpectralDensity, panels

if TYPE_CHECKING:
    from qutip import FermionicEnvironment

DensityLike: TypeAlias = "SpectralDensity | FermionicEnvironment"

MODES_GO_TO_EMBED = (
    "; give the lead its true J (or modes.spectral_density), and the modes to embed, as in "
    "embed(model, modes={'L': modes})"
)

_REACH = 1e7
"""Further out than this many times their largest rate, the terms' 1/ω tails cancel to rounding."""

_OTHER_FILLING = 0.1
"""An expansion of the Fermi function that is any good misplaces less of J's weight than this."""


def is_environment(value: object) -> TypeGuard["FermionicEnvironment"]:
    """Whether `value` is a QuTiP fermionic environment. Never imports QuTiP."""
    qutip = sys.modules.get("qutip")
    return qutip is not None and isinstance(value, qutip.FermionicEnvironment)


def own_operator(environment: object) -> Any:
    """The Q that a bath of `qutip.solver.heom` couples to; None for a plain environment."""
    operators = [getattr(term, "Q", None) for term in getattr(environment, "exponents", [])]
    if not operators or any(operators[0] != Q for Q in operators):
        return None
    return operators[0]


def own_site(environment: "FermionicEnvironment") -> int:
    """The site whose annihilator is the environment's Q; 0 if it has none."""
    import qutip

    Q = own_operator(environment)
    if Q is None:
        return 0
    count = len(Q.dims[0])
    for site in range(count if Q.dims[0] == [2] * count else 0):
        if qutip.fdestroy(count, site) in (Q, -Q):
            return site
    warn(
        "the Q of this HEOM bath is no qutip.fdestroy(sites, i), so the lead was put on site 0, "
        "with no factor; give the Lead its sites"
    )
    return 0


def exponential_terms(exponents: Iterable[Any]) -> tuple[Array, Array]:
    """The c and ν of Σ c e^(−νt), from QuTiP's exponents. It pads those with zeros."""
    kept = [term for term in exponents if term.coefficient]
    amplitudes = np.array([term.coefficient for term in kept], complex)
    rates = np.array([term.exponent for term in kept], complex)
    if not np.isfinite(amplitudes + rates).all():
        raise InputError("one of the environment's exponents is NaN or infinite")
    if np.any(rates.real <= 0):
        raise InputError(
            f"the environment's term with vk = {rates[rates.real.argmin()]:g} does not decay, so "
            "it is no bath; make such a mode a part of the System"
        )
    return amplitudes, rates


def _spectra(environment: "FermionicEnvironment", omega: Array) -> Array:
    """J·f and J·(1 − f) as the environment has them."""
    if not hasattr(environment, "exponents"):
        plus, minus = environment.power_spectrum_plus, environment.power_spectrum_minus
        with np.errstate(all="ignore"):
            return np.real([plus(omega), minus(omega)])
    parts = []
    for name, sign in ("+", 1), ("-", -1):
        amplitudes, rates = exponential_terms(
            term for term in environment.exponents if term.type.name == name
        )
        parts.append(2 * (amplitudes / (rates + sign * 1j * omega[..., None])).real.sum(axis=-1))
    return np.array(parts)


def _poles(environment: "FermionicEnvironment") -> Array:
    rates = exponential_terms(getattr(environment, "exponents", []))[1]
    return np.concatenate([1j * rates, -1j * rates])


def as_spectral_density(J: DensityLike) -> SpectralDensity:
    """`J` itself, or the spectral density of a QuTiP fermionic environment."""
    if isinstance(J, SpectralDensity):
        return J
    if not is_environment(J):
        advice = ""
        if hasattr(J, "zeta"):
            advice = MODES_GO_TO_EMBED
        elif hasattr(J, "power_spectrum"):
            advice = "; a bosonic one goes into BosonBath(environment, operator=...)"
        elif callable(J):
            advice = "; wrap it in SpectralDensity.from_function"
        raise TypeError(
            "J must be a spectral density, such as Semicircle(...) or Tabulated(...), or a QuTiP "
            f"fermionic environment, found {type(J).__name__}{advice}"
        )
    import qutip

    if type(J).spectral_density is qutip.LorentzianEnvironment.spectral_density:
        return Lorentzian(J.gamma, J.W, J.omega0)
    if not hasattr(J, "exponents"):
        return SpectralDensity.from_function(J.spectral_density)
    environment, poles = J, _poles(J)
    if not len(poles):
        return Lorentzian(0.0, 1.0)
    reach = _REACH * abs(poles).max()
    return SpectralDensity.from_function(
        lambda omega: _spectra(environment, omega).sum(axis=0), (-reach, reach), points=poles.real
    )


def own_distribution(environment: "FermionicEnvironment", J: SpectralDensity) -> Distribution:
    """The f of an environment that has no T and μ, from its two power spectra."""

    def f(omega: Array) -> Array:
        filled, empty = _spectra(environment, omega)
        return np.divide(filled, filled + empty, out=np.zeros(omega.shape), where=filled != -empty)

    try:
        return distribution_of(f, J, peak_marks(_poles(environment)))
    except InputError as error:
        raise InputError(
            f"the environment has no T and mu, and its exponents give no filling: {error}. If they "
            "expand a Fermi function, give its T and mu to the Lead"
        ) from None


def check_filling(
    environment: "FermionicEnvironment", J: SpectralDensity, filling: Filling
) -> None:
    """Warn if the environment's own correlation functions are not those of its T and μ."""
    omega, weights = panel_rule(panels(J, filling.points), 4)
    try:
        filled = _spectra(environment, omega)[0]
    except NotImplementedError:
        return
    if np.shape(filled) != omega.shape:  # A class of the user's own, which gives only J.
        return
    total = weights @ J(omega)
    misplaced = weights @ np.nan_to_num(abs(filled - J(omega) * filling(omega)[0]))
    if misplaced > _OTHER_FILLING * total:
        warn(
            f"the environment's correlation functions are {misplaced / total:.0%} away from those "
            "of its T and mu, which were used. For its own filling, build it with no T and mu"
        )


def exponential_environment(
    exponents: Array, filled: Array, empty: Array, T: float | None, mu: float | None, tag: object
) -> "FermionicEnvironment":
    """The environment with ∫dω/2π J f e^(−iωt) = Σ filled e^(wt), and likewise J(1 − f).

    HEOM pairs the + and − terms by position and needs conjugate rates in each pair.
    """
    import qutip

    return qutip.ExponentialFermionicEnvironment(
        list(filled.conj()),
        list(-exponents.conj()),
        list(empty),
        list(-exponents),
        T=T,
        mu=mu,
        tag=tag,
    )
