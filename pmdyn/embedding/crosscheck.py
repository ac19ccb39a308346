"""Warnings for small transport quantities, which the error of a good fit can still drown.

No integrated fit error bounds their relative error, so the exact theory is asked. Of an interacting
model it can judge the quadratic part only.
"""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .. import exact
from ..errors import AccuracyWarning, InputError, warn
from ..fitting.report import POOR
from ..linear import LinearResponse
from ..model import Model
from ..results import SteadyState
from .baths import Bath
from .window import reach


def _with_exact(result: Any, model: Model, quadratic: Any, theory: Any) -> list[Any]:
    """A quadratic model's result and the exact one, or nothing if they do not exist."""
    try:
        with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
            return [result if quadratic is None else quadratic(), theory(model._quadratic_part())]
    except InputError:
        return []


def warn_if_current_drowns(
    state: SteadyState, baths: Mapping[str, Bath], quadratic: Callable[[], SteadyState] | None
) -> None:
    """`quadratic` solves the quadratic part, unless that is the whole model."""
    model = state.model
    if not model._is_biased or any(isinstance(f.particles, str) for f in state._flows.values()):
        return
    error = max(bath.modes.report.weighted_error for bath in baths.values() if bath.modes.report)
    largest, rate = max(abs(state.current(name)) for name in model.leads), reach(model).blur
    if error > POOR or not 1e-12 * rate < largest < 3 * error * rate:
        return
    if pair := _with_exact(state, model, quadratic, exact.steady_state):
        ours, true = np.array([[one.current(name) for name in model.leads] for one in pair])
        k = abs(ours - true).argmax()
        if abs(ours - true)[k] > POOR * max(abs(true).max(), 0 if quadratic is None else largest):
            where = "" if quadratic is None else "without the interaction "
            warn(
                f"the current is so small that the fits' error drowns it: {where}that of lead "
                f"{list(model.leads)[k]!r} is {ours[k]:.3g}, and should be {true[k]:.3g}. Use more "
                "modes or merge=True, or for a small bias linear_response"
            )


def warn_if_response_is_poor(
    response: LinearResponse, model: Model, quadratic: Callable[[], LinearResponse] | None
) -> None:
    """Linear response feels the fits within a few T of μ only."""
    if not (pair := _with_exact(response, model, quadratic, exact.linear_response)):
        return
    names = "current_by_mu", "current_by_T", "heat_by_T"
    ours, true = np.array([[getattr(one, name) for name in names] for one in pair])
    sizes = abs(true).max(axis=(1, 2))
    # A thermopower below a hundredth of k_B/e counts as zero.
    sizes[1] = max(sizes[1], sizes[0] / 100)
    errors = abs(ours - true).max(axis=(1, 2)) / np.where(sizes > 0, sizes, np.inf)
    labels = "conductance", "thermopower", "thermal conductance"
    poor = [f"the {x} by {e:.0%}" for x, e in zip(labels, errors, strict=True) if e > POOR / 5]
    if poor:
        where = "" if quadratic is None else "without the interaction "
        warn(
            f"the linear response may be poor: {where}it misses {' and '.join(poor)}. Use more "
            "modes, or give embed a window of a few T around μ"
        )
