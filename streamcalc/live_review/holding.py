"""Holds one review of a running family, as its back-test would."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from datetime import date, timedelta
from decimal import Decimal
from itertools import takewhile

from msgspec import Struct
from msgspec.structs import replace

from streamcalc.backtest.dated_closes import LONGEST_HOLIDAY
from streamcalc.backtest.doubted_counts import Counts
from streamcalc.backtest.history import History
from streamcalc.backtest.reviewer import STALE_AFTER_DAYS, Reviewer, scheduled
from streamcalc.backtest.start import members_on
from streamcalc.backtest.universes import Universe, Universes
from streamcalc.core.actions.announcements import key_of
from streamcalc.core.errors import InputError
from streamcalc.core.groups.views import GroupView
from streamcalc.core.instants import day_start
from streamcalc.core.market.sessions import ExchangeCalendars, Exchanges
from streamcalc.core.model.events import Action, Batch, Fixing, Rebalance, TimedEvent, Withdrawal
from streamcalc.core.model.members import unpack
from streamcalc.core.model.reviews.timetables import ReviewDates
from streamcalc.core.model.ticks import FX, Ticks, joined
from streamcalc.formats.definitions.calendar_library import exchange_calendar
from streamcalc.live_review.facts import Facts, as_closes
from streamcalc.live_review.past import FamilyPast
from streamcalc.review.decisions import listed
from streamcalc.review.member_check import Finding
from streamcalc.review.repricing import Price
from streamcalc.review.rulebook import Review, Rulebook, off_schedule

_MOST_NAMED = 30


class Given(Struct, frozen=True):
    """What the user brings, beside what the run knows."""

    universes: Universes
    prices: Sequence[Price] = ()
    events: Sequence[TimedEvent] = ()


class LiveReview(Struct, frozen=True):
    review: Review
    members: Collection[str]  # on the selection day
    weights: dict[str, Decimal]  # of the index as it was on the weighting day
    awaits: date | None  # the weighting day, if the run has yet to close it
    announced: Rebalance | None  # the version of its rebalance that the run has
    first_day: date  # on which its basket counts
    has_begun: bool  # that day


class LiveReviewer:
    def __init__(self, past: FamilyPast, book: Rulebook, day: date, given: Given) -> None:
        self._past, self._book, self._day, self._given = past, book, day, given
        self._timetable = past.view(past.latest).timetable
        self._scheduled = book.timetable.next_review(day, book.days)
        self._weighting = max(day, self._scheduled.weighting)
        calendars = ExchangeCalendars(dict(past.latest.snapshot.exchanges), exchange_calendar)
        self._history = History(book.name, book.family, Exchanges(calendars, book.family.schedule))
        self._facts = Facts(past, self._history.symbols)
        self._warnings: list[str] = []

    def _closes_at(self, day: date) -> int:
        """The family's last close on or before that day."""
        return self._timetable.hours(self._timetable.days.on_or_before(day)).closes_at

    def _has_closed(self, day: date) -> bool:
        return day <= self._timetable.last_day or self._past.now >= self._timetable.hours(day).closes_at

    async def hold(self) -> LiveReview:
        past, book, day, history = self._past, self._book, self._day, self._history
        universes, effective = self._given.universes, self._scheduled.effective
        universe = universes.latest(day)
        awaits = None if self._has_closed(self._weighting) else self._weighting
        weighting = day if awaits and not self._given.prices else self._weighting
        dates = replace(self._scheduled, selection=day, weighting=weighting)

        # The checks on prices look two weeks back from the universe, and on to the basket's first close.
        first, last = universe.date - 2 * LONGEST_HOLIDAY, book.days.shift(max(effective, weighting), 1)
        official, stand_ins = await self._read(first, last, dates)

        group = await past.at_close(day, self._closes_at(day))
        members, children = self._members(group, universe)
        reviewer = Reviewer(book, universes, history, STALE_AFTER_DAYS)
        await self._remind(reviewer, group)
        review = reviewer.hold(dates, members, children, self._given.prices)
        warnings = review.outcome.decisions.warnings
        warnings += (*self._warnings, *self._of_prices(review, official, stand_ins, is_final=not awaits))
        warnings += off_schedule(day, self._scheduled)

        own = book.rebalance(review).id
        announced = next((each for each in self._facts.rebalances() if each.id == own), None)
        first_day = self._timetable.days.shift(effective, 1)
        has_begun = past.now >= self._timetable.hours(first_day).opens_at
        weights = await self._weights(group, weighting)
        return LiveReview(review, members, weights, awaits, announced, first_day, has_begun)

    async def check(self) -> tuple[set[str], list[Finding], list[str]]:
        """The members of the day, what the check between reviews finds of them, and warnings."""
        day, universes = self._day, self._given.universes
        universe = universes.latest(day)
        await self._read(universe.date, day, replace(self._scheduled, selection=day, weighting=day))
        members, _ = self._members(await self._past.at_close(day, self._closes_at(day)), universe)
        reviewer = Reviewer(self._book, universes, self._history, STALE_AFTER_DAYS)
        return members, reviewer.check(day, universe.date, members), self._warnings

    async def _read(self, first: date, last: date, dates: ReviewDates) -> tuple[Ticks, Ticks]:
        """Fills the history with the run's input of those days, and returns what `_fill_history` does."""
        days = [first + timedelta(n) for n in range((last - first).days + 1)]
        await self._past.read_back_to(day_start(first, self._book.family.schedule.timezone))
        closes = {each: self._closes_at(each) for each in days}
        await self._facts.gather(closes, (dates.selection, dates.weighting))
        return self._fill_history(dates)

    def _fill_history(self, dates: ReviewDates) -> tuple[Ticks, Ticks]:
        """Returns the official closes, and the last prices that stand in where there are none."""
        facts, history = self._facts, self._history
        official = facts.official_closes()
        of_selection = facts.last_prices(dates.selection, official)
        stand_ins = joined(
            [of_selection, facts.last_prices(dates.weighting, joined([official, of_selection]))]
        )
        # A prices file changes weights, and never who is selected.
        rows = self._given.prices if dates.weighting > dates.selection else ()
        at, slot = history.known_by(dates.weighting), history.symbols.slot
        given = as_closes([(at, slot(row.symbol), row.price, dates.weighting) for row in rows if row.price])
        ticks = joined([facts.ticks[facts.ticks.kind == FX], official, stand_ins, given])
        events = sorted(self._events(dates), key=lambda timed: timed.ts)
        history.note(Batch(ticks, [timed for timed in events if not isinstance(timed.event, Rebalance)]))
        history.ends_at = max(history.ends_at, self._past.now)
        return official, stand_ins

    def _events(self, dates: ReviewDates) -> Iterator[TimedEvent]:
        """A back-test must not look ahead. Here, word that came late of a day that is past is still true."""
        known_by, given = self._history.known_by, self._given.events
        own = {key_of(t.event) for t in given if isinstance(t.event, Action | Withdrawal)}
        events = [
            t
            for t in self._facts.events
            if not (isinstance(t.event, Action | Withdrawal) and key_of(t.event) in own)
        ]
        events = sorted((*events, *given), key=lambda timed: timed.ts)
        ex_dates: dict[str, date] = {}  # the earliest of each id's versions
        for action in (timed.event for timed in events if isinstance(timed.event, Action)):
            ex_dates[key_of(action)] = min(action.ex_date, ex_dates.get(key_of(action), date.max))
        latest: dict[str, int] = {}  # an amendment stays behind the version that it amends
        for timed in events:
            if isinstance(event := timed.event, Fixing):
                timed = replace(timed, ts=min(timed.ts, known_by(event.date)))
            elif isinstance(event, Action | Withdrawal):
                ex_date = ex_dates.get(key := key_of(event), date.max)
                if ex_date <= dates.weighting and timed.ts > known_by(dates.weighting):
                    timed = replace(timed, ts=max(known_by(ex_date), latest.get(key, 0)))
                latest[key] = timed.ts
            if not (isinstance(event, Withdrawal) and event.of == "rebalance"):
                yield timed

    def _members(self, group: GroupView, universe: Universe) -> tuple[set[str], Collection[str]]:
        name, day, history = self._book.name, self._day, self._history
        known_from = group.timetable.day if group.timetable.is_open else group.timetable.last_day
        if known_from > day:
            if since := next((r for r in self._facts.rebalances() if day <= r.date < known_from), None):
                raise InputError(
                    f"the run no longer has its state of {day}, and {since} has changed the members since; "
                    "hold this review from the universe's own member column, without --live or --kafka"
                )
            self._warnings.append(
                f"the run has no state from before {known_from}, so the members of {day} are worked out from "
                "that day's and the actions in between"
            )
        members, children = members_on(day, name, group, known_from, history, self._given.universes)
        symbols = history.renamed((stock.symbol for stock in universe.stocks), universe.date, day)
        said = {symbols[s.symbol]: s.member for s in universe.stocks if s.symbol in symbols}
        for claim, words in ((True, "are not"), (False, "are")):
            if wrong := sorted(s for s, own in said.items() if own is claim and (s in members) != claim):
                self._warnings.append(
                    f"the universe's member column is overruled: these {words} in the index on {day}: "
                    f"{listed(wrong, _MOST_NAMED)}"
                )
        return members, children

    async def _remind(self, reviewer: Reviewer, group: GroupView) -> None:
        """Of what a back-test would have met on its way here."""
        book, day, universes = self._book, self._day, self._given.universes
        earlier = list(takewhile(lambda each: each.selection < day, scheduled(book, day.year - 2)))
        known = (group.basket(book.name).remembered, *(each.remembered for each in self._facts.rebalances()))
        before = [each for each in known if each and each.date < day]
        reviewer.remembered = last = max(reversed(before), key=lambda each: each.date, default=None)
        if last and earlier and last.date < earlier[-1].selection and earlier[-1].effective <= day:
            self._warnings.append(
                f"the run has no decisions of the review of {earlier[-1].selection}, so "
                f"{', '.join(last.figures)} is as that of {last.date} left it"
            )
        is_launched = bool(book.family.start.state)
        if book.family.method == "divisor" and not is_launched and (opening := await self._past.opening()):
            start = self._past.view(opening)
            if not start.timetable.is_open and start.timetable.last_day == book.family.start.date:
                basket = start.basket(book.name).closing()[0]
                counts = zip(basket.securities, unpack(basket.shares), strict=True)
                reviewer.counts.at_start = Counts(book.family.start.date, {s.symbol: n for s, n in counts})
        if earlier and (is_launched or earlier[-1].effective > book.family.start.date):
            with suppress(InputError):  # this review does not take that universe, so may not fail on it
                previous = earlier[-1]
                reviewer.counts.of(
                    universes.latest(previous.selection), max(previous.selection, previous.weighting)
                )

    def _of_prices(
        self, review: Review, official: Ticks, stand_ins: Ticks, *, is_final: bool
    ) -> Iterator[str]:
        day, names, outcome = review.weighting, self._history.symbols.names, review.outcome

        def priced(closes: Ticks, first: date) -> set[str]:
            days = closes.close_days
            own = closes.slot[(days >= first.toordinal()) & (days <= day.toordinal())]
            return set(map(names.__getitem__, own.tolist()))

        heard = priced(joined([official, stand_ins]), day - LONGEST_HOLIDAY)
        if unheard := sorted(m.symbol for m in outcome.additions if m.symbol not in heard):
            yield (
                f"the run has no price for the entrants {listed(unheard, _MOST_NAMED)}: add them to the feed "
                f"before {review.effective}"
            )
        given = {row.symbol for row in self._given.prices if row.price}
        traded = priced(stand_ins, day) - given
        if is_final and (last := sorted(m.symbol for m in outcome.members if m.symbol in traded)):
            yield (
                f"the run has no official close of {day} for {listed(last)}, so their last prices are used; "
                "if official closes are to come, send them and run this again"
            )

    async def _weights(self, of_selection: GroupView, day: date) -> dict[str, Decimal]:
        group = of_selection if day == self._day else await self._past.at_close(day, self._closes_at(day))
        basket = group.basket(self._book.name).closing()[0]
        return {each.symbol: weight for each, weight in zip(basket.securities, basket.weights, strict=True)}
