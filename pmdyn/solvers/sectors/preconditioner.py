"""Approximate inverses of the equation of motion L, which give no trace to what has none.

On the moments, L is Aσ + σA† with A = −iH − Γ/2, plus the gain, which feeds each block from those
with one particle less, plus what an interaction passes down from blocks with more.
"""

from collections import defaultdict
from functools import partial
from itertools import pairwise

import numpy as np
from scipy import sparse

from ..._base.values import Array
from ..._numerics.threads import Team
from . import algebra
from .algebra import Polynomial
from .equation import Equation
from .schur import Schur
from .superoperator import Superoperator


class Sweep:
    """The inverse of all but what is passed down, in one sweep over the particle number.

    For a quadratic problem it is exact.

    Args:
        equation: Gives the blocks and the dissipators.
        hamiltonian: H; it conserves the particle number.
        team: The threads that share the blocks.

    Attributes:
        guess: The moments of the state that the sweep takes for steady.
    """

    def __init__(self, equation: Equation, hamiltonian: Polynomial, team: Team) -> None:
        self._team = team
        self._space = space = equation.space
        feeding = algebra.scaled(algebra.feeding(equation.gain), -1)
        self._feeding = Superoperator(feeding, space)
        basis = space.basis
        self._unit, forms = _factorised(equation, hamiltonian, basis.bands, team)
        in_sector, levels = defaultdict(list), defaultdict(list)
        for states, form in forms:
            sector = basis.sector[states.start]
            top = int(basis.bounds[sector])
            in_sector[sector].append((slice(states.start - top, states.stop - top), form))
            levels[basis.number[states.start]].append((states, form, in_sector[sector]))
        self._levels = [levels[number] for number in sorted(levels)]
        self._equation = equation

    @property
    def guess(self) -> Array:
        sigma = self(self._equation.empty())
        return sigma / sigma[self._equation.vacuum]

    def __call__(self, x: Array) -> Array:
        """Overwrite `x` with its image, and return it."""

        def solve(team: Team, task: tuple[slice, Schur, list[tuple[slice, Schur]]]) -> None:
            states, left, partners = task
            team.over_rows(self._feeding.add_rows, self._space.start, x, x, rows=states)
            for columns, right in partners:
                left.solve(right, self._space.rows(x, states)[:, columns], self._unit, team)

        for level in self._levels:
            self._team.each(partial(solve, self._team.inside(level)), level)
        return x


class Paired:
    """The inverse of Aσ + σA† alone, with the sites taken back from moments to their ρ.

    It takes about three times the iterations of a `Sweep`, but that number does not grow with the
    pairing, which a sweep over the particle number has to leave out.
    """

    def __init__(self, equation: Equation, hamiltonian: Polynomial, team: Team) -> None:
        self._team = team
        self._equation = equation
        sectors = [slice(*ends) for ends in pairwise(equation.space.basis.bounds.tolist())]
        self._unit, self._forms = _factorised(equation, hamiltonian, sectors, team)
        self._sites = equation.tracers(equation.problem.sites, team)
        self._state = self._inverse(equation.empty())
        self._state /= self._state[equation.vacuum]

    @property
    def guess(self) -> Array:
        return self._state.copy()

    def _inverse(self, x: Array) -> Array:
        inside = self._team.inside(self._forms)

        def solve(task: tuple[slice, Schur]) -> None:
            states, form = task
            form.solve(form, self._equation.space.rows(x, states), self._unit, inside)

        for tracer in self._sites:
            tracer.add(x, x, -1)
        self._team.each(solve, self._forms)
        for tracer in self._sites:
            tracer.add(x, x)
        return x

    def __call__(self, x: Array) -> Array:
        x = self._inverse(x)
        x -= x[self._equation.vacuum] * self._state
        return x


def preconditioner(equation: Equation, hamiltonian: Polynomial, team: Team) -> Sweep | Paired:
    """The one that suits `hamiltonian`."""
    kind = Sweep if algebra.conserves_number(hamiltonian) else Paired
    return kind(equation, hamiltonian, team)


def _factorised(
    equation: Equation, hamiltonian: Polynomial, blocks: list[slice], team: Team
) -> tuple[float, list[tuple[slice, Schur]]]:
    """A unit of energy, and the Schur form of A in that unit on each of `blocks`, largest first."""
    basis, rates = equation.space.basis, algebra.add(equation.gain, equation.loss)
    part = algebra.add(algebra.scaled(hamiltonian, -1j), algebra.scaled(rates, -0.5))
    unit = max(map(abs, part.values()), default=1.0)
    which, rows, columns, signs = basis.entries(list(part))
    values = signs * np.array(list(part.values()), complex)[which] / unit
    A = sparse.csr_array((values, (rows, columns)), (len(basis.states),) * 2)
    rows = np.repeat(np.arange(len(basis.states)), np.diff(A.indptr))

    def factorised(states: slice) -> tuple[slice, Schur]:
        stored = slice(A.indptr[states.start], A.indptr[states.stop])
        block = np.zeros((states.stop - states.start,) * 2, complex)
        block[rows[stored] - states.start, A.indices[stored] - states.start] = A.data[stored]
        return states, Schur(block)

    return unit, team.each(factorised, sorted(blocks, key=lambda s: s.start - s.stop))
