"""The balanced hierarchy with its defaults, against known values and the exact solver.

    python benchmarks/balanced.py

Times include the fits and leave out the error bars. Memory is the peak of the process so far, and
the cases run from the smallest to the largest.
"""

import resource
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from interacting import CURRENTS, JUNCTIONS, anderson
from markdown_table import print_table
from timing import cold, timed

import pmdyn as pm
from pmdyn.accuracy.extended import embedding_of

WIDE, FIELD = pm.WideBand(2.0), 1e-3


def impurity(band: pm.SpectralDensity, energy: float, U: float, T: float) -> pm.Model:
    """In a small field, for the susceptibility."""
    system = pm.System(np.diag([energy - FIELD / 2, energy + FIELD / 2]), {(0, 1): U})
    return pm.Model(system, {"L": pm.Lead(band, T, 0, [0, 1])})


QUANTITIES: dict[str, Callable[[pm.SteadyState], float]] = {
    "I": lambda state: state.current("L"),
    "n": lambda state: state.occupations.sum(),
    "D": lambda state: state.density_matrix[3, 3].real,
    "χ": lambda state: np.subtract(*state.occupations) / (2 * FIELD),
    "πA(0)": lambda state: np.pi * state.spectral_function(0.0, 0),
}
FLAT = pm.Lead(pm.FlatBand(np.pi / 16, 1), 3e-4, 0, [0, 1])
# The Bethe ansatz of Wiegmann and Tsvelick, and of Zlatić and Horvatić; Fermi-liquid theory; and
# NRG Ljubljana, in the guide of its TRIQS interface.
CASES = [
    *((name, JUNCTIONS[name], {"I": CURRENTS[name]}) for name in list(JUNCTIONS)[:3]),
    ("Bethe, U = 4", impurity(WIDE, -2, 4, 0.005), {"D": 0.162133, "χ": 0.59523}),
    ("Bethe, U = 8", impurity(WIDE, -4, 8, 0.005), {"D": 0.100525, "χ": 2.3838}),
    ("Bethe, U = 8, ε = −2", impurity(WIDE, -2, 8, 0.005), {"n": 0.831338}),
    ("Friedel", impurity(pm.Lorentzian(2, 25), -4, 8, 0.01), {"πA(0)": 0.973}),
    ("Bethe, U = 12", impurity(WIDE, -6, 12, 0.001), {"D": 0.065509, "χ": 9.9708}),
    ("NRG", pm.Model(pm.System(-0.5 * np.eye(2), {(0, 1): 1}), {"L": FLAT}), {"D": 0.05975}),
    *((name, JUNCTIONS[name], {"I": CURRENTS[name]}) for name in list(JUNCTIONS)[3:]),
]


def measured(model: pm.Model, known: dict[str, float]) -> list[str]:
    extended = cold(pm.embed, model)
    state = extended.steady_state(progress=False, check=False)
    errors = (f"{name} {QUANTITIES[name](state) / value - 1:+.2%}" for name, value in known.items())
    return [str(extended.size), f"{state.info['stored_entries']:,}", ", ".join(errors)]


def known_values() -> Iterator[list[str]]:
    for name, model, known in CASES:
        cells, seconds = timed(measured, model, known)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        yield [name, *cells, f"{seconds:.1f}", f"{peak:.1f}"]


def against_sectors() -> list[str]:
    extended = pm.embed(anderson(pm.Lorentzian(0.5, 3), -0.6, 2), 5, merge=True)
    problem = embedding_of(extended).problem
    (ours, fast), (exact, slow) = (
        timed(partial(solver.steady_state, progress=False), problem)
        for solver in (pm.solvers.Balanced(), pm.solvers.Sectors())
    )
    miss = abs(ours.density_matrix - exact.density_matrix).max()
    return [f"{fast:.2f}", f"{slow:.1f}", f"{slow / fast:.0f}", f"{miss:.0e}"]


def long_evolution() -> list[str]:
    extended = pm.embed(JUNCTIONS["Kondo, biased"])
    run, seconds = timed(extended.evolve, np.linspace(0, 200, 201), progress=False, check=False)
    steady = extended.steady_state(check=False).current("L")
    return [f"{seconds:.1f}", f"{run.current('L')[-1]:.6f}", f"{steady:.6f}"]


if __name__ == "__main__":
    measured(JUNCTIONS["Weak"], {})  # so that no timing includes an import or a compilation
    print_table(["Case", "Modes", "Unknowns", "Error", "s", "GiB"], known_values())
    pm.embed(JUNCTIONS["Weak"], 2, merge=True).steady_state(check=False)
    print_table(
        ['"balanced" (s)', '"sectors" (s)', "Speed-up", "Difference in ρ"], [against_sectors()]
    )
    print_table(["s", "Current at t = 200", "Steady current"], [long_evolution()])
