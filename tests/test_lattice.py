"""Semi-infinite periodic leads, against closed forms and against long finite ones."""

import numpy as np
import pytest
import qutip
from numpy.testing import assert_allclose

import pmdyn as pm
from pmdyn.cli import main
from pmdyn.fitting.channels import channels as split_into_channels
from pmdyn.fitting.target import Target


def chain(n):
    return -(np.eye(n, k=1) + np.eye(n, k=-1))


def strip(width):
    return chain(width), -np.eye(width)


def zigzag(chains):
    hopping = np.zeros((2 * chains,) * 2)
    for j in range(chains):
        hopping[(2 * j, 2 * j + 1) if j % 2 else (2 * j + 1, 2 * j)] = -1
    return chain(2 * chains), hopping


def dimers(inner):
    """The Su–Schrieffer–Heeger chain, which has a state at its end if `inner` is below 1."""
    return inner * chain(2), np.array([[0, -1.0], [0, 0]])


def random_lead(seed):
    H, V = np.random.default_rng(seed).normal(size=(2, 2, 2, 2)) @ [1, 1j]
    return (H + H.conj().T) / 2, V / 2


def clean(H, V, mu, cells=1, T=0.02, bias=0.05):
    """A piece of the lattice between two leads of the same lattice."""
    n, outwards = len(H), np.kron(np.eye(cells, k=-1), V)
    h = np.kron(np.eye(cells), H) + outwards + outwards.conj().T
    leads = {
        "L": pm.Lead(pm.Lattice(H, V.conj().T), T, mu + bias / 2, range(n)),
        "R": pm.Lead(pm.Lattice(H, V), T, mu - bias / 2, range(n * cells - n, n * cells)),
    }
    return pm.Model(pm.System(h), leads)


def channels(H, V, energy):
    """Half the number of times that a band passes `energy`."""
    hopping = np.exp(-1j * np.linspace(0, 2 * np.pi, 2001))[:, None, None] * V
    above = np.linalg.eigvalsh(H + hopping + hopping.conj().mT) > energy
    return np.diff(above, axis=0).sum() // 2


def test_a_chain_is_a_semicircle():
    J, expected = pm.Lattice(0.3, -0.5j, 0.2), pm.Semicircle(2 * 0.2**2 / 0.5, 1.0, 0.3)
    omega = np.linspace(-1, 2, 31)
    assert J.shape == () and J.bands == expected.bands
    assert_allclose(J.self_energy(omega), expected.self_energy(omega))


@pytest.mark.parametrize("lead", [strip(3), dimers(0.5), zigzag(2), random_lead(0)])
def test_the_self_energy_is_that_of_a_long_piece(lead):
    (H, V), C = lead, np.random.default_rng(1).normal(size=(len(lead[0]), 2, 2)) @ [1, 1j]
    z = np.array([-1.3, 0.05, 0.7, 9.0])[:, None, None] + 0.03j
    g = np.zeros((4, *H.shape))
    for _ in range(2000):
        g = np.linalg.inv(z * np.eye(len(H)) - H - V.conj().T @ g @ V)
    assert_allclose(pm.Lattice(H, V, C).self_energy(z.ravel()), C.conj().T @ g @ C, atol=1e-9)


@pytest.mark.parametrize("unit, zero", [(1, 0), (1e-6, 0), (1, 200)])
def test_the_bands_of_dimers_and_the_state_at_their_end(unit, zero):
    H, V = dimers(0.5)
    J = pm.Lattice(unit * (H + zero * np.eye(2)), unit * V, [unit, 0])
    low, end, high = np.array(J.bands) / unit - zero
    assert_allclose([low, high], [[-1.5, -0.5], [0.5, 1.5]], atol=1e-11)
    assert end[0] < 0 < end[1]
    omega = np.array([-1.4, -0.6, 0.9, 0.3])
    root = np.sqrt(((omega**2 - 0.25) * (2.25 - omega**2)).clip(0))
    assert_allclose(J(unit * (omega + zero)) / unit, root / abs(omega), atol=1e-8)
    # The bands hold only a quarter of the weight.
    assert J.kernel(0.0) == pytest.approx(unit**2, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("lead", [strip(4), zigzag(2), random_lead(2)])
def test_a_clean_lattice_transmits_each_of_its_channels(lead):
    omega = np.linspace(-2.93, 2.91, 23)
    found = pm.exact.transmission(clean(*lead, 0, cells=2), omega, "R", "L")
    assert_allclose(found, [channels(*lead, energy) for energy in omega], atol=1e-8)


@pytest.mark.slow
def test_the_fit_takes_a_ribbon_apart_by_its_mirror_symmetry():
    parts = split_into_channels(Target(pm.Lattice(*zigzag(4))))
    assert [part.J.shape for part in parts] == [(2, 2), (2, 2)]


@pytest.mark.slow
@pytest.mark.parametrize("lead, mu, count", [(strip(3), 1.0, 2), (zigzag(2), 0.4, 1)])
def test_the_default_fits_conduct_a_whole_number_of_channels(lead, mu, count):
    state = pm.embed(clean(*lead, mu)).steady_state(check=False)
    assert 2 * np.pi * state.current("L") / 0.05 == pytest.approx(count, rel=1e-2)


@pytest.mark.slow
def test_a_transient_beside_an_end_state_is_that_of_a_long_piece():
    (H, V), cells, times = dimers(0.6), 20, np.array([1.0, 4.0, 9.0])
    lead = pm.Lead(pm.Lattice(H, V, [0.5, 0.2j]), 0.3, 0.2)
    model = pm.Model(pm.System([[0.1]]), {"L": lead})
    outwards = np.kron(np.eye(cells, k=-1), V)
    h = np.pad(np.kron(np.eye(cells), H) + outwards + outwards.T, (1, 0)) + 0j
    levels, states = np.linalg.eigh(h[1:, 1:])
    start = np.pad((states * lead.occupation(levels)) @ states.conj().T, (1, 0))
    h[:3, 0] = 0.1, 0.5, 0.2j
    levels, states = np.linalg.eigh(h)
    rows = (states[0] * np.exp(-1j * np.outer(times, levels))) @ states.conj().T
    expected = np.einsum("ti,ij,tj->t", rows, start, rows.conj()).real
    assert_allclose(pm.exact.evolve(model, times).occupations[:, 0], expected, atol=1e-4)
    assert_allclose(pm.evolve(model, times).occupations[:, 0], expected, atol=3e-3)


@pytest.mark.slow
def test_it_is_read_swept_verified_saved_and_exported(tmp_path):
    (file := tmp_path / "model.toml").write_text("""
        parameters = { t = 1.3 }
        sweep = { t = [1.2, 1.3] }
        system = { h = [[0.8]] }
        [leads.L]
        T = 0.1
        mu = 1.1
        [leads.L.J]
        shape = "lattice"
        cell = [[0, "-t"], ["-t", 0]]
        hopping = [[0, -1], [0, 0]]
        coupling = [[0.3], [0]]
        [leads.R]
        J = { shape = "lattice", cell = 0, hopping = -1.5, coupling = 0.4 }
        T = 0.1
        mu = 0.6
    """)
    model = pm.read_model(file)
    assert pm.Lattice(*dimers(1.3), [0.3, 0]) == model.leads["L"].J
    assert main(["sweep", str(file), "--workers", "1", "--output", str(tmp_path / "map.nc")]) == 0
    current = pm.load(tmp_path / "map.nc")["current"].sel(lead="L", t=1.3)
    assert float(current) == pytest.approx(pm.exact.steady_state(model).current("L"), rel=1e-2)

    extended = pm.embed(model, tol=3e-4)
    assert pm.verify(extended)["current L"].error < 1e-3
    stored = {"extended": extended, "half": 0.5 * model.leads["L"].J}
    pm.save(stored, tmp_path / "all.json")
    assert pm.load(tmp_path / "all.json") == stored
    with pytest.warns(pm.AccuracyWarning):
        small = pm.embed(model, 2)
    q = small.to_qutip()
    current = qutip.expect(q.current("L"), qutip.steadystate(q.H, q.c_ops))
    assert current == pytest.approx(small.steady_state(check=False).current("L"))


@pytest.mark.parametrize(
    "arguments, message",
    [
        (([[0, 1], [0, 0]], np.eye(2)), "Hermitian"),
        ((np.eye(2), [[1], [0]]), "hopping must be 2×2"),
        ((np.eye(2), np.zeros((2, 2))), "no lead"),
        ((np.eye(2), np.eye(2), np.ones((3, 2))), r"shape \(2, sites\)"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(pm.InputError, match=message):
        pm.Lattice(*arguments)
