"""Files of format version 3, and model files of version 2, stay readable."""

import json
import re

import format_3
import numpy as np
import pytest
import qutip
from format_3 import SAMPLES

import pmdyn as pm
from pmdyn.files import model_file, storage
from pmdyn.files.codecs import CODECS
from pmdyn.sweeps import checkpoint


@pytest.fixture(scope="module")
def stored():
    return pm.load(SAMPLES / "values-3.json")


def test_what_a_user_built_comes_back_equal(stored):
    for name, value in format_3.inputs().items():
        if name != "distribution":
            assert stored[name] == value, name
    omega = np.linspace(-0.9, 0.9, 5)
    np.testing.assert_allclose(stored["distribution"].occupation(omega), (1 - np.tanh(omega)) / 4)


def test_a_paired_state_keeps_its_pairs_and_its_error_bars(stored):
    state, exact = stored["andreev"], pm.exact.steady_state(format_3.andreev(format_3.BAND))
    assert abs(state.current("N") - exact.current("N")) < state.error.current("N") < 5e-3
    pair = qutip.fdestroy(2, 0) * qutip.fdestroy(2, 1)
    assert abs(state.expect(pair) - exact.expect(pair)) < 0.1 * abs(exact.expect(pair))


def test_a_floating_lead_keeps_its_potential(stored):
    state = stored["probed"]
    assert abs(pm.exact.steady_state(state.model).current("P")) < 1e-9
    assert 0 < state.error.chemical_potential("P") < 1e-6


def test_a_chain_keeps_its_energy(stored):
    exact = pm.embed(format_3.chain(), dict(stored["chain"].extended.modes))
    assert stored["chain"].energy == pytest.approx(exact.steady_state(check=False).energy, 1e-2)


def test_jumps_and_fits_keep_their_meaning(stored):
    runs = stored["jumps"]
    assert len(runs) == 3 and runs.seed == 1 and runs.model == format_3.junction()
    assert list(runs.transferred("L")) == [j.direction[j.lead == "L"].sum() for j in runs.jumps]
    assert stored["boson modes"].spectral_density(1.0) == pytest.approx(0.1, rel=0.05)
    for name in "on a lattice", "shifted andreev":
        found, model = stored[name].steady_state(check=False), stored[name].model
        exact = pm.exact.steady_state(model)
        np.testing.assert_allclose(found.occupations, exact.occupations, atol=0.02)


@pytest.mark.parametrize("ending", ["json", "nc", "csv"])
def test_tables_stay_readable(ending):
    path = SAMPLES / f"dataset-3.{ending}"
    found = pm.load(path).sel(lead="L")
    # Landauer, by scipy.integrate.quad.
    assert abs(found["current"] - 0.065611604) < found["current_error"] < 4e-3
    assert pm.provenance(path)["inputs"]["system"] == format_3.inputs()["system"]


def test_a_model_file_of_version_2():
    model = pm.read_model(SAMPLES / "model-2.toml", U=3)
    assert model.system.U == {(0, 1): 3} and model.system.drive.functions[0](0.5) == 0.5
    assert format_3.inputs()["lattice"] == model.leads["L"].J
    assert model.leads["R"].occupation(0.0) == pytest.approx(0.5)


def test_the_present_version_of_every_format_has_a_sample():
    assert json.loads((SAMPLES / "values-3.json").read_text())["version"] == storage.VERSION
    assert (SAMPLES / f"model-{model_file.VERSION}.toml").exists()
    assert (SAMPLES / f"script-checkpoint-{checkpoint.VERSION}.jsonl").exists()


def test_every_kind_that_version_3_added_is_in_its_sample():
    older = {"Rational", "Exponentials", "Recorded", "Interpolated", "Verification", "Row", "Check"}
    older |= {"Convergence", "PeriodicState", "LinearResponse"}
    text = "".join(path.read_text() for path in SAMPLES.glob("*.json"))
    assert set(CODECS) - older <= set(re.findall(r'"\$type": "(\w+)"', text))
