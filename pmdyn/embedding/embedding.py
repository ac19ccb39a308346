"""A model with its fitted baths, which is what every calculation works on."""

from collections.abc import Mapping
from dataclasses import fields
from functools import cached_property
from types import MappingProxyType
from typing import Any

from .._base.values import Value
from ..baths.pseudomodes import Pseudomodes
from ..model.system import Model
from ..results.error import Info
from ..solvers.problem import Problem, leak_of
from .baths import FittedBath
from .driving import driven_problem


class Embedding(Value):
    """The data of an `Extended`."""

    _fields = ("model", "modes")
    model: Model
    _baths: dict[str, FittedBath]
    _options: dict[str, Any]

    def __init__(
        self, model: Model, baths: Mapping[str, FittedBath], options: Mapping[str, Any]
    ) -> None:
        # options are the arguments of embed, with which verify repeats the fits.
        self._set(model=model, _baths=dict(baths), _options=dict(options))

    @property
    def modes(self) -> Mapping[str, Pseudomodes]:
        """The modes of each lead, with their `report`. Merged leads appear as "L+R"."""
        return MappingProxyType({name: bath.modes for name, bath in self._baths.items()})

    @property
    def size(self) -> int:
        """The number of all fermionic modes, the system's sites included."""
        return self._problem.size

    @cached_property
    def _problem(self) -> Problem:
        return driven_problem(self.model, self._baths)

    @property
    def _info(self) -> Info:
        """What every result records: the fits, and what is subtracted from its energy currents."""
        info: Info = {"fits": {name: _summary(modes) for name, modes in self.modes.items()}}
        if leaks := self._problem.leaks:
            info["corrections"] = {
                "energy_current": {k: float(leak_of(k, leaks)) for k in self._baths}
            }
        return info


def _summary(modes: Pseudomodes) -> dict[str, Any]:
    """A fit's report as plain numbers."""
    assert modes.report is not None
    values = {item.name: getattr(modes.report, item.name) for item in fields(modes.report)}
    del values["J"]
    plain = {name: list(v) if isinstance(v, tuple) else v for name, v in values.items()}
    return {"modes": len(modes), **plain}
