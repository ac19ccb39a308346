"""What `fit` aims at, for each kind of thing that it can be given."""

from typing import Any

from .._base.values import Array, replaced, traces
from ..baths.bath import Bath, as_bath
from ..baths.boson_environments import is_bosonic_environment
from ..baths.bosons import BosonBath
from ..baths.environments import as_spectral_density, is_environment
from ..baths.lead import Lead
from ..baths.power_spectra import bulk_energy
from ..baths.spectral import SpectralDensity
from .target import Target, Weight, target_for

Source = Lead | BosonBath | SpectralDensity

_LONG_TAIL = 1e3
"""A spectrum has no finite weight if ω·S is still of its full size this far beyond its bulk."""

_BULK_RADII = 4
"""The default window of such a spectrum. It reaches to where ω·S has settled."""


def as_source(given: Any) -> Source:
    """A QuTiP environment as the bath that it describes; with no T and μ, as a bare J."""
    if is_bosonic_environment(given):
        return BosonBath(given, operator=[[1.0]])  # No fit depends on the operator.
    if is_environment(given) and given.T is not None and given.mu is not None:
        return Lead(given)
    return given if isinstance(given, Lead | BosonBath) else as_spectral_density(given)


def target_of(
    source: Source, window: tuple[float, float] | None, weight: Weight | None, method: str
) -> Target:
    if isinstance(source, SpectralDensity):
        return Target(source, window=window, weight=weight)
    bath = as_bath(source)
    if isinstance(source, BosonBath) and window is None and weight is None and method == "thermal":
        window = _window_for_long_tail(bath)
    return replaced(target_for(bath, window), weight=weight)


def _window_for_long_tail(bath: Bath) -> tuple[float, float] | None:
    """For a tail in 1/ω, as Drude's. With no window each of its decades would count alike."""
    if bath.is_wide:
        return None

    def size(omega: Array | float) -> Array:
        return traces(bath.J([omega] if isinstance(omega, float) else omega)).real

    marks = bath.J.breakpoints
    bulk = bulk_energy(size, marks[marks > 0])
    if not bulk or _LONG_TAIL * size(_LONG_TAIL * bulk)[0] < 0.1 * size(bulk)[0]:
        return None
    return -_BULK_RADII * bulk, _BULK_RADII * bulk
