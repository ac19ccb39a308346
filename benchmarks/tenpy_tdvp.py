"""solver="mps" against TeNPy's two-site TDVP, on the driven XXZ chain at the isotropic point.

    python benchmarks/tenpy_tdvp.py [SITES [TARGET]]

TeNPy holds ρ as a matrix product state with four states a site, conserves the same number, and
evolves it with the same Lindblad equation. It is told when to stop: at the first time from which
its current stays within the target of the exact one. Its time is that of its best setting, and the
settings that fail are not counted. pmdyn's time is that of the default call, with its error bar.
"""

import logging
import sys
import time
import warnings
from collections.abc import Iterator

import numpy as np
from chain_models import driven_xxz
from markdown_table import print_table
from tenpy.algorithms.tdvp import TwoSiteTDVPEngine
from tenpy.linalg import np_conserved
from tenpy.models.lattice import Chain
from tenpy.models.model import CouplingModel, MPOModel
from tenpy.networks.mps import MPS
from tenpy.networks.site import Site
from timing import cpu_timed

import pmdyn as pm

SETTINGS = [(bond, step) for bond in (64, 32, 128) for step in (0.5, 1.0)]
"""The bond dimensions and the time steps that are tried."""

ONE, LOWER, NUMBER = np.eye(2), np.eye(2, k=1), np.diag([0.0, 1.0])
ORDER = [1, 0, 3, 2]
"""The entries |0⟩⟨1|, |0⟩⟨0|, |1⟩⟨1| and |1⟩⟨0| of ρ, which sorts them by their charge."""


def exact_current(sites: int) -> float:
    """From the transfer matrix of T. Prosen, Phys. Rev. Lett. 107, 137201 (2011).

    The steady state is SS†, with S a matrix product over a spin of imaginary length p. The current
    is the ratio of the traces for one site less and for the whole chain.
    """
    p, k = 2j, np.arange(sites + 1)
    raising, lowering = abs(k[:-1] - 2 * p) ** 2, (k[:-1] + 1.0) ** 2
    transfer = np.diag(2 * abs(p - k) ** 2) + np.diag(raising, 1) + np.diag(lowering, -1)
    shorter = np.linalg.matrix_power(transfer, sites - 1)
    return float(abs(p) ** 2 * shorter[0, 0] / (shorter @ transfer)[0, 0])


def sandwich(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """ρ → left·ρ·right on one site."""
    return np.kron(left, right.T)[np.ix_(ORDER, ORDER)]


def lindblad_model(sites: int) -> MPOModel:
    """The "Hamiltonian" iL. In spins, the chain's ends need no Jordan–Wigner string."""
    leg = np_conserved.LegCharge.from_qflat(np_conserved.ChargeInfo([1]), [-1, 0, 0, 1]).bunch()[1]
    operators = {"lower": LOWER, "raise": LOWER.T, "n": NUMBER - ONE / 2}
    maps = {f"left_{name}": sandwich(one, ONE) for name, one in operators.items()}
    maps |= {f"right_{name}": sandwich(ONE, one) for name, one in operators.items()}
    for name, jump in ("fill", LOWER.T), ("empty", LOWER):
        rate = jump.T @ jump
        maps[name] = sandwich(jump, jump.T) - (sandwich(rate, ONE) + sandwich(ONE, rate)) / 2
    lattice = Chain(sites, Site(leg, sort_charge=False, **maps), bc="open", bc_MPS="finite")
    terms = CouplingModel(lattice)
    for side, sign in ("left", 1), ("right", -1):
        for strength, first, second in (1, "lower", "raise"), (1, "raise", "lower"), (2, "n", "n"):
            terms.add_coupling(sign * strength, 0, f"{side}_{first}", 0, f"{side}_{second}", 1)
    terms.add_onsite_term(1j, 0, "fill")
    terms.add_onsite_term(1j, sites - 1, "empty")
    return MPOModel(lattice, terms.calc_H_MPO())


def current_of(state: MPS) -> float:
    """The current through the middle bond."""

    def mean(factors: dict[int, np.ndarray]) -> complex:
        row = np.ones(1)
        for k in range(state.L):
            tensor = state.get_B(k).transpose(["vL", "p", "vR"]).to_ndarray()
            row = factors.get(k, ONE).T.ravel()[ORDER] @ np.tensordot(row, tensor, 1)
        return row[0]

    middle = state.L // 2
    return 2 * (mean({middle - 1: LOWER, middle: LOWER.T}) / mean({})).imag


def tdvp_seconds(sites: int, bond: int, step: float, target: float, limit: float) -> float | None:
    """The CPU time until the current stays within `target` for a quarter of the time so far."""
    model, exact = lindblad_model(sites), exact_current(sites)
    mixed = np.array([0, 1, 1, 0]) / np.sqrt(2)
    state = MPS.from_product_state(
        model.lat.mps_sites(), [mixed] * sites, dtype=complex, unit_cell_width=sites
    )
    options = {
        "dt": step,
        "N_steps": 1,
        "max_dt": np.inf,
        "max_trunc_err": None,
        "trunc_params": {"chi_max": bond, "svd_min": 1e-10},
        "lanczos_params": {"hermitian": False, "N_max": 20, "P_tol": 1e-8},
    }
    engine, spent, since = TwoSiteTDVPEngine(state, model, options), 0.0, None
    while spent < limit or since is not None:
        start = time.process_time()
        engine.run()
        spent += time.process_time() - start
        if not abs(current_of(state) / exact - 1) < target:
            since = None
        elif since is None:
            since = engine.evolved_time, spent
        elif engine.evolved_time > 1.25 * since[0]:
            return since[1]
    return None


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore", UserWarning)
    sites = int(sys.argv[1]) if len(sys.argv) > 1 else 12
    target = float(sys.argv[2]) if len(sys.argv) > 2 else 1e-2
    pm.steady_state(driven_xxz(7, 1.0), solver=pm.solvers.Mps(max_bond=12), check=False)
    state, ours = cpu_timed(
        pm.steady_state, driven_xxz(sites, 1.0), solver="mps", rtol=target, progress=False
    )
    off = state.bond_current(sites // 2 - 1, sites // 2) / exact_current(sites) - 1
    print(f"pmdyn: {ours:.1f} s, and the current is off by {off:+.2%}\n")

    def rows() -> Iterator[list[object]]:
        limit = 12 * ours
        for bond, step in SETTINGS:
            seconds = tdvp_seconds(sites, bond, step, target, limit)
            shown = f"over {limit:.0f}" if seconds is None else f"{seconds:.1f}"
            yield [bond, step, shown, f"{(seconds or limit) / ours:.1f}"]
            limit = min(limit, seconds or limit)

    print_table(["TeNPy's χ", "Step", "CPU s", "Over pmdyn's"], rows())
