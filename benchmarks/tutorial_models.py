"""The models of QuTiP's HEOM tutorials, each posed to pmdyn and to `HEOMSolver`.

Every model gives `ours` and `theirs`, which return the numbers that the tutorial plots; `ours`
gives their error bars too. The error of a population is absolute, and that of a current is in units
of the largest one.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import qutip
from heom import iterative_steady_state
from qutip.solver.heom import HEOMSolver, HierarchyADOsState

import pmdyn as pm

SX, SZ = qutip.sigmax(), qutip.sigmaz()
Estimate = tuple[np.ndarray, np.ndarray]


class Setting(NamedTuple):
    """HEOM's expansion of a bath, its number of terms, its depth, and its integrator or solver."""

    expansion: str
    terms: int
    depth: int
    method: str


def expanded(
    environment: qutip.BosonicEnvironment, coupling: qutip.Qobj, setting: Setting, tag: str = "bath"
) -> tuple[qutip.ExponentialBosonicEnvironment, qutip.Qobj]:
    """The bath as a sum of exponentials, and the terminator that stands for the rest of them."""
    if setting.expansion == "esprit":
        times = np.linspace(0, 20 / environment.wc, 200)
        bath, _ = environment.approximate("esprit", times, Nr=setting.terms, tag=tag)
        return bath, qutip.system_terminator(coupling, 0)
    bath, rest = environment.approximate(
        setting.expansion, setting.terms, compute_delta=True, tag=tag
    )
    return bath, qutip.system_terminator(coupling, rest)


@dataclass(frozen=True)
class Dynamics:
    """The mean of `observed` at `times`, for a system with bosonic baths and perhaps pulses."""

    H: qutip.Qobj
    baths: Sequence[tuple[qutip.BosonicEnvironment, qutip.Qobj]]
    initial: qutip.Qobj
    observed: qutip.Qobj
    times: np.ndarray
    drive: tuple[qutip.Qobj, Callable[[float], float]] | None = None
    longest_step: float = 0.0
    reference_rtol: float = 3e-4
    terms = range(10)
    methods = "adams", "bdf", "dop853", "vern7"

    @property
    def expansions(self) -> list[str]:
        """Those that QuTiP offers for the bath; for an Ohmic one, the best of its fits."""
        kinds = {qutip.DrudeLorentzEnvironment: "pade", qutip.UnderDampedEnvironment: "matsubara"}
        return [kinds.get(type(self.baths[0][0]), "esprit")]

    def exponents(self, setting: Setting) -> int:
        terms = setting.terms
        each = {"pade": terms + 1, "matsubara": terms + 2, "esprit": terms}
        return len(self.baths) * each[setting.expansion]

    def unit(self, values: np.ndarray) -> float:
        return 1.0

    def ours(self, **options: float) -> Estimate:
        system = pm.System(interaction=self.H, drive=[self.drive] if self.drive else [])
        baths = {f"bath {k}": pm.BosonBath(J, operator=X) for k, (J, X) in enumerate(self.baths)}
        run = pm.evolve(pm.Model(system, baths), self.times, self.initial, **options)
        return np.real(run.expect(self.observed)), abs(run.error.expect(self.observed))

    def theirs(self, setting: Setting, accuracy: float) -> np.ndarray:
        L, baths = qutip.liouvillian(self.H), []
        for environment, coupling in self.baths:
            bath, terminator = expanded(environment, coupling, setting)
            baths.append((bath, coupling))
            L += terminator
        if self.drive:
            L = qutip.QobjEvo([L, [qutip.liouvillian(self.drive[0]), self.drive[1]]])
        options = {"method": setting.method, "progress_bar": "", "nsteps": 10**7}
        options |= {"atol": accuracy / 1000, "rtol": accuracy / 100, "max_step": self.longest_step}
        solver = HEOMSolver(L, baths, setting.depth, options=options)
        run = solver.run(qutip.ket2dm(self.initial), self.times, e_ops=[self.observed])
        return np.real(run.expect[0])


def spin(
    bias: float, tunnelling: float, bath: qutip.BosonicEnvironment, times: np.ndarray
) -> Dynamics:
    """The spin–boson model, from the upper state of σz."""
    H = bias / 2 * SZ + tunnelling / 2 * SX
    return Dynamics(H, [(bath, SZ)], qutip.basis(2, 0), qutip.fock_dm(2, 0), times)


def pulses() -> Dynamics:
    """Dynamical decoupling: a π pulse after every pause of 20, on a qubit that dephases."""
    bath = qutip.DrudeLorentzEnvironment(T=0.05, lam=5e-4, gamma=5e-3)
    plus = (qutip.basis(2, 0) + qutip.basis(2, 1)).unit()
    drive = SX / 2, lambda t: float(t % (20 + np.pi) < np.pi)
    times = np.linspace(0, 400, 1000)
    return Dynamics(0 * SZ, [(bath, SZ)], plus, SX / 2, times, drive, 1.0, reference_rtol=1e-2)


def fmo(kelvin: float) -> Dynamics:
    """The population of the first of the FMO complex's seven sites. Energies are in cm⁻¹."""
    rows = (
        [200, -87.7, 5.5, -5.9, 6.7, -13.7, -9.9],
        [320, 30.8, 8.2, 0.7, 11.8, 4.3],
        [0, -53.5, -2.2, -9.6, 6.0],
        [110, -70.7, -17.0, -63.3],
        [270, 81.1, -1.3],
        [420, 39.7],
        [230],
    )
    H = np.zeros((7, 7))
    for k, row in enumerate(rows):
        H[k, k:] = H[k:, k] = row
    picosecond, boltzmann = 0.188365, 0.695035
    bath = qutip.DrudeLorentzEnvironment(boltzmann * kelvin, 35, 1 / (0.166 * picosecond))
    baths = [(bath, qutip.fock_dm(7, site)) for site in range(7)]
    times = np.linspace(0, picosecond, 1000)
    return Dynamics(
        qutip.Qobj(H), baths, qutip.basis(7, 0), qutip.fock_dm(7, 0), times, reference_rtol=4e-2
    )


class SteadyCurrents:
    """What the models of steady currents share."""

    expansions = ("pade",)
    terms = range(8)
    methods = "gmres", "direct"
    reference_rtol = 1e-3

    def unit(self, values: np.ndarray) -> float:
        return float(abs(values).max())

    def _steady(self, solver: HEOMSolver, H: qutip.Qobj, method: str) -> HierarchyADOsState:
        return solver.steady_state()[1] if method == "direct" else iterative_steady_state(solver, H)


class HeatTransport(SteadyCurrents):
    """The steady heat current through two qubits, each in its own bath, against their coupling."""

    couplings = 0.01, 0.1, 0.5

    def __init__(self) -> None:
        one = qutip.qeye(2)
        self.temperatures = {"hot": 2.01, "cold": 1.99}
        self.operators = {"hot": qutip.tensor(SX, one), "cold": qutip.tensor(one, SX)}

    def _hamiltonian(self, coupling: float) -> qutip.Qobj:
        first, second = (qutip.expand_operator(qutip.sigmam(), [2, 2], k) for k in (0, 1))
        hop = first.dag() * second
        return first.dag() * first + second.dag() * second + coupling * (hop + hop.dag())

    def _bath(self, name: str) -> qutip.DrudeLorentzEnvironment:
        return qutip.DrudeLorentzEnvironment(self.temperatures[name], lam=0.05, gamma=2)

    def exponents(self, setting: Setting) -> int:
        return 2 * (setting.terms + 1)

    def ours(self, **options: float) -> Estimate:
        baths = {k: pm.BosonBath(self._bath(k), operator=X) for k, X in self.operators.items()}
        systems = (pm.System(interaction=self._hamiltonian(g)) for g in self.couplings)
        states = [pm.steady_state(pm.Model(system, baths), **options) for system in systems]
        values = np.array([state.heat_current("hot") for state in states])
        return values, np.array([state.error.heat_current("hot") for state in states])

    def theirs(self, setting: Setting, accuracy: float) -> np.ndarray:
        return np.array([self._current(coupling, setting) for coupling in self.couplings])

    def _current(self, coupling: float, setting: Setting) -> float:
        """The energy that the hot bath gives to the system, Tr H dρ/dt."""
        H, X = self._hamiltonian(coupling), self.operators["hot"]
        parts = {k: expanded(self._bath(k), Q, setting, k) for k, Q in self.operators.items()}
        L = qutip.liouvillian(H) + sum(terminator for _, terminator in parts.values())
        baths = [(parts[name][0], Q) for name, Q in self.operators.items()]
        ados = self._steady(HEOMSolver(L, baths, setting.depth), H, setting.method)
        first = sum(ados.extract(label) for label in ados.filter(level=1, tags=["hot"]))
        change = -1j * qutip.commutator(X, first) + parts["hot"][1](ados.rho)
        return (H * change).tr().real


@dataclass(frozen=True)
class Impurity(SteadyCurrents):
    """The current through a level between two leads, whose bands move with their μ = ±bias/2."""

    energy: float
    width: float
    biases: Sequence[float]
    vibration: bool = False
    methods: tuple[str, ...] = ("gmres", "direct")
    reference_rtol: float = 1e-3
    T = 0.025851991
    # At this bias over T, fewer Padé terms are off by over 1%.
    terms = range(8, 18, 3)

    def _operators(self) -> tuple[qutip.Qobj, qutip.Qobj]:
        """The level's annihilator, and H."""
        if not self.vibration:
            return qutip.fdestroy(1, 0), self.energy * qutip.num(2)
        c = qutip.tensor(qutip.fdestroy(1, 0), qutip.qeye(16))
        a = qutip.tensor(qutip.qeye(2), qutip.destroy(16))
        return c, c.dag() * c * (self.energy + 0.12 * (a + a.dag())) + 0.2 * a.dag() * a

    def exponents(self, setting: Setting) -> int:
        return 4 * (setting.terms + 1)

    def ours(self, **options: float) -> Estimate:
        H = self._operators()[1]
        system = pm.System([[0.0]], interaction=H) if self.vibration else pm.System([[self.energy]])
        states = []
        for bias in self.biases:
            potentials = {"L": bias / 2, "R": -bias / 2}
            leads = {
                name: pm.Lead(pm.Lorentzian(0.01, self.width, mu), self.T, mu)
                for name, mu in potentials.items()
            }
            states.append(pm.steady_state(pm.Model(system, leads), **options))
        values = np.array([state.current("L") for state in states])
        return values, np.array([state.error.current("L") for state in states])

    def theirs(self, setting: Setting, accuracy: float) -> np.ndarray:
        return np.array([self._current(bias, setting) for bias in self.biases])

    def _current(self, bias: float, setting: Setting) -> float:
        c, H = self._operators()
        baths = []
        for name, mu in ("L", bias / 2), ("R", -bias / 2):
            lead = qutip.LorentzianEnvironment(self.T, mu, gamma=0.01, W=self.width)
            baths.append((lead.approx_by_pade(setting.terms, tag=name), c))
        ados = self._steady(HEOMSolver(H, baths, setting.depth), H, setting.method)
        current = 0.0
        for label in ados.filter(level=1, tags=["L"]):
            (exponent,) = ados.exps(label)
            is_plus = exponent.type == exponent.types["+"]
            current += ((-c if is_plus else c.dag()) * ados.extract(label)).tr().imag
        return current


Tutorial = Dynamics | HeatTransport | Impurity
_TO_FIFTY = np.linspace(0, 50, 1000)

TUTORIALS: dict[str, Tutorial] = {
    "drude": spin(0.5, 1, qutip.DrudeLorentzEnvironment(0.5, 0.1, 0.5), _TO_FIFTY),
    "strong": spin(
        0, 0.2, qutip.DrudeLorentzEnvironment(1, 2.5, 1), np.linspace(0, 5 * np.pi, 600)
    ),
    "underdamped": spin(0.5, 1, qutip.UnderDampedEnvironment(1, 0.5, 0.1, 1), _TO_FIFTY),
    "ohmic": spin(
        0, 0.2, qutip.OhmicEnvironment(0.5, 3.25, 1, 1), np.linspace(0, 150 * np.pi, 600)
    ),
    "fmo-77": fmo(77),
    "fmo-300": fmo(300),
    "heat": HeatTransport(),
    "pulses": pulses(),
    "impurity": Impurity(1.0, 1.0, np.array([-3.0, 2.0, 2.5])),
    # GMRES with its diagonal preconditioner does not converge on so wide a band.
    "vibration": Impurity(0.3, 1e4, [2.0], True, methods=("direct",), reference_rtol=1e-2),
}
