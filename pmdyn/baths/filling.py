"""The filling f(ω) of a bath, which splits its J into what it puts in and what it takes out."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._base.values import Array, Value


def fermi(omega: ArrayLike, T: float, mu: float) -> Array:
    """The Fermi function, with no overflow, and ½ at μ for T = 0."""
    below = mu - np.asarray(omega, dtype=float)
    if T == 0:
        return np.heaviside(below, 0.5)
    with np.errstate(over="ignore"):
        return special.expit(below / T)


def fermi_edge(T: float, mu: float) -> Array:
    """Energies that mark the step of the Fermi function, for quadrature."""
    return mu + T * np.array([-2.0, 0.0, 2.0])


class FermiStep(NamedTuple):
    """f changes by `share` about the energy `mu`, as steeply as a Fermi function at `T`."""

    share: float
    T: float
    mu: float


class Filling(Value, ABC):
    """A function f(ω) between 0 and 1."""

    @abstractmethod
    def __call__(self, omega: Array) -> Array:
        """f and 1 − f along a new first axis. Each keeps its digits where it is small."""

    @property
    @abstractmethod
    def steps(self) -> tuple[FermiStep, ...]:
        """The Fermi steps that f is made of, or resembles. They tell a fit where to look."""

    @property
    def points(self) -> Array:
        """Energies that mark every feature of f, for quadrature."""
        return np.ravel([fermi_edge(step.T, step.mu) for step in self.steps])

    @property
    def limits(self) -> Array:
        """f at −∞ and at +∞."""
        return self(np.array([-np.inf, np.inf]))[0]

    @property
    def jumps(self) -> Array:
        """Energies at which f may be discontinuous."""
        return np.array([step.mu for step in self.steps if step.T == 0])


class Empty(Filling):
    """f = 0: a bath that only takes out, or a bare J whose filling is not known yet."""

    def __call__(self, omega: Array) -> Array:
        return np.array([np.zeros(np.shape(omega)), np.ones(np.shape(omega))])

    @property
    def steps(self) -> tuple[FermiStep, ...]:
        return ()


EMPTY = Empty()


class Fermi(Filling):
    """Equilibrium: f = 1/(1 + e^((ω − μ)/T))."""

    _fields = ("T", "mu")
    T: float
    mu: float

    def __init__(self, T: float, mu: float) -> None:
        self._set(T=float(T), mu=float(mu))

    def __call__(self, omega: Array) -> Array:
        return fermi(np.array([omega - self.mu, self.mu - omega]), self.T, 0.0)

    @property
    def steps(self) -> tuple[FermiStep, ...]:
        return (FermiStep(1.0, self.T, self.mu),)


class Mixture(Filling):
    """Σ share · f over `parts`, whose shares add up to 1. `mixture` makes one."""

    _fields = ("parts",)
    parts: tuple[tuple[float, Filling], ...]

    def __init__(self, parts: Iterable[tuple[float, Filling]]) -> None:
        self._set(parts=tuple((float(share), filling) for share, filling in parts))

    def __call__(self, omega: Array) -> Array:
        return np.sum([share * filling(omega) for share, filling in self.parts], axis=0)

    @property
    def steps(self) -> tuple[FermiStep, ...]:
        return tuple(
            step._replace(share=share * step.share)
            for share, filling in self.parts
            for step in filling.steps
        )

    @property
    def points(self) -> Array:
        return np.concatenate([filling.points for _, filling in self.parts])

    @property
    def jumps(self) -> Array:
        return np.concatenate([filling.jumps for _, filling in self.parts])


def mixture(parts: Iterable[tuple[float, Filling]]) -> Filling:
    """The mean of fillings, each with its share, in a form that does not depend on their order.

    So a bias and its opposite give equal fillings, and share a fit.
    """
    shares: dict[Filling, float] = {}
    for share, filling in parts:
        shares[filling] = shares.get(filling, 0.0) + share
    if len(shares) < 2:
        return next(iter(shares), EMPTY)
    in_order = sorted(shares, key=lambda filling: [(step.T, step.mu) for step in filling.steps])
    return Mixture((shares[filling], filling) for filling in in_order)
