"""The terms of a hierarchy's equation, each a map of labels times a map of matrices."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._base.values import Array, Sparse
from .expansion import Expansion
from .families import Family
from .labels import Labels, Links, ragged
from .layout import Layout, Product


class Ports(NamedTuple):
    """Factors on each lead's raising maps, on its lowering maps, and on each pair of them."""

    family: Family
    up: Array | float = 1.0
    down: Array | float = 1.0
    direct: Array | float = 1.0


class _FamilyLinks(NamedTuple):
    """A family with its links between stored labels.

    A label feels the family as `family.reduced(n)`, where n modes could still join it. `rooms`
    lists the n that occur, and `room_of` gives each label's as an index into that list.
    """

    family: Family
    links: Links
    rooms: Array
    room_of: Array


class Terms:
    """The `Product`s that make up the equation of the `labels`."""

    def __init__(self, expansion: Expansion, labels: Labels, layout: Layout) -> None:
        self._expansion, self._labels, self._layout = expansion, labels, layout
        self._all = np.arange(len(labels))

    def on_every_label(self, operator: Sparse, factors: Array | None = None) -> Product:
        """`operator` on the matrix of each label, times its one of `factors`."""
        values = np.ones(len(self._all)) if factors is None else factors
        return Product(self._all, self._all, values, operator)

    @cached_property
    def _linked_families(self) -> list[_FamilyLinks]:
        labels, found = self._labels, []
        for family, links, room in zip(
            self._expansion.families, labels.links, labels.room, strict=True
        ):
            kept = np.flatnonzero(self._layout.sizes[links.larger])
            stored = Links(*(one[kept] for one in links))
            occurs = np.bincount(room) > 0
            room_of = (np.cumsum(occurs) - 1)[room]
            found.append(_FamilyLinks(family, stored, np.flatnonzero(occurs), room_of))
        return found

    def _families(self, lead: int | None = None) -> Iterator[_FamilyLinks]:
        """All families, or those that the `lead` of this index is coupled through."""
        for linked in self._linked_families:
            family = linked.family
            if lead is None or (family.bath is None and family.outputs[lead].any()):
                yield linked

    def mode_motion(self) -> Iterator[Product]:
        """The modes' own motion W, which exchanges one mode of a label for another."""
        for family, links, rooms, room_of in self._families():
            # Two links from the same smaller label are such an exchange.
            counts = np.bincount(links.smaller)
            first = (np.cumsum(counts) - counts)[links.smaller]
            to, offset = ragged(counts[links.smaller])
            source = first[to] + offset

            # The matrices W of all rooms lie in one flat array, row after row.
            tables = [family.reduced(n)[-n:, -n:].ravel() for n in rooms if n]
            flat = np.concatenate([np.zeros(0, complex), *tables])
            table_starts = np.cumsum(rooms**2) - rooms**2
            table = room_of[links.smaller]
            row_starts = table_starts[table] + rooms[table] * links.mode
            values = flat[row_starts[to] + links.mode[source]]
            values *= links.factor[to] * links.factor[source]
            identity = self._expansion.space.identity
            yield Product(links.larger[to], links.larger[source], values, identity)

    def absorption(self, rate: float) -> Product:
        """A damping that sets in at half the budget, and grows as a square to this `rate`."""
        profile = (2 * self._labels.depths - 1).clip(0) ** 2
        return self.on_every_label(self._expansion.space.identity, -rate * profile)

    def couplings(
        self, ports: Callable[[Family], Ports] = Ports, lead: int | None = None
    ) -> Iterator[Product]:
        """The terms that add a mode to a label, that take one away, and that do both at once.

        The last kind stands for the modes that follow at once. It is of second order in the
        coupling, and its targets are its sources.
        """
        for plain, links, rooms, room_of in self._families(lead):
            family, up, down, both = ports(plain)
            leads, downs, _ = family.outputs.shape
            ups = len(family.raising)
            rows, columns = leads * downs, leads * ups
            tables = [family.reduced(n) for n in rooms]
            inputs = np.concatenate([table[rows:, :columns] for table in tables])
            outputs = np.concatenate([table[:rows, columns:].T for table in tables])
            direct = np.array([table[:rows, :columns] for table in tables])

            inputs = (inputs.reshape(-1, leads, ups) * up).sum(axis=1)
            outputs = (outputs.reshape(-1, leads, downs) * down).sum(axis=1)
            direct = (direct.reshape(-1, leads, downs, leads, ups) * both).sum(axis=(1, 3))

            table_starts = np.cumsum(rooms) - rooms
            index = table_starts[room_of[links.smaller]] + links.mode
            for p, operator in enumerate(family.raising):
                values = links.factor * inputs[index, p]
                yield Product(links.larger, links.smaller, values, operator)
            for q, operator in enumerate(family.lowering):
                values = links.factor * outputs[index, q]
                yield Product(links.smaller, links.larger, values, operator)
                for p, product in enumerate(family.products[q]):
                    yield self.on_every_label(product, direct[room_of, q, p])

    def shift(self, lead: int) -> Product:
        """What a shift of the `lead`'s energies by 1 adds: each of its modes turns at that rate."""
        turns = np.zeros(len(self._all))
        for family, links, _, _ in self._families(lead):
            sign = 1 if family.part else -1
            np.add.at(turns, links.larger, sign * family.mode_charge)
        return self.on_every_label(self._expansion.space.identity, -1j * turns)

    def coupling_derivatives(self, bath: int) -> list[Sparse]:
        """What the coupling of one lead or bosonic bath adds to the labels of a single boson.

        The first matrix holds that coupling once, and the second twice. The leads come first.
        """
        is_single_boson = np.zeros(len(self._all), bool)
        for family, links in zip(self._expansion.families, self._labels.links, strict=True):
            if family.bath is not None:
                is_single_boson[links.larger[links.smaller == self._all[-1]]] = True

        def ports(family: Family) -> Ports:
            first = 0 if family.bath is None else len(self._expansion.problem.leads) + family.bath
            own = (first + np.arange(len(family.outputs)) == bath)[:, None]
            return Ports(family, 0.0, own, own[..., None, None])

        first_order, second_order = [], []
        for targets, sources, values, operator in self.couplings(ports):
            kept = is_single_boson[targets]
            product = Product(targets[kept], sources[kept], values[kept], operator)
            if targets is sources:
                second_order.append(product)
            else:
                first_order.append(product)
        return [self._layout.assembled(first_order), self._layout.assembled(second_order)]
