"""Consoles, batch systems and full disks."""

import contextlib
import errno
import io

import pytest
from numba.core import caching

import pmdyn as pm
from pmdyn._base import memory_limits
from pmdyn._console import legible
from pmdyn._numerics.compiled import compiled

MIB = 2**20


def printed(value, encoding):
    with contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO(), encoding)) as stream:
        print(value() if callable(value) else value, flush=True)
    return stream.buffer.getvalue().decode(encoding).rstrip()


def test_only_what_a_console_lacks_is_spelled_out():
    def text():
        return legible("Δ(ω)† ≥ 2×λ² … é")

    assert printed(text, "utf-8") == "Δ(ω)† ≥ 2×λ² … é"
    assert printed(text, "cp1252") == "Delta(omega)† >= 2×lambda² … é"
    assert printed(text, "ascii") == "Delta(omega)^+ >= 2xlambda^2 ... e"


def test_a_report_stays_readable_and_aligned():
    leads = {name: pm.Lead(pm.Lorentzian(0.5, 1.0), T=1.0, mu=0.0) for name in "αβ"}
    report = pm.verify(pm.embed(pm.Model(pm.System([[0.2]]), leads), 2))
    for encoding in ("cp1252", "ascii"):
        lines = printed(report, encoding).splitlines()
        rows = [line for line in lines if "A(omega)" in line or line.startswith("  current alpha")]
        assert len(rows) >= 2 and len({len(row.rstrip(" !")) for row in rows}) == 1


@pytest.mark.parametrize(
    ("line", "top", "name", "unlimited", "used"),
    [
        ("0::", "", "memory.max", "max", "anon"),
        ("4:cpu,memory:", "memory", "memory.limit_in_bytes", 2**63 - 4096, "total_rss"),
    ],
)
def test_the_limit_of_a_batch_job(line, top, name, unlimited, used, tmp_path, monkeypatch):
    job = tmp_path / top / "slurm" / "job_7"
    (job / "step_0").mkdir(parents=True)
    (job / "step_0" / name).write_text(f"{unlimited}\n")
    (job / name).write_text(f"{9000 * MIB}\n")
    (job / "memory.stat").write_text(f"{used} {8990 * MIB}\nfile {5 * MIB}\n")
    (tmp_path / "cgroup").write_text(f"9:pids:/\n{line}/slurm/job_7/step_0\n")
    monkeypatch.setattr(memory_limits, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(memory_limits, "_GROUPS", tmp_path)
    assert memory_limits.available_memory() == 10 * MIB


def _doubled(x):
    return 2 * x


def test_loops_run_where_their_cache_cannot_be_written(monkeypatch, tmp_path):
    attempts = []

    def full(*arguments):
        attempts.append(arguments)
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    monkeypatch.setattr(caching.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(caching.IndexDataCacheFile, "save", full)
    assert compiled(_doubled)(21) == 42 and attempts


@pytest.mark.parametrize("key", ["a" + ".a" * 30_000, '"a"' + " . 'b'" * 9000], ids=len)
@pytest.mark.parametrize("form", ["{} = 1", "[{}]", 'x = """ " """\ny = {{ {} = 1 }}'])
def test_an_endless_key_in_a_model_file(key, form, tmp_path):
    (tmp_path / "m.toml").write_text(form.format(key))
    with pytest.raises(pm.TooLargeError, match="dotted key"):
        pm.read_model(tmp_path / "m.toml")


def test_messages_and_values_print_on_any_console():
    for kind in (pm.InputError, pm.ConvergenceError, pm.AccuracyWarning):
        assert printed(kind("at ω = 1"), "ascii") == "at omega = 1"
    assert repr(pm.WideBand(1) * [[1, 0], [0, 1]]).isascii()
