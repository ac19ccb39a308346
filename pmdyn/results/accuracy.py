"""The one rule for warnings: a result's main numbers, each against its error bar."""

from collections.abc import Iterator
from contextlib import suppress
from operator import attrgetter, methodcaller
from typing import NamedTuple

from ..errors import InputError, NotUniqueError
from ..model.properties import is_at_rest, largest_rate, typical_heat
from ..model.system import Model
from .error import ALARMING, Measured, Result, measure
from .evolution import PeriodicState
from .linear import LinearResponse
from .states import State

_FLOOR = 1e-2
"""The share of a typical value to which the error of a smaller number is held for `rtol`."""

_ZERO = 1e-4
"""The share of a typical value below which a finer run shows that a number vanishes."""

_ROUNDING = 1e-13
_RESOLVED = 1e-7
"""The smallest occupation that time steps resolve to 5%."""

_MOST_NAMED = 3


class Finding(NamedTuple):
    """A number, or the peak of a curve, and its largest error.

    Attributes:
        inherited: The part of the error that comes from a solver's truncation.
        size: What the error is held against for a warning: the number, unless it vanishes.
        allowed: The error that an `rtol` of 1 allows.
        wished: The same, but with no floor for a small number that does not vanish.
    """

    name: str
    value: float
    error: float
    inherited: float
    size: float
    allowed: float
    wished: float

    def limit(self, rtol: float) -> float:
        """The largest error that meets `rtol` and raises no alarm."""
        return min(rtol * self.allowed, ALARMING * self.size) or 1e-300

    @property
    def is_alarming(self) -> bool:
        return self.error > ALARMING * self.size

    def __str__(self) -> str:
        return f"{self.name} is {self.value:.3g} ± {self.error:.2g}"


def _finding(name: str, found: Measured, typical: float, floor: float = 0.0) -> Finding:
    """`typical` is the size of the quantity's kin, and `floor` holds where nothing flows."""
    value = float(found.value.flat[abs(found.value).argmax()])
    vanishes = abs(found.better).max() <= _ZERO * typical
    size = max(abs(value), floor, typical / 10 * vanishes)
    errors = float(found.error.max()), float(found.inherited.max())
    return Finding(name, value, *errors, size, max(size, _FLOOR * typical), size)


def _flows(state: State, mean: str) -> Iterator[Finding]:
    model, found = state.model, {}
    for name in state._flows:
        for method in "current", "heat_current":
            with suppress(InputError):
                found[method, name] = measure(state, methodcaller(method, name))
    rate = largest_rate(model)
    units = {"current": 1.0, "heat_current": typical_heat(model) or rate or 1.0}
    typical = max((abs(x.better).max() / units[k] for (k, _), x in found.items()), default=0.0)
    idle = is_at_rest(model) or typical <= _ROUNDING * rate
    for (method, name), one in found.items():
        label, unit = f"the {mean}{method.replace('_', ' ')} of {name!r}", units[method]
        # However cold the leads are, what a fit lets through is carried by the level's width.
        floor = _FLOOR * rate * (unit if method == "current" else max(unit, rate))
        yield _finding(label, one, typical * unit, floor * idle)


def _occupations(state: State, mean: str) -> Iterator[Finding]:
    found = measure(state, attrgetter("occupations"))
    for site in range(found.value.shape[-1]):
        own = Measured(*(part[..., site] for part in found))
        finding = _finding(f"the {mean}occupation of site {site}", own, 0.0)
        vanishes = abs(own.better).max() < 10 * _ROUNDING
        yield finding._replace(
            size=max(finding.size, _FLOOR * vanishes, _RESOLVED), allowed=1.0, wished=1.0
        )


def _of_state(state: State, mean: str = "") -> Iterator[Finding]:
    with suppress(NotUniqueError):
        yield from _occupations(state, mean)
    if state.model.system.levels:
        found = measure(state, lambda one: abs(one.density_matrix))
        found = found._replace(error=measure(state, attrgetter("density_matrix")).error)
        finding = _finding(f"the {mean}density matrix's largest entry", found, 0.0)
        yield finding._replace(size=1.0, allowed=1.0, wished=1.0)
    yield from _flows(state, mean)


def _of_response(response: LinearResponse, model: Model) -> Iterator[Finding]:
    T, rate = response.T, largest_rate(model)
    G = abs(measure(response, attrgetter("current_by_mu")).better).max()
    floor = _FLOOR * min(rate / (T or rate or 1), 1) * (_ROUNDING * min(rate / (T or 1), 1) >= G)
    kinds = [("conductance", attrgetter("current_by_mu"), 1.0)]
    if T:
        kinds += [("current by temperature", attrgetter("current_by_T"), 1.0)]
        kinds += [("heat current by temperature", attrgetter("heat_by_T"), T)]
    for name, get, unit in kinds:
        yield _finding(f"the {name}", measure(response, get), G * unit, floor * unit)
    if T and len(response.leads) == 2 and not floor:
        found = measure(response, methodcaller("thermal_conductance"))
        heat = abs(response.heat_by_T).max()
        yield _finding("the thermal conductance", found, heat)


def findings(result: Result, model: Model) -> list[Finding]:
    """The occupations, currents and heat currents of a state, or the transport coefficients."""
    if isinstance(result, LinearResponse):
        return list(_of_response(result, model))
    assert isinstance(result, State)
    means = _of_state(result.average, "mean ") if isinstance(result, PeriodicState) else ()
    return [*_of_state(result), *means]


def listed(some: list[Finding]) -> str:
    """The worst few of them, in words."""
    worst = sorted(some, key=lambda one: -one.error / (one.size or 1e-300))
    rest = len(worst) - _MOST_NAMED
    return ", ".join(map(str, worst[:_MOST_NAMED])) + f", and {rest} more are as poor" * (rest > 0)
