"""Single hierarchies of systems with further levels, against QuTiP and dense integration."""

import numpy as np
import qutip
from numpy.testing import assert_allclose
from scipy import integrate, linalg

import pmdyn as pm
from pmdyn.accuracy.extended import embedding_of
from pmdyn.solvers.assembly import assemble
from pmdyn.solvers.balanced.dynamics import Motion
from pmdyn.solvers.balanced.expansion import Expansion
from pmdyn.solvers.balanced.hierarchy import Hierarchy
from pmdyn.solvers.balanced.stationary import steady


def test_the_slow_populations_of_a_vibration_cost_few_iterations():
    c = qutip.tensor(qutip.fdestroy(1, 0), qutip.qeye(10))
    a = qutip.tensor(qutip.qeye(2), qutip.destroy(10))
    H = 1.5 * a.dag() * a + 1.2 * c.dag() * c * (a + a.dag())
    system = pm.System([[2.0]], interaction=H, dissipators=[0.03 * a])
    modes = pm.Pseudomodes([[0.3]], zeta=[[0.2]], gain=[0.2], loss=[3.0])
    expansion, steps = Expansion(assemble(system, {"L": (modes, [0])})), []
    assert not expansion.space.is_diagonal
    hierarchy = Hierarchy(expansion, expansion.labels(1000), on_step=lambda: steps.append(1))
    rho = hierarchy.reader.solution(hierarchy.reader.observed(steady(hierarchy, 1e-8)))

    # QuTiP's steady state of the level, its one mode and the vibration.
    c, d = (qutip.tensor(qutip.fdestroy(2, k), qutip.qeye(10)) for k in (0, 1))
    a = qutip.tensor(qutip.qeye([2, 2]), qutip.destroy(10))
    H = c.dag() * c * (2 + 1.2 * (a + a.dag())) + 1.5 * a.dag() * a + 0.3 * d.dag() * d
    H += 0.2 * (c.dag() * d + d.dag() * c)
    exact = qutip.steadystate(H, [0.03 * a, np.sqrt(0.2) * d.dag(), np.sqrt(3.0) * d])
    assert_allclose(rho.density_matrix, exact.ptrace([0, 2]).full(), atol=1e-7)
    assert len(steps) < 40


def test_a_chain_of_levels_evolves_in_real_numbers_as_it_does_in_complex_ones():
    random = np.random.default_rng(0)
    H = random.normal(size=(6, 6, 2)) @ [1, 1j]
    drive = [(qutip.fock_dm(6, 2), np.sin)]
    system = pm.System(interaction=qutip.Qobj(H + H.conj().T) / 4, drive=drive)
    J = qutip.DrudeLorentzEnvironment(T=1, lam=0.1, gamma=1)
    baths = {f"b{k}": pm.BosonBath(J, operator=qutip.fock_dm(6, k)) for k in (0, 3)}
    problem = embedding_of(pm.embed(pm.Model(system, baths), 2)).problem
    rho, edges = qutip.fock_dm(6, 0).full(), np.array([0.0, 2.0])
    expansion = Expansion(problem, rho, edges)
    assert all(family.is_hermitian for family in expansion.families)
    assert not expansion.space.is_diagonal
    hierarchy = Hierarchy(expansion, expansion.labels(50))
    x = hierarchy.layout.on_top(rho)
    found = hierarchy.reader.solution(Motion(hierarchy, edges).follow(x, edges[1:], 1e-7))

    def derivative(t, y):
        return expansion.space.unit * (hierarchy.matrix @ y + np.sin(t) * (hierarchy.drives[0] @ y))

    y = integrate.solve_ivp(derivative, edges, x, "DOP853", rtol=1e-9, atol=1e-10).y[:, -1]
    top, rate = (hierarchy.layout.matrix(z[hierarchy.layout.top]) for z in (y, derivative(2.0, y)))
    assert_allclose(found.density_matrix[0], top, atol=1e-6)
    assert_allclose(found.rate[0], rate, atol=1e-6)


def test_poles_take_over_where_time_steps_see_a_growing_mode(monkeypatch):
    bath = pm.BosonBath(qutip.DrudeLorentzEnvironment(1, 0.1, 1), operator=qutip.sigmaz())
    model = pm.Model(pm.System(interaction=qutip.sigmax()), {"bath": bath})
    rho, edges = np.diag([1.0 + 0j, 0]), np.array([0.0, 3.0])
    expansion = Expansion(embedding_of(pm.embed(model, 2)).problem, rho, edges)
    hierarchy = Hierarchy(expansion, expansion.labels(50))
    x = hierarchy.layout.on_top(expansion.space.held(rho))
    monkeypatch.setattr("pmdyn.solvers.balanced.dynamics._BOUNDED", 1e-3)
    found = hierarchy.reader.solution(Motion(hierarchy, edges).follow(x, edges[1:], 1e-7))
    later = linalg.expm(3 * expansion.space.unit * hierarchy.matrix.toarray()) @ x
    exact = expansion.space.restored(hierarchy.layout.matrix(later[hierarchy.layout.top]))
    assert_allclose(found.density_matrix[0], exact, atol=1e-6)
