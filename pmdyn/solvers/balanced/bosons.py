"""Families of bosonic modes. Their maps are even, and a label may hold a mode many times."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from ..._base.values import Array, Sparse, dagger
from ..problem import Bosons, Problem
from .balancing import Balance, balance, main_lines
from .families import WEIGHT, Family
from .space import LiouvilleSpace

_LEAST_COST = 0.9
"""What the most important mode costs at strong coupling, where its σ no longer tells."""


def boson_families(problem: Problem, space: LiouvilleSpace) -> list[Family]:
    """Those of every bosonic bath that is coupled."""
    found = []
    for index, bath in enumerate(problem.matrix_bosons.values()):
        if bath.operator.count_nonzero() and bath.modes.zeta.any():
            kind = _rotating if bath.rotating_wave else _hermitian
            found += kind(_Maker(space, bath, index))
    return found


class _Maker:
    """What the families of one bath share."""

    def __init__(self, space: LiouvilleSpace, bath: Bosons, index: int) -> None:
        self.space, self.bath, self._index = space, bath, index
        self.W, self.zeta = bath.modes.W / space.unit, bath.modes.zeta / space.unit
        self.X = space.couplings[index]
        self.charge = space.charge_of(bath.operator)
        X = space.eigenbasis(bath.operator).toarray()
        strengths = abs(X - np.trace(X) / len(X) * np.eye(len(X))) ** 2
        strengths = strengths if strengths.any() else abs(X) ** 2
        self.size = float(np.sqrt(strengths.sum() / len(X)))
        kept = strengths > 1e-12 * strengths.max()
        self.lines = (space.energies - space.energies[:, None])[kept], strengths[kept]

    def family(
        self, W: Array, inputs: Array, outputs: Array, probe: Sparse, basis: Balance
    ) -> Family:
        """dx/dt = Wx + inputs·(Xρ, ρX), which acts back by −i[probe, outputs·x]."""
        first = max(-np.log(WEIGHT * basis.weights[0]), _LEAST_COST)
        return Family(
            basis.inverse @ W @ basis.basis,
            (basis.inverse @ inputs)[:, None],
            (outputs @ basis.basis)[None],
            [self.space.left(self.X), self.space.right(self.X)],
            [self.space.commutator(probe)],
            (np.zeros(2), np.zeros(1)),
            first - np.log(basis.weights / basis.weights[0]),
            self.charge,
            basis,
            None,
            self._index,
            probe,
        )


def _hermitian(make: _Maker) -> list[Family]:
    """The annihilators and the creators together, since the system feels only their sum."""
    zeta, W = make.zeta, linalg.block_diag(make.W, make.W.conj())
    inputs = linalg.block_diag(-1j * zeta, 1j * zeta.conj())
    outputs = np.hstack([dagger(zeta), zeta.T])
    # Lines in pairs give a basis that conjugation keeps, so that the cut keeps ρ Hermitian.
    energies, shares = main_lines(abs(make.lines[0]), make.lines[1], 8)
    lines = np.append(energies, -energies), np.tile(shares, 2)
    coupling, size = np.vstack([zeta, 0 * zeta]), make.size
    basis = balance(W, size * coupling, size * inputs, size * outputs, *lines)
    return [make.family(W, inputs, outputs, make.X, basis)]


def _rotating(make: _Maker) -> list[Family]:
    """The annihilators, and then the creators."""
    zeta, size, lowering, raising = make.zeta, make.size, make.X, make.X.conj().T.tocsr()
    emitted = make.bath.covariance @ zeta
    inputs, outputs = -1j * np.hstack([zeta - emitted, -emitted]), dagger(zeta)
    basis = balance(make.W, size * zeta, size * inputs, size * outputs, *make.lines)
    family = make.family(make.W, inputs, outputs, raising, basis)
    conjugate = replace(
        family,
        W=family.W.conj(),
        inputs=family.inputs.conj(),
        outputs=family.outputs.conj(),
        raising=[make.space.right(raising), make.space.left(raising)],
        lowering=[make.space.commutator(lowering)],
        charge=np.negative([family.charge])[0],
        probe=None,
    )
    return [family, conjugate]
