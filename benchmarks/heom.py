"""The time to a current within 1% and within 0.1%, against QuTiP's HEOM.

    python benchmarks/heom.py [MODEL ...]

The first figure is pmdyn's default call at that `rtol`, with its fits and its error bar. The ratio
is to that call, and is given only where HEOM reached the accuracy.

The other two figures are tuned against the known answer. Each method gets its fastest setting that
is within the error of the reference, and stays there with one more mode or Padé term. pmdyn's time
includes its fits, but like HEOM's no error bar. A run of under a second is repeated, and its best
time counts.

HEOM uses its own Padé expansion, and the faster of its direct solver and preconditioned GMRES. It
tries its settings by growing size, until one takes 12 times as long as pmdyn did for 0.1%, and at
least 4 s. The reference is the balanced hierarchy with much finer settings.
"""

import math
import sys
import warnings
from collections.abc import Iterator
from itertools import product

import numpy as np
import qutip
from interacting import JUNCTIONS, anderson, between
from markdown_table import print_table
from qutip.solver.heom import HEOMSolver, HierarchyADOsState
from scipy import sparse
from scipy.sparse import linalg
from timing import cold, quickest

import pmdyn as pm

GOALS = 1e-2, 1e-3
Runs = dict[tuple[int, float], tuple[float, float]]
"""For a number of modes or terms and a tolerance or depth: the relative error and the seconds."""


def ours(model: pm.Model, modes: int, tol: float) -> float:
    solver = pm.solvers.Balanced(tol)
    return (
        cold(pm.embed, model, modes).steady_state(solver, progress=False, check=False).current("L")
    )


def iterative_steady_state(solver: HEOMSolver, H: qutip.Qobj) -> HierarchyADOsState:
    generator, n = sparse.csr_array(solver.rhs(0).to("csr").data_as()), H.shape[0]
    diagonal = np.arange(n) * (n + 1)
    trace = sparse.csr_array((np.ones(n), (0 * diagonal, diagonal)), generator.shape)
    matrix, source = generator + trace, np.eye(1, generator.shape[0], dtype=complex)[0]
    jacobi = sparse.diags_array(1 / (matrix.diagonal() - 0.05))
    x, failed = linalg.gmres(matrix, source, rtol=1e-7, restart=100, maxiter=50, M=jacobi)
    if failed:
        raise RuntimeError("GMRES did not converge")
    ados = x.reshape(-1, n, n)
    return HierarchyADOsState(qutip.Qobj(ados[0].T, dims=H.dims), solver.ados, ados)


def theirs(model: pm.Model, terms: int, depth: int, direct: bool = False) -> float:
    c = [qutip.fdestroy(model.system.size, i) for i in range(model.system.size)]
    H = sum(u * c[i].dag() * c[i] * c[j].dag() * c[j] for (i, j), u in model.system.U.items())
    H += sum(value * c[i].dag() * c[j] for (i, j), value in np.ndenumerate(model.system.h))
    baths = [
        (environment.approx_by_pade(terms, tag=name), c[site])
        for name, lead in model.leads.items()
        for environment in [
            qutip.LorentzianEnvironment(lead.T, lead.mu, lead.J.height, lead.J.half_width, omega0=0)
        ]
        for site in lead.sites
    ]
    solver = HEOMSolver(H, baths, depth, options={"progress_bar": False})
    state = solver.steady_state()[1] if direct else iterative_steady_state(solver, H)
    total = 0
    for label in state.filter(level=1, tags=["L"]):
        (term,) = state.exps(label)
        plus = term.type == term.types["+"]
        total += (1 if plus else -1) * (
            (term.Q if plus else term.Q.dag()) * state.extract(label)
        ).tr()
    return abs(total)


def fastest(runs: Runs, goal: float) -> tuple[float, tuple[int, float]] | None:
    """The time and the setting of the best run that meets `goal`, if its successor does too."""
    good = [
        (seconds, (count, other))
        for (count, other), (error, seconds) in runs.items()
        if max(error, runs.get((count + 1, other), (0,))[0]) < goal
    ]
    return min(good, default=None)


def our_runs(model: pm.Model, true: float) -> Runs:
    runs: Runs = {}
    for tol in 0.5, 0.1, 3e-2, 1e-2, 3e-3, 1e-3:
        for modes in range(3, 11):
            value, seconds = quickest(ours, model, modes, tol)
            runs[modes, tol] = abs(value / true - 1), seconds
            # Further modes would change next to nothing.
            if abs(runs[modes, tol][0] - runs.get((modes - 1, tol), (1,))[0]) < 2e-4 and modes > 4:
                break
        if fastest(runs, GOALS[-1]):
            break
    return runs


def their_runs(model: pm.Model, true: float, longest: float) -> Runs:
    channels = sum(len(lead.sites) for lead in model.leads.values())

    def size(setting: tuple[int, int]) -> int:
        terms, depth = setting
        return sum(math.comb(2 * channels * (terms + 1), level) for level in range(depth + 1))

    runs: Runs = {}
    for terms, depth in sorted(product(range(1, 16), range(1, 7)), key=size):
        try:
            value, seconds = quickest(theirs, model, terms, depth)
        except RuntimeError:
            continue
        if abs(value / true - 1) < GOALS[0] and seconds < 0.3:
            seconds = min(seconds, quickest(theirs, model, terms, depth, direct=True)[1])
        runs[terms, depth] = abs(value / true - 1), seconds
        if seconds > longest or (fastest(runs, GOALS[-1]) or (np.inf,))[0] < seconds / 3:
            break
    return runs


def rows(name: str, model: pm.Model) -> Iterator[list[str]]:
    true = ours(model, 11, 1e-4 if model.system.size == 2 else 1e-3)
    mine = our_runs(model, true)
    peer = their_runs(model, true, max(12 * fastest(mine, GOALS[-1])[0], 4))
    for goal in GOALS:
        seconds, (modes, tol) = fastest(mine, goal)
        state, default = quickest(cold, pm.steady_state, model, rtol=goal, progress=False)
        cells = [
            name,
            f"{true:.5g}",
            f"{goal:.1%}",
            f"{default:.2f} s (± {state.error.current('L') / abs(true):.2%})",
            f"{seconds:.2f} s ({modes} modes, tol {tol:g})",
        ]
        if found := fastest(peer, goal):
            best, (terms, depth) = found
            yield [*cells, f"{best:.2f} s ({terms} terms, depth {depth})", f"{best / default:.1f}"]
        else:
            last = list(peer.values())[-1][1]
            yield [*cells, f"not reached by a run of {last:.0f} s", ""]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    dots = pm.System([[-0.8, 0.4], [0.4, 0]], {(0, 1): 2.0})
    cases = {
        "Weak, broad band": anderson(pm.Lorentzian(0.02, 3), -0.6, 2),
        "Strong, broad band": anderson(pm.Lorentzian(0.5, 3), -0.6, 2),
        "Spinless double dot": between(dots, pm.Lorentzian(0.5, 1), [0, 1]),
        **JUNCTIONS,
    }
    for warm_up in ours, theirs:  # so that no timing includes an import or a compilation
        warm_up(cases["Weak"], 3, 1)
    print_table(
        ["Model", "Current", "Within", "Default call", "pmdyn, tuned", "HEOM, tuned", "Ratio"],
        (row for name in sys.argv[1:] or cases for row in rows(name, cases[name])),
    )
