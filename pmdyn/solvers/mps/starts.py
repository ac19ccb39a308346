"""The states that a chain starts from."""

from math import prod

import numpy as np

from ..._base.values import Array
from ..._numerics.threads import Team
from .blocks import faded
from .chain import Chain, Operators
from .charges import opposite
from .moments import Moments
from .tensors import Matrices, Product
from .truncation import whole_basis


def product_state(operators: Operators, team: Team) -> Chain:
    """Each site has its n̄, each lead its own steady state, and nothing is correlated."""
    chain = Chain(operators, team)
    for _ in operators.nodes[2:]:
        chain.grow(chain.right)
    chain.open_pair()
    chain.state = np.eye(1, chain.layout.size, dtype=complex)[0]
    return chain


def untruncated(operators: Operators, team: Team) -> Chain:
    """The `product_state` with complete bases on both sides, so that it needs no sweep."""
    sizes = [len(node.states) for node in operators.nodes]
    first = min(range(len(sizes) - 1), key=lambda k: max(prod(sizes[:k]), prod(sizes[k + 2 :])))
    chain = Chain(operators, team)
    for blocks, count in (chain.left, first), (chain.right, len(sizes) - 2 - first):
        for _ in range(count):
            chain.grow(blocks, whole_basis)
    chain.open_pair()
    # The identity is the first state of every whole basis.
    chain.state = np.eye(1, chain.layout.size, dtype=complex)[0]
    return chain


def _shared_rows(old: Product, new: Product, charge: int) -> Array:
    """Where the rows of `old` lie in `new`, which has the same bond and more states on its node."""
    index = new.indices(new.rows[charge])
    order = np.argsort(index)
    return order[np.searchsorted(index[order], old.indices(old.rows[charge]))]


def _widened(matrices: Matrices, old: Product, new: Product) -> Matrices:
    """`matrices` with rows of zeros for the further states of `new`."""
    found = {}
    for charge, matrix in matrices.items():
        found[charge] = np.zeros((new.size(charge), matrix.shape[1]), complex)
        found[charge][_shared_rows(old, new, charge)] = matrix
    return found


def resumed(operators: Operators, team: Team, moments: Moments) -> Chain:
    """The state of an earlier chain, with the same weights and no more labels."""
    chain = Chain(operators, team)
    chain.order = list(moments.order)
    for blocks, bases in (chain.left, moments.left), (chain.right, moments.right):
        for basis in bases:
            chain.grow(blocks, lambda new, old=basis: _widened(faded(old.matrices, operators.fading), old.product, new))  # type: ignore[misc]
    chain.open_pair()
    taller = _widened(moments.centre, moments.products[0], chain.layout.left)
    turned = {opposite(charge): block.T for charge, block in taller.items()}
    wider = _widened(turned, moments.products[1], chain.layout.right)
    chain.state = chain.layout.vector({opposite(charge): block.T for charge, block in wider.items()})
    return chain
