"""When a progress bar is shown, and whether a calculation is a point of a sweep."""

import sys
from contextvars import ContextVar

point_warnings: ContextVar[list[tuple[str, str]] | None] = ContextVar("point", default=None)
"""While a sweep evaluates a point, the categories and texts of its warnings; otherwise None.

The user's function stands between the sweep and the solvers, so no argument can carry this.
"""


def within_sweep() -> bool:
    """Whether a sweep's point is being evaluated. The sweep's bar then stands for the solver's."""
    return point_warnings.get() is not None


def is_hidden(progress: bool | None) -> bool:
    """Whether to hide a bar. Unless one is asked for, only a terminal or a notebook gets it."""
    if progress is not None:
        return not progress or sys.stderr is None
    notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return within_sweep() or not (notebook or getattr(sys.stderr, "isatty", bool)())
