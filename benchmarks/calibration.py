"""How far the error bars and the warnings can be trusted, on random models.

    python benchmarks/calibration.py [MODELS [FIRST_SEED [WORKERS]]]

Each model is solved by the one call, and with 3 modes a lead. Every occupation, current and heat
current is compared with a truth: `pm.exact` for the quadratic family, Pauli's rate equation for the
weakly coupled one, and a run with fits to 1e-6 and a much finer solver for the strong one.
"""

import sys
import warnings
from collections.abc import Callable, Iterator

import numpy as np
from markdown_table import print_table
from scipy import linalg

import pmdyn as pm
from pmdyn.accuracy.extended import embedding_of, solved
from pmdyn.accuracy.goal import Goal
from pmdyn.embedding.calculations import Steady

Rng = np.random.Generator


def spread(rng: Rng, low: float, high: float) -> float:
    """Uniform in the logarithm."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def hermitian(rng: Rng, size: int) -> np.ndarray:
    entries = rng.normal(size=(size, size, 2)) @ [1, 1j]
    return (entries + entries.conj().T) / 4


def junction(
    rng: Rng, system: pm.System, sites: list, J: tuple[float, float], T: tuple[float, float]
) -> pm.Model:
    """Two leads that differ in every way, with bands that cover the system's energies."""
    height, heat = spread(rng, *J), spread(rng, *T)
    # At strong coupling a band edge or a tiny bias makes the truth too slow to compute.
    is_strong = height > 0.01 and not system.is_quadratic
    bias = spread(rng, 0.2 if is_strong else 0.03, 1.5)
    reach = np.linalg.norm(system.h, 2) + sum(system.U.values()) + height
    leads = {}
    for name, side, where in zip("LR", (1, -1), sites, strict=True):
        own = height * rng.uniform(0.5, 1.5)
        band = pm.Lorentzian(own, spread(rng, 1, 12))
        if rng.random() < 0.25 and not is_strong:
            band = pm.Semicircle(own, (1 + reach) * rng.uniform(1.3, 2))
        leads[name] = pm.Lead(band, heat * rng.uniform(0.8, 1.25), side * bias / 2, where)
    return pm.Model(system, leads)


def interacting(rng: Rng, J: tuple[float, float], T: tuple[float, float]) -> pm.Model:
    """Two spinless dots in series, or one dot with spin in a field."""
    U = rng.uniform(0.5, 3)
    if rng.random() < 0.6:
        system, sites = pm.System(hermitian(rng, 2) - U / 3 * np.eye(2), {(0, 1): U}), [0, 1]
    else:
        levels = rng.uniform(-1.2 * U, 0.2 * U) + rng.uniform(0, 0.2) * np.array([1, -1])
        system, sites = pm.System(np.diag(levels), {(0, 1): U}), [[0, 1], [0, 1]]
    return junction(rng, system, sites, J, T)


def numbers(result: object) -> np.ndarray:
    """The occupations, the currents and the heat currents of a state, or of its `error`."""
    flows = [get(name) for get in (result.current, result.heat_current) for name in "LR"]
    return np.append(result.occupations, flows)


def rate_equation(model: pm.Model) -> np.ndarray:
    """`numbers` of two sites to first order in J, from the golden rule between eigenstates."""
    lowering, parity = np.array([[0, 1], [0, 0]]), np.diag([1, -1])
    c = np.array([np.kron(lowering, np.eye(2)), np.kron(parity, lowering)])
    n = c.transpose(0, 2, 1) @ c
    H = np.einsum("ij,iba,jbc->ac", model.system.h, c, c) + model.system.U[0, 1] * n[0] @ n[1]
    energies, states = np.linalg.eigh(H)
    omega = energies[:, None] - energies
    strengths = abs(states.conj().T @ c.transpose(0, 2, 1) @ states) ** 2
    adding, removing = [], []
    for lead in model.leads.values():
        rate, x = (
            strengths[list(lead.sites)].sum(axis=0) * lead.J(omega),
            (omega - lead.mu) / lead.T,
        )
        adding.append(rate / (1 + np.exp(x)))
        removing.append(rate / (1 + np.exp(-x)))
    W = sum(adding) + sum(removing).T
    p = linalg.svd(W - np.diag(W.sum(axis=0)))[2][-1]
    p /= p.sum()
    net = [up * p - down * p[:, None] for up, down in zip(adding, removing, strict=True)]
    heats = [
        (x * (omega - lead.mu)).sum() for x, lead in zip(net, model.leads.values(), strict=True)
    ]
    occupations = np.einsum("ak,iab,bk,k->i", states.conj(), n, states, p).real
    return np.concatenate([occupations, np.sum(net, axis=(1, 2)), heats])


def quadratic(rng: Rng) -> tuple[pm.Model, np.ndarray]:
    size = int(rng.integers(1, 5))
    model = junction(rng, pm.System(hermitian(rng, size)), [0, size - 1], (3e-3, 1), (0.02, 0.5))
    return model, numbers(pm.exact.steady_state(model))


def weak(rng: Rng) -> tuple[pm.Model, np.ndarray]:
    """J is so small that the next order is below the error bars."""
    model = interacting(rng, (1e-7, 1e-6), (0.25, 0.6))
    return model, rate_equation(model)


def strong(rng: Rng) -> tuple[pm.Model, np.ndarray]:
    model = interacting(rng, (0.3, 1.2), (0.05, 0.25))
    with warnings.catch_warnings(action="ignore"):
        extended = pm.embed(model, tol=1e-6, max_modes=14)
    goal = Goal(pm.solvers.Balanced(1e-5, 100_000), check=False, tolerance_limit=np.inf)
    return model, numbers(solved(embedding_of(extended), Steady(), goal))


FAMILIES = {"quadratic": quadratic, "weak": weak, "strong": strong}
WAYS: dict[str, Callable[[pm.Model], Callable[[], pm.SteadyState]]] = {
    "one call": lambda model: lambda: pm.steady_state(model, progress=False),
    "3 modes": lambda model: pm.embed(model, 3).steady_state,
}


def trial(family: str, seed: int) -> dict[str, np.ndarray]:
    """For each way and number: the true error, the bar and the truth; and whether it warned.

    Only the warnings of the solving call count, and not those of a poor fit in `embed`.
    """
    model, truth = FAMILIES[family](np.random.default_rng([int(seed), len(family)]))
    found = np.full((len(WAYS), 3, 8), np.nan)
    warned = np.zeros(len(WAYS))
    for k, way in enumerate(WAYS.values()):
        with warnings.catch_warnings(action="ignore"):
            solve = way(model)
        with warnings.catch_warnings(record=True, action="always") as caught:
            state = solve()
        found[k, :, : len(truth)] = abs(numbers(state) - truth), numbers(state.error), abs(truth)
        warned[k] = any(issubclass(one.category, pm.AccuracyWarning) for one in caught)
    return {"found": found, "warned": warned}


def figures(found: np.ndarray, warned: np.ndarray) -> dict[str, float]:
    """Of one way, from its `found` with the shape (models, 3, numbers)."""
    error, bar, truth = found.transpose(1, 0, 2)
    present, worst = np.isfinite(error), np.nanmax(error / truth, axis=1)
    return {
        "silent": int(np.sum((worst > 0.1) & (warned == 0))),
        "covered": float(np.mean((error <= bar)[present])),
        "ratio": float(np.median((bar / np.maximum(error, 1e-300))[present])),
        "right": int(np.sum(worst <= 0.01)),
        "alarms": int(np.sum((worst <= 0.01) & (warned == 1))),
    }


def rows(models: int, first_seed: int, workers: int) -> Iterator[list[str]]:
    for family in FAMILIES:
        axes = {"family": [family], "seed": range(first_seed, first_seed + models)}
        data = pm.sweep(trial, axes, workers=workers, check_function=False).isel(family=0)
        solved = np.isfinite(data["warned"].values[:, 0])
        for k, way in enumerate(WAYS):
            x = figures(data["found"].values[solved, k], data["warned"].values[solved, k])
            cells = [solved.sum(), x["silent"], f"{x['covered']:.1%}", f"{x['ratio']:.1f}"]
            yield [family, way, *map(str, cells), f"{x['alarms']} of {x['right']}"]


def main(models: int = 200, first_seed: int = 9000, workers: int = -1) -> None:
    header = ["Family", "Solved by", "Models", "Over 10% off, no warning", "Within the bar"]
    header += ["Median bar / error", "Right to 1%, but warned"]
    print_table(header, rows(models, first_seed, workers))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
