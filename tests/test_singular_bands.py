"""Bands with integrable singularities, and tables with many features."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import pmdyn as pm

pytestmark = pytest.mark.filterwarnings("ignore:.* has an error of:pmdyn.AccuracyWarning")
from_function = pm.SpectralDensity.from_function

# The function, its support and its integral.
BANDS = {
    "chain": (lambda w: 0.2 / np.sqrt(w * (4 - w)), (0, 4), 0.2 * np.pi),
    "power": (lambda w: 0.1 * w**-0.6, (0, 1), 0.25),
    "steep power": (lambda w: (-w) ** -0.9, (-1, 0), 10),
    "square lattice": (lambda w: special.ellipk(1 - w**2), (-1, 1), np.pi**2 / 2),
    "inner": (lambda w: abs(w) ** -0.5, (-1, 0.49), 3.4),
    "scalar logarithm": (lambda w: -math.log(abs(w)), (-1, 1), 2),
    "half axis": (lambda w: np.exp(-w) / np.sqrt(w), (0, np.inf), np.pi**0.5),
}


def moved(name, zero=0.0, unit=1.0):
    f, support, _ = BANDS[name]
    return from_function(lambda w: unit * f(w / unit - zero), unit * (zero + np.array(support)))


@pytest.mark.slow
@pytest.mark.parametrize("name", BANDS)
@settings(max_examples=4, deadline=None, derandomize=True)
@given(zero=st.floats(-100, 100), decades=st.floats(-24, 12))
def test_a_fit_ignores_the_zero_and_the_unit_of_energy(name, zero, decades):
    unit = 10**decades
    J = moved(name, zero, unit)
    # Beside the tip, ω/unit − zero has five digits, and the steepest tip holds 13% of the weight.
    assert 2 * np.pi * J.kernel(0.0).real / unit**2 == pytest.approx(BANDS[name][2], rel=1e-5)
    error = pm.fit(pm.Lead(J, 0.1 * unit, (zero + 0.25) * unit), 8).error
    assert 0.5 < error / pm.fit(pm.Lead(moved(name), 0.1, 0.25), 8).error < 2


@pytest.mark.slow
@pytest.mark.parametrize(("name", "current"), [("chain", 0.02977), ("power", 0.02689)])
def test_the_current_from_a_singular_band(name, current):
    # Landauer's integral, which pm.exact must give as well.
    leads = {"L": pm.Lead(moved(name), 0.1, 0.25), "R": pm.Lead(pm.Lorentzian(0.5, 1), 0.1, -0.25)}
    model = pm.Model(pm.System([[0.3]]), leads)
    assert pm.exact.steady_state(model).current("L") == pytest.approx(current, abs=5e-6)
    assert pm.embed(model, 16).steady_state().current("L") == pytest.approx(current, rel=3e-3)


@pytest.mark.parametrize("zero", [0.0, 0.3])
@pytest.mark.parametrize("power", [1, 2])
def test_a_peak_with_no_integral_is_refused(zero, power):
    with pytest.raises(pm.InputError, match="infinite at ω"):
        from_function(lambda w: abs(w - zero) ** -power, (-1, 1))


def test_a_narrow_smooth_peak_is_not_cut():
    J = from_function(lambda w: 1 + 1e-11 / (w**2 + 1e-22), (-1, 1), points=[0])
    assert 2 * np.pi * J.kernel(0.0).real == pytest.approx(2 + np.pi, rel=1e-10)


@pytest.mark.slow
def test_a_table_with_distant_bands_meets_the_default_tolerance():
    omega, rng = np.linspace(-15, 15, 1201), np.random.default_rng(3)
    centers = np.append(rng.uniform(-2, 3, 20), rng.uniform(6, 10, 10))
    values = np.exp(-(((omega[:, None] - centers) / 0.25) ** 2)).sum(axis=1)
    lead = pm.Lead(pm.Tabulated(omega, values), T=0.025, mu=centers[0])
    modes = pm.fit(lead, window=centers[0] + np.array([-0.16, 0.16]))
    assert modes.report.weighted_error <= 1e-3


@pytest.mark.parametrize("seed", range(4))
def test_strong_bands_far_on_both_sides_do_not_stall_a_fit(seed):
    omega, rng = np.linspace(-30, 30, 1201), np.random.default_rng(seed)
    centers = np.hstack([rng.uniform(-1, 1, 4), rng.uniform(4, 8, 5), rng.uniform(-20, -12, 5)])
    values = np.exp(-(((omega[:, None] - centers) / 0.3) ** 2)) @ np.repeat([0.2, 1], [4, 10])
    lead = pm.Lead(pm.Tabulated(omega, values), T=0.025, mu=centers[0])
    modes = pm.embed(pm.Model(pm.System([[centers[0]]]), {"L": lead}), tol=5e-3).modes["L"]
    assert modes.report.weighted_error <= 5e-3
