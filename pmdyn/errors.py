"""The exceptions and the warning that pmdyn raises."""

import inspect
import os
import warnings
from contextlib import AbstractContextManager
from contextvars import ContextVar

from ._console import legible
from ._context import setting

_held: ContextVar[list[str] | None] = ContextVar("held", default=None)


class _Legible(Exception):
    """Its message can be printed on any console."""

    def __str__(self) -> str:
        return legible(super().__str__())


class InputError(_Legible, ValueError):
    """An argument is wrong. The message names it, what was found, and the way out."""


class TooLargeError(InputError, MemoryError):
    """The problem would not fit in memory, or passes a stated limit. Nothing was allocated."""


class NotUniqueError(InputError):
    """The model has more than one steady state, so the answer depends on the start."""


class ConvergenceError(_Legible, RuntimeError):
    """A solver did not converge, or its answer failed its own checks."""


class AccuracyWarning(_Legible, UserWarning):
    """An approximation may be poor. The message says which, and by how much."""


def warn(message: str) -> None:
    """Issue an `AccuracyWarning` that points at the first caller outside this package."""
    if (held := _held.get()) is not None:
        held.append(message)
        return
    package = os.path.dirname(__file__) + os.sep
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, AccuracyWarning, stacklevel=level)


def withheld() -> AbstractContextManager[list[str]]:
    """Collect the messages of `warn` and issue none. Unlike a filter, it spares other threads."""
    return setting(_held, [])
