"""Series of closing levels, from our own output and from the files in which providers publish theirs."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import date
from decimal import Decimal
from pathlib import Path

import msgspec

from streamcalc.core.errors import InputError
from streamcalc.formats.files.encodings import read_text
from streamcalc.formats.files.read_options import Reading
from streamcalc.formats.tables.typed_words import NOTHING, keyword
from streamcalc.formats.tables.whole_table import Table, read_table

Series = dict[date, Decimal]  # in order of date

_DATES = (
    *("date", "index_date", "historicaldate", "trade_date", "trading_date", "effective_date"),
    *("observation_date", "day", "timestamp", "datetime", "time", "dates", "exchange_date", "as_of_date"),
)
_LEVELS = (
    *("level", "close", "closing_index_value", "total_returns_index", "total_return_index", "index_level"),
    *("index_value", "closing_level", "close_price", "closing_price", "px_last", "last", "value", "price"),
    *("indexvalue", "close/last", "close*", "last_price"),
)
_NAMES = ("index", "index_name", "indexname", "index_id", "ticker")
_starts_with_date = re.compile(r"\d{4}-\d\d-\d\d").match
_is_bracketed = re.compile(r"(<[^<>]+>[,;\t]?)+\s*").fullmatch
_STACKED = re.compile(
    r"(?:Price|Ticker)([,;\t])(.*?)\r?\n(Ticker|Price)\1(.*?)\r?\n(?:Date|Datetime)\1+(?=\r?\n)"
)
_LABELS = re.compile(r"(?:[^,;\t\n]*: *[,;\t].*\n)+")  # MSCI's "Index Level :,Price" is no header
# In UTC, a time other than midnight may be of another day than the exchange's.
_LOCAL_TIME = re.compile(r"[T ]\d\d?:\d\d(:\d\d(\.0+)?)?( ?[AP]M)?([-+](?!00:?00)\d\d:?\d\d)?$")


class _Record(msgspec.Struct):
    type: str
    index: str = ""
    day: date | None = msgspec.field(default=None, name="date")
    level: Decimal | None = None


def read_series(path: Path, reading: Reading, column: str | None = None) -> dict[str, Series]:
    """By the name of the index, or "" where the file gives none. A folder stands for its closes.csv."""
    path = path / "closes.csv" if path.is_dir() else path
    if path.name.lower().endswith((".jsonl", ".jsonl.gz")):
        return _of_records(path, reading)
    usual = (*_DATES, *_LEVELS, *_NAMES, *([keyword(column)] if column else []))
    text = None if path.suffix.lower() == ".xlsx" else _with_full_header(read_text(path, reading.encoding))
    return series_of(read_table(path, (), reading, usual, unheaded=("date", "level"), text=text), column)


def _with_full_header(text: str) -> str:
    """pandas leaves an index of dates unnamed. Some downloads end each row but the header with a separator.

    Stooq and MetaStock put each name in angle brackets.
    """
    if labels := _LABELS.match(text):
        return "\n" * labels[0].count("\n") + text[labels.end() :]
    header, _, body = _with_one_header(text).partition("\n")
    if _is_bracketed(header):
        header = re.sub("[<>]", "", header).replace("DTYYYYMMDD", "DATE")
    rows = [row for row in body.splitlines() if row]
    if header.startswith(",") and rows and _starts_with_date(rows[0]) and "date" not in header.lower():
        header = "date" + header
    for mark in ",;":
        if rows and all(row.endswith(mark) and row.count(mark) == header.count(mark) + 1 for row in rows):
            header += mark
    return f"{header}\n{body}"


def _with_one_header(text: str) -> str:
    """yfinance writes three rows: the fields, their tickers, and the name of the first column."""
    if not (found := _STACKED.match(text)):
        return text
    separator = found[1]
    first, second = found[2].split(separator), found[4].split(separator)
    fields, tickers = (first, second) if found[3] == "Ticker" else (second, first)
    names = map(" ".join, zip(fields, tickers, strict=False)) if len(set(tickers)) > 1 else fields
    return separator.join(["date", *names]) + "\n\n" + text[found.end() :]  # rows keep their numbers


def series_of(table: Table, column: str | None = None) -> dict[str, Series]:
    header = f"its header has {', '.join(table.columns)}"
    if not (dated := _first(table, _DATES)):
        raise InputError(f"{table.path}: no column date; {header}")
    named = _first(table, _NAMES)
    others = [name for name in table.columns if name not in (dated, named)]
    if column and keyword(column) not in table.columns:
        raise InputError(f"{table.path}: no column {column}; {header}")
    levels = (
        keyword(column) if column else _first(table, _LEVELS) or (others[0] if len(others) == 1 else None)
    )
    if not levels and named and not others:
        levels, named = named, None  # `date,index`, with the level under "index"
    if not levels:
        raise InputError(f"{table.path}: no column level or close, so name the one to take; {header}")
    table = table.without(*NOTHING)
    table = table.only([n for n, cell in enumerate(table.columns[levels]) if cell])
    days = [_LOCAL_TIME.sub("", cell) for cell in table.columns[dated]]
    table = replace(table, columns=table.columns | {dated: days})
    names = table.text(named) if named else [""] * len(table)
    if named != "index":  # a provider's own name, whose letter case may change over the years
        spellings: dict[str, str] = {}
        names = [spellings.setdefault(name.casefold(), name) for name in names]
    found: dict[str, Series] = {}
    for n, (name, day, cell) in enumerate(zip(names, table.dates(dated), table.numbers(levels), strict=True)):
        if not day:
            raise InputError(f"{table.where(n, dated)}: is missing")
        if (level := Decimal(cell)) < 0:
            raise InputError(f"{table.where(n, levels)}: must be a number, 0 or more, got {cell}")
        if (first := found.setdefault(name, {}).setdefault(date.fromisoformat(day), level)) != level:
            raise InputError(f"{table.where(n, levels)}: {day} has {level} here, and {first} above")
    return _in_order(found, table.path)


def _first(table: Table, names: Iterable[str]) -> str | None:
    return next((name for name in names if name in table.columns), None)


def _of_records(path: Path, reading: Reading) -> dict[str, Series]:
    """A restated close comes later, and wins."""
    found: dict[str, Series] = {}
    for number, line in enumerate(read_text(path, reading.encoding).split("\n"), 1):
        try:
            record = msgspec.json.decode(line, type=_Record) if line.strip() else None
        except msgspec.DecodeError as error:
            raise InputError(f"{path}, line {number}: is no record of levels: {error}") from None
        if record and record.type == "close" and record.day and record.level is not None:
            found.setdefault(record.index, {})[record.day] = record.level
    return _in_order(found, path)


def _in_order(found: dict[str, Series], path: Path) -> dict[str, Series]:
    if not found:
        raise InputError(f"{path}: has no closing levels")
    return {name: dict(sorted(series.items())) for name, series in found.items()}


def one_of(names: Sequence[str], wanted: str | None, option: str) -> str:
    """The index that an `option` names, in any letter case; or else the only one."""
    found = [name for name in names if name == wanted] or [
        name for name in names if wanted is None or name.casefold() == wanted.casefold()
    ]
    if len(found) != 1:
        choices = ", ".join(name or "one without a name" for name in names[:20])
        raise InputError(f"{option}: must name one of {choices}" + (f", got {wanted!r}" if wanted else ""))
    return found[0]
