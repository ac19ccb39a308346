"""The same baths as sums of exponentials, in the hierarchy of QuTiP's `HEOMSolver`.

Each eigenmode of a lead's W gives a pair of exponents, + and −. The first-level auxiliary
operators of the − exponents are the traces of aρ over the leads, for the eigenmodes a, so they
give the covariance of the modes with the sites, and with it every current.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import qutip
from qutip.solver.heom import HEOMSolver
from scipy import sparse

from .. import _blocks, _checks, _fock
from .._initial import InitialState
from .._values import Array, dagger
from ..baths.environments import exponential_environment
from ..baths.pseudomodes import eigenmodes
from ..errors import ConvergenceError, InputError, NotUniqueError, warn
from .generator import RESTART, Generator, Map
from .problem import Problem, Solution
from .qutip_model import hamiltonian, liouvillian, to_qobj

__all__ = ["evolve", "memory_estimate", "periodic", "steady_state"]

_UNSETTLED = 0.05
# e₀e† is the sum of these weights times qq†, for q = e₀, e₀ + e, e₀ + ie and e.
_POLARISATION = np.array([-0.5 - 0.5j, 0.5, 0.5j, -0.5 - 0.5j])


class _Term(NamedTuple):
    """A part qq† e^(wt) of the correlation functions, times `filled` and times `empty`.

    Its auxiliary operator adds `modes` times its mean of c_i† to the covariance C[:, i].
    """

    exponent: complex
    q: Array
    filled: complex
    empty: complex
    modes: Array


def _lead_blocks(problem: Problem) -> Iterator[tuple[str, Array, Array]]:
    """The lead, the modes and the couplings ζ of each stack of equally large blocks of W."""
    for name, part in problem.leads.items():
        zeta = problem.h[part, : problem.sites].toarray()
        for index in _blocks.groups(problem.W[part, part]):
            yield name, index + part.start, zeta[index]


def _split(left: Array, rows: Array) -> Iterator[tuple[Array, Array, complex]]:
    """Vectors q, two weights for each, and the part of q along `left`, such that the sums of
    weight·qq† are the outer products of `left` with the two `rows`.

    QuTiP couples an exponent through one operator and its adjoint, which makes qq†. That suffices
    for one site; each further direction in the rows takes three more exponents.
    """
    first = left / np.linalg.norm(left)
    along = rows @ first
    _, sizes, others = np.linalg.svd(rows - np.outer(along, first.conj()), full_matrices=False)
    for e in others[sizes > 1e-12 * abs(rows).max()].conj():
        weights = np.outer(_POLARISATION, rows @ e)
        along += weights[0]
        yield from zip((first + e, first + 1j * e, e), weights[1:], (1, 1, 0), strict=True)
    yield first, along, 1


def _terms(problem: Problem, depth: int) -> Iterator[_Term]:
    """The exponents of all leads, in the unit `problem.scale`."""
    unit = problem.scale
    stacks = _lead_blocks(problem)
    for name, block, zeta in (
        (n, *one) for n, *stack in stacks for one in zip(*stack, strict=True)
    ):
        if not zeta.any():
            continue
        W, gain = (m[block][:, block].toarray() / unit for m in (problem.W, problem.gain))
        zeta = zeta / unit
        try:
            exponents, S, filled, empty = eigenmodes(W, gain, zeta)
        except InputError as error:
            raise InputError(f'lead {name!r}: {error}, or use solver="sectors"') from None
        lefts, rows = (dagger(zeta) @ S).T, np.stack([filled, empty], axis=1)
        lengths, sizes = np.linalg.norm(lefts, axis=1), np.linalg.norm(rows, axis=(1, 2))
        cancellation = lengths @ sizes / np.linalg.norm(zeta) ** 2
        if cancellation ** min(depth, len(block)) > 1e7:
            raise InputError(
                f"lead {name!r}: its modes are so close to an exceptional point that their "
                f"exponentials cancel to one part in {cancellation:.0e}, and rounding would swamp "
                'the hierarchy; use another number of modes, or solver="sectors"'
            )
        for k in np.flatnonzero(sizes):
            # A mode that the sites do not feel still follows them, so it keeps a faint coupling.
            length = max(lengths[k], 1e-16 * sizes[k])
            left = lefts[k] if lengths[k] else rows[k].sum(axis=0).conj()
            # With equal couplings up and down, all auxiliary operators are of the order of 1.
            strength = np.sqrt(length * sizes[k])
            for q, weights, share in _split(left, rows[k] / sizes[k]):
                modes = np.zeros(problem.size, complex)
                modes[block] = S[:, k] * share * strength / length
                yield _Term(exponents[k], strength * q, *weights, modes)


def memory_estimate(problem: Problem, task: str, *, depth: int) -> float:
    """Bytes that `task` needs. Most go to QuTiP's assembly of the hierarchy."""
    exponents, widest = 0, 1
    for _, blocks, zeta in _lead_blocks(problem):
        pairs = np.take([0, 1, 4, 7], np.linalg.matrix_rank(zeta), mode="clip")
        exponents += 2 * blocks.shape[1] * int(pairs.sum())
        widest = max(widest, int(zeta.any(axis=1).sum(axis=1).max()))
    counts = [math.comb(exponents, level) for level in range(min(depth, exponents) + 1)]
    links = 2 * sum(level * count for level, count in enumerate(counts))
    entries, n = 4**problem.sites, problem.sites
    vectors = 30 if task == "evolve" else RESTART + 20
    own = 1000 + 8 * exponents + entries * (8 * vectors + 40 * problem.h[:n, :n].nnz)
    return float(min(sum(counts) * own + links * (500 + 100 * widest * entries), 10**300))


class _Hierarchy:
    """QuTiP's generator. x holds the stacked columns of each auxiliary operator in turn."""

    def __init__(self, problem: Problem, task: str, depth: int) -> None:
        _checks.memory(
            f"the hierarchy of depth {depth}",
            memory_estimate(problem, task, depth=depth),
            "Use a lower depth or fewer modes.",
        )
        self.problem, n, unit = problem, problem.sites, problem.scale
        self._H, terms = hamiltonian(problem, n), list(_terms(problem, depth))
        c = [_fock.annihilator(n, i) for i in range(n)]
        baths = [
            (
                exponential_environment(*np.array([[w], [filled], [empty]]), None, None, k),
                to_qobj(sum(weight * op for weight, op in zip(q.conj(), c, strict=True))),
            )
            for k, (w, q, filled, empty, _) in enumerate(terms)
        ]
        first, labels, rates = [], np.zeros((1, 0), int), np.zeros(0)
        self._static = liouvillian(self._H)
        if terms:
            with qutip.CoreOptions(auto_tidyup=False):
                solver = HEOMSolver(to_qobj(self._H / unit), baths, depth)
                self._static = unit * _fock.from_qobj(solver.rhs(0))
            ados = solver.ados
            labels = np.array(ados.labels, np.int8)
            rates = unit * np.array([exponent.vk for exponent in ados.exponents])
            for k in range(len(terms)):
                (label,) = ados.filter(level=1, tags=[k], types=["-"])
                first.append(ados.idx(label))
        self._levels, self._rates = labels.sum(axis=1), sparse.csr_array(labels) @ rates

        def reading(ados: Any, weights: Array, operators: list[Any]) -> Any:
            picks = sparse.csr_array(
                (np.ones(len(ados)), (np.arange(len(ados)), ados)), (len(ados), len(labels))
            )
            means = sparse.vstack([sparse.coo_array(op).reshape(1, -1) for op in operators])
            return sparse.kron(sparse.csr_array(weights) @ picks, means, format="csr")

        modes = np.reshape([term.modes for term in terms], (-1, problem.size)).T[n:]
        top = np.ones((1, 1))
        sites = reading([0], top, [b.T @ a for a in c for b in c])
        leads = reading(np.array(first, int), modes, [a.T for a in c])
        self._columns = sparse.vstack([sites, leads], format="csr")
        transposition = np.arange(4**n).reshape(2**n, -1).T.ravel()
        self._reduced = sparse.eye_array(4**n, self._static.shape[0], format="csr")[transposition]

    def generator(self, depth: int, initial: Array | None) -> Generator:
        """The equation, cut off at a `depth` of at most the hierarchy's own."""
        inside = sparse.diags_array((self._levels <= depth).astype(float))
        entries = 4**self.problem.sites
        cut = sparse.kron(inside, sparse.eye_array(entries), format="csr")
        matrices = [cut @ self._static @ cut]
        matrices += [
            sparse.kron(inside, liouvillian(operator), format="csr")
            for operator in self.problem.drive.fock_operators()
        ]

        def start(rho: Array) -> Array:
            return np.pad(rho.ravel("F"), (0, self._static.shape[0] - entries))

        return Generator(self.problem, matrices, self._columns, self._reduced, start, initial)

    def inverse(self, generator: Generator) -> Map:
        """A preconditioner: one sweep up the levels and one down, each solved in H's eigenbasis.

        A typical tunnelling rate stands for what the deeper levels do to a level.
        """
        energies, V = np.linalg.eigh(self._H.toarray())
        D, L = len(V), generator.static
        ado, entry = np.divmod(generator.kept, D * D)
        levels = [
            np.flatnonzero(self._levels[ado] == k) for k in range(self._levels[ado].max() + 1)
        ]
        ups = [L[high][:, low] for high, low in zip(levels, levels[1:], strict=False)]
        downs = [L[low][:, high] for high, low in zip(levels, levels[1:], strict=False)]

        def local(level: int, broadening: float) -> Map:
            ados, position = np.unique(ado[levels[level]], return_inverse=True)
            column, row = np.divmod(entry[levels[level]], D)
            where = (row * len(ados) + position) * D + column
            gaps = np.subtract.outer(energies, energies)[:, None]
            factors = -1 / (1j * gaps + self._rates[ados, None] + broadening)

            def rotated(X: Array, U: Array) -> Array:
                return (dagger(U) @ X.reshape(D, -1)).reshape(-1, D) @ U

            def solved(x: Array) -> Array:
                X = np.zeros(factors.size, complex)
                X[where] = x
                return rotated(rotated(X, V).ravel() * factors.ravel(), dagger(V)).ravel()[where]

            return solved

        rate = self.problem.scale
        if ups:
            x = generator.initial[levels[0]]
            for _ in range(3):
                x = ups[0] @ local(1, 0)(downs[0] @ (x / np.linalg.norm(x)))
            rate = float(np.linalg.norm(x)) / 2 or rate
        solvers = [local(k, rate * (k == 0 or k < len(ups))) for k in range(len(levels))]

        def inverse(x: Array) -> Array:
            y = [solvers[-1](x[levels[-1]])]
            for k in reversed(range(len(ups))):
                y.insert(0, solvers[k](x[levels[k]] - ups[k] @ y[0]))
            for k, down in enumerate(downs):
                y[k + 1] -= solvers[k + 1](down @ y[k])
            result = np.empty_like(x)
            result[np.concatenate(levels)] = np.concatenate(y)
            return result

        return inverse


def _run(
    problem: Problem,
    task: str,
    depth: int,
    run: Callable[[_Hierarchy, Generator], Solution],
    initial: InitialState | None = None,
) -> Solution:
    """`run` at `depth`, with a measure of what the last level changed."""
    hierarchy = _Hierarchy(problem, task, depth)
    rho = None if initial is None else initial.density_matrix
    solution = run(hierarchy, hierarchy.generator(depth, rho))
    solution = replace(solution, response='solver="heom" gives no two-time quantities')
    info, n = solution.info, problem.sites
    info["depth"] = depth
    if problem.is_quadratic and depth >= 2 and (initial is None or initial.is_gaussian):
        # Depth 2 is exact for the covariance, but not for the rest of the density matrix.
        rate = solution.rate
        if not isinstance(rate, str):
            rate = np.array([_fock.covariance(one) for one in rate])
        return replace(solution, density_matrix=None, rate=rate)
    if (lowest := info["lowest_eigenvalue"]) < -_UNSETTLED / 50:
        warn(
            f"at depth {depth} the density matrix has the eigenvalue {lowest:.1e}; raise the depth"
        )
    if depth > 1 and not problem.is_quadratic:
        try:
            lower = run(hierarchy, hierarchy.generator(depth - 1, rho)).columns
            change = float(abs(solution.columns - lower)[..., :n, :].max())
        except (ConvergenceError, NotUniqueError):
            change = 1.0
        info["depth_change"] = change
        if change > _UNSETTLED:
            warn(
                f"the hierarchy may not have settled: from depth {depth - 1} to {depth} the "
                f"covariance changes by {change:.2g}. Raise the depth"
            )
    return solution


def steady_state(problem: Problem, *, depth: int, progress: bool | None = None) -> Solution:
    """The state that the hierarchy leaves unchanged, by preconditioned GMRES."""
    if problem.drive:
        raise InputError("a driven system has no steady state; use periodic_state or evolve")

    def run(hierarchy: _Hierarchy, generator: Generator) -> Solution:
        return generator.stationary(*generator.steady(hierarchy.inverse(generator), progress))

    return _run(problem, "steady_state", depth, run)


def evolve(
    problem: Problem,
    times: Array,
    initial: InitialState,
    *,
    depth: int,
    progress: bool | None = None,
) -> Solution:
    """The state at `times`, from uncorrelated sites and leads at t = 0."""
    return _run(problem, "evolve", depth, lambda _, g: g.evolve(times, progress), initial)


def periodic(
    problem: Problem, period: float, times: Array, *, depth: int, progress: bool | None = None
) -> Solution:
    """The limit cycle at `times` in [0, period]."""
    return _run(problem, "periodic", depth, lambda _, g: g.periodic(period, times, progress))
