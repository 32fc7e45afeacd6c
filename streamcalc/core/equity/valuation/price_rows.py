"""Gives each holding its row among a group's distinct carried prices."""

from collections import Counter

import numpy as np

from streamcalc.core.equity.baskets.carried_price import CarriedPrice
from streamcalc.core.equity.baskets.column import Column, Rows, Values
from streamcalc.core.equity.baskets.price_sheet import PriceSheet


class PriceRows:
    """Starts from a sheet, and adds a row for each price that a basket has from elsewhere."""

    def __init__(self, sheet: PriceSheet) -> None:
        self._sheet, self._added = sheet, Values[CarriedPrice]()

    def of(self, carried: Column[CarriedPrice]) -> Rows:
        if carried.shared is not self._sheet:
            return self._added.rows_of(carried) + len(self._sheet.price)
        rows = carried.rows.copy()
        for place, each in carried.own.items():
            rows[place] = len(self._sheet.price) + self._added[each]
        return rows

    def distinct(self, rows: Rows) -> tuple[PriceSheet, Rows]:
        """A sheet of the prices that `rows` use, each once and in the order of first use; and `rows` on it.

        So a group is laid out alike whether it has run for years or has just been restored.
        """
        sheet = self._sheet.extended(self._added)
        first = np.full(len(sheet.price), len(rows), np.int32)
        np.minimum.at(first, rows, np.arange(len(rows), dtype=np.int32))
        used = first.argsort()[: np.count_nonzero(first < len(rows))]
        sheet, moved_to = sheet.only(used), np.arange(len(used), dtype=np.int32)
        if twins := _twins(sheet):
            is_kept = np.ones(len(used), bool)
            is_kept[list(twins)] = False
            sheet, moved_to = sheet.only(is_kept.nonzero()[0]), is_kept.cumsum(dtype=np.int32) - 1
            moved_to[list(twins)] = moved_to[list(twins.values())]
        first[used] = moved_to
        return sheet, first[rows]


def _twins(sheet: PriceSheet) -> dict[int, int]:
    """Each row that equals an earlier one, with that one. Indices that an action set apart agree again."""
    if len(set(sheet.securities)) == len(sheet.securities):
        return {}
    counts, seen = Counter(sheet.securities), dict[CarriedPrice, int]()
    repeated = (n for n, security in enumerate(sheet.securities) if counts[security] > 1)
    return {n: first for n in repeated if (first := seen.setdefault(sheet.item(n), n)) != n}
