"""A quadratic problem with pairing, as one with twice the modes that conserves their number.

Each mode gets a partner that stands for its hole (see `model.nambu`). That has the opposite energy
and charge, and what fills the mode empties it.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ..._base.values import Array, Sparse
from ...model import nambu
from ...model.drive import Drive
from ...model.hilbert import Hilbert, SystemOperator
from ...model.initial import InitialState, Start
from ...operators import Operator, forms
from ...results.missing import Missing
from ...results.nambu import NambuResponse
from ..problem import Problem, Solution


@dataclass(frozen=True, eq=False)
class DoubledProblem(Problem):
    """The second half of its sites are the holes of the first; so it is with each lead's modes.

    Attributes:
        driven: The `lead_terms` of the original problem, doubled as its h is.
    """

    driven: tuple[Sparse, ...] = field(default=(), kw_only=True)

    @cached_property
    def lead_terms(self) -> list[Sparse]:
        return list(self.driven) if self.schedule else []

    @cached_property
    def terms(self) -> frozenset[str]:
        return super().terms - {"driven"}


class DoubledStart(NamedTuple):
    """What the solver reads of an `InitialState`."""

    covariance: Array
    is_gaussian: bool


def _formulas(problem: Problem, operators: tuple[SystemOperator | None, ...]) -> list[Operator]:
    """Those that are not plain matrices over the sites."""
    kept = [one for one in operators if one is not None and not isinstance(one, np.ndarray)]
    return [problem.space.formula(one) for one in kept]


def is_quadratic(problem: Problem) -> bool:
    """Whether the interaction and the drive have no term beyond pairing."""
    terms = _formulas(problem, (problem.interaction, *problem.drive.operators))
    return all(map(nambu.is_quadratic, terms))


def has_quadratic_jumps(problem: Problem) -> bool:
    """Whether each dissipator is linear or quadratic in the fermions."""
    jumps = _formulas(problem, problem.dissipators)
    return all(nambu.is_quadratic(L) or forms.linear_form(L) is not None for L in jumps)


def needs_holes(problem: Problem) -> bool:
    """Whether a term mixes particles with holes, or at least is held in a form that could."""
    if problem.interaction is not None or not problem.drive.is_quadratic:
        return True
    for jump in _formulas(problem, problem.dissipators):
        linear = forms.linear_form(jump)
        if linear is None and problem.space.changes_number(jump):
            return True
        if linear is not None and linear.removing.any() and linear.creating.any():
            return True
    return False


def _order(problem: Problem) -> Array:
    """The modes of the doubled problem, as indices into all particles and then all holes."""
    parts = [slice(0, problem.sites), *problem.leads.values()]
    own = [np.arange(part.start, part.stop) for part in parts]
    return np.concatenate([np.append(modes, modes + problem.size) for modes in own])


def _doubled_jumps(problem: Problem, space: Hilbert) -> list[SystemOperator]:
    """A linear jump acts on the particles, and its mirror image on the holes."""
    n, c = problem.sites, space.formula_space.c
    jumps: list[SystemOperator] = []
    for jump in problem.dissipators:
        formula = problem.space.formula(jump)
        linear = forms.linear_form(formula)
        if linear is None:
            matrix = nambu.bogoliubov_matrix(problem.space, formula)
            constant = forms.mean_trace(formula)
            jumps.append(forms.one_body(space.formula_space, matrix) + constant)
            continue
        weights = np.append(linear.removing, linear.creating)
        used = np.flatnonzero(weights).tolist()
        jumps.append(sum(weights[k] * c(k) for k in used))
        jumps.append(sum(weights[k] * c((k + n) % (2 * n)).dag() for k in used))
    return jumps


def doubled(problem: Problem) -> DoubledProblem:
    """The problem over particles and holes. Its terms must be quadratic or linear."""
    n, order = problem.sites, _order(problem)

    def both(particles: Sparse, holes: Sparse) -> Sparse:
        return sparse.csr_array(sparse.block_diag([particles, holes], "csr")[order][:, order])

    h = both(problem.h, -problem.h.conj())
    if problem.interaction is not None:
        pairing = sparse.csr_array(nambu.bogoliubov_matrix(problem.space, problem.interaction))
        pairing.resize(h.shape)
        h = h + pairing
    space = Hilbert(2 * n)
    drive = [(nambu.bogoliubov_matrix(problem.space, X), f) for X, f in problem.drive]
    return DoubledProblem(
        sites=2 * n,
        h=h,
        gain=both(problem.gain, problem.loss.conj()),
        loss=both(problem.loss, problem.gain.conj()),
        leads={name: slice(2 * own.start, 2 * own.stop) for name, own in problem.leads.items()},
        U={},
        interaction=None,
        drive=Drive(drive, space, problem.drive.breakpoints),
        coupling=problem.coupling,
        shift=problem.shift,
        winding=problem.winding,
        dissipators=tuple(_doubled_jumps(problem, space)),
        driven=tuple(both(term, -term.conj()) for term in problem.lead_terms),
        charges=np.append(problem.mode_charges, -problem.mode_charges)[order],
    )


def majorana_schur(problem: DoubledProblem, W: Array) -> tuple[Array, Array]:
    """The complex Schur form of its W, by way of the real one, which is three times as quick.

    W is real over the Majorana operators a + a† and i(a† − a).
    """
    parts = [slice(0, problem.sites), *problem.leads.values()]
    pair = np.array([[1, 1], [-1j, 1j]]) / np.sqrt(2)
    blocks = [sparse.kron(pair, sparse.eye_array((one.stop - one.start) // 2)) for one in parts]
    turn = sparse.csr_array(sparse.block_diag(blocks))
    real = (turn @ W @ turn.conj().T).real
    T, Q = linalg.rsf2csf(*linalg.schur(real, "real", check_finite=False), check_finite=False)
    return T, turn.conj().T @ Q


def doubled_start(problem: Problem, start: Start) -> Start | DoubledStart:
    """The start of the `doubled` problem."""
    if isinstance(start, InitialState):
        return DoubledStart(*nambu.nambu_start(start, problem.space))
    return start


def halved(problem: Problem, solution: Solution) -> Solution:
    """The solution of `problem` from that of its double. The rows of the sites' holes come last."""
    n = problem.sites
    particles = np.argsort(_order(problem))[: problem.size]
    columns = solution.columns[..., np.append(particles, np.arange(n, 2 * n)), :n]
    response = solution.response
    if not isinstance(response, Missing):
        response = NambuResponse(response, columns.diagonal().real)
    return replace(solution, columns=columns, response=response)
