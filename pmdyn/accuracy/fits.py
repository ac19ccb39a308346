"""The fits that the loop tries: the first ones, finer ones, and coarser ones."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..baths.lattice import Lattice
from ..baths.spectral import terms
from ..baths.tabulated import Tabulated
from ..embedding.baths import FittedBath, worst_error
from ..embedding.calculations import Calculation
from ..embedding.embedding import Embedding, embedded
from ..errors import InputError, withheld
from ..fitting.fit import fit_target, request
from ..model.condensates import windings
from ..model.properties import is_exactly_solvable
from ..model.system import Model
from ..solvers.base import Solver
from . import constants
from .spectra.steering import Steered, refitted, steered


def _options(model: Model, tol: float, modes: int, more_a_channel: int = 0) -> dict[str, Any]:
    """Thermal fits that reach `tol`, with at most `modes`, and so many more for each channel."""
    matrices = [bath.J.shape[0] for bath in model.baths.values() if bath.J.shape]
    channels = max(matrices, default=1)
    max_modes = min(
        modes + more_a_channel * channels,
        constants.MOST_MODES * channels * (2 if has_table(model) else 1),
        constants.MOST_MODES_IN_ALL,
    )
    return {"tol": tol, "max_modes": max_modes}


def has_table(model: Model) -> bool:
    """Whether some J is a table or a lattice, whose many features make its fit a long one."""
    shapes = (J for bath in model.baths.values() for _, J in terms(bath.J))
    return any(isinstance(J, Tabulated | Lattice) for J in shapes)


def _fitted(model: Model, tol: float, modes: int, more_a_channel: int = 0) -> Embedding:
    # A poor fit need not warn, since the loop measures what it does to the result.
    with withheld():
        return embedded(model, has_table(model), **_options(model, tol, modes, more_a_channel))


def _most_modes(embedding: Embedding) -> int:
    return max((len(fitted.modes) for fitted in embedding.baths.values()), default=0)


def is_affordable(solver: Solver, calculation: Calculation[Any], embedding: Embedding) -> bool:
    """Whether an exact solver takes these fits in reasonable time. Others limit their own work."""
    if solver.accuracy != "exact":
        return True
    cost = solver.cost(calculation.problem(embedding), calculation.task)
    # A solver that gives no estimate of its time is only held to its memory.
    return cost <= constants.AFFORDABLE_SECONDS or cost == np.inf


def _rough_fits(model: Model, tol: float) -> Embedding | None:
    """Coarser first fits, if finer ones would cost more than a second round of solves.

    A table's error lies in kinks and noise, which a system hardly feels.
    """
    if windings(model) and is_exactly_solvable(model):
        return _fitted(model, constants.WINDING_FIT_FACTOR * tol, modes=constants.MOST_MODES_IN_ALL)
    if not has_table(model) or (model.leads and not is_exactly_solvable(model)):
        return None
    rough = _fitted(model, constants.ROUGH_FIT_FACTOR * tol, modes=constants.MOST_MODES_IN_ALL)
    return rough if _most_modes(rough) >= constants.ROUGH_FIT_MODES else None


def first_fits(
    model: Model, calculation: Calculation[Any], rtol: float, solver: Solver | str
) -> Steered:
    """Fits that suit `rtol` and pass the check against the true spectra.

    An exact solver that the user has named may afford fewer modes.
    """
    tol = min(constants.FIRST_FIT_SHARE * rtol, constants.COARSEST_FIRST_FIT)
    embedding = _rough_fits(model, tol) or _fitted(model, tol, modes=constants.MOST_MODES_IN_ALL)
    if isinstance(solver, Solver):
        for count in reversed(range(1, _most_modes(embedding))):
            if is_affordable(solver, calculation, embedding):
                break
            embedding = _fitted(model, tol, modes=count)
    found = steered(embedding, calculation, rtol)
    if isinstance(solver, Solver) and not is_affordable(solver, calculation, found.embedding):
        return found.given_up()
    return found


def finer_fits(embedding: Embedding, gain: float = constants.FIT_GAIN) -> Embedding | None:
    """Fits that are `gain` times better, whatever method and window these had; None if none are."""
    error = worst_error(embedding.baths)
    if error < constants.EXACT_FIT:
        return None
    errors_of_wide = worst_error({k: one for k, one in embedding.baths.items() if one.bath.is_wide})
    if errors_of_wide == error < constants.LEAST_FIT_GAIN * constants.BEST_WIDE_FIT:
        return None
    wanted = np.clip(error / gain, constants.EXACT_FIT, constants.COARSEST_FINER_FIT)
    # Half decades, so that the points of a sweep share their fits. The 0.1 keeps a round
    # tolerance from falling to the next half decade by rounding.
    tol = float(10 ** (np.floor(2 * np.log10(wanted) + 0.1) / 2))
    more_modes = round(constants.MORE_MODES * np.log(gain) / np.log(constants.FIT_GAIN))
    # A very poor fit has so few modes that `more_modes` would not reach `COARSEST_FINER_FIT`.
    modes = max(_most_modes(embedding), constants.MORE_MODES - 2)
    if has_table(embedding.model):
        modes *= 2  # The error of a table's fit falls only as a power of its modes.
        if error > constants.COARSEST_FIRST_FIT:
            tol = max(tol, error / constants.TABLE_FIT_GAIN)
    if embedding.is_steered:
        options = _options(embedding.model, tol, modes, more_modes)
        finer = refitted(replace(embedding, options=options))
    else:
        finer = _fitted(embedding.model, tol, modes, more_modes)
    if worst_error(finer.baths) >= error / constants.LEAST_FIT_GAIN:
        return None
    baths = {name: _changed(bath, embedding.baths.get(name)) for name, bath in finer.baths.items()}
    return replace(finer, baths=baths)


def _changed(finer: FittedBath, before: FittedBath | None) -> FittedBath:
    """A bath that met the finer tolerance already gets more modes, or its error would cancel."""
    if before is None or finer.modes != before.modes:
        return finer
    error = worst_error({"": finer})
    if error < constants.NEARLY_EXACT_FIT:
        return finer
    most = min(len(finer.modes) + constants.MORE_MODES, constants.MOST_MODES_IN_ALL)
    options = request(None, error / constants.LEAST_FIT_GAIN, "thermal", most, None)
    return finer._replace(modes=fit_target(finer.target, options).modes)


def coarser_fits(embedding: Embedding, share: float = 2 / 3) -> Embedding | None:
    """Thermal fits with this `share` of the modes; None if there are none to spare."""
    baths = {}
    for name, fitted in embedding.baths.items():
        count = int(np.clip(len(fitted.modes) * share, 1, constants.MOST_MODES // 2))
        try:
            judged = fit_target(fitted.target, request(count, None, "thermal", None, None))
        except InputError:
            return None
        baths[name] = fitted._replace(modes=judged.modes)
    if worst_error(baths) <= constants.LEAST_COARSER_LOSS * worst_error(embedding.baths):
        return None
    return Embedding(embedding.model, baths, embedding.options)
