"""The many-body solver's evolution and periodic state."""

import numpy as np
import pytest
from junctions import ring, start, transient
from lindblad import Lindblad, dots, impurity, pairing
from numpy.testing import assert_allclose
from scipy import linalg

import pmdyn as pm
from pmdyn._numerics import lanczos
from pmdyn.errors import AccuracyWarning, ConvergenceError, NotUniqueError
from pmdyn.solvers import Covariance, Sectors
from pmdyn.solvers.assembly import assemble

TIMES = np.array([0.0, 0.01, 0.7, 0.7, 3.0])
TILT = np.array([[0.5, 0.2j], [-0.2j, -0.3]])
TILTED_SPIN = np.array([0, 0.6, 0.8j, 0])
EMPTY_OR_FULL = np.array([0.6, 0, 0, 0.8j])


def assert_follows(problem, initial):
    initial = start(problem, initial)
    solution, reference = Sectors().evolve(problem, TIMES, initial), Lindblad(problem)
    distinct, index = np.unique(TIMES, return_inverse=True)
    states = reference.evolve(reference.start(initial.density_matrix), distinct)[index]
    rates = np.array([reference.derivative(*pair) for pair in zip(TIMES, states, strict=True)])
    assert_allclose(solution.columns, reference.columns(states), atol=1e-8)
    assert_allclose(solution.density_matrix, reference.reduced(states), atol=1e-8)
    assert_allclose(solution.rate, reference.reduced(rates), atol=1e-7)
    return solution


def test_without_interaction_it_follows_the_covariance():
    problem, C = ring((3, 2)), np.array([[0.5, 0, 0.3j], [0, 1, 0], [-0.3j, 0, 0.4]])
    solution = Sectors().evolve(problem, 5 * TIMES, start(problem, C))
    assert_allclose(solution.columns, transient(problem, C, 5 * TIMES), atol=1e-9)


@pytest.mark.parametrize(
    ("problem", "initial", "charges"),
    [
        (dots((2, 1)), [1, 0.3], 1),
        (impurity(), [1, 0], 2),
        (impurity(), TILTED_SPIN, 1),
        (impurity(), EMPTY_OR_FULL, 1),
        (dots(shift=3.0), EMPTY_OR_FULL, 0),
        (dots(interaction=pairing(0.5j)), None, 0),
    ],
    ids=["dots", "impurity", "spin coherence", "pair coherence", "number coherence", "pairing"],
)
def test_it_follows_the_gksl_equation(problem, initial, charges):
    assert assert_follows(problem, initial).info["conserved_charges"] == charges


@pytest.mark.parametrize(("scale", "shift"), [(1e-24, 0), (1e9, 0), (1, 1e5)])
@pytest.mark.parametrize("driven", [False, True])
def test_unit_and_zero_of_energy_do_not_matter(scale, shift, driven):
    def run(scale, shift):
        drive = [(scale * TILT, lambda t: np.sin(scale * t))] * driven
        problem = dots(scale=scale, shift=shift, drive=drive)
        return Sectors().evolve(problem, TIMES / scale, start(problem, [1, 0]))

    moved, plain = run(scale, shift), run(1, 0)
    assert_allclose(moved.columns, plain.columns, atol=1e-9)
    assert_allclose(moved.rate / scale, plain.rate, atol=1e-9)


@pytest.mark.parametrize("times", [[0.0], [0.0, 5.0], [1e5]])
def test_a_state_that_nothing_moves_stays(times):
    for system in pm.System(np.zeros((2, 2))), pm.System(np.diag([1, 2]), U={(0, 1): 1.0}):
        problem = assemble(system, {})
        solution = Sectors().evolve(problem, np.array(times), start(problem, [1, 0.25]))
        assert_allclose(solution.columns, [np.diag([1, 0.25])] * len(times), atol=1e-12)


def test_a_closed_system_oscillates_for_long():
    problem = assemble(pm.System([[0, 0.5], [0.5, 0]], U={(0, 1): 1.0}), {})
    times = np.array([1.0, 3e4])
    solution = Sectors().evolve(problem, times, start(problem, [1, 0]))
    assert_allclose(solution.columns[:, 0, 0], np.cos(times / 2) ** 2, atol=1e-8)


def test_a_dark_state_keeps_its_occupation():
    modes = pm.Pseudomodes([[0.1]], zeta=[[0.3, 0.3]], gain=[0.4], loss=[0.7])
    problem = assemble(pm.System(np.zeros((2, 2)), U={(0, 1): 1.0}), {"L": (modes, [0, 1])})
    C = Sectors().evolve(problem, np.array([3.0, 1e5]), start(problem, [0.6, 0])).columns[:, :2]
    assert_allclose(C @ [1, -1] @ [0.5, -0.5], 0.3, atol=1e-8)


def test_long_runs_at_weak_coupling_take_no_more_steps():
    problem, times = impurity(coupling=0.03), np.array([0.5, 40.0, 2e3, 1e4, 1e6])
    initial, reference = start(problem, TILTED_SPIN), Lindblad(problem)
    solution = Sectors().evolve(problem, times, initial)
    assert solution.info["method"] == "lanczos"
    assert solution.info["products"] < 100
    L, rho = reference.generator(), reference.start(initial.density_matrix)
    values, vectors = linalg.eig(L)
    weights = np.exp(np.outer(times, values)) * linalg.solve(vectors, rho.ravel())
    states, rates = ((w @ vectors.T).reshape(-1, 16, 16) for w in (weights, weights * values))
    assert_allclose(solution.columns, reference.columns(states), atol=1e-8)
    assert_allclose(solution.density_matrix, reference.reduced(states), atol=1e-8)
    assert_allclose(solution.rate, reference.reduced(rates), atol=1e-9)


@pytest.mark.slow
def test_without_a_reduced_model_the_steps_go_on(monkeypatch):
    problem, times = dots(coupling=0.1), np.array([1.0, 3e3])
    expected = Sectors().evolve(problem, times, start(problem))
    monkeypatch.setattr(lanczos, "MOST_STEPS", 5)
    found = Sectors().evolve(problem, times, start(problem))
    assert (expected.info["method"], found.info["method"]) == ("lanczos", "krylov")
    assert_allclose(found.columns, expected.columns, atol=1e-8)
    with pytest.raises(ConvergenceError, match="time scales are too far apart"):
        Sectors().evolve(problem, np.array([1e12]), start(problem))


def test_time_scales_beyond_double_precision_are_reported():
    def run(coupling):
        problem = impurity(coupling=coupling)
        Sectors().evolve(problem, np.array([100 / coupling**2]), start(problem))

    with pytest.warns(AccuracyWarning, match="may be off by"):
        run(5e-4)
    with pytest.raises(ConvergenceError, match="steady_state"):
        run(1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("coupling", "period"), [(0.4, 3.0), (0.4, 0.05), (0.02, 2.0)])
def test_without_interaction_the_cycle_is_the_covariance_solvers(coupling, period):
    drive = [(linalg.block_diag(TILT, 0.4), lambda t: 0.3 + np.sin(2 * np.pi * t / period))]
    problem, times = ring((1, 1), coupling=coupling, drive=drive), np.linspace(0, period, 5)
    found, expected = (
        solver.periodic(problem, period, times) for solver in (Sectors(), Covariance())
    )
    assert_allclose(found.columns, expected.columns, atol=1e-8)


def test_a_cycle_is_unique_only_if_the_drive_reaches_the_dark_state():
    modes = pm.Pseudomodes([[0.1]], zeta=[[0.3, 0.3]], gain=[0.4], loss=[0.6])

    def cycle(operator):
        system = pm.System(np.zeros((2, 2)), U={(0, 1): 1.0}, drive=[(operator, np.sin)])
        problem = assemble(system, {"L": (modes, [0, 1])})
        return Sectors().periodic(problem, 2 * np.pi, np.zeros(1))

    with pytest.raises(NotUniqueError, match="periodic state is not unique"):
        cycle(np.eye(2))
    # With one mode the lead has the same filling at every energy, which all sites then take on.
    assert_allclose(cycle(np.diag([1.0, 0])).columns[0, :2], 0.4 * np.eye(2), atol=1e-8)
