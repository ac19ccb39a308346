"""The order of the sites and the leads along the chain."""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..._base.values import Array

_CLEAR_GAIN = 0.9
"""Another order replaces the user's only if it costs less than this share of it."""


def site_order(sites: int, terms: Iterable[tuple[Sequence[int], float]]) -> Array:
    """The sites in an order in which few and weak `terms` cross each bond.

    Each term is the sites that it links, and its strength.
    """
    links = np.zeros((sites, sites))
    for linked, strength in terms:
        links[np.ix_(linked, linked)] += strength / max(len(linked) - 1, 1)
    np.fill_diagonal(links, 0)
    # A weak term adds less to the bond dimension than a strong one, but not in proportion.
    links = np.sqrt(links)
    given = np.arange(sites)
    if sites < 3:
        return given
    graph = sparse.csr_array(links)
    candidates = [
        given,
        csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True),
        _spectral(links),
    ]
    best = min((_polished(order, links) for order in candidates), key=lambda x: _cost(x, links))
    return best if _cost(best, links) < _CLEAR_GAIN * _cost(given, links) else given


def _cost(order: Array, links: Array) -> float:
    """The sum over the bonds of the square of all that crosses them."""
    forward = np.triu(links[np.ix_(order, order)])
    crossing = np.cumsum(forward.sum(axis=1) - forward.sum(axis=0))
    return float(crossing @ crossing)


def _spectral(links: Array) -> Array:
    """Each connected part in the order of its graph's slowest diffusive mode (Fiedler's vector)."""
    count, part = csgraph.connected_components(sparse.csr_array(links), directed=False)
    order = []
    for k in range(count):
        members = np.flatnonzero(part == k)
        _, modes = np.linalg.eigh(csgraph.laplacian(links[np.ix_(members, members)]))
        order.append(members[np.argsort(modes[:, min(1, len(members) - 1)], kind="stable")])
    return np.concatenate(order)


def _polished(order: Array, links: Array) -> Array:
    """`order` after all exchanges of neighbours that lower its cost."""
    cost, is_improving = _cost(order, links), True
    while is_improving:
        is_improving = False
        for k in range(len(order) - 1):
            trial = order.copy()
            trial[[k, k + 1]] = order[[k + 1, k]]
            if (trial_cost := _cost(trial, links)) < (1 - 1e-9) * cost:
                order, cost, is_improving = trial, trial_cost, True
    return order


def node_positions(order: Array, touched: Sequence[Array]) -> tuple[list[int], list[int]]:
    """The position of each site, and that of each lead that has `touched` these sites.

    A lead stands next to its sites, on the side of the nearer end. A second lead on the same site
    takes the other side, since a pair of leads has far more states than a lead and a site.
    """
    rank = np.argsort(order)
    keys = rank.astype(float).tolist()
    for sites in touched:
        first, last = rank[sites].min(), rank[sites].max()
        sides = [first - 0.25, last + 0.25]
        if first + last > len(order) - 1:
            sides.reverse()
        keys.append(min(sides, key=keys.count))
    positions = np.argsort(np.argsort(keys, kind="stable")).tolist()
    return positions[: len(order)], positions[len(order) :]
