"""The contract that every solver keeps, against plain dense algebra on seeded complex models."""

import pickle
import warnings
from dataclasses import dataclass, field, fields, replace
from functools import cache
from pathlib import Path

import junctions
import numpy as np
import pytest
import qutip
from junctions import RING, random_modes, ring, start, twice
from lindblad import Lindblad, annihilators, dots, impurity, pairing
from models import LORENTZIAN, level
from numpy.testing import assert_allclose
from scipy import linalg

import pmdyn as pm
from pmdyn._base.values import dagger
from pmdyn.cli import arguments
from pmdyn.cli.task import Task
from pmdyn.files import sections
from pmdyn.files.entries import Entry
from pmdyn.model import fock
from pmdyn.model.initial import SteadyStart
from pmdyn.results.counting import Count
from pmdyn.results.missing import Missing
from pmdyn.results.states import refuse_if_open
from pmdyn.solvers import SOLVERS, Balanced, Covariance, Heom, Mps, Qutip, Sectors, Solver, choice
from pmdyn.solvers.assembly import assemble
from pmdyn.solvers.dark import dark_orbitals, dark_state_error
from pmdyn.solvers.problem import Problem, Solution


@dataclass(frozen=True)
class Toy(Solver):
    """dC/dt = WC + CW† + gain as one dense linear system. The package knows nothing of it."""

    tol: float = field(default=1e-14, metadata={"help": "the smallest singular value"})

    name, summary, terms, accuracy = "toy", "tiny static models", frozenset(), "exact"

    class _engine:
        @staticmethod
        def memory(problem, task, tol):
            return 100.0 * problem.size**4

        @staticmethod
        def steady_state(problem, progress, tol):
            n, h = problem.sites, problem.h.toarray()
            if (dark := dark_orbitals(h[:n, :n], h[n:, :n])).size:
                raise dark_state_error(dark[:, 0], n)
            C = np.linalg.lstsq(Toy.matrix(problem), -problem.gain.toarray().ravel(), tol)[0]
            return Solution(C.reshape(h.shape)[:, :n], gaussian=True)

        @staticmethod
        def evolve(problem, times, initial, progress, tol):
            n, size = problem.sites, problem.size
            source = problem.gain.toarray().reshape(-1, 1)
            L = np.pad(np.hstack([Toy.matrix(problem), source]), ((0, 1), (0, 0)))
            C = linalg.block_diag(initial.covariance, problem.lead_covariance.toarray())
            states = linalg.expm(times[:, None, None] * L) @ np.append(C, 1)
            columns = states[:, :-1].reshape(-1, size, size)[..., :n]
            return Solution(columns, gaussian=initial.is_gaussian)

    @staticmethod
    def matrix(problem):
        W, one = problem.W.toarray(), np.eye(problem.size)
        return np.kron(W, one) + np.kron(one, W.conj())


# Each solver, and what it may refuse. A new one joins by a line here.
CONTRACT = {
    Covariance(): (),
    Sectors(): (),
    Balanced(tol=1e-10): (),
    Mps(tol=1e-8): ("periodic",),
    Qutip(): (),
    Heom(depth=2): ("noise", "density", "defective"),
    Toy(): ("response", "noise", "density"),
}
UNITS = [(1.0, 0.0), (1e-24, 0.0), (1e9, 1e3)]
START = np.array([[0.7, 0.2j, 0.1], [-0.2j, 0.4, 0], [0.1, 0, 0.2]])
HOP = np.array([[0, 1j, 0], [-1j, 0, 0], [0, 0, 0.5]])


TIMES = np.array([0.0, 0.01, 0.7, 3.0])
TILT = np.array([[0.5, 0.2j], [-0.2j, -0.3]])
TERMS = {"U": {(0, 1): 1.0}, "interaction": pairing(0.3), "drive": [(TILT, np.cos)]}

# A hierarchy that is complete still differs from the one below it.
pytestmark = pytest.mark.filterwarnings("ignore:the hierarchy may not have settled")


def solvers(*terms, giving=None):
    """Run a test for each solver that declares `terms`."""
    able = [s for s, lacks in CONTRACT.items() if s.terms >= set(terms) and giving not in lacks]
    slow = {Mps: [pytest.mark.slow]}
    able = [pytest.param(solver, marks=slow.get(type(solver), [])) for solver in able]
    return pytest.mark.parametrize("solver", able, ids=lambda solver: solver.name)


def complete(solver):
    """Two steps finer, which leaves nothing out of a problem with two modes in its leads."""
    return solver.finer().finer() if solver.accuracy == "truncated" else solver


def test_every_solver_of_the_package_keeps_the_contract():
    # Gibbs solves no equation of motion, and has tests of its own.
    assert set(map(type, CONTRACT)) == {*SOLVERS, Toy} - {pm.solvers.Gibbs}
    assert set(pm.solvers.__all__) == {kind.__name__ for kind in (*SOLVERS, Solver)}


@solvers()
def test_a_solver_is_a_frozen_value(solver):
    assert pickle.loads(pickle.dumps(solver)) == solver == replace(solver)
    with pytest.raises(AttributeError):
        solver.name = "other"
    assert (solver.finer() is None) == (solver.accuracy == "exact")
    assert solver.finer() != solver
    for option in fields(solver):
        with pytest.raises(pm.InputError, match=option.name):
            replace(solver, **{option.name: 0})


@solvers()
def test_a_term_that_is_not_declared_is_refused_by_name(solver):
    @dataclass(frozen=True, eq=False)
    class Later(Problem):
        phonons: tuple = ()

    plain = dots(U=0)
    later = Later(**{f.name: getattr(plain, f.name) for f in fields(plain)} | {"U": {}})
    assert not solver.objection(later, "evolve")
    unknown = {"phonons": replace(later, phonons=(0.1,))}
    # Pairing alone is quadratic, and so no reason for the covariance solver to refuse.
    terms = TERMS | {"interaction": np.diag([0, 0, 0, 1.0])}
    for term in terms.keys() - solver.terms:
        unknown[term] = assemble(pm.System(TILT, **{term: terms[term]}), {})
    for term in {"coupling", "shift"} - solver.terms:
        unknown[term] = replace(later, **{term: {"L": np.cos}})
    for term, problem in unknown.items():
        named = f"{solver.name}.* (does not know the term|takes no) '{term}'"
        with pytest.raises(pm.InputError, match=named):
            solver.evolve(problem, np.ones(1), start(problem))
    with pytest.raises(pm.InputError, match=r"finds none.*'phonons'"):
        choice.automatic(unknown["phonons"], "evolve")
    with pytest.raises(pm.InputError, match="to_qutip does not know the term 'phonons'"):
        pm.QutipModel(unknown["phonons"])


@solvers()
def test_a_driven_system_has_no_steady_state(solver):
    with pytest.raises(pm.InputError, match="periodic_state"):
        solver.steady_state(ring(drive=[(HOP, np.sin)]))
    with pytest.raises(pm.InputError, match="coupling or shift, has no steady state"):
        solver.steady_state(replace(ring(), shift={"L": np.sin}))


def test_a_solution_must_say_whether_it_is_gaussian():
    with pytest.raises(TypeError, match="gaussian"):
        Solution(np.eye(1))


def test_a_solver_from_outside_serves_the_public_calls():
    model = level(LORENTZIAN)
    state, exact = pm.embed(model, 5).steady_state(Toy()), pm.exact.steady_state(model)
    assert state.solver == "toy"
    assert_allclose(state.density_matrix, exact.density_matrix, atol=1e-3)
    with pytest.raises(pm.InputError, match="noise is not available: this solver does not give"):
        state.noise("L")
    value, error = pm.converge(model, modes=[3, 4, 5], solver=Toy())["current L"]
    assert value == state.current("L") and abs(value - exact.current("L")) < error < 1e-3
    driven = level(LORENTZIAN, drive=[([[1.0]], np.cos)])
    with pytest.raises(pm.InputError, match="does not know the term 'drive'"):
        pm.embed(driven, 5).evolve([1.0], solver=Toy())
    with pytest.raises(pm.InputError, match="needs a depth"):
        pm.converge(model, modes=[3, 4], solver="heom")
    with pytest.raises(pm.InputError, match="for the default observables"):
        pm.converge(model, lambda extended: extended.size, solver=Toy())
    with pytest.raises(pm.InputError, match="holds its own options"):
        pm.embed(model, 5).steady_state(Heom(depth=2), depth=3)


def test_flags_come_from_the_fields_and_spare_those_of_the_fit(monkeypatch):
    monkeypatch.setattr(arguments, "SOLVERS", (*SOLVERS, Toy))
    monkeypatch.setitem(sections.SOLVER_OPTIONS, "tol", Entry.real)
    path = Path(__file__).parent.parent / "examples" / "junction.toml"
    options = arguments.parse(["run", str(path), "--tol=0.1", "--solver-tol=0.5", "--depth=3"])
    study = Task(options).study()
    assert (study.fit["tol"], study.run["tol"], study.run["depth"]) == (0.1, 0.5, 3)


def test_auto_takes_a_cheaper_solver_that_refines_itself_for_large_problems_only(monkeypatch):
    class Refining(Toy):
        terms, accuracy = frozenset({"U"}), "refining"

        def cost(self, problem, task):
            return 1e-9

    monkeypatch.setattr(choice, "SOLVERS", (Covariance, Qutip, Sectors, Heom, Refining))
    problems = ring((5, 5)), dots((4, 4)), dots((5, 4)), dots((5, 4), interaction=pairing(1))
    chosen = [type(choice.automatic(problem, "steady_state")) for problem in problems]
    assert chosen == [Covariance, Sectors, Refining, Sectors]


@pytest.mark.parametrize(("scale", "shift"), UNITS)
@solvers()
def test_steady_state_of_a_ring(solver, scale, shift):
    counts = (2, 1) if scale == 1 else (1, 1)
    found = solver.steady_state(ring(counts, scale, shift))
    assert_allclose(found.columns, junctions.steady(ring(counts))[:, :3], atol=1e-10)


@pytest.mark.parametrize(("scale", "shift"), UNITS)
@solvers()
def test_evolution_of_a_ring(solver, scale, shift):
    problem, times = ring(scale=scale, shift=shift), np.array([0, 0.3, 2, 2, 7])
    found = solver.evolve(problem, times / scale, start(problem, START))
    assert_allclose(found.columns, junctions.transient(ring(), START, times), atol=1e-9)


@solvers("drive")
def test_the_rate_is_the_derivative_of_the_state(solver):
    problem = ring((1, 1), drive=[(HOP, np.cos)])
    found = solver.evolve(problem, 1 + np.array([-1e-3, 0, 1e-3]), start(problem, START))
    state = found.columns[:, :3] if found.gaussian else found.density_matrix
    assert_allclose(found.rate[1], (state[2] - state[0]) / 2e-3, atol=1e-5)


@solvers()
def test_a_run_of_no_length(solver):
    problem = ring((1, 1))
    found = solver.evolve(problem, np.zeros(1), start(problem, START))
    assert_allclose(found.columns[0], np.vstack([START, np.zeros((2, 3))]), atol=1e-14)


@solvers()
def test_weak_coupling_keeps_the_digits_of_the_current(solver):
    # A level between two modes, each a Lorentzian lead of constant filling, obeys a rate equation.
    zeta, baths, rates = 1e-4, {}, []
    for name, energy, filling in (("L", 0.5, 0.9), ("R", -0.7, 0.2)):
        baths[name] = pm.Pseudomodes([energy], [1.0], [zeta], [filling]), [0]
        rates.append(zeta**2 / ((0.1 - energy) ** 2 + 0.25))
    problem = assemble(pm.System([[0.1]]), baths)
    found = junctions.current(problem, solver.steady_state(problem).columns, "L")
    assert_allclose(found, 0.7 * np.prod(rates) / np.sum(rates), rtol=1e-6)


@pytest.mark.parametrize("filling", [0.0, 1.0])
@solvers()
def test_leads_that_are_empty_or_full(solver, filling):
    modes = pm.Pseudomodes([0.3], [1.0], [0.4], [filling])
    found = solver.steady_state(assemble(pm.System(RING), {"L": (modes, [0])}))
    assert_allclose(found.columns, filling * np.eye(4, 3), atol=1e-10)


@pytest.mark.parametrize("count", [2, 3])
@solvers()
def test_a_lead_with_a_matrix_density(solver, count):
    baths = {"L": (random_modes(0, 2, count), [2, 0, 1][:count])}
    problem = assemble(pm.System(RING), baths)
    found = solver.steady_state(problem)
    assert_allclose(found.columns, junctions.steady(problem)[:, :3], atol=1e-10)


@solvers()
def test_a_lead_with_a_channel_for_each_site(solver):
    baths = {"L": (random_modes(0, 1), [1, 0]), "R": (random_modes(1, 1), [1])}
    problem, times = assemble(pm.System(RING[:2, :2]), baths), np.array([1.5])
    found = solver.evolve(problem, times, start(problem, START[:2, :2]))
    assert_allclose(found.columns, junctions.transient(problem, START[:2, :2], times), atol=1e-9)


@solvers()
def test_a_dark_state_is_named_and_keeps_its_occupation(solver):
    modes = pm.Pseudomodes([0.1], [1.0], [[0.3, 0.3]], [0.4])
    problem = assemble(pm.System(0.2 * np.eye(2)), {"L": (modes, [0, 1])})
    with pytest.raises(pm.NotUniqueError, match=r"dark state 0.707·\(site 0\) − 0.707·\(site 1\)"):
        refuse_if_open(solver.steady_state(problem).info)
    C = solver.evolve(problem, np.array([30.0]), start(problem, [1, 0])).columns[0, :2]
    assert_allclose(np.array([1, -1]) @ C @ [1, -1] / 2, 0.5, atol=1e-9)


@solvers()
def test_a_system_with_no_leads_has_no_steady_state(solver):
    with pytest.raises(pm.NotUniqueError):
        solver.steady_state(assemble(pm.System([[0.3]]), {}))


@pytest.mark.parametrize("scale", [1.0, 1e-24])
@solvers("drive")
def test_a_smooth_drive(solver, scale):
    def driven(s):
        return ring((1, 1), s, drive=[(s * HOP, lambda t: np.sin(1.3 * s * t))])

    problem, times = driven(scale), np.array([0.5, 4.0])
    found = solver.evolve(problem, times / scale, start(problem, START))
    C = junctions.uncorrelated(driven(1.0), START)
    assert_allclose(found.columns, junctions.integrated(driven(1.0), C, times)[..., :3], atol=1e-8)


@pytest.mark.parametrize(
    ("pulse", "breakpoints"),
    [
        (lambda t: 50 * np.pi * (50 <= t < 50.01), ()),
        (lambda t: np.sqrt(np.pi) / 2e-5 * np.exp(-(((t - 50) / 1e-5) ** 2)), [50]),
    ],
)
@solvers("drive")
def test_a_short_pulse_is_not_skipped(solver, pulse, breakpoints):
    system = pm.System(np.zeros((2, 2)), drive=[([[0, 1], [1, 0]], pulse)], breakpoints=breakpoints)
    problem = assemble(system, {})
    found = solver.evolve(problem, np.array([100.0]), start(problem, [1, 0]))
    assert_allclose(found.columns[0], np.diag([0, 1]), atol=1e-7)


@pytest.mark.slow
@solvers("drive", giving="periodic")
def test_the_limit_cycle_of_a_square_wave(solver):
    baths = {"L": (random_modes(0, 1), [0]), "R": (random_modes(1, 1), [1])}
    system = pm.System(RING[:2, :2], drive=[(HOP[1:, 1:], lambda t: float(t % 3 < 1))])
    problem = assemble(system, baths)
    off, gain = problem.W.toarray(), problem.gain.toarray()
    on = off - 1j * linalg.block_diag(HOP[1:, 1:], np.zeros((2, 2)))
    P = junctions.advance(off, gain, junctions.advance(on, gain, 0 * gain, 1), 2)
    C = linalg.solve_discrete_lyapunov(linalg.expm(2 * off) @ linalg.expm(on), P)
    found = solver.periodic(problem, 3.0, np.array([0, 1, 3.0]))
    expected = np.array([C, junctions.advance(on, gain, C, 1), C])
    assert_allclose(found.columns, expected[..., :2], atol=1e-8)


@pytest.mark.slow
@solvers("drive", giving="periodic")
def test_a_limit_cycle_with_a_dark_state_is_refused(solver):
    system = pm.System(np.diag([0.1, 0.3]), drive=[(np.eye(2), np.cos)])
    with pytest.raises(pm.NotUniqueError):
        solver.periodic(assemble(system, {"L": (random_modes(0, 1), [0])}), 2 * np.pi, np.zeros(1))


@pytest.mark.parametrize("order", [2, 3])
@solvers(giving="defective")
def test_a_defective_lead(solver, order):
    baths = {"L": (junctions.exceptional(order), [0]), "R": (random_modes(1, 1), [0])}
    problem, times = assemble(pm.System([[0.1]]), baths), np.array([1.0, 6.0])
    found = solver.steady_state(problem)
    assert_allclose(found.columns, junctions.steady(problem)[:, :1], atol=1e-11)
    if "response" not in CONTRACT[solver]:
        G = np.linalg.inv(0.2 * np.eye(problem.size) - 1j * problem.W.toarray())
        assert_allclose(found.response.retarded(np.array([0.2]))[0], G[:1, :1], atol=1e-9)
    found = solver.evolve(problem, times, start(problem, [1]))
    assert_allclose(found.columns, junctions.transient(problem, [[1]], times), atol=1e-9)


@pytest.mark.parametrize(("scale", "shift"), UNITS)
@solvers(giving="response")
def test_two_time_quantities_of_a_ring(solver, scale, shift):
    state = solver.steady_state(ring((1, 1), scale, shift))
    response = pickle.loads(pickle.dumps(state.response))
    problem, omega, times = ring((1, 1)), np.array([-1.0, 0.1, 0.45]), np.array([0, 0.7, 5])
    W, C = problem.W.toarray(), junctions.steady(problem)
    if "noise" in CONTRACT[solver]:
        with pytest.raises(pm.InputError, match="not available"):
            response.cumulant(twice("R"))
    else:
        noise = junctions.counted_noise(problem, "R")
        assert_allclose(response.cumulant(twice("R")) / scale, noise, rtol=1e-8)

    G = np.linalg.inv(omega[:, None, None] * np.eye(5) - 1j * W)
    lesser = 1j * G @ problem.gain.toarray() @ G.conj().transpose(0, 2, 1)
    assert_allclose(scale * response.retarded(scale * (omega + shift)), G[:, :3, :3], atol=1e-8)
    assert_allclose(scale * response.lesser(scale * (omega + shift)), lesser[:, :3, :3], atol=1e-8)

    U = linalg.expm(times[:, None, None] * W) * np.exp(-1j * shift * times)[:, None, None]
    filled, empty = (U @ C)[:, :3, :3], (U - U @ C)[:, :3, :3]
    n = C.diagonal()[:3].real
    expected = {
        "lesser": filled,
        "greater": empty,
        "density": np.outer(n, n) + empty * filled.conj(),
    }
    for kind in expected.keys() - CONTRACT[solver]:
        assert_allclose(response.correlation(times / scale, kind), expected[kind], atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(("scale", "shift"), UNITS)
@solvers(giving="response")
def test_counting_statistics_against_the_tilted_liouvillian(solver, scale, shift):
    U = 1.7 * ("U" in solver.terms)
    problem = dots(U=U, scale=scale, shift=shift)
    response = solver.steady_state(problem if U else replace(problem, U={})).response
    L, R, omega = Count("L"), Count("R"), np.array([0.3, 2.0])
    if "noise" in CONTRACT[solver]:
        with pytest.raises(pm.InputError, match="nor is any higher cumulant"):
            response.cumulant((L, L, L))
        with pytest.raises(pm.InputError, match="noise is not available"):
            response.noise_spectrum("L", "R", omega)
        return
    cumulants, spectra, heat = counted(U, tuple(omega))
    assert_allclose([response.cumulant((L,) * k) / scale for k in (2, 3, 4)], cumulants, rtol=1e-6)
    assert_allclose(response.cumulant((L, R)) / scale, -cumulants[0], rtol=1e-6)
    for other, expected in zip("LR", spectra, strict=True):
        found = response.noise_spectrum("L", other, scale * omega) / scale
        assert_allclose(found, expected, rtol=1e-6)
    for lead in "LR":
        # Energy is conserved, so it fluctuates alike in both leads.
        assert_allclose(response.cumulant(twice(lead, scale * shift)) / scale**3, heat, rtol=1e-6)


@cache
def counted(U, omega):
    reference = Lindblad(dots(U=U))
    spectra = [reference.noise_spectrum("L", other, omega) for other in "LR"]
    return reference.cumulants("L")[1:], spectra, reference.energy_noise()


@solvers()
def test_the_differential_conductance_of_a_level(solver):
    model, bias = level(LORENTZIAN), {"L": 0.7, "R": -0.3}
    extended = pm.embed(model, 2)
    with warnings.catch_warnings(action="ignore", category=pm.AccuracyWarning):
        states = extended.steady_state(solver), extended.steady_state(Toy())
    found, expected = (
        pickle.loads(pickle.dumps(s)).differential_conductance("R", bias) for s in states
    )
    assert found == pytest.approx(expected, rel=1e-5)


@solvers()
def test_a_state_that_is_not_gaussian(solver):
    problem, times = ring((1, 1)), np.array([2.0])
    initial = start(problem, (qutip.basis(8, 0) + 1j * qutip.basis(8, 5)).unit().full())
    found = solver.evolve(problem, times, initial)
    expected = junctions.transient(problem, initial.covariance, times)
    assert_allclose(found.columns, expected, atol=1e-9)
    assert not found.gaussian
    if "U" not in solver.terms:
        assert isinstance(found.density_matrix, Missing)
    else:
        assert_allclose(fock.covariance(found.density_matrix[0]), expected[0, :3], atol=1e-9)


@solvers()
def test_too_large_a_problem_is_refused(solver):
    modes = junctions.grid(40_000, 0.0)
    system = pm.System([[0.0]], drive=[([[1.0]], np.cos)] * ("drive" in solver.terms))
    problem = assemble(system, {"L": (modes, [0])})
    with pytest.raises(pm.TooLargeError, match="GiB"):
        solver.evolve(problem, np.ones(1), start(problem))


def random_interaction(seed):
    """Any even operator on two sites: repulsion, hopping and pairing."""
    V = np.random.default_rng(seed).normal(size=(4, 4, 2)) @ [1, 1j]
    return (V + dagger(V)) * np.outer(*[fock.parity(2)] * 2).clip(0) / 4


INTERACTING = {"dots": dots(), "any": impurity(interaction=random_interaction(0))}


@pytest.mark.slow
@solvers("U", "interaction")
@pytest.mark.parametrize("name", INTERACTING)
def test_an_interacting_steady_state_and_its_correlations(solver, name):
    found, reference = complete(solver).steady_state(INTERACTING[name]), Lindblad(INTERACTING[name])
    rho, times, omega = reference.steady(), np.array([0.4, 2]), np.array([-2.1, 0.1, 1.1])
    assert not found.gaussian
    assert_allclose(found.columns, reference.columns(rho), atol=1e-9)
    assert_allclose(found.density_matrix, reference.reduced(rho), atol=1e-9)
    response, expected = (
        pickle.loads(pickle.dumps(found.response)),
        reference.regression(times, omega),
    )
    lesser, greater = expected["lesser"][1], expected["greater"][1]
    assert_allclose(response.retarded(omega), -1j * (lesser + greater), atol=1e-8)
    assert_allclose(response.lesser(omega), 1j * (lesser + dagger(lesser)), atol=1e-8)
    for kind in expected.keys() - CONTRACT[solver]:
        assert_allclose(response.correlation(times, kind), expected[kind][0], atol=1e-8)


@solvers("U", "drive")
@pytest.mark.parametrize(
    "operator",
    [None, TILT, pairing(0.6), np.diag([0, 0, 0, 2.0])],
    ids=["static", "tilt", "pairing", "repulsion"],
)
def test_an_interacting_evolution(solver, operator):
    problem = impurity(drive=[] if operator is None else [(operator, lambda t: np.cos(2 * t))])
    initial, reference = start(problem, [1, 0]), Lindblad(problem)
    found = complete(solver).evolve(problem, TIMES, initial)
    states = reference.evolve(reference.start(initial.density_matrix), TIMES)
    rates = np.array([reference.derivative(*pair) for pair in zip(TIMES, states, strict=True)])
    assert_allclose(found.columns, reference.columns(states), atol=1e-8)
    assert_allclose(found.density_matrix, reference.reduced(states), atol=1e-8)
    assert_allclose(found.rate, reference.reduced(rates), atol=1e-7)


@pytest.mark.slow
@solvers("U", "drive", giving="periodic")
@pytest.mark.parametrize("operator", [TILT, pairing(0.6j)], ids=["tilt", "pairing"])
def test_an_interacting_cycle_is_the_fixed_point_of_two_exponentials(solver, operator):
    problem = dots(drive=[(operator, lambda t: float(t % 2 < 0.5))])
    reference = Lindblad(problem)
    on = reference.generator(reference.H + reference.lifted(problem.drive.operators[0]))
    first, second = linalg.expm(0.5 * on), linalg.expm(1.5 * reference.generator())
    rho = reference.steady(second @ first)
    states = np.array([rho, (first @ rho.ravel()).reshape(rho.shape), rho])
    found = complete(solver).periodic(problem, 2.0, np.array([0, 0.5, 2.0]))
    assert_allclose(found.columns, reference.columns(states), atol=1e-8)
    assert_allclose(found.density_matrix, reference.reduced(states), atol=1e-8)


def switched(solver, scale=1.0, **functions):
    """Two leads of one mode on the first of two sites, which interact if the solver allows it."""
    system = pm.System(scale * RING[:2, :2], U={(0, 1): 1.7 * scale * ("U" in solver.terms)})
    baths = {name: (random_modes(k, 1, 1, scale), [0]) for k, name in enumerate("LR")}
    return replace(assemble(system, baths), **functions)


@pytest.mark.slow
@pytest.mark.parametrize(("steady", "scale"), [(False, 1.0), (True, 1.0), (True, 1e-24)])
@solvers("coupling", "shift")
def test_couplings_and_shifts_from_either_start(solver, steady, scale):
    def problem(s):
        u = {"L": lambda t: 0.4 + np.sin(2 * s * max(t, 0))}
        V = {"L": lambda t: s * np.cos(s * max(t, 0)), "R": lambda t: -s * (0.2 + s * max(t, 0))}
        return switched(solver, s, coupling=u, shift=V)

    reference, initial = Lindblad(problem(1.0)), start(problem(1.0), [1, 0])
    rho = reference.start(initial.density_matrix)
    if steady:
        H = reference.H + reference.quadratic(reference.of_leads(0))
        initial, rho = SteadyStart(), reference.steady(linalg.expm(reference.generator(H)))
    found = complete(solver).evolve(problem(scale), TIMES[:3] / scale, initial)
    assert_allclose(found.columns, reference.columns(reference.evolve(rho, TIMES[:3])), atol=1e-8)


@pytest.mark.slow
@solvers("coupling", "shift", giving="periodic")
def test_the_cycle_of_a_coupling_and_of_a_shift_with_a_mean(solver):
    problem = switched(
        solver, coupling={"L": lambda t: float(t % 2 < 0.5)}, shift={"R": lambda t: t % 2 >= 0.5}
    )
    reference = Lindblad(problem)
    on, off = (reference.H + reference.quadratic(reference.of_leads(t)) for t in (0, 1))
    first = linalg.expm(0.5 * reference.generator(on))
    rho = reference.steady(linalg.expm(1.5 * reference.generator(off)) @ first)
    states = np.array([rho, (first @ rho.ravel()).reshape(rho.shape)])
    found = complete(solver).periodic(problem, 2.0, np.array([0, 0.5]))
    assert_allclose(found.columns, reference.columns(states), atol=1e-8)


@pytest.mark.slow
@solvers("coupling")
def test_a_steady_start_must_be_unique(solver):
    closed = dict.fromkeys("LR", lambda t: max(t, 0))
    with pytest.raises(pm.NotUniqueError, match="no lead is coupled"):
        solver.evolve(switched(solver, coupling=closed), np.ones(1), SteadyStart())
    baths = {name: (random_modes(k, 1), [k]) for k, name in enumerate("LR")}
    apart = replace(assemble(pm.System(np.diag([0.1, 0.3])), baths), coupling={"L": closed["L"]})
    with pytest.raises(pm.NotUniqueError):
        solver.evolve(apart, np.ones(1), SteadyStart())


@solvers("U", "interaction")
def test_an_interacting_state_that_is_not_unique_is_refused(solver):
    modes = pm.Pseudomodes([[0.1]], zeta=[[0.3, 0.3]], gain=[0.4], loss=[0.7])
    problem = assemble(pm.System(np.zeros((2, 2)), U={(0, 1): 1.0}), {"L": (modes, [0, 1])})
    with pytest.raises(pm.NotUniqueError, match=r"dark state 0.707·\(site 0\) − 0.707"):
        solver.steady_state(problem)
    up, down = (c.conj().T @ c for c in annihilators(2))
    system = pm.System(np.eye(2), interaction=up @ down)
    with pytest.raises(pm.NotUniqueError, match="conserved quantity"):
        solver.steady_state(assemble(system, {"L": (random_modes(0, 1), [0])}))
