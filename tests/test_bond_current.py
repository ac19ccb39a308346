"""The current between two sites, held against the conservation of particles."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pmdyn as pm

BAND = pm.Lorentzian(0.5, 1.0)
RING = np.array([[0.1, 0.4j, 0.3], [-0.4j, -0.2, 0.5], [0.3, 0.5, 0.0]])


def test_the_bonds_of_a_ring_carry_the_current_of_the_leads():
    leads = {"L": pm.Lead(BAND, 0.1, 0.3, [0]), "R": pm.Lead(BAND, 0.2, -0.2, [2])}
    state = pm.exact.steady_state(pm.Model(pm.System(RING), leads))
    assert state.bond_current(0, 1) + state.bond_current(0, 2) == pytest.approx(state.current("L"))
    assert state.bond_current(0, 1) == pytest.approx(state.bond_current(1, 2))
    assert state.bond_current(1, 0) == pytest.approx(-state.bond_current(0, 1))
    for sites, message in ((1, 1), "two different sites"), ((0, 3), "from 0 to 2"):
        with pytest.raises(pm.InputError, match=message):
            state.bond_current(*sites)


def test_correlated_and_driven_hopping_count():
    space = pm.Space(3)
    c, n = space.c, space.n
    hop = c(0).dag() * c(1)
    static = (0.3 + 0.5j * n(2)) * hop
    system = pm.System(static + static.dag(), drive=[(hop + hop.dag(), np.sin)])
    times = 1 + np.array([-1e-3, 0, 1e-3])
    run = pm.evolve(pm.Model(system, {}), times, initial=[1, 0, 0.6])
    filling = run.occupations[:, 1]
    assert_allclose(run.bond_current(0, 1)[1], (filling[2] - filling[0]) / 2e-3, atol=1e-5)
