"""Couplings, shifts and correlated starts in the exact theory."""

import numpy as np
import pytest
import unitary
from exact_models import UNITS, WIDE, bound_level, level, ring
from models import LORENTZIAN, SEMICIRCLE, driven_leads
from numpy.testing import assert_allclose
from scipy import special

import pmdyn as pm

TIMES = np.array([1.0, 2.0, 5.0, 10.0])
FLOWS = "current", "energy_current", "coupling_energy"


def assert_same(found, expected, atol, flows=FLOWS, at=slice(None)):
    assert_allclose(found.covariance, expected.covariance[at], rtol=0, atol=atol)
    for name in found.model.leads:
        for flow in flows:
            ours, theirs = (getattr(run, flow)(name) for run in (found, expected))
            assert_allclose(ours, theirs[at], rtol=0, atol=atol, err_msg=f"{flow} of {name}")


def voltage_step(scale=1.0, zero=0.0):
    band = pm.Semicircle(0.5 * scale, scale, zero * scale)
    model = level(band, (0.2 + zero) * scale, 0.1 * scale, 0.0, zero * scale)
    return driven_leads(
        model, shift={"L": lambda t: 0.25 * scale * (t > 0), "R": lambda t: -0.25 * scale * (t > 0)}
    )


def alternating():
    u = {"L": lambda t: np.cos(t / 2) ** 2, "R": lambda t: np.sin(t / 2) ** 2}
    return driven_leads(level(SEMICIRCLE), coupling=u)


# Both from the unitary evolution of finely discretised leads: the model, its start, n and I_L.
REFERENCES = {
    "step": (
        voltage_step(),
        "steady",
        [0.3465930, 0.3497303, 0.3613341, 0.3574484],
        [0.0440012, 0.0685517, 0.0637951, 0.0654001],
    ),
    "couplings": (
        alternating(),
        None,
        [0.0653140, 0.1515523, 0.2221645, 0.3522131],
        [0.1014534, 0.0421583, 0.0194132, -0.0010606],
    ),
}


@pytest.mark.parametrize("case", REFERENCES)
def test_the_transients_of_a_level(case):
    model, initial, n, current = REFERENCES[case]
    run = pm.exact.evolve(model, TIMES, initial)
    assert_allclose([run.occupations[:, 0], run.current("L")], [n, current], rtol=0, atol=1e-6)


@pytest.mark.parametrize(("scale", "zero"), UNITS)
def test_a_voltage_step_in_any_unit(scale, zero):
    run = pm.exact.evolve(voltage_step(scale, zero), TIMES[:2] / scale, "steady")
    assert_allclose(run.current("L") / scale, REFERENCES["step"][3][:2], rtol=0, atol=1e-6)


@pytest.mark.slow
def test_a_ring_with_every_kind_of_drive_against_unitary_evolution():
    model = driven_leads(
        ring(drive=[(np.diag([0.3, 0, -0.2]), np.sin)]),
        coupling={"L": lambda t: 1.2 * np.cos(0.7 * t)},
        shift={"L": lambda t: 0.5 + np.sin(2 * t), "R": lambda t: -0.4 * t},
    )
    t, start = [0, 0.4, 2.5], [0.9, 0.1, 0.5]
    assert_same(pm.exact.evolve(model, t, start), unitary.evolve(model, t, start), 1e-7)


@pytest.mark.slow
def test_a_short_pulse_of_a_shift_is_a_jump_of_its_phase():
    # A phase of π is a coupling that changes its sign.
    pulse = driven_leads(level(SEMICIRCLE), shift={"L": lambda t: np.pi * 1e4 * (1 <= t < 1.0001)})
    flip = driven_leads(level(SEMICIRCLE), coupling={"L": lambda t: 1 if t < 1.00005 else -1})
    assert_same(pm.exact.evolve(pulse, [2.0]), pm.exact.evolve(flip, [2.0]), 1e-4)


@pytest.mark.parametrize("J", [SEMICIRCLE, WIDE], ids=["semicircle", "wide"])
def test_a_static_model_does_not_leave_its_steady_state(J):
    state, run = pm.exact.steady_state(level(J)), pm.exact.evolve(level(J), [0, 3, 300], "steady")
    assert_allclose(run.occupations[:, 0], state.occupations[0], atol=1e-7)
    assert_allclose(run.heat_current("L"), state.heat_current("L"), atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("J", [LORENTZIAN, WIDE], ids=["lorentzian", "wide"])
def test_constant_functions_give_a_static_lead(J):
    moved = pm.Lorentzian(0.5, 1.0, 0.3) if J is LORENTZIAN else J
    leads = {"L": pm.Lead(moved, 0.1, 0.55), "R": pm.Lead(0.36 * J, 0.1, -0.25)}
    state = pm.exact.steady_state(pm.Model(pm.System([[0.2]]), leads))
    model = driven_leads(level(J), coupling={"R": lambda t: 0.6}, shift={"L": lambda t: 0.3})
    cycle = pm.exact.periodic_state(model, 2.0, [0, 1])
    for found in pm.exact.evolve(model, [0, 2], "steady"), cycle, cycle.average:
        assert_allclose(found.current("R"), state.current("R"), atol=1e-7)
        assert_allclose(found.heat_current("L"), state.heat_current("L"), atol=1e-7)
        assert_allclose(found.power, state.power, atol=1e-7)
    assert abs(cycle.work) < 1e-7


@pytest.mark.slow
def test_a_run_in_two_halves_and_a_quench():
    def model(start):
        u, V = {"L": lambda t: np.cos(start + t)}, {"R": lambda t: 0.3 * (start + t)}
        return driven_leads(level(SEMICIRCLE), u, V)

    second = pm.exact.evolve(model(1.5), [0, 1], pm.exact.evolve(model(0), [1.5], [1]))
    assert_same(second, pm.exact.evolve(model(0), [1.5, 2.5], [1]), 1e-8)
    before = pm.exact.steady_state(level(LORENTZIAN, -0.3))
    step = level(LORENTZIAN, -0.3, f=lambda t: 0.5 * (t > 0))
    quench = pm.exact.evolve(level(LORENTZIAN), [0, 1], before)
    assert_same(quench, pm.exact.evolve(step, [0, 1], "steady"), 1e-8)
    assert_allclose(quench.occupations[0], before.occupations, atol=1e-7)


@pytest.mark.parametrize("J", [SEMICIRCLE, WIDE], ids=["semicircle", "wide"])
def test_a_common_shift_moves_no_particle_and_no_heat(J):
    def V(t):
        return 0.7 * np.sin(1.3 * t) + 0.4 * t

    moved = driven_leads(level(J, f=V), shift={"L": V, "R": V})
    runs = (pm.exact.evolve(model, [0.5, 3], [1]) for model in (moved, level(J)))
    assert_same(*runs, 1e-7, ["current", "heat_current"])


@pytest.mark.slow
def test_an_alternating_shift_gives_tien_gordon():
    # Each sideband n of the lead carries the static current at μ + nΩ, with the weight J_n(V/Ω)².
    def current(mu):
        leads = {"L": pm.Lead(WIDE, 0.1, mu), "R": pm.Lead(WIDE, 0.1, -0.25)}
        return pm.exact.steady_state(pm.Model(pm.System([[0.2]]), leads)).current("L")

    model = driven_leads(level(WIDE), shift={"L": lambda t: 1.1 * np.cos(0.8 * t)})
    cycle = pm.exact.periodic_state(model, 2 * np.pi / 0.8)
    expected = sum(special.jv(n, 1.1 / 0.8) ** 2 * current(0.25 + 0.8 * n) for n in range(-7, 8))
    assert_allclose(cycle.average.current("L"), expected, atol=1e-7)


@pytest.mark.slow
def test_a_bound_state_leaves_the_steady_start_open():
    with pytest.raises(pm.NotUniqueError, match="steady state is not unique"):
        pm.exact.evolve(bound_level(0.0), [1.0], "steady")
