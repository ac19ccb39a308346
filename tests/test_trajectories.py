"""Quantum jumps, against counting statistics, rate equations and the master equation."""

import warnings

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import integrate, stats

import pmdyn as pm

# The grids here are coarse on purpose: the jumps are held against the same extended system.
pytestmark = pytest.mark.filterwarnings("ignore:.*fit:pmdyn.AccuracyWarning")

RING = np.array([[0.2, 0.3j, 0.1], [-0.3j, -0.1, 0.4], [0.1, 0.4, 0.3]])


def ring(scale=1.0, zero=0.0, modes=3, left=None, **system):
    """A ring with a flux between unequal leads, on a grid."""
    bands = pm.Semicircle(0.8 * scale, scale, zero), pm.FlatBand(0.5 * scale, 1.5 * scale, zero)
    leads = {
        "L": pm.Lead(bands[0], 0.3 * scale, zero + 0.6 * scale, 0, **(left or {})),
        "R": pm.Lead(bands[1], 0.1 * scale, zero - 0.5 * scale, 2),
    }
    model = pm.Model(pm.System(scale * RING + zero * np.eye(3), **system), leads)
    return pm.embed(model, modes, method="grid")


def assert_mean(samples, expected):
    """Within four standard errors, of a sample that is large enough to resolve a tenth."""
    error = samples.std() / np.sqrt(len(samples))
    assert abs(samples.mean() - expected) < 4 * error < 0.1 * abs(expected)


@pytest.mark.slow
@pytest.mark.parametrize(("scale", "zero"), [(1.0, 0.0), (1e-9, 3e-7)])
def test_the_mean_is_the_current_and_the_variance_grows_with_the_noise(scale, zero):
    extended, duration = ring(scale, zero), 300 / scale
    state = extended.steady_state(check=False)
    runs = extended.trajectories(duration, 1000, seed=1, check=False)
    for lead in "LR":
        assert_mean(runs.transferred(lead), duration * state.current(lead))
        energies = extended.modes[lead].Lambda.diagonal().real - extended.model.leads[lead].mu
        heat = duration * energies @ state.mode_currents(lead)
        assert abs(runs.heat(lead).mean() - heat) < 4 * runs.heat(lead).std() / np.sqrt(1000)
    # The covariance of a part with the whole has the noise as its slope, and no offset at the end.
    early = np.array(
        [j.direction[(j.lead == "L") & (j.time < duration / 10)].sum() for j in runs.jumps]
    )
    growth = (runs.transferred("L").var() - early.var()) / (0.9 * duration)
    assert growth == pytest.approx(state.noise("L"), rel=4 * np.sqrt(2 / 1000))


@pytest.mark.slow
def test_a_weakly_coupled_level_has_the_waiting_times_of_two_steps():
    # One broad mode a lead, full on the left and empty on the right. The level fills at the rate
    # J_L and empties at J_R, so the time between two arrivals is the sum of two exponential times.
    fill, empty = 0.02, 0.01
    leads = {
        "L": pm.Lead(pm.Lorentzian(fill, 2.0), T=1, mu=1e4),
        "R": pm.Lead(pm.Lorentzian(empty, 2.0), T=1, mu=-1e4),
    }
    extended = pm.embed(pm.Model(pm.System([[0.0]]), leads), modes=1, window=None)
    (jumps,) = extended.trajectories(4e5, 1, seed=2).jumps
    assert set(jumps.direction[jumps.lead == "R"]) == {-1}
    waits = np.diff(jumps.time[jumps.lead == "R"])

    def two_steps(t):
        return 1 - (fill * np.exp(-empty * t) - empty * np.exp(-fill * t)) / (fill - empty)

    assert len(waits) > 2000 and stats.kstest(waits, two_steps).pvalue > 1e-3
    assert stats.kstest(waits, "expon", (0, waits.mean())).pvalue < 1e-20


SITES = pm.Space(3)
VARIANTS = {
    "static": {},
    "drive": {"drive": [(np.diag([1.0, 0, -1]), lambda t: 1.5 * np.sin(2 * t))]},
    "leads": {"left": {"coupling": lambda t: 1.5 * (t < 3), "shift": lambda t: 0.3 * t}},
    "dissipators": {"dissipators": [1.5 * SITES.n(0), 0.7 * SITES.c(0), 0.5 * SITES.c(2).dag()]},
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("variant", "initial"),
    [
        ("static", [0, 0.3, 1]),
        ("drive", "steady"),
        ("leads", "steady"),
        ("dissipators", [0, 0.3, 1]),
    ],
    ids=str,
)
def test_the_jumps_follow_the_master_equation_in_time(variant, initial):
    import qutip

    extended = ring(modes=1, **VARIANTS[variant])
    export, times = extended.to_qutip(), np.linspace(0, 5, 201)
    mode, start = export.annihilator(3), export.initial_state(initial)
    options = export.options(5) | {"max_step": 0.05}
    run = qutip.mesolve(
        export.H, start, times, export.c_ops, e_ops=[mode.dag() * mode], options=options
    )
    gain, loss = (getattr(extended.modes["L"], rate)[0, 0].real for rate in ("gain", "loss"))
    occupation = run.expect[0].real

    runs = extended.trajectories(5.0, 4000, initial, seed=3)
    jumps = np.concatenate(runs.jumps)
    for direction, rate in (1, gain * (1 - occupation)), (-1, loss * occupation):
        expected = len(runs) * integrate.cumulative_trapezoid(rate, times)[[39, 119, 199]]
        own = jumps["time"][(jumps["lead"] == "L") & (jumps["direction"] == direction)]
        counted = [np.sum(own < t) for t in (1, 3, 5)]
        assert np.all(abs(counted - expected) < 4 * np.sqrt(expected))
    if variant == "leads":
        own = jumps[jumps["lead"] == "L"]
        np.testing.assert_allclose(own["energy"], 0.3 * own["time"], atol=1e-12)


def test_the_seed_fixes_every_trajectory_whatever_the_workers_and_the_count():
    extended = ring()
    runs = extended.trajectories(10.0, 6, seed=5)
    assert extended.trajectories(10.0, 6, seed=5, workers=3) == runs
    assert extended.trajectories(10.0, 6, seed=6) != runs
    np.testing.assert_array_equal(extended.trajectories(10.0, 2, seed=5).jumps[1], runs.jumps[1])
    unseeded = extended.trajectories(10.0, 2)
    assert extended.trajectories(10.0, 2, seed=unseeded.seed) == unseeded


def test_sums_are_those_of_the_jumps_and_are_saved(tmp_path):
    runs = ring().trajectories(20.0, 5, seed=1)
    for k, jumps in enumerate(runs.jumps):
        own = jumps[jumps.lead == "R"]
        assert np.all(np.diff(jumps.time) > 0) and set(own.energy.round(9)) <= {-1, 0, 1}
        assert runs.transferred("R")[k] == own.direction.sum()
        assert runs.heat("R")[k] == pytest.approx(own.direction @ (own.energy + 0.5))
    pm.save(runs, tmp_path / "a.json")
    loaded = pm.load(tmp_path / "a.json")
    assert loaded == runs and str(loaded) == str(runs) and loaded.model == runs.model
    pm.save(runs, tmp_path / "a.nc")
    np.testing.assert_array_equal(pm.load(tmp_path / "a.nc")["heat"].sel(lead="L"), runs.heat("L"))
    with warnings.catch_warnings(action="ignore"):
        swept = pm.sweep(lambda seed: ring().trajectories(20.0, 5, seed=seed), {"seed": [1]})
    assert swept["current_error"].sel(lead="L").item() == runs.error.current("L")


def test_a_driven_run_is_saved_without_its_code(tmp_path):
    runs = ring(**VARIANTS["drive"]).trajectories(0.5, 2, seed=1)
    pm.save(runs, tmp_path / "a.json")
    assert pm.load(tmp_path / "a.json") == runs


def test_the_error_bar_holds_the_error_of_a_coarse_grid_and_warns():
    extended = ring()
    with pytest.warns(pm.AccuracyWarning, match="the jumps give lead .* more modes"):
        runs = extended.trajectories(100.0, 100, seed=1)
    with pytest.warns(pm.AccuracyWarning, match="bound state"):
        exact = pm.exact.steady_state(extended.model)
    for name in "current", "heat_current":
        distance = abs(getattr(runs, name)("L") - getattr(exact, name)("L"))
        assert distance < getattr(runs.error, name)("L") < 3 * distance


@pytest.mark.parametrize("J", [pm.Semicircle(0.5, 1.0), pm.WideBand(0.5)], ids=repr)
def test_a_fit_with_coupled_modes_is_refused_with_an_option_that_works(J):
    model = pm.Model(pm.System([[0.1]]), {"L": pm.Lead(J, 0.2, 0.0)})
    with pytest.raises(pm.InputError, match="no definite energy") as caught:
        pm.embed(model, 4).trajectories(1.0, 1)
    advice = str(caught.value).partition("Use ")[2]
    extended = eval(advice, {"pm": pm, "model": model, "low": -3, "high": 3})
    assert len(extended.trajectories(1.0, 2, seed=0)) == 2


def test_what_has_no_countable_jumps_is_refused():
    lead = pm.Lead(pm.Semicircle(0.5, 1.0), 0.2, 0.0)
    pair = pm.Model(pm.System([[0.1]]), {"L": lead, "R": lead})
    bell = np.array([0, 1, 0, 0, 0, 0, 0, 0]), np.array([0, 0, 0, 0, 0, 0, 0, 1])
    mixed = sum(np.outer(ket, ket) for ket in bell) / 2
    for extended, arguments, cause in [
        (ring(U={(0, 1): 1.0}), (1.0, 1), "quadratic model.*'U'"),
        (ring(dissipators=[SITES.c(0) + SITES.c(1)]), (1.0, 1), "a single site"),
        (pm.embed(pair, 2, method="grid", merge=True), (1.0, 1), "merge=False"),
        (ring(), (1.0, 1, mixed), "Gaussian"),
        (ring(), (-1.0, 1), "duration"),
        (ring(), (1.0, 0), "count"),
        (ring(), (1e9, 10**9), "GiB of memory"),
    ]:
        with pytest.raises(pm.InputError, match=cause):
            extended.trajectories(*arguments)


@pytest.mark.slow
def test_a_hundred_modes_give_the_exact_current_and_its_distribution_is_drawn():
    band = pm.Semicircle(0.5, 1.0)
    leads = {"L": pm.Lead(band, 0.02, 0.9), "R": pm.Lead(band, 0.02, -0.9)}
    model = pm.Model(pm.System([[0.1]]), leads)
    runs = pm.embed(model, 50, method="grid").trajectories(150.0, 24, seed=1)
    current = pm.exact.steady_state(model).current("L")
    assert abs(runs.current("L") - current) < runs.error.current("L") < 0.15 * current
    ax = pm.plots.distribution(runs, "L", ax=Figure().subplots())
    heights, edges, _ = ax.patches[0].get_data()
    assert heights @ (edges[1:] - 0.5) == pytest.approx(150 * runs.current("L"))
