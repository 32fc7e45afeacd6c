"""The back-test itself: the live engine on DATA, with each review's rebalance given to it in time."""

import logging
from collections.abc import Callable, Collection, Iterable, Iterator
from datetime import date
from typing import Self

from msgspec.structs import replace

from streamcalc.backtest.history import History
from streamcalc.backtest.reviewer import STALE_AFTER_DAYS, Reviewer, scheduled
from streamcalc.backtest.start import Chosen, StartBasket, basket_at_start, started
from streamcalc.backtest.track_record import TrackRecord
from streamcalc.backtest.universes import Universes
from streamcalc.core.engine import Engine
from streamcalc.core.errors import InputError
from streamcalc.core.instants import local_date
from streamcalc.core.model.events import Batch, Rebalance, Reject, TimedEvent
from streamcalc.core.model.records import Output
from streamcalc.core.model.ticks import NO_TICKS
from streamcalc.formats.definitions.catalog import RULEBOOKS
from streamcalc.formats.definitions.one_family import base_members_of, catalog_of, exchanges_of
from streamcalc.formats.event_files.time_order import TimeOrder
from streamcalc.formats.review_files import rebalance_id
from streamcalc.replay import driver
from streamcalc.review.dates import ReviewDates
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
        self.rejected = 0  # events
        self._rejects: list[Output] = []
        self._time_order = TimeOrder(self._rejects.append)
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
        catalog = catalog_of(self.book.path, started(self.book.family), *basket)
        self.engine = Engine(catalog, symbols=self.history.symbols)
        group = self.engine.group_of[self.book.name]
        self._group, self.record = group, TrackRecord(self.book.name, group)
        if first:
            self._announce(first)
        self._hold_what_is_due()

    def _basket_of(self, review: Review) -> StartBasket:
        chosen = self.chosen = basket_at_start(self.book, review, self.history)
        if chosen.left_out:
            self.warn(
                "left out of the start, as spun-off children that have no price yet or are about to leave: "
                f"{listed(chosen.left_out)}"
            )
        if review.weighting < self._start < self.history.first_close:
            self.warn(
                f"DATA has no closes up to the start date, {self._start}, so the index starts on the "
                "universe's prices, and its first day bears all of the move since"
            )
        return StartBasket(base_members_of(chosen.members), chosen.reserves)

    def outputs(self, progress: driver.Progress) -> Iterator[list[Output]]:
        """As `driver.replay` gives them, for closes only."""
        for outputs in driver.calculate(self.engine, self._time_order, progress, closes_only=True):
            if self._hold_what_is_due():
                outputs += self.engine.cut(self.engine.now)  # so that this close's files know of it
            if self._group.timetable.last_day <= self._last:
                self.record.note(outputs, self.effective_days)
            yield self._with_rejects(outputs)
            if driver.is_past(self.engine, self._last):
                return
        yield self._with_rejects([])

    def _with_rejects(self, outputs: list[Output]) -> list[Output]:
        outputs = [*self._rejects, *outputs]
        self._rejects.clear()
        self.rejected += sum(isinstance(output, Reject) for output in outputs)
        return outputs

    @property
    def member_days(self) -> int:
        """About how many rows the daily closing files will have in all."""
        last = min(self._last, local_date(self.history.ends_at, "UTC"))
        members = len(self._group.symbols()) * len(self.book.family.index)
        return members * (last - self._start).days * 5 // 7

    def _is_reached(self, day: date) -> bool:
        opens_at = self.book.family.schedule.opens_at(day)
        return day <= self._start or (day <= self._last and opens_at <= self.history.ends_at)

    def _hold_what_is_due(self) -> bool:
        """A review is held once the engine has no more days to calculate up to its selection day."""
        timetable, count = self._group.timetable, len(self.effective_days)
        while (dates := self._next).selection < timetable.day and self._is_reached(dates.selection):
            if not self._is_reached(dates.weighting):
                self.warn(
                    f"review of {dates.selection}: its weights are provisional, because the back-test ends "
                    f"before its weighting day, {dates.weighting}"
                )
                dates = replace(dates, weighting=dates.selection)
            basket = self._group.basket(self.book.name)
            members = self.history.renamed(basket.symbols(), timetable.last_day, dates.selection)
            self._announce(self._hold(dates, set(members.values()), basket.spun_off))
            self._next = next(self._schedule)
        return len(self.effective_days) > count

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
        name, outcome, ts = self.book.name, review.outcome, self.book.stamp(review)
        event = Rebalance(
            id=rebalance_id(name, review.effective),
            family=name,
            date=review.effective,
            members=tuple(outcome.members),
            as_of=review.weighting,
            reserves=tuple(outcome.reserves),
        )
        self.engine.apply(Batch(NO_TICKS, [TimedEvent(ts, ts, event, f"review of {review.selection}")]))
