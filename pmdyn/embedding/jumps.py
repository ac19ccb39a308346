"""The quantum jumps of an extended system, as exchanges with its leads."""

from collections.abc import Mapping

import numpy as np

from .._base import require
from .._base.values import Array
from ..errors import InputError
from ..model.condensates import superconductors
from ..model.initial import Start
from ..model.properties import boson_baths
from ..model.system import Model
from ..solvers.jumps import process, sampling
from ..solvers.jumps.kernels import EMPTY, FILL
from ..solvers.problem import Problem
from .baths import FittedBath

_BYTES_A_JUMP = 160
"""Five columns of eight bytes, and their copies while the trajectories are joined."""


class JumpProcess:
    """The jumps of a `problem` from a `start`. It refuses a model whose jumps cannot be counted."""

    def __init__(
        self, model: Model, baths: Mapping[str, FittedBath], problem: Problem, start: Start
    ) -> None:
        _check_model(model, problem)
        _check_fits(baths)
        self._model, self._problem = model, problem
        self._rates = process.jump_rates(problem)
        self._covariance = process.starting_covariance(problem, start)
        self._energies = problem.h.diagonal().real
        # A site has no lead, and a lead with no μ gives no heat.
        self._leads = np.full(problem.size, -1)
        self._heats = np.zeros(problem.size)
        for index, (name, lead) in enumerate(model.leads.items()):
            modes = problem.leads[name]
            self._leads[modes] = index
            if lead.mu is not None:
                self._heats[modes] = self._energies[modes] - lead.mu

    def _starting_rates(self) -> tuple[Array, Array]:
        """How often each mode is filled and emptied at t = 0."""
        occupations = self._covariance.diagonal().real
        return self._rates[FILL] * (1 - occupations), self._rates[EMPTY] * occupations

    def starting_currents(self, lead: str) -> dict[str, float]:
        """The means that the jumps of `lead` have at t = 0, by their names."""
        modes = self._problem.leads[lead]
        filling, emptying = self._starting_rates()
        net = (filling - emptying)[modes]
        return {"current": float(net.sum()), "heat_current": float(net @ self._heats[modes])}

    def records(
        self, duration: float, count: int, seed: int, workers: int, progress: bool | None
    ) -> dict[str, Array]:
        """The `Records` of `count` trajectories."""
        jumps = float(np.sum(self._starting_rates())) * duration
        what = f"a record of {count:,} trajectories with about {jumps:.2g} jumps each"
        # A trajectory's own arrays and seed weigh as much as ten jumps.
        require.memory(what, _BYTES_A_JUMP * count * (jumps + 10), "Run fewer, or shorter ones.")
        seeds = np.random.SeedSequence(seed).spawn(count)
        runs = list(
            sampling.sample(
                self._problem, self._rates, self._covariance, duration, seeds, workers, progress
            )
        )
        trajectory = np.repeat(np.arange(count), [len(run.times) for run in runs])
        times, modes, directions = map(np.concatenate, zip(*runs, strict=True))
        # The jumps of the system's own dissipators belong to no lead.
        of_leads = self._leads[modes] >= 0
        times, modes, directions = times[of_leads], modes[of_leads], directions[of_leads]
        leads, energies = self._leads[modes], self._energies[modes]
        for index, name in enumerate(self._model.leads):
            own = leads == index
            energies[own] += self._problem.schedule.shift(name, times[own])
        return {
            "counts": np.bincount(trajectory[of_leads], minlength=count),
            "time": times,
            "lead": leads,
            "energy": energies,
            "direction": directions,
            "heat": directions * self._heats[modes],
        }


def _check_model(model: Model, problem: Problem) -> None:
    if not model.leads:
        raise InputError("trajectories record the jumps of leads, and this model has none")
    if superconductors(model):
        raise InputError("trajectories take no Superconductor, whose jumps have no definite charge")
    if boson_baths(model):
        raise InputError("trajectories take no BosonBath, since its modes have no physical jumps")
    others = problem.terms - {"drive", "coupling", "shift", "dissipators"}
    if others or not problem.drive.is_quadratic:
        raise InputError(
            "trajectories need a quadratic model that conserves particles, and this one has "
            f"{' and '.join(map(repr, sorted(others))) or 'a many-body drive'}. For up to 10 "
            "modes, give extended.to_qutip() to qutip.mcsolve"
        )


def _check_fits(baths: Mapping[str, FittedBath]) -> None:
    for name, fitted in baths.items():
        if len(fitted.shares) > 1:
            raise InputError(
                f"a jump of {name!r} belongs to no single lead; embed with merge=False"
            )
        matrices = fitted.modes.sparse
        if not all(map(process.is_diagonal, (matrices.Lambda, matrices.gain, matrices.loss))):
            window = ", window=(low, high)" if fitted.bath.is_wide else ""
            raise InputError(
                f"the modes of lead {name!r} are coupled to each other, so a jump has no definite "
                f'energy. Use pm.embed(model, modes=100, method="grid"{window})'
            )
