import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import pmdyn as pm

SHAPES = [pm.Semicircle, pm.Lorentzian, pm.FlatBand]
UNITS = [(1.0, 0.0), (1e-24, 3e-24), (1e9, -4e11)]


def quad(f, low, high, **options):
    return integrate.quad(f, low, high, epsabs=1e-13, epsrel=1e-12, limit=500, **options)[0]


@pytest.mark.parametrize("shape", [pm.Semicircle, pm.FlatBand])
def test_closed_forms_match_their_definitions(shape):
    J = shape(0.7, 1.3, 0.4)
    for t in (0.0, 2.1, -5.0):
        expected = quad(lambda w, t=t: J(w) * np.exp(-1j * w * t), -0.9, 1.7, complex_func=True)
        assert J.kernel(t) == pytest.approx(expected / (2 * np.pi), abs=1e-11)
    for z in (2.5, -3.0, 0.3 + 0.4j, 40.0):
        expected = quad(lambda w, z=z: J(w) / (z - w), -0.9, 1.7, complex_func=True)
        assert J.self_energy(z) == pytest.approx(expected / (2 * np.pi), abs=1e-11)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("unit", "zero"), UNITS)
def test_a_function_has_the_transforms_of_the_same_closed_form(shape, unit, zero):
    J = shape(0.7 * unit, 1.3 * unit, zero)
    support = (-np.inf, np.inf) if shape is pm.Lorentzian else (zero - 2 * unit, zero + 3 * unit)
    copy = pm.SpectralDensity.from_function(lambda w: J(w), support)
    omega = zero + unit * np.linspace(-4, 4, 57)
    t = np.array([0, 0.3, -2, 11, 400]) / unit
    assert_allclose(copy(omega) / unit, J(omega) / unit, atol=1e-10)
    assert_allclose(copy.self_energy(omega) / unit, J.self_energy(omega) / unit, atol=1e-9)
    assert_allclose(copy.kernel(t) / unit**2, J.kernel(t) / unit**2, atol=1e-9)
    assert_allclose(-2 * J.self_energy(omega).imag / unit, J(omega) / unit, atol=1e-12)
    assert pickle.loads(pickle.dumps(copy)) == copy


def test_a_table_is_exact_for_a_triangle_on_any_mesh():
    x = np.unique(np.concatenate([np.linspace(-1, 1, 301), np.geomspace(1e-9, 1, 99), [0]]))
    J = pm.Tabulated(x[::-1], 1 - abs(x[::-1]))
    t = np.array([1e-3, 1, 30, 1e4])
    assert_allclose(J.kernel(t), np.sinc(t / 2 / np.pi) ** 2 / (2 * np.pi), atol=1e-14)
    z = np.array([-3, -0.5, x[200], 0.77, 0.2 + 0.1j]) + 0j
    second_difference = sum(c * (z + s) * np.log(z + s) for c, s in [(1, 1), (-2, 0), (1, -1)])
    assert_allclose(J.self_energy(z), second_difference / (2 * np.pi), atol=1e-12)
    assert J(1.5) == 0


def test_quadrature_finds_a_narrow_distant_peak():
    J = pm.Lorentzian(1, 1) + pm.Lorentzian(1, 0.001, 50)
    for one in (J, pm.SpectralDensity.from_function(lambda w: J(w))):
        lead = pm.Lead(one, T=0.3, mu=0.1)
        weight = 2 * np.pi * (lead.correlation_plus(0) + lead.correlation_minus(0))
        assert weight == pytest.approx(1.001 * np.pi, rel=1e-10)


@pytest.mark.parametrize("T", [0, 1e-8, 0.1])
def test_correlation_functions(T):
    lead = pm.Lead(pm.Semicircle(0.5, 1), T=T, mu=0.25)
    t = 3.0
    expected = quad(
        lambda w: lead.J(w) * lead.occupation(w) * np.exp(1j * w * t),
        -1,
        1,
        points=[0.25],
        complex_func=True,
    )
    assert lead.correlation_plus(t) == pytest.approx(expected / (2 * np.pi), abs=1e-11)
    total = lead.correlation_plus(t).conj() + lead.correlation_minus(t)
    assert total == pytest.approx(lead.J.kernel(t), abs=1e-12)


@pytest.mark.slow
def test_matrix_densities():
    M = np.array([[1, 0.5j], [-0.5j, 2]])
    J = M * pm.Semicircle(1, 1) + pm.FlatBand(1, 1) * np.eye(2) / 2
    copy = pm.SpectralDensity.from_function(
        lambda w: np.sqrt(1 - w**2) * M + np.eye(2) / 2, (-1, 1)
    )
    omega = np.array([[0.3, -0.8, 2.0]])
    assert J(omega).shape == (1, 3, 2, 2)
    assert_allclose(copy.self_energy(omega), J.self_energy(omega), atol=1e-11)
    assert_allclose(copy.kernel(-2.0), J.kernel(2.0).conj().T, atol=1e-12)


def test_bands_and_a_van_hove_singularity():
    assert (pm.Semicircle(1, 1, -2) + pm.FlatBand(1, 1, 2)).bands == ((-3, -1), (1, 3))
    assert pm.Tabulated([0, 1, 2, 3, 4], [1, 0, 0, 1, 1]).bands == ((0, 1), (2, 4))
    chain = pm.SpectralDensity.from_function(lambda w: 1 / np.sqrt(1 - w**2), (-1, 1))
    assert chain.kernel(0.0) == pytest.approx(0.5, rel=1e-7)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: pm.Semicircle(-1, 1), "height must not be negative"),
        (lambda: pm.Lorentzian(np.nan, 1), "height must be finite"),
        (lambda: pm.FlatBand(1, 0), "half_width must be positive"),
        (lambda: pm.Tabulated([0, 1, 2], [1, -1, 1]), "negative.*ω = 1"),
        (lambda: pm.Tabulated([0, 1, 2], [1, np.nan, 1]), "NaN"),
        (lambda: pm.Tabulated([0, 1, 1], [1, 1, 1]), "entries 1 and 2"),
        (lambda: pm.SpectralDensity.from_function(np.sin, (-1, 1)), "negative"),
        (lambda: pm.SpectralDensity.from_function(np.sqrt, (-1, 1)), "NaN"),
        (lambda: pm.SpectralDensity.from_function(lambda w: 1.0), "WideBand"),
        (lambda: -2 * pm.Semicircle(1, 1), "negative"),
        (lambda: pm.Semicircle(1, 1) * [[1, 2], [2, 1]], "negative eigenvalue"),
        (lambda: pm.Lead(pm.Semicircle(1, 1), T=-0.1, mu=0), "T must not be negative"),
        (lambda: pm.Lead(pm.Semicircle(1, 1) * np.eye(2), 0, 0, sites=0), "needs 2 sites"),
        (lambda: pm.WideBand(1).kernel(0), "δ"),
    ],
)
def test_bad_input_names_its_cause(build, words):
    with pytest.raises(pm.InputError, match=words):
        build()


def test_values_are_immutable():
    table = pickle.loads(pickle.dumps(pm.Tabulated([0, 1], [1, 2])))
    with pytest.raises(ValueError, match="read-only"):
        table.values[0] = 3
    with pytest.raises(AttributeError, match="immutable"):
        table.values = None


@pytest.mark.slow
def test_a_function_of_one_number_never_gets_a_large_array():
    sizes = []

    def J(omega):
        sizes.append(np.size(omega))
        vector = np.array([np.cos(omega), np.sin(omega)])
        return np.outer(vector, vector)

    found = pm.SpectralDensity.from_function(J, (0, 1))(0.5)
    assert max(sizes) < 10
    np.testing.assert_allclose(found, J(0.5), atol=1e-12)
