"""Each day's rate of a currency against the dollar."""

from collections import defaultdict
from datetime import date
from decimal import Decimal

import numpy as np

from streamcalc.backtest.dated_closes import LONGEST_HOLIDAY
from streamcalc.core.exact import as_decimal
from streamcalc.core.instants import DAY, ONE_DAY, day_end, local_date
from streamcalc.core.market.fx_rates import Rates, RateTable
from streamcalc.core.model.definitions import Family
from streamcalc.core.model.symbols import Symbols
from streamcalc.core.model.ticks import FX, Ticks


class DailyRates:
    """A day's rate is the family's own fixing or snap, else the last spot rate, else another fixing.

    A spot rate belongs to its date in UTC, which holds the working day from Mumbai to New York.
    """

    def __init__(self, family: Family) -> None:
        self._fx = family.fx
        self._tables: dict[date, tuple[RateTable, ...]] = defaultdict(lambda: ({}, {}, {}))

    def add_fixing(self, name: str, pair: str, day: date, rate: Decimal, ts: int) -> None:
        own, _, others = self._tables[day]
        _keep_latest(own if name == self._fx.fixing else others, pair, rate, ts)

    def add_spot(self, ticks: Ticks, symbols: Symbols) -> None:
        ticks = ticks[ticks.kind == FX].in_time_order()
        for of_day in np.split(np.arange(len(ticks)), np.flatnonzero(np.diff(ticks.ts // DAY)) + 1):
            if not len(rates := ticks[of_day]):
                continue
            day = local_date(int(rates.ts[0]), "UTC")
            own, spot, _ = self._tables[day]
            snap = self._fx.snaps_at(day_end(day, "UTC")) or 0
            for table, until in ((spot, rates), (own, rates[rates.ts <= snap])):
                for slot, n in dict(zip(until.slot.tolist(), range(len(until)), strict=True)).items():
                    _keep_latest(
                        table, symbols.names[slot], as_decimal(float(until.low[n])), int(until.ts[n])
                    )

    def per_dollar(self, currency: str, day: date) -> Decimal | None:
        """A day with none, such as a holiday of the ECB, has the last of the week before."""
        for back in range(LONGEST_HOLIDAY.days + 1):
            if rate := Rates(self._tables.get(day - back * ONE_DAY, ())).find("USD", currency):
                return rate.value
        return None


def _keep_latest(table: RateTable, pair: str, rate: Decimal, ts: int) -> None:
    if pair not in table or ts >= table[pair][1]:
        table[pair] = rate, ts
