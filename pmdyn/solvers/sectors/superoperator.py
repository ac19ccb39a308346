"""A map σ → Σ z · l σ r† on the stored blocks, applied without forming its matrix."""

import numpy as np

from ..._base.values import Array
from ..._numerics.threads import ALONE, Team
from . import kernels
from .algebra import ONE, Monomial, Terms
from .basis import Basis, SectorSpace


def layout(space: SectorSpace) -> tuple[Array, ...]:
    """The tables by which the kernels find a row."""
    tables = space.start, space.partner.clip(0), space.basis.bounds
    return tuple(table.astype(np.uint64) for table in tables)


def _diagonal(basis: Basis, part: dict[Monomial, complex]) -> Array:
    masks = np.array([mask for mask, _ in part], np.int64)
    return (basis.states[:, None] & masks == masks) @ np.array(list(part.values()), complex)


class Superoperator:
    """`terms` as a map from `source` (by default `space` itself) to `space`.

    A row of the result is a sum of rows of σ, each times a number and, unless r is 1, a sparse
    matrix. All terms with l = 1 share one such matrix. The `team` shares the rows.
    """

    def __init__(
        self,
        terms: Terms,
        space: SectorSpace,
        source: SectorSpace | None = None,
        team: Team = ALONE,
    ) -> None:
        self._team = team
        self.space, basis = space, space.basis
        self._layout = layout(space)
        on_rows = {m: z for (m, r), z in terms.items() if r == ONE and m[0] == m[1]}
        on_columns = {r: z for (m, r), z in terms.items() if m == ONE != r and r[0] == r[1]}
        self._diagonals = tuple(
            _diagonal(basis, part) if on_rows or on_columns else np.zeros(0, complex)
            for part in (on_rows, on_columns)
        )
        shared = {r: z for (m, r), z in terms.items() if m == ONE and r[0] != r[1]}
        others = [
            (m, r, z) for (m, r), z in terms.items() if m != ONE and (r != ONE or m[0] != m[1])
        ]
        rights = list({r: None for _, r, _ in others if r != ONE})
        number = {ONE: -1} | {r: k for k, r in enumerate(rights)}
        lefts = [(m, number[r], z) for m, r, z in others] + [(ONE, len(rights), 1)] * bool(shared)

        which, rows, columns, signs = basis.entries([m for m, _, _ in lefts])
        order = np.argsort(rows, kind="stable")
        self._left = (
            np.searchsorted(rows[order], np.arange(len(basis.states) + 1)).astype(np.uint64),
            (source or space).start[columns[order]].astype(np.uint64),
            (signs * np.array([z for _, _, z in lefts], complex)[which])[order],
            np.array([k for _, k, _ in lefts], np.int64)[which[order]],
        )

        which, rows, columns, signs = basis.entries(rights + list(shared))
        sectors = len(basis.bounds)
        keys = which.clip(max=len(rights)) * sectors + basis.sector[rows]
        order = np.argsort(keys, kind="stable")
        within = (np.arange(len(basis.states)) - basis.bounds[basis.sector]).astype(np.uint32)
        spans = np.searchsorted(keys[order], np.arange((len(rights) + 1) * sectors))
        self._right = (
            spans.reshape(-1, sectors).astype(np.uint64),
            within[rows[order]],
            within[columns[order]],
            (signs * np.array([1] * len(rights) + list(shared.values()), complex)[which])[order],
        )

    def add_rows(self, first: int, last: int, x: Array, out: Array, factor: complex = 1) -> None:
        """Add `factor` times some rows of the image of `x` to `out`."""
        tables = self._layout, self._diagonals, self._left, self._right
        kernels.accumulate(first, last, x, out, complex(factor), *tables)

    def add(self, x: Array, out: Array, factor: complex = 1) -> None:
        """Add `factor` times the image of `x` to `out`."""
        self._team.over_rows(self.add_rows, self.space.start, x, out, factor)

    def __call__(self, x: Array, factor: complex = 1) -> Array:
        out = np.zeros(self.space.size, complex)
        self.add(x, out, factor)
        return out
