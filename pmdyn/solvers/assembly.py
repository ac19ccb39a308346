"""Assembly of a `Problem` from a system and the modes of its leads."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from ..baths.pseudomodes import Pseudomodes
from ..errors import InputError
from ..model.properties import many_body_term
from ..model.system import System
from .problem import Problem


def assemble(system: System, baths: Mapping[str, tuple[Pseudomodes, Sequence[int]]]) -> Problem:
    """The extended system. Each bath is its modes and the sites that they couple to.

    Modes that couple to one site are repeated for each of several sites, one copy after another.
    """
    n = system.size
    Lambda, gain, loss = [sparse.csr_array(system.h)], *([sparse.csr_array((n, n))] for _ in "gl")
    zeta, leads, start = [np.zeros((n, n), complex)], {}, n
    for name, (modes, sites) in baths.items():
        if not modes.is_physical:
            raise InputError(
                f"the modes of lead {name!r} have a negative rate, so they give no GKSL equation; "
                "use invert or fit, which give none"
            )
        if modes.zeta.shape[1] not in (1, len(sites)):
            raise InputError(
                f"lead {name!r} has {len(sites)} sites, but its modes' zeta has "
                f"{modes.zeta.shape[1]} columns"
            )
        channels = np.reshape(sites, (-1, modes.zeta.shape[1]))
        for channel in channels:
            Lambda.append(modes.sparse.Lambda)
            gain.append(modes.sparse.gain)
            loss.append(modes.sparse.loss)
            zeta.append(np.zeros((len(modes), n), complex))
            zeta[-1][:, channel] = modes.zeta
        leads[name] = slice(start, start + len(channels) * len(modes))
        start = leads[name].stop
    coupling = sparse.csr_array(np.concatenate(zeta))
    coupling.resize((start, start))
    h, gains, losses = (
        sparse.csr_array(sparse.block_diag(blocks), dtype=complex)
        for blocks in (Lambda, gain, loss)
    )
    h = sparse.csr_array(h + coupling + coupling.conj().T)
    for matrix in (h, gains, losses):
        matrix.eliminate_zeros()
    terms = dict(system.U), many_body_term(system), system.drive
    return Problem(
        n, h, gains, losses, leads, *terms, levels=system.levels, dissipators=system.dissipators
    )
