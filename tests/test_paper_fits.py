"""The paper's tables, and its fits: ESPRIT, Prony, uncoupled modes and the two grids."""

import warnings

import numpy as np
import pytest
from exact_models import landauer, semicircle_sigma
from kernels import SEMICIRCLE, UNITS, diagonalized, physical, printed_error, turning_band
from models import PAPER_J
from numpy.testing import assert_allclose

import pmdyn as pm
from pmdyn import paper

KERNEL_FITS = [paper.esprit, paper.prony]
GRIDS = ["grid", "paired-grid"]
METHODS = ["esprit", "prony", "diagonal", *GRIDS]
OMEGA = np.linspace(-30, 30, 60001)
# What `printed_error` sums from the paper's tables. Storing it exposes a change to a table.
TABLE_ERRORS = {
    "semicircle-uncoupled": 0.208,
    "semicircle-coupled": 0.010,
    "example-uncoupled": 0.151,
    "example-coupled": 0.028,
}


def quietly(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pm.AccuracyWarning)
        return function(*arguments, **options)


def summed_error(fit, J):
    return abs(fit.spectral_density(OMEGA) - J(OMEGA)).sum() / J(OMEGA).sum()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "J", "methods"),
    [
        ("semicircle-uncoupled", SEMICIRCLE, ["diagonal"]),
        ("semicircle-coupled", SEMICIRCLE, ["esprit", "prony"]),
        ("example-uncoupled", PAPER_J, ["diagonal"]),
        ("example-coupled", PAPER_J, ["esprit", "prony"]),
    ],
)
def test_tables_and_fits_of_their_kind(name, J, methods):
    printed = summed_error(paper.table(name), J)
    assert_allclose(printed, printed_error(name), rtol=1e-8)
    assert round(printed, 3) == TABLE_ERRORS[name]
    assert_allclose(paper.spectral_error(paper.table(name), J, window=(-30, 30)), printed, 2e-3)
    for method in methods:
        modes = quietly(pm.fit, J, 6, method=method)
        assert len(modes) == 6 and modes.rates[0] >= 0
        assert summed_error(modes, J) < printed
        assert (paper.kind(modes) == "diagonal") == (method == "diagonal")


def test_table_with_its_negative_rate_zeroed():
    zeroed = paper.zero_negative_rates(paper.table("example-coupled")).modes
    expected = printed_error("example-coupled", zeroed=True)
    assert_allclose(summed_error(zeroed, PAPER_J), expected, rtol=1e-8)


@pytest.mark.parametrize("sites", [1, 2])
@pytest.mark.parametrize("method", KERNEL_FITS)
def test_exponentials_are_recovered(method, sites):
    modes = physical(7, 4, sites)
    known, found = diagonalized(modes), method(modes.spectral_density, 6)
    order = np.argsort(known.energies)
    assert_allclose(found.poles, known.poles[order], atol=1e-7)
    assert_allclose(found.kappa, known.kappa[order], atol=1e-6)


@pytest.mark.parametrize("method", KERNEL_FITS)
@pytest.mark.parametrize("J", [pm.FlatBand(1, 1, 0.3) + pm.Semicircle(2, 0.5), turning_band()])
def test_kernel_fits_keep_their_constraints(method, J):
    searched = method(J, 5)
    for kernel in (searched, method(J, 5, duration=0.5), method(J, 5, duration=400)):
        start = np.atleast_2d(kernel.kappa.sum(axis=0))
        assert len(kernel) <= 5 and kernel.shape == J.shape and kernel.widths.min() > 0
        assert abs(start - start.conj().T).max() < 1e-12 * abs(kernel.kappa).max()
        assert paper.spectral_error(searched, J) <= paper.spectral_error(kernel, J)
    assert paper.spectral_error(searched, J) < 0.1


def test_a_fit_reports_its_repair():
    assert paper.esprit(SEMICIRCLE, 6).spectral_density(OMEGA).min() < -1e-4
    modes = pm.fit(SEMICIRCLE, 6, method="esprit")
    assert 1e-4 < modes.report.repair < 0.01 and "repair=" in repr(modes)
    assert pm.fit(PAPER_J, 6, method="esprit").report.repair == 0


@pytest.mark.parametrize("method", METHODS[:3])
def test_lorentzians_are_fitted_exactly_with_the_fewest_modes(method):
    J = pm.Lorentzian(1, 1) + pm.Lorentzian(1, 1e-3, 50)
    modes = pm.fit(J, tol=1e-8, method=method)
    assert_allclose(np.sort(modes.spectral_density.poles), [-1j, 50 - 1e-3j], atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("matrix", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_any_unit_and_zero_of_energy(method, matrix):
    errors, x = [], np.tan(np.linspace(-1.57, 1.57, 8001))
    for scale, shift in UNITS[1:]:
        J = turning_band(scale, shift) if matrix else pm.Semicircle(scale, scale, scale * shift)
        modes = quietly(pm.fit, J, 40 if method in GRIDS else 4, method=method)
        omega, d = scale * (x + shift), 1 + matrix
        sizes = [
            abs(np.linalg.eigvalsh(values.reshape(-1, d, d))).sum(axis=1)
            for values in (modes.spectral_density(omega) - J(omega), J(omega))
        ]
        assert_allclose(modes.error, np.divide(*np.trapezoid(sizes, x)), rtol=0.01)
        assert modes.is_physical
        errors.append(modes.error)
    assert_allclose(errors, errors[0], rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "tol"), [("esprit", 0.02), ("prony", 0.02), ("diagonal", 0.3), ("grid", 0.09)]
)
def test_tol_gives_the_fewest_modes(method, tol):
    modes = quietly(pm.fit, SEMICIRCLE, tol=tol, method=method)
    assert modes.error <= tol < quietly(pm.fit, SEMICIRCLE, len(modes) - 1, method=method).error


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_hot_leads_embed_as_exactly_as_their_fit(method):
    # Far above every energy, f is constant and local dissipators are exact.
    h = np.array([[0.2, 0.3j], [-0.3j, -0.1]])
    leads = {
        "L": pm.Lead(0.5 * turning_band(), T=1e7, mu=1e7),
        "R": pm.Lead(pm.Semicircle(0.4, 1.5), T=1e7, mu=-1e7, sites=1),
    }
    count = 40 if method in GRIDS else 4
    extended = quietly(pm.embed, pm.Model(pm.System(h), leads), count, method=method)
    fitted = {
        name: pm.Lead(extended.modes[name].spectral_density, lead.T, lead.mu, lead.sites)
        for name, lead in leads.items()
    }
    found = quietly(extended.steady_state)
    expected = pm.exact.steady_state(pm.Model(pm.System(h), fitted))
    assert_allclose(found.covariance, expected.covariance, atol=1e-6)
    assert_allclose(found.current("L"), expected.current("L"), atol=1e-6)


@pytest.mark.slow
def test_a_one_by_one_matrix_is_a_scalar():
    x = np.linspace(-1, 1, 5)
    for J in (
        pm.FlatBand(1, 1) * np.eye(1),
        pm.Tabulated(x, np.ones((5, 1, 1))),
        pm.SpectralDensity.from_function(lambda omega: np.eye(1), (-1, 1)),
    ):
        expected = pm.fit(pm.FlatBand(1, 1), 60, method="grid").error
        assert_allclose(pm.fit(J, 60, method="grid").error, expected, rtol=1e-4)


def junction():
    band = pm.Semicircle(0.5, 1.0)
    leads = {"L": pm.Lead(band, T=0.1, mu=0.25), "R": pm.Lead(band, T=0.1, mu=-0.25)}
    return pm.Model(pm.System([[0.2]]), leads)


def test_coupled_modes_blame_the_occupation():
    with pytest.warns(pm.AccuracyWarning, match="the occupation is at fault"):
        modes = pm.fit(junction().leads["L"], 6, method="esprit")
    filling = 1 / (1 + np.exp((modes.Lambda.diagonal().real - 0.25) / 0.1))
    assert_allclose(modes.gain, modes.Gamma * filling, atol=1e-14)


@pytest.mark.slow
@pytest.mark.parametrize("method", GRIDS)
def test_currents_by_mode_follow_landauer(method):
    model = junction()
    extended = quietly(pm.embed, model, 200, method=method)
    state, modes = extended.steady_state(), extended.modes["L"]
    currents, energies = state.mode_currents("L"), modes.Lambda.diagonal().real
    assert_allclose(currents.sum(), state.current("L"))
    assert_allclose(state.current("L"), landauer(semicircle_sigma)[1], rtol=0.03)
    bias = model.leads["L"].occupation(energies) - model.leads["R"].occupation(energies)
    spacing = np.diff(np.unique(energies)).mean() * modes.zeta[:, 0].astype(bool)
    expected = pm.exact.transmission(model, energies, "R", "L") * bias * spacing / (2 * np.pi)
    assert_allclose(currents, expected, atol=0.05 * expected.max())


def test_limits_against_their_series_and_printed_forms():
    r, pi = np.linspace(0, 1, 9), np.pi
    # The series at r = 0 in closed form; the paper quotes them as 1.09 and 1.027.
    peaks = [1 / np.tanh(pi / 2), 1 / np.tanh(pi) + pi / np.sinh(pi) ** 2]
    assert_allclose([paper.eta1(0), paper.eta2(0)], peaks, rtol=1e-12)
    x, cosine = np.arange(-20000, 20001)[:, None] + r, np.cos(2 * pi * r)
    for w in (0.3, 1.0, 2.5):
        assert_allclose(paper.eta1(r, w), np.sum(w / (x**2 + w**2 / 4), 0) / (2 * pi), atol=1e-4)
        assert_allclose(paper.eta2(r, w), np.sum(w**3 / (x**2 + w**2) ** 2, 0) * 2 / pi)
    assert_allclose(paper.eta1(r), np.sinh(pi) / (np.cosh(pi) - cosine))
    top = cosine * (4 * pi * np.cosh(2 * pi) - 2 * np.sinh(2 * pi)) - 4 * pi + np.sinh(4 * pi)
    assert_allclose(paper.eta2(r), top / (2 * (cosine - np.cosh(2 * pi)) ** 2))


@pytest.mark.slow
@pytest.mark.parametrize(("J", "width_ratio"), [(SEMICIRCLE, 1.0), (turning_band(), 0.6)])
@pytest.mark.parametrize(
    ("method", "eta", "group"), [("grid", paper.eta1, 1), (GRIDS[1], paper.eta2, 2)]
)
def test_growing_grids_approach_eta_times_J(method, eta, group, width_ratio, J):
    r, gaps = np.array([0, 0.25, 0.5]), []
    for cells in (10, 40, 160):
        count = (cells + 1) * group * (2 if J.shape else 1)
        options = {"method": method, "window": (-1, 1), "width_ratio": width_ratio}
        modes = quietly(pm.fit, J, count, **options)
        assert_allclose(np.unique(modes.Lambda.diagonal().real), np.linspace(-1, 1, cells + 1))
        omega = 0.2 + 2 * r / cells
        found = modes.spectral_density(omega)
        gaps.append(abs(found - (eta(r, width_ratio) * J(omega).T).T).max())
        # The blur of J's slope is of the first order in the spacing.
        assert gaps[-1] < 2 / cells
    assert gaps[0] > gaps[1] > gaps[2]
    assert abs(found - J(omega)).max() > 10 * gaps[2]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pm.fit(SEMICIRCLE, 7, method="paired-grid"), "must be even"),
        (lambda: pm.fit(turning_band(), 1, method="grid"), "at least 2"),
        (lambda: pm.fit(SEMICIRCLE, 8, method="grid", width_ratio=0), "must be positive"),
        (lambda: paper.esprit(pm.WideBand(1), 4), "WideBand has no kernel"),
        (lambda: paper.esprit(0 * SEMICIRCLE, 4), "zero at every energy"),
        (lambda: paper.prony(SEMICIRCLE, 0), "at least 1"),
        (lambda: paper.prony(SEMICIRCLE, 10**6), "limit of 64"),
        (lambda: paper.prony(SEMICIRCLE, 4, duration=-1), "must be positive"),
        (lambda: paper.spectral_error(SEMICIRCLE, turning_band()), "one shape"),
        (lambda: paper.spectral_error(SEMICIRCLE, pm.WideBand(1)), "give window"),
        (lambda: paper.spectral_error(PAPER_J, SEMICIRCLE, window=(2, 3)), "J is zero"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(pm.InputError, match=message):
        call()
