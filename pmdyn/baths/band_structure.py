"""The bands of a periodic lead, and the Green's function at the end of half of it.

The cells have the Hamiltonian H, and V = ⟨k + 1|H|k⟩ leads outwards.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csgraph

from .._base.values import EPSILON, Array, dagger
from ..errors import ConvergenceError
from .spectral import Bands, union

_MOMENTA = 256
"""A band of n orbitals turns at most 2n times, so these see each turn of any lead that fits."""

_TOUCHING = 1e-11
"""Energies closer than this, relative to the hopping, are one: as at a Dirac point."""

_FAR = 0.02
"""Beyond this distance from the bands, relative to the hopping, a dozen decimations converge."""


class BandStructure(NamedTuple):
    """The bands of the infinite lead.

    Attributes:
        bands: The energies that they cover. A flat one covers none.
        edges: Where a channel opens or closes.
        flat_edges: Those at which the band is flatter than a parabola, as in a zigzag ribbon.
    """

    bands: Bands
    edges: Array
    flat_edges: Array


def independent_leads(H: Array, V: Array) -> list[Array]:
    """Orthonormal bases of the sets of orbitals that H and V never mix, such as a strip's modes.

    Any Hermitian combination of H and V has its eigenvectors within these sets.
    """
    V = V / np.linalg.norm(V, 2)
    H = H - np.trace(H) / len(H) * np.eye(len(H))
    H = H / (np.linalg.norm(H, 2) or 1)
    # The factors are arbitrary, and no round numbers, so that no levels coincide by accident.
    half = 0.4172 * H + (0.2391 + 0.3127j) * V + 0.1753 * dagger(V) @ V + 0.1319 * H @ V
    vectors = np.linalg.eigh(half + dagger(half))[1]
    links = abs(dagger(vectors) @ H @ vectors) + abs(dagger(vectors) @ V @ vectors)
    count, labels = csgraph.connected_components(links > _TOUCHING, directed=False)
    return [vectors[:, labels == k] for k in range(count)]


def _levels(H: Array, V: Array, k: Array) -> Array:
    hopping = np.exp(-1j * k)[..., None, None] * V
    return np.linalg.eigvalsh(H + hopping + dagger(hopping))


def band_structure(H: Array, V: Array, unit: float) -> BandStructure:
    """From the extrema of the eigenvalues of H + V e^(−ik) + V† e^(ik)."""
    step = 2 * np.pi / _MOMENTA
    momenta = step * np.arange(_MOMENTA)
    levels = _levels(H, V, momenta)
    is_flat = np.ptp(levels, axis=0) <= _TOUCHING * unit + 64 * EPSILON * abs(levels).max()
    rise, fall = levels - np.roll(levels, 1, axis=0), levels - np.roll(levels, -1, axis=0)
    turns = (rise * fall >= 0) & (rise + fall != 0) & ~is_flat
    where, band = np.nonzero(turns)
    if not len(band):
        return BandStructure((), np.empty(0), np.empty(0))

    def of_band(k: Array) -> Array:
        return np.take_along_axis(_levels(H, V, k), band[None, :, None], axis=-1)[..., 0]

    # Where two bands cross, each has a kink. So the search narrows down, and takes no slope.
    k, sign = momenta[where], np.sign((rise + fall)[turns])
    while step > 100 * EPSILON:
        trials = k + step * np.linspace(-1, 1, 5)[:, None]
        k = trials[np.argmax(sign * of_band(trials), axis=0), np.arange(len(k))]
        step /= 2
    before, extrema, after = of_band(k + 1e-6 * np.array([-1, 0, 1])[:, None])
    is_at_rest = np.minimum(abs(before - extrema), abs(after - extrema)) < 1e-9 * unit
    # Over twice the distance a parabola rises fourfold, and the next power eightfold.
    near, far = abs(of_band(k + np.array([[0.02], [0.04]])) - extrema)
    is_flatter = is_at_rest & ((far > 6 * near) | (far < _TOUCHING * unit))

    ranges = []
    for index in np.unique(band):
        own = np.append(extrema[band == index], levels[:, index])
        ranges.append((own.min(), own.max()))
    bands = union(ranges)
    while len(bands) > 1 and (gaps := np.diff(np.ravel(bands))[1::2]).min() < _TOUCHING * unit:
        closed = int(gaps.argmin())
        bands = union([*bands, (bands[closed][1], bands[closed + 1][0])])
    ends = np.ravel(bands)
    inner = np.sort(extrema[is_at_rest])
    inner = inner[np.diff(inner, prepend=-np.inf) > _TOUCHING * unit]
    inner = inner[abs(inner[:, None] - ends).min(axis=1) > _TOUCHING * unit]
    return BandStructure(bands, np.union1d(ends, inner), extrema[is_flatter])


def surface_green(H: Array, V: Array, z: Array, unit: float) -> Array:
    """g = (z − H − V†gV)⁻¹ of the first cell, for a flat array of z with Im z > 0.

    `unit` is the size of the hopping. Im z must lie well above its rounding, or else z lie far from
    the bands.
    """
    n = len(H)
    levels = np.linalg.eigvalsh(H)
    nearest = z.real.clip(levels[0] - 2 * unit, levels[-1] + 2 * unit)
    is_far = abs(z - nearest) > _FAR * unit
    # Both methods work in units of the hopping.
    kinetic = (z[:, None, None] * np.eye(n) - H) / unit
    g = np.empty(kinetic.shape, complex)
    g[is_far] = _by_decimation(kinetic[is_far], V / unit)
    g[~is_far] = _by_waves(kinetic[~is_far], V / unit)
    return g / unit


def _by_decimation(kinetic: Array, V: Array) -> Array:
    """Each round removes every other cell (López Sancho, López Sancho and Rubio)."""
    surface, bulk = kinetic, kinetic
    outwards, inwards = np.broadcast_to(V, kinetic.shape), np.broadcast_to(dagger(V), kinetic.shape)
    while len(kinetic) and (abs(outwards).max() * abs(inwards).max()) > EPSILON**2:
        g = np.linalg.inv(bulk)
        g_outwards, g_inwards = g @ outwards, g @ inwards
        surface = surface - inwards @ g_outwards
        bulk = bulk - inwards @ g_outwards - outwards @ g_inwards
        outwards, inwards = outwards @ g_outwards, inwards @ g_inwards
    return np.linalg.inv(surface)


def _by_waves(kinetic: Array, V: Array) -> Array:
    """g from the n waves ψ_(k+1) = λψ_k that decay or move outwards, with `kinetic` = z − H.

    The pairs (ψ_k, ψ_(k+1)) solve a generalised eigenproblem, whose Schur vectors span these waves
    even where V is singular.
    """
    n = len(V)
    A, B = np.zeros((2, 2 * n, 2 * n), complex)
    A[:n, n:], A[n:, :n] = np.eye(n), -V
    B[:n, :n], B[n:, n:] = np.eye(n), dagger(V)
    waves = np.empty((len(kinetic), 2 * n, n), complex)
    for index, block in enumerate(kinetic):
        A[n:, n:] = block
        # LAPACK is called directly, since SciPy's wrapper costs more than these small matrices.
        S, T, _, alpha, beta, _, Z, _, failed = lapack.zgges(lambda *_: 0, A, B, jobvsl=0)
        is_outgoing = np.argsort(np.argsort(np.arctan2(abs(alpha), abs(beta)))) < n
        *_, Z, _, _, _, _, unsorted = lapack.ztgsen(is_outgoing, S, T, Z, Z, ijob=0, wantq=0)
        if failed or unsorted:
            raise ConvergenceError("the outgoing waves of a Lattice could not be told apart")
        waves[index] = Z[:, :n]
    first, second = waves[:, :n], waves[:, n:]
    return first @ np.linalg.inv(kinetic @ first - dagger(V) @ second)
