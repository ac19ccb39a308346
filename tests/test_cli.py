"""The command line, and what it and `import pmdyn` leave unloaded."""

import json
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest

import pmdyn as pm
from pmdyn.cli import main

EXAMPLE = Path(__file__).parents[1] / "examples" / "junction.toml"
MODEL = """
[parameters]
bias = 0.5
gate = 0.2
T = 1

[system]
h = [["gate"]]

[leads.L]
J = { shape = "lorentzian", height = 0.5, half_width = 1 }
T = "T"
mu = "bias / 2"

[leads.R]
J = { shape = "lorentzian", height = 0.5, half_width = 1 }
T = "T"
mu = "-bias / 2"

[fit]
modes = 3
"""
UNFITTED = MODEL.partition("[fit]")[0]
DRIVE = """
[[system.drive]]
operator = [[1]]
shape = "cosine"
amplitude = 0.3
frequency = "pi"
"""
SWEEP = "[sweep]\ngate = [0.0, 0.2]\nbias = { start = -0.5, stop = 0.5, points = 3 }\n"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def command(line, extra="", status=0, model=MODEL):
        Path("m.toml").write_text(model + extra)
        found, (out, err) = main(line.split()), capsys.readouterr()
        assert found == status, err
        return out + err

    return command


def exact(**parameters):
    return pm.exact.steady_state(pm.read_model("m.toml", **parameters))


@pytest.mark.slow
def test_fit(run):
    out = run("fit m.toml --tol 0.05 --output fits.json --figure fits.svg")
    fit = pm.load("fits.json")["R"]
    assert fit.report.mu == -0.25 and fit.report.weighted_error < 0.05
    assert f"{fit.error:.2e}" in out and "J·f" in Path("fits.svg").read_text(encoding="utf-8")
    assert pm.provenance("fits.json")["inputs"]["fit"] == {"tol": 0.05}


def test_a_steady_state(run):
    extra = "[run]\nnoise = true\nomega = [0.0, 0.2]\n"
    out = run("run m.toml --set gate=0.1 --output a.csv --output a.json --figure a.svg", extra)
    found, truth = pm.load("a.csv"), exact(gate=0.1)
    assert found.identical(pm.load("a.json"))
    assert found["current"].sel(lead="L") == pytest.approx(truth.current("L"), rel=1e-2)
    assert found["noise"].sel(lead="R") == pytest.approx(truth.noise("R"), rel=1e-2)
    np.testing.assert_allclose(
        found["spectral_function"][:, 0], truth.spectral_function([0, 0.2]), 1e-2
    )
    assert f"{found['current'][0]:.7g}" in out and "spectral_function[0]" in out
    inputs = pm.provenance("a.csv")["inputs"]
    assert inputs["model"] == truth.model and inputs["model_file"] == MODEL + extra


@pytest.mark.slow
def test_a_file_without_fits_or_a_solver_is_refined_to_its_rtol(run):
    cold, bars = UNFITTED.replace("T = 1", "T = 0.1"), []
    for flag, extra, rtol in [
        ("", "", 1e-2),
        ("", "[run]\nrtol = 1e-5", 1e-5),
        ("--rtol 1e-5", "[run]\nrtol = 0.1", 1e-5),
    ]:
        out = run(f"run m.toml --output a.json {flag}", extra, model=cold)
        found, true = pm.load("a.json").sel(lead="L"), exact().current("L")
        bars.append(float(found["current_error"]))
        assert abs(found["current"] - true) <= bars[-1] <= rtol * true
        assert f"± {bars[-1]:.1e}" in out
    assert bars[0] > bars[1] == bars[2]


def test_a_named_solver_is_refined_to_rtol_or_for_a_time(run, monkeypatch):
    from pmdyn.accuracy import calls

    for line, extra in [
        ("", '[run]\nrtol = 1e-4\nsolver = "covariance"'),
        ("--rtol 1e-4 --solver covariance", ""),
    ]:
        run(f"run m.toml --output a.json {line}", extra, 0, UNFITTED)
        found, true = pm.load("a.json").sel(lead="L"), exact().current("L")
        assert abs(found["current"] - true) <= found["current_error"] <= 1e-4 * true
    given, solve = [], calls.steady_state
    monkeypatch.setattr(calls, "steady_state", lambda m, **k: given.append(k) or solve(m))
    run("run m.toml --time-limit 5 --solver balanced", "[run]\ntime_limit = 9", 0, UNFITTED)
    assert given == [{"time_limit": 5, "solver": pm.solvers.Balanced()}]


@pytest.mark.slow
def test_verify_of_an_interacting_model(run):
    dot = MODEL.replace('[["gate"]]', '[["gate", 0], [0, "gate"]]\nU = [[0, 1, 1.0]]')
    dot = dot.replace('T = "T"', 'T = "T"\nsites = [0, 1]').replace("height = 0.5", "height = 0.02")
    out = run("verify m.toml --modes 2 --max-error 0.5 --figure a.svg", "merge = true", model=dot)
    state = pm.embed(pm.read_model("m.toml"), 2, merge=True).steady_state(check=False)
    assert "Passed" in out and f"{state.current('L'):.7g}" in out
    assert "current L, steady state" in Path("a.svg").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_transient_and_a_cycle(run):
    out = run("run m.toml --output a.nc --figure a.svg", "[run]\ntimes = [0, 40]\ninitial = [1]")
    np.testing.assert_allclose(
        pm.load("a.nc")["occupations"][:, 0], [1, *exact().occupations], 1e-2
    )
    assert "current[L]" in out
    out = run("run m.toml --output a.nc", DRIVE + "[run]\nperiod = 2\ntimes = [0, 2]")
    cycle = pm.load("a.nc")
    assert cycle["occupations"][0] == pytest.approx(cycle["occupations"][1])
    assert cycle["work"] > 0 and "mean_current" in out


@pytest.mark.slow
def test_verify_exits_with_1_past_its_tolerance(run):
    assert "Passed" in run("verify m.toml --max-error 0.1 --figure a.svg")
    assert "FAILED" in run("verify m.toml --max-error 1e-9 --output a.json", status=1)
    report = json.loads(Path("a.json").read_text())["value"]
    assert report["passed"] is False and 1e-9 < report["error"] < 0.1


@pytest.mark.slow
def test_a_sweep_resumes_and_knows_its_model(run):
    line = "sweep m.toml --checkpoint c --output map.nc"
    out = run(f"{line} --figure map.svg", SWEEP)
    found = pm.load("map.nc")["current"].sel(lead="L")
    assert found.sel(gate=0.2, bias=-0.5) == pytest.approx(exact(bias=-0.5).current("L"), rel=1e-2)
    assert "6 points, 0 failed" in out and "dI/dV" in Path("map.svg").read_text(encoding="utf-8")
    slope = pm.load("map.nc")["differential_conductance"].sel(lead="L", gate=0.2, bias=-0.5)
    above, below = (exact(bias=-0.5 + step).current("L") for step in (1e-4, -1e-4))
    assert slope == pytest.approx((above - below) / 2e-4, rel=2e-2)
    content = Path("c").read_bytes()
    assert run(line, SWEEP + "# A comment changes nothing.") == out
    assert Path("c").read_bytes() == content
    for change in ("--modes 2", "--set T=2"):
        assert "different sweep" in run(f"{line} {change}", SWEEP, status=2)
    assert "3 points" in run("sweep m.toml --set gate=0 --figure iv.svg", SWEEP)


@pytest.mark.slow
def test_a_checkpoint_of_the_first_release_resumes_if_it_is_trusted(run):
    # That release wrote the sample for the same file, and it holds the first two points.
    shutil.copy(Path(__file__).parent / "samples" / "command-checkpoint-1.jsonl", "c")
    line, before = "sweep m.toml --checkpoint c --output map.nc", pm.load("c")["current"]
    assert "resume with --trust-checkpoint" in run(line, SWEEP, status=2)
    assert "6 points, 0 failed" in run(f"{line} --trust-checkpoint", SWEEP)
    found = pm.load("map.nc")
    np.testing.assert_array_equal(found["current"][0, :2], before[0, :2])
    np.testing.assert_array_equal(found["current_error"].isnull(), before.notnull())
    assert found["current"][1, 2, 0] == pytest.approx(exact().current("L"), rel=1e-3)


@pytest.mark.slow
def test_a_bias_that_moves_the_level_is_drawn_by_differences(run):
    Path("tilted.toml").write_text(MODEL.replace('"gate"', '"gate + bias / 4"') + SWEEP)
    run("sweep tilted.toml --output map.nc --figure map.svg")
    assert pm.load("map.nc")["differential_conductance"].isnull().all()
    assert "dI/dV" in Path("map.svg").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_floating_lead_and_the_current_by_energy(run):
    probe = '[leads.P]\nJ = { shape = "lorentzian", height = 0.2, half_width = 1 }\nT = 1\nmu = 9\n'
    extra = probe + '[run]\nfloating = "P"\nomega = [0, 0.5]\ncurrent_density = true'
    assert "chemical_potential" in run("run m.toml --output a.nc", extra, model=UNFITTED)
    found, true = pm.load("a.nc"), pm.exact.steady_state(pm.read_model("m.toml"), floating="P")
    mu = found.sel(lead="P")
    assert (
        abs(mu["chemical_potential"] - true.chemical_potential("P"))
        < mu["chemical_potential_error"]
        < 0.01
    )
    expected = true.current_density("L", [0, 0.5])
    np.testing.assert_allclose(found["current_density"].sel(lead="L"), expected, rtol=0.02)
    assert "floating chooses the fits" in run("run m.toml", extra, 2)


@pytest.mark.slow
def test_trajectories(run):
    extra = "[run]\ntrajectories = { duration = 5, count = 4, seed = 7 }"
    assert 'method = "grid"' in run("run m.toml", extra, 2, UNFITTED)
    out = run("run m.toml --method grid --modes 30 --output a.csv --figure a.png", extra)
    with warnings.catch_warnings(action="ignore"):
        runs = pm.embed(pm.read_model("m.toml"), 30, method="grid").trajectories(5, 4, seed=7)
    np.testing.assert_array_equal(
        pm.load("a.csv")["transferred"].sel(lead="L"), runs.transferred("L")
    )
    assert "heat_current" in out and Path("a.png").exists()


def test_a_sweep_of_transients(run):
    extra = '[run]\ntimes = [0, "10 * gate"]\n[sweep]\ngate = [0.1, 0.25]'
    header, *rows = (line.split() for line in run("sweep m.toml", extra).splitlines()[:5])
    assert [row[header.index("time_values")] for row in rows] == ["0", "1", "0", "2.5"]
    extra = extra.replace('[0, "10 * gate"]', "{ start = 0, stop = 1, points = 30 }")
    assert "highest" in run("sweep m.toml --output a.csv", extra)
    assert pm.load("a.csv")["current"].shape == (2, 30, 2)


def test_a_failed_point_leaves_the_others(run):
    out = run("sweep m.toml --output a.json", "[sweep]\nT = [1, -1]", status=1)
    assert "at T=-1" in out and "must not be negative" in out
    assert list(pm.load("a.json")["current"].sel(lead="L").isnull()) == [False, True]


@pytest.mark.parametrize(
    ("line", "extra", "message"),
    [
        ("verfy m.toml", "", "Did you mean verify?"),
        ("run m.toml --ouput=a.json", "", "Did you mean --output?"),
        ("run", "", "required: MODEL"),
        ("run n.toml", "", "n.toml: no such file"),
        ("run m.toml", "mdoes = 3", "m.toml: fit: unknown key 'mdoes'"),
        ("run m.toml --set bais=1", "", "Did you mean 'bias'?"),
        ("run m.toml --set bias", "", "NAME=VALUE"),
        ("run m.toml --modes 100000", "", "passes the limit"),
        ("run m.toml --modes 2 --tol 0.1", "", "not both"),
        ("run m.toml --rtol 0.1 --modes 2", "", "--rtol chooses the fits"),
        ("run m.toml", "[run]\ntime_limit = 1", "time_limit chooses the fits"),
        ("run m.toml", "[run]\nrtol = 0.1", "rtol chooses the fits"),
        ("sweep m.toml --trust-checkpoint", SWEEP, "needs a --checkpoint"),
        ("run m.toml --output absent/a.json", "", "does not exist"),
        ("run m.toml", DRIVE, "no steady state"),
        ("fit m.toml --output a.csv", "", "unknown ending '.csv'"),
        ("verify m.toml --max-error nan", "", "positive number"),
        ("sweep m.toml", "", "no parameter varies"),
        ("sweep m.toml --solver sector", SWEEP, "Did you mean 'sectors'?"),
        ("sweep m.toml --checkpoint a.json --output a.json", SWEEP, "reads that file"),
        ("sweep m.toml --figure a.png", SWEEP + "T = [1, 2]", "one or two parameters"),
        ("sweep m.toml", SWEEP + "T = { start = 1, stop = 2, points = 5e6 }", "limit"),
    ],
)
def test_a_mistake_gives_one_line(run, line, extra, message):
    out = run(line, extra, status=2)
    assert out.startswith("pmdyn: error: ") and message in out and out.count("\n") == 1


def test_an_output_never_replaces_a_table_of_J(run):
    Path("J.csv").write_text("-1,0\n0,1\n1,0\n")
    lead = '[leads.P]\nJ = { file = "J.csv" }\nT = 1\nmu = 0'
    assert "reads that file" in run("run m.toml --output J.csv", lead, status=2)


def test_the_example_file_is_the_standard_junction():
    state = pm.exact.steady_state(pm.read_model(EXAMPLE))
    assert state.current("L") == pytest.approx(0.066477536, abs=1e-9)  # Landauer, by quad


def imported(*arguments):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *arguments], capture_output=True, text=True, check=True
    )
    return done.stdout, {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}


def test_help_loads_no_numerical_library():
    out, modules = imported("-m", "pmdyn", "--help")
    assert "verify" in out and "argparse" in modules and "numpy" not in modules


@pytest.mark.slow
def test_qutip_and_matplotlib_load_only_when_needed():
    code = "import pmdyn as pm, sys; pm.embed(pm.read_model(sys.argv[1], bias=0), 1).steady_state()"
    _, modules = imported("-W", "ignore", "-c", code, str(EXAMPLE))
    assert "scipy" in modules and not modules & {"qutip", "matplotlib", "xarray"}


@pytest.mark.slow
def test_depth_goes_with_the_hierarchy(tmp_path, capsys):
    path = tmp_path / "level.toml"
    path.write_text(
        "[system]\nh = [[0.0]]\n[leads.L]\nT = 1\nmu = 0\n"
        'J = { shape = "lorentzian", height = 0.5, half_width = 1.0 }\n'
    )
    assert main(["run", str(path), "--solver", "heom", "--depth", "2"]) == 0
    assert "Solver: heom" in capsys.readouterr().out
    drive = 'drive = [{ operator = [[1]], shape = "cosine", amplitude = 0.1, frequency = 1 }]'
    text = path.read_text().replace("[system]", f"[system]\n{drive}")
    path.write_text(text + '[run]\nperiod = "2 * pi"\ntimes = [0, 1]\n')
    assert main(["run", str(path), "--solver", "heom", "--depth", "2"]) == 0
    assert "work" in capsys.readouterr().out
