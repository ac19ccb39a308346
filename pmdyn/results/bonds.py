"""The operator of the particle current between two sites."""

import numpy as np

from ..model.hilbert import Hilbert, SystemOperator
from ..operators import Operator, operator_of, terms_of
from ..operators.terms import CREATE, REMOVE


def bond_current_operator(
    hilbert: Hilbert, part: SystemOperator, source: int, target: int
) -> Operator:
    """i[T, n_target], where T holds the terms of this `part` of H that move one particle between
    the two sites and no other. They may depend on other occupations and on oscillators."""
    space = hilbert.formula_space
    if isinstance(part, np.ndarray):
        # Only one entry counts, and the formula of thousands of sites would take seconds.
        part = complex(part[target, source]) * space.c(target).dag() * space.c(source)
        part = part + part.dag()
    current = {}
    for term, coefficient in terms_of(hilbert.formula(part)).items():
        move = term.sites(REMOVE), term.sites(CREATE)
        if move == ([source], [target]):
            current[term] = -1j * coefficient
        elif move == ([target], [source]):
            current[term] = 1j * coefficient
    return operator_of(space, current)
