"""Floating leads, against Landauer and Büttiker's formula and against rate equations."""

import numpy as np
import pytest
from scipy import integrate, optimize, special

import pmdyn as pm

H = np.array([[0.2, 0.3j, 0.1], [-0.3j, -0.1, 0.4], [0.1, 0.4, 0.3]])
RATES, TEMPERATURES = np.array([0.5, 0.3, 0.4]), np.array([0.3, 0.1, 0.05])
OMEGA = np.linspace(-15, 15, 6001)


def ring(scale=1.0, zero=0.0):
    """A ring with a flux. Its leads L, P and R are wide, and each has a site."""
    leads = {
        name: pm.Lead(pm.WideBand(scale * RATES[k]), scale * TEMPERATURES[k], zero + scale * mu, k)
        for k, (name, mu) in enumerate([("L", 0.8), ("P", 7.0), ("R", -0.6)])
    }
    return pm.Model(pm.System(scale * H + zero * np.eye(3)), leads)


def buttiker(probe_mu):
    """The currents of `ring`, with T_ab = Γ_a Γ_b |G_ab|²."""
    G = np.linalg.inv(OMEGA[:, None, None] * np.eye(3) - H + 0.5j * np.diag(RATES))
    f = special.expit(([0.8, probe_mu, -0.6] - OMEGA[:, None]) / TEMPERATURES)
    flows = np.outer(RATES, RATES) * abs(G) ** 2 * (f[:, :, None] - f[:, None, :])
    return integrate.trapezoid(flows.sum(axis=2), OMEGA, axis=0) / (2 * np.pi)


PROBE_MU = optimize.brentq(lambda mu: buttiker(mu)[1], -1, 1, xtol=1e-12)


@pytest.mark.parametrize(("scale", "zero"), [(1.0, 0.0), (1e-9, 2e-7)])
def test_the_exact_theory_finds_the_potential_of_buttiker(scale, zero):
    state = pm.exact.steady_state(ring(scale, zero), floating="P")
    assert (state.chemical_potential("P") - zero) / scale == pytest.approx(PROBE_MU, abs=1e-7)
    assert state.current("L") / scale == pytest.approx(buttiker(PROBE_MU)[0], rel=1e-7)


@pytest.mark.slow
def test_the_one_call_covers_the_potential_and_the_current(tmp_path):
    state = pm.steady_state(ring(), floating=["P"])
    assert (
        abs(state.chemical_potential("P") - PROBE_MU) < state.error.chemical_potential("P") < 0.02
    )
    current = buttiker(PROBE_MU)[0]
    assert abs(state.current("L") - current) < state.error.current("L") < 0.01 * current
    assert state.error.chemical_potential("L") < 1e-9
    pm.save(state, tmp_path / "a.json")
    loaded = pm.load(tmp_path / "a.json")
    assert loaded.error.chemical_potential("P") == state.error.chemical_potential("P")


@pytest.mark.slow
def test_a_probe_on_a_blockaded_dot_follows_the_rate_equation():
    # With U far above the bias the dot fills at 2 Σ J f and empties at Σ J (1 − f). The probe
    # carries nothing if its f is the mean of the others'.
    band, T = pm.Lorentzian(0.004, 20.0), 0.5
    leads = {
        "L": pm.Lead(band, T, 1.0, [0, 1]),
        "R": pm.Lead(2 * band, T, -1.0, [0, 1]),
        "P": pm.Lead(band, T, 0.0, [0, 1]),
    }
    state = pm.steady_state(
        pm.Model(pm.System(0.2 * np.eye(2), {(0, 1): 8.0}), leads), floating="P"
    )
    mean = (special.expit(0.8 / T) + 2 * special.expit(-1.2 / T)) / 3
    assert state.chemical_potential("P") == pytest.approx(0.2 + T * special.logit(mean), abs=0.01)


@pytest.mark.slow
def test_several_probes_along_a_chain_with_sharp_levels():
    h = np.diag([0.1, -0.2, 0.3]) + 0.1 * (np.eye(3, k=1) + np.eye(3, k=-1))
    leads = {f"P{k}": pm.Lead(pm.WideBand(0.02), 0.02, 0.0, k) for k in range(3)}
    ends = {
        "L": pm.Lead(pm.WideBand(0.1), 0.02, 2.0, 0),
        "R": pm.Lead(pm.WideBand(0.1), 0.02, -1.0, 2),
    }
    state = pm.exact.steady_state(pm.Model(pm.System(h), leads | ends), floating=list(leads))
    assert max(abs(state.current(name)) for name in leads) < 1e-8 * state.current("L")


def test_a_thermocouple_builds_up_a_voltage_at_which_the_fillings_of_its_level_agree():
    band = pm.Semicircle(1e-4, 3.0)
    leads = {"hot": pm.Lead(band, 0.4, 0.0), "cold": pm.Lead(band, 0.2, 0.0)}
    state = pm.exact.steady_state(pm.Model(pm.System([[0.9]]), leads), floating="cold")
    assert state.chemical_potential("cold") == pytest.approx(0.9 * (1 - 0.2 / 0.4), rel=2e-3)


@pytest.mark.slow
def test_in_equilibrium_a_probe_takes_the_common_potential():
    band = pm.Lorentzian(0.5, 1.0)
    leads = {"L": pm.Lead(band, 0.2, 0.3), "P": pm.Lead(0.5 * band, 0.2, -2.0)}
    state = pm.steady_state(pm.Model(pm.System([[0.1]]), leads), floating="P")
    assert abs(state.chemical_potential("P") - 0.3) <= state.error.chemical_potential("P") < 5e-3


def test_what_cannot_float_is_refused():
    apart = {name: pm.Lead(pm.WideBand(0.5), 0.1, 0.0, k) for k, name in enumerate("LP")}
    for model, floating, cause in [
        (ring(), "p", "Did you mean 'P'"),
        (ring(), ["L", "P", "R"], "not all leads"),
        (pm.Model(pm.System(np.diag([0.1, 0.2])), apart), "P", "does not depend on its mu"),
    ]:
        with pytest.raises(pm.InputError, match=cause):
            pm.exact.steady_state(model, floating=floating)
