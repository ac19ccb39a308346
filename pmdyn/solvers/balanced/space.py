"""The system's side of the hierarchy: matrices on its Fock space, and maps between them."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._base.values import Array, Sparse, dagger
from ..problem import Problem
from . import symmetry
from .charges import charges
from .symmetry import Exchange, SignedPermutation

_DENSEST = 4
"""The entries a state of the operators c up to which the eigenbasis of H is the cheaper one."""

_ROUNDING = 1e-15
"""An entry below this share of the largest is what a change of basis has left of a zero."""


class LiouvilleSpace:
    """Matrices X on the system's Hilbert space, flattened row by row, and the maps X → AXB.

    Args:
        problem: Gives the Hamiltonian, the drive, the dissipators and the bosons' operators.
        linked: Groups of sites between which the leads move particles.
        initial: The density matrix at t = 0, if there is one. Its coherences break conservation.
        exchanges: Exchanges of sites that leave the leads unchanged.

    Attributes:
        unit: The unit of every energy here, and in the hierarchy.
        zero: The energy for each particle that was taken from H, if their number is conserved.
        conserved: How many numbers are conserved.
        site_charges: The charge that a particle on each site carries; see `Charges`.
        exchange: The first of the `exchanges` that leaves the system unchanged too, if any does.
        exchanged_states: What it does to the states of the basis that is held.
        state_charges: That of each basis state.
        hamiltonian: H over the basis states, less `zero` for each particle.
        energies: The eigenvalues of H, whose eigenvectors are the columns of `vectors`.
        is_diagonal: Whether matrices are held in that eigenbasis, and not in the sites' own.
        c: The annihilators in the basis that is held; `couplings` are all bosonic operators.
        transitions: The annihilators in the eigenbasis.
        decay: The mean rate of the dissipators.
        entries: The flat indices of X, sorted by their charge; `charges` lists those, and the
            entries of the k-th run from `bounds[k]` to `bounds[k + 1]`.
        position: For each flat index, its place among the entries of its charge.
    """

    def __init__(
        self,
        problem: Problem,
        linked: Sequence[Array],
        initial: Array | None,
        unit: float,
        exchanges: Iterable[Exchange] = (),
    ) -> None:
        hilbert, n = problem.space, problem.sites
        self.unit, self.dimension, self._parity = unit, hilbert.dimension, hilbert.parity
        H, drives = problem.hamiltonian(n), problem.drive.fock_operators()
        jumps = [hilbert.whole(jump) / np.sqrt(unit) for jump in problem.dissipators]
        baths = problem.matrix_bosons.values()

        # A conserved number commutes with some operators, and the others shift it by one amount.
        commuting = [H, *drives]
        commuting += [X for bath in baths if not bath.rotating_wave for X in bath.operators]
        if initial is not None:
            commuting.append(sparse.csr_array(initial))
        rotating = [X for bath in baths if bath.rotating_wave for X in bath.operators]
        # Operators that emit into the same modes must shift it alike.
        emitting = [
            sum(abs(bath.operators[k]) for k in operators)
            for bath in baths
            if bath.rotating_wave
            for _, operators in bath.independent_parts
        ]
        found = charges(hilbert, linked, commuting, emitting + jumps)
        self.conserved, self.site_charges, self.state_charges = found
        self._sort_entries()

        particles = hilbert.digits[:, :n].sum(axis=1)
        self.zero = 0.0
        if n and _counts_particles(particles, commuting + rotating, jumps):
            self.zero = float(problem.h.diagonal()[:n].real.mean())
        self.hamiltonian = sparse.csr_array((H - sparse.diags_array(self.zero * particles)) / unit)

        self.exchange, self.exchanged_states = None, None
        for exchange in exchanges:
            unitary = symmetry.on_states(hilbert, exchange.sites)
            fixed = [operator.toarray() for operator in commuting + rotating]
            if symmetry.keeps(unitary, fixed, [jump.toarray() for jump in jumps]):
                self.exchange, self.exchanged_states = exchange, unitary
                break
        self._diagonalise()

        of_bosons = [X for bath in baths for X in bath.operators]
        own = [*map(hilbert.annihilator, range(n)), *of_bosons, *jumps]
        turned = [self.eigenbasis(operator) for operator in own]
        self.is_diagonal = all(c.nnz <= _DENSEST * self.dimension for c in turned)
        held = turned if self.is_diagonal else own
        first_jump = n + len(of_bosons)
        self.transitions, self.c, self.couplings = turned[:n], held[:n], held[n:first_jump]
        are_odd = [hilbert.parts(jump)[1] for jump in jumps]
        self._jumps = list(zip(held[first_jump:], are_odd, strict=True))
        self._turned_jumps = [L.toarray() for L in turned[first_jump:]]
        self._drives = [sparse.csr_array(self.held(op.toarray())) for op in drives]
        if self.exchanged_states is not None:
            unitary_held = self.held(self.exchanged_states.matrix.toarray()).real
            image = abs(unitary_held).argmax(axis=0)
            signs = np.sign(unitary_held[image, np.arange(self.dimension)])
            self.exchanged_states = SignedPermutation(image, signs)

        self.decay = float(sum((abs(L.data) ** 2).sum() for L in jumps)) / self.dimension
        self.diagonal = _diagonal(-1j * np.subtract.outer(self.energies, self.energies).ravel())
        self._stacks: dict[tuple[int, ...], tuple[tuple[Array, Array, Array, Array], object]] = {}

    def _sort_entries(self) -> None:
        """Group the states, and the entries of X, by their charge."""
        states = self.state_charges
        self._sectors = [np.flatnonzero(states == charge) for charge in np.unique(states)]
        self.charges, kind = np.unique(
            np.subtract.outer(states, states).ravel(), return_inverse=True
        )
        self.entries = np.argsort(kind, kind="stable")
        self.bounds = np.append(0, np.cumsum(np.bincount(kind)))
        self.position = np.argsort(self.entries) - self.bounds[kind]

    def _diagonalise(self) -> None:
        """Find eigenvectors of H in each sector, such that the exchange only permutes them."""
        H, unitary = self.hamiltonian.toarray(), self.exchanged_states
        self.energies, self.vectors = np.zeros(len(H)), np.zeros(H.shape, complex)
        exchange = np.eye(len(H)) if unitary is None else unitary.matrix.toarray()
        for sector in self._sectors:
            block = np.ix_(sector, sector)
            partner = sector if unitary is None else np.sort(unitary.image[sector])
            if partner[0] < sector[0]:
                continue
            if unitary is not None and partner[0] == sector[0]:
                self.energies[sector], self.vectors[block] = _by_parity(H[block], exchange[block])
                continue
            self.energies[sector], self.vectors[block] = np.linalg.eigh(H[block])
            self.energies[partner] = self.energies[sector]
            self.vectors[:, partner] = exchange[:, sector] @ self.vectors[block]

    def eigenbasis(self, operator: Sparse) -> Sparse:
        """An operator over the basis states, between the eigenstates of H."""
        return _rounded(dagger(self.vectors) @ (operator @ self.vectors))

    def held(self, matrices: Array) -> Array:
        """Matrices over the sites' basis states, in the basis that is held."""
        return dagger(self.vectors) @ matrices @ self.vectors if self.is_diagonal else matrices

    def restored(self, matrices: Array) -> Array:
        """The inverse of `held`."""
        return self.vectors @ matrices @ dagger(self.vectors) if self.is_diagonal else matrices

    def charge_of(self, operator: Sparse) -> np.int64:
        """What an operator over the basis states, which is not zero, adds to the charge."""
        rows, columns = operator.nonzero()
        return (self.state_charges[rows] - self.state_charges[columns])[0]

    def of_kind(self, kind: int) -> Array:
        """The flat indices whose charge is `charges[kind]`."""
        return self.entries[self.bounds[kind] : self.bounds[kind + 1]]

    def left(self, operator: Sparse) -> Sparse:
        """X → operator·X."""
        entries, others = operator.tocoo(), np.arange(self.dimension)
        rows, columns = (k[:, None] * self.dimension + others for k in entries.coords)
        return self._map(np.outer(entries.data, np.ones(len(others))), rows, columns)

    def right(self, operator: Sparse, odd: bool = False) -> Sparse:
        """X → X·operator. An `odd` one takes the parity of X, and so anticommutes with `left`."""
        entries, others = operator.tocoo(), np.arange(self.dimension)
        columns, rows = (k[:, None] + self.dimension * others for k in entries.coords)
        signs = np.ones(rows.shape)
        if odd:
            signs = np.outer(self._parity[entries.coords[0]], self._parity)
        return self._map(entries.data[:, None] * signs, rows, columns)

    def _map(self, values: Array, rows: Array, columns: Array) -> Sparse:
        where, size = (rows.ravel(), columns.ravel()), self.dimension**2
        return sparse.csr_array((values.ravel() + 0j, where), (size, size))

    def commutator(self, operator: Sparse) -> Sparse:
        """X → −i[operator, X]."""
        return -1j * (self.left(operator) - self.right(operator))

    @cached_property
    def identity(self) -> Sparse:
        """X → X."""
        return _diagonal(np.ones(self.dimension**2, complex))

    @cached_property
    def liouvillian(self) -> Sparse:
        """X → −i[H, X], and the dissipators."""
        total = self.diagonal if self.is_diagonal else self.commutator(self.hamiltonian)
        for jump, odd in self._jumps:
            adjoint = jump.conj().T
            rates = adjoint @ jump / 2
            total = total + self.left(jump) @ self.right(adjoint, odd)
            total = total - self.left(rates) - self.right(rates)
        return total

    @cached_property
    def secular(self) -> Sparse:
        """The diagonal of `liouvillian` in the eigenbasis of H."""
        total = self.diagonal
        for jump in self._turned_jumps:
            rates, own = (abs(jump) ** 2).sum(axis=0) / 2, jump.diagonal()
            entries = np.outer(own, own.conj()) - np.add.outer(rates, rates)
            total = total + _diagonal(entries.ravel())
        return total

    @cached_property
    def drives(self) -> list[Sparse]:
        """X → −i[O, X] for each operator of the drive."""
        return [self.commutator(operator / self.unit) for operator in self._drives]

    def means(self, operators: Sequence[Sparse]) -> Array:
        """Weights of the entries of X that give Tr(O X), with the shape (maps, entries, operators).

        The maps that act on X first are the identity, `liouvillian`, and each of the `drives`.
        """
        shape = len(operators), self.dimension**2
        plain = np.reshape([operator.toarray().T for operator in operators], shape).T
        return np.array([plain, *(one.T @ plain for one in (self.liouvillian, *self.drives))])

    @cached_property
    def creator_means(self) -> Array:
        """`means` of c† of each site."""
        return self.means([c.conj().T for c in self.c])

    @cached_property
    def annihilator_means(self) -> Array:
        """`means` of c of each site."""
        return self.means(self.c)

    def stacked(self, maps: Sequence[Sparse]) -> tuple[Array, Array, Array, Array]:
        """The entries of all `maps` by row, and within it by the `position` of their column.

        Returns where each row begins, and for each entry its map, that position and its value.
        """
        key = tuple(map(id, maps))
        if key not in self._stacks:
            size = self.dimension**2
            rows = np.concatenate([np.repeat(np.arange(size), np.diff(m.indptr)) for m in maps])
            places = np.concatenate([self.position[m.indices] for m in maps])
            terms = np.repeat(np.arange(len(maps)), [len(m.indices) for m in maps])
            values = np.concatenate([m.data for m in maps]).astype(complex)
            order = np.lexsort((places, rows))
            pointers = np.searchsorted(rows[order], np.arange(size + 1))
            # The maps are kept, so that no others can take their ids.
            self._stacks[key] = (pointers, terms[order], places[order], values[order]), maps
        return self._stacks[key][0]

    def blocks(self, kind: int) -> list[tuple[Array, Array, Array]]:
        """For each pair of sectors with this charge: its places, and the eigenvectors of both."""
        found, wanted = [], set(self.of_kind(kind).tolist())
        for a in self._sectors:
            for b in self._sectors:
                if a[0] * self.dimension + b[0] in wanted:
                    places = self.position[np.add.outer(a * self.dimension, b)]
                    found.append((places, self.vectors[np.ix_(a, a)], self.vectors[np.ix_(b, b)]))
        return found


def _counts_particles(particles: Array, commuting: list[Sparse], jumps: list[Sparse]) -> bool:
    """Whether the `commuting` keep the number of `particles`, and each jump moves it evenly."""

    def changes(operator: Sparse) -> Array:
        rows, columns = operator.nonzero()
        return particles[rows] - particles[columns]

    if any(changes(operator).any() for operator in commuting):
        return False
    return all(len(np.unique(changes(jump))) < 2 for jump in jumps)


def _by_parity(H: Array, exchange: Array) -> tuple[Array, Array]:
    """The eigenvalues of H, and eigenvectors that are each even or odd under the `exchange`."""
    parities, basis = np.linalg.eigh(exchange)
    energies, vectors = [], []
    for part in basis[:, parities < 0], basis[:, parities > 0]:
        values, turn = np.linalg.eigh(part.T @ H @ part)
        energies.append(values)
        vectors.append(part @ turn)
    return np.concatenate(energies), np.hstack(vectors)


def _rounded(matrix: Array) -> Sparse:
    return sparse.csr_array(np.where(abs(matrix) > _ROUNDING * abs(matrix).max(), matrix, 0))


def _diagonal(values: Array) -> Sparse:
    index = np.arange(len(values) + 1)
    return sparse.csr_array((values, index[:-1], index), (len(values),) * 2)
