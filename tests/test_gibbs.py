"""The solver of thermal states, against the exact theory, closed forms and the hierarchy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, sparse

import pmdyn as pm
from pmdyn.model import fock
from pmdyn.solvers.gibbs.spectrum import ThermalStates

DOT = pm.Space(1, spin=True)
up, down = DOT.c(0, "up"), DOT.c(0, "down")
FIELD = np.array([[0.25, 0.15 - 0.2j], [0.15 + 0.2j, -0.1]])


def junction(h, U=0.0, gap=1.0, zero=0.0, T=0.1, eta=0.1):
    leads = {
        name: pm.Superconductor(pm.Lorentzian(J, 4 * gap, zero), gap, T, zero, None, phase, eta)
        for name, J, phase in [("L", 0.9, 0.3), ("R", 0.5, 2.0)]
    }
    return pm.Model(pm.System(h + zero * np.eye(2), U={(0, 1): U}), leads)


@pytest.mark.slow
def test_iterations_equal_a_full_diagonalisation():
    random = np.random.default_rng(0)
    h = random.normal(size=(11, 11, 2)) @ [0.1, 0.1j] + np.diag(np.linspace(-3, 3, 11))
    H = fock.quadratic(h + h.conj().T) + fock.density_interaction(11, {(0, 1): 2.0, (4, 5): -1.0})
    labels, T = fock.occupied(11).sum(axis=1), 0.08
    c, z = [fock.annihilator(11, k) for k in (5, 6)], 1j * np.pi * T * np.array([1, 9, 301])
    states = ThermalStates(sparse.csr_array(H), labels, T, 1e-6, lambda work: None)

    sectors = [np.flatnonzero(labels == count) for count in range(3, 9)]
    order = np.concatenate(sectors)
    energies, vectors = zip(*(np.linalg.eigh(H[k][:, k].toarray()) for k in sectors), strict=True)
    energies, vectors = np.concatenate(energies), linalg.block_diag(*vectors)
    p = np.exp((energies.min() - energies) / T)
    thermal = np.flatnonzero(p > 1e-10)
    expected = 0
    for sign, operators in (1, [one.T for one in c]), (-1, c):
        A = np.array(
            [vectors.conj().T @ (x[order][:, order] @ vectors[:, thermal]) for x in operators]
        )
        poles = p[thermal] / (z[:, None, None] - sign * (energies[:, None] - energies[thermal]))
        part = np.einsum("inm,jnm,wnm->wij", A.conj(), A, poles) / p.sum()
        expected += part if sign > 0 else part.swapaxes(1, 2)
    assert states.count > 1
    assert_allclose(states.green(c, z), expected, atol=2e-3 * abs(expected).max())


@pytest.mark.slow
@pytest.mark.parametrize("h", [np.diag([0.25, -0.1]), FIELD], ids=["field", "spin flips"])
def test_a_free_junction_equals_the_exact_theory(h):
    model = junction(h, zero=3.0)
    state = pm.embed(model).steady_state(pm.solvers.Gibbs(tol=1e-2), check=False)
    exact = pm.exact.steady_state(model)
    for method in "current", "energy_current", "coupling_energy":
        assert getattr(state, method)("R") == pytest.approx(getattr(exact, method)("R"), rel=2e-3)
    assert state.heat_current("R") == pytest.approx(0, abs=1e-12)
    assert_allclose(state.density_matrix, exact.density_matrix, atol=5e-3)


@pytest.mark.slow
def test_a_large_gap_gives_the_atomic_limit():
    # H = ε n + U n↑n↓ − (D c↑†c↓† + h.c.) with D = Σ (J/2) e^(iφ), and the current is 2 ∂F/∂φ.
    def free_energy(phase):
        pairing = abs(0.9 * np.exp(0.3j) + 0.5 * np.exp(1j * phase)) / 2 * 4 / (4 + 1)
        even = -0.1 + np.hypot(0.1, pairing) * np.array([-1, 1])
        return -0.1 * np.log(np.exp(-np.append(even, [-0.4, -0.4]) / 0.1).sum())

    state = pm.steady_state(junction(-0.4 * np.eye(2), U=0.6, gap=500.0, eta=0.1))
    assert state.solver == "gibbs"
    expected = 2 * (free_energy(2.0001) - free_energy(1.9999)) / 2e-4
    assert state.current("L") == pytest.approx(expected, rel=1e-2)


@pytest.mark.slow
def test_it_equals_the_hierarchy_on_normal_leads_and_leaves_the_rest_to_that():
    lead = pm.Lead(pm.Lorentzian(0.3, 1.5, 0.4), T=0.3, mu=0.6, sites=[0, 1])
    extended = pm.embed(pm.Model(pm.System(FIELD, U={(0, 1): 1.5}), {"L": lead, "R": lead}))
    ours, theirs = (extended.steady_state(name, check=False) for name in ("gibbs", "balanced"))
    assert extended.steady_state(check=False).solver == "balanced"
    assert_allclose(ours.density_matrix, theirs.density_matrix, atol=2e-3)
    assert ours.coupling_energy("L") == pytest.approx(theirs.coupling_energy("L"), rel=5e-3)
    assert ours.current("L") == 0
    assert ours.noise("L") == pytest.approx(theirs.noise("L"), rel=2e-2)


def test_it_refuses_all_but_a_steady_state_in_equilibrium():
    band, dot = pm.Lorentzian(0.3, 1.5), pm.System(FIELD, U={(0, 1): 1.5})
    hot, cold = (pm.Lead(band, T, 0.0, [0, 1]) for T in (2.0, 1.0))
    unequal, equal = (pm.embed(pm.Model(dot, {"L": hot, "R": x}), 2) for x in (cold, hot))
    for call in unequal.steady_state, equal.linear_response, lambda x: equal.evolve([1], None, x):
        with pytest.raises(pm.InputError, match="steady state of leads in equilibrium"):
            call("gibbs")


@pytest.mark.parametrize("hopping", [0.0, 0.1])
def test_a_site_that_nothing_reaches_has_no_thermal_state(hopping):
    lead = pm.Lead(pm.Lorentzian(0.3, 1.5), 2.0, 0.0)
    system = pm.System([[0.2, hopping], [hopping, 0.0]], U={(0, 1): 1.0})
    extended = pm.embed(pm.Model(system, {"L": lead}), 2)
    if hopping:
        ours, theirs = (extended.steady_state(x, check=False) for x in ("gibbs", "sectors"))
        assert_allclose(ours.occupations, theirs.occupations, atol=3e-3)
    else:
        with pytest.raises(pm.NotUniqueError, match="site 1"):
            extended.steady_state("gibbs")
