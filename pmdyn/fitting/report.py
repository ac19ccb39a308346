"""The judgement of a fit: its report, and the warning if it is poor."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from ..baths.filling import Fermi
from ..baths.pseudomodes import FitReport, Pseudomodes, with_report
from .target import Target

POOR = 0.1
"""A fit with a larger error warns: it has missed a feature, and no result on it holds."""


class Judged(NamedTuple):
    """Modes that carry their report, and what the user must be told of them."""

    modes: Pseudomodes
    complaint: str | None

    @property
    def error(self) -> float:
        assert self.modes.report is not None
        return self.modes.report.weighted_error


def judge(target: Target, modes: Pseudomodes, method: str, repair: float = 0.0) -> Judged:
    """Measure `modes` against `target`."""
    errors = target.errors(modes)
    filling = target.filling
    T, mu = (filling.T, filling.mu) if isinstance(filling, Fermi) else (None, None)
    cutoff = _cutoff(target, modes) if target.is_wide else None
    report = FitReport(method, *errors[:3], target.window, cutoff, repair, T, mu, target.J)
    complaint = None
    if errors.weighted > POOR:
        if errors.weighted_spectral > errors.weighted / 2:
            fault = f"J itself is at fault, with {errors.weighted_spectral:.1%}. Use more modes"
            if "grid" in method:
                fault += ', another window or width_ratio, or method="thermal"'
        else:
            fault = (
                f"the occupation is at fault, since J is right to {errors.weighted_spectral:.1%}. "
                + ("Use more modes" if method == "thermal" else 'Use method="thermal"')
            )
        count = "1 mode" if len(modes) == 1 else f"{len(modes)} modes"
        complaint = f"the {method} fit of {count} has an error of {errors.weighted:.1%}: {fault}"
    return Judged(with_report(modes, report), complaint)


def _cutoff(target: Target, modes: Pseudomodes) -> tuple[float, float]:
    """Where the fitted J first falls below half of the wide band, on each side of the window."""
    effective = modes.spectral_density
    half = np.trace(np.atleast_2d(target.J.wide_rate)).real / 2
    center = target.probe.real if target.window else float(np.median(effective.poles.real))
    reach = abs(effective.poles - center)

    def excess(omega: np.ndarray) -> np.ndarray:
        values = effective(omega)
        return (np.einsum("...ii", values).real if effective.shape else values) - half

    ends = []
    for sign in (-1, 1):
        x = center + sign * np.append(0, np.geomspace(reach.min() / 10, 1e4 * reach.max(), 400))
        k = int(np.argmax(excess(x) < 0))
        ends.append(
            optimize.brentq(excess, x[k - 1], x[k], xtol=1e-6 * reach.min()) if k else center
        )
    return ends[0], ends[1]
