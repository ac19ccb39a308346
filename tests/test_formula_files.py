"""Formulas in the model file, against the same formulas typed in Python."""

import numpy as np
import pytest
import qutip
from numpy.testing import assert_allclose

import pmdyn as pm
from pmdyn.cli import main
from pmdyn.files.arithmetic import Parameters
from pmdyn.files.formulas import read_formula

SPACE = pm.Space(3, spin=True, levels=[4, 2])
c, n, a = SPACE.c, SPACE.n, SPACE.a
HOP = 0.5j * c(0, "up").dag() * c(1, "down")

CAVITY = """
[parameters]
a = 0.1
kappa = 1.0

[system]
levels = [8]
H = '''
    0.5 * a(0).dag() * a(0)    # the detuning
    + plus_hc(a * a(0))
'''
dissipators = ["sqrt(kappa) * a(0)"]

[observables]
photons = "a(0).dag() * a(0)"
field = "a(0)"
"""


def read(text):
    parameters = Parameters()
    parameters.define("t", lambda: 0.25)
    return read_formula(text, SPACE, parameters)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("plus_hc(2j * t * c(0, up).dag() * c(1, 'down'))", HOP + HOP.dag()),
        ("−n(0) / 2 - (1 - n(1, 1)) + 3", -n(0) / 2 + n(1, "down") + 2),
        ("sum(n(i) * n((i + 1) % 3) for i in range(3))", n(0) * n(1) + n(1) * n(2) + n(2) * n(0)),
        ("sum([1, 2][i] * n(i, s) for i in range(2) for s in (up, down))", n(0) + 2 * n(1)),
        ("sum(t * n(t) for t in range(0, 3, 2)) + t", 2 * n(2) + 0.25),
        (
            "dot(spin(0), spin(2)) - spin(1)[2]",
            np.dot(SPACE.spin(0), SPACE.spin(2)) - SPACE.spin(1)[2],
        ),
        ("(a(0) + a(0).dag()) ** 2", (a(0) + a(0).dag()) * (a(0) + a(0).dag())),
        ("local(1, [[0, -1j], [1j, 0]]) * sqrt(4)", 2 * SPACE.local(1, qutip.sigmay())),
        (" + ".join(["n(0)"] * 1500), 1500 * n(0)),
    ],
    ids=range(9),
)
def test_a_formula_means_what_it_means_in_python(text, expected):
    assert read(text) == expected
    assert read(str(expected)) == expected


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("c(0, up).space", "no meaning in a formula"),
        ("print(1)", "unknown function 'print'"),
        ("(lambda: 1)()", "no meaning in a formula"),
        ("n(0) ^ 2", r"\*\* for a power"),
        ("c(0, up)† c(0, up)", r"with \.dag\(\)"),
        ("2 n(0)", r"every product with \*"),
        ("n(0.5)", "whole number"),
        ("n(3)", "orbitals 0 to 2"),
        ("n(0, dn)", "unknown parameter 'dn'"),
        ("n(0, up, 1)", r"used as in n\(i\)"),
        ("exp(n(0, up))", r"a number is needed, found the operator n\(0, 'up'\)"),
        ("1 / n(0)", "a number is needed"),
        ("n(0) / 0", "has no value"),
        ("spin(0) * 2", "found a list"),
        ("spin(0)[3]", "out of range"),
        ("sum(n(i) for i in range(3) if i)", "no if"),
        ("sum(n(0) for i in range(10**9))", "limit of"),
        ("1e99 * (1e99 * n(0))", "finite"),
    ],
)
def test_anything_else_is_refused(text, words):
    with pytest.raises(pm.InputError, match=words):
        read(text)


def test_a_file_gives_the_model_of_the_script(tmp_path):
    (tmp_path / "m.toml").write_text("""
        [system]
        orbitals = 3
        spin = true
        levels = [4, 2]
        H = ["2 * n(1, up) * n(1, down)", "n(2) * (a(0) + a(0).dag())"]
        U = [[0, 1, 3]]
        dissipators = ["a(1)", "c(0, up)"]
        drive = [{ operator = "n(0) * n(1)", shape = "cosine", amplitude = 1, frequency = 2 }]
        [leads.L]
        J = { shape = "wide", rate = 0.1 }
        T = 1
        mu = 0
        orbitals = 2
        [baths.phonons]
        J = { shape = "semicircle", height = 1, half_width = 1, center = 1 }
        T = 0
        operator = "n(1)"
    """)
    model = pm.read_model(tmp_path / "m.toml")
    system = model.system
    assert (system.space, system.U) == (SPACE, {(0, 1): 3, (2, 3): 2})
    assert system.interaction == n(2) * (a(0) + a(0).dag())
    assert system.dissipators == (a(1), c(0, "up"))
    assert system.drive.operators == (n(0) * n(1),)
    assert (list(model.leads["L"].sites), model.baths["phonons"].operator) == ([4, 5], n(1))
    pm.save(model, tmp_path / "m.json")
    assert pm.load(tmp_path / "m.json") == model


def test_an_error_names_the_key_and_the_term(tmp_path):
    (tmp_path / "m.toml").write_text(CAVITY.replace("plus_hc", ""))
    with pytest.raises(pm.InputError, match=r"system: H must be Hermitian.* 0.1 \* a\(0\) is"):
        pm.read_model(tmp_path / "m.toml")


def test_a_sweep_reports_the_observables_and_resumes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.toml").write_text(CAVITY + "[sweep]\nkappa = [1.0, 2.0]")
    field = -0.1 / (0.5 - 0.5j * np.array([1.0, 2.0]))
    for output in "first.nc", "resumed.csv":
        assert main(["sweep", "m.toml", "--checkpoint", "m.checkpoint", "--output", output]) == 0
        found = pm.load(output)["expect"].sel(observable=["photons", "field.real", "field.imag"])
        assert_allclose(found.T, [abs(field) ** 2, field.real, field.imag], atol=1e-6)


def test_a_run_starts_from_a_formula(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.toml").write_text(CAVITY + '[run]\ntimes = [0, 1]\ninitial = "a(0).dag() ** 2"')
    assert main(["run", "m.toml", "--set", "a=0", "--output", "run.json"]) == 0
    photons = pm.load("run.json")["expect"].sel(observable="photons")
    assert_allclose(photons, 2 * np.exp([0, -1]), atol=1e-4)


def test_a_run_gives_spectra_and_the_self_energy(tmp_path, monkeypatch):
    """Site 1 is half filled and hardly moves, so site 0 has the atomic self-energy."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.toml").write_text("""
        [system]
        orbitals = 2
        H = "2 * n(0) * n(1)"
        dissipators = ["c(0)", "c(0).dag()", "0.001 * c(1)", "0.001 * c(1).dag()"]
        [run]
        omega = [-1, 0.5]
        self_energy = true
        spectra = { removal = "c(0)" }
    """)
    assert main(["run", "m.toml", "--output", "run.json"]) == 0
    found, omega = pm.load("run.json"), np.array([-1, 0.5])
    sigma = found["self_energy_real"][:, 0] + 1j * found["self_energy_imag"][:, 0]
    assert_allclose(sigma, 1 + 1 / (omega - 1 + 1j), atol=1e-4)
    lines = sum(1 / ((omega - level) ** 2 + 1) for level in (0, 2)) / 2
    assert_allclose(found["spectrum"].sel(source="removal"), lines, atol=1e-4)
