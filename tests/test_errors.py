"""Error bars, the warnings that follow from them, and the one call."""

import pickle
import warnings

import numpy as np
import pytest
from models import LORENTZIAN, SEMICIRCLE, anderson, level, ring
from numpy.testing import assert_allclose

import pmdyn as pm

poor_fits = pytest.mark.filterwarnings("ignore:lead .* has an error of:pmdyn.AccuracyWarning")


@pytest.fixture
def independent_bars(monkeypatch):
    """A bar that is made from the exact theory could not fail to cover the exact theory."""
    monkeypatch.setattr("pmdyn.accuracy.constants.EXACT_THEORY_SITES", 0)


def dots(h, U, J, T, bias=0.0, right=None):
    leads = {"L": pm.Lead(J, T, bias / 2, 0), "R": pm.Lead(right or J, T, -bias / 2, 1)}
    return pm.Model(pm.System(h, {(0, 1): U}), leads)


def chain():
    h = np.diag([0.1963, 0.2657, 0.226, -0.073, -0.0124]) + 0.029 * (
        np.eye(5, k=1) + np.eye(5, k=-1)
    )
    band = pm.Lorentzian(0.0051, 1.4)
    leads = {"L": pm.Lead(band, 0.0216, 0.115, 0), "R": pm.Lead(band, 0.016, -0.115, 4)}
    return pm.Model(pm.System(h), leads)


def heat(result):
    return result.heat_current("L")


H, BROAD = [[0.23, 0.69], [0.69, -1.24]], pm.Lorentzian(0.005, 12)
CASES = {
    # The truth is that of a separate, converged implementation of the hierarchy.
    "heat of the wrong sign": (dots(H, 3.1, BROAD, 0.43, 0.057), 3, heat, -2.919e-6),
    "a small heat current": (chain(), None, heat, heat(pm.exact.steady_state(chain()))),
}


@pytest.mark.slow
@poor_fits
@pytest.mark.parametrize("name", CASES)
def test_a_wrong_number_is_covered_and_warned_of_and_the_one_call_gets_it_right(
    name, independent_bars
):
    model, modes, get, truth = CASES[name]
    with pytest.warns(pm.AccuracyWarning, match=r"heat current of 'L' is .* ± .*more modes"):
        state = pm.embed(model, modes).steady_state()
    assert 0.1 * abs(truth) < abs(get(state) - truth) < get(state.error)
    assert get(pm.steady_state(model)) == pytest.approx(truth, rel=1e-2)


@pytest.mark.slow
@poor_fits
def test_currents_in_equilibrium():
    model = dots(H, 3.1, BROAD, 0.43, right=pm.Lorentzian(0.005, 2))
    with pytest.warns(pm.AccuracyWarning, match="heat current"):
        coarse = pm.embed(model, 3).steady_state()
    for state in coarse, (fine := pm.steady_state(model)):
        assert abs(heat(state)) < heat(state.error)
    assert abs(heat(fine)) < 1e-3 * abs(heat(coarse))


@pytest.mark.slow
@poor_fits
def test_the_linear_response_of_weakly_coupled_dots():
    # From the rate equation, which holds at this coupling.
    model = dots([[-0.57, 0.89], [0.89, -0.27]], 0.72, pm.Lorentzian(2.4e-5, 8.2), 0.24)
    with pytest.warns(pm.AccuracyWarning, match="conductance"):
        coarse = pm.embed(model, 3).linear_response()
    assert abs(coarse.conductance() - 2.737e-7) < coarse.error.conductance()
    assert abs(coarse.thermopower() - 0.928) < coarse.error.thermopower()
    fine = pm.linear_response(model)
    assert_allclose([fine.conductance(), fine.thermopower()], [2.737e-7, 0.928], rtol=1e-2)
    assert fine.info["stored_entries"] and "current_by_mu" in fine.info["corrections"]


@pytest.mark.slow
@poor_fits
def test_a_kondo_peak_that_few_modes_miss():
    lead = pm.Lead(pm.Lorentzian(0.2, 5), 0.002, 0, [0, 1])
    model = pm.Model(pm.System(-0.8 * np.eye(2), {(0, 1): 1.6}), {"L": lead, "R": lead})
    truth = 0.973 / (0.2 * np.pi)  # Fermi-liquid theory
    with warnings.catch_warnings(action="ignore"):
        coarse = pm.embed(model, 3, merge=True).steady_state()
    with pytest.warns(pm.AccuracyWarning, match="spectral function"):
        assert abs(coarse.spectral_function(0, 0) - truth) < coarse.error.spectral_function(0, 0)
    fine = pm.steady_state(model, check=False)
    assert fine.spectral_function(0, 0) == pytest.approx(truth, rel=1e-2)


@pytest.mark.slow
def test_a_shallow_hierarchy_is_seen_by_its_bar_and_by_converge():
    model = anderson(U=2.0, energy=-0.8, T=0.2, ratio=1)
    truth = pm.embed(model, 3, merge=True).steady_state("sectors", check=False).current("L")
    with pytest.warns(pm.AccuracyWarning, match=r"Heom\(depth=3\)"):
        state = pm.embed(model, 3).steady_state("heom", depth=2)
    assert 0.05 * truth < abs(state.current("L") - truth) < state.error.current("L")
    with pytest.warns(pm.AccuracyWarning, match="observable"):
        series = pm.converge(model, lambda x: x.steady_state("heom", depth=2).current("L"), [3, 4])
    assert abs(series["value"].value - truth) < series["value"].error


def test_the_bars_of_two_currents_cover_their_difference_quotient():
    states = [
        pm.embed(level(LORENTZIAN, T=0.05, bias=1.3 + s)).steady_state() for s in (1e-6, -1e-6)
    ]
    slope = (states[0].current("L") - states[1].current("L")) / 2e-6
    assert abs(slope - 0.075934) < sum(s.error.current("L") for s in states) / 2e-6  # Landauer


@pytest.mark.slow
def test_every_quantity_has_an_error_of_its_shape_that_covers_the_truth(independent_bars):
    model, omega = ring(2.0, 5.0), np.array([9.5, 10.2])
    state, exact = pm.embed(model, 7).steady_state(), pm.exact.steady_state(model)
    calls = dict.fromkeys(["current", "heat_current", "coupling_energy", "fano_factor"], ("R",))
    calls |= {"retarded": (omega,), "correlation": ([0.3],), "cumulant": ("L", 3)}
    for name in ["occupations", "covariance", "density_matrix", "entropy", "power", *calls]:
        ours, error, truth = (
            getattr(one, name)(*calls[name]) if name in calls else getattr(one, name)
            for one in (state, state.error, exact)
        )
        assert np.shape(error) == np.shape(ours) and np.all(abs(ours - truth) <= error), name
    assert state.error.mode_currents("L").shape == (7,)
    assert 0 < exact.error.current("L") < 1e-8 and "current" in dir(state.error)
    with pytest.raises(AttributeError, match="no computed quantity"):
        _ = state.error.model


@pytest.mark.slow
def test_the_one_call_in_time():
    model, times = level(), [0.5, 2, 6]
    run, exact = pm.evolve(model, times, [1], rtol=1e-3), pm.exact.evolve(model, times, [1])
    peak = abs(heat(exact)).max()
    assert abs(heat(run) - heat(exact)).max() < heat(run.error).max() < 1e-3 * peak
    assert run.extended.model == model
    pump = level(LORENTZIAN, T=0.4, drive=[([[0.3]], np.cos)])
    cycle, exact = pm.periodic_state(pump, 2 * np.pi), pm.exact.periodic_state(pump, 2 * np.pi)
    assert abs(cycle.work - exact.work) < cycle.error.work
    assert abs(heat(cycle.average) - heat(exact.average)) < heat(cycle.error.average)


def test_an_accuracy_out_of_reach_says_what_was_reached(monkeypatch):
    monkeypatch.setattr("pmdyn.accuracy.constants.MOST_MODES", 6)
    with pytest.warns(pm.AccuracyWarning, match=r"rtol = 1e-06 was not reached.* ± "):
        pm.steady_state(level(), rtol=1e-6)
    with pytest.raises(pm.InputError, match="rtol must be below 1"):
        pm.steady_state(level(), rtol=5)


@pytest.mark.slow
def test_what_vanishes_by_symmetry_raises_no_alarm():
    hot = {"L": pm.Lead(SEMICIRCLE, 0.3, 0), "R": pm.Lead(SEMICIRCLE, 0.1, 0)}
    assert abs(pm.embed(pm.Model(pm.System([[0.0]]), hot)).steady_state().current("L")) < 1e-4
    assert abs(pm.embed(anderson(bias=0)).steady_state().current("L")) < 1e-6


@poor_fits
def test_a_kitaev_chain_is_not_taken_for_a_blockade():
    from lindblad import pairing

    leads = {
        "L": pm.Lead(0.2 * LORENTZIAN, 0.3, 0.3, 0),
        "R": pm.Lead(0.2 * LORENTZIAN, 0.3, -0.3, 1),
    }
    system = pm.System([[0.1, -0.5], [-0.5, 0.1]], interaction=pairing(0.5))
    state = pm.embed(pm.Model(system, leads), 5).steady_state(pm.solvers.Balanced(1e-2))
    assert state.error.current("L") < 0.02 * state.current("L")


@poor_fits
def test_without_a_check_there_is_one_solve_and_no_warning(monkeypatch):
    extended = pm.embed(CASES["heat of the wrong sign"][0], 3)
    monkeypatch.setattr("pmdyn.accuracy.loop.comparison_for", None)
    state = extended.steady_state(check=False)
    assert "check=False" in str(state)
    with pytest.raises(pm.InputError, match="check=False"):
        _ = state.error


def test_a_fit_that_cannot_be_refined_is_judged_by_a_coarser_one(monkeypatch):
    monkeypatch.setattr("pmdyn.accuracy.comparison.finer_fits", lambda *_: None)
    run, exact = pm.embed(level(), 9).evolve([1, 4]), pm.exact.evolve(level(), [1, 4])
    assert abs(heat(run) - heat(exact)).max() < heat(run.error).max() < 1e-3


def test_errors_are_printed_saved_and_swept(tmp_path, independent_bars):
    state = pm.steady_state(anderson())
    assert f"± {state.error.current('L'):.1e}" in str(state)
    pm.save(state, tmp_path / "state.json")
    for other in pm.load(tmp_path / "state.json"), pickle.loads(pickle.dumps(state)):
        assert heat(other.error) == heat(state.error) and other.extended == state.extended
    pm.save(state, tmp_path / "state.csv")
    assert pm.load(tmp_path / "state.csv")["current_error"][0] == pytest.approx(
        state.error.current("L")
    )
    data = pm.sweep(lambda bias: pm.steady_state(level(bias=bias)), {"bias": [0.5]})
    true = pm.exact.steady_state(level()).current("L")
    assert abs(data["current"][0, 0] - true) < data["current_error"][0, 0] < 1e-2 * true


def test_a_subtraction_is_recorded():
    wide = pm.WideBand(0.5)
    model = pm.Model(pm.System([[0.2]]), {"L": pm.Lead(wide, 0.2, 0), "R": pm.Lead(wide, 0.1, 0)})
    state = pm.embed(model, 8).steady_state()
    taken = state.info["corrections"]["energy_current"]
    assert taken["L"] == -taken["R"] != 0 and "corrections" in str(state)
    assert state.info["corrections"]["heat_noise"]["L"] > 0
    before = repr(state.info)
    assert state.heat_noise("L") > 0 and repr(state.info) == before


def test_cold_leads_in_equilibrium_raise_no_alarm():
    state = pm.steady_state(level(LORENTZIAN, pm.Lorentzian(0.3, 2), T=1e-5, bias=0))
    assert abs(heat(state)) <= heat(state.error) < 1e-4


@pytest.mark.slow
def test_the_work_of_the_one_call_is_limited(monkeypatch):
    monkeypatch.setattr("pmdyn.accuracy.constants.OPTIONAL_WORK_LIMIT", 1e-3)
    monkeypatch.setattr("pmdyn.accuracy.constants.WORK_LIMIT", 1e-3)
    model = anderson(U=3.0, T=0.1)
    with pytest.warns(pm.AccuracyWarning, match="limit of work.*smaller rtol"):
        state = pm.steady_state(model, rtol=1e-4)
    fine = pm.embed(model, 6).steady_state(pm.solvers.Balanced(1e-3), check=False)
    assert state.info["stored_entries"] < fine.info["stored_entries"]
    assert abs(state.current("L") - fine.current("L")) < state.error.current("L")


@pytest.mark.slow
def test_verify_reports_on_the_interacting_result():
    model = dots(H, 3.1, LORENTZIAN, 0.43, 0.5)
    report = pm.verify(pm.embed(model, 2, window=(-3, 3)))
    truth = pm.embed(model, 4).steady_state("sectors", check=False)
    row = report["current L"]
    assert abs(row.pseudomodes - truth.current("L")) < row.bar and "error bar" in str(report)
    assert all(check.passed for check in report.checks if "conservation" in check.name)
    assert "spurious current at equilibrium" in [check.name for check in report.checks]


@pytest.mark.slow
def test_a_result_that_was_refined_for_a_small_current_still_gives_its_slope():
    def dot(bias):
        band, system = pm.Lorentzian(0.1, 3), pm.System(-1.375 * np.eye(2), {(0, 1): 2.0})
        sides = {"L": bias / 2, "R": -bias / 2}
        return pm.Model(system, {k: pm.Lead(band, 0.15, mu, [0, 1]) for k, mu in sides.items()})

    slope = pm.steady_state(dot(0.21)).differential_conductance("L", {"L": 0.5, "R": -0.5})
    above, below = (
        pm.embed(dot(bias), 8).steady_state(check=False).current("L") for bias in (0.24, 0.18)
    )
    assert slope == pytest.approx((above - below) / 0.06, rel=1e-2)
