"""Noise, Green's functions and correlations of the many-body solver."""

import pickle

import numpy as np
import pytest
import qutip
from junctions import current, random_modes, ring, twice
from lindblad import Lindblad, dots, impurity, pairing
from numpy.testing import assert_allclose

import pmdyn as pm
from pmdyn._base.values import dagger
from pmdyn._numerics import lanczos
from pmdyn._numerics.quadrature import adapt, mesh
from pmdyn.errors import ConvergenceError
from pmdyn.solvers import Covariance, Sectors
from pmdyn.solvers.assembly import assemble

OMEGA = np.array([-30.0, -2.1, -0.6, -0.05, 0.1, 1.1, 1.8, 400.0])
TIMES = np.array([0.0, 0.3, 2.0, 11.0, 1e4])
KINDS = "lesser", "greater", "density"


def one_mode(gain, loss):
    return pm.Pseudomodes([[0.2]], zeta=[0.4], gain=[gain], loss=[loss])


def on_one_lead(modes, U=0.0, level=0.0):
    return assemble(pm.System(level * np.eye(2), U={(0, 1): U}), {"L": (modes, [0, 1])})


QUADRATIC = {
    "weak": ring(coupling=1e-3),
    "spinful": impurity((2, 1), U=0),
    # The site and the mode are at an exceptional point.
    "defective": on_one_lead(one_mode(0.4, 1.2), level=0.2),
    "empty": on_one_lead(one_mode(0.0, 1.0)),
    "full": on_one_lead(one_mode(1.0, 0.0)),
}
INTERACTING = {
    "impurity": impurity(),
    "pairing": impurity(interaction=pairing(0.3 + 0.4j)),
    "p-wave": dots(interaction=pairing(0.5j)),
    "large U": dots(U=1e3),
    "weak": dots(coupling=1e-3),
    "empty": on_one_lead(one_mode(0.0, 1.0), U=2.0),
    "symmetric": on_one_lead(pm.Pseudomodes([[0]], zeta=[0.4], gain=[1], loss=[1]), 2.0, -1.0),
}


def assert_same(found, expected, tolerance=1e-8):
    assert_allclose(found, expected, rtol=tolerance, atol=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("name", QUADRATIC)
def test_without_interaction_it_is_the_covariance_solver(name):
    problem = QUADRATIC[name]
    found, expected = (
        solver.steady_state(problem).response for solver in (Sectors(), Covariance())
    )
    omega = np.append(OMEGA, np.linalg.eigvalsh(problem.h.toarray()))
    assert_same(found.retarded(omega), expected.retarded(omega), 1e-7)
    assert_same(found.lesser(omega), expected.lesser(omega), 1e-7)
    for kind in KINDS:
        assert_same(found.correlation(TIMES, kind), expected.correlation(TIMES, kind), 1e-7)
    for lead in problem.leads:
        assert found.cumulant(twice(lead)) == pytest.approx(
            expected.cumulant(twice(lead)), rel=1e-8, abs=1e-14
        )


@pytest.mark.slow
@pytest.mark.parametrize("name", INTERACTING)
def test_it_follows_the_regression_theorem_for_fermions(name):
    problem = INTERACTING[name]
    response, times = Sectors().steady_state(problem).response, np.array([2.0, 1e4])
    expected = Lindblad(problem).regression(times, OMEGA)
    lesser, greater = expected["lesser"][1], expected["greater"][1]
    assert_same(response.retarded(OMEGA), -1j * (lesser + greater))
    assert_same(response.lesser(OMEGA), 1j * (lesser + dagger(lesser)))
    for kind in KINDS:
        assert_same(response.correlation(times, kind), expected[kind][0], 1e-7)


@pytest.mark.parametrize("coupling", [0.8, 0.02])
def test_sum_rules_hold_over_the_whole_axis(coupling):
    solution = Sectors().steady_state(impurity((2, 1), U=3.0, coupling=coupling))
    response = solution.response

    def both(omega):
        G = response.retarded(omega)
        # Re G leads the quadrature to each narrow peak; 1/(ω + i) takes away its slow tail.
        decaying = G - np.eye(2) / (omega[:, None, None] + 1j)
        return np.stack([-G.imag / np.pi, response.lesser(omega) / (2j * np.pi), decaying], 1)

    weight, filling, _ = adapt(both, mesh([-3, 0, 3], tails=True), 1e-10).integral()
    assert_same(weight, np.eye(2))
    assert_same(filling, solution.columns[:2])
    assert np.einsum("wii->wi", response.retarded(np.linspace(-9, 9, 3000))).imag.max() < 0


@pytest.mark.parametrize("interaction", [None, pairing(0.4j)], ids=["normal", "pairing"])
def test_noise_is_that_of_counting_the_jumps_in_qutip(interaction):
    problem = dots(interaction=interaction)
    solution, reference = Sectors().steady_state(problem), Lindblad(problem)
    gain, loss = problem.gain.diagonal().real, problem.loss.diagonal().real
    c = [qutip.Qobj(a).to("csr") for a in reference.c]
    jumps = {k: [gain[k] ** 0.5 * c[k].dag(), loss[k] ** 0.5 * c[k]] for k in (2, 3)}
    L = qutip.liouvillian(qutip.Qobj(reference.H).to("csr"), jumps[2] + jumps[3])
    rho, net = qutip.steadystate(L), np.array([1, -1])
    for lead, mode in ("L", 2), ("R", 3):
        mean, noise = qutip.countstat_current_noise(L, jumps[mode], rhoss=rho, sparse=False)[:2]
        assert current(problem, solution.columns, lead) == pytest.approx(net @ mean, rel=1e-8)
        assert solution.response.cumulant(twice(lead)) == pytest.approx(
            net @ noise[..., 0] @ net, rel=1e-8
        )


@pytest.mark.slow
@pytest.mark.parametrize(("scale", "shift"), [(1e-24, 0), (1e9, 0), (1, 1e4)])
def test_unit_and_zero_of_energy_do_not_matter(scale, shift):
    plain, moved = (
        Sectors().steady_state(dots(scale=a, shift=b)).response for a, b in ((1, 0), (scale, shift))
    )
    assert_same(scale * moved.retarded(scale * (OMEGA + shift)), plain.retarded(OMEGA))
    assert_same(scale * moved.lesser(scale * (OMEGA + shift)), plain.lesser(OMEGA))
    assert moved.cumulant(twice("L")) == pytest.approx(
        scale * plain.cumulant(twice("L")), rel=1e-8, abs=0
    )
    phase = np.exp(1j * shift * TIMES)[:, None, None]
    for kind, factor in ("greater", phase), ("density", 1):
        assert_same(factor * moved.correlation(TIMES / scale, kind), plain.correlation(TIMES, kind))


def test_narrow_peaks_closer_than_their_width_are_told_apart():
    h = np.array([[0.3, 1e-9j], [-1e-9j, 0.3 + 2e-9]])
    baths = {name: (random_modes(k, 2, coupling=1e-4), [k]) for k, name in enumerate("LR")}
    problem = assemble(pm.System(h), baths)
    omega = 0.3 + np.linspace(-3e-8, 3e-8, 41)
    found, expected = (
        solver.steady_state(problem).response for solver in (Sectors(), Covariance())
    )
    assert_allclose(found.retarded(omega), expected.retarded(omega), rtol=1e-6)


def test_merged_leads_find_a_peak_a_million_times_narrower_than_the_bias():
    band = pm.Lorentzian(1e-6, 1.0)
    leads = {"L": pm.Lead(band, T=0.1, mu=0.3), "R": pm.Lead(2 * band, T=0.2, mu=-0.2)}
    extended = pm.embed(pm.Model(pm.System([[0.1]]), leads), modes=5, merge=True)
    found, expected = (extended.steady_state(name) for name in ("sectors", "covariance"))
    assert found.current("L") == pytest.approx(expected.current("L"), rel=1e-7, abs=0)
    golden_rule = 2 / 3 * band(0.1) * (leads["L"].occupation(0.1) - leads["R"].occupation(0.1))
    assert found.current("L") == pytest.approx(golden_rule, rel=1e-4, abs=0)


def test_a_pickle_is_small_and_still_answers():
    solution = Sectors().steady_state(impurity((2, 1)))
    data = pickle.dumps(solution.response)
    assert len(data) < 16 * solution.info["stored_entries"] / 4
    copy = pickle.loads(data)
    assert_same(copy.retarded(OMEGA), solution.response.retarded(OMEGA), 1e-12)
    assert copy.cumulant(twice("L")) == pytest.approx(
        solution.response.cumulant(twice("L")), rel=1e-12
    )


def test_no_energies_and_no_times():
    response = Sectors().steady_state(dots()).response
    assert response.retarded(np.empty(0)).shape == (0, 2, 2)
    assert response.correlation(np.empty(0), "greater").shape == (0, 2, 2)


def test_a_lead_that_is_not_coupled_has_no_noise():
    baths = {"L": (random_modes(0, 1), [0]), "off": (random_modes(1, 1, coupling=0), [0])}
    assert (
        Sectors().steady_state(assemble(pm.System([[0.1]]), baths)).response.cumulant(twice("off"))
        == 0
    )


def test_a_model_that_has_not_converged_is_an_error(monkeypatch):
    monkeypatch.setattr(lanczos, "MOST_STEPS", 20)
    with pytest.raises(ConvergenceError, match="retarded function of site 0 did not converge"):
        Sectors().steady_state(dots((2, 2))).response.retarded(OMEGA)
