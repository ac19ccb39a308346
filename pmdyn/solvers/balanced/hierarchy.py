"""The equation of motion of the labels' matrices, as sparse matrices."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._base.values import Array, Sparse
from ..._numerics.krylov import Gmres, Map, OnStep, uncounted
from ..._numerics.resolvent import Resolvent, gmres_for
from ..._numerics.threads import ALONE, Team
from .expansion import Expansion
from .families import Family
from .folding import UNFOLDED, Folding
from .interlead_covariance import InterleadRows
from .labels import Labels
from .layout import Layout, Product
from .preconditioner import RateEquation, fill_in, in_eigenbasis, rate_equation
from .reading import Reader
from .terms import Ports, Terms

_SHIFT = 0.03
"""The rate, in units of the half-width, that the preconditioner adds so that no pivot vanishes.

It hides the modes that are slower still, such as a Kondo spin, and GMRES has to find those.
"""

_UNCOUPLED_RATE = 1.2
"""The same for a preconditioner without the couplings, where it stands for all of their damping."""

_LARGEST_RATE_EQUATION = 4e6
"""The most entries of the dressed populations. More would cost more in each step than they save."""


class Hierarchy:
    """dx/dt = Lx for the matrices of all `labels`, stored as in `layout`.

    Args:
        expansion: The system and the families of modes.
        labels: The sets of modes that are kept.
        damping: The rate, in units of the half-width, at which the last labels are absorbed.
        charge: That of the empty label's matrix: 0 for a state, or a site's for c†ρ.
        on_step: Called after each step of a solve with this hierarchy, to count the work.
        team: The threads that share the work.

    Attributes:
        entries_per_row: The density of L, once that has been assembled.
    """

    def __init__(
        self,
        expansion: Expansion,
        labels: Labels,
        damping: float = 0.0,
        charge: int = 0,
        *,
        on_step: OnStep = uncounted,
        team: Team = ALONE,
    ) -> None:
        self.expansion, self.space, self.labels = expansion, expansion.space, labels
        self.damping, self.on_step, self.team = damping, on_step, team
        self.entries_per_row, self._charge = 0.0, charge
        # In a steady state the covariances between leads follow from the rest, and need no entries.
        pairs = expansion.interlead if expansion.is_in_time and not charge else []
        self.layout = Layout(self.space, labels, charge, [len(pair.weights) for pair in pairs])
        self._interlead = InterleadRows(pairs, self.layout)
        self._terms = Terms(expansion, labels, self.layout)
        self.on_every_label = self._terms.on_every_label
        self._matrices: dict[Folding, Sparse] = {}

    @property
    def gmres(self) -> Gmres:
        """The linear solver for vectors of this hierarchy."""
        return gmres_for(self.layout.size, self.on_step, self.team)

    @cached_property
    def trace(self) -> Array:
        """The vector whose product with x is the trace of the state."""
        return self.layout.on_top(np.eye(self.space.dimension))

    @cached_property
    def reader(self) -> Reader:
        """What is read from a state."""
        return Reader(self.expansion, self.layout, self._terms.coupling_derivatives)

    @cached_property
    def folding(self) -> Folding:
        """The entries that are enough for a state with the problem's symmetry."""
        families = self.expansion.exchanged_families
        return UNFOLDED if families is None else self.layout.folding(families)

    @cached_property
    def hermitian_folding(self) -> Folding:
        """The real form of a state whose matrices are all Hermitian."""
        return self.layout.hermitian_folding()

    @cached_property
    def split_hamiltonian(self) -> tuple[Sparse, Array]:
        """In that real form: L without −i[H, X], and that term as a dense map of one label."""
        folding, space, top = self.hermitian_folding, self.space, self.layout.top
        of_hamiltonian = space.commutator(space.hamiltonian)
        terms = [self.on_every_label(space.liouvillian - of_hamiltonian), *self._uncoupled_terms()]
        rest = self.layout.assembled([*terms, *self._terms.couplings()], None, self.team, folding)
        self.entries_per_row = rest.nnz / rest.shape[0]
        empty = np.array([len(self.labels) - 1])
        on_top = Product(empty, empty, np.ones(1), of_hamiltonian)
        return rest, self.layout.assembled([on_top], folding=folding)[top, top].toarray()

    def _uncoupled_terms(self) -> list[Product]:
        terms = list(self._terms.mode_motion())
        if self.damping and not self.labels.is_complete:
            terms.append(self._terms.absorption(self.damping * self.expansion.half_width))
        return terms

    @property
    def matrix(self) -> Sparse:
        """L, without the drive."""
        return self.folded_matrix(UNFOLDED)

    def folded_matrix(self, folding: Folding) -> Sparse:
        """`matrix` on the entries that a `folding` keeps."""
        if folding not in self._matrices:
            system = self.on_every_label(self.space.liouvillian)
            terms = [system, *self._uncoupled_terms(), *self._terms.couplings()]
            matrix = self.layout.assembled(terms, team=self.team, folding=folding)
            if self.layout.interlead:
                matrix = matrix + folding.of_matrix(self._interlead.whole())
            self._matrices[folding] = matrix
            self.entries_per_row = matrix.nnz / matrix.shape[0]
        return self._matrices[folding]

    @cached_property
    def drives(self) -> list[Sparse]:
        """What each of `Expansion.amplitudes` adds to L, for a value of 1."""
        problem, assembled = self.expansion.problem, self.layout.assembled
        names = list(problem.leads)
        found = [assembled([self.on_every_label(drive)]) for drive in self.space.drives]
        squares = []
        for lead in map(names.index, problem.coupling):
            terms = list(self._terms.couplings(lead=lead))
            first_order = [term for term in terms if term.targets is not term.sources]
            second_order = [term for term in terms if term.targets is term.sources]
            found.append(assembled(first_order) + self._interlead.coupling(lead))
            squares.append(assembled(second_order))
        for lead in map(names.index, problem.shift):
            matrix = assembled([self._terms.shift(lead)]) + self._interlead.shift(lead)
            found.append(matrix / self.space.unit)
        for lead in map(names.index, problem.winding):
            found += [self._winding(lead, np.abs), self._winding(lead, lambda turns: 1j * turns)]
        return found + squares

    def _winding(self, lead: int, weight: Callable[[Array], Array]) -> Sparse:
        """The terms of L that turn as e^(2iVt·turns), each times the `weight` of its turns.

        The turns are −1 for its ζ on a hole, and 1 for the conjugate.
        """

        def ports(family: Family) -> Ports:
            down = (family.port_charges < 0) * (1 if family.part else -1)
            direct = np.subtract.outer(down, down)[:, None]
            return Ports(family, weight(-down), weight(down), weight(direct))

        matrix = self.layout.assembled(list(self._terms.couplings(ports, lead)))
        turns = 1 * (self.expansion.problem.site_charges < 0)
        return matrix + self._interlead.coupling(lead, (weight(turns), weight(-turns)))

    def held(self, amplitudes: Sequence[float], folding: Folding = UNFOLDED) -> Sparse:
        """L with constant `amplitudes` of the `drives`; with none, `matrix`."""
        matrix = self.folded_matrix(folding)
        if len(amplitudes):
            for amplitude, drive in zip(amplitudes, self.drives, strict=True):
                matrix = matrix + amplitude * folding.of_matrix(drive)
        return matrix

    def coupling(self, ports: Callable[[Family], Ports]) -> Sparse:
        """The part of L that couples the system to the leads, with the factors of `ports`."""

        def of_leads(family: Family) -> Ports:
            return ports(family) if family.bath is None else Ports(family, 0.0, 0.0, 0.0)

        return self.layout.assembled(list(self._terms.couplings(of_leads)))

    @cached_property
    def _uncoupled(self) -> Sparse:
        """L in the eigenbasis of H with the couplings left out, since there they are dense."""
        terms = self._uncoupled_terms()
        terms.append(fill_in(terms, len(self.labels), self.space.identity))
        terms.append(self.on_every_label(self.space.secular))
        return self.layout.assembled(terms) + self._interlead.motion()

    def resolvent(
        self,
        amplitudes: Sequence[float] = (),
        transposed: bool = False,
        folding: Folding = UNFOLDED,
    ) -> Resolvent:
        """The solver for L, with the drive held at `amplitudes`; or for its transpose."""
        matrix, half_width = self.held(amplitudes, folding), self.expansion.half_width
        if transposed:
            matrix = matrix.T.tocsr()
        if self.space.is_diagonal:
            return Resolvent(matrix, _SHIFT * half_width)

        def preconditioner(z: complex) -> Map:
            if transposed:
                # The transpose is the conjugate of the adjoint, which the same basis serves.
                adjoint = sparse.csr_array(self._uncoupled.conj().T)
                shift = np.conj(z) + _UNCOUPLED_RATE * half_width
                inverse = in_eigenbasis(adjoint, self.layout, shift)
                return lambda x: inverse(x.conj()).conj()
            inverse = self._rough_inverse(z)
            rates = None if z else self._rate_equation()
            if rates is not None:
                inverse = rates.correcting(inverse, self.layout)
            return lambda x: folding.folded(inverse(folding.unfolded(x)))

        return Resolvent(matrix, _SHIFT * half_width, preconditioner)

    def _rough_inverse(self, z: complex) -> Map:
        shift = z + _UNCOUPLED_RATE * self.expansion.half_width
        return in_eigenbasis(self._uncoupled, self.layout, shift)

    def _rate_equation(self) -> RateEquation | None:
        expansion = self.expansion
        if self._charge:
            return None
        if expansion.rate_equation is None:
            # The least budget holds the single modes alone.
            singles = Hierarchy(expansion, expansion.labels(budget=1))
            if singles.layout.size * self.space.dimension <= _LARGEST_RATE_EQUATION:
                expansion.rate_equation = rate_equation(
                    singles.matrix, singles.layout, singles._rough_inverse(0), expansion.half_width
                )
        return expansion.rate_equation
