"""Joins a table of securities to the market's figures of one day."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from datetime import date
from decimal import Decimal
from functools import cache, partial
from itertools import takewhile
from typing import Any

import numpy as np

from streamcalc.backtest.dated_closes import LONGEST_HOLIDAY
from streamcalc.backtest.reviewer import scheduled
from streamcalc.core.errors import InputError
from streamcalc.core.exact import Floats, Ints, Mask, exactly, trusted
from streamcalc.core.model.calendars import Calendar, TradingDays
from streamcalc.core.model.exchanges import SAME_SESSIONS
from streamcalc.formats.definitions.calendar_file import load_calendar
from streamcalc.review.rulebook import Rulebook
from streamcalc.universe.companies import Companies
from streamcalc.universe.figures import LONG_AGO, Figure, Sessions, figures_of
from streamcalc.universe.market import Market
from streamcalc.universe.securities import Securities
from streamcalc.universe.sessions import listed, refuse_gaps, session_columns
from streamcalc.universe.stocks import Stocks

log = logging.getLogger(__name__)

Columns = dict[str, list[Any]]

_OF_A_BHAVCOPY = {"exchange": "XNSE", "currency": "INR"}
_DIGITS = 13  # floats' sums are good to more, so a figure that is on a threshold is written on it


def selection_days(book: Rulebook, last: date) -> list[date]:
    """Of the reviews that a back-test holds up to `last`, from the one that chooses its first basket."""
    start = book.family.start.date
    reviews = list(
        takewhile(lambda each: each.selection <= max(start, last), scheduled(book, start.year - 2))
    )
    first = max(each.selection for each in reviews if each.effective <= start)
    if last < first:
        raise InputError(
            f"--date: {last} is before {first}, the first selection day of a back-test from {start}"
        )
    return [each.selection for each in reviews if first <= each.selection <= last]


class UniverseMaker:
    def __init__(self, book: Rulebook, market: Market) -> None:
        self._book, self._market = book, market
        self._calendar = cache(partial(load_calendar, folder=book.path.parent))
        self._rate = cache(market.rates.per_dollar)
        last = date.fromordinal(market.trading.days[-1])
        self._in_the_end = Companies(market.history.actions(date.min, last))
        self._warn = cache(partial(log.warning, "%s"))  # each once, however many reviews meet it

    @exactly
    def universe(self, securities: Securities, day: date) -> Columns:
        """Uses nothing later than `day`, except to take later symbols, counts and closes back to it."""
        known = Companies(self._market.history.actions(date.min, max(day, securities.day)))
        companies = [known.named(symbol, securities.day) for symbol in securities.cells("symbol")]
        stocks = Stocks(self._market.trading, companies, day)
        stocks.undo_later_issues(self._in_the_end)
        columns: Columns = securities.columns | {"symbol": stocks.symbols}
        if "shares" in columns:
            growths = (company.growth(securities.day, day) for company in companies)
            pairs = zip(columns["shares"], growths, strict=True)
            columns["shares"] = [n if not n or by == 1 else trusted(n * by) for n, by in pairs]
        seen = stocks.has_row.any(axis=1)
        for name, code in _OF_A_BHAVCOPY.items():
            cells = zip(securities.cells(name), stocks.in_bhavcopy & seen, strict=True)
            columns[name] = [cell or (code if is_of_nse else None) for cell, is_of_nse in cells]

        figures = figures_of(self._book, day)
        added = ["price", "usd_rate", *(figure.name for figure in figures)]
        if replaced := [name for name in added if any(cell is not None for cell in securities.cells(name))]:
            self._warn(
                f"{securities.path}: {', '.join(replaced)}: worked out anew for each security with a row"
            )
        columns |= {name: list(securities.cells(name)) for name in added}
        by_exchange = self._by_exchange(securities, columns, np.flatnonzero(seen))
        for exchange, lines in by_exchange.items():
            calendar, currencies = self._calendar(exchange), [columns["currency"][n] for n in lines]
            listings = [securities.cells("listing_date")[n] for n in lines]
            sessions = self._sessions(stocks, lines, calendar, currencies, listings, figures, day)
            found = {figure.name: _cells(figure.work_out(sessions)) for figure in figures}
            found["price"] = _cells(self._prices(stocks, lines, day))
            found["usd_rate"] = [self._needed_rate(currency, day) for currency in currencies]
            for name, worked_out in found.items():
                for n, cell in zip(lines.tolist(), worked_out, strict=True):
                    columns[name][n] = cell
        self._warn_of_lacks(securities, stocks, columns, day)
        in_shares = [figure.since for figure in figures if figure.name.startswith("monthly_shares")]
        if in_shares and (jumps := stocks.jumps(min(in_shares))):
            self._warn(
                "monthly_shares is wrong if a split or bonus that the files lack made these closes "
                f"jump: {listed(jumps)}"
            )
        return columns

    def _by_exchange(self, securities: Securities, columns: Columns, seen: Ints) -> dict[str, Ints]:
        if not len(seen):
            raise InputError(
                f"{securities.path}: no file has a row of {columns['symbol'][0]}, or of any other of them"
            )
        lines = defaultdict(list)
        for n in seen.tolist():
            for name in _OF_A_BHAVCOPY:
                if not columns[name][n]:
                    raise InputError(
                        f"{securities.where(n, name)}: is needed, since daily prices do not tell it"
                    )
            lines[columns["exchange"][n]].append(n)
        for exchange, own in lines.items():
            try:
                self._calendar(exchange)
            except InputError as error:
                raise InputError(f"{securities.where(own[0], 'exchange')}: {error.args[0]}") from None
        return {exchange: np.array(own) for exchange, own in lines.items()}

    def _sessions(
        self,
        stocks: Stocks,
        lines: Ints,
        calendar: Calendar,
        currencies: list[str],
        listings: list[date | None],
        figures: Sequence[Figure],
        day: date,
    ) -> Sessions:
        trading, days, has_row = self._market.trading, stocks.days, stocks.has_row[lines]
        is_indian = SAME_SESSIONS.get(calendar.name, calendar.name) == SAME_SESSIONS["XNSE"]
        has_bhavcopy = trading.has_bhavcopy[: len(days)] & is_indian
        in_files = days[has_row.any(axis=0) | has_bhavcopy | trading.has_unwanted[: len(days)]]
        given = np.array([each.toordinal() if each else 0 for each in listings])
        first_seen = np.where(given, given, days[has_row.argmax(axis=1)])
        listing = np.where((given == 0) & (first_seen == in_files[0]), LONG_AGO, first_seen)

        price = TradingDays((calendar,)).on_or_before(day), "price"
        since, name = min([price, *((figure.since, figure.name) for figure in figures)])
        since = min(price[0], max(since, date.fromordinal(listing.min())))
        refuse_gaps(calendar, in_files, since, day, name)
        columns = session_columns(
            calendar, days, has_bhavcopy | (stocks.volume[lines] > 0).any(axis=0), since
        )
        at = np.ix_(lines, columns)
        volume, value = stocks.volume[at], stocks.value[at]

        def looked_at(by: list[Figure]) -> Mask:
            start = min((figure.since for figure in by), default=date.max).toordinal()
            return days[columns] >= np.maximum(start, listing)[:, None]

        if (unknown := np.isnan(volume) & looked_at([each for each in figures if each.needs_volumes])).any():
            n, column = np.argwhere(unknown)[0]
            when = date.fromordinal(days[columns[column]])
            raise InputError(
                f"{stocks.symbols[lines[n]]} has a close but no volume on {when}; give its volumes too"
            )
        converted = looked_at([each for each in figures if each.needs_rates])
        for currency in sorted(set(currencies)):
            own = np.array(currencies) == currency
            needed = np.flatnonzero(converted[own].any(axis=0))
            rates = [self._needed_rate(currency, date.fromordinal(n)) for n in days[columns[needed]].tolist()]
            value[np.ix_(own, needed)] /= np.array(rates, float)
        return Sessions(day, days[columns], value, volume, listing, first_seen)

    def _needed_rate(self, currency: str, day: date) -> Decimal:
        if not (rate := self._rate(currency, day)):
            raise InputError(
                f"there is no rate USD{currency} on {day}, or in the week before; "
                "give fx or fixing events, or the ECB's file"
            )
        return trusted(rate)

    def _prices(self, stocks: Stocks, lines: Ints, day: date) -> Floats:
        last = len(stocks.days) - 1 - stocks.has_row[lines, ::-1].argmax(axis=1)
        if stale := [
            stocks.symbols[n] for n in lines[stocks.days[last] < (day - LONGEST_HOLIDAY).toordinal()]
        ]:
            self._warn(f"no row in the week to {day}, so the price is an older close: {listed(stale)}")
        return np.asarray(stocks.close[lines, last])

    def _warn_of_lacks(self, securities: Securities, stocks: Stocks, columns: Columns, day: date) -> None:
        if unseen := [stocks.symbols[n] for n in np.flatnonzero(~stocks.has_row.any(axis=1))]:
            self._warn(f"no row by {day}, so nothing is worked out: {listed(unseen)}")
        if stocks.adjusted_already:
            self._warn(
                "the daily prices do not fall at a split or bonus, so their closes and volumes are taken as "
                f"adjusted for it already: {listed(stocks.adjusted_already)}"
            )
        needed = [*self._book.columns, *(name for name, _ in self._book.rules.extras())]
        if lacking := [name for name in dict.fromkeys(needed) if name not in columns]:
            self._warn(f"{securities.path}: a review will also need the columns {', '.join(lacking)}")


def _cells(numbers: Any) -> list[Any]:
    """NaN is an empty cell."""
    if numbers.dtype != float:
        return list(numbers.tolist())
    return [Decimal(f"{n:.{_DIGITS}g}") if n == n else None for n in numbers.tolist()]
