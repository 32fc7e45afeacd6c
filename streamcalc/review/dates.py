"""The days of a review, and the calendar arithmetic that rulebooks share."""

from datetime import date, timedelta

from msgspec import Struct

from streamcalc.core.instants import ONE_DAY
from streamcalc.core.model.calendars import TradingDays, nth_friday


class ReviewDates(Struct, frozen=True):
    selection: date
    weighting: date
    announcement: date | None  # None where the rulebook sets no day
    effective: date  # the new basket counts from after this day's close


def month_end(year: int, month: int) -> date:
    return date(year + month // 12, month % 12 + 1, 1) - ONE_DAY


def last_day_before(year: int, month: int, days: TradingDays) -> date:
    """The last trading day of the month before."""
    return days.shift(date(year, month, 1), -1)


def wednesday_before_second_friday(year: int, month: int, days: TradingDays) -> date:
    """On a holiday the latest closing prices are those of the trading day before."""
    return days.on_or_before(nth_friday(year, month, 2) - timedelta(days=2))
