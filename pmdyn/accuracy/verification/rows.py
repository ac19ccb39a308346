"""The quantities that `verify` compares, and the scales against which their errors count."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import combinations
from operator import attrgetter, methodcaller
from typing import Any, NamedTuple

import numpy as np

from ..._base.values import Array
from ...embedding.reach import Reach, reach, reaches
from ...errors import ConvergenceError, InputError, warn
from ...model.condensates import superconductors
from ...model.properties import boson_baths, filling_steps, has_pairing, is_at_rest
from ...model.system import Model
from ...results.error import has_error_bars, measure
from ...results.evolution import PeriodicState
from ...results.linear import LinearResponse
from ...results.states import State
from ...results.steady import SteadyState
from .report import Row, worst_first

_MOST_OF_A_KIND = 4
"""Of many like quantities, such as a chain's occupations, the report lists the worst few."""

_VANISHES = 1e-7
"""Below this share of its kind, a quantity is no more than what the exact quadrature leaves."""

_ROUNDING = 1e-10
"""An error below this share of its kind drowns nothing, however small the quantity is."""

_LEAST_SCALE = 0.1
"""A small quantity's error is relative to this share of its kind, as the report's notes say."""

_FAINT_CURVE = 1e-3
"""A spectrum is judged by its own peak, down to this share of a resonance's height."""

_MOST_MODES = 200
"""Beyond so many modes a noise spectrum is slow, since each frequency costs their cube."""

Getters = Mapping[str, Callable[[Any], Any]]


class Scales(NamedTuple):
    """The size of the particle and of the energy currents, or a natural one where they vanish."""

    current: float
    energy: float


def scales(exact: State) -> Scales:
    """Currents that vanish are held against the noise, and failing that, a resonance's width."""
    model = exact.model
    within = reach(model) if model.leads else max(reaches(model).values(), default=Reach(0, 0, 0))
    current = within.broadening or 1.0
    # What flows from bosons at rest is only the run's own error.
    flowing_from = (
        model.leads if isinstance(exact, SteadyState) and is_at_rest(model) else model.baths
    )

    def largest(method: str) -> float:
        peaks = [0.0]
        for name in flowing_from:
            with suppress(InputError):
                peaks.append(np.max(abs(getattr(exact, method)(name))))
        return float(max(peaks))

    noise = largest("noise") if isinstance(exact, SteadyState) else 0.0
    if noise > _VANISHES**2 * current:
        current = noise
    flowing = largest("current")
    if flowing > _VANISHES * current:
        current = flowing
    unit = _bias(exact.model) + _hottest(exact.model) or within.broadening or 1.0
    heat = largest("heat_current")
    if heat <= _VANISHES * current * unit:
        heat = float(current * unit)
    return Scales(current, heat)


def _bias(model: Model) -> float:
    return float(np.ptp([step.mu for step in filling_steps(model)] or 0.0))


def _hottest(model: Model) -> float:
    return max((step.T for step in filling_steps(model)), default=0.0)


def _row(
    section: str, name: str, values: Array, bars: Array | None, typical: float, axis: Array | None
) -> Row:
    """One quantity at its worst point. `values` has the three results along its first axis."""
    exact_peak = float(abs(values[2]).max())
    if np.iscomplexobj(values):
        # The part with the larger error stands for a complex number.
        miss = values[0] - values[2]
        if abs(miss.real).max() >= abs(miss.imag).max():
            name, values = f"Re {name}", values.real
        else:
            name, values = f"Im {name}", values.imag
    errors = abs(values[0] - values[2]) if bars is None else bars
    worst = int(errors.argmax())
    ours, fitted, exact = (values[:, worst] + 0.0).tolist()  # Adding zero turns −0.0 into 0.0.

    smaller_peak = min(exact_peak, abs(values[0]).max())
    drowned = bool(errors[worst] > max(smaller_peak, _ROUNDING * typical))
    vanishes = exact_peak <= _VANISHES * typical
    scale = float(typical if vanishes else max(exact_peak, _LEAST_SCALE * typical)) or 1.0
    at = None if axis is None else float(axis[worst])
    if bars is None:
        return Row(section, name, ours, fitted, exact, scale, at, drowned)
    return Row(section, name, ours, np.nan, exact, scale, at, drowned, float(errors[worst]))


def _compare(
    section: str,
    results: Sequence[Any],
    getters: Getters,
    typical: float,
    axis: Array | None = None,
) -> list[Row]:
    """Rows for quantities of one `typical` size. Those that a solver lacks are left out."""
    rows = []
    for name, get in getters.items():
        try:
            values = np.array([get(result) for result in results]).reshape(3, -1)
            bars = measure(results[0], get).error.ravel() if has_error_bars(results[0]) else None
        except (InputError, ConvergenceError):
            continue
        if np.isfinite(values[2]).all():
            rows.append(_row(section, name, values, bars, typical, axis))
    worst = worst_first(rows)[:_MOST_OF_A_KIND]
    return [row for row in rows if row in worst]


def _by_lead(model: Model, method: str) -> Getters:
    label = method.replace("_", " ")
    return {f"{label} {name}": methodcaller(method, name) for name in model.leads}


def _left_open(states: Sequence[State]) -> str | None:
    """Why the occupations of one of the `states` are not known, if they are not."""
    return next((state.info["not_unique"] for state in states if "not_unique" in state.info), None)


def _fullest(state: State) -> list[int]:
    """The basis states that hold the most, at any time; none if the solver keeps no such state."""
    try:
        populations = np.einsum("...ii->...i", state.density_matrix).real
    except InputError:
        return []
    largest = populations.reshape(-1, populations.shape[-1]).max(axis=0)
    return sorted(np.argsort(-largest)[:_MOST_OF_A_KIND].tolist())


def state_rows(
    section: str, states: Sequence[State], sizes: Scales, times: Array | None = None
) -> Iterator[Row]:
    """`states` are the pseudomodes', the exact one for the fitted J, and that for the true J.

    If the first has error bars, those count, and the other two are a finer run.
    """
    exact = states[2]
    model, sites = exact.model, range(exact.model.system.size)
    current, energy = sizes

    def entry(i: int, j: int) -> Callable[[State], Any]:
        return lambda state: state.occupations[..., i] if i == j else state.covariance[..., i, j]

    def population(k: int) -> Callable[[State], Any]:
        return lambda state: state.density_matrix[..., k, k].real

    bosons = boson_baths(model)
    if reason := _left_open(states):
        warn(f"occupations and correlations are left out: {reason}")
        sites = range(0)
    filled = float(exact.occupations.max()) if sites else 0.0
    filled = filled if filled > _VANISHES else 1.0
    kinds: list[tuple[Getters, float]] = [
        ({f"occupation {i}": entry(i, i) for i in sites}, filled),
        ({f"coherence {i},{j}": entry(i, j) for i, j in combinations(sites, 2)}, filled),
        (_by_lead(model, "current"), current),
        (_by_lead(model, "energy_current"), energy),
        (_by_lead(model, "heat_current"), energy),
        ({f"heat current {k}": methodcaller("heat_current", k) for k in bosons}, energy),
        ({f"current {k}": methodcaller("current", k) for k in bosons}, current),
    ]
    if model.system.levels and not reason:
        kinds.append(({f"population {k}": population(k) for k in _fullest(exact)}, 1.0))
    if isinstance(exact, SteadyState) and model.leads:
        hottest = _hottest(model)
        kinds.append((_by_lead(model, "noise"), current))
        if _bias(model):
            kinds.append(({"power": attrgetter("power")}, energy))
        if hottest and len(model.leads) > 1:
            entropy = {"entropy production": attrgetter("entropy_production")}
            kinds.append((entropy, energy / hottest))
    for getters, kind in kinds:
        yield from _compare(section, states, getters, kind, times)


def cycle_rows(cycles: Sequence[PeriodicState], sizes: Scales) -> Iterator[Row]:
    """The curves over one period, then the averages and the work."""
    exact = cycles[2]
    yield from state_rows("periodic state", cycles, sizes, exact.times)
    mean = scales(exact.average)
    yield from state_rows("cycle average", [cycle.average for cycle in cycles], mean)
    work = mean.energy * exact.period
    yield from _compare("cycle average", cycles, {"work": attrgetter("work")}, work)


def counting_rows(states: Sequence[SteadyState], sizes: Scales) -> Iterator[Row]:
    """The statistics beyond each lead's noise, and the first lead's noise spectrum and dI/dV."""
    exact, names = states[2], list(states[2].model.leads)
    if not names:
        return
    first, width = names[0], reach(exact.model).broadening or 1.0
    noise = sizes.current
    with suppress(InputError):
        noise = max(float(exact.noise(name)) for name in names) or noise
    higher = {f"cumulant {k} {a}": methodcaller("cumulant", a, k) for k in (3, 4) for a in names}
    crossed = {f"noise {a},{b}": methodcaller("noise", a, b) for a, b in combinations(names, 2)}
    kinds: list[tuple[Getters, float]] = [
        (higher, noise),
        (crossed, noise),
        (_by_lead(exact.model, "heat_noise"), sizes.energy**2 / sizes.current),
    ]
    for getters, kind in kinds:
        yield from _compare("counting", states, getters, kind)
    if sum(fit["modes"] for fit in states[0].info["fits"].values()) <= _MOST_MODES:
        omega = width * np.array([0.3, 1, 3])
        spectrum = {f"noise {first}(ω)": methodcaller("noise", first, omega=omega)}
        yield from _compare("spectra", states, spectrum, noise, omega)
    normal = [name for name in names if name not in superconductors(exact.model)]
    normal = [name for name in normal if exact.model.leads[name].mu is not None]
    if normal and (len(names) > 1 or has_pairing(exact.model.system)):
        # A superconductor stays grounded.
        bias = dict(zip(normal, [0.5, -0.5] if normal[1:] else [1.0], strict=False))
        slope = {f"dI/dV {first}": methodcaller("differential_conductance", first, bias)}
        spread = _bias(exact.model) + width
        yield from _compare("spectra", states, slope, sizes.current / spread)


def spectral_rows(states: Sequence[SteadyState]) -> Iterator[Row]:
    """Green's functions over the energies that the system reaches, and correlations in time."""
    model = states[2].model
    low, high, broadening = reach(model)
    if not broadening:
        return
    around = np.linspace(-3, 3, 24) * broadening
    omega = np.unique(np.concatenate([low + around, np.linspace(low, high, 48), high + around]))
    times = np.linspace(0, 5 / broadening, 21)

    def spectral_weight(state: SteadyState) -> Array:
        return -np.einsum("wii->w", state.retarded(omega)).imag / np.pi

    def filled_weight(state: SteadyState) -> Array:
        return np.einsum("wii->w", state.lesser(omega)).imag

    def correlation(state: SteadyState) -> Array:
        return abs(np.einsum("tii->t", state.correlation(times)))

    faint = _FAINT_CURVE / broadening
    yield from _compare("spectra", states, {"Σ A(ω)": spectral_weight}, faint, omega)
    yield from _compare("spectra", states, {"Im Tr G<(ω)": filled_weight}, faint, omega)
    if not _left_open(states):
        yield from _compare("spectra", states, {"|Σ ⟨c†c(t)⟩|": correlation}, _FAINT_CURVE, times)


def linear_rows(responses: Sequence[LinearResponse]) -> Iterator[Row]:
    """The coefficients between the first two leads."""
    exact = responses[2]
    G = float(abs(exact.current_by_mu).max())
    # The thermopower, which is in units of k_B/e, often vanishes by symmetry.
    kinds = {"conductance": G}
    if exact.T:
        kinds |= {"thermopower": 0.1, "thermal_conductance": G * exact.T}
    for method in kinds:
        getters = {method.replace("_", " "): methodcaller(method, *exact.leads[:2])}
        yield from _compare("linear response", responses, getters, kinds[method])
