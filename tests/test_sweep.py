"""Sweeps: their Dataset, their workers and their checkpoints."""

import importlib
import multiprocessing
import os
import runpy
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import pytest
import xarray as xr
from threadpoolctl import threadpool_info

import pmdyn as pm
from pmdyn._base import memo
from pmdyn._numerics.stepping import progress_bar
from pmdyn.sweeps.evaluation import Job, run_batch

AXES = {"bias": [-0.5, 0.0, 0.5], "gate": [-0.3, 0.2]}


def junction(bias, gate):
    band = pm.Lorentzian(0.5, 1.0)
    leads = {"L": pm.Lead(band, 1.0, bias / 2), "R": pm.Lead(band, 1.0, -bias / 2)}
    return pm.Model(pm.System([[gate]]), leads)


def closure(modes=3, build=junction):
    """A function that pickle cannot send, and whose module no worker need import."""
    build = type(build)(build.__code__, {"pm": pm})
    return lambda bias, gate: {"I": pm.embed(build(bias, gate), modes).steady_state().current("L")}


@pytest.fixture(scope="module")
def serial():
    memo.forget()
    return pm.sweep(closure(), AXES)


def test_a_map_matches_landauer(serial):
    exact = pm.sweep(lambda **at: pm.exact.steady_state(junction(**at)).current("L"), AXES)["value"]
    assert abs(serial["I"] - exact).max() < 1e-2 * exact.max()


def test_outputs_of_every_kind():
    def point(x, name):
        spectrum = xr.DataArray([x, 2 * x], {"omega": [0.1, 0.2]})
        return {"z": 1j * x, "row": [x, 0, 1], "A": spectrum, "text": name * x, "odd": x % 2 == 1}

    found = pm.sweep(point, {"x": range(1, 4), "name": ["a", "b"]})
    assert found["row"].dims == ("x", "name", "row_0") and found.attrs["failed"] == 0
    at = found.sel(x=3, name="b")
    assert (at["z"], at["text"], at["odd"], at["A"].sel(omega=0.2)) == (3j, "bbb", True, 6)


def test_ragged_outputs_are_padded():
    found = pm.sweep(lambda n: np.arange(n), {"n": [1, 3]})["value"]
    np.testing.assert_array_equal(found, [[0, np.nan, np.nan], [0, 1, 2]])


def test_a_point_may_change_its_array_and_mask_its_output():
    def point(h, shift):
        h += shift
        return np.ma.masked_greater(h, 2)

    found = pm.sweep(point, {"h": [np.arange(2)], "shift": [1, 2]})["value"]
    np.testing.assert_array_equal(found, [[[1, 2], [2, np.nan]]])


def test_the_order_does_not_matter_and_fits_are_reused(serial):
    memo.forget()
    turned = pm.sweep(closure(), {name: AXES[name][::-1] for name in ("gate", "bias")})
    fits = memo.entries_beyond(set())
    xr.testing.assert_identical(turned.transpose("bias", "gate").reindex_like(serial), serial)
    assert 0 < len(fits) < 2 * serial["I"].size

    # Another worker, which is sent these fits, needs none of its own for nearby gates.
    memo.forget()
    points = [{"bias": 0.5, "gate": gate} for gate in (0.2, 0.19, 0.21)]
    reply = run_batch(Job(closure()), points, np.inf, fits)
    assert reply.fits == [] and reply.outcomes[0].values["I"] == serial["I"].sel(points[0])


def test_opposite_biases_share_their_fits_despite_rounding(monkeypatch):
    from pmdyn.fitting import fit

    made, thermal = [], fit._thermal
    monkeypatch.setattr(fit, "_thermal", lambda *given: made.append(1) or thermal(*given))
    memo.forget()
    biases = np.linspace(-1.5, 1.5, 41)[[7, 33]]
    assert biases[0] != -biases[1]
    pm.embed(junction(biases[0], 0.0), 3)
    first = len(made)
    pm.embed(junction(biases[1], 0.0), 3)
    assert len(made) == first > 0


@pytest.mark.slow
def test_local_workers_give_the_same_numbers_with_one_thread_each(serial):
    current = closure()

    def point(bias, gate):
        threads = max(library["num_threads"] for library in threadpool_info())
        return current(bias, gate) | {"threads": threads, "process": os.getpid()}

    found = pm.sweep(point, AXES, workers=2)
    xr.testing.assert_identical(found["I"], serial["I"])
    assert found["threads"].max() == 1 and os.getpid() not in found["process"].values


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["threads", "spawn"])
def test_executors_of_the_standard_library(kind, serial):
    spawn = multiprocessing.get_context("spawn")
    with ThreadPoolExecutor(3) if kind == "threads" else ProcessPoolExecutor(1, spawn) as executor:
        xr.testing.assert_identical(pm.sweep(closure(), AXES, executor=executor), serial)
        assert executor.submit(abs, -1).result() == 1


@pytest.mark.slow
def test_a_dask_cluster(serial, tmp_path):
    import dask
    from distributed import Client, LocalCluster

    def crashing(x):
        time.sleep(0.3)
        return os._exit(1) if x == 1 else x

    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster,
        Client(cluster) as client,
    ):
        found = pm.sweep(closure(), AXES, executor=client.get_executor(), checkpoint=tmp_path / "c")
        with pytest.raises(TypeError, match="get_executor"):
            pm.sweep(closure(), AXES, executor=client)
        with pytest.warns(UserWarning, match="1 of 2 points failed"):
            crashed = pm.sweep(crashing, {"x": [1, 2]}, executor=client.get_executor())
    xr.testing.assert_identical(found, serial)
    np.testing.assert_array_equal(crashed["value"], [np.nan, 2])


class SlowToRecover(Executor):
    """Like a busy cluster, it loses the task that crashes a worker, and the next one too."""

    is_down = False

    def submit(self, function, job, points, *rest):
        future, crashes = Future(), points[0]["x"] % 2 == 1
        if crashes or self.is_down:
            future.set_exception(RuntimeError("the worker died"))
        else:
            future.set_result(function(job, points, *rest))
        self.is_down = crashes
        return future


def test_no_point_is_blamed_for_the_crash_before_it():
    with pytest.warns(UserWarning, match="2 of 4 points failed"):
        found = pm.sweep(abs_of, {"x": [1, 2, 3, 4]}, executor=SlowToRecover())
    np.testing.assert_array_equal(found["value"], [np.nan, 2, np.nan, 4])


def test_failures_and_warnings_are_summarised_once():
    def point(x):
        if x > 1:
            warnings.warn(f"poor by {x}", pm.AccuracyWarning, stacklevel=1)
        return {"y": 1 / x}

    with warnings.catch_warnings(record=True, action="always") as caught:
        found = pm.sweep(point, {"x": [0, 1, 2, 4]})
    failures, heard = (str(item.message) for item in caught)
    assert "1 of 4 points failed" in failures and "at x=0: ZeroDivisionError" in failures
    assert "2 of 4 points warned" in heard and caught[1].category is pm.AccuracyWarning
    np.testing.assert_array_equal(found["y"], [np.nan, 1, 0.5, 0.25])
    assert found["warning"].sel(x=4) == "poor by 4" and found.attrs["failed"] == 1


@pytest.mark.slow
def test_a_point_that_ends_its_process_fails_alone():
    with pytest.warns(UserWarning, match="at x=2: .*process died"):
        found = pm.sweep(lambda x: os._exit(1) if x == 2 else x, {"x": [1, 2]}, workers=2)
    np.testing.assert_array_equal(found["value"], [1, np.nan])


SCRIPT = """
import os, sys, time
import pmdyn as pm

def point(x):
    with open("calls", "a") as calls:
        calls.write(f"{x}\\n")
    while x % 5 == 3 and os.path.exists("hold"):
        time.sleep(0.01)
    return {"root": x**0.5, "pair": [x, 1j / 3]}

if __name__ == "__main__":
    data = pm.sweep(point, {"x": range(10)}, workers=int(sys.argv[1]), checkpoint="checkpoint")
    pm.save(data, "result.json")
"""


@pytest.mark.slow
@pytest.mark.parametrize(("workers", "finished"), [(1, [0, 1, 2]), (2, [0, 1, 2, 5, 6, 7])])
def test_a_killed_sweep_resumes(workers, finished, tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    (tmp_path / "hold").touch()
    calls, checkpoint = tmp_path / "calls", tmp_path / "checkpoint"
    calls.touch()
    process = psutil.Popen([sys.executable, "script.py", str(workers)], cwd=tmp_path)
    try:
        deadline = time.monotonic() + 120
        while len(set(calls.read_text().split())) < len(finished) + workers:
            assert process.poll() is None and time.monotonic() < deadline
            time.sleep(0.01)
        children = process.children()
    finally:
        process.kill()
        process.wait()
    while any(_is_alive(child) for child in children):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    assert list(np.flatnonzero(pm.load(checkpoint)["root"].notnull())) == finished

    with checkpoint.open("ab") as file:
        file.write(b'[12345,{"point":3,"values":{"root":9')
    (tmp_path / "hold").unlink()
    calls.write_text("")
    subprocess.run([sys.executable, "script.py", "1"], cwd=tmp_path, check=True)
    again = list(map(int, calls.read_text().split()))
    assert set(again[:2]) < set(finished) and sorted(again[2:] + finished) == list(range(10))
    whole = pm.sweep(lambda x: {"root": x**0.5, "pair": [x, 1j / 3]}, {"x": range(10)})
    xr.testing.assert_identical(pm.load(tmp_path / "result.json"), whole)


def _is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_an_interrupt_keeps_finished_points_and_failed_ones_are_retried(tmp_path, monkeypatch):
    def point(x):
        if os.environ.get("TROUBLE") and x in (1, 3):
            raise {1: OSError, 3: KeyboardInterrupt}[x]
        return len(os.environ.get("TROUBLE", ""))

    monkeypatch.setenv("TROUBLE", "1")
    with pytest.raises(KeyboardInterrupt):
        pm.sweep(point, {"x": range(5)}, checkpoint=tmp_path / "c")
    monkeypatch.delenv("TROUBLE")
    found = pm.sweep(point, {"x": range(5)}, checkpoint=tmp_path / "c", check_function=False)
    assert list(found["value"]) == [1, 0, 1, 0, 0]


def test_the_checkpoint_of_another_sweep_is_refused(tmp_path):
    def scaled(J):
        return lambda x: J(x)

    path, band = tmp_path / "c", pm.Lorentzian(1, 1)
    first = pm.sweep(scaled(band), {"x": [0, 1]}, checkpoint=path)
    content = path.read_bytes()
    for function, axes, cause in [
        (scaled(band), {"x": [0, 2]}, "axis 'x' has other values"),
        (lambda y: y, {"y": [0, 1]}, "its axes are"),
        (lambda x: 2 * band(x), {"x": [0, 1]}, "its code differs"),
        (scaled(pm.Lorentzian(2, 1)), {"x": [0, 1]}, "the value of J changed"),
    ]:
        with pytest.raises(pm.InputError, match=f"different sweep.*{cause}"):
            pm.sweep(function, axes, checkpoint=path)
    assert pm.sweep(scaled(pm.Lorentzian(1, 1)), {"x": [0, 1]}, checkpoint=path).identical(first)
    assert pm.sweep(lambda x: 0, {"x": [0, 1]}, checkpoint=path, check_function=False).equals(first)
    assert path.read_bytes() == content


def test_a_change_in_an_optional_part_of_a_model_is_seen(tmp_path):
    def run(rate):
        system = pm.System([[0.0]], dissipators=[[[rate]]])
        return pm.sweep(lambda x: x * system.size, {"x": [1]}, checkpoint=tmp_path / "c")

    assert run(0.1).identical(run(0.1))
    with pytest.raises(pm.InputError, match="the value of system changed"):
        run(0.2)


@pytest.fixture
def params(tmp_path, monkeypatch):
    """A module of the user's, which workers can import too."""
    (tmp_path / "my_params.py").write_text(
        "T = 0.5\nclass Lead:\n    @classmethod\n    def T(cls):\n        return T\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    yield importlib.import_module("my_params")
    del sys.modules["my_params"]


@pytest.mark.slow
def test_workers_that_miss_a_change_are_refused_and_store_nothing(params, tmp_path):
    def point(x):
        return {"n": 1 / (1 + np.exp(x / params.T)), "x2": x * x}

    params.T = 1
    with pytest.raises(pm.InputError, match="at x=1, 'value' is 1 in a worker and 2 here"):
        pm.sweep(lambda x: x + (x == params.T), {"x": [*range(2, 9), 1]}, workers=2)

    # The first point of either lane does not depend on T.
    params.T, axes, path = 0.05, {"x": [0, 0.1, 0, 0.2]}, tmp_path / "c"
    with pytest.raises(pm.InputError, match=r"'n' is 0\.4.* in a worker and 0\.[01].* here"):
        pm.sweep(point, axes, workers=2, checkpoint=path)
    assert not path.read_bytes()
    found = pm.sweep(point, axes, checkpoint=path)
    assert found["n"][1] == pytest.approx(1 / (1 + np.e**2))


@pytest.mark.parametrize("way", ["import", "classmethod", "view", "module", "attribute", "file"])
def test_a_change_is_seen_by_whichever_way_it_is_reached(way, params, tmp_path):
    def helper():
        return helper.T

    def set_T(T):
        params.T = helper.T = table["T"] = T
        (tmp_path / "T").write_text(str(T))

    table, calls, path = {}, [], tmp_path / "c"
    read = {
        "import": lambda: __import__("my_params").T,
        "classmethod": lambda lead=params.Lead: lead.T(),
        "view": lambda view=table.values(): sum(view),  # noqa: B008
        "module": lambda module=params: module.T,
        "attribute": helper,
        "file": lambda: float((tmp_path / "T").read_text()),
    }[way]

    def point(x):
        """Tiny, and saturated at both ends of the axis."""
        calls.append(x)
        return 1e-22 * np.clip(x / read(), -1, 1)

    axes = {"x": [-9, -8, -7, 0, 0.01, 7, 8, 9]}
    set_T(0.5)
    first = pm.sweep(point, axes, checkpoint=path)
    content = path.read_bytes()
    set_T(0.5000001)
    with pytest.raises(pm.InputError, match=r"another function.*check_function=False"):
        pm.sweep(point, axes, checkpoint=path)
    assert path.read_bytes() == content
    set_T(0.5)
    for _ in range(2):
        before = len(calls)
        assert pm.sweep(point, axes, checkpoint=path).identical(first) and len(calls) == before + 2


@pytest.mark.parametrize("way", ["import", "classmethod", "view", "module", "attribute", "getattr"])
def test_a_change_at_one_point_is_refused(way, params, tmp_path):
    def imported():
        from my_params import T

        return T

    def helper():
        return helper.T

    helper.T, table = 0.5, {"T": 0.5}
    read = {
        "import": imported,
        "classmethod": params.Lead.T,
        "view": lambda view=table.values(): sum(view),  # noqa: B008
        "module": lambda module=params: module.T,
        "attribute": helper,
        "getattr": lambda name="T": getattr(params, name),
    }[way]

    def run():
        return pm.sweep(lambda x: x + (x == read()), {"x": range(9)}, checkpoint=tmp_path / "c")

    assert run().identical(run())
    params.T = helper.T = table["T"] = 1
    with pytest.raises(pm.InputError, match=r"value of .* changed"):
        run()


@pytest.mark.parametrize("seed", range(4))
def test_a_random_output_resumes_with_a_warning_and_hides_no_other(seed, tmp_path, monkeypatch):
    rng = np.random.default_rng(seed)

    def point(x):
        return {"noise": rng.random(), "y": x * int(os.environ["GAIN"])}

    monkeypatch.setenv("GAIN", "1")
    first = pm.sweep(point, {"x": [1, 2]}, checkpoint=tmp_path / "c")
    with pytest.warns(UserWarning, match="'noise' varies from call to call"):
        assert pm.sweep(point, {"x": [1, 2]}, checkpoint=tmp_path / "c").identical(first)
    # The noise has a say in which of the two points is computed again first.
    doubled = "x=1, 'y' is 1 in the file and 2 here|x=2, 'y' is 2 in the file and 4 here"
    for gain, cause in [("2", doubled), ("?", "fails here")]:
        monkeypatch.setenv("GAIN", gain)
        with pytest.raises(pm.InputError, match=cause):
            pm.sweep(point, {"x": [1, 2]}, checkpoint=tmp_path / "c")


@pytest.mark.parametrize("solver", [{"solver": "qutip"}, {"solver": "heom", "depth": 4}])
def test_threads_leave_the_options_of_qutip_alone(solver, monkeypatch):
    import qutip

    # One mode describes a Lorentzian exactly where the Fermi function is flat, here at 1/(1 + e).
    lead = pm.Lead(pm.Lorentzian(0.5e-22, 1e-22), 1e-16, -1e-16)

    def point(x):
        extended = pm.embed(pm.Model(pm.System([[x * 1e-22]]), {"L": lead}), 1, window=None)
        return extended.steady_state(**solver).occupations[0]

    monkeypatch.delattr(qutip, "CoreOptions")
    with ThreadPoolExecutor(2) as executor:
        found = pm.sweep(point, {"x": [0.1, 0.2, 0.3, 0.4]}, executor=executor)
    np.testing.assert_allclose(found["value"], 1 / (1 + np.e), 1e-4)


def test_a_checkpoint_of_another_release_or_a_foreign_file_is_left_alone(tmp_path):
    path = tmp_path / "c"
    pm.sweep(abs_of, {"x": [1]}, checkpoint=path)
    older = path.read_text().replace(f'"pmdyn": "{pm.__version__}"', '"pmdyn": "0.0.1"')
    for content, cause in [(older, "0.0.1 began it"), ("my thesis", "no checkpoint")]:
        path.write_text(content)
        with pytest.raises(pm.InputError, match=cause):
            pm.sweep(abs_of, {"x": [1]}, checkpoint=path)
        assert path.read_text() == content


def abs_of(x):
    return abs(x)


def test_checkpoints_of_version_1_stay_readable():
    found = pm.load(Path(__file__).parent / "samples" / "checkpoint-1.jsonl")
    np.testing.assert_array_equal(found["ratio"], [[np.nan, 0.25], [np.nan, 0.5]])
    assert "ZeroDivisionError" in found["failure"].sel(x=1, y=0).item()


def test_a_checkpoint_of_version_1_resumes(tmp_path):
    path = tmp_path / "c"
    path.write_bytes((Path(__file__).parent / "samples" / "checkpoint-1.jsonl").read_bytes())
    axes = {"x": [1.0, 2.0], "y": [0, 4]}
    found = pm.sweep(lambda x, y: {"ratio": -x}, axes, checkpoint=path, check_function=False)
    np.testing.assert_array_equal(found["ratio"], [[-1, 0.25], [-2, 0.5]])


@pytest.mark.slow
@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.filterwarnings("ignore:numbers from a checkpoint")
def test_the_script_of_each_release_resumes_its_checkpoint(version, tmp_path):
    samples, path = Path(__file__).parent / "samples", tmp_path / "c"
    path.write_bytes((samples / f"script-checkpoint-{version}.jsonl").read_bytes())
    script = runpy.run_path(str(samples / "checkpoint_script.py"))
    point, axes, stored = script["point"], script["AXES"], pm.load(path)["current"].values
    # The digests of code hold for one version of Python, and version 2 asks for equal fits.
    checks = sys.version_info[:2] == (3, 11) and version == 1
    found = pm.sweep(point, axes, checkpoint=path, check_function=checks)["current"].values
    np.testing.assert_array_equal(found.reshape(4, 2)[:3], stored.reshape(4, 2)[:3])
    leads = {"L": script["LEFT"], "R": pm.Lead(pm.WideBand(0.3), 0.5, -0.25)}
    exact = pm.exact.steady_state(pm.Model(pm.System([[0.3]]), leads))
    assert found[1, 1, 0] == pytest.approx(exact.current("L"), rel=1e-2)


def test_an_earlier_checkpoint_may_differ_only_within_its_accuracy(tmp_path, monkeypatch):
    def run(gain):
        monkeypatch.setenv("GAIN", str(gain))
        return pm.sweep(lambda x: x * float(os.getenv("GAIN")), {"x": [1, 2]}, checkpoint=path)

    path = tmp_path / "c"
    run(1.0)
    with pytest.raises(pm.InputError, match="another function"):
        run(1.001)
    path.write_text(path.read_text().replace('"version": 2', '"version": 1'))
    with pytest.warns(UserWarning, match="an earlier pmdyn began it"):
        assert list(run(1.001)["value"]) == [1, 2]
    with pytest.raises(pm.InputError, match=r"'value' is 2\.0 in the file and 2\.2 here"):
        run(1.1)


def test_a_comment_above_a_dataclass_changes_no_function(tmp_path):
    source = """
from dataclasses import dataclass
@dataclass(frozen=True)
class Setup:
    gain: float = 2.0
setup = Setup()
def point(x):
    return setup.gain * x
"""

    def run(text):
        (tmp_path / "script.py").write_text(text)
        point = runpy.run_path(str(tmp_path / "script.py"))["point"]
        return pm.sweep(point, {"x": [1, 2]}, checkpoint=tmp_path / "c")

    assert run(source).identical(run(f"# a comment\n{source}"))
    with pytest.raises(pm.InputError, match="the value of setup changed"):
        run(source.replace("2.0", "3.0"))


def test_the_progress_bar(capsys, monkeypatch):
    assert progress_bar(1, "solver", None).disable
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert not progress_bar(1, "solver", None).disable
    pm.sweep(abs_of, {"x": [1, 2]}, progress=True)
    assert "2/2" in capsys.readouterr().err
    hidden = pm.sweep(lambda x: progress_bar(1, "solver", None).disable, {"x": [1]})
    assert hidden["value"].item()


@pytest.mark.parametrize(
    ("axes", "options", "error", "cause"),
    [
        ({"x": []}, {}, pm.InputError, "no values"),
        ({"x": 0.5}, {}, TypeError, "list of values"),
        ({"y": [1]}, {}, TypeError, r"takes \(x\) and the axes are \(y\)"),
        ({"x": range(10**12)}, {}, pm.TooLargeError, "limit is 10,000,000"),
        ({"x": range(10**20)}, {}, pm.TooLargeError, "limit is 10,000,000"),
        ({"x": [1]}, {"workers": 0}, pm.InputError, "workers"),
        ({"x": [1]}, {"checkpoint": "absent/c"}, FileNotFoundError, "folder"),
    ],
)
def test_mistakes(axes, options, error, cause):
    with pytest.raises(error, match=cause):
        pm.sweep(abs_of, axes, **options)


def test_a_function_that_cannot_be_sent():
    lock = threading.Lock()
    with pytest.raises(pm.InputError, match="workers=1"):
        pm.sweep(lambda x: lock.locked(), {"x": [1, 2]}, workers=2)
