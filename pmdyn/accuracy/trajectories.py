"""Quantum-jump trajectories of an extended system, with the errors that its fits add."""

from contextlib import suppress
from typing import Any, cast

import numpy as np

from .. import exact
from .._base import require
from ..embedding.embedding import Embedding
from ..embedding.jumps import JumpProcess
from ..errors import ConvergenceError, InputError, warn, withheld
from ..model.initial import InitialState, Start, SteadyStart
from ..model.properties import hilbert_of
from ..results.continuation import Initial
from ..results.error import ALARMING, UNCHECKED
from ..results.trajectories import Trajectories
from .constants import EXACT_THEORY_WEIGHT

FitErrors = dict[str, dict[str, float]]
"""By the name of a mean, and then by lead."""

_MEANS = ("current", "heat_current")


def trajectories(
    embedding: Embedding,
    duration: float,
    count: int,
    initial: Initial,
    seed: int | None,
    workers: int,
    progress: bool | None,
    check: bool,
) -> Trajectories:
    """See `Extended.trajectories`."""
    duration = require.real("duration", duration, positive=True)
    count = require.integer("count", count, minimum=1)
    workers = require.integer("workers", workers, minimum=1)
    if seed is None:
        seed = int(np.random.default_rng().integers(2**63))
    seed = require.integer("seed", seed)
    model, start = embedding.model, _start(initial, embedding)
    process = JumpProcess(model, embedding.baths, embedding.problem, start)
    records = process.records(duration, count, seed, workers, progress)
    info = {"fits": embedding.info["fits"]}
    runs = Trajectories(model, duration, seed, records, UNCHECKED, info)
    if not check:
        return runs
    errors = _errors_by_size_of_fits(embedding, runs)
    if isinstance(start, SteadyStart) and not embedding.problem.schedule:
        with suppress(InputError, ConvergenceError), withheld():
            errors = _errors_by_exact_theory(embedding, process, runs)
    runs = Trajectories(model, duration, seed, records, errors, info)
    _warn_if_fits_show(runs, errors)
    return runs


def _start(initial: Initial, embedding: Embedding) -> Start:
    if isinstance(initial, str):
        require.choice("initial", initial, ["steady"])
        return SteadyStart()
    return InitialState(cast(Any, initial), hilbert_of(embedding.model.system))


def _quantities(runs: Trajectories) -> list[tuple[str, str]]:
    """The pairs of a mean's name and a lead that has it."""
    leads = runs.model.leads
    return [
        (name, k) for name in _MEANS for k in leads if name == "current" or leads[k].mu is not None
    ]


def _errors_by_exact_theory(
    embedding: Embedding, process: JumpProcess, runs: Trajectories
) -> FitErrors:
    """In a steady state the jumps' means are known without sampling, and so is the truth."""
    truth = exact.steady_state(embedding.model)
    errors: FitErrors = {name: {} for name in _MEANS}
    for name, lead in _quantities(runs):
        distance = process.starting_currents(lead)[name] - getattr(truth, name)(lead)
        errors[name][lead] = EXACT_THEORY_WEIGHT * abs(distance)
    return errors


def _errors_by_size_of_fits(embedding: Embedding, runs: Trajectories) -> FitErrors:
    """With no truth at hand, a mean is taken to be as far off as the worst fit is."""
    share = max(fit["weighted_error"] for fit in runs.info["fits"].values())
    errors: FitErrors = {name: {} for name in _MEANS}
    for name, lead in _quantities(runs):
        errors[name][lead] = share * abs(getattr(runs, name)(lead))
    return errors


def _warn_if_fits_show(runs: Trajectories, errors: FitErrors) -> None:
    """Warn of a mean that the fits move by more than `ALARMING`, and by more than chance does."""
    for name, lead in _quantities(runs):
        value, of_fits = getattr(runs, name)(lead), errors[name][lead]
        of_sample = getattr(runs.error, name)(lead) - of_fits
        if of_fits > max(ALARMING * abs(value), of_sample):
            warn(
                f"the jumps give lead {lead!r} a {name.replace('_', ' ')} of {value:.3g}, of which "
                f"the fits may make {of_fits:.2g}. Give embed more modes, since a grid's error "
                "falls with its spacing"
            )
            return
