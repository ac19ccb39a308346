"""Lines: energies at which a fit must be right in a relative sense.

The error of a fit is an integral, so it hardly sees where the spectrum is small. A system whose
transition lies there feels nothing else. A line adds the term

    STRENGTH ∫ dω K(ω) ‖δS(ω)‖ / (scale + ‖S(ω)‖)

to that error. S is J_in or J_out, and K has a flat top over the line and the integral 1.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base.values import Array
from .error import trace_norm

STRENGTH = 0.25
"""A fit to a tenth of `rtol`, the usual first one, then has its rates right to 0.4 `rtol`."""

_AREA = (np.pi / 4) / np.sin(np.pi / 8)
"""That of 1/(1 + x⁸). Slower tails would ask for a sharp band edge next to a line in a gap."""

_MARKS = np.array([0.0, 0.4, 0.75, 1.0, 1.3, 1.8, 2.7, 4.5, 9.0])
"""Distances from the centre, in widths, between which K is smooth."""


class Line(NamedTuple):
    """Within `energy` ± `width`, the error of one part counts relative to `scale` plus that part.

    Attributes:
        scale: The size below which the spectrum need not be resolved. It is positive.
        part: 0 for J_in, and 1 for J_out.
        tail: The half-width of the system's own resonance, whose Lorentzian tails are added to K.
    """

    energy: float
    width: float
    scale: float
    part: int
    tail: float = 0.0


def line_marks(lines: Sequence[Line]) -> Array:
    """Energies that a quadrature needs in order to resolve the lines."""
    offsets = np.append(-_MARKS[1:], _MARKS)
    return np.ravel([line.energy + line.width * offsets for line in lines])


def line_weights(lines: Sequence[Line], omega: Array, parts: Array) -> Array:
    """The weight that each line gives to the error, with the shape (lines, 2, energies).

    Args:
        parts: The true J_in and J_out at `omega`.
    """
    sizes = [trace_norm(part) for part in parts]
    weights = np.zeros((len(lines), 2, len(omega)))
    for k, line in enumerate(lines):
        # The clip only keeps the power from overflowing in the far tails.
        square = np.minimum(((omega - line.energy) / line.width) ** 2, 1e60)
        kernel = 1 / (_AREA * line.width * (1 + np.square(np.square(square))))
        kernel += line.tail / (np.pi * line.width**2 * (1 + square))
        weights[k, line.part] = STRENGTH * kernel / (line.scale + sizes[line.part])
    return weights
