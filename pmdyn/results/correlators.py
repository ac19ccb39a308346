"""Two-time correlations as they are asked of a solver, and the Green's functions among them.

All have the form Tr[A U(t + τ, t) K(ρ(t))]. At the time t a *kick* K multiplies the state of the
system and its baths by operators. That moves on as the state would, and after the delay τ the
operator A is measured.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol, TypeAlias, cast

import numpy as np

from .._base.values import Array, dagger
from ..errors import InputError
from ..model.hilbert import SystemOperator
from ..operators import Operator, Space
from .counting import Counts


class Sandwich(NamedTuple):
    """ρ → left · ρ · right, where None stands for 1. Each operator is even or odd."""

    left: SystemOperator | None = None
    right: SystemOperator | None = None


class Current(NamedTuple):
    """The particle current I from a lead. As a kick it is ρ → ½{I, ρ}."""

    lead: str


Kick: TypeAlias = tuple[Sandwich, ...]
"""The sum of these maps."""


class Correlators(NamedTuple):
    """Each of the operators that are `measured`, after each of the `kicks`.

    Either all of them are currents, or none is.

    Attributes:
        what: The quantity in words, for progress bars and messages.
        sensitivity: By how much the quantity magnifies their relative errors.
    """

    what: str
    measured: tuple[SystemOperator, ...] | tuple[Current, ...]
    kicks: tuple[Kick, ...] | tuple[Current, ...]
    sensitivity: float = 1.0

    @property
    def are_currents(self) -> bool:
        return isinstance(self.measured[0], Current)

    @property
    def currents(self) -> tuple[Current, ...]:
        """What is measured if it is currents, which are then the kicks too."""
        return cast("tuple[Current, ...]", self.measured) if self.are_currents else ()

    @property
    def operators(self) -> tuple[SystemOperator, ...]:
        """What is measured, unless it is currents."""
        return () if self.are_currents else cast("tuple[SystemOperator, ...]", self.measured)

    @property
    def sandwiches(self) -> tuple[Kick, ...]:
        """The kicks, unless they are currents."""
        return () if self.are_currents else cast("tuple[Kick, ...]", self.kicks)


class TwoTime(Protocol):
    """The correlations that start from a result. They are computed when asked for.

    Answers have the shape (starts, delays or frequencies, measured, kicks). The starts are the
    times of an evolution or a cycle; a steady state and the average over a cycle have one.
    """

    def in_time(self, correlators: Correlators, delays: Array) -> Array:
        """The values at ascending delays, none of which is negative."""

    def transformed(self, correlators: Correlators, omega: Array) -> Array:
        """∫ dτ e^(iωτ) over τ > 0 of the connected values, which lack ⟨A(t + τ)⟩ Tr K(ρ(t))."""


Domain: TypeAlias = Literal["in_time", "transformed"]
"""The name of one of the two methods of a `TwoTime`."""


@dataclass(frozen=True, eq=False)
class Lagging:
    """The `TwoTime` of the level of truncation that lies `levels_back` behind each answer's last.

    Attributes:
        by_level: Gives an answer on its last level, and on those before it if there are any.
    """

    by_level: Callable[[Domain, Correlators, Array], list[Array]]
    levels_back: int = 0

    def _answer(self, domain: Domain, correlators: Correlators, points: Array) -> Array:
        if not len(points):
            return np.zeros((1, 0, len(correlators.measured), len(correlators.kicks)), complex)
        answers = self.by_level(domain, correlators, points)
        return answers[min(self.levels_back, len(answers) - 1)]

    def in_time(self, correlators: Correlators, delays: Array) -> Array:
        return self._answer("in_time", correlators, delays)

    def transformed(self, correlators: Correlators, omega: Array) -> Array:
        return self._answer("transformed", correlators, omega)


def lesser_and_greater(what: str, operators: list[Operator]) -> Correlators:
    """⟨O_j†(t) O_i(t + τ)⟩ for all j, and then ⟨O_i(t + τ) O_j†(t)⟩."""
    lesser = [(Sandwich(right=operator.dag()),) for operator in operators]
    greater = [(Sandwich(left=operator.dag()),) for operator in operators]
    return Correlators(what, tuple(operators), (*lesser, *greater))


def anticommutators(what: str, operators: list[Operator]) -> Correlators:
    """⟨{O_i(t + τ), O_j†(t)}⟩, whose transform times −i is a retarded function."""
    kicks = [(Sandwich(left=one.dag()), Sandwich(right=one.dag())) for one in operators]
    return Correlators(what, tuple(operators), tuple(kicks))


def annihilators(space: Space) -> list[Operator]:
    """c of each site."""
    plain = Space(space.size, levels=space.levels)
    return [plain.c(site) for site in range(space.size)]


class RegressionResponse:
    """The `Response` of a steady state, or of the average over a cycle, from its `TwoTime`."""

    def __init__(self, two_time: TwoTime, space: Space) -> None:
        self.two_time, self.space = two_time, space

    @property
    def _greens(self) -> Correlators:
        return lesser_and_greater("Green's function", annihilators(self.space))

    def retarded(self, omega: Array) -> Array:
        lesser, greater = np.split(self.two_time.transformed(self._greens, omega)[0], 2, axis=-1)
        return -1j * (lesser + greater)

    def lesser(self, omega: Array) -> Array:
        half = self.two_time.transformed(self._greens, omega)[0, ..., : self.space.size]
        return 1j * (half + dagger(half))

    def correlation(self, times: Array, kind: str) -> Array:
        if kind == "density":
            numbers = tuple(c.dag() * c for c in annihilators(self.space))
            kicks = tuple((Sandwich(left=n),) for n in numbers)
            return self.two_time.in_time(Correlators("correlation", numbers, kicks), times)[0]
        lesser, greater = np.split(self.two_time.in_time(self._greens, times)[0], 2, axis=-1)
        return lesser if kind == "lesser" else greater

    def noise_spectrum(self, lead: str, other: str, omega: Array) -> Array:
        """The sum of both orders in time."""
        currents = tuple(map(Current, sorted({lead, other})))
        halves = self.two_time.transformed(Correlators("noise", currents, currents), omega)[0]
        return (halves[:, 0, -1] + halves[:, -1, 0]).real

    def cumulant(self, counts: Counts) -> float:
        if len(counts) != 2 or any(count.mu is not None for count in counts):
            raise InputError(
                "of a cycle's statistics only the mean noise of the particle currents is available"
            )
        return float(self.noise_spectrum(counts[0].lead, counts[1].lead, np.zeros(1))[0])


class CycleResponse(RegressionResponse):
    """Under a drive each kick takes runs of its own, so G gets by with one for each site."""

    def retarded(self, omega: Array) -> Array:
        correlators = anticommutators("Green's function", annihilators(self.space))
        return -1j * self.two_time.transformed(correlators, omega)[0]
