"""The check against the true spectra: cases in which the error of a fit would set the answer."""

import runpy
import warnings
from pathlib import Path

import numpy as np
import pytest
import qutip
from scipy import integrate, linalg

import pmdyn as pm
from pmdyn.accuracy.fits import first_fits
from pmdyn.accuracy.spectra.doubts import doubts_of
from pmdyn.accuracy.spectra.prediction import propagator, widest_paths
from pmdyn.embedding.calculations import Steady, Transient

SX, SZ, UP = qutip.sigmax(), qutip.sigmaz(), qutip.basis(2, 0)
PLUS = (qutip.basis(2, 0) + qutip.basis(2, 1)).unit()


def qubit(energy, **baths):
    return pm.Model(pm.System(interaction=energy * SZ / 2), baths)


def ohmic(T, alpha, cutoff, s, operator=SX):
    return pm.BosonBath(qutip.OhmicEnvironment(T, alpha, cutoff, s), operator=operator)


def emitter():
    band = pm.Semicircle(0.6, 0.5, 1.0)
    return qubit(1.45, photons=pm.BosonBath(band, 0, qutip.sigmam(), rotating_wave=True))


def lines_of(model, calculation):
    baths = first_fits(model, calculation, 1e-2, "auto").embedding.baths
    return [line for bath in baths.values() for line in bath.target.lines]


def test_the_rate_equation_keeps_rates_that_are_thirty_decades_apart():
    W = np.array([[0, 1, 0], [2, 0, 3e-30], [0, 1e-30, 0]])
    assert propagator(W, np.inf)[:, 0] == pytest.approx(np.array([3, 6, 2]) / 11, rel=1e-5)
    early = linalg.expm(0.7 * (W - np.diag(W.sum(axis=0))))
    assert propagator(W, 0.7) == pytest.approx(early, abs=1e-2)
    assert widest_paths(W)[2, 0] == 1e-30


def test_an_ordinary_model_keeps_its_fits():
    assert not lines_of(qubit(1.0, phonons=ohmic(0.5, 0.02, 5, 1)), Steady())
    band = pm.Lorentzian(0.5, 1.0)
    leads = {"L": pm.Lead(band, 0.1, 0.25, [0, 1]), "R": pm.Lead(band, 0.1, -0.25, [0, 1])}
    model = pm.Model(pm.System(np.diag([-0.8, -0.7]), {(0, 1): 2.0}), leads)
    assert not lines_of(model, Steady())
    assert not lines_of(model, Transient.of(model, [1, 50], None))


@pytest.mark.slow
@pytest.mark.parametrize(("T", "alpha"), [(5e-5, 0.01), (0, 0.002)])
def test_a_slow_qubit_in_a_phonon_bath_is_thermal(T, alpha):
    state = pm.steady_state(qubit(1e-4, phonons=ohmic(T, alpha, 1, 3)))
    # The phonon cloud lowers the splitting, and ⟨σz⟩ again, by exp(−2α/π).
    overlap = np.exp(-2 * alpha / np.pi)
    truth = -overlap * (np.tanh(overlap) if T else 1)
    assert abs(state.expect(SZ) - truth) < state.error.expect(SZ) < 2e-2


@pytest.mark.slow
def test_a_qubit_far_above_the_cutoff_is_thermal():
    J = pm.SpectralDensity.from_function(lambda w: 1e-3 * w**3 * np.exp(-(w**2)), (0, np.inf))
    state = pm.steady_state(qubit(5, phonons=pm.BosonBath(J, 2.5, SX)))
    assert state.expect(SZ) == pytest.approx(-np.tanh(1), abs=3e-3)


@pytest.mark.slow
def test_a_small_population_is_right_in_a_relative_sense():
    state = pm.steady_state(qubit(1, phonons=ohmic(0.1, 1e-5, 5, 1)))
    virtual = integrate.quad(lambda w: 1e-5 / np.pi * w * np.exp(-w / 5) / (1 + w) ** 2, 0, 200)[0]
    assert state.expect(UP.proj()) == pytest.approx(np.exp(-10) + virtual, rel=2e-2)


@pytest.mark.slow
def test_a_slow_qubit_is_seen_beside_a_fast_one():
    one = qutip.qeye(2)
    slow, fast = qutip.tensor(SZ, one), qutip.tensor(one, SZ)
    baths = {
        "cold": ohmic(2e-3, 1e-3, 1, 3, qutip.tensor(SX, one)),
        "warm": ohmic(0.5, 1e-3, 1, 1, qutip.tensor(one, SX)),
    }
    model = pm.Model(pm.System(interaction=2e-3 * slow + 0.5 * fast), baths)
    fit = first_fits(model, Steady(), 1e-2, "auto").embedding.baths["cold"].modes
    up, down = fit.spectral_density([-4e-3, 4e-3])
    assert up / down == pytest.approx(np.exp(-2), rel=2e-2)


@pytest.mark.slow
def test_a_bound_state_of_photons_stays():
    # The pole of 1/(ω − 1.45 − Σ) and its weight, with Σ = 0.6 (x − √(x² − 1/4)) at x = ω − 1.
    x = max(np.roots([0.4**2 - 0.36, -2 * 0.4 * 0.45, 0.45**2 + 0.09]))
    weight = 1 / (0.4 + 0.6 * x / np.sqrt(x**2 - 0.25))
    run = pm.evolve(emitter(), [3e6], UP)
    assert abs(run.expect(SZ)[0] - (2 * weight**2 - 1)) < run.error.expect(SZ)[0] < 2e-2


def test_a_steady_state_beside_a_bound_state_is_not_unique():
    with pytest.warns(pm.AccuracyWarning, match="1.607.*not unique"):
        state = pm.embed(emitter(), 6).steady_state()
    assert state.error.expect(SZ) > 1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.* ± .*too coarse:pmdyn.AccuracyWarning")
def test_given_fits_that_set_a_rate_warn_and_get_a_wide_bar(tmp_path):
    extended = pm.embed(qubit(1e-4, phonons=ohmic(5e-5, 0.01, 1, 3)))
    with pytest.warns(pm.AccuracyWarning, match="sets the rate of the transition"):
        state = extended.steady_state()
    pm.save(state, tmp_path / "state.json")
    for one in state, pm.load(tmp_path / "state.json"):
        with warnings.catch_warnings(action="ignore"):
            assert abs(one.expect(SZ) + np.tanh(1)) < one.error.expect(SZ)


@pytest.mark.slow
def test_super_ohmic_dephasing_stops():
    alpha = 0.05
    run = pm.evolve(qubit(0, phonons=ohmic(0, alpha, 2, 3, SZ / 2)), [1e7], PLUS)
    assert abs(run.expect(SX)[0] - np.exp(-alpha / np.pi)) < run.error.expect(SX)[0] < 2e-2


@pytest.mark.slow
def test_a_localised_spin_has_a_bar_that_says_so():
    J = pm.SpectralDensity.from_function(lambda w: 0.8 * np.pi * np.sqrt(w), (0, 1))
    bath = pm.BosonBath(J, 0, SZ / 2)
    model = pm.Model(pm.System(interaction=0.05 * SX + 5e-6 * SZ), {"noise": bath})
    with warnings.catch_warnings(record=True, action="always") as caught:
        state = pm.embed(model, 4).steady_state(pm.solvers.Balanced(0.1))
        assert abs(state.expect(SZ) + 0.97) < state.error.expect(SZ)
    assert any("localises" in str(one.message) for one in caught)


@pytest.mark.slow
def test_a_level_in_a_pseudogap_gets_a_thermal_fit():
    J = pm.SpectralDensity.from_function(lambda w: 0.01 * abs(w) ** 3 * (1 - w**2), (-1, 1))
    model = pm.Model(pm.System(1e-3 * np.eye(2), {(0, 1): 0.1}), {"L": pm.Lead(J, 5e-4, 0, [0, 1])})
    fit = first_fits(model, Steady(), 1e-2, "auto").embedding.baths["L"].modes
    assert fit.error < 1e-2
    # The other spin's virtual electrons raise the level by 2.4e-5.
    assert fit.occupation(1.024e-3) == pytest.approx(1 / (1 + np.exp(2.048)), rel=1e-2)


@pytest.mark.slow
def test_a_free_level_in_a_pseudogap_is_thermal():
    J = pm.SpectralDensity.from_function(lambda w: 0.01 * abs(w) ** 3 * (1 - w**2), (-1, 1))
    model = pm.Model(pm.System([[2e-3]]), {"L": pm.Lead(J, 1e-3, 0)})
    state = pm.steady_state(model, check=False)
    assert state.occupations[0] == pytest.approx(1 / (1 + np.exp(2)), abs=2e-3)


@pytest.mark.slow
def test_a_fermionic_bound_state_stays_for_a_long_run():
    model = pm.Model(pm.System([[2.0]]), {"L": pm.Lead(pm.Semicircle(2, 2), T=0.1, mu=-10)})
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*current of")
        run = pm.evolve(model, [1, 1e6], [1])
    assert run.occupations[-1, 0] == pytest.approx(0.75**2, abs=5e-3)


def test_an_interaction_that_frees_a_bound_state_draws_no_warning():
    h, band = (
        np.diag([-1.0, -2, -1]) - 0.3 * (np.eye(3, k=1) + np.eye(3, k=-1)),
        pm.Semicircle(2, 2),
    )
    leads = {"L": pm.Lead(band, 0.02, 0.6, 0), "R": pm.Lead(band, 0.02, -0.6, 2)}
    assert len(pm.exact.bound_states(pm.Model(pm.System(h), leads)))
    model = pm.Model(pm.System(h, {(0, 1): 2, (1, 2): 2}), leads)
    fits = first_fits(model, Steady(), 0.1, "auto")
    assert not doubts_of(None, fits.embedding, Steady(), fits, 0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "seed"),
    [("few-levels", 14), ("solvable-bosons", 5), ("disguised", 1), ("weak-dots", 1)],
)
def test_a_quick_model_of_the_calibration(family, seed, monkeypatch):
    folder = Path(__file__).parent.parent / "benchmarks"
    monkeypatch.syspath_prepend(folder)
    calibration = runpy.run_path(str(folder / "calibration.py"))
    figures = calibration["figures"]([calibration["trial"](family, seed)])
    assert figures["numbers"] and not figures["silent"] and figures["covered"] >= 0.9
    assert not figures["alarms"] + figures["refused"] + figures["unfinished"]


@pytest.mark.slow
def test_the_default_call_on_a_table_starts_rough_and_is_right():
    omega, J = [1, 1.5, 2, 3, 4, 4.3, 4.5], [0, 0.8, 0.3, 0.4, 0.5, 1.8, 0]
    model = qubit(0, phonons=pm.BosonBath(pm.Tabulated(omega, J), 0.2, SZ / 2))
    times = np.linspace(0, 10, 41)
    run = pm.evolve(model, times, PLUS)
    w = np.linspace(1, 4.5, 20_001)
    noise = np.interp(w, omega, J) / np.tanh(w / 0.4) / (2 * np.pi * w**2)
    truth = np.exp(-np.trapezoid(noise * (1 - np.cos(np.outer(times, w))), w))
    assert abs(run.expect(SX) - truth).max() < run.error.expect(SX).max() < 1e-2
    assert run.extended.modes["phonons"].report.weighted_error > 1e-3
