"""Superconducting junctions against published and independent values, by the default call.

    python benchmarks/superconductors.py [ROW ...]

The gap is 1 and all bands are wide. The times are CPU seconds, with the fits and the error bars.

The interacting values are from the numerical renormalisation group, at T = η = 0 and with a band of
half-width 100: Bobok et al., Phys. Rev. B 112, 205418, figure 8, as tabulated in the repository
rokzitko/qdjj_solver. pmdyn has T = 0.02 and η = 0.01, which by themselves lower the current at
U = 0 by about a percent.
"""

import argparse
from collections.abc import Callable
from functools import partial

import numpy as np
from markdown_table import print_table
from timing import cold, cpu_timed

import pmdyn as pm


def andreev(mu: float) -> pm.Model:
    leads = {
        "L": pm.Lead(pm.WideBand(0.2), T=0.05, mu=mu, sites=[0, 1]),
        "S": pm.Superconductor(pm.WideBand(0.6), gap=1.0, T=0.05),
    }
    return pm.Model(pm.System(0.1 * np.eye(2)), leads)


def josephson(U: float, phase: float, V: float = 0.0, broadening: float = 0.01) -> pm.Model:
    band = pm.WideBand(2.0)
    leads = {
        "L": pm.Superconductor(band, 1.0, 0.02, +V / 2, broadening=broadening),
        "R": pm.Superconductor(band, 1.0, 0.02, -V / 2, phase=np.pi * phase, broadening=broadening),
    }
    return pm.Model(pm.System(-U / 2 * np.eye(2), U={(0, 1): U}), leads)


def kitaev(sites: int, pairing: float) -> pm.Model:
    space, band = pm.Space(sites), pm.WideBand(0.4)
    c, n = space.c, space.n
    bonds = sum(pairing * c(i) * c(i + 1) - c(i).dag() * c(i + 1) for i in range(sites - 1))
    H = sum(0.3 * n(i) for i in range(sites)) + bonds + bonds.dag()
    leads = {"L": pm.Lead(band, 0.05, 0.3, 0), "R": pm.Lead(band, 0.05, -0.1, sites - 1)}
    return pm.Model(pm.System(H), leads)


def row(state: pm.SteadyState, expected: float, seconds: float, note: str = "") -> list[str]:
    current = state.current("L")
    found = f"{current:.5f} ± {state.error.current('L'):.0e}"
    difference = f"{current / expected - 1:+.1e}"
    return [found, f"{expected:g}", difference, state.solver, f"{seconds:.1f}", note]


def steady(model: Callable[[], pm.Model], expected: float) -> list[str]:
    state, seconds = cpu_timed(cold, pm.steady_state, model())
    return row(state, expected, seconds)


def chain(sites: int, call: Callable[[pm.Model], pm.SteadyState]) -> list[str]:
    """The current does not depend on the length, once the two Majorana states are apart."""
    state, seconds = cpu_timed(cold, call, kitaev(sites, 0.6))
    _, without = cpu_timed(cold, call, kitaev(sites, 0.0))
    return row(
        state, 0.0589034, seconds, f"{seconds / without:.1f} times as long as with no pairing"
    )


def multiple_reflections(V: float) -> list[str]:
    model = josephson(0.0, 0.0, V, broadening=0.02)
    cycle, seconds = cpu_timed(cold, pm.periodic_state, model, np.pi / V)
    exact = pm.exact.periodic_state(model, np.pi / V, [0]).average.current("L")
    return row(cycle.average, exact, seconds, "against the Floquet ladder of `pm.exact`")


ROWS: dict[str, Callable[[], list[str]]] = {
    "andreev-0.4": partial(steady, partial(andreev, 0.4), 0.117767),
    "andreev-1.5": partial(steady, partial(andreev, 1.5), 0.146657),
    "josephson-U0": partial(steady, partial(josephson, 0.0, 0.5), 0.382904),
    "josephson-U2": partial(steady, partial(josephson, 2.0, 0.5), 0.3796),
    "josephson-U4": partial(steady, partial(josephson, 4.0, 0.5), 0.3681),
    "josephson-U8-0.3pi": partial(steady, partial(josephson, 8.0, 0.3), 0.2071),
    "josephson-U8-0.7pi": partial(steady, partial(josephson, 8.0, 0.7), -0.0752),
    "kitaev-200": partial(chain, 200, pm.steady_state),
    "kitaev-200-exact": partial(chain, 200, pm.exact.steady_state),
    "kitaev-1000-exact": partial(chain, 1000, pm.exact.steady_state),
    "reflections-0.8": partial(multiple_reflections, 0.8),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of {', '.join(ROWS)}")
    names = parser.parse_args().rows or ROWS
    pm.steady_state(kitaev(4, 0.0))  # The first call loads the compiled loops.
    header = ["Row", "Current", "Reference", "Difference", "Solver", "CPU (s)", "Note"]
    print_table(header, ([name, *ROWS[name]()] for name in names))
