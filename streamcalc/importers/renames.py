"""NSE's list of symbol changes, to rename events."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from datetime import date, time
from pathlib import Path
from typing import Annotated, NamedTuple

from streamcalc.core.model.field_rules import Day, matching
from streamcalc.formats.files.read_options import Reading
from streamcalc.formats.tables.whole_table import read_table
from streamcalc.importers import Event
from streamcalc.importers.cells import checked, column_among, refuse_if_empty
from streamcalc.importers.nse import action_event

log = logging.getLogger(__name__)

_STAMP = time(17, 59)  # ahead of that day's other actions, which name the new symbol
_OLD = ("old_symbol", "sm_key_symbol", "previous_symbol", "symbol")
_NEW = ("new_symbol", "sm_new_symbol")
_FROM = ("effective_date", "sm_applicable_from", "applicable_from", "date_of_change", "ex_date", "date")
_UNHEADED = ("company", _OLD[0], _NEW[0], _FROM[0])  # as NSE publishes it today

_Symbol = Annotated[str, matching("a symbol, with no space in it", r"[!-~]{1,128}")]


class SymbolChange(NamedTuple):
    day: date  # the first under the new symbol
    old: str
    new: str


class SymbolHistory:
    """Tells what a company was called on an earlier day."""

    def __init__(self, changes: Iterable[SymbolChange] = ()) -> None:
        self._by_new: dict[str, list[SymbolChange]] = defaultdict(list)
        for change in changes:
            self._by_new[change.new].append(change)

    def symbol_on(self, day: date, symbol_today: str) -> str:
        symbol, until = symbol_today, date.max
        while since := [change for change in self._by_new.get(symbol, ()) if day < change.day < until]:
            until, symbol, _ = max(since)
        return symbol


def rename_events(paths: Iterable[Path], reading: Reading) -> list[Event]:
    return list(map(rename_event, read_symbol_changes(paths, reading)))


def rename_event(change: SymbolChange) -> Event:
    return action_event(change.old, change.day, "rename", _STAMP) | {"new_symbol": change.new}


def read_symbol_changes(paths: Iterable[Path], reading: Reading) -> list[SymbolChange]:
    """In order of date. Logs those that were not understood, and leaves them out."""
    places = {change: place for path in paths for change, place in _rows(path, reading)}
    changes = sorted(change for change in places if change.old != change.new)
    uses = Counter((day, symbol) for day, *symbols in changes for symbol in symbols)
    clear = []
    for change in changes:
        day, old, new = change
        if shared := next((symbol for symbol in (old, new) if uses[day, symbol] > 1), None):
            why = f"another change of that day names {shared}"
            log.warning("%s: %s to %s, from %s: not understood: %s", places[change], old, new, day, why)
        else:
            clear.append(change)
    summary = "%d symbol changes; %d lines keep their symbol; %d were not understood"
    log.info(summary, len(clear), len(places) - len(changes), len(changes) - len(clear))
    return clear


def _rows(path: Path, reading: Reading) -> Iterator[tuple[SymbolChange, str]]:
    table = read_table(path, (), reading, usual={*_OLD, *_NEW, *_FROM}, unheaded=_UNHEADED)
    old = column_among(table, _OLD, "the old symbol")
    new = column_among(table, _NEW, "the new symbol")
    since = column_among(table, _FROM, "the date of the change")
    refuse_if_empty(table, "symbol changes")
    days = checked(table, since, Day, table.dates(since))
    olds, news = (checked(table, column, _Symbol, table.text(column)) for column in (old, new))
    for row, change in zip(table.rows, map(SymbolChange, days, olds, news), strict=True):
        yield change, f"{path}, row {row}"
