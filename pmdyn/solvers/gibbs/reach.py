"""Whether the leads relax the whole system, so that the Gibbs state is the only steady one."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from ..._base.values import Array, dagger

_UNREACHED = 1e-8
"""The amplitude below which a state is not reached. Its rate is then below rounding."""


def is_fully_reached(H: Array, coupled: Sequence[Array]) -> bool:
    """Whether no operator commutes with H and with all the `coupled` ones, but the identity.

    If one does, the space falls into parts that these operators never leave. An eigenvector of a
    random mixture of them lies in one part, and so does all that they make of it.
    """
    centered = H - np.trace(H) / len(H) * np.eye(len(H))
    operators = [centered / (np.linalg.norm(centered, 2) or 1), *coupled, *map(dagger, coupled)]
    weights = np.random.default_rng(0).normal(size=(2, len(operators), 2)) @ [1, 1j]
    first, second = np.tensordot(weights, operators, 1)
    mixture = first + first @ second
    reached = new = np.linalg.eigh(mixture + dagger(mixture))[1][:, :1]
    while new.size and reached.shape[1] < len(H):
        images = np.hstack([operator @ new for operator in operators])
        for _ in range(2):  # The second pass removes the rounding of the first.
            images -= reached @ (dagger(reached) @ images)
        directions, sizes, _ = linalg.svd(images, full_matrices=False)
        new = directions[:, sizes > _UNREACHED]
        reached = np.hstack([reached, new])
    return reached.shape[1] >= len(H)
