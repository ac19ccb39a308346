"""Couplings, shifts and correlated starts, from a model to its results."""

import numpy as np
import pytest
import qutip
from models import LORENTZIAN, anderson, driven_leads, level, ring
from numpy.testing import assert_allclose
from test_exact_driven_leads import REFERENCES, TIMES, assert_same

import pmdyn as pm

pytestmark = pytest.mark.filterwarnings("ignore::pmdyn.AccuracyWarning")

COUPLING = {"L": lambda t: 0.8 + 0.5 * np.sin(t)}
SHIFT = {"L": lambda t: 0.3 + 0.4 * np.cos(t), "R": lambda t: -0.5 * np.sin(2 * t)}
HEAT = "current", "heat_current", "energy_current"


@pytest.mark.parametrize("case", REFERENCES)
def test_twelve_modes_give_the_transients_of_a_level(case):
    model, initial, n, current = REFERENCES[case]
    run = pm.embed(model, 12).evolve(TIMES, initial, check=False)
    assert_allclose(run.occupations[:, 0], n, rtol=0, atol=2e-3 * max(n))
    assert_allclose(run.current("L"), current, rtol=0, atol=2e-3 * max(current))


@pytest.mark.slow
def test_verify_covers_driven_leads_and_a_continued_run():
    before = pm.exact.steady_state(level(LORENTZIAN, T=0.3, energy=-0.4))
    extended = pm.embed(driven_leads(level(LORENTZIAN, T=0.3), COUPLING, SHIFT), 5)
    report = pm.verify(extended, [0, 1, 3], initial=before, period=2 * np.pi)
    assert {row.section for row in report.rows} == {"transient", "periodic state", "cycle average"}
    assert max(row.error for row in report.rows) < 2e-3
    assert len(report.checks) == 4 and all(check.passed for check in report.checks)


@pytest.mark.parametrize("solver", ["covariance", "sectors"])
def test_a_static_model_does_not_leave_its_steady_state(solver):
    model = anderson(U=float(solver == "sectors"))
    modes = pm.embed(model, 1).modes
    state = pm.embed(model, modes).steady_state(solver, check=False)
    for still in model, driven_leads(model, {"L": lambda t: 1.0}, {"R": lambda t: 0.0}):
        run = pm.embed(still, modes).evolve([0, 5], "steady", solver, check=False)
        assert_allclose(run.density_matrix, [state.density_matrix] * 2, atol=1e-8)
        assert_allclose(run.entropy_production, state.entropy_production, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("initial", ["steady", [1, 0]], ids=["steady", "product"])
def test_a_run_in_three_parts_equals_the_run_in_one(initial):
    # The second part has its own level and U, which the whole run has as a drive.
    modes = pm.embed(anderson(), 1).modes

    def embedded(model, start):
        u, V = ({k: lambda t, f=f: f(start + t) for k, f in x.items()} for x in (COUPLING, SHIFT))
        return pm.embed(driven_leads(model, u, V), modes)

    run = embedded(anderson(), 0).evolve([0.5, 1], initial, check=False)
    run = embedded(anderson(U=3.0, energy=0.2), 1).evolve([0.7], run, check=False)
    run = embedded(anderson(), 1.7).evolve([0, 1], run, check=False)
    drive = [(np.diag([0, 0.5, 0.5, 3.0]), lambda t: float(1 <= t < 1.7))]
    system = pm.System(-0.3 * np.eye(2), U={(0, 1): 1.0}, drive=drive)
    whole = embedded(pm.Model(system, anderson().leads), 0).evolve([1.7, 2.7], initial, check=False)
    assert_same(run, whole, 1e-8, HEAT)
    assert run.initial is None


@pytest.mark.slow
def test_a_common_shift_moves_no_particle_and_no_heat():
    def V(t):
        return 0.7 * np.sin(1.3 * t) + 0.4

    plain = pm.embed(ring(), 4)
    moved = driven_leads(ring(drive=[(np.eye(3), V)]), shift={"L": V, "R": V})
    runs = (
        x.evolve([0.5, 3], "steady", check=False) for x in (pm.embed(moved, plain.modes), plain)
    )
    assert_same(*runs, 1e-8, HEAT[:2])


@pytest.mark.slow
def test_the_first_law_holds_over_a_cycle():
    # The work is ∮⟨∂H/∂t⟩ term by term. An even grid sums a smooth cycle exactly.
    model = driven_leads(level(LORENTZIAN, drive=[([[0.3]], np.cos)]), COUPLING, SHIFT)
    t = np.linspace(0, 2 * np.pi, 48, endpoint=False)
    for cycle in (
        pm.embed(model, 3).periodic_state(2 * np.pi, t, check=False),
        pm.exact.periodic_state(model, 2 * np.pi, t),
    ):
        power = -0.3 * np.sin(t) * cycle.occupations[:, 0]
        power += 0.5 * np.cos(t) * cycle.coupling_energy("L") / COUPLING["L"](t)
        power += 0.4 * np.cos(t) * cycle.current("L") + SHIFT["R"](t) * cycle.current("R")
        heat = sum(cycle.heat_current(name).mean() for name in "LR")
        assert_allclose(cycle.work, 2 * np.pi * power.mean(), atol=1e-7)
        assert_allclose(power.mean() + heat, cycle.average.power, atol=1e-8)
        production = cycle.entropy_production.mean()
        assert_allclose(cycle.average.entropy_production, production, atol=1e-7)


@pytest.mark.slow
def test_a_slow_otto_cycle_stays_below_carnot():
    # The level is at 2 on the hot lead and at 1 on the cold one, so the ideal efficiency is 1/2.
    def contact(t):
        return np.sin(2 * np.pi * t / 100) ** 2 * (t % 100 < 50)

    band = pm.Lorentzian(0.05, 2.0, 1.5)
    leads = {
        "hot": pm.Lead(band, T=2.0, mu=0, coupling=contact),
        "cold": pm.Lead(band, T=0.5, mu=0, coupling=lambda t: contact(t + 50)),
    }
    system = pm.System([[1.0]], drive=[([[1.0]], lambda t: float(t % 100 < 50))])
    average = pm.embed(pm.Model(system, leads), 2).periodic_state(100, [0], check=False).average
    assert average.efficiency == pytest.approx(0.5, abs=0.02) and average.efficiency < 1 - 0.5 / 2
    assert average.entropy_production > 0


@pytest.mark.slow
def test_the_balanced_hierarchy_follows_driven_leads_on_one_site():
    extended = pm.embed(driven_leads(level(LORENTZIAN, T=0.3), COUPLING, SHIFT), 5)
    runs = (
        extended.evolve([0, 1, 3], "steady", solver, check=False)
        for solver in ("balanced", "covariance")
    )
    assert_same(*runs, 1e-4, HEAT)


def test_qutip_gets_the_same_equation_and_currents():
    extended, t = pm.embed(driven_leads(level(LORENTZIAN), COUPLING, SHIFT), 1), [0, 1, 2]
    q, run = extended.to_qutip(unit=2.0), extended.evolve(t, [1], check=False)
    observables = [q.number(0), q.current("L"), q.energy_current("L"), q.energy_current("R")]
    found = qutip.mesolve(q.H, q.initial_state([1]), 2.0 * np.array(t), q.c_ops, e_ops=observables)
    energies = [run.energy_current(name) / 4 for name in "LR"]
    assert_allclose(
        found.expect, [run.occupations[:, 0], run.current("L") / 2, *energies], atol=1e-5
    )


@pytest.mark.slow
def test_a_wide_band_under_a_coupling_has_only_a_mean_energy_current():
    model = driven_leads(level(pm.WideBand(0.5), T=0.5), COUPLING)
    ours = pm.embed(model, 5).periodic_state(2 * np.pi, [1.0])
    exact = pm.exact.periodic_state(model, 2 * np.pi, [1.0])
    assert_allclose(ours.current("L"), exact.current("L"), rtol=1e-2)
    assert_allclose(ours.work, exact.work, rtol=1e-2)
    assert abs(ours.work - exact.work) < ours.error.work < 2e-2 * abs(exact.work)
    assert_allclose(ours.average.heat_current("R"), exact.average.heat_current("R"), rtol=1e-2)
    for cycle in ours, exact:
        with pytest.raises(pm.InputError, match="logarithm of a WideBand's width"):
            cycle.heat_current("L")
    square = driven_leads(model, {"L": lambda t: float(t % 2 < 1)})
    with pytest.raises(pm.InputError, match="work is not available"):
        _ = pm.embed(square, 1).periodic_state(2.0, [0], check=False).work


@pytest.mark.slow
def test_only_leads_that_are_driven_alike_are_merged():
    alike = driven_leads(level(LORENTZIAN), shift=dict.fromkeys("LR", np.sin))
    merged = pm.embed(alike, 6, merge=True)
    runs = merged.evolve([2.0], "steady", check=False), pm.exact.evolve(alike, [2.0], "steady")
    assert_allclose(*(run.occupations for run in runs), atol=1e-3)
    apart = driven_leads(level(LORENTZIAN), shift={"L": np.sin, "R": np.cos})
    with pytest.raises(pm.InputError, match="same functions as coupling and shift"):
        pm.embed(apart, 2, merge=True)
    with pytest.raises(pm.InputError, match="driven differently before"):
        merged.evolve([1.0], pm.embed(apart, 2).evolve([1.0], check=False), check=False)


@pytest.mark.slow
def test_results_with_driven_leads_are_saved_but_not_continued(tmp_path):
    extended = pm.embed(driven_leads(level(LORENTZIAN), COUPLING, SHIFT), 2)
    run, cycle = (
        extended.evolve([0, 1], "steady"),
        extended.periodic_state(2 * np.pi, [0, 1], check=False),
    )
    pm.save([run, cycle, pm.exact.steady_state(level(LORENTZIAN))], tmp_path / "runs.json")
    loaded = pm.load(tmp_path / "runs.json")
    for ours, theirs in (loaded[0], run), (loaded[1], cycle), (loaded[1].average, cycle.average):
        assert_allclose(
            [ours.heat_current("L"), ours.power], [theirs.heat_current("L"), theirs.power]
        )
    for result in loaded:
        with pytest.raises(pm.InputError, match="cannot be continued: it was loaded from a file"):
            extended.evolve([1.0], result)
    for result in cycle, cycle.average:
        with pytest.raises(pm.InputError, match="a cycle has no end"):
            extended.evolve([1.0], result)
    with pytest.raises(pm.InputError, match="is code, which no file holds"):
        pm.save(extended.model, tmp_path / "model.json")


def refusals():
    def embedded(**functions):
        return pm.embed(driven_leads(level(LORENTZIAN, bias=0), **functions), 2)

    shifted = {"shift": {"R": np.cos}}
    yield lambda: embedded(**shifted).steady_state(), "has no steady state"
    yield lambda: embedded(**shifted).linear_response(), "has no steady state"
    yield lambda: pm.exact.steady_state(embedded(**shifted).model), "a lead is driven"
    yield lambda: embedded(**shifted).periodic_state(3.0), "cos of the shift of lead 'R' does not"
    yield lambda: embedded(coupling={"L": lambda t: 1j}).evolve([1]), "lead 'L' must be real"
    yield lambda: embedded().evolve([1], "stedy"), "steady"
    yield lambda: embedded().evolve([1], pm.exact.steady_state(level(LORENTZIAN))), "differs in mu"
    yield lambda: embedded().evolve([1], pm.exact.steady_state(ring())), "3 site"
    yield lambda: embedded().to_qutip().initial_state(embedded().evolve([1])), "only evolve goes"
    yield (
        lambda: pm.exact.evolve(anderson(U=0), [1], pm.embed(anderson(), 1).steady_state()),
        "result of an interacting",
    )


@pytest.mark.parametrize(("call", "message"), list(refusals()))
def test_bad_input_is_named(call, message):
    with pytest.raises(pm.InputError, match=message):
        call()


def test_a_constant_is_no_function():
    with pytest.raises(TypeError, match="shift must be a function of t"):
        pm.Lead(LORENTZIAN, 0.1, 0.0, shift=0.3)
