"""`invert`, and the repair of kernels that it refuses."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from kernels import TIMES, UNITS, diagonalized, in_units, kernel_error, physical
from numpy.testing import assert_allclose

import pmdyn as pm
from pmdyn import paper

SEEDS = st.integers(0, 10**6)


def assert_inverts(kernel, tolerance=1e-8, times=TIMES, **options):
    modes = pm.invert(kernel, **options)
    rates = modes.Gamma.diagonal().real
    assert np.array_equal(modes.Gamma, np.diag(rates)) and rates.min() >= 0
    assert kernel_error(modes, kernel, times) < tolerance
    return modes


@pytest.mark.parametrize("count", range(1, 13))
def test_every_size_inverts(count):
    assert len(assert_inverts(diagonalized(physical(count, count)))) == count


@pytest.mark.slow
@given(SEEDS, st.integers(1, 12), st.integers(1, 3), st.sampled_from([1, 2, None]), st.booleans())
def test_any_physical_kernel_inverts(seed, count, sites, damped, real):
    modes = assert_inverts(diagonalized(physical(seed, count, sites, damped, real)))
    assert len(modes) == count


def test_the_example_with_a_negative_rate():
    printed = paper.table("example-coupled")
    assert printed.rates[0] == -0.086  # as the paper's table prints it
    for kernel in (printed, diagonalized(printed)):
        modes = assert_inverts(kernel, 1e-10)
        assert_allclose(modes.rates, [0, 0, 0, 0, 0, printed.rates.sum()], atol=1e-10)
    # Bisection on the linear matrix inequalities with CVXOPT puts it within 1e-4 of this.
    assert_allclose(assert_inverts(printed, 1e-10, minimize_rate=True).rates[-1], 6.0335, 1e-4)


def test_a_negative_density_is_refused_with_its_place():
    table = paper.table("semicircle-coupled")
    with pytest.raises(pm.InputError, match=r"negative between .* reaches -1\.4\de-04") as caught:
        pm.invert(table)
    low, high, deepest = map(float, re.findall(r"(?:ω =|and) (-?[\d.]*\d)", str(caught.value)))
    inside = table.spectral_density([low + 2e-3, deepest, high - 2e-3])
    assert inside.max() < 0 < table.spectral_density([low - 2e-3, high + 2e-3]).min()


@pytest.mark.parametrize(
    ("kernel", "message"),
    [
        (pm.Exponentials([1, -1e-6], [0, 0.3], [1, 1e-6]), r"at ω = 0\.3"),
        (pm.Exponentials([1, -0.3], [0, 0], [1, 4]), "negative between"),
        (pm.Exponentials([-1], [0], [1]), "negative between"),
        (pm.Exponentials([[[1, 2j], [-2j, 1]]], [0], [1]), "an eigenvalue reaches"),
        (pm.Exponentials([1 + 0.1j], [0], [1]), "Im Σκ = 0.1"),
        (pm.Exponentials([[[1, 1], [0, 1]]], [0], [1]), "must be Hermitian"),
        (pm.Pseudomodes([0.5], [-1.0], [1.0]), "must decay"),
        (pm.Pseudomodes([0.5, 0], [0, 1], [1, 1]), "must decay"),
    ],
)
def test_unphysical_kernels_are_refused(kernel, message):
    with pytest.raises(pm.InputError, match=message):
        pm.invert(kernel)


def test_a_spectral_density_is_no_kernel():
    with pytest.raises(TypeError, match="use fit"):
        pm.invert(pm.Lorentzian(1, 1))


@pytest.mark.parametrize("order", [1, 2, 5])
@pytest.mark.parametrize("minimize_rate", [False, True])
def test_density_that_touches_zero(order, minimize_rate):
    # J = (ω − 0.3)^(2·order)/Π|ω − p|², whose κ are its residues at the poles p.
    p = np.array([-1.5, -0.7, 0.1, 0.6, 1.2, 2.0]) - 1j * np.array([0.5, 0.8, 0.3, 0.6, 0.4, 0.9])
    below = np.prod(p[:, None] - p + np.eye(6), axis=1) * np.prod(p[:, None] - p.conj(), axis=1)
    kernel = pm.Exponentials(-1j * (p - 0.3) ** (2 * order) / below, p.real, -2 * p.imag)
    assert_inverts(kernel, minimize_rate=minimize_rate)


@pytest.mark.parametrize("weak", [0, 1e-9, 1e-4])
@pytest.mark.parametrize("count", [5, 8])
def test_chain_with_nearly_dependent_sites(count, weak):
    hopping = np.diag(1 + 0.4 * np.sin(np.arange(count - 1)), 1)
    zeta = np.zeros((count, 3))
    zeta[-1], zeta[-2, 1:] = 1, 2
    zeta[:, 2] += weak * np.cos(np.arange(count))
    chain = pm.Pseudomodes(hopping + hopping.T, np.eye(count)[0], zeta)
    assert_inverts(diagonalized(chain))


def test_a_chain_has_no_other_solution():
    hopping = np.diag([1.0, 0.7, 1.2, 0.9], 1)
    chain = pm.Pseudomodes(hopping + hopping.T, np.eye(5)[0], np.eye(5)[-1])
    assert_allclose(assert_inverts(chain, minimize_rate=True).rates[-1], 1, rtol=0.02)


@pytest.mark.parametrize("offset", [0, 1e-10, 1e-4])
def test_exceptional_points(offset):
    assert_inverts(paper.exceptional_triple(1.0, [1, 0.3j, 0], offset=offset), 1e-10)


def test_dark_modes_and_repeated_exponents():
    dark = pm.Pseudomodes([[0, 1, 1], [1, 0.5, 0], [1, 0, 0.5]], [1, 0, 0], [0.3, 1j, 1j])
    assert len(assert_inverts(dark)) == 2
    assert len(assert_inverts(pm.Exponentials([1, 2, 0], [1, 1, 0], [2, 2, 1]))) == 1
    assert not pm.invert(pm.Exponentials([0], [0], [1])).zeta.any()


def test_lorentzians_stay_uncoupled_and_a_matrix_takes_its_rank():
    kappa = [[[2, 1j], [-1j, 1]], [[1, 1], [1, 1]]]
    modes = assert_inverts(pm.Exponentials(kappa, [0, 1], [1, 3]), 1e-13)
    assert paper.kind(modes) == "diagonal"
    assert_allclose(modes.rates, [1, 1, 3])


@pytest.mark.parametrize(("scale", "shift"), UNITS[1:])
@pytest.mark.parametrize("sites", [1, 2])
def test_any_unit_and_zero_of_energy(scale, shift, sites):
    plain = physical(2, 5, sites)
    kernel = diagonalized(in_units(plain, scale, shift))
    modes = assert_inverts(kernel, times=TIMES / scale, minimize_rate=True)
    assert_allclose(modes.rates[-1] / scale, pm.invert(plain, minimize_rate=True).rates[-1], 1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_smallest_rate_is_between_its_bounds(seed):
    known = physical(seed, 3 + seed, 1 + seed % 2)
    kernel = diagonalized(known)
    largest = assert_inverts(kernel, minimize_rate=True).rates[-1]
    assert kernel.widths.max() <= largest <= known.rates[-1] * (1 + 1e-6)


def test_smallest_rate_of_equal_rates():
    # The trace of Γ is fixed, so equal rates cannot be beaten.
    known = physical(0, 4)
    equal = pm.Pseudomodes(known.Lambda, [0.8] * 4, known.zeta)
    assert_allclose(assert_inverts(equal, minimize_rate=True).rates, 0.8, rtol=1e-6)


@pytest.mark.parametrize(("scale", "shift"), UNITS)
def test_repair_reports_its_cost(scale, shift):
    table = paper.table("semicircle-coupled")
    given = pm.Exponentials(
        scale**2 * table.kappa, scale * (table.energies + shift), scale * table.widths
    )
    kernel, cost = paper.repair(given)
    assert_allclose(kernel.poles, given.poles, rtol=1e-12)
    assert_inverts(kernel, times=TIMES / scale)
    omega = scale * (shift + np.tan(np.linspace(-1.5705, 1.5705, 20001)))
    change = abs(kernel.spectral_density(omega) - given.spectral_density(omega))
    total = 2 * np.pi * given.kappa.sum().real
    assert_allclose(cost, np.trapezoid(change, omega) / total, rtol=0.02)
    assert cost < 2e-3


def test_repair_of_a_matrix_and_of_an_imaginary_sum():
    good = diagonalized(physical(4, 4, 2, damped=1))
    assert paper.repair(good) == (good, 0.0)
    bad = pm.Exponentials(good.kappa * (1 + 1e-3j), good.energies, good.widths * 1.001)
    kernel, cost = paper.repair(bad)
    assert_inverts(kernel)
    change = abs(kernel.kernel(TIMES) - bad.kernel(TIMES)).max() / np.trace(bad.kernel(0)).real
    assert change <= cost < 0.02


def test_a_costly_or_hopeless_repair_says_so():
    with pytest.warns(pm.AccuracyWarning, match="repair changed the kernel"):
        paper.repair(pm.Exponentials([1 + 2j, 1 - 2j], [-1, 1], [1, 1]))
    with pytest.raises(pm.InputError, match="sign of kappa"):
        paper.repair(pm.Exponentials([-1], [0], [1]))


@pytest.mark.parametrize(("count", "minimize_rate"), [(129, False), (33, True)])
def test_limits(count, minimize_rate):
    with pytest.raises(pm.TooLargeError, match=f"limit of {count - 1}"):
        pm.invert(physical(0, count), minimize_rate=minimize_rate)
