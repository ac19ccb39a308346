"""The sets of modes whose costs fit a budget, and the links between them."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._base.values import Array
from ..._numerics.compiled import compiled
from .symmetry import SignedPermutation, reordering_signs

STEPS = 8
"""Costs count in whole steps, so many to a factor of e, so that no rounding splits a symmetry."""

_FIRST, _LEAST = 3.0, 1.0
"""What the first budget holds beyond two of the cheapest modes, and the least that any does.

Pairs of modes carry the first effects of the interaction, so a budget without them says nothing.
"""

_GROWTH = 2.8
"""Each budget has this many times the labels of the one before."""

_DEEPEST = 100
"""The most quanta that a label holds. Rounding spoils the moments of higher order."""

_MOST_FERMIONS = 64
"""No budget that a computer can hold comes near the cost of so many fermionic modes."""


class Links(NamedTuple):
    """For one family: label `larger` is `smaller` with its mode `mode`, up to `factor`."""

    smaller: Array
    larger: Array
    mode: Array
    factor: Array


def _steps(costs: Sequence[Array]) -> list[Array]:
    return [np.maximum(np.rint(STEPS * one), 1).astype(np.int64) for one in costs]


def ragged(lengths: Array) -> tuple[Array, Array]:
    """For runs of these `lengths` laid end to end: the run of each place, and the place in it."""
    run = np.repeat(np.arange(len(lengths)), lengths)
    return run, np.arange(len(run)) - (np.cumsum(lengths) - lengths)[run]


def _counts(costs: Sequence[Array], bosonic: Array) -> tuple[Array, int]:
    """The number of labels within each budget up to the last, and the cheapest mode's cost."""
    steps = np.concatenate([np.zeros(0, np.int64), *_steps(costs)])
    repeats = np.repeat(bosonic, [len(one) for one in costs])
    top = int(np.sort(steps[~repeats])[:_MOST_FERMIONS].sum())
    if repeats.any():
        top += _DEEPEST * int(steps[repeats].min())
    # exactly[cost] counts the sets of that cost, as one mode after another joins.
    exactly = np.eye(1, top + 1)[0]
    for step, again in zip(steps[steps <= top], repeats[steps <= top], strict=True):
        # Any number of a boson is a sum of distinct powers of two.
        powers = int(top // step).bit_length() if again else 1
        for many in step * 2 ** np.arange(powers):
            exactly[many:] += exactly[:-many].copy()
    # A single mode is kept even beyond the budget.
    counts = np.cumsum(exactly) + (steps[:, None] > np.arange(top + 1)).sum(axis=0)
    return counts, int(steps.min(initial=top))


def lower_budget(costs: Sequence[Array], bosonic: Array) -> int | None:
    """A budget before the first of `budgets`, unless it would hold next to no pairs of modes."""
    counts, cheapest = _counts(costs, bosonic)
    _, first_count = next(budgets(costs, bosonic))
    budget = int(np.searchsorted(counts, first_count / _GROWTH, "right")) - 1
    return budget if budget >= 2 * cheapest + _LEAST * STEPS else None


def budgets(
    costs: Sequence[Array], bosonic: Array, first: Sequence[int] = ()
) -> Iterator[tuple[int, float]]:
    """Growing budgets, each with its number of labels. With no bosons the last keeps them all.

    They begin with those in `first`, if there are any.
    """
    counts, cheapest = _counts(costs, bosonic)
    top, budget = len(counts) - 1, int(2 * cheapest + _FIRST * STEPS)
    for given in first:
        if given < top:
            yield given, counts[given]
            budget = int(np.searchsorted(counts, _GROWTH * counts[given]))
    while budget < top and counts[budget] * np.sqrt(_GROWTH) < counts[top]:
        yield budget, counts[budget]
        budget = int(np.searchsorted(counts, _GROWTH * counts[budget]))
    yield top, counts[top]


class Labels:
    """Every set of modes within `budget`, and every single mode, from the costliest to the empty.

    A boson and a mode of another family may cost twice the budget, since the heat that passes
    between baths is read from such pairs.

    Args:
        costs: For each family, its modes' costs in rising order.
        charges: The charge of one mode of each family.
        bosonic: Whether each family's modes are bosons, which a set may hold many times.
        budget: One of `budgets`.

    Attributes:
        charges: The charge of each label.
        is_complete: Whether no label is left out.
    """

    def __init__(self, costs: Sequence[Array], charges: Array, bosonic: Array, budget: int) -> None:
        # All modes are numbered by rising cost, and a label lists its modes in that order.
        steps = _steps(costs)
        family, index = ragged(np.array([len(one) for one in steps], int))
        cost = np.concatenate([np.zeros(0, np.int64), *steps])
        order = np.argsort(cost, kind="stable")
        self._family, self._index, cost = family[order], index[order], cost[order]
        self._is_fermion = ~bosonic[self._family]
        self.is_complete = bool(cost.sum() <= budget and self._is_fermion.all())

        # A mode beyond the budget is kept by itself, as if it cost just the budget.
        capped = np.minimum(cost, budget)
        self._tables = self._within(capped, budget)
        if not self._is_fermion.all():
            self._tables.append(self._mixed_pairs(cost, budget))
        self._rank = np.argsort(-self._totals(cost), kind="stable")

        # A label's key is a sum of random numbers, so the key with one mode less is a difference.
        self._mode_keys = np.random.default_rng(0).integers(2**63, size=len(cost))
        self.charges = self._totals(charges[self._family])[self._rank]
        self._capped, self._budget, self._families = capped, budget, len(steps)

    def __len__(self) -> int:
        return len(self.charges)

    # The rest is found on demand, since a level that is only sized up needs none of it.

    @cached_property
    def keys(self) -> Array:
        """A number for each label, which is the same under every budget."""
        return self._totals(self._mode_keys)[self._rank]

    @cached_property
    def signs(self) -> Array:
        """−1 for a label with an odd number of fermions."""
        return 1.0 - 2 * (self._totals(self._is_fermion)[self._rank] % 2)

    @cached_property
    def _spent(self) -> Array:
        return self._totals(self._capped)[self._rank]

    @property
    def depths(self) -> Array:
        """How much of the budget each label uses, from 0 to 1."""
        return np.minimum(self._spent / max(self._budget, 1), 1)

    @cached_property
    def room(self) -> list[Array]:
        """For each family and label, how many of the family's modes could join it."""
        left = np.full(len(self), self._budget) if self.is_complete else self._budget - self._spent
        found = []
        for own, links in enumerate(self.links):
            affordable = np.searchsorted(self._capped[self._family == own], left, "right")
            found.append(np.maximum(affordable, np.bincount(links.smaller, minlength=len(self))))
        return found

    def _within(self, cost: Array, budget: int) -> list[Array]:
        """For 0, 1, 2, … modes, a table of the sets within the `budget`, with one set a row."""
        tables, first = [np.zeros((1, 0), np.int32)], np.zeros(1, np.int64)
        while True:
            last = np.searchsorted(cost, budget - cost[tables[-1]].sum(axis=1), "right")
            parent, offset = ragged(np.maximum(last - first, 0))
            if not len(parent):
                return tables
            added = first[parent] + offset
            tables.append(np.column_stack([tables[-1][parent], added.astype(np.int32)]))
            # A boson may be added again, and a fermion may not.
            first = added + self._is_fermion[added]

    def _mixed_pairs(self, cost: Array, budget: int) -> Array:
        """The pairs of a boson and a mode of another family that cost up to twice the `budget`."""
        are_mixed = np.not_equal.outer(self._family, self._family)
        are_mixed &= ~np.logical_and.outer(self._is_fermion, self._is_fermion)
        total = np.add.outer(cost, cost)
        wanted = are_mixed & (budget < total) & (total <= 2 * budget)
        return np.argwhere(np.triu(wanted)).astype(np.int32)

    def _totals(self, values: Array) -> Array:
        """The sum of the modes' `values` over each set, in the order of the tables."""
        return np.concatenate([values[table].sum(axis=1) for table in self._tables])

    @cached_property
    def links(self) -> list[Links]:
        """Every way to take a mode from a label: by family, sorted by smaller label and mode."""
        label, place = ragged(self._totals(np.ones(len(self._family), int)))
        larger = np.argsort(self._rank)[label]
        mode = np.concatenate([table.ravel() for table in self._tables])

        # A fermion leaves with the sign of those before it.
        is_fermion = self._is_fermion[mode]
        before = np.cumsum(is_fermion) - is_fermion
        passed = (before - before[np.arange(len(mode)) - place]) * is_fermion
        # One of n equal bosons leaves with √n, so only the first of them is listed.
        is_first = (place == 0) | (mode != np.roll(mode, 1))
        listed = np.flatnonzero(is_first)
        factor = (1.0 - 2 * (passed[listed] % 2)) * np.sqrt(np.diff(listed, append=len(mode)))

        larger, mode = larger[listed], mode[listed]
        smaller = self.find(self.keys[larger] - self._mode_keys[mode])
        family = self._family[mode]
        order = np.argsort((family * len(self) + smaller) * len(self._family) + mode)
        ends = np.searchsorted(family[order], np.arange(self._families + 1))
        parts = (order[first:last] for first, last in pairwise(ends))
        return [Links(smaller[k], larger[k], self._index[mode[k]], factor[k]) for k in parts]

    def find(self, keys: Array) -> Array:
        """The labels with these `keys`, all of which must be among them."""
        return _looked_up(self._hash_table, self.keys, keys)

    @cached_property
    def _hash_table(self) -> Array:
        return _hashed(self.keys)

    def exchanged(self, families: Array) -> SignedPermutation:
        """What becomes of the labels if each family is exchanged with its one of `families`."""
        number = np.zeros((len(families), self._index.max(initial=0) + 1), int)
        number[self._family, self._index] = np.arange(len(self._family))
        partner = number[families[self._family], self._index]
        image = self.find(self._totals(self._mode_keys[partner])[self._rank])
        signs = [
            reordering_signs(partner[table], self._is_fermion[table]) for table in self._tables
        ]
        return SignedPermutation(image, np.concatenate(signs)[self._rank])


@compiled
def _hashed(keys: Array) -> Array:
    """A table that holds the index of each key, at the first free place from key mod its size.

    The keys are random already. For a million of them this is far quicker than a binary search.
    """
    table = np.full(2 * len(keys) + 1, -1)
    for index, key in enumerate(keys):
        place = key % len(table)
        while table[place] >= 0:
            place = (place + 1) % len(table)
        table[place] = index
    return table


@compiled
def _looked_up(table: Array, keys: Array, wanted: Array) -> Array:
    found = np.empty(len(wanted), np.int64)
    for k, key in enumerate(wanted):
        place = key % len(table)
        while table[place] >= 0 and keys[table[place]] != key:
            place = (place + 1) % len(table)
        found[k] = table[place]
    return found
