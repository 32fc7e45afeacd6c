"""Reads the daily files, each once and by its content: trading, rates and actions."""

import logging
from collections.abc import Callable, Collection, Iterator, Sequence
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamcalc.backtest.history import History
from streamcalc.core.errors import InputError
from streamcalc.core.instants import instant
from streamcalc.core.model.action_terms import Bonus, Rename, Split, Unusable
from streamcalc.core.model.events import Action, Batch, Fixing, TimedEvent
from streamcalc.core.model.symbols import Symbols
from streamcalc.core.model.ticks import FX, OTHER
from streamcalc.formats.daily_prices.files import read_daily_prices
from streamcalc.formats.definitions.one_family import exchanges_of
from streamcalc.formats.event_files.data_folder import ENDINGS, event_files, read_events, source_of, whole_of
from streamcalc.formats.events.decode import Decoder
from streamcalc.formats.files.json_text import as_json
from streamcalc.formats.files.read_options import Reading
from streamcalc.importers import Event, known_files
from streamcalc.importers.actions import read_export
from streamcalc.importers.bhavcopy import day_in_name
from streamcalc.importers.ecb import AT, NAME, fixing_events
from streamcalc.importers.renames import SymbolChange, SymbolHistory, read_symbol_changes, rename_event
from streamcalc.review.rulebook import Rulebook
from streamcalc.universe.bhavcopies import BhavcopyReader, refuse_any_cut_short
from streamcalc.universe.price_tables import daily_rows
from streamcalc.universe.rates import DailyRates
from streamcalc.universe.trading import DailyRows, Trading

log = logging.getLogger(__name__)


class Market(NamedTuple):
    trading: Trading
    rates: DailyRates
    history: History  # of the actions


def daily_files(paths: Sequence[Path], apart: Sequence[Path]) -> list[Path]:
    """The files named, and those at any depth in the folders named, but for those `apart`."""
    files = [path for path in paths if path.is_file()]
    files += event_files([path for path in paths if not path.is_file()], apart, (*ENDINGS, ".zip", ".xlsx"))
    left_out = {path.resolve() for path in apart}
    return [file for real, file in {file.resolve(): file for file in files}.items() if real not in left_out]


class MarketReader:
    """Keeps what is dated up to `last`."""

    def __init__(self, book: Rulebook, reading: Reading, series: Sequence[str], last: date) -> None:
        self._book, self._reading, self._last = book, reading, last
        self._symbols = Symbols()
        self._bhavcopies = BhavcopyReader(self._symbols, reading, series, last)
        self._rates = DailyRates(book.family)
        self._rows: list[DailyRows] = []
        self._event_files: list[Path] = []
        self._exports: list[Path] = []
        self._changes: list[SymbolChange] = []

    def read(
        self, files: Sequence[Path], wanted: Collection[str], progress: Callable[[str, float], None]
    ) -> Market:
        """`wanted` are the securities' symbols."""
        for n, path in enumerate(files):
            progress("reading", n / len(files))
            try:
                self._take(path)
            except InputError as error:
                if (day_in_name(path) or date.min) <= self._last:
                    raise
                log.warning("passed over a file that is named for a later day: %s", error.args[0])
        if not (rows := [each for each in self._rows if len(each.days)]):
            raise InputError(
                f"none of the files is a bhavcopy or has daily prices, of {self._last} or earlier"
            )
        refuse_any_cut_short(rows, self._symbols)

        events = self._events()
        renames = [each for timed in events.events if (each := _symbol_change(timed))]
        known_as = {*wanted, *(symbol for _, *both in (*renames, *self._changes) for symbol in both)}
        imported = [*map(rename_event, self._changes), *self._exported(renames, known_as)]
        book, decoder = self._book, Decoder(self._symbols, "NSE's actions, event", from_file=True)
        history = History(book.name, book.family, exchanges_of(book.path, book.family), self._symbols)
        history.note(Batch(events.ticks[:0], events.events))
        if imported:
            history.note(decoder.decode(list(map(as_json, imported)), np.arange(len(imported)) + 1))
        self._warn_of_unused(events.events, history, known_as)
        return Market(Trading(rows, self._symbols, known_as), self._rates, history)

    def _take(self, path: Path) -> None:
        if rows := self._bhavcopies.plain(path):
            self._rows.append(rows)
            return
        try:
            self._take_known(path)
        except InputError as problem:
            try:  # NSE's list of symbol changes may have no header to be known by
                self._changes += read_symbol_changes([path], self._reading)
            except InputError:
                raise problem from None

    def _take_known(self, path: Path) -> None:
        match known_files.kind_of(path, self._reading).name:
            case "bhavcopy":
                self._rows.append(self._bhavcopies.untidy(path))
            case "events":
                self._event_files.append(path)
            case "daily_prices" if (prices := read_daily_prices(path, self._reading)) is not None:
                self._rows.append(daily_rows(path, prices, self._symbols, self._last))
            case "corporate_actions":
                self._exports.append(path)
            case "ecb_rates":
                fixings: Iterator[dict[str, Any]] = fixing_events(path, NAME, AT, self._reading)
                for each in fixings:
                    ts = instant(each["ts"])
                    self._rates.add_fixing(NAME, each["pair"], each["date"], each["rate"], ts)
            case other:
                log.warning(
                    "passed over %s: a universe has no use for %s", path, known_files.KINDS[other].title
                )

    def _events(self) -> Batch:
        """Only their rates and actions are of use, since a close has no volume."""

        def without_prices(path: Path) -> Iterator[Batch]:
            for batch in read_events(path, self._symbols, self._reading, trade_ids=False):
                yield Batch(batch.ticks[np.isin(batch.ticks.kind, (FX, OTHER))], batch.events, batch.rejects)

        events = whole_of(((source_of(p), without_prices(p)) for p in self._event_files), keep_unusable=True)
        self._rates.add_spot(events.ticks, self._symbols)
        for timed in events.events:
            if isinstance(fixing := timed.event, Fixing):
                self._rates.add_fixing(fixing.name, fixing.pair, fixing.date, fixing.rate, timed.ts)
        return events

    def _exported(self, renames: list[SymbolChange], known_as: set[str]) -> Iterator[Event]:
        """NSE lists past actions under today's symbols, so even a later rename says whose they are."""
        for line in read_export(self._exports, self._reading, SymbolHistory({*renames, *self._changes})):
            if line.doubt and line.symbol in known_as and (line.ex_date or date.min) <= self._last:
                log.warning("%s: not understood: %s", line, line.doubt)
            yield from (event for event in line.events if event["action"] in ("split", "bonus"))

    def _warn_of_unused(self, events: list[TimedEvent], history: History, known_as: set[str]) -> None:
        for timed in events:
            action = timed.event
            if not (
                isinstance(action, Action) and action.symbol in known_as and action.ex_date <= self._last
            ):
                continue
            if isinstance(action.terms, Unusable):
                log.warning("%s: %s is passed over: %s", timed.origin, action, action.terms.problem)
            elif isinstance(action.terms, Split | Bonus | Rename) and timed.ts > history.known_by(self._last):
                log.warning("%s: %s is passed over: it is stamped after %s", timed.origin, action, self._last)


def _symbol_change(timed: TimedEvent) -> SymbolChange | None:
    if isinstance(action := timed.event, Action) and action.new_symbol:
        return SymbolChange(action.ex_date, action.symbol, action.new_symbol)
    return None
