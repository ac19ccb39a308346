"""Cases in which a good fit gives a poor result: each must be put right, or warn."""

import numpy as np
import pytest
import qutip
from models import LORENTZIAN, SEMICIRCLE, level
from scipy.linalg import null_space

import pmdyn as pm

WIDE = pm.WideBand(0.5)


def blockaded(coupling, T, levels, bias=0.0):
    band = pm.Lorentzian(coupling, 3.0)
    leads = {"L": pm.Lead(band, T, bias / 2, [0, 1]), "R": pm.Lead(band, T, -bias / 2, [0, 1])}
    return pm.Model(pm.System(np.diag(levels), U={(0, 1): 2.0}), leads)


def assert_covered(ours, true, get):
    assert np.all(abs(get(ours) - get(true)) <= get(ours.error))


@pytest.mark.slow
def test_a_spin_in_coulomb_blockade_warns_until_it_is_thermal():
    model = blockaded(0.005, 0.1, [-1.1, -0.9])
    coarse = pm.embed(model, 3, merge=True)
    thermal = 1 / (1 + np.exp([-2, 2]))
    for run in (coarse.steady_state, lambda: coarse.evolve([1e5], [1, 0])):
        with pytest.warns(pm.AccuracyWarning, match="the occupation of site . is .* ±"):
            found = run()
        assert np.all(abs(found.occupations - thermal) < found.error.occupations)
    with pytest.warns(pm.AccuracyWarning, match="the occupation of site 1 is .* ±"):
        early = coarse.evolve([10.0], [1, 0])
    fine = pm.embed(model, 8, merge=True)
    true = fine.evolve([10.0], [1, 0], "heom", depth=2, check=False)
    assert_covered(early, true, lambda x: x.occupations[:, 1])
    state = fine.steady_state("heom", depth=2, check=False)
    assert state.occupations[0] == pytest.approx(thermal[0], abs=1e-2)


@pytest.mark.slow
def test_a_blocked_current_warns():
    with pytest.warns(pm.AccuracyWarning, match="the current of '.' is .* ±"):
        state = pm.embed(blockaded(1e-6, 0.1, [0, -1], bias=0.4), 3, merge=True).steady_state()
    # The rate equation of the states 00, 01, 10 and 11.
    energies, rates = np.array([0, -1, 0, 1]), np.zeros((2, 4, 4))
    for a, b in (0, 1), (0, 2), (1, 3), (2, 3):
        step = energies[b] - energies[a]
        f = 1 / (1 + np.exp((step - np.array([0.2, -0.2])) / 0.1))
        rates[:, b, a], rates[:, a, b] = np.array([f, 1 - f]) / (1 + (step / 3) ** 2)
    total = rates.sum(axis=0)
    p = null_space(total - np.diag(total.sum(axis=0)))[:, 0]
    current = 1e-6 * ((np.tril(rates[0]) - np.triu(rates[0])) @ p).sum() / p.sum()
    assert abs(state.current("L") - current) < state.error.current("L")


@pytest.mark.slow
def test_heat_flows_rightly_between_wide_bands_on_one_site():
    model = pm.Model(pm.System([[0.2]]), {"L": pm.Lead(WIDE, 0.2, 0), "R": pm.Lead(WIDE, 0.1, 0)})
    extended, times = pm.embed(model, 8), [0, 2, 10]
    exact = pm.exact.steady_state(model).heat_current("L")
    assert extended.steady_state().heat_current("L") == pytest.approx(exact, rel=1e-2)
    ours, true = extended.evolve(times), pm.exact.evolve(model, times)
    np.testing.assert_allclose(ours.energy_current("R"), true.energy_current("R"), atol=2e-4)
    with pytest.raises(pm.InputError, match="infinite"):
        ours.coupling_energy("L")


@pytest.mark.filterwarnings("ignore::pmdyn.AccuracyWarning")
def test_qutip_gets_the_same_energy_current_of_wide_bands():
    extended = pm.embed(level(WIDE, pm.WideBand(0.2)), 2)
    q = extended.to_qutip()
    found = qutip.expect(q.energy_current("L"), qutip.steadystate(q.H, q.c_ops))
    assert found == pytest.approx(extended.steady_state(check=False).energy_current("L"), rel=1e-6)


def test_a_current_that_drowns_in_the_error_of_the_fits_warns():
    model = level(right=LORENTZIAN, bias=1e-6)
    with pytest.warns(pm.AccuracyWarning, match="the current of '.' is .* ±"):
        state = pm.embed(model, 6).steady_state()
    assert_covered(state, pm.exact.steady_state(model), lambda x: x.current("L"))


@pytest.mark.slow
def test_a_pumped_charge_that_drowns_warns():
    slow = [([[0.05]], lambda t: np.cos(2 * np.pi * t / 50))]
    model = level(right=LORENTZIAN, bias=0, drive=slow)
    with pytest.warns(pm.AccuracyWarning, match="the mean current of '.' is .* ±"):
        cycle = pm.embed(model, 4).periodic_state(50, [0])
    assert_covered(cycle, pm.exact.periodic_state(model, 50, [0]), lambda x: x.average.current("L"))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.* ± .*too coarse:pmdyn.AccuracyWarning")
def test_a_bound_state_is_kept_and_told_of():
    model = pm.Model(pm.System([[2.0]]), {"L": pm.Lead(pm.Semicircle(2, 2), T=0.1, mu=-10)})
    extended = pm.embed(model, 10)
    assert extended.evolve([30], [1]).occupations[0, 0] == pytest.approx(0.75**2, abs=1e-2)
    with pytest.warns(pm.AccuracyWarning, match="bound state"):
        extended.steady_state()
    with pytest.warns(pm.AccuracyWarning, match="should never decay"):
        extended.evolve([1e6], [1])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(has an error of|is off by|too coarse):pmdyn.AccuracyWarning")
def test_neither_a_drive_nor_an_interaction_hides_a_bound_state():
    lead = pm.Lead(SEMICIRCLE, 0.1, 0)
    driven = pm.Model(pm.System([[2.0]], drive=[([[1e-6]], np.cos)]), {"L": lead})
    with pytest.raises(pm.AccuracyWarning, match="bound state"):
        pm.embed(driven, 4).periodic_state(2 * np.pi)
    lead = pm.Lead(pm.Semicircle(2, 1), 0.1, 0, [0, 1])
    extended = pm.embed(pm.Model(pm.System(0.8 * np.eye(2), U={(0, 1): 1e-9}), {"L": lead}), 2)
    for run in (extended.steady_state, lambda: extended.evolve([50])):
        with pytest.warns(pm.AccuracyWarning, match="bound state"):
            run()


@pytest.mark.slow
def test_a_drive_beyond_the_window_warns():
    pulse = [([[1.0]], lambda t: 300.0 * (t > 500))]
    extended = pm.embed(level(WIDE, drive=pulse), 5)
    with pytest.warns(pm.AccuracyWarning, match="current of '.' is .* ±"):
        run = extended.evolve([500.01])
    assert_covered(run, pm.exact.evolve(extended.model, [500.01]), lambda x: x.current("L"))


@pytest.mark.slow
def test_a_driven_system_between_equally_hot_leads_is_no_engine():
    drive = [(np.diag([0.5, 0]), np.cos), (np.diag([0, 0.5]), np.sin)]
    for bias in (-0.01, 0.01):
        leads = {"L": pm.Lead(LORENTZIAN, 0.2, bias, 0), "R": pm.Lead(LORENTZIAN, 0.2, 0, 1)}
        model = pm.Model(pm.System([[0.5, 0.4], [0.4, 0.5]], drive=drive), leads)
        average = pm.embed(model, 5).periodic_state(2 * np.pi, [0], check=False).average
        assert np.isnan(average.efficiency)
    with pytest.raises(pm.InputError, match="average the cycle"):
        _ = average.energy


def test_pairing_has_no_equilibrium_away_from_zero():
    a, b = qutip.fdestroy(2, 0), qutip.fdestroy(2, 1)
    system = pm.System(np.zeros((2, 2)), interaction=0.2 * (a * b + b.dag() * a.dag()))
    leads = {name: pm.Lead(LORENTZIAN, 0.5, 0.3, site) for site, name in enumerate("LR")}
    with pytest.raises(pm.InputError, match="superconductor"):
        pm.embed(pm.Model(system, leads), 2).linear_response()
