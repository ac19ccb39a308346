"""The conserved particle numbers, and the blocks of a matrix that they leave."""

from functools import cached_property

import numpy as np

from ..._base.values import Array
from ...model import fock
from .algebra import Monomial, string


class Basis:
    """The Fock states, sorted into sectors of equal charges and parity, and then by number.

    Attributes:
        states: The mask of each state; `position` is the inverse.
        number: The particle number of each state.
        sector: The sector of each state.
        bounds: Sector s holds the states from bounds[s] to bounds[s + 1].
    """

    def __init__(self, charges: Array) -> None:
        self.modes = charges.shape[1]
        # One integer label holds all charges as its digits, and the parity as its last bit.
        digits = np.cumprod(np.append(2, 2 * abs(charges).sum(axis=1) + 1))
        self._weights = digits[:-1] @ charges
        occupied = fock.occupied(self.modes)
        number = occupied.sum(axis=1)
        labels = occupied @ self._weights + number % 2
        self.states = np.lexsort((number, labels))
        self.position = np.argsort(self.states)
        self.number = number[self.states]
        self._labels, self.sector = np.unique(labels[self.states], return_inverse=True)
        self.bounds = np.append(0, np.cumsum(np.bincount(self.sector)))

    def without(self, mode: int) -> Array:
        """For each sector, the one that c_mode leads to; −1 if there is none."""
        labels = (self._labels ^ 1) - self._weights[mode]
        found = np.searchsorted(self._labels, labels).clip(max=len(labels) - 1)
        return np.where(self._labels[found] == labels, found, -1)

    @cached_property
    def bands(self) -> list[slice]:
        """The runs of states with one sector and one number. Only pairing splits a sector."""
        edges = np.flatnonzero(np.diff(self.sector) | np.diff(self.number)) + 1
        ends = [0, *edges.tolist(), len(self.states)]
        return list(map(slice, ends[:-1], ends[1:]))

    def entries(self, monomials: list[Monomial]) -> tuple[Array, Array, Array, Array]:
        """The nonzero entries of `monomials`: which one, the row, the column and the sign."""
        created, removed = np.array(monomials, np.int64).reshape(-1, 2).T
        strings = np.array([string(i ^ j) for i, j in monomials], np.int64)
        which, rows = np.nonzero(self.states & (created | removed)[:, None] == created[:, None])
        rest = self.states[rows] ^ created[which]
        signs = 1.0 - 2.0 * (np.bitwise_count(rest & strings[which]) & 1)
        return which, rows, self.position[rest | removed[which]], signs


class SectorSpace:
    """Matrices with one block for each sector of rows, stored row by row in a flat array.

    With no `mode` they are block-diagonal, like a state. Otherwise they are like c_mode† times a
    state.

    Attributes:
        partner: For each row, the sector of its columns; −1 if the row is empty.
        start: Where each row begins in the flat array.
    """

    def __init__(self, basis: Basis, mode: int | None = None) -> None:
        self.basis = basis
        self.partner = basis.sector if mode is None else basis.without(mode)[basis.sector]
        widths = np.append(np.diff(basis.bounds), 0)[self.partner]
        self.start = np.append(0, np.cumsum(widths))
        self.size = int(self.start[-1])

    def index(self, row_masks: Array | int, column_masks: Array | int) -> Array:
        """Where the entries between these states are stored; −1 for those that vanish."""
        basis = self.basis
        rows, columns = basis.position[row_masks], basis.position[column_masks]
        sector = basis.sector[columns]
        index = self.start[rows] + columns - basis.bounds[sector]
        return np.where(self.partner[rows] == sector, index, -1)

    def rows(self, vector: Array, rows: slice) -> Array:
        """A view of some rows of one block."""
        stored = vector[self.start[rows.start] : self.start[rows.stop]]
        return stored.reshape(rows.stop - rows.start, -1)

    def blocks(self, vector: Array) -> list[Array]:
        """Views of all blocks."""
        bounds = self.basis.bounds.tolist()
        return [self.rows(vector, rows) for rows in map(slice, bounds[:-1], bounds[1:])]
