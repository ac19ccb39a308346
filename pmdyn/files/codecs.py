"""The classes that a file may hold, and their stored fields.

The names here are the format: they stay as they are when the classes change.
"""

from collections.abc import Callable, Iterable
from dataclasses import fields
from typing import Any

import numpy as np
import xarray as xr

from .._base import require
from .._base.strict_json import Codec
from .._base.values import Array
from .._numerics.quadrature import Piecewise
from ..accuracy.converge import Convergence
from ..accuracy.extended import Extended, embedding_of
from ..accuracy.verification.report import Check, Row, Verification
from ..baths.bosons import BosonBath
from ..baths.exponentials import Exponentials
from ..baths.lead import Lead, changed
from ..baths.pseudomodes import FitReport, Pseudomodes, with_report
from ..baths.rational import Rational
from ..baths.shapes import FlatBand, Lorentzian, Semicircle, WideBand
from ..baths.spectral import Combination, Interpolated, pieces
from ..baths.tabulated import Tabulated
from ..embedding.baths import FittedBath, bath_of
from ..embedding.embedding import Embedding
from ..errors import InputError
from ..fitting.target import Target
from ..model.properties import (
    boson_baths,
    hilbert_of,
    schedule_of,
    with_drive,
    with_restriction,
    with_space,
)
from ..model.restricted import Restriction
from ..model.system import Model, System, checked_model
from ..operators import Space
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
from ..results.missing import Missing
from ..results.states import Flow, State
from ..results.steady import SteadyState
from . import layout
from .operators import OPERATOR_CODECS
from .signals import Box, Cosine, Gaussian, Ramp, Recorded, Signal, Step, Sum, Waveform

_DENSE_MODES = 64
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


def _named(kind: type, *names: str, build: Callable[..., Any] | None = None) -> Codec:
    """The codec of a class that is built from its attributes."""
    return Codec(kind, lambda value: {name: getattr(value, name) for name in names}, build or kind)


def _record(kind: type) -> Codec:
    """The codec of a dataclass, whose sequences are tuples."""

    def build(**entries: Any) -> Any:
        return kind(**{k: tuple(v) if isinstance(v, list) else v for k, v in entries.items()})

    return _named(kind, *(field.name for field in fields(kind)), build=build)


def _modes_fields(modes: Pseudomodes) -> dict[str, Any]:
    names = ("Lambda", "Gamma") if modes.is_bare else ("Lambda", "Gamma", "gain", "loss")
    source = modes if len(modes) <= _DENSE_MODES else modes.sparse
    matrices = {name: getattr(source, name) for name in names}
    return {"report": modes.report, "zeta": modes.zeta, **matrices}


def _modes(report: FitReport | None, **matrices: Any) -> Pseudomodes:
    modes = Pseudomodes(**matrices)
    return modes if report is None else with_report(modes, report)


def _refuse_code(functions: Iterable[object]) -> None:
    if not all(isinstance(f, Signal | Recorded | None) for f in functions):
        raise InputError(
            "the function of a drive, a coupling or a shift is code, which no file holds. Save the "
            "result, which keeps its values, or the fits in extended.modes"
        )


def _lead_fields(lead: Lead) -> dict[str, Any]:
    _refuse_code([lead.coupling, lead.shift])
    return {name: getattr(lead, name) for name in lead._fields}


def _system_fields(system: System) -> dict[str, Any]:
    drive = system.drive
    _refuse_code(drive.functions)
    stored = {
        "h": system.h if system.size else None,
        "U": [[i, j, u] for (i, j), u in system.U.items()],
        "interaction": system.interaction,
        "drive": list(map(list, drive)),
        "breakpoints": drive.breakpoints,
    }
    if system.dissipators:
        stored["dissipators"] = list(system.dissipators)
    if system.levels:
        stored["levels"] = list(system.levels)
    if hilbert_of(system).space is not None:
        stored["space"] = system.space
    if restriction := hilbert_of(system).restriction:
        stored["restriction"] = restriction._asdict()
    return stored


def _boson_fields(bath: BosonBath) -> dict[str, Any]:
    return {name.lstrip("_"): getattr(bath, name) for name in bath._fields}


def _system(
    U: list[Any], space: Space | None = None, restriction: Any = None, **rest: Any
) -> System:
    pairs = {(i, j): u for i, j, u in U}
    system = System(U=pairs, **rest)
    if restriction is not None:
        system = with_restriction(system, Restriction(**restriction))
    return system if space is None else with_space(system, space)


def stored_model(result: State) -> Model:
    """The result's model, with each Python function replaced by its values."""
    system, times = result.model.system, getattr(result, "times", np.empty(0))
    schedule = schedule_of(result.model)
    functions = {
        k: f
        if isinstance(f, Signal | Recorded)
        else Recorded(getattr(f, "__name__", "f"), times, v)
        for k, (f, v) in enumerate(
            zip(schedule.functions, schedule.amplitudes(times).T, strict=True)
        )
    }
    drive = [(operator, functions[k]) for k, (operator, _) in enumerate(system.drive)]
    kept = with_drive(system, drive, system.drive.breakpoints)
    u, V = (
        {name: functions[k] for name, k in x.items()} for x in (schedule.couplings, schedule.shifts)
    )
    leads = {
        k: changed(x, coupling=u.get(k), shift=V.get(k)) for k, x in result.model.leads.items()
    }
    return Model(kept, {**leads, **boson_baths(result.model)})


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


def _result(kind: type, *names: str, **fixed: Any) -> Codec:
    """The codec of a result; `names` are its attributes beyond those of any state."""

    def take(result: State) -> dict[str, Any]:
        return {
            "solver": result.solver,
            "leads": {
                name: {key: _stored(getattr(flow, field)) for key, field in _FLOW.items()}
                | ({"shift": flow.shift} if np.any(flow.shift) else {})
                for name, flow in result._flows.items()
            },
            "covariance": result._covariance,
            "density_matrix": _stored(result._rho),
            **{name.lstrip("_"): _stored(getattr(result, name)) for name in names},
            "info": result.info,
            "model": stored_model(result),
        }

    def build(model: Model, solver: str, covariance: Array, leads: Any, **rest: Any) -> State:
        shape = np.shape(rest.get("times", 0)) + checked_model(model).system.h.shape
        if covariance.shape != shape or set(leads) != set(model.baths):
            raise ValueError("the result does not belong to its model")
        flows = {
            name: Flow(
                **{field: _loaded(flow[key]) for key, field in _FLOW.items()},
                shift=flow.get("shift", 0.0),
            )
            for name, flow in leads.items()
        }
        rest = {name: _loaded(value) for name, value in rest.items()}
        result = kind(model, solver, covariance, flows, **rest, **fixed)
        result._set(_past=_NO_PAST)
        return result

    return _with_errors(Codec(kind, take, build))


def _extended_fields(extended: Extended) -> dict[str, Any]:
    baths = {
        name: {
            "modes": bath.modes,
            "shares": dict(bath.shares),
            "J": bath.target.J,
            "window": bath.target.window,
            "focus": bath.target.focus,
        }
        for name, bath in embedding_of(extended).baths.items()
    }
    return {"model": extended.model, "options": embedding_of(extended).options, "baths": baths}


def _extended(model: Model, options: Any, baths: Any) -> Extended:
    def fitted(
        modes: Any,
        shares: Any,
        J: Any,
        window: Any,
        focus: float = 0.0,
        sites: Any = None,
        reservoirs: Any = None,
    ) -> FittedBath:
        """Versions 1 and 2 also hold `sites` and `reservoirs`, which repeat the model's."""
        bath = bath_of(model, shares)
        return FittedBath(bath, modes, shares, Target(J, bath.filling, window, focus=focus))

    checked_model(model)
    fitted_baths = {name: fitted(**stored) for name, stored in baths.items()}
    return Extended(Embedding(model, fitted_baths, options))


CODECS = {
    codec.kind.__name__: codec
    for codec in (
        *(
            _named(kind, *kind._fields)
            for kind in (
                *(Semicircle, Lorentzian, FlatBand, WideBand, Rational, Exponentials),
                *(Cosine, Gaussian, Box, Step, Ramp, Waveform, Sum, Recorded),
            )
        ),
        Codec(Lead, _lead_fields, Lead),
        Codec(BosonBath, _boson_fields, BosonBath._restored),
        _named(Tabulated, "omega", "values"),
        Codec(
            Interpolated,
            lambda J: {"edges": pieces(J).edges, "coefficients": pieces(J).coefficients},
            lambda **stored: Interpolated(Piecewise(**stored)),
        ),
        Codec(Combination, lambda J: {"terms": list(map(list, J.terms))}, Combination),
        *map(_record, (FitReport, Verification, Row, Check)),
        Codec(
            Convergence,
            lambda run: {
                "modes": run.modes,
                "fit_errors": run.fit_errors,
                "history": run._history,
                "finer": run._finer,
            },
            Convergence,
        ),
        Codec(Pseudomodes, _modes_fields, _modes),
        *OPERATOR_CODECS,
        Codec(System, _system_fields, _system),
        Codec(Model, lambda model: {"system": model.system, "leads": dict(model.baths)}, Model),
        Codec(Extended, _extended_fields, _extended),
        _result(
            SteadyState,
            response=_NO_SOLVER,
        ),
        _result(PeriodicState, "times", "_rate", "period", "_work", "average"),
        _result(Evolution, "times", "initial", "_rate"),
        _with_errors(_named(LinearResponse, *LinearResponse._fields, "solver", "info")),
        Codec(
            xr.Dataset,
            lambda data: {"values": layout.arrays(data), **layout.describe(data)},
            lambda values, **described: layout.rebuild(described, values),
        ),
    )
}
