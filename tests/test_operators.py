"""Formulas against the matrices that QuTiP builds from its own operators."""

import pickle

import numpy as np
import pytest
import qutip
from scipy import linalg

import pmdyn as pm
from pmdyn.operators import checks, forms, matrices, operator_of, terms_of, wick


def elementary(space, rng):
    """Pairs of an operator of the space and the same one from QuTiP."""
    n, levels = space.size, space.levels

    def embedded(fermionic=None, k=None, local=None):
        factors = [local if j == k else qutip.qeye(size) for j, size in enumerate(levels)]
        if n:
            factors.insert(0, qutip.qeye([2] * n) if fermionic is None else fermionic)
        return qutip.tensor(factors)

    pairs = []
    for i in range(space.orbitals):
        spins = ["up", "down"] if n > space.orbitals else [None]
        for spin, site in zip(spins, space.sites(i), strict=True):
            c = embedded(qutip.fdestroy(n, site))
            pairs += [(space.c(i, spin), c), (space.n(i, spin), c.dag() * c)]
    for k, size in enumerate(levels):
        matrix = qutip.Qobj(rng.normal(size=(size, size, 2)) @ [1, 1j])
        pairs.append((space.a(k), embedded(k=k, local=qutip.destroy(size))))
        pairs.append((space.local(k, matrix), embedded(k=k, local=matrix)))
    return pairs + [(ours.dag(), theirs.dag()) for ours, theirs in pairs]


def random_formula(pairs, rng, depth=4):
    if depth == 0:
        return pairs[rng.integers(len(pairs))]
    (A, a), (B, b) = (random_formula(pairs, rng, depth - 1) for _ in range(2))
    z = complex(*rng.normal(size=2))
    return [
        lambda: (A * B + z, a * b + z),
        lambda: (z * A - B / z, z * a - b / z),
        lambda: (A.dag() * (z - B), a.dag() * (z - b)),
        lambda: (sum([A, -B]), a - b),
    ][rng.integers(4)]()


SPACES = [pm.Space(4), pm.Space(2, spin=True), pm.Space(2, levels=[3, 2]), pm.Space(levels=[4])]


@pytest.mark.slow
@pytest.mark.parametrize("space", SPACES, ids=repr)
def test_random_formulas_equal_qutips_matrices(space):
    rng = np.random.default_rng(1)
    pairs = elementary(space, rng)
    for _ in range(6):
        formula, expected = random_formula(pairs, rng)
        found = formula.to_qutip()
        assert found.dims == expected.dims
        assert np.allclose(found.full(), expected.full(), atol=1e-11)
        read_back = matrices.from_matrix(expected.full(), space.size, space.levels)
        assert np.allclose(operator_of(space, read_back).to_qutip().full(), expected.full())
        assert checks.is_hermitian(formula) == expected.isherm
        assert checks.is_hermitian(formula.dag() + operator_of(space, read_back))


@pytest.mark.parametrize("space", SPACES, ids=repr)
def test_the_printed_formula_is_the_one_that_could_be_typed(space):
    rng = np.random.default_rng(2)
    formula, expected = random_formula(elementary(space, rng), rng, depth=3)
    names = {name: getattr(space, name) for name in ("c", "n", "a", "local")}
    assert np.allclose(eval(str(formula), names).to_qutip().full(), expected.full())


def test_spin_operators_obey_their_algebra():
    space = pm.Space(2, spin=True)
    x, y, z = space.spin(1)
    assert x * y - y * x == 1j * z
    assert x**2 + y**2 + z**2 == 0.75 * (space.n(1) - 2 * space.n(1, "up") * space.n(1, "down"))
    assert np.dot([0, 0, 2.0], space.spin(1)) == space.n(1, 0) - space.n(1, 1)


def test_formulas_are_values():
    c = pm.Space(2).c
    assert c(0) * c(1) + c(1) * c(0) == 0
    assert 0.1 * c(0) + 0.2 * c(0) - 0.3 * c(0) == 0
    assert np.float64(2) * c(0) + c(1) == pm.Space(2).c(1) + c(0) * np.int64(2)
    assert len({c(0), pickle.loads(pickle.dumps(c(0))), pm.Space(3).c(0)}) == 2


def test_quadratic_and_linear_forms():
    c = pm.Space(3).c
    form = forms.quadratic_form(
        2 + 1j * c(2).dag() * c(0) + 3 * c(1).dag() * c(0).dag() + c(2) * c(1)
    )
    assert (form.constant, form.h[2, 0], form.creating[1, 0], form.removing[1, 2]) == (2, 1j, 3, 1)
    assert forms.quadratic_form(c(0)) is None
    linear = forms.linear_form(2 * c(1) + 1j * c(2).dag())
    assert (linear.removing.tolist(), linear.creating.tolist()) == ([0, 2, 0], [0, 0, 1j])


@pytest.mark.parametrize("pairing", [0, 1])
def test_wicks_theorem_gives_the_trace_with_a_gibbs_state(pairing):
    space, rng = pm.Space(4), np.random.default_rng(3)
    c = [qutip.fdestroy(4, i).full() for i in range(4)]
    h, gap = rng.normal(size=(2, 4, 4, 2)) @ [1, 1j]
    H = sum(
        h[i, j] * c[i].T @ c[j] + pairing * gap[i, j] * c[i] @ c[j] for i, j in np.ndindex(4, 4)
    )
    rho = linalg.expm(-0.3 * (H + H.conj().T))
    rho /= np.trace(rho)
    C = np.array([[np.trace(rho @ cj.T @ ci) for cj in c] for ci in c])
    F = np.array([[np.trace(rho @ cj @ ci) for cj in c] for ci in c])
    pairs = elementary(space, rng)
    for _ in range(8):
        formula, matrix = random_formula(pairs, rng, depth=5)
        found = wick.gaussian_mean(formula, C, F if pairing else None)
        assert found == pytest.approx(np.trace(rho @ matrix.full()), abs=1e-10)


def test_a_long_chain_needs_no_matrix():
    space = pm.Space(200, spin=True)
    H = sum(space.n(i, "up") * space.n(i, "down") for i in range(200))
    assert len(terms_of(H)) == 200
    assert repr(H).endswith("... (200 terms)")
    with pytest.raises(pm.TooLargeError, match="400 sites"):
        H.to_qutip()


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: pm.Space(), pm.InputError, "needs orbitals or levels"),
        (lambda: pm.Space(levels=10), TypeError, r"as in \[10\]"),
        (lambda: pm.Space(2).c(2), pm.InputError, "has orbitals 0 to 1"),
        (lambda: pm.Space(2).c(-1), pm.InputError, "at least 0"),
        (lambda: pm.Space(2).c(0, "up"), pm.InputError, "spin=True"),
        (lambda: pm.Space(2, spin=True).c(0), pm.InputError, "needs a spin"),
        (lambda: pm.Space(2, spin=True).c(0, "dn"), pm.InputError, "'down'"),
        (lambda: pm.Space(2).a(0), pm.InputError, "no level factors"),
        (lambda: pm.Space(levels=[3]).local(0, qutip.sigmax()), pm.InputError, "must be 3×3"),
        (lambda: pm.Space(2).n(0) + pm.Space(3).n(2), pm.InputError, r"n\(2\) to Space\(3\)"),
        (lambda: qutip.sigmax() * pm.Space(1).n(0), TypeError, "space.local"),
        (lambda: np.nan * pm.Space(1).n(0), pm.InputError, "finite"),
        (lambda: pm.Space(1).n(0) * np.sin, TypeError, "drive="),
    ],
)
def test_mistakes_are_named(make, error, message):
    with pytest.raises(error, match=message):
        make()
