"""Many trajectories, each with random numbers of its own."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from ..._base import require
from ..._base.values import Array, dense
from ..._numerics.stepping import progress_bar
from ...errors import ConvergenceError
from ..problem import Problem
from .kernels import EMPTY, FILL, NoJumpMotion, advance

_LARGEST_GROWTH = 6.0
"""In one step an orbital outgrows another by at most e⁶, which costs under three digits."""

_WORST_CONDITION = 1e9
"""Eigenvectors of this condition leave seven digits, far more than any sample resolves."""

_NUDGE = 1e-7
"""The relative change of the energies that takes G off an exceptional point."""

_PHASE_ERROR = 4e-3
"""A drive is held constant for as long as (its change of h) × (the time) stays below this. The
staircase then scatters into false sidebands with a probability of about (4e-3/4π²)² = 1e-8."""

_LARGEST_CHANGE = 0.02
"""Nor may a function change by more than this share of its peak, so that rates hold to 1e-4."""

_BATCH_BYTES = 2**26
"""The memory for the trajectories that pass through a drive's steps together, and for the steps."""


class JumpRecord(NamedTuple):
    """The jumps of one trajectory. `directions` is +1 where a mode is filled, and −1 if emptied."""

    times: Array
    modes: Array
    directions: Array


def _motion(h: Array, rates: Array) -> NoJumpMotion:
    """The motion between jumps under the single-particle Hamiltonian `h`."""
    A = rates[EMPTY] - rates[FILL]
    # A common energy or rate changes only the phase and the norm of the state.
    G = -1j * h - np.diag(A) / 2
    G -= np.diag(np.full(len(G), G.diagonal().mean()))
    eigenvalues, vectors = np.linalg.eig(G)
    if np.linalg.cond(vectors) > _WORST_CONDITION:
        offsets = _NUDGE * abs(G).max() * np.cos(np.arange(len(G)))
        eigenvalues, vectors = np.linalg.eig(G - 1j * np.diag(offsets))
        if np.linalg.cond(vectors) > _WORST_CONDITION:
            raise ConvergenceError(
                "the motion between jumps lies on an exceptional point of high order; change a "
                "coupling slightly"
            )
    commutator = np.linalg.eigvalsh(-1j * (A[:, None] - A) * h)
    spread = np.ptp(A) / 2
    return NoJumpMotion(
        eigenvalues,
        np.ascontiguousarray(np.linalg.inv(vectors).T),
        np.ascontiguousarray(vectors.T),
        rise=float(commutator[commutator > 0].sum()),
        longest_step=_LARGEST_GROWTH / spread if spread else np.inf,
    )


def _drive_steps(problem: Problem, duration: float) -> Array:
    """The times between which the Hamiltonian is held at its value in the middle."""
    schedule = problem.schedule
    edges = schedule.segments(0, duration)
    if not schedule:
        return edges
    terms = [dense(term) for term in (*problem.drive.operators, *problem.lead_terms)]
    sizes = np.array([np.linalg.norm(term, 2) for term in terms])
    # Between two edges each function is close to a polynomial of degree 14, so 64 parts follow it.
    parts = 64
    grids = [np.linspace(start, stop, parts + 1) for start, stop in pairwise(edges)]
    values = []
    for grid in grids:
        inside = grid.clip(np.nextafter(grid[0], np.inf), np.nextafter(grid[-1], -np.inf))
        values.append(schedule.amplitudes(inside))
    peaks = np.maximum(abs(np.array(values)).max(axis=(0, 1)), np.finfo(float).tiny)
    steps = [edges]
    for grid, amplitudes in zip(grids, values, strict=True):
        changes = abs(np.diff(amplitudes, axis=0))
        by_phase = np.sqrt(changes @ sizes * np.diff(grid) / _PHASE_ERROR)
        by_size = (changes / peaks).max(axis=1) / _LARGEST_CHANGE
        needed = np.append(0, np.cumsum(np.maximum(by_phase, by_size)))
        marks = np.linspace(0, needed[-1], int(np.ceil(needed[-1])) + 1)[1:-1]
        steps.append(np.interp(marks, needed, grid))
    return np.unique(np.concatenate(steps))


class _Trajectory:
    """A state on its way. At the start, each natural orbital is filled at random."""

    def __init__(self, seed: np.random.SeedSequence, occupations: Array, orbitals: Array) -> None:
        self._random = np.random.default_rng(seed)
        self._orbitals = orbitals[self._random.random(len(occupations)) < occupations]
        self._jumps: list[list[Array]] = []

    def advance(self, motions: NoJumpMotion, edges: Array, rates: Array) -> None:
        self._orbitals, *jumps = advance(self._orbitals, motions, edges, rates, self._random)
        if len(jumps[0]) or not self._jumps:
            self._jumps.append(jumps)

    def record(self) -> JumpRecord:
        times, kinds, modes = map(np.concatenate, zip(*self._jumps, strict=True))
        return JumpRecord(times, modes, np.where(kinds == FILL, 1, -1))


@lru_cache(maxsize=1)
def _libraries() -> ThreadpoolController:
    """The loaded BLAS libraries. The search for them takes as long as a hundred trajectories."""
    return ThreadpoolController()


def sample(
    problem: Problem,
    rates: Array,
    covariance: Array,
    duration: float,
    seeds: list[np.random.SeedSequence],
    workers: int,
    progress: bool | None,
) -> Iterator[JumpRecord]:
    """A trajectory for each of the `seeds`, from the Gaussian state with this `covariance`.

    A Gaussian state is a mixture of Slater determinants, so each trajectory starts from one.
    """
    state_bytes = 16 * problem.size**2
    require.memory("a trajectory", 12.0 * state_bytes + 2 * _BATCH_BYTES, "Use fewer modes.")
    batch_size = max(_BATCH_BYTES // state_bytes, workers)
    stretch = max(_BATCH_BYTES // (4 * state_bytes), 1)
    # One thread for each product, since BLAS rounds differently on more.
    with (
        _libraries().limit(limits=1),
        ThreadPoolExecutor(workers) as pool,
        progress_bar(len(seeds) * duration, "trajectories", progress) as bar,
    ):
        occupations, vectors = np.linalg.eigh(covariance + 0j)
        orbitals = np.ascontiguousarray(vectors.T)
        steps = _drive_steps(problem, duration).astype(float)
        each = pool.map if workers > 1 else map

        @lru_cache(maxsize=1)
        def motions_from(step: int) -> tuple[NoJumpMotion, Array]:
            """Those of a stretch of steps, and the edges between them."""
            edges = steps[step : step + stretch + 1]
            middles = ((edges[:-1] + edges[1:]) / 2).tolist()
            motions = [_motion(problem.held(t).h.toarray() + 0j, rates) for t in middles]
            return NoJumpMotion(*map(np.array, zip(*motions, strict=True))), edges

        for first in range(0, len(seeds), batch_size):
            batch = seeds[first : first + batch_size]
            trajectories = [_Trajectory(seed, occupations, orbitals) for seed in batch]
            for step in range(0, len(steps) - 1, stretch):
                motions, edges = motions_from(step)
                move = partial(_Trajectory.advance, motions=motions, edges=edges, rates=rates)
                for _ in each(move, trajectories):
                    bar.update(edges[-1] - edges[0])
            yield from (trajectory.record() for trajectory in trajectories)
