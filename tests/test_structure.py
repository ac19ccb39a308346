"""Kinds of W, the terms of J, and exceptional points."""

import pickle

import numpy as np
import pytest
from kernels import UNITS, in_units, physical, plain_density, plain_kernel
from numpy.testing import assert_allclose
from scipy import linalg

import pmdyn as pm
from pmdyn import paper

OMEGA, T = np.linspace(-4, 4, 41), np.linspace(0, 12, 25)


def side_by_side(*parts):
    Lambda, Gamma = (
        linalg.block_diag(*(getattr(p, n) for p in parts)) for n in ("Lambda", "Gamma")
    )
    return pm.Pseudomodes(Lambda, Gamma, np.vstack([part.zeta for part in parts]))


def turned(modes):
    U = linalg.expm(1j * physical(5, len(modes)).Lambda)
    Lambda, Gamma = (U @ matrix @ U.conj().T for matrix in (modes.Lambda, modes.Gamma))
    return pm.Pseudomodes(Lambda, Gamma, U @ modes.zeta)


def jordan(size):
    """One Jordan block: iW = −i(1/2 + the strict upper triangle of ones)."""
    upper = np.triu(np.ones((size, size)), 1)
    return pm.Pseudomodes(0.5j * (upper.T - upper), np.ones((size, size)), physical(1, size).zeta)


UNCOUPLED = pm.Pseudomodes([-1, 0.5, 0.5], [1, 2, 2], [[1, 1j], [0.5, 2], [1j, 0]])
PAIR = paper.exceptional_pair(0.7, [[1, 0.3], [0.5j, 1]], energy=0.3, eta=0.1)
CASES = {
    "uncoupled": (UNCOUPLED, "diagonal", 0),
    "degenerate": (turned(UNCOUPLED), "diagonalizable", 0),
    "coupled": (physical(0, 5), "diagonalizable", 0),
    "matrix": (physical(1, 4, 2), "diagonalizable", 0),
    "symmetric": (
        pm.Pseudomodes(np.eye(3, k=1) + np.eye(3, k=-1), [1] * 3, [1, 0, 0]),
        "diagonalizable",
        0,
    ),
    "pair": (PAIR, "defective", 1),
    "triple": (paper.exceptional_triple(0.7, [1, 0.2j, 0.4], energy=-1), "defective", 1),
    "blocks": (side_by_side(PAIR, UNCOUPLED, physical(1, 3, 2)), "defective", 1),
    "hidden blocks": (turned(side_by_side(PAIR, PAIR, physical(1, 3, 2))), "defective", 1),
    "order five": (turned(jordan(5)), "defective", 4),
}


@pytest.mark.parametrize(("scale", "shift"), UNITS)
@pytest.mark.parametrize("case", CASES)
def test_kind_and_terms(case, scale, shift):
    plain, kind, power = CASES[case]
    modes = in_units(plain, scale, shift)
    terms = paper.terms(modes)
    assert (paper.kind(modes), max(term.power for term in terms)) == (kind, power)
    omega, J = scale * (OMEGA + shift), plain_density(plain, OMEGA)
    for found in (modes.spectral_density(omega), sum(t.spectral_density(omega) for t in terms)):
        assert_allclose(found / scale, J, atol=1e-9)
    chi = (plain_kernel(plain, T).T * np.exp(-1j * shift * T)).T
    for sign, expected in ((1, chi), (-1, chi.conj().mT if chi.ndim > 1 else chi.conj())):
        t = sign * T / scale
        for found in (modes.kernel(t), sum(term.kernel(t) for term in terms)):
            assert_allclose(found / scale**2, expected, atol=1e-9)


@pytest.mark.parametrize(
    ("kappa", "power", "formula"),
    [
        (1, 0, lambda w, g: 2 * g / (w**2 + g**2)),
        (-1j, 0, lambda w, g: 2 * w / (w**2 + g**2)),
        (1, 1, lambda w, g: 2 * (g**2 - w**2) / (w**2 + g**2) ** 2),
        (-1j, 1, lambda w, g: 4 * g * w / (w**2 + g**2) ** 2),
        (1, 2, lambda w, g: 4 * (g**3 - 3 * g * w**2) / (w**2 + g**2) ** 3),
        (-1j, 2, lambda w, g: 4 * (3 * g**2 * w - w**3) / (w**2 + g**2) ** 3),
    ],
)
def test_shapes_of_terms(kappa, power, formula):
    term = paper.Term(kappa, energy=0.4, width=1.4, power=power)
    even, odd = term.lorentzian(OMEGA), term.anti_lorentzian(OMEGA)
    assert_allclose(even if kappa == 1 else odd, formula(OMEGA - 0.4, 0.7), atol=1e-13)
    assert not (odd if kappa == 1 else even).any()
    assert pickle.loads(pickle.dumps(term)) == term


def test_blocks_add_up_and_keep_their_filling():
    modes = CASES["blocks"][0].with_local_dissipators(0.3, 0.1)
    parts = paper.blocks(modes)
    assert [len(part) for part in parts] == [2, 1, 1, 1, 3]
    assert [paper.kind(part) for part in parts[::2]] == ["defective", "diagonal", "diagonalizable"]
    assert_allclose(sum(part.filled_density(OMEGA) for part in parts), modes.filled_density(OMEGA))


def test_closed_form_of_the_pair():
    delta, eta, energy, (a, b) = 0.7, 0.2, 0.3, (0.8, 0.5 + 0.4j)
    modes = paper.exceptional_pair(delta, [a, b], energy=energy, eta=eta)
    slope = delta * (abs(a) ** 2 - abs(b) ** 2 - 2j * (a * np.conj(b)).real)
    assert_allclose([term.kappa for term in paper.terms(modes)], [abs(a) ** 2 + abs(b) ** 2, slope])
    assert_allclose([(t.energy, t.width) for t in paper.terms(modes)], [(energy, 1.8)] * 2)
    squared = paper.exceptional_pair(delta, [a, 0], energy=energy).spectral_density(OMEGA)
    assert_allclose(squared, 4 * delta**3 * a**2 / ((OMEGA - energy) ** 2 + delta**2) ** 2)


def test_closed_form_of_the_triple():
    delta, root, x = 0.7, np.sqrt(5), OMEGA - 0.3
    modes = paper.exceptional_triple(delta, [1, 0, 0], energy=0.3)
    below = ((7 - 3 * root) * delta**2 + 2 * x**2) ** 2 * (2 * (3 - root) * delta**2 + x**2)
    assert_allclose(modes.spectral_density(OMEGA), 8 * (5 * root - 11) * delta**5 / below)
    (linear,) = (term for term in paper.terms(modes) if term.power)
    assert_allclose([linear.kappa, linear.width], [delta / root, (3 - root) * delta])


@pytest.mark.parametrize("offset", [0, 1e-16, -1e-14, 1e-12, 1e-10, -1e-8, 1e-4, 0.3])
def test_accuracy_near_an_exceptional_point(offset):
    a, b, hop = 0.8, 0.5, 1 + offset
    modes = paper.exceptional_pair(1.0, [a, b], offset=offset)
    phase = T * np.sqrt(offset * (offset + 2) + 0j)
    slope = a**2 - b**2 - 2j * a * b * hop
    chi = np.exp(-T) * ((a**2 + b**2) * np.cos(phase) + slope * T * np.sinc(phase / np.pi))
    J = 4 * (a * hop + b * OMEGA) ** 2 / ((OMEGA**2 - hop**2) ** 2 + 4 * OMEGA**2)
    assert_allclose(modes.kernel(T), chi, rtol=0, atol=1e-14)
    assert_allclose(modes.spectral_density(OMEGA), J, rtol=0, atol=1e-14)
    assert_allclose(sum(term.kernel(T) for term in paper.terms(modes)), chi, rtol=0, atol=1e-10)
    if abs(offset) != 1e-12:
        assert paper.kind(modes) == ("defective" if abs(offset) < 1e-12 else "diagonalizable")


def test_terms_that_cancel_warn():
    block = jordan(6)
    near = pm.Pseudomodes(block.Lambda + 0.02 * np.diag(np.arange(6)), block.Gamma, block.zeta)
    with pytest.warns(pm.AccuracyWarning, match="terms cancel"):
        paper.terms(near, tol=1e-15)


def test_exponentials_of_modes():
    modes = physical(3, 4, 2)
    kernel = paper.exponentials(modes)
    assert_allclose(kernel.kernel(T), plain_kernel(modes, T), atol=1e-12)
    assert paper.terms(kernel) == paper.terms(modes)
    assert len(paper.exponentials(pm.Pseudomodes([0, 1], [1, 0], [1, 0]))) == 1


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: paper.exponentials(PAIR), pm.InputError, "exceptional point"),
        (lambda: paper.exponentials(pm.Pseudomodes([0], [1], [0])), pm.InputError, "no terms"),
        (lambda: paper.kind(np.eye(2)), TypeError, "must be Pseudomodes"),
        (lambda: paper.exceptional_pair(0, [1, 0]), pm.InputError, "delta must be positive"),
        (lambda: paper.exceptional_triple(1, [1, 0]), pm.InputError, r"zeta must have shape \(3"),
        (lambda: paper.Term([1, 2], 0, 1), pm.InputError, "square matrix"),
        (lambda: paper.table("semicircle"), pm.InputError, "the choices are"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()
