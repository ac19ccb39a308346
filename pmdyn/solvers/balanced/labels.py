"""The sets of modes whose costs fit a budget, and the links between them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._base.values import Array

STEPS = 8
"""Costs count in whole steps, so many to a factor of e, so that no rounding splits a symmetry."""

_FIRST = 3.0
"""What the first budget holds beyond two of the cheapest modes."""

_GROWTH = 2.8
"""Each budget has this many times the labels of the one before."""

_DEEPEST = 100
"""The most quanta that a label holds."""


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


def budgets(
    costs: Sequence[Array], bosonic: Array, first: Sequence[int] = ()
) -> Iterator[tuple[int, float]]:
    """Growing budgets, each with its number of labels. With no bosons the last keeps them all.

    They begin with those in `first`, if there are any.
    """
    steps = np.concatenate([np.zeros(0, np.int64), *_steps(costs)])
    repeats = np.repeat(bosonic, [len(one) for one in costs])
    # No budget that a computer can hold comes near the cut.
    top = int(np.sort(steps[~repeats])[:64].sum())
    top += _DEEPEST * int(steps[repeats].min()) if repeats.any() else 0
    exactly = np.eye(1, top + 1)[0]
    for step, again in zip(steps[steps <= top], repeats[steps <= top], strict=True):
        # Any number of a boson is a sum of distinct powers of two.
        for many in step << np.arange(int(top // step).bit_length() if again else 1):
            exactly[many:] += exactly[:-many].copy()
    counts = np.cumsum(exactly) + (steps[:, None] > np.arange(top + 1)).sum(axis=0)
    budget = int(2 * steps.min(initial=top) + _FIRST * STEPS)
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
        signs: −1 for a label with an odd number of fermions.
        depths: How much of the budget each label uses, from 0 to 1.
        links: For each family, sorted by the smaller label and then by the mode.
        room: For each family and label, how many of the family's modes could join it.
        is_complete: Whether no label is left out.
    """

    def __init__(self, costs: Sequence[Array], charges: Array, bosonic: Array, budget: int) -> None:
        steps = _steps(costs)
        family, index = ragged(np.array([len(one) for one in steps], int))
        full = np.concatenate([np.zeros(0, np.int64), *steps])
        order = np.argsort(full, kind="stable")
        family, index, full = family[order], index[order], full[order]
        cost, odd = np.minimum(full, budget), 1 - bosonic[family].astype(np.int64)
        self.is_complete = bool(full.sum() <= budget and odd.all())

        levels, first = [np.zeros((1, 0), np.int32)], np.zeros(1, np.int64)
        while True:
            last = np.searchsorted(cost, budget - cost[levels[-1]].sum(axis=1), "right")
            parent, offset = ragged(np.maximum(last - first, 0))
            if not len(parent):
                break
            added = first[parent] + offset
            levels.append(np.column_stack([levels[-1][parent], added.astype(np.int32)]))
            first = added + odd[added]
        if not odd.all():
            mixed = (family[:, None] != family) & (odd[:, None] * odd == 0)
            mixed &= (cost[:, None] + cost > budget) & (full[:, None] + full <= 2 * budget)
            levels.append(np.argwhere(np.triu(mixed)).astype(np.int32))

        def total(values: Array) -> Array:
            return np.concatenate([values[level].sum(axis=1) for level in levels])

        # A label's key is a sum of random numbers, so the key with one mode less is a difference.
        random = np.random.default_rng(0).integers(2**63, size=len(cost))
        ranked = np.argsort(-total(full), kind="stable")
        spent, keys, sizes = total(cost)[ranked], total(random)[ranked], total(cost**0)
        self.charges, self.signs = (
            total(charges[family])[ranked],
            1.0 - 2 * (total(odd)[ranked] % 2),
        )
        self.depths = np.minimum(spent / max(budget, 1), 1)
        left = budget - spent * (not self.is_complete)
        self.room = [np.searchsorted(cost[family == f], left, "right") for f in range(len(steps))]

        label, place = ragged(sizes)
        larger, mode = np.argsort(ranked)[label], np.concatenate([k.ravel() for k in levels])
        # A fermion leaves with the sign of those before it, and one of n equal bosons with √n.
        before = np.cumsum(odd[mode]) - odd[mode]
        passed = (before - before[np.arange(len(mode)) - place]) * odd[mode]
        new = np.flatnonzero((place == 0) | (mode != np.roll(mode, 1)))
        factor = (1.0 - 2 * (passed[new] % 2)) * np.sqrt(np.diff(new, append=len(mode)))
        larger, mode = larger[new], mode[new]
        by_key = np.argsort(keys)
        smaller = by_key[np.searchsorted(keys[by_key], keys[larger] - random[mode])]
        order = np.argsort((family[mode] * len(keys) + smaller) * len(cost) + mode)
        ends = np.searchsorted(family[mode[order]], np.arange(1, len(steps)))
        self.links = [
            Links(smaller[some], larger[some], index[mode[some]], factor[some])
            for some in np.split(order, ends)[: len(steps)]
        ]
        for room, links in zip(self.room, self.links, strict=True):
            np.maximum(room, np.bincount(links.smaller, minlength=len(room)), out=room)

    def __len__(self) -> int:
        return len(self.signs)
