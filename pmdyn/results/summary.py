"""What `print(result)` shows: its main numbers, each with its error."""

from collections.abc import Iterator
from contextlib import suppress
from operator import attrgetter, methodcaller
from typing import Any

import numpy as np

from .._base.table import table
from .._console import legible
from ..errors import InputError
from .error import Getter, Result, has_error_bars, measure
from .missing import Missing

_MOST_SITES = 8
"""So many occupations are printed, so that a summary fits on one screen."""


def rounded(value: float, error: float) -> str:
    """`value`, down to the second digit of its `error`."""
    if not (np.isfinite(error) and np.isfinite(value) and error > 0):
        return f"{value + 0:.7g}"
    digits = int(np.floor(np.log10(max(abs(value), error))) - np.floor(np.log10(error))) + 2
    return f"{value + 0:#.{min(digits, 8)}g}"


def _text(result: Result, title: str, quantities: list[tuple[str, Getter]]) -> str:
    def rows() -> Iterator[list[str]]:
        for name, get in quantities:
            with suppress(InputError):
                if has_error_bars(result):
                    value, error = map(float, measure(result, get)[:2])
                    yield [f"  {name}", rounded(value, error), f"± {error:.1e}"]
                else:
                    yield [f"  {name}", f"{float(get(result)) + 0:.6g}", ""]

    lines = [f'{title}, by solver="{result.solver}"', table([""] * 3, list(rows())).lstrip("\n")]
    if isinstance(result._references, Missing):
        lines.append(f"There are no errors: {result._references.reason}.")
    if corrections := result.info.get("corrections"):
        lines.append(f'info["corrections"] holds what was taken from {", ".join(corrections)}.')
    return legible("\n".join(lines))


def _of_sites_and_leads(state: Any, pick: Getter, label: str = "") -> list[tuple[str, Getter]]:
    def last(get: Getter) -> Getter:
        return lambda one: np.ravel(get(pick(one)))[-1]

    def occupation(site: int) -> Getter:
        return lambda one: one.occupations[..., site]

    sites = range(min(state._covariance.shape[-1], _MOST_SITES))
    found = [(f"occupation {site}", occupation(site)) for site in sites]
    for k in range(len(state.model.system.levels)):
        found.append((f"mean level of factor {k}", lambda one, k=k: one._excitations[..., k]))  # type: ignore[misc]
    for method in "current", "heat_current":
        name = method.replace("_", " ")
        found += [(f"{name} {lead}", methodcaller(method, lead)) for lead in state._flows]
    return [(label + name, last(get)) for name, get in found]


def of_state(state: Any) -> str:
    """A steady state, the end of an evolution, or the means over a cycle."""
    if hasattr(state, "period"):
        means = _of_sites_and_leads(state, attrgetter("average"), "mean ")
        title = f"Periodic state of period {state.period:g}"
        return _text(state, title, [*means, ("work", attrgetter("work"))])
    title = "Steady state"
    if hasattr(state, "times"):
        title = f"Evolution over {len(state.times)} times, at t = {state.times[-1]:g}"
    return _text(state, title, _of_sites_and_leads(state, lambda one: one))


def of_response(response: Any) -> str:
    """The coefficients between the first two leads."""
    pair = response.leads[:2]
    methods = "conductance", "thermopower", "thermal_conductance"
    title = f"Linear response from {pair[0]} to {pair[1]} at T = {response.T:g}"
    return _text(response, title, [(m.replace("_", " "), methodcaller(m, *pair)) for m in methods])
