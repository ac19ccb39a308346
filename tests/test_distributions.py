"""Leads that are filled by any f(ω), against thermal leads that add up to the same."""

import math

import numpy as np
import pytest
import qutip
from numpy.testing import assert_allclose
from qutip.solver import heom
from scipy import integrate, special

import pmdyn as pm
from pmdyn.baths.bath import as_bath
from pmdyn.cli import main

STEPS = (0.3, 0.05, 0.6), (0.7, 0.1, -0.4)
H = [[0.1, 0.3j], [-0.3j, -0.2]]
BANDS = pm.Semicircle(0.6, 2.0, 0.1), pm.Lorentzian(0.6, 1.5), pm.WideBand(0.4)


def double_step(omega):
    return sum(share * special.expit((mu - omega) / T) for share, T, mu in STEPS)


def pair(J, U=None, **drive):
    """A model with the double step, and one with a thermal lead for each step."""
    system, probe = pm.System(H, U), pm.Lead(0.5 * J, 0.08, 0.1, 1)
    steps = {f"L{k}": pm.Lead(s * J, T, mu, 0, **drive) for k, (s, T, mu) in enumerate(STEPS)}
    lead = pm.Lead(J, distribution=double_step, sites=0, **drive)
    return pm.Model(system, {"L": lead, "R": probe}), pm.Model(system, {**steps, "R": probe})


@pytest.mark.parametrize("J", BANDS)
def test_the_exact_steady_state_of_a_double_step(J):
    ours, theirs = map(pm.exact.steady_state, pair(J))
    assert_allclose(ours.covariance, theirs.covariance, atol=1e-8)
    for name in "current", "energy_current", "noise":
        assert getattr(ours, name)("R") == pytest.approx(getattr(theirs, name)("R"), rel=1e-7)
    slopes = [state.differential_conductance("R", {"R": 1}) for state in (ours, theirs)]
    assert slopes[0] == pytest.approx(slopes[1], rel=1e-7)
    assert ours.current("L") == pytest.approx(-theirs.current("R"), rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("J", BANDS[::2])
def test_the_exact_transient_of_a_shifted_double_step(J):
    ours, theirs = (pm.exact.evolve(model, [0.5, 3], [1, 0]) for model in pair(J, shift=np.sin))
    assert_allclose(ours.covariance, theirs.covariance, atol=1e-6)
    assert_allclose(ours.current("L"), theirs.current("L0") + theirs.current("L1"), atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("J", BANDS)
def test_the_default_call_and_its_error_bars(J):
    model, thermal = pair(J)
    state, truth = pm.steady_state(model), pm.exact.steady_state(thermal)
    assert abs(state.current("R") - truth.current("R")) <= state.error.current("R") < 2e-4
    slope = state.differential_conductance("R", {"R": 1})
    assert slope == pytest.approx(truth.differential_conductance("R", {"R": 1}), rel=2e-2)


@pytest.mark.slow
def test_an_interacting_double_step():
    ours, theirs = (pm.steady_state(model) for model in pair(BANDS[1], {(0, 1): 1.0}))
    bars = ours.error.current("R") + theirs.error.current("R")
    assert abs(ours.current("R") - theirs.current("R")) <= bars < 0.02 * abs(ours.current("R"))


@pytest.mark.slow
def test_it_merges_with_a_thermal_lead():
    J = BANDS[0]
    leads = {"L": pm.Lead(J, distribution=lambda w: 0.2 + 0.5 * double_step(w))}
    model = pm.Model(pm.System([[0.1]]), {**leads, "R": pm.Lead(2 * J, 0.1, 0.0)})
    state = pm.embed(model, tol=3e-4, merge=True).steady_state(check=False)
    assert state.current("L") == pytest.approx(pm.exact.steady_state(model).current("L"), rel=3e-3)


@pytest.mark.slow
def test_a_wide_band_with_a_constant_filling_is_a_lindblad_bath():
    model = pm.Model(pm.System([[0.7]]), {"L": pm.Lead(pm.WideBand(0.5), distribution=0.3)})
    times = np.array([0.5, 2.0, 6.0])
    expected = 0.3 + 0.7 * np.exp(-0.5 * times)
    exact = pm.exact.evolve(model, times, [1])
    assert_allclose(exact.occupations[:, 0], expected, atol=1e-6)
    assert_allclose(exact.current("L"), 0.5 * (0.3 - expected), atol=1e-6)
    assert_allclose(pm.evolve(model, times, [1]).occupations[:, 0], expected, atol=3e-3)


@pytest.mark.parametrize(
    "given",
    [
        double_step,
        lambda w: sum(share / (1 + math.exp((w - mu) / T)) for share, T, mu in STEPS),
        lambda w: sum(s * np.exp((mu - w) / T) / (1 + np.exp((mu - w) / T)) for s, T, mu in STEPS),
    ],
)
@pytest.mark.parametrize("J", BANDS)
def test_a_function_is_resolved_even_if_it_overflows_far_away(given, J):
    lead, omega = pm.Lead(J, distribution=given), np.linspace(-1.8, 2, 77)
    assert_allclose(lead.occupation(omega), double_step(omega), atol=1e-8)
    assert_allclose(as_bath(lead).filling.steps, STEPS[::-1], rtol=0.1)
    assert (lead.T, lead.mu) == (None, None)


@pytest.mark.parametrize("unit, zero", [(1e-9, 0), (1e6, 0), (1, 300)])
def test_any_unit_and_any_zero_of_energy(unit, zero):
    lead = pm.Lead(pm.WideBand(unit), distribution=lambda w: double_step(w / unit - zero))
    omega = np.linspace(-2, 2, 41)
    assert_allclose(lead.occupation(unit * (omega + zero)), double_step(omega), atol=1e-8)


def test_a_table_has_straight_lines_and_jumps():
    omega, f = [-1, 0.2, 0.2, 0.6], [1, 0.7, 0.2, 0]
    for table in (omega, f), (omega[::-1], f[::-1]), np.transpose([omega, f]):
        lead = pm.Lead(BANDS[1], distribution=table)
        assert_allclose(
            lead.occupation([-9, -0.4, 0.1999999, 0.4, 9]), [1, 0.85, 0.7, 0.1, 0], 1e-6
        )


def test_sharp_steps_give_landauers_current():
    J, level = pm.WideBand(0.2), 0.1
    lead = pm.Lead(J, distribution=lambda w: 0.5 * (w < -0.3) + 0.5 * (w < 0.4))
    model = pm.Model(pm.System([[level]]), {"L": lead, "R": pm.Lead(J, 0, -0.3)})
    window = integrate.quad(lambda w: 0.04 / ((w - level) ** 2 + 0.04), -0.3, 0.4)[0]
    assert pm.exact.steady_state(model).current("L") == pytest.approx(window / (4 * np.pi))
    assert_allclose(as_bath(lead).filling.steps, [(0.5, 0, -0.3), (0.5, 0, 0.4)], atol=0.011)


def test_an_environment_with_no_temperature_brings_its_own_filling():
    modes = pm.fit(pm.Lead(BANDS[1], distribution=double_step), 4)
    omega = np.linspace(-3, 3, 13)
    environment = modes.to_environment()
    for given in environment, heom.FermionicBath.from_environment(environment, qutip.destroy(2)):
        assert_allclose(pm.Lead(given).occupation(omega), modes.occupation(omega), atol=1e-6)


@pytest.mark.parametrize(
    "given, message",
    [
        (lambda w: 1.2 * double_step(w), r"between 0 and 1, but is 1\.\d+ at ω = -"),
        (lambda w: np.where(abs(w - 0.77) < 0.01, -0.2, 0.5), r"-0.2 at ω = 0.76"),
        (lambda w: np.sqrt(w), "nan at ω"),
        (lambda w: 0.5j + 0 * w, "between 0 and 1"),
        (([0, 1, 2], [1, 1.5, 0]), "1.5 at ω = 1"),
        (([0, 2, 1, 3], [1, 1, 0, 0]), "ascend or descend"),
        (([0, 1, 2], [1, 0]), "one number for each energy"),
    ],
)
def test_what_is_no_distribution_is_refused(given, message):
    with pytest.raises(pm.InputError, match=message):
        pm.Lead(BANDS[0], distribution=given)


@pytest.mark.parametrize(
    "ask",
    [
        lambda state: state.heat_current("L"),
        lambda state: state.heat_noise("L"),
        lambda state: state.power,
        lambda state: state.entropy_production,
        lambda state: state.differential_conductance("R", {"L": 1}),
        lambda state: pm.linear_response(state.model),
        lambda state: pm.Lead(BANDS[0], T=0.1, distribution=0.5),
    ],
)
def test_what_needs_a_chemical_potential_is_refused(ask):
    with pytest.raises(pm.InputError, match="distribution"):
        ask(pm.exact.steady_state(pair(BANDS[0])[0]))


@pytest.mark.slow
def test_it_is_verified_saved_and_exported(tmp_path):
    extended = pm.embed(pair(BANDS[1])[0], tol=3e-4)
    report = pm.verify(extended)
    assert report["current L"].error < 1e-3 and all(check.passed for check in report.checks)
    state = extended.steady_state()
    pm.save(state, tmp_path / "state.json")
    loaded = pm.load(tmp_path / "state.json")
    assert loaded.model == state.model and str(loaded) == str(state)
    heats = state.to_dataset()["heat_current"].values
    assert np.isnan(heats[0]) and heats[1] == state.heat_current("R")

    with pytest.warns(pm.AccuracyWarning):
        small = pm.embed(extended.model, 1)
    q = small.to_qutip()
    current = qutip.expect(q.current("L"), qutip.steadystate(q.H, q.c_ops))
    assert current == pytest.approx(small.steady_state(check=False).current("L"))


@pytest.mark.slow
def test_the_model_file_and_its_sweep(tmp_path):
    omega = np.linspace(-3, 3, 601)
    np.savetxt(tmp_path / "f.dat", np.transpose([1000 * omega, double_step(omega)]))
    band = 'J = { shape = "lorentzian", height = 0.5, half_width = 1 }'
    (file := tmp_path / "model.toml").write_text(f"""
        parameters = {{ V = 0.6 }}
        sweep = {{ V = [0.2, 0.6] }}
        system = {{ h = [[0.1]] }}
        [leads.steps]
        {band}
        distribution = [
            {{ share = 0.3, T = 0.05, mu = "V" }},
            {{ share = 0.7, T = 0.1, mu = -0.4 }},
        ]
        [leads.table]
        {band}
        distribution = {{ omega = [-1, 1], f = [1, 0] }}
        [leads.file]
        {band}
        distribution = {{ file = "f.dat", unit = 1e-3 }}
    """)
    model = pm.read_model(file)
    found = [lead.occupation(0.3) for lead in model.leads.values()]
    assert_allclose(found, [double_step(0.3), 0.35, double_step(0.3)])
    pm.save(model, tmp_path / "model.json")
    assert pm.load(tmp_path / "model.json") == model
    assert main(["sweep", str(file), "--workers", "1", "--output", str(tmp_path / "map.nc")]) == 0
    current = pm.load(tmp_path / "map.nc")["current"].sel(lead="steps", V=0.6)
    assert float(current) == pytest.approx(pm.exact.steady_state(model).current("steps"), rel=0.02)


def level_with(dissipators, J=BANDS[2], **others):
    leads = {"L": pm.Lead(J, 0.2, 0.3), "R": pm.Lead(J, 0.2, -0.3, 1), **others}
    model = pm.Model(pm.System(H, dissipators=dissipators), leads)
    return pm.embed(model, 6).steady_state(check=False)


@pytest.mark.filterwarnings("ignore::pmdyn.AccuracyWarning")
@pytest.mark.parametrize(
    "jump", [np.diag([0.3, 0]), 0.3 * pm.Space(2).c(0), 0.3 * qutip.fdestroy(2, 0).dag()]
)
def test_a_wide_band_beside_a_dissipator_has_no_finite_heat_current(jump):
    state = level_with([jump])
    with pytest.raises(pm.InputError, match="logarithm of the bandwidth"):
        state.heat_current("L")
    assert np.isfinite(
        [state.heat_current("R"), level_with([jump], BANDS[1]).heat_current("L")]
    ).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pmdyn.AccuracyWarning")
def test_nor_beside_a_wide_band_that_is_full():
    state = level_with([], full=pm.Lead(BANDS[2], distribution=1))
    with pytest.raises(pm.InputError, match="differs at infinite energy"):
        state.energy_current("L")
