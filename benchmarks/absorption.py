"""The absorption line of a dimer, against QuTiP's HEOM at equal accuracy.

    python benchmarks/absorption.py [300] [77]

Two pigments are 100 cm⁻¹ apart and coupled by 100 cm⁻¹. Each has a Drude–Lorentz bath with
λ = 35 cm⁻¹ and γ = 53 cm⁻¹. Energies are in units of 100 cm⁻¹. The error is the largest one of the
line, over its peak. pmdyn's time is that of the default call, with the error bars of the run and of
the line. HEOM gets its fastest depth and number of Padé terms that is as accurate as that;
it follows the dipole's correlation until that has decayed. The reference is
HEOM with a far finer setting. Times are CPU seconds.
"""

import argparse
import time
from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
import qutip
from markdown_table import print_table
from qutip.solver.heom import HEOMSolver
from scipy import integrate
from timing import cold

import pmdyn as pm

GROUND, *PIGMENTS = (qutip.basis(3, k) for k in range(3))
H = qutip.Qobj([[0, 0, 0], [0, 0.5, 1], [0, 1, -0.5]])
RAISING = (PIGMENTS[0] + 0.5 * PIGMENTS[1]) * GROUND.dag()
OMEGA = np.linspace(-5, 5, 201)
DURATIONS = {300: 15.0, 77: 40.0}
"""By kelvin, the delay at which the correlation has fallen below 1e-4."""

REFERENCES = {300: (10, 1), 77: (7, 2)}
"""By kelvin, the depth and the Padé terms of the reference."""


def environment(kelvin: float) -> qutip.BosonicEnvironment:
    return qutip.DrudeLorentzEnvironment(T=0.00695 * kelvin, lam=0.35, gamma=0.53)


def by_pmdyn(kelvin: float) -> np.ndarray:
    baths = {
        f"pigment {k}": pm.BosonBath(environment(kelvin), operator=pigment.proj())
        for k, pigment in enumerate(PIGMENTS)
    }
    run = pm.evolve(pm.Model(pm.System(interaction=H), baths), [0.0], GROUND)
    return run.spectrum(RAISING.dag(), RAISING, -OMEGA)[0]


def by_heom(kelvin: float, depth: int, terms: int) -> np.ndarray:
    exponents, delta = environment(kelvin).approximate("pade", Nk=terms, compute_delta=True)
    projectors = [pigment.proj() for pigment in PIGMENTS]
    L = qutip.liouvillian(H) + sum(qutip.system_terminator(P, delta) for P in projectors)
    baths = [(exponents, P) for P in projectors]
    solver = HEOMSolver(L, baths, depth, options={"progress_bar": False, "nsteps": 10**6})
    delays = np.linspace(0, DURATIONS[kelvin], int(20 * DURATIONS[kelvin]) + 1)
    states = solver.run(RAISING * GROUND.proj(), delays).states
    dipole = np.array([RAISING.full().conj().ravel() @ rho.full().ravel() for rho in states])
    return 2 * integrate.simpson(np.exp(1j * np.outer(OMEGA, delays)) * dipole, x=delays).real


def cpu_timed(function: Callable[..., np.ndarray], *arguments: Any) -> tuple[np.ndarray, float]:
    start = time.process_time()
    return function(*arguments), time.process_time() - start


def row(kelvin: float) -> list[str]:
    reference = by_heom(kelvin, *REFERENCES[kelvin])

    def error(line: np.ndarray) -> float:
        return float(abs(line - reference).max() / reference.max())

    line, ours = cpu_timed(cold, by_pmdyn, kelvin)
    rivals = []
    for depth, terms in product(range(2, REFERENCES[kelvin][0]), range(REFERENCES[kelvin][1] + 1)):
        if any(depth >= d and terms >= n for _, _, d, n in rivals):
            continue
        found, seconds = cpu_timed(by_heom, kelvin, depth, terms)
        if error(found) <= error(line):
            rivals.append((seconds, error(found), depth, terms))
    cells = [str(kelvin), f"{error(line):.0e}", f"{ours:.2f}"]
    if not rivals:
        return [*cells, "none as accurate", "", "", ""]
    seconds, theirs, depth, terms = min(rivals)
    return [*cells, f"{depth}, {terms}", f"{theirs:.0e}", f"{seconds:.2f}", f"{seconds / ours:.2f}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "kelvin", nargs="*", type=int, default=list(DURATIONS), help="300, 77 or both"
    )
    temperatures = parser.parse_args().kelvin
    by_pmdyn(300)  # The first call loads the compiled loops.
    header = ["T (K)", "pmdyn's error", "pmdyn (s)", "HEOM's depth, terms", "Error", "HEOM (s)"]
    print_table([*header, "Ratio"], map(row, temperatures))
