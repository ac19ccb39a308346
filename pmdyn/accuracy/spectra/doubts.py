"""What no fit could mend: wider error bars, and a warning that says why."""

from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..._base.values import Array, dagger
from ...embedding.calculations import Calculation
from ...embedding.embedding import Embedding
from ...errors import InputError, NotUniqueError
from ...model.properties import hilbert_of, is_exactly_solvable, schedule_of
from ...results.error import (
    ALARMING,
    TRUNCATION,
    Reference,
    Result,
    has_error_bars,
    references_of,
    with_references,
)
from ...results.missing import Missing
from ...results.shifted import Shift, shifted
from ...results.states import State, holds_density_matrix
from .bound_states import BoundState, bound_states_of
from .check import Question, SpectraCheck, questions
from .lines import needs_of
from .prediction import propagator
from .steering import GROSS, Steered, checks_of, slowest_rate
from .tables import FITTED, TRUE

_NEGLIGIBLE_WEIGHT = 1e-6
"""Lighter bound states draw no warning: every sharp band edge binds a little."""

_MARGIN = 1.5
"""The rate equation is right only to the leading order, so its errors count so many times."""

_FOLLOWED = 0.3
"""A result has followed a mended fit if it is within this share of the way that it had to go."""

_MOST_STARTS = 8
"""Of the steady states that different starts lead to, so many enter the error bars."""

_MOST_NAMED = 4
"""A warning names so many bound states, and counts the rest."""

_Result = TypeVar("_Result", bound=Result)


class Doubt(NamedTuple):
    """A warning, which may be empty, and the ways in which the state may be off."""

    message: str
    shifts: list[Shift]


def widened(result: _Result, doubts: list[Doubt], source: str = "spectra") -> _Result:
    """`result`, with error bars that cover the `doubts`."""
    references = references_of(result)
    if not isinstance(result, State) or isinstance(references, Missing):
        return result
    shifts = [shift for doubt in doubts for shift in doubt.shifts]
    others = tuple(Reference(1.0, shifted(result, shift), source) for shift in shifts)
    return with_references(result, references + others) if others else result


def with_unresolved_rates(result: _Result, steering: Steered | None) -> _Result:
    """`result`, with a wide error bar of its truncation until it follows the mended fits."""
    pairs = zip(steering.first, steering.last, strict=True) if steering else ()
    doubts = [_of_solver(result, before, after) for before, after in pairs if before and after]
    return widened(result, [doubt for doubt in doubts if doubt], TRUNCATION)


def doubts_of(
    result: Result,
    embedding: Embedding,
    calculation: Calculation[Any],
    steering: Steered | None,
    rtol: float,
) -> list[Doubt]:
    """Those about `result`, which was solved on `embedding`. The user's fits had no `steering`."""
    asked = questions(embedding.model, calculation)
    last = steering.last if steering else checks_of(embedding, calculation)
    if steering and embedding is not steering.embedding and any(x and x.error > rtol for x in last):
        last = checks_of(embedding, calculation)
    first = steering.first if steering else last

    doubts = []
    for question, before, after in zip(asked, first, last, strict=True):
        doubt = _of_bound_states(result, question, embedding, rtol, bool(steering))
        if doubt is None and before and after:
            doubt = _of_rates(result, after, embedding, rtol, steering)
            if doubt is None and (unmoved := _of_solver(result, before, after)):
                doubt = unmoved._replace(shifts=[])  # The loop has put those in the error bars.
        if doubt:
            doubts.append(doubt)
    rho = _quantity(result, "density_matrix") if steering and steering.background_error else None
    if steering and rho is not None:
        change = steering.background_error * (np.eye(len(rho)) - len(rho) * rho)
        covariance = hilbert_of(embedding.model.system).covariance(change)
        doubts.append(Doubt("", [Shift(covariance, change)]))
    return doubts


# Bound states of h


def _of_bound_states(
    result: Result, question: Question, embedding: Embedding, rtol: float, was_steered: bool
) -> Doubt | None:
    model, times = question.model, question.times
    states = bound_states_of(model, embedding.baths)
    states.sort(key=lambda state: -state.weight)
    is_plain = is_exactly_solvable(model) and not schedule_of(model)
    unless = (
        "" if is_plain else ". It is a state of h, which an interaction or a drive may set free"
    )
    if times is None:
        if sum(state.weight for state in states) <= _NEGLIGIBLE_WEIGHT:
            return None
        named = ", ".join(
            f"at {x.energy:.6g} (weight {x.weight:.3g})" for x in states[:_MOST_NAMED]
        )
        if len(states) > _MOST_NAMED:
            named += f" and {len(states) - _MOST_NAMED} more"
        advice = (
            "use evolve, or exact.steady_state(model, initial=...)" if is_plain else "use evolve"
        )
        message = (
            f"the model has a bound state outside the leads' bands {named}. It never decays, so "
            "the state at long times depends on the start. Here the tails of the fit damp it and "
            f"set its occupation; {advice}{unless}"
        )
        return _refilled(message, result, states, [np.array(1.0)] * len(states))

    stop = times[-1]
    worst = max(states, key=lambda state: state.weight * state.lost(stop), default=None)
    if worst is None or worst.weight * worst.lost(stop) <= rtol:
        return None
    advice = (
        "Use a shorter run" if was_steered else "Use pm.evolve, which fits for the run's length"
    )
    message = (
        f"the bound state at {worst.energy:.6g} should never decay, but the tails of the fit give "
        f"it a lifetime of {1 / sum(worst.rates.values()):.3g}, and the run lasts {stop:.3g}. "
        + (f"{advice}, or exact.evolve" if is_plain else advice + unless)
    )
    return _refilled(message, result, states, [state.lost(times) for state in states])


def _refilled(message: str, result: Result, states: list[BoundState], lost: list[Array]) -> Doubt:
    """The bound states may be empty or full, by the share of each that the fits have exchanged."""
    doubt, C = Doubt(message, []), _quantity(result, "covariance")
    if C is None:
        return doubt
    assert isinstance(result, State)
    for filling in 0, 1:
        change = np.zeros_like(C)
        for state, share in zip(states, lost, strict=True):
            v = state.vector / np.sqrt(state.weight)
            # The sites hold only the state's weight of it, so their occupation says little.
            least = 0.5 if state.weight < 0.9 else 0.0
            distance = np.maximum(abs(filling - (v.conj() @ C @ v).real), least)
            size = (2 * filling - 1) * share * state.weight * distance
            change += size[..., None, None] * np.outer(v, v.conj())
        rho = (
            _refilled_state(result, states, lost, filling) if holds_density_matrix(result) else None
        )
        doubt.shifts.append(Shift(change, rho))
    return doubt


def _refilled_state(
    result: State[Any], states: list[BoundState], lost: list[Array], filling: int
) -> Array:
    space, rho = hilbert_of(result.model.system), result.density_matrix
    c = np.array([space.annihilator(site).toarray() for site in range(space.sites)])
    for state, share in zip(states, lost, strict=True):
        b = np.tensordot(state.vector.conj() / np.sqrt(state.weight), c, 1)
        jump = dagger(b) if filling else b
        stay = jump @ dagger(jump)
        moved = jump @ rho @ dagger(jump) + stay @ rho @ stay
        rho = rho + np.sqrt(state.weight) * np.asarray(share)[..., None, None] * (moved - rho)
    return rho - result.density_matrix


def _quantity(result: Result, name: str) -> Array | None:
    """An attribute of a state; None for another kind of result, or if it is undetermined."""
    try:
        return getattr(result, name) if isinstance(result, State) else None
    except (InputError, NotUniqueError):
        return None


# The rate equation


def _of_rates(
    result: Result, check: SpectraCheck, embedding: Embedding, rtol: float, steering: Steered | None
) -> Doubt | None:
    """If the fits still set the state, by more than the error bars show."""
    if check.error <= (ALARMING if check.levels.is_localised else 2 * rtol):
        return None
    needs = needs_of(check)
    worst = max(needs, key=lambda need: need.error, default=None)
    if worst is None or worst.error <= GROSS * rtol:
        return None
    rho = _quantity(result, "density_matrix")
    if check.is_unique and rho is not None and has_error_bars(result):
        bar = np.linalg.norm(result.error.density_matrix, 2, axis=(-2, -1)).max()
        if bar >= check.error:
            return None  # The comparison has seen it, and warns by itself.

    where = f"bath {worst.bath!r}"
    energy = worst.line.energy
    if check.levels.is_localised:
        message = (
            f"{where} localises the system: it stops the tunnelling, so the state at long times "
            "depends on the start, or on energies far below those that a fit resolves. Use evolve"
        )
    elif not check.is_unique:
        message = (
            f"the system has a transition at {energy:.6g}, outside the bands of {where}. Like a "
            "bound state it never decays, so the steady state is not unique, and here the tails of "
            "the fit choose it. Use evolve, or give J a weak broad background"
        )
    else:
        if steering is None:
            advice = "pm.steady_state and pm.evolve fit the bath there too"
        elif worst.relaxation < slowest_rate(embedding.baths, needs):
            advice = "That is too slow to resolve in double precision; use the golden rule"
        elif steering.is_given_up:
            advice = "The solver could not take a fit that resolves it; use the golden rule"
        else:
            advice = "No fit was found that resolves it; give J a weak broad background"
        message = (
            f"the error of the fit of {where} sets the rate of the transition at {energy:.6g}, "
            f"whose true rate is about {worst.relaxation:.1g}. So the density matrix may be off by "
            f"{check.error:.2g}. {advice}"
        )
    changes = _MARGIN * (check.states[TRUE] - check.states[FITTED])
    currents = {}
    for name in check.baths:
        true, fitted = check.currents(name)
        currents[name] = _at_result_times(check, _MARGIN * (true - fitted))
    shifts = [] if rho is None else _shifts(check, changes)
    if rho is not None and not check.is_unique:
        ends = np.unique(propagator(check.stages[0].W[TRUE], np.inf).round(2), axis=1)
        for end in ends.T[:_MOST_STARTS]:
            shifts += _shifts(check, _MARGIN * (np.diag(end) - check.states[FITTED]))
    return Doubt(message, [shift._replace(currents=currents) for shift in shifts])


def _of_solver(result: Result, before: SpectraCheck, after: SpectraCheck) -> Doubt | None:
    """If the fits were mended, but the result has not gone where the true rates lead.

    A solver's truncation can set a tiny rate just as a fit can, and its levels then agree too.
    """
    if before.error < 2 * ALARMING or after.error > ALARMING:
        return None
    rho, question = _quantity(result, "density_matrix"), after.question
    is_known = question.start is not None or question.times is None
    if rho is None or not is_known or schedule_of(question.model):
        return None
    if question.model is not result.model:  # type: ignore[attr-defined]
        return None
    expected = after.golden_rule_states()
    if abs(expected - after.states[TRUE]).max() > _FOLLOWED * before.error / 2:
        return None  # Higher orders count, so the rate equation is no judge.
    if question.times is not None:
        rho = rho[np.searchsorted(question.times, [stage.time for stage in after.stages])]
    found = dagger(after.levels.states) @ rho @ after.levels.states
    distance = float(abs(abs(found) - abs(expected)).max())
    if distance <= _FOLLOWED * before.error + ALARMING:
        return None
    message = (
        "the result hangs on rates far below those of the baths, which the solver may not resolve: "
        f"its density matrix is {distance:.2g} away from that of the golden rule. Higher orders "
        "can explain that only at strong coupling"
    )
    changes = _MARGIN * (abs(expected) - abs(found)) * np.exp(1j * np.angle(expected))
    return Doubt(message, _shifts(after, changes))


def _shifts(check: SpectraCheck, changes: Array) -> list[Shift]:
    """Those for `changes` of the density matrix at the check's stages, in its eigenbasis."""
    changes, states = _at_result_times(check, changes), check.levels.states
    variants = [changes]
    if check.question.times is not None:
        # The phase of a coherence is not known, so it is also tried a quarter turn on.
        signs = np.sign(np.arange(len(states))[:, None] - np.arange(len(states)))
        variants.append(changes * 1j**signs)
    space = hilbert_of(check.question.model.system)
    matrices = [states @ variant @ dagger(states) for variant in variants]
    return [Shift(space.covariance(matrix), matrix) for matrix in matrices]


def _at_result_times(check: SpectraCheck, values: Array) -> Array:
    """From the check's stages. Between two of them, the larger entry of the two counts."""
    times = check.question.times
    if times is None:
        return values[0]
    stages = np.array([stage.time for stage in check.stages])
    later = values[np.searchsorted(stages, times)]
    earlier = values[np.maximum(np.searchsorted(stages, times, "right") - 1, 0)]
    larger = np.where(abs(later) > abs(earlier), later, earlier)
    return (larger.T * np.minimum(times / stages[0], 1)).T
