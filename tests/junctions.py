"""Small extended systems built by hand, and plain reference solutions, for the solvers' tests."""

import numpy as np
from scipy import linalg, sparse, special

import pmdyn as pm
from pmdyn._initial import InitialState
from pmdyn.solvers.assembly import assemble

RING = np.array([[0.3, 0.4j, 0.25], [-0.4j, -0.2, 0.3 + 0.1j], [0.25, 0.3 - 0.1j, 0.1]])


def random_modes(seed, count, sites=1, scale=1.0, shift=0.0, coupling=0.4):
    """Coupled modes with complex matrices, and with gain and loss of rank one."""
    rng = np.random.default_rng(seed)

    def normal(*shape):
        return rng.normal(size=shape) + 1j * rng.normal(size=shape)

    Lambda, gain, loss = normal(count, count), normal(count), normal(count)
    return pm.Pseudomodes(
        scale * (0.3 * (Lambda + Lambda.conj().T) + shift * np.eye(count)),
        zeta=scale * coupling * normal(count, sites) / 2,
        gain=scale * np.outer(gain, gain.conj()) / 3,
        loss=scale * np.outer(loss, loss.conj()) / 3,
    )


def ring(counts=(2, 1), scale=1.0, shift=0.0, coupling=0.4, **system):
    """Three sites with a flux, two of them on unequal leads."""
    left, right = (random_modes(k, counts[k], 1, scale, shift, coupling) for k in (0, 1))
    h = scale * (RING + shift * np.eye(3))
    return assemble(pm.System(h, **system), {"L": (left, [0]), "R": (right, [2])})


def start(problem, initial=None):
    return InitialState(initial, problem.sites)


def current(problem, columns, lead):
    modes = problem.leads[lead]
    zeta = problem.h[modes, : problem.sites].toarray()
    return 2 * np.einsum("ki,...ki->...", zeta.conj(), columns[..., modes, :]).imag


def steady(problem):
    return linalg.solve_continuous_lyapunov(problem.W.toarray(), -problem.gain.toarray())


def uncorrelated(problem, system):
    n = problem.sites
    W, gain = problem.W.toarray()[n:, n:], problem.gain.toarray()[n:, n:]
    return linalg.block_diag(system, linalg.solve_continuous_lyapunov(W, -gain))


def advance(W, gain, C, t):
    """The covariance after a time t under a constant W."""
    limit, U = linalg.solve_continuous_lyapunov(W, -gain), linalg.expm(W * t)
    return limit + U @ (C - limit) @ U.conj().T


def transient(problem, system, times):
    W, gain, C = problem.W.toarray(), problem.gain.toarray(), uncorrelated(problem, system)
    return np.array([advance(W, gain, C, t)[:, : problem.sites] for t in times])


def grid(count, mu, kind="single", scale=1.0, shift=0.0, height=0.5, edge=1.0):
    """A semicircular band on a grid: of single modes, or of defective pairs."""
    spacing = 2 * edge / count
    energies = (np.arange(count) + 0.5) * spacing - edge
    zeta = np.sqrt(height * np.sqrt(1 - (energies / edge) ** 2) * spacing / (2 * np.pi))
    Lambda, Gamma = sparse.diags_array(energies + shift), np.full(count, spacing)
    filling = special.expit((mu - energies) / 0.1)
    if kind == "pairs":
        hopping = np.array([[0, 0.25j], [-0.25j, 0]]) * spacing
        Lambda = sparse.kron(Lambda, np.eye(2)) + sparse.kron(sparse.eye_array(count), hopping)
        Gamma, zeta, filling = np.kron(Gamma, [0, 1]), np.kron(zeta, [1, 0.2j]), filling.repeat(2)
    return pm.Pseudomodes(scale * Lambda, scale * Gamma, scale * zeta, scale * Gamma * filling)
