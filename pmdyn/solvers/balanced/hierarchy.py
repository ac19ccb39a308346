"""The equation of motion of the labels' matrices, and what is read from them."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._base.values import Array, Sparse
from ..._numerics.krylov import Gmres, OnStep, uncounted
from ..._numerics.resolvent import Resolvent, gmres_for
from ..._numerics.sparse_builder import SparseBuilder
from ..._numerics.threads import ALONE, Team
from .expansion import Expansion
from .families import Family
from .labels import Labels, Links, ragged
from .layout import Layout, Product
from .reading import Reader

_SHIFT = 0.3
"""The rate, in units of the half-width, that the preconditioner adds to keep its pivots large."""


class Ports(NamedTuple):
    """Factors on each lead's raising maps, on its lowering maps, and on each pair of them."""

    family: Family
    up: Array | float = 1.0
    down: Array | float = 1.0
    direct: Array | float = 1.0


class Hierarchy:
    """dx/dt = Lx for the matrices of all `labels`, stored as in `layout`.

    Args:
        expansion: The system and the families of modes.
        labels: The sets of modes that are kept.
        damping: The rate, in units of the half-width, at which the last labels are absorbed.
        charge: That of the empty label's matrix: 0 for a state, or a site's for c†ρ.
        on_step: Called after each step of a solve with this hierarchy, to count the work.
        team: The threads that share the work.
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
        self.on_step, self.team = on_step, team
        self.expansion, self.labels, self.damping = expansion, labels, damping
        self._interlead = [] if charge else expansion.interlead
        self.space = expansion.space
        sizes = [len(pair.weights) for pair in self._interlead]
        self.layout = Layout(self.space, labels, charge, sizes)
        self._all = np.arange(len(labels))

    @property
    def gmres(self) -> Gmres:
        """The linear solver for vectors of this hierarchy."""
        return gmres_for(self.layout.size, self.on_step, self.team)

    def on_every_label(self, operator: Sparse, factors: Array | None = None) -> Product:
        """`operator` on the matrix of each label, times its one of `factors`."""
        values = np.ones(len(self._all)) if factors is None else factors
        return Product(self._all, self._all, values, operator)

    def _families(self, only: int | None = None) -> Iterator[tuple[Family, Links, Array, Array]]:
        """Each family; its links; `Family.reduced` for each label, as an index into a stack.

        With `only`, it is those that the lead of this index is coupled through.
        """
        parts = zip(self.expansion.families, self.labels.links, self.labels.room, strict=True)
        for family, links, room in parts:
            if only is not None and (family.bath is not None or not family.outputs[only].any()):
                continue
            stored = self.layout.sizes[links.larger] > 0
            kept = np.flatnonzero(np.bincount(room))
            yield family, Links(*(one[stored] for one in links)), kept, np.searchsorted(kept, room)

    def _moves(self) -> Iterator[Product]:
        """The modes' own motion, which exchanges one mode of a label for another."""
        for family, links, kept, which in self._families():
            tables = [family.reduced(n)[-n:, -n:].ravel() if n else np.zeros(0) for n in kept]
            flat, offsets = np.concatenate(tables), np.cumsum(kept**2) - kept**2
            first, last = (np.searchsorted(links.smaller, links.smaller + k) for k in (0, 1))
            to, other = ragged(last - first)
            other += first[to]
            rows = offsets[which[links.smaller]]
            rows = rows + kept[which[links.smaller]] * links.mode
            values = flat[rows[to] + links.mode[other]] * (links.factor[to] * links.factor[other])
            yield Product(links.larger[to], links.larger[other], values, self.space.identity)
        if self.damping and not self.labels.is_complete:
            depths = (2 * self.labels.depths - 1).clip(0) ** 2
            rates = -self.damping * self.expansion.half_width * depths
            yield self.on_every_label(self.space.identity, rates)

    def _couplings(
        self, ports: Callable[[Family], Ports] = Ports, only: int | None = None
    ) -> Iterator[Product]:
        """The terms that add a mode to a label, that take one away, and that do both at once."""
        for plain, links, kept, which in self._families(only):
            family, up, down, both = ports(plain)
            (leads, downs, _), ups = family.outputs.shape, len(family.raising)
            rows, columns = leads * downs, leads * ups
            tables = [family.reduced(n) for n in kept]
            inputs = np.concatenate([t[rows:, :columns] for t in tables]).reshape(-1, leads, ups)
            outputs = np.concatenate([t[:rows, columns:].T for t in tables])
            direct = np.reshape(
                [t[:rows, :columns] for t in tables], (-1, leads, downs, leads, ups)
            )
            inputs = (inputs * up).sum(axis=1)
            outputs = (outputs.reshape(-1, leads, downs) * down).sum(axis=1)
            direct = (direct * both).sum(axis=(1, 3))
            index = (np.cumsum(kept) - kept)[which[links.smaller]] + links.mode
            for p, operator in enumerate(family.raising):
                yield Product(
                    links.larger, links.smaller, links.factor * inputs[index, p], operator
                )
            for q, operator in enumerate(family.lowering):
                values = links.factor * outputs[index, q]
                yield Product(links.smaller, links.larger, values, operator)
                for p, product in enumerate(family.products[q]):
                    yield self.on_every_label(product, direct[which, q, p])

    @cached_property
    def matrix(self) -> Sparse:
        """L, without the drive."""
        system = self.on_every_label(self.space.liouvillian)
        matrix = self.layout.assembled([system, *self._moves(), *self._couplings()], team=self.team)
        return self._with_interlead(matrix)

    def _with_interlead(
        self, matrix: Sparse, coupling: int | None = None, shift: int | None = None
    ) -> Sparse:
        """`matrix`, with the rows for the covariances between leads.

        Given a lead's index, they hold only the part that its `coupling` or its `shift` weights.
        """
        if not self._interlead:
            return matrix
        is_whole = coupling is None and shift is None
        rows, space = SparseBuilder(), self.space
        for pair, own in zip(self._interlead, self.layout.interlead, strict=True):
            a, b = pair.leads
            if is_whole:
                motion = pair.motion.tocoo()
                rows.add(own[motion.row], own[motion.col], motion.data)
            else:
                q_a, q_b = (self.expansion.families[k].mode_charge for k in pair.families)
                rows.add(own, own, -1j * (q_a * (a == shift) - q_b * (b == shift)))
            # The modes of each lead are fed through the coupling of the other.
            means = space.creator_means[0], space.annihilator_means[0]
            sides = zip(pair.families, pair.sources, means, (b, a), strict=True)
            for family, source, mean, other in sides:
                if is_whole or other == coupling:
                    places, entries = self.layout.singles(family)
                    weights = mean[entries][:, pair.sites]
                    used = weights.any(axis=1)
                    rows.add(own[:, None, None], places[:, used], source @ weights[used].T)
        return rows.matrix(self.layout.size, self.layout.size) + matrix

    @cached_property
    def reader(self) -> Reader:
        """What is read from a state."""
        return Reader(self.expansion, self.layout, self._coupling_derivatives)

    def _coupling_derivatives(self, bath: int) -> list[Sparse]:
        """What the coupling of one lead or bosonic bath adds to the labels of a single boson.

        The first matrix holds that coupling once, and the second twice. The leads come first.
        """
        single, leads = np.zeros(len(self._all), bool), len(self.expansion.problem.leads)
        for family, links in zip(self.expansion.families, self.labels.links, strict=True):
            single[links.larger[links.smaller == self._all[-1]]] = family.bath is not None

        def ports(family: Family) -> Ports:
            first = 0 if family.bath is None else leads + family.bath
            own = (first + np.arange(len(family.outputs)) == bath)[:, None]
            return Ports(family, 0.0, own, own[..., None, None])

        found: tuple[list[Product], list[Product]] = [], []
        for targets, sources, values, operator in self._couplings(ports):
            kept = single[targets]
            product = Product(targets[kept], sources[kept], values[kept], operator)
            found[targets is sources].append(product)
        return [self.layout.assembled(products) for products in found]

    @cached_property
    def drives(self) -> list[Sparse]:
        """What each of `Expansion.amplitudes` adds to L, for a value of 1."""
        problem, names = self.expansion.problem, list(self.expansion.problem.leads)
        found = [self.layout.assembled([self.on_every_label(op)]) for op in self.space.drives]
        squares = []
        for lead in map(names.index, problem.coupling):
            products = list(self._couplings(only=lead))
            # A term that adds a mode and takes it away at once holds the coupling twice.
            squares.append(self.layout.assembled([p for p in products if p.targets is p.sources]))
            matrix = self.layout.assembled([p for p in products if p.targets is not p.sources])
            found.append(self._with_interlead(matrix, coupling=lead))
        for lead in map(names.index, problem.shift):
            charges = np.zeros(len(self._all))
            for family, links, _, _ in self._families(lead):
                np.add.at(charges, links.larger, family.mode_charge * (1 if family.part else -1))
            matrix = self.layout.assembled(
                [self.on_every_label(self.space.identity, -1j * charges)]
            )
            matrix = self._with_interlead(matrix, shift=lead)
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

        matrix = self.layout.assembled(list(self._couplings(ports, only=lead)))
        rows, is_hole = SparseBuilder(), self.expansion.problem.site_charges < 0
        means = self.space.creator_means[0], self.space.annihilator_means[0]
        for pair, own in zip(self._interlead, self.layout.interlead, strict=True):
            sides = zip(pair.families, pair.sources, means, pair.leads[::-1], (1, -1), strict=True)
            for family, source, mean, other, turn in sides:
                if other == lead:
                    places, entries = self.layout.singles(family)
                    weights = mean[entries][:, pair.sites] * weight(turn * is_hole[pair.sites])
                    rows.add(own[:, None, None], places, source @ weights.T)
        return rows.matrix(self.layout.size, self.layout.size) + matrix

    def held(self, amplitudes: Sequence[float]) -> Sparse:
        """L with constant `amplitudes` of the `drives`; with none, `matrix`."""
        terms = zip(amplitudes, self.drives, strict=True) if len(amplitudes) else ()
        return sum((amplitude * drive for amplitude, drive in terms), self.matrix)

    def coupling(self, ports: Callable[[Family], Ports]) -> Sparse:
        """The part of L that couples the system to the leads, with the factors of `ports`."""

        def of_leads(family: Family) -> Ports:
            return ports(family) if family.bath is None else Ports(family, 0.0, 0.0, 0.0)

        return self.layout.assembled(list(self._couplings(of_leads)))

    @cached_property
    def _uncoupled(self) -> Sparse:
        """L in the eigenbasis of H with the couplings left out, since there they are dense."""
        rates = np.full(len(self._all), -self.expansion.half_width / 2)
        parts = (self.space.secular, None), (self.space.identity, rates)
        matrix = self.layout.assembled([*(self.on_every_label(*p) for p in parts), *self._moves()])
        own = [pair.motion for pair in self._interlead]
        rest = sparse.csr_array((self.layout.size - self.layout.starts[0],) * 2)
        return matrix + sparse.block_diag([*own, rest], format="csr")

    def resolvent(self, amplitudes: Sequence[float] = (), transposed: bool = False) -> Resolvent:
        """The solver for L, with the drive held at `amplitudes`; or for its transpose."""
        matrix, shift = self.held(amplitudes), _SHIFT * self.expansion.half_width
        if self.space.is_diagonal:
            return Resolvent(matrix.T.tocsr() if transposed else matrix, shift)
        if not transposed:
            return Resolvent(matrix, shift, self._uncoupled, self.layout.turned)

        def turned(x: Array, back: bool) -> Array:
            return self.layout.turned(x.conj(), back).conj()

        return Resolvent(matrix.T.tocsr(), shift, self._uncoupled.T.tocsr(), turned)

    @cached_property
    def trace(self) -> Array:
        """The vector whose product with x is the trace of the state."""
        return self.layout.on_top(np.eye(self.space.dimension))
