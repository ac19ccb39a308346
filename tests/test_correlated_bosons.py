"""Bosonic baths with a matrix J on several operators."""

import numpy as np
import pytest
import qutip
from numpy.testing import assert_allclose
from scipy import integrate

import pmdyn as pm
from pmdyn.cli import main

FINE = pm.solvers.Balanced(tol=2e-4)
TIMES = np.linspace(0, 6, 7)
QUBITS = pm.Space(levels=[2, 2])
LOWER = [QUBITS.a(k) for k in range(2)]
X = [a + a.dag() for a in LOWER]
Z = [2 * a.dag() * a - 1 for a in LOWER]
EMITTERS = 1.0 * LOWER[0].dag() * LOWER[0] + 1.15 * LOWER[1].dag() * LOWER[1]

# Two damped modes: their energies, their rates of loss, and g_ki.
ENERGIES, LOSSES = np.array([1.05, 1.3]), np.array([0.2, 0.5])
G = np.array([[0.2, 0.15j], [0.1 - 0.05j, -0.2]])


def cavity():
    modes = zip(ENERGIES, LOSSES, G, strict=True)
    return sum(np.outer(g.conj(), g) * pm.Lorentzian(4 / k, k / 2, w) for w, k, g in modes)


def excited(*states):
    return qutip.basis([2, 2], list(states))


@pytest.mark.slow
@pytest.mark.parametrize("start", [(1, 0), (1, 1)])
def test_two_emitters_agree_with_two_explicit_modes(start):
    bath = pm.BosonBath(cavity(), 0, LOWER, rotating_wave=True)
    run = pm.evolve(
        pm.Model(pm.System(EMITTERS), {"cavity": bath}), TIMES, excited(*start), rtol=1e-3
    )

    whole = pm.Space(levels=[2, 2, 3, 3])
    s, b = [whole.a(0), whole.a(1)], [whole.a(2), whole.a(3)]
    emission = sum(G[k, i] * b[k].dag() * s[i] for k in range(2) for i in range(2))
    H = sum(w * x.dag() * x for w, x in zip([1.0, 1.15, *ENERGIES], s + b, strict=True))
    observed = [
        s[0].dag() * s[0],
        s[1].dag() * s[1],
        s[0].dag() * s[1],
        1j * (emission - emission.dag()),
    ]
    expected = qutip.mesolve(
        (H + emission + emission.dag()).to_qutip(),
        qutip.basis([2, 2, 3, 3], [*start, 0, 0]),
        TIMES,
        [np.sqrt(loss) * x.to_qutip() for loss, x in zip(LOSSES, b, strict=True)],
        e_ops=[x.to_qutip() for x in observed],
    ).expect
    found = [run.expect(LOWER[i].dag() * LOWER[j]) for i, j in [(0, 0), (1, 1), (0, 1)]]
    assert_allclose([*found, run.current("cavity")], expected, atol=5e-4)


def shapes(omega):
    return 0.06 * omega * np.exp(-omega), 0.03 * omega**2 * np.exp(-omega / 0.8)


def phonons(omega):
    """Two qubits at a distance: the phase of the cross term grows with the energy."""
    own, shared = shapes(omega)
    g = np.array([1, 0.8 * np.exp(0.7j * omega)])
    return own * np.diag([1, 0.3]) + shared * np.outer(g.conj(), g)


@pytest.mark.slow
def test_correlated_dephasing():
    T, times, J = 0.4, np.array([0.7, 2.5]), pm.SpectralDensity.from_function(phonons, (0, 40))
    model = pm.Model(pm.System(EMITTERS), {"b": pm.BosonBath(J, T, Z)})
    start = qutip.Qobj(np.full(4, 0.5), dims=[[2, 2], [1, 1]])
    run = pm.evolve(model, times, start)

    # Each state displaces mode k by α = −Σ_i g_ki z_i/ω, about which it then turns.
    z, levels = np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]]), np.array([0, 1.15, 1.0, 2.15])

    def exponent(omega):
        S, wt = z @ phonons(omega) @ z.T / (2 * np.pi * omega**2), omega * times[:, None, None]
        own = S.diagonal().real
        distance = own[:, None] + own - 2 * S.real
        phase = (own[:, None] - own) * (wt - np.sin(wt)) - 2 * S.imag * (1 - np.cos(wt))
        return 1j * phase - distance * (1 - np.cos(wt)) / np.tanh(omega / (2 * T))

    free = -1j * times[:, None, None] * (levels[:, None] - levels)
    expected = np.exp(free + integrate.quad_vec(exponent, 0, 40)[0]) / 4
    assert_allclose(run.density_matrix, expected, atol=1e-3)
    assert abs(run.density_matrix - expected).max() <= run.error.density_matrix.max()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pmdyn.AccuracyWarning")
@pytest.mark.parametrize("rotating_wave", [False, True])
def test_the_hierarchy_agrees_with_the_model_for_qutip(rotating_wave):
    J = sum(
        np.outer(g.conj(), g) * pm.Semicircle(1.5, 0.6, w) for w, g in zip(ENERGIES, G, strict=True)
    )
    operators = LOWER if rotating_wave else [X[0], Z[1] + 0.5 * X[1]]
    bath = pm.BosonBath(J, 0.7, operators, rotating_wave)
    extended = pm.embed(pm.Model(pm.System(EMITTERS + 0.2 * X[1]), {"b": bath}), 2)
    run, q = extended.evolve(TIMES, excited(1, 0), FINE, check=False), extended.to_qutip(cutoff=3)
    observed = [Z[0], LOWER[0].dag() * LOWER[1]]
    e_ops = [*map(q.operator, observed), q.energy_current("b")]
    expected = qutip.mesolve(
        q.H, q.initial_state(excited(1, 0)), TIMES, q.c_ops, e_ops=e_ops
    ).expect
    assert_allclose([*map(run.expect, observed), run.heat_current("b")], expected, atol=5e-4)


@pytest.mark.slow
def test_heat_flows_through_two_oscillators_as_landauer_says():
    space, h = pm.Space(levels=[4, 4]), np.array([[1.9, 0.05j], [-0.05j, 2.1]])
    a, band, T = [space.a(0), space.a(1)], pm.Semicircle(1.0, 1.0, 2.0), {"L": 0.7, "R": 0.4}
    weights = {
        "L": np.array([[0.2, 0.1j], [-0.1j, 0.1]]),
        "R": np.array([[0.05, 0.06], [0.06, 0.2]]),
    }
    H = sum(h[i, j] * a[i].dag() * a[j] for i in range(2) for j in range(2))
    baths = {k: pm.BosonBath(weights[k] * band, T[k], a, rotating_wave=True) for k in "LR"}
    state = pm.embed(pm.Model(pm.System(H), baths)).steady_state(check=False)

    def current(omega):
        G = np.linalg.inv(omega * np.eye(2) - h - sum(weights.values()) * band.self_energy(omega))
        transmission = (
            np.trace(weights["L"] @ G @ weights["R"] @ G.conj().T).real * band(omega) ** 2
        )
        return transmission * (1 / np.expm1(omega / T["L"]) - 1 / np.expm1(omega / T["R"]))

    heat = integrate.quad(lambda omega: omega * current(omega), 1, 3)[0] / (2 * np.pi)
    assert [state.heat_current("L"), -state.heat_current("R")] == pytest.approx(
        [heat] * 2, rel=1e-2
    )


def test_a_scalar_j_gives_each_operator_a_bath_of_its_own():
    J, H = (
        pm.Lorentzian(0.3, 0.4, 1.1),
        EMITTERS + 0.2 * (LOWER[0].dag() * LOWER[1] + LOWER[1].dag() * LOWER[0]),
    )
    together = {"b": pm.BosonBath(J, 0, LOWER, rotating_wave=True)}
    apart = {str(k): pm.BosonBath(J, 0, a, rotating_wave=True) for k, a in enumerate(LOWER)}
    ours, theirs = (
        pm.embed(pm.Model(pm.System(H), baths)).evolve(TIMES, excited(1, 0), FINE, check=False)
        for baths in (together, apart)
    )
    assert_allclose(ours.density_matrix, theirs.density_matrix, atol=1e-4)
    assert_allclose(ours.current("b"), theirs.current("0") + theirs.current("1"), atol=1e-4)


@pytest.mark.slow
def test_verify_needs_no_lead():
    bath = pm.BosonBath(cavity(), 0, LOWER, rotating_wave=True)
    extended = pm.embed(pm.Model(pm.System(EMITTERS), {"cavity": bath}))
    report = pm.verify(extended, TIMES, initial=excited(1, 0))
    names = {row.name for row in report.rows if row.section == "transient"}
    assert {"heat current cavity", "current cavity", "population 2"} <= names
    assert report.error < 1e-2 and all(check.passed for check in report.checks)


@pytest.mark.slow
def test_it_is_read_swept_and_saved(tmp_path):
    (file := tmp_path / "model.toml").write_text("""
        parameters = { shared = 0.5 }
        sweep = { shared = [0, 0.5] }
        system = { h = [[-0.2, 0.2], [0.2, 0.3]] }
        [leads.L]
        J = { shape = "lorentzian", height = 0.2, half_width = 2 }
        T = 0.4
        mu = 0.5
        sites = 1
        [baths.b]
        J = { shape = "semicircle", height = 0.05, half_width = 0.6, center = 0.8, matrix = [[1, "shared"], ["shared", 1]] }
        T = 0.2
        operators = [[[1, 0], [0, 0]], "n(1)"]
    """)  # noqa: E501
    model = pm.read_model(file)
    assert model.baths["b"].J(0.8) == pytest.approx(0.05 * np.array([[1, 0.5], [0.5, 1]]))
    assert main(["sweep", str(file), "--workers", "1", "--output", str(tmp_path / "map.nc")]) == 0
    heat = pm.load(tmp_path / "map.nc")["bath_heat_current"].sel(bath="b", shared=0.5)
    extended = pm.embed(model)
    assert float(heat) == pytest.approx(extended.steady_state().heat_current("b"), rel=0.02)
    pm.save(extended, tmp_path / "extended.json")
    assert pm.load(tmp_path / "extended.json") == extended


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: pm.BosonBath(cavity(), 0, LOWER[0], True), "list of 2 operators, found 1"),
        (lambda: pm.BosonBath(cavity(), 0, [X[0], LOWER[1]]), "operator 1 .*rotating_wave"),
        (
            lambda: pm.Model(
                pm.System(EMITTERS), {"b": pm.BosonBath(cavity(), 0, [X[0], qutip.num(3)], True)}
            ),
            "operator 1 of bath 'b'",
        ),
    ],
)
def test_refusals(call, message):
    with pytest.raises(pm.InputError, match=message):
        call()
