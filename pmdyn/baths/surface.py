"""The Green's function at the end of a periodic lead that does not fall into simpler ones."""

from functools import cached_property, lru_cache

import numpy as np

from .._base.values import Array, Value, dagger
from .band_structure import BandStructure, band_structure, surface_green
from .between_edges import BetweenEdges
from .spectral import Bands, SpectralDensity, union

# Energies here are relative to the hopping.
_INFINITESIMAL = 1e-12
"""The i0 of ω + i0. It moves each outgoing wave inside the unit circle, far beyond rounding."""

_PEAK_WIDTH = 1e-7
"""The width that a δ peak of J is given. Rounding would blur a narrower one."""

_EDGE_WIDTH = 1e-10
"""The same for a flat edge. Its J is less steep, but the system's states pile up there too."""

_PEAK_REACH = 3e-3
"""The distance at which their tails end. A δ peak loses 4e-5 of its weight."""

_SCAN = 256
"""The first look for peaks has this many energies, and each further one is four times closer."""

# The share of the weight near a peak that lies four times nearer: all of it for a δ, half for the
# 1/√ω of a band's edge, and a quarter where J is bounded.
_SINGULAR, _BOUNDED = 0.6, 0.3

_FAINTEST = 1e-7
"""The weight below which a peak is not followed."""


class Surface(Value):
    """g = (ω − H − V†gV)⁻¹ between some orthonormal `orbitals` of the first cell.

    `unit` is the size of the hopping. Here J stands for i(g − g†).
    """

    _fields = ("H", "V", "orbitals", "unit")
    H: Array
    V: Array
    orbitals: Array
    unit: float

    def __init__(self, H: Array, V: Array, orbitals: Array, unit: float) -> None:
        self._set(H=(H + dagger(H)) / 2, V=V, orbitals=orbitals, unit=float(unit))

    @cached_property
    def _structure(self) -> BandStructure:
        return band_structure(self.H, self.V, self.unit)

    @cached_property
    def _range(self) -> Array:
        """Two energies, a little below and a little above all states of the lead."""
        return np.linalg.eigvalsh(self.H)[[0, -1]] + 2.1 * self.unit * np.array([-1, 1])

    def _off_axis(self, z: Array) -> Array:
        g = surface_green(self.H, self.V, z, self.unit)
        return dagger(self.orbitals) @ g @ self.orbitals

    def _weights_near(self, energies: Array, distance: float) -> Array:
        """The weight of Tr J/2π under a Lorentzian of height 1 about each energy."""
        g = self._off_axis(energies.ravel() + 1j * distance)
        return -distance * np.einsum("nii->n", g).imag.reshape(energies.shape)

    @cached_property
    def _peaks(self) -> Array:
        """The energies at which J is a δ function, or more singular than at a plain band edge."""
        omega, distance = np.linspace(self._range[0], self._range[1], _SCAN, retstep=True)
        weights = np.pad(self._weights_near(omega, distance), 1)
        is_peak = (weights[1:-1] >= weights[:-2]) & (weights[1:-1] > weights[2:])
        # A faint peak can hide beside an edge.
        peaks = np.append(omega[is_peak], self._structure.edges)
        weights = self._weights_near(peaks, distance)
        shares = np.ones(len(peaks))
        while len(peaks) and distance > _PEAK_WIDTH * self.unit / 16:
            distance /= 4
            trials = peaks[:, None] + distance * np.arange(-4, 5)
            closer = self._weights_near(trials, distance)
            best = np.arange(len(peaks)), closer.argmax(axis=1)
            shares = closer[best] / np.maximum(weights, _FAINTEST)
            # At first a peak may still stand on the slope of a broader one.
            goes_on = (shares > _BOUNDED) | (distance > _PEAK_REACH * self.unit)
            goes_on &= closer[best] > _FAINTEST
            peaks, weights, shares = trials[best][goes_on], closer[best][goes_on], shares[goes_on]
        found: list[float] = []
        for energy in *self._structure.flat_edges, *peaks[shares > _SINGULAR]:
            if all(abs(energy - other) > _PEAK_WIDTH * self.unit for other in found):
                found.append(energy)
        return np.sort(found)

    @cached_property
    def _widths(self) -> Array:
        """The width that each peak is given."""
        distances = abs(self._peaks[:, None] - self._structure.flat_edges)
        is_edge = (distances < _PEAK_WIDTH * self.unit).any(axis=1)
        return self.unit * np.where(is_edge, _EDGE_WIDTH, _PEAK_WIDTH)

    @cached_property
    def bands(self) -> Bands:
        reach = _PEAK_REACH * self.unit
        return union([*self._structure.bands, *((E - reach, E + reach) for E in self._peaks)])

    @cached_property
    def breakpoints(self) -> Array:
        edges = self._structure.edges
        is_apart = (abs(edges[:, None] - self._peaks) > 2 * self._widths).all(axis=1)
        offsets = self._widths, _PEAK_REACH * self.unit
        beside = [self._peaks + side * offset for offset in offsets for side in (-1, 1)]
        return np.union1d(edges[is_apart], beside)

    @cached_property
    def thresholds(self) -> Array:
        """The ends of the bands, and the edges within them."""
        inner = np.intersect1d(self._structure.edges, self.breakpoints)
        return np.union1d(np.ravel(self.bands), inner)

    def _direct(self, z: Array) -> Array:
        """g from the waves. Near a δ peak z moves off the axis, which widens the peak."""
        distances = abs(z[:, None] - self._peaks) / (_PEAK_REACH * self.unit)
        z = z + 1j * np.maximum(1 - distances**2, 0) ** 2 @ self._widths
        eta = _INFINITESIMAL * self.unit
        is_on_axis = z.imag < eta
        g = self._off_axis(z + 1j * eta * is_on_axis)
        # Two values of the i0 extrapolate to none.
        g[is_on_axis] = 2 * g[is_on_axis] - self._off_axis(z[is_on_axis] + 2j * eta)
        return g

    @cached_property
    def _on_axis(self) -> BetweenEdges:
        return BetweenEdges(self._direct, np.union1d(self.breakpoints, self._range))

    def is_in_band(self, omega: Array) -> Array:
        return np.searchsorted(np.ravel(self.bands), omega) % 2 == 1

    def green(self, z: Array) -> Array:
        """g, for a flat array of energies."""
        size = self.orbitals.shape[1]
        g = np.empty((len(z), size, size), complex)
        is_known = (z.imag == 0) & (z.real >= self._range[0]) & (z.real <= self._range[1])
        if is_known.any():
            g[is_known] = self._on_axis(z.real[is_known])
        if not is_known.all():
            g[~is_known] = self._direct(z[~is_known])
        is_in_gap = (z.imag == 0) & ~self.is_in_band(z.real)
        g[is_in_gap] = (g[is_in_gap] + dagger(g[is_in_gap])) / 2
        return g


@lru_cache(maxsize=256)
def _first_equal(surface: Surface) -> Surface:
    """An equal one from before, with all that it has computed: a sweep builds its leads anew."""
    return surface


class SurfaceDensity(SpectralDensity):
    """J = i(Σ − Σ†) with Σ = C†gC, for the g of a `surface` and the `couplings` C to the sites."""

    _fields = ("surface", "couplings")
    surface: Surface
    couplings: Array

    def __init__(self, surface: Surface, couplings: Array) -> None:
        self._set(surface=_first_equal(surface), couplings=couplings)

    @property
    def shape(self) -> tuple[int, ...]:
        sites = self.couplings.shape[1]
        return (sites, sites) if sites > 1 else ()

    @property
    def bands(self) -> Bands:
        return self.surface.bands

    @property
    def breakpoints(self) -> Array:
        return self.surface.breakpoints

    def _thresholds(self) -> Array:
        return self.surface.thresholds

    def _on_sites(self, matrices: Array, shape: tuple[int, ...]) -> Array:
        return (dagger(self.couplings) @ matrices @ self.couplings).reshape(shape + self.shape)

    def _self_energy(self, z: Array) -> Array:
        return self._on_sites(self.surface.green(z.ravel()), z.shape)

    def _values(self, omega: Array) -> Array:
        size = len(self.couplings)
        matrices = np.zeros((omega.size, size, size), complex)
        inside = self.surface.is_in_band(omega.ravel())
        g = self.surface.green(omega.ravel()[inside] + 0j)
        matrices[inside] = 1j * (g - dagger(g))
        values = self._on_sites(matrices, omega.shape)
        return values if self.shape else np.maximum(values.real, 0)

    def _projected(self, basis: Array) -> SpectralDensity:
        couplings = self.couplings @ basis
        part = SurfaceDensity(self.surface, couplings)
        # Rounding would keep a lead that lies outside the basis, with all of its features.
        is_outside = abs(couplings).max() < 1e-12 * abs(self.couplings).max() * abs(basis).max()
        return 0 * part if is_outside else part

    def __repr__(self) -> str:
        size = len(self.surface.H)
        return f"SurfaceDensity(<{size}×{size} cell>)"
