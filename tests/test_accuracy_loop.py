"""The one loop for accuracy: what it solves, when it stops, and what it shows meanwhile."""

import logging
from collections import Counter

import numpy as np
import pytest
from models import LORENTZIAN, level

import pmdyn as pm
from pmdyn.solvers.balanced import run


def junction(U=2.0, energy=-0.8, T=0.1, band=LORENTZIAN):
    leads = {name: pm.Lead(band, T, mu, [0, 1]) for name, mu in {"L": 0.25, "R": -0.25}.items()}
    return pm.Model(pm.System(energy * np.eye(2), {(0, 1): U}), leads)


def in_disguise(**options):
    """A junction that only the many-body solvers take, and its current by Landauer's formula."""
    return junction(U=1e-9, **options), pm.exact.steady_state(junction(0, **options)).current("L")


@pytest.fixture
def hierarchies(monkeypatch):
    """How often each hierarchy is solved, by its numbers of modes and of labels."""
    solved, steady = Counter(), run.steady

    def counted(hierarchy, *arguments, **keywords):
        solved[hierarchy.expansion.problem.size, len(hierarchy.labels)] += 1
        return steady(hierarchy, *arguments, **keywords)

    monkeypatch.setattr(run, "steady", counted)
    return solved


def test_the_model_of_the_readme_solves_no_hierarchy_twice(hierarchies):
    pm.steady_state(junction())
    assert set(hierarchies.values()) == {1}
    levels_by_fit = Counter(modes for modes, _ in hierarchies)
    assert levels_by_fit[max(levels_by_fit)] == 1  # The finer fit is solved at one level.


@pytest.mark.slow
def test_the_finer_run_becomes_the_result_with_what_it_has_solved(hierarchies, monkeypatch):
    monkeypatch.setattr("pmdyn.accuracy.constants.FIRST_FIT_SHARE", 10)
    model, truth = in_disguise(energy=0.4)
    state = pm.steady_state(model, rtol=3e-4)
    assert len({modes for modes, _ in hierarchies}) > 2 and set(hierarchies.values()) == {1}
    assert abs(state.current("L") - truth) < state.error.current("L") < 3e-4 * truth


@pytest.mark.slow
def test_a_time_limit_returns_what_was_reached_with_its_error_bar(hierarchies):
    model, truth = in_disguise(energy=0.2, band=pm.Lorentzian(1, 5))
    with pytest.warns(pm.AccuracyWarning, match="time_limit was reached.* ± "):
        state = pm.steady_state(model, rtol=1e-4, time_limit=1e-9)
    assert len(hierarchies) == 4  # Three levels, and the comparison.
    assert abs(state.current("L") - truth) < state.error.current("L") < 0.2 * truth
    with pytest.raises(pm.InputError, match="time_limit"):
        pm.steady_state(model, time_limit=-1)


def test_a_time_limit_takes_the_place_of_the_limit_of_work(monkeypatch):
    monkeypatch.setattr("pmdyn.accuracy.constants.OPTIONAL_WORK_LIMIT", 1e-6)
    monkeypatch.setattr("pmdyn.accuracy.constants.WORK_LIMIT", 1e-6)
    with pytest.warns(pm.AccuracyWarning, match="limit of work.*time_limit"):
        pm.steady_state(junction(), rtol=2e-3)
    state = pm.steady_state(junction(), rtol=2e-3, time_limit=1e4)
    assert state.error.current("L") < 2e-3 * state.current("L")


@pytest.mark.parametrize("solver", ["balanced", pm.solvers.Balanced(1e-4), "covariance"])
def test_the_one_call_takes_a_solver(solver):
    model = level(LORENTZIAN)
    state, truth = pm.steady_state(model, solver=solver), pm.exact.steady_state(model).current("L")
    assert state.solver == getattr(solver, "name", solver)
    assert state.info.get("truncation_error", 0) <= getattr(solver, "tol", 2.5e-3)
    assert state.current("L") == pytest.approx(truth, rel=1e-2)


def test_an_exact_solver_gets_the_modes_that_it_can_afford(monkeypatch):
    monkeypatch.setattr("pmdyn.accuracy.constants.AFFORDABLE_SECONDS", 0.3)
    model, truth = in_disguise(energy=0.2)
    with pytest.warns(pm.AccuracyWarning, match='"sectors" would take too long.*solver="auto"'):
        state = pm.steady_state(model, solver="sectors")
    assert state.solver == "sectors" and abs(state.current("L") - truth) < state.error.current("L")


def test_a_size_that_the_user_caps_is_named_as_the_obstacle():
    with pytest.warns(pm.AccuracyWarning, match="max_size is 2,500.*larger max_size"):
        pm.steady_state(junction(), rtol=1e-3, solver=pm.solvers.Balanced(max_size=2500))
    with pytest.raises(pm.InputError, match=r"Heom\(depth=2\)"):
        pm.steady_state(junction(), solver="heom")


def test_the_present_value_shows_in_the_bar_or_else_in_the_log(capsys, caplog):
    with caplog.at_level(logging.INFO, "pmdyn"):
        pm.steady_state(junction(), progress=False)
        assert not caplog.messages
        pm.steady_state(junction(), progress=True)
        assert "the current of 'L' is 0.084" in capsys.readouterr().err and not caplog.messages
        pm.steady_state(junction())
    assert "steady state" in caplog.messages[-1] and "'L' is 0.0841 ± " in caplog.messages[-1]


def test_converge_warns_of_an_observable_whatever_its_name():
    def observables(extended):
        return {"current occupation": extended.steady_state().occupations[0]}

    lead = pm.Lead(pm.Lorentzian(0.01, 5), T=0.1, mu=0)
    with pytest.warns(pm.AccuracyWarning) as caught:
        pm.converge(pm.Model(pm.System([[0.8]]), {"L": lead}), observables, [1, 2])
    assert any("current occupation" in str(one.message) for one in caught)


@pytest.mark.filterwarnings("ignore:lead .* has an error of")
def test_an_expectation_value_warns_unless_it_vanishes_by_a_symmetry():
    space = pm.Space(1, spin=True)
    both = space.n(0, "up") * space.n(0, "down")
    lead = pm.Lead(pm.Lorentzian(0.002, 5), T=0.1, mu=0, sites=space.sites(0))
    model = pm.Model(pm.System(1.6 * both - 0.8 * space.n(0)), {"L": lead})
    coarse = pm.embed(model, 2).steady_state()
    with pytest.warns(pm.AccuracyWarning, match="expectation value is .* more modes"):
        coarse.expect(both)
    for component in space.spin(0):
        assert abs(coarse.expect(component)) < 1e-6


@pytest.mark.filterwarnings("ignore:lead .* has an error of")
@pytest.mark.slow
def test_the_density_matrix_is_held_to_rtol_where_symmetry_fixes_the_occupations(monkeypatch):
    lead = pm.Lead(pm.Lorentzian(2.0, 10), T=0.02, mu=0, sites=[0, 1])
    model = pm.Model(pm.System(-4 * np.eye(2), {(0, 1): 8.0}), {"L": lead})
    monkeypatch.setattr("pmdyn.accuracy.constants.OPTIONAL_WORK_LIMIT", 1e-6)
    monkeypatch.setattr("pmdyn.accuracy.findings._currents", lambda *_: [])
    state = pm.steady_state(model, rtol=2e-4)
    assert state.error.density_matrix.max() < 2e-4
    with pytest.warns(pm.AccuracyWarning, match="density matrix"):
        pm.steady_state(model, rtol=2e-4, time_limit=1e-9)


def shaken_level():
    band = pm.Lorentzian(0.5, 1.0)
    left = pm.Lead(band, 0.1, 0.25, shift=lambda t: 0.3 * np.sin(t))
    return pm.Model(pm.System([[0.2]]), {"L": left, "R": pm.Lead(band, 0.1, -0.25)})


@pytest.mark.slow
def test_a_long_driven_run_keeps_to_the_limit_of_work(monkeypatch):
    from pmdyn.solvers.covariance import driven

    runs, covariances = [], driven.Driven.covariances
    monkeypatch.setattr(
        driven.Driven, "covariances", lambda *given: runs.append(given) or covariances(*given)
    )
    # The exact theory gives the error bar, since finer fits would take eight times as long.
    result = pm.evolve(shaken_level(), np.linspace(0, 60, 7))
    assert len(runs) == 1 and result.error.current("L").max() < 1e-2 * result.current("L").max()
    monkeypatch.setattr("pmdyn.accuracy.constants.WORK_LIMIT", 1e-3)
    monkeypatch.setattr("pmdyn.accuracy.constants.FIRST_FIT_SHARE", 1e3)
    with pytest.warns(pm.AccuracyWarning, match="came to its limit of work"):
        pm.evolve(shaken_level(), np.linspace(0, 60, 7), rtol=1e-5)
    assert len(runs) == 2
