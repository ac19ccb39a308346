"""From a fit to the one with another mode: a race between insertions, then descents."""

from typing import NamedTuple

import numpy as np

from .cascade import Cascade
from .insertion import compensated, proposals
from .objective import Nodes, Objective, Profile
from .polish import Descent, stiffness

EXACT = 1e-13
"""The error that rounding leaves."""

_REST = 2e-2
"""A descent has come to rest when three steps gain less than half this share of the error."""

_RACERS, _RACE_STEPS, _WINNER_STEPS = 2, 2, 5
"""Two steps tell a good place for a mode from a poor one. A third racer rarely wins."""

_MOST_STAGES = 40
"""Each stage beyond the first few gains a factor of three, so this is never reached."""

_CREEPING = 5e-4
"""The error below which the far poles of a wide band need many small steps."""

_MERGED = 0.02
"""Poles that are closer than this share of their widths count as one."""


class Fit(NamedTuple):
    """A cascade with its true error."""

    cascade: Cascade
    profile: Profile

    @property
    def error(self) -> float:
        return self.profile.error


def measured(objective: Objective, cascade: Cascade) -> Fit:
    return Fit(cascade, objective.profile(cascade))


def _merit(objective: Objective, cascade: Cascade, error: float) -> float:
    """The logarithm of the error, plus the price of large rates."""
    return np.log(error + 1e-300) + stiffness(cascade, objective.limit)[0]


def grown(objective: Objective, fit: Fit, is_slow: bool) -> Fit:
    """The fit with one more mode, or with two if neither helps alone.

    Args:
        is_slow: Whether the last modes have gained little, so that a wider search pays.
    """
    winner = _best_insertion(objective, fit, is_slow)
    has_rested = winner.run(_WINNER_STEPS, _REST)
    start = measured(objective, winner.point.cascade)
    return _apart(objective, polished(objective, start, has_rested, is_slow, winner.damping))


def leapt(objective: Objective, fit: Fit, count: int) -> Fit:
    """The fit with `count` more modes, which are placed at once and then moved together."""
    nodes, cascade = objective.nodes(*fit), fit.cascade
    insertions = compensated if objective.size == 1 else proposals
    for _ in range(count):
        cascade = insertions(Descent(cascade, nodes, fit.error), 1)[0]
    descent = Descent(cascade, nodes, fit.error)
    descent.run(3, _REST)
    start = measured(objective, descent.point.cascade)
    descent = Descent(start.cascade, objective.nodes(*start), start.error / 3, descent.damping)
    descent.run(5, _REST)
    return min(start, measured(objective, descent.point.cascade), key=lambda one: one.error)


def _best_insertion(objective: Objective, fit: Fit, is_slow: bool) -> Descent:
    nodes = objective.nodes(*fit)
    current = Descent(fit.cascade, nodes, fit.error)
    if not is_slow or objective.size > 1:
        return _race(objective, fit, nodes, proposals(current, _RACERS))
    starts = compensated(current, _RACERS)
    if nodes.shift.any():
        # A far mode alone spoils the level shift by more than it gains. One on each side need not.
        for below in compensated(current, 1, side=-1):
            starts += compensated(Descent(below, nodes, fit.error), 1, side=1)
    winner = _race(objective, fit, nodes, starts)
    if winner.error > 2 * fit.error:
        return _race(objective, fit, nodes, proposals(current, _RACERS))
    return winner


def _race(objective: Objective, fit: Fit, nodes: Nodes, starts: list[Cascade]) -> Descent:
    """The start that gains most over `fit` in a few steps, for each mode that it adds."""
    before = _merit(objective, fit.cascade, fit.error)

    def change_per_mode(racer: Descent) -> float:
        cascade = racer.point.cascade
        return (_merit(objective, cascade, racer.error) - before) / (
            len(cascade) - len(fit.cascade)
        )

    racers = [Descent(start, nodes, fit.error) for start in starts]
    for racer in racers:
        racer.run(_RACE_STEPS, _REST)
    return min(racers, key=change_per_mode)


def polished(
    objective: Objective, best: Fit, is_last: bool, is_slow: bool, damping: float = 1e-3
) -> Fit:
    """Descents, each on fresh nodes. They smooth the error at first, and hardly in the last one."""
    for stage in range(_MOST_STAGES):
        error = best.error
        if error < EXACT:
            break
        softness, steps = (error / 8, 8) if is_last else (error, 12)
        descent = Descent(best.cascade, objective.nodes(*best), softness, damping)
        # The far poles of a wide band must keep the level shift as they move, and so they creep.
        creeps = objective.target.is_wide and error < _CREEPING and not is_slow
        patience = 6 if creeps else 1
        has_rested = descent.run(patience * steps, _REST / patience**2)
        damping = descent.damping
        trial = measured(objective, descent.point.cascade)
        best = min(best, trial, key=lambda fit: _merit(objective, fit.cascade, fit.error))
        if trial.error > 0.3 * error:
            if is_last:
                break
            is_last = has_rested or stage >= 2 or best is not trial
    return best


def _apart(objective: Objective, fit: Fit) -> Fit:
    """Split poles that have merged, if that costs next to nothing: HEOM needs distinct ones."""
    poles, rank = fit.cascade.poles, fit.cascade.widths.argsort().argsort()
    close = abs(poles - poles[:, None]) < _MERGED * abs(poles.conj() - poles[:, None])
    growth = 2 * _MERGED * (close * np.sign(rank[:, None] - rank)).sum(axis=1)
    if not growth.any():
        return fit
    descent = Descent(fit.cascade, objective.nodes(*fit), fit.error)
    split = measured(objective, descent.widened(growth))
    return split if split.error < 1.02 * fit.error else fit
