"""The hierarchy on half of its unknowns, where an exchange of sites keeps the problem."""

import numpy as np
import pytest
from junctions import random_modes, start
from numpy.testing import assert_allclose

import pmdyn as pm
from pmdyn.solvers import Balanced, Sectors
from pmdyn.solvers.assembly import assemble
from pmdyn.solvers.balanced.expansion import Expansion
from pmdyn.solvers.balanced.hierarchy import Hierarchy
from pmdyn.solvers.balanced.truncation import Truncations

HOP = np.array([[-0.4, 0.3 + 0.2j], [0.3 - 0.2j, 0.1]])
CHAIN = np.diag([0.2, -0.5, 0.3, 0.3, -0.5, 0.2]) + 0.4 * (np.eye(6, k=1) + np.eye(6, k=-1))


def impurity(field=0.0, **more):
    system = pm.System(np.diag([-0.6 + field, -0.6]), {(0, 1): 1.5}, **more)
    baths = {
        f"{lead}{spin}": (random_modes(seed, count), [spin])
        for seed, (lead, count) in enumerate([("L", 2), ("R", 1)])
        for spin in (0, 1)
    }
    return assemble(system, baths)


def dots(in_turn):
    h = np.kron(HOP, np.eye(2)) if in_turn else np.kron(np.eye(2), HOP)
    pairs = [(0, 1), (2, 3)] if in_turn else [(0, 2), (1, 3)]
    baths = {
        f"{dot}{site}": (random_modes(dot, 2), [site])
        for dot, pair in enumerate(pairs)
        for site in pair
    }
    return assemble(pm.System(h, dict.fromkeys(pairs, 1.2)), baths)


def mirrored_chain():
    system = pm.System(CHAIN, {(k, k + 1): 0.7 for k in range(5)})
    return assemble(system, {"L": (random_modes(0, 2), [0]), "R": (random_modes(0, 2), [5])})


def lossy(second_rate):
    space = pm.Space(1, spin=True)
    return impurity(dissipators=[0.3 * space.c(0, "up"), second_rate * space.c(0, "down")])


def hierarchy_of(problem):
    expansion = Expansion(problem)
    return Hierarchy(expansion, Truncations(expansion, 10**6).labels(0))


@pytest.mark.parametrize(
    ("problem", "sites"),
    [
        (impurity, [1, 0]),
        (lambda: lossy(0.3), [1, 0]),
        (lambda: dots(in_turn=True), [1, 0, 3, 2]),
        (lambda: dots(in_turn=False), [2, 3, 0, 1]),
        (mirrored_chain, [5, 4, 3, 2, 1, 0]),
    ],
    ids=["spin", "dissipators", "spins in turn", "spins in halves", "mirror"],
)
def test_the_equation_keeps_the_symmetry_that_was_found(problem, sites):
    hierarchy = hierarchy_of(problem())
    assert hierarchy.space.exchange.sites.tolist() == sites
    folding = hierarchy.folding
    folded = hierarchy.folded_matrix(folding)
    assert folded.shape[0] < 0.6 * hierarchy.layout.size
    x = np.random.default_rng(0).normal(size=folded.shape[0]) + 0j
    assert_allclose(folding.unfolded(folded @ x), hierarchy.matrix @ folding.unfolded(x), atol=1e-9)


@pytest.mark.parametrize(
    "problem",
    [
        lambda: impurity(field=1e-9),
        lambda: impurity(drive=[(np.diag([1.0, 0.0]), np.sin)]),
        lambda: lossy(0.2),
    ],
    ids=["field", "drive", "dissipators"],
)
def test_whatever_tells_the_spins_apart_breaks_it(problem):
    assert Expansion(problem()).space.exchange is None


@pytest.mark.slow
def test_a_symmetric_state_and_its_spectrum_match_the_exact_solver():
    problem, omega = impurity(), np.linspace(-2, 2, 25)
    found, exact = Balanced(1e-5).steady_state(problem), Sectors().steady_state(problem)
    assert_allclose(found.columns, exact.columns, atol=2e-5)
    assert_allclose(found.response.retarded(omega), exact.response.retarded(omega), atol=2e-4)


@pytest.mark.parametrize("occupations", [[1, 1], [1, 0]], ids=["symmetric", "polarised"])
def test_an_evolution_is_as_symmetric_as_its_start(occupations):
    problem, times = impurity(drive=[(np.eye(2), np.sin)]), np.array([0.3, 1.5])
    found, exact = (
        solver.evolve(problem, times, start(problem, occupations))
        for solver in (Balanced(1e-3), Sectors())
    )
    assert_allclose(found.density_matrix, exact.density_matrix, atol=1e-3)
    assert_allclose(found.columns, exact.columns, atol=2e-3)
