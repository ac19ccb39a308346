"""Correlations that a symmetry of a steady state makes equal, such as those of the two spins."""

from typing import NamedTuple

import numpy as np

from ..._base.values import Array, Sparse
from ...model.hilbert import Hilbert, SystemOperator
from ...results.correlators import Correlators
from .symmetry import Exchange, on_states

_ROUNDING = 1e-13
"""Operators that differ by less than this share of their largest entry count as equal."""


class Mirror(NamedTuple):
    """The `needed` part of some correlators, and where each of them all is found in that.

    Attributes:
        rows: For each measured operator, the needed one that is it or its image.
        columns: For each measured operator and each kick, the kick that goes with that row.
    """

    needed: Correlators
    rows: Array
    columns: Array

    def completed(self, values: Array) -> Array:
        """All correlations from the needed ones, which are the last two axes."""
        return values[..., self.rows[:, None], self.columns]


def mirror_of(correlators: Correlators, hilbert: Hilbert, exchange: Exchange | None) -> Mirror:
    """Leave out each measured operator that the `exchange` makes of an earlier one."""
    count, kicks = len(correlators.measured), np.arange(len(correlators.kicks))
    rows, columns = np.arange(count), np.tile(kicks, (count, 1))
    if exchange is None or correlators.are_currents or count == 1:
        return Mirror(correlators, rows, columns)
    U = on_states(hilbert, exchange.sites).matrix

    def matrices(operators: list[SystemOperator | None]) -> list[Sparse | None]:
        return [None if operator is None else hilbert.whole(operator) for operator in operators]

    def is_image(first: list[Sparse | None], second: list[Sparse | None]) -> bool:
        if [A is None for A in first] != [B is None for B in second]:
            return False
        pairs = [(U @ A @ U.T, B) for A, B in zip(first, second, strict=True) if A is not None]
        return all(abs(A - B).max() <= _ROUNDING * abs(A).max() for A, B in pairs)

    def images(items: list[list[Sparse | None]]) -> list[int | None]:
        return [next((k for k, B in enumerate(items) if is_image(A, B)), None) for A in items]

    of_kicks = images(
        [matrices([X for one in kick for X in one]) for kick in correlators.sandwiches]
    )
    if None in of_kicks:
        return Mirror(correlators, rows, columns)
    needed: list[int] = []
    for i, image in enumerate(images([matrices([A]) for A in correlators.operators])):
        if image is not None and image in needed:
            rows[i], columns[i] = needed.index(image), np.array(of_kicks)
        else:
            rows[i] = len(needed)
            needed.append(i)
    measured = tuple(correlators.operators[i] for i in needed)
    return Mirror(correlators._replace(measured=measured), rows, columns)
