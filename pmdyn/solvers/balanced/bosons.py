"""Families of bosonic modes. Their maps are even, and a label may hold a mode many times."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from ..._base.values import Array, Sparse, dagger
from ..bosons import Bosons
from ..problem import Problem
from .balancing import Balance, balance, main_lines
from .families import WEIGHT, Family
from .space import LiouvilleSpace

_LEAST_COST = 0.9
"""What the most important mode costs at strong coupling, where its σ no longer tells."""

_ROUNDING = 1e-12
"""A weaker transition is what the change of basis has left of a forbidden one."""

_UNMIXED = 0.7
"""The least share of a mode in its own conjugate, at which a phase still relates the two."""


def boson_families(problem: Problem, space: LiouvilleSpace) -> list[Family]:
    """Those of every independent part of a bosonic bath, if it is coupled."""
    found, first = [], 0
    for index, bath in enumerate(problem.matrix_bosons.values()):
        for modes, operators in bath.independent_parts:
            acting = [k for k in operators if bath.operators[k].count_nonzero()]
            if acting:
                part = _Part(space, bath, index, modes, acting, first)
                found += _rotating(part) if bath.rotating_wave else _hermitian(part)
        first += len(bath.operators)
    return found


class _Part:
    """Some `modes` of the bath number `index`, with the `operators` that they couple to.

    The bath's own operators start at `first` among the couplings of the `space`.

    Attributes:
        X: The operators, in the basis that the space holds.
        sizes: The root mean square of each, apart from its mean, which moves nothing.
        lines: The energies of their transitions, and the strength of each.
    """

    def __init__(
        self,
        space: LiouvilleSpace,
        bath: Bosons[Sparse],
        index: int,
        modes: Array,
        operators: list[int],
        first: int,
    ) -> None:
        self.space, self._index = space, index
        self.W = bath.modes.W[np.ix_(modes, modes)] / space.unit
        self.zeta = bath.modes.zeta[modes][:, operators] / space.unit
        self.covariance = bath.covariance[np.ix_(modes, modes)]
        self.X = [space.couplings[first + k] for k in operators]
        self.charge = space.charge_of(bath.operators[operators[0]])

        squares = np.array([_squared_elements(space, bath.operators[k]) for k in operators])
        self.sizes = np.sqrt(squares.sum(axis=(1, 2)) / space.dimension)
        strengths = np.tensordot(np.linalg.norm(self.zeta, axis=0) ** 2, squares, 1)
        is_line = strengths > _ROUNDING * strengths.max()
        self.lines = (space.energies - space.energies[:, None])[is_line], strengths[is_line]

    def balanced(
        self, W: Array, zeta: Array, inputs: Array, outputs: Array, lines: tuple[Array, Array]
    ) -> Balance:
        """With each port as strong as its operator."""
        sizes = self.sizes
        return balance(W, zeta * sizes, inputs * np.tile(sizes, 2), (outputs.T * sizes).T, *lines)

    def family(
        self, W: Array, inputs: Array, outputs: Array, probes: list[Sparse], basis: Balance
    ) -> Family:
        """dx/dt = Wx + inputs·(each Xρ, each ρX), which acts back by −i Σ [probe, outputs·x]."""
        first = max(-np.log(WEIGHT * basis.weights[0]), _LEAST_COST)
        return Family(
            W=basis.inverse @ W @ basis.basis,
            inputs=(basis.inverse @ inputs)[:, None],
            outputs=(outputs @ basis.basis)[None],
            raising=[*map(self.space.left, self.X), *map(self.space.right, self.X)],
            lowering=list(map(self.space.commutator, probes)),
            counts=(np.zeros(2 * len(self.X)), np.zeros(len(self.X))),
            costs=first - np.log(basis.weights / basis.weights[0]),
            charge=self.charge,
            balance=basis,
            part=None,
            bath=self._index,
            probes=tuple(probes),
        )


def _squared_elements(space: LiouvilleSpace, operator: Sparse) -> Array:
    """|⟨m|X|n⟩|² between the eigenstates, without the mean of X unless that is all there is."""
    X = space.eigenbasis(operator).toarray()
    squares = abs(X - np.trace(X) / len(X) * np.eye(len(X))) ** 2
    return squares if squares.any() else abs(X) ** 2


def _hermitian(part: _Part) -> list[Family]:
    """The annihilators and the creators together, since the system feels only their sum."""
    zeta, W = part.zeta, linalg.block_diag(part.W, part.W.conj())
    inputs = linalg.block_diag(-1j * zeta, 1j * zeta.conj())
    outputs = np.hstack([dagger(zeta), zeta.T])
    # Lines in pairs give a basis that conjugation keeps, so that the cut keeps ρ Hermitian.
    energies, shares = main_lines(abs(part.lines[0]), part.lines[1], 8)
    lines = np.append(energies, -energies), np.tile(shares, 2)
    basis = part.balanced(W, np.vstack([zeta, 0 * zeta]), inputs, outputs, lines)
    real = _self_conjugate(basis)
    if real is None:
        return [part.family(W, inputs, outputs, part.X, basis)]
    family = part.family(W, inputs, outputs, part.X, real)
    from_left, _ = np.split(family.inputs, 2, axis=2)
    # Only rounding is dropped here, so that the zeros are exact.
    W, outputs = family.W.real + 0j, family.outputs.real + 0j
    inputs = np.concatenate([from_left, from_left.conj()], axis=2)
    return [replace(family, W=W, inputs=inputs, outputs=outputs, is_hermitian=True)]


def _self_conjugate(balanced: Balance) -> Balance | None:
    """The same modes, with phases that make each a Hermitian sum of annihilators and creators.

    It is None if conjugation mixes them, as it may where two have the same weight.
    """
    basis = balanced.basis
    conjugates = np.roll(basis.conj(), len(basis) // 2, axis=0)
    phases = np.diagonal(balanced.inverse @ conjugates)
    if abs(phases).min() < _UNMIXED:
        return None
    half = np.sqrt(phases / abs(phases))
    basis = (basis * half + conjugates * half.conj()) / 2
    return balanced._replace(basis=basis, inverse=np.linalg.inv(basis))


def _rotating(part: _Part) -> list[Family]:
    """The annihilators, and then the creators."""
    zeta, space = part.zeta, part.space
    adjoints = [X.conj().T.tocsr() for X in part.X]
    emitted = part.covariance @ zeta
    inputs, outputs = -1j * np.hstack([zeta - emitted, -emitted]), dagger(zeta)
    basis = part.balanced(part.W, zeta, inputs, outputs, part.lines)
    family = part.family(part.W, inputs, outputs, adjoints, basis)
    conjugate = replace(
        family,
        W=family.W.conj(),
        inputs=family.inputs.conj(),
        outputs=family.outputs.conj(),
        raising=[*map(space.right, adjoints), *map(space.left, adjoints)],
        lowering=list(map(space.commutator, part.X)),
        charge=np.negative([family.charge])[0],
        probes=(),
    )
    return [family, conjugate]
