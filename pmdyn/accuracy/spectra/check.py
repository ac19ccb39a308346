"""The state that the rate equation predicts, with the true spectra and with the fitted ones."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..._base.values import Array, dagger
from ...embedding.baths import FittedBath
from ...embedding.calculations import Calculation, Cycle, Transient
from ...model.condensates import superconductors
from ...model.properties import hilbert_of, is_exactly_solvable, schedule_of
from ...model.system import Model
from .bound_states import interaction_size
from .dressing import dephasing, dressed, radius_of, rate_matrix
from .levels import EnergyLevels, levels_of
from .prediction import propagator
from .rates import Rates, rates_of
from .tables import FITTED, IN, OUT, TRUE

_MOST_STATES = 256
"""A larger system takes seconds to diagonalise and to dress. Only its bound states are checked."""

_MOST_QUADRATIC_STATES = 16
"""A quadratic model is solved so quickly that the check of a larger one would double its time."""

_MOST_TRANSITIONS = 200
"""So many of each bath are looked at, the busiest first. The rest keep their rough rates."""

_MOST_TIMES = 24
"""The times at which an evolution is checked lie a factor of `_TIME_FACTOR` apart, or more."""

_TIME_FACTOR = 5.0
"""Two different decays are furthest apart for longer than this."""


class Question(NamedTuple):
    """What is asked of `model`: its state at `times`, or at long times if there are none.

    Attributes:
        start: The density matrix at t = 0; None if the rate equation cannot know it.
        duration: The time over which a drive is looked at.
    """

    model: Model
    times: Array | None
    start: Array | None
    duration: float


class Stage(NamedTuple):
    """The rate equation for one `time`, which is infinite for a steady state.

    Attributes:
        rates: Of each bath, with the shape (versions, parts, lines).
        W: All rates from column to row, for both versions.
        dephasing: Of each bath, the rates of pure dephasing for both versions.
        decoherence: The whole rate at which each coherence is lost, for both versions.
    """

    time: float
    rates: dict[str, Array]
    W: Array
    dephasing: dict[str, Array]
    decoherence: Array


class SpectraCheck(NamedTuple):
    """The two predictions, in the eigenbasis of the `levels`. Coherences lack their rotation.

    Attributes:
        start: The density matrix from which they start.
        states: With the shape (versions, stages, states, states).
        is_unique: Whether the true spectra lead every start to one steady state, or the fits
            do not either.
    """

    question: Question
    levels: EnergyLevels
    baths: dict[str, Rates]
    background: Array
    stages: list[Stage]
    start: Array
    states: Array
    is_unique: bool

    @property
    def error(self) -> float:
        """The largest error that the fits cause in an entry of the density matrix."""
        return float(abs(self.states[TRUE] - self.states[FITTED]).max())

    @property
    def populations(self) -> Array:
        """With the shape (versions, stages, states)."""
        return np.einsum("...aa->...a", self.states).real

    def currents(self, name: str) -> Array:
        """The quanta and the energy from one bath, with the shape (versions, stages, 2)."""
        transitions, omega = self.baths[name].transitions, self.baths[name].dressed.omega
        rates = np.stack([stage.rates[name] for stage in self.stages], axis=1)
        p = self.populations
        net = (
            rates[:, :, IN] * p[..., transitions.lower]
            - rates[:, :, OUT] * p[..., transitions.upper]
        )
        return np.stack([net.sum(axis=-1), net @ omega], axis=-1)

    def golden_rule_states(self) -> Array:
        """The true prediction without the lines' own widths, with the shape (stages, …)."""
        stages = [
            _stage(self.levels, self.baths, self.background, s.time, False) for s in self.stages
        ]
        return np.array([_evolved(self.start, stage)[TRUE] for stage in stages])


def questions(model: Model, calculation: Calculation) -> list[Question]:  # type: ignore[type-arg]
    """What `calculation` asks. An evolution from a steady state asks for that too."""
    if not isinstance(calculation, Transient):
        period = calculation.period if isinstance(calculation, Cycle) else 0.0
        return [Question(model, None, None, period)]
    history, stop = calculation.past, float(calculation.times[-1])
    found = []
    if isinstance(history.origin, Model):
        found.append(Question(history.origin, None, None, 0.0))
    earlier = sum(stage.duration for stage in history.stages)
    if stop + earlier:
        start = None
        if history.matrix is not None and not schedule_of(model) and is_small(model):
            start = history.origin.density_matrix  # type: ignore[union-attr]
        found.append(Question(model, calculation.times + earlier, start, stop))
    return found


def is_small(model: Model) -> bool:
    """Whether the check costs little beside the solve."""
    most = _MOST_QUADRATIC_STATES if is_exactly_solvable(model) else _MOST_STATES
    return hilbert_of(model.system).dimension <= most


def check_spectra(question: Question, baths: Mapping[str, FittedBath]) -> SpectraCheck | None:
    """Both predictions; None if the system is too large for them, or no bath acts on it."""
    model = question.model
    baths = {name: fitted for name, fitted in baths.items() if fitted.modes.zeta.any()}
    # A superconductor's fit is made right within its gap from the start.
    if not baths or not is_small(model) or superconductors(model):
        return None
    levels = levels_of(model, baths, question.duration)
    size = len(levels.energies)
    if question.start is None:
        start = np.full((size, size), 1 / size)  # Every population and coherence may matter.
    else:
        start = dagger(levels.states) @ question.start @ levels.states
    times = _times(question, levels)
    levels, background = _busiest(levels, start.diagonal().real, times[-1])

    lines, interaction = dressed(levels, background), interaction_size(model)
    rates = {
        name: rates_of(one, lines[name], one.energies(levels.energies), interaction)
        for name, one in levels.transitions.items()
    }
    # The widths of a localised system's lines are those of its polaron, which blur nothing.
    stages = [_stage(levels, rates, background, time, not levels.is_localised) for time in times]
    is_unique = True
    if question.times is None:
        ends = np.array([propagator(W, np.inf) for W in stages[0].W])
        # The start that shows the fits in the worst light.
        worst = abs(ends[TRUE] - ends[FITTED]).sum(axis=0).argmax()
        start = np.diag(np.eye(size)[worst])
        states = np.array([[np.diag(end[:, worst])] for end in ends])
        spreads = np.ptp(ends, axis=2).max(axis=1)
        is_unique = bool(spreads[TRUE] < 0.5 or abs(ends[TRUE] - ends[FITTED]).max() < 0.1)
    else:
        states = np.stack([_evolved(start, stage) for stage in stages], axis=1)
    return SpectraCheck(question, levels, rates, background, stages, start, states, is_unique)


def _times(question: Question, levels: EnergyLevels) -> Array:
    """A few of the question's own times, from the first at which a rate has a meaning."""
    if question.times is None:
        return np.array([np.inf])
    times = question.times[question.times > 0]
    radius = max(radius_of(one) for one in levels.transitions.values())
    first = min(max(times[0], 1 / radius), times[-1])
    count = min(1 + int(np.log(times[-1] / first) / np.log(_TIME_FACTOR)), _MOST_TIMES)
    wanted = np.geomspace(times[-1], first, count)
    return np.unique(times[np.searchsorted(times, wanted).clip(max=len(times) - 1)])


def _busiest(levels: EnergyLevels, start: Array, time: float) -> tuple[EnergyLevels, Array]:
    """The levels with their main transitions only, and all other rates from column to row."""
    baths, size = levels.transitions, len(start)
    if all(len(one.upper) <= _MOST_TRANSITIONS for one in baths.values()):
        return levels, levels.jumps
    # The larger version, so that neither a true nor a false path is overlooked.
    rough = {
        name: one.rough_rates(one.energies(levels.energies)).max(axis=0)
        for name, one in baths.items()
    }
    W = levels.jumps + rate_matrix(size, ((baths[name], rough[name]) for name in baths))
    p = propagator(W, time) @ start + start * np.isfinite(time)
    kept, background = {}, levels.jumps
    for name, one in baths.items():
        order = np.argsort(-one.strengths * (p[one.upper] + p[one.lower]), kind="stable")
        main, rest = order[:_MOST_TRANSITIONS], order[_MOST_TRANSITIONS:]
        kept[name] = one.only(main)
        background = background + rate_matrix(size, [(one.only(rest), rough[name][:, rest])])
    return levels._replace(transitions=kept), background


def _stage(
    levels: EnergyLevels,
    baths: Mapping[str, Rates],
    background: Array,
    time: float,
    is_broadened: bool,
) -> Stage:
    size = len(background)
    rates = {name: one.at(1 / time, is_broadened) for name, one in baths.items()}
    W = np.array([background, background])
    for version in TRUE, FITTED:
        of_version = ((one.transitions, rates[name][version]) for name, one in baths.items())
        W[version] += rate_matrix(size, of_version)
    escape = W.sum(axis=1)
    decoherence = (escape[:, None] + escape[:, :, None]) / 2 + levels.own_dephasing
    pure = {}
    if np.isfinite(time):
        pure = {name: dephasing(one.transitions, 1 / time) for name, one in baths.items()}
    return Stage(time, rates, W, pure, decoherence + sum(pure.values()))


def _evolved(start: Array, stage: Stage) -> Array:
    """The density matrix at the stage's time, for both versions."""
    states = start * np.exp(-stage.decoherence * min(stage.time, 1e250))
    for state, W in zip(states, stage.W, strict=True):
        np.fill_diagonal(state, propagator(W, stage.time) @ start.diagonal().real)
    return states
