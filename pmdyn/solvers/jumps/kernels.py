"""One trajectory under a Hamiltonian that is constant in steps: the compiled loop.

The state is a Slater determinant, held as its orthonormal orbitals φ, one a row. Its covariance is
C_kl = Σ φ_k φ_l*. Between jumps each orbital obeys dφ/dt = Gφ, with G = −ih − A/2 and the diagonal
matrix A = loss − gain. The rate of all jumps together is

    λ = Σ_k loss_k C_kk + gain_k (1 − C_kk),

and it changes by dλ/dt = −i Tr [A, h]C − Tr A(1 − C)AC. The last trace is not negative, so λ never
rises faster than the sum of the positive eigenvalues of −i[A, h]. Jumps are proposed at that rising
bound, and accepted with the probability λ/bound. This thinning is exact, and needs no time steps.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._base.values import Array
from ..._numerics.compiled import compiled

FILL, EMPTY, FLIP, _NO_JUMP = 0, 1, 2, 3
"""What a jump does to its mode. Dephasing by √γ n flips the mode's sign at the rate γ/4."""

_BLOCK = 16
"""So many orbitals are made orthogonal to the earlier ones together, by products of matrices."""


class NoJumpMotion(NamedTuple):
    """The motion between jumps: φ(t) = ((φ @ to_eigenbasis) · e^(eigenvalues t)) @ from_eigenbasis.

    For several Hamiltonians in turn, each field has a leading axis over them.

    Attributes:
        rise: The largest dλ/dt.
        longest_step: The time after which the orbitals are made orthonormal again at the latest.
    """

    eigenvalues: Array
    to_eigenbasis: Array
    from_eigenbasis: Array
    rise: Any
    longest_step: Any


@compiled
def _orthonormalise_few(orbitals: Array) -> None:
    """By the modified Gram–Schmidt method, in place."""
    count, size = orbitals.shape
    for a in range(count):
        for b in range(a):
            overlap = 0j
            for k in range(size):
                overlap += orbitals[b, k].conjugate() * orbitals[a, k]
            for k in range(size):
                orbitals[a, k] -= overlap * orbitals[b, k]
        norm = 0.0
        for k in range(size):
            norm += orbitals[a, k].real ** 2 + orbitals[a, k].imag ** 2
        factor = 1 / np.sqrt(norm)
        for k in range(size):
            orbitals[a, k] *= factor


@compiled
def _orthonormalise(orbitals: Array) -> None:
    for first in range(0, len(orbitals), _BLOCK):
        earlier, block = orbitals[:first], orbitals[first : first + _BLOCK]
        if first:
            block -= np.dot(np.dot(block.conj(), earlier.T).conj(), earlier)
        _orthonormalise_few(block)


@compiled
def _propagated(orbitals: Array, motion: NoJumpMotion, time: float) -> Array:
    """The orthonormal orbitals after a `time` with no jump."""
    if len(orbitals) == 0:
        return orbitals
    amplitudes = np.dot(orbitals, motion.to_eigenbasis)
    for k in range(amplitudes.shape[1]):
        factor = np.exp(motion.eigenvalues[k] * time)
        for a in range(len(amplitudes)):
            amplitudes[a, k] *= factor
    moved = np.dot(amplitudes, motion.from_eigenbasis)
    _orthonormalise(moved)
    return moved


@compiled
def _present_rates(orbitals: Array, rates: Array, present: Array) -> float:
    """Write the rate of each jump in this state into `present`, and return their sum."""
    total = 0.0
    for k in range(orbitals.shape[1]):
        occupation = 0.0
        for a in range(len(orbitals)):
            occupation += orbitals[a, k].real ** 2 + orbitals[a, k].imag ** 2
        present[FILL, k] = rates[FILL, k] * max(1 - occupation, 0.0)
        present[EMPTY, k] = rates[EMPTY, k] * occupation
        present[FLIP, k] = rates[FLIP, k]
        total += present[FILL, k] + present[EMPTY, k] + present[FLIP, k]
    return total


@compiled
def _filled(orbitals: Array, mode: int) -> Array:
    """After a†: the part of the mode that no orbital holds becomes a new orbital."""
    count, size = orbitals.shape
    result = np.zeros((count + 1, size), np.complex128)
    result[count, mode] = 1
    for a in range(count):
        overlap = orbitals[a, mode].conjugate()
        for k in range(size):
            result[a, k] = orbitals[a, k]
            result[count, k] -= overlap * orbitals[a, k]
    norm = np.sqrt(result[count, mode].real)  # since 1 − C is a projector
    for k in range(size):
        result[count, k] /= norm
    return result


@compiled
def _emptied(orbitals: Array, mode: int) -> Array:
    """After a: rotate the orbitals until only the last one reaches the mode, and drop that."""
    count, size = orbitals.shape
    last = orbitals[count - 1]
    for a in range(count - 1):
        length = np.hypot(abs(orbitals[a, mode]), abs(last[mode]))
        if length == 0:
            continue
        cosine, sine = last[mode] / length, orbitals[a, mode] / length
        for k in range(size):
            own = orbitals[a, k]
            orbitals[a, k] = cosine * own - sine * last[k]
            last[k] = sine.conjugate() * own + cosine.conjugate() * last[k]
    return orbitals[: count - 1]


@compiled
def _chosen(present: Array, threshold: float) -> tuple[int, int]:
    """The kind and the mode of the jump at which the running sum of rates passes `threshold`."""
    for kind in range(len(present)):
        for mode in range(present.shape[1]):
            threshold -= present[kind, mode]
            if threshold < 0:
                return kind, mode
    return _NO_JUMP, 0


@compiled
def _jumped(orbitals: Array, kind: int, mode: int) -> Array:
    if kind == FILL:
        return _filled(orbitals, mode)
    if kind == EMPTY:
        return _emptied(orbitals, mode)
    for a in range(len(orbitals)):
        orbitals[a, mode] = -orbitals[a, mode]
    return orbitals


@compiled
def advance(
    orbitals: Array, motions: NoJumpMotion, edges: Array, rates: Array, random: np.random.Generator
) -> tuple[Array, Array, Array, Array]:
    """The orbitals at the last of `edges`, and the times, kinds and modes of the jumps on the way.

    Each of the `motions` holds from one edge to the next. `rates` has a row for each kind of jump,
    and a column for each mode.
    """
    times, kinds, modes = [], [], []
    present = np.empty_like(rates)
    total = _present_rates(orbitals, rates, present)
    for k in range(len(edges) - 1):
        motion = NoJumpMotion(
            motions.eigenvalues[k],
            motions.to_eigenbasis[k],
            motions.from_eigenbasis[k],
            motions.rise[k],
            motions.longest_step[k],
        )
        now, stop = edges[k], edges[k + 1]
        while now < stop:
            # The wait solves total·wait + rise·wait²/2 = an exponential random number.
            area = random.standard_exponential()
            wait = 2 * area / (total + np.sqrt(total**2 + 2 * motion.rise * area))
            bound = total + motion.rise * wait
            step = min(wait, motion.longest_step, stop - now)
            orbitals = _propagated(orbitals, motion, step)
            total = _present_rates(orbitals, rates, present)
            now = stop if step == stop - now else now + step
            if step < wait:
                continue
            kind, mode = _chosen(present, random.random() * bound)
            if kind == _NO_JUMP:
                continue
            orbitals = _jumped(orbitals, kind, mode)
            total = _present_rates(orbitals, rates, present)
            if kind != FLIP:
                times.append(now)
                kinds.append(kind)
                modes.append(mode)
    return orbitals, np.array(times), np.array(kinds), np.array(modes)
