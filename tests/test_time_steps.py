"""The stiff stepper of the balanced hierarchy, against dense exponentials."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, sparse

from pmdyn._numerics import esdirk
from pmdyn._numerics.driven_matrix import DrivenMatrix
from pmdyn._numerics.implicit import Stepper
from pmdyn._numerics.krylov import Gmres


def tableau():
    A = np.zeros((6, 6))
    for stage in range(1, 6):
        A[stage, : stage + 1] = *esdirk.WEIGHTS[stage], esdirk.DIAGONAL
    return A, A[-1], np.array(esdirk.NODES)


def test_the_coefficients_meet_the_conditions_of_fourth_order():
    A, b, c = tableau()
    assert_allclose(A.sum(axis=1), c, atol=1e-14)
    trees = [c**0, c, c**2, A @ c, c**3, c * (A @ c), A @ c**2, A @ A @ c]
    assert_allclose(trees @ b, 1 / np.array([1, 2, 3, 6, 4, 8, 12, 24]), atol=1e-14)
    assert_allclose([esdirk.step_error(tree[:, None] + 0j)[0] for tree in trees[:4]], 0, atol=1e-14)


def test_the_explicit_companion_has_the_same_order():
    implicit, b, c = tableau()
    A = np.array([np.pad(row, (0, 6 - len(row))) for row in esdirk.EXPLICIT_WEIGHTS])
    assert_allclose(A.sum(axis=1), c, atol=1e-14)
    assert_allclose(A[-1] + esdirk.EXPLICIT_REST, b, atol=1e-14)
    trees = [A @ c, c * (A @ c), A @ c**2, A @ A @ c, A @ implicit @ c, implicit @ A @ c]
    assert_allclose(trees @ b, 1 / np.array([6, 8, 12, 24, 24, 24]), atol=1e-14)


@pytest.mark.parametrize("rate", [0.1j, 1j, -0.5, -5, -100, -20 + 20j])
def test_the_error_of_an_interpolated_slope_is_estimated_for_any_stiffness(rate):
    values = np.linalg.solve(np.eye(6) - rate * tableau()[0], np.ones(6) + 0j)[:, None]
    t = np.linspace(0, 1, 41)
    ends = np.tile([0.0, 1.0], (41, 1))
    at_ends = np.tile(values[[0, -1]], (41, 1, 1))
    _, slopes = esdirk.interpolated(t, ends, at_ends, rate * at_ends)
    error = abs(slopes[:, 0] - rate * np.exp(rate * t)).max()
    assert 0.75 < abs(esdirk.slope_error(rate * values)[0]) / error < 1.5


@pytest.mark.parametrize("fastest", [1.0, 1e6])
def test_fast_modes_cost_few_steps_and_a_jump_none_of_the_accuracy(fastest):
    random, size = np.random.default_rng(0), 30
    H, drive = (
        random.normal(size=(size, size)) * (random.random((size, size)) < 0.1) for _ in "ab"
    )
    L = -0.3j * (H + H.T) - np.diag(np.geomspace(0.01, fastest, size))
    drive = -0.3j * (drive + drive.T)
    stepper = Stepper(
        DrivenMatrix(sparse.csr_array(L), [sparse.csr_array(drive)]),
        lambda t: [float(t >= 2)],
        1.0,
        1e-6,
        lambda f, z: np.linalg.inv(L + f[0] * drive - z * np.eye(size)).dot,
        Gmres(),
    )
    y = random.normal(size=size) + 0j
    steps = list(stepper.steps(y, np.array([0.0, 2.0, 5.0])))
    assert len(steps) < 250
    assert_allclose(
        steps[-1][1].y, linalg.expm(3 * (L + drive)) @ linalg.expm(2 * L) @ y, atol=2e-5
    )
