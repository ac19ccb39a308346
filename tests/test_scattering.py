"""Scattering between residual baths, and the plots of the paper's tools."""

import pickle

import numpy as np
import pytest
from junctions import RING, random_modes
from kernels import SEMICIRCLE, UNITS, in_units, physical
from matplotlib.figure import Figure
from models import PAPER_J
from numpy.testing import assert_allclose
from scipy import linalg

import pmdyn as pm
from pmdyn import paper
from pmdyn.baths.lead import on_sites

OMEGA = np.linspace(-2, 2, 9)
SITES = {"L": [0], "R": [2, 1], "spin": [1, 0]}
MODES = {
    "L": physical(0, 3),
    "R": physical(1, 4, sites=2),
    "spin": paper.exceptional_pair(0.6, [0.5, 0.2j], energy=0.1),
}


def build(modes=MODES, scale=1.0, shift=0.0):
    modes = {name: in_units(one, scale, shift) for name, one in modes.items()}
    leads = {name: pm.Lead(one.spectral_density, 0, 0, SITES[name]) for name, one in modes.items()}
    model = pm.Model(pm.System(scale * (RING + shift * np.eye(3))), leads)
    return paper.Scattering(model, modes)


def test_green_function_is_the_inverse():
    W = [MODES[name].W for name in ("L", "R", "spin", "spin")]
    Q = linalg.block_diag(RING, *(1j * one for one in W))
    Q[3:6, :1], Q[6:10, [2, 1]] = MODES["L"].zeta, MODES["R"].zeta
    Q[10:12, 1:2] = Q[12:, :1] = MODES["spin"].zeta
    Q[:3, 3:] = Q[3:, :3].conj().T
    G, scattering = np.linalg.inv(OMEGA[:, None, None] * np.eye(14) - Q), build()
    assert_allclose(scattering.extended_green(OMEGA), G, atol=1e-12)
    assert_allclose(scattering.green(OMEGA[2]), G[2, :3, :3])
    assert_allclose(scattering.green(OMEGA, "R", "L"), G[:, 6:10, 3:6])
    left, right = (MODES[name].Gamma.diagonal().real for name in "LR")
    expected = right[:, None] * abs(G[:, 6:10, 3:6]) ** 2 * left
    assert_allclose(pickle.loads(pickle.dumps(scattering)).transmission(OMEGA, "R", "L"), expected)


@pytest.mark.parametrize(("scale", "shift"), UNITS)
@pytest.mark.parametrize("modes", [MODES, MODES | {"L": random_modes(0, 4)}])
def test_modes_add_up_to_the_effective_transmission(modes, scale, shift):
    scattering, omega = build(modes, scale, shift), scale * (OMEGA + shift)
    for to, source in [("L", "R"), ("R", "L"), ("spin", "L")]:
        expected = pm.exact.transmission(build(modes).model, OMEGA, to, source)
        resolved = scattering.transmission(omega, to, source)
        for total in (
            resolved.sum(axis=(1, 2)),
            scattering.effective_transmission(omega, to, source),
        ):
            assert_allclose(total, expected, rtol=0, atol=1e-10)
        G = scattering.green(omega)
        plus, minus = scattering.j_plus(omega, to), scattering.j_minus(omega, source)
        traces = np.einsum("wkab,wbc,wqcd,wad->wkq", plus, G, minus, G.conj())
        assert_allclose(traces, resolved, rtol=0, atol=1e-10)


@pytest.mark.parametrize("name", MODES)
def test_partial_densities_add_up_and_probability_is_conserved(name):
    scattering = build(MODES | {"L": random_modes(0, 4)})
    lead = scattering.model.leads[name]
    for part in (scattering.j_plus, scattering.j_minus):
        assert_allclose(part(OMEGA, name).sum(axis=1), on_sites(lead, lead.J(OMEGA), 3), atol=1e-12)
    leaving = sum(
        scattering.transmission(OMEGA, to, name).sum(axis=1) for to in MODES if to != name
    )
    assert_allclose(scattering.reflection(OMEGA, name).sum(axis=1) + leaving, 1)


def test_a_negative_rate_can_be_inspected():
    printed = paper.table("example-coupled")
    scattering = build({"L": printed, "R": MODES["R"]})
    resolved = scattering.transmission(OMEGA, "R", "L")
    assert resolved[..., 0].max() < 0
    physical_twin = build({"L": pm.invert(printed), "R": MODES["R"]})
    assert_allclose(
        resolved.sum(axis=(1, 2)), physical_twin.effective_transmission(OMEGA, "R", "L")
    )
    assert_allclose(scattering.reflection(OMEGA, "L").sum(axis=1) + resolved.sum(axis=1), 1)


def test_bad_input():
    scattering = build()
    leads = scattering.model.leads
    dark = pm.Model(pm.System(np.diag([0.0, 0.5])), {"L": leads["L"]})
    for call, message in [
        (lambda: paper.Scattering(scattering.model, {"L": MODES["L"]}), "one entry for each"),
        (lambda: paper.Scattering(dark, {"L": MODES["R"]}), "2 columns"),
        (lambda: paper.Scattering(dark, {"L": MODES["L"]}).green(0.5), "no bath damps"),
        (lambda: paper.Scattering(pm.Model(pm.System(RING, {(0, 1): 1}), leads), MODES), "quadr"),
        (lambda: scattering.transmission(0.0, "l", "R"), "Did you mean 'L'"),
        (lambda: scattering.effective_transmission(0.0, "L", "L"), "use reflection"),
    ]:
        with pytest.raises(pm.InputError, match=message):
            call()


@pytest.fixture
def ax():
    return Figure().subplots()


def test_plot_of_terms(ax):
    assert pm.plots.terms(MODES["spin"], OMEGA, ax=ax) is ax
    *parts, total = (line.get_ydata() for line in ax.lines)
    assert len(parts) == 2
    assert_allclose([sum(parts), total], [MODES["spin"].spectral_density(OMEGA)] * 2)


def test_plot_of_a_kernel(ax):
    mode, t = pm.Pseudomodes([1.0], [2.0], [1.0]), np.linspace(0, 3, 7)
    assert pm.plots.kernel(mode, t, PAPER_J, ax=ax) is ax
    expected = [np.exp(-t) * np.cos(t), -np.exp(-t) * np.sin(t), PAPER_J.kernel(t).real]
    assert_allclose([line.get_ydata() for line in ax.lines], expected)


def test_plot_of_a_ripple(ax):
    modes = pm.fit(SEMICIRCLE, 60, method="paired-grid", width_ratio=0.8)
    assert pm.plots.ripple(modes, OMEGA, ax=ax) is ax
    bounds = np.outer(paper.eta2([0, 0.5], 0.8), SEMICIRCLE(OMEGA))
    assert_allclose([line.get_ydata() for line in ax.lines[1:3]], bounds)
    with pytest.raises(pm.InputError, match='method="grid"'):
        pm.plots.ripple(MODES["L"], OMEGA, ax=ax)


def test_plots_by_mode(ax):
    band = pm.Semicircle(0.5, 1.0)
    leads = {"L": pm.Lead(band, 0.1, 0.25, [0, 1]), "R": pm.Lead(band, 0.1, -0.25, [0, 1])}
    model = pm.Model(pm.System(np.diag([0.2, -0.1])), leads)
    extended = pm.embed(model, 60, method="grid", width_ratio=1.5)
    state, scattering = extended.steady_state(), paper.Scattering(model, extended.modes)
    assert pm.plots.mode_currents(state, "L", extended.modes["L"], ax=ax) is ax
    assert_allclose(ax.lines[0].get_ydata().sum(), state.current("L"))
    assert pm.plots.mode_transmission(scattering, 0.1, "R", "L", ax=ax) is ax
    assert_allclose(
        ax.images[0].get_array().sum(), scattering.effective_transmission(0.1, "R", "L")
    )
