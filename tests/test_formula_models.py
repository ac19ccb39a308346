"""Models built from formulas, against the same models built from matrices or solved by QuTiP."""

import numpy as np
import pytest
import qutip
from numpy.testing import assert_allclose

import pmdyn as pm
from pmdyn.operators import matrices

BAND = pm.Lorentzian(0.3, 2.0)
DOT = pm.Space(1, spin=True)


def hubbard_chain(length, U=2.0, exchange=0.0):
    space = pm.Space(length, spin=True)
    c, n = space.c, space.n
    hops = sum(c(i, s).dag() * c(i + 1, s) for i in range(length - 1) for s in ("up", "down"))
    H = 0.4j * (hops - hops.dag())
    H += sum(U * n(i, "up") * n(i, "down") - 0.8 * n(i) for i in range(length))
    H += sum(exchange * np.dot(space.spin(i), space.spin(i + 1)) for i in range(length - 1))
    return space, H


def biased(space):
    return {
        "L": pm.Lead(BAND, T=0.5, mu=0.4, sites=space.sites(0)),
        "R": pm.Lead(0.5 * BAND, T=0.3, mu=-0.2, sites=space.sites(space.orbitals - 1)),
    }


@pytest.fixture
def no_matrices(monkeypatch):
    def refuse(*arguments):
        raise AssertionError("a many-body matrix was formed")

    monkeypatch.setattr(matrices, "to_matrix", refuse)


def test_a_hamiltonian_is_sorted_into_its_parts():
    space, H = hubbard_chain(2)
    system = pm.System(H)
    h = np.kron([[-0.8, 0.4j], [-0.4j, -0.8]], np.eye(2))
    assert system == pm.System(h, U={(0, 1): 2.0, (2, 3): 2.0})
    assert system.space == space
    pairing = space.c(0, "up") * space.c(1, "down")
    assert pm.System(H + pairing + pairing.dag()).interaction == pairing + pairing.dag()
    assert pm.System(h, interaction=3 * space.n(1, 0) * space.n(0, 0)).U == {(0, 2): 3}


def test_a_constant_counts_towards_the_energy_and_changes_nothing_else():
    n = pm.Space(1).n(0)
    model = pm.Model(pm.System(0.3 * n + 2, drive=[(n - 0.5, np.cos)]), {"L": pm.Lead(BAND, 1, 0)})
    assert model.system.is_quadratic
    run = pm.embed(model).evolve([0.0, 1.0], check=False)
    filling = run.occupations[:, 0]
    assert run.solver == "covariance"
    assert_allclose(run.energy, 0.3 * filling + 2 + np.cos(run.times) * (filling - 0.5))


@pytest.mark.parametrize("solver", ["sectors", "qutip", "balanced", "heom"])
def test_every_solver_takes_a_formula_as_it_takes_the_matrix(solver):
    space = pm.Space(2)
    c, n = space.c, space.n
    pair = (0.2 + 0.1j) * c(0) * c(1)
    H, V = 0.3 * n(0) + n(0) * n(1) + pair + pair.dag(), n(0) * n(1) + 0.2 * n(1)
    start = 1 + 0.5j * c(0).dag() * c(1).dag()
    ket = (start.to_qutip() * qutip.basis([2, 2], [0, 0])).unit()
    systems = (
        pm.System(H, drive=[(V, np.sin)]),
        pm.System(np.zeros((2, 2)), interaction=H.to_qutip(), drive=[(V.to_qutip(), np.sin)]),
    )
    leads = {"L": pm.Lead(BAND, T=100.0, mu=1.0, sites=0)}
    options = {"depth": 2} if solver == "heom" else {}
    ours, theirs = (
        pm.embed(pm.Model(system, leads), modes=1).evolve(
            [0, 1.0], initial, solver=solver, check=False, **options
        )
        for system, initial in zip(systems, (start, ket), strict=True)
    )
    assert_allclose(ours.density_matrix, theirs.density_matrix, atol=1e-6)
    assert_allclose(ours.energy, theirs.energy, atol=1e-6)
    assert_allclose(ours.expect(pair), theirs.expect(pair.to_qutip()), atol=1e-6)


def test_a_driven_cavity_with_an_atom_follows_qutip():
    space = pm.Space(levels=[6, 2])
    a, lower = space.a(0), space.a(1)
    H = 0.3 * a.dag() * a + 0.2 * space.local(1, qutip.sigmay()) + a * lower.dag() + a.dag() * lower
    jumps, drive, times = [a, 0.5 * lower], 0.1 * (a + a.dag()), np.linspace(0, 2, 3)
    model = pm.Model(pm.System(H, drive=[(drive, np.cos)], dissipators=jumps), {})
    run = pm.evolve(model, times, lower.dag())
    expected = qutip.mesolve(
        [H.to_qutip(), [drive.to_qutip(), lambda t: np.cos(t)]],
        qutip.basis([6, 2], [0, 1]),
        times,
        [L.to_qutip() for L in jumps],
        e_ops=[a.to_qutip()],
    )
    assert_allclose(run.expect(a), expected.expect[0], atol=1e-4)
    exported = pm.embed(model).to_qutip()
    assert exported.operator(a) == a.to_qutip()


@pytest.mark.slow
def test_a_qubit_coupled_by_a_formula_comes_to_its_gibbs_state():
    space = pm.Space(levels=[2])
    x, z = space.local(0, qutip.sigmax()), space.local(0, qutip.sigmaz())
    bath = pm.BosonBath(qutip.DrudeLorentzEnvironment(T=1.0, lam=1e-3, gamma=2.0), operator=x)
    state = pm.steady_state(pm.Model(pm.System(z / 2), {"phonons": bath}))
    assert state.expect(z) == pytest.approx(-np.tanh(0.5), abs=5e-3)


@pytest.mark.slow
def test_a_long_quadratic_chain_gives_any_mean_by_wicks_theorem(no_matrices):
    space, H = hubbard_chain(25, U=0)
    state = pm.exact.steady_state(pm.Model(pm.System(H), biased(space)))
    C, n = state.covariance, space.n
    assert state.energy == pytest.approx(state.expect(H))
    correlation = C[6, 6].real * C[10, 10].real - abs(C[6, 10]) ** 2
    assert state.expect(n(3, "up") * n(5, "up")) == pytest.approx(correlation)
    assert state.expect(space.c(3, "up")) == 0


def test_a_long_interacting_chain_reaches_the_choice_of_solver(no_matrices):
    space, H = hubbard_chain(25, exchange=0.3)
    c, n = space.c, space.n
    phonons = pm.BosonBath(pm.Semicircle(0.1, 1.0, 1.0), T=0.0, operator=n(12))
    system = pm.System(H, drive=[(n(3) * n(4), np.sin)], dissipators=[0.1 * c(7, "up")])
    extended = pm.embed(pm.Model(system, {**biased(space), "phonons": phonons}), modes=3)
    with pytest.raises(pm.TooLargeError):
        extended.evolve([0, 1.0], c(0, "up").dag() * c(20, "down").dag(), solver="balanced")


def test_a_quench_of_the_interaction_goes_on_from_a_result():
    n, lead = DOT.n, {"L": pm.Lead(BAND, T=100.0, mu=0.0, sites=DOT.sites(0))}
    double = n(0, "up") * n(0, "down")
    first, second = (pm.Model(pm.System(U * double + U), lead) for U in (1.0, 3.0))
    switched = pm.Model(pm.System(double, drive=[(double, lambda t: 2.0 * (t > 1))]), lead)
    earlier = pm.embed(first, modes=1).evolve([1.0], [1, 0], check=False)
    later = pm.embed(second, modes=1).evolve([1.0], earlier, check=False)
    whole = pm.embed(switched, modes=1).evolve([2.0], [1, 0], check=False)
    assert later.current("L") == pytest.approx(whole.current("L"), abs=1e-6)


def test_a_result_with_formulas_is_saved_whole(tmp_path):
    space = pm.Space(1, spin=True, levels=[2])
    x = space.local(0, qutip.sigmax())
    H = space.spin(0)[1] * x + space.a(0).dag() * space.a(0) + 1.5
    jumps = [space.c(0, "up").dag(), 0.5 * space.c(0, "down"), space.a(0)]
    model = pm.Model(pm.System(H, drive=[(space.n(0) - 1, np.cos)], dissipators=jumps), {})
    run = pm.evolve(model, [0.0, 0.5])
    pm.save(run, tmp_path / "run.json")
    loaded = pm.load(tmp_path / "run.json")
    system = loaded.model.system
    assert (system.space, system.interaction) == (space, model.system.interaction)
    assert system.dissipators == tuple(jumps)
    assert_allclose(loaded.energy, run.energy)


UP, DOWN, STRANGER = DOT.c(0, "up"), DOT.c(0, "down"), pm.Space(2).n(1)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: pm.System(DOT.n(0) + 2 * UP + 2 * UP.dag()), r"term 2 \* c\(0, 'up'\) is odd"),
        (
            lambda: pm.System(DOT.n(0) + UP.dag() * DOWN),
            r"dag\(\) \* c\(0, 'down'\) is not",
        ),
        (
            lambda: pm.System(DOT.n(0) + 1j * DOT.n(0, "up")),
            r"term \(1\+1j\) \* n\(0, 'up'\)",
        ),
        (lambda: pm.System(pm.Space(levels=[3]).a(0)), r"Hermitian, but its term a\(0\) is"),
        (lambda: pm.System(DOT.n(0), drive=[(UP * DOWN, abs)]), r"drive\[0\] must be Hermitian"),
        (lambda: pm.System(DOT.n(0), drive=[(STRANGER, abs)]), r"n\(1\) belongs to Space\(2\)"),
        (lambda: pm.System([[0.0]], interaction=STRANGER), r"another space.*has 1 site"),
        (lambda: pm.System(DOT.n(0), dissipators=[UP + 1]), r"term 1 is even and c\(0, 'up'\) is"),
        (lambda: pm.BosonBath(pm.Semicircle(1, 1, 1), 0, UP * DOWN), "set rotating_wave"),
        (lambda: pm.BosonBath(pm.Semicircle(1, 1, 1), 0, UP, True), r"c\(0, 'up'\) is odd"),
        (lambda: pm.evolve(pm.Model(pm.System(DOT.n(0)), {}), [1], UP), "zero on the empty state"),
        (lambda: pm.evolve(pm.Model(pm.System(DOT.n(0)), {}), [1]).expect(STRANGER), "another"),
    ],
)
def test_the_offending_term_is_printed(build, words):
    with pytest.raises(pm.InputError, match=words):
        build()
