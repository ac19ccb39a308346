"""Spectra and self-energies against closed forms, QuTiP, and Floquet scattering theory."""

import pickle

import numpy as np
import pytest
import qutip
from numpy.testing import assert_allclose
from scipy import integrate, special

import pmdyn as pm

LOWER = pm.Space(levels=[2]).a(0)
EXCITED = LOWER.dag() * LOWER
DOT = pm.Space(1, spin=True)
UP, DOUBLE = DOT.c(0, "up"), DOT.n(0, "up") * DOT.n(0, "down")


def assert_close(found, expected, share):
    """To a `share` of the peak."""
    assert_allclose(found, expected, rtol=0, atol=share * abs(np.asarray(expected)).max())


def test_resonance_fluorescence_is_that_of_qutip():
    lower, omega = qutip.destroy(2), np.linspace(-6, 6, 24)
    H = 0.7 * lower.dag() * lower + 2j * (lower - lower.dag())
    state = pm.steady_state(pm.Model(pm.System(interaction=H, dissipators=[lower]), {}))
    found = state.spectrum(lower.dag(), lower, omega)
    assert found.dtype == float
    assert_close(found, qutip.spectrum(H, omega, [lower], lower.dag(), lower), 1e-7)
    assert np.shape(state.spectrum(lower, lower, 0.3)) == ()
    assert state.spectrum(lower, lower, []).shape == state.correlate(lower, lower, []).shape == (0,)


@pytest.mark.parametrize("force", [0.2, 0.003])
def test_the_g2_of_a_cavity_with_an_atom_is_that_of_qutip(force):
    space, delays = pm.Space(levels=[5, 2]), np.linspace(0, 8, 9)
    a, atom = space.a(0), space.a(1)
    half = force * a + 1.5 * a.dag() * atom
    H, jumps = half + half.dag() - 1.5 * (a.dag() * a + atom.dag() * atom), [a, 0.4 * atom]
    state = pm.steady_state(pm.Model(pm.System(H, dissipators=jumps), {}))
    found = state.correlate(a.dag() * a, a, delays, outer=a.dag()) / state.expect(a.dag() * a) ** 2

    L, b = qutip.liouvillian(H.to_qutip(), [L.to_qutip() for L in jumps]), a.to_qutip()
    rho = qutip.steadystate(L.to("dense")).full()
    kicked = (b.full() @ rho @ b.dag().full()).ravel("F")
    number = (b.dag() * b).full()
    expected = [number.ravel() @ (L * t).to("dense").expm().full() @ kicked for t in delays]
    assert_close(found, np.divide(expected, np.trace(number @ rho) ** 2), 1e-3)


@pytest.mark.slow
def test_the_line_shape_of_pure_dephasing():
    """The excited state displaces the bath, which gives e^(−iετ − g(τ))."""
    phonons = qutip.OhmicEnvironment(T=0.5, alpha=0.4, wc=1.5, s=1)
    model = pm.Model(pm.System(20 * EXCITED), {"phonons": pm.BosonBath(phonons, operator=EXCITED)})
    delays, omega = np.linspace(0, 90, 1801), np.linspace(17, 24, 15)
    w = np.linspace(0, 30, 6001)[1:] - 0.0025
    phases = np.outer(delays, w)
    thermal = (1 - np.cos(phases)) / np.tanh(w / (2 * 0.5)) + 1j * (np.sin(phases) - phases)
    g = 0.005 * thermal @ (phonons.spectral_density(w) / (np.pi * w**2))
    shape = 2 * integrate.simpson(np.exp(1j * np.outer(omega - 20, delays) - g), x=delays).real

    run = pm.evolve(model, [0.0], rtol=1e-3)
    found = run.correlate(LOWER, LOWER.dag(), delays[::20])
    assert_close(found[0], np.exp(-20j * delays - g)[::20], 1e-3)
    absorption = run.spectrum(LOWER, LOWER.dag(), -omega)[0]
    assert_close(absorption, shape, 1e-3)
    assert abs(absorption - shape).max() < run.error.spectrum(LOWER, LOWER.dag(), -omega).max()


@pytest.mark.slow
def test_thermal_spectra_obey_detailed_balance():
    omega, T = np.linspace(0.1, 2, 8), 0.7
    x = LOWER + LOWER.dag()
    phonons = pm.BosonBath(qutip.OhmicEnvironment(T=T, alpha=0.3, wc=2, s=1), operator=x)
    qubit = pm.steady_state(pm.Model(pm.System(EXCITED + 0.3 * x), {"phonons": phonons}))
    assert_close(
        qubit.spectrum(x, x, omega), np.exp(-omega / T) * qubit.spectrum(x, x, -omega), 5e-3
    )

    lead = pm.Lead(pm.Lorentzian(0.6, 2.0), T, mu=0.3, sites=[0, 1])
    dot = pm.steady_state(pm.Model(pm.System(1.5 * DOUBLE - 0.4 * DOT.n(0)), {"L": lead}))
    Sx = DOT.spin(0)[0]
    assert_close(
        dot.spectrum(Sx, Sx, omega), np.exp(-omega / T) * dot.spectrum(Sx, Sx, -omega), 5e-3
    )
    added = np.exp(-(omega - 0.3) / T) * dot.spectrum(UP, UP.dag(), -omega)
    assert_close(dot.spectrum(UP.dag(), UP, omega), added, 5e-3)


@pytest.mark.slow
def test_the_charge_noise_of_a_level_is_a_convolution_of_its_spectral_function():
    band, n = pm.Semicircle(0.8, 3.0), pm.Space(1).n(0)
    model = pm.Model(pm.System(0.3 * n), {"L": pm.Lead(band, T=0.4, mu=0.1)})
    state, omega, x = pm.steady_state(model), np.array([-1.0, 0.0, 0.6]), np.linspace(-3, 3, 2001)

    def weight(energy, sign):
        A = -(1 / (energy - 0.3 - band.self_energy(energy + 1e-12j))).imag / np.pi
        return A * special.expit(-sign * (energy - 0.1) / 0.4)

    expected = [2 * np.pi * np.trapezoid(weight(x, 1) * weight(x - w, -1), x) for w in omega]
    error = state.error.spectrum(n, n, omega).max()
    assert abs(state.spectrum(n, n, omega) - expected).max() < error < 1e-2 * max(expected)
    assert_allclose(pickle.loads(pickle.dumps(state)).spectrum(n, n, omega), expected, atol=error)
    with pytest.raises(pm.InputError, match=r"use pm\.steady_state"):
        pm.exact.steady_state(model).spectrum(n, n, omega)


def test_the_spectrum_of_a_linear_operator_needs_no_modes():
    c = pm.Space(2).c
    H = 0.3 * c(0).dag() * c(0) + 0.4j * (c(0).dag() * c(1) - c(1).dag() * c(0))
    model = pm.Model(pm.System(H), {"L": pm.Lead(pm.Lorentzian(1.0, 2.0), T=0.5, mu=0.2)})
    A, B, omega = c(0) + 2j * c(1).dag(), c(0) - c(1).dag(), np.linspace(-1, 1, 5)
    by_modes = pm.embed(model, tol=1e-4).evolve([0.0], "steady", check=False)
    assert_close(
        pm.exact.steady_state(model).spectrum(A, B, omega), by_modes.spectrum(A, B, omega)[0], 1e-3
    )


# Under a drive


def sidebands(static, omega, ratio, frequency):
    orders = np.arange(-8, 9)
    return special.jv(orders, ratio) ** 2 @ static(omega - frequency * orders[:, None])


@pytest.mark.slow
def test_a_driven_level_has_tien_gordon_sidebands():
    system = pm.System([[0.2]], drive=[([[1.5]], np.cos)])
    model = pm.Model(system, {"L": pm.Lead(pm.WideBand(0.3), T=0.3, mu=0.0)})
    cycle, omega = pm.periodic_state(model, 2 * np.pi), np.linspace(-3, 3, 61)
    expected = sidebands(lambda x: 0.15 / np.pi / ((x - 0.2) ** 2 + 0.15**2), omega, 1.5, 1.0)
    found = cycle.average.spectral_function(omega)
    assert_close(found, expected, 3e-3)
    assert abs(found - expected).max() < cycle.average.error.spectral_function(omega).max()


def floquet_noise(bands, fillings, level, amplitude, frequency, couplings):
    """Tr[A f A' (1 − f)] over the Floquet scattering matrix S, with A = P − S†PS for a lead.

    Each lead's coupling is 1 + its one of `couplings` times the cosine.
    """
    orders = np.arange(-16, 17)
    cosine = (np.eye(len(orders), k=1) + np.eye(len(orders), k=-1)) / 2
    u = [np.eye(len(orders)) + x * cosine for x in couplings]
    nodes, weights = np.polynomial.legendre.leggauss(40)
    total = np.zeros((2, 2))
    for x, weight in zip(nodes, weights, strict=True):
        E = frequency * (orders + x / 2)
        sigma = sum(v * J.self_energy(E + 1e-12j) @ v for J, v in zip(bands, u, strict=True))
        G = np.linalg.inv(np.diag(E - level) - amplitude * cosine - sigma)
        W = np.hstack([v * np.sqrt(J(E)) for J, v in zip(bands, u, strict=True)])
        S = np.eye(W.shape[1]) - 1j * W.T @ G @ W
        f = np.concatenate([filling(E) for filling in fillings])
        A = [np.diag(P) - S.conj().T * P @ S for P in np.repeat(np.eye(2), len(orders), axis=1)]
        total += weight * np.array([[np.trace(a * f @ b * (1 - f)).real for b in A] for a in A])
    return total * frequency / (4 * np.pi)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["covariance", "balanced"])
def test_the_noise_of_a_driven_level_is_that_of_floquet_scattering(solver):
    bands = pm.Lorentzian(0.8, 2.0), pm.Lorentzian(0.5, 3.0, center=0.4)
    leads = {
        "L": pm.Lead(bands[0], T=0.6, mu=0.8, coupling=lambda t: 1 + 0.5 * np.cos(2 * t)),
        "R": pm.Lead(bands[1], T=0.8, mu=-0.3),
    }
    system = pm.System([[0.2]], drive=[([[1.5]], lambda t: np.cos(2 * t))])
    extended = pm.embed(pm.Model(system, leads), tol=1e-3)
    mean = extended.periodic_state(np.pi, solver=solver, check=False).average
    fillings = [lead.occupation for lead in leads.values()]
    expected = floquet_noise(bands, fillings, 0.2, 1.5, 2.0, (0.5, 0.0))
    assert [mean.noise("L"), mean.noise("L", "R")] == pytest.approx(expected[0], rel=3e-3)


@pytest.mark.slow
def test_shaking_all_energies_together_gives_sidebands_and_no_further_noise():
    """It is a gauge transformation, whatever the interaction."""

    def model(shift):
        band, drive = pm.Lorentzian(0.5, 2.0), [(DOT.n(0), shift)] if shift else []
        leads = {k: pm.Lead(band, 1e6, mu, [0, 1], shift=shift) for k, mu in [("L", 1e6), ("R", 0)]}
        return pm.embed(
            pm.Model(pm.System(2 * DOUBLE - 0.5 * DOT.n(0), drive=drive), leads), modes=1
        )

    state, omega = model(None).steady_state(check=False), np.linspace(-4, 5, 19)
    mean = model(lambda t: 3 * np.cos(3 * t)).periodic_state(2 * np.pi / 3, check=False).average
    expected = sidebands(lambda x: state.spectral_function(x, 0), omega, 1.0, 3.0)
    assert_close(mean.spectral_function(omega, 0), expected, 1e-3)
    assert_close(mean.noise("L", omega=[0, 1.0]), state.noise("L", omega=[0, 1.0]), 1e-3)


@pytest.mark.slow
def test_the_spectral_function_of_an_evolution_looks_ahead():
    """The level jumps at t = 2, and an amplitude that starts at t has e^(−Γτ/2) left."""
    system = pm.System([[0.0]], drive=[([[1.0]], lambda t: float(t > 2))], breakpoints=[2])
    model = pm.Model(system, {"L": pm.Lead(pm.WideBand(1.0), T=0.5, mu=0.0)})
    times, omega = np.array([0.5, 3.0]), np.linspace(-2, 2, 9)
    z, wait = 1j * omega - 0.5, np.maximum(2 - times, 0)[:, None]
    expected = (np.expm1(z * wait) / z - np.exp(z * wait) / (z - 1j)).real / np.pi
    assert_close(pm.evolve(model, times).spectral_function(omega), expected, 3e-3)


@pytest.mark.slow
def test_a_correlation_beside_a_superconductor_is_that_of_the_users_own_operators():
    leads = {
        "S": pm.Superconductor(pm.WideBand(0.4), 1.0, 0.3, mu=0.5, sites=[0, 1], broadening=0.3),
        "N": pm.Lead(pm.Lorentzian(0.5, 2.0), 0.3, 0.9, sites=[0, 1]),
    }
    model = pm.Model(pm.System(0.7 * DOT.n(0) + 0.4 * DOT.spin(0)[2]), leads)
    state, exact = pm.embed(model).steady_state(check=False), pm.exact.steady_state(model)
    down, delays, omega = DOT.c(0, "down"), np.array([0.0, 1.0, 2.5]), np.linspace(-1, 2, 7)
    assert_close(
        state.correlate(down, down.dag(), delays),
        exact.correlation(delays, "greater")[:, 1, 1],
        0.01,
    )
    assert_close(state.spectrum(down.dag(), down, omega), exact.lesser(omega)[:, 1, 1].imag, 0.01)
    assert_close(
        state.correlate(DOT.n(0, 0), DOT.n(0, 1), delays),
        exact.correlation(delays, "density")[:, 0, 1],
        0.01,
    )
    assert state.correlate(UP, down, 0.0) == pytest.approx(exact.expect(UP * down), rel=0.02)


# The self-energy


def test_the_self_energy_solves_dysons_equation_for_any_interaction():
    space = pm.Space(3)
    c, n = space.c, space.n
    half = 0.5j * c(0).dag() * c(1) + (0.4 + 0.3j * n(0)) * c(1).dag() * c(2)
    H = half + half.dag() + 1.5 * n(0) * n(1) - 0.3 * n(2)
    lead = pm.Lead(pm.Lorentzian(0.9, 1.5), T=1e9, mu=5e8, sites=0)
    system = pm.System(H, dissipators=[0.6 * c(2)])
    extended = pm.embed(pm.Model(system, {"L": lead}), modes=1)
    state = extended.steady_state(pm.solvers.Balanced(tol=1e-8), check=False)
    omega = np.linspace(-2, 3, 6)
    outside = np.zeros((len(omega), 3, 3), complex)
    outside[:, 0, 0], outside[:, 2, 2] = lead.J.self_energy(omega + 1e-12j), -0.18j
    inverse = np.linalg.inv(state.retarded(omega))
    dyson = omega[:, None, None] * np.eye(3) - system.h - outside - inverse
    assert_close(state.self_energy(omega), dyson, 1e-6)
    lesser = inverse @ state.lesser(omega) @ inverse.conj().swapaxes(1, 2)
    lesser[:, 0, 0] -= 1j * lead.J(omega) * lead.occupation(omega)
    assert_close(state.self_energy(omega, kind="lesser"), lesser, 1e-6)


@pytest.mark.slow
def test_the_self_energy_is_causal_and_obeys_its_sum_rule():
    lead = pm.Lead(pm.Lorentzian(0.4, 2.0), T=0.1, mu=0.0, sites=[0, 1])
    state = pm.steady_state(pm.Model(pm.System(2 * DOUBLE - 0.4 * DOT.n(0)), {"L": lead}))
    omega, n = 0.5 * np.sinh(np.linspace(-5, 5, 601)), state.occupations[0]
    sigma = state.self_energy(omega)[:, 0, 0]
    assert sigma.imag.max() < 1e-4 * abs(sigma.imag).max()
    assert -np.trapezoid(sigma.imag, omega) / np.pi == pytest.approx(4 * n * (1 - n), rel=1e-3)
    filled = -2j * sigma.imag * lead.occupation(omega)
    assert_close(state.self_energy(omega, "lesser")[:, 0, 0], filled, 5e-3)


def test_what_cannot_be_given_is_refused_by_name(tmp_path):
    c = pm.Space(2).c
    n = c(0).dag() * c(0)
    model = pm.Model(pm.System(n * c(1).dag() * c(1), dissipators=[c(0), c(1).dag(), n]), {})
    state, run = pm.steady_state(model), pm.evolve(model, [1.0])
    pm.save(run, tmp_path / "run.json")
    for call, words in [
        (lambda: state.correlate(c(0) + n, n, [0]), r"A must be even or odd.*n\(0\) is even"),
        (lambda: state.correlate(n, n, [-1], outer=n), "out of time order"),
        (lambda: run.correlate(n, n, [-1]), "from the time t − τ"),
        (lambda: state.spectrum(n, UP, [0]), "B is from another space"),
        (lambda: state.self_energy([0]), "acts on the fermions themselves"),
        (lambda: state.self_energy([0], "greater"), "kind of self-energy"),
        (lambda: pm.load(tmp_path / "run.json").correlate(n, n, [0]), "nor a file holds"),
    ]:
        with pytest.raises(pm.InputError, match=words):
            call()
    assert not state.correlate(c(0), n, [0, 1]).any()


def test_a_line_of_no_width_is_refused_and_an_elastic_peak_left_out():
    x = LOWER + LOWER.dag()
    run = pm.evolve(pm.Model(pm.System(EXCITED), {}), [1.0], 1 + LOWER.dag())
    assert_allclose(run.correlate(x, x, [2.0]), [[np.cos(2)]], atol=1e-4)
    with pytest.raises(pm.InputError, match="never decays"):
        run.spectrum(x, x, [0.5, 1.0])
    assert_allclose(run.spectrum(EXCITED, EXCITED, [0.0, 0.5]), 0, atol=1e-9)
