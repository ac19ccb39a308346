"""The many-body solver's steady state, its blocks, and its use of memory and threads."""

import threading
import tracemalloc
from dataclasses import replace
from math import comb

import numpy as np
import pytest
import threadpoolctl
from hypothesis import given, settings
from hypothesis import strategies as st
from junctions import current, random_modes, start, twice
from lindblad import Lindblad, annihilators, dots, impurity, pairing
from numpy.testing import assert_allclose
from scipy import linalg

import pmdyn as pm
from pmdyn._base import require
from pmdyn._numerics import threads
from pmdyn.errors import ConvergenceError, NotUniqueError, TooLargeError
from pmdyn.solvers import Sectors
from pmdyn.solvers.assembly import assemble
from pmdyn.solvers.sectors import kernels, stationary


def assert_is_steady(problem, tolerance=1e-9):
    solution, reference = Sectors().steady_state(problem), Lindblad(problem)
    rho = reference.steady()
    assert_allclose(solution.columns, reference.columns(rho), atol=tolerance, rtol=0)
    assert_allclose(solution.density_matrix, reference.reduced(rho), atol=tolerance, rtol=0)
    assert solution.info["lowest_eigenvalue"] == pytest.approx(
        np.linalg.eigvalsh(rho)[0], abs=tolerance
    )
    return solution


def spin_flip():
    up, down = annihilators(2)
    return 0.2j * (up.conj().T @ down - down.conj().T @ up)


@pytest.mark.parametrize(
    ("problem", "charges", "entries"),
    [
        (dots(), 1, comb(8, 4)),
        (impurity(), 2, comb(4, 2) ** 2),
        (impurity(interaction=spin_flip()), 1, comb(8, 4)),
        (impurity(interaction=pairing(0.7j)), 1, comb(8, 4)),
        (dots(interaction=pairing(0.7j)), 0, 2 * 8**2),
    ],
    ids=["number", "each spin", "spin flip", "magnetisation", "parity"],
)
def test_it_finds_what_is_conserved(problem, charges, entries):
    info = assert_is_steady(problem).info
    assert (info["conserved_charges"], info["stored_entries"]) == (charges, entries)
    assert max(info["residual"], info["error"], info["trace_error"]) < 1e-10
    assert info["hermiticity"] == info["error"]


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.booleans())
def test_any_even_interaction_of_three_sites(seed, conserving):
    rng = np.random.default_rng(seed)
    V = rng.normal(size=(8, 8)) + 1j * rng.normal(size=(8, 8))
    change = np.subtract.outer(*[np.bitwise_count(np.arange(8)).astype(int)] * 2)
    V = (V + V.conj().T) * (change == 0 if conserving else change % 2 == 0) / 4
    baths = {"L": (random_modes(seed, 1, sites=2, coupling=1), [2, 0])}
    assert_is_steady(assemble(pm.System(np.zeros((3, 3)), interaction=V), baths))


@pytest.mark.parametrize(("scale", "shift"), [(1e-24, 0), (1e9, 0), (1, 1e5)])
def test_unit_and_zero_of_energy_do_not_matter(scale, shift):
    moved, plain = dots((4, 2), scale=scale, shift=shift), dots((4, 2))
    assert_allclose(*(Sectors().steady_state(p).columns for p in (moved, plain)), atol=1e-9)


def rate_equation(problem, U):
    """The populations of an impurity's four states by the golden rule."""
    n, energies = problem.sites, problem.h.diagonal()[:2].real
    W, zeta = problem.W.toarray()[n:, n:], problem.h.toarray()[n:, :n]
    rates = np.zeros((4, 4))
    for empty, full, spin in (0, 2, 0), (1, 3, 0), (0, 1, 1), (2, 3, 1):
        F = np.linalg.inv((energies[spin] + U * (full == 3)) * np.eye(len(W)) - 1j * W)
        row = zeta[:, spin].conj() @ F
        rates[full, empty], rates[empty, full] = (
            (row @ matrix.toarray()[n:, n:] @ row.conj()).real
            for matrix in (problem.gain, problem.loss)
        )
    populations = linalg.null_space(rates - np.diag(rates.sum(axis=0)))[:, 0]
    return populations / populations.sum()


def test_weak_coupling_gives_the_rate_equation():
    problem = impurity((2, 1), U=1.7, coupling=2e-4)
    solution = Sectors().steady_state(problem)
    assert_allclose(solution.density_matrix, np.diag(rate_equation(problem, 1.7)), atol=2e-7)
    left, right = (current(problem, solution.columns, lead) for lead in "LR")
    assert left == pytest.approx(-right, rel=1e-6, abs=0)


def test_large_repulsion_has_a_limit():
    assert_is_steady(impurity(U=300.0), 1e-8)
    a, b, c = (Sectors().steady_state(dots((2, 2), U=U)).columns for U in (1e4, 1e5, 1e6))
    # The correction is of order 1/U.
    assert_allclose(a - b, 10 * (b - c), atol=2e-8)


def test_an_exceptional_point_is_no_obstacle():
    modes = pm.Pseudomodes([[0.2]], zeta=[0.4], gain=[0.4], loss=[1.2])
    problem = assemble(pm.System(0.2 * np.eye(2), U={(0, 1): 1.0}), {"L": (modes, [0, 1])})
    assert np.linalg.cond(np.linalg.eig(problem.W.toarray())[1]) > 1e6
    assert_is_steady(problem)


@pytest.mark.parametrize("gap", [0.1, 10.0])
def test_strong_pairing_takes_no_more_iterations_than_weak(gap):
    problem = dots((3, 2), coupling=0.1, interaction=pairing(gap))
    assert Sectors().steady_state(problem).info["iterations"] < 60


def test_a_conserved_quantity_that_no_orbital_shows_is_noticed():
    c = annihilators(3)
    exchange = c[0].conj().T @ c[1].conj().T @ c[1] @ c[2]
    # Site 1 shifts the hopping between the others, but never gains or loses its particle.
    system = pm.System(np.diag([0.1, 0.2, 0.3]), interaction=exchange + exchange.conj().T)
    with pytest.raises(NotUniqueError, match="conserved quantity"):
        Sectors().steady_state(assemble(system, {"L": (random_modes(0, 2), [0, 2])}))


def test_a_paired_system_with_no_lead_has_no_unique_state():
    with pytest.raises(NotUniqueError):
        Sectors().steady_state(assemble(pm.System(np.eye(2), interaction=pairing(0.3)), {}))


def test_a_dark_orbital_that_the_interaction_relaxes_is_accepted():
    c = annihilators(2)
    modes = pm.Pseudomodes([[0.1]], zeta=[[0.3, 0.3]], gain=[0.4], loss=[0.7])
    system = pm.System(np.zeros((2, 2)), interaction=0.5 * c[0].conj().T @ c[0] + pairing(0.2))
    assert_is_steady(assemble(system, {"L": (modes, [0, 1])}))


def test_no_convergence_is_an_error(monkeypatch):
    with pytest.raises(ConvergenceError, match="slowest relaxation"):
        Sectors().steady_state(dots((2, 1), coupling=1e-6))
    monkeypatch.setattr(stationary, "_MOST_STEPS", 0)
    with pytest.raises(ConvergenceError, match="did not converge"):
        Sectors().steady_state(dots())


def test_a_state_that_is_not_positive_is_an_error():
    problem = dots()
    with pytest.raises(ConvergenceError, match="lowest eigenvalue is -"):
        Sectors().steady_state(replace(problem, gain=-0.05 * problem.gain))


@pytest.mark.parametrize("task", ["steady_state", "evolve", "periodic"])
def test_forty_modes_are_refused_before_anything_is_allocated(task):
    problem = dots((19, 19), drive=[(np.eye(2), np.sin)] * (task == "periodic"))
    arguments = {"evolve": (np.ones(1), start(problem)), "periodic": (1.0, np.ones(1))}
    assert Sectors().memory(problem, task) > 16 * comb(80, 40)
    with pytest.raises(TooLargeError, match=r"40 modes needs about .* GiB.*fewer"):
        getattr(Sectors(), task)(problem, *arguments.get(task, ()))


def test_coherence_that_would_not_fit_is_refused(monkeypatch):
    problem = impurity((3, 2))
    monkeypatch.setattr(
        require, "available_memory", lambda: 1.5 * Sectors().memory(problem, "evolve")
    )
    with pytest.raises(TooLargeError, match="coherence between sectors"):
        Sectors().evolve(problem, np.ones(1), start(problem, np.full((2, 2), 0.5)))


@pytest.mark.slow
@pytest.mark.parametrize("task", ["steady_state", "evolve"])
def test_the_memory_estimate_is_an_upper_bound_and_close(task):
    problem, small = impurity((2, 2)), impurity()

    def run(one):
        getattr(Sectors(), task)(one, *([np.ones(1), start(one)] if task == "evolve" else []))

    run(small)
    tracemalloc.start()
    try:
        run(problem)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < Sectors().memory(problem, task) < 1.5 * peak


@pytest.fixture
def two_threads(monkeypatch):
    monkeypatch.setattr(threads, "allowed", lambda: 2)
    monkeypatch.setattr(threads, "_WORTHWHILE", 0)
    monkeypatch.setattr(threads, "_LARGE_PRODUCT", 0)


@pytest.mark.parametrize("interaction", [None, pairing(0.4)], ids=["normal", "pairing"])
def test_threads_give_the_same_answer_and_end_with_the_run(two_threads, interaction):
    before = threadpoolctl.threadpool_info()
    problem = dots(interaction=interaction)
    assert_is_steady(problem)
    late = Sectors().evolve(problem, np.array([400.0]), start(problem))
    assert_allclose(late.columns[0], Sectors().steady_state(problem).columns, atol=1e-8)
    assert not [one for one in threading.enumerate() if one.name.startswith("pmdyn")]
    assert threadpoolctl.threadpool_info() == before


def test_thread_limits_are_respected(monkeypatch):
    for name in "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS":
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(4), raising=False)
    for limit in 1, 2:
        with threadpoolctl.threadpool_limits(limit):
            assert threads.allowed() == limit
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    with threadpoolctl.threadpool_limits(2):
        assert threads.allowed() == 1


def test_an_interrupt_leaves_no_thread_behind(two_threads, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("pmdyn._numerics.krylov.Gmres.cycle", interrupted)
        Sectors().steady_state(dots())
    assert not [one for one in threading.enumerate() if one.name.startswith("pmdyn")]
    assert_is_steady(dots())


def test_progress_is_shown_when_asked_for(capsys):
    Sectors().steady_state(dots())
    assert not capsys.readouterr().err
    Sectors().steady_state(dots(), progress=True)
    assert "steady state" in capsys.readouterr().err


def test_each_kernel_is_compiled_for_one_signature_only():
    problem = dots((4, 2), interaction=pairing(0.1))
    Sectors().evolve(problem, np.array([0.1]), start(problem))
    Sectors().steady_state(dots((4, 2))).response.cumulant(twice("L"))
    for kernel in kernels.accumulate, kernels.pack, kernels.unpack, kernels.sylvester:
        assert len(kernel.signatures) == 1
