"""The back-test itself: the live engine on DATA, with each review's rebalance given to it in time."""

import logging
from collections.abc import Callable, Collection, Iterable, Iterator
from datetime import date
from typing import Self

from msgspec.structs import replace

from streamcalc.backtest.doubted_counts import Counts
from streamcalc.backtest.history import History
from streamcalc.backtest.last_close import LastClose, RecallingOrder
from streamcalc.backtest.reviewer import STALE_AFTER_DAYS, Reviewer, scheduled
from streamcalc.backtest.start import (
    Chosen,
    StartBasket,
    basket_at_start,
    held_until,
    members_on,
    started,
)
from streamcalc.backtest.start_rates import contradicted
from streamcalc.backtest.track_record import TrackRecord
from streamcalc.backtest.universes import Universes
from streamcalc.core.actions.announcements import key_of
from streamcalc.core.engine import Engine
from streamcalc.core.errors import InputError
from streamcalc.core.instants import NEVER, local_date
from streamcalc.core.model.events import Batch, Rebalance, Reject, TimedEvent, Withdrawal
from streamcalc.core.model.members import unpack
from streamcalc.core.model.records import DayEnded, Output
from streamcalc.core.model.reviews.timetables import ReviewDates
from streamcalc.core.model.ticks import NO_TICKS
from streamcalc.formats.definitions.catalog import RULEBOOKS
from streamcalc.formats.definitions.one_family import base_members_of, catalog_of, exchanges_of
from streamcalc.formats.review_files import rebalance_id, rebalance_jsonl
from streamcalc.replay import driver
from streamcalc.review.decisions import listed
from streamcalc.review.rulebook import Review, Rulebook

log = logging.getLogger(__name__)


class Backtest:
    """Enter it, call `start`, and then go through `outputs`."""

    engine: Engine
    record: TrackRecord
    _on_review: Callable[[Review], None]

    def __init__(
        self,
        book: Rulebook,
        universes: Universes,
        last: date | None = None,
        stale_after: int = STALE_AFTER_DAYS,
        on_warning: Callable[[str], None] | None = None,
    ) -> None:
        self.book, self.universes, self._on_warning = book, universes, on_warning
        self.warnings: list[str] = []
        self._start, self._last = book.family.start.date, last or date.max
        if self._last <= self._start:
            raise InputError(f"the last day, {last}, must be after the start date, {self._start}")
        self.history = History(book.name, book.family, exchanges_of(book.path, book.family))
        self._reviewer = Reviewer(book, universes, self.history, stale_after)
        self.effective_days: list[date] = []  # of the reviews so far
        self.chosen = Chosen()  # for the start, where a review chose it
        self.start_doubts = b""  # the event that tells a replay what that review rested on, if need be
        self.last_close: LastClose | None = None  # once all of `outputs` have been read
        self.provisional: dict[str, ReviewDates] = {}  # reviews yet to be weighted, by their rebalances' keys
        self.rejected = 0  # events
        self._rejects: list[Output] = []
        self._idle: list[Reject] = []  # confirms, which wait for the last review
        self._time_order = RecallingOrder(self._rejects.append)
        self._schedule = scheduled(book, self._start.year - 2)
        self._next = next(self._schedule)
        while self._next.effective <= self._start:
            self._before_start, self._next = self._next, next(self._schedule)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._time_order.__exit__(*error)

    def warn(self, warning: str) -> None:
        self.warnings.append(warning)
        if self._on_warning:
            self._on_warning(warning)

    def start(
        self,
        sources: Iterable[driver.Source],
        basket: StartBasket | None,
        on_review: Callable[[Review], None],
    ) -> None:
        """Reads DATA. Without a `basket`, the last review before the start chooses one.

        Each review is handed over as it is held and then forgotten, since it has a row for every security.
        """
        self._on_review = on_review
        if self.book.path.parent == RULEBOOKS:
            self.warn(
                f"{self.book.name} starts on {self._start} at placeholder FX rates; to set your own, "
                "back-test the copy that `streamcalc init` writes"
            )
        for source, batches in sources:
            self._time_order.add(source, self.history.noting(batches))
        if count := self.history.rebalances_passed_over:
            log.info("DATA's rebalances are not used (%d): the back-test makes its own", count)
        first = None
        if not basket:
            basket = self._basket_of(first := self._hold(self._before_start, set()))
        elif self.book.family.method == "divisor" and not basket.members.by_weight:
            symbols = (security.symbol for security in basket.members.securities)
            shares = dict(zip(symbols, unpack(basket.members.shares), strict=True))
            self._reviewer.counts.at_start = Counts(self._start, shares)
        currencies = {security.currency for security in basket.members.securities}
        for warning in contradicted(self.book.family, currencies, self.history, self.universes):
            self.warn(warning)
        family = started(self.book.family)
        # History comes whole, and not as a file for each day.
        family = replace(family, checks=replace(family.checks, actions_file_days=0))
        catalog = catalog_of(self.book.path, family, *basket)
        self.engine = Engine(catalog, symbols=self.history.symbols)
        group = self.engine.group_of[self.book.name]
        self._group, self.record = group, TrackRecord(self.book.name, group)
        if first:
            self._announce(first)
            if first.doubts and first.effective < self._start:
                self._doubt_the_start(first)
        self._hold_what_is_due(first)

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

    def outputs(self, progress: driver.Progress) -> Iterator[list[Output]]:
        """As `driver.replay` gives them, for closes only."""
        for outputs in driver.calculate(self.engine, self._time_order, progress, closes_only=True):
            if self._hold_what_is_due():
                outputs += self.engine.cut(self.engine.now)  # so that this close's files know of it
            if self._group.timetable.last_day <= self._last:
                self.record.note(outputs, self.effective_days)
                if self._has_no_more_days and any(isinstance(output, DayEnded) for output in outputs):
                    self.last_close = LastClose(self.engine, self.book.name, self._time_order)
            yield self._with_rejects(outputs)
            if driver.is_past(self.engine, self._last):
                break
        if not self.last_close:  # DATA's last events were too far ahead to be taken
            self.last_close = LastClose(self.engine, self.book.name, self._time_order)
        considered, confirmed = self._reviewer.considered, self.history.confirmed
        yield self._with_rejects(
            [], [each for each in self._idle if confirmed[each.origin] not in considered]
        )

    def _with_rejects(self, outputs: list[Output], idle: Iterable[Reject] = ()) -> list[Output]:
        """The calculator rejects a confirm of what no index holds, but a review may yet have a use for it."""
        if confirmed := self.history.confirmed:
            self._idle += (each for each in outputs if isinstance(each, Reject) and each.origin in confirmed)
            outputs = [
                each for each in outputs if not (isinstance(each, Reject) and each.origin in confirmed)
            ]
        outputs = [*self._rejects, *outputs, *idle]
        self._rejects.clear()
        self.rejected += sum(isinstance(output, Reject) for output in outputs)
        return outputs

    @property
    def known_by(self) -> int:
        """Nothing that is stamped later may be carried on."""
        return NEVER if self._last == date.max else self.history.known_by(self._last)

    @property
    def member_days(self) -> int:
        """About how many rows the daily closing files will have in all."""
        last = min(self._last, local_date(self.history.ends_at, "UTC"))
        members = len(self._group.symbols()) * len(self.book.family.index)
        return members * (last - self._start).days * 5 // 7

    @property
    def _has_no_more_days(self) -> bool:
        timetable = self._group.timetable
        return timetable.day > self._last or timetable.opens_at > self.history.ends_at

    def _is_reached(self, day: date) -> bool:
        opens_at = self.book.family.schedule.opens_at(day)
        return day <= self._start or (day <= self._last and opens_at <= self.history.ends_at)

    def _hold_what_is_due(self, first: Review | None = None) -> bool:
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
        return len(self.effective_days) > count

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
        self._on_review(review)
        return review

    def _announce(self, review: Review) -> None:
        """The very event that its rebalance.jsonl holds, at the same time."""
        self._give(self.book.stamp(review), self.book.rebalance(review), review)

    def _give(self, ts: int, event: Rebalance, review: Review) -> None:
        self.engine.apply(Batch(NO_TICKS, [TimedEvent(ts, ts, event, f"review of {review.selection}")]))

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
