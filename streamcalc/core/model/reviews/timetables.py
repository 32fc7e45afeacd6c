"""The days of each rulebook's reviews. Field names are keys of the `[review]` table, and a stored format."""

from collections.abc import Iterator, Mapping
from datetime import date, timedelta
from typing import TYPE_CHECKING, Annotated, Literal, get_args

from msgspec import Struct
from msgspec.structs import replace

from streamcalc.core.model.calendars import FRIDAY, WEEKDAYS, Calendar, TradingDays, nth_friday
from streamcalc.core.model.field_rules import Name, rule
from streamcalc.core.model.reviews.day_of_month import DayOfMonth, day_of_month, month_end

if TYPE_CHECKING:
    from streamcalc.core.model.definitions import Schedule

WEEK = timedelta(weeks=1)

Month = Annotated[int, rule("a month from 1 to 12", lambda n: 1 <= n <= 12)]
Lead = Annotated[int, rule("a whole number of trading days from 0 to 120", lambda n: 0 <= n <= 120)]
ShortLead = Annotated[int, rule("a whole number from 1 to 20", lambda n: 1 <= n <= 20)]


class ReviewDates(Struct, frozen=True):
    selection: date
    weighting: date
    announcement: date | None  # None where the rulebook sets no day
    effective: date  # the new basket counts from after this day's close


class _Timetable(Struct, frozen=True, kw_only=True, tag_field="rulebook"):
    months: tuple[Month, ...]
    calendar: Name | None = None  # by default, the family's
    announce_days: Lead | None = None
    announce_on: Literal["selection", "weighting"] | None = None  # `announce_days` wins

    def problems(self) -> Iterator[str]:
        if not self.months:
            yield "months: must not be empty"

    def counted_days(self, schedule: "Schedule", calendars: Mapping[str, Calendar]) -> TradingDays:
        return replace(schedule, calendar=self.calendar or schedule.calendar).days(calendars, counting=True)

    def _dates(self, year: int, month: int, days: TradingDays) -> ReviewDates:
        raise NotImplementedError

    def reviews_in(self, year: int, days: TradingDays) -> list[ReviewDates]:
        reviews = [self._dates(year, month, days) for month in sorted(set(self.months))]
        if (lead := self.announce_days) is not None:
            return [replace(each, announcement=days.shift(each.effective, -lead)) for each in reviews]
        if day := self.announce_on:
            return [replace(each, announcement=getattr(each, day)) for each in reviews]
        return reviews

    def checks_in(self, year: int, days: TradingDays) -> list[date]:
        """The days on which the members are checked between reviews. No rebalance is due for those."""
        return []

    def next_check(self, since: date, days: TradingDays) -> date | None:
        checks = (day for n in range(2) for day in self.checks_in(since.year + n, days))
        return next((day for day in checks if day >= since), None)

    def announcement_of(self, effective: date, days: TradingDays) -> date | None:
        """Of a rebalance, which may be dated a little off its review's effective day, or belong to none."""
        if self.announce_days is not None:
            return days.shift(effective, -self.announce_days)
        reviews = (each for n in (-1, 0, 1) for each in self.reviews_in(effective.year + n, days))
        return next((r.announcement for r in reviews if r.selection <= effective <= r.effective + WEEK), None)

    def next_review(self, day: date, days: TradingDays) -> ReviewDates:
        """The review that selects on `day`, or else the first that takes effect after it."""
        reviews = [review for n in range(3) for review in self.reviews_in(day.year + n, days)]
        on_the_day = [review for review in reviews if review.selection == day]
        return (on_the_day or [review for review in reviews if review.effective > day])[0]


class _Custom(_Timetable, frozen=True, kw_only=True, tag="custom"):
    effective: DayOfMonth = "last trading day"
    days_before: Lead = 0
    selection_days: Lead = 0
    weighting_days: Lead | None = None

    def problems(self) -> Iterator[str]:
        yield from super().problems()
        if (lead := self.weighting_days or 0) > self.selection_days:
            yield f"weighting_days: must not be above selection_days ({self.selection_days}), got {lead}"

    def _dates(self, year: int, month: int, days: TradingDays) -> ReviewDates:
        effective = days.shift(day_of_month(self.effective, year, month, days), -self.days_before)
        weighting_days = self.selection_days if self.weighting_days is None else self.weighting_days
        return ReviewDates(
            selection=days.shift(effective, -self.selection_days),
            weighting=days.shift(effective, -weighting_days),
            announcement=None,
            effective=effective,
        )


class _DigitalIndia(_Timetable, frozen=True, kw_only=True, tag="digital-india"):
    def _dates(self, year: int, month: int, days: TradingDays) -> ReviewDates:
        """Section 2.1."""
        return ReviewDates(
            selection=_last_day_before(year, month, days),
            weighting=_wednesday_before_second_friday(year, month, days),
            announcement=nth_friday(year, month, 2),
            effective=days.on_or_before(nth_friday(year, month, 3)),
        )


class _IndiaInfrastructure(_Timetable, frozen=True, kw_only=True, tag="india-infrastructure"):
    quarter_end_days: ShortLead
    selection_weeks: ShortLead
    weighting_days: ShortLead
    check_months: tuple[Month, ...] = ()

    def checks_in(self, year: int, days: TradingDays) -> list[date]:
        return [days.on_or_before(month_end(year, month)) for month in sorted(set(self.check_months))]

    def _dates(self, year: int, month: int, days: TradingDays) -> ReviewDates:
        end = month_end(year, month)
        friday = end - timedelta(days=(end.weekday() - FRIDAY) % 7) - WEEK  # the second last
        if days.shift(friday, self.quarter_end_days + 1) > end:
            friday -= WEEK
        effective = days.on_or_before(friday)
        return ReviewDates(
            selection=friday - self.selection_weeks * WEEK,
            weighting=days.shift(effective, -self.weighting_days),
            announcement=None,
            effective=effective,
        )


class _IndiaQuality(_Timetable, frozen=True, kw_only=True, tag="india-quality"):
    def _dates(self, year: int, month: int, days: TradingDays) -> ReviewDates:
        """Section 4. The selection day is any weekday; the adjustment day waits for the exchange."""
        selection = _last_day_before(year, month, TradingDays((WEEKDAYS,)))
        effective = replace(days, weekdays_only=True).on_or_after(nth_friday(year, month, 3))
        return ReviewDates(selection, weighting=selection, announcement=None, effective=effective)


class _IndiaShariah(_Timetable, frozen=True, kw_only=True, tag="india-shariah"):
    def _dates(self, year: int, month: int, days: TradingDays) -> ReviewDates:
        monday = nth_friday(year, month, 3) + timedelta(days=3)
        return ReviewDates(
            selection=_last_day_before(year, month, days),
            weighting=_wednesday_before_second_friday(year, month, days),
            announcement=None,
            effective=days.shift(monday, -1),  # in force when that Monday opens
        )


ReviewTimetable = _Custom | _DigitalIndia | _IndiaInfrastructure | _IndiaQuality | _IndiaShariah
TIMETABLES: Mapping[str, type[ReviewTimetable]] = {
    kind.__struct_config__.tag: kind for kind in get_args(ReviewTimetable)
}


def _last_day_before(year: int, month: int, days: TradingDays) -> date:
    """The last trading day of the month before."""
    return days.shift(date(year, month, 1), -1)


def _wednesday_before_second_friday(year: int, month: int, days: TradingDays) -> date:
    """On a holiday the latest closing prices are those of the trading day before."""
    return days.on_or_before(nth_friday(year, month, 2) - timedelta(days=2))
