"""The repair of a kernel whose J goes negative."""

from .inversion.convex import nearest_physical
from .inversion.positivity import deficit
from .inversion.realization import Realization


def repaired(kernel: Realization) -> Realization:
    """A centred kernel in normal form if its J ≥ 0, and else the nearest one with its poles."""
    if kernel.weight > 0 and deficit(kernel) < 1e-11 * kernel.weight:
        return kernel
    return nearest_physical(kernel)
