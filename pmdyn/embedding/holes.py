"""Superconductors as ordinary leads, by writing one spin as holes.

A superconductor's modes couple to c↑ + e^(iφ) c↓†. With d = c↓† in place of c↓, and the same
exchange on all modes that hang on that site, every coupling has the form a†c again. So each solver
takes a superconductor as it is. A spin flip in the system then looks like pairing.

The energies of such a problem count from the condensate's μ. `particles` undoes both steps.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse import csgraph

from .._base.values import Array, Sparse
from ..baths.pseudomodes import Pseudomodes
from ..errors import InputError
from ..model import holes
from ..model.arguments import without_constant
from ..model.condensates import pair_potential, windings
from ..model.hilbert import SystemOperator
from ..model.properties import hilbert_of, many_body_term
from ..model.system import Model, System
from ..operators import Operator, forms, terms_of
from ..operators.terms import normal_order
from ..solvers.assembly import assemble
from ..solvers.bosons import Bosons
from ..solvers.problem import Problem
from .baths import FittedBath, fermionic


class _Modes(NamedTuple):
    """All modes of one lead, coupled as a†(`particles`·c + `holes`·c†) + h.c. to its `sites`."""

    Lambda: Sparse
    gain: Sparse
    loss: Sparse
    particles: Array
    holes: Array
    sites: Array


def _modes_of(fitted: FittedBath, potential: float) -> _Modes:
    """One copy of the fit for each channel, with the energies counted from the `potential`."""
    modes, (sites, particles, of_holes) = fitted.modes, fitted.bath.operators
    shift = 0.0  # A superconductor's fit counts from its own μ.
    if particles is None:
        particles, of_holes, shift = np.eye(len(sites)), np.zeros((len(sites),) * 2), potential
    copies = len(particles) // modes.zeta.shape[1]
    zeta = linalg.block_diag(*[modes.zeta] * copies)
    Lambda = modes.sparse.Lambda - shift * sparse.eye_array(len(modes))
    matrices = Lambda, modes.sparse.gain, modes.sparse.loss
    Lambda, gain, loss = (sparse.csr_array(sparse.block_diag([one] * copies)) for one in matrices)
    return _Modes(Lambda, gain, loss, zeta @ particles, zeta @ of_holes, np.array(sites))


class _Signs:
    """A charge of 1 or −1 for each node, from demands that two are equal or opposite."""

    def __init__(self) -> None:
        self._equal = DisjointSet()

    def demand(self, first: object, second: object, sign: int) -> bool:
        """Ask for charge(first) = sign · charge(second). False if that contradicts the others."""
        for node in first, second:
            self._equal.add((node, 1))
            self._equal.add((node, -1))
        if self._equal.connected((first, 1), (second, -sign)):
            return False
        self._equal.merge((first, 1), (second, sign))
        self._equal.merge((first, -1), (second, -sign))
        return True

    def charge(self, node: object) -> int:
        """Of all nodes that are linked, the one that is asked for first has the charge 1."""
        return 1 if self.demand(node, "particle", 1) else -1


def _links_in_system(system: System) -> Iterator[tuple[int, int, int]]:
    """The pairs of sites that hopping or pairing joins, with the sign that conserves charge."""
    for i, j in zip(*np.nonzero(np.triu(system.h, 1)), strict=True):
        yield int(i), int(j), 1
    if isinstance(system.interaction, Operator):
        for term in terms_of(system.interaction):
            _, created, removed = normal_order(term)
            if len(created) == 2 and not removed:
                yield created[0], created[1], -1


def _charges(system: System, leads: Mapping[str, _Modes]) -> tuple[Array, dict[str, Array]]:
    """The charges of the sites and of each lead's modes, with which no coupling makes a pair."""
    signs, blocks = _Signs(), {}
    # The superconductors come first, so that the lead that is named is the one to change.
    for name in sorted(leads, key=lambda name: not leads[name].holes.any()):
        lead = leads[name]
        links = abs(lead.Lambda) + abs(lead.gain) + abs(lead.loss)
        blocks[name] = csgraph.connected_components(links, directed=False)[1]
        for coupling, sign in (lead.particles, 1), (lead.holes, -1):
            modes, columns = np.nonzero(coupling)
            pairs = zip(blocks[name][modes].tolist(), lead.sites[columns].tolist(), strict=True)
            if not all(signs.demand((name, block), site, sign) for block, site in set(pairs)):
                raise InputError(
                    f"lead {name!r} joins a site that a Superconductor takes as spin up to one "
                    "that it takes as spin down, and only pm.exact solves that. Put the spin axis "
                    "along the lead's polarisation; fields in the system may point anywhere"
                )
    # The system's own terms may make pairs, but each that does not is cheaper for the solver.
    for link in _links_in_system(system):
        signs.demand(*link)
    of_sites = np.array([signs.charge(site) for site in range(system.size)], float)
    of_modes = {
        name: np.array([signs.charge((name, block)) for block in blocks[name].tolist()], float)
        for name in leads
    }
    return of_sites, of_modes


def _exchanged_modes(lead: _Modes, charges: Array, winding: float) -> Pseudomodes:
    """The modes with a and a† exchanged where the charge is −1, and raised by the `winding`."""
    kept, mirrored = (sparse.diags_array(1.0 * (charges == sign)) for sign in (1, -1))
    Lambda = kept @ lead.Lambda - mirrored @ lead.Lambda.conj() + winding * (kept + mirrored)
    gain = kept @ lead.gain + mirrored @ lead.loss.conj()
    loss = kept @ lead.loss + mirrored @ lead.gain.conj()
    zeta = lead.particles + lead.holes
    return Pseudomodes(Lambda, None, kept @ zeta - mirrored @ zeta.conj(), gain, loss)


def _exchanged_system(system: System, charges: Array, potential: float) -> System:
    """H_S − μN, and the system's other terms, with c and c† exchanged."""
    hilbert = hilbert_of(system)
    parts = [
        system.h - potential * np.eye(system.size),
        forms.density_density(system.space, system.U),
    ]
    matrix = many_body_term(system)
    if isinstance(matrix, Operator):
        parts, matrix = [*parts, matrix], None

    def new(operator: SystemOperator) -> Sparse | Operator:
        return holes.exchanged(hilbert, operator, charges)

    def driven(operator: SystemOperator) -> SystemOperator:
        """A constant would keep a one-body term from being known as one."""
        term = without_constant(new(operator))
        return 0 * system.h if term is None else term

    return System(
        new(hilbert.total(parts)),
        interaction=None if matrix is None else new(matrix),
        drive=[(driven(operator), f) for operator, f in system.drive],
        breakpoints=system.drive.breakpoints,
        dissipators=[new(jump) for jump in system.dissipators],
    )


def assemble_with_holes(
    model: Model, baths: Mapping[str, FittedBath], bosons: Mapping[str, Bosons]
) -> Problem:
    """The system and the modes of its leads, some of which are superconductors."""
    potential, turning = pair_potential(model), windings(model)
    leads = {name: _modes_of(fitted, potential) for name, fitted in fermionic(baths).items()}
    of_sites, of_modes = _charges(model.system, leads)
    ordinary = {
        name: (_exchanged_modes(lead, of_modes[name], turning.get(name, 0.0)), lead.sites.tolist())
        for name, lead in leads.items()
    }
    problem = assemble(_exchanged_system(model.system, of_sites, potential), ordinary)
    charges = np.concatenate([of_sites, *of_modes.values()])
    bosons = {
        name: bath._replace(
            operators=tuple(holes.exchanged(problem.space, X, of_sites) for X in bath.operators)
        )
        for name, bath in bosons.items()
    }
    return replace(problem, bosons=bosons, charges=charges, potential=potential, winding=turning)
