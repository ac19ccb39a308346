"""The exceptions and the warning that pmdyn raises."""

import inspect
import os
import warnings


class InputError(ValueError):
    """An argument is wrong. The message names it, what was found, and the way out."""


class TooLargeError(InputError, MemoryError):
    """The problem would not fit in memory, or passes a stated limit. Nothing was allocated."""


class NotUniqueError(InputError):
    """The model has more than one steady state, so the answer depends on the start."""


class ConvergenceError(RuntimeError):
    """A solver did not converge, or its answer failed its own checks."""


class AccuracyWarning(UserWarning):
    """An approximation may be poor. The message says which, and by how much."""


def warn(message: str) -> None:
    """Issue an `AccuracyWarning` that points at the first caller outside this package."""
    package = os.path.dirname(__file__) + os.sep
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, AccuracyWarning, stacklevel=level)
