"""A few undamped levels that have the leads' self-energy on the imaginary axis.

In equilibrium the system feels the leads only through Σ(iω) = g†(iω − H)⁻¹g. So all that matters of
their Hamiltonian H is the span of the vectors u(z) = (z − H)⁻¹g, at z = ±iω. Their overlaps follow
from Σ alone:

    u(z)†u(z') = (Σ(z') − Σ(z)†)/(z* − z'),      u(z)†H u(z') = z' u(z)†u(z') − Σ(z)†.

The leading eigenvectors of the weighted overlaps are the levels that count most. Each further one
improves on the last, and a symmetry of Σ is kept exactly as long as no degenerate group is split.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._base.values import Array, dagger

_NODE_RATIO = 1.5
"""Neighbouring frequencies differ by this factor, over which u hardly changes."""

_HIGHEST = 1e3
"""The last frequency, in units of the system's energy. The weight has fallen to nothing there."""

_STEP = 1e-5
"""That of the difference for dΣ/dz, relative to ω. Rounding and truncation then leave 1e-10."""

_RESOLVED = 1e-9
"""The share of the largest overlap below which that rounding takes over."""

_DEGENERATE = 1e-5
"""Overlaps that differ by less than this share belong to one group."""

_ADJUSTMENTS, _LONGEST_STEP = 12, 0.3
"""The Gauss–Newton steps, and the most by which one changes an energy or a strength, relatively."""


class Star(NamedTuple):
    """Levels of these `energies`, their `couplings` to the sites, and a static `shift` of those.

    The shift stands for the distant levels that are left out.
    """

    energies: Array
    couplings: Array
    shift: Array

    def self_energy(self, z: Array) -> Array:
        resolvents = 1 / (z[:, None] - self.energies)
        return self.shift + (dagger(self.couplings) * resolvents[:, None]) @ self.couplings


class Stars:
    """All stars of one bath.

    Args:
        self_energy: Gives the matrices Σ(z) for Im z > 0.
        T: The temperature.
        energy: The typical energy of the isolated system's transitions.

    Attributes:
        counts: The numbers of levels that split no degenerate group.
        channels: The rank of Σ.
    """

    def __init__(self, self_energy: Callable[[Array], Array], T: float, energy: float) -> None:
        lowest = np.pi * T
        steps = np.log(2 + _HIGHEST * energy / lowest) / np.log(_NODE_RATIO)
        omega = lowest * (2 * np.unique(np.rint(_NODE_RATIO ** np.arange(steps + 3))) - 1)
        self._z, self._sigma = 1j * omega, self_energy(1j * omega)
        above, below = (self_energy(self._z * (1 + step)) for step in (_STEP, -_STEP))
        slopes = (above - below) / (2 * _STEP * self._z[:, None, None])

        # An error δΣ changes the free energy by Σ_ω G δΣ. Above the system's own energies it is
        # the same for all its states, up to a share that falls as ω⁻².
        sizes = np.linalg.norm(self._sigma, 2, axis=(1, 2))
        reach = energy + np.minimum(omega, sizes).max()
        importance = np.gradient(omega) / (omega + sizes) / (1 + omega / reach) ** 2
        self.channels = int(
            np.linalg.matrix_rank(self._sigma[0] - dagger(self._sigma[0]), rtol=1e-9)
        )
        # δΣ is about ω times the squared part of u that is left out.
        weights = np.tile(np.sqrt(omega * importance), 2)
        # Least squares count (G δΣ)². The power of the last factor is the one that converged best.
        self._fit_weights = np.sqrt(importance / (omega + sizes) * (1 + omega / reach) ** 0.5)

        overlaps, energies, couplings = self._matrix_elements(slopes, weights)
        strengths, vectors = np.linalg.eigh(overlaps)
        kept = np.flatnonzero(strengths > _RESOLVED * strengths[-1])[::-1]
        basis = vectors[:, kept] / np.sqrt(strengths[kept])
        self._H, self._couplings = dagger(basis) @ energies @ basis, dagger(basis) @ couplings
        gaps = -np.diff(strengths[kept], append=0.0) / strengths[kept]
        self.counts: list[int] = (1 + np.flatnonzero(gaps > _DEGENERATE)).tolist()

    def _matrix_elements(self, slopes: Array, weights: Array) -> tuple[Array, Array, Array]:
        """u†u, u†Hu and u†g, with a row for each frequency and each site."""
        z = np.append(self._z, self._z.conj())
        sigma, slopes = (np.concatenate([one, dagger(one)]) for one in (self._sigma, slopes))
        distances = z.conj()[:, None] - z
        rows, columns = np.nonzero(distances == 0)
        distances[rows, columns] = 1
        overlaps = (sigma - dagger(sigma)[:, None]) / distances[..., None, None]
        overlaps[rows, columns] = -slopes[columns]
        energies = z[:, None, None] * overlaps - dagger(sigma)[:, None]

        def flat(blocks: Array) -> Array:
            weighted = blocks * np.outer(weights, weights)[..., None, None]
            return weighted.swapaxes(1, 2).reshape(len(z) * sigma.shape[-1], -1)

        couplings = (dagger(sigma) * weights[:, None, None]).reshape(-1, sigma.shape[-1])
        return flat(overlaps), flat(energies), couplings

    def _centered(self, matrices: Array) -> tuple[Array, Array]:
        """Functions of iω less their mean Hermitian part, as weighted real rows; and that mean."""
        mean = np.average(matrices, axis=-3, weights=self._fit_weights**2)
        mean = (mean + dagger(mean)) / 2
        rest = (matrices - mean[..., None, :, :]) * self._fit_weights[:, None, None]
        return rest.reshape(*rest.shape[:-3], -1).view(float), mean

    def _shifted(self, energies: Array, couplings: Array) -> tuple[Star, Array]:
        """The star with the best static shift, and the error that is left."""
        bare = Star(energies, couplings, np.zeros(self._sigma.shape[1:]))
        residual, shift = self._centered(self._sigma - bare.self_energy(self._z))
        return bare._replace(shift=shift), residual

    def star(self, count: int) -> Star:
        """The `count` most important levels, with their energies and strengths adjusted.

        The projection always gives too weak a Σ. After a few Gauss–Newton steps the error changes
        its sign with ω, and largely cancels in the free energy. Many steps could break a symmetry.
        """
        energies, states = np.linalg.eigh(self._H[:count, :count])
        star, residual = self._shifted(energies, dagger(states) @ self._couplings[:count])
        longest = _LONGEST_STEP
        for _ in range(_ADJUSTMENTS):
            energies, couplings, _ = star
            scales = np.hypot(energies, self._z[0].imag)
            resolvents = 1 / (self._z - energies[:, None])
            terms = np.einsum("kw,ki,kj->kwij", resolvents, couplings.conj(), couplings)
            by_energy = terms * (scales[:, None] * resolvents)[..., None, None]
            slopes = self._centered(np.concatenate([terms, by_energy]))[0]
            step = np.linalg.lstsq(slopes.T, residual, rcond=_RESOLVED**0.5)[0]
            step /= max(abs(step).max() / longest, 1)
            stronger, higher = np.split(step, 2)
            trial = self._shifted(
                energies + scales * higher, couplings * np.exp(stronger / 2)[:, None]
            )
            if np.linalg.norm(trial[1]) < np.linalg.norm(residual):
                star, residual = trial
            else:
                longest = abs(step).max() / 3 or longest
        return star
