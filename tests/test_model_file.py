"""The TOML model file."""

import copy
import json
import tomllib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pmdyn as pm
from pmdyn.files import model_file

FULL = """
version = 1

[parameters]
bias = 0.5
phi = "pi / 2"
hop = "0.4 * exp(1j * phi)"
idle = 1

[system]
h = [[-0.8, "hop"], ["0.16 / hop", 0]]
U = [[1, 0, 2.0]]
drive = [{ operator = [[1, 0], [0, 0]], shape = "box", amplitude = 3, center = 2, width = 1 }]

[leads.L]
J = [{ shape = "lorentzian", height = 0.5, half_width = 1 }, { file = "J.dat", columns = 2 }]
T = 0.1
mu = "bias / 2"

[leads."Γ"]
J = { shape = "wide", rate = 1e-24, matrix = [[1, "0.5j"], ["-0.5j", 1]] }
T = 0
mu = "-bias / 2"
sites = [1, 0]

[fit]
modes = { L = 3 }
tol = 1e-2
window = [-2, 2]

[run]
times = { start = 0, stop = 5, points = 6 }
initial = [1, 0]

[sweep]
bias = { start = 1e-3, stop = 1, points = 4, log = true }
"""


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    (folder / "J.dat").write_text("-1 9 0\n0 9 1\n1 9 0\n")

    def run(content, **parameters):
        (folder / "m.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
        return pm.read_model(folder / "m.toml", **parameters)

    return run


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_of_version_1(read, encoding):
    model = read(FULL.replace("\n", "\r\n").encode(encoding), bias=np.float64(3))
    system = model.system
    np.testing.assert_allclose(system.h, [[-0.8, 0.4j], [-0.4j, 0]], atol=1e-16)
    assert system.U == {(0, 1): 2.0}
    assert list(system.drive.amplitudes([1.4, 1.6, 2.6])[:, 0]) == [0, 3, 0]
    assert list(system.drive.breakpoints) == [1.5, 2.5]
    assert model.leads == {
        "L": pm.Lead(pm.Lorentzian(0.5, 1) + pm.Tabulated([-1, 0, 1], [0, 1, 0]), 0.1, 1.5),
        "Γ": pm.Lead(pm.WideBand(1e-24) * [[1, 0.5j], [-0.5j, 1]], 0, -1.5, [1, 0]),
    }


@pytest.mark.parametrize(
    ("signal", "value"),
    [
        ('"cosine", amplitude = 3, frequency = 2, phase = 1', 3 * np.cos(7)),
        ('"gaussian", amplitude = 3, center = 2, width = 0.5', 3 * np.exp(-2)),
    ],
)
def test_a_drive_of_a_file_can_be_saved(read, signal, value, tmp_path):
    model = read(FULL.replace('"box", amplitude = 3, center = 2, width = 1', signal))
    pm.save(model, tmp_path / "model.json")
    assert pm.load(tmp_path / "model.json") == model
    assert model.system.drive.amplitude(0, 3.0) == pytest.approx(value)


@pytest.mark.parametrize(
    ("signal", "values", "mark"),
    [
        ('{ shape = "step", amplitude = "bias" }', [0, 0.5, 0.5], 0),
        ('{ shape = "ramp", amplitude = 2, start = 0.5, stop = 3 }', [0, 0.4, 2], 3),
        ("{ times = [0.5, 1.5, 4], values = [1, 2, -1] }", [1, 1.5, -1], 4),
        ("{ times = [0, 0.5, 2], values = [0, 1, 1], period = 4.5 }", [0, 1, 1], 0.5),
        ('[1, { shape = "step", amplitude = -0.25, start = 4 }]', [1, 1, 0.75], 4),
    ],
)
def test_a_lead_takes_signals(read, signal, values, mark, tmp_path):
    model = read(FULL.replace("T = 0.1", f"T = 0.1\ncoupling = {signal}\nshift = {signal}"))
    pm.save(model, tmp_path / "model.json")
    loaded = pm.load(tmp_path / "model.json")
    assert loaded == model != read(FULL) and mark in model.system.drive.breakpoints
    for f in loaded.leads["L"].coupling, loaded.leads["L"].shift:
        assert [f(t) for t in (0, 1, 5)] == pytest.approx(values)


KICKS = """
version = 1

[system]
h = [[0, 0], [0, 0]]

[[system.drive]]
operator = [[0, "1j"], ["-1j", 0]]
times = [3, 3.00005, 3.0001]
values = [0, 4000, 0]
period = 10

[leads.L]
J = { shape = "lorentzian", height = 1e-9, half_width = 1 }
T = 1
mu = 0
"""


@pytest.mark.slow
def test_a_periodic_table_kicks_in_every_period(read):
    # Each kick has the area 0.2, and turns the particle between the sites by that angle.
    system = pm.embed(read(KICKS), modes=2)
    times = np.arange(0, 51, 10)
    first = system.evolve(times, initial=[1, 0], check=False)
    second = system.evolve(times, initial=first, check=False)
    assert first.occupations[:, 1] == pytest.approx(np.sin(0.02 * times) ** 2, abs=1e-5)
    assert second.occupations[:, 1] == pytest.approx(np.sin(1 + 0.02 * times) ** 2, abs=1e-5)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "version = 3", "upgrade pmdyn"),
        ("[system]", "[sytem]", "unknown key 'sytem'.*Did you mean 'system'"),
        ("half_width", "halfwidth", r"leads\.L\.J\[0\]: .*Did you mean 'half_width'"),
        ('shape = "lor', 'shap = "lor', "Did you mean 'shape'"),
        ("lorentzian", "lorenzian", r"J\[0\]\.shape: .*Did you mean 'lorentzian'"),
        ("{ file", "{ fiel", "Did you mean 'file'"),
        (", columns = 2", "", r"J\.dat: there are 3 columns.*columns=\[0, 1\]"),
        ("J.dat", "K.dat", r"K\.dat: no such file"),
        ("T = 0.1\n", "", "leads.L: the key 'T' is missing"),
        ("T = 0.1", "T = 0.1\nshift = 0.5", "leads.L.shift: needs a signal"),
        ("T = 0.1", "T = 0.1\nshift = { times = [1, 1], values = [0, 1] }", "times must rise"),
        ("T = 0.1", "T = 0.1\nshift = { times = [0, 1], values = [0] }", "lists of one length"),
        ("T = 0.1", 'T = 0.1\nshift = { shape = "ramp", amplitude = 1, stop = 0 }', "be later"),
        ("initial = [1, 0]", 'initial = "stedy"', 'run.initial: must be "steady", or a list'),
        ("T = 0.1", "t = 0.1", "Did you mean 'T'"),
        ("T = 0.1", "T = -0.1", "leads.L: the temperature T must not be negative"),
        ("T = 0.1", "T = 0,1", "line 17.*'T = 0,1'"),
        ("T = 0.1", 'T = "0,1"', "leads.L.T: .*decimal point"),
        ("T = 0.1", "T = true", "leads.L.T: must be a number"),
        ("T = 0.1", "T = nan", "leads.L.T: .*finite"),
        ('"bias / 2"', '"bais / 2"', "leads.L.mu: .*Did you mean 'bias'"),
        ('"bias / 2"', '"bias^2"', r"\*\* for a power"),
        ('"bias / 2"', '"1 / 0"', "has no value"),
        ('"bias / 2"', '"9**9**9**9"', "has no value"),
        ('"bias / 2"', '"sqrt(-1)"', "must be real"),
        ('"bias / 2"', '"print(1)"', "unknown function 'print'"),
        ('"bias / 2"', '"bias.real"', "is not arithmetic"),
        ("idle", "pi", "reserved"),
        ('"0.16 / hop"', '"hop"', "system: h must be Hermitian"),
        ("[[1, 0, 2.0]]", "[[1, 0, 2.0], [0, 1, 2.0]]", r"U\[1\]: .*listed already"),
        ("[[1, 0, 2.0]]", "2.0", "system.U: must be a list like"),
        ("sites = [1, 0]", "sites = [1, 2]", "site 2 is out of range"),
        ("{ L = 3 }", "{ l = 3 }", "fit.modes: .*Did you mean 'L'"),
        ("{ L = 3 }", "{ L = 1000000 }", "passes the limit"),
        ("tol = 1e-2", 'method = "termal"', "Did you mean 'thermal'"),
        ("initial = [1, 0]", "initial = [1, 0, 0, 0]", "2 occupation"),
        ("initial = [1, 0]", "noise = true", "noise does not apply to a transient"),
        ("points = 6", "points = 1e12", "passes the limit"),
        ("bias = { start", "gate = { start", "sweep: unknown key 'gate'"),
    ],
)
def test_a_mistake_names_the_file_the_key_and_the_nearest_name(read, old, new, message):
    assert old in FULL
    with pytest.raises(pm.InputError, match=rf"m\.toml: .*{message}"):
        read(FULL.replace(old, new, 1))


def test_a_changed_parameter_must_exist_and_matter(read):
    assert read(FULL, phi=0).system.h[0, 1] == pytest.approx(0.4)
    with pytest.raises(pm.InputError, match="Did you mean 'bias'"):
        read(FULL, Bias=1)
    with pytest.raises(pm.InputError, match="nothing depends on the parameter 'idle'"):
        read(FULL, idle=2)
    with pytest.raises(pm.InputError, match="nothing depends on the parameter 'phi'"):
        read(FULL, phi=0, hop=0.4)


def test_a_code_page_matters_only_in_names(read):
    plain = FULL.replace("Γ", "R")
    assert read(f"# réglé\n{plain}".encode("cp1252")) == read(plain)
    assert read(plain.replace(" = ", "\xa0=\xa0")) == read(plain)
    with pytest.raises(pm.InputError, match="UTF-8"):
        read(FULL.replace("Γ", "é").encode("cp1252"))


def test_the_limit_on_size(read):
    with pytest.raises(pm.TooLargeError, match="limit is 16 MiB"):
        read(b" " * (model_file.MAX_BYTES + 1))


def places(value, path=()):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield (*path, key)
            yield from places(value[key], (*path, key))


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{toml(k)} = {toml(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml, value)) + "]"
    return repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)


DOCUMENT = tomllib.loads(FULL)
ARITHMETIC = st.lists(st.sampled_from([*"()+-*/,.[]019j ", "**", "bias", "exp(", "1e99"]))
ANYTHING = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text() | ARITHMETIC.map("".join),
    lambda inner: st.lists(inner) | st.dictionaries(st.sampled_from(["shape", "file", "L"]), inner),
    max_leaves=4,
)


def read_or_refuse(read, content):
    try:
        assert isinstance(read(content), pm.Model)
    except pm.InputError as error:
        assert "m.toml: " in str(error)


@pytest.mark.slow
@settings(max_examples=200)
@given(st.sampled_from(list(places(DOCUMENT))), ANYTHING | st.none())
def test_any_value_at_any_key_gives_a_model_or_a_clear_error(read, place, value):
    part = document = copy.deepcopy(DOCUMENT)
    for key in place[:-1]:
        part = part[key]
    if value is None:
        del part[place[-1]]
    else:
        part[place[-1]] = value
    read_or_refuse(read, "\n".join(f"{key} = {toml(v)}" for key, v in document.items()))


@settings(max_examples=100)
@given(st.integers(0, len(FULL)), st.integers(0, 9), st.binary(max_size=4))
def test_any_bytes_give_a_model_or_a_clear_error(read, start, length, patch):
    content = FULL.encode()
    read_or_refuse(read, content[:start] + patch + content[start + length :])


def test_a_pulse_comes_from_a_file(tmp_path):
    (tmp_path / "pulse.csv").write_text("Run 4\nI;t (ns);Q\n0;0;9\n0,5;1;9\n2;1;9\n-1;2,5;9\n")
    samples = "times = [3, 3.00005, 3.0001]\nvalues = [0, 4000, 0]"

    def read(keys):
        shift = 'shift = { file = "pulse.csv", columns = [1, 0] }'
        (tmp_path / "m.toml").write_text(KICKS.replace(samples, keys) + shift)
        return pm.read_model(tmp_path / "m.toml")

    model = read('file = "pulse.csv"\ncolumns = "I"\nunit = 2\nshift = 1\nscale = 3')
    (pulse,) = model.system.drive.functions
    # The rows lie at t = 1, 3, 3 and 6, and again from 11.
    assert [pulse(t) for t in (2, 4.5, 12)] == pytest.approx([0.75, 1.5, 0.75])
    assert model.leads["L"].shift(0.5) == 0.25
    pm.save(model, tmp_path / "model.json")
    assert pm.load(tmp_path / "model.json") == model
    for keys, cause in [
        ('file = "pulse.csv"', r"3 columns.*Choose the times and the values.*columns=\[1, "),
        ('fil = "pulse.csv"', "'shape' .*, or 'times' and 'values', or 'file'; found .*'fil'"),
    ]:
        with pytest.raises(pm.InputError, match=cause):
            read(keys)
