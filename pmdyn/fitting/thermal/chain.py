"""Fits of 1, 2, 3, … modes to one channel, each grown from the one before."""

import threading
from functools import lru_cache

import numpy as np

from ..._numerics import threads
from ..target import Target
from .banded import Banded, banded_modes
from .cascade import Cascade
from .growth import EXACT, Fit, grown, leapt, measured, polished
from .objective import Objective

_PATIENCE = 4
"""A chain ends when so many modes in a row gain under 1%."""

_FEW, _SLOW, _STUCK = 8, 0.8, 0.98
"""A chain is slow if a mode lowers the error only by the factor `_SLOW`; `_STUCK` at first."""

_ROUGH, _ROUGH_MODES = 2e-2, 16
"""The error at which a fit has the shape of J, and the most modes that it gets for that."""

_LEAP, _FEATURELESS = 0.4, 1e-4
"""A quick chain that is slow gains this share of its modes at once, above this error."""

_LONG = 24
"""From so many modes on, a quick chain that is slow only leaps."""

_LOST = 0.2
"""A chain that stands still above this error has missed a whole feature."""

_MOST_RELIEFS = 4
"""How often the lines' weights rise before the next mode comes. Each time gains a digit or so."""

_LOCK = threading.RLock()


class Chain:
    """The fits to a `Target`, computed when first asked for.

    The fit for n modes is the best of the first n, so more modes are never worse, and it does not
    depend on what was asked for before. A finer fit only continues the chain.

    A target with lines is fitted on two scales: first roughly without them, and then with them.
    """

    def __init__(self, target: Target, counts_shift: bool = True) -> None:
        self._objective = Objective(target, counts_shift)
        self._last = measured(self._objective, self._objective.empty())
        self._best = [(self._last.error, self._last.cascade)]
        self._first_own = 0
        self._may_restart = self._objective.counts_shift and not target.lines
        if target.lines:
            self._start_from(chain_for(target.without_lines()))

    def _start_from(self, easier: "Chain") -> None:
        """Go on from the rough fit of an `easier` target."""
        for count in range(len(self._best), _ROUGH_MODES + 1):
            error, rough = easier._at(count)
            # A part may matter at a line alone. It then starts from zero.
            b = np.zeros((2, *rough.b.shape[1:]), complex)
            b[easier._objective.parts] = rough.b
            cascade = Cascade(rough.poles, rough.c, b[self._objective.parts])
            self._last = measured(self._objective, cascade)
            self._record(self._last)
            if error < _ROUGH or easier.is_complete(count):
                break
        self._first_own = len(self._best) - 1

    def _record(self, fit: Fit) -> None:
        modes = len(fit.cascade)
        if modes < len(self._best):
            return
        while len(self._best) < modes:  # several modes came at once
            self._best.append(self._best[-1])
        is_better = not len(self._best[-1][1]) or fit.error < 0.995 * self._best[-1][0]
        self._best.append((fit.error, fit.cascade) if is_better else self._best[-1])

    def _own_errors(self) -> list[float]:
        return [error for error, _ in self._best[self._first_own :]]

    def _has_ended(self) -> bool:
        """Whether the fit is exact, or the last few modes have bought nothing."""
        errors = self._own_errors()
        has_stalled = len(errors) > _PATIENCE and errors[-1] > 0.99 * errors[-1 - _PATIENCE]
        return errors[-1] < EXACT or has_stalled

    def _is_slow(self) -> bool:
        """Whether the error has ceased to fall quickly, as on a table with many features."""
        errors = self._own_errors()
        fall = _SLOW if len(self._best) > _FEW else _STUCK
        if len(errors) <= 3:
            return False
        error, cascade = self._best[-3]
        gained = (
            max(len(self._best) - 1 - len(cascade), 2) if self._objective.target.is_quick else 2
        )
        return errors[-1] > fall**gained * error

    def _leapt(self) -> Fit | None:
        """The fit with several more modes, where that pays.

        It does while each mode takes a feature of its own, as on a table. Where the error falls
        exponentially, every pole depends on all others, and they must come one by one.
        """
        fit, modes = self._last, len(self._last.cascade)
        if not self._objective.target.is_quick or not self._is_slow() or fit.error < _FEATURELESS:
            return None
        count = max(round(_LEAP * modes), 2)
        trial = leapt(self._objective, fit, count)
        # Single modes would gain a little more from a long fit, but at ten times the cost.
        is_good = trial.error < 0.97**count * fit.error or modes >= _LONG
        return trial if is_good else None

    def _next(self) -> Fit:
        objective, fit = self._objective, self._last
        if not objective.target.lines:
            return self._leapt() or grown(objective, fit, self._is_slow())
        relieved = objective.relieved(fit.profile)
        # The tail of any new mode spoils a line, so the wider search is always needed.
        cascade = grown(relieved, measured(relieved, fit.cascade), True).cascade
        fit = measured(objective, cascade)
        for _ in range(_MOST_RELIEFS):
            if fit.profile.at_lines.sum() < 0.9 * fit.error:
                break
            relieved = objective.relieved(fit.profile)
            start = measured(relieved, fit.cascade)
            trial = measured(objective, polished(relieved, start, True, False).cascade)
            has_gained = trial.error < fit.error / 2
            fit = min(fit, trial, key=lambda one: one.error)
            if not has_gained:
                break
        return fit

    def _extend(self) -> None:
        self._last = self._next()
        self._record(self._last)
        errors = self._own_errors()
        if self._may_restart and len(errors) > 2 and errors[-1] > max(_LOST, 0.9 * errors[-3]):
            # Where J lies far outside the window, any one mode spoils the level shift by more
            # than it gains. Without that term, the modes find their places.
            self._may_restart = False
            self._start_from(Chain(self._objective.target, counts_shift=False))

    def _at(self, count: int) -> tuple[float, Cascade]:
        if count >= len(self._best):
            # One thread is faster on matrices this small, and rounds alike in every process.
            with _LOCK, threads.team(0):
                while count >= len(self._best) and not self._has_ended():
                    self._extend()
        return self._best[min(count, len(self._best) - 1)]

    def error(self, count: int) -> float:
        """The weighted error with at most `count` modes."""
        return self._at(count)[0]

    def is_complete(self, count: int) -> bool:
        """Whether no more than `count` modes can be put to use."""
        self._at(count)
        return count >= len(self._best) - 1 and self._has_ended()

    def modes(self, count: int) -> Banded:
        """The best fit of at most `count` modes."""
        return banded_modes(self._objective, self._at(count)[1])


_shared_chain = lru_cache(maxsize=512)(Chain)


def chain_for(target: Target) -> Chain:
    """The chain of `target`, with all that earlier calls have computed of it."""
    # A function can change between calls, so a chain under one is not kept.
    return _shared_chain(target) if target.weight is None else Chain(target)
