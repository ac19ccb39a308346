"""`verify` and `converge`."""

import json

import numpy as np
import pytest
from models import LORENTZIAN, PAPER_J, SEMICIRCLE, anderson, level, ring

import pmdyn as pm

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(has an error of|is off by):pmdyn.AccuracyWarning"
)
unsettled = pytest.mark.filterwarnings("ignore:the observable .* error of:pmdyn.AccuracyWarning")


def failed(report):
    return [check.name for check in report.checks if not check.passed]


@pytest.mark.slow
def test_a_good_fit_passes():
    report = pm.verify(pm.embed(level(), 10))
    # Landauer and Levitov–Lesovik, by scipy.integrate.quad.
    assert report["current L"].exact == pytest.approx(0.066477536, abs=1e-8)
    assert report["noise L"].exact == pytest.approx(0.031700274, abs=1e-8)
    assert report["current L"].error < report.error < 2e-3
    assert len(report.checks) == 5
    assert not failed(report) and not report.notes
    assert "0.06647754" in str(report)
    assert json.loads(json.dumps(report.to_dict()))["error"] == report.error


@pytest.mark.slow
def test_the_errors_of_the_fit_and_of_the_dissipators_stand_apart():
    row = pm.verify(pm.embed(level(PAPER_J), 6, method="esprit"))["current L"]
    assert row.fit_error < 1e-3 and row.dissipator_error > 2 and row.drowned
    # At infinite temperature local dissipators are exact, and this mode is too strong.
    mode = pm.Pseudomodes([0.0], [2.0], [0.6])
    extended = pm.embed(level(LORENTZIAN, T=1e9), {"L": mode, "R": mode})
    (row,) = (
        row for row in pm.verify(extended, [1, 2]).rows if row.name == "occupation 0" and row.at
    )
    assert row.dissipator_error < 1e-5 and row.fit_error > 0.1


@pytest.mark.slow
def test_noise_at_zero_temperature_is_shown_to_be_the_weak_point():
    report = pm.verify(pm.embed(level(T=0), 6))
    assert report["current L"].error < 1e-2
    assert report.error == pytest.approx(report["noise L"].error)
    assert report.error > 0.1


@pytest.mark.slow
def test_unequal_leads_at_equilibrium():
    report = pm.verify(pm.embed(level(right=LORENTZIAN, bias=0), 3))
    assert report["current L"].exact == 0 and report["current L"].drowned
    assert "spurious heat current at equilibrium" in failed(report)
    assert "smaller than its own error" in str(report)
    assert pm.verify(pm.embed(level(right=LORENTZIAN, bias=0), 8))["conductance"].error < 1e-3


def test_a_broken_second_law_is_caught():
    wrong = {"L": pm.fit(pm.Lead(SEMICIRCLE, 0.1, -0.25), 6), "R": pm.fit(level().leads["L"], 6)}
    with pytest.warns(pm.AccuracyWarning, match="were fitted at"):
        extended = pm.embed(level(), wrong)
    assert failed(pm.verify(extended)) == ["entropy production ≥ 0"]


@pytest.mark.slow
def test_the_report_does_not_depend_on_the_unit_of_energy():
    plain, scaled = (
        pm.verify(pm.embed(ring(unit), 5), np.array([1, 3]) / unit, initial=[1, 0, 0])
        for unit in (1, 1e-24)
    )
    assert {row.section for row in plain.rows} == {
        "steady state",
        "counting",
        "spectra",
        "transient",
    }
    assert [row.error for row in scaled.rows] == pytest.approx([r.error for r in plain.rows], 1e-2)
    assert failed(scaled) == failed(plain)


@pytest.mark.slow
def test_an_interacting_model_is_checked_with_its_interaction():
    extended = pm.embed(anderson(), 3, merge=True)
    row = pm.verify(extended)["current L"]
    assert row.pseudomodes == pytest.approx(extended.steady_state(check=False).current("L"))
    true = pm.embed(anderson(), 4, merge=True).steady_state("sectors", check=False)
    assert abs(row.pseudomodes - true.current("L")) < row.bar < 1e-3 * true.current("L")


@pytest.mark.slow
def test_a_driven_model():
    extended = pm.embed(level(LORENTZIAN, drive=[([[0.3]], np.cos)]), 5)
    assert "drive was left out" in pm.verify(extended).notes[0]
    report = pm.verify(extended, period=2 * np.pi)
    assert report["work"].error < report.error < 1e-2
    assert not failed(report)


def test_mistakes():
    with pytest.raises(TypeError, match="embed"):
        pm.verify(level())
    with pytest.raises(pm.InputError, match="needs times"):
        pm.verify(pm.embed(level(), 6), initial=[1])
    with pytest.raises(pm.InputError, match="ascending"):
        pm.converge(level(), modes=[4, 3])
    with pytest.raises(TypeError, match="must hold numbers"):
        pm.converge(level(), lambda extended: extended.steady_state(), [5, 6])


@pytest.mark.slow
@pytest.mark.parametrize("model", [level(), level(LORENTZIAN), level(T=0), ring()])
@pytest.mark.parametrize("modes", [[2, 3, 4], [3, 4, 5, 6]])
@unsettled
def test_the_estimate_covers_the_true_error(model, modes):
    result, exact = pm.converge(model, modes=modes), pm.exact.steady_state(model)
    for name, true in (("occupations", exact.occupations), ("current L", exact.current("L"))):
        value, error = result[name]
        assert np.all(abs(value - true) <= error)
        assert np.all(error < 0.2 * abs(true))


def test_any_observable_converges():
    times = [1.0, 2.0, 5.0]
    result = pm.converge(level(), lambda x: {"n": x.evolve(times).occupations[:, 0]}, [4, 6, 8])
    value, error = result["n"]
    assert result.history["n"].shape == (3, 3)
    assert np.all(abs(value - [0.1109375, 0.3122325, 0.3537473]) < error)  # unitary.evolve
    assert "n[2]" in str(result)


@pytest.mark.slow
@unsettled
def test_a_series_that_outgrows_the_memory_keeps_what_it_has():
    with pytest.warns(pm.AccuracyWarning, match="the series ends at 2 modes"):
        result = pm.converge(anderson(), modes=[1, 2, 12], merge=True, solver="sectors")
    assert result.modes == (1, 2)
