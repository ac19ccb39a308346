"""A result's quantities as labelled arrays, each with its error."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from contextlib import suppress
from operator import attrgetter
from typing import Any

import numpy as np
import xarray as xr

from .._base.values import Array
from ..errors import InputError
from ..model.properties import boson_baths
from .error import Getter, Result, measure

_BY_LEAD = "current", "energy_current", "heat_current"
Variables = dict[Hashable, tuple[Sequence[str], Array]]


def variables(result: Result, name: str, axes: Sequence[str], get: Getter) -> Variables:
    """A quantity under its `name`, and its error if the result has one."""
    found: Variables = {name: (axes, np.asarray(get(result)))}
    with suppress(InputError):
        found[f"{name}_error"] = axes, measure(result, get).error
    return found


def _available(result: Result, wanted: Iterable[tuple[str, Sequence[str], Getter]]) -> Variables:
    found: Variables = {}
    for quantity in wanted:
        with suppress(InputError):
            found |= variables(result, *quantity)
    return found


def _stacked(of_lead: Callable[[str], Any], names: Sequence[str]) -> Array:
    """The values along a last axis. A lead that has none gets NaN, unless no lead has one."""
    found = {}
    for name in names:
        with suppress(InputError):
            found[name] = of_lead(name)
    lacking = np.nan * (next(iter(found.values())) if found else of_lead(names[0]))
    return np.stack([found.get(name, lacking) for name in names], axis=-1)


def of_state(state: Any) -> xr.Dataset:
    """The occupations, the covariance and the currents, as far as the solver gave them."""
    time = {"time": state.times} if hasattr(state, "times") else {}
    sites, leads = np.arange(state._covariance.shape[-1]), list(state.model.leads)
    bosons, factors = list(boson_baths(state.model)), np.arange(len(state.model.system.levels))
    is_cycle = hasattr(state, "period")

    def by_lead(method: str, names: Sequence[str] = leads) -> Getter:
        return lambda one: _stacked(attrgetter(method)(one), names)

    wanted: list[tuple[str, Sequence[str], Getter]] = []
    if len(sites):
        wanted.append(("occupations", (*time, "site"), attrgetter("occupations")))
    if len(factors):
        wanted.append(("excitations", (*time, "factor"), attrgetter("_excitations")))
    if bosons:
        wanted.append(("bath_heat_current", (*time, "bath"), by_lead("heat_current", bosons)))
    if bosons and is_cycle:
        wanted.append(("mean_bath_heat_current", ["bath"], by_lead("average.heat_current", bosons)))
    for name in _BY_LEAD if leads else ():
        wanted.append((name, (*time, "lead"), by_lead(name)))
        if is_cycle:
            wanted.append((f"mean_{name}", ["lead"], by_lead(f"average.{name}")))
    found = _available(state, wanted)
    if is_cycle:
        found["period"] = (), np.array(state.period)
        found |= _available(state, [("work", (), attrgetter("work"))])
    if len(sites):
        pairs = *time, "site", "other_site"
        found |= _available(state, [("covariance", pairs, attrgetter("covariance"))])
    labels = {"site": sites, "other_site": sites, "lead": np.array(leads, str)}
    labels |= {"factor": factors, "bath": np.array(bosons, str)}
    return xr.Dataset(found, time | {axis: x for axis, x in labels.items() if len(x)})


def of_response(response: Any) -> xr.Dataset:
    """The four matrices of a linear response."""
    axes = "lead", "other_lead"
    names = "current_by_mu", "current_by_T", "heat_by_mu", "heat_by_T"
    return xr.Dataset(
        _available(response, ((name, axes, attrgetter(name)) for name in names)),
        {axis: list(response.leads) for axis in axes},
        {"T": response.T, "mu": response.mu},
    )
