"""The largest interacting systems whose current is found to 1%.

    python benchmarks/reach.py [chain|dots] [SIZE ...]

Spinless chains have a hopping of 0.5 and a repulsion of 1 between neighbours, and dots with spin a
hopping of 0.4 and U = 2. Each end has a `Lorentzian(0.5, 1)` lead at T = 0.1, under a bias of 0.5.
Each is solved by the one call with the balanced solver, and the error is its error bar.
"""

import resource
import sys
import warnings

import numpy as np
from interacting import between, dots_with_spin
from markdown_table import print_table
from timing import timed

import pmdyn as pm

MOST_UNKNOWNS = 4_000_000


def model(kind: str, size: int) -> pm.Model:
    hopping = np.eye(size, k=1) + np.eye(size, k=-1)
    if kind == "dots":
        return dots_with_spin(0.4 * hopping - 0.8 * np.eye(size))
    system = pm.System(0.5 * hopping - 0.8 * np.eye(size), {(k, k + 1): 1 for k in range(size - 1)})
    return between(system, pm.Lorentzian(0.5, 1), [0, size - 1])


def row(kind: str, size: int) -> list[str]:
    solver = pm.solvers.Balanced(max_size=MOST_UNKNOWNS, tol=1e-2)
    with warnings.catch_warnings(action="ignore"):
        best, seconds = timed(pm.steady_state, model(kind, size), solver=solver, progress=False)
    value = best.current("L")
    error = best.error.current("L") / abs(value)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    errors = f"{error:.1%}", f"{best.info['truncation_error']:.1%}"
    sizes = f"{best.info['stored_entries']:,}", f"{seconds:.0f}", f"{peak:.1f}"
    return [f"{kind}, {size}", f"{value:.5f}", *errors, *sizes]


if __name__ == "__main__":
    cases = [*(("chain", size) for size in range(4, 8)), ("dots", 2), ("dots", 3)]
    if len(sys.argv) > 2:
        cases = [(sys.argv[1], int(size)) for size in sys.argv[2:]]
    header = ["System", "Current", "Its error", "That of ρ", "Unknowns", "s", "GiB"]
    print_table(header, (row(*case) for case in cases))
