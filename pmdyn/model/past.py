"""The former name of `run_history`, for the modules that still use it."""

from .run_history import RunHistory as Past

__all__ = ["Past"]
