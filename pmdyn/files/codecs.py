"""The classes that a file may hold, and their stored fields.

The names here are the format: they stay as they are when the classes change.
"""

from collections.abc import Callable, Iterable
from dataclasses import fields
from typing import Any

import xarray as xr

from .._base.strict_json import Codec
from .._base.values import field_names
from .._numerics.quadrature import Piecewise
from ..accuracy.converge import Convergence, convergence_arguments
from ..accuracy.extended import Extended, embedding_of
from ..accuracy.verification.report import Check, Row, Verification
from ..baths.bcs import NambuDensity, QuasiparticleDensity
from ..baths.boson_modes import BosonModes, plain
from ..baths.bosons import BosonBath, restored_bath
from ..baths.distribution import Distribution
from ..baths.exponentials import Exponentials
from ..baths.filling import Fermi, Mixture
from ..baths.lattice import Lattice
from ..baths.lead import Lead, arguments_of
from ..baths.pseudomodes import FitReport, Pseudomodes, with_report
from ..baths.rational import Rational
from ..baths.shapes import FlatBand, Lorentzian, Semicircle, WideBand
from ..baths.spectral import Combination, Interpolated, pieces
from ..baths.superconductor import Superconductor
from ..baths.surface import Surface, SurfaceDensity
from ..baths.tabulated import Tabulated
from ..embedding.baths import FittedBath, bath_of
from ..embedding.embedding import Embedding
from ..errors import InputError
from ..fitting.target import Target
from ..model.properties import (
    hilbert_of,
    with_restriction,
    with_space,
)
from ..model.restricted import Restriction
from ..model.system import Model, System, checked_model
from ..operators import Space
from . import layout
from .operators import OPERATOR_CODECS
from .results import RESULT_CODECS
from .signals import Box, Cosine, Gaussian, Ramp, Recorded, Signal, Step, Sum, Waveform

_DENSE_MODES = 64
"""A larger fit, as a grid, is stored in sparse matrices."""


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
    return arguments_of(lead)


def _distribution_fields(filling: Distribution) -> dict[str, Any]:
    edges, coefficients = filling.pieces.edges, filling.pieces.coefficients
    return {"edges": edges, "coefficients": coefficients, "outside": list(filling.outside)}


def _distribution(edges: Any, coefficients: Any, outside: Any) -> Distribution:
    return Distribution(Piecewise(edges, coefficients), outside)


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
    return {name.lstrip("_"): getattr(bath, name) for name in field_names(bath)}


def _system(
    U: list[Any], space: Space | None = None, restriction: Any = None, **rest: Any
) -> System:
    pairs = {(i, j): u for i, j, u in U}
    system = System(U=pairs, **rest)
    if restriction is not None:
        system = with_restriction(system, Restriction(**restriction))
    return system if space is None else with_space(system, space)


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
            _named(kind, *field_names(kind))
            for kind in (
                *(Semicircle, Lorentzian, FlatBand, WideBand, Rational, Exponentials),
                *(Cosine, Gaussian, Box, Step, Ramp, Waveform, Sum, Recorded),
            )
        ),
        Codec(Lead, _lead_fields, Lead),
        _named(Superconductor, "J", "gap", "T", "mu", "sites", "phase", "broadening"),
        _named(QuasiparticleDensity, "normal", "mu", "gap", "broadening"),
        _named(NambuDensity, "normal", "mu", "gap", "broadening", "basis"),
        Codec(BosonBath, _boson_fields, restored_bath),
        _named(Lattice, "cell", "hopping", "coupling"),
        _named(Surface, "H", "V", "orbitals", "unit"),
        _named(SurfaceDensity, "surface", "couplings"),
        _named(Fermi, "T", "mu"),
        Codec(Mixture, lambda filling: {"parts": list(map(list, filling.parts))}, Mixture),
        Codec(Distribution, _distribution_fields, _distribution),
        _named(Tabulated, "omega", "values"),
        Codec(
            Interpolated,
            lambda J: {"edges": pieces(J).edges, "coefficients": pieces(J).coefficients},
            lambda **stored: Interpolated(Piecewise(**stored)),
        ),
        Codec(Combination, lambda J: {"terms": list(map(list, J.terms))}, Combination),
        *map(_record, (FitReport, Verification, Row, Check)),
        Codec(Convergence, convergence_arguments, Convergence),
        Codec(
            BosonModes,
            lambda modes: {"modes": plain(modes), "rotating_wave": modes.rotating_wave},
            BosonModes,
        ),
        Codec(Pseudomodes, _modes_fields, _modes),
        *OPERATOR_CODECS,
        Codec(System, _system_fields, _system),
        Codec(Model, lambda model: {"system": model.system, "leads": dict(model.baths)}, Model),
        Codec(Extended, _extended_fields, _extended),
        *RESULT_CODECS,
        Codec(
            xr.Dataset,
            lambda data: {"values": layout.arrays(data), **layout.describe(data)},
            lambda values, **described: layout.rebuild(described, values),
        ),
    )
}
