"""An oscillator that fills its highest levels is reported, whenever and however it does so."""

import numpy as np
import pytest
import qutip

import pmdyn as pm

EITHER_WAY = pytest.mark.parametrize(
    "lowering", [qutip.destroy, lambda size: pm.Space(levels=[size]).a(0)], ids=["Qobj", "formula"]
)


def alone(H=None, **terms):
    return pm.Model(pm.System(interaction=H, **terms), {})


def pulse(t):
    return 3 * np.exp(-((t - 3) ** 2) / 2)


@EITHER_WAY
@pytest.mark.parametrize(("power", "size"), [(2, 8), (3, 9)])
def test_a_top_level_that_a_symmetry_keeps_empty_hides_nothing(lowering, power, size):
    with pytest.warns(pm.AccuracyWarning, match=f"highest of the {size} levels"):
        run = pm.evolve(alone(dissipators=[lowering(size) ** power - 6 ** (power / 2)]), [5.0])
    assert abs(run.density_matrix[0, -1, -1]) < 1e-12


def test_a_cat_with_enough_levels_is_right_and_silent():
    a = pm.Space(levels=[14]).a(0)
    run = pm.evolve(alone(dissipators=[a**2 - 1.5]), [8.0])
    # The even cat state of amplitude α has |α|² tanh |α|² quanta.
    assert run.expect(a.dag() * a) == pytest.approx(1.5 * np.tanh(1.5), abs=2e-3)


@EITHER_WAY
@pytest.mark.parametrize("end", [12.0, pytest.param(150.0, marks=pytest.mark.slow)])
def test_a_top_level_that_fills_between_the_times_is_seen(lowering, end):
    a = lowering(6)
    with pytest.warns(pm.AccuracyWarning, match="highest of the 6 levels"):
        run = pm.evolve(alone(dissipators=[a], drive=[(a + a.dag(), pulse)]), [end])
    assert run.density_matrix.shape == (1, 6, 6)
    assert abs(run.density_matrix[0, -1, -1]) < 1e-6


@pytest.mark.slow
def test_so_is_a_swing_without_a_drive_and_one_in_an_earlier_run():
    a = pm.Space(levels=[6]).a(0)
    swinging = alone(a.dag() * a + 0.8 * (a + a.dag()), dissipators=[0.3 * a])
    with pytest.warns(pm.AccuracyWarning, match="highest"):
        first = pm.evolve(swinging, [2 * np.pi])
    with pytest.warns(pm.AccuracyWarning, match="highest"):
        pm.evolve(alone(a.dag() * a, dissipators=[0.3 * a]), [200.0], first)


def test_a_cutoff_that_nothing_pushes_against_is_exact():
    a = pm.Space(levels=[4]).a(0)
    run = pm.evolve(alone(a.dag() * a, dissipators=[a]), [0.0, 1.0], a.dag() ** 3)
    assert run.expect(a.dag() * a) == pytest.approx(3 * np.exp([0, -1]), abs=1e-3)


def test_a_spin_is_no_oscillator():
    state = pm.steady_state(alone(qutip.jmat(2, "x"), dissipators=[qutip.jmat(2, "+")]))
    assert "highest_level" not in state.info


@pytest.mark.slow
@pytest.mark.parametrize("with_qubit", [False, True])
def test_a_limit_on_all_excitations_is_a_cutoff_too(with_qubit, tmp_path):
    a, b = qutip.enr_destroy([4, 4], 3)
    jumps = []
    if with_qubit:
        jumps = [qutip.tensor(qutip.destroy(2), qutip.enr_identity([4, 4], 3))]
        a, b = (qutip.tensor(qutip.qeye(2), x) for x in (a, b))

    def driven(force):
        half = force * a + 0.5 * a.dag() * b
        return alone(half + half.dag(), dissipators=[a, b, *jumps])

    # The two fields obey 0 = −iF − ib/2 − a/2 = −ia/2 − b/2.
    assert pm.steady_state(driven(0.05)).expect(b) == pytest.approx(-0.05, abs=1e-5)
    pm.save(driven(1.0), tmp_path / "model.json")
    with pytest.warns(pm.AccuracyWarning, match="the 3 excitations"):
        pm.steady_state(pm.load(tmp_path / "model.json"))
