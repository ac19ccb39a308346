"""A kernel's fit by exponentials, as it is before any repair or inversion."""

from .._base import require
from .._base.values import dagger
from ..baths.exponentials import Exponentials
from ..baths.spectral import SpectralDensity
from ..errors import InputError, TooLargeError
from ..fitting.esprit import estimate as by_esprit
from ..fitting.inversion.realization import to_exponentials
from ..fitting.kernel_fit import Estimator, candidates, search
from ..fitting.profile import ScaledDensity
from ..fitting.prony import estimate as by_prony

_MOST = 64
"""Double precision tells no more exponentials apart in a sampled kernel."""


def _fit(
    J: SpectralDensity, terms: int, duration: float | None, estimate: Estimator
) -> Exponentials:
    """The fit of J's kernel by `terms` exponents, which all entries of a matrix share."""
    profile, terms = ScaledDensity(J), require.integer("terms", terms, minimum=1)
    if terms > _MOST:
        raise TooLargeError(f"terms = {terms} passes the limit of {_MOST} for a kernel fit")
    if not profile.rank:
        raise InputError("J is zero at every energy, so its kernel has no terms")
    if duration is None:
        best = search(profile, estimate, terms, True)[0]
    else:
        duration = profile.unit * require.real("duration", duration, positive=True)
        best = next(candidates(profile, estimate, terms, True, duration))
    poles, kappa = to_exponentials(best.kernel, best.sites)
    kappa = profile.weight * profile.channels @ kappa @ dagger(profile.channels)
    poles = profile.center + profile.unit * poles
    return Exponentials(kappa.reshape(-1, *profile.J.shape), poles.real, -2 * poles.imag)


def esprit(J: SpectralDensity, terms: int, *, duration: float | None = None) -> Exponentials:
    """Fit J's kernel by at most `terms` decaying exponentials, with ESPRIT.

    The entries of a matrix kernel share the exponents, and Σκ is real (Hermitian). The J of the
    result may go negative: see `repair`. `duration` is the last time sampled; by default it is the
    one that fits J best, of about twenty.

    Examples:
        >>> import pmdyn as pm
        >>> pm.paper.esprit(pm.Lorentzian(1.0, 0.5, center=2.0), 4).poles.round(6)
        array([2.-0.5j])
    """
    return _fit(J, terms, duration, by_esprit)


def prony(J: SpectralDensity, terms: int, *, duration: float | None = None) -> Exponentials:
    """Fit J's kernel by at most `terms` decaying exponentials, with Prony's method.

    The arguments and the result are those of `esprit`, which depends less on the window.

    Examples:
        >>> import pmdyn as pm
        >>> pm.paper.prony(pm.Lorentzian(1.0, 0.5, center=2.0), 1).poles.round(6)
        array([2.-0.5j])
    """
    return _fit(J, terms, duration, by_prony)
