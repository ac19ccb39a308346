"""What came before a run. It is run again, so a result need not keep the state of its leads.

The earlier models and the present one join into a single model, whose functions of time switch
from each to the next. So every solver and the exact theory can go on from any result, and with a
finer fit the past is refined too.
"""

from itertools import accumulate
from typing import NamedTuple

import numpy as np

from .._base.values import Array, Matrix
from .drive import Function
from .initial import InitialState, Start, SteadyStart
from .properties import boson_baths, interaction_matrix, schedule_of, with_drive
from .schedule import Staged
from .system import Model, System


class Stage(NamedTuple):
    """A model that was run for a `duration`."""

    model: Model
    duration: float


class Replay(NamedTuple):
    """One run of `model` from `start`, in which the present begins at the time `offset`."""

    model: Model
    start: Start
    offset: float


class Past(NamedTuple):
    """An `origin`, and the runs since.

    The origin is a state of the sites, or a model for its steady state with the functions held at
    their values at t = 0.
    """

    origin: InitialState | Model
    stages: tuple[Stage, ...] = ()

    @property
    def models(self) -> list[Model]:
        steady = [self.origin] if isinstance(self.origin, Model) else []
        return steady + [stage.model for stage in self.stages]

    @property
    def matrix(self) -> Array | None:
        """The sites' state now, if they are still uncorrelated with the leads."""
        return None if isinstance(self.origin, Model) or self.stages else self.origin.matrix

    def then(self, model: Model, duration: float) -> "Past":
        """The past after one more run."""
        return (
            Past(self.origin, (*self.stages, Stage(model, float(duration)))) if duration else self
        )

    def replay(self, model: Model) -> Replay:
        """The whole past and then `model`, on the reservoirs of `model`."""
        if isinstance(self.origin, InitialState) and not self.stages:
            return Replay(model, self.origin, 0.0)
        starts = tuple(accumulate((stage.duration for stage in self.stages), initial=0.0))
        runs = [*(stage.model for stage in self.stages), model]
        if isinstance(self.origin, Model):
            return Replay(_joined(_held(self.origin), runs, starts), SteadyStart(), starts[-1])
        return Replay(_joined(_held(runs[0]), runs, starts), self.origin, starts[-1])


class _Setting(NamedTuple):
    """A system, the factors of its drive's operators, and the leads' couplings and shifts."""

    system: System
    factors: list[Function | float]
    leads: dict[str, tuple[Function | float, Function | float]]


def _held(model: Model) -> _Setting:
    at = schedule_of(model)
    leads = {k: (float(at.coupling(k, 0)), float(at.shift(k, 0))) for k in model.leads}
    return _Setting(model.system, at.drive.amplitudes(0).tolist(), dict(leads))


def _running(model: Model) -> _Setting:
    leads = {
        name: (1.0 if x.coupling is None else x.coupling, 0.0 if x.shift is None else x.shift)
        for name, x in model.leads.items()
    }
    return _Setting(model.system, list(model.system.drive.functions), leads)


def _differences(system: System, present: System) -> list[Matrix]:
    """The operators that turn the static Hamiltonian of `present` into that of `system`."""
    found: list[Matrix] = [system.h - present.h]
    if system.U != present.U or system.interaction is not present.interaction:
        found.append(interaction_matrix(system) - interaction_matrix(present))
    return [operator for operator in found if operator.size and abs(operator).max()]


def _same(first: Matrix, second: Matrix) -> bool:
    return first.shape == second.shape and not abs(first - second).max()


def _joined(before: _Setting, runs: list[Model], starts: tuple[float, ...]) -> Model:
    settings, present = [before, *map(_running, runs)], runs[-1].system
    terms: list[tuple[Matrix, dict[int, Function | float]]] = []
    for k, (system, factors, _) in enumerate(settings):
        own = [*zip(system.drive.operators, factors, strict=True)]
        for operator, f in own + [(change, 1.0) for change in _differences(system, present)]:
            # Runs share an operator's term, so that a solver's work does not grow with them.
            pieces = next((p for op, p in terms if k not in p and _same(op, operator)), None)
            if pieces is None:
                terms.append((operator, pieces := {}))
            pieces[k] = f
    drive = [
        (operator, Staged(starts, tuple(pieces.get(k, 0.0) for k in range(len(settings)))))
        for operator, pieces in terms
    ]
    marks = [t + run.system.drive.breakpoints for t, run in zip(starts, runs, strict=True)]
    system = with_drive(present, drive, np.concatenate(marks))

    def staged(name: str, kind: int, plain: float) -> Staged | None:
        pieces = tuple(setting.leads[name][kind] for setting in settings)
        return Staged(starts, pieces) if any(piece != plain for piece in pieces) else None

    leads = runs[-1].leads.items()
    driven = {k: x._driven_by(staged(k, 0, 1.0), staged(k, 1, 0.0)) for k, x in leads}
    return Model(system, {**driven, **boson_baths(runs[-1])})
