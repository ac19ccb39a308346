"""The same baths with finer or with coarser fits, against which a result's error is measured."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import InputError, withheld
from ..fitting.fit import fit_target, request
from ..model.system import Model
from .baths import FittedBath, worst_error
from .fits import fit_baths

_EXACT = 1e-11
_GAIN = 20
"""A reference's fits are at least this many times better than the result's."""

_COARSEST = 3e-4
_MORE_MODES, _MOST_MODES = 10, 48


def options_for(model: Model, tol: float, beyond: int = 128) -> dict[str, Any]:
    """The arguments of `embed` for thermal fits that reach `tol`, or come as close as they can.

    A fit may have some more modes than `beyond`. A stalled one would go on to the cap for nothing.
    """
    rows = max((lead.J.shape[0] for lead in model.leads.values() if lead.J.shape), default=1)
    return {
        "tol": float(tol),
        "max_modes": min(beyond + _MORE_MODES * rows, _MOST_MODES * rows, 128),
    }


def finer(model: Model, baths: dict[str, FittedBath]) -> dict[str, FittedBath] | None:
    """Much better fits, whatever method and window `baths` had; None if there are none.

    Fits that are exact come back as they are.
    """
    if (error := worst_error(baths)) < _EXACT:
        return baths
    # Half decades, so that the points of a sweep share their fits.
    exponent = np.floor(2 * np.log10(np.clip(error / _GAIN, _EXACT, _COARSEST)) + 0.1) / 2
    longest = max(len(bath.modes) for bath in baths.values())
    with withheld():
        found = fit_baths(model, **options_for(model, 10**exponent, max(longest, 8)))
    return found if worst_error(found) < error / 3 else None


def coarser(baths: Mapping[str, FittedBath]) -> dict[str, FittedBath] | None:
    """Thermal fits with a third fewer modes; None if there are none to spare."""
    found = {}
    for name, bath in baths.items():
        count = min(len(bath.modes) * 2 // 3, _MOST_MODES // 2)
        try:
            modes = fit_target(bath.target, request(max(count, 1), None, "thermal", None, None))[0]
        except InputError:
            return None
        found[name] = bath._replace(modes=modes)
    return found if worst_error(found) > 1.2 * worst_error(baths) else None
