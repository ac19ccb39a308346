"""A state with some of its numbers moved. As a reference, it widens their error bars."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._base.values import Array, replaced
from .error import with_references, with_remedy
from .evolution import PeriodicState
from .missing import Missing
from .states import State

_State = TypeVar("_State", bound=State[Any])


class Shift(NamedTuple):
    """What is added to a state. Each array has the state's axis of times, or holds at all times.

    Attributes:
        density_matrix: None for a state that holds none.
        currents: For some baths, the particle and the energy current along a last axis.
    """

    covariance: Array
    density_matrix: Array | None = None
    currents: Mapping[str, Array] = {}


def shifted(state: _State, shift: Shift) -> _State:
    """`state` with the `shift`, and without error bars of its own."""
    rho, flows = state._rho, dict(state._flows)
    if isinstance(rho, np.ndarray) and shift.density_matrix is not None:
        rho = rho + shift.density_matrix
    for name in flows.keys() & shift.currents.keys():
        particles, energy = np.moveaxis(shift.currents[name], -1, 0)
        flow = flows[name]
        flows[name] = replace(
            flow, particles=_plus(flow.particles, particles), energy=_plus(flow.energy, energy)
        )
    covariance = state._covariance + shift.covariance
    other = replaced(state, _covariance=covariance, _rho=rho, _flows=flows)
    if isinstance(state, PeriodicState):
        mean = Shift(_mean(shift.covariance), _mean(shift.density_matrix), shift.currents)
        other = replaced(other, average=shifted(state.average, mean))
    return with_remedy(with_references(other, ()), None)


def _plus(value: Any, change: Array) -> Any:
    return value if isinstance(value, Missing) else value + change


def _mean(matrices: Any) -> Any:
    return matrices.mean(axis=0) if np.ndim(matrices) > 2 else matrices
