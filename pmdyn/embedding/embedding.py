"""A model with its fitted baths, which is what every calculation works on."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

from ..baths.pseudomodes import Pseudomodes
from ..model.system import Model
from ..results.error import Info
from ..solvers.problem import Problem, tail_correction_of
from .baths import FittedBath
from .driving import driven_problem
from .fits import fit_baths


@dataclass(frozen=True, eq=False)
class Embedding:
    """A `model` and its fitted `baths`. The `options` of `embed` tell how to repeat the fits.

    If it `is_steered`, the check against the true spectra has changed the baths' targets, and a
    finer fit must keep those.
    """

    model: Model
    baths: Mapping[str, FittedBath]
    options: Mapping[str, Any]
    is_steered: bool = False

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "problem"}

    @cached_property
    def problem(self) -> Problem:
        """The GKSL equation."""
        return driven_problem(self.model, self.baths)

    @property
    def info(self) -> Info:
        """What every result records: the fits, and what is subtracted from its energy currents."""
        info: Info = {"fits": {name: _summary(bath.modes) for name, bath in self.baths.items()}}
        if self.problem.tail_corrections:
            subtracted = {
                name: float(tail_correction_of(name, self.problem.tail_corrections))
                for name in self.baths
            }
            info["corrections"] = {"energy_current": subtracted}
        return info


def embedded(model: Model, is_quick: bool = False, **options: Any) -> Embedding:
    """`model` with each of its baths fitted. The `options` are those of `embed`."""
    return Embedding(model, fit_baths(model, is_quick=is_quick, **options), options)


def _summary(modes: Pseudomodes) -> dict[str, Any]:
    """A fit's report as plain numbers."""
    assert modes.report is not None
    values = {item.name: getattr(modes.report, item.name) for item in fields(modes.report)}
    del values["J"]
    plain = {name: list(v) if isinstance(v, tuple) else v for name, v in values.items()}
    return {"modes": len(modes), **plain}
