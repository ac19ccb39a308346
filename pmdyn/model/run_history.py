"""What came before a run. It is run again, so a result need not keep the state of its leads.

The earlier models and the present one join into a single model, whose functions of time switch
from each to the next. So every solver and the exact theory can go on from any result, and with a
finer fit the past is refined too.
"""

from itertools import accumulate
from typing import NamedTuple, TypeAlias

import numpy as np

from .._base.values import Array, fingerprint
from ..baths.lead import changed
from ..operators import Operator
from .arguments import without_constant
from .drive import DriveTerm, Function
from .hilbert import SystemOperator
from .initial import InitialState, Start, SteadyStart
from .properties import boson_baths, hilbert_of, interactions, schedule_of, with_drive
from .schedule import Staged
from .system import Model, System

Factor: TypeAlias = Function | float
"""A function of time, or a constant in its place."""


class EarlierRun(NamedTuple):
    """A model that was run for a `duration`."""

    model: Model
    duration: float


class Replay(NamedTuple):
    """One run of `model` from `start`, in which the present begins at the time `offset`."""

    model: Model
    start: Start
    offset: float


class RunHistory(NamedTuple):
    """An `origin`, and the runs since.

    The origin is a state of the sites, or a model for its steady state with the functions held at
    their values at t = 0.
    """

    origin: InitialState | Model
    stages: tuple[EarlierRun, ...] = ()

    @property
    def models(self) -> list[Model]:
        steady = [self.origin] if isinstance(self.origin, Model) else []
        return steady + [stage.model for stage in self.stages]

    @property
    def matrix(self) -> Array | None:
        """The sites' state now, if they are still uncorrelated with the leads."""
        if isinstance(self.origin, Model) or self.stages:
            return None
        return self.origin.matrix

    def then(self, model: Model, duration: float) -> "RunHistory":
        """The history after one more run."""
        if not duration:
            return self
        return RunHistory(self.origin, (*self.stages, EarlierRun(model, float(duration))))

    def replay(self, model: Model) -> Replay:
        """The whole history and then `model`, on the reservoirs of `model`."""
        if isinstance(self.origin, InitialState) and not self.stages:
            return Replay(model, self.origin, 0.0)
        starts = tuple(accumulate((stage.duration for stage in self.stages), initial=0.0))
        runs = [*(stage.model for stage in self.stages), model]
        if isinstance(self.origin, Model):
            return Replay(_joined(_held(self.origin), runs, starts), SteadyStart(), starts[-1])
        return Replay(_joined(_held(runs[0]), runs, starts), self.origin, starts[-1])


class _Setting(NamedTuple):
    """A system, the factors of its drive's operators, and each lead's coupling and shift."""

    system: System
    factors: list[Factor]
    couplings: dict[str, Factor]
    shifts: dict[str, Factor]


def _held(model: Model) -> _Setting:
    """The model with its functions held at their values at t = 0."""
    schedule = schedule_of(model)
    return _Setting(
        model.system,
        schedule.drive.amplitudes(0).tolist(),
        {name: float(schedule.coupling(name, 0)) for name in model.leads},
        {name: float(schedule.shift(name, 0)) for name in model.leads},
    )


def _running(model: Model) -> _Setting:
    leads = model.leads.items()
    return _Setting(
        model.system,
        list(model.system.drive.functions),
        {name: 1.0 if lead.coupling is None else lead.coupling for name, lead in leads},
        {name: 0.0 if lead.shift is None else lead.shift for name, lead in leads},
    )


def _joined(before: _Setting, runs: list[Model], starts: tuple[float, ...]) -> Model:
    """One model that has the setting `before` until t = 0, and is each of the `runs` in turn."""
    settings, present = [before, *map(_running, runs)], runs[-1]
    breakpoints = [t + run.system.drive.breakpoints for t, run in zip(starts, runs, strict=True)]
    drive = _joined_drive(settings, present.system, starts)
    system = with_drive(present.system, drive, np.concatenate(breakpoints))

    def staged(pieces: list[Factor], default: float) -> Staged | None:
        is_needed = any(piece != default for piece in pieces)
        return Staged(starts, tuple(pieces)) if is_needed else None

    leads = {
        name: changed(
            lead,
            coupling=staged([setting.couplings[name] for setting in settings], 1.0),
            shift=staged([setting.shifts[name] for setting in settings], 0.0),
        )
        for name, lead in present.leads.items()
    }
    return Model(system, {**leads, **boson_baths(present)})


def _joined_drive(
    settings: list[_Setting], present: System, starts: tuple[float, ...]
) -> list[DriveTerm]:
    """The drive that turns the `present` system into that of each setting in turn.

    Settings share the term of an operator, so that a solver's work does not grow with their number.
    """
    operators: dict[tuple[str, int], SystemOperator] = {}
    factors: dict[tuple[str, int], list[Factor]] = {}
    for k, setting in enumerate(settings):
        terms = list(zip(setting.system.drive.operators, setting.factors, strict=True))
        terms += [(change, 1.0) for change in _differences(setting.system, present)]
        names = [fingerprint(operator) for operator, _ in terms]
        for j, (operator, factor) in enumerate(terms):
            # An operator that comes twice in one setting needs two terms.
            key = names[j], names[:j].count(names[j])
            is_formula = isinstance(operator, Operator)
            operators[key] = hilbert_of(present).formula(operator) if is_formula else operator
            factors.setdefault(key, [0.0] * len(settings))[k] = factor
    return [(operators[key], Staged(starts, tuple(factors[key]))) for key in operators]


def _differences(system: System, present: System) -> list[SystemOperator]:
    """The operators that turn the static Hamiltonian of `present` into that of `system`."""
    hilbert = hilbert_of(present)
    found: list[SystemOperator | None] = [system.h - present.h]
    if system.U != present.U or system.interaction is not present.interaction:
        difference = hilbert.total([interactions(system), -interactions(present)])
        found.append(without_constant(difference))
    return [change for change in found if change is not None and hilbert.largest_term(change)]
