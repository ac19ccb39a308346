"""The time to a current within 1%, against HEOM, at weak and at strong coupling.

    python benchmarks/heom.py

Each method gets its cheapest setting that is within 1% of the reference, and stays there at the
next setting; pmdyn's times include its fits. QuTiP's HEOM uses its own Padé expansion, and the
faster of its direct solver and preconditioned GMRES. The reference is the many-body solver with 5
modes, give or take its distance from a hierarchy of depth 4 with 6.
"""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import qutip
from markdown_table import print_table
from qutip.solver.heom import HEOMSolver, HierarchyADOsState
from scipy import sparse
from scipy.sparse import linalg
from timing import cold, timed

import pmdyn as pm

LONGEST = 40  # seconds; a method's ladder ends after a run this long


def junction(height: float, half_width: float, double_dot: bool = False) -> pm.Model:
    band = pm.Lorentzian(height, half_width)
    h = [[-0.8, 0.4], [0.4, 0]] if double_dot else -0.6 * np.eye(2)
    left, right = (0, 1) if double_dot else ([0, 1], [0, 1])
    leads = {"L": pm.Lead(band, 0.1, +0.25, left), "R": pm.Lead(band, 0.1, -0.25, right)}
    return pm.Model(pm.System(h, U={(0, 1): 2.0}), leads)


def ours(model: pm.Model, modes: int, depth: int | None = None, merge: bool = True) -> float:
    merge = merge and model.leads["L"].sites == model.leads["R"].sites
    extended = cold(pm.embed, model, modes, merge=merge)
    solver = "sectors" if depth is None else "heom"
    return extended.steady_state(solver, depth=depth, progress=False).current("L")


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
    c = [qutip.fdestroy(2, i) for i in range(2)]
    H = model.system.U[0, 1] * c[0].dag() * c[0] * c[1].dag() * c[1]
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


def first_good(run: Callable[[int], float], sizes: range, true: float) -> tuple[float, int] | None:
    """The time and the size of the first run that is good, with its successor if there is time."""
    found = None
    for size in sizes:
        value, seconds = timed(partial(run, size))
        good = abs(value / true - 1) < 0.01
        if good and found:
            break
        found = (seconds, size) if good else None
        if seconds > LONGEST / 10 and (found or seconds > LONGEST):
            break
    return found


def hierarchy(
    run: Callable[..., float], sizes: range, true: float
) -> tuple[float, int, int] | None:
    """The time, the size and the depth of the shallowest hierarchy that gets within 1%."""
    for depth in range(2, 6):
        if found := first_good(partial(run, depth=depth), sizes, true):
            return *found, depth
    return None


def row(name: str, model: pm.Model) -> list[str]:
    true = ours(model, 5)
    drift = abs(ours(model, 6, 4) / true - 1)
    seconds, modes = first_good(partial(ours, model), range(1, 6), true)
    cells = [name, f"{true:.5g} ± {drift:.2%}", f"{seconds:.2f} s ({modes} modes)"]
    runs = (partial(ours, model, merge=merge) for merge in (True, False))
    hybrid = min(filter(None, (hierarchy(run, range(2, 6), true) for run in runs)))
    cells.append("{:.2f} s ({} modes, depth {})".format(*hybrid))
    if not (peer := hierarchy(partial(theirs, model), range(1, 7), true)):
        return [*cells, f"over {LONGEST} s", f"over {LONGEST / seconds:.0f}"]
    best, terms, depth = peer
    if best < 0.3:
        best = min(best, timed(partial(theirs, model, terms, depth, direct=True))[1])
    return [*cells, f"{best:.2f} s ({terms} Padé terms, depth {depth})", f"{best / seconds:.2g}"]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for warm_up in (None, 2):  # so that no timing includes an import or a compilation
        ours(junction(0.1, 1.0), 2, warm_up)
    cases = {
        "Anderson, weak: J = 0.02": junction(0.02, 3.0),
        "Anderson, strong: J = 0.5": junction(0.5, 3.0),
        "Double dot: J = 0.5": junction(0.5, 1.0, double_dot=True),
    }
    print_table(
        ["Model", "Reference", '"sectors"', '"heom"', "QuTiP's HEOM", 'QuTiP / "sectors"'],
        (row(*case) for case in cases.items()),
    )
