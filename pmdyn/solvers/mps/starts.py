"""The states that a chain starts from."""

from functools import partial
from math import prod

import numpy as np

from ..._base.values import Array, dagger
from ..._numerics.threads import Team
from .blocks import Block, faded
from .chain import MomentChain
from .chain_operator import ChainOperator
from .charges import opposite
from .moments import ChainState
from .tensors import BondBasis, Fused, Matrices
from .truncation import spanning, whole_basis

_ROUNDING = 1e-14
"""A smaller moment of a given state is taken as zero."""


def _middle(operators: ChainOperator) -> int:
    """The first node of the pair with the fewest states on either side."""
    sizes = [len(node.states) for node in operators.nodes]
    return min(range(len(sizes) - 1), key=lambda k: max(prod(sizes[:k]), prod(sizes[k + 2 :])))


def product_state(operators: ChainOperator, team: Team, is_whole: bool) -> MomentChain:
    """Each site has its n̄, each lead its own steady state, and nothing is correlated.

    If it `is_whole`, the blocks have complete bases, so that the chain needs no sweep.
    """
    chain, first = MomentChain(operators, team), _middle(operators) if is_whole else 0
    for blocks, count in (chain.left, first), (chain.right, len(operators.nodes) - 2 - first):
        for _ in range(count):
            chain.grow(blocks, whole_basis if is_whole else spanning)
    chain.open_pair()
    chain.state = np.eye(1, chain.layout.size, dtype=complex)[0]
    return chain


def given_state(
    operators: ChainOperator, team: Team, is_whole: bool, of_sites: Array
) -> MomentChain:
    """The sites have these moments, as in `ChainState.of_sites`, and the leads are uncorrelated."""
    chain, first = MomentChain(operators, team), _middle(operators) if is_whole else 0
    # The axes are the left bond, the nodes that are in no block yet, and the right bond.
    tensor = of_sites.reshape(1, *(1 if w.filling is None else 4 for w in operators.weights), 1)
    for axis, weights in enumerate(operators.weights, 1):
        if weights.filling is not None:
            tensor = np.moveaxis(np.tensordot(weights.matrix, tensor, (1, axis)), 0, axis)
    for blocks, count in (chain.left, first), (chain.right, len(operators.nodes) - 2 - first):
        for _ in range(count):
            tensor = _absorbed(chain, blocks, tensor, is_whole)
        tensor = tensor.T
    chain.open_pair()
    left, right = chain.layout.left, chain.layout.right
    matrix = _over_product(right, _over_product(left, tensor).T).T
    chain.state = chain.layout.vector(
        {
            charge: matrix[np.ix_(left.indices(rows), right.indices(right.rows[opposite(charge)]))]
            for charge, rows in left.rows.items()
            if opposite(charge) in right.rows
        }
    )
    return chain


def _over_product(product: Fused, tensor: Array) -> Array:
    """`tensor` with its first two axes, a bond and a node, joined as in the unsorted `product`."""
    joined = np.zeros((len(product.states), len(tensor), *tensor.shape[2:]), complex)
    joined[: tensor.shape[1]] = tensor.swapaxes(0, 1)
    return joined.reshape(-1, *tensor.shape[2:])


def _absorbed(chain: MomentChain, blocks: list[Block], tensor: Array, is_whole: bool) -> Array:
    """Grow the `blocks` so that they hold the first two axes of `tensor`, which become one."""

    def basis(product: Fused, probes: Array) -> Matrices:
        columns = _over_product(product, tensor).reshape(probes.shape[1], -1)
        columns[abs(columns) < _ROUNDING] = 0
        return spanning(product, np.vstack([probes, dagger(columns)]))

    chain.grow(blocks, whole_basis if is_whole else basis)
    kept = blocks[-1].basis
    joined = _over_product(kept.product, tensor)
    dual = faded(kept.matrices, chain.operators.fading**2)
    rows = {charge: kept.product.indices(kept.product.rows[charge]) for charge in dual}
    return np.concatenate([np.tensordot(dagger(dual[q]), joined[rows[q]], 1) for q in dual])


def _shared_rows(old: Fused, new: Fused, charge: int) -> Array:
    """Where the rows of `old` lie in `new`, which has the same bond and more states on its node."""
    index = new.indices(new.rows[charge])
    order = np.argsort(index)
    return order[np.searchsorted(index[order], old.indices(old.rows[charge]))]


def _widened(matrices: Matrices, old: Fused, new: Fused) -> Matrices:
    """`matrices` with rows of zeros for the further states of `new`."""
    found = {}
    for charge, matrix in matrices.items():
        found[charge] = np.zeros((new.size(charge), matrix.shape[1]), complex)
        found[charge][_shared_rows(old, new, charge)] = matrix
    return found


def _same_basis(old: BondBasis, fading: float, product: Fused, probes: Array) -> Matrices:
    """The orthonormal states of an `old` basis, which hold the `probes` already."""
    return _widened(faded(old.matrices, fading), old.product, product)


def resumed(operators: ChainOperator, team: Team, moments: ChainState) -> MomentChain:
    """The state of an earlier chain, with the same weights and no more labels."""
    chain = MomentChain(operators, team)
    chain.order = list(moments.order)
    for blocks, bases in (chain.left, moments.left), (chain.right, moments.right):
        for basis in bases:
            chain.grow(blocks, partial(_same_basis, basis, operators.fading))
    chain.open_pair()
    taller = _widened(moments.centre, moments.products[0], chain.layout.left)
    turned = {opposite(charge): block.T for charge, block in taller.items()}
    wider = _widened(turned, moments.products[1], chain.layout.right)
    chain.state = chain.layout.vector(
        {opposite(charge): block.T for charge, block in wider.items()}
    )
    return chain
