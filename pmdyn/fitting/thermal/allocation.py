"""The thermal fit of a whole lead: its modes, shared out among its channels."""

import numpy as np
from scipy import linalg

from ...baths.filling import EMPTY
from ...baths.pseudomodes import Pseudomodes
from ..channels import Channel, channels
from ..target import Target
from .chain import Chain, chain_for


def thermal_modes(target: Target, count: int, tol: float = 0.0) -> Pseudomodes:
    """The best fit of at most `count` modes, or the first whose weighted error reaches `tol`."""
    parts = channels(target)
    targets = [target.of(part.J, float(linalg.norm(part.rows, 2)) ** 2) for part in parts]
    # Equal channels, such as the two spins, share a chain.
    distinct = {one: chain_for(one) for one in dict.fromkeys(targets)}
    chains = [distinct[one] for one in targets]
    counts = _counts(parts, chains, count, tol, bool(target.lines))

    fits, couplings = [], []
    for part, chain, n in zip(parts, chains, counts, strict=True):
        if n:
            fits.append(chain.modes(n))
            couplings.append(fits[-1].zeta @ part.rows)
    Lambda = linalg.block_diag(*(fit.Lambda for fit in fits))
    Gamma = linalg.block_diag(*(fit.Gamma for fit in fits))
    zeta = np.concatenate(couplings)
    if target.filling == EMPTY:
        return Pseudomodes(Lambda, Gamma, zeta)
    gain = linalg.block_diag(*(fit.gain for fit in fits))
    loss = linalg.block_diag(*(fit.loss for fit in fits))
    return Pseudomodes(Lambda, Gamma, zeta, gain, loss)


def _counts(
    parts: list[Channel], chains: list[Chain], most: int, tol: float, has_lines: bool
) -> list[int]:
    """The modes of each channel. Each next one goes to the channel that needs it most."""
    # At a line even a weak channel may set the rate.
    shares = np.array([1.0 if has_lines else part.share for part in parts])
    importances = np.array([1.0 if has_lines else part.importance for part in parts])
    counts = [0] * len(parts)
    for total in range(most):
        errors = np.array([chain.error(n) for chain, n in zip(chains, counts, strict=True)])
        is_open = [not chain.is_complete(n) for chain, n in zip(chains, counts, strict=True)]
        needs = errors * importances * is_open
        # The margin covers the difference between two quadratures of the same error.
        if total and (errors @ shares < 0.99 * tol or not needs.any()):
            break
        # Rounding must not choose between equal channels.
        counts[int(np.argmax(needs > (1 - 1e-6) * needs.max()))] += 1
    return counts
