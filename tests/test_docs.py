"""The code of the manual and of the README runs and prints what they show; so do the examples."""

import re
import runpy
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pytest
from exact_models import landauer, lorentzian_sigma, semicircle_sigma
from kernels import printed_error
from superconducting import wide_self_energy

import pmdyn as pm

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"```python\n(.*?)```\n(?:\s*<!-- output -->\n```text\n(.*?)```)?", re.DOTALL)
NUMBER = re.compile(r"-?\d+\.\d*(?:e[-+]\d+)?|-?\de[-+]\d+")


def same_number(printed, shown):
    """Equal to one in the last digit shown, or in the fifth; rounding errors are all alike."""
    digits, _, exponent = shown.partition("e")
    last = 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))
    return abs(float(printed) - float(shown)) <= max(1.01 * last, 1e-5 * abs(float(shown)), 1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text("utf-8"))], ids=lambda p: p.name
)
def test_a_page_prints_what_it_shows(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "page"}
    for code, shown in BLOCK.findall(page.read_text("utf-8")):
        exec(compile(code, page.name, "exec"), namespace)
        printed = capsys.readouterr().out
        assert NUMBER.sub("#", printed).split() == NUMBER.sub("#", shown).split(), printed
        assert all(map(same_number, NUMBER.findall(printed), NUMBER.findall(shown))), printed
    plt.close("all")


@pytest.mark.slow
def test_the_notebook_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    notebook = nbformat.read(ROOT / "examples/tour.ipynb", as_version=4)
    nbformat.validate(notebook)
    namespace = {"__name__": "tour"}
    for cell in notebook.cells:
        if cell.cell_type == "code":
            exec(compile(cell.source, "tour.ipynb", "exec"), namespace)
    plt.close("all")
    # The exact theory checks the tour's level with no interaction.
    printed = capsys.readouterr().out
    assert number_at("pseudomodes #", printed) == pytest.approx(number_at("exact #", printed), 1e-2)


def number_at(pattern, printed):
    """The number that an example printed where `pattern` has a #."""
    return float(re.search(pattern.replace("#", f"({NUMBER.pattern})"), printed)[1])


# The stored values below are from QuTiP's HEOMSolver, run to long times on its own Padé expansion
# of each Lorentzian lead, with no part of pmdyn.
def check_anderson(printed, _):
    # Depth 3 with 4 Padé terms. Depth 2 gives 0.0382, so this is itself good to a few percent.
    assert number_at("current #", printed) == pytest.approx(0.0428, rel=0.05)


def check_chain_length(printed, _):
    model = runpy.run_path(str(ROOT / "examples/chain_length.py"))["chain"](4, 3.0)
    hierarchy = pm.steady_state(model, solver="balanced", rtol=0.05, check=False).current("L")
    assert number_at("4 sites: current #", printed) == pytest.approx(hierarchy, rel=0.01)


def check_andreev_states(printed, _):
    # Andreev and quasiparticle scattering off a level at 0, under the thermal window.
    omega = np.linspace(-0.6, 1.4, 2001)
    sigma = wide_self_energy(omega + 0.02j, 0.6, 1.0, 0.0)
    G = np.linalg.inv((omega + 0.05j)[:, None, None] * np.eye(2) - sigma)
    reflection, andreev = abs(1 - 0.1j * G[:, 0, 0]) ** 2, abs(0.1 * G[:, 1, 0]) ** 2
    window = 1 / (4 * 0.05 * np.cosh((omega - 0.4) / 0.1) ** 2)
    expected = 2 * np.trapezoid((1 - reflection + andreev) * window, omega)
    assert number_at("dI/dV = #", printed) == pytest.approx(expected, rel=0.02)


def check_josephson_dot(printed, _):
    # NRG at T = η = 0: Bobok et al., Phys. Rev. B 112, 205418. The broadening takes off a percent.
    assert number_at("current #", printed) == pytest.approx(0.3796, rel=0.03)


def check_charge_pump(printed, _):
    # Depth 2, which is exact without interactions; 6 and 9 Padé terms agree to 2e-7.
    assert number_at("period +8: # particles", printed) == pytest.approx(0.0085374, abs=2e-5)


def check_coulomb_diamonds(_, folder):
    current = pm.load(folder / "coulomb_diamonds.nc")["current"].sel(gate=0).values
    # At the bias 2.52: depth 3 with 4 Padé terms. Depth 2 gives 0.0681.
    assert current == pytest.approx([0, 0.0684], rel=0.01, abs=1e-9)


def check_demo(printed, _):
    assert len(printed.splitlines()) <= 30
    current = landauer(lambda x: semicircle_sigma(x, 1.0) + lorentzian_sigma(x, 0.24 / 9, 3.0))[1]
    assert number_at("#  exact", printed) == pytest.approx(current, abs=1e-5)
    assert number_at("#  off by .* The thermal fit", printed) == pytest.approx(current, rel=0.02)


def check_engine_heat(printed, _):
    # Landauer, for bands of half-width 0.4 about the level, counted from there.
    def integrand(x):
        sigma = 0.2 / 0.8 * (x - 1j * np.sqrt(0.4**2 - x**2))
        window = 1 / (np.exp(x + 1) + 1) - 1 / (np.exp((x + 0.6) / 0.25) + 1)
        return (x + 1) * window * abs(2 * sigma.imag / (x - 2 * sigma)) ** 2 / (2 * np.pi)

    x = np.linspace(-0.4, 0.4, 2001)
    heat = np.trapezoid(integrand(x), x)
    found, error = (number_at(f"t = 4000: heat current {p}", printed) for p in ("#", r"\S+ ± #"))
    # One bar is a 95% interval, which a sample may miss by chance.
    assert abs(found - heat) < 2 * error < 0.4 * heat


def check_franck_condon(printed, _):
    # The rate equation: below the first step only the vibrational ground states take part, with the
    # Franck–Condon factor 1/e. Cotunnelling adds about a percent.
    current = np.tanh(0.5 / 2 / 0.1) / (2 * np.e)
    assert number_at("current #", printed) == pytest.approx(current, rel=0.02)


def check_two_emitters(printed, _):
    # The symmetric state swings into the cavity and back at √2·g, and is damped by a quarter of its
    # loss of 0.5. After half a swing its sign is reversed.
    amplitude = np.exp(-0.125 * np.pi / np.sqrt(2 - 0.125**2))
    assert number_at("up to #", printed) == pytest.approx((1 + amplitude) ** 2 / 4, abs=2e-3)


def check_heat_engine(printed, _):
    # The quick run embeds only the first of its loads that gives power, 0.15.
    sigma = partial(semicircle_sigma, height=0.05, half_width=3.0)
    power = 0.15 * landauer(sigma, 0.9, T=(0.4, 0.2), mu=(0.0, 0.15), edge=3.0)[1]
    assert number_at("J = 0.05: power #", printed) == pytest.approx(power, rel=0.01)


def check_kondo(printed, _):
    # Friedel's sum rule, with the T² correction of Fermi-liquid theory for a wide band.
    assert number_at(r"πA\(0\) = #", printed) == pytest.approx(0.973, rel=0.01)


def check_mollow(printed, _):
    # The phonons lower the Rabi frequency by e^(−½ ∫ dω αω e^(−ω²/ω_c²) coth(ω/2T)).
    omega = np.linspace(1e-4, 12, 4001)
    weights = 0.03 * omega * np.exp(-((omega / 2.2) ** 2)) / np.tanh(omega / (2 * 4 * 0.1309))
    lowered = 0.25 * np.exp(-np.trapezoid(weights, omega) / 2)
    assert number_at("no phonons: side peak at #", printed) == pytest.approx(0.25, rel=0.01)
    assert number_at("4 K: side peak at #", printed) == pytest.approx(lowered, rel=0.01)


def check_dmft(printed, _):
    # Dynamical mean-field theory with exact diagonalisation, at U = 1 and T = 0.05.
    assert number_at("double occupancy #", printed) == pytest.approx(0.1626, abs=1e-3)


def check_paper_figures(printed, _):
    found = number_at("paper, coupled: #%", printed), number_at("that rate zeroed: #%", printed)
    errors = printed_error("semicircle-coupled"), printed_error("example-coupled", zeroed=True)
    assert found == pytest.approx([100 * error for error in errors], abs=0.01)


def check_turnstile(printed, _):
    # Sequential tunnelling: the empty dot fills at the rate 2J and empties at J, for ∫J dt = 4.8.
    filled, emptied = 1 - np.exp(-2 * 4.8), 1 - np.exp(-4.8)
    charge = filled * emptied / (filled + emptied - filled * emptied)
    assert number_at("U = 9: # electrons", printed) == pytest.approx(charge, abs=0.02)


def check_voltage_step(printed, _):
    model = runpy.run_path(str(ROOT / "examples/voltage_step.py"))["junction"](2.0)
    exact = pm.exact.evolve(model, [2.0], "steady").current("L")[0]
    assert number_at("current # at t = 2", printed) == pytest.approx(exact, rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_an_example_gives_the_right_number_and_saves_its_figure(script, tmp_path, capsys):
    runpy.run_path(str(script))["main"](tmp_path, quick=True)
    globals()[f"check_{script.stem}"](capsys.readouterr().out, tmp_path)
    pictures = [plt.imread(path) for path in tmp_path.glob("*.png")]
    assert pictures and all(picture.std() > 0 for picture in pictures)


def test_the_reference_lists_every_public_name():
    listed = set(re.findall(r"^::: .*\.(\w+)$", (ROOT / "docs/api.md").read_text("utf-8"), re.M))
    public = {
        name for module in (pm, pm.exact, pm.paper, pm.plots, pm.solvers) for name in module.__all__
    }
    assert public - listed == {"exact", "paper", "plots", "solvers"}
