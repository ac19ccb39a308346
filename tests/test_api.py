"""A program written for a release keeps working. `api.py` made each sample from its release."""

import json
import subprocess
import sys
from pathlib import Path

import api
import pytest

import pmdyn as pm
from pmdyn._base.moved import MOVED

SAMPLES = sorted(Path(__file__).parent.glob("samples/api-*.json"))
FIRST = json.loads(SAMPLES[0].read_text("utf-8"))


def broken(pinned=FIRST):
    return api.breaks(pinned, api.describe(pinned["paths"]))


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: path.stem)
def test_the_released_api_is_kept(sample):
    assert broken(json.loads(sample.read_text("utf-8"))) == {}


def test_the_version_and_the_drive_can_be_read():
    drive = pm.System([[0.0]], drive=[([[2.0]], abs)], breakpoints=[3.0]).drive
    assert (drive.operators, drive.functions, drive.breakpoints) == (([[2.0]],), (abs,), [3.0])
    assert pm.__version__ >= "0.1.0"


@pytest.mark.parametrize(
    ("changed", "is_kept"),
    [
        (lambda a, b=1, *, c=2: 0, True),
        (lambda a, b=1, d=0, *, e=0, c=2, **more: 0, True),
        (lambda a=0, b=1, c=2: 0, True),
        (lambda a, *, c=2: 0, False),
        (lambda a, b=1: 0, False),
        (lambda b=1, a=0, *, c=2: 0, False),
        (lambda a, d=0, b=1, *, c=2: 0, False),
        (lambda x, b=1, *, c=2: 0, False),
        (lambda a, b=3, *, c=2: 0, False),
        (lambda a, b, *, c=2: 0, False),
        (lambda a, *, b=1, c=2: 0, False),
        (lambda a, /, b=1, *, c=2: 0, False),
        (lambda a, b=1, *, c=2, d: 0, False),
    ],
)
def test_arguments_may_only_be_added_as_optional(changed, is_kept):
    assert api.accepts(api.arguments(lambda a, b=1, *, c=2: 0), api.arguments(changed)) == is_kept


def test_a_break_is_named_and_an_addition_is_not(monkeypatch):
    help_text = api.help_text
    monkeypatch.setattr(api, "help_text", lambda *w: help_text(*w).replace("--workers", "--jobs"))
    monkeypatch.delattr(pm.Lead, "occupation")
    monkeypatch.setattr(pm.Lead, "added", 1, raising=False)
    monkeypatch.setattr(pm.Pseudomodes, "with_local_dissipators", lambda self, mu, T: 0)
    orphan = type("NotUniqueError", (ValueError,), {})
    for module in (pm, pm.errors):
        monkeypatch.setattr(module, "NotUniqueError", orphan)
    monkeypatch.setattr(pm.paper, "__all__", [name for name in pm.paper.__all__ if name != "kind"])
    assert set(broken()) == {
        "pmdyn sweep",
        "pmdyn.baths.lead.Lead.occupation",
        "pmdyn.baths.pseudomodes.Pseudomodes.with_local_dissipators",
        "pmdyn.errors.NotUniqueError",
        "pmdyn.paper.kind",
    }


def test_old_paths_work_as_attributes_and_cost_no_import():
    """In a new process, since importing an old path makes it an attribute as well."""
    code = f"""
import functools, pkgutil, sys, pmdyn
assert not {{"numpy", "pmdyn.paper"}} & set(sys.modules)
for old, new in {MOVED}.items():
    __import__(old.rpartition(".")[0])
    assert functools.reduce(getattr, old.split(".")[1:], pmdyn) is pkgutil.resolve_name(new), old
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_path_that_never_existed_is_refused():
    with pytest.raises(ModuleNotFoundError):
        api.imported("pmdyn.baths.nothing.Term")
    with pytest.raises(AttributeError, match="has no attribute 'eta3'"):
        api.imported("pmdyn.fitting.grid.eta3")


def test_a_package_that_is_gone_needs_no_file(monkeypatch):
    monkeypatch.setitem(MOVED, "pmdyn.gone.whole", "pmdyn.baths.shapes")
    monkeypatch.setitem(MOVED, "pmdyn.gone.split.Lead", "pmdyn:Lead")
    try:
        assert pm.gone.split.Lead is api.imported("pmdyn.gone.split.Lead") is pm.Lead
        assert pm.gone.whole.WideBand is api.imported("pmdyn.gone.whole.WideBand") is pm.WideBand
    finally:
        del pm.gone
        for name in ("pmdyn.gone", "pmdyn.gone.whole", "pmdyn.gone.split"):
            del sys.modules[name]
