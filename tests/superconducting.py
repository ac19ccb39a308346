"""References for superconducting leads that share no code with pmdyn's."""

import numpy as np
import qutip
from scipy import integrate, linalg


def wide_self_energy(z, J, gap, phase):
    """Σ on (c↑, c↓†) of a wide BCS band, for Im z > 0, with z counted from its μ."""
    z = np.asarray(z)[..., None, None]
    pairing = gap * np.array([[0, np.exp(1j * phase)], [np.exp(-1j * phase), 0]])
    return -J / 2 * (z * np.eye(2) + pairing) / np.sqrt(gap**2 - z**2)


def matsubara_supercurrent(level, couplings, phase, T, broadening):
    """2 ∂F/∂φ of a level between two wide superconductors of gap 1, from F = −T Σ ln det G⁻¹."""
    omega = np.pi * T * (2 * np.arange(200_000) + 1)
    dressed = omega + broadening
    root = np.hypot(dressed, 1)
    (a, b), total = np.divide(couplings, 2), sum(couplings) / 2
    pairing = (a**2 + b**2 + 2 * a * b * np.cos(phase)) / root**2
    determinant = (omega + total * dressed / root) ** 2 + level**2 + pairing
    return 4 * T * np.sum(2 * a * b * np.sin(phase) / root**2 / determinant)


def floquet_current(level, couplings, V, T, broadening, rungs=12):
    """The mean current through a level between wide superconductors of gap 1 at μ = ±V/2.

    Keldysh Green's functions are inverted whole over the energies ω + mV, with ω in one zone. This
    is the symmetric gauge, in which both phases wind.
    """
    m = np.arange(-rungs, rungs + 1)
    charge = np.tile([1, -1], len(m))

    def of_lead(omega, J, side):
        """The electron on rung m pairs with the hole on rung m − side."""
        sigma, filled = np.zeros((2 * len(m),) * 2, complex), np.zeros(2 * len(m))
        for k in range(-1, len(m) + 1):
            energy = omega + (k - rungs) * V - side * V / 2
            index = np.array([2 * k, 2 * (k - side) + 1])
            kept = (index >= 0) & (index < len(sigma))
            block = wide_self_energy(energy + 1j * broadening, J, 1.0, 0.0)
            sigma[np.ix_(index[kept], index[kept])] = block[np.ix_(kept, kept)]
            filled[index[kept]] = (1 - np.tanh(energy / (2 * T))) / 2
        return sigma, -filled[:, None] * (sigma - sigma.conj().T)

    def integrand(omega):
        left, left_lesser = of_lead(omega, couplings[0], 1)
        right, right_lesser = of_lead(omega, couplings[1], -1)
        G = linalg.inv(np.diag(np.repeat(omega + m * V, 2) - level * charge) - left - right)
        lesser = G @ (left_lesser + right_lesser) @ G.conj().T
        return -2 * (charge @ np.diag(left @ lesser + left_lesser @ G.conj().T)).real / (2 * np.pi)

    edges = sorted({round((edge + V / 2) % V, 12) for edge in (-1, 1)} - {0, V})
    return integrate.quad(integrand, 0, V, points=edges, epsrel=1e-5, limit=200)[0]


def discrete_lead_evolution(h, J, band, gap, T, mu, phase, start, times, levels=150):
    """⟨Ψ†Ψ⟩ of one orbital on a BCS lead of finitely many levels, and the current and the heat.

    The lead starts in its thermal state, and the whole Bogoliubov–de Gennes matrix of H − μN is
    diagonalised. Ψ = (c↑, c↓, a↑, a↓, and their adjoints).
    """
    x, w = np.polynomial.legendre.leggauss(levels)
    angle = np.pi * (x + 1) / 2  # The substitution makes a square root at the band's edges smooth.
    energies = np.mean(band) - np.ptp(band) / 2 * np.cos(angle)
    g = np.sqrt(J(energies) * w * np.sin(angle) * np.ptp(band) / 8)
    size = 2 + 2 * levels

    def doubled(normal, pairing=0):
        pairing = pairing + np.zeros((size, size))
        return np.block([[normal, pairing], [-pairing.conj(), -normal.conj()]])

    on_lead = linalg.block_diag(np.zeros((2, 2)), np.kron(np.diag(energies - mu), np.eye(2)))
    singlet = -gap * np.exp(1j * phase) * np.array([[0, 1], [-1, 0]])
    lead = doubled(on_lead, linalg.block_diag(np.zeros((2, 2)), np.kron(np.eye(levels), singlet)))
    rest = np.zeros((size, size), complex)
    rest[:2, :2], rest[2:, :2] = h - mu * np.eye(2), np.kron(g[:, None], np.eye(2))
    rest[:2, 2:] = rest[2:, :2].T
    whole = lead + doubled(rest)

    values, vectors = np.linalg.eigh(lead)
    first = vectors * (1 - np.tanh(values / (2 * T))) / 2 @ vectors.conj().T
    first[:2, :2], first[size : size + 2, size : size + 2] = start, np.eye(2) - start.conj()
    number = doubled(np.diag(np.arange(size) < 2) + 0j)
    values, vectors = np.linalg.eigh(whole)
    found = []
    for t in times:
        U = vectors * np.exp(-1j * values * t) @ vectors.conj().T
        C = U @ first @ U.conj().T
        rate = -1j * (whole @ C - C @ whole)
        flows = [np.sum(one.T * rate).real / 2 for one in (number, -lead)]
        found.append((C[:2, :2], C[0, size + 1], *flows))
    return [np.array(part) for part in zip(*found, strict=True)]


def explicit_equation(H, superconductor, phase, normal):
    """H, the collapse operators and the superconductor's current, with no site written as a hole.

    The modes of `superconductor` couple to (c↑ + e^(iφ) c↓†)/√2 and to (c↓ − e^(iφ) c↑†)/√2, and
    those of `normal` to c↑. `H` is a function of the sites' two annihilators.
    """
    size = 2 + 2 * len(superconductor) + len(normal)
    up, down, *a = [qutip.fdestroy(size, k) for k in range(size)]
    turn = np.exp(1j * phase)
    channels = [
        (superconductor, (up + turn * down.dag()) / np.sqrt(2)),
        (superconductor, (down - turn * up.dag()) / np.sqrt(2)),
        (normal, up),
    ]
    total, jumps, couplings = H(up, down), [], []
    for modes, d in channels:
        own, a = a[: len(modes)], a[len(modes) :]
        total += sum(
            modes.Lambda[k, j] * x.dag() * y for k, x in enumerate(own) for j, y in enumerate(own)
        )
        half = sum(zeta * x.dag() * d for zeta, x in zip(modes.zeta[:, 0], own, strict=True))
        couplings.append(half + half.dag())
        for rates, fills in (modes.gain, True), (modes.loss, False):
            for vector in linalg.sqrtm(rates).T:
                jump = sum(np.conj(v) * x for v, x in zip(vector, own, strict=True))
                jumps.append(jump.dag() if fills else jump)
    number = up.dag() * up + down.dag() * down
    current = 1j * qutip.commutator(couplings[0] + couplings[1], number)
    return total + sum(couplings), jumps, current
