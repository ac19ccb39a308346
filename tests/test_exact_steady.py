import pickle
import warnings

import numpy as np
import pytest
from exact_models import (
    UNITS,
    WIDE,
    bound_level,
    dark_pair,
    landauer,
    level,
    lorentzian_sigma,
    ring,
    semicircle_sigma,
)
from junctions import RING, random_modes
from models import LORENTZIAN, SEMICIRCLE
from numpy.testing import assert_allclose
from scipy import integrate, linalg, special

import pmdyn as pm
from pmdyn.baths.lead import on_sites


def quad(f, low, high, points=None):
    return integrate.quad_vec(f, low, high, epsabs=1e-14, epsrel=1e-11, points=points)[0]


@pytest.mark.parametrize(
    ("J", "sigma"), [(SEMICIRCLE, semicircle_sigma), (LORENTZIAN, lorentzian_sigma)]
)
def test_biased_level_against_landauer(J, sigma):
    state = pm.exact.steady_state(level(J))
    found = [state.occupations[0], state.current("L"), state.energy_current("L"), state.noise("L")]
    assert_allclose(found, landauer(sigma), rtol=0, atol=1e-9)


def test_current_flows_from_the_higher_potential():
    state = pm.exact.steady_state(level(WIDE, 0.0, T=0.0, bias=1.0))
    expected = np.arctan(2) / (2 * np.pi)
    assert_allclose([state.current("L"), state.current("R")], [expected, -expected], rtol=1e-10)
    with pytest.raises(pm.InputError, match="diverges"):
        state.coupling_energy("L")


@pytest.mark.parametrize("T", [0.0, 1e-8, 1e-300])
def test_cold_leads(T):
    state = pm.exact.steady_state(level(WIDE, 0.5, T=T, bias=0.0))
    assert_allclose(state.occupations, 0.25, rtol=1e-10)


@pytest.mark.parametrize("rate", [1e-13, 1e-6, 1.0, 1e5])
def test_any_width_against_the_digamma_function(rate):
    state = pm.exact.steady_state(level(pm.WideBand(rate)))
    x = (rate + 1j * (0.2 - np.array([0.25, -0.25]))) / (2 * np.pi * 0.1)
    left, right = -special.psi(0.5 + x).imag / np.pi
    assert_allclose(state.occupations, 0.5 + (left + right) / 2, rtol=1e-9)
    assert_allclose(state.current("L"), rate * (left - right) / 2, rtol=1e-9)


def test_narrow_peak_far_from_a_broad_one():
    J = pm.Lorentzian(1.0, 1.0) + pm.Lorentzian(1.0, 1e-3, 50.0)

    def flow(x):
        sigma = 1 / (x + 1j) + 1e-3 / (x - 50 + 1e-3j)
        return abs(sigma.imag / (x - 50 - sigma)) ** 2 / (2 * np.pi)

    state = pm.exact.steady_state(level(J, 50.0, T=0.0, mu=50.0))
    assert_allclose(state.current("L"), quad(flow, 49.75, 50.25, [50.0]), rtol=1e-9)


@pytest.mark.slow
def test_long_table_approaches_its_curve():
    x = -np.cos(np.linspace(0, np.pi, 2001))
    state = pm.exact.steady_state(level(pm.Tabulated(x, SEMICIRCLE(x))))
    # Straight lines fall short of the arc by a relative (π/2000)²/6 = 4e-7.
    assert_allclose(
        [state.occupations[0], state.current("L")], landauer(semicircle_sigma)[:2], rtol=1e-6
    )


def test_density_of_damped_modes_against_their_lyapunov_equation():
    """With gain = Γ/4 the modes stand for f = 1/4, and so does a very hot lead."""
    modes = random_modes(3, 4, sites=2)
    hot = 1e12
    leads = {
        "modes": pm.Lead(modes.spectral_density, hot, -hot * np.log(3), [2, 0]),
        "wide": pm.Lead(WIDE, hot, hot * np.log(9), 1),
    }
    zeta = np.zeros((4, 3), complex)
    zeta[:, [2, 0]] = modes.zeta
    damping = np.diag([0, 0.5, 0])
    W = np.block([[-1j * RING - damping / 2, -1j * zeta.conj().T], [-1j * zeta, modes.W]])
    C = linalg.solve_continuous_lyapunov(W, -linalg.block_diag(0.9 * damping, modes.Gamma / 4))
    state = pm.exact.steady_state(pm.Model(pm.System(RING), leads))
    assert_allclose(state.covariance, C[:3, :3], atol=1e-9)
    assert_allclose(state.current("wide"), 0.5 * (0.9 - C[1, 1].real), rtol=1e-8)


@pytest.mark.parametrize(("scale", "shift"), UNITS)
def test_unit_and_zero_of_energy(scale, shift):
    plain, moved = (pm.exact.steady_state(ring(*units)) for units in [(), (scale, shift)])
    assert_allclose(moved.covariance, plain.covariance, atol=1e-9)
    for name, power in ("current", 1), ("noise", 1), ("heat_current", 2), ("coupling_energy", 1):
        assert_allclose(getattr(moved, name)("L") / scale**power, getattr(plain, name)("L"), 1e-8)


def test_green_functions_and_correlations():
    model = level(LORENTZIAN)
    state = pickle.loads(pickle.dumps(pm.exact.steady_state(model)))
    omega, t = np.array([-3.0, 0.1, 0.7]), np.array([0.0, 1.5, -1.5, 40.0])
    G = 1 / (omega - 0.2 - 0.5 / (omega + 1j))
    filled = sum(lead.occupation(omega) for lead in model.leads.values()) / 2
    assert_allclose(state.retarded(omega)[:, 0, 0], G, rtol=1e-12)
    assert_allclose(state.lesser(omega)[:, 0, 0], -2j * G.imag * filled, rtol=1e-12)
    lesser, greater = (state.correlation(t, kind)[:, 0, 0] for kind in ("lesser", "greater"))
    generator = -1j * np.array([[0.2, 0.5**0.5], [0.5**0.5, -1j]])
    U = np.array([linalg.expm(generator * x)[0, 0] for x in abs(t)])
    assert_allclose(lesser + greater, np.where(t < 0, U.conj(), U), atol=1e-9)
    x = np.arange(-300, 5, 0.02)
    direct = 0.02 * state.lesser(x)[:, 0, 0] @ np.exp(-1.5j * x) / (2j * np.pi)
    assert_allclose(lesser[1], direct, atol=1e-9)
    assert_allclose(state.correlation(0.0, "density")[0], state.occupations, atol=1e-9)


def test_bound_state():
    model = bound_level(mu=-20.0)
    found = pm.exact.bound_states(model)
    assert_allclose([found.energies, found.weights], [[2.5], [0.75]], rtol=1e-10)
    with pytest.warns(pm.AccuracyWarning, match="depends on the start"):
        assert_allclose(pm.exact.steady_state(model, initial=[1]).occupations, 0.75**2, rtol=1e-9)


@pytest.mark.parametrize("energy", [0.5 - 1e-6, 0.5, 0.5 + 1e-6, 1.0])
def test_filled_leads_fill_a_level_at_the_threshold_of_binding(energy):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*depends on the start")
        state = pm.exact.steady_state(level(SEMICIRCLE, energy, mu=20.0), initial=[1])
    assert_allclose(state.occupations, 1, atol=1e-8)


def test_dark_state_is_named():
    with pytest.raises(pm.NotUniqueError, match=r"dark state 0.707·\(site 0\) − 0.707·\(site 1\)"):
        _ = pm.exact.steady_state(dark_pair()).occupations
    assert pm.exact.bound_states(dark_pair()).dark.tolist() == [True]


@pytest.mark.slow
def test_missing_weight_is_an_error():
    """At a Dirac point the weight within ω of the level falls off only as 1/log ω."""
    V = pm.Tabulated([-1.0, 0.0, 1.0], [1.0, 0.0, 1.0])
    with pytest.raises(pm.ConvergenceError, match="sum rule"):
        pm.exact.steady_state(level(V, 0.0))


def test_what_the_theory_does_not_cover():
    interacting = pm.Model(pm.System(np.eye(2), U={(0, 1): 1.0}), level(WIDE).leads)
    for solve in pm.exact.steady_state, lambda model: pm.exact.evolve(model, [1.0]):
        with pytest.raises(pm.InputError, match="quadratic models only"):
            solve(interacting)
    with pytest.raises(pm.InputError, match="driven"):
        pm.exact.steady_state(level(WIDE, f=np.sin))
    with pytest.raises(pm.InputError, match="unknown lead"):
        pm.exact.transmission(level(WIDE), 0.0, "L", "X")
    with pytest.raises(pm.InputError, match="share T and mu"):
        pm.exact.linear_response(level(WIDE))


def three_terminals(h=RING, T=0.2, nudge=(0.0, 0.0)):
    leads = {
        "A": pm.Lead(pm.Semicircle(0.5, 3.0), T + nudge[1], 0.1 + nudge[0], 0),
        "B": pm.Lead(pm.Lorentzian(0.3, 2.0, 0.5), T, 0.1, 1),
        "C": pm.Lead(pm.WideBand(0.2), T, 0.1, 2),
    }
    return pm.Model(pm.System(h), leads)


def test_onsager_reciprocity():
    L, reversed_field = (
        pm.exact.linear_response(three_terminals(h)).onsager for h in (RING, RING.conj())
    )
    assert abs(L - L.T).max() > 1e-3
    assert_allclose(L, reversed_field.T, atol=1e-12)


@pytest.mark.parametrize(("by", "nudge"), [("mu", [1e-5, 0]), ("T", [0, 1e-5])])
def test_linear_response_is_the_slope_of_the_steady_state(by, nudge):
    response = pm.exact.linear_response(three_terminals())
    up, down = (pm.exact.steady_state(three_terminals(nudge=s * np.array(nudge))) for s in (1, -1))
    for method, matrix in ("current", "current"), ("heat_current", "heat"):
        slopes = [(getattr(up, method)(x) - getattr(down, method)(x)) / 2e-5 for x in "ABC"]
        assert_allclose(getattr(response, f"{matrix}_by_{by}")[:, 0], slopes, atol=1e-9)


def test_fluctuation_dissipation():
    model = three_terminals()
    state, response = pm.exact.steady_state(model), pm.exact.linear_response(model)
    noises = [state.noise(name) for name in model.leads]
    assert_allclose(noises, 2 * 0.2 * response.current_by_mu.diagonal(), rtol=1e-9)


def test_noise_of_three_biased_terminals_against_the_levitov_determinant():
    model = three_terminals(nudge=(0.6, 0.1))
    x = np.arange(-20, 20, 0.01)
    sigma = sum(on_sites(lead, lead.J.self_energy(x), 3) for lead in model.leads.values())
    root = np.sqrt(-2 * sigma.imag)
    S = np.eye(3) - 1j * root @ np.linalg.inv(x[:, None, None] * np.eye(3) - RING - sigma) @ root
    f = np.stack([lead.occupation(x) for lead in model.leads.values()], axis=1)[..., None]

    def generator(s):
        counted = np.exp([0, s, 0])
        turned = (S.conj().swapaxes(1, 2) * counted) @ S / counted
        return 0.01 * np.linalg.slogdet(np.eye(3) + f * (turned - np.eye(3)))[1].sum() / (2 * np.pi)

    expected = (generator(1e-3) + generator(-1e-3)) / 1e-6
    assert_allclose(pm.exact.steady_state(model).noise("B"), expected, rtol=1e-6)


def test_wiedemann_franz_and_mott():
    T = 1e-5
    response = pm.exact.linear_response(level(WIDE, T=T, bias=0.0))
    assert_allclose(response.conductance(), 0.25 / 0.29 / (2 * np.pi), rtol=1e-7)
    assert_allclose(response.thermal_conductance() / response.conductance(), np.pi**2 / 3 * T, 1e-7)
    assert_allclose(response.thermopower(), np.pi**2 / 3 * T * 0.4 / 0.29, rtol=1e-7)


def test_a_floating_probe_by_buttikers_formula():
    model = three_terminals(T=0.0)

    def T(to, source):
        return pm.exact.transmission(model, 0.1, to, source)

    expected = T("B", "A") + T("B", "C") * T("C", "A") / (T("C", "A") + T("C", "B"))
    response = pm.exact.linear_response(model)
    assert_allclose(response.conductance("A", "B"), expected / (2 * np.pi), rtol=1e-12)
    with pytest.raises(pm.InputError, match="name the source and the drain"):
        response.conductance()


def test_shot_noise_of_a_tunnel_barrier_is_poissonian():
    state = pm.exact.steady_state(level(WIDE, 1e5, T=0.0))
    assert_allclose(state.current("L"), 0.5 * 0.25e-10 / (2 * np.pi), rtol=1e-8)
    assert_allclose(state.fano_factor("L"), 1, rtol=1e-8)


def test_a_correlation_at_no_times_is_empty():
    assert pm.exact.steady_state(level(SEMICIRCLE)).correlation([]).shape == (0, 1, 1)
