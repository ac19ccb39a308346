"""Linear response and periodic states of extended systems, against the exact theory."""

import numpy as np
import pytest
from models import LORENTZIAN, SEMICIRCLE, anderson, level, ring

import pmdyn as pm

COEFFICIENTS = "conductance", "thermopower", "thermal_conductance"


def in_equilibrium(model, T, mu):
    leads = {name: pm.Lead(lead.J, T, mu, lead.sites) for name, lead in model.leads.items()}
    return pm.Model(model.system, leads)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (level(right=0.3 * SEMICIRCLE, bias=0), {}),
        (level(right=0.3 * SEMICIRCLE, bias=0), {"merge": True}),
        (level(right=LORENTZIAN, bias=0), {}),
        (in_equilibrium(ring(), 0.2, 0.1), {}),
        (in_equilibrium(ring(1e-24, 50), 0.2e-24, 50.1e-24), {}),
    ],
)
def test_linear_response(model, options):
    ours, exact = pm.embed(model, 8, **options).linear_response(), pm.exact.linear_response(model)
    for name in COEFFICIENTS:
        assert getattr(ours, name)() == pytest.approx(getattr(exact, name)(), rel=3e-3, abs=0)


def test_three_leads_of_which_two_are_proportional():
    base = in_equilibrium(ring(), 0.2, 0.1)
    probe = pm.Lead(0.5 * base.leads["L"].J, 0.2, 0.1, sites=0)
    model = pm.Model(base.system, {**base.leads, "P": probe})
    ours, exact = pm.embed(model, 8).linear_response(), pm.exact.linear_response(model)
    np.testing.assert_allclose(ours.onsager, exact.onsager, atol=2e-3 * abs(exact.onsager).max())


def test_the_many_body_solver_gives_the_same_response():
    extended = pm.embed(level(LORENTZIAN, pm.Lorentzian(0.3, 2), T=0.4, bias=0), 3)
    ours, other = (
        extended.linear_response(solver, check=False) for solver in ("sectors", "covariance")
    )
    np.testing.assert_allclose(ours.onsager, other.onsager, atol=1e-7)


def test_the_conductance_of_a_weakly_coupled_dot_follows_the_rate_equation():
    rate, U, energy, T = 1e-3, 1.0, -0.2, 0.3
    model = anderson(pm.Lorentzian(rate, 3.0), U, energy, T, bias=0, ratio=1.0)
    transitions = np.array([energy, energy + U])
    weights = np.exp(-np.array([0, energy, 2 * energy + U]) / T)
    filling = 1 / (1 + np.exp(transitions / T))
    flux = weights[:2] / (weights @ [1, 2, 1]) * filling * rate / (1 + (transitions / 3) ** 2)
    response = pm.embed(model, 3, merge=True).linear_response(check=False)
    assert response.conductance() == pytest.approx(flux.sum() / T, rel=2e-2)


def test_a_response_that_the_fits_do_not_resolve_warns():
    model = level(T=0.005, bias=0)
    with pytest.warns(pm.AccuracyWarning, match="the current by temperature is .* ±"):
        ours = pm.embed(model, 6).linear_response()
    true = pm.exact.linear_response(model).thermopower()
    assert 0.1 * abs(true) < abs(ours.thermopower() - true) < ours.error.thermopower()


@pytest.mark.slow
def test_a_pump_against_the_exact_cycle():
    period = 6.0
    drive = [
        (np.diag([0.4, 0]), lambda t: np.cos(2 * np.pi * t / period)),
        (np.diag([0, 0.4]), lambda t: np.sin(2 * np.pi * t / period)),
    ]
    leads = {"L": pm.Lead(LORENTZIAN, 0.2, 0, 0), "R": pm.Lead(0.7 * LORENTZIAN, 0.2, 0, 1)}
    model = pm.Model(pm.System([[0.1, 0.3j], [-0.3j, 0]], drive=drive), leads)
    ours, exact = (
        pm.embed(model, 6).periodic_state(period, check=False),
        pm.exact.periodic_state(model, period),
    )
    np.testing.assert_allclose(ours.covariance, exact.covariance, atol=1e-4)
    assert abs(exact.average.current("L")) > 1e-4
    assert ours.average.current("L") == pytest.approx(exact.average.current("L"), rel=1e-3)
    assert ours.work == pytest.approx(exact.work, rel=1e-3)
    assert ours.average.entropy_production == pytest.approx(ours.work / period / 0.2)
