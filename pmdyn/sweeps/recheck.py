"""Computing a point again, to learn whether numbers from elsewhere are this function's, here.

Whatever the function depends on shows in its outputs, by whichever way it was reached.
"""

import os
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from .._base.values import Array
from ..errors import InputError
from .evaluation import PointOutcome, evaluate, isolated
from .grid import ParameterGrid
from .identity import module_digests

_RELATIVE, _OF_PEAK = 1e-9, 1e-13
"""Two runs agree within these shares of a number and of its array's peak, for rounding."""
_BETWEEN_RELEASES = 0.02
"""Two releases agree within this share of an output's peak: twice the default `rtol`."""
_CANDIDATES = 200
"""The points among which `telling` chooses, so that its time does not grow with the sweep."""
_REPEATS, _REPEAT_SECONDS = 20, 1.0
"""Calls to see whether an output is random. A fair coin passes twenty once in a million times."""
_SEARCHED, _SEARCH_SECONDS = 100, 10.0
"""The points, and the time, spent on finding one that a module's changed value moves."""


def telling(outcomes: Mapping[int, PointOutcome]) -> list[int]:
    """Up to two points that a change is likely to move: of middling size, and the largest.

    Points of equal size count once, so zeros and plateaus, which few changes move, are rare picks.
    """
    good = sorted(index for index, outcome in outcomes.items() if not outcome.failure)
    good = good[:: -(1 + len(good) // _CANDIDATES)]
    sizes = np.zeros(len(good))
    for name in sorted({name for index in good for name in outcomes[index].values}):
        own = np.array([_peak(outcomes[index].values.get(name)) for index in good])
        sizes += own / (own.max() or 1)
    order = np.unique(sizes.round(3), return_index=True)[1]
    picks = [good[k] for k in (*order[len(order) // 2 :][:1], *order[-1:])]
    return list(dict.fromkeys([*picks, *good[:1], *good[-1:]]))[:2]


def _peak(values: Array | None) -> float:
    if values is None or values.dtype.kind == "U":
        return 0.0
    return float(abs(values[np.isfinite(values)].astype(complex)).max(initial=0))


def _agree(a: Array | None, b: Array | None, within: float = 0.0) -> bool:
    if a is None or b is None or a.shape != b.shape:
        return a is b
    if "U" in (a.dtype.kind, b.dtype.kind):
        return np.array_equal(a, b)
    return np.allclose(a, b, _RELATIVE, within + _OF_PEAK * _peak(b), equal_nan=True)


def _is_note(values: Array) -> bool:
    """Whether an output may only tell where or when it was made: text, process number or clock."""
    if values.dtype.kind == "U":
        return True
    is_process = values.dtype.kind == "i" and np.array_equal(values, os.getpid())
    return is_process or (values.shape == () and abs(_peak(values) - time.time()) < 60)


def _shown(a: Array | None, b: Array | None) -> list[str]:
    """Two outputs that differ, or their first entries that do."""
    if a is not None and b is not None and a.shape == b.shape:
        pairs = ((np.asarray(x), np.asarray(y)) for x, y in zip(a.flat, b.flat, strict=True))
        a, b = next((pair for pair in pairs if not _agree(*pair)), (a, b))
    return ["absent" if values is None else f"{values!s:.60}" for values in (a, b)]


@dataclass
class Recheck:
    """Compares outcomes with what `function` gives in this process.

    Attributes:
        gaps: What could not be compared, for a warning.
    """

    function: Callable[..., object]
    grid: ParameterGrid
    gaps: dict[str, None] = field(default_factory=dict)

    def difference(self, index: int, outcome: PointOutcome, source: str, *, must_run: bool) -> str:
        """How the `outcome` from `source` differs from this process's; empty if it does not."""
        where = self.grid.describe(index)
        here = self._evaluate(index)
        if here.failure:
            cause = f"at {where} the function fails here ({here.failure}), but did not {source}"
            if must_run:
                return cause
            self.gaps[cause] = None
            return ""
        theirs, ours = outcome.values, here.values
        only_text = all(value.dtype.kind == "U" for value in ours.values())
        names = [
            name
            for name in {**ours, **theirs}
            if not _agree(theirs.get(name), ours.get(name))
            and (only_text or name not in ours or name not in theirs or not _is_note(ours[name]))
        ]
        # An output that does not repeat here is random, and says nothing. A coin may take a while.
        deadline = time.monotonic() + _REPEAT_SECONDS
        for repeat in range(_REPEATS):
            if not names or (repeat and time.monotonic() > deadline):
                break
            again = self._evaluate(index).values
            for name in [name for name in names if not _agree(again.get(name), ours.get(name))]:
                self.gaps[f"the output {name!r} varies from call to call"] = None
                names.remove(name)
        if not names:
            return ""
        there, now = _shown(theirs.get(names[0]), ours.get(names[0]))
        return f"at {where}, {names[0]!r} is {there} {source} and {now} here"

    def difference_from_earlier_release(
        self, index: int, outcomes: Mapping[int, PointOutcome]
    ) -> str:
        """As `difference`, for one of the `outcomes` that an earlier release of pmdyn has stored.

        Its fits and truncations were others, so the numbers need agree only within their accuracy.
        """
        where = self.grid.describe(index)
        here = self._evaluate(index)
        if here.failure:
            return f"at {where} the function fails here ({here.failure}), but did not in the file"
        theirs, ours = outcomes[index].values, here.values
        for name, then in theirs.items():
            now = ours.get(name)
            if name.endswith("_error") or _agree(then, now) or (now is not None and _is_note(now)):
                continue
            peak = max(_peak(outcome.values.get(name)) for outcome in outcomes.values())
            error_bars = _peak(theirs.get(f"{name}_error")) + _peak(ours.get(f"{name}_error"))
            if not _agree(then, now, within=_BETWEEN_RELEASES * peak + error_bars):
                shown = _shown(then, now)
                return f"at {where}, {name!r} is {shown[0]} in the file and {shown[1]} here"
            self.gaps["an earlier pmdyn began it, whose numbers differ within their errors"] = None
        return ""

    def _evaluate(self, index: int) -> PointOutcome:
        with isolated():
            return evaluate(self.function, self.grid.point(index))

    def complaints(self) -> list[Warning]:
        """A warning if anything could not be compared."""
        if not self.gaps:
            return []
        text = (
            "numbers from a checkpoint or a worker could not all be checked against this process: "
            f"{'; '.join(self.gaps)}"
        )
        # That a checkpoint mixes two releases is no fault of the check, and should stay known.
        if not all(gap.startswith("an earlier pmdyn") for gap in self.gaps):
            text += ". check_function=False skips the check"
        return [UserWarning(text)]


class WorkersDifferError(InputError):
    """The workers computed another function than the caller's, so all their points are void."""


class WorkerCheck:
    """Compares two of the workers' points: the first that is not zero, and one at the end.

    If a value in a module differs, which may be a harmless cache, it searches for a point it moves.
    """

    def __init__(self, recheck: Recheck) -> None:
        self._recheck = recheck
        self._digests = module_digests(recheck.function)
        self._compared = False
        self._others: dict[int, PointOutcome] = {}

    def receive(self, index: int, outcome: PointOutcome) -> None:
        """Take note of a point. Only one that a worker has survived is ever run here."""
        if not self._compared and any(map(_peak, outcome.values.values())):
            self._compared = True
            self._compare(index, outcome)
        else:
            self._others[index] = outcome

    def finish(self, digests: Iterable[tuple[str, str]]) -> None:
        """Make the remaining comparisons, given the `digests` of the workers."""
        for index in telling(self._others)[: 2 - self._compared]:
            self._compare(index, self._others.pop(index))
        if names := sorted(name for name, one in digests if self._digests.get(name, one) != one):
            left = sorted(index for index, outcome in self._others.items() if not outcome.failure)
            deadline = time.monotonic() + _SEARCH_SECONDS
            for count, index in enumerate(np.random.default_rng(0).permutation(left).tolist()):
                if count == _SEARCHED or time.monotonic() > deadline:
                    self._recheck.gaps[f"the {names[0]} is another in the workers"] = None
                    break
                self._compare(index, self._others[index])

    def _compare(self, index: int, outcome: PointOutcome) -> None:
        if found := self._recheck.difference(index, outcome, "in a worker", must_run=False):
            raise WorkersDifferError(
                f"the workers do not compute what this process does: {found}. A worker imports "
                "modules afresh, and misses what was changed in them since. Hand such a value to "
                "the function as an axis or a default argument, or run without workers; if the "
                "difference is harmless, give check_function=False"
            )
