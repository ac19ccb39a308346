"""The balanced hierarchy where it truncates. The contract suite has it with every label kept."""

import threading

import junctions
import numpy as np
import pytest
from lindblad import annihilators, dots, pairing
from models import LORENTZIAN, anderson
from numpy.testing import assert_allclose

import pmdyn as pm
from pmdyn._numerics import krylov
from pmdyn.solvers import Balanced, Covariance, Sectors
from pmdyn.solvers.answering import levels_of
from pmdyn.solvers.assembly import assemble
from pmdyn.solvers.balanced import run
from pmdyn.solvers.levels import refined
from pmdyn.solvers.request import Request

WIDE = pm.WideBand(2.0)


def junction(J, energy, U, T, bias, scale=1.0, shift=0.0):
    band = pm.Lorentzian(scale * J[0], scale * J[1], scale * shift)
    mu = scale * (shift + np.array([bias, -bias]) / 2)
    leads = {name: pm.Lead(band, scale * T, m, [0, 1]) for name, m in zip("LR", mu, strict=True)}
    return pm.Model(pm.System(scale * (energy + shift) * np.eye(2), {(0, 1): scale * U}), leads)


def impurity(J, energy, U, T, field=0.0):
    system = pm.System(np.diag([energy - field / 2, energy + field / 2]), {(0, 1): U})
    return pm.embed(pm.Model(system, {"L": pm.Lead(J, T, 0, [0, 1])})).steady_state(check=False)


def flows(result):
    return [get(name) for get in (result.current, result.heat_current) for name in "LR"]


# From a separate implementation of the hierarchy, converged in its budget. QuTiP's HEOM at depth 3
# or 4 agrees with each to 0.3%.
@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "current", "double"),
    [
        (junction((0.02, 1), -0.8, 2, 0.1, 0.5), 2.52555e-4, None),
        (junction((0.5, 1), -0.8, 2, 0.1, 0.5), 0.08415, 0.07147),
        (junction((0.5, 1), -0.8, 2, 0.1, 0.5, 1e-22, 300), 0.08415e-22, 0.07147),
        (junction((1, 10), -4, 8, 0.05, 1), 0.09744, 0.06907),
    ],
    ids=["weak", "strong", "joules", "kondo"],
)
def test_a_junction_needs_no_option(model, current, double):
    state = pm.embed(model).steady_state(check=False)
    assert state.solver == "balanced"
    assert_allclose([state.current("L"), -state.current("R")], current, rtol=3e-3)
    assert double is None or state.density_matrix[3, 3].real == pytest.approx(double, rel=3e-3)


@pytest.mark.slow
def test_the_bethe_ansatz():
    # Wiegmann and Tsvelick; Zlatić and Horvatić. The values are for T = 0.
    state = impurity(WIDE, -4, 8, 0.005, field=0.004)
    assert state.density_matrix[3, 3].real == pytest.approx(0.100525, rel=5e-3)
    assert np.subtract(*state.occupations) / 0.008 == pytest.approx(2.3838, rel=0.05)
    assert impurity(WIDE, -2, 8, 0.005).occupations.sum() == pytest.approx(0.831338, abs=2e-3)


@pytest.mark.slow
def test_the_friedel_sum_rule():
    # Fermi-liquid theory for a wide band at this temperature.
    state = impurity(pm.Lorentzian(2, 25), -4, 8, 0.01)
    assert np.pi * state.spectral_function(0.0, site=0) == pytest.approx(0.973, rel=0.01)


def spin_flip():
    up, down = annihilators(2)
    return 0.3j * (up.conj().T @ down - down.conj().T @ up)


def two_leads(**system):
    baths = {name: (junctions.random_modes(k, 2 - k), [0, 1]) for k, name in enumerate("LR")}
    return assemble(pm.System(np.diag([-0.6, -0.4]), {(0, 1): 1.7}, **system), baths)


def matrix_lead():
    baths = {
        "L": (junctions.random_modes(0, 3, 2), [0, 1]),
        "R": (junctions.random_modes(1, 2), [1]),
    }
    return assemble(pm.System(junctions.RING[:2, :2], {(0, 1): 1.7}), baths)


PROBLEMS = {
    "dots": dots((4, 4)),
    "spin flip": two_leads(interaction=spin_flip()),
    "pairing": two_leads(interaction=pairing(0.4)),
    "matrix J": matrix_lead(),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", PROBLEMS)
def test_a_truncation_meets_its_tolerance(name):
    problem, tol = PROBLEMS[name], 1e-2
    ours, exact = Balanced(tol).steady_state(problem), Sectors().steady_state(problem)
    assert 0 < ours.info["truncation_error"] <= tol
    assert abs(np.linalg.eigvalsh(ours.density_matrix - exact.density_matrix)).sum() < tol
    found, true = (
        [problem.flow(lead, one.columns).particles for lead in "LR"] for one in (ours, exact)
    )
    assert_allclose(found, true, atol=tol * np.abs(true).max())


def test_a_blocked_current_lies_within_the_distance_to_the_coarser_runs():
    problem = dots((4, 3))
    series = refined(levels_of(Balanced(), Request("steady_state", (problem,))), 1e-2, False, None)
    true = problem.flow("L", Sectors().steady_state(problem).columns).particles
    found = {k: problem.flow("L", one.columns).particles for k, (one,) in series.answers.items()}
    best = found[series.top]
    assert abs(best - true) < max(weight * abs(found[k] - best) for weight, k in series.coarser)


def shared_site(**system):
    """Two very unlike leads on one site. With no U, the covariance solver is exact."""
    leads = {"L": pm.Lead(pm.WideBand(0.6), 0.1, 0.3), "R": pm.Lead(LORENTZIAN, 0.3, -0.2)}
    return pm.embed(pm.Model(pm.System([[0.2]], **system), leads), 8)


@pytest.mark.slow
@pytest.mark.parametrize("drive", [[], [([[0.4]], np.sin)]], ids=["static", "stiff"])
def test_leads_on_one_site_keep_their_own_currents_in_a_transient(drive):
    extended, times = shared_site(drive=drive), [0, 0.5, 2.0]
    ours, true = (
        extended.evolve(times, [1], s, check=False) for s in (Balanced(1e-2), Covariance())
    )
    assert ours.info["truncation_error"] > 0
    for found, expected in zip(flows(ours), flows(true), strict=True):
        assert_allclose(found, expected, atol=1e-2 * abs(expected).max())


def test_wide_bands_conserve_energy_at_any_size():
    leads = {"L": pm.Lead(WIDE, 0.3, 0.5, [0, 1]), "R": pm.Lead(0.3 * WIDE, 0.2, -0.5, [0, 1])}
    model = pm.Model(pm.System(-np.eye(2), {(0, 1): 3.0}), leads)
    state = pm.embed(model, 7).steady_state(Balanced(0.05), check=False)
    assert state.energy_current("L") == pytest.approx(-state.energy_current("R"), rel=1e-3)


@pytest.mark.slow
def test_a_long_chain_is_solved_in_the_basis_of_its_sites():
    h = np.diag([0.2, -0.1, 0, 0.3, -0.2]) + 0.7j * (np.eye(5, k=1) - np.eye(5, k=-1))
    baths = {"L": (junctions.random_modes(0, 1), [0]), "R": (junctions.random_modes(1, 1), [4])}
    problem = assemble(pm.System(h, {(k, k + 1): 0.8 for k in range(4)}), baths)
    assert not run.Expansion(problem).space.is_diagonal
    ours, exact = Balanced(1e-4).steady_state(problem), Sectors().steady_state(problem)
    assert_allclose(ours.columns, exact.columns, atol=1e-4)
    omega = np.array([0.3])
    assert_allclose(ours.response.retarded(omega), exact.response.retarded(omega), atol=1e-3)


def test_a_long_evolution_ends_at_the_steady_state():
    extended, solver = pm.embed(junction((1, 10), -4, 8, 0.05, 1)), Balanced(1e-2)
    late = extended.evolve([200.0], solver=solver, check=False)
    assert_allclose(late.current("L"), 0.09744, rtol=1e-2)  # the value of the junction above


def test_a_size_that_is_too_small_is_refused_with_what_it_reached():
    extended = pm.embed(junction((1, 10), -4, 8, 0.05, 1))
    with pytest.raises(pm.TooLargeError, match=r"reached an error of \d.*max_size is 5,000"):
        extended.steady_state(Balanced(1e-6, max_size=5000))
    with pytest.raises(pm.TooLargeError, match="solved no hierarchy"):
        extended.steady_state(Balanced(max_size=10))


def test_a_hierarchy_beyond_the_memory_is_refused(monkeypatch):
    extended = pm.embed(junction((1, 10), -4, 8, 0.05, 1))
    monkeypatch.setattr("pmdyn._base.require.available_memory", lambda: 2**26)
    with pytest.raises(pm.TooLargeError, match=r"reached an error of \d.*GiB"):
        extended.steady_state(Balanced(1e-8))


def test_a_stall_brings_damping_and_is_never_returned(monkeypatch):
    problem, steady, least = dots((4, 3)), run.steady, 1.0

    def stalling(hierarchy, accuracy, earlier):
        if hierarchy.damping < least:
            raise krylov.StallError("a linear solve stalled")
        return steady(hierarchy, accuracy, earlier=earlier)

    monkeypatch.setattr(run, "steady", stalling)
    found = Balanced(3e-2).steady_state(problem)
    assert found.info["damping"] == 1
    assert_allclose(found.density_matrix, Sectors().steady_state(problem).density_matrix, atol=3e-2)
    least = np.inf
    with pytest.raises(pm.ConvergenceError, match="did not converge"):
        Balanced().steady_state(problem)


@pytest.mark.slow
def test_an_interrupt_leaves_no_thread_and_the_bar_shows_the_size(monkeypatch, capsys):
    problem, before = dots((4, 3)), threading.active_count()
    Balanced(1e-2).steady_state(problem, progress=True)
    assert "steady state" in capsys.readouterr().err

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("pmdyn._numerics.threads._WORTHWHILE", 0)
    monkeypatch.setattr("pmdyn._numerics.threads.allowed", lambda: 2)
    threaded = Balanced(1e-2).steady_state(problem, progress=False)
    assert_allclose(threaded.columns, Sectors().steady_state(problem).columns, atol=1e-2)
    monkeypatch.setattr(krylov.Gmres, "cycle", interrupt)
    with pytest.raises(KeyboardInterrupt):
        Balanced().steady_state(problem, progress=False)
    assert threading.active_count() <= before + 1  # tqdm's monitor


@pytest.mark.slow
def test_auto_is_exact_up_to_ten_modes():
    solvers = [pm.embed(anderson(), n).evolve([0], check=False).solver for n in (2, 3)]
    assert solvers == ["sectors", "balanced"]
