"""The thermal fit, and the options of `fit`."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st
from models import LORENTZIAN, PAPER_J, SEMICIRCLE, anderson, fit_error

import pmdyn as pm

pytestmark = pytest.mark.filterwarnings("ignore:.* has an error of:pmdyn.AccuracyWarning")
LEAD = pm.Lead(SEMICIRCLE, T=0.1, mu=0.25)


def assert_physical(modes):
    for rates in (modes.gain, modes.loss):
        assert np.linalg.eigvalsh(rates)[0] >= -1e-12 * modes.rates[-1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("J", "peer"),
    [
        (SEMICIRCLE, [3.7e-2, 8.1e-3, 2.9e-3, 1.4e-3 / 3]),
        (PAPER_J, [6.2e-2, 1.9e-2, 2.3e-3, 5.9e-4]),
    ],
)
def test_beats_the_errors_of_realtimebath(J, peer):
    for count, theirs in zip((4, 6, 8, 12), peer, strict=True):
        modes = pm.fit(J, count)
        assert len(modes) == count
        assert fit_error(modes, J) < 0.9 * theirs


@pytest.mark.parametrize("method", ["thermal", "esprit", "diagonal", "grid", "paired-grid"])
def test_the_reported_error_is_the_true_integral(method):
    modes = pm.fit(LEAD, 6, method=method)
    assert modes.error == pytest.approx(fit_error(modes, SEMICIRCLE, 0.1, 0.25), rel=2e-3)
    assert_physical(modes)


@pytest.mark.slow
def test_the_error_of_a_large_grid_matches_its_sum_of_lorentzians():
    modes = pm.fit(SEMICIRCLE, 900, method="grid")
    omega = np.append(np.linspace(-1.5, 1.5, 3000), [-1e6, 40])
    rates, distance = modes.Gamma.diagonal().real, omega[:, None] - modes.Lambda.diagonal().real
    plain = (abs(modes.zeta[:, 0]) ** 2 * rates / (distance**2 + rates**2 / 4)).sum(axis=1)
    np.testing.assert_allclose(modes.spectral_density(omega), plain, rtol=1e-11)


def test_more_modes_are_never_worse():
    errors = [pm.fit(LEAD, count).error for count in range(1, 11)]
    assert np.all(np.diff(errors) <= 0)


def test_tol_takes_the_fewest_modes():
    modes = pm.fit(LEAD, tol=5e-3)
    assert modes.error <= 5e-3 < pm.fit(LEAD, len(modes) - 1).error
    assert pm.fit(LEAD).error <= 1e-3


def test_a_missed_tolerance_says_what_was_reached():
    with pytest.warns(pm.AccuracyWarning, match=r"missed tol = 1e-12: it reached .*e-02 with 4"):
        assert len(pm.fit(SEMICIRCLE, tol=1e-12, max_modes=4)) == 4


def test_a_lorentzian_is_one_mode():
    modes = pm.fit(pm.Lorentzian(0.7, 2.0, 3.0), tol=1e-10)
    assert len(modes) == 1
    np.testing.assert_allclose(modes.W, [[-3j - 2]], rtol=1e-9)
    assert abs(modes.zeta[0, 0]) ** 2 == pytest.approx(0.7, rel=1e-9)


def test_a_narrow_peak_far_away_is_fitted():
    J = pm.Lorentzian(1, 1) + pm.Lorentzian(1, 0.001, 50)
    modes = pm.fit(J, tol=1e-6)
    assert len(modes) == 2
    np.testing.assert_allclose(modes.spectral_density([0, 50]), [1, 1 + 1 / 2501], rtol=1e-4)


@pytest.mark.slow
def test_another_process_gives_the_same_fit():
    code = (
        "import pickle, sys, pmdyn as pm;"
        "sys.stdout.buffer.write(pickle.dumps(pm.fit(pm.Lead(pm.Semicircle(.5, 1), .1, .25), 5)))"
    )
    other = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    pm.fit(LEAD, 7)
    assert pickle.loads(other) == pm.fit(LEAD, 5)


@pytest.mark.parametrize(("unit", "zero"), [(1e-24, 0), (1e9, 0), (1, 300)])
def test_neither_the_unit_nor_the_zero_of_energy_matters(unit, zero):
    J = pm.Semicircle(0.5 * unit, unit, zero * unit)
    moved = pm.fit(pm.Lead(J, 0.1 * unit, (0.25 + zero) * unit), 5)
    omega = np.linspace(-1.5, 1.5, 31)
    found = moved.filled_density((omega + zero) * unit) / unit
    np.testing.assert_allclose(found, pm.fit(LEAD, 5).filled_density(omega), atol=1e-5)


@pytest.mark.slow
@settings(max_examples=8)
@given(
    st.sampled_from([pm.Semicircle, pm.Lorentzian, pm.FlatBand]),
    st.floats(0.3, 3),
    st.floats(-1, 1),
    st.sampled_from([0, 2e-4, 0.05, 200]),
    st.floats(-3, 3),
)
def test_any_lead_gets_a_physical_fit_that_knows_its_error(shape, width, center, T, mu):
    J = shape(1.0, width, center) + pm.Semicircle(0.3, 0.4, 2.0)
    modes = pm.fit(pm.Lead(J, T, mu), 4)
    assert_physical(modes)
    assert modes.error == pytest.approx(fit_error(modes, J, T, mu), rel=1e-2)
    assert modes.error < 0.4


@pytest.mark.parametrize("J", [pm.Semicircle(0.5, 1.0, 0.3), pm.WideBand(0.5)])
def test_a_reflected_or_moved_fit_is_right_for_its_own_lead(J):
    lead, window = pm.Lead(J, T=0.2, mu=-0.1), (-0.6, 0.9)
    modes, omega = pm.fit(lead, 8, window=window), np.linspace(-0.5, 0.8, 14)
    assert (modes.report.mu, modes.report.window) == (lead.mu, window)
    np.testing.assert_allclose(
        modes.filled_density(omega), J(omega) * lead.occupation(omega), atol=3e-3
    )
    # Modes with no report are measured anew.
    plain = pm.Pseudomodes(modes.Lambda, modes.Gamma, modes.zeta, modes.gain)
    model = pm.Model(pm.System([[0.2]]), {"L": lead})
    measured = pm.embed(model, {"L": plain}, window=window).modes["L"].report
    assert modes.report.weighted_error == pytest.approx(measured.weighted_error, rel=1e-3)
    assert (modes.report.cutoff or ()) == pytest.approx(measured.cutoff or (), rel=1e-3)


def test_an_interacting_model_gets_fits_that_resolve_a_kondo_peak():
    lead = pm.Lead(pm.WideBand(2.0), T=0.005, mu=0.7, sites=[0, 1])
    model = pm.Model(pm.System(-3.3 * np.eye(2), U={(0, 1): 8.0}), {"L": lead})
    modes, omega = pm.embed(model).modes["L"], 0.7 + np.linspace(-0.1, 0.1, 201)
    np.testing.assert_allclose(modes.occupation(omega), lead.occupation(omega), atol=2e-3)
    np.testing.assert_allclose(modes.spectral_density(omega), 2.0, rtol=3e-3)
    assert min(np.abs(modes.report.cutoff)) > 2000


def test_an_interacting_model_gets_the_rare_rates_of_a_blockade_right():
    model = anderson(pm.Lorentzian(0.02, 1.0), U=2.0, energy=-0.8, T=0.1)
    for name, modes in pm.embed(model).modes.items():
        lead = model.leads[name]
        rare = modes.spectral_density(-0.8) - modes.filled_density(-0.8)
        # A focus resolves fillings down to 1e-4.
        assert rare / lead.J(-0.8) == pytest.approx(1 - lead.occupation(-0.8), rel=3e-3, abs=3e-7)


def test_only_two_modes_are_damped_and_lambda_has_five_bands():
    modes = pm.fit(LEAD, 7)
    assert not modes.Gamma[2:].any()
    assert not np.triu(modes.Lambda, 3).any()


def test_a_window_or_a_weight_draws_the_modes():
    lead, omega = pm.Lead(pm.FlatBand(1, 20), T=0.05, mu=0), np.linspace(-0.5, 0.5, 101)

    def miss(**options):
        return abs(pm.fit(lead, 6, **options).occupation(omega) - lead.occupation(omega)).max()

    assert max(miss(window=(-1, 1)), miss(weight=lambda x: 1 / (1 + x**2))) < miss() / 5


@pytest.mark.slow
def test_a_matrix_with_fixed_eigenvectors():
    def J(omega):
        corner = omega * np.exp(0.7j)
        return np.sqrt(1 - omega**2) * np.array([[1, corner], [np.conj(corner), 1]])

    lead = pm.Lead(pm.SpectralDensity.from_function(J, (-1, 1)), T=0.1, mu=0.2)
    modes = pm.fit(lead, 16)
    assert len(modes) == 16
    assert fit_error(modes, lead.J, 0.1, 0.2) < 2e-2
    model = pm.Model(pm.System([[0.1, 0.2j], [-0.2j, -0.2]]), {"lead": lead})
    found = pm.embed(model, {"lead": modes}).steady_state().covariance
    np.testing.assert_allclose(found, pm.exact.steady_state(model).covariance, atol=2e-3)


@pytest.mark.slow
def test_a_matrix_whose_eigenvectors_turn():
    def J(omega):
        vector = np.array([np.cos(omega), np.exp(0.7j) * np.sin(omega)])
        return np.sqrt(1 - omega**2) * (0.3 * np.eye(2) + np.outer(vector, vector.conj()))

    lead = pm.Lead(pm.SpectralDensity.from_function(J, (-1, 1)), T=0.2, mu=0.2)
    modes = pm.fit(lead, 8)
    assert_physical(modes)
    assert modes.error == pytest.approx(fit_error(modes, lead.J, 0.2, 0.2), rel=2e-3)
    assert modes.error < 6e-2


def test_one_combination_of_sites_needs_one_channel():
    vector = np.array([0.6, 0.8j])
    modes = pm.fit(pm.Lead(SEMICIRCLE * np.outer(vector, vector.conj()), T=0.1, mu=0.25), 6)
    assert modes.error == pytest.approx(pm.fit(LEAD, 6).error, rel=1e-3)


def test_a_poor_fit_says_what_is_at_fault():
    with pytest.warns(pm.AccuracyWarning, match="J itself is at fault"):
        pm.fit(SEMICIRCLE, 1)
    with pytest.warns(pm.AccuracyWarning, match="the occupation is at fault"):
        pm.fit(pm.Lead(PAPER_J, 0.1, 0.25), 6, method="esprit")


def test_a_kernel_whose_j_goes_negative_is_repaired_at_a_stated_cost():
    kernel = pm.paper.table("semicircle-coupled")
    modes = pm.fit(kernel)
    assert_physical(modes)
    assert 0 < modes.report.repair == modes.error < 1e-2
    assert modes.error == pytest.approx(fit_error(modes, kernel.spectral_density), rel=0.1)
    with pytest.raises(pm.InputError, match="no option"):
        pm.fit(kernel, modes=4)


def test_qutip_environments_go_in_and_come_out():
    environment = qutip.LorentzianEnvironment(T=0.3, mu=0.4, gamma=0.5, W=2.0)
    modes, omega, t = pm.fit(environment, 6), np.linspace(-2, 2, 9), np.linspace(0, 3, 7)
    assert modes.spectral_density(omega) == pytest.approx(
        environment.spectral_density(omega), rel=2e-2
    )
    exported = modes.to_environment()
    assert isinstance(exported, qutip.ExponentialFermionicEnvironment)
    for name in ("correlation_function_plus", "correlation_function_minus"):
        ours, theirs = (getattr(one, name)(t) for one in (exported, environment))
        assert abs(ours - theirs).max() < modes.error * 0.5


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"method": "espirt"}, pm.InputError, "Did you mean 'esprit'"),
        ({"modes": 0}, pm.InputError, "at least 1"),
        ({"modes": 2.5}, TypeError, "integer"),
        ({"modes": 4, "tol": 1e-2}, pm.InputError, "not both"),
        ({"tol": -1}, pm.InputError, "positive"),
        ({"modes": 10**6}, pm.TooLargeError, "limit of 128"),
        ({"window": (1, 0)}, pm.InputError, "low < high"),
        ({"width_ratio": 2}, pm.InputError, "grids only"),
        ({"method": "prony", "window": (0, 1)}, pm.InputError, "takes no window"),
        ({"weight": lambda x: -1 + 0 * x}, pm.InputError, "not be negative"),
    ],
)
def test_bad_options(options, error, message):
    with pytest.raises(error, match=message):
        pm.fit(LORENTZIAN, **options)


@pytest.mark.slow
def test_the_fit_of_a_wide_band_goes_on_past_a_slow_stretch():
    lead = pm.Lead(pm.WideBand(0.4), T=0.1, mu=0.05)
    modes = pm.fit(lead, tol=4e-5, window=(-0.8, 0.9))
    assert len(modes) <= 15
    np.testing.assert_allclose(modes.spectral_density(np.linspace(-0.8, 0.9, 9)), 0.4, rtol=1e-4)


def test_a_wide_band_needs_a_window():
    with pytest.raises(pm.InputError, match="window"):
        pm.fit(pm.WideBand(1.0), 4)


@pytest.mark.parametrize("J", [pm.WideBand(0.0), 0 * pm.WideBand(1.0)])
def test_a_wide_band_of_rate_zero_is_like_any_zero_lead(J):
    lead = pm.Lead(J, T=0.0, mu=0.3)
    assert not lead.correlation_plus([0.0, 1.0]).any()
    for source in (J, lead):
        modes = pm.fit(source, 2)
        assert modes.error == 0 and not modes.zeta.any()


def test_a_weight_alone_gives_a_wide_band_its_scale():
    modes = pm.fit(pm.WideBand(0.5), 4, weight=lambda omega: np.exp(-((omega - 2) ** 2)))
    np.testing.assert_allclose(modes.spectral_density([1.5, 2.0, 2.5]), 0.5, rtol=1e-2)
