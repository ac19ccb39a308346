"""A result's main numbers, each with its error bar and the tolerance that it is held to."""

from collections.abc import Iterator
from contextlib import suppress
from operator import attrgetter, methodcaller
from typing import Literal, NamedTuple

import numpy as np

from ..errors import InputError, NotUniqueError
from ..model.condensates import superconductors
from ..model.properties import is_at_rest, largest_rate, typical_heat
from ..model.system import Model
from ..results.error import (
    ALARMING,
    SMALLEST_POPULATION,
    VANISHED_SCALE,
    VANISHING,
    Measured,
    Result,
    measure,
)
from ..results.evolution import PeriodicState
from ..results.linear import LinearResponse
from ..results.states import State, holds_density_matrix
from ..results.steady import SteadyState
from . import constants

Source = Literal["fits", "truncation", "comparison"]
"""Where an error comes from. The last is the truncation of the run that shows the fits' error."""

_MOST_NAMED = 3
"""A warning names so many numbers, and counts the rest."""

_TINY = 1e-300
"""In place of a tolerance of zero, so that an error can be divided by it."""


class Finding(NamedTuple):
    """A number, or the peak of a curve, and its largest error.

    Attributes:
        parts: The error by its source.
        warning_scale: It warns if its error passes 5% of this: the number, unless that vanishes.
        rtol_scale: What `rtol` is relative to: 1 for an occupation, and for a current its size.
        rtol_floor: A smaller `rtol_scale` is raised to this.
    """

    name: str
    value: float
    error: float
    parts: dict[Source, float]
    warning_scale: float
    rtol_scale: float
    rtol_floor: float = 0.0

    def rtol_tolerance(self, rtol: float) -> float:
        """The largest error that meets `rtol`."""
        return rtol * max(self.rtol_scale, self.rtol_floor)

    def tolerance(self, rtol: float | None) -> float:
        """The largest error that raises no alarm, and that meets `rtol` if there is one."""
        allowed = ALARMING * self.warning_scale
        if rtol is not None:
            allowed = min(allowed, self.rtol_tolerance(rtol))
        return allowed or _TINY

    def unfloored_tolerance(self, rtol: float) -> float:
        """The same if `rtol` held for a small current too."""
        return min(self.tolerance(rtol), rtol * self.rtol_scale) or _TINY

    def excess(self, rtol: float | None) -> float:
        """The error over its tolerance."""
        return self.error / self.tolerance(rtol)

    def sources(self) -> list[Source]:
        """Those that have a fair share of the error, the most to blame first."""
        blame = self.parts | {"fits": self.parts["fits"] / constants.FIT_BLAME_DISCOUNT}
        least = constants.LEAST_BLAME * self.error
        large = [source for source, part in self.parts.items() if part > least]
        return sorted(large, key=lambda source: -blame[source])

    def __str__(self) -> str:
        return f"{self.name} is {self.value:.3g} ± {self.error:.2g}"


def _finding(
    name: str, found: Measured, warning_scale: float, rtol_scale: float, rtol_floor: float = 0.0
) -> Finding:
    peak = found.value.flat[abs(found.value).argmax()]
    parts: dict[Source, float] = {
        "fits": float(found.of_fits.max()),
        "truncation": float(found.of_truncation.max()),
        "comparison": float(found.of_comparison.max()),
    }
    value = float(abs(peak) if np.iscomplexobj(peak) else peak)
    return Finding(
        name, value, float(found.error.max()), parts, warning_scale, rtol_scale, rtol_floor
    )


def _relative(name: str, found: Measured, typical: float, least_size: float = 0.0) -> Finding:
    """A number whose error counts relative to itself. `typical` is the largest of its kind."""
    size = max(float(abs(found.value).max()), least_size)
    if abs(found.better).max() <= VANISHING * typical:
        size = max(size, VANISHED_SCALE * typical)
    return _finding(
        name,
        found,
        warning_scale=size,
        rtol_scale=size,
        rtol_floor=constants.SMALL_CURRENT * typical,
    )


def _currents(state: State, prefix: str) -> Iterator[Finding]:
    model, measured = state.model, {}
    if isinstance(state, SteadyState) and len(model.baths) == 1 and is_at_rest(model):
        return  # A lone bath's currents vanish by conservation, and say nothing of the state.
    for name in model.baths:
        # A lead with a distribution has no heat current, so its energy current is judged instead.
        has_heat = name not in model.leads or model.leads[name].mu is not None
        for method in "current", "heat_current" if has_heat else "energy_current":
            with suppress(InputError):
                measured[method, name] = measure(state, methodcaller(method, name))

    # Particle and heat currents are compared in units of the heat that one particle carries.
    rate = largest_rate(model)
    units = {"current": 1.0, "heat_current": typical_heat(model) or rate or 1.0}
    units["energy_current"] = units["heat_current"]
    sizes = [
        abs(found.better).max() / units[method]
        for (method, _), found in measured.items()
        if method != "energy_current"  # It depends on the zero of energy.
    ]
    typical = max(sizes, default=0.0)

    # Where nothing flows, a current is held against a share of the height of J. However cold the
    # leads are, what a fit lets through carries as much heat as the level is wide.
    least_sizes = {"current": 0.0, "heat_current": 0.0}
    if is_at_rest(model) or typical <= constants.ROUNDING * rate:
        least = constants.SMALL_CURRENT * rate
        least_sizes = {"current": least, "heat_current": least * max(units["heat_current"], rate)}
    least_sizes["energy_current"] = least_sizes["heat_current"]

    for (method, name), found in measured.items():
        label = f"the {prefix}{method.replace('_', ' ')} of {name!r}"
        least_size = least_sizes[method]
        if method == "current" and name in state.info.get("floating", ()):
            # A probe's current vanishes. Its error moves the other currents by about as much.
            least_size = max(least_size, typical / 2)
        if method == "heat_current" and name in superconductors(model):
            # The gap blocks this heat. It is held against what the current would carry if not.
            least_size = max(least_size, typical * superconductors(model)[name].gap)
        yield _relative(label, found, typical * units[method], least_size)


def _occupations(state: State, prefix: str) -> Iterator[Finding]:
    measured = measure(state, attrgetter("occupations"))
    for site in range(measured.value.shape[-1]):
        found = Measured(*(part[..., site] for part in measured))
        size = max(float(abs(found.value).max()), SMALLEST_POPULATION)
        if abs(found.better).max() < 10 * constants.ROUNDING:
            size = max(size, constants.SMALL_CURRENT)  # The site is empty.
        yield _finding(
            f"the {prefix}occupation of site {site}", found, warning_scale=size, rtol_scale=1.0
        )


def _of_state(state: State, prefix: str = "") -> Iterator[Finding]:
    yield from _currents(state, prefix)
    with suppress(NotUniqueError):
        yield from _occupations(state, prefix)
        # Symmetry can fix all occupations while the rest of the state is still far off.
        kind = "density_matrix" if holds_density_matrix(state) else "covariance"
        found = measure(state, attrgetter(kind))
        name = f"the {prefix}{kind.replace('_', ' ')}'s largest entry"
        yield _finding(name, found, warning_scale=1.0, rtol_scale=1.0)


def _of_response(response: LinearResponse, model: Model) -> Iterator[Finding]:
    T, rate = response.T, largest_rate(model)
    conductance = abs(measure(response, attrgetter("current_by_mu")).better).max()
    # A level conducts about 1 if it is wider than T, and else its width over T.
    natural = min(rate / T, 1) if T else float(rate > 0)
    is_insulating = conductance <= constants.ROUNDING * natural
    least = constants.SMALL_CURRENT * natural if is_insulating else 0.0

    kinds = [("conductance", "current_by_mu", 1.0)]
    if T:
        kinds.append(("current by temperature", "current_by_T", 1.0))
        kinds.append(("heat current by temperature", "heat_by_T", T))
    for name, attribute, unit in kinds:
        found = measure(response, attrgetter(attribute))
        yield _relative(f"the {name}", found, conductance * unit, least * unit)
    if T and len(response.leads) == 2 and not is_insulating:
        found = measure(response, methodcaller("thermal_conductance"))
        yield _relative("the thermal conductance", found, abs(response.heat_by_T).max())


def findings(result: Result, model: Model) -> list[Finding]:
    """The currents, the occupations and the state, or the transport coefficients.

    The first is the one that a user watches: a current, where there is one.
    """
    if isinstance(result, LinearResponse):
        return list(_of_response(result, model))
    assert isinstance(result, State)
    if isinstance(result, PeriodicState):
        return [*_of_state(result.average, "mean "), *_of_state(result)]
    return list(_of_state(result))


def listed(some: list[Finding]) -> str:
    """The worst few of them, in words."""
    worst = sorted(some, key=lambda finding: -finding.excess(None))
    text = ", ".join(map(str, worst[:_MOST_NAMED]))
    if len(worst) > _MOST_NAMED:
        text += f", and {len(worst) - _MOST_NAMED} more are as poor"
    return text
