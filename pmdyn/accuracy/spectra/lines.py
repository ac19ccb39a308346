"""Where the fits are too poor, and how good they must be there.

An error δW of the rate from a to b moves the population p_a δW a unit of time. That does no harm
while a much larger flux F passes between the two states, by this transition or by any other path.
So the spectrum must be right to a small share of F/(p_a |⟨b|X|a⟩|²), which is the line's `scale`.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..._base.values import Array
from ...fitting.lines import Line
from ...model.properties import is_at_rest
from .bound_states import BoundState
from .check import SpectraCheck, Stage
from .dressing import rate_matrix
from .prediction import widest_paths
from .tables import FITTED, IN, OUT, TRUE

_SMALLEST_POPULATION = 1e-6
"""A smaller one need not be right in a relative sense. The solvers hardly resolve it."""

_SMALL_POPULATION_FACTOR = 2.5
"""A small population may be off by so many `rtol` of itself. Its error bar is then at the alarm."""

_MOST_LINES = 12
"""For each bath. Every line costs a mode or two."""


class Need(NamedTuple):
    """A `line` in the spectrum of one `bath`.

    Attributes:
        error: That of the present fit there, relative to the line's scale.
        relaxation: The true rate at which the two states come to equilibrium, by any path.
        strength: |⟨b|X|a⟩|², which turns the spectrum into a rate.
    """

    bath: str
    line: Line
    error: float
    relaxation: float
    strength: float


def _floored_populations(check: SpectraCheck) -> Array:
    """The largest true population of each state, with what it holds virtually."""
    p = check.populations[TRUE].max(axis=0)
    if check.question.times is not None:
        p = np.maximum(p, check.start.diagonal().real)
    clouds = rate_matrix(len(p), ((x.transitions, x.dressed.clouds) for x in check.baths.values()))
    return p + np.minimum(clouds, 1) @ p + _SMALLEST_POPULATION


def _largest_current(check: SpectraCheck) -> float:
    """Of the quanta in a steady state; infinite where that sets no scale."""
    if check.question.times is not None or is_at_rest(check.question.model):
        return np.inf
    if any(rates.transitions.is_hermitian for rates in check.baths.values()):
        return np.inf
    return max(abs(check.currents(name)[TRUE, 0, 0]) for name in check.baths) or np.inf


def misses_goal(check: SpectraCheck, rtol: float) -> bool:
    """Whether the fits spoil the density matrix, a small population or a current."""
    if check.error > rtol / 2:
        return True
    errors = abs(check.populations[TRUE] - check.populations[FITTED]).max(axis=0)
    if np.any(errors > _SMALL_POPULATION_FACTOR * rtol * _floored_populations(check)):
        return True
    if check.question.times is not None or is_at_rest(check.question.model):
        return False
    currents = np.array([check.currents(name)[:, 0] for name in check.baths])
    errors = abs(currents[:, TRUE] - currents[:, FITTED]).max(axis=0)
    sizes = abs(currents).max(axis=(0, 1))
    is_counted = not any(rates.transitions.is_hermitian for rates in check.baths.values())
    return bool(errors[1] > rtol * sizes[1] or (is_counted and errors[0] > rtol * sizes[0]))


def needs_of(check: SpectraCheck) -> list[Need]:
    """Those of every transition and of pure dephasing, at each of the check's times."""
    p, current = _floored_populations(check), _largest_current(check)
    needs: list[Need] = []
    for stage in check.stages:
        paths = widest_paths(stage.W[TRUE] * p)
        paths = np.maximum(paths, paths.T)
        for name in check.baths:
            needs += _of_transitions(check, stage, name, p, paths, current)
            needs += _of_dephasing(check, stage, name)
    return needs


def _of_transitions(
    check: SpectraCheck, stage: Stage, name: str, p: Array, paths: Array, current: float
) -> Iterator[Need]:
    rates = check.baths[name]
    transitions, dressed = rates.transitions, rates.dressed
    upper, lower, strengths = transitions.upper, transitions.lower, transitions.strengths
    tails = dressed.half_widths + 1 / stage.time
    widths = np.maximum(rates.ranges, 2 * tails)
    relaxation = paths[upper, lower] / np.minimum(p[upper], p[lower]) + 1 / stage.time
    for part, source, goal in (OUT, upper, lower), (IN, lower, upper):
        true, fitted = stage.rates[name][:, part]
        flux = np.minimum(paths[upper, lower], current) + p[goal] / stage.time
        tolerated = np.maximum(flux / p[source], 1e-300)
        errors = abs(fitted - true) / np.maximum(tolerated, true)
        for k in np.flatnonzero((errors > 0) & (widths > 0)):
            line = Line(dressed.omega[k], widths[k], tolerated[k] / strengths[k], part, tails[k])
            yield Need(name, line, errors[k], relaxation[k], strengths[k])


def _of_dephasing(check: SpectraCheck, stage: Stage, name: str) -> Iterator[Need]:
    """The line at ω = 0, for the coherence that it harms most."""
    if name not in stage.dephasing or not stage.dephasing[name].any():
        return
    true, fitted = stage.dephasing[name]
    whole = stage.decoherence[TRUE] + 1 / stage.time
    tolerated = whole / np.maximum(2 * abs(check.start), 1e-12)
    errors = abs(fitted - true) / tolerated
    a, b = np.unravel_index(errors.argmax(), errors.shape)
    x = check.baths[name].transitions.diagonal
    strength = float(np.linalg.norm(x[a] - x[b]) ** 2 / 2)
    if strength:
        line = Line(0.0, 2 / stage.time, tolerated[a, b] / strength, OUT, 1 / stage.time)
        yield Need(name, line, errors[a, b], whole[a, b], strength)


def needs_of_bound_state(state: BoundState, stop: float) -> Iterator[Need]:
    """No tail may give it a rate near 1/`stop`."""
    # The fit's own bound state lies off the true one by the error of its level shift.
    width = max(state.gap / 16, min(2 / stop, state.gap / 4))
    for name, strength in state.strengths.items():
        for part in (IN, OUT) if strength else ():
            line = Line(state.energy, width, 1 / (stop * strength * state.weight), part, 1 / stop)
            yield Need(name, line, state.rates[name] * stop * state.weight, 1 / stop, strength)


def joined(lines: Iterable[Line], needs: Iterable[Need]) -> tuple[Line, ...]:
    """`lines` and those of the most urgent `needs` that they do not cover yet."""
    found = list(lines)
    most = len(found) + _MOST_LINES
    for need in sorted(needs, key=lambda need: -need.error):
        line = _rounded(need.line)
        if len(found) < most and not any(_covers(other, line) for other in found):
            found.append(line)
    return tuple(found)


def _covers(wide: Line, line: Line) -> bool:
    is_inside = abs(wide.energy - line.energy) + line.width / 2 <= wide.width
    return wide.part == line.part and is_inside and wide.scale <= 2 * line.scale


def _rounded(line: Line) -> Line:
    """In steps of a factor of two, so that the points of a sweep share their fits."""

    def power_of_two(size: float) -> float:
        return float(2.0 ** np.round(np.log2(size))) if size else 0.0

    width = power_of_two(line.width)
    energy = float(width / 4 * np.round(4 * line.energy / width))
    return Line(energy, width, power_of_two(line.scale), line.part, power_of_two(line.tail))
