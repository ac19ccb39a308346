"""What a steady state's counting statistics and slopes are asked for."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias


class Count(NamedTuple):
    """What leaves a `lead`: its particles, or with a `mu` their energy above that, the heat.

    The heat noise must lose the constant `leak`; see `embedding.tail_corrections`.
    """

    lead: str
    mu: float | None = None
    leak: float = 0.0


Counts: TypeAlias = tuple[Count, ...]
"""The quantities of a joint cumulant: up to four counts of particles, or one heat twice."""

Slopes: TypeAlias = Callable[[Mapping[str, float]], Mapping[str, float]]
"""Takes a change of every lead's μ to that of every lead's particle current, to first order."""
