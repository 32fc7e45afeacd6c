"""A review's effective day has passed, and no rebalance has taken effect for it.

Each review is looked at once, at the first open after its effective day. So a family that joins a run, or
gets a new timetable or calendar, is asked for no review that was already past.
"""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date

from msgspec import Struct
from msgspec.structs import replace

from streamcalc.core.actions.announcements import key_of
from streamcalc.core.equity.baskets.family_state import EquityFamily
from streamcalc.core.groups.doubts import of_families
from streamcalc.core.groups.publication import Publication
from streamcalc.core.groups.readings import NextReview
from streamcalc.core.instants import ONE_DAY, local_date
from streamcalc.core.market.market import Market
from streamcalc.core.model.events import Rebalance
from streamcalc.core.model.records import Doubt, Subject
from streamcalc.core.model.reviews.timetables import ReviewDates, ReviewTimetable
from streamcalc.core.ordering.timetable import Timetable

_NOTICE_DAYS = 5  # trading days before the effective day in which a confirm skips it, however late it selects


class Expected(Struct, frozen=True):
    """A review that wants a rebalance dated `earliest` or later. This is a stored format."""

    dates: ReviewDates
    earliest: date
    is_told: bool = False


class SavedReviews(Struct, omit_defaults=True):
    """By family. This is a stored format."""

    owed: dict[str, list[Expected]] = {}  # whose effective days have passed
    skipped_to: dict[str, date] = {}  # the effective day of the last that was confirmed beforehand


class ReviewWatch:
    def __init__(
        self,
        families: Mapping[str, EquityFamily],
        market: Market,
        timetable: Timetable,
        publication: Publication,
        *,
        is_on: bool,
    ) -> None:
        self._families, self._market, self._timetable = families, market, timetable
        self._publication, self._is_on = publication, is_on
        self._own = {n: market.reviews[n] for n in publication.rows if n in market.reviews}
        self._distinct = set(self._own.values())
        self._years: dict[tuple[ReviewTimetable, int], list[Expected]] = {}
        self._missed: dict[str, list[Expected]] = {}  # those of `owed` that put levels in doubt
        self.state = SavedReviews()

    def restore(self, saved: SavedReviews) -> None:
        self.state = SavedReviews(
            {name: owed for name, owed in saved.owed.items() if name in self._own and self._is_on},
            {name: day for name, day in saved.skipped_to.items() if name in self._own},
        )

    def _around(self, own: ReviewTimetable, year: int) -> list[Expected]:
        """A review may take effect in the year before or after that of its month."""
        if (own, year) not in self._years:
            days = own.counted_days(self._timetable.schedule, self._market.calendars)
            reviews = [each for n in range(year - 1, year + 4) for each in own.reviews_in(n, days)]
            after = [date.min, *(each.effective + ONE_DAY for each in reviews)]
            # A rebalance that is dated a day early will do, but not that of the review before.
            self._years[own, year] = [
                Expected(each, max(min(each.selection, days.shift(each.effective, -1)), previous))
                for each, previous in zip(reviews, after, strict=False)
            ]
        return self._years[own, year]

    def _to_come(self, name: str, since: date) -> Iterator[Expected]:
        """Those that take effect on or after `since`, and are neither held nor skipped."""
        after = max(self._timetable.start, self.state.skipped_to.get(name, date.min))
        for each in self._around(self._own[name], since.year):
            if since <= each.dates.effective > after and not self._is_held(name, each):
                yield each

    def _is_held(self, name: str, review: Expected) -> bool:
        return self._families[name].state.last_rebalance() >= review.earliest

    def at_the_open(self) -> None:
        last_day, day, owed = self._timetable.last_day, self._timetable.day, self.state.owed
        if not self._is_on:
            return
        passed = {
            own
            for own in self._distinct
            for each in self._around(own, last_day.year)
            if last_day <= each.dates.effective < day
        }
        for name in (name for name, own in self._own.items() if own in passed) if passed else ():
            if new := [each for each in self._to_come(name, last_day) if each.dates.effective < day]:
                owed[name] = [*owed.get(name, ()), *new]

    def look(self, now: int) -> bool:
        """Follows the day's maintenance, and sends the notices. Returns whether the doubt has changed."""
        before, self._missed, owed = self._missed, {}, self.state.owed
        due = self._market.announcements.rebalances(before=self._timetable.day) if owed else {}
        for name in list(owed):
            owed[name] = [each for each in owed[name] if not self._is_held(name, each)]
            if not owed[name]:
                del owed[name]
            elif not (self._publication.is_held(name) or self._waits(name, due.get(name, ()))):
                for each in owed[name]:
                    if not each.is_told:
                        self._publication.notice(name, now, "missed_review", _notice(name, each.dates))
                self._missed[name] = owed[name] = [replace(each, is_told=True) for each in owed[name]]
        return before != self._missed

    def _waits(self, name: str, due: Sequence[Rebalance]) -> bool:
        """Whether its rebalance came, and is kept back only because the family was held over that close."""
        done, earliest = self._families[name].state.done, self.state.owed[name][-1].earliest
        return any(each.date >= earliest and key_of(each) not in done for each in due)

    def doubts(self) -> Iterator[Doubt]:
        rows, first = self._publication.rows, ((name, own[0].dates) for name, own in self._missed.items())
        found = [(rows[name], _reason(name, dates), Subject(name, review=dates)) for name, dates in first]
        return of_families("missed_review", found)

    def end(self, name: str) -> bool:
        """Takes the family's missed reviews as skipped on purpose. Returns whether it had any."""
        return bool(self.state.owed.pop(name, None))

    def skip(self, name: str, now: int, until: int | None) -> date | None:
        """Skips the coming review if that is near, or `until` reaches it. Returns its effective day."""
        if name not in self._own:
            return None
        timetable, own = self._timetable, self._own[name]
        dates, zone = self._first_to_come(name).dates, timetable.schedule.timezone
        days = own.counted_days(timetable.schedule, self._market.calendars)
        near = min(dates.selection, days.shift(dates.effective, -_NOTICE_DAYS))
        if local_date(now, zone) < near and local_date(until or now, zone) < dates.effective:
            return None
        self.state.skipped_to[name] = dates.effective
        return dates.effective

    def _first_to_come(self, name: str) -> Expected:
        timetable = self._timetable
        since = timetable.day if timetable.is_open else timetable.last_day
        return next(self._to_come(name, max(since, self.state.skipped_to.get(name, since))))

    def is_announced(self, name: str, effective: date, today: date) -> bool:
        """Whether clients may know of a rebalance. With no announcement day, they may once it is filed."""
        if not (own := self._own.get(name)):
            return True
        days = own.counted_days(self._timetable.schedule, self._market.calendars)
        return today >= min(own.announcement_of(effective, days) or today, effective)

    def has_reviews(self, name: str) -> bool:
        return name in self._own

    def next_review(self, name: str, coming: Sequence[Rebalance]) -> NextReview:
        """`coming` are the family's rebalances that are filed and have yet to apply."""
        own, timetable = self._own[name], self._timetable
        check = own.next_check(timetable.day, own.counted_days(timetable.schedule, self._market.calendars))
        if owed := self.state.owed.get(name):
            filed = next((each for each in coming if each.date >= owed[0].earliest), None)
            return NextReview(owed[0].dates, filed, is_missed=owed[0].is_told, check=check)
        review = self._first_to_come(name)
        first_day = self._timetable.days.shift(review.dates.effective, 1)
        filed = next((r for r in coming if review.earliest <= r.date < first_day), None)
        return NextReview(review.dates, filed, check=check)


def _reason(name: str, dates: ReviewDates) -> str:
    return (
        f"the review of {name} was due after the close of {dates.effective}, "
        f"and no rebalance has taken effect since its selection day, {dates.selection}"
    )


def _notice(name: str, dates: ReviewDates) -> str:
    return (
        f"{_reason(name, dates)}; send the rebalance, or confirm {name} if the review is skipped on purpose"
    )
