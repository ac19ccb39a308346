"""Conserved quantities that leave the steady state open. Sweeps would settle on any one of them."""

import numpy as np

from ..._base.values import Array
from ...model import fock
from ...operators import forms, terms
from ...operators.formulas import terms_of
from ...operators.terms import CREATE, REMOVE, Monomial, Polynomial
from ..dark import dark_orbitals, dark_state_error, not_unique
from .equation import ChainEquation

_COMMUTING = 1e-9
"""Relative to an operator's largest term, a smaller commutator is rounding."""

_MOST_TERMS = 1e6
"""The products of two terms that the test of a dark orbital may take."""


def refuse_if_not_unique(equation: ChainEquation) -> None:
    """Raise `NotUniqueError` if no lead and no dissipator changes some number of particles.

    That is a sum of the sites' occupations, or the occupation of one eigenstate of h.
    """
    problem, n = equation.problem, equation.problem.sites
    operators = [equation.hamiltonian, *equation.jumps]
    changes = {_change(term, n) for operator in operators for term in operator}
    touched = {site for lead in equation.leads for site in lead.contact.sites.tolist()}
    changes |= {_change(Monomial(((site, CREATE),)), n) for site in touched}
    if len(fock.unchanged(n, map(np.array, changes))):
        raise not_unique(problem, "steady state")

    if n**2 * sum(map(len, operators)) > _MOST_TERMS:
        return
    h, zeta = problem.h[:n, :n].toarray(), problem.h[n:, :n].toarray()
    losses = [_linear_row(jump, n, kind) for jump in equation.jumps for kind in (CREATE, REMOVE)]
    dark = dark_orbitals(h, np.vstack([zeta, *losses]))
    # A degenerate dark space is conserved as a whole, even if an interaction mixes its orbitals.
    for orbitals in [dark[:, :1], dark] if dark.size else []:
        projector = orbitals @ orbitals.conj().T
        number = terms_of(forms.one_body(problem.space.formula_space, projector))
        if all(_commutes(number, operator) for operator in operators):
            raise dark_state_error(orbitals[:, 0], n)


def _change(term: Monomial, sites: int) -> tuple[int, ...]:
    actions = dict(term.fermions)
    return tuple((actions.get(i) == CREATE) - (actions.get(i) == REMOVE) for i in range(sites))


def _linear_row(jump: Polynomial, sites: int, kind: str) -> Array:
    """The orbital that a dissipator fills or empties by itself, as a row like those of ζ."""
    row = np.array([jump.get(Monomial(((site, kind),)), 0j) for site in range(sites)])
    return row.conj() if kind == CREATE else row


def _commutes(first: Polynomial, second: Polynomial) -> bool:
    backwards = terms.scaled(terms.multiply(second, first), -1)
    commutator = terms.add(terms.multiply(first, second), backwards)
    largest = max(map(abs, second.values()), default=0.0)
    return all(abs(value) <= _COMMUTING * largest for value in commutator.values())
