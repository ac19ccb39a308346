"""A model with its truths, and the random numbers that all families draw."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

Rng = np.random.Generator


class Quantity(NamedTuple):
    """Numbers that `get` reads from a result, and their error bars from its `error`.

    Attributes:
        floor: A smaller truth is judged against this, as a curve is against its peak.
        doubt: The error of the truth itself.
    """

    name: str
    get: Callable[[Any], Any]
    truth: Any
    floor: float = 0.0
    doubt: Any = 0.0


class Case(NamedTuple):
    """One default call, and what it should give."""

    description: str
    solve: Callable[[], Any]
    quantities: list[Quantity]


def spread(rng: Rng, low: float, high: float) -> float:
    """Uniform in the logarithm."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def hermitian(rng: Rng, size: int) -> np.ndarray:
    entries = rng.normal(size=(size, size, 2)) @ [1, 1j]
    return (entries + entries.conj().T) / 4


def expectation(name: str, operator: np.ndarray, truth: Any, floor: float, doubt: Any) -> Quantity:
    return Quantity(name, lambda result: result.expect(operator), truth, floor, doubt)
