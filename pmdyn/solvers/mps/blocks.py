"""The nodes on one side of a bond, in a truncated basis."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._base.values import Array
from .charges import added, opposite
from .kernels import IDENTITY, OWN, Channels, project_operator
from .mpo import NodeOperator, sorted_entries
from .nodes import spare_node
from .tensors import Bond, BondBasis, Fused, Matrices

_ILL_CONDITIONED = 1e10
"""Beyond this condition number, eigenvectors are no use even to a preconditioner."""


class Eigenbasis(NamedTuple):
    """matrix ≈ vectors @ diag(values) @ inverse."""

    values: Array
    vectors: Array
    inverse: Array


def eigenbasis(matrix: Array) -> Eigenbasis:
    """That of `matrix`; or for one that is nearly defective, that of its diagonal."""
    if len(matrix) == 1:
        return Eigenbasis(matrix[0], np.ones((1, 1)), np.ones((1, 1)))
    values, vectors = np.linalg.eig(matrix)
    try:
        inverse = np.linalg.inv(vectors)
        if abs(inverse).max() < _ILL_CONDITIONED:
            return Eigenbasis(values, vectors, inverse)
    except np.linalg.LinAlgError:
        pass
    return Eigenbasis(matrix.diagonal(), np.eye(len(matrix)), np.eye(len(matrix)))


def _empty_channels(bond: Bond, charges: Array) -> Channels:
    """Zero operators on `bond` for channels with these `charges`."""
    sources = bond.sector(added(bond.charges, opposite(charges)[:, None]))
    lengths = np.where(sources >= 0, bond.sizes * bond.sizes[sources], 0)
    lengths[IDENTITY] = 0
    offsets = np.cumsum(lengths).reshape(lengths.shape) - lengths
    return Channels(np.zeros(lengths.sum(), complex), offsets, sources)


def faded(basis: Matrices, factor: float) -> Matrices:
    """`basis` with all states times `factor`, except for the trace."""
    scaled = {charge: factor * matrix for charge, matrix in basis.items()}
    scaled[0][:, 0] = basis[0][:, 0]
    return scaled


@dataclass(frozen=True, eq=False)
class Block:
    """Some nodes at one end of the chain.

    Attributes:
        bond: Its basis.
        operators: The channels of each part of the equation, projected on that basis.
        probes: For each part, one row for each channel: the operator that the channel makes of the
            identity, as a linear function of the moments. The row of `IDENTITY` is the trace.
        basis: The states of `bond`, in terms of the smaller block and the last node.
    """

    bond: Bond
    operators: list[Channels]
    probes: list[Array]
    basis: BondBasis

    def extended_probes(self, product: Fused, node: Sequence[NodeOperator]) -> list[Array]:
        """The probes of the block with one more node, over the unsorted `product`."""
        found = []
        for probes, operator in zip(self.probes, node, strict=True):
            top = operator.rows == 0
            extended = np.zeros(
                (len(operator.charges), len(product.states), self.bond.dimension), complex
            )
            values = operator.values[top, None] * probes[operator.near[top]]
            np.add.at(extended, (operator.far[top], operator.columns[top]), values)
            # Whole terms conserve the trace. What is left here is rounding.
            extended[OWN] = 0
            found.append(extended.reshape(len(extended), -1))
        return found

    def grown(
        self, product: Fused, node: Sequence[NodeOperator], basis: Matrices, fading: float
    ) -> "Block":
        """The block with one more node, in the orthonormal `basis` of their `product`.

        All of its moments but the trace are then multiplied by `fading`.
        """
        bra = BondBasis(product, faded(basis, fading))
        kept = BondBasis(product, faded(basis, 1 / fading))
        bond = kept.bond
        operators = []
        for channels, operator in zip(self.operators, node, strict=True):
            projected = _empty_channels(bond, operator.charges)
            entries = sorted_entries(len(product.states), *operator[:-1])
            project_operator(projected, bra.tensor.data, kept.tensor, channels, entries)
            operators.append(projected)
        rows = {charge: product.indices(product.rows[charge]) for charge in bond.charges.tolist()}
        probes = [
            np.hstack(
                [extended[:, index] @ kept.matrices[charge] for charge, index in rows.items()]
            )
            for extended in self.extended_probes(product, node)
        ]
        return Block(bond, operators, probes, kept)

    @cached_property
    def eigenbasis(self) -> tuple[Array, Channels, Channels]:
        """The eigenvalues of the block's own static terms, and the maps to and from that basis."""
        own, charges = self.operators[0], self.bond.charges.tolist()
        found: dict[int, Eigenbasis] = {}
        for charge, size, start in zip(charges, self.bond.sizes, own.offsets[OWN], strict=True):
            matrix = own.data[start : start + size**2].reshape(size, size)
            if charge == opposite(charge):
                found[charge] = eigenbasis(matrix.real)
            elif opposite(charge) in found:
                found[charge] = Eigenbasis(*(part.conj() for part in found[opposite(charge)]))
            else:
                found[charge] = eigenbasis(matrix)
        into, back = (_empty_channels(self.bond, np.zeros(2, np.int64)) for _ in range(2))
        into.data[:] = np.concatenate([one.inverse.ravel() for one in found.values()])
        back.data[:] = np.concatenate([one.vectors.ravel() for one in found.values()])
        return np.concatenate([one.values for one in found.values()]), into, back


def empty_block(parts: int) -> Block:
    """The block of no nodes, for an equation of so many `parts`."""
    bond = Bond({0: 1})
    nothing = BondBasis(Fused(bond, spare_node().states), {0: np.ones((1, 1))})
    operators = [_empty_channels(bond, np.zeros(2, np.int64))] * parts
    return Block(bond, operators, [np.eye(2, 1, dtype=complex)] * parts, nothing)
