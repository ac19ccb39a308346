"""The equation for two neighbouring nodes, with the blocks on either side held fixed."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._base.values import Array, Sparse
from ..._numerics.krylov import Gmres
from ..._numerics.threads import ALONE, Team
from .blocks import Block, eigenbasis
from .kernels import IDENTITY, OWN, Channels, Entries, apply_operator
from .mpo import NodeOperator, pair_entries, sorted_entries
from .tensors import PairLayout, States

_THREADED_SIZE = 8000
"""The number of unknowns from which a second thread gains more than it costs to wake."""

_SITE_STATES = 4


class NodeBasis(NamedTuple):
    """The eigenvalues of a node's own terms, and the maps to and from their eigenbasis."""

    values: Array
    into: Sparse
    back: Sparse


def node_basis(operator: NodeOperator, states: States) -> NodeBasis:
    """That of a lead's own motion. A site's own terms are nearly diagonal as they stand."""
    own = (operator.near == IDENTITY) & (operator.far == OWN)
    size = len(states)
    places = operator.rows[own], operator.columns[own]
    matrix = sparse.csr_array((operator.values[own], places), (size, size))
    if size <= _SITE_STATES:
        one = sparse.eye_array(size, format="csr")
        return NodeBasis(matrix.diagonal(), one, one)
    # A lead's motion keeps the number of a and that of a†, so it falls into many small blocks.
    count, part = sparse.csgraph.connected_components(abs(matrix), directed=False)
    members = [np.flatnonzero(part == k) for k in range(count)]
    found = [eigenbasis(matrix[some][:, some].toarray()) for some in members]
    order = np.argsort(np.concatenate(members))
    into = sparse.block_diag([sparse.csr_array(one.inverse) for one in found], format="csr")
    back = sparse.block_diag([sparse.csr_array(one.vectors) for one in found], format="csr")
    values = np.concatenate([one.values for one in found])
    return NodeBasis(values[order], into[order][:, order], back[order][:, order])


class NodePair(NamedTuple):
    """The `entries` of each part of the equation on two nodes, and the eigenbasis of their own terms."""

    entries: list[Entries]
    values: Array
    into: Entries
    back: Entries


def node_pair(
    first: Sequence[NodeOperator], second: Sequence[NodeOperator], bases: Sequence[NodeBasis]
) -> NodePair:
    sizes = len(bases[0].values), len(bases[1].values)

    def product(a: Sparse, b: Sparse) -> Entries:
        matrix = sparse.kron(a, b, format="coo")
        own = np.full(matrix.nnz, OWN)
        return sorted_entries(sizes[0] * sizes[1], own, own, *matrix.coords, matrix.data + 0j)

    return NodePair(
        [pair_entries(a, b, sizes) for a, b in zip(first, second, strict=True)],
        np.add.outer(bases[0].values, bases[1].values).ravel(),
        product(bases[0].into, bases[1].into),
        product(bases[0].back, bases[1].back),
    )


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
        rates = self.layout.sums(left_values, self._nodes.values, right_values)
        # A projected block may have a growing mode, which must not bring a pole.
        factors = 1 / (shift - rates.real.clip(max=0) - 1j * rates.imag)

        def precondition(x: Array) -> Array:
            diagonal = self._applied(x, left_into, self._nodes.into, right_into)
            return self._applied(factors * diagonal, left_back, self._nodes.back, right_back)

        return precondition

    def solved(
        self,
        right_side: Array,
        shift: float,
        amplitudes: Sequence[float],
        precondition: Callable[[Array], Array],
        target: float,
        steps: int,
        on_step: Callable[[], object],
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

        found = Gmres(on_step=on_step).cycle(operator, right_side.view(float), target, steps)
        return precondition(found.x.view(complex)), found.residual
