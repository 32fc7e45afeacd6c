"""The indices of a derived group, by row: which inputs each reads, and where its chain stands."""

from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from graphlib import TopologicalSorter

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from streamcalc.core.derived.formula import Base
from streamcalc.core.derived.outside_parents import Outside
from streamcalc.core.derived.quotes import Quotes
from streamcalc.core.exact import ZERO, Ints
from streamcalc.core.model.definitions import Family


class Chain(Struct, frozen=True, omit_defaults=True):
    """Where one index stands. Its fields are a stored format."""

    base: Base
    clean: Base | None = None  # from before the closes that a parent has doubted, while those last
    doubted_on: date | None = None  # the first of those closes
    rate_error: Decimal = ZERO  # the part by which doubted interest rates may have put it out
    is_zero: bool = False  # for good

    def trusted(self) -> "Chain":
        return replace(self, clean=None, doubted_on=None)


class Wiring:
    """The columns of the inputs are: other groups' indices, then outside symbols, then the group's own.

    A parent within the group lies in an earlier one of the `layers`, which are rows.
    """

    def __init__(self, families: Mapping[str, Family]) -> None:
        self.indices = [index for family in families.values() for index in family.index]
        self.family_of = [name for name, family in families.items() for _ in family.index]
        self.row_of = {index.id: row for row, index in enumerate(self.indices)}
        self.places = np.array([families[name].decimals for name in self.family_of])
        self._start_prices = [families[name].start.prices for name in self.family_of]
        keys = dict.fromkeys(self._key(row, p) for row, i in enumerate(self.indices) for p in i.parents)
        self.ours = [key for key in keys if isinstance(key, str) and key not in self.row_of]
        self.outside = [key for key in keys if not isinstance(key, str)]
        inner = [key for key in keys if isinstance(key, str) and key in self.row_of]
        self._columns = {key: n for n, key in enumerate([*self.ours, *self.outside, *inner])}
        self.names = [*self.ours, *(symbol for symbol, _ in self.outside), *inner]  # by column
        self.inner_rows = np.array([self.row_of[each] for each in inner], np.int64)
        self.first_inner = len(self.names) - len(inner)
        self.inner = Quotes.blank(len(inner))
        self.inner.places[:] = self.places[self.inner_rows]
        self.depth = self._depths()
        self.layers: list[Ints] = [np.flatnonzero(self.depth == n) for n in range(self.depth.max() + 1)]

    def _key(self, row: int, name: str) -> str | Outside:
        price = self._start_prices[row].get(name)
        return (name, price) if price else name

    def _depths(self) -> Ints:
        own = ([self.row_of[p] for p in index.parents if p in self.row_of] for index in self.indices)
        graph, depth = (
            {row: rows for row, rows in enumerate(own) if rows},
            np.zeros(len(self.indices), np.int64),
        )
        for row in TopologicalSorter(graph).static_order():
            depth[row] = max((depth[parent] + 1 for parent in graph.get(row, ())), default=0)
        return depth

    def column(self, row: int, name: str) -> int:
        return self._columns[self._key(row, name)]

    def inputs(self, row: int, quotes: Quotes) -> dict[str, Decimal]:
        return {name: quotes.exact(self.column(row, name)) for name in self.indices[row].parents}
