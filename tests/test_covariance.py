"""The covariance solver's own paths: grids, long and stiff runs, and slow states."""

import tracemalloc

import junctions
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from junctions import RING, grid, random_modes, ring, start, twice
from numpy.testing import assert_allclose
from scipy import integrate, linalg

import pmdyn as pm
from pmdyn.solvers import Covariance
from pmdyn.solvers.assembly import assemble


def grids(kind="single", h=RING, scale=1.0, shift=0.0, height=0.5, count=70):
    count //= 1 + (kind == "pairs")
    left = grid(count, 0.25, kind, scale, shift, height)
    right = grid(count + 3, -0.25, kind, scale, shift, 0.6 * height, edge=1.3)
    system = pm.System(scale * (h + shift * np.eye(len(h))))
    return assemble(system, {"L": (left, [0]), "R": (right, [len(h) - 1])})


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(1, 6), st.integers(1, 6))
def test_random_junctions(seed, sites, left, right):
    baths = {
        "L": (random_modes(seed, left, sites), list(range(sites))),
        "R": (random_modes(seed + 1, right), [0]),
    }
    problem, times = assemble(pm.System(RING[:sites, :sites]), baths), np.array([0.1, 3.3, 40])
    state = Covariance().steady_state(problem)
    assert_allclose(state.columns, junctions.steady(problem)[:, :sites], atol=1e-9)
    assert_allclose(
        state.response.cumulant(twice("L")), junctions.counted_noise(problem, "L"), atol=1e-9
    )
    found = Covariance().evolve(problem, times, start(problem, np.ones(sites)))
    assert_allclose(found.columns, junctions.transient(problem, np.eye(sites), times), atol=1e-9)


@pytest.mark.parametrize("kind", ["single", "pairs"])
@pytest.mark.parametrize(("scale", "shift"), [(1.0, 0.0), (1e-24, 1e3)])
def test_the_steady_state_of_a_grid(kind, scale, shift):
    count = 110 if scale == 1 else 70
    plain = grids(kind, count=count)
    found = Covariance().steady_state(grids(kind, scale=scale, shift=shift, count=count))
    assert found.info["method"] == "grid"
    assert_allclose(found.columns, junctions.steady(plain)[:, :3], atol=1e-10)


@pytest.mark.parametrize("kind", ["single", "pairs"])
def test_two_time_quantities_of_a_grid(kind):
    problem = grids(kind)
    response, W = Covariance().steady_state(problem).response, problem.W.toarray()
    assert_allclose(response.cumulant(twice("R")), junctions.counted_noise(problem, "R"), rtol=1e-9)
    G = np.linalg.inv(0.3 * np.eye(len(W)) - 1j * W)
    assert_allclose(response.retarded(np.array([0.3]))[0], G[:3, :3], atol=1e-10)
    expected = linalg.expm(9 * W) @ junctions.steady(problem)
    assert_allclose(
        response.correlation(np.array([9.0]), "lesser")[0], expected[:3, :3], atol=1e-10
    )


@pytest.mark.parametrize(("energy", "height"), [(0.2, 1e-7), (0.2, 300.0), (3.0, 0.5)])
def test_a_grid_at_weak_and_strong_coupling_and_with_a_bound_state(energy, height):
    problem = grids(h=np.array([[energy]]), height=height)
    found, expected = Covariance().steady_state(problem).columns, junctions.steady(problem)[:, :1]
    assert_allclose(found, expected, atol=1e-7)


@pytest.mark.parametrize("kind", ["single", "pairs"])
def test_the_evolution_of_a_grid(kind):
    problem, times = grids(kind), np.array([0, 0.4, 25.0])
    C = np.diag([1, 0, 0.3])
    found = Covariance().evolve(problem, times, start(problem, C))
    assert found.info["method"] == "taylor"
    assert_allclose(found.columns, junctions.transient(problem, C, times), atol=1e-11)


def test_a_dark_state_beside_a_grid():
    problem = grids(h=np.diag([0.1, 0.2, 0.3]))
    found = Covariance().steady_state(problem)
    assert found.info["method"] == "grid" and "dark state 1·(site 1)" in found.info["not_unique"]
    # The site in the middle is cut off, so it can be left out.
    kept = np.delete(np.arange(problem.size), 1)
    W, gain = (matrix.toarray()[np.ix_(kept, kept)] for matrix in (problem.W, problem.gain))
    expected = linalg.solve_continuous_lyapunov(W, -gain)[:, :2]
    assert_allclose(found.columns[kept][:, [0, 2]], expected, atol=1e-10)


@pytest.mark.slow
def test_ten_thousand_modes_need_no_square_matrix():
    baths = {"L": (grid(5000, 0.25), [0]), "R": (grid(5000, -0.25), [0])}
    problem = assemble(pm.System([[0.2]]), baths)
    tracemalloc.start()
    columns = Covariance().steady_state(problem).columns
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < min(Covariance().memory(problem, "steady_state"), 2 * problem.size**2)

    # On a fine grid, the Poisson sum turns the −i of the self-energy into a cotangent that ripples
    # with the spacing. Landauer's integral then averages over the ripple.
    ripple = 1 / np.tan(np.pi * np.arange(32) / 32 + 0.5j * np.pi)

    def integrand(omega):
        J = 0.5 * np.sqrt(1 - omega**2)
        transmission = (J * ripple.imag) ** 2 / abs(omega / 2 - 0.2 - J * ripple) ** 2
        return transmission.mean() * (np.tanh(5 * omega + 1.25) - np.tanh(5 * omega - 1.25)) / 2

    expected = integrate.quad(integrand, -1, 1)[0] / (2 * np.pi)
    assert_allclose(junctions.current(problem, columns, "L"), expected, rtol=1e-3)


def test_a_very_long_run_ends_in_the_steady_state():
    for problem in ring(), grids(count=30):
        found = Covariance().evolve(problem, np.array([1e12]), start(problem))
        assert_allclose(found.columns[0], junctions.steady(problem)[:, :3], atol=1e-10)


def test_a_rate_far_below_the_energies():
    # The only lead has the same filling at all energies, so every state must take it.
    modes = pm.Pseudomodes([0.5, -0.4], [1.0, 0.7], [1e-6, 2e-6j], [0.3, 0.21])
    found = Covariance().steady_state(assemble(pm.System(RING), {"L": (modes, [0])}))
    assert_allclose(found.columns, 0.3 * np.eye(5, 3), atol=1e-8)


def test_a_stiff_driven_run():
    modes = pm.Pseudomodes([0.0], [1e5], [100.0], [3e4])
    system = pm.System(RING[:2, :2], drive=[(np.diag([1.0, 0]), lambda t: float(t > 1))])
    problem = assemble(system, {"L": (modes, [0])})
    found = Covariance().evolve(problem, np.array([3.0]), start(problem, [1, 0]))
    assert found.info["method"] == "radau"
    W, gain = problem.W.toarray(), problem.gain.toarray()
    C = junctions.advance(W, gain, junctions.uncorrelated(problem, np.diag([1, 0])), 1)
    C = junctions.advance(W - 1j * np.diag([1, 0, 0]), gain, C, 2)
    assert_allclose(found.columns[0], C[:, :2], atol=1e-7)


def test_a_limit_cycle_that_takes_a_million_periods_to_reach():
    modes = pm.Pseudomodes([0.5], [1.0], [1e-3], [0.3])
    system = pm.System(RING, drive=[(np.diag([1.0, 0, 0]), np.sin)])
    found = Covariance().periodic(assemble(system, {"L": (modes, [0])}), 2 * np.pi, np.array([1.0]))
    assert_allclose(found.columns[0], 0.3 * np.eye(4, 3), atol=1e-7)


def test_an_interacting_system_is_refused():
    with pytest.raises(pm.InputError, match="quadratic"):
        Covariance().steady_state(ring(U={(0, 1): 1.0}))


@pytest.mark.parametrize("Gamma", [np.diag([0.0, 1.0]), np.outer([0.6, 0.8j], [0.6, -0.8j])])
def test_a_lead_state_that_nothing_damps_has_no_start(Gamma):
    modes = pm.Pseudomodes([0.3, 0.3], Gamma, [0.2, 0.5], 0.7 * Gamma)
    problem = assemble(pm.System([[0.1]]), {"L": (modes, [0])})
    with pytest.raises(pm.InputError, match=r"energy 0\.3 that nothing damps"):
        Covariance().evolve(problem, np.array([1.0]), start(problem))
