"""The HEOM solver, beyond what it shares with the others."""

import junctions
import numpy as np
import pytest
from junctions import RING, random_modes, start
from numpy.testing import assert_allclose

import pmdyn as pm
from pmdyn.solvers import Heom, Qutip
from pmdyn.solvers.assembly import assemble

BAND = pm.Lorentzian(0.5, 1.0)


def junction(h, right, **system):
    leads = {"L": pm.Lead(BAND, 0.1, 0.25, 0), "R": pm.Lead(BAND, 0.1, -0.25, right)}
    return pm.Model(pm.System(h, **system), leads)


def hot_dots(coupling, **system):
    """Leads so hot that one mode describes each, which leaves the error to the solver."""
    band = pm.Lorentzian(coupling, 0.5)
    leads = {"L": pm.Lead(band, 1e6, 2e6, 0), "R": pm.Lead(0.7 * band, 1e6, -1e6, 1)}
    return pm.embed(pm.Model(pm.System(RING[:2, :2], **system), leads), 1, window=None)


def test_depth_two_gives_the_landauer_currents():
    extended = pm.embed(junction([[0.2]], 0), modes=8)
    state, plain = extended.steady_state("heom", depth=2), extended.steady_state("covariance")
    assert state.solver == "heom"
    assert_allclose(state.current("L"), 0.065611604, rtol=1e-3)  # Landauer, by SciPy's quad
    assert_allclose(state.energy_current("R"), plain.energy_current("R"), rtol=1e-9)
    assert_allclose(state.mode_currents("L"), plain.mode_currents("L"), atol=1e-10)
    with pytest.raises(pm.InputError, match="noise is not available"):
        state.noise("L")


@pytest.mark.slow
def test_the_double_dot_has_its_converged_values():
    extended = pm.embed(junction([[-0.8, 0.4], [0.4, 0]], 1, U={(0, 1): 2.0}), modes=5)
    state = extended.steady_state("heom", depth=4, check=False)
    # From QuTiP's HEOMSolver alone, with 6 Padé terms at depth 4 (`theirs` in benchmarks/heom.py).
    assert_allclose(state.occupations, [0.8094, 0.1640], atol=1e-3)
    assert_allclose(state.current("L"), 0.00590, rtol=1e-2)


@pytest.mark.slow
def test_the_full_depth_is_exact_for_a_matrix_density():
    system = pm.System(RING[:2, :2], U={(0, 1): 1.5})
    problem = assemble(system, {"L": (random_modes(0, 2, 2), [0, 1])})
    depth, times, initial = 4, np.array([2.0]), start(problem, [1, 0.2])
    for found, expected in (
        (Heom(depth).steady_state(problem), Qutip().steady_state(problem)),
        (
            Heom(depth).evolve(problem, times, initial),
            Qutip().evolve(problem, times, initial),
        ),
    ):
        assert_allclose(found.columns, expected.columns, atol=1e-8)
        assert_allclose(found.density_matrix, expected.density_matrix, atol=1e-8)


@pytest.mark.slow
def test_a_hierarchy_that_has_not_settled_says_so():
    extended = hot_dots(2.0, U={(0, 1): 3.0})
    with pytest.warns(pm.AccuracyWarning, match=r"±.*Heom\(depth=3\)"):
        state = extended.steady_state("heom", depth=2)
    true = extended.steady_state("qutip", check=False)
    assert np.all(abs(state.occupations - true.occupations) < state.error.occupations)
    assert abs(state.current("L") - true.current("L")) < state.error.current("L")


@pytest.mark.parametrize("U", [0.0, 1.0])
def test_depth_one_is_never_trusted(U):
    extended = pm.embed(junction(RING[:2, :2], 1, U={(0, 1): U}), modes=4)
    with pytest.warns(pm.AccuracyWarning, match=r"±.*Heom\(depth=2\)"):
        state = extended.steady_state("heom", depth=1)
    true = extended.steady_state("heom", depth=3, check=False)
    assert abs(state.current("L") - true.current("L")) < state.error.current("L")


@pytest.mark.slow
def test_a_start_that_is_not_gaussian_has_its_density_matrix_checked():
    extended, initial = hot_dots(1.0), np.diag([0.5, 0, 0, 0.5])
    found = extended.evolve([2.0], initial, "heom", depth=2)
    expected = extended.evolve([2.0], initial, "qutip", check=False)
    assert_allclose(found.covariance, expected.covariance, atol=1e-8)
    error = abs(found.density_matrix - expected.density_matrix).max()
    assert 1e-3 < error < found.error.density_matrix.max()


def test_a_mode_that_the_sites_do_not_feel():
    modes = pm.Pseudomodes([[0, 0.5], [0.5, 0]], [1.0, 1.0], [0.3, 0.3], [0.9, 0.1])
    problem = assemble(pm.System([[0.1]]), {"L": (modes, [0]), "R": (random_modes(0, 1), [0])})
    found = Heom(2).steady_state(problem)
    assert_allclose(found.columns, junctions.steady(problem)[:, :1], atol=1e-7)


@pytest.mark.parametrize("order", [2, 3])
@pytest.mark.parametrize("detuning", [0, 1e-7, 1e-5, 1e-4, 1e-3, 1e-2, 0.1])
def test_an_exceptional_point_is_solved_rightly_or_refused(order, detuning):
    baths = {"L": (junctions.exceptional(order, detuning), [0]), "R": (random_modes(1, 1), [0])}
    problem, times = assemble(pm.System([[0.1]]), baths), np.array([3.0])
    try:
        state = Heom(2).steady_state(problem)
        run = Heom(2).evolve(problem, times, start(problem))
    except pm.InputError as error:
        assert detuning < 0.1
        assert "lead 'L'" in str(error) and "exceptional point" in str(error)
    else:
        assert_allclose(state.columns, junctions.steady(problem)[:, :1], atol=1e-7)
        assert_allclose(run.columns, junctions.transient(problem, [[0]], times), atol=1e-7)
