"""A system with many levels, which the hierarchy holds in the basis of its sites."""

import numpy as np
import qutip
from numpy.testing import assert_allclose

import pmdyn as pm
from pmdyn.solvers.assembly import assemble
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
