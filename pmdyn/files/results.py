"""The stored fields of results."""

from typing import Any

import numpy as np

from .._base import require
from .._base.strict_json import Codec
from .._base.values import Array, field_names
from ..accuracy.extended import Extended, embedding_of
from ..baths.lead import changed
from ..embedding.embedding import Embedding
from ..model.properties import boson_baths, schedule_of, with_drive
from ..model.system import Model, checked_model
from ..results.error import (
    FITS,
    Reference,
    Result,
    extended_of,
    references_of,
    with_extended,
    with_references,
)
from ..results.evolution import Evolution, PeriodicState
from ..results.linear import LinearResponse
from ..results.means import restored_means
from ..results.missing import Missing
from ..results.parts import parts_of, without_history
from ..results.states import Flow, State
from ..results.steady import SteadyState
from ..results.trajectories import Trajectories, stored_parts
from .signals import Recorded, Signal

_NO_ERRORS = "it came from a file of format version 1, which holds none; solve its model again"
_NO_SOLVER = Missing("this state came from a file, which holds no solver; solve its model again")
_NO_PAST = Missing(
    "it was loaded from a file, which holds no correlations with the leads; solve its model again"
)
_FLOW = {
    "current": "particles",
    "energy_current": "energy",
    "coupling_energy": "coupling_energy",
    "mode_currents": "modes",
}
"""The stored name of each field of a `Flow`."""

_RECORDED_TIMES = 101
"""Trajectories have no times of their own, so a drive is kept at so many even ones."""


def stored_model(result: State | Trajectories) -> Model:
    """The result's model, with each Python function replaced by its values."""
    model, schedule = result.model, schedule_of(result.model)
    if isinstance(result, Trajectories):
        times = np.linspace(0, result.duration, _RECORDED_TIMES)
    else:
        times = getattr(result, "times", np.empty(0))
    functions: list[Any] = list(schedule.functions)
    for k, function in enumerate(functions):
        if not isinstance(function, Signal | Recorded):
            values = np.array([schedule.amplitude(k, t) for t in times.tolist()])
            functions[k] = Recorded(getattr(function, "__name__", "f"), times, values)

    drive = [(operator, functions[k]) for k, (operator, _) in enumerate(model.system.drive)]
    system = with_drive(model.system, drive, model.system.drive.breakpoints)
    couplings = {name: functions[k] for name, k in schedule.couplings.items()}
    shifts = {name: functions[k] for name, k in schedule.shifts.items()}
    leads = {
        name: changed(lead, coupling=couplings.get(name), shift=shifts.get(name))
        for name, lead in model.leads.items()
    }
    return Model(system, {**leads, **boson_baths(model)})


def _stored(value: Any) -> Any:
    """A file holds the reason in place of a missing quantity."""
    return value.reason if isinstance(value, Missing) else value


def _loaded(value: Any) -> Any:
    return Missing(value) if isinstance(value, str) else value


def _with_errors(codec: Codec) -> Codec:
    """A result's codec, which adds its references and its extended system."""

    def take(result: Result) -> dict[str, Any]:
        stored = codec.fields(result)
        references, extended = references_of(result), extended_of(result)
        if isinstance(extended, Extended):
            model, embedding = stored.get("model", extended.model), embedding_of(extended)
            extended = Extended(Embedding(model, embedding.baths, embedding.options))
        listed = references if isinstance(references, Missing) else list(map(list, references))
        return {**stored, "references": _stored(listed), "extended": _stored(extended)}

    def build(references: Any = _NO_ERRORS, extended: Any = _NO_ERRORS, **rest: Any) -> Result:
        if not isinstance(references, str):
            references = tuple(_reference(*entries) for entries in references)
        result = with_references(codec.build(**rest), _loaded(references))
        return with_extended(result, _loaded(extended))

    def _reference(weight: float, other: Any, source: str = FITS, own: Any = None) -> Reference:
        """Format version 2 has only the first two entries."""
        for result in other, other if own is None else own:
            require.instance(result, codec.kind, "a reference must be a result")
        return Reference(float(weight), other, str(source), own)

    return Codec(codec.kind, take, build)


def _flow_fields(flow: Flow) -> dict[str, Any]:
    stored = {key: _stored(getattr(flow, field)) for key, field in _FLOW.items()}
    if np.any(flow.shift):
        stored["shift"] = flow.shift
    return stored


def _flow(stored: dict[str, Any]) -> Flow:
    fields = {field: _loaded(stored[key]) for key, field in _FLOW.items()}
    return Flow(**fields, shift=stored.get("shift", 0.0))


def _state_codec(kind: type, **fixed: Any) -> Codec:
    """The codec of a kind of state. The `fixed` arguments stand for what no file holds."""

    def take(state: State) -> dict[str, Any]:
        parts = parts_of(state)
        leads = {name: _flow_fields(flow) for name, flow in parts.pop("flows").items()}
        stored = {name: _stored(part) for name, part in parts.items()}
        return {**stored, "leads": leads, "model": stored_model(state)}

    def build(model: Model, solver: str, covariance: Array, leads: Any, **rest: Any) -> State:
        shape = np.shape(rest.get("times", 0)) + checked_model(model).system.h.shape
        if covariance.shape != shape or set(leads) != set(model.baths):
            raise ValueError("the result does not belong to its model")
        flows = {name: _flow(stored) for name, stored in leads.items()}
        rest = {name: _loaded(value) for name, value in rest.items()}
        if "means" in rest:
            rest["means"] = restored_means(rest["means"])
        return without_history(kind(model, solver, covariance, flows, **rest, **fixed), _NO_PAST)

    return _with_errors(Codec(kind, take, build))


def _response_fields(response: LinearResponse) -> dict[str, Any]:
    return {name: getattr(response, name) for name in (*field_names(response), "solver", "info")}


def _trajectories_fields(runs: Trajectories) -> dict[str, Any]:
    records, fit_errors = stored_parts(runs)
    return {
        "model": stored_model(runs),
        "duration": runs.duration,
        "seed": runs.seed,
        "records": records,
        "fit_errors": _stored(fit_errors),
        "info": runs.info,
    }


def _trajectories(model: Model, fit_errors: Any, **rest: Any) -> Trajectories:
    return Trajectories(checked_model(model), fit_errors=_loaded(fit_errors), **rest)


RESULT_CODECS = [
    _state_codec(SteadyState, response=_NO_SOLVER),
    _state_codec(PeriodicState),
    _state_codec(Evolution),
    _with_errors(Codec(LinearResponse, _response_fields, LinearResponse)),
    Codec(Trajectories, _trajectories_fields, _trajectories),
]
