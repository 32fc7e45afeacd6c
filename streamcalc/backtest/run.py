"""The back-test itself: the live engine on DATA, for one family and those that it derives from."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import date
from functools import partial
from operator import countOf
from typing import Self

from msgspec.structs import replace

from streamcalc.backtest.going_live.last_close import LastClose, RecallingOrder
from streamcalc.backtest.history import History
from streamcalc.backtest.reviewer import STALE_AFTER_DAYS
from streamcalc.backtest.reviewing import OnReview, Reviewing
from streamcalc.backtest.start import StartBasket, close_times, started
from streamcalc.backtest.track_record import TrackRecord
from streamcalc.backtest.universes import Universes
from streamcalc.core.engine import Engine
from streamcalc.core.errors import InputError
from streamcalc.core.instants import NEVER, local_date
from streamcalc.core.model.catalog import Catalog
from streamcalc.core.model.events import Reject
from streamcalc.core.model.records import DayEnded, Levels, Output
from streamcalc.core.model.symbols import Symbols
from streamcalc.formats.daily_prices.adjusted import Adjusted
from streamcalc.formats.definitions.catalog import RULEBOOKS
from streamcalc.formats.definitions.lineage import Defined
from streamcalc.formats.definitions.one_family import catalog_of, exchanges_of, joined_catalogs
from streamcalc.formats.event_files.price_tables import Input, PriceTables
from streamcalc.replay import driver
from streamcalc.replay.adjusted_closes import doubting
from streamcalc.review.rulebook import Rulebook

_LONGEST_REVIEW = 45  # days from its weighting to its taking effect


class Backtest:
    """Of the family `name` in its `lineage`. Enter it, call `start`, and then go through `outputs`."""

    engine: Engine
    records: dict[str, TrackRecord]

    def __init__(
        self,
        name: str,
        lineage: Mapping[str, Defined],
        universes: Callable[[Rulebook], Universes] | None,
        last: date | None = None,
        stale_after: int = STALE_AFTER_DAYS,
        on_warning: Callable[[str], None] | None = None,
    ) -> None:
        self.name, self.lineage, self.family = name, lineage, lineage[name].family
        self._on_warning, self._last = on_warning, last or date.max
        self.warnings: list[str] = []
        if self._last <= (start := self.family.start.date):
            raise InputError(f"the last day, {last}, must be after the start date, {start}")
        books = {
            each.name: Rulebook.of(*each) for each in lineage.values() if self._reviews(each, bool(universes))
        }
        if universes and not books:
            self.warn(f"the universes are not used, since {name} rests on no review")
        replayed = {each.name for each in lineage.values() if each.family.holds_shares} - books.keys()
        self.symbols = Symbols()
        self.histories = {
            each: History(each, family, exchanges_of(path, family), self.symbols, replayed)
            for each, (family, path) in lineage.items()
        }
        self.history = self.histories[name]
        self._universes = {each: universes(book) for each, book in books.items() if universes}
        self._adjusted: list[Adjusted] = []
        self.reviewing = {
            each: Reviewing(
                book, self._universes[each], self.histories[each], self._last, stale_after, self.warner(each)
            )
            for each, book in books.items()
            if universes
        }
        self.last_close: LastClose | None = None  # once all of `outputs` have been read
        self.rejected = 0  # events
        self._rejects: list[Output] = []
        self._idle: list[Reject] = []  # confirms, which wait for the last review
        self._time_order = RecallingOrder(self._rejects.append)

    def _reviews(self, each: Defined, has_universes: bool) -> bool:
        """Whether the back-test holds a family's reviews. A parent can do with DATA's rebalances."""
        family, is_parent = each.family, each.name != self.name
        if not family.holds_shares or (is_parent and not family.review):
            return False
        if has_universes or not family.review:  # the rulebook says what is missing
            return True
        if not (is_parent and family.start.members):
            raise InputError(f"{each.path}: has reviews, so the back-test needs their universes: --universes")
        self.warner(each.name)("there are no universes to hold its reviews on, so DATA's rebalances are used")
        return False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._time_order.__exit__(*error)

    def warn(self, warning: str, prefix: str = "") -> None:
        self.warnings.append(prefix + warning)
        if self._on_warning:
            self._on_warning(prefix + warning)

    def warner(self, name: str) -> Callable[[str], None]:
        """For warnings about one family. A parent's begin with its name."""
        return partial(self.warn, prefix="" if name == self.name else f"{name}: ")

    def start(
        self, inputs: Iterable[Input], baskets: Mapping[str, StartBasket | None], on_review: OnReview
    ) -> None:
        """Reads DATA. `baskets` are by family."""
        if self.lineage[self.name].path.parent == RULEBOOKS:
            self.warn(
                f"{self.name} starts on {self.family.start.date} at placeholder "
                f"{'prices' if self.family.futures else 'FX rates'}; to set your own, "
                "back-test the copy that `streamcalc init` writes"
            )
        tables = PriceTables(partial(close_times, self.lineage, baskets, self._universes))
        for source, batches in tables.sources(inputs, self.symbols):
            for history in self.histories.values():
                batches = history.noting(batches)
            self._time_order.add(source, batches)
        found = (*self.history.adjusted_closes(), *tables.adjusted)
        self._adjusted = list({each.action.id: each for each in found}.values())
        catalogs = [self._catalog(each, baskets[each.name], on_review) for each in self.lineage.values()]
        self.engine = Engine(joined_catalogs(catalogs), symbols=self.symbols)
        self.records = {
            name: TrackRecord(name, self.engine.group_of[name], self._last) for name in self.lineage
        }
        for reviewing in self.reviewing.values():
            reviewing.join(self.engine)

    def _catalog(self, each: Defined, basket: StartBasket | None, on_review: OnReview) -> Catalog:
        family = started(*each)
        if reviewing := self.reviewing.get(each.name):
            basket = reviewing.first_basket(basket, on_review)
        elif family.holds_shares and not basket:
            raise InputError(f"{each.path}: start.members: is missing")
        # History comes whole, and not as a file for each day.
        family = replace(family, checks=replace(family.checks, actions_file_days=0))
        return catalog_of(each.path, family, *basket or ())

    @property
    def needs_trade_ids(self) -> bool:
        return any(each.family.futures for each in self.lineage.values())

    @property
    def record(self) -> TrackRecord:
        return self.records[self.name]

    def outputs(self, progress: driver.Progress) -> Iterator[list[Output]]:
        """As `driver.replay` gives them, for closes only."""
        engine, reviewing = self.engine, self.reviewing
        run = driver.calculate(engine, self._time_order, progress, closes_only=True)
        for outputs in doubting(engine, self._adjusted, run, _LONGEST_REVIEW if reviewing else 0):
            if sum(each.hold_what_is_due() for each in reviewing.values()):
                outputs += engine.cut(engine.now)  # so that this close's files know of it
            for name, record in self.records.items():
                record.note(outputs, reviewing[name].effective_days if name in reviewing else [])
            if any(map(_ends_a_day, outputs)) and self._has_no_more_days:
                self.last_close = LastClose(engine, self._time_order)  # again, if a close comes late
            yield self._with_rejects(outputs)
            if self._last < date.max and driver.is_past(engine, self._last):
                break
        if not self.last_close:  # DATA's last events were too far ahead to be taken
            self.last_close = LastClose(engine, self._time_order)
        considered = {symbol for each in reviewing.values() for symbol in each.considered}
        confirmed = self.history.confirmed
        yield self._with_rejects(
            [], [each for each in self._idle if confirmed[each.origin] not in considered]
        )

    def _with_rejects(self, outputs: list[Output], idle: Iterable[Reject] = ()) -> list[Output]:
        """The calculator rejects a confirm of what no index holds, but a review may yet have a use for it."""
        if self.reviewing and (confirmed := self.history.confirmed):
            self._idle += (each for each in outputs if isinstance(each, Reject) and each.origin in confirmed)
            outputs = [
                each for each in outputs if not (isinstance(each, Reject) and each.origin in confirmed)
            ]
        outputs = [*self._rejects, *outputs, *idle]
        self._rejects.clear()
        self.rejected += countOf(map(type, outputs), Reject)
        return outputs

    @property
    def known_by(self) -> int:
        """Nothing that is stamped later may be carried on."""
        return NEVER if self._last == date.max else self.history.known_by(self._last)

    @property
    def member_days(self) -> int:
        """About how many rows the daily closing files will have in all."""
        last = min(self._last, local_date(self.history.ends_at, "UTC"))
        members = sum(len(group.symbols()) * len(group.series) for group in self.engine.groups)
        return members * (last - self.family.start.date).days * 5 // 7

    @property
    def _has_no_more_days(self) -> bool:
        return all(
            each.last_day <= self._last
            and not each.is_open
            and (each.day > self._last or each.opens_at > self.history.ends_at)
            for each in (group.timetable for group in self.engine.groups)
        )


def _ends_a_day(output: Output) -> bool:
    return isinstance(output, DayEnded) or (isinstance(output, Levels) and output.close is not None)
