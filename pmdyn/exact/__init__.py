"""Exact results for quadratic models, from the true spectral densities and with no pseudomode."""

from .bound import BoundStates, bound_states
from .steady import steady_state
from .transient import evolve
from .transport import linear_response, transmission

__all__ = ["BoundStates", "bound_states", "evolve", "linear_response", "steady_state", "transmission"]
