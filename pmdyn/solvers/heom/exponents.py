"""The leads' correlation functions, as the exponents that QuTiP's hierarchy takes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._base.values import Array, dagger
from ..._numerics import sparse_blocks
from ...baths.pseudomodes import eigenmodes
from ...errors import InputError
from ..problem import Problem

# e₀e† is the sum of these weights times qq†, for q = e₀, e₀ + e, e₀ + ie and e.
_POLARISATION = np.array([-0.5 - 0.5j, 0.5, 0.5j, -0.5 - 0.5j])


class Exponent(NamedTuple):
    """A part qq† e^(wt) of the correlation functions, times `filled` and times `empty`.

    Its auxiliary operator adds `modes` times its mean of c_i† to the covariance C[:, i].
    """

    exponent: complex
    q: Array
    filled: complex
    empty: complex
    modes: Array
    lead: str
    first_mode: int


def lead_blocks(problem: Problem) -> Iterator[tuple[str, Array, Array]]:
    """The lead, the modes and the couplings ζ of each stack of equally large blocks of W."""
    for name, part in problem.leads.items():
        zeta = problem.h[part, : problem.sites].toarray()
        for index in sparse_blocks.groups(problem.W[part, part]):
            yield name, index + part.start, zeta[index]


def _split(left: Array, rows: Array) -> Iterator[tuple[Array, Array, complex]]:
    """Vectors q, two weights for each, and the part of q along `left`, such that the sums of
    weight·qq† are the outer products of `left` with the two `rows`.

    QuTiP couples an exponent through one operator and its adjoint, which makes qq†. That suffices
    for one site; each further direction in the rows takes three more exponents.
    """
    first = left / np.linalg.norm(left)
    along = rows @ first
    _, sizes, others = np.linalg.svd(rows - np.outer(along, first.conj()), full_matrices=False)
    for e in others[sizes > 1e-12 * abs(rows).max()].conj():
        weights = np.outer(_POLARISATION, rows @ e)
        along += weights[0]
        yield from zip((first + e, first + 1j * e, e), weights[1:], (1, 1, 0), strict=True)
    yield first, along, 1


def exponent_terms(problem: Problem, depth: int) -> Iterator[Exponent]:
    """The exponents of all leads, in the unit `problem.scale`."""
    unit = problem.scale
    blocks = (
        (name, block, zeta)
        for name, indices, couplings in lead_blocks(problem)
        for block, zeta in zip(indices, couplings, strict=True)
    )
    for name, block, zeta in blocks:
        if not zeta.any():
            continue
        W, gain = (m[block][:, block].toarray() / unit for m in (problem.W, problem.gain))
        zeta = zeta / unit
        try:
            exponents, S, filled, empty = eigenmodes(W, gain, zeta)
        except InputError as error:
            raise InputError(f"lead {name!r}: {error}, or use another solver") from None
        lefts, rows = (dagger(zeta) @ S).T, np.stack([filled, empty], axis=1)
        lengths, sizes = np.linalg.norm(lefts, axis=1), np.linalg.norm(rows, axis=(1, 2))
        cancellation = lengths @ sizes / np.linalg.norm(zeta) ** 2
        if cancellation ** min(depth, len(block)) > 1e7:
            raise InputError(
                f"lead {name!r}: its modes are so close to an exceptional point that their "
                f"exponentials cancel to one part in {cancellation:.0e}, and rounding would swamp "
                "the hierarchy; use another number of modes, or another solver"
            )
        for k in np.flatnonzero(sizes):
            # A mode that the sites do not feel still follows them, so it keeps a faint coupling.
            length = max(lengths[k], 1e-16 * sizes[k])
            left = lefts[k] if lengths[k] else rows[k].sum(axis=0).conj()
            # With equal couplings up and down, all auxiliary operators are of the order of 1.
            strength = np.sqrt(length * sizes[k])
            for q, (fills, empties), share in _split(left, rows[k] / sizes[k]):
                modes = np.zeros(problem.size, complex)
                modes[block] = S[:, k] * share * strength / length
                yield Exponent(exponents[k], strength * q, fills, empties, modes, name, block[0])
