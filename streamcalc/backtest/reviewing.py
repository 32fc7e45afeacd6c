"""One family's reviews along a back-test, each given to the engine in time."""

import logging
from collections.abc import Callable, Collection
from datetime import date

from msgspec.structs import replace

from streamcalc.backtest.doubted_counts import Counts
from streamcalc.backtest.history import History
from streamcalc.backtest.reviewer import Reviewer, scheduled
from streamcalc.backtest.start import Chosen, StartBasket, basket_at_start, held_until, members_on
from streamcalc.backtest.start_rates import contradicted
from streamcalc.backtest.universes import Universes
from streamcalc.core.actions.announcements import key_of
from streamcalc.core.engine import Engine
from streamcalc.core.instants import ONE_DAY
from streamcalc.core.model.events import Batch, Rebalance, TimedEvent, Withdrawal
from streamcalc.core.model.members import unpack
from streamcalc.core.model.reviews.timetables import ReviewDates
from streamcalc.core.model.ticks import NO_TICKS
from streamcalc.formats.definitions.one_family import base_members_of
from streamcalc.formats.review_files import rebalance_id, rebalance_jsonl
from streamcalc.review.decisions import listed
from streamcalc.review.rulebook import Review, Rulebook

log = logging.getLogger(__name__)

OnReview = Callable[[Rulebook, Review], None]


class Reviewing:
    """Ask it for the `first_basket`, then `join` it to the engine that starts from that."""

    _engine: Engine
    _on_review: OnReview

    def __init__(
        self,
        book: Rulebook,
        universes: Universes,
        history: History,
        last: date,
        stale_after: int,
        warn: Callable[[str], None],
    ) -> None:
        self.book, self.universes, self.history, self.warn = book, universes, history, warn
        self._start, self._last = book.family.start.date, last
        self._reviewer = Reviewer(book, universes, history, stale_after)
        self.effective_days: list[date] = []  # of the reviews so far
        self.chosen = Chosen()  # for the start, where a review chose it
        self.start_doubts = b""  # the event that tells a replay what that review rested on, if need be
        self.provisional: dict[str, ReviewDates] = {}  # reviews yet to be weighted, by their rebalances' keys
        self._first: Review | None = None
        self._stale_after = stale_after
        self._next_check = book.timetable.next_check(self._start + ONE_DAY, book.days)
        self._schedule = scheduled(book, self._start.year - 2)
        self._next = next(self._schedule)
        while self._next.effective <= self._start:
            self._before_start, self._next = self._next, next(self._schedule)

    @property
    def considered(self) -> Collection[str]:
        """The symbols and pairs that a review has looked at."""
        return self._reviewer.considered

    def first_basket(self, basket: StartBasket | None, on_review: OnReview) -> StartBasket:
        """Without a `basket`, the last review before the start chooses one.

        Each review is handed over as it is held and then forgotten, since it has a row for every security.
        """
        self._on_review = on_review
        if count := self.history.rebalances_passed_over:
            log.info("DATA's rebalances are not used (%d): the back-test makes its own", count)
        if not basket:
            self._first = self._hold(self._before_start, set())
            basket = self._basket_of(self._first)
        elif self.book.family.method == "divisor" and not basket.members.by_weight:
            symbols = (security.symbol for security in basket.members.securities)
            shares = dict(zip(symbols, unpack(basket.members.shares), strict=True))
            self._reviewer.counts.at_start = Counts(self._start, shares)
        currencies = {security.currency for security in basket.members.securities}
        for warning in contradicted(self.book.family, currencies, self.history, self.universes):
            self.warn(warning)
        return basket

    def join(self, engine: Engine) -> None:
        self._engine, self._group = engine, engine.group_of[self.book.name]
        first, self._first = self._first, None
        if first:
            self._announce(first)
            if first.doubts and first.effective < self._start:
                self._doubt_the_start(first)
        self.hold_what_is_due(first)

    def _basket_of(self, review: Review) -> StartBasket:
        chosen = self.chosen = basket_at_start(self.book, review, self.history)
        if chosen.left_out:
            self.warn(
                "left out of the start, as spun-off children that have no price yet or are about to leave: "
                f"{listed(chosen.left_out)}"
            )
        if chosen.waiting:
            self.warn(
                "the start's members file cannot show the share changes that still wait, so a run from it "
                f"needs them sent again: {listed(sorted(change.why for change in chosen.waiting.values()))}"
            )
        if review.weighting < self._start < self.history.first_close:
            self.warn(
                f"DATA has no closes up to the start date, {self._start}, so the index starts on the "
                "universe's prices, and its first day bears all of the move since"
            )
        return StartBasket(base_members_of(chosen.members), chosen.reserves, chosen.waiting)

    def _is_reached(self, day: date) -> bool:
        opens_at = self.book.family.schedule.opens_at(day)
        return day <= self._start or (day <= self._last and opens_at <= self.history.ends_at)

    def hold_what_is_due(self, first: Review | None = None) -> bool:
        """A review is held once the engine has no more days to calculate up to its selection day.

        `first` chose the basket of the start, where the engine still stands.
        """
        timetable, count = self._group.timetable, len(self.effective_days)
        while (dates := self._next).selection < timetable.day and self._is_reached(dates.selection):
            if not self._is_reached(dates.weighting):
                self.warn(
                    f"review of {dates.selection}: its weights are provisional, because the back-test ends "
                    f"before its weighting day, {dates.weighting}"
                )
                its_id = rebalance_id(self.book.name, dates.effective)
                self.provisional[key_of(Withdrawal("rebalance", its_id))] = dates
                dates = replace(dates, weighting=dates.selection)
            self._announce(self._hold(dates, *self._members_on(dates.selection, first)))
            self._next = next(self._schedule)
        while (day := self._next_check) and day < timetable.day and self._is_reached(day):
            self._check(day)
            self._next_check = self.book.timetable.next_check(day + ONE_DAY, self.book.days)
        return len(self.effective_days) > count

    def _check(self, day: date) -> None:
        """Only on a fresh universe: an old one's figures would be those that chose the members."""
        if not (
            fresh := [each for each in self.universes.dates if 0 <= (day - each).days <= self._stale_after]
        ):
            log.info("check of members of %s: not made, since no universe is that recent", day)
            return
        for symbol, finding in self._reviewer.check(day, fresh[-1], self._members_on(day, None)[0]):
            self.warn(f"check of members of {day}: {symbol}: {finding}; it stays unless DATA deletes it")

    def _members_on(self, day: date, first: Review | None) -> tuple[set[str], Collection[str]]:
        """With the spun-off children among them. Before the start, they are not the engine's."""
        if first and first.weighting <= day < self._start:
            basket = held_until(self.book, first, self.history, day)
            return set(basket.symbols()), basket.spun_off
        return members_on(day, self.book.name, self._group, self._start, self.history, self.universes)

    def _hold(self, dates: ReviewDates, members: set[str], children: Collection[str] = ()) -> Review:
        review = self._reviewer.hold(dates, members, children)
        outcome = review.outcome
        for warning in outcome.decisions.warnings:
            self.warn(f"review of {dates.selection}: {warning}")
        log.info(
            "review of %s: selects %d of %d, %d of them new, from the close of %s",
            *(dates.selection, len(outcome.selected), len(outcome.universe)),
            *(len(outcome.selected - members), dates.effective),
        )
        self.effective_days.append(review.effective)
        self._on_review(self.book, review)
        return review

    def _announce(self, review: Review) -> None:
        """The very event that its rebalance.jsonl holds, at the same time."""
        self._give(self.book.stamp(review), self.book.rebalance(review), review)

    def _give(self, ts: int, event: Rebalance, review: Review) -> None:
        self._engine.apply(Batch(NO_TICKS, [TimedEvent(ts, ts, event, f"review of {review.selection}")]))

    def _doubt_the_start(self, review: Review) -> None:
        """Its own event is in the past. A rebalance to the start's basket changes nothing but the status."""
        name, chosen, ts = self.book.name, self.chosen, self.book.family.schedule.closes_at(self._start)
        event = Rebalance(
            id=rebalance_id(name, self._start),
            family=name,
            date=self._start,
            members=tuple(chosen.members),
            as_of=self._start,
            reserves=tuple(chosen.reserves),
            doubts=review.doubts,
        )
        self.start_doubts = rebalance_jsonl(ts, event)
        self._give(ts, event, review)
