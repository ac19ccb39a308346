"""Two-time correlations by the regression theorem, which is exact for a system with its modes.

A solver describes its equation as `Dynamics`, and the vectors that kicks make of its states as
`Sector`s. The rest is common to all solvers: `static` serves an equation that does not change,
`driven` an evolution under a drive, and `periodic` a cycle.
"""

from ...results.correlators import Correlators
from .driven import DrivenRegression
from .periodic import PeriodicRegression
from .sectors import BaseRegression, Dynamics, Starts
from .static import StaticRegression


def regression(
    dynamics: Dynamics,
    starts: Starts,
    correlators: Correlators,
    tol: float,
    size: float | None = None,
) -> BaseRegression:
    """What gives these `correlators`, with errors of its own that are well below `tol`."""
    kind: type[BaseRegression] = DrivenRegression if starts.is_driven else StaticRegression
    if starts.period:
        kind = PeriodicRegression
    return kind(dynamics, starts, correlators, tol, size)
