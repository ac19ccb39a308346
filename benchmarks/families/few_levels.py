"""Qubits and few-level systems on weak baths, against Gibbs and the golden rule.

The transitions lie between 1e-7 and 10 times the bath's cutoff.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import qutip
from scipy import integrate, linalg

import pmdyn as pm

from .case import Case, Quantity, Rng, expectation, hermitian, spread

_ORDER_FACTOR = 6
"""The truths leave out the next order, which is about this many times the virtual occupation."""

_LEAST_POPULATION = 1e-4
"""A smaller population is judged against this."""


class Shape(NamedTuple):
    """J(ω) for ω > 0 as a formula, its `marks`, and the same times a factor as a user gives it."""

    name: str
    J: Callable[[np.ndarray], np.ndarray]
    marks: np.ndarray
    bath: Callable[[float, float, np.ndarray], pm.BosonBath]


def _power_law(rng: Rng, cutoff: float) -> Shape:
    s = float(rng.choice([0.5, 0.75, 1, 1, 2, 3, 3, 5]))

    def bath(factor: float, T: float, X: np.ndarray) -> pm.BosonBath:
        return pm.BosonBath(qutip.OhmicEnvironment(T, factor / 2, cutoff, s), operator=X)

    marks = cutoff * np.geomspace(1e-14, 60, 50)
    return Shape(f"s = {s}", lambda w: w**s * cutoff ** (1 - s) * np.exp(-w / cutoff), marks, bath)


def _gapped(rng: Rng, cutoff: float) -> Shape:
    half = cutoff * rng.uniform(0.3, 0.9)

    def bath(factor: float, T: float, X: np.ndarray) -> pm.BosonBath:
        return pm.BosonBath(pm.Semicircle(factor * cutoff, half, cutoff), T, X)

    def J(w: np.ndarray) -> np.ndarray:
        return cutoff * np.sqrt(np.maximum(1 - ((w - cutoff) / half) ** 2, 0))

    return Shape("gapped", J, cutoff + half * np.linspace(-1, 1, 9), bath)


def _tabulated(rng: Rng, cutoff: float) -> Shape:
    """A Debye spectrum with two peaks, on a few dozen rows."""
    x = np.linspace(0, 3, int(rng.integers(15, 80)))
    peaks = sum(rng.uniform(1, 4) / (1 + ((x - c) / 0.2) ** 2) for c in rng.uniform(0.5, 2.5, 2))
    values = cutoff * x**2 * (1 - x / 3) * (1 + peaks)

    def bath(factor: float, T: float, X: np.ndarray) -> pm.BosonBath:
        return pm.BosonBath(pm.Tabulated(cutoff * x, factor * values), T, X)

    return Shape("tabulated", lambda w: np.interp(w, cutoff * x, values), cutoff * x, bath)


def _integral(f: Callable[[float], float], marks: np.ndarray) -> float:
    return sum(integrate.fixed_quad(f, *ends, n=24)[0] for ends in pairwise(marks))


def _bose(omega: np.ndarray, T: float) -> np.ndarray:
    return 1 / np.expm1(np.minimum(omega / T, 700)) if T else 0 * omega


def _golden_rule(shape: Shape, factor: float, T: float, E: np.ndarray, X: np.ndarray) -> np.ndarray:
    """The rates from column to row."""
    omega = abs(E - E[:, None]) + np.eye(len(E))
    return factor * abs(X) ** 2 * shape.J(omega) * (_bose(omega, T) + (E[:, None] < E))


def few_levels(rng: Rng) -> Case:
    cutoff = spread(rng, 1e-2, 1e2)
    shape = rng.choice([_power_law, _power_law, _power_law, _gapped, _tabulated])(rng, cutoff)
    size, splitting = int(rng.choice([2, 2, 3, 4])), cutoff * spread(rng, 1e-7, 10)
    E = splitting * np.append(0, np.cumsum(rng.uniform(0.4, 1, size - 1)))
    T = splitting * spread(rng, 0.1, 3) * (rng.random() > 0.15)
    X = hermitian(rng, size) * (1 - np.eye(size))
    X /= abs(X).max()

    # The coupling is set by the virtual occupation, which is the small parameter of the truths.
    least = np.diff(E).min()
    marks = np.unique(np.append(shape.marks, np.geomspace(1e-3, 1e3, 20) * splitting))
    cloud = _integral(lambda w: shape.J(w) * (2 * _bose(w, 3 * T) + 1) / (w + least) ** 2, marks)
    for omega in (E - E[:, None])[np.triu_indices(size, 1)]:
        if not shape.J(omega):  # Beside a band, the quanta at its edge are nearly resonant.
            cloud += _integral(lambda w, at=omega: shape.J(w) / (w - at) ** 2, shape.marks)
    widest = _golden_rule(shape, 1.0, 3 * T, E, X).sum(axis=0).max()
    small = spread(rng, 1e-6, 1e-4)
    factor = small / max(cloud / (2 * np.pi), widest / least)
    # The counterterm keeps the polaron shift, which may be far above the splitting, out of H.
    shift = factor * _integral(lambda w: shape.J(w) / w, marks) / (2 * np.pi)
    if shape.name == "s = 0.5":
        shift += factor * 2 * np.sqrt(marks[0] * cutoff) / (2 * np.pi)

    U = linalg.expm(2j * hermitian(rng, size))
    H, coupling = (U @ one @ U.conj().T for one in (np.diag(E) + shift * X @ X, X))
    system, baths = pm.System(interaction=qutip.Qobj(H)), {"a": shape.bath(factor, T, coupling)}
    W = _golden_rule(shape, factor, T, E, X)
    is_coupled = bool(np.all(np.diag(W, 1) > 0))
    task = rng.choice(["Gibbs", "Gibbs", "decay", "two baths"])
    if not is_coupled and (task == "two baths" or not T):
        task = "decay"  # Otherwise there is no steady state that the golden rule knows.
    description = f"{task}, {size} levels at {splitting / cutoff:.0e}, {shape.name}"
    description += f", T/E = {T / splitting:.2f}, coupling {small:.0e}"
    # The static shift is right to a few digits only, which counts if it dwarfs the splitting.
    doubt = _ORDER_FACTOR * small + 1e-7 * shift / least

    def populations(p: np.ndarray) -> list[Quantity]:
        projectors = (np.outer(state, state.conj()) for state in U.T)
        floor = max(_LEAST_POPULATION, 100 * doubt)
        return [
            expectation(f"p{k}", P, p[..., k], max(floor, p[..., k].max()), doubt)
            for k, P in enumerate(projectors)
        ]

    if task == "decay":
        times = np.array([0, 0.3, 1, 3]) / (W[:, -1].sum() or 1e-6 * cutoff)
        p = np.array([linalg.expm((W - np.diag(W.sum(axis=0))) * t)[:, -1] for t in times])
        model, top = pm.Model(system, baths), qutip.Qobj(U[:, -1])
        return Case(
            description, lambda: pm.evolve(model, times, top, progress=False), populations(p)
        )
    if task == "Gibbs":
        p = np.exp(-E / T) if T else np.eye(size)[0]
        quantities = populations(p / p.sum())
    else:
        hot = 2 * T + splitting / 2
        baths["b"] = shape.bath(factor / 2, hot, coupling)
        of_hot = _golden_rule(shape, factor / 2, hot, E, X)
        total = (W + of_hot) / W.max()
        p = abs(linalg.svd(total - np.diag(total.sum(axis=0)))[2][-1])
        p /= p.sum()
        heat = ((E[:, None] - E) * of_hot * p).sum()
        flow = Quantity("heat", lambda x: x.heat_current("b"), heat, doubt=3 * doubt * heat)
        quantities = [*populations(p), flow]
    model = pm.Model(system, baths)
    return Case(description, lambda: pm.steady_state(model, progress=False), quantities)
