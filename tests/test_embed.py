"""From a model to its steady state and evolution, against values of the exact theory."""

import pickle
import re

import numpy as np
import pytest
import qutip
import unitary
from models import LORENTZIAN, PAPER_J, SEMICIRCLE, anderson, level, ring

import pmdyn as pm
from pmdyn.accuracy.extended import embedding_of
from pmdyn.solvers import choice

few_modes = pytest.mark.filterwarnings("ignore:.*(has an error of|is off by):pmdyn.AccuracyWarning")
# Occupation, current, energy current and noise, by Landauer and Levitov–Lesovik, integrated with
# scipy.integrate.quad over the closed forms of the self-energies.
KNOWN = {
    SEMICIRCLE: (0.357978398, 0.066477536, 0.002260602, 0.031700274),
    LORENTZIAN: (0.365437943, 0.065611604, 0.002416091, 0.031091154),
}


@pytest.mark.parametrize("J", KNOWN, ids=repr)
def test_a_level_between_two_leads(J):
    for count, tolerance in ((6, 3e-3), (12, 3e-4)):
        state = pm.embed(level(J), count).steady_state()
        assert [*state.occupations, state.current("L")] == pytest.approx(KNOWN[J][:2], tolerance)
    assert [state.energy_current("L"), state.noise("L")] == pytest.approx(KNOWN[J][2:], 2e-3)
    assert state.solver == "covariance"


def test_the_current_keeps_converging_with_moderate_rates():
    extended = pm.embed(level(LORENTZIAN), 12)
    assert extended.steady_state().current("L") == pytest.approx(KNOWN[LORENTZIAN][1], rel=1e-6)
    assert max(modes.rates[-1] for modes in extended.modes.values()) < 200


def test_the_transient_of_an_empty_level():
    run = pm.embed(level(), 12).evolve([1, 2, 5, 10], initial=[0], check=False)
    # From unitary.evolve, which discretises the leads.
    n, current = [0.1109375, 0.3122325, 0.3537473, 0.3586574], [0.1342945, 0.1464238, 0.0632696]
    np.testing.assert_allclose(run.occupations[:, 0], n, atol=1e-4)
    np.testing.assert_allclose(run.current("L"), [*current, 0.0669437], atol=1e-4)


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-24, 0), (1e9, 200)])
def test_the_whole_covariance_of_a_ring_with_flux(scale, shift):
    state, exact = pm.embed(ring(scale, shift), 7).steady_state(), pm.exact.steady_state(ring())
    assert abs(exact.covariance.imag).max() > 0.1
    np.testing.assert_allclose(state.covariance, exact.covariance, atol=1e-3)
    assert state.current("L") / scale == pytest.approx(exact.current("L"), rel=3e-3)
    assert state.heat_current("R") / scale**2 == pytest.approx(exact.heat_current("R"), rel=2e-2)


@few_modes
def test_mesolve_agrees_with_the_covariance_solver():
    extended, times = pm.embed(ring(), {"L": 2, "R": 1}), np.linspace(0, 4, 5)
    q, run = extended.to_qutip(), extended.evolve(times, initial=[1, 0, 0.3], check=False)
    e_ops, options = [q.number(1), q.current("R")], {"atol": 1e-12, "rtol": 1e-10}
    start = q.initial_state([1, 0, 0.3])
    found = qutip.mesolve(q.H, start, times, q.c_ops, e_ops=e_ops, options=options).expect
    np.testing.assert_allclose(found, [run.occupations[:, 1], run.current("R")], atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("drive", [[], [([[1.0]], lambda t: 0.3 * np.sin(0.8 * t))]])
def test_transient_energy_against_unitary_evolution(drive):
    model = level(right=pm.Semicircle(0.3, 1.4, 0.2), drive=drive)
    times = np.linspace(0, 10, 21)
    run, reference = (
        pm.embed(model, 12).evolve(times, [1], check=False),
        unitary.evolve(model, times, [1]),
    )
    np.testing.assert_allclose(run.occupations, reference.occupations, atol=1e-3)
    for quantity in ("current", "energy_current", "coupling_energy"):
        for name in model.leads:
            ours, true = (getattr(one, quantity)(name) for one in (run, reference))
            assert abs(ours - true).max() < 1e-3 * abs(true).max()


def test_a_wide_band_gets_a_cutoff():
    leads = {name: pm.Lead(pm.WideBand(0.5), T=0, mu=mu) for name, mu in (("L", 1), ("R", -1))}
    extended = pm.embed(pm.Model(pm.System([[0.0]]), leads), tol=5e-3)
    assert extended.steady_state().current("L") == pytest.approx(np.arctan(2) / 2 / np.pi, rel=3e-3)
    low, high = extended.modes["L"].report.cutoff
    assert low < -20 < 20 < high
    assert "cutoff" in repr(extended)


def test_the_fit_of_a_wide_band_runs_in_the_hierarchy():
    extended = pm.embed(level(pm.WideBand(0.5)), 8)
    current = extended.steady_state("heom", depth=2, check=False).current("L")
    assert current == pytest.approx(extended.steady_state(check=False).current("L"), rel=1e-7)


@pytest.mark.slow
def test_a_filled_level_decays_at_the_rate_of_its_wide_bands():
    leads = dict.fromkeys("LR", pm.Lead(pm.WideBand(0.5), T=0.1, mu=-1e3))
    times = np.array([0.5, 1, 3])
    run = pm.embed(pm.Model(pm.System([[0.0]]), leads)).evolve(times, initial=[1])
    np.testing.assert_allclose(run.occupations[:, 0], np.exp(-times), atol=2e-3)


@pytest.mark.parametrize("T", [0, 1e-8])
def test_cold_leads_do_not_overflow(T):
    state = pm.embed(level(pm.WideBand(0.5), T=T, bias=0, energy=0.5), 10).steady_state()
    assert state.occupations[0] == pytest.approx(0.25, abs=3e-3)


def test_a_lorentzian_at_the_first_matsubara_frequency():
    model = level(pm.Lorentzian(0.5, np.pi * 0.1))
    exact = pm.exact.steady_state(model).current("L")
    assert pm.embed(model, 7).steady_state().current("L") == pytest.approx(exact, rel=1e-3)


@few_modes
def test_the_route_of_the_paper_and_its_grid():
    with pytest.warns(pm.AccuracyWarning, match="lead '.': .* the occupation is at fault"):
        extended = pm.embed(level(PAPER_J), 6, method="esprit")
    with (
        pytest.warns(pm.AccuracyWarning, match="the error of the fit .* sets the rate"),
        pytest.warns(pm.AccuracyWarning, match="the current of 'L' is .* ±"),
    ):
        state = extended.steady_state()
    # Landauer, by scipy.integrate.quad
    assert 2 * 0.07646 < state.current("L") - 0.07646 < state.error.current("L")
    state = pm.embed(level(PAPER_J), 400, method="grid", window=(-4, 4)).steady_state(check=False)
    # From scipy.linalg.solve_continuous_lyapunov, on the same grid built by hand.
    assert state.current("L") == pytest.approx(0.0769, abs=5e-5)
    assert state.mode_currents("L").sum() == pytest.approx(state.current("L"))


def test_identical_leads_and_small_changes_of_the_system_share_a_fit():
    first, second = (pm.embed(level(bias=0, energy=x), 6).modes for x in (0.2, 0.21))
    assert first["L"] is first["R"] is second["L"]


@pytest.mark.slow
def test_modes_built_by_hand():
    hot = level(LORENTZIAN, T=1e9)
    mode = pm.Pseudomodes([0.0], [2.0], [0.5])
    run = pm.embed(hot, {"L": mode, "R": mode}).evolve([0.5, 2.0], [1])
    np.testing.assert_allclose(
        run.covariance, pm.exact.evolve(hot, [0.5, 2.0], [1]).covariance, 1e-6
    )
    with pytest.warns(pm.AccuracyWarning, match="lead 'L': the given fit"):
        pm.embed(level(LORENTZIAN), {"L": mode})
    with pytest.raises(pm.InputError, match="negative rate"):
        pm.embed(hot, {"L": pm.Pseudomodes([0, 1], [1, -0.1], [0.5, 0.5])})


def test_a_fit_that_was_made_for_another_bias_warns():
    modes = pm.embed(level(), 6).modes
    assert pm.embed(level(), modes).modes == modes
    with pytest.warns(pm.AccuracyWarning, match=r"fitted at T = 0.1, mu = -?0.25.* mu = -?0.27"):
        pm.embed(level(bias=0.54), modes)


@pytest.mark.slow
@few_modes
def test_what_is_said_to_fit_does(monkeypatch):
    monkeypatch.setattr("pmdyn._base.require.available_memory", lambda: 2**27)
    model = ring(U={(0, 1): 1.0})
    with pytest.raises(pm.TooLargeError, match="would fit") as refusal:
        pm.embed(model, {"L": 9, "R": 1}).evolve([0.1], solver="sectors", check=False)
    count = int(re.search(r"modes=(\d+)", str(refusal.value))[1])
    assert pm.embed(model, count).evolve([0.1], solver="sectors", check=False).solver == "sectors"
    with pytest.raises(pm.TooLargeError):
        pm.embed(model, count + 1).evolve([0.1], solver="sectors", check=False)


def test_merged_leads_give_each_current():
    model = level(right=0.4 * SEMICIRCLE)
    extended, exact = pm.embed(model, 10, merge=True), pm.exact.steady_state(model)
    state = extended.steady_state()
    assert extended.size == 11
    for name in model.leads:
        for quantity in ("current", "heat_current", "coupling_energy"):
            assert getattr(state, quantity)(name) == pytest.approx(
                getattr(exact, quantity)(name), rel=3e-3
            )
    for missing in (lambda: state.noise("L"), lambda: extended.evolve([1]).current("L")):
        with pytest.raises(pm.InputError, match="merge=False"):
            missing()


@pytest.mark.slow
def test_a_merged_anderson_junction_matches_the_hierarchy():
    model = anderson(0.4 * LORENTZIAN)
    merged = pm.embed(model, 3, merge=True).steady_state(check=False)
    hierarchy = pm.embed(model, 3).steady_state("heom", depth=3, check=False)
    assert merged.solver == "sectors"
    np.testing.assert_allclose(merged.occupations, hierarchy.occupations, atol=2e-3)
    assert merged.current("R") == pytest.approx(hierarchy.current("R"), rel=1e-2)


@pytest.mark.slow
def test_a_double_dot_approaches_the_converged_hierarchy():
    leads = {"L": pm.Lead(LORENTZIAN, 0.1, 0.25, 0), "R": pm.Lead(LORENTZIAN, 0.1, -0.25, 1)}
    model = pm.Model(pm.System([[-0.8, 0.4], [0.4, 0]], U={(0, 1): 2}), leads)
    state = pm.embed(model, 4).steady_state(check=False)
    # From QuTiP's HEOMSolver alone, with 6 Padé terms at depth 4 (`theirs` in benchmarks/heom.py).
    np.testing.assert_allclose(state.occupations, [0.8094, 0.1640], atol=2e-3)
    assert state.current("L") == pytest.approx(0.00590, rel=1e-2)


def test_a_dark_state_is_refused_and_keeps_its_occupation():
    lead = pm.Lead(SEMICIRCLE * np.full((2, 2), 0.5), T=0.1, mu=0.25)
    extended = pm.embed(pm.Model(pm.System(0.2 * np.eye(2)), {"L": lead}), 6)
    with pytest.raises(pm.NotUniqueError, match="dark"):
        _ = extended.steady_state().occupations
    dark = np.array([1, -1]) / np.sqrt(2)
    assert dark @ extended.evolve([30], [1, 0]).covariance[0] @ dark == pytest.approx(0.5)


def interacting_chain(sites):
    h = 0.5 * (np.eye(sites, k=1) + np.eye(sites, k=-1))
    leads = {"L": pm.Lead(SEMICIRCLE, 0.5, 0.2, 0), "R": pm.Lead(SEMICIRCLE, 0.5, -0.2, sites - 1)}
    return pm.Model(pm.System(h, {(i, i + 1): 1.0 for i in range(sites - 1)}), leads)


@few_modes
@pytest.mark.parametrize("sites", [3, 14, 50])
@pytest.mark.parametrize("solver", ["covariance", "sectors", "qutip", pm.solvers.Heom(8)], ids=str)
def test_a_refusal_advises_only_what_takes_the_model(sites, solver, monkeypatch):
    monkeypatch.setattr("pmdyn._base.require.available_memory", lambda: 2**33)
    extended = pm.embed(interacting_chain(sites), 10, method="grid")
    with pytest.raises(pm.InputError) as refusal:
        extended.steady_state(solver)
    advised = re.findall(r'solver="(\w+)"', str(refusal.value))[1:]
    assert ("balanced" in advised) == (sites == 3)
    assert "modes=" not in str(refusal.value) or sites == 3
    for name in advised:
        choice.resolve(name).admit(embedding_of(extended).problem, "steady_state")
    assert advised or "No other solver" in str(refusal.value)


def test_forty_interacting_modes_are_refused_with_the_alternatives():
    extended = pm.embed(anderson(SEMICIRCLE), {"L": 10, "R": 9})
    assert extended.size == 40
    with pytest.raises(pm.TooLargeError, match=r"GiB.*would fit: modes=\d.*merge=True.*balanced"):
        extended.steady_state("sectors")
    with pytest.raises(pm.TooLargeError, match="GiB"):
        extended.to_qutip()


def test_an_extended_system_is_a_value():
    extended = pm.embed(level(), 6)
    assert pickle.loads(pickle.dumps(extended)) == extended != pm.embed(level(), 5)
    with pytest.raises(AttributeError, match="immutable"):
        extended.model = None


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pm.embed(level(), {"left": 4}), "unknown lead 'left'"),
        (lambda: pm.embed(level(), method="gird"), "Did you mean 'grid'"),
        (lambda: pm.embed(ring(), merge=True), "proportional"),
        (lambda: pm.embed(level(), 6).steady_state("lyapunov"), "unknown solver"),
        (lambda: pm.embed(level(), 6).steady_state("heom"), "needs a depth"),
        (lambda: pm.embed(level(), 6).steady_state(depth=2), "depth applies"),
        (lambda: pm.embed(level(), 6).steady_state().current("l"), "Did you mean 'L'"),
        (lambda: pm.embed(level(), 6).evolve([1, 0]), "ascending"),
        (lambda: pm.embed(level(), 6).periodic_state(1.0), "no drive"),
        (lambda: pm.embed(level(), 6).linear_response(), "equilibrium"),
        (lambda: pm.embed(level(drive=[([[0.1]], np.cos)]), 6).steady_state(), "periodic_state"),
        (lambda: pm.embed(anderson(), 3).steady_state("covariance"), "quadratic"),
    ],
)
def test_mistakes(call, message):
    with pytest.raises(pm.InputError, match=message):
        call()
