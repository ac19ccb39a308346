"""All of a model's functions of time, and the times that an integrator must not skip."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Mapping
from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from .._base import require
from .._base.values import Array, Value, fingerprint
from .._numerics.quadrature import panel_rule
from ..errors import InputError
from .drive import Drive, Function, Functions

_SCAN = 2**15
"""The samples of each function over a run. A pulse that falls between two needs a breakpoint."""

_DEGREE = 14
"""A polynomial of this degree follows about one period of a cosine."""

_SMOOTH = 1e-7
"""How far a function may lie from that polynomial, relative to its peak, within one segment."""

_JUMP = 1e3 * _SMOOTH
"""A larger distance is taken for a jump or a kink, whose place is then found exactly."""

_SHORTEST = 1e-13
"""The share of a run below which no segment is split, since rounding blurs the times."""

_MAX_SEGMENTS = 20_000
"""With more there are under two samples to a segment, and the function is taken for noise."""

_KEPT_SCANS = 16
"""The scans that a drive remembers: those of a run, of its cycle and of their spectra."""

_NODES = chebyshev.chebpts1(_DEGREE + 1)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))


class Knotted(Value):
    """A function of time that knows where it bends, so that no scan can miss a pulse of it."""

    def knots(self, start: float, stop: float) -> list[float]:
        """At least those of such times that lie between `start` and `stop`."""
        return []


def knots(functions: Iterable[object], start: float, stop: float) -> list[float]:
    """The knots between `start` and `stop` of those `functions` that know theirs."""
    knotted = [f for f in functions if isinstance(f, Knotted)]
    return [t for f in knotted for t in f.knots(start, stop) if start < t < stop]


class Staged(Knotted):
    """Functions or numbers that take turns. Each counts time from its one of the `starts`.

    The first of the `pieces` has no start: it is a number, which holds before all others.
    """

    _fields = ("starts", "pieces")
    starts: tuple[float, ...]
    pieces: tuple[Function | float, ...]

    def __init__(self, starts: tuple[float, ...], pieces: tuple[Function | float, ...]) -> None:
        names = [getattr(piece, "__name__", "") for piece in pieces if callable(piece)]
        self._set(starts=starts, pieces=pieces, __name__=" or ".join(dict.fromkeys(names)))

    def __call__(self, t: float) -> float:
        k = bisect_right(self.starts, t)
        piece = self.pieces[k]
        return piece(t - self.starts[k - 1]) if callable(piece) else piece

    def knots(self, start: float, stop: float) -> list[float]:
        runs = zip(self.pieces[1:], pairwise([*self.starts, stop]), strict=True)
        return [a + t for f, (a, b) in runs for t in knots([f], max(start - a, 0), b - a)]


class Schedule(Functions):
    """The functions of the `drive`, then the leads' couplings u(t), and then their shifts V(t).

    Attributes:
        couplings: For each lead that has one, the index of its function; so are `shifts`.
    """

    _fields = ("drive", "functions", "couplings", "shifts")
    drive: Drive
    couplings: dict[str, int]
    shifts: dict[str, int]

    def __init__(
        self, drive: Drive, couplings: Mapping[str, Function], shifts: Mapping[str, Function]
    ) -> None:
        self._set(
            drive=drive,
            breakpoints=drive.breakpoints,
            functions=(*drive.functions, *couplings.values(), *shifts.values()),
            couplings={name: k for k, name in enumerate(couplings, len(drive))},
            shifts={name: k for k, name in enumerate(shifts, len(drive) + len(couplings))},
        )

    def _role(self, k: int) -> str:
        roles = {j: f"the coupling of lead {name!r}" for name, j in self.couplings.items()}
        roles |= {j: f"the shift of lead {name!r}" for name, j in self.shifts.items()}
        return roles.get(k) or super()._role(k)

    def drives_lead(self, name: str) -> bool:
        return name in self.couplings or name in self.shifts

    def _values(self, k: int | None, times: ArrayLike, default: float) -> Array:
        t = np.asarray(times, dtype=float)
        if k is None:
            return np.full(t.shape, default)
        return self._sampled(k, t.ravel().tolist()).reshape(t.shape)

    def coupling(self, name: str, times: ArrayLike) -> Array:
        """u(t) of any lead."""
        return self._values(self.couplings.get(name), times, 1.0)

    def shift(self, name: str, times: ArrayLike) -> Array:
        """V(t) of any lead."""
        return self._values(self.shifts.get(name), times, 0.0)

    def weights(self, t: float) -> list[float]:
        """The factor of each term that is added to the static Hamiltonian: f, u − 1 or V."""
        values = [self.amplitude(k, t) for k in range(len(self))]
        for k in self.couplings.values():
            values[k] -= 1
        return values

    def jumps(self, name: str, edges: Array) -> bool:
        """Whether a lead's coupling is discontinuous at one of the `edges` of a cycle."""
        period = edges[-1]
        # A hundred times further apart than the scan can misplace a jump.
        offsets = 100 * _SHORTEST * period * np.array([[-1], [1]])
        before, after = self.coupling(name, (edges + offsets) % period)
        peak = max(abs(before).max(), abs(after).max())
        return bool(abs(after - before).max() > 100 * _SMOOTH * peak + 1e-9)

    def segments(self, start: float, stop: float) -> Array:
        """Times from `start` to `stop` between which every f_k is close to a low polynomial.

        An integrator that restarts at each, and keeps inside the open intervals, cannot step
        over a pulse. Edges are the user's breakpoints, the functions' knots, and whatever a scan
        of 32,768 points finds; a jump is located to rounding.
        """
        if not self or stop <= start:
            return np.array([start, stop])
        # Each run of a history is scanned as finely as it was by itself.
        seams = {t for f in self.functions if isinstance(f, Staged) for t in f.starts}
        ends = [start, *sorted(t for t in seams if start < t < stop), stop]
        return np.unique(np.concatenate([self._scanned(*run) for run in pairwise(ends)]))

    def _scanned(self, start: float, stop: float) -> Array:
        inside = self.breakpoints[(self.breakpoints > start) & (self.breakpoints < stop)]
        marks = np.unique([start, *inside, *knots(self.functions, start, stop), stop])
        # Samples close in on each breakpoint, so that naming a pulse's centre is enough.
        steps = (stop - start) * 2.0 ** -np.arange(15, 40, 0.25)
        beside = (inside[:, None] + np.concatenate([-steps, steps])).ravel()
        t = np.sort(np.append(start + (np.arange(_SCAN) + 0.5) * (stop - start) / _SCAN, beside))
        t = t[(t > start) & (t < stop)]
        samples = self.amplitudes(t)
        # The samples are part of the key, since a user's function may read a variable that changes.
        key, scans = fingerprint([marks, samples]), self.drive.scans
        if key not in scans:
            if len(scans) >= _KEPT_SCANS:
                scans.clear()
            scans[key] = self._edges(marks, t, samples)
        return scans[key]

    def _edges(self, marks: Array, t: Array, samples: Array) -> Array:
        """The `marks`, and edges between them that leave the `samples` at `t` smooth."""
        start, stop = float(marks[0]), float(marks[-1])
        scale = abs(samples).max(axis=0)
        scale[scale == 0] = 1

        def roughness(a: float, b: float) -> float:
            first, last = np.searchsorted(t, a, "right"), np.searchsorted(t, b)
            nodes = a + (b - a) * (_NODES + 1) / 2
            ends = [np.nextafter(a, b), np.nextafter(b, a)]
            at_nodes, at_ends = np.split(self.amplitudes(np.append(nodes, ends)), [len(nodes)])
            where = 2 * (np.append(t[first:last], ends) - a) / (b - a) - 1
            polynomial = chebyshev.chebvander(where, _DEGREE) @ (_TO_SERIES @ at_nodes)
            values = np.concatenate([samples[first:last], at_ends])
            return float((abs(polynomial - values) / scale).max())

        edges, step = [start], stop - start
        for mark in marks[1:]:
            while edges[-1] < mark:
                edges.append(_longest(roughness, edges[-1], mark, step, _SHORTEST * (stop - start)))
                step = max(edges[-1] - edges[-2], (stop - start) / _SCAN)
                if len(edges) > _MAX_SEGMENTS + len(marks):
                    raise InputError(
                        f"the drive needs more than {_MAX_SEGMENTS} smooth pieces before "
                        f"t = {edges[-1]:g}; it must be a function of t alone, with no noise"
                    )
        return np.array(edges)

    def cycle_times(self, period: float, times: ArrayLike | None) -> tuple[float, Array]:
        """A checked `period`, and `times` within it: by default 101 even steps."""
        period = require.real("period", period, positive=True)
        self.check_period(period)
        t = np.linspace(0, period, 101) if times is None else require.times(times)
        if t[-1] > period * (1 + 1e-12):
            raise InputError(f"times must lie within one period of {period:g}, found {t[-1]:g}")
        return period, np.minimum(t, period)

    def check_period(self, period: float) -> None:
        """Refuse a `period` that the functions do not have."""
        if not self:
            raise InputError("the model has no drive and no driven lead; use steady_state")
        edges = self.segments(0, period)
        t = (edges[:-1, None] + np.diff(edges)[:, None] * np.array([0.13, 0.47, 0.83])).ravel()
        first, second = self.amplitudes(t), self.amplitudes(t + period)
        defect = abs(first - second) - 1e-6 * abs(first).max(axis=0)
        if defect.max() > 0:
            row, k = np.unravel_index(defect.argmax(), defect.shape)
            raise InputError(
                f"{self._name(int(k))} does not have the period {period:g}: it is "
                f"{first[row, k]:.8g} at t = {t[row]:g} and {second[row, k]:.8g} a period later"
            )


def mean(f: Callable[[float], ArrayLike], edges: Array) -> Array:
    """The average of a function of time that is smooth between the `edges`."""
    nodes, weights = panel_rule(edges)
    return weights @ np.array([f(t) for t in nodes.tolist()]) / (edges[-1] - edges[0])


def _longest(
    roughness: Callable[[float, float], float], start: float, stop: float, step: float, least: float
) -> float:
    """The end of a long smooth interval that begins at `start`."""
    good, bad = start, min(start + step, stop)
    while (excess := roughness(start, bad)) <= _SMOOTH:
        if bad == stop:
            return stop
        good, bad = bad, min(start + 2 * (bad - start), stop)
    # A mild excess is a smooth function's, and any nearby end will do; a jump is pinned down.
    while good == start or excess > _JUMP:
        middle = (good + bad) / 2
        if not good < middle < bad or (good == start and bad - start < least):
            return good if good - start > least else bad
        if (value := roughness(start, middle)) <= _SMOOTH:
            good = middle
        else:
            bad, excess = middle, value
    return good
