"""The steady density matrix of a Hamiltonian and its collapse operators, with no Liouvillian.

`qutip.steadystate` factorises the Liouvillian, which takes minutes from about 8 modes on, and it
does not notice a second steady state.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph

from .._base import require
from .._base.values import Array, Sparse, dagger
from .._numerics.krylov import RESTART, Gmres, StallError, norm
from .._numerics.sylvester import sylvester
from ..errors import ConvergenceError, NotUniqueError
from .fixed_point import Tolerances, fixed_point, random_anti_hermitian

_TOLERANCES = Tolerances(residual=1e-13, error=1e-9, accepted=1e-6)
"""The state starts a QuTiP run, whose own tolerances are 1e-6 to 1e-8."""


def _blocks(A: Sparse, jumps: Sequence[Sparse]) -> list[Array]:
    """The finest sets of states between which neither `A` nor a jump builds a coherence."""
    size, count = A.shape[0], 0
    links = abs(A)
    while (found := csgraph.connected_components(links != 0, directed=False))[0] != count:
        count, labels = found
        members = sparse.csr_array((np.ones(size), (np.arange(size), labels)))
        images = [abs(L) @ members for L in jumps]
        links = sum((image @ image.T for image in images), links)
    return [np.flatnonzero(labels == k) for k in range(count)]


def steady_state(H: Sparse, jumps: Sequence[Sparse], advice: str) -> Array:
    """The ρ with Aρ + ρA† + ΣLρL† = 0, where A = −iH − ½ΣL†L.

    GMRES finds the state that a stretch with no jump, and then one jump, lead back to.
    """
    size = H.shape[0]
    decay = sum((L.conj().T @ L for L in jumps), 0 * H)
    # A state that makes no jump must still decay, so all states also jump to themselves.
    idle = 1e-2 * (decay.diagonal().real.mean() or 1)
    A = sparse.csr_array(-1j * H - (decay + idle * sparse.eye_array(size)) / 2)
    blocks = _blocks(A, jumps)
    lengths = [len(block) ** 2 for block in blocks]
    require.memory("the steady state", 16.0 * (RESTART + 10) * sum(lengths), advice)
    kept = np.concatenate([np.add.outer(block * size, block).ravel() for block in blocks])
    forms = [linalg.schur(A[block][:, block].toarray(), "complex") for block in blocks]
    trace = 1.0 * (kept % (size + 1) == 0)

    def matrix(x: Array) -> Array:
        rho = np.zeros(size**2, complex)
        rho[kept] = x
        return rho.reshape(size, size)

    def change(x: Array) -> Array:
        rho = matrix(x)
        fed = sum((L @ dagger(L @ dagger(rho)) for L in jumps), idle * rho).ravel()[kept]
        parts = zip(np.split(fed, np.cumsum(lengths)[:-1]), forms, strict=True)
        turned = ((dagger(Q) @ part.reshape(T.shape) @ Q, T, Q) for part, (T, Q) in parts)
        return x + np.hstack([(Q @ sylvester(T, T, R) @ dagger(Q)).ravel() for R, T, Q in turned])

    def anti_hermitian(x: Array) -> float:
        rho = matrix(x)
        return norm((rho - dagger(rho)).ravel()) / 2

    mixed = trace / size + 0j
    probe = random_anti_hermitian(size).ravel()[kept]
    start = mixed + probe / norm(probe)
    try:
        x, _ = fixed_point(
            change, start, anti_hermitian, _TOLERANCES, Gmres(), _not_unique, border=(mixed, trace)
        )
    except StallError as stall:
        raise ConvergenceError(f"the steady state did not converge: {stall}") from None
    rho = matrix(x)
    return (rho + dagger(rho)) / 2


def _not_unique() -> NotUniqueError:
    return NotUniqueError(
        "the steady state is not unique: the model has a dark state, a conserved quantity, or "
        "no lead coupled at t = 0. Give the state of the system as initial"
    )
