"""The Gaussian state of many sites with a given covariance, as a start.

Residual baths with the gain C and the loss 1 − C, and no Hamiltonian, relax any state to the
Gaussian one with the covariance C. That equation has a single rate, so a few sweeps solve it.
"""

import numpy as np
from scipy import linalg

from ..._base.values import Array, dagger
from ..._numerics.threads import Team
from ...operators import forms, terms, terms_of
from ...operators.terms import CREATE, REMOVE, Monomial
from . import starts, steady, words
from .chain import MomentChain
from .chain_operator import ChainOperator
from .equation import ChainEquation
from .pair import OnStep
from .sizes import Level
from .words import LEFT, RIGHT, Words

_SWEEPS, _STEP = 2, 50.0
"""The bonds hold the right orbitals from the start, so one sweep each way will do."""

_ROUNDING = 1e-12

_LEAST_DAMPING = 1e-8
"""With this share of the equation's rate, a state that no lead reaches is half filled."""


def _commutator(node: int, action: str) -> Words:
    """With c or c†, graded. It takes the conjugate out of a moment."""
    left, right = (words.site_letter(node, side, action) for side in (LEFT, RIGHT))
    return {(left,): 1.0, (right,): -1.0}


def _relaxation(covariance: Array, nodes: list[int]) -> Words:
    """Each c and c† of a moment decays at the rate ½, and each pair c_i†c_j is fed by C_ji."""
    parts = [words.dissipator({Monomial(((i, REMOVE),)): 1.0}, nodes) for i in range(len(nodes))]
    for j, i in zip(*np.nonzero(covariance), strict=True):
        feeding = words.composed(_commutator(nodes[j], CREATE), _commutator(nodes[i], REMOVE))
        parts.append(terms.scaled(feeding, covariance[j, i]))
    return terms.add(*parts)


def without_rounding(covariance: Array) -> Array:
    """`covariance` without the entries that are only rounding, and would break a symmetry."""
    return np.where(abs(covariance) > _ROUNDING, covariance, 0)


def gaussian_state(
    equation: ChainEquation,
    size: Level,
    covariance: Array,
    accuracy: float,
    team: Team,
    on_step: OnStep,
) -> MomentChain:
    """The sites have this `covariance`, to about the `accuracy`, and the leads are uncorrelated."""
    covariance, nodes = without_rounding(covariance), equation.site_nodes
    relaxation = terms.scaled(_relaxation(covariance, nodes), equation.rate)
    # Only the relaxation acts. But the bonds keep what any part couples to: with this one the
    # orbitals that are correlated across them, and with the equation's own all that it will need.
    hopping = terms_of(forms.one_body(equation.problem.space.formula_space, covariance))
    parts = [(relaxation, accuracy * equation.rate), (words.commutator(hopping, nodes), accuracy)]
    operators = ChainOperator(equation, size.labels, covariance.diagonal().real, parts)
    amplitudes = np.eye(len(operators.mpos))[0].tolist()
    chain = starts.product_state(operators, team, is_whole=False)
    for _ in range(_SWEEPS):
        steady.sweep(chain, size.bond, amplitudes, steady.Method(_STEP), on_step)
    proper = ChainOperator(equation, size.labels, operators.fillings)
    return starts.resumed(proper, team, chain.moments())


def hartree_covariance(equation: ChainEquation) -> Array:
    """That of the sites in the steady state with only the mean field of half filling.

    As a start, it has about the right number of particles and energy. In a nearly free chain it
    also fills the slow states at the band's edges, which take a time of (length)³ to relax.
    """
    problem, n = equation.problem, equation.problem.sites
    W, gain = problem.W.toarray() / equation.unit, problem.gain.toarray() / equation.unit
    damping = _LEAST_DAMPING * equation.rate * np.eye(n)
    W[:n, :n], gain[:n, :n] = -1j * equation.hartree - damping, damping
    C = linalg.solve_continuous_lyapunov(W, -gain)[:n, :n]
    return (C + dagger(C)) / 2
