"""Long chains, and what a steady state with dark states still gives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, special

import pmdyn as pm

pytestmark = pytest.mark.filterwarnings("ignore:.*has a bound state:pmdyn.AccuracyWarning")
EXACT, WIDE = pm.exact.steady_state, pm.WideBand(1.0)


def embedded(model):
    return pm.embed(model).steady_state()


def hamiltonian(sites, disorder=0.0, hopping=-1.0):
    levels = disorder * (np.random.default_rng(1).random(sites) - 0.5)
    return np.diag(levels) + hopping * np.eye(sites, k=1) + np.conj(hopping) * np.eye(sites, k=-1)


def between(h, left=WIDE, right=WIDE, mu=(0.25, -0.25), T=0.05, last=None):
    sites = 0, last or len(h) - 1
    leads = zip("LR", (left, right), mu, sites, strict=True)
    return pm.Model(pm.System(h), {name: pm.Lead(J, T, m, [i]) for name, J, m, i in leads})


def landauer(model):
    """The current through a chain, by the recursive Green's function on an even grid."""
    h, (left, right) = model.system.h, model.leads.values()
    omega, step = np.linspace(-1.3, 1.3, 20001, retstep=True)
    sigma, across = left.J.self_energy(omega), 1.0
    for i in range(len(h) - 1):
        g = 1 / (omega - h[i, i] - sigma)
        sigma, across = abs(h[i, i + 1]) ** 2 * g, across * h[i, i + 1] * g
    across = across / (omega - h[-1, -1] - sigma - right.J.self_energy(omega))
    bias = np.subtract(*(special.expit((x.mu - omega) / x.T) for x in (left, right)))
    return (left.J(omega) * right.J(omega) * abs(across) ** 2) @ bias * step / (2 * np.pi)


@pytest.mark.slow
@pytest.mark.parametrize(("solve", "rtol"), [(EXACT, 1e-6), (embedded, 1e-3)])
def test_localised_states_leave_the_current_alone(solve, rtol, tmp_path):
    model = between(hamiltonian(200, 0.5))
    state = solve(model)
    assert_allclose(state.current("L"), landauer(model), rtol)
    assert "occupations=<not unique>" in repr(state)
    pm.save(state, tmp_path / "state.json")
    for one in state, pm.load(tmp_path / "state.json"):
        assert one.current("R") == state.current("R")
        for name in "occupations", "covariance", "entropy", "energy":
            with pytest.raises(pm.NotUniqueError, match=r"0.393·\(site 93\).* energy -2.067"):
                getattr(one, name)


@pytest.mark.parametrize(("solve", "rtol"), [(EXACT, 1e-8), (embedded, 2e-3)])
def test_a_ring_conducts_like_the_chain_of_its_even_states(solve, rtol):
    ring = -np.roll(np.eye(6), 1, 0) - np.roll(np.eye(6), -1, 0)
    even = np.diag([-(2**0.5), -1, -(2**0.5)], 1)
    state = solve(between(ring, last=3))
    expected = pm.exact.steady_state(between(even + even.T))
    assert_allclose(state.current("L"), expected.current("L"), rtol)
    assert_allclose(state.noise("L"), expected.noise("L"), 5 * rtol)
    G = np.linalg.inv(0.3 * np.eye(6) - ring + np.diag([0.5j, 0, 0] * 2))
    assert_allclose(state.retarded(0.3), G, atol=5 * rtol)
    with pytest.raises(pm.NotUniqueError, match="one of 2"):
        state.correlation([1.0])


@pytest.mark.slow
@pytest.mark.parametrize("copies", [1, 2])
def test_the_covariance_of_a_long_chain(copies):
    # Leads at T = ∞ on one side and empty ones on the other make the Lyapunov equation exact.
    h = np.kron(hamiltonian(41, 0.3 * (copies == 1), np.exp(0.4j)), np.eye(copies))
    ends, rates = np.arange(copies), np.zeros((2, len(h)))
    rates[0, ends], rates[1, -1 - ends] = 0.7, 1.6
    expected = linalg.solve_continuous_lyapunov(
        -1j * h - np.diag(rates.sum(axis=0)) / 2, -np.diag(rates[0]) / 2
    )
    unit, zero = 1e-20, 3e-19
    leads = {
        "L": pm.Lead(pm.WideBand(0.7 * unit), 1e9 * unit, zero, ends),
        "R": pm.Lead(pm.WideBand(1.6 * unit), 0, -1e9 * unit, len(h) - 1 - ends),
    }
    state = pm.exact.steady_state(pm.Model(pm.System(unit * h + zero * np.eye(len(h))), leads))
    assert_allclose(state.covariance, expected, atol=1e-7)


@pytest.mark.slow
def test_a_chain_that_is_wider_than_the_bands_of_its_leads():
    model = between(hamiltonian(150, 0.1), pm.Semicircle(1, 1.5), pm.Semicircle(2, 1.6, 0.1))
    state, bound = pm.exact.steady_state(model), pm.exact.bound_states(model)
    assert_allclose(state.current("L"), landauer(model), 1e-5)
    assert len(bound) > 30 and state.info["sum_rule"] < 1e-7
    for energy, v in zip(bound.energies, bound.vectors, strict=True):
        force = (model.system.h @ v).astype(complex)
        force[[0, -1]] += [x.J.self_energy(energy) for x in model.leads.values()] * v[[0, -1]]
        assert_allclose(force, energy * v, atol=1e-11)


@pytest.mark.slow
def test_resonances_that_are_too_narrow_to_resolve_leave_the_current_alone():
    model = between(hamiltonian(300, 0.5), pm.Semicircle(2, 2, 0.25), pm.Semicircle(2, 2, -0.25))
    assert_allclose(EXACT(model).current("L"), landauer(model), 1e-6)


@pytest.mark.slow
def test_the_checks_of_a_model_with_a_dark_state_cover_its_currents():
    model = between(-np.roll(np.eye(4), 1, 0) - np.roll(np.eye(4), -1, 0), last=2)
    state = pm.steady_state(model)
    assert abs(state.current("L") - EXACT(model).current("L")) < state.error.current("L")
    assert "current" in state.to_dataset() and "occupations" not in state.to_dataset()
    assert "current L" in str(state) and "occupation" not in str(state)
    report = pm.verify(state.extended)
    assert report["current L"].error < 1e-2 and "dark state" in " ".join(report.notes)


def test_a_long_barrier_keeps_its_tiny_transmission():
    h = hamiltonian(40) + 4 * np.eye(40)
    G = np.linalg.inv(-h + 0.5j * np.diag(np.isin(np.arange(40), [0, 39])))
    assert_allclose(pm.exact.transmission(between(h), 0.0, "R", "L"), abs(G[0, -1]) ** 2, 1e-9)


def test_the_conductance_on_a_level_of_a_long_chain():
    # An odd chain has a level at zero, which is even or odd, and so transmits fully.
    response = pm.exact.linear_response(between(hamiltonian(101), mu=(0, 0), T=0))
    assert_allclose(2 * np.pi * response.conductance(), 1, 1e-10)
