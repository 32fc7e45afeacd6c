"""Knows a file by its content, whatever its name, and gives its events and the lines that made none."""

import hashlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from datetime import date, time
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from streamcalc.core.errors import InputError
from streamcalc.core.exact import Ints
from streamcalc.core.instants import DAY
from streamcalc.core.limits import MAX_SENT_EVENTS, MAX_UNPACKED_BYTES
from streamcalc.formats.daily_prices.header import has_header_of_prices
from streamcalc.formats.event_files.csv_rows import BadRow, EventRows
from streamcalc.formats.event_files.jsonl import read_json_lines
from streamcalc.formats.event_files.price_tables import close_events, datable, prices_in, unread_in
from streamcalc.formats.events.columns import EPOCH_DAY
from streamcalc.formats.events.single_event import excerpt, frame_rows, is_frame, read_object, summary
from streamcalc.formats.files.compression import is_parquet, is_workbook
from streamcalc.formats.files.encodings import read_lines
from streamcalc.formats.files.json_text import as_json
from streamcalc.formats.files.read_options import AS_WRITTEN, Reading
from streamcalc.formats.tables.delimited import split_rows
from streamcalc.formats.tables.header import HEADER_WITHIN
from streamcalc.formats.tables.typed_words import keyword
from streamcalc.importers import Event, actions, daily_archive, derivatives_file
from streamcalc.importers.bhavcopy import prices_of_day
from streamcalc.importers.bhavcopy_file import LAYOUTS, read_any_bhavcopy
from streamcalc.importers.ecb import AT, NAME, fixing_events

if TYPE_CHECKING:
    from streamcalc.formats.daily_prices.prices import DailyPrices


class Found(NamedTuple):
    """An event as it is in JSON: dates are text, and numbers are Decimal or text. It is not yet checked."""

    place: str
    event: dict[str, Any]


class Unread(NamedTuple):
    """A line that was not understood. No part of it is among the events."""

    place: str
    reason: str
    text: str = ""
    symbol: str | None = None
    day: date | None = None


_Part = Found | Unread | str | date  # text is a warning, and a date is one that a list of actions has


@dataclass(frozen=True)
class Kind:
    name: str
    title: str
    headers: Sequence[Sequence[str]]  # a file is of this kind if it has all the columns of one of these
    read: Callable[[Path, Reading], Iterable[_Part]]
    has_times: bool = True  # false if the importer makes them up
    fits: Callable[[Mapping[str, Sequence[str]]], object] | None = None  # its first rows, by column


@dataclass(frozen=True)
class KnownFile:
    path: Path
    kind: Kind
    found: list[Found]
    unread: list[Unread]
    warnings: list[str]
    digest: str  # of what it says, so its name, its packing and its line ends do not count
    ends_unread: bool = False  # its last line is among the unread
    ex_dates: tuple[date, date] | None = None  # the earliest and the latest in a list of actions
    listed_on: date | None = None  # of a list from NSE's daily archive
    prices: "DailyPrices | None" = None  # for which `found` has stand-in times

    @property
    def events(self) -> list[dict[str, Any]]:
        return [each.event for each in self.found]


def read_known_file(path: Path, reading: Reading = AS_WRITTEN) -> KnownFile:
    """Raises InputError if it is of no known kind, or is unusable as a whole."""
    kind, read = _recognise(path, reading)
    prices = prices_in(path, reading) if kind is KINDS["daily_prices"] else None
    prices = prices and datable(prices)
    parts = list(
        islice(read(path, reading) if prices is None else _daily_prices(prices), MAX_SENT_EVENTS + 1)
    )
    if len(parts) > MAX_SENT_EVENTS:
        raise InputError(f"{path}: has more than the limit of {MAX_SENT_EVENTS:,} events; `feed` takes any")
    found = [part for part in parts if isinstance(part, Found)]
    unread = [part for part in parts if isinstance(part, Unread)]
    digest = hashlib.sha256()
    for each in found:
        digest.update(as_json(sorted(each.event.items())))
    days = [part for part in parts if isinstance(part, date)]
    ex_dates = (min(days), max(days)) if days else None
    digest.update(as_json([ex_dates, *(each.text for each in unread)]))
    warnings = [part for part in parts if isinstance(part, str)]
    ends_unread = bool(unread) and parts[-1] is unread[-1]
    listed_on = daily_archive.day_of_list(path) if kind.name == "corporate_actions" else None
    return KnownFile(
        path, kind, found, unread, warnings, digest.hexdigest(), ends_unread, ex_dates, listed_on, prices
    )


def kind_of(path: Path, reading: Reading) -> Kind:
    """By its first lines. Raises InputError if it is of none."""
    return _recognise(path, reading)[0]


def _recognise(path: Path, reading: Reading) -> tuple[Kind, Callable[[Path, Reading], Iterable[_Part]]]:
    wanted = {name for kind in KINDS.values() for header in kind.headers for name in header}
    if daily_archive.name_in_zip(path, "bc"):
        return KINDS["corporate_actions"], _corporate_actions
    if is_workbook(path):
        from streamcalc.formats.tables.xlsx import read_sheet  # openpyxl is slow to import

        rows = read_sheet(path, wanted)[:HEADER_WITHIN]
    else:
        if is_parquet(path):
            return KINDS["events" if prices_in(path, reading) is None else "daily_prices"], _parquet
        with closing(read_lines(path, reading.encoding, MAX_UNPACKED_BYTES)) as lines:
            top = list(islice((line for line in lines if line.strip()), HEADER_WITHIN))
        if any(line.lstrip().startswith("{") and '"type"' in line for line in top):
            return KINDS["events"], _json_lines
        if top and top[0].lstrip().lower().startswith(("<!doctype html", "<html")):
            raise InputError(f"{path}: is a web page, as a download that was refused leaves; fetch it again")
        rows = list(split_rows(top, wanted)[1])
    if not rows:
        raise InputError(f"{path}: is empty")
    for n, row in enumerate(rows, 1):
        names = set(map(keyword, row.cells))
        below = [each.cells for each in rows[n:] if len(each.cells) >= len(row.cells)]
        columns = {keyword(name): [cells[at] for cells in below] for at, name in enumerate(row.cells)}
        for kind in KINDS.values():
            if any(map(names.issuperset, kind.headers)) and (not kind.fits or kind.fits(columns)):
                return kind, kind.read
    if has_header_of_prices(path):
        return KINDS["daily_prices"], KINDS["daily_prices"].read
    raise InputError(
        f"{path}: is not a kind of file that is known: {'; '.join(k.title for k in KINDS.values())}"
    )


def _in_json(place: str, event: Event) -> Found:
    return Found(place, read_object(as_json(event)))


def _records(source: str, parts: Iterable[tuple[Sequence[bytes], Any]]) -> Iterator[_Part]:
    for records, numbers in parts:
        for record, number in zip(records, numbers.tolist(), strict=True):
            if not record.strip():
                continue
            try:
                event = read_object(record)
                rows = list(frame_rows(event)) if is_frame(event) else [event]
            except InputError as error:
                yield Unread(f"{source} {number}", summary(error), excerpt(record))
            else:
                yield from (Found(f"{source} {number}", row) for row in rows)


def _json_lines(path: Path, reading: Reading) -> Iterator[_Part]:
    return _records(f"{path} line", read_json_lines(path, reading))


def _parquet(path: Path, reading: Reading) -> Iterator[_Part]:
    from streamcalc.formats.event_files.parquet import parquet_as_json

    return _records(f"{path} row", parquet_as_json(path, reading))


def _event_table(path: Path, reading: Reading) -> Iterator[_Part]:
    for number, row in EventRows(path, reading, required=("type",)).after(0):
        place = f"{path} row {number}"
        if isinstance(row, BadRow):
            yield Unread(place, row.reason, row.text, row.cells.get("symbol") or None)
        else:
            yield _in_json(place, row)


def _bhavcopy(path: Path, reading: Reading) -> Iterator[_Part]:
    file = read_any_bhavcopy(path, reading)
    yield from file.warnings
    for day, closes in sorted(file.days.items()):
        yield from (
            _in_json(str(path), event) for event in prices_of_day(file.type, day, closes, time(15, 30))
        )


def _corporate_actions(path: Path, reading: Reading) -> Iterator[_Part]:
    found: dict[object, Found] = {}  # by id, so that a repeated line counts once
    lines = actions.read_export([path], reading, may_be_empty=True)
    yield from {line.ex_date for line in lines if line.ex_date}
    for line in lines:
        listed = {"listed_on": line.listed_on} if line.listed_on else {}
        found |= {event["id"]: _in_json(line.place, event | listed) for event in line.events}
        if line.doubt:
            yield Unread(line.place, line.doubt, line.purpose, line.symbol, line.ex_date)
        elif line.warning:
            yield f"{line}: {line.warning}"
    yield from sorted(found.values(), key=lambda each: (each.event["ts"], each.event["id"]))


def _ecb_rates(path: Path, reading: Reading) -> Iterator[_Part]:
    return (_in_json(str(path), event) for event in fixing_events(path, NAME, AT, reading))


def _daily_prices(prices: "DailyPrices") -> Iterator[_Part]:
    yield from unread_in([prices])
    yield from closes_found(prices, (prices.day - EPOCH_DAY) * DAY + DAY // 2)


def closes_found(prices: "DailyPrices", ts: Ints) -> Iterator[Found]:
    return map(Found, (f"{prices.source} row {row}" for row in prices.row.tolist()), close_events(prices, ts))


# The first that fits a header is taken.
KINDS: Mapping[str, Kind] = {
    kind.name: kind
    for kind in (
        Kind(
            "derivatives_bhavcopy",
            "NSE's bhavcopy of derivatives",
            derivatives_file.LAYOUTS,
            _bhavcopy,
            fits=derivatives_file.derivatives_layout,
        ),
        Kind("bhavcopy", "NSE's bhavcopy", LAYOUTS, _bhavcopy),
        Kind(
            "corporate_actions",
            "NSE's corporate actions",
            [actions.COLUMNS, daily_archive.COLUMNS],
            _corporate_actions,
            has_times=False,
        ),
        Kind("events", "streamcalc's events", [("type",)], _event_table),
        Kind("ecb_rates", "the ECB's rates", [("date", "usd")], _ecb_rates),
        Kind("daily_prices", "daily prices", [], lambda path, reading: ()),  # by no one header
    )
}
