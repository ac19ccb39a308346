from itertools import pairwise

import numpy as np
import pytest
import unitary
from exact_models import UNITS, WIDE, bound_level, dark_pair, level, ring
from junctions import RING
from models import SEMICIRCLE
from numpy.testing import assert_allclose
from scipy import integrate, special

import pmdyn as pm
from pmdyn.baths.lead import on_sites

HOPPING = np.array([[0.2, 0.3j, 0], [-0.3j, 0, 0.1], [0, 0.1, -0.4]])
START = np.array([[0.7, 0.2j, 0], [-0.2j, 0.4, 0.1], [0, 0.1, 0.2]])


def assert_same(found, expected, atol, flows=("current", "energy_current", "coupling_energy")):
    assert_allclose(found.covariance, expected.covariance, rtol=0, atol=atol)
    for name in found.model.leads:
        for flow in flows:
            values = (getattr(run, flow)(name) for run in (found, expected))
            assert_allclose(*values, rtol=0, atol=atol, err_msg=f"{flow} of {name}")


def test_filling_a_level_against_unitary_evolution():
    model, t = level(SEMICIRCLE), [0, 1, 2, 5, 10]
    assert_same(pm.exact.evolve(model, t), unitary.evolve(model, t), 1e-7)


@pytest.mark.parametrize("f", [None, np.cos])
def test_decay_into_empty_wide_bands(f):
    t = np.array([0.0, 1e-6, 0.5, 0.5, 4.0])
    run = pm.exact.evolve(level(WIDE, mu=-1e12, f=f), t, initial=[1])
    assert_allclose(run.occupations[:, 0], np.exp(-t), atol=1e-8)
    assert_allclose(run.current("L")[2:], -np.exp(-t[2:]) / 2, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("drive", [None, [(HOPPING, lambda t: np.sin(1.3 * t))]])
def test_ring_against_unitary_evolution(drive):
    model, t = ring(drive=drive), [0.0, 0.05, 1.0, 2.5, 5.0]
    assert_same(pm.exact.evolve(model, t, START), unitary.evolve(model, t, START), 1e-7)


@pytest.mark.slow
def test_driven_level_against_unitary_evolution():
    model, t = level(SEMICIRCLE, f=lambda t: 0.6 * np.sin(t)), np.linspace(0, 12, 7)
    assert_same(pm.exact.evolve(model, t), unitary.evolve(model, t), 1e-7)


def wide_ring(system, band=pm.WideBand):
    leads = {
        "L": pm.Lead(np.array([[1, 0.5j], [-0.5j, 0.6]]) * band(0.5), 0.0, 0.3, [0, 1]),
        "R": pm.Lead(band(0.2), 0.2, -0.1, [1, 2]),
        "probe": pm.Lead(pm.Lorentzian(0.4, 2.0, 0.3), 0.05, 0.0, 0),
    }
    return pm.Model(system, leads)


@pytest.mark.slow
def test_time_steps_agree_with_the_laplace_transform():
    t = [1e-3, 0.3, 2.0, 15.0]
    static = pm.exact.evolve(wide_ring(pm.System(RING + HOPPING)), t, START)
    stepped = pm.exact.evolve(wide_ring(pm.System(RING, drive=[(HOPPING, lambda t: 1)])), t, START)
    assert_same(static, stepped, 1e-7, ["current", "energy_current"])


@pytest.mark.slow
def test_wide_band_is_the_limit_of_finite_ones():
    """A Lorentzian of half-width W differs from it by about log(W)/W."""
    system, t = pm.System(RING), [0.5, 2.0]
    finite = wide_ring(system, lambda rate: pm.Lorentzian(rate, 1e6))
    runs = (pm.exact.evolve(model, t, START) for model in (wide_ring(system), finite))
    assert_same(*runs, 1e-5, ["current", "energy_current"])


@pytest.mark.slow
def test_long_run_ends_in_the_steady_state():
    model = wide_ring(pm.System(RING))
    run, state = pm.exact.evolve(model, [2e3]), pm.exact.steady_state(model)
    assert_allclose(run.covariance[0], state.covariance, atol=1e-8)
    for name in model.leads:
        assert_allclose(run.current(name), state.current(name), atol=1e-8)
        assert_allclose(run.energy_current(name), state.energy_current(name), atol=1e-8)
    assert_allclose(run.coupling_energy("probe"), state.coupling_energy("probe"), atol=1e-8)


@pytest.mark.slow
def test_weak_coupling_follows_the_rate_equation():
    rate, t = 1e-9, np.array([0.0, 0.3, 1.0, 2.0])
    model = level(pm.FlatBand(rate, 1.0))
    filled = np.mean([lead.occupation(0.2) for lead in model.leads.values()])
    run = pm.exact.evolve(model, t / rate)
    assert_allclose(run.occupations[:, 0], filled * (1 - np.exp(-2 * t)), atol=1e-7)


def test_entropy_production_is_the_slope_of_the_entropies():
    run = pm.exact.evolve(ring(T=(0.1, 0.3)), 1 + 1e-4 * np.arange(-1, 2), START)
    heat = run.heat_current("L")[1] / 0.1 + run.heat_current("R")[1] / 0.3
    slope = (run.entropy[2] - run.entropy[0]) / 2e-4
    assert_allclose(run.entropy_production[1], slope - heat, atol=1e-7)


@pytest.mark.slow
def test_bound_state_is_kept():
    model = bound_level(mu=0.5)
    with pytest.warns(pm.AccuracyWarning, match="depends on the start"):
        state = pm.exact.steady_state(model, initial=[1])
    assert_allclose(pm.exact.evolve(model, [1e5], [1]).occupations[0], state.occupations, atol=1e-6)


def test_dark_state_is_kept():
    C = pm.exact.evolve(dark_pair(), [1.0, 50.0], initial=[0.8, 0]).covariance
    assert_allclose(C @ [1, -1] @ [1, -1] / 2, 0.4, atol=1e-9)


@pytest.mark.parametrize(
    ("pulse", "breakpoints"),
    [
        (lambda t: 50 * np.pi * (50 <= t < 50.01), []),
        (lambda t: 50 * np.pi**0.5 * np.exp(-(((t - 50) / 0.01) ** 2)), []),
        (lambda t: 5e5 * np.pi**0.5 * np.exp(-(((t - 50) / 1e-6) ** 2)), [50]),
    ],
)
def test_pulse_is_not_skipped(pulse, breakpoints):
    system = pm.System(np.zeros((2, 2)), drive=[([[0, 1], [1, 0]], pulse)], breakpoints=breakpoints)
    run = pm.exact.evolve(pm.Model(system, {}), [49, 100], initial=[1, 0])
    assert_allclose(run.occupations, np.eye(2), atol=1e-8)


def test_time_inside_a_very_short_pulse():
    width = 2.0**-22
    drive = [([[0, 1], [1, 0]], lambda t: (50 <= t < 50 + width) / width)]
    system = pm.System(np.zeros((2, 2)), drive=drive, breakpoints=[50, 50 + width])
    run = pm.exact.evolve(pm.Model(system, {}), [50 + width / 2, 60], initial=[1, 0])
    assert_allclose(run.occupations[:, 1], np.sin([0.5, 1]) ** 2, atol=1e-8)


def test_switch_on_wide_bands_against_an_energy_integral():
    """A level that jumps by 0.7 at t = 1 has a closed form for its response to each energy."""
    run = pm.exact.evolve(level(WIDE, T=0.0, f=lambda t: 0.7 * (t >= 1)), [1.0, 1.001, 3.0])

    def current_difference(x, t):
        before, after = x - 0.2 + 0.5j, x - 0.9 + 0.5j
        phase = np.exp(1j * after * (t - 1))
        response = (1 - phase) / after + phase * (1 - np.exp(1j * before)) / before
        return -0.5 * response.imag / np.pi

    expected = [integrate.quad(current_difference, -0.25, 0.25, (t,))[0] for t in run.times]
    assert_allclose(run.current("L") - run.current("R"), expected, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("driven", [False, True])
@pytest.mark.parametrize(("scale", "shift"), UNITS)
def test_unit_and_zero_of_energy(scale, shift, driven):
    def run(s, zero):
        drive = [(s * HOPPING, lambda t: np.cos(s * t))] * driven
        return pm.exact.evolve(ring(s, zero, drive), np.array([0.5, 3.0]) / s, START)

    plain, moved = run(1.0, 0.0), run(scale, shift)
    assert_allclose(moved.covariance, plain.covariance, atol=1e-8)
    assert_allclose(moved.heat_current("L") / scale**2, plain.heat_current("L"), atol=1e-8)


def test_state_that_is_not_gaussian_has_no_density_matrix():
    run = pm.exact.evolve(dark_pair(), [0.0, 1.0], initial=np.diag([0.5, 0, 0, 0.5]))
    assert_allclose(run.occupations, 0.5, atol=1e-9)
    with pytest.raises(pm.InputError, match="not Gaussian"):
        _ = run.density_matrix


@pytest.mark.slow
def test_lost_accuracy_is_reported():
    with pytest.warns(pm.AccuracyWarning, match="may be off"):
        pm.exact.evolve(level(pm.Semicircle(1e-14, 1.0)), [1e14])
    with pytest.raises(pm.TooLargeError, match="steps"):
        pm.exact.evolve(level(pm.FlatBand(0.5, 1e7), f=np.cos), [10.0])


@pytest.mark.slow
def test_photon_assisted_current_of_tien_and_gordon():
    cycle = pm.exact.periodic_state(level(WIDE, T=0.0, f=lambda t: 1.5 * np.cos(t)), 2 * np.pi)
    k = np.arange(-20, 21)
    steps = np.arctan((0.25 - 0.2 + k) / 0.5) - np.arctan((-0.25 - 0.2 + k) / 0.5)
    expected = special.jv(k, 1.5) ** 2 @ steps / (4 * np.pi)
    assert_allclose(cycle.average.current("L"), expected, atol=1e-9)


def floquet(model, amplitude, frequency, times, harmonics=7):
    """C(t) and the mean current from L, where h(t) = h + amplitude e^(−i frequency t) + h.c."""
    n, k = model.system.size, np.arange(-harmonics, harmonics + 1)
    edges = np.unique(np.add.outer([-2.0, 2.0], frequency * k).clip(-2, 2))
    x, w = special.roots_legendre(60)
    sine, slope = np.sin(np.pi * x / 2), np.pi / 2 * np.cos(np.pi * x / 2) * w
    omega = np.concatenate([(a + b + (b - a) * sine) / 2 for a, b in pairwise(edges)])
    weights = np.outer(np.diff(edges) / (4 * np.pi), slope).ravel()
    energies, leads = omega[:, None] + frequency * k, model.leads
    sigma = {name: on_sites(x, x.J.self_energy(energies), n) for name, x in leads.items()}
    J = {name: -2 * part.imag for name, part in sigma.items()}
    blocks = energies[..., None, None] * np.eye(n) - model.system.h - sum(sigma.values())
    matrix = np.einsum("wkij,kl->wkilj", blocks, np.eye(len(k))).reshape(len(omega), n * len(k), -1)
    raising = np.kron(np.eye(len(k), k=-1), amplitude)
    G = np.linalg.inv(matrix - raising - raising.conj().T).reshape(len(omega), len(k), n, -1, n)
    G = G[:, :, :, harmonics]
    fed = {
        name: (weights * lead.occupation(omega))[:, None, None] * J[name][:, harmonics]
        for name, lead in leads.items()
    }
    source = sum(fed.values())
    U = np.einsum("tk,wkij->twij", np.exp(-1j * frequency * np.outer(times, k)), G)
    absorbed = np.einsum("wkij,wkji->", J["L"], G @ source[:, None] @ G.conj().swapaxes(2, 3))
    current = -2 * np.einsum("wij,wji->", fed["L"], G[:, harmonics]).imag - absorbed.real
    return (U @ source @ U.conj().swapaxes(2, 3)).sum(axis=1), current


@pytest.mark.slow
def test_pump_against_floquet_theory():
    frequency, a, b = 1.7, np.diag([0.5, 0.0]), np.array([[0, 0.2j], [-0.2j, 0.4]])
    drive = [(a, lambda t: np.cos(frequency * t)), (b, lambda t: np.sin(frequency * t))]
    leads = {
        "L": pm.Lead(pm.Semicircle(0.8, 2.0), 0.3, 0.1, 0),
        "R": pm.Lead(pm.Semicircle(0.5, 2.0), 0.2, 0.1, 1),
    }
    model = pm.Model(pm.System([[0.1, 0.4], [0.4, -0.2]], drive=drive), leads)
    period = 2 * np.pi / frequency
    cycle = pm.exact.periodic_state(model, period, np.linspace(0, period, 17))
    C, current = floquet(model, (a + 1j * b) / 2, frequency, cycle.times)
    assert abs(current) > 1e-3
    assert_allclose(cycle.covariance, C, atol=1e-7)
    assert_allclose(cycle.average.covariance, C[1:].mean(axis=0), atol=1e-7)
    assert_allclose(cycle.average.current("L"), current, atol=1e-8)
    phase = frequency * cycle.times[1:, None, None]
    power = np.einsum("tij,tji->t", frequency * (b * np.cos(phase) - a * np.sin(phase)), C[1:])
    assert_allclose(cycle.work, period * power.real.mean(), atol=1e-7)


@pytest.mark.slow
def test_square_wave_is_the_end_of_a_long_run():
    model, t = level(WIDE, f=lambda t: 0.4 * (t % 5 < 2)), np.array([0.0, 1.0, 2.0, 2.1])
    cycle = pm.exact.periodic_state(model, 5.0, t)
    assert_same(cycle, pm.exact.evolve(model, 30 + t), 1e-7, ["current", "energy_current"])
    n = cycle.occupations[:, 0]
    assert_allclose(cycle.work, 0.4 * (n[0] - n[2]), atol=1e-7)


@pytest.mark.slow
def test_bad_cycles_are_refused():
    model = level(WIDE, f=np.sin)
    with pytest.raises(pm.InputError, match="does not have the period"):
        pm.exact.periodic_state(model, 5.0)
    with pytest.raises(pm.InputError, match="within one period"):
        pm.exact.periodic_state(model, 2 * np.pi, [7.0])
    with pytest.raises(pm.InputError, match="no drive"):
        pm.exact.periodic_state(level(WIDE), 5.0)
    with pytest.raises(pm.NotUniqueError, match="dark or a bound"):
        pm.exact.periodic_state(dark_pair([(np.eye(2), np.sin)]), 2 * np.pi)
