"""The current by energy, and the refrigerator."""

import numpy as np
import pytest
from scipy import integrate, special

import pmdyn as pm

OMEGA = np.linspace(-1.4, 1.4, 29)
H = np.array([[0.2, 0.3j], [-0.3j, -0.4]])


def junction(scale=1.0, zero=0.0, **system):
    left = pm.Lorentzian(0.5 * scale, scale, zero) * [[1, 0.5j], [-0.5j, 0.5]]
    leads = {
        "L": pm.Lead(left, 0.2 * scale, zero + 0.5 * scale, [0, 1]),
        "R": pm.Lead(
            pm.Lorentzian(0.3 * scale, 2 * scale, zero), 0.1 * scale, zero - 0.3 * scale, 1
        ),
    }
    return pm.Model(pm.System(scale * H + zero * np.eye(2), **system), leads)


def landauer(omega):
    """T(ω)(f_L − f_R)/2π of `junction`, from the self-energy (Γw/2)/(ω + iw) of a Lorentzian."""
    left = 0.25 / (omega + 1j) * np.array([[1, 0.5j], [-0.5j, 0.5]])
    right = 0.3 / (omega + 2j) * np.diag([0, 1])
    G = np.linalg.inv(omega * np.eye(2) - H - left - right)
    J_left, J_right = (1j * (sigma - sigma.conj().T) for sigma in (left, right))
    window = special.expit((0.5 - omega) / 0.2) - special.expit((-0.3 - omega) / 0.1)
    return np.trace(J_left @ G @ J_right @ G.conj().T).real * window / (2 * np.pi)


def integral(state, lead):
    """Over the whole axis, in the variable arctan ω."""
    angles = (np.arange(600) + 0.5) * np.pi / 600 - np.pi / 2
    density = state.current_density(lead, np.tan(angles))
    return np.sum(density / np.cos(angles) ** 2) * np.pi / 600


@pytest.mark.parametrize(("scale", "zero"), [(1.0, 0.0), (1e-9, 2e-7)])
def test_without_interaction_it_is_the_integrand_of_landauer(scale, zero):
    model, omega = junction(scale, zero), zero + scale * OMEGA
    expected = np.array([landauer(x) for x in OMEGA])
    exact, state = pm.exact.steady_state(model), pm.steady_state(model)
    for lead, sign in ("L", 1), ("R", -1):
        np.testing.assert_allclose(exact.current_density(lead, omega), sign * expected, atol=1e-10)
        error = state.error.current_density(lead, omega)
        assert np.all(abs(state.current_density(lead, omega) - sign * expected) <= error + 1e-10)
        assert error.max() < 0.02 * expected.max()
    assert exact.current_density("L", zero) == pytest.approx(landauer(0.0))


def merged():
    band = pm.Lorentzian(0.5, 1.0)
    leads = {"L": pm.Lead(band, 0.3, 0.5), "R": pm.Lead(0.4 * band, 0.2, -0.3)}
    return pm.embed(pm.Model(pm.System([[0.2]]), leads), 3, merge=True)


@pytest.mark.parametrize(
    ("extended", "tolerance"),
    [
        (lambda: pm.embed(junction(), 3), 1e-6),
        (merged, 1e-6),
        (lambda: pm.embed(junction(dissipators=[np.diag([0.7, 0])]), 3), 1e-6),
        pytest.param(lambda: pm.embed(junction(U={(0, 1): 1.5}), 2), 1e-5, marks=pytest.mark.slow),
    ],
    ids=["coarse fits", "merged", "dephased", "interacting"],
)
@pytest.mark.filterwarnings("ignore::pmdyn.errors.AccuracyWarning")
def test_it_adds_up_to_the_current(extended, tolerance):
    state = extended().steady_state(check=False)
    for lead in "LR":
        assert integral(state, lead) == pytest.approx(state.current(lead), rel=tolerance)


@pytest.mark.slow
def test_a_blockaded_dot_conducts_at_its_two_addition_energies():
    band = pm.Lorentzian(0.02, 10.0)
    leads = {"L": pm.Lead(band, 0.3, 4.0, [0, 1]), "R": pm.Lead(band, 0.3, -4.0, [0, 1])}
    state = pm.steady_state(pm.Model(pm.System(-np.eye(2), {(0, 1): 2.0}), leads))
    # All four states are equally likely, so each line carries half of the current J of two spins.
    omega = np.linspace(0, 3, 601)
    for side in omega, -omega:
        weight = integrate.trapezoid(state.current_density("L", side), omega)
        assert weight == pytest.approx(0.01 / 1.01, rel=0.015)


def test_too_many_energies_or_times_are_refused_at_once():
    state = pm.exact.steady_state(junction())
    many = np.broadcast_to(0.0, 3_000_000)
    for ask in [
        state.spectral_function,
        state.correlation,
        lambda omega: state.noise("L", omega=omega),
        lambda omega: state.current_density("L", omega),
        lambda times: pm.evolve(junction(), times),
    ]:
        for samples in many, range(10**12):
            with pytest.raises(pm.TooLargeError, match="limit is 2,000,000"):
                ask(samples)


def fridge(mu):
    band = pm.Semicircle(1e-4, 3.0)
    leads = {"hot": pm.Lead(band, 0.3, mu), "cold": pm.Lead(2 * band, 0.2, 0.0)}
    return pm.exact.steady_state(pm.Model(pm.System([[0.25]]), leads))


def test_a_sharp_level_cools_by_its_energy_for_the_price_of_the_bias():
    assert fridge(-0.5).coefficient_of_performance == pytest.approx(0.25 / 0.5, rel=3e-3)
    assert np.isnan(fridge(-0.5).efficiency)
    # It cools only beyond the bias 0.125, where it would reach Carnot's 2.
    assert 1.5 < fridge(-0.15).coefficient_of_performance < 2
    assert np.isnan(fridge(-0.1).coefficient_of_performance)


@pytest.mark.slow
def test_an_absorption_refrigerator_pays_with_the_heat_of_its_hottest_bath():
    # A particle comes in at 0.5, and a hot phonon of 1.5 lifts it to 2, where it leaves.
    band = pm.Lorentzian(0.002, 0.3, 0.5), pm.Lorentzian(0.002, 0.3, 2.0)
    baths = {
        "cold": pm.Lead(band[0], 0.8, 0.0, 0),
        "room": pm.Lead(band[1], 1.0, 0.0, 1),
        "hot": pm.BosonBath(pm.Semicircle(0.002, 0.5, 1.5), 3.0, [[0, 1], [1, 0]]),
    }
    state = pm.steady_state(pm.Model(pm.System(np.diag([0.5, 2.0])), baths))
    assert state.coefficient_of_performance == pytest.approx(0.5 / 1.5, rel=0.02)
    assert state.error.coefficient_of_performance < 0.01
