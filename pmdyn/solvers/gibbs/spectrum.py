"""The thermal eigenstates of a finite Hamiltonian, and their Green's function."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import linalg as sparse_linalg

from ..._base.values import Array, Sparse, dagger
from ...errors import ConvergenceError

Charge = Callable[[float], None]
"""Counts work, in the units of `solvers.work`."""

DENSE = 1024
"""The most states that are diagonalised whole if many are thermal, which takes a second."""

_ALWAYS_DENSE = 300
"""Up to here that is quicker than to iterate for a few."""

_FIRST_BLOCK = 3
"""The eigenvectors that are sought at first. One of them must lie above the thermal range."""

_MOST_STEPS = 2000
"""Of either iteration. They need about √(bandwidth/level spacing) steps, which is a few hundred."""

_BINS = 8000
"""The poles of G are collected on so many energies, which errs by a part in a million."""

# Measured: the work of one product with H for each state, and of diagonalising for each state³.
_PRODUCT_WORK, _DENSE_WORK = 0.3, 2e-3


class _Sector(NamedTuple):
    """Some basis `states`, H among them, and its lowest eigenvalues and eigenvectors."""

    states: Array
    H: Sparse
    energies: Array
    vectors: Array

    @property
    def is_complete(self) -> bool:
        return len(self.energies) == len(self.states)


class ThermalStates:
    """The eigenstates of `H` whose Boltzmann weight is at least `accuracy` times the largest.

    Args:
        H: The Hamiltonian, less μN.
        labels: For each basis state, a number that H conserves.
        T: The temperature.
        accuracy: The weight that is neglected, and the relative error of G.
        charge: Counts the work.

    Attributes:
        count: The number of those eigenstates.
    """

    def __init__(self, H: Sparse, labels: Array, T: float, accuracy: float, charge: Charge) -> None:
        self._H, self._labels, self._T = H, labels, T
        self._accuracy, self._charge = accuracy, charge
        self._range = -T * np.log(accuracy)
        self._sectors: dict[int, _Sector] = {}
        self._ground = np.inf

        # Outwards from the lowest basis state. An attraction favours every second number, so it
        # takes two sectors in a row without a thermal state to end the search.
        first = int(labels[H.diagonal().real.argmin()])
        for direction in 1, -1:
            label, misses = first, 0
            while misses < 2 and 0 <= label <= labels.max():
                is_thermal = self._sector(label).energies[0] < self._ground + self._range
                label, misses = label + direction, 0 if is_thermal else misses + 1
        weights = [weights for _, _, weights in self._thermal()]
        self._partition = sum(map(np.sum, weights))
        self.count = sum(map(len, weights))

    def _sector(self, label: int) -> _Sector:
        if label not in self._sectors:
            states = np.flatnonzero(self._labels == label)
            H = self._H[states][:, states]
            self._sectors[label] = _Sector(states, H, *self._lowest(H))
            self._ground = min(self._ground, self._sectors[label].energies[0])
        return self._sectors[label]

    def _lowest(self, H: Sparse) -> tuple[Array, Array]:
        """Eigenpairs up to beyond the thermal range. A block finds degenerate ones too."""
        size, diagonal = H.shape[0], H.diagonal().real
        random = np.random.default_rng(0)
        vectors, block = np.zeros((size, 0), complex), _FIRST_BLOCK
        # Distant levels make H diagonally dominant, beyond the scale of its couplings.
        coupling = sparse_linalg.norm(H - sparse.diags_array(diagonal)) / np.sqrt(size)
        inverse = 1 / (diagonal - diagonal.min() + coupling + self._T)[:, None]
        while size > _ALWAYS_DENSE and block < size / (50 if size <= DENSE else 6):

            def product(x: Array) -> Array:
                self._charge(3 * _PRODUCT_WORK * x.size)
                return H @ x

            fresh = inverse**2 * random.normal(size=(size, block - vectors.shape[1]))
            start = np.hstack([vectors, fresh / np.linalg.norm(fresh, axis=0)])
            # An energy's error is the square of the residual, over the distance to further states.
            tolerance = np.sqrt(self._accuracy * self._T * (coupling + self._T)) / 10
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)  # The residuals are checked below.
                energies, vectors = sparse_linalg.lobpcg(
                    product,
                    start,
                    M=lambda x: inverse * x,
                    tol=tolerance,
                    maxiter=_MOST_STEPS,
                    largest=False,
                )
            order = np.argsort(energies)
            energies, vectors = energies[order], vectors[:, order]
            if np.linalg.norm(H @ vectors - vectors * energies, axis=0).max() > 10 * tolerance:
                raise ConvergenceError('the thermal states did not converge; use solver="balanced"')
            if energies[-1] > min(self._ground, energies[0]) + self._range:
                return energies, vectors
            block *= 2
        self._charge(_DENSE_WORK * size**3)
        return np.linalg.eigh(H.toarray())

    def _thermal(self) -> Iterator[tuple[int, _Sector, Array]]:
        """Each sector that has thermal states, with their Boltzmann factors."""
        for label, sector in list(self._sectors.items()):
            excitations = sector.energies - self._ground
            if excitations[0] < self._range:
                yield label, sector, np.exp(-excitations[excitations < self._range] / self._T)

    def _vectors(self, sector: _Sector, which: slice) -> Array:
        """Some eigenvectors of a sector, over all basis states."""
        some = sector.vectors[:, which]
        vectors = np.zeros((self._H.shape[0], some.shape[1]), complex)
        vectors[sector.states] = some
        return vectors

    def reduced_state(self, dimension: int) -> Array:
        """The density matrix of the first tensor factor, which has this `dimension`."""
        rho = np.zeros((dimension, dimension), complex)
        for _, sector, weights in self._thermal():
            amplitudes = self._vectors(sector, slice(len(weights))) * np.sqrt(weights)
            rows = amplitudes.reshape(dimension, -1)
            rho += rows @ dagger(rows)
        return rho / self._partition

    def green(self, operators: Sequence[Sparse], z: Array) -> Array:
        """G_ij(z) = ⟨ψ_i (z + E − H)⁻¹ ψ_j†⟩ + ⟨ψ_j† (z − E + H)⁻¹ ψ_i⟩ of the operators ψ.

        They must all take one sector to the same other one.
        """
        count, lowest = len(operators), np.pi * self._T
        widest = np.arcsinh(2 * sparse_linalg.norm(self._H, np.inf) / lowest) + 1
        grid = lowest * np.sinh(np.linspace(-widest, widest, _BINS))
        binned = np.zeros((_BINS, count**2), complex)
        adjoints = [one.conj().T.tocsr() for one in operators]
        for _, sector, weights in self._thermal():
            for k, weight in enumerate(weights / self._partition):
                state, energy = self._vectors(sector, slice(k, k + 1))[:, 0], sector.energies[k]
                for sign, applied in (1, adjoints), (-1, operators):
                    images = np.column_stack([one @ state for one in applied])
                    if images.any():
                        energies, residues = self._poles(images, energy, weight)
                        residues = residues if sign > 0 else residues.swapaxes(1, 2)
                        shares = _interpolation(grid, sign * (energies - energy))
                        binned += weight * (shares @ residues.reshape(len(energies), -1))
        return (1 / (z[:, None] - grid) @ binned).reshape(len(z), count, count)

    def _poles(self, images: Array, energy: float, weight: float) -> tuple[Array, Array]:
        """Energies E_l, and ⟨image_i|l⟩⟨l|image_j⟩, that give the resolvent near `energy`."""
        sector = self._sector(int(self._labels[abs(images).sum(axis=1).argmax()]))
        images = images[sector.states]
        if sector.is_complete:
            self._charge(_DENSE_WORK * images.size * len(images))
            amplitudes = dagger(images) @ sector.vectors
            return sector.energies, np.einsum("il,jl->lij", amplitudes, amplitudes.conj())
        z = energy + 1j * np.pi * self._T
        tolerance = min(10 * self._accuracy / weight, 0.1)
        return _lanczos(sector.H, images, z, tolerance, self._charge)


def _interpolation(grid: Array, points: Array) -> Sparse:
    """The matrix that shares each of the points between its two neighbours on the grid."""
    above = np.searchsorted(grid, points)
    upper = (points - grid[above - 1]) / (grid[above] - grid[above - 1])
    where = np.append(above - 1, above), np.tile(np.arange(len(points)), 2)
    return sparse.csr_array((np.append(1 - upper, upper), where), (len(grid), len(points)))


def _lanczos(
    H: Sparse, starts: Array, z: complex, tolerance: float, charge: Charge
) -> tuple[Array, Array]:
    """`ThermalStates._poles` by a Lanczos recursion from each column of `starts`.

    It stops when the residual of (z − H)⁻¹ is below `tolerance`. That holds without keeping the
    vectors orthogonal, as it does for conjugate gradients.
    """
    count, rows = starts.shape[1], dagger(starts)
    norms = np.linalg.norm(starts, axis=0)
    vectors, previous = starts / np.where(norms > 0, norms, 1), 0 * starts
    beta, pivot, residual = np.zeros(count), np.ones(count, complex), norms
    alphas: list[Array] = []
    betas, overlaps = [], []
    while residual.max() > tolerance or len(alphas) < 3:
        if len(alphas) > _MOST_STEPS:
            raise ConvergenceError('the Green\'s function did not converge; use solver="balanced"')
        charge(_PRODUCT_WORK * vectors.size)
        overlaps.append(rows @ vectors)
        following = H @ vectors - beta * previous
        alpha = np.einsum("si,si->i", vectors.conj(), following).real
        following -= alpha * vectors
        pivot = z - alpha - beta**2 / pivot
        beta = np.linalg.norm(following, axis=0)
        residual = residual * beta / abs(pivot)
        previous, vectors = vectors, following / np.where(beta > 0, beta, 1)
        alphas.append(alpha)
        betas.append(beta)

    steps = len(alphas)
    energies, residues = np.zeros((count, steps)), np.zeros((count, steps, count, count), complex)
    for j in range(count):
        diagonal, beside = np.array(alphas)[:, j], np.array(betas)[:-1, j]
        energies[j], states = linalg.eigh_tridiagonal(diagonal, beside)
        residues[j, :, :, j] = (
            norms[j] * states[0, :, None] * (states.T @ np.array(overlaps)[..., j])
        )
    return energies.ravel(), residues.reshape(-1, count, count)
