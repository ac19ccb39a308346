"""Fits that are right in a relative sense at given energies."""

import numpy as np
import pytest
import qutip

import pmdyn as pm
from pmdyn.baths.bath import as_bath
from pmdyn.baths.power_spectra import blunted
from pmdyn.fitting.fit import fit_target, request
from pmdyn.fitting.lines import Line
from pmdyn.fitting.target import Target


def fitted(bath, window, lines):
    target = Target(bath.J, bath.filling, window, lines=tuple(lines))
    modes, complaint = fit_target(target, request(None, 1e-3, "thermal", None, None))
    assert complaint is None
    assert target.without_lines().errors(modes).weighted < 1e-3
    return modes


def phonons(T, s, **options):
    environment = qutip.OhmicEnvironment(T, 0.01, 1.0, s)
    operator = qutip.sigmam() if options else qutip.sigmax()
    return as_bath(pm.BosonBath(environment, operator=operator, **options))


def bose_spectra(omega, T, s):
    """J·n and J·(n + 1), with pmdyn's J twice QuTiP's."""
    J, n = 0.02 * omega**s * np.exp(-omega), 1 / np.expm1(omega / T)
    return J * n, J * (n + 1)


@pytest.mark.parametrize("s", [0.5, 1, 2.5, 5])
@pytest.mark.parametrize("T", [1e-6, 0.3])
def test_a_bosonic_spectrum_keeps_its_digits_where_it_is_small(s, T):
    omega = T * np.geomspace(1e-2, 20, 23)
    absorbed, emitted = bose_spectra(omega, T, s)
    S = phonons(T, s).J
    assert S(-omega) == pytest.approx(absorbed, rel=1e-4, abs=0)
    assert S(omega) == pytest.approx(emitted, rel=1e-4, abs=0)


def test_a_fit_sees_a_divergence_as_a_peak_of_the_same_weight():
    S = phonons(0.3, 0.5).J
    assert blunted(S)(1e-8) < S(1e-8) / 2
    assert blunted(S).kernel(0.0) == pytest.approx(S.kernel(0.0), rel=1e-9)
    assert blunted(S, 1e-8)(1e-7) == S(1e-7)


@pytest.mark.slow
def test_rates_of_1e_14_are_fitted_beside_the_bulk():
    absorbed, emitted = bose_spectra(1e-4, 5e-5, 3)
    lines = [Line(1e-4, 1e-5, emitted / 2, 1), Line(-1e-4, 1e-5, absorbed / 2, 1)]
    modes = fitted(phonons(5e-5, 3), (-0.1, 0.1), lines)
    found = modes.spectral_density([-1e-4, 1e-4])
    assert found == pytest.approx([absorbed, emitted], rel=1e-2, abs=0)


@pytest.mark.slow
def test_a_part_that_matters_only_at_a_line_is_fitted():
    absorbed, emitted = bose_spectra(1e-4, 5e-5, 3)
    lines = [Line(1e-4, 1e-5, absorbed / 2, 0), Line(1e-4, 1e-5, emitted / 2, 1)]
    modes = fitted(phonons(5e-5, 3, rotating_wave=True), (-0.1, 0.1), lines)
    assert modes.filled_density(1e-4) == pytest.approx(absorbed, rel=1e-2, abs=0)
    assert modes.spectral_density(1e-4) == pytest.approx(absorbed + emitted, rel=1e-2, abs=0)


@pytest.mark.slow
def test_a_line_in_a_gap_empties_the_tails_of_a_matrix_lead():
    J = pm.Semicircle(30.0, 1.0) * np.array([[1, 0.5j], [-0.5j, 0.7]])
    bath = as_bath(pm.Lead(J, 0.1, 0.2, [0, 1]))
    modes = fitted(bath, (-1.5, 1.5), [Line(1.3, 0.005, 3e-6, part) for part in (0, 1)])
    assert abs(modes.spectral_density(1.3)).max() < 3e-8
