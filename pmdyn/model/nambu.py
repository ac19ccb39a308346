"""Pairing in a quadratic model, which becomes hopping once the holes count as sites of their own.

Ψ = (c, c†) has the n sites first, and then their holes. A quadratic Hamiltonian

    Σ h_ij c_i†c_j + ½ Σ (P_ij c_i†c_j† + h.c.)  =  ½ Ψ† [[h, P], [−P*, −h*]] Ψ + constant

moves Ψ exactly as that Bogoliubov–de Gennes matrix would move 2n ordinary fermions. Their
covariance holds both C_ij = ⟨c_j† c_i⟩ and the pair amplitudes F_ij = ⟨c_j c_i⟩.
"""

import numpy as np
from scipy import linalg, sparse

from .._base import require
from .._base.values import Array, dagger
from ..operators.forms import quadratic_form
from ..operators.formulas import Operator, terms_of
from ..operators.terms import normal_order
from . import fock
from .hilbert import Hilbert, SystemOperator
from .initial import InitialState
from .system import System


def bogoliubov_matrix(hilbert: Hilbert, operator: SystemOperator) -> Array:
    """The M for which a quadratic `operator` is ½ Ψ†MΨ plus a number."""
    if isinstance(operator, np.ndarray):
        return linalg.block_diag(operator, -operator.T)
    form = quadratic_form(hilbert.formula(operator))
    assert form is not None
    return np.block([[form.h, form.creating], [-form.removing, -form.h.T]])


def nambu_covariance(C: Array, F: Array) -> Array:
    """⟨Ψ_b† Ψ_a⟩ over the last two axes."""
    holes = np.eye(C.shape[-1]) - C.conj()
    return np.block([[C, F], [-F.conj(), holes]])


def halves(covariance: Array) -> tuple[Array, Array]:
    """C and F from ⟨Ψ_b† Ψ_a⟩, with the symmetries that rounding has spoilt."""
    n = covariance.shape[-1] // 2
    C, F = covariance[..., :n, :n], covariance[..., :n, n:]
    return (C + dagger(C)) / 2, (F - F.swapaxes(-1, -2)) / 2


def pair_amplitudes(hilbert: Hilbert, rho: Array) -> Array:
    """F_ij = ⟨c_j c_i⟩ of density matrices, which are the last two axes."""
    n = hilbert.sites
    c = [hilbert.annihilator(site) for site in range(n)]
    F = np.zeros((*rho.shape[:-2], n, n), complex)
    for i, j in zip(*np.triu_indices(n, 1), strict=True):
        pair = (c[j] @ c[i]).tocoo()
        F[..., i, j] = rho[..., pair.col, pair.row] @ pair.data
    return F - F.swapaxes(-1, -2)


def gaussian_state(C: Array, F: Array) -> Array:
    """The Gaussian density matrix with these normal and anomalous moments.

    In the Majorana operators γ = (c + c†, i(c† − c)), a real rotation brings the antisymmetric
    matrix ⟨iγ_aγ_b⟩ to 2 × 2 blocks with the entries ±λ. Then ρ = Π (1 + λ iγγ')/2.
    """
    n = len(C)
    advice = "The covariance and `expect` hold the same information for a quadratic model."
    require.memory(f"the density matrix of {n} sites", 3 * 16 * 4**n, advice)
    to_majoranas = np.kron([[1, 1], [-1j, 1j]], np.eye(n))
    moments = (to_majoranas @ nambu_covariance(C, F) @ dagger(to_majoranas)).imag
    blocks, rotation = linalg.schur(moments, "real")
    c = [fock.annihilator(n, site) for site in range(n)]
    psi = c + [one.T for one in c]
    weights = rotation.T @ to_majoranas
    majoranas = [sum(w * one for w, one in zip(row, psi, strict=True)) for row in weights]
    rho = np.eye(2**n, dtype=complex) / 2**n
    identity = sparse.eye_array(2**n)
    for k in np.flatnonzero(blocks.diagonal(-1)):
        rho = (identity + 1j * blocks[k, k + 1] * majoranas[k] @ majoranas[k + 1]) @ rho
    return rho


def nambu_start(start: InitialState, hilbert: Hilbert) -> tuple[Array, bool]:
    """⟨Ψ_b† Ψ_a⟩ at t = 0, and whether that determines the state."""
    C = start.covariance
    if start.is_gaussian:
        return nambu_covariance(C, np.zeros_like(C)), True
    rho = start.density_matrix
    F = pair_amplitudes(hilbert, rho)
    is_gaussian = abs(rho - gaussian_state(C, F)).max() < 1e-10
    return nambu_covariance(C, F), bool(is_gaussian)


def is_free(system: System) -> bool:
    """Whether H_S(t) is quadratic in the fermions, pairing allowed, and nothing else acts."""
    if system.U or system.levels or system.dissipators:
        return False
    hilbert = system._hilbert
    terms = [system.interaction, *system.drive.operators]
    many_body = [one for one in terms if one is not None and not isinstance(one, np.ndarray)]
    return all(is_quadratic(hilbert.formula(one)) for one in many_body)


def is_quadratic(operator: Operator) -> bool:
    """Whether each term is a number, or a product of two c or c†."""
    for term in terms_of(operator):
        _, created, removed = normal_order(term)
        if term.levels or len(created) + len(removed) not in (0, 2):
            return False
    return True


def static_bogoliubov_matrix(system: System) -> Array:
    """The matrix of a free system without its drive."""
    hilbert = system._hilbert
    matrix = linalg.block_diag(system.h, -system.h.T)
    if system.interaction is not None:
        matrix += bogoliubov_matrix(hilbert, system.interaction)
    return matrix
