"""The fits of bosonic baths can be made, looked at, saved and exported."""

import numpy as np
import pytest
import qutip
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from qutip.solver.heom import HEOMSolver

import pmdyn as pm

X, Z, LOWER = qutip.sigmax(), qutip.sigmaz(), qutip.sigmam()
BAND, T = pm.Semicircle(0.1, 1.0, 2.0), 1.5
OHMIC = qutip.OhmicEnvironment(T=0.5, alpha=0.05, wc=2.0, s=1)
WARM = pm.BosonBath(BAND, T, LOWER, rotating_wave=True)
OMEGA = np.linspace(1.3, 2.7, 8)


def qubit(bath):
    return pm.Model(pm.System(interaction=Z), {"b": bath})


@pytest.mark.parametrize("fitted", [pm.fit, lambda bath: pm.embed(qubit(bath)).modes["b"]])
def test_the_modes_of_a_rotating_wave_show_its_own_j_and_the_bose_function(fitted):
    modes, n = fitted(WARM), 1 / np.expm1(OMEGA / T)
    assert_allclose(modes.spectral_density(OMEGA), BAND(OMEGA), rtol=1e-2)
    assert_allclose(modes.filled_density(OMEGA), BAND(OMEGA) * n, rtol=2e-2)
    assert_allclose(modes.occupation(OMEGA), n, rtol=2e-2)
    assert_allclose(modes.kernel([0, 1, 4]), BAND.kernel([0, 1, 4]), atol=1e-4)
    assert_allclose(modes.self_energy(OMEGA), BAND.self_energy(OMEGA), atol=1e-3)
    assert (modes.report.T, modes.report.J) == (T, BAND) and "BosonModes" in repr(modes)

    exported = modes.to_environment()
    assert_allclose(exported.power_spectrum(OMEGA), BAND(OMEGA) * (n + 1), rtol=1e-2)
    assert_allclose(exported.power_spectrum(-OMEGA), BAND(OMEGA) * n, rtol=2e-2)


@pytest.mark.parametrize("environment", [OHMIC, qutip.DrudeLorentzEnvironment(0.5, 0.1, 1.0)])
def test_an_environment_goes_in_and_comes_out(environment):
    exported = pm.fit(environment).to_environment(tag="phonons")
    assert isinstance(exported, qutip.BosonicEnvironment)
    assert (exported.T, exported.tag) == (0.5, "phonons")
    omega = np.array([0.3, 1.0, 3.0])
    assert_allclose(exported.spectral_density(omega), environment.spectral_density(omega), 1e-2)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pmdyn.AccuracyWarning")
def test_heom_on_the_exported_fit_gives_the_same_dynamics():
    H, times = 0.4 * Z + 0.3 * qutip.sigmay(), np.linspace(0, 5, 6)
    mode = qutip.UnderDampedEnvironment(T=0.5, lam=0.2, gamma=0.4, w0=1.0)
    model = pm.Model(pm.System(interaction=H), {"b": pm.BosonBath(mode, operator=X)})
    extended = pm.embed(model, 2)
    ours = extended.evolve(times, qutip.basis(2, 0), pm.solvers.Balanced(tol=1e-4), check=False)
    bath = extended.modes["b"].to_environment(), X
    solver = HEOMSolver(H, bath, max_depth=4, options={"progress_bar": False})
    theirs = solver.run(qutip.fock_dm(2, 0), times, e_ops=[Z, X]).expect
    assert_allclose([ours.expect(Z), ours.expect(X)], theirs, atol=2e-4)


@pytest.mark.parametrize("bath", [WARM, pm.BosonBath(OHMIC, operator=X)])
def test_a_fit_is_saved_drawn_and_embedded_again(bath, tmp_path):
    modes = pm.fit(bath)
    pm.save(modes, tmp_path / "modes.json")
    loaded = pm.load(tmp_path / "modes.json")
    assert type(loaded) is pm.BosonModes and loaded == modes and loaded.report == modes.report
    assert pm.embed(qubit(bath), {"b": loaded}).modes["b"] == modes

    for truth in None, bath:
        lines = pm.plots.fit(loaded, truth, ax=Figure().subplots()).lines
        fitted, true = np.split(np.array([line.get_ydata() for line in lines]), 2)
        assert abs(fitted - true).mean() < 3e-3 * true.max()


def test_modes_of_another_kind_are_refused():
    hermitian, lead = pm.BosonBath(BAND, T, X), pm.Lead(BAND, T, 0)
    level = pm.Model(pm.System([[2]]), {"b": lead})
    for model, source, message in [
        (qubit(hermitian), WARM, "rotating_wave=False"),
        (qubit(WARM), lead, "a lead's"),
        (level, WARM, "fitted to a BosonBath"),
    ]:
        with pytest.raises(pm.InputError, match=message):
            pm.embed(model, {"b": pm.fit(source)})


def test_the_modes_operators_in_qutip_hold_the_emitted_photon():
    cavity = pm.BosonBath(pm.Lorentzian(0.8, 0.05, 2.0), 0, LOWER, rotating_wave=True)
    q, times = pm.embed(qubit(cavity)).to_qutip(cutoff=1), np.linspace(0, 12, 7)
    (b,) = q.annihilators("b")
    run = qutip.mesolve(q.H, q.initial_state(qutip.basis(2, 0)), times, q.c_ops, e_ops=b.dag() * b)
    g, width = np.sqrt(0.8 * 0.05 / 2), 0.05
    rabi = np.sqrt(g**2 - width**2 / 4)
    expected = (g / rabi * np.sin(rabi * times)) ** 2 * np.exp(-width * times)
    assert_allclose(run.expect[0], expected, atol=1e-4)
