"""The generator that QuTiP's `HEOMSolver` builds, what to read from it, and a preconditioner."""

from itertools import pairwise

import numpy as np
from qutip.solver.heom import HEOMSolver
from scipy import sparse

from ..._base.values import Array, Sparse, dagger
from ..._numerics.krylov import Map
from ...baths.environments import exponential_environment
from ...model import fock
from ...operators.qobj import sparse_matrix
from ..generator import Generator
from ..problem import Problem
from ..qutip_model import MAGNIFIED, liouvillian, to_qobj
from .exponents import exponent_terms


class HeomHierarchy:
    """QuTiP's generator. x holds the stacked columns of each auxiliary operator in turn.

    With `odd`, it moves operators of odd parity, such as c†ρ.

    Attributes:
        matrix: The sparse generator, without the drive.
        levels: The level of each auxiliary operator.
    """

    def __init__(self, problem: Problem, depth: int, odd: bool = False) -> None:
        self.problem, n, unit = problem, problem.sites, problem.scale
        self._H, terms = problem.hamiltonian(n), list(exponent_terms(problem, depth))
        c = [fock.annihilator(n, i) for i in range(n)]
        baths = []
        for k, term in enumerate(terms):
            w, filled, empty = np.array([[term.exponent], [term.filled], [term.empty]])
            Q = to_qobj(sum(weight * op for weight, op in zip(term.q.conj(), c, strict=True)))
            environment = exponential_environment(MAGNIFIED * w, filled, empty, None, None, k)
            baths.append((environment, MAGNIFIED * Q))
        first, labels, rates = [], np.zeros((1, 0), int), np.zeros(0)
        signs = np.zeros((0, len(problem.leads)), int)
        self.matrix = liouvillian(self._H)
        if terms:
            unit /= MAGNIFIED
            solver = HEOMSolver(to_qobj(self._H / unit), baths, depth, odd_parity=odd)
            self.matrix = unit * sparse_matrix(solver.rhs(0))
            ados = solver.ados
            labels = np.array(ados.labels, np.int8)
            rates = unit * np.array([exponent.vk for exponent in ados.exponents])
            owners = np.array([terms[exponent.tag].lead for exponent in ados.exponents])
            signs = np.array([[1 if x.type.name == "-" else -1] for x in ados.exponents])
            # An exponent belongs to one block of modes, which are all particles or all holes.
            charges = [problem.mode_charges[terms[x.tag].first_mode] for x in ados.exponents]
            signs = (
                signs * np.array(charges, int)[:, None] * (owners[:, None] == list(problem.leads))
            )
            for k in range(len(terms)):
                (label,) = ados.filter(level=1, tags=[k], types=["-"])
                first.append(ados.idx(label))
        self.levels, self._rates = labels.sum(axis=1), sparse.csr_array(labels) @ rates
        self._counts, self._charges = (
            dict(zip(problem.leads, (labels @ part).T, strict=True)) for part in (abs(signs), signs)
        )

        def reading(ados: Array | list[int], weights: Array, operators: list[Sparse]) -> Sparse:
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
        self._reduced = sparse.eye_array(4**n, self.matrix.shape[0], format="csr")[transposition]

    def _lead_terms(self) -> list[Sparse]:
        """A coupling weights the entries that add or remove one of its lead's exponents. A shift
        turns each auxiliary operator by the charge of its lead's exponents. A winding turns those
        of the coupling's entries that act on a hole."""
        problem, entries = self.problem, self.matrix.tocoo()
        size = 4**problem.sites

        def coupling(name: str, factors: Array | float) -> Sparse:
            after, before = (self._counts[name][index // size] for index in entries.coords)
            values = entries.data * factors * (after != before)
            matrix = sparse.csr_array((values, entries.coords), entries.shape)
            matrix.eliminate_zeros()
            return matrix

        terms = [coupling(name, 1.0) for name in problem.coupling]
        for name in problem.shift:
            turning = np.repeat(-1j * self._charges[name], size)
            terms.append(sparse.diags_array(turning, format="csr"))
        # The holes on the right of each entry of ρ, less those on its left. A c adds 1 to that.
        holes = fock.occupied(problem.sites) @ (problem.site_charges < 0)
        excess = np.subtract.outer(holes, holes).ravel()
        for name in problem.winding:
            turns = excess[entries.coords[0] % size] - excess[entries.coords[1] % size]
            terms += [coupling(name, abs(turns)), coupling(name, -1j * turns)]
        return terms

    def generator(self, depth: int, initial: Array | None) -> Generator:
        """The equation, cut off at a `depth` of at most the hierarchy's own."""
        inside = sparse.diags_array((self.levels <= depth).astype(float))
        entries = 4**self.problem.sites
        cut = sparse.kron(inside, sparse.eye_array(entries), format="csr")
        matrices = [cut @ self.matrix @ cut]
        for operator in self.problem.drive.fock_operators():
            matrices.append(sparse.kron(inside, liouvillian(operator), format="csr"))
        matrices += [cut @ term @ cut for term in self._lead_terms()]

        def start(rho: Array) -> Array:
            return np.pad(rho.ravel("F"), (0, self.matrix.shape[0] - entries))

        return Generator(self.problem, matrices, self._columns, self._reduced, start, initial)

    def inverse(self, generator: Generator, t: float = 0.0) -> Map:
        """A preconditioner: one sweep up the levels and one down, each solved in H's eigenbasis.

        A typical tunnelling rate stands for what the deeper levels do to a level. In a driven
        problem, `generator` is held at the time `t`.
        """
        energies, V = np.linalg.eigh(generator.problem.hamiltonian(self.problem.sites).toarray())
        shift = self.problem.schedule.shift
        rates = self._rates + sum(1j * shift(name, t) * x for name, x in self._charges.items())
        D, L = len(V), generator.static
        ado, entry = np.divmod(generator.kept, D * D)
        levels = [np.flatnonzero(self.levels[ado] == k) for k in range(self.levels[ado].max() + 1)]
        ups = [L[high][:, low] for high, low in pairwise(levels)]
        downs = [L[low][:, high] for high, low in pairwise(levels)]

        def local(level: int, broadening: float) -> Map:
            ados, position = np.unique(ado[levels[level]], return_inverse=True)
            column, row = np.divmod(entry[levels[level]], D)
            where = (row * len(ados) + position) * D + column
            gaps = np.subtract.outer(energies, energies)[:, None]
            factors = -1 / (1j * gaps + rates[ados, None] + broadening)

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
