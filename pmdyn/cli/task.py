"""A model file together with the command line's changes to it, and the calculation it asks for."""

from argparse import Namespace
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from .._base import disk
from .._base.values import Array, Value, replaced
from ..accuracy import calls
from ..accuracy.embed import embed
from ..accuracy.extended import Extended
from ..errors import InputError
from ..files.model_file import GOALS, ModelFile, Study
from ..files.sections import SOLVER_OPTIONS
from ..model.properties import boson_baths
from ..model.system import Model
from ..operators import Operator, checks
from ..results.datasets import Variables, variables
from ..results.evolution import PeriodicState
from ..results.states import State
from ..results.steady import SteadyState
from ..results.trajectories import Trajectories
from ..solvers import choice


class Task(Value):
    """Calling it solves one point of a sweep."""

    _fields = ("file", "chosen", "changes", "slope")
    file: ModelFile
    chosen: dict[str, str]
    changes: dict[str, Any]
    slope: tuple[str, float] | None = None

    def __init__(self, options: Namespace) -> None:
        changes = {k: v for k in options.replacing if (v := getattr(options, k)) is not None}
        self._set(file=ModelFile(options.model), chosen=dict(options.set), changes=changes)

    def with_slope(self, bias: str, step: float) -> "Task":
        """A copy whose points add dI/d`bias`. Over `step`, the leads' μ must be linear in it."""
        return replaced(self, slope=(bias, step))

    def study(self, point: Mapping[str, Any] | None = None) -> Study:
        """What the file says at a `point` of its sweep, or else at its own parameters."""
        return self.file.study(self.chosen, self.changes, point)

    def inputs(self, study: Study) -> dict[str, Any]:
        """All that it takes to repeat the calculation."""
        return {
            "model_file": self.file.text,
            "parameters": study.parameters,
            "fit": study.fit,
            "run": study.run,
            "model": study.model,
        }

    def embedded(self, study: Study) -> Extended:
        with disk.blaming(f"{self.file.path}: fit"):
            return embed(study.model, **study.fit)

    def solved(self, study: Study) -> tuple[State | Trajectories, xr.Dataset]:
        """The result, and the quantities that were asked of it."""
        run, name = study.run, "steady_state"
        if "trajectories" in run:
            return self._sampled(study)
        if "period" in run:
            name = "periodic_state"
        elif "times" in run:
            name = "evolve"
        keys = "period", "times", "initial", *GOALS
        arguments = {key: run[key] for key in keys if key in run}
        solve: Callable[..., State]
        if study.is_automatic:
            solve = partial(getattr(calls, name), study.model)
        else:
            solve = getattr(self.embedded(study), name)
        with disk.blaming(f"{self.file.path}: run"):
            options = {key: run.get(key) for key in SOLVER_OPTIONS}
            result = solve(**arguments, solver=choice.resolve(run.get("solver", "auto"), **options))
            dataset = _with_responses(result, run)
            return result, _with_observables(dataset, result, study.observables)

    def _sampled(self, study: Study) -> tuple[Trajectories, xr.Dataset]:
        extended, run = self.embedded(study), study.run
        with disk.blaming(f"{self.file.path}: run"):
            if study.observables:
                raise InputError("trajectories record jumps, and no [observables]; leave those out")
            runs = extended.trajectories(
                **run["trajectories"], initial=run.get("initial", "steady")
            )
        return runs, runs.to_dataset()

    def _slopes(
        self, state: SteadyState, point: Mapping[str, float], bias: str, step: float
    ) -> Variables:
        """dI/d`bias` of each lead; NaN if it moves more than the μ, or the fits cannot follow."""
        name = "differential_conductance"
        leads = state.model.leads
        with suppress(InputError):
            after, before = (
                self.study({**point, bias: point[bias] + shift}).model for shift in (step, -step)
            )
            if _without_mu(after) == _without_mu(before):
                changes = {a: (after.leads[a].mu or 0) - (before.leads[a].mu or 0) for a in leads}
                rates = {a: change / (2 * step) for a, change in changes.items()}
                return variables(
                    state,
                    name,
                    ["lead"],
                    lambda s: [s.differential_conductance(a, rates) for a in leads],
                )
        return dict.fromkeys([name, f"{name}_error"], (["lead"], np.full(len(leads), np.nan)))

    def __call__(self, /, **point: float) -> xr.Dataset:
        study = self.study(point)
        state, dataset = self.solved(study)
        # A floating lead's μ follows the bias, which the slope at fixed μ would miss.
        if self.slope and isinstance(state, SteadyState) and not study.run.get("floating"):
            dataset = dataset.assign(self._slopes(state, point, *self.slope))
        return dataset.drop_dims("other_site", errors="ignore")


def _without_mu(model: Model) -> list[object]:
    return [
        model.system,
        *boson_baths(model).values(),
        *((lead.J, lead.T, lead.sites) for lead in model.leads.values()),
        *(lead for lead in model.leads.values() if lead.mu is None),
    ]


def _with_responses(state: State, run: Mapping[str, Any]) -> xr.Dataset:
    dataset, leads = state.to_dataset(), state.model.leads

    def stationary(one: State) -> Any:
        return one.average if isinstance(one, PeriodicState) else one

    if run.get("noise"):

        def noises(one: State) -> list[float]:
            return [stationary(one).noise(lead) for lead in leads]

        dataset.update(variables(state, "noise", ["lead"], noises))
    omega = run.get("omega")
    if omega is not None:
        dataset["omega"] = omega
    if omega is not None and (state.model.system.size or not run.get("spectra")):

        def spectral_function(one: State) -> Array:
            return stationary(one).spectral_function(omega).reshape(len(omega), -1)

        dataset.update(variables(state, "spectral_function", ["omega", "site"], spectral_function))
    if run.get("spectra"):

        def spectra(one: State) -> Array:
            operators = run["spectra"].values()
            return np.transpose(
                [stationary(one).spectrum(B.dag(), B, omega).real for B in operators]
            )

        dataset["source"] = np.array(list(run["spectra"]), str)
        dataset.update(variables(state, "spectrum", ["omega", "source"], spectra))
    for part in ("real", "imag") if run.get("self_energy") else ():

        def self_energy(one: SteadyState, part: str = part) -> Array:
            return getattr(np.einsum("wii->wi", one.self_energy(run["omega"])), part)

        dataset.update(variables(state, f"self_energy_{part}", ["omega", "site"], self_energy))
    if run.get("current_density"):

        def densities(one: SteadyState) -> Array:
            return np.transpose([one.current_density(lead, run["omega"]) for lead in leads])

        dataset.update(variables(state, "current_density", ["omega", "lead"], densities))
    if run.get("floating"):

        def potentials(one: SteadyState) -> list[float]:
            return [np.nan if x.mu is None else x.mu for x in one.model.leads.values()]

        dataset.update(variables(state, "chemical_potential", ["lead"], potentials))
    return dataset


def _with_observables(
    dataset: xr.Dataset, state: State, observables: Mapping[str, Operator]
) -> xr.Dataset:
    """The dataset with their means. One that is not Hermitian gives NAME.real and NAME.imag."""
    hermitian = {}
    for name, operator in observables.items():
        if checks.is_hermitian(operator):
            hermitian[name] = operator
        else:
            hermitian[f"{name}.real"] = (operator + operator.dag()) / 2
            hermitian[f"{name}.imag"] = (operator - operator.dag()) / 2j
    if not hermitian:
        return dataset

    def means(one: State) -> Array:
        return np.transpose([one.expect(operator) for operator in hermitian.values()]).real

    dataset = dataset.assign_coords(observable=np.array(list(hermitian), str))
    axes = ["time", "observable"] if "time" in dataset.dims else ["observable"]
    dataset.update(variables(state, "expect", axes, means))
    if isinstance(state, PeriodicState):
        dataset.update(variables(state, "mean_expect", axes[1:], lambda one: means(one.average)))
    return dataset
