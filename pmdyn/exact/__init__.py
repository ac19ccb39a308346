"""Exact results for quadratic models, from the true spectral densities and with no pseudomode."""

from .bound import BoundStates, bound_states
from .steady import steady_state
from .transport import linear_response, transmission

__all__ = ["BoundStates", "bound_states", "linear_response", "steady_state", "transmission"]
