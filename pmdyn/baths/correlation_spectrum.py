"""The power spectrum S(ω) = ∫ dt C(t) e^(iωt) of a correlation function on a finite range."""

from collections.abc import Callable

import numpy as np
from scipy import special

from .._base.values import Array
from .._numerics.quadrature import adapt
from ..errors import InputError, warn
from .spline_ends import is_cubic

Function = Callable[[Array], Array]

_ACCURACY = 1e-7
"""That of the transform. A table's spline has a kink at each row, which a finer one would chase."""

_DECAYED = 1e-3
"""The share of its size that C may still have where it is faded out."""

_MOST_DOUBLINGS = 6
"""A function that falls as 1/t² loses three more digits in these."""

_HIGHEST = 1e3
"""Beyond this many times 1/(the shortest panel), S is its tail a/ω + b/ω² and rounding."""


def _left_at_end(C: Function, duration: float) -> float:
    """The size of C in the last third of the range, relative to its largest."""
    sizes = abs(C(np.linspace(0, duration, 201)))
    return float(sizes[140:].max() / (sizes.max() or 1))


def _duration(C: Function, limit: float) -> float:
    """`limit`, or more if C is a function that goes on to decay, and no table."""
    duration, left = limit, _left_at_end(C, limit)
    try:
        if is_cubic(lambda t: C(t).real + C(t).imag, limit, 8 * limit):
            return limit
        for _ in range(_MOST_DOUBLINGS):
            later = _left_at_end(C, 2 * duration)
            if left < _ACCURACY or not later < left / 2:
                break
            duration, left = 2 * duration, later
    except (ValueError, ArithmeticError, IndexError):
        pass  # It refuses later times.
    return duration


def power_spectrum(C: Function, limit: float) -> tuple[Function, float]:
    """S of a C that is known up to the time `limit`, and the weight below which S is noise."""
    size = abs(C(np.linspace(0, limit, 201))).max()
    if not np.isfinite(size):
        raise InputError(f"its correlation function is NaN or infinite between 0 and {limit:g}")
    duration = _duration(C, limit)
    left = _left_at_end(C, duration)
    if left > _DECAYED:
        warn(
            f"a bosonic bath's correlation function still has {left:.1%} of its size in the last "
            "third of its range, where it is faded out; give it up to a later time"
        )

    def faded(t: Array) -> Array:
        # A sharp end would ring at all energies. This one runs from 70% to 100% of the range.
        return C(t) * special.erfc(28 * (t / duration - 0.85)) / 2

    pieces = adapt(faded, np.linspace(0, duration, 9), _ACCURACY)
    highest = _HIGHEST / np.diff(pieces.edges).min()
    noise = 10 * _ACCURACY * float(size)
    # The transform is costly, so it is put on panels once. C has no feature slower than its range.
    octaves = 2.0 ** np.arange(np.log2(1 / duration), np.log2(highest))
    edges = np.concatenate([[-highest], -octaves[::-1], octaves, [highest]])
    near = adapt(lambda omega: 2 * pieces.fourier(-omega).real, edges, 0.0, noise / 10)
    above, below = near([highest, -highest])

    def S(omega: Array) -> Array:
        x = highest / np.where(abs(omega) > highest, omega, np.inf)
        return near(omega) + (above - below) / 2 * x + (above + below) / 2 * x**2

    return S, noise
