"""The spin–boson model against QuTiP's HEOM, at T > 0 and strongly coupled at T = 0.

    python benchmarks/bosons.py [seconds that HEOM may search in each case]

The first figure is pmdyn's default call, with its error bar. The other two are tuned against the
known answer: each method gets its fastest setting that reaches the accuracy in the population of
σz = +1 at four times. All times include the fits, and leave out imports and compilation. HEOM may
choose among QuTiP's fits of the bath, up to nine terms, and its depth. Where it runs out of time,
the table shows its most accurate run, and no ratio. The reference is pmdyn with much finer
settings; the tests hold the first case against another program.
"""

import sys
import time
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import qutip
from markdown_table import print_table
from qutip.solver.heom import HEOMSolver
from timing import cold, timed

import pmdyn as pm

H, COUPLING, TIMES = qutip.sigmax() / 2, qutip.sigmaz() / 2, [0.0, 1.0, 2.0, 5.0, 10.0]
UP = qutip.fock_dm(2, 0)
# QuTiP's other fits ("cf", "ps", "espira-II") were less accurate for the same number of exponents.
FITS = [(method, terms) for method in ("esprit", "aaa") for terms in range(5, 10)]


class Case(NamedTuple):
    name: str
    T: float
    alpha: float
    accuracy: float

    @property
    def environment(self) -> qutip.OhmicEnvironment:
        return qutip.OhmicEnvironment(T=self.T, alpha=self.alpha * np.pi, wc=5, s=1)


class Run(NamedTuple):
    setting: str
    error: float
    seconds: float


# The Kondo parameter is half of `alpha` here, so the second case lies beyond the Toulouse point.
CASES = Case("T = 0.2, α = 0.3", 0.2, 0.6, 1e-4), Case("T = 0, α = 0.6", 0.0, 1.2, 1e-3)


def model(case: Case) -> pm.Model:
    bath = pm.BosonBath(case.environment, operator=COUPLING)
    return pm.Model(pm.System(interaction=H), {"bath": bath})


def default_call(case: Case, reference: np.ndarray) -> Run:
    run, seconds = timed(cold, pm.evolve, model(case), TIMES, UP, progress=False)
    bar = run.error.expect(UP).max()
    return Run(f"its bar {bar:.0e}", abs(run.expect(UP) - reference).max(), seconds)


def ours(case: Case, fit: float, tol: float) -> np.ndarray:
    extended = cold(pm.embed, model(case), tol=fit)
    return extended.evolve(TIMES, UP, pm.solvers.Balanced(tol=tol), check=False).expect(UP)


def our_runs(case: Case, reference: np.ndarray) -> Iterator[Run]:
    for fit in 3e-3, 1e-3, 3e-4, 1e-4:
        for tol in 1e-1, 1e-2, 1e-3:
            values, seconds = timed(ours, case, fit, tol)
            yield Run(f"fit {fit:g}, tol {tol:g}", abs(values - reference).max(), seconds)


def fitted(case: Case, method: str, terms: int) -> qutip.ExponentialBosonicEnvironment:
    if method == "aaa":
        omega = np.geomspace(0.02, 60, 100)
        return case.environment.approximate("aaa", np.append(-omega[::-1], omega), Nmax=terms)[0]
    return case.environment.approximate(method, np.linspace(0, TIMES[-1], 200), Nr=terms)[0]


def theirs(bath: qutip.ExponentialBosonicEnvironment, depth: int, accuracy: float) -> np.ndarray:
    options = {"progress_bar": "", "atol": accuracy / 100, "rtol": accuracy / 10, "nsteps": 10**6}
    solver = HEOMSolver(H, (bath, COUPLING), depth, options=options)
    return np.real(solver.run(UP, TIMES, e_ops=[UP]).expect[0])


def their_runs(case: Case, reference: np.ndarray, seconds: float) -> Iterator[Run]:
    """Hierarchies from the smallest up. A fit is given up once its depth has converged."""
    settings = []
    for method, terms in FITS:
        bath, fitting = timed(fitted, case, method, terms)
        for depth in range(3, 13):
            size = np.prod(1 + len(bath.exponents) / np.arange(1, depth + 1))
            settings.append((size, f"{method}, {terms} terms", depth, bath, fitting))
    end, last, done = time.perf_counter() + seconds, {}, set()
    pace = 0.0
    for size, name, depth, bath, fitting in sorted(settings, key=lambda setting: setting[0]):
        if name in done:
            continue
        if time.perf_counter() + pace * size > end:
            return
        values, took = timed(theirs, bath, depth, case.accuracy)
        error, pace = abs(values - reference).max(), took / size
        yield Run(f"{name}, depth {depth}", error, fitting + took)
        if error <= case.accuracy:
            return
        if name in last and 2 * abs(values - last[name]).max() < error - case.accuracy:
            done.add(name)
        last[name] = values


def best(runs: list[Run], accuracy: float) -> Run:
    good = [run for run in runs if run.error <= accuracy]
    return min(good, key=lambda run: run.seconds) if good else min(runs, key=lambda run: run.error)


def row(case: Case, seconds: float) -> list[object]:
    reference = ours(case, case.accuracy / 30, case.accuracy / 10)
    default = default_call(case, reference)
    tuned = best(list(our_runs(case, reference)), case.accuracy)
    peer = best(list(their_runs(case, reference, seconds)), case.accuracy)
    runs = default, tuned, peer
    cells = [f"{run.seconds:.2f} s, error {run.error:.0e} ({run.setting})" for run in runs]
    are_accurate = max(default.error, peer.error) <= case.accuracy
    ratio = f"{peer.seconds / default.seconds:.1f}" if are_accurate else ""
    return [case.name, f"{case.accuracy:g}", *cells, ratio]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    allowed = float(sys.argv[1]) if len(sys.argv) > 1 else 240
    header = ["Ohmic bath", "Accuracy", "Default call", "pmdyn, tuned", "HEOM, tuned", "Ratio"]
    print_table(header, (row(case, allowed) for case in CASES))
