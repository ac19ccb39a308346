"""What a solver offers for two-time correlations, and what all ways to compute them share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ..._base import require
from ..._base.values import Array, Sparse
from ..._numerics.krylov import Gmres
from ..._numerics.resolvent import Resolvent
from ...model.initial import Start
from ...results.correlators import Correlators, Domain
from ..problem import Problem

_VANISHING_AT_ONCE = 1e-3
"""A correlation may vanish at τ = 0, as g² does. It is then taken to reach this share of the most
that the sizes of its operator and its kick allow."""

_VANISHING = 0.01
"""The share of its natural size below which a spectrum's error is no longer relative."""

_ALWAYS_FITS = 2**27
"""Bytes for which it is not worth asking the system for its free memory."""


@dataclass(frozen=True, eq=False)
class Starts:
    """The states of a `problem` from which correlations start. By default its steady state.

    Attributes:
        times: Ascending times of an evolution or of a cycle. A cycle with none stands for its mean.
        initial: The state of an evolution at t = 0.
        period: That of a cycle.
        is_driven: Whether an evolution's equation still changes after the first of the `times`.
    """

    problem: Problem
    times: Array | None = None
    initial: Start | None = None
    period: float = 0.0
    is_driven: bool = False

    @property
    def is_steady(self) -> bool:
        return self.initial is None and not self.period

    @property
    def count(self) -> int:
        return 1 if self.times is None else len(self.times)


class Sector(NamedTuple):
    """Kicked states y that move among themselves, by dy/dt = unit·(matrix + Σ f_k drives[k]) y.

    Attributes:
        resolvent: Solves with that matrix for given f_k, or with its transpose.
        frequency: The true vectors turn as e^(−i·frequency·τ) beside these.
        rows: The product with y gives the mean of each measured operator.
        kicked: Takes a state and its time to the part of each kicked state that lies here.
        trace: The row that gives the trace, if the states themselves lie in this sector.
        mixing: If the measured operators depend on time, their weights of the `rows` at a time.
        instant: Takes a state and its time to the weights of δ(τ), if the correlations have any.
    """

    matrix: Sparse
    drives: Sequence[Sparse]
    resolvent: Callable[[Sequence[float], bool], Resolvent]
    frequency: float
    rows: Array
    kicked: Callable[[Array, float], Array]
    trace: Array | None = None
    mixing: Callable[[float], Array] | None = None
    instant: Callable[[Array, float], Array] | None = None

    def rows_at(self, t: float) -> Array:
        return self.rows if self.mixing is None else self.mixing(t) @ self.rows

    def fluctuations(self, state: Array, t: float) -> Array:
        """`kicked`, less the multiple of the state that has the same trace."""
        kicked = self.kicked(state, t)
        if self.trace is None:
            return kicked
        return kicked - np.outer(kicked @ self.trace, state)


class Dynamics(Protocol):
    """A solver's equation of motion for the state of the system and its modes."""

    @property
    def unit(self) -> float:
        """The rate in whose units its matrices are given, as are the next two."""

    @property
    def damping(self) -> float:
        """The rate at which the baths typically make the system forget."""

    @property
    def spread(self) -> float:
        """The fastest rate at which the system's own operators move."""

    def amplitudes(self, t: float) -> Sequence[float]:
        """The f_k of a sector's `drives`."""

    def steady(self) -> Array:
        """The state that the equation without its drive leaves unchanged."""

    def states(self, times: Array) -> Iterable[Array]:
        """The state of an evolution or of a cycle at ascending times."""

    def sectors(self, correlators: Correlators) -> list[Sector]:
        """Those in which both a kick and a measured operator have a part."""


class BaseRegression(ABC):
    """Some `correlators` from all `starts`, as the sum over their sectors.

    Args:
        size: About how large the connected correlations get. By default their value at τ = 0.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        starts: Starts,
        correlators: Correlators,
        tol: float,
        size: float | None = None,
    ) -> None:
        self._dynamics, self._starts, self._tol = dynamics, starts, tol
        self._correlators = correlators
        self._sectors = dynamics.sectors(correlators)
        self._shape = len(correlators.measured), len(correlators.kicks)
        self._size, self._is_size_given = size or 0.0, size is not None

    def values(self, domain: Domain, points: Array, gmres: Gmres) -> Array:
        """The answer of the `TwoTime` method `domain`, at these delays or frequencies."""
        total = np.zeros((self._starts.count, len(points), *self._shape), complex)
        for k, sector in enumerate(self._sectors):
            if domain == "transformed":
                total += self._transformed(k, points - sector.frequency, gmres)
            else:
                phases = np.exp(-1j * sector.frequency * points)[:, None, None]
                total += phases * self._in_time(k, points, gmres)
        return total

    def floor(self, domain: Domain) -> float:
        """The size below which the error of `values` is no longer relative to their peak."""
        if domain == "in_time":
            return self._size
        return _VANISHING * self._size / (self._dynamics.spread * self._dynamics.unit)

    @abstractmethod
    def _in_time(self, k: int, delays: Array, gmres: Gmres) -> Array:
        """The part of sector k, without its turning."""

    @abstractmethod
    def _transformed(self, k: int, omega: Array, gmres: Gmres) -> Array:
        """The part of sector k, at frequencies that count from its own."""

    def _note_size(self, rows: Array, fluctuations: Array) -> None:
        """Learn the size of the correlations from some kicked states."""
        if self._is_size_given:
            return
        at_once = abs(fluctuations @ rows.T).max()
        largest = abs(fluctuations).max() * abs(rows).max()
        self._size = max(self._size, float(at_once), _VANISHING_AT_ONCE * float(largest))

    def _require_memory(self, vectors: float, sector: Sector) -> None:
        needed = 16.0 * vectors * sector.matrix.shape[0]
        if needed > _ALWAYS_FITS:
            what = f"the {self._correlators.what} from {self._starts.count} time(s)"
            require.memory(what, needed, "Ask for fewer times.")
