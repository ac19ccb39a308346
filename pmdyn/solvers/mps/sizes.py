"""The size of each level of truncation, and rough estimates of its time and memory."""

from typing import NamedTuple

import numpy as np

from ..._base.values import Array
from ...operators.formulas import terms_of
from ..base import Task
from ..problem import Problem

FIRST_BOND = 24
"""Below this, the protected states take up most of a bond."""

_BOND_GROWTH = 1.5
"""A level then takes two to three times as long as the one before."""

_LABELS_AT_ENDS = 24, 1.7
_LABELS_INSIDE = 14, 1.5
"""A lead's labels beyond single modes at the first level, and their growth. A lead between other
nodes has a bond on either side, so that each of its labels costs far more."""

_SHARE_OF_A_SECTOR = 0.3
"""Each conserved number leaves about this share of a tensor's entries."""

_KRYLOV_VECTORS = 30
"""With the other copies of the open pair, this covers GMRES and the stages of a time step."""

_STRONG_CONTACT = 0.5
"""A contact is strong if it damps a site at this share of its slowest mode's rate, about πT."""


class Level(NamedTuple):
    """The `bond` dimension, and the `labels` of each lead beyond its single modes."""

    bond: int
    labels: int


def level_sizes(level: int, max_bond: int, has_inner_leads: bool) -> Level | None:
    """None if the level would pass `max_bond`. The last has just that, and there are three."""
    last = max(round(np.log(max_bond / FIRST_BOND) / np.log(_BOND_GROWTH)), 2)
    if level > last:
        return None
    first, growth = _LABELS_INSIDE if has_inner_leads else _LABELS_AT_ENDS
    return Level(round(max_bond / _BOND_GROWTH ** (last - level)), round(first * growth**level))


def _stored_share(conserved: int) -> float:
    """Beyond three numbers, the sectors of a bond are too small to be split much further."""
    return _SHARE_OF_A_SECTOR ** min(conserved, 3)


def entries(states: list[int], bond: int, conserved: int) -> tuple[float, float]:
    """The entries of all tensors and of the largest pair, for nodes with so many `states`."""
    logarithms = np.cumsum([0, *np.log(states)])
    bonds = np.exp(np.minimum(logarithms, logarithms[-1] - logarithms).clip(max=np.log(bond)))
    share = _stored_share(conserved)
    pairs = bonds[:-2] * states[:-1] * states[1:] * bonds[2:]
    return share * float(bonds[:-1] * states @ bonds[1:]), share * float(pairs.max())


def level_bytes(states: list[int], bond: int, conserved: int, channels: int, copies: int) -> float:
    """The memory of a sweep, and of so many further `copies` of the state."""
    tensors, pair = entries(states, bond, conserved)
    # Each block has an operator for each channel, and two for its eigenbasis.
    blocks = (channels + 2) * len(states) * _stored_share(conserved) * float(bond) ** 2
    return 16 * ((1 + copies) * tensors + blocks + _KRYLOV_VECTORS * pair)


def rough_seconds(problem: Problem, task: Task) -> float:
    """The time by which "auto" chooses, on the scale of the other solvers' estimates.

    The hierarchy is quicker and more accurate up to five sites, and up to seven with weak contacts
    or in an evolution. The exception is an atom with four or more interacting channels.
    """
    if not problem.terms & {"U", "interaction"}:
        return 1e9 if problem.sites > 7 else np.inf
    touched = _strongly_touched(problem)
    if task == "steady_state" and _largest_atom(problem, touched) >= 4:
        return 1.0
    if task == "steady_state" and touched.any() and problem.sites > 5:
        return 30.0
    return 500.0 if problem.sites > 7 else np.inf


def _strongly_touched(problem: Problem) -> Array:
    """Whether a lead damps each site strongly, so that the hierarchy needs high orders."""
    touched = np.zeros(problem.sites, bool)
    for modes in problem.leads.values():
        if not 0 < modes.stop - modes.start <= 512:
            continue  # A grid of modes is not worth a dense eigenproblem.
        W, zeta = problem.W[modes, modes].toarray(), problem.h[modes, : problem.sites].toarray()
        poles = np.linalg.eigvals(W)
        slowest = poles[poles.real.argmax()]
        response = np.linalg.solve(-slowest.conjugate() * np.eye(len(W)) - W, zeta)
        touched |= abs((zeta.conj() * response).sum(axis=0)) > -_STRONG_CONTACT * slowest.real
    return touched


def _largest_atom(problem: Problem, touched: Array) -> int:
    """The most `touched` sites that one of them interacts with, itself included."""
    n = problem.sites
    groups = [list(pair) for pair in problem.U]
    if problem.interaction is not None and touched.sum() >= 4:
        terms = terms_of(problem.space.formula(problem.interaction))
        groups += [[site for site, _ in term.fermions] for term in terms]
    links = np.zeros((n, n), bool)
    for group in groups:
        links[np.ix_(group, group)] = True
    partners = (links & np.outer(touched, touched) & ~np.eye(n, dtype=bool)).sum(axis=1)
    return int(partners.max(initial=0)) + 1
