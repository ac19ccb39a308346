"""What a state is made of, for the files that store it."""

from typing import Any, TypeVar

from .._base.values import replaced
from .evolution import Evolution, PeriodicState
from .means import stored_means
from .missing import Missing
from .states import State

_State = TypeVar("_State", bound=State)


def parts_of(state: State) -> dict[str, Any]:
    """The arguments that build `state` again, apart from its model and its solver's response."""
    parts: dict[str, Any] = {
        "solver": state.solver,
        "flows": state._flows,
        "covariance": state._covariance,
        "density_matrix": state._rho,
        "info": dict(state.info),
    }
    if state._pairs is not None:
        parts["pairs"] = state._pairs
    if state._means is not None:
        parts["means"] = stored_means(state.model.system, state._means)
    if isinstance(state, Evolution):
        parts |= {"times": state.times, "rate": state._rate}
    if isinstance(state, PeriodicState):
        parts |= {"period": state.period, "work": state._work, "average": state.average}
    elif isinstance(state, Evolution):
        parts["initial"] = state.initial
    return parts


def without_history(state: _State, reason: Missing) -> _State:
    """A copy from which no run can go on, for this `reason`."""
    return replaced(state, _past=reason)
