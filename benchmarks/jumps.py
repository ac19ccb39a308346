"""Quantum jumps of a double dot on grids of modes, against QuTiP's mcsolve at 10 modes in all.

python benchmarks/jumps.py
"""

import time
import warnings
from collections.abc import Callable

import numpy as np
import qutip
from markdown_table import print_table

import pmdyn as pm

DURATION = 100.0
START = [1, 0]


def double_dot(modes: int) -> pm.Extended:
    band = pm.Semicircle(0.5, 2.0)
    leads = {
        "L": pm.Lead(band, T=0.3, mu=0.5, sites=0),
        "R": pm.Lead(0.7 * band, T=0.2, mu=-0.5, sites=1),
    }
    model = pm.Model(pm.System([[0.2, 0.3j], [-0.3j, -0.1]]), leads)
    return pm.embed(model, modes, method="grid")


def cost(run: Callable[[int], float], count: int) -> tuple[float, float]:
    """CPU milliseconds for a trajectory, and its mean number of jumps, after a warm-up."""
    run(1)
    start = time.process_time()
    jumps = run(count)
    return 1e3 * (time.process_time() - start) / count, jumps


def by_pmdyn(extended: pm.Extended) -> Callable[[int], float]:
    def run(count: int) -> float:
        runs = extended.trajectories(DURATION, count, START, seed=1)
        return float(np.mean([len(jumps) for jumps in runs.jumps]))

    return run


def by_mcsolve(extended: pm.Extended, method: str) -> Callable[[int], float]:
    """With tolerances as loose as a sample of a million jumps allows, and no state stored."""
    export = extended.to_qutip()
    options = {"method": method, "atol": 1e-6, "rtol": 1e-4, "norm_tol": 1e-3, "nsteps": 10**6}
    solver = qutip.MCSolver(export.H, export.c_ops, options=options | {"progress_bar": ""})
    # The likeliest basis state spares mcsolve the sampling of a mixed start.
    likeliest = int(export.initial_state(START).diag().real.argmax())
    ket = qutip.Qobj(np.eye(2**extended.size)[likeliest], dims=[export.H.dims[0], [1]])

    def run(count: int) -> float:
        result = solver.run(ket, [0, DURATION], count, seeds=1)
        return float(np.mean([len(times) for times in result.col_times]))

    return run


if __name__ == "__main__":
    warnings.simplefilter("ignore", pm.AccuracyWarning)  # the grids of four modes are coarse
    rows = []
    for modes, count in (4, 1000), (15, 200), (50, 20), (150, 4):
        extended = double_dot(modes)
        milliseconds, jumps = cost(by_pmdyn(extended), count)
        peer = ["", ""]
        if extended.size <= 10:
            methods = "adams", "dop853", "vern7", "tsit5"
            costs = {method: cost(by_mcsolve(extended, method), 4) for method in methods}
            best = min(methods, key=lambda method: costs[method][0] / costs[method][1])
            theirs = costs[best][0] * jumps / costs[best][1]
            peer = [f"{theirs:.0f} ({best})", f"{theirs / milliseconds:.0f}"]
        rows.append([str(extended.size), f"{jumps:.0f}", f"{milliseconds:.3g}", *peer])
    print_table(["Modes in all", "Jumps", "pmdyn, ms", "mcsolve, ms", "Ratio"], rows)
