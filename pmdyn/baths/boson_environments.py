"""Conversion from and to QuTiP's bosonic environments, whose J is half of pmdyn's.

An environment is defined by J and T, by its power spectrum S, by its correlation function, or by
exponents. Only the first kind is sure to be in equilibrium.
"""

import sys
from typing import TYPE_CHECKING, NamedTuple, TypeGuard

import numpy as np

from .._base.values import Array
from ..errors import InputError, warn
from . import correlation_spectrum
from .environment_ranges import range_of
from .environments import exponential_terms
from .power_spectra import Function, bulk_energy, from_half_axis
from .spectral import Interpolated, SpectralDensity
from .thermal_spectra import Formula, thermal_total

if TYPE_CHECKING:
    from qutip import BosonicEnvironment

_SCAN = 2.0 ** np.arange(-60, 60, 0.25)

_BALANCED = 1e-10
"""QuTiP's own S of a J obeys detailed balance to this."""

_ROUGHLY_BALANCED = 0.05
"""An expansion in exponentials that is any good obeys detailed balance to this."""

_MOSTLY_NEGATIVE = 0.2
"""A spectrum with this share of negative weight is no poor expansion, but a mistake."""


class Reading(NamedTuple):
    """An environment's J and T, and the J_in + J_out that acts on the system."""

    J: SpectralDensity
    T: float | None
    total: SpectralDensity


class _PowerSpectrum(NamedTuple):
    """S(ω) on the whole axis, with features at ±`marks`; below the weight `noise` it is noise."""

    S: Function
    marks: Array
    noise: float = 0.0


def is_bosonic_environment(value: object) -> TypeGuard["BosonicEnvironment"]:
    """Whether `value` is a QuTiP bosonic environment. Never imports QuTiP."""
    qutip = sys.modules.get("qutip")
    return qutip is not None and isinstance(value, qutip.BosonicEnvironment)


def from_environment(
    environment: "BosonicEnvironment", T: float | None, rotating_wave: bool
) -> Reading:
    """The bath of `environment`; with a `T` that is not its own, that of its J at this T."""
    try:
        with np.errstate(all="ignore"):
            return _read(environment, T, rotating_wave)
    except InputError as error:
        raise InputError(f"the bosonic environment cannot be used: {error}") from None
    except (ValueError, TypeError, NotImplementedError) as error:
        raise InputError(f"the bosonic environment cannot be evaluated: {error}") from error


def _read(environment: "BosonicEnvironment", T: float | None, rotating_wave: bool) -> Reading:
    own_T = environment.T
    T = own_T if T is None else T
    spectrum = _power_spectrum(environment, T)
    if spectrum is None:
        if T is None:
            raise InputError("it has a spectral density and no temperature; give T")
        formula = _spectral_density(environment)
        total = thermal_total(formula, T, rotating_wave)
        return Reading(from_half_axis(formula, formula.breakpoints), T, total)

    S = _resolved(spectrum)
    if rotating_wave and T == 0 and not own_T:
        # Nothing is absorbed, so ⟨B(t)B†⟩ is all there is, at negative energies too.
        return Reading(S, T, S)
    J = _commutator(S, spectrum)
    if not rotating_wave and own_T == T:
        return Reading(J, T, S)
    if T is None:
        raise InputError("under the rotating wave it needs a temperature; give T")
    _check_equilibrium(S, J, T if own_T is None else own_T)
    return Reading(J, T, thermal_total(J, T, rotating_wave))


def _peak_marks(energies: Array, widths: Array) -> Array:
    """Marks that close in on each peak, however narrow it is."""
    steps = 4.0 ** np.arange(12)
    offsets = np.multiply.outer(widths, np.concatenate([-steps, [0], steps]))
    is_near = abs(offsets) <= np.maximum(abs(energies), widths)[:, None]
    return abs(energies[:, None] + offsets)[is_near]


def _spectral_density(environment: "BosonicEnvironment") -> Formula:
    """pmdyn's J of an environment in equilibrium."""

    def J(omega: Array) -> Array:
        return 2 * np.real(environment.spectral_density(omega))

    within = range_of(J, getattr(environment, "wMax", None), both_signs=False)
    marks = within.marks
    if hasattr(environment, "w0") and hasattr(environment, "gamma"):
        marks = _peak_marks(np.array([environment.w0]), np.array([environment.gamma / 2]))
    restricted = within.restrict(J)
    _check_positive(lambda omega: restricted(abs(omega)), marks, "spectral density")
    return Formula(restricted, marks)


def _power_spectrum(environment: "BosonicEnvironment", T: float | None) -> _PowerSpectrum | None:
    """That of an environment which is defined by it; None if J and T define the environment."""
    if hasattr(environment, "exponents"):
        amplitudes, rates = exponential_terms(environment.exponents)

        def rational(omega: Array) -> Array:
            return 2 * (amplitudes / (rates - 1j * omega[..., None])).real.sum(axis=-1)

        return _PowerSpectrum(rational, _peak_marks(rates.imag, rates.real))
    if hasattr(environment, "tMax"):
        if environment.tMax is None:
            raise InputError("its correlation function has no range; give it tMax")
        # QuTiP's own transform depends on the energies that it is asked for.
        C = environment.correlation_function
        S, noise = correlation_spectrum.power_spectrum(C, environment.tMax)
        return _PowerSpectrum(S, np.empty(0), noise)
    if _is_thermal(environment):
        return None

    def given(omega: Array) -> Array:
        return np.real(environment.power_spectrum(omega))

    within = range_of(given, getattr(environment, "wMax", None), both_signs=True)
    S = within.restrict(given)
    if within.high <= 0:
        raise InputError("its power spectrum is tabulated at ω < 0 only; give the side ω > 0")
    T = T if environment.T is None else environment.T
    if T is None and within.low >= 0:
        raise InputError(
            "its power spectrum is tabulated at ω > 0 only, and the other side takes a "
            "temperature; give T"
        )

    def completed(omega: Array) -> Array:
        """Below its table, S follows from detailed balance."""
        values = S(omega)
        is_missing = (omega < 0) & ~within.covers(omega)
        if T:
            values[is_missing] = np.exp(omega[is_missing] / T) * S(-omega[is_missing])
        return values

    return _PowerSpectrum(completed, within.marks)


def _is_thermal(environment: "BosonicEnvironment") -> bool:
    """Whether S follows from J by detailed balance, or cannot be had without a temperature."""
    limit = getattr(environment, "wMax", None)
    omega = _SCAN if limit is None else limit * np.append(_SCAN[_SCAN < 1], np.arange(1, 257) / 256)
    try:
        emission, absorption = (environment.power_spectrum(sign * omega) for sign in (1, -1))
    except ValueError:
        environment.spectral_density(omega)  # If this fails too, the fault is the function's.
        return True
    if environment.T is None:
        return False
    boltzmann = np.exp(-omega / environment.T) if environment.T else 0.0
    mismatch = abs(absorption - boltzmann * emission)
    # Far below T, QuTiP's n has lost its digits. Far above, overflow may give NaN.
    has_digits = omega > 1e-3 * environment.T
    return not np.any(has_digits & (mismatch > _BALANCED * abs(emission)))


def _felt(f: Function, marks: Array) -> tuple[Array, Array]:
    """Energies of both signs about the bulk of `f`, and the weights of an integral over them.

    A tail in 1/ω counts only as far as a system within the bulk feels it.
    """
    positive = np.unique(marks[marks > 0])
    scale = bulk_energy(lambda omega: abs(f(omega)) + abs(f(-omega)), positive) or 1.0
    omega = np.union1d(scale * 2.0 ** np.arange(-12, 12, 0.125), positive)
    weights = np.gradient(omega) / (1 + (omega / scale) ** 2)
    return np.append(-omega, omega), np.tile(weights, 2)


def _check_positive(f: Function, marks: Array, what: str) -> None:
    omega, weights = _felt(f, marks)
    parts = weights * np.nan_to_num(f(omega), posinf=0.0, neginf=0.0)
    if -parts.clip(max=0).sum() > _MOSTLY_NEGATIVE * abs(parts).sum():
        raise InputError(
            f"its {what} is negative over a large range, as at ω = {omega[parts.argmin()]:.4g}, "
            "which no bath's is"
        )


def _resolved(spectrum: _PowerSpectrum) -> Interpolated:
    S, marks, noise = spectrum
    _check_positive(S, marks, "power spectrum")
    return from_half_axis(S, marks, lambda omega: S(-omega), noise)


def _commutator(S: Interpolated, spectrum: _PowerSpectrum) -> Interpolated:
    """J = S(ω) − S(−ω), which for free bosons does not depend on their state."""
    # The difference has lost the digits that the two sides share.
    noise = max(spectrum.noise, 1e-8 * float(S.kernel(0.0).real))
    marks = abs(S.breakpoints)
    return from_half_axis(lambda omega: (S(omega) - S(-omega)).clip(0), marks, None, noise)


def _check_equilibrium(S: Interpolated, J: Interpolated, T: float) -> None:
    """Say so if J at the temperature T is another bath than that of the spectrum S."""
    omega, weights = _felt(S, abs(S.breakpoints))
    total = weights @ S(omega)
    if weights @ J(omega) < 1e-6 * total:
        raise InputError(
            "its power spectrum is even in ω, like classical noise, so it has no J to put at a "
            "temperature or under the rotating wave; leave T and rotating_wave out"
        )
    occupation = 1 / np.expm1(abs(omega) / T) if T else 0.0
    mismatch = weights @ abs(J(abs(omega)) * (occupation + (omega > 0)) - S(omega)) / total
    if mismatch > _ROUGHLY_BALANCED:
        warn(
            f"the bosonic environment's power spectrum S is {mismatch:.0%} away from equilibrium "
            f"at T = {T:g}, and was replaced by a thermal bath with J = S(ω) − S(−ω). Without T "
            "and rotating_wave, S itself is used"
        )


def exponential_bosonic_environment(
    amplitudes: Array, rates: Array, T: float | None, tag: object
) -> "BosonicEnvironment":
    """The environment with C(t) = Σ amplitudes · e^(−rates · t).

    HEOM needs the real and the imaginary part of C each as a sum of exponentials.
    """
    import qutip

    terms = []
    for c, rate in zip(amplitudes, rates, strict=True):
        terms.append(qutip.CFExponent("RI", c / 2, rate, c / 2j, tag))
        terms.append(qutip.CFExponent("RI", np.conj(c / 2), np.conj(rate), np.conj(c / 2j), tag))
    # QuTiP would combine rates by an absolute tolerance, whatever the unit of energy.
    return qutip.ExponentialBosonicEnvironment(exponents=terms, combine=False, T=T, tag=tag)
