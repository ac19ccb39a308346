"""The evolution from an uncorrelated start."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._initial import InitialState
from ..model import Model
from ..results import Evolution
from . import laplace
from .junction import Junction, quadratic_model
from .moments import flows
from .steady import NOT_GAUSSIAN


def evolve(model: Model, times: ArrayLike, initial: Any = None) -> Evolution:
    """The state of a quadratic model at `times`, from the Langevin equation with the true J."""
    junction = Junction(quadratic_model(model, static=True))
    t, start = _checks.times(times), InitialState(initial, junction.size)
    C = np.tile(start.covariance, (len(t), 1, 1))
    h = np.tile(junction.centered, (len(t), 1, 1))
    rate, currents = -1j * (h @ C - C @ h), np.zeros((3, len(t), len(junction.leads)))
    defect = 0.0
    if (later := t > 0).any():
        moments, defect = laplace.solve(junction, t[later], start.covariance)
        C[later], rate[later] = moments.covariance, moments.rate(junction, h[later])
        currents[:, later] = moments.currents(junction, h[later])
    return Evolution(
        model,
        "exact",
        C,
        flows(junction, *currents),
        density_matrix=None if start.is_gaussian else NOT_GAUSSIAN,
        info={"error": defect},
        times=t,
        rate=rate if start.is_gaussian else NOT_GAUSSIAN,
    )
