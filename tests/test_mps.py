"""The matrix product state, with truncated bonds. The contract suite has it without them."""

import pickle
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import qutip
from junctions import random_modes
from numpy.testing import assert_allclose

import pmdyn as pm
from pmdyn.model.initial import InitialState
from pmdyn.model.properties import hamiltonian, hilbert_of
from pmdyn.operators.terms import NUMBER, Monomial
from pmdyn.solvers import Covariance, Mps, Sectors, choice
from pmdyn.solvers.assembly import assemble
from pmdyn.solvers.mps import ordering, steady

BAND = pm.Lorentzian(2, 3)
pytestmark = pytest.mark.filterwarnings("error::pmdyn.AccuracyWarning")


def xxz(sites, U, hopping=1.0):
    space = pm.Space(sites)
    c, n = space.c, space.n
    hops = sum(hopping * c(i).dag() * c(i + 1) for i in range(sites - 1))
    return hops + hops.dag() + sum(U * (n(i) - 0.5) * (n(i + 1) - 0.5) for i in range(sites - 1))


def driven_ends(H, *further):
    c, last = H.space.c, H.space.size - 1
    return pm.Model(pm.System(H, dissipators=[c(0).dag(), c(last), *further]), {})


def between(system, left, right, T=0.5):
    return pm.Model(system, {"L": pm.Lead(BAND, T, 0.3, left), "R": pm.Lead(BAND, T, -0.2, right)})


def shuffled_chain(sites, seed):
    """Complex hopping to the first and second neighbours, with the sites in a random order."""
    rng = np.random.default_rng(seed)
    h = np.diag(np.exp(2j * np.pi * rng.random(sites - 1)), 1)
    h += np.diag(0.3 * np.exp(2j * np.pi * rng.random(sites - 2)), 2)
    h += h.conj().T + np.diag(rng.normal(0, 0.3, sites))
    order = rng.permutation(sites)
    return h[np.ix_(order, order)], np.argsort(order).tolist()


def by_qutip(model, times=None, start=None):
    formula = hilbert_of(model.system).formula
    H = formula(hamiltonian(model.system)).to_qutip()
    jumps = [formula(jump).to_qutip() for jump in model.system.dissipators]
    if times is None:
        return qutip.steadystate(H, jumps)
    return qutip.mesolve(H, start, times, jumps, options={"atol": 1e-10}).states


@pytest.fixture(scope="module")
def dephased():
    """Ten sites, which are too many for a density matrix."""
    H = xxz(10, 1.0)
    model = driven_ends(H, *(H.space.n(i) for i in range(10)))
    return pm.steady_state(model, solver=Mps(max_bond=36), rtol=0.05)


def test_the_order_of_a_shuffled_chain_is_found():
    places = np.random.default_rng(0).permutation(30)
    order = ordering.site_order(30, [(list(pair), 1.0) for pair in pairwise(places)])
    assert order.tolist() in (places.tolist(), places[::-1].tolist())


def test_a_ring_is_folded():
    rank = np.argsort(ordering.site_order(12, [([k, (k + 1) % 12], 1.0) for k in range(12)]))
    crossing = [sum((rank[k] <= b) != (rank[k - 1] <= b) for k in range(12)) for b in range(11)]
    assert max(crossing) == 2


def test_terms_of_every_kind_against_qutip():
    space = pm.Space(4)
    c, n = space.c, space.n
    moves = (0.4j + 0.3 * n(1)) * c(0).dag() * c(2) + 0.2 * c(1) * c(3)
    H = xxz(4, 1.3, np.exp(0.4j)) + moves + moves.dag() + 0.5 * n(0) * n(2) * n(3)
    model = driven_ends(H, 0.5 * c(1) + 0.3j * c(2).dag(), 0.4 * c(3).dag() * c(1), n(2) * c(0))
    state, rho = pm.steady_state(model, solver="mps"), by_qutip(model)
    assert state.solver == "mps"
    assert_allclose(state.density_matrix, rho.full(), atol=1e-9)


@pytest.mark.slow
def test_without_truncation_it_equals_the_exact_solver():
    h, (first, *_, last) = shuffled_chain(4, 1)
    system = pm.System(h, U={(0, 1): 1.5, (1, 3): -0.7, (2, 3): 1.0})
    extended = pm.embed(between(system, [first], [last]), modes=2)
    ours, exact = (extended.steady_state(one, check=False) for one in (Mps(1e-9), Sectors()))
    assert_allclose(ours.density_matrix, exact.density_matrix, atol=1e-8)
    assert ours.heat_current("R") == pytest.approx(exact.heat_current("R"), abs=1e-8)


@pytest.mark.slow
def test_a_shuffled_chain_against_the_exact_theory():
    h, (first, *_, last) = shuffled_chain(9, 2)
    exact = pm.exact.steady_state(between(pm.System(h), [first], [last]))
    model = between(pm.System(h, U={(first, last): 1e-6}), [first], [last])
    state = pm.steady_state(model, rtol=0.05)
    assert state.solver == "mps"
    for name in "current", "heat_current":
        value, error, truth = (getattr(one, name)("L") for one in (state, state.error, exact))
        assert abs(value - truth) < error < 0.05 * abs(truth)
    assert_allclose(state.covariance, exact.covariance, atol=0.01)
    assert state.energy == pytest.approx(exact.energy, abs=0.02)


@pytest.mark.slow
def test_the_driven_xxz_chain_has_its_exact_current():
    # T. Prosen, Phys. Rev. Lett. 107, 137201 (2011): 16 sites at the isotropic point.
    state = pm.steady_state(driven_ends(xxz(16, 2.0)), solver=Mps(max_bond=80), rtol=0.05)
    assert abs(state.bond_current(7, 8) - 0.0390) < state.error.bond_current(7, 8) < 0.008


@pytest.mark.slow
def test_formulas_in_a_long_chain_obey_the_steady_equation(dephased):
    space = dephased.model.system.space
    c, n = space.c, space.n
    # What the first dissipator puts in, 1 − n, passes every bond and leaves through the last.
    entering = 1 - dephased.occupations[0]
    assert_allclose([dephased.bond_current(k, k + 1) for k in range(9)], entering, rtol=0.01)
    assert dephased.bond_current(5, 4) == -dephased.bond_current(4, 5)
    assert dephased.bond_current(2, 7) == 0
    # The mean of L†(n n) vanishes. Dephasing does not act on it.
    H, pair = xxz(10, 1.0), n(4) * n(5)
    assert abs(dephased.expect(1j * (H * pair - pair * H))) < 1e-3
    assert dephased.expect(n(3) * c(4).dag() * c(5)).imag != pytest.approx(0, abs=1e-3)
    assert 0 < dephased.error.expect(pair) < 0.01


@pytest.mark.slow
def test_a_long_chain_is_saved_with_its_energy(dephased, tmp_path):
    n = dephased.model.system.space.n
    pm.save(dephased, tmp_path / "chain.json")
    loaded = pm.load(tmp_path / "chain.json")
    assert loaded.energy == dephased.energy and loaded.error.energy == dephased.error.energy
    assert loaded.bond_current(0, 1) == dephased.bond_current(0, 1)
    with pytest.raises(pm.InputError, match="came from a file"):
        loaded.expect(n(0) * n(5))
    assert pickle.loads(pickle.dumps(dephased)).expect(n(0) * n(5)) == dephased.expect(n(0) * n(5))
    assert "occupation 0" in str(dephased) and "occupation" in str(dephased.to_dataset())


@pytest.mark.slow
def test_what_a_long_chain_lacks_is_refused_by_name(dephased):
    n = dephased.model.system.space.n
    for ask in (lambda: dephased.density_matrix, lambda: dephased.entropy):
        with pytest.raises(pm.InputError, match=r'solver="mps" forms none.*use expect'):
            ask()
    with pytest.raises(pm.InputError, match="mps"):
        dephased.spectral_function([0.0])
    with pytest.raises(pm.InputError, match="mps"):
        dephased.correlate(n(0), n(1), [0.0, 1.0])


def test_what_it_cannot_solve_is_refused_by_name():
    H = xxz(12, 1.0)
    with pytest.raises(pm.InputError, match=r"no linear response.*bias"):
        lead = pm.Lead(BAND, 2.0, 0.0, [0])
        pm.linear_response(pm.Model(pm.System(H), {"L": lead, "R": pm.Lead(BAND, 2.0, 0.0, [11])}))
    driven = pm.System(H, drive=[(H.space.n(0), np.cos)], dissipators=[H.space.c(0)])
    with pytest.raises(pm.InputError, match="no periodic state"):
        pm.periodic_state(pm.Model(driven, {}), 2 * np.pi, solver="mps")
    wide = pm.Model(pm.System(H), {"L": pm.Lead(pm.WideBand(1.0), 1.0, 0.0, [0])})
    with pytest.raises(pm.InputError, match="does not evolve with a WideBand"):
        pm.evolve(wide, [1.0], solver="mps")
    space = pm.Space(2, levels=[3])
    with pytest.raises(pm.InputError, match="does not know the term 'levels'"):
        system = pm.System(space.n(0) * space.a(0).dag() * space.a(0), dissipators=[space.c(0)])
        pm.steady_state(pm.Model(system, {}), solver="mps")


def test_a_conserved_number_leaves_a_long_chain_open():
    H = xxz(12, 1.0)
    with pytest.raises(pm.NotUniqueError, match="conserved quantity"):
        pm.steady_state(pm.Model(pm.System(H, dissipators=[H.space.n(3)]), {}))


@pytest.mark.slow
def test_a_tolerance_that_needs_larger_bonds_is_refused():
    problem = assemble(driven_ends(xxz(7, 2.0)).system, {})
    with pytest.raises(pm.TooLargeError, match=r"passes max_bond = 12.*a larger max_bond"):
        Mps(tol=1e-4, max_bond=12).steady_state(problem)


@pytest.mark.slow
@pytest.mark.parametrize("failures", [1, 2])
def test_a_more_stable_method_takes_over(monkeypatch, failures):
    sweep, model = steady.sweep, driven_ends(xxz(6, 1.0))

    def unstable(chain, bond, amplitudes, method, on_step):
        sweep(chain, bond, amplitudes, method, on_step)
        if method._replace(step=1) in [one._replace(step=1) for one in steady.METHODS[:failures]]:
            chain.state[1:] *= 50

    monkeypatch.setattr(steady, "sweep", unstable)
    state = pm.steady_state(model, solver=Mps(max_bond=15), rtol=0.05)
    n = model.system.space.n(0)
    assert state.expect(n) == pytest.approx(qutip.expect(n.to_qutip(), by_qutip(model)), abs=5e-3)


@pytest.mark.slow
def test_an_evolution_with_driven_leads_against_the_covariance():
    h, (first, second, *_, last) = shuffled_chain(6, 3)
    baths = {"L": (random_modes(0, 2), [first]), "R": (random_modes(1, 3), [last])}
    tilt = np.diag(np.eye(6)[second])
    problem = assemble(pm.System(h, drive=[(tilt, lambda t: np.sin(2 * t))]), baths)
    problem = replace(problem, coupling={"L": lambda t: 1 + t / 3}, shift={"R": np.cos})
    times, start = np.linspace(0, 1.5, 6), InitialState([1, 0, 0.3, 1, 0, 1], problem.space)
    ours, exact = (one.evolve(problem, times, start) for one in (Mps(0.03), Covariance()))
    assert ours.info["sweeps"] > 3
    assert_allclose(ours.columns, exact.columns, atol=5e-3)


@pytest.mark.slow
def test_an_evolution_from_an_entangled_state_against_qutip():
    H, times = xxz(7, 1.5), [0.0, 0.4, 1.0]
    model, n = driven_ends(H), H.space.n
    filled = [qutip.basis([2] * 7, bits) for bits in ([1, 0, 1, 0, 0, 1, 0], [0, 0, 1, 1, 0, 1, 0])]
    start = (filled[0] + 0.7j * filled[1]).unit()
    run = pm.evolve(model, times, initial=start, solver="mps", rtol=0.03)
    exact = by_qutip(model, times, start)
    assert_allclose(run.density_matrix[0], exact[0].full(), atol=1e-10)
    for operator in n(3), n(2) * n(3), H.space.c(0).dag() * H.space.c(3):
        assert_allclose(run.expect(operator), qutip.expect(operator.to_qutip(), exact), atol=5e-3)


def test_auto_takes_it_where_it_is_cheaper():
    def chosen(system, band, sites, task="steady_state"):
        modes = pm.fit(pm.Lead(band, 0.1, 0.0), modes=9)
        return choice.automatic(assemble(system, {"L": (modes, sites)}), task).name

    strong, weak = pm.Lorentzian(1, 1), pm.Lorentzian(0.02, 1)
    names = [chosen(pm.System(xxz(sites, 1.0)), strong, [0]) for sites in (4, 7, 60)]
    assert names == ["balanced", "mps", "mps"]
    assert chosen(pm.System(xxz(6, 1.0)), weak, [0]) == "balanced"
    assert chosen(pm.System(xxz(60, 0.0)), strong, [0]) == "covariance"
    assert chosen(pm.System(xxz(20, 1.0)), weak, [0], "evolve") == "mps"
    atom = pm.System(np.zeros((4, 4)), U={(i, j): 1.0 for i in range(4) for j in range(i)})
    assert chosen(atom, strong, [0, 1, 2, 3]) == "mps"


@pytest.mark.slow
def test_a_long_chain_starts_from_a_covariance():
    h, (first, *_, last) = shuffled_chain(10, 4)
    levels, orbitals = np.linalg.eigh(h)
    thermal = orbitals / (1 + np.exp(levels)) @ orbitals.conj().T
    problem = assemble(
        pm.System(h + np.diag(np.eye(10)[first])), {"R": (random_modes(0, 1), [last])}
    )
    times, start = np.array([0.0, 0.5]), InitialState(thermal, problem.space)
    ours, exact = (one.evolve(problem, times, start) for one in (Mps(0.03), Covariance()))
    assert_allclose(ours.columns, exact.columns, atol=2e-3)
    pair = Monomial(((2, NUMBER), (7, NUMBER)))
    wick = thermal[2, 2] * thermal[7, 7] - abs(thermal[2, 7]) ** 2
    assert ours.means(pair)[0] == pytest.approx(wick, abs=1e-3)
