"""Default calls of the kinds that researchers bring, on which the second release was slow.

They use only what that release has, so that both can run them. Each returns a few of its numbers.
"""

from collections.abc import Callable

import numpy as np
import qutip
from interacting import JUNCTIONS, anderson, between
from tutorial_models import SX, SZ, TUTORIALS

import pmdyn as pm

PLUS = (qutip.basis(2, 0) + qutip.basis(2, 1)).unit()


def lines(omega: np.ndarray, peaks: list[tuple[float, float, float]]) -> np.ndarray:
    """A sum of Lorentzians, each given by its centre, its half-width and its height."""
    return sum(height / (1 + ((omega - centre) / width) ** 2) for centre, width, height in peaks)


def purcell(table: np.ndarray | None = None) -> np.ndarray:
    """An emitter in the gap of a nano-antenna, from a table of energies and Purcell factors."""
    if table is None:
        omega = np.linspace(0.1, 3.9, 3801)
        plasmons = [(1.135, 0.03, 1.5e6), (1.6, 0.04, 6e5), (1.9, 0.05, 4e5), (2.3, 0.15, 3e5)]
        table = np.column_stack([omega, 3400 / omega**2 + lines(omega, plasmons)])
    omega, factor = table.T
    J = pm.Tabulated(omega, 9.747e-8 * omega**3 * factor)
    bath = pm.BosonBath(J, 0.0, qutip.sigmam(), rotating_wave=True)
    model = pm.Model(pm.System(interaction=1.135 * SZ / 2), {"light": bath})
    return pm.evolve(model, np.linspace(0, 300, 301), qutip.basis(2, 0)).expect(SZ)[[10, 100]]


def dephasing(J: pm.SpectralDensity, T: float, end: float) -> np.ndarray:
    model = pm.Model(pm.System(interaction=0 * SZ), {"bath": pm.BosonBath(J, T, SZ / 2)})
    return pm.evolve(model, np.linspace(0, end, 101), PLUS).expect(SX)[[10, 100]]


def phonons() -> np.ndarray:
    """Pure dephasing by a phonon band with sharp edges."""
    J = pm.Tabulated([1, 1.5, 2, 3, 4, 4.3, 4.5], [0, 0.8, 0.3, 0.4, 0.5, 1.8, 0])
    return dephasing(J, 0.2, 10)


def molecule(table: np.ndarray | None = None) -> np.ndarray:
    """Pure dephasing for 50 fs at 300 K, by a noisy table with many lines, in atomic units."""
    if table is None:
        random, omega = np.random.default_rng(0), np.linspace(0, 0.038, 4000)
        peaks = [(c, 4e-5, random.uniform(2e-4, 4e-3)) for c in random.uniform(1e-3, 8e-3, 25)]
        smooth = -np.expm1(-omega / 1e-4) * lines(omega, [(0, 2e-3, 5e-4), *peaks])
        table = np.column_stack([omega, smooth * random.uniform(0.8, 1.2, len(omega))])
    return dephasing(pm.Tabulated(*table.T), 9.5e-4, 2067)


def empty_level() -> np.ndarray:
    """A level with a damped vibration, far above the lead's μ."""
    c = qutip.tensor(qutip.fdestroy(1, 0), qutip.qeye(14))
    a = qutip.tensor(qutip.qeye(2), qutip.destroy(14))
    H = 1.5 * a.dag() * a + 1.2 * c.dag() * c * (a + a.dag())
    system = pm.System([[0.0]], interaction=H, dissipators=[0.03 * a])
    return pm.steady_state(
        pm.Model(system, {"L": pm.Lead(pm.WideBand(0.4), 0.05, -300)})
    ).occupations


def cotunnelling() -> np.ndarray:
    system = pm.System(np.diag([-10.5, -9.5]), {(0, 1): 20})
    return pm.steady_state(between(system, pm.WideBand(0.02), [[0, 1]] * 2, 0.05)).current("L")


def cold_level() -> np.ndarray:
    """A strongly coupled level at a low temperature, with hardly any interaction."""
    return pm.steady_state(anderson(pm.Lorentzian(1, 20), 0, 1e-9, 1e-3, 0.02)).current("L")


def spin_valve() -> np.ndarray:
    """The conductance between leads that are 90% polarised at right angles."""
    leads = {}
    for name, direction in ("L", SZ), ("R", SX):
        J = pm.WideBand(0.01) * (np.eye(2) + 0.9 * direction.full())
        leads[name] = pm.Lead(J, 1.0, 0.0, [0, 1])
    model = pm.Model(pm.System(-2 * np.eye(2), {(0, 1): 10}), leads)
    return pm.linear_response(model).conductance("L")


def dmft() -> np.ndarray:
    """Three iterations for the half-filled Hubbard model on a Bethe lattice, at U = 2."""
    omega, dot = np.linspace(-4, 4, 401), pm.System(-np.eye(2), {(0, 1): 2})
    J: pm.SpectralDensity = pm.Semicircle(1, 1)
    for _ in range(3):
        state = pm.steady_state(pm.Model(dot, {"lattice": pm.Lead(J, 0.05, 0, [0, 1])}))
        A = state.spectral_function(omega)[:, 0, 0].real.clip(0)
        J = pm.Tabulated(omega, np.pi / 2 * A)
    return A[[200, 250]]


def driven_dots() -> np.ndarray:
    """A pump: two dots with U = 2, whose levels swing out of phase."""
    drive = [(np.diag([1.0, 0]), np.cos), (np.diag([0, 1.0]), np.sin)]
    system = pm.System([[-0.5, 0.4], [0.4, -0.5]], {(0, 1): 2}, drive=drive)
    model = between(system, pm.Lorentzian(0.5, 3), [[0], [1]], 0.1, 0)
    return pm.periodic_state(model, 2 * np.pi).average.current("L")


def driven_oscillator() -> np.ndarray:
    a = qutip.destroy(10)
    x = a + a.dag()
    system = pm.System(interaction=a.dag() * a, drive=[(0.1 * x, np.cos)])
    bath = pm.BosonBath(qutip.OhmicEnvironment(0.2, 0.1, 5, 1), operator=x)
    return pm.periodic_state(pm.Model(system, {"bath": bath}), 2 * np.pi).expect(a.dag() * a)[0]


def kondo_conductance() -> np.ndarray:
    """G/G₀ at U = 16Δ, at a tenth of the Kondo temperature."""
    model = anderson(pm.Lorentzian(1, 100), -8, 16, T=5e-4, bias=0)
    return np.pi * pm.linear_response(model).conductance("L")


def kondo(rtol: float) -> np.ndarray:
    return pm.steady_state(JUNCTIONS["Kondo, biased"], rtol=rtol).current("L")


def diamond() -> np.ndarray:
    """Nine points of the Coulomb diamond of `diamond.py`, one after another."""
    band, points = pm.Lorentzian(0.05, 5), [(V, g) for V in (0.3, 0.9, 1.5) for g in (-0.7, 0, 0.4)]
    models = (anderson(band, gate - 0.5, 1, 0.02, bias) for bias, gate in points)
    return np.array([pm.steady_state(model).current("L") for model in models])[[1, 8]]


def warm_up() -> None:
    """Small calls of each kind, so that no timing includes an import or a compilation."""
    state = pm.steady_state(JUNCTIONS["Weak"], rtol=0.1)
    state.spectral_function([0.0])
    bath = pm.BosonBath(qutip.DrudeLorentzEnvironment(1, 0.01, 1), operator=SZ)
    for drive in [], [(SZ, np.cos)]:
        pm.evolve(pm.Model(pm.System(interaction=SX, drive=drive), {"bath": bath}), [0.1], rtol=0.1)
    # A system of more levels is stepped in real numbers.
    x = qutip.position(6)
    bath = pm.BosonBath(qutip.DrudeLorentzEnvironment(1, 0.01, 1), operator=qutip.fock_dm(6, 0))
    pm.embed(pm.Model(pm.System(interaction=x), {"bath": bath}), 2).evolve([0.1], check=False)


def tutorial(name: str) -> Callable[[], np.ndarray]:
    return lambda: TUTORIALS[name].ours()[0][-1]


CALLS: dict[str, Callable[..., np.ndarray]] = {
    "drude": tutorial("drude"),
    "underdamped": tutorial("underdamped"),
    "pulses": tutorial("pulses"),
    "fmo": tutorial("fmo-300"),
    "purcell": purcell,
    "phonons": phonons,
    "molecule": molecule,
    "empty-level": empty_level,
    "cotunnelling": cotunnelling,
    "cold-level": cold_level,
    "spin-valve": spin_valve,
    "dmft": dmft,
    "driven-dots": driven_dots,
    "driven-oscillator": driven_oscillator,
    "kondo-conductance": kondo_conductance,
    "kondo": lambda: kondo(1e-2),
    "kondo-finer": lambda: kondo(1e-3),
    "diamond": diamond,
}
