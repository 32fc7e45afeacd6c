"""The traded figures that rules may read, and how each is worked out."""

import re
from calendar import monthrange
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import fields
from numpy.typing import NDArray

from streamcalc.core.exact import Floats, Ints, Mask
from streamcalc.core.instants import ONE_DAY
from streamcalc.formats.tables.typed_words import keyword
from streamcalc.review.custom.custom_rules import Custom
from streamcalc.review.rulebook import Rulebook

LONG_AGO = 1  # the ordinal of the listing of a stock that was there when the files begin
_SESSIONS_A_MONTH = 22  # digital-india's 1.2.2
_OF_VALUE = re.compile(r"(advt|mdvt)_([1-9]\d{0,2})m(?:_q([1-9]))?").fullmatch
_OF_SHARES = re.compile(r"monthly_shares(?:_q([1-9]))?").fullmatch


def months_before(day: date, months: int) -> date:
    """The same day of the month, or the last of a month that is too short."""
    year, month = divmod(day.year * 12 + day.month - 1 - months, 12)
    return date(year, month + 1, min(day.day, monthrange(year, month + 1)[1]))


@dataclass(frozen=True)
class Sessions:
    """Some stocks of one exchange, a line each, over its sessions up to `day`. No row is a 0."""

    day: date
    days: Ints
    value: Floats  # in USD
    volume: Floats  # in shares as they are on `day`
    listed: Ints  # the ordinal of each one's first day
    first_seen: Ints  # the same, but no earlier than the files

    def window(self, months: int, quarters_ago: int = 0) -> Mask:
        """The sessions after the same day `months` before the window's end, since each stock's listing."""
        start, end = (months_before(self.day, 3 * quarters_ago + n).toordinal() for n in (months, 0))
        return (start < self.days) & (self.days <= end) & (self.listed[:, None] <= self.days)

    def is_younger(self, months: int, quarters_ago: int = 0) -> Mask:
        """Whether that window has a session from before the stock's listing."""
        start = months_before(self.day, 3 * quarters_ago + months).toordinal()
        return self.listed > int(self.days[self.days > start].min(initial=self.day.toordinal()))


class Figure(NamedTuple):
    name: str
    since: date  # the first day that it looks at
    work_out: Callable[[Sessions], NDArray[Any]]  # NaN is an empty cell
    needs_volumes: bool = True
    needs_rates: bool = False


def figures_of(book: Rulebook, day: date) -> list[Figure]:
    """Those that its rules read on a selection day."""
    names = [field.name for field in fields(book.rules.row)] + [name for name, _ in book.rules.extras()]
    return [figure for name in dict.fromkeys(names) if (figure := _figure(name, book, day))]


def _figure(name: str, book: Rulebook, day: date) -> Figure | None:
    def since(months: int) -> date:
        return months_before(day, months) + ONE_DAY

    if found := _OF_VALUE(name):
        average, months, ago = _mean if found[1] == "advt" else _median, int(found[2]), int(found[3] or 0)
        return Figure(
            name, since(months + 3 * ago), lambda s: average(s.value, s.window(months, ago)), needs_rates=True
        )
    if found := _OF_SHARES(name):
        ago = int(found[1] or 0)
        return Figure(name, since(6 + 3 * ago), partial(_monthly_shares, ago=ago))
    if name == "non_trading_days":
        return Figure(name, since(3), lambda s: (s.window(3) & (s.volume == 0)).sum(axis=1))
    if name == "traded_share":
        return Figure(name, since(6), _traded_share)
    if name == "months_listed":
        return Figure(name, months_before(day, _months_asked(book)), _months_listed, needs_volumes=False)
    if name == "new_listing":
        first, end = _fast_track(book, day)
        return Figure(
            name,
            min(first - ONE_DAY, day),
            lambda s: (first.toordinal() <= s.listed) & (s.listed < end.toordinal()),
            needs_volumes=False,
        )
    return None


def _mean(numbers: Floats | Mask, window: Mask) -> Floats:
    count = window.sum(axis=1)
    return np.asarray(np.where(window, numbers, 0).sum(axis=1) / np.where(count, count, np.nan))


def _median(numbers: Floats, window: Mask) -> Floats:
    ordered, count = np.sort(np.where(window, numbers, np.nan), axis=1), window.sum(axis=1)  # NaN goes last
    lines = np.arange(len(ordered))
    return np.asarray((ordered[lines, (count - 1) // 2] + ordered[lines, count // 2]) / 2)


def _monthly_shares(stocks: Sessions, ago: int) -> Floats:
    window = stocks.window(6, ago)
    a_session = _mean(stocks.volume, window)
    return a_session * np.where(stocks.is_younger(6, ago), _SESSIONS_A_MONTH, window.sum(axis=1) / 6)


def _traded_share(stocks: Sessions) -> Floats:
    return _mean(
        stocks.volume > 0, np.where(stocks.is_younger(6)[:, None], stocks.window(3), stocks.window(6))
    )


def _months_listed(stocks: Sessions) -> Ints:
    def whole_months(first: date) -> int:
        months = (stocks.day.year - first.year) * 12 + stocks.day.month - first.month
        return months - (months_before(stocks.day, months) < first)

    return np.array([whole_months(date.fromordinal(first)) for first in stocks.first_seen.tolist()])


def _months_asked(book: Rulebook) -> int:
    """The most that a rule holds `months_listed` against. Shorter files would fail an old stock."""
    bounds = [getattr(book.rules, "min_months_listed", 0)]
    for screen in book.rules.screens if isinstance(book.rules, Custom) else ():
        if keyword(screen.column) == "months_listed":
            bounds += screen.min, screen.member_min, *(n and n + 1 for n in (screen.max, screen.member_max))
    return min(1200, max(int(np.ceil(float(bound or 0))) for bound in bounds))


def _fast_track(book: Rulebook, day: date) -> tuple[date, date]:
    """The first day of listing that is new at this review, and the first that must wait for the next.

    Each review takes those that traded by the end of the second month before its own, and that the last
    review did not (digital-india's 1.2.2).
    """
    coming = book.timetable.next_review(day, book.days)
    years = range(coming.effective.year - 2, coming.effective.year + 1)
    held = (each.effective for year in years for each in book.timetable.reviews_in(year, book.days))
    last = max(effective for effective in held if effective < coming.effective)
    return months_before(last.replace(day=1), 1), months_before(coming.effective.replace(day=1), 1)
