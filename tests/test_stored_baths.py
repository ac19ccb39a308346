"""The sample of every kind of bath that version 3 of the stored format added."""

from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose

import pmdyn as pm

SAMPLE = Path(__file__).parent / "samples" / "baths-3.json"
DIMERS = [[0, -1.3], [-1.3, 0]], [[0, -1], [0, 0]], [0.3, 0.1j]
TABLE = [-1, 0.2, 0.2, 0.6], [1, 0.7, 0.2, 0]
SHARED = np.array([[1, 0.5j], [-0.5j, 1]]) * pm.Semicircle(0.1, 1.0, 2.0)
OPERATORS = [np.diag([1.0, 0.0]), np.diag([0.0, 1.0])]


def test_the_sample_stays_readable():
    stored, omega = pm.load(SAMPLE), np.array([-0.8, 0.4, 1.5, 2.2])
    assert stored["lead"] == pm.Lead(pm.Lattice(*DIMERS), distribution=TABLE)
    assert_allclose(stored["half a lattice"](omega), pm.Lattice(*DIMERS)(omega) / 2, atol=1e-12)
    steps = [pm.Lead(SHARED, T, mu).occupation(omega) for T, mu in [(0.1, 0.5), (0.2, -0.5)]]
    assert_allclose(stored["double step"].occupation(omega), 0.3 * steps[0] + 0.7 * steps[1])
    assert stored["bosons"] == pm.BosonBath(SHARED, 1.5, OPERATORS, rotating_wave=True)
    assert_allclose(stored["boson modes"].spectral_density(2.0), SHARED(2.0), atol=5e-3)
    assert_allclose(stored["boson modes"].occupation(2.0), 1 / np.expm1(2.0 / 1.5), rtol=0.05)
