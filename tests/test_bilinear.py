"""The paper's own inversion, its two-mode closed form, and the zeroing of negative rates."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from kernels import TIMES, UNITS, diagonalized, in_units, kernel_error, physical
from numpy.testing import assert_allclose

import pmdyn as pm
from pmdyn import paper

SEEDS = st.integers(0, 10**6)
THREE = diagonalized(physical(0, 3))
TWO = pm.Exponentials([1 + 0.2j, 1 - 0.2j], [-1, 1], [1, 1])


@pytest.mark.slow
@given(SEEDS, st.integers(2, 7))
def test_freedoms_keep_the_kernel(seed, count):
    kernel, other = diagonalized(physical(seed, count)), physical(seed + 1, count)
    B = (other.W @ other.W.conj().T + np.eye(count))[2:, 2:]
    modes = paper.bilinear_inversion(kernel, u=other.zeta[:, 0], A12=-other.rates[0], B=B)
    assert kernel_error(modes, kernel) < 1e-8
    assert np.array_equal(modes.Gamma, np.diag(modes.rates))


def test_construction_step_by_step():
    kernel, u, A12 = diagonalized(physical(1, 4)), np.array([1, 2j, 0.5, -1]), -0.4
    B, v = np.array([[2, 0.5j], [-0.5j, 1]]), (kernel.kappa / u).conj()
    basis = []
    for vector in (v, u, *np.eye(4)[:2]):
        rest = vector - sum(np.vdot(e, vector) * e for e in basis)
        basis.append(rest / np.linalg.norm(rest))
    U = np.transpose(basis)
    u1, u2 = (U.conj().T @ u)[:2]
    blocks = np.zeros((4, 4), complex)
    blocks[:2, :2] = [[(np.linalg.norm(v) - A12 * u2) / u1, A12], [A12, -A12 * u1 / u2]]
    blocks[2:, 2:] = B
    S = np.linalg.cholesky(U @ blocks @ U.conj().T).conj().T
    W = S @ np.diag(-1j * kernel.poles) @ np.linalg.inv(S)
    modes = paper.bilinear_inversion(kernel, u=u, A12=A12, B=B)
    assert_allclose(modes.rates, np.linalg.eigvalsh(-W - W.conj().T))


@pytest.mark.parametrize("count", [1, 2, 4])
def test_lorentzians_need_no_search(count):
    kernel = pm.Exponentials(np.arange(1, count + 1), np.arange(count), np.arange(count) + 0.5)
    for modes in (paper.bilinear_inversion(kernel), paper.optimize_inversion(kernel).modes):
        assert_allclose(modes.rates, kernel.widths)
        assert kernel_error(modes, kernel) < 1e-13


def test_a_negative_density_gives_a_negative_rate_and_no_equation():
    table = paper.table("semicircle-coupled")
    modes = paper.bilinear_inversion(table)
    assert kernel_error(modes, table) < 1e-12 and modes.rates[0] < 0
    assert "negative rate" in repr(modes)
    model = pm.Model(pm.System([[0.0]]), {"L": pm.Lead(pm.Semicircle(1, 1), T=0.1, mu=0.0)})
    with pytest.raises(pm.InputError, match="no GKSL equation"):
        pm.embed(model, modes={"L": modes})


@pytest.mark.slow
def test_search_matches_the_papers_on_its_example():
    kernel = diagonalized(paper.table("example-coupled"))
    modes, u, A12, B = paper.optimize_inversion(kernel)
    assert kernel_error(modes, kernel) < 1e-10
    assert np.minimum(modes.rates, 0).sum() > -0.086  # the negative rate in the paper's table
    assert modes == paper.bilinear_inversion(kernel, u=u, A12=A12, B=B)


@pytest.mark.parametrize(("count", "scale", "shift"), [(2, *UNITS[1]), (3, *UNITS[2])])
def test_search_finds_the_convex_optimum_of_few_modes(count, scale, shift):
    kernel = diagonalized(in_units(physical(3, count), scale, shift))
    modes = paper.optimize_inversion(kernel).modes
    assert modes.rates[0] >= 0 and kernel_error(modes, kernel, TIMES / scale) < 1e-9
    assert_allclose(modes.rates[-1], pm.invert(kernel, minimize_rate=True).rates[-1], rtol=1e-3)


@pytest.mark.slow
@settings(max_examples=50)
@given(SEEDS)
def test_two_modes_invert_exactly_if_the_criterion_holds(seed):
    rng = np.random.default_rng(seed)
    alpha, beta = rng.uniform(-0.3, 1.3), 0.25 * rng.normal()
    kappa = [alpha + 1j * beta, 1 - alpha - 1j * beta]
    kernel = pm.Exponentials(kappa, rng.normal(size=2), rng.uniform(0.3, 3, 2))
    rates, modes = paper.two_mode_rates(kernel), paper.two_mode_inversion(kernel)
    assume(abs(rates[0]) > 1e-3)
    assert kernel_error(modes, kernel) < 1e-10
    assert_allclose(modes.rates, rates, atol=1e-10)
    positive = kernel.spectral_density(np.tan(np.linspace(-1.5707, 1.5707, 4001))).min() > 0
    assert paper.two_mode_criterion(kernel) == positive
    if positive:
        assert_allclose(pm.invert(kernel, minimize_rate=True).rates, rates, atol=1e-6)
    else:
        with pytest.raises(pm.InputError, match="negative between"):
            pm.invert(kernel)


@pytest.mark.parametrize("share", [-1.001, -1, -0.999, 0, 0.5, 1, 1.001])
def test_symmetric_two_mode_formulas(share):
    alpha, energy, gamma, a = 0.7, 0.9, 1.3, 0.45
    beta = share * alpha * gamma / (2 * energy)
    kernel = pm.Exponentials([alpha + 1j * beta, alpha - 1j * beta], [energy, -energy], [gamma] * 2)
    assert paper.two_mode_criterion(kernel) == (abs(share) <= 1)
    spread = 2 * np.hypot(a, beta) * energy / np.sqrt(2 * a * alpha + alpha**2 - beta**2)
    for rates in (paper.two_mode_rates(kernel, a), paper.two_mode_inversion(kernel, a).rates):
        assert_allclose(rates, [gamma - spread, gamma + spread])
    if abs(share) <= 1:
        assert kernel_error(pm.invert(kernel), kernel) < 1e-10


def test_zeroing_is_reported():
    printed = paper.table("example-coupled")
    modes, removed, cost = paper.zero_negative_rates(printed)
    assert_allclose(removed, [-0.086])  # as the paper's table prints it
    by_hand = pm.Pseudomodes(printed.Lambda, np.maximum(printed.Gamma.real, 0), printed.zeta)
    assert modes.is_physical and kernel_error(modes, by_hand) < 1e-13
    omega = np.tan(np.linspace(-1.5705, 1.5705, 20001))
    before, after = printed.spectral_density(omega), by_hand.spectral_density(omega)
    expected = np.trapezoid(abs(after - before), omega) / np.trapezoid(before, omega)
    assert_allclose(cost, expected, rtol=2e-3)
    again = paper.zero_negative_rates(modes)
    assert again.modes is modes and not again.removed.size and again.cost == 0
    with pytest.warns(pm.AccuracyWarning, match="zeroing the negative rates changed J"):
        paper.zero_negative_rates(paper.bilinear_inversion(TWO, A12=-5.0))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: paper.bilinear_inversion(THREE, u=[1, 0, 1]), "none of them zero"),
        (lambda: paper.bilinear_inversion(THREE, A12=0.1), "A12 must be negative"),
        (lambda: paper.bilinear_inversion(THREE, B=[[-1]]), "positive definite"),
        (lambda: paper.bilinear_inversion(THREE, B=np.eye(3)), "B must be 1×1"),
        (lambda: paper.bilinear_inversion(THREE, B=[[1e-30]]), "singular"),
        (lambda: paper.bilinear_inversion(pm.Exponentials([1], [0], [1]), A12=-1), "not free"),
        (lambda: paper.bilinear_inversion(pm.Exponentials([1j], [0], [1])), "real and positive"),
        (lambda: paper.bilinear_inversion(pm.Exponentials([1, 0], [0, 1], [1, 1])), "is zero"),
        (lambda: paper.bilinear_inversion(diagonalized(physical(0, 2, 2))), "scalar kernel"),
        (lambda: paper.optimize_inversion(diagonalized(physical(0, 17))), "limit of 16"),
        (lambda: paper.two_mode_inversion(THREE), "two terms"),
        (lambda: paper.two_mode_inversion(TWO, a=-1), "a must be above -0.48"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(pm.InputError, match=message):
        call()
