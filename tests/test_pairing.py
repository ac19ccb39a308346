"""Pairing in quadratic models: the covariance and the exact theory against many-body solvers."""

import numpy as np
import pytest
from junctions import random_modes
from numpy.testing import assert_allclose

import pmdyn as pm

SPACE = pm.Space(2)
c, n = SPACE.c, SPACE.n
PAIR = (0.35 - 0.2j) * c(0).dag() * c(1).dag()
HOP = (0.3 + 0.25j) * c(0).dag() * c(1)
H = -0.4 * n(0) + 0.25 * n(1) + HOP + HOP.dag() + PAIR + PAIR.dag()
TIMES = np.array([0.0, 0.4, 1.7])


def small(left=(), **system):
    """Two paired sites on three modes, whose many-body state is cheap. No fit is involved."""
    band = pm.Lorentzian(0.5, 1.0)
    leads = {"L": pm.Lead(band, 0.3, 0.4, 0, **dict(left)), "R": pm.Lead(band, 0.2, -0.1, 1)}
    modes = {"L": random_modes(0, 2), "R": random_modes(1, 1)}
    with pytest.warns(pm.AccuracyWarning):
        return pm.embed(pm.Model(pm.System(H, **system), leads), modes)


def kitaev(size, level=0.3, gap=0.6):
    space = pm.Space(size)
    c = space.c
    bonds = sum(gap * c(i) * c(i + 1) - c(i).dag() * c(i + 1) for i in range(size - 1))
    return pm.System(sum(level * space.n(i) for i in range(size)) + bonds + bonds.dag())


def assert_same(ours, theirs, getters, atol=1e-8):
    for get in getters:
        assert_allclose(get(ours), get(theirs), atol=atol)


ONE_TIME = [
    lambda state: state.covariance,
    lambda state: state.density_matrix,
    lambda state: state.entropy,
    lambda state: state.expect(c(1) * c(0)),
    lambda state: state.expect(n(0) * n(1)),
    lambda state: state.expect((c(1) * c(0)).to_qutip()),
    lambda state: state.energy,
    lambda state: [state.current("L"), state.current("R"), state.heat_current("L")],
]
TWO_TIME = [
    lambda state: [state.cumulant("L", order) for order in (2, 3, 4)],
    lambda state: state.noise("L", "R", omega=[0, 0.7]),
    lambda state: state.heat_noise("L"),
    lambda state: state.retarded([-0.3, 0.8]),
    lambda state: state.lesser([-0.3, 0.8]),
    lambda state: state.correlation([-0.5, 1.2], "greater"),
    lambda state: state.correlation([0.0, 1.2], "density"),
]


@pytest.mark.slow
def test_steady_state_equals_the_many_body_one():
    extended = small()
    ours = extended.steady_state(check=False)
    assert ours.solver == "covariance"
    assert_same(ours, extended.steady_state("sectors", check=False), ONE_TIME + TWO_TIME)


@pytest.mark.slow
@pytest.mark.parametrize(
    "jump", [0.4 * c(0) + 0.3j * c(1).dag(), 0.5 * (PAIR + PAIR.dag() + n(0)) + 0.2]
)
def test_dissipators_that_mix_particles_with_holes(jump):
    extended = small(dissipators=[jump, 0.3 * c(1)])
    ours = extended.steady_state(check=False)
    assert ours.solver == "covariance"
    theirs = extended.steady_state(pm.solvers.Balanced(tol=1e-8), check=False)
    assert_same(ours, theirs, [ONE_TIME[0], ONE_TIME[3], ONE_TIME[-1]], 1e-6)


def test_evolution_from_a_paired_state_under_all_kinds_of_drive():
    left = {"coupling": lambda t: 1 + 0.3 * np.sin(t), "shift": lambda t: 0.5 * np.cos(t)}
    extended = small(left, drive=[(1j * PAIR - 1j * PAIR.dag() + n(0), np.sin)])
    start = np.diag([0.5, 0.2, 0.2, 0.1]) + 0j
    start[0, 3], start[3, 0] = 0.1j, -0.1j  # Gaussian, since ρ₀₀ρ₃₃ − |ρ₀₃|² = ρ₁₁ρ₂₂
    ours, theirs = (extended.evolve(TIMES, start, one, check=False) for one in ("auto", "qutip"))
    assert ours.solver == "covariance"
    assert_same(ours, theirs, [*ONE_TIME, lambda run: run.entropy_production], 1e-7)


def test_a_start_that_is_not_gaussian_keeps_its_pair_amplitude():
    extended, start = small(), np.array([0.6, 0, 0, 0.8j])
    start = 0.5 * np.outer(start, start.conj()) + np.diag([0, 0.3, 0.2, 0])
    ours, theirs = (extended.evolve(TIMES, start, one, check=False) for one in ("auto", "qutip"))
    assert_same(ours, theirs, [ONE_TIME[0], ONE_TIME[3]])
    with pytest.raises(pm.InputError, match="not Gaussian"):
        ours.expect(n(0) * n(1))


def lorentzian_model(T=(0.3, 0.2), mu=(0.4, -0.1), shift=None, **system):
    leads = {
        "L": pm.Lead(pm.Lorentzian(0.5, 1.5, 0.3), T[0], mu[0], 0, shift=shift),
        "R": pm.Lead(pm.Lorentzian(0.3, 2.0, -0.2), T[1], mu[1], 1),
    }
    return pm.Model(pm.System(H, **system), leads)


@pytest.mark.slow
def test_exact_theory_equals_a_fine_fit():
    model = lorentzian_model()
    ours = pm.exact.steady_state(model)
    theirs = pm.embed(model, tol=1e-6).steady_state(check=False)
    slope = [lambda state: state.differential_conductance("R", {"L": 1.0, "R": -0.3})]
    assert_same(ours, theirs, ONE_TIME + TWO_TIME + slope, 3e-5)

    model = lorentzian_model(shift=np.sin, drive=[(PAIR + PAIR.dag(), np.cos)])
    extended = pm.embed(model, tol=1e-6)
    ours, theirs = (
        pm.exact.evolve(model, TIMES, [1, 0]),
        extended.evolve(TIMES, [1, 0], check=False),
    )
    assert_same(ours, theirs, ONE_TIME, 3e-5)
    ours = pm.exact.periodic_state(model, 2 * np.pi, TIMES)
    theirs = extended.periodic_state(2 * np.pi, TIMES, check=False)
    means = [lambda cycle: [cycle.work, cycle.average.expect(c(1) * c(0))]]
    assert_same(ours, theirs, ONE_TIME + means, 3e-5)


def test_linear_response_is_the_slope_of_the_steady_state():
    response = pm.exact.linear_response(lorentzian_model((0.3, 0.3), (0, 0)))

    def slope(dT, dmu):
        states = [
            pm.exact.steady_state(lorentzian_model((0.3 + s * dT, 0.3), (s * dmu, 0)))
            for s in (1e-4, -1e-4)
        ]
        flows = [[[one.current(k), one.heat_current(k)] for k in "LR"] for one in states]
        return np.subtract(*flows).T / 2e-4

    assert_allclose(
        [response.current_by_mu[:, 0], response.heat_by_mu[:, 0]], slope(0, 1), atol=1e-8
    )
    assert_allclose([response.current_by_T[:, 0], response.heat_by_T[:, 0]], slope(1, 0), atol=1e-8)


def test_one_lead_on_a_majorana_state_conducts_two_channels():
    # Resonant Andreev reflection gives 2e²/h at T = 0, and the trivial phase nothing.
    lead = {"N": pm.Lead(pm.WideBand(0.4), T=0.0, mu=0.0)}
    topological = pm.Model(kitaev(70), lead)
    assert pm.exact.transmission(topological, 1e-6, "N", "N", andreev=True) == pytest.approx(1)
    assert pm.exact.transmission(topological, 1e-6, "N", "N") == pytest.approx(0, abs=1e-8)
    assert pm.exact.linear_response(topological).conductance() == pytest.approx(1 / np.pi)
    trivial = pm.Model(kitaev(70, level=3.0), lead)
    assert pm.exact.linear_response(trivial).conductance() == pytest.approx(0, abs=1e-12)


@pytest.mark.slow
def test_default_call_takes_one_lead_and_names_the_far_majorana_state():
    model = pm.Model(kitaev(50), {"N": pm.Lead(pm.WideBand(0.4), T=0.05, mu=0.0)})
    expected = pm.exact.linear_response(model).conductance()
    assert pm.linear_response(model).conductance() == pytest.approx(expected, rel=1e-2)
    with pytest.raises(pm.NotUniqueError, match="hole on site 49"):
        pm.steady_state(model).occupations  # noqa: B018


@pytest.mark.slow
def test_kitaev_chain_of_200_sites():
    band = pm.WideBand(0.4)
    leads = {"L": pm.Lead(band, 0.05, 0.3, 0), "R": pm.Lead(band, 0.05, -0.1, 199)}
    model, expected = pm.Model(kitaev(200), leads), 0.0589034  # by scattering theory
    assert pm.exact.steady_state(model).current("L") == pytest.approx(expected, rel=1e-5)
    assert pm.steady_state(model).current("L") == pytest.approx(expected, rel=1e-2)


def test_pairs_are_saved(tmp_path):
    state = pm.exact.steady_state(lorentzian_model())
    pm.save(state, tmp_path / "state.json")
    assert pm.load(tmp_path / "state.json").expect(c(1) * c(0)) == state.expect(c(1) * c(0)) != 0
