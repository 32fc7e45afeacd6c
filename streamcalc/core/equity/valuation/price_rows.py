"""Gives each holding its row among a group's distinct carried prices."""

from collections import Counter

import numpy as np

from streamcalc.core.equity.baskets.carried_price import CarriedPrice
from streamcalc.core.equity.baskets.column import Column, Rows, Shared
from streamcalc.core.equity.baskets.price_sheet import CarriedOn, PriceSheet
from streamcalc.core.numbering import Numbering


class PriceRows:
    """Starts from a sheet, and adds a row for each price that a basket has from elsewhere."""

    def __init__(self, sheet: PriceSheet) -> None:
        self._sheet, self._added = sheet, Numbering[CarriedPrice]()
        self._rows_in: dict[int, Rows] = {}  # of each shared column that is not the sheet, by its identity

    def of(self, carried: Column[CarriedPrice]) -> Rows:
        shared = carried.shared
        is_ours = isinstance(shared, CarriedOn) and shared.sheet is self._sheet
        rows = carried.rows.copy() if is_ours else self._rows_of(shared)[carried.rows]
        for place, each in carried.own.items():
            rows[place] = len(self._sheet.price) + self._added[each]
        return rows

    def _rows_of(self, shared: Shared) -> Rows:
        if id(shared) not in self._rows_in:
            numbers = map(self._added.__getitem__, shared[np.arange(len(shared))].tolist())
            self._rows_in[id(shared)] = np.fromiter(numbers, np.int32, len(shared)) + len(self._sheet.price)
        return self._rows_in[id(shared)]

    def distinct(self, rows: Rows) -> tuple[PriceSheet, Rows]:
        """A sheet of the prices that `rows` use, each once and in the order of first use; and `rows` on it.

        So a group is laid out alike whether it has run for years or has just been restored.
        """
        sheet = self._sheet.extended(self._added)
        first = np.full(len(sheet.price), len(rows), np.int32)
        np.minimum.at(first, rows, np.arange(len(rows), dtype=np.int32))
        used = first.argsort()[: np.count_nonzero(first < len(rows))]
        sheet, moved_to = sheet.taken(used), np.arange(len(used), dtype=np.int32)
        if twins := _twins(sheet):
            is_kept = np.ones(len(used), bool)
            is_kept[list(twins)] = False
            sheet, moved_to = sheet.taken(is_kept.nonzero()[0]), is_kept.cumsum(dtype=np.int32) - 1
            moved_to[list(twins)] = moved_to[list(twins.values())]
        first[used] = moved_to
        return sheet, first[rows]


def _twins(sheet: PriceSheet) -> dict[int, int]:
    """Each row that equals an earlier one, with that one. Indices that an action set apart agree again."""
    if len(set(sheet.securities)) == len(sheet.securities):
        return {}
    counts, seen = Counter(sheet.securities), dict[CarriedPrice, int]()
    repeated = (n for n, security in enumerate(sheet.securities) if counts[security] > 1)
    return {n: first for n in repeated if (first := seen.setdefault(sheet.carried(n), n)) != n}
