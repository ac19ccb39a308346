"""The equation for two neighbouring nodes, with the blocks on either side held fixed."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from ..._base.values import Array
from ..._numerics.krylov import Gmres
from ..._numerics.threads import ALONE, Team
from .blocks import Block, eigenbasis
from .kernels import IDENTITY, OWN, Channels, Entries, apply_operator
from .mpo import NodeOperator, pair_entries
from .tensors import PairLayout

_THREADED_SIZE = 8000
"""The number of unknowns from which a second thread gains more than it costs to wake."""

_SITE_STATES = 4

OnStep = Callable[[int], object]
"""Counts one product with the equation of a pair that has so many unknowns."""


class NodeBasis(NamedTuple):
    """The eigenvalues of a node's own terms, and the maps to and from their eigenbasis."""

    values: Array
    into: NodeOperator
    back: NodeOperator


def _as_operator(
    blocks: Sequence[Array], members: Sequence[Array], near: int, far: int
) -> NodeOperator:
    """The matrix with these `blocks` on the states `members`, between two channels."""
    rows = np.concatenate([np.repeat(some, len(some)) for some in members])
    columns = np.concatenate([np.tile(some, len(some)) for some in members])
    values = np.concatenate([block.ravel() for block in blocks], dtype=complex)
    channels = np.full(len(rows), near), np.full(len(rows), far)
    return NodeOperator(*channels, rows, columns, values, np.zeros(2, np.int64))


def node_basis(operator: NodeOperator, size: int) -> NodeBasis:
    """That of a lead's own motion. A site's own terms are nearly diagonal as they stand."""
    own = (operator.near == IDENTITY) & (operator.far == OWN)
    matrix = np.zeros((size, size), complex)
    matrix[operator.rows[own], operator.columns[own]] = operator.values[own]
    members = list(np.arange(size)[:, None])
    if size > _SITE_STATES:
        # A lead's motion keeps the number of a and that of a†, so it falls into blocks.
        count, part = csgraph.connected_components(matrix != 0, directed=False)
        members = [np.flatnonzero(part == k) for k in range(count)]
    found = [eigenbasis(matrix[np.ix_(some, some)]) for some in members]
    values = np.empty(size, complex)
    values[np.concatenate(members)] = np.concatenate([one.values for one in found])
    into = _as_operator([one.inverse for one in found], members, OWN, IDENTITY)
    return NodeBasis(
        values, into, _as_operator([one.vectors for one in found], members, OWN, IDENTITY)
    )


class PairBasis(NamedTuple):
    """The same for two nodes, with the maps in the channels that the blocks' own maps have."""

    values: Array
    into: Entries
    back: Entries


def pair_basis(first: NodeBasis, second: NodeBasis) -> PairBasis:
    sizes = len(first.values), len(second.values)

    def product(a: NodeOperator, b: NodeOperator) -> Entries:
        return pair_entries(a, b._replace(near=b.far), sizes)

    values = np.add.outer(first.values, second.values).ravel()
    return PairBasis(values, product(first.into, second.into), product(first.back, second.back))


class NodePair(NamedTuple):
    """The `entries` of each part of the equation on two nodes, and the eigenbasis of their own."""

    entries: list[Entries]
    basis: PairBasis


class PairEquation:
    """dx/dt = Lx, projected on the bases of the `left` and the `right` block.

    Vectors are stored as in `layout`. Since that leaves out conjugates, L is linear only over the
    real numbers.
    """

    def __init__(
        self, layout: PairLayout, left: Block, nodes: NodePair, right: Block, team: Team
    ) -> None:
        self.layout, self._left, self._nodes, self._right = layout, left, nodes, right
        self._team = team if layout.size >= _THREADED_SIZE else ALONE

    def _applied(self, data: Array, left: Channels, entries: Entries, right: Channels) -> Array:
        out, tensor = np.zeros(self.layout.size, complex), self.layout.tensor(data)
        shares = self._team.count
        self._team.each(
            lambda share: apply_operator(out, tensor, left, entries, right, share, shares),
            range(shares),
        )
        return out

    def derivative(self, x: Array, amplitudes: Sequence[float]) -> Array:
        """Lx, with these `amplitudes` of the equation's parts, of which the first is 1."""
        data = self.layout.unfolded(x)
        parts = zip(self._left.operators, self._nodes.entries, self._right.operators, strict=True)
        total = self._applied(data, *next(parts))
        for amplitude, part in zip(amplitudes[1:], parts, strict=True):
            if amplitude:
                total += amplitude * self._applied(data, *part)
        return total

    def preconditioner(self, shift: float) -> Callable[[Array], Array]:
        """The inverse of `shift` − L without the terms that link the blocks and the two nodes."""
        left_values, left_into, left_back = self._left.eigenbasis
        right_values, right_into, right_back = self._right.eigenbasis
        rates = self.layout.sums(left_values, self._nodes.basis.values, right_values)
        # A projected block may have a growing mode, which must not bring a pole.
        factors = 1 / (shift - rates.real.clip(max=0) - 1j * rates.imag)

        def precondition(x: Array) -> Array:
            diagonal = self._applied(x, left_into, self._nodes.basis.into, right_into)
            return self._applied(factors * diagonal, left_back, self._nodes.basis.back, right_back)

        return precondition

    def solved(
        self,
        right_side: Array,
        shift: float,
        amplitudes: Sequence[float],
        precondition: Callable[[Array], Array],
        target: float,
        steps: int,
        on_step: OnStep,
    ) -> tuple[Array, float]:
        """x with (`shift` − L)x = `right_side`, and the residual that GMRES has left.

        It stops at a residual of `target`, or after so many `steps`.
        """
        size = float(np.linalg.norm(right_side))
        if not size > target:
            return np.zeros_like(right_side), size

        def operator(y: Array) -> Array:
            x = precondition(y.view(complex))
            return (shift * x - self.derivative(x, amplitudes)).view(float)

        gmres = Gmres(on_step=lambda: on_step(self.layout.size))
        found = gmres.cycle(operator, right_side.view(float), target, steps)
        return precondition(found.x.view(complex)), found.residual
