"""Every way of making a QuTiP environment is read as QuTiP means it, or refused by name."""

import numpy as np
import pytest
import qutip
from numpy.testing import assert_allclose
from qutip.solver import heom
from scipy import integrate, interpolate

import pmdyn as pm
from pmdyn.baths.bath import as_bath

X, Z = qutip.sigmax(), qutip.sigmaz()
Environment = qutip.BosonicEnvironment


def ohmic(omega):
    return 0.04 * omega * np.exp(-abs(omega) / 2)


def thermal_spectrum(J, T, omega):
    """QuTiP's S of its own J: 2J(n + 1), with J odd."""
    return 2 * np.sign(omega) * J(abs(omega)) / -np.expm1(-omega / T)


def spectrum_of(environment, *arguments, **options):
    """What the bath takes out at each energy."""
    bath = as_bath(pm.BosonBath(environment, *arguments, operator=X, **options))
    return lambda omega: bath.spectra(np.array(omega, float))[1]


OMEGA = np.array([-3.0, -0.7, -0.2, 0.2, 0.7, 3.0, 11.0])


@pytest.mark.parametrize("T", [0, 0.5])
@pytest.mark.parametrize("first", [0, -1.0])
def test_detailed_balance_completes_a_table_of_the_power_spectrum(T, first):
    def S(omega):
        return thermal_spectrum(ohmic, T, omega + 1e-12) if T else ohmic(omega).clip(0)

    omega = np.linspace(first, 40, 821)
    found = spectrum_of(Environment.from_power_spectrum(S(omega), omega, T=T))
    assert_allclose(found(OMEGA), S(OMEGA), rtol=1e-4, atol=1e-5 if first else 1e-12)


@pytest.mark.slow
def test_a_qubit_decays_into_a_table_of_the_power_spectrum():
    omega = np.linspace(0, 40, 801)
    bath = pm.BosonBath(Environment.from_power_spectrum(ohmic(omega), omega, T=0), operator=X)
    same = pm.BosonBath(pm.SpectralDensity.from_function(ohmic, (0, 40)), 0, X)
    models = (pm.Model(pm.System(interaction=Z / 2), {"b": one}) for one in (bath, same))
    ours, expected = (
        pm.embed(model).evolve([10], qutip.basis(2, 0), check=False).expect(Z) for model in models
    )
    golden_rule = 2 * np.exp(-10 * ohmic(1.0)) - 1
    assert ours == pytest.approx(expected, abs=2e-3) and abs(ours - golden_rule) < 0.03


@pytest.mark.parametrize("unit", [1, 1e-7])
@pytest.mark.parametrize(
    "omega",
    [np.linspace(0.5, 20, 400), np.geomspace(0.1, 20, 150), np.linspace(0.1, 20, 100)],
    ids=["even", "geometric", "coarse"],
)
def test_a_table_is_zero_beyond_its_own_ends(omega, unit):
    environment = Environment.from_spectral_density(unit * ohmic(omega), unit * omega, T=0.4 * unit)
    found, first = spectrum_of(environment), omega[0]
    assert not found(unit * np.array([-20.1, -0.9 * first, 0.01, 0.9 * first, 20.1])).any()
    inside = np.array([-1.1 * first, 1.1 * first, 3, 19.9])
    assert_allclose(found(unit * inside), unit * thermal_spectrum(ohmic, 0.4, inside), rtol=1e-3)


def test_a_power_spectrum_may_end_sooner_above_zero_than_below():
    omega = np.linspace(-6, 2, 161)
    found = spectrum_of(Environment.from_power_spectrum(np.exp(-(omega**2) / 4), omega))
    assert_allclose(found([-5, 1.9, 2.1, 5]), [np.exp(-6.25), np.exp(-0.9025), 0, 0], rtol=1e-4)


def test_an_end_that_cannot_be_told_warns():
    omega = np.array([1.0, 1.1, 1.6, 1.7, 2.4, 2.5, 3.0, 3.9, 4.0])
    environment = Environment.from_spectral_density(np.cos(omega) ** 2 + 0.3, omega, T=0)
    with pytest.warns(pm.AccuracyWarning, match="where an environment's table ends.*Tabulated"):
        pm.BosonBath(environment, operator=X)


@pytest.mark.parametrize("centre", [0.3137, 7.77, 18.2345])
def test_a_narrow_line_in_a_long_table_is_kept(centre):
    omega = np.linspace(0, 20, 20_001)
    J = ohmic(omega) + np.exp(-(((omega - centre) / 1e-3) ** 2))
    bath = pm.BosonBath(Environment.from_spectral_density(J, omega, T=0), operator=X)
    # The line has 1% of the weight. The spline rings below zero beside it, which adds a little.
    assert bath.J.kernel(0.0).real == pytest.approx(integrate.trapezoid(J, omega) / np.pi, rel=1e-4)


@pytest.mark.parametrize(
    "J, goes_on",
    [
        (ohmic, True),
        (lambda w: w / (1 + w**2), True),
        (lambda w: 0.1 * w, False),
        (lambda w: np.sqrt(w), False),
        (lambda w: w * (1 - (w / 10) ** 4), False),
        (interpolate.interp1d([0, 1, 10], [0, 1, 0.5]), False),
    ],
)
def test_a_function_holds_beyond_wmax_if_it_dies_away_there(J, goes_on):
    found = spectrum_of(Environment.from_spectral_density(J, wMax=10, T=0))
    assert_allclose(found([0.01, 5, 12]), [2 * J(0.01), 2 * J(5.0), 2 * J(12.0) if goes_on else 0])


@pytest.mark.parametrize("own_T, T", [(0, None), (None, 0)])
def test_exponents_count_whole_under_the_rotating_wave_at_zero_temperature(own_T, T):
    environment = qutip.ExponentialBosonicEnvironment([0.1], [0.3], [], [], T=own_T)
    found = spectrum_of(environment, T, rotating_wave=True)
    assert_allclose(found(OMEGA), pm.Lorentzian(2 / 3, 0.3)(OMEGA), rtol=1e-6)


def test_a_narrow_exponent_beside_a_broad_one_is_kept():
    environment = qutip.ExponentialBosonicEnvironment([0.1, 0.02], [2, 1e-7 + 3.3j], [], [])
    bath = as_bath(pm.BosonBath(environment, operator=X))
    times = np.array([0.0, 0.5, 100.0])
    assert_allclose(bath.J.kernel(times), environment.correlation_function(times), atol=1e-6)


@pytest.mark.parametrize("count", [201, 401, 801])
def test_a_correlation_function_on_few_times(count):
    times = np.linspace(0, 80, count)
    environment = Environment.from_correlation_function(0.1 * np.exp(-(0.3 + 1j) * times), times)
    assert_allclose(spectrum_of(environment)(OMEGA), pm.Lorentzian(2 / 3, 0.3, 1)(OMEGA), atol=1e-3)


def test_a_correlation_function_holds_beyond_tmax():
    environment = Environment.from_correlation_function(lambda t: np.exp(-(0.3 + 1j) * t), tMax=10)
    assert_allclose(
        spectrum_of(environment)(OMEGA), pm.Lorentzian(20 / 3, 0.3, 1)(OMEGA), atol=1e-4
    )


class Own(Environment):
    def spectral_density(self, w):
        return ohmic(np.clip(w, 0, None))

    def power_spectrum(self, w, **_):
        return thermal_spectrum(ohmic, self.T, w)

    correlation_function = None


DRUDE = qutip.DrudeLorentzEnvironment(0.5, 0.1, 0.8)
NARROW = qutip.UnderDampedEnvironment(0.5, 0.3, 1e-6, 1.234)


@pytest.mark.parametrize(
    "environment",
    [
        DRUDE,
        NARROW,
        qutip.OhmicEnvironment(0.5, 0.1, 2, 0.5),
        Own(0.5),
        Environment.from_spectral_density(lambda w, a: a * ohmic(w), T=0.5, args={"a": 2}),
        Environment.from_power_spectrum(lambda w: np.exp(-((w - 1) ** 2))),
        Environment.from_power_spectrum(lambda w: thermal_spectrum(ohmic, 0.5, w), wMax=5, T=0.5),
        qutip.UnderDampedEnvironment(0.5, 0.3, 0.5, 1).approximate("matsubara", 40).rescale(2),
    ],
)
def test_the_power_spectrum_is_qutips(environment):
    expected = environment.power_spectrum(OMEGA)
    assert_allclose(spectrum_of(environment)(OMEGA), expected, rtol=1e-3, atol=1e-14)


def test_a_narrow_underdamped_peak_keeps_its_weight():
    bath = pm.BosonBath(NARROW, operator=X)
    assert bath.J.kernel(0.0).real == pytest.approx(0.3**2 / (2 * 1.234), rel=1e-5)


def test_another_temperature_keeps_the_spectral_density():
    expected = thermal_spectrum(DRUDE.spectral_density, 2.0, OMEGA)
    for environment in DRUDE, DRUDE.approximate("pade", Nk=8):
        assert_allclose(spectrum_of(environment, 2.0)(OMEGA), expected, rtol=1e-5)


def test_a_heom_bath_brings_its_operator():
    bath = pm.BosonBath(heom.DrudeLorentzPadeBath(Z, lam=0.1, gamma=0.8, T=0.5, Nk=8))
    assert_allclose(bath.operator.toarray(), Z.full())
    assert_allclose(as_bath(bath).J(OMEGA), DRUDE.power_spectrum(OMEGA), rtol=1e-4)


def test_a_spectrum_that_is_far_from_equilibrium_says_so_when_it_is_made_thermal():
    environment = Environment.from_power_spectrum(lambda w: np.exp(-((w - 0.2) ** 2)))
    with pytest.warns(pm.AccuracyWarning, match="away from equilibrium at T = 0.1"):
        pm.BosonBath(environment, 0.1, X)


POSITIVE = np.linspace(0, 10, 101)
NOISE = qutip.ExponentialBosonicEnvironment([0.1], [0.3], [], [])


@pytest.mark.parametrize(
    "environment, T, message",
    [
        (Environment.from_spectral_density(ohmic), None, "no temperature"),
        (Environment.from_spectral_density(lambda w: -ohmic(w), T=1), None, "negative"),
        (Environment.from_spectral_density(np.sqrt, T=0), None, "must fall"),
        (Environment.from_power_spectrum(ohmic, T=0), None, "negative"),
        (Environment.from_power_spectrum(ohmic(POSITIVE), POSITIVE), None, "ω > 0 only"),
        (Environment.from_power_spectrum(ohmic(POSITIVE), POSITIVE - 10, T=1), None, "ω < 0 only"),
        (Environment.from_correlation_function(np.exp), None, "tMax"),
        (qutip.ExponentialBosonicEnvironment([0.1], [2j], [], []), None, "does not decay"),
        (NOISE, 0.3, "classical noise"),
    ],
)
def test_refusals(environment, T, message):
    with pytest.raises(pm.InputError, match=message):
        pm.BosonBath(environment, T, X)


def test_rounding_at_zero_energy_counts_as_zero():
    def spectrum(first):
        bath = pm.BosonBath(pm.Tabulated([0, 1, 2], [first, 1, 0]), 0.3, X)
        return as_bath(bath).J(np.array([-0.5, 1e-8, 1e-4, 0.5]))

    assert_allclose(spectrum(1e-6), spectrum(0), rtol=1e-4)
    with pytest.warns(pm.AccuracyWarning, match="taken for rounding"):
        assert_allclose(spectrum(2e-3), spectrum(0), rtol=1e-2)
    with pytest.raises(pm.InputError, match="set J\\(0\\) to 0"):
        spectrum(0.1)


def test_a_fermionic_environment_whose_filling_is_not_that_of_its_temperature_warns():
    pade = qutip.LorentzianEnvironment(T=0.3, mu=2.0, gamma=0.5, W=1.0, omega0=0).approx_by_pade(4)
    assert pm.Lead(pade).J(0.3) == pytest.approx(0.5 / 1.09)
    other = qutip.ExponentialFermionicEnvironment(exponents=pade.exponents, T=0.3, mu=-2.0)
    with pytest.warns(pm.AccuracyWarning, match="away from those of its T and mu"):
        pm.Lead(other)


def test_a_fermionic_heom_bath_brings_its_site_and_its_filling():
    def bath(Q):
        return heom.LorentzianPadeBath(Q, gamma=0.5, w=1.0, mu=0.3, T=0.4, Nk=6)

    lead, omega = pm.Lead(bath(qutip.fdestroy(3, 1))), np.linspace(-2, 2, 9)
    assert lead.sites == (1,)
    assert_allclose(lead.J(omega), pm.Lorentzian(0.5, 1.0, 0.3)(omega))
    assert_allclose(lead.occupation(omega), 1 / (1 + np.exp((omega - 0.3) / 0.4)), atol=1e-7)
    with pytest.warns(pm.AccuracyWarning, match="no qutip.fdestroy"):
        pm.Lead(bath(0.5 * qutip.destroy(2)), 0.4, 0.3)
