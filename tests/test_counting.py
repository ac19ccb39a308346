"""Cumulants, noise spectra, heat noise and dI/dV. The solvers' contract holds their algebra."""

import junctions
import numpy as np
import pytest
from junctions import RING, twice
from lindblad import dots
from models import LORENTZIAN, SEMICIRCLE, anderson, level, ring
from numpy.testing import assert_allclose

import pmdyn as pm
from pmdyn.baths.lead import on_sites
from pmdyn.embedding.tail_corrections import mean_field
from pmdyn.results.counting import Count
from pmdyn.solvers import Balanced, Covariance, Sectors
from pmdyn.solvers.assembly import assemble
from pmdyn.solvers.covariance.dense import Dense
from pmdyn.solvers.covariance.response import GaussianResponse

SYMMETRIC = {"L": 0.5, "R": -0.5}


def statistics(state, unit=1.0):
    omega = unit * np.array([0.5, 2])
    found = [state.cumulant("L", 3), state.cumulant("L", 4), state.heat_noise("L") / unit**2]
    return np.array([*found, *state.noise("L", omega=omega), *state.noise("L", "R", omega)]) / unit


def test_a_level_has_its_known_statistics():
    # By Levitov–Lesovik and by Wick's theorem, integrated with no part of pmdyn.
    known = [0.001613462, -0.003872649, 0.003619276, 0.101363111, 0.123501515]
    known += [-0.029225679, 0.042433561]
    exact = pm.exact.steady_state(model := level(LORENTZIAN))
    assert_allclose(statistics(exact), known, rtol=1e-6)
    assert_allclose(statistics(pm.embed(model, 12).steady_state()), known, rtol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("scale", "shift"), [(1.0, 0.0), (1e-20, 1e3)])
def test_the_exact_theory_and_the_modes_agree_on_a_ring(scale, shift):
    found = statistics(pm.exact.steady_state(ring(scale, shift)), scale)
    assert_allclose(found, statistics(pm.embed(ring(), tol=1e-4).steady_state()), atol=2e-5)


def test_three_terminals_against_the_levitov_determinant():
    leads = {
        name: pm.Lead(pm.Lorentzian(0.3 + 0.2 * k, 1.5), T=0.2 + 0.1 * k, mu=0.4 - 0.5 * k, sites=k)
        for k, name in enumerate("ABC")
    }
    state, x = pm.exact.steady_state(pm.Model(pm.System(RING), leads)), np.arange(-15, 15, 0.02)
    sigma = sum(on_sites(lead, lead.J.self_energy(x), 3) for lead in leads.values())
    root = np.sqrt(-2 * sigma.imag)
    S = np.eye(3) - 1j * root @ np.linalg.inv(x[:, None, None] * np.eye(3) - RING - sigma) @ root
    f = np.stack([lead.occupation(x) for lead in leads.values()], axis=1)[..., None]

    def derivative(order, weights, radius=0.3):
        fields, values = radius * np.exp(2j * np.pi * np.arange(12) / 12), []
        for s in fields:
            counted = np.exp(-s * np.broadcast_to(weights, (len(x), 3)))[:, None]
            turned = (S.conj().swapaxes(1, 2) * counted) @ S / counted
            values.append(np.log(np.linalg.det(np.eye(3) + f * (turned - np.eye(3)))).sum())
        return np.mean(values / fields**order).real * np.prod(range(1, order + 1)) * 0.01 / np.pi

    for order in 1, 2, 3, 4:
        assert state.cumulant("B", order) == pytest.approx(derivative(order, [0, 1, 0]), rel=1e-6)
    crossed = (derivative(2, [1, 1, 0]) - derivative(2, [1, -1, 0])) / 4
    assert state.noise("A", "B") == pytest.approx(crossed, rel=1e-6)
    heat = derivative(2, np.outer(x - leads["B"].mu, [0, 1, 0]), radius=0.02)
    assert state.heat_noise("B") == pytest.approx(heat, rel=1e-6)


@pytest.mark.filterwarnings("ignore::pmdyn.AccuracyWarning")
def test_the_noise_of_a_bound_state_obeys_the_continuity_equation():
    model, omega = level(SEMICIRCLE, energy=1.3), np.array([0.8, 1.7])
    state, times = pm.exact.steady_state(model, initial=[1]), np.linspace(0, 150, 1501)
    total = sum(state.noise(a, b, omega) for a in "LR" for b in "LR")
    density = state.correlation(times, "density")[:, 0, 0].real
    window = np.exp(-((times / 35) ** 2)) * np.cos(np.outer(omega, times))
    assert_allclose(total, 2 * omega**2 * np.trapezoid(window * density, times), rtol=1e-2)
    assert total.min() > 0.01


@pytest.mark.slow
def test_a_wide_band():
    model = level(pm.WideBand(0.5))
    exact, state = statistics(pm.exact.steady_state(model)), pm.embed(model, 12).steady_state()
    assert_allclose(statistics(state), exact, rtol=2e-2, atol=0)


def test_a_wide_band_has_no_heat_noise_in_the_balanced_hierarchy():
    state = pm.embed(level(pm.WideBand(0.5)), 12).steady_state("balanced", check=False)
    with pytest.raises(pm.InputError, match="heat noise of so wide a band"):
        state.heat_noise("L")


def test_a_grid_counts_like_dense_algebra():
    baths = {"L": (junctions.grid(70, 0.3), [0]), "R": (junctions.grid(70, -0.2), [2])}
    problem = assemble(pm.System(RING), baths)
    solution, dense = Covariance().steady_state(problem), GaussianResponse(problem, Dense)
    assert solution.info["method"] == "grid"
    for counts in (Count("L"),) * 4, (Count("L"), Count("R")), twice("R", 0.1):
        assert solution.response.cumulant(counts) == pytest.approx(dense.cumulant(counts), rel=1e-7)
    slow = solution.response.noise_spectrum("L", "L", np.array([1e-8]))
    assert slow == pytest.approx(junctions.counted_noise(problem, "L"), rel=1e-7)


@pytest.mark.slow
def test_an_interacting_dot_obeys_the_fluctuation_theorem():
    # λ(s) = λ(−a − s) with a = V/T, so its odd derivatives vanish at s = −a/2.
    model = anderson(0.2 * LORENTZIAN, U=1.0, T=0.3, bias=0.12)
    state = pm.embed(model, tol=1e-5).steady_state(Balanced(tol=1e-4), check=False)
    c1, c2, c3, c4 = (state.cumulant("L", order) for order in (1, 2, 3, 4))
    a = 0.12 / 0.3
    # The higher cumulants add shares of about a⁴/720 and a²/12.
    assert c1 == pytest.approx(a * c2 / 2 - a**2 * c3 / 12, rel=2e-4)
    assert c3 == pytest.approx(a * c4 / 2, rel=0.03)


def test_a_blockaded_dot_has_the_fano_factor_of_five_ninths():
    model = anderson(pm.Lorentzian(0.002, 10), U=8, energy=0, T=0.2, bias=5, ratio=1)
    state = pm.embed(model).steady_state(check=False)
    # The rate equation fills the dot at 2Γ and empties it at Γ (Bagrets and Nazarov).
    assert state.fano_factor("L") == pytest.approx(5 / 9, rel=2e-3)
    assert state.cumulant("L", 3) / state.current("L") == pytest.approx(7 / 27, rel=5e-3)
    lorentzian = 1 - 4 / 9 / (1 + np.array([0.003, 0.012]) ** 2 / 0.006**2)
    assert_allclose(state.noise("R", omega=[0.003, -0.012]) / state.current("L"), lorentzian, 3e-3)


@pytest.mark.parametrize("options", [{}, {"merge": True}])
def test_the_conductance_at_a_large_bias(options):
    model = level(LORENTZIAN, T=0.05, bias=1.3)
    # By Landauer's formula.
    exact = pm.exact.steady_state(model).differential_conductance("L", SYMMETRIC)
    assert exact == pytest.approx(0.075934, abs=1e-6)
    state = pm.embed(model, **options).steady_state()
    assert state.differential_conductance("L", SYMMETRIC) == pytest.approx(exact, abs=1e-4)


def moved(model, bias, step):
    leads = {
        name: pm.Lead(lead.J, lead.T, lead.mu + step * bias.get(name, 0), lead.sites)
        for name, lead in model.leads.items()
    }
    return pm.Model(model.system, leads)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "options", "error"),
    [
        (ring(), {"modes": 10}, 2e-3),
        (level(LORENTZIAN, 0.3 * LORENTZIAN, T=0), {"modes": 12, "merge": True}, 3e-2),
        (level(SEMICIRCLE), {"modes": 200, "method": "grid"}, 3e-2),
    ],
    ids=["ring", "cold", "grid"],
)
@pytest.mark.filterwarnings("ignore::pmdyn.AccuracyWarning")
def test_the_conductance_is_the_slope_of_the_exact_current(model, options, error):
    bias = {"R": 2.0}
    up, down = (pm.exact.steady_state(moved(model, bias, s)).current("L") for s in (1e-5, -1e-5))
    exact, state = (
        pm.exact.steady_state(model),
        pm.embed(model, **options).steady_state(check=False),
    )
    assert exact.differential_conductance("L", bias) == pytest.approx((up - down) / 2e-5, rel=1e-6)
    assert state.differential_conductance("L", bias) == pytest.approx((up - down) / 2e-5, rel=error)


@pytest.mark.slow
def test_the_conductance_of_an_interacting_dot():
    model = anderson(0.4 * LORENTZIAN, T=0.4, bias=1.0)
    ends = (pm.embed(moved(model, SYMMETRIC, s), 3, merge=True) for s in (0.04, -0.04))
    slope = (
        np.subtract(*(one.steady_state("sectors", check=False).current("L") for one in ends)) / 0.08
    )
    for merge, solver in (True, "sectors"), (True, "balanced"), (False, "balanced"):
        state = pm.embed(model, 3, merge=merge).steady_state(solver, check=False)
        assert state.differential_conductance("L", SYMMETRIC) == pytest.approx(slope, rel=5e-3)


@pytest.mark.slow
def test_a_truncated_hierarchy_meets_its_tolerance_and_keeps_its_coarser_levels():
    extended = pm.embed(level(LORENTZIAN), 6)
    state, exact = (
        extended.steady_state("balanced", check=False),
        extended.steady_state("covariance", check=False),
    )
    assert_allclose(statistics(state), statistics(exact), rtol=5e-3)
    slopes = [state._slopes(SYMMETRIC, levels_back=lag)["L"] for lag in range(3)]
    assert len(set(slopes)) == 3
    assert slopes[0] == pytest.approx(exact.differential_conductance("L", SYMMETRIC), rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("T", [0.0, 1e-5])
def test_the_slope_of_cold_leads_does_not_see_the_ripple_of_their_fits(T):
    model = level(LORENTZIAN, pm.Lorentzian(0.3, 2), T=T)
    found = pm.embed(model, 10).steady_state(check=False).differential_conductance("L", SYMMETRIC)
    landauer = pm.exact.transmission(model, [0.25, -0.25], "L", "R").mean() / (2 * np.pi)
    assert found == pytest.approx(landauer, rel=5e-3)


def test_the_tail_correction_of_the_heat_noise_sees_the_hartree_and_fock_terms():
    problem = dots(U=1.7)
    solution = Sectors().steady_state(problem)
    C = solution.columns[:2]
    expected = problem.h[:2, :2].toarray() + 1.7 * (np.trace(C) * np.eye(2) - C)
    assert_allclose(mean_field(problem, solution), expected, atol=1e-10)


def test_arguments():
    state = pm.exact.steady_state(level(LORENTZIAN))
    assert state.noise("L") == state.noise(name="L") == state.noise(lead="L", other="L")
    assert state.noise("L", omega=[[0, 0.5, -0.5]]).shape == (1, 3)
    assert state.noise("L", omega=[]).shape == (0,)
    assert state.differential_conductance("L", {}) == 0
    for error, message, call in [
        (TypeError, "one lead", lambda: state.noise("L", lead="R")),
        (pm.InputError, "lead", lambda: state.noise("L", "X")),
        (pm.InputError, "omega", lambda: state.noise("L", omega=np.nan)),
        (pm.InputError, "1, 2, 3 or 4", lambda: state.cumulant("L", 5)),
        (TypeError, "dict by lead", lambda: state.differential_conductance("L", 0.5)),
        (pm.InputError, "lead", lambda: state.differential_conductance("L", {"X": 1})),
    ]:
        with pytest.raises(error, match=message):
            call()


def test_what_is_not_available_says_why(tmp_path):
    state = pm.embed(level(LORENTZIAN), 4, merge=True).steady_state()
    for call in (lambda: state.cumulant("L", 3), lambda: state.noise("L", omega=1)):
        with pytest.raises(pm.InputError, match="merge=False"):
            call()
    pm.save(state, tmp_path / "state.json")
    with pytest.raises(pm.InputError, match="solve the model again"):
        pm.load(tmp_path / "state.json").differential_conductance("L", SYMMETRIC)


@pytest.mark.slow
def test_verify_covers_them():
    report = pm.verify(pm.embed(level(LORENTZIAN), 12))
    assert report["cumulant 4 L"].exact == pytest.approx(-0.003872649, rel=1e-6)
    for name in "cumulant 3 L", "noise L,R", "heat noise L", "noise L(ω)", "dI/dV L":
        assert 0 < report[name].error < 1e-3
