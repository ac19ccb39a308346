"""The Coulomb diamond of diamond.py by QmeQ's master equations, against pmdyn.

python benchmarks/diamond_qmeq.py

QmeQ knows only flat bands, so both programs get one. QmeQ 1.1 does not build with a recent
setuptools; unpack its source archive, and put that folder on PYTHONPATH to run it as plain Python.
"""

import importlib
import itertools
import time

import numpy as np
import scipy
from interacting import anderson
from markdown_table import print_table

import pmdyn as pm

# QmeQ imports these from SciPy, which no longer has them.
scipy.pi, scipy.exp = np.pi, np.exp
qmeq = importlib.import_module("qmeq")

RATE, HALF_WIDTH, U, T = 0.05, 5.0, 1.0, 0.02
POINTS = list(itertools.product([0.3, 0.9, 1.5], [0.0, 0.25, 0.5, 0.75]))
"""Biases and gates of one quadrant. The others follow by symmetry."""


def by_pmdyn(bias: float, gate: float) -> tuple[float, float]:
    state = pm.steady_state(anderson(pm.FlatBand(RATE, HALF_WIDTH), gate - U / 2, U, T, bias))
    return state.current("L"), state.error.current("L")


def by_qmeq(bias: float, gate: float, method: str) -> float:
    """Its leads 0 and 2 are the two spins on the left, and 1 and 3 those on the right."""
    hopping = np.sqrt(RATE / (2 * np.pi))
    system = qmeq.Builder(
        nsingle=2,
        hsingle={(0, 0): gate - U / 2, (1, 1): gate - U / 2},
        coulomb={(0, 1, 1, 0): U},
        nleads=4,
        tleads={(lead, lead // 2): hopping for lead in range(4)},
        mulst={lead: bias / 2 * (-1) ** lead for lead in range(4)},
        tlst=dict.fromkeys(range(4), T),
        dband=HALF_WIDTH,
        kerntype=method,
        itype=1 if method == "RTD" else 0,
    )
    system.solve()
    return float(np.real(system.current[0] + system.current[2]))


if __name__ == "__main__":
    by_pmdyn(0.1, 0.1)
    start = time.process_time()
    currents, errors = np.transpose([by_pmdyn(*point) for point in POINTS])
    results = {"pmdyn (its error bars)": (time.process_time() - start, errors / currents)}
    for method in "Pauli", "1vN", "RTD":
        start = time.process_time()
        theirs = np.array([by_qmeq(*point, method) for point in POINTS])
        results[f"QmeQ, {method}"] = time.process_time() - start, abs(theirs / currents - 1)
    rows = [
        [name, f"{1e3 * seconds / len(POINTS):.3g}", f"{np.median(off):.1%}", f"{off.max():.1%}"]
        for name, (seconds, off) in results.items()
    ]
    print_table(["Method", "ms a point", "Median error of the current", "Largest"], rows)
