"""Leads that share one fit, because each is the other reflected or moved along the energy axis."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..baths.filling import Fermi
from ..baths.pseudomodes import Pseudomodes, with_report
from ..baths.shapes import Shape, WideBand
from ..baths.spectral import terms
from .report import Judged
from .target import Target

_APART = 0.0453
"""The distance of μ from the centre, relative to T, within which no lead is reflected.

Under so small a bias two fits of their own err alike, and the errors cancel in the current.
"""

_DIGITS = 10
"""μ and the window are rounded to so many digits of T or of the window, which no fit resolves."""


class Image(NamedTuple):
    """`target`, as the image of `original` under ω → `offset` + `sign`·ω."""

    target: Target
    original: Target
    offset: float
    sign: int

    def fit(self, judged: Judged) -> Judged:
        """The fit of the target, from that of the original. A reflection exchanges the parts."""
        modes, report = judged.modes, judged.modes.report
        assert report is not None
        Lambda, zeta, gain, loss = modes.Lambda, modes.zeta, modes.gain, modes.loss
        if self.sign < 0:
            Lambda, zeta, gain, loss = -Lambda.conj(), zeta.conj(), loss.conj(), gain.conj()
        Lambda = Lambda + self.offset * np.eye(len(modes))
        moved = Pseudomodes(Lambda, modes.Gamma, zeta, gain, loss)
        report = replace(
            report,
            window=self.target.window,
            cutoff=_mapped(report.cutoff, self.offset, self.sign),
            mu=self.target.filling.steps[0].mu,
        )
        return Judged(with_report(moved, report), judged.complaint)


def as_image(target: Target) -> Image | None:
    """How a lead follows from a simpler one, if it does.

    A wide band is fitted at μ = 0, and a scalar J that is even about a centre with μ above that.
    """
    shapes = [J for _, J in terms(target.J) if not isinstance(J, WideBand)]
    centers = {J.center if isinstance(J, Shape) else None for J in shapes}
    if not isinstance(target.filling, Fermi) or target.weight is not None or len(centers) > 1:
        return None
    if target.lines:
        return None
    T, mu = target.filling.T, target.filling.mu
    center = next(iter(centers), None)
    if not shapes and mu:
        offset, sign = mu, 1
    elif center is not None and center - mu > _APART * T and not target.J.shape:
        offset, sign = 2 * center, -1
    elif center is not None and T and not target.J.shape:
        offset, sign = 0.0, 1
    else:
        return None
    window, focus = _mapped(target.window, -sign * offset, sign), target.focus
    mu = sign * (mu - offset)
    # Rounding errors would give fits of their own to the ±V of a sweep, and to each shifted window.
    scale = T if window is None else window[1] - window[0]
    if scale:
        digits = _DIGITS - round(np.log10(min(scale, T or scale)))
        mu, focus = round(float(mu), digits), round(float(focus), digits)
        window = window and (round(window[0], digits), round(window[1], digits))
    original = Target(target.J, Fermi(T, mu), window, focus=focus, is_quick=target.is_quick)
    return None if original == target else Image(target, original, offset, sign)


def _mapped(
    ends: tuple[float, float] | None, offset: float, sign: int
) -> tuple[float, float] | None:
    if ends is None:
        return None
    low, high = sorted(float(offset + sign * end) for end in ends)
    return low, high
