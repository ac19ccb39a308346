"""Whether the error bars of solver="mps" hold on random chains.

    python benchmarks/random_chains.py [FIRST_SEED LAST_SEED [RTOL]]

The seed picks the kind of chain in turn. Interacting chains of five sites are held against the
balanced hierarchy, and nearly free chains of 8 to 16 sites against the exact theory at U = 0.
"""

import sys
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from markdown_table import print_table
from timing import cpu_timed

import pmdyn as pm

KINDS = "clean", "disordered", "weakly coupled", "nearly free"
FAR_OFF = 0.1


class Trial(NamedTuple):
    """How far the current, the heat current and the worst occupation are off, and their `bars`."""

    off: np.ndarray
    bars: np.ndarray
    current: float
    has_warned: bool


def chain(seed: int, interacting: bool = True) -> pm.Model:
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    sites = int(rng.integers(8, 17)) if kind == "nearly free" else 5
    U = 1e-4 if kind == "nearly free" else rng.uniform(0.5, 2.5)
    disorder = 1.0 if kind == "disordered" else 0.15
    hopping = rng.uniform(0.8, 1.2, sites - 1) * np.exp(2j * np.pi * rng.random(sites - 1))
    h = np.diag(hopping, 1) + np.diag(hopping.conj(), -1)
    h += np.diag(rng.normal(-U * rng.uniform(0.5, 1), disorder, sites))
    height = rng.uniform(0.03, 0.15) if kind == "weakly coupled" else rng.uniform(0.7, 2.5)
    T, bias = np.exp(rng.uniform(np.log([0.2, 0.3]), np.log([2, 1.5])))
    leads = {}
    for name, site, side in ("L", 0, 1), ("R", sites - 1, -1):
        band = pm.Lorentzian(height * rng.uniform(0.7, 1.3), rng.uniform(2, 5))
        leads[name] = pm.Lead(band, T * rng.uniform(0.8, 1.2), side * bias / 2, [site])
    repulsion = {(k, k + 1): U for k in range(sites - 1)} if interacting else {}
    return pm.Model(pm.System(h, repulsion), leads)


def reference(seed: int) -> pm.SteadyState:
    if KINDS[seed % len(KINDS)] == "nearly free":
        return pm.exact.steady_state(chain(seed, interacting=False))
    extended = pm.embed(chain(seed), tol=3e-5)
    return extended.steady_state(pm.solvers.Balanced(2e-3), check=False, progress=False)


def quantities(state: pm.SteadyState) -> np.ndarray:
    return np.array([state.current("L"), state.heat_current("R"), *state.occupations])


def rows(seeds: range, rtol: float, trials: list[Trial]) -> Iterator[list[object]]:
    for seed in seeds:
        truth = quantities(reference(seed))
        with warnings.catch_warnings(record=True, action="always") as caught:
            state, seconds = cpu_timed(
                pm.steady_state, chain(seed), solver="mps", rtol=rtol, progress=False
            )
        off, bars = abs(quantities(state) - truth), quantities(state.error)
        shown = [0, 1, 2 + off[2:].argmax()]
        trials.append(Trial(off[shown], bars[shown], truth[0], bool(caught)))
        sizes = abs(truth[0]), abs(truth[1]), 1
        errors = [
            f"{off[k] / size:.2%} ({bars[k] / size:.2%})"
            for k, size in zip(shown, sizes, strict=True)
        ]
        kind, warned = KINDS[seed % len(KINDS)], "yes" if caught else "no"
        yield [
            seed,
            kind,
            len(truth) - 2,
            *errors,
            state.info["bond_dimension"],
            warned,
            f"{seconds:.1f}",
        ]


if __name__ == "__main__":
    first, last = map(int, sys.argv[1:3]) if len(sys.argv) > 2 else (0, 40)
    rtol, trials = float(sys.argv[3]) if len(sys.argv) > 3 else 1e-2, []
    header = [
        "Seed",
        "Kind",
        "Sites",
        "Current (bar)",
        "Heat (bar)",
        "Occupation (bar)",
        "χ",
        "Warned",
        "CPU s",
    ]
    print_table(header, rows(range(first, last), rtol, trials))
    covered = np.mean([one.off <= one.bars for one in trials], axis=0)
    silent = sum(one.off[0] > FAR_OFF * abs(one.current) and not one.has_warned for one in trials)
    for name, share in zip(("currents", "heat currents", "occupations"), covered, strict=True):
        print(f"{share:.0%} of the {name} lie within their bars.")
    print(f"Currents that are over {FAR_OFF:.0%} off with no warning: {silent} of {len(trials)}.")
