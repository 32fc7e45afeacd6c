"""Tables of daily prices among the events: their rows as official closes, and what is amiss with them."""

import logging
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from streamcalc.core.errors import InputError
from streamcalc.core.exact import Ints, as_decimal
from streamcalc.core.groups.doubts import listed
from streamcalc.core.instants import rfc3339
from streamcalc.core.limits import LARGEST, SMALLEST
from streamcalc.core.model.events import Batch, TimedEvent
from streamcalc.core.model.symbols import REFUSED, Symbols, forms_of
from streamcalc.core.model.ticks import CLOSE, HEARTBEAT, NO_TICKS, ROW_BITS, Ticks, from_columns
from streamcalc.formats.daily_prices.adjusted import Adjusted, adjusted, issues_among
from streamcalc.formats.daily_prices.close_times import FIRST_DAY, LAST_DAY, CloseTimes
from streamcalc.formats.daily_prices.header import may_be_prices
from streamcalc.formats.events.decode import Decoder
from streamcalc.formats.files.json_text import as_json
from streamcalc.formats.files.read_options import Reading

if TYPE_CHECKING:
    from streamcalc.formats.daily_prices.prices import DailyPrices

log = logging.getLogger(__name__)

_BATCH = 1 << 17
_ALIKE = 1e-6  # a vendor's close may have been through a 32-bit float


class Input(NamedTuple):
    """A file or a table in memory: either daily prices, or events that can be read more than once."""

    source: str  # such as "ticks.jsonl line"
    prices: "DailyPrices | None"
    events: Callable[[Symbols], Iterable[Batch]]


def prices_in(path: Path, reading: Reading) -> "DailyPrices | None":
    if not may_be_prices(path, reading):
        return None
    from streamcalc.formats.daily_prices.files import read_daily_prices  # Arrow is slow to import

    return read_daily_prices(path, reading, traded=False)


class PriceTables:
    """`times` is asked only if there is such a table. `adjusted` is known once `sources` has returned."""

    def __init__(
        self, times: Callable[[], CloseTimes], *, with_text: bool = False, first: date = date.min
    ) -> None:
        """`with_text` puts each row's JSON in its `ids`, for sending on. Rows before `first` are left out."""
        self._times, self._with_text, self._first = times, with_text, first
        self.adjusted: list[Adjusted] = []

    def sources(self, inputs: Iterable[Input], symbols: Symbols) -> list[tuple[str, Iterable[Batch]]]:
        inputs = list(inputs)
        if not (tables := [each.prices for each in inputs if each.prices is not None]):
            return [(each.source, each.events(symbols)) for each in inputs]
        times, scratch = self._times(), Symbols()
        batches = (batch for each in inputs if each.prices is None for batch in each.events(scratch))
        events = [timed for batch in batches for timed in batch.events]
        times.expect([timed.event for timed in events])
        self.adjusted = [a for a in adjusted_among(tables, events, times) if a.action.ex_date > self._first]
        for warning in (*unread_in(tables), *conflicts_in(tables), *strangers_in(tables, times)):
            log.warning("%s", warning)
        return [
            (source, events_of(symbols) if prices is None else self._closes(prices, times, symbols))
            for source, prices, events_of in inputs
        ]

    def _closes(self, prices: "DailyPrices", times: CloseTimes, symbols: Symbols) -> Iterator[Batch]:
        if not len(prices := datable(prices, self._first)):
            return
        told = len(times.troubles)
        ts = times.stamps(prices.symbols, prices.symbol, prices.day)
        for trouble in list(times.troubles.values())[told:]:
            log.warning("%s: %s", prices.source, trouble)
        slots = np.array(list(map(symbols.__getitem__, prices.symbols)))
        for start in range(0, len(prices), _BATCH):
            part, stamps = prices.only(slice(start, start + _BATCH)), ts[start : start + _BATCH]
            slot, kind = slots[part.symbol], np.full(len(part), CLOSE, np.uint8)
            ticks = Ticks(stamps, kind, slot, part.close, part.day.astype(float), part.row << ROW_BITS)
            sound = (slot != REFUSED) & (part.close >= SMALLEST) & (part.close <= LARGEST)
            if self._with_text:
                ticks = replace(ticks, ids=np.fromiter(map(as_json, close_events(part, stamps)), object))
            yield Batch(ticks if sound.all() else ticks[sound])
            if len(odd := np.flatnonzero(~sound)):  # the reader of events words a reject
                records = list(map(as_json, close_events(part.only(odd), stamps[odd])))
                decoder = Decoder(symbols, f"{prices.source} row", from_file=True)
                yield Batch(NO_TICKS, [], decoder.decode(records, part.row[odd]).rejects)
        # A family may open only after its members' exchange has closed, and must still have its last day.
        if (opens := times.last_open(prices.symbols, date.fromordinal(prices.day[-1]))) > ts.max():
            heartbeat = [opens], [HEARTBEAT], [0], [0], [0], [prices.row[-1] << ROW_BITS]
            yield Batch(from_columns(heartbeat, [b""] if self._with_text else None))


def datable(prices: "DailyPrices", first: date = date.min) -> "DailyPrices":
    """Without the rows from before `first`, or before any event can be."""
    first = max(first, date.fromordinal(FIRST_DAY))
    if len(prices) and prices.day[-1] > LAST_DAY:
        raise InputError(f"{prices.source}, row {prices.row[-1]}: its date is after the year 2199")
    if old := int(prices.day.searchsorted(first.toordinal())):
        log.warning("%s: left out %d closes from before %s", prices.source, old, first)
    return prices.only(slice(old, None))


def close_events(prices: "DailyPrices", ts: Ints) -> Iterator[dict[str, Any]]:
    """As they are in JSON."""
    stamps = {each: rfc3339(each) for each in np.unique(ts).tolist()}
    columns = (column.tolist() for column in (ts, prices.symbol, prices.day, prices.close))
    for at, symbol, day, close in zip(*columns, strict=True):
        yield {
            "type": "close",
            "ts": stamps[at],
            "symbol": prices.symbols[symbol],
            "date": date.fromordinal(day).isoformat(),
            "price": f"{as_decimal(close):f}",
        }


def unread_in(tables: Sequence["DailyPrices"]) -> Iterator[str]:
    if empty := [table.source for table in tables if not len(table)]:
        yield f"{listed(empty)}: has no prices"
    if own := [table for table in tables if table.unread]:
        yield (
            f"{listed(table.source for table in own)}: nothing is taken from"
            f" {listed(title for table in own for title in table.unread)}; give those as actions"
        )
    if own := [table for table in tables if table.may_be_lowered]:
        yield (
            f"{listed(table.source for table in own)}: has no Adj Close, so yfinance may have lowered Close"
            " for later dividends; download it with auto_adjust=False"
        )


def conflicts_in(tables: Sequence["DailyPrices"]) -> Iterator[str]:
    """Of two tables' closes for one symbol and date. They have one stamp, so only their order decides."""
    counts = Counter(symbol for table in tables for symbol in table.symbols)
    if not (shared := [symbol for symbol, count in counts.items() if count > 1]):
        return
    places, parts = {symbol: n for n, symbol in enumerate(shared)}, []
    for n, table in enumerate(tables):
        place = np.array([places.get(symbol, -1) for symbol in table.symbols], np.int64)[table.symbol]
        rows = (place >= 0) & (table.close > 0)
        keys = table.day[rows].astype(np.int64) * len(shared) + place[rows]
        parts.append((keys, table.close[rows], np.full(len(keys), n)))
    keys, closes, owners = map(np.concatenate, zip(*parts, strict=True))
    order = keys.argsort(kind="stable")
    again = np.flatnonzero(np.diff(keys[order]) == 0)
    earlier, later = order[again], order[again + 1]
    if len(differing := np.flatnonzero(abs(closes[earlier] - closes[later]) > _ALIKE * closes[later])):
        old, new = earlier[differing[0]], later[differing[0]]
        day, at = divmod(int(keys[new]), len(shared))
        yield (
            f"{tables[owners[new]].source}: {shared[at]} closes at {closes[new]:.15g} on"
            f" {date.fromordinal(day)}, but at {closes[old]:.15g} in {tables[owners[old]].source};"
            f" where tables differ the last counts (closes replaced: {len(differing):,})"
        )


def strangers_in(tables: Sequence["DailyPrices"], times: CloseTimes) -> Iterator[str]:
    """Of the tables in which no symbol is a member's."""
    if not (own := [table for table in tables if len(table) and not any(map(times.users_of, table.symbols))]):
        return
    priced = {symbol for table in tables for symbol in table.symbols}
    members = {form: symbol for symbol in times.users.keys() - priced for form in forms_of(symbol)}
    symbols = [symbol for table in own for symbol in table.symbols]
    likes = [f"{s} is not {members[form]}" for s in symbols for form in forms_of(s) if form in members]
    cause = f"{listed(likes)}, and symbols must be equal" if likes else f"it has {listed(symbols)}"
    yield f"{listed(table.source for table in own)}: no symbol there is a member of an index; {cause}"


def adjusted_among(
    tables: Sequence["DailyPrices"], events: Iterable[TimedEvent], times: CloseTimes
) -> list[Adjusted]:
    """Of the symbols that an index may hold."""
    issues = {symbol: own for symbol, own in issues_among(events).items() if times.users_of(symbol)}
    parts = defaultdict(list)
    for table in tables:
        if wanted := [n for n, symbol in enumerate(table.symbols) if symbol in issues]:
            rows = np.flatnonzero(np.isin(table.symbol, wanted) & (table.close > 0))
            rows = rows[table.symbol[rows].argsort(kind="stable")]
            for own in np.split(rows, np.flatnonzero(np.diff(table.symbol[rows])) + 1) if len(rows) else ():
                parts[table.symbols[table.symbol[own[0]]]].append((table.day[own], table.close[own]))
    found: list[Adjusted] = []
    for symbol, series in parts.items():
        days, closes = (np.concatenate(column)[::-1] for column in zip(*series, strict=True))
        days, latest = np.unique(days, return_index=True)
        found += adjusted(issues[symbol], days, closes[latest], times.listed.get(symbol, {}))
    return found


def advice(found: Adjusted) -> str:
    return f"{found}. Use closes as they were traded; if these are, confirm {found.action.symbol} that day"
