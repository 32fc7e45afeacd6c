"""Daily prices as columns, whatever the shape of their table."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from streamcalc.core.errors import InputError
from streamcalc.core.exact import Floats, Ints
from streamcalc.formats.daily_prices.cells import Cells
from streamcalc.formats.daily_prices.layout import Layout
from streamcalc.formats.files.validation import shown


@dataclass(frozen=True)
class DailyPrices:
    """A row for each date and symbol that has a close, in order of date. A close may be 0 or below."""

    source: str
    symbols: Sequence[str]
    symbol: Ints  # a place in `symbols`
    day: Ints  # an ordinal
    close: Floats
    volume: Floats | None  # NaN where a cell is empty
    value: Floats | None  # traded
    row: Ints  # its number in the file
    unread: Sequence[str] = ()  # the titles of columns that hold dividends or splits
    may_be_lowered: bool = False  # for dividends, as yfinance does unless it is told not to

    def __len__(self) -> int:
        return len(self.day)

    def only(self, rows: Ints | slice) -> "DailyPrices":
        volume, value = (None if each is None else each[rows] for each in (self.volume, self.value))
        symbol, day, row = self.symbol[rows], self.day[rows], self.row[rows]
        return replace(
            self, symbol=symbol, day=day, close=self.close[rows], volume=volume, value=value, row=row
        )


def prices_of(cells: Cells, layout: Layout, *, traded: bool) -> DailyPrices:
    """Volumes and values are read only if `traded`."""
    count, width = len(cells.rows), len(layout.closes)
    if not count:
        return DailyPrices(str(cells.source), (), cells.rows, cells.rows, np.zeros(0), None, None, cells.rows)
    if layout.period is not None and (others := set(cells.words(layout.period)[0]) - {"D", "d", ""}):
        raise InputError(f"{cells.source}: its period is {shown(min(others))}, where daily prices have D")
    day, close = np.tile(cells.days(layout.date), width), cells.numbers(layout.closes)
    priced = ~np.isnan(close)
    if layout.symbol is None:
        symbols, symbol = layout.symbols, np.repeat(np.arange(width), count)
    else:
        symbols, symbol = cells.words(layout.symbol)
        if not symbols[0]:
            if (lacking := priced & (symbol == 0)).any():
                raise InputError(f"{cells.where(int(lacking.argmax()), layout.symbol)}: is missing")
            symbols, symbol = symbols[1:], symbol - 1
    if (lacking := priced & (day == 0)).any():
        raise InputError(f"{cells.where(int(lacking.argmax()) % count, layout.date)}: is missing")
    volume, value = (
        cells.numbers(each) if traded and each else None for each in (layout.volumes, layout.values)
    )
    unread = dict.fromkeys(cells.titles[n] for n in layout.actions if cells.says_something(n))
    row = np.tile(cells.rows, width)
    prices = DailyPrices(
        str(cells.source),
        symbols,
        symbol,
        day,
        close,
        volume,
        value,
        row,
        list(unread),
        layout.may_be_lowered,
    )
    return _once_each(prices, np.flatnonzero(priced))


def _once_each(prices: DailyPrices, rows: Ints) -> DailyPrices:
    keys = prices.day[rows] * len(prices.symbols) + prices.symbol[rows]
    order = np.argsort(keys, kind="stable")
    rows, keys = rows[order], keys[order]
    again = np.flatnonzero(keys[1:] == keys[:-1]) + 1
    if len(differing := again[prices.close[rows[again]] != prices.close[rows[again - 1]]]):
        first, second = rows[differing[0] - 1], rows[differing[0]]
        raise InputError(
            f"{prices.source}, row {prices.row[second]}: {prices.symbols[prices.symbol[first]]} closes at"
            f" {prices.close[second]:.15g} on {date.fromordinal(prices.day[first])}, but at"
            f" {prices.close[first]:.15g} in row {prices.row[first]}; daily prices have one close a day"
        )
    return prices.only(np.delete(rows, again))
