"""The dissipators under which the covariance still obeys a closed equation.

Linear loss and gain join those of the leads' modes, and keep the state Gaussian. Dephasing by a
Hermitian Σ m_ij c_i†c_j adds mCm − ½{m², C}: a loss m², and a refill that depends on C.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._base.values import Array, Sparse, dagger
from ..._numerics import krylov
from ..._numerics.hermitian import packed, unpacked
from ...errors import ConvergenceError, NotUniqueError
from ...model.hilbert import Hilbert, SystemOperator
from ...operators import forms
from ...results.states import refuse_if_open
from ..problem import Problem
from .dense import Dense

_EXACT = 1e-13
"""The relative defect up to which an operator counts as Hermitian: rounding, and no more."""


class Closed(NamedTuple):
    """A `problem` with its dissipators as rates, and the `refill` of dephasing.

    `refill` maps the sites' covariance, flattened row by row, to Σ mCm. `emptying` is the
    problem's loss without that of dephasing.
    """

    problem: Problem
    refill: Sparse
    emptying: Sparse

    def refilled(self, C: Array) -> Array:
        """Σ mCm, as a matrix over all modes, from any C that begins with the sites."""
        n, total = self.problem.sites, np.zeros(self.problem.h.shape, complex)
        total[:n, :n] = (self.refill @ C[:n, :n].ravel()).reshape(n, n)
        return (total + dagger(total)) / 2

    def at(self, C: Array) -> Problem:
        """The Gaussian problem with the same W and the same steady covariance `C`."""
        moved = sparse.csr_array(self.refilled(C))
        return replace(self.problem, gain=self.problem.gain + moved, loss=self.problem.loss - moved)

    def sources(self) -> list[Sparse]:
        """What fills the particles, and what fills the holes, apart from the refill."""
        return [self.problem.gain, self.emptying]

    def steady(self) -> Array:
        """The steady covariance, by GMRES on that of the sites."""
        engine, n = Dense(self.problem), self.problem.sites

        def returned(C: Array) -> Array:
            return C - engine.lyapunov(self.refilled(C))[:n, :n]

        sources = [source.toarray() for source in self.sources()]
        rights = [engine.lyapunov(one)[:n, :n] for one in sources]
        refuse_if_open(engine.info)
        C = fixed_filling(returned, rights, 1e-13)
        return engine.lyapunov(sources[0] + self.refilled(C))


def fixed_filling(operator: krylov.Map, rights: list[Array], tolerance: float) -> Array:
    """The Hermitian C with operator(C) = rights[0]. The holes 1 − C must solve the second."""
    shape = rights[0].shape

    def stored(C: Array) -> Array:
        return packed(C).ravel() + 0j

    def restored(x: Array) -> Array:
        return unpacked(x.real.reshape(shape))

    solved = [
        krylov.solve(lambda x: stored(operator(restored(x))), stored(b), tolerance) for b in rights
    ]
    C, holes = (restored(x) for x, _ in solved)
    defect = abs(C + holes - np.eye(len(C))).max()
    if defect > 1e-3 and max(residual for _, residual in solved) < 1e3 * tolerance:
        raise NotUniqueError(
            "the state at long times is not unique: dephasing conserves the particles, and some "
            "of them reach no lead. Use evolve with an initial state"
        )
    if not defect < 1e-6:
        raise ConvergenceError(f"the dephased covariance is uncertain by {defect:.0e}")
    return C


def _dephaser(space: Hilbert, jump: SystemOperator) -> Array | None:
    """The Hermitian m for which `jump` is a phase times (Σ m_ij c_i†c_j + a real number)."""
    if isinstance(jump, np.ndarray):
        constant, m = 0j, jump
    else:
        form = forms.quadratic_form(space.formula(jump))
        if form is None or form.has_pairing:
            return None
        constant, m = form.constant, form.h
    phase = np.exp(-0.5j * np.angle((m * m.T).sum() + constant**2))
    defect = max(abs(phase * m - dagger(phase * m)).max(), abs((phase * constant).imag))
    return phase * m if defect <= _EXACT * max(abs(m).max(), abs(constant)) else None


def closed(problem: Problem) -> Closed | None:
    """The closed form of `problem`; None if one of its dissipators has none."""
    n = problem.sites
    if not problem.dissipators:
        return Closed(problem, sparse.csr_array((0, 0), dtype=complex), problem.loss)
    gain, loss, dephasing = (sparse.csr_array((n, n), dtype=complex) for _ in range(3))
    refill = sparse.csr_array((n * n, n * n), dtype=complex)
    for jump in problem.dissipators:
        linear = (
            None if isinstance(jump, np.ndarray) else forms.linear_form(problem.space.formula(jump))
        )
        if linear is None:
            m = _dephaser(problem.space, jump)
            if m is None:
                return None
            m = sparse.csr_array(m)
            dephasing = dephasing + m @ m
            refill = refill + sparse.kron(m, m.conj(), format="csr")
        elif linear.removing.any() and linear.creating.any():
            return None
        else:
            removing, creating = (sparse.csr_array(v[None]) for v in linear)
            loss = loss + removing.conj().T @ removing
            gain = gain + creating.T @ creating.conj()
    for rates in gain, loss, dephasing:
        rates.resize(problem.h.shape)
    total = {"gain": problem.gain + gain, "loss": problem.loss + loss + dephasing}
    return Closed(replace(problem, dissipators=(), **total), refill, problem.loss + loss)
