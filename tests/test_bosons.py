"""Oscillators, spins and bosonic baths, against closed forms and against QuTiP."""

import numpy as np
import pytest
import qutip
from scipy import integrate

import pmdyn as pm
from pmdyn.cli import main

X, Y, Z = qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()
PLUS = (qutip.basis(2, 0) + qutip.basis(2, 1)).unit()
FINE, ROUGH = pm.solvers.Balanced(tol=1e-4), pm.solvers.Balanced(tol=0.1)


def ohmic(alpha, s=1.0, cutoff=2.0):
    return lambda w: alpha * cutoff * (w / cutoff) ** s * np.exp(-w / cutoff)


def phonons(alpha, T, operator, s=1.0, cutoff=2.0, **options):
    J = pm.SpectralDensity.from_function(ohmic(alpha, s, cutoff), (0, np.inf))
    return pm.BosonBath(J, T, operator, **options)


def molecule(levels):
    c, a = qutip.destroy(2), qutip.destroy(levels)
    return qutip.tensor(c, qutip.qeye(levels)), qutip.tensor(qutip.qeye(2), a)


@pytest.mark.slow
@pytest.mark.parametrize("T", [0, 0.4])
@pytest.mark.parametrize("s", [0.5, 1, 3])
def test_pure_dephasing(s, T):
    J, times = ohmic(0.1, s), np.array([0.3, 1.0, 3.0, 6.0])

    def exponent(t):
        def integrand(u):
            w = u * u
            return J(w) / (np.tanh(w / 2 / T) if T else 1) * np.sin(w * t / 2) ** 2 / w**2 * 2 * u

        return 8 * integrate.quad(integrand, 0, 10, limit=200)[0] / (2 * np.pi)

    model = pm.Model(pm.System(interaction=0.7 * Z / 2), {"b": phonons(0.1, T, Z, s)})
    run = pm.embed(model, tol=3e-4).evolve(times, PLUS, check=False)
    expected = np.exp(0.7j * times - [exponent(t) for t in times])
    assert run.expect(X + 1j * Y) == pytest.approx(expected, abs=1e-3)
    # The bath takes up the energy 2∫dω/2π J (1 − cos ωt)/ω at any T.
    power = [integrate.quad(J, 0, 80, weight="sin", wvar=t)[0] / np.pi for t in times]
    assert -run.heat_current("b")[1:] == pytest.approx(power[1:], abs=0.01 * max(power))


@pytest.mark.parametrize("unit", [1, 1e-6])
def test_spin_boson(unit):
    # From a separate program for the hierarchy. QuTiP's HEOM, with six terms at depth 6, agrees
    # to 1.3e-4.
    expected = [0.84403, 0.62640, 0.42395, 0.50971]
    environment = qutip.OhmicEnvironment(T=0.2 * unit, alpha=0.6 * np.pi, wc=5 * unit, s=1)
    bath = pm.BosonBath(environment, operator=Z / 2)
    extended = pm.embed(pm.Model(pm.System(interaction=unit * X / 2), {"b": bath}), tol=1e-4)
    run = extended.evolve(np.array([1, 2, 5, 10]) / unit, check=False)
    assert run.density_matrix[:, 0, 0].real == pytest.approx(expected, abs=1e-4)
    assert extended.modes["b"].is_physical and extended.modes["b"].report.weighted_error < 1e-4


def test_an_oscillator_decays_into_a_lorentzian():
    a, times = qutip.destroy(4), np.linspace(0, 8, 9)
    bath = pm.BosonBath(pm.Lorentzian(0.8, 0.5, 3.2), 0, 1j * a, rotating_wave=True)
    model = pm.Model(pm.System(interaction=3 * a.dag() * a), {"b": bath})
    run = pm.embed(model).evolve(times, qutip.basis(4, 2), FINE)
    g = np.sqrt(0.8 * 0.5 / 2)
    poles, vectors = np.linalg.eig([[3, g], [g, 3.2 - 0.5j]])
    terms = np.exp(-1j * np.outer(times, poles)) * vectors[0] * np.linalg.inv(vectors)[:, 0]
    amplitude, slope = terms.sum(axis=1), terms @ (-1j * poles)
    assert run.expect(a.dag() * a) == pytest.approx(2 * abs(amplitude) ** 2, abs=2e-4)
    assert run.current("b") == pytest.approx(4 * (amplitude.conj() * slope).real, abs=2e-4)


@pytest.mark.slow
def test_heat_flows_through_an_oscillator():
    a, heights, T = qutip.destroy(8), (0.1, 0.25), (1.2, 0.5)
    baths = {
        name: pm.BosonBath(pm.Semicircle(height, 1.0, 2.0), t, a, rotating_wave=True)
        for name, height, t in zip("LR", heights, T, strict=True)
    }
    model = pm.Model(pm.System(interaction=2.1 * a.dag() * a), baths)
    state = pm.embed(model, tol=3e-4).steady_state(check=False)
    angle = (np.arange(400) + 0.5) * np.pi / 400
    w, shape = 2 + np.cos(angle), np.sin(angle)
    weights = shape / 800 / abs(w - 2.1 - sum(heights) / 2 * np.exp(-1j * angle)) ** 2
    J, n = np.outer(heights, shape), 1 / np.expm1(w / np.array(T)[:, None])
    heat = weights @ (w * J[0] * J[1] * (n[0] - n[1]))
    assert state.expect(a.dag() * a) == pytest.approx(weights @ (J * n).sum(axis=0), rel=1e-3)
    assert state.heat_current("L") == pytest.approx(heat, rel=1e-3)
    assert state.entropy_production == pytest.approx(heat * (1 / T[1] - 1 / T[0]), rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("as_bath", [False, True])
def test_polaron_sidebands(as_bath):
    (c, a), g, loss = molecule(7), 0.5, 0.1
    lead, omega = pm.Lead(pm.WideBand(0.3), T=50, mu=-1e4), np.linspace(-1.5, 3, 19)
    system = pm.System(
        [[0.2]],
        interaction=a.dag() * a + g * c.dag() * c * (a + a.dag()),
        dissipators=[np.sqrt(loss) * a],
    )
    t = np.linspace(0, 120, 12001)
    z = 1j + loss / 2
    phase = g**2 * (z * t - 1 + np.exp(-z * t)) / z**2
    model = pm.Model(system, {"L": lead})
    if as_bath:
        J = pm.Semicircle(2.0, 0.6, 1.5)
        model = pm.Model(pm.System([[0.2]]), {"L": lead, "b": pm.BosonBath(J, 0, [[1.0]])})
        angle = (np.arange(60) + 0.5) * np.pi / 60
        z = 1j * (1.5 + 0.6 * np.cos(angle))[:, None]
        phase = (0.01 * np.sin(angle) ** 2) @ ((z * t - 1 + np.exp(-z * t)) / z**2)
    G = integrate.simpson(np.exp(1j * (omega[:, None] - 0.2 + 0.15j) * t - phase), x=t)
    state = pm.embed(model, tol=3e-4).steady_state(check=False)
    assert state.spectral_function(omega) == pytest.approx(G.real / np.pi, abs=1e-3)


@pytest.mark.parametrize(
    "environment",
    [
        qutip.DrudeLorentzEnvironment(T=0.6, lam=2e-4, gamma=1.5),
        qutip.UnderDampedEnvironment(T=0.6, lam=0.02, gamma=0.5, w0=1.5),
        qutip.DrudeLorentzEnvironment(T=0.6, lam=2e-4, gamma=1.5).approximate("pade", Nk=4),
    ],
)
def test_a_weakly_coupled_qubit_reaches_its_gibbs_state(environment):
    H = 0.4 * Z + 0.3 * Y
    model = pm.Model(pm.System(interaction=H), {"b": pm.BosonBath(environment, operator=X)})
    gibbs = (-H / 0.6).expm()
    state = pm.embed(model, tol=3e-4).steady_state()
    assert state.density_matrix == pytest.approx((gibbs / gibbs.tr()).full(), abs=1e-3)


W, TIMES = np.linspace(0, 40, 801), np.linspace(0, 20, 601)


@pytest.mark.parametrize(
    "environment, correlation",
    [
        (
            qutip.ExponentialBosonicEnvironment([0.2], [1.5], [], []),
            lambda t: 0.2 * np.exp(-1.5 * t),
        ),
        (
            qutip.BosonicEnvironment.from_correlation_function(np.exp(-(1 + 2j) * TIMES), TIMES),
            lambda t: np.exp(-(1 + 2j) * t),
        ),
        (
            qutip.BosonicEnvironment.from_spectral_density(np.pi * W * np.exp(-W / 2), W, T=0),
            lambda t: (0.5 + 1j * t) ** -2,
        ),
    ],
)
def test_any_environment_gives_its_correlation_function(environment, correlation):
    model = pm.Model(pm.System(interaction=Z), {"b": pm.BosonBath(environment, operator=X)})
    t = np.array([0.3, 1.0, 3.0])
    assert pm.embed(model, tol=1e-4).modes["b"].kernel(t) == pytest.approx(correlation(t), abs=1e-3)


def dots(T, bias=0.0, drive=None):
    """Two levels, between which a fermion hops with the help of phonons."""
    h, band = [[-0.3, 0.1j], [-0.1j, 0.4]], pm.Lorentzian(0.1, 2.0)
    leads = {"L": pm.Lead(band, 0.4, -bias / 2, 0), "R": pm.Lead(1.5 * band, 0.4, bias / 2, 1)}
    bath = phonons(0.1, T, [[0.3, 1], [1, 0]])
    return pm.Model(pm.System(h, drive=drive), {**leads, "b": bath})


@pytest.mark.slow
def test_no_heat_flows_in_equilibrium():
    state, hot = (pm.steady_state(dots(T)) for T in (0.4, 0.8))
    assert abs(state.heat_current("b")) <= state.error.heat_current("b")
    assert state.error.heat_current("b") < 0.01 * hot.heat_current("b")


def test_hot_phonons_drive_an_engine():
    state = pm.embed(dots(1.2, bias=0.1), tol=1e-2).steady_state()
    heats = [state.heat_current(name) for name in "LRb"]
    assert state.power > 0 and sum(heats) == pytest.approx(state.power, rel=1e-3)
    assert state.efficiency == pytest.approx(state.power / heats[2])
    assert 0 < state.efficiency < 1 - 0.4 / 1.2
    assert state.entropy_production == pytest.approx(-np.dot(heats, [2.5, 2.5, 1 / 1.2]))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pmdyn.AccuracyWarning")
@pytest.mark.parametrize("rotating_wave", [False, True])
def test_the_hierarchy_agrees_with_mesolve(rotating_wave):
    (c, s), times = molecule(2), np.linspace(0, 2, 4)
    n, coupling = c.dag() * c, s if rotating_wave else s + s.dag() + c.dag() * c
    system = pm.System(
        [[0.3]],
        interaction=s.dag() * s + 0.4j * n * (s - s.dag()),
        drive=[(s + s.dag(), lambda t: 0.3 * np.sin(t))],
        dissipators=[0.3 * c * s.dag(), 0.2 * s],
    )
    lead = pm.Lead(pm.Lorentzian(0.6, 1.0), 0.5, 0.4, coupling=lambda t: 1 + 0.3 * np.cos(t))
    bath = phonons(0.15, 0.6, coupling, rotating_wave=rotating_wave)
    extended = pm.embed(pm.Model(system, {"L": lead, "b": bath}), {"L": 2, "b": 2 - rotating_wave})
    start = qutip.tensor(qutip.basis(2, 1), PLUS)
    run, q = extended.evolve(times, start, FINE, check=False), extended.to_qutip(cutoff=4)
    operators = [q.operator(n * s), q.current("L"), q.energy_current("L"), q.energy_current("b")]
    ours = [run.expect(n * s), run.current("L"), run.energy_current("L"), run.heat_current("b")]
    if rotating_wave:
        operators, ours = [*operators, q.current("b")], [*ours, run.current("b")]
    theirs = qutip.mesolve(
        q.H,
        q.initial_state(start),
        times,
        q.c_ops,
        e_ops=[*operators, q.at_cutoff("b")],
        options={"store_final_state": True},
    )
    assert np.array(theirs.expect) == pytest.approx(np.array([*ours, 0 * times]), abs=2e-4)
    final = q.reduced_state(theirs.final_state).full()
    assert final == pytest.approx(run.density_matrix[-1], abs=1e-4)


@pytest.mark.slow
def test_a_driven_qubit_turns_its_work_into_heat():
    system = pm.System(interaction=Z / 2, drive=[(0.3 * X, np.cos)])
    extended = pm.embed(pm.Model(system, {"b": phonons(0.3, 0.3, X)}), tol=1e-2)
    cycle = extended.periodic_state(2 * np.pi, np.linspace(0, 2 * np.pi, 33), check=False)
    work = integrate.trapezoid(-np.sin(cycle.times) * cycle.expect(0.3 * X), cycle.times)
    assert work > 0 and cycle.work == pytest.approx(work, rel=1e-3)
    assert cycle.average.heat_current("b") == pytest.approx(-work / (2 * np.pi), rel=1e-3)
    later = extended.evolve([2 * np.pi], extended.evolve([16 * np.pi], check=False), check=False)
    assert later.density_matrix[0] == pytest.approx(cycle.density_matrix[0], abs=2e-3)


def test_an_oscillator_that_fills_is_reported_and_a_spin_is_not():
    def driven(lowering):
        system = pm.System(interaction=lowering + lowering.dag(), dissipators=[lowering])
        return pm.embed(pm.Model(system, {})).steady_state()

    with pytest.warns(pm.AccuracyWarning, match="highest of the 5 levels"):
        driven(qutip.destroy(5))
    assert driven(qutip.destroy(20)).expect(qutip.destroy(20)) == pytest.approx(-2j, abs=1e-4)
    assert driven(qutip.jmat(2, "+")).density_matrix[-1, -1].real > 1e-3


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pmdyn.AccuracyWarning")
def test_results_and_models_are_saved(tmp_path):
    (c, a), environment = molecule(3), qutip.OhmicEnvironment(T=0.2, alpha=0.05, wc=2, s=1)
    H = a.dag() * a + 0.2 * c.dag() * c * (a + a.dag())
    system = pm.System([[0.1]], interaction=H, dissipators=[0.3 * a, [[0.2]]])
    baths = {
        "L": pm.Lead(pm.Lorentzian(0.2, 1), 0.5, 0),
        "b": pm.BosonBath(environment, None, [[1]]),
    }
    extended = pm.embed(pm.Model(system, baths), tol=3e-2)
    run = extended.evolve([0.5, 1], solver=ROUGH)
    pm.save({"extended": extended, "run": run}, tmp_path / "all.json")
    loaded = pm.load(tmp_path / "all.json")
    assert loaded["extended"] == extended and loaded["run"].model == extended.model
    assert (loaded["run"].expect(a) == run.expect(a)).all()
    assert (loaded["run"].error.heat_current("b") == run.error.heat_current("b")).all()
    assert loaded["extended"].evolve([0.5, 1], solver=ROUGH, check=False).heat_current(
        "b"
    ) == pytest.approx(run.heat_current("b"))


@pytest.mark.slow
def test_a_model_file_and_its_sweep(tmp_path, capsys):
    (file := tmp_path / "molecule.toml").write_text("""
        parameters = { g = 0.2 }
        fit = { tol = 1e-2 }
        run = { solver = "balanced", tol = 1e-2 }
        sweep = { g = [0, 0.2] }
        [system]
        h = [[0.1]]
        dephasing = 0.04
        oscillators = [{ frequency = 1.5, levels = 5, coupling = [["g"]], loss = 0.09 }]
        [leads.L]
        J = { shape = "lorentzian", height = 0.2, half_width = 1 }
        T = 0.5
        mu = 0
        [baths.b]
        J = { shape = "ohmic", strength = 0.05, cutoff = 2 }
        T = 0.6
        oscillator = 0
    """)
    (c, a), model = molecule(5), pm.read_model(file)
    H = 1.5 * a.dag() * a + 0.2 * c.dag() * c * (a + a.dag())
    assert model.system.interaction.toarray() == pytest.approx(H.full())
    assert model.system.dissipators[0] == pytest.approx(0.2)
    assert model.system.dissipators[1].toarray() == pytest.approx(0.3 * a.full())
    assert model.baths["b"].J(0.7) == pytest.approx(ohmic(0.05)(0.7))
    assert main(["sweep", str(file), "--workers", "1", "--output", str(tmp_path / "map.nc")]) == 0
    heat = pm.load(tmp_path / "map.nc")["bath_heat_current"].sel(bath="b", g=0.2)
    state = pm.embed(model, tol=1e-2).steady_state(pm.solvers.Balanced(tol=1e-2), check=False)
    assert float(heat) == pytest.approx(state.heat_current("b"))
    assert main(["run", str(file)]) == 0 and "bath_heat_current" in capsys.readouterr().out


QUBIT = pm.Model(pm.System(interaction=Z), {"b": pm.BosonBath(pm.Semicircle(0.1, 1, 2), 0, X)})
C, A = molecule(3)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: pm.System(), "needs h"),
        (lambda: pm.System([[0]], interaction=qutip.tensor(qutip.num(3), Z)), "first tensor"),
        (lambda: pm.System([[0]], dissipators=[C + A]), "even or odd"),
        (lambda: pm.System([[0]], interaction=A + A.dag(), dissipators=[Z]), r"\[2, 3\]"),
        (lambda: pm.BosonBath(pm.Semicircle(1, 1, 2), 0, qutip.sigmam()), "rotating_wave=True"),
        (lambda: pm.BosonBath(pm.FlatBand(1, 1, 1), 0.1, X), "vanish at ω = 0"),
        (lambda: pm.BosonBath(pm.WideBand(1), 0, X), "WideBand"),
        (lambda: pm.Model(pm.System([[0]]), QUBIT.baths), "parity"),
        (lambda: pm.Model(QUBIT.system, dots(0).leads), "needs fermionic sites"),
        (lambda: pm.exact.steady_state(dots(0.1)), "BosonBath"),
        (lambda: pm.embed(QUBIT, tol=0.1).steady_state("sectors"), "'bosons' or 'levels'"),
        (lambda: pm.embed(QUBIT, tol=0.1).steady_state().current("b"), "heat_current"),
        (lambda: pm.embed(QUBIT, tol=0.1).steady_state().expect(A), "act on"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(pm.InputError, match=message):
        call()


@pytest.mark.filterwarnings("ignore::pmdyn.errors.AccuracyWarning")
def test_a_bath_keeps_its_number_of_modes_beside_a_grid():
    lead = pm.Lead(pm.Semicircle(0.5, 1), 0.2, 0)
    model = pm.Model(pm.System([[0.2]]), {"L": lead, "B": phonons(0.1, 0.2, qutip.num(2))})
    modes = pm.embed(model, {"L": 20, "B": 2}, method="grid").modes
    assert (len(modes["L"]), len(modes["B"])) == (20, 2)
