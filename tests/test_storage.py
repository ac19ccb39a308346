"""Saved files give back what was saved, in every format and from every version."""

import csv
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from junctions import RING, random_modes
from models import LORENTZIAN, level

import pmdyn as pm
from pmdyn.accuracy.extended import embedding_of
from pmdyn.files import storage
from pmdyn.files.signals import Ramp, Step, Sum, Waveform

SAMPLES = Path(__file__).parent / "samples"
ENDINGS = [".json", ".nc", ".csv"]
QUANTITIES = ("current", "energy_current", "heat_current", "coupling_energy", "mode_currents")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("saved")


def again(value, path):
    pm.save(value, path)
    return pm.load(path)


def ring(scale=1.0, **system):
    """A ring with a flux, between unequal leads that their modes describe exactly."""
    left = pm.Lead(pm.Lorentzian(0.5 * scale, scale), 50 * scale, 3 * scale, 0)
    right = pm.Lead(pm.Lorentzian(0.2 * scale, 2 * scale), 90 * scale, -scale, 2)
    model = pm.Model(pm.System(scale * RING, **system), {"L": left, "=R, 2": right})
    return pm.embed(model, modes=1, window=None)


def assert_same_state(found, state):
    assert type(found) is type(state) and found.solver == state.solver
    assert found.info == state.info
    for name in ("covariance", "density_matrix", "energy", "entropy_production"):
        np.testing.assert_array_equal(getattr(found, name), getattr(state, name))
    for name in QUANTITIES:
        for lead in state.model.leads:
            np.testing.assert_array_equal(getattr(found, name)(lead), getattr(state, name)(lead))


TABLE = pm.Tabulated([-1, 0.3, 2], [0, 1 / 3, 0.1])


@pytest.mark.parametrize(
    "value",
    [
        pm.Semicircle(0.5e-24, 1e-24, 1e-25) + 2 * pm.WideBand(1e-25),
        pm.FlatBand(1, 2) * [[1, 0.5j], [-0.5j, 1]] + TABLE * np.eye(2),
        pm.SpectralDensity.from_function(lambda x: 1 - x**2, (-1, 1)),
        pm.Exponentials([1 + 1j, 1 - 1j], [0.1, -0.3], [1, 2]),
        random_modes(1, 3, sites=2, scale=1e9),
        random_modes(2, 2).spectral_density,
        pm.Pseudomodes(np.arange(100.0), np.ones(100), np.ones(100)),
        pm.System(np.eye(2), {(0, 1): 2.0}, np.fliplr(np.diag([1.0, 0, 0, 1]))),
        pm.Model(pm.System(RING), {"$type": pm.Lead(TABLE, 0, 0.1, [2, 0])}),
        {"a": [1, (2.5, None), True], 3: 1j, "big": float("inf")},
    ],
    ids=lambda value: type(value).__name__,
)
def test_values_come_back_to_the_last_bit(value, tmp_path):
    found = again(value, tmp_path / "a.json")
    assert type(found) is type(value) and found == value
    json.loads((tmp_path / "a.json").read_text(), parse_constant=pytest.fail)


def test_a_saved_fit_keeps_its_lead_and_serves_embed(tmp_path):
    lead = pm.Lead(pm.Lorentzian(0.5, 1.0), T=1.0, mu=0.25)
    fit = pm.fit(lead, modes=3, window=(-2, 2))
    found = again(fit, tmp_path / "fit.json")
    assert found == fit and found.report == fit.report and found.report.J == lead.J
    model = pm.Model(pm.System([[0.2]]), {"L": lead})
    assert (
        pm.embed(model, {"L": found}).steady_state() == pm.embed(model, {"L": fit}).steady_state()
    )


@pytest.mark.parametrize(("scale", "system"), [(1e-24, {}), (1.0, {"U": {(0, 1): 2.0}})])
@pytest.mark.filterwarnings("ignore:the heat current .* ±:pmdyn.AccuracyWarning")
def test_results_and_extended_systems(scale, system, tmp_path):
    extended = ring(scale, **system)
    for result in (extended.steady_state(), extended.evolve([0, 1 / scale], [1, 0, 0])):
        found = again(result, tmp_path / "a.json")
        assert_same_state(found, result)
        assert found.model == result.model
        np.testing.assert_array_equal(found.error.occupations, result.error.occupations)
    assert extended.evolve(found.times, found.initial) == result
    assert again(extended, tmp_path / "a.json").steady_state() == extended.steady_state()


def test_a_loaded_state_says_that_it_has_no_solver(tmp_path):
    with pytest.raises(pm.InputError, match="came from a file"):
        again(ring().steady_state(), tmp_path / "a.json").noise("L")


def test_a_drive_is_kept_as_its_values_and_never_as_code(tmp_path):
    extended = ring(drive=[(np.diag([1.0, 0, 0]), lambda t: np.cos(2 * np.pi * t))])
    cycle = extended.periodic_state(1.0, [0, 0.3, 1], check=False)
    found = again(cycle, tmp_path / "a.json")
    assert_same_state(found, cycle)
    assert (found.work, found.average.current("L")) == (cycle.work, cycle.average.current("L"))
    with pytest.raises(pm.InputError, match="only at the result's times"):
        pm.embed(found.model, modes=1, window=None).evolve([1.0], check=False)
    with pytest.raises(pm.InputError, match="is code"):
        pm.save(extended.model, tmp_path / "b.json")
    pm.save(cycle, tmp_path / "a.csv")
    assert list(pd.read_csv(tmp_path / "a.csv", skiprows=1)["time"]) == [0, 0.3, 1]


@pytest.mark.slow
def test_reports_and_linear_response(tmp_path):
    leads = {name: pm.Lead(pm.Lorentzian(0.5, 1.0), T=1.0, mu=0.0) for name in "LR"}
    model = pm.Model(pm.System([[0.2]]), leads)
    response = pm.exact.linear_response(model)
    for value in (response, pm.verify(pm.embed(model, 2)), pm.converge(model, modes=[2, 3])):
        assert again(value, tmp_path / "a.json") == value
    assert again(response, tmp_path / "a.nc")["heat_by_T"][0, 1] == response.heat_by_T[0, 1]


@pytest.mark.parametrize("ending", [".nc", ".csv"])
def test_a_result_as_a_table(ending, tmp_path):
    result = ring().evolve([0, 0.5, 2], [1, 0, 0])
    found = again(result, tmp_path / f"a{ending}")
    np.testing.assert_array_equal(found["covariance"], result.covariance)
    np.testing.assert_array_equal(found["heat_current"].sel(lead="L"), result.heat_current("L"))
    np.testing.assert_array_equal(found["time"], result.times)
    np.testing.assert_array_equal(found.attrs["initial"], np.diag([1, 0, 0]))
    assert found.attrs["model"] == result.model and found.attrs["info"] == result.info


def mixed():
    grid = ("bias", "kind")
    return xr.Dataset(
        {
            "current": (grid, [[0.1, np.nan], [-1 / 3, np.inf]], {"units": "e/ħ"}),
            "G": ((*grid, "lead"), np.arange(8).reshape(2, 2, 2) * (1e-24 - 2j)),
            "steps": (grid[::-1], [[1, 2**60 + 1], [3, 4]]),
            "converged": (grid, [[True, False], [False, True]]),
        },
        {
            "bias": [-0.5, 0.5],
            "kind": ["007", "=1+1"],
            "lead": ["L", "Γ"],
            "failure": (grid, np.array([["", 'a "b",\nc'], ["'x", "# y"]], object)),
        },
        {"failed": 3, "window": (0.0, 1.0)},
    )


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_dataset_with_its_inputs(ending, tmp_path):
    path = tmp_path / f"a{ending}"
    pm.save(mixed(), path, inputs={"J": TABLE, "T": 0.1})
    found = pm.load(path)
    xr.testing.assert_identical(found, mixed())
    assert found.dtypes == mixed().dtypes
    origin = pm.provenance(path)
    assert origin["inputs"] == {"J": TABLE, "T": 0.1}
    assert origin["packages"]["numpy"] == np.__version__
    assert origin["packages"]["pmdyn"] == pm.__version__


def test_other_programs_read_the_tables(tmp_path):
    for ending in (".nc", ".csv"):
        pm.save(mixed(), tmp_path / f"a{ending}")
    with xr.open_dataset(tmp_path / "a.nc") as found:
        np.testing.assert_array_equal(found["G.imag"], mixed()["G"].imag)
        assert found["current"].attrs["units"] == "e/ħ"
    table = pd.read_csv(tmp_path / "a.csv", skiprows=1)
    assert list(table["bias"]) == [-0.5, -0.5, 0.5, 0.5]
    assert list(table["G.imag[Γ]"]) == [-2, -6, -10, -14]


@pytest.mark.parametrize("ending", ENDINGS)
def test_files_of_version_1_stay_readable(ending):
    xr.testing.assert_identical(pm.load(SAMPLES / f"dataset-1{ending}"), mixed())
    assert pm.provenance(SAMPLES / f"dataset-1{ending}")["inputs"] == {"T": 0.1}


def test_values_of_version_1_stay_readable():
    stored = pm.load(SAMPLES / "values-1.json")
    band = pm.Lorentzian(0.5, 1.0)
    assert band == stored["fit"].report.J
    np.testing.assert_allclose(stored["fit"].spectral_density([0, 1]), [0.5, 0.25], 1e-6)
    assert stored["table"] == TABLE + pm.Semicircle(1, 2, 3)
    # A level on wide bands at T = 0, and its decay into empty ones.
    assert stored["steady"].current("L") == pytest.approx(np.arctan(2) / (2 * np.pi), 1e-8)
    decay = stored["evolution"]
    np.testing.assert_allclose(decay.occupations[:, 0], np.exp(-decay.times), 1e-3)
    assert stored["extended"].steady_state().occupations == pytest.approx([0.5])


def test_a_result_of_version_1_says_that_it_has_no_errors(tmp_path):
    stored = pm.load(SAMPLES / "values-1.json")
    for result in stored["steady"], stored["evolution"]:
        for one in result, again(result, tmp_path / "a.json"):
            with pytest.raises(pm.InputError, match=r"version 1, which holds none; solve"):
                _ = one.error
            assert "current_error" not in one.to_dataset() and "±" not in str(one)


def assert_is_the_sample(current, error):
    """The samples of version 2 hold `pm.embed(level(LORENTZIAN), 3).steady_state()`."""
    # Landauer, by scipy.integrate.quad.
    assert abs(current - 0.065611604) < error < 2 * abs(current - 0.065611604) < 4e-3


@pytest.mark.parametrize("ending", ENDINGS)
def test_tables_of_version_2_stay_readable(ending):
    path = SAMPLES / f"dataset-2{ending}"
    found = pm.load(path)
    xr.testing.assert_equal(found, pm.load(SAMPLES / "values-2.json")["steady"].to_dataset())
    assert_is_the_sample(*(found[name].sel(lead="L") for name in ("current", "current_error")))
    assert pm.provenance(path)["inputs"] == {"model": level(LORENTZIAN)}


def focused():
    lead = pm.Lead(LORENTZIAN, 0.5, 0.1)
    return pm.embed(pm.Model(pm.System(0.2 * np.eye(2), {(0, 1): 1.0}), {"L": lead}), 3)


def driven_with_bosons():
    shift = Sum([0.1, Step(0.2, 1.0), Waveform([0, 1, 2], [0, 0.5, 0], period=2.0)])
    lead = pm.Lead(LORENTZIAN, 0.5, 0.1, coupling=Ramp(1.0, 3.0), shift=shift)
    bath = pm.BosonBath(pm.Tabulated([0, 1, 2], [0, 0.1, 0]), 0.3, [[1.0]])
    return pm.Model(pm.System([[0.2]], dissipators=[[[0.3j]]]), {"L": lead, "b": bath})


def test_values_of_version_2_stay_readable():
    stored = pm.load(SAMPLES / "values-2.json")
    state = stored["steady"]
    assert_is_the_sample(state.current("L"), state.error.current("L"))
    assert state.extended.model == level(LORENTZIAN)
    assert state.extended.steady_state(check=False).current("L") == pytest.approx(
        state.current("L")
    )
    target, fresh = (embedding_of(x).baths["L"].target for x in (stored["focused"], focused()))
    assert target == fresh and target.focus > 0
    assert stored["model"] == driven_with_bosons()


TEXT = st.text(st.sampled_from("=+-@'\";,\t\r\n #a1.\\Ω"), max_size=6)


@pytest.mark.slow
@given(st.lists(TEXT, min_size=2, max_size=3), TEXT)
def test_text_stays_text_in_a_csv(folder, texts, name):
    dataset = xr.Dataset({f"{name}v": ("x", texts)}, attrs={name: ",".join(texts)})
    xr.testing.assert_identical(again(dataset, folder / "a.csv"), dataset)
    for separator in ",;":
        with (folder / "a.csv").open(newline="", encoding="utf-8") as file:
            cells = [cell for row in csv.reader(file, delimiter=separator) for cell in row]
        assert not [cell for cell in cells if cell.lstrip().startswith(tuple("=+-@"))]


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda lines: lines[:-1], "4 rows"),
        (lambda lines: [*lines[:-1], lines[-1][:-2]], "cut short"),
        (lambda lines: [*lines[:2], lines[4], lines[3], lines[2], lines[5]], "out of order"),
        (lambda lines: [lines[0], lines[1].replace('"x","y"', '"y","x"'), *lines[2:]], "names"),
        (lambda lines: lines[1:], "not a file as pm.save writes"),
    ],
)
def test_an_edited_csv_is_refused(edit, cause, tmp_path):
    path = tmp_path / "a.csv"
    pm.save(pm.sweep(lambda x, y: x / y, {"x": [1, 2], "y": [3, 7]}), path)
    path.write_text("".join(edit(path.read_text().splitlines(keepends=True))))
    with pytest.raises(pm.InputError, match=cause):
        pm.load(path)


@pytest.mark.parametrize(("separator", "end"), [(";", "\r\n"), ("\t", "\n \n"), (",", ",\n,,\n")])
def test_a_csv_with_other_separators_and_empty_cells(separator, end, tmp_path):
    path, dataset = tmp_path / "a.csv", xr.Dataset({"y": ("x", [0.5, 2.5])}, {"x": [1, 2]})
    pm.save(dataset, path)
    record, table = path.read_text().split("\n", 1)
    path.write_text(f"{record}\n" + table.replace(",", separator).replace("\n", end), newline="")
    xr.testing.assert_identical(pm.load(path), dataset)


@pytest.mark.parametrize("name", ["values-1.json", "dataset-1.csv", "checkpoint-1.jsonl"])
@given(data=st.data())
def test_damage_gives_a_clear_error_or_a_value(folder, name, data):
    content = (SAMPLES / name).read_bytes()
    start = data.draw(st.integers(0, len(content)))
    patch = data.draw(st.sampled_from([b"", b"null", b"[", b"-1", b'"', b"\xff", b"1e999"]))
    (folder / name).write_bytes(content[:start] + patch + content[start + len(patch) + 1 :])
    try:
        assert pm.load(folder / name) is not None
    except pm.InputError as error:
        assert name in str(error)


def test_a_damaged_or_foreign_netcdf_file(tmp_path):
    path, values = tmp_path / "a.nc", np.linspace(1, 2, 50)
    pm.save(xr.DataArray(values, name="y"), path)
    content = path.read_bytes()
    for damaged in (content[:-100], content.replace(values[7].tobytes(), bytes(8))):
        path.write_bytes(damaged)
        with pytest.raises(pm.InputError, match="damaged"):
            pm.load(path)
    xr.Dataset({"y": 1.0}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(pm.InputError, match="open_dataset"):
        pm.load(path)


def test_loading_builds_only_known_types_of_known_versions(tmp_path):
    path = tmp_path / "a.json"
    for content, cause in [
        ({"version": 1, "value": {"$type": "pathlib.Path"}}, "no type that pmdyn stores"),
        ({"version": storage.VERSION + 1, "value": 1}, "upgrade pmdyn"),
    ]:
        path.write_text(json.dumps({"format": "pmdyn", **content}))
        with pytest.raises(pm.InputError, match=cause):
            pm.load(path)
    path.write_bytes(pickle.dumps(TABLE))
    with pytest.raises(pm.InputError, match=r"a\.json"):
        pm.load(path)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    old = xr.Dataset({"y": 1.0})
    for ending, bad, cause in [
        (".json", {"f": print}, "not plain data"),
        (".nc", xr.Dataset({"dI/dV": 1.0}), "allows no name"),
        (".csv", TABLE, "save it as .json"),
    ]:
        pm.save(old, tmp_path / f"a{ending}")
        with pytest.raises(pm.InputError, match=cause):
            pm.save(bad, tmp_path / f"a{ending}")
    monkeypatch.setattr(storage, "MAX_BYTES", 10)
    with pytest.raises(pm.TooLargeError):
        pm.save(mixed(), tmp_path / "a.csv")
    monkeypatch.undo()
    assert [pm.load(path).identical(old) for path in tmp_path.iterdir()] == [True] * 3


@pytest.mark.parametrize("ending", ENDINGS)
def test_too_much_is_refused_before_it_is_written(ending, tmp_path):
    huge = xr.Dataset({"y": (("a", "b"), np.broadcast_to(1 / 3, (30_000, 30_000)))})
    with pytest.raises(pm.TooLargeError, match="limit is 4096 MiB"):
        pm.save(huge, tmp_path / f"a{ending}")
    with pytest.raises(pm.TooLargeError, match="limit is 4096 MiB"):
        pm.save(mixed(), tmp_path / f"a{ending}", inputs={"y": [huge["y"].values]})
    assert not list(tmp_path.iterdir())


BIG = np.array([1, 2**63 + 1], "uint64")


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize(
    ("variables", "refused"),
    [
        ({"y": (("x", "k"), [BIG, BIG]), "k": BIG, "z": ("x", BIG)}, []),
        ({"y": ("x", ["a" * 131_073, ""])}, [".csv"]),
        ({"y": ("x", ["a\0b", ""])}, [".csv", ".nc"]),
        ({"y": ("x", ["a\udc80", ""])}, [".csv", ".nc"]),
        ({"y": (("x", "x"), [[1, 2], [3, 4]])}, [".csv", ".nc"]),
        ({"y": ("x", np.array([None, 1.5]))}, [".csv", ".nc"]),
    ],
    ids=["uint64", "long", "NUL", "surrogate", "repeated axis", "objects"],
)
@pytest.mark.filterwarnings("ignore:Duplicate dimension")
def test_a_dataset_comes_back_or_is_refused_when_saved(variables, refused, ending, tmp_path):
    dataset, path = xr.Dataset(variables), tmp_path / f"a{ending}"
    if ending in refused:
        with pytest.raises(pm.InputError, match=r"save (it )?as \.json"):
            pm.save(dataset, path)
        assert not path.exists()
    else:
        found = again(dataset, path)
        for name, variable in dataset.variables.items():
            assert found.variables[name].values.tolist() == variable.values.tolist()


def test_mistakes_in_the_call(tmp_path):
    with pytest.raises(TypeError, match="value comes first"):
        pm.save(tmp_path / "a.json", TABLE)
    with pytest.raises(pm.InputError, match=r"Did you mean '\.json'"):
        pm.save(TABLE, tmp_path / "a.jsn")
    with pytest.raises(FileNotFoundError, match="folder"):
        pm.save(TABLE, tmp_path / "absent" / "a.json")
    with pytest.raises(FileNotFoundError):
        pm.load(tmp_path / "a.json")
