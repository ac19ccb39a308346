"""Long chains, arrays of dots and atoms by the default call, and the growth of the cost.

    python benchmarks/long_chains.py [CASE ... | growth [SITES ...]]

Each case runs in the same process, so give one name to see its own peak of memory.
"""

import resource
import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from chain_models import cold_chain, dot_array, driven_xxz, kanamori, thermal_chain
from markdown_table import print_table
from timing import cpu_timed, timed

import pmdyn as pm

GROWTH_BOND = 54


def current(state: Any) -> float:
    return state.current("L")


def bond_current(state: Any) -> float:
    return state.bond_current(0, 1)


def double_occupancy(state: Any) -> float:
    n = pm.Space(len(state.occupations) // 2, spin=True).n
    return state.expect(n(0, "up") * n(0, "down"))


class Case(NamedTuple):
    """`quantity` takes a state, or its errors. The `reference` is None where none is known."""

    model: Callable[[], pm.Model]
    quantity: Callable[[Any], float]
    reference: float | None


CASES = {
    # The balanced hierarchy with 2 million unknowns.
    "chain-7": Case(partial(cold_chain, 7), current, 0.02004),
    # A separate program for the same method, with dense tensors, at bond dimensions of 128 to 256.
    "dots-3": Case(partial(dot_array, 3), current, 0.02575),
    "chain-12": Case(partial(thermal_chain, 12, T=0.1), current, 0.0698),
    "chain-24": Case(partial(thermal_chain, 24), current, 0.0535),
    "chain-50": Case(partial(thermal_chain, 50, T=2, bias=1), current, 0.0345),
    # Landauer's formula at U = 0.
    "nearly-free-40": Case(partial(thermal_chain, 40, U=0.001), current, 0.074285),
    # T. Prosen, Phys. Rev. Lett. 107, 137201 (2011).
    "xxz-32": Case(partial(driven_xxz, 32, 0.5), bond_current, 0.350781),
    "xxz-16": Case(partial(driven_xxz, 16, 1.0), bond_current, 0.0390),
    # Exact diagonalisation with three bath levels for each spin-orbital.
    "kanamori-2": Case(partial(kanamori, 2), double_occupancy, 0.0994),
}
REACH = {
    "chain-100": Case(partial(thermal_chain, 100, T=2, bias=1), current, None),
    "dots-4": Case(partial(dot_array, 4), current, None),
    "dots-6": Case(partial(dot_array, 6), current, None),
    "kanamori-3": Case(partial(kanamori, 3), double_occupancy, None),
}
"""These run only by name, with a time limit of ten minutes."""


def peak_gibibytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def row(name: str) -> list[object]:
    case, limit = (CASES[name], None) if name in CASES else (REACH[name], 600)
    solve = partial(pm.steady_state, case.model(), time_limit=limit, progress=False)
    with warnings.catch_warnings(record=True, action="always") as caught:
        (state, cpu), wall = timed(cpu_timed, solve)
        value, error = case.quantity(state), case.quantity(state.error)
    off = "" if case.reference is None else f"{value / case.reference - 1:+.1%}"
    bond, warned = state.info["bond_dimension"], "yes" if caught else "no"
    figures = f"{wall:.0f}", f"{cpu:.0f}", f"{peak_gibibytes():.1f}"
    return [name, f"{value:.5f} ± {error:.5f}", case.reference or "", off, bond, warned, *figures]


def growth_row(sites: int) -> list[object]:
    """The three levels up to one bond dimension, whatever their error."""
    solver = pm.solvers.Mps(max_bond=GROWTH_BOND)
    solve = partial(pm.steady_state, solver=solver, check=False, progress=False)
    state, seconds = cpu_timed(solve, thermal_chain(sites, T=2, bias=1))
    figures = f"{seconds:.1f}", f"{seconds / sites:.2f}", f"{peak_gibibytes():.2f}"
    return [sites, f"{state.current('L'):.4f}", *figures]


if __name__ == "__main__":
    if sys.argv[1:2] == ["growth"]:
        lengths = [int(sites) for sites in sys.argv[2:]] or [10, 20, 50, 100]
        growth_row(4)  # The kernels are compiled or loaded now, and not within a row.
        print_table(["Sites", "Current", "CPU s", "For each site", "GiB"], map(growth_row, lengths))
    else:
        header = ["Case", "Value", "Reference", "Off by", "χ", "Warned", "s", "CPU s", "GiB"]
        print_table(header, map(row, sys.argv[1:] or CASES))
