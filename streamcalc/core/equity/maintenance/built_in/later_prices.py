"""The prices and rates that bear out a jump at which a change was valued, or do not."""

import numpy as np

from streamcalc.core.groups.built_in_errors import Trial
from streamcalc.core.market.barred_ticks import BarredTicks
from streamcalc.core.market.market import Market
from streamcalc.core.market.price_lookup import PriceLookup
from streamcalc.core.model.definitions import Family
from streamcalc.core.ordering.timetable import Timetable


class LaterPrices:
    """They are the market's own, since a leaver's is in no basket and a member's may be kept out."""

    def __init__(self, market: Market, barred: BarredTicks, timetable: Timetable, rules: Family) -> None:
        self._market, self._barred, self._timetable, self._rules = market, barred, timetable, rules
        self._version = -1
        self._known: dict[tuple[str, str], tuple[float, int]] = {}

    def __call__(self, trial: Trial) -> float | None:
        price, asof = self._price(trial.name, trial.exchange) if trial.exchange else self._rate(trial.name)
        return price if asof >= trial.after else None

    def _price(self, symbol: str, mic: str) -> tuple[float, int]:
        table = self._market.prices
        if self._version != table.version:
            self._version, self._known = table.version, {}
        if (symbol, mic) not in self._known:
            sessions, first = [self._barred.exchanges[mic]], np.zeros(1, np.int64)
            latest = PriceLookup(table, [symbol], sessions, first, self._rules.tick_kind).latest()
            price = latest[0]
            is_barred = price.asof and not latest.official[0] and self._barred.is_shut_at(mic, price.asof)
            self._known[symbol, mic] = (price.low + price.high) / 2, 0 if is_barred else price.asof
        return self._known[symbol, mic]

    def _rate(self, pair: str) -> tuple[float, int]:
        rate = self._market.latest_rate(pair, self._rules.fx.fixing, self._timetable.day)
        return (float(rate.value), rate.ts) if rate else (0, 0)
