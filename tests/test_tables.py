"""Tables of J, as programs and people save them."""

import ast
import io
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pmdyn as pm
from pmdyn.files import table

OMEGA, VALUES = [-1.5, 0.25, 2.0], [0.0, 1.25, 0.5]
PLAIN = "-1.5 0\n0.25 1.25\n2 0.5\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "J.dat"

    def run(content, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return pm.read_spectral_density(path, **options)

    return run


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        *(PLAIN.replace(" ", separator) for separator in (" ", "\t", ",", ", ", ";", " | ")),
        *(PLAIN.replace(" ", separator).replace(".", ",") for separator in " \t;"),
        '"-1,5","0"\n"0,25","1,25"\n"2","0,5"',
        "-1.5-0.0E+00\n0.25 1.25\n2 0.5\n",
        " -1.5D+00  0.0D0\n  2.5d-01  +.125E+01\n  0.2+001  0.5000\n",
        *(PLAIN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", " # note\n")),
        *(PLAIN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        *(f"Énergie J\n{PLAIN}".encode(code) for code in ("cp1252", "mac-roman")),
        f"Энергия J\n{PLAIN}".encode("cp1251"),
        f'# NEPTS 3 NPROJ 1\n@ XAXIS LABEL "ENERGY"\n{PLAIN}&\n',
        "Sample 7, run of 3 May;\n;\nω (eV);J (eV)\n−1,5;0\n;\n0,25;1,25\n2;0,5\nEnd;\n",
        "2 0.5\n0.25 1.25\n-1.5 0\n",
        "J,energy\n0,-1.5\n1.25,0.25\n0.5,2\n",
        "-1.5 -2e-12\n0.25 1.25\n0.25 1.25\n2 0.5",
        f"3\n{PLAIN}",
        npy(np.array([OMEGA, VALUES])),
        npy(np.array([OMEGA, VALUES], "float32").T),
    ],
)
def test_one_table_in_many_forms(read, content):
    assert read(content) == pm.Tabulated(OMEGA, VALUES)


@given(
    st.lists(st.floats(-1e30, 1e30), min_size=2, max_size=8, unique=True),
    st.sampled_from([(" ", "."), (",", "."), (";", ","), ("\t", ","), (" ", ",")]),
    st.sampled_from(["utf-8", "utf-16"]),
)
def test_numbers_are_read_to_the_last_bit(read, energies, marks, encoding):
    omega = np.sort(energies)
    values = 1 + abs(omega) / 3
    text = "\n".join(f"{x:.17e}|{y:.17E}" for x, y in zip(omega, values, strict=True))
    content = text.replace(".", marks[1]).replace("|", marks[0]).encode(encoding)
    assert read(content, real_axis=True) == pm.Tabulated(omega, values)


def test_a_logarithmic_mesh_with_a_step(read):
    J = read("-1 0\n-0.2 0\n-0.2 0.1\n-1e-99 0.1\n+1e-99 0.1\n0.2 0.1\n0.20000001 0\n1 0")
    assert 2 * np.pi * J.kernel(0.0) == pytest.approx(0.04)


@pytest.mark.parametrize(
    ("options", "omega", "value"),
    [
        ({"convention": "-Im Delta"}, 0.25, 2.5),
        ({"convention": "Im Δ", "scale": -1}, 0.25, 2.5),
        ({"convention": "dos", "coupling": 0.5}, 0.25, 2 * np.pi * 0.25 * 1.25),
        ({"convention": "dos", "coupling": 0.5, "unit": 4}, 1.0, 2 * np.pi * 0.25 * 1.25 / 4),
        ({"unit": 1e-24, "shift": 1e-24, "scale": 2}, 1.25e-24, 2.5e-24),
    ],
)
def test_conventions_and_units(read, options, omega, value):
    assert read(PLAIN, **options)(omega) == pytest.approx(value, rel=1e-12, abs=0)


SPINS = "# E (eV)  up  down\n-1.5 9 0\n0.25 9 1.25\n2 9 0.5\n"
BLOCKS = "-1.5 9\n0.25 9\n2 9\n  \n-1.5 0\n0.25 -1.25\n2 -0.5\n"


@pytest.mark.parametrize(
    ("content", "given", "cause", "cure"),
    [
        (SPINS, {}, "3 columns.*columns=", {"columns": "down"}),
        (SPINS, {"columns": "dwn"}, "Did you mean 'down'", {"columns": (0, 2)}),
        (SPINS.replace("down", "down EF = 2.5 eV"), {}, "headed", {"columns": "down"}),
        (BLOCKS, {}, "line 5.*2 blocks.*block=0", {"block": 1, "scale": -1}),
        (BLOCKS, {"block": 1}, "scale=-1", {"block": 1, "scale": -1}),
        ("-1,500;0\n0,250;1,250\n2;0,500", {"decimal": "."}, "line|no row", {"decimal": ","}),
        (PLAIN + "3\n", {}, r"line 4.*lines=\(1, 3\)", {"lines": (1, 3)}),
        ("-1.5 -0.1\n0.25 1.25\n2 0.5", {}, "negative.*noise=", {"noise": 0.1}),
    ],
)
def test_an_error_names_the_option_that_settles_it(read, content, given, cause, cure):
    with pytest.raises(pm.InputError, match=cause):
        read(content, **given)
    assert read(content, **cure) == pm.Tabulated(OMEGA, VALUES)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("".join(f"{0.1354 * (2 * n + 1):.6f} -1 -2\n" for n in range(9)), "Matsubara"),
        ("1,000\t2,500\n2,000\t1,250\n", "decimals or thousands"),
        ("0,5;1\n1,5;1.234,5\n2,5;1\n", "line 2.*thousands, give decimal=','"),
        ("0.5 0.1-0.2k\n0.6 0.1-0.3k\n", "no row with two numbers"),
        ("0 1\n1 NaN\n2 1\n", "line 2"),
        ("0,1\n1,#N/A\n2,1\n", "line 2"),
        ("about 0,1\n1,2\n2,1\n", "line 1"),
        ("0 1\n1 *****\n2 1\n", "line 2"),
        ("# tau Delta\n0 1\n1 2\n", "imaginary frequency or time"),
        ("0 80 meV\n1 0.2 eV\n", "line 2 .*one unit"),
        ("".join(f"{k // 2} {1 + k % 2}\n" for k in range(12)), "several curves alternate"),
        ("", "empty"),
        ("0 1\n", "two energies"),
        (b"PK\x03\x04", "xlsx"),
        (npy(np.array([{}, {}])), "Python objects"),
        (npy(np.ones((5, 2)))[:-8], "damaged"),
    ],
)
def test_what_is_no_table_of_J(read, content, cause):
    with pytest.raises(pm.InputError, match=rf"J\.dat: .*{cause}"):
        read(content)


def suggestions(error):
    """The sets of options that a message suggests."""
    option = r"[a-z_]+=(?:\([^()]*\)|'[^']*'|[-\w.]+)"
    found = re.findall(rf"(?<=\s){option}(?:, {option})*(?=;|$)", str(error))
    calls = (ast.parse(f"f({text})", mode="eval").body for text in found)
    return [{one.arg: ast.literal_eval(one.value) for one in call.keywords} for call in calls]


def refusal(read, content, cause, **options):
    with pytest.raises(pm.InputError, match=cause) as caught:
        read(content, **options)
    return suggestions(caught.value)


@pytest.mark.parametrize("separator", ",\t;")
@pytest.mark.parametrize("index", [[0, 1, 2], [1, 2, 3], [7, 2, 40]])
def test_a_row_counter_is_not_taken_for_the_energies(read, separator, index):
    def saved(name):
        return pd.DataFrame({name: OMEGA, "Gamma": VALUES}, index).to_csv(sep=separator)

    assert read(saved("energy_eV"), columns="Gamma") == pm.Tabulated(OMEGA, VALUES)
    assert refusal(read, saved("x"), "number the rows", columns="Gamma") == [{"columns": (1, 2)}]
    assert refusal(read, saved("x"), "3 columns") == [{"columns": (1, 2)}]


MESH = np.linspace(1.5, 4.25, 12)
PEAK, RISE = 1 / (4 + 8 * (MESH - 2.6) ** 2), MESH**2
COUNT = np.arange(len(MESH))


def lined(form, *columns):
    rows = zip(*(np.asarray(column).tolist() for column in columns or (MESH, PEAK)), strict=True)
    return "".join(form.format(*row) + "\n" for row in rows)


def is_the_peak(J):
    return np.allclose([J.omega, J.values], [MESH, PEAK], 1e-6, 0)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (str(np.c_[MESH, PEAK]), {}),
        ("{" + lined("{{{}, {}}},")[:-2] + "}", {}),
        (f"{lined('{}', MESH)};{lined('{}', PEAK)}".replace("\n", " ").replace(";", "\n"), {}),
        ("A =\n\n   1.0e+03 *\n\n" + lined("  {}  {}", MESH / 1000, PEAK / 1000), {}),
        *((lined("{} {}" + power, MESH, 10 * PEAK), {}) for power in (" x10^-1", " E-01")),
        (lined("{} eV {} meV"), {}),
        (pd.DataFrame({"E": MESH, "J": PEAK}).to_string(float_format=str), {"columns": "J"}),
        ("up,,down,\nX,Y,X,Y\n" + lined("{},{},{},{}", RISE, MESH, MESH, PEAK), {"columns": 3}),
    ],
    ids=range(9),
)
def test_tables_as_other_programs_print_them(read, content, options):
    assert is_the_peak(read(content, **options))


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (pd.DataFrame(np.c_[MESH, PEAK]).to_csv(index=False), {}),
        *((head + lined("{} {}"), {}) for head in ("1 12\n", "0.01 0.9\n")),
        (lined("{},{}") + f"\n{MESH.sum()},{PEAK.sum()}\n", {}),
        (lined("{} {} {}", COUNT, PEAK, MESH), {"columns": 1}),
        (lined("{} {} {}", COUNT - 5, MESH, PEAK), {"columns": 2}),
        (lined("{} {} {} {}", COUNT, COUNT + 1, MESH, PEAK), {"columns": 3}),
        (lined("0.05 {} {}"), {"columns": 2}),
        ("J x\n" + lined("{1} {0}"), {"columns": "J"}),
        ("# Fermi energy 0.35\n" + lined("{} {} {}", MESH, RISE, PEAK), {"columns": 2}),
    ],
    ids=range(10),
)
def test_stray_rows_and_columns_bring_a_question_whose_first_answer_is_right(
    read, content, options
):
    cure = refusal(read, content, "give", **options)[0]
    assert is_the_peak(read(content, **options | cure))


@pytest.mark.parametrize(
    "title", ["Lead energy", "Real data", "# Fermi energy", "Sample 7", "Gamma vs", "Run tau"]
)
@pytest.mark.parametrize("values", [PEAK, RISE], ids=["peak", "rise"])
def test_a_title_with_a_word_for_each_column_chooses_nothing(read, title, values):
    J = read(f"{title}\n" + lined("{} {}", MESH, values), convention="-Im Delta")
    assert pm.Tabulated(MESH, 2 * values) == J


@pytest.mark.parametrize(
    ("title", "separator"),
    [
        ("Hybridisation of lead", " "),
        ("Spin down data", " "),
        ("Coupling versus energy", " "),
        ("Sample 7, run of 3 May, down", ","),
    ],
)
def test_a_title_is_no_header(read, title, separator):
    rows = lined(separator.join(["{}"] * 3), MESH, RISE, PEAK)
    with pytest.raises(pm.InputError, match=f"3 columns, under '{title}'"):
        read(f"{title}\n{rows}")
    header = separator.join(["E", "up", "down"])
    for head in f"{title}\n{header}", f"# {header}\n# {title}":
        assert is_the_peak(read(f"{head}\n{rows}", columns="down"))
        with pytest.raises(pm.InputError, match="the choices are 'E', 'up', 'down'"):
            read(f"{head}\n{rows}", columns=title.split(separator)[0])


def test_plain_words_can_still_be_a_header(read):
    assert is_the_peak(
        read("bias left right\n" + lined("{} {} {}", MESH, RISE, PEAK), columns="right")
    )
    assert is_the_peak(read("Gamma energy\n" + lined("{1} {0}")))
    refusal(read, "Gamma energy\n" + lined("{1} {0}", MESH, RISE), "may be a title")


def test_rows_that_only_look_stray_are_read(read):
    for omega in np.append(MESH, 50), np.geomspace(1e-9, 1, 10):
        for J in omega, omega**-0.6, 0 * omega + 1, np.append(omega[:-1], 0):
            assert read(lined("{} {}", omega, J)) == pm.Tabulated(omega, J)
    stairs = read(lined("{} {}", np.repeat(MESH, 2)[1:-1], np.repeat(PEAK[1:], 2)))
    np.testing.assert_allclose(stairs(MESH[1:] - 0.1), PEAK[1:])


def test_a_choice_that_may_be_wrong_warns(read):
    with pytest.warns(pm.AccuracyWarning, match=r"column 2 may hold them.*columns=\(2, 3\)"):
        read(lined("{} {} {} {}", 2 * MESH + 0.1, RISE, MESH, PEAK), columns=3)
    with pytest.warns(pm.AccuracyWarning, match="headed as a real part"):
        read(
            "w ReD ImD\n" + lined("{} {} -{}", MESH, RISE, PEAK), columns=1, convention="-Im Delta"
        )


def test_an_index_of_energies_is_read_and_a_bare_counter_is_not(read):
    assert read(pd.Series(VALUES, OMEGA, name="J").to_csv()) == pm.Tabulated(OMEGA, VALUES)
    assert refusal(read, pd.Series(VALUES, name="J").to_csv(), "only numbers the rows")
    assert read("0 1 0\n1 2 3\n2 0 0", columns=2) == pm.Tabulated([0, 1, 2], [0, 3, 0])


@pytest.mark.parametrize(
    "row",
    [
        *("{} {}{:+}i", "{},{}{:+}j", "{};{}{:+}I", "{}\t{:.3e}{:+.3e}i", "{} {} {:+}i"),
        *("({}+0j)  ({}{:+}j)", "{} ({},{})", "{}, ( {:.3E} , {:.3E} )", '{},"({},{})"'),
        *("{} {}+{}j", "{}+0.01i {}{:+}im", "{0} {2}j", "{0} {1} - i*{3}"),
        *("{0}  {1} - {3}i", "{0} + 0.0i  {1} - {3}i", "{0}\t{1} - {3}*I"),
    ],
)
def test_complex_values_are_the_hybridisation(read, row):
    parts = zip(OMEGA, [0.1, -0.3, 0.2], np.divide(VALUES, 2).tolist(), strict=True)
    content = "\n".join(row.format(x, real, -size, size) for x, real, size in parts)
    for convention in ("Im Delta", "-Im Delta"):
        assert read(content, convention=convention) == pm.Tabulated(OMEGA, VALUES)
    assert refusal(read, content, "complex") == [{"convention": "Im Delta"}]


def test_complex_arrays_and_imaginary_energies(read):
    delta = 0.3 - 0.5j * np.array(VALUES)
    assert read(npy(np.array([OMEGA, delta])), convention="Im Delta") == pm.Tabulated(OMEGA, VALUES)
    assert read(npy(np.array([OMEGA, VALUES], complex))) == pm.Tabulated(OMEGA, VALUES)
    assert not refusal(read, "0.1j 1-2j\n0.3j 1-1j\n0.5j 1-1j", "Matsubara", convention="Im Delta")


@pytest.mark.parametrize("more", ["", " 0.0 0.0 0.0", " 0.0"])
def test_a_head_of_numbers_that_counts_the_rows(read, more):
    count = " 2.0 -1.5 3 0.4 1.0\n"
    head = f" 2 2 1 0\n 0.1E+02 0.2E-09 0.3E-09 0.4E-09 0.5E-15\n 1.0E-004\n CAR\n name\n{count}"
    content = head + PLAIN.replace("\n", f"{more}\n")
    assert read(content, columns=1) == pm.Tabulated(OMEGA, VALUES)
    projected = content + 2 * (count + PLAIN.replace("\n", " 0.1" * 8 + "\n"))
    assert refusal(read, projected, "more tables", columns=1) == [{"lines": (7, 9)}]


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("where", range(7))
def test_swapped_rows_are_sorted_and_make_no_blocks(read, where, step):
    omega, values = np.linspace(-1, 1, 8), np.array([0, 1, 3, 2, 5, 4, 1, 0])
    rows = [f"{x} {y}\n" for x, y in zip(omega, values, strict=True)][::step]
    rows[where : where + 2] = rows[where + 1], rows[where]
    for options in ({}, {"block": 0}):
        assert {"sort": True} in refusal(read, "".join(rows), "out of order", **options)
    assert read("".join(rows), sort=True) == pm.Tabulated(omega, values)
    two = "".join(rows + [f"{x} 9\n" for x in omega[::step]])
    assert read(two, block=0, sort=True) == pm.Tabulated(omega, values)
    assert refusal(read, two, "2 blocks", sort=True) == [{"block": 0}]


def test_the_real_part_of_a_self_energy_is_no_noise(read):
    omega = np.linspace(-1, 4, 21)
    sigma = 1 / (omega + 0.5j)
    content = npy(np.array([omega, sigma.real, sigma.imag]))
    (cure,) = refusal(read, content, "no spectral density", columns=1, convention="Im Delta")
    assert cure == {"columns": (0, 2)}
    assert not refusal(read, npy(np.array([omega, sigma.real])), "no spectral density")


@pytest.mark.parametrize("digits", [4, 7, 10, "float32"])
@pytest.mark.filterwarnings("ignore::pmdyn.errors.AccuracyWarning")
def test_a_rounded_matrix_of_rank_one(digits):
    omega, v = np.linspace(-1, 1, 41), np.array([0.6, 0.8j * np.exp(0.3j)])
    exact = np.multiply.outer(np.sqrt(1 - omega**2), np.outer(v, v.conj()))
    rounded = exact.astype("complex64") if digits == "float32" else exact.round(digits)
    J = pm.Tabulated(omega, rounded)
    assert np.linalg.eigvalsh(J.values).min() > -1e-10
    assert abs(J.values - exact).max() < 2 * abs(rounded - exact).max() + 1e-15
    assert pm.Tabulated(J.omega, J.values) == J


@pytest.mark.slow
def test_a_rounded_matrix_factor():
    band = pm.Lorentzian(1, 1)
    J = band * [[1, 0.7071068], [0.7071068, 0.5]]
    np.testing.assert_allclose(np.linalg.eigvalsh(J(0.0)), [0, 1.5], 1e-7, 1e-15)
    sampled = pm.SpectralDensity.from_function(
        lambda x: (1 - x * x) * np.array([[1, 0.7071068], [0.7071068, 0.5]]), (-1, 1)
    )
    np.testing.assert_allclose(sampled(0.0), J(0.0), 1e-10)
    with pytest.warns(pm.AccuracyWarning, match="taken for rounding"):
        band * [[1, 0.71], [0.71, 0.5]]
    with pytest.raises(pm.InputError, match="negative eigenvalue"):
        band * [[1, 0.8], [0.8, 0.5]]


OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "columns": st.sampled_from([1, "E", (1, 0)]),
        "block": st.integers(0, 2),
        "decimal": st.sampled_from(".,"),
        "lines": st.just((2, 4)),
    },
)
CELLS = st.sampled_from(["0.5", "1", "2", "0", "-0.05", "-3", "nan", "1-2j", "x", "", "1,250"])
ENERGIES = st.lists(st.sampled_from([0, 1, 2, 3, 5, 7, -0.5, 0.5]), min_size=2, max_size=8)


@pytest.mark.slow
@settings(max_examples=200)
@given(ENERGIES | ENERGIES.map(sorted), st.integers(1, 3), st.sampled_from(" ;"), st.data())
@pytest.mark.filterwarnings("ignore::pmdyn.errors.AccuracyWarning")
def test_every_suggested_option_works(read, energies, width, separator, data):
    rows = [[str(x), *(data.draw(CELLS) for _ in range(width))] for x in energies]
    content, options = "\n".join(map(separator.join, rows)), data.draw(OPTIONS)
    try:
        read(content, **options)
    except pm.InputError as error:
        for cure in suggestions(error):
            assert read(content, **options | cure).values.max() > 0


def test_visible_noise_warns(read):
    with pytest.warns(pm.AccuracyWarning, match="set to zero"):
        assert read("-1.5 -0.002\n0.25 1.25\n2 0.5") == pm.Tabulated(OMEGA, VALUES)


def test_limits(read, monkeypatch, tmp_path):
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(table.MAX_BYTES + 1)
    with pytest.raises(pm.TooLargeError, match="limit is 256 MiB"):
        pm.read_spectral_density(tmp_path / "huge")
    monkeypatch.setattr(table, "MAX_ROWS", 2)
    with pytest.raises(pm.TooLargeError, match="3 rows"):
        read(PLAIN)


PIECES = [
    *'013 \t,;|.-+eDj()#"\n\r',
    "\n",
    "1 2\n",
    "3 4\n",
    "nan",
    "1e999",
    "1e-320",
    "E",
    "٣",
    "²",
]
TEXT = st.lists(st.sampled_from(PIECES), max_size=30).map("".join)


@pytest.mark.slow
@settings(max_examples=200)
@given(TEXT | st.text() | st.binary() | st.binary().map(b"\x93NUMPY\x01\x00".__add__), OPTIONS)
@pytest.mark.filterwarnings("ignore::pmdyn.errors.AccuracyWarning")
def test_any_content_gives_a_table_or_a_clear_error(read, content, options):
    try:
        J = read(content, **options)
    except pm.InputError as error:
        assert "J.dat: " in str(error)
    else:
        assert np.all(np.diff(J.omega) > 0) and J.values.min() >= 0
