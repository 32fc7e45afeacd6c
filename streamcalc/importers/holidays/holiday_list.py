"""Reads NSE's list of holidays as its site gives it, or a plain column of dates."""

import io
import re
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from typing import NamedTuple

import msgspec

from streamcalc.core.errors import InputError
from streamcalc.core.model.field_rules import Day
from streamcalc.formats.files.encodings import read_text
from streamcalc.formats.files.read_options import Ambiguous, Reading
from streamcalc.formats.files.validation import read_fields, shown
from streamcalc.formats.tables.delimited import split_rows
from streamcalc.formats.tables.header import Row
from streamcalc.formats.tables.typed_dates import TypedDates

_DATE_COLUMNS = ("tradingdate", "date", "dates", "holidaydate")
_SEGMENT_COLUMNS = ("segment", "product")
_CASH_MARKET = ("cm", "equities", "equity", "capitalmarket")
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_MARKS = "*#^†`"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
# Loose, so that a mistyped date is refused, and not taken for a title or a note.
_is_like_a_date = re.compile(
    rf"(?:[a-z]+day,? )?(?:\d{{1,4}}[-/.]\w{{1,9}}[-/.]\w|\d{{8}}$"
    rf"|\d\d?(?:[a-z]{{2}})?[-/ ]?{_MONTH}|{_MONTH}[-. ]+\d)",
    re.IGNORECASE,
).match


class Holiday(NamedTuple):
    day: date
    has_session: bool  # NSE's asterisk: Muhurat trading, at hours that it announces later


class _Entry(NamedTuple):
    where: str
    written: str
    others: list[str]  # its weekday and its description, if it has them


def read_holidays(path: Path, reading: Reading) -> list[Holiday]:
    entries = list(_entries(path, reading))
    if not entries:
        raise InputError(f"{path}: has no holidays, where a column of dates or NSE's list is expected")
    dates = TypedDates(reading, lambda: enumerate((entry.written for entry in entries), 1))
    found, problems = dict[date, bool](), []
    for where, written, others in entries:
        try:
            day = read_fields(Day, dates.day(written.strip(_MARKS + " ")), key=where)
            named = next((cell for cell in others if cell.lower() in _WEEKDAYS), None)
            if named and named.lower() != _WEEKDAYS[day.weekday()]:
                raise ValueError(f"{day} is a {_WEEKDAYS[day.weekday()].title()}, and the list says {named}")
        except Ambiguous as error:
            raise InputError(f"{where}: {error}") from None
        except ValueError as error:
            problems.append(f"{where}: {error}")
        else:
            is_marked = any("*" in cell or "muhurat" in cell.lower() for cell in (written, *others))
            found[day] = found.get(day, False) or is_marked
    if problems:
        raise InputError(*problems[:20])
    return [Holiday(*each) for each in sorted(found.items())]


def _bare(name: str) -> str:
    return re.sub(r"\(.*\)|[\W_]", "", name.lower())


def _entries(path: Path, reading: Reading) -> Iterator[_Entry]:
    if path.suffix.lower() == ".xlsx":
        from streamcalc.formats.tables.xlsx import read_sheet  # openpyxl is slow to import

        return _of_rows(path, list(read_sheet(path, set(_DATE_COLUMNS))))
    text = read_text(path, reading.encoding)
    if text.lstrip().startswith(("{", "[")):
        return _of_json(path, text)
    if text.lstrip().startswith("<"):
        raise InputError(f"{path}: is a web page, and not the list: save the list as JSON or CSV")
    return _of_rows(path, list(split_rows(io.StringIO(text), _DATE_COLUMNS)[1]))


def _of_json(path: Path, text: str) -> Iterator[_Entry]:
    try:
        listed = msgspec.json.decode(text)
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}") from None
    if isinstance(listed, dict):
        if not (segment := next((name for name in listed if _bare(name) in _CASH_MARKET), None)):
            raise InputError(f"{path}: has no CM, the cash market's segment; it has {shown(list(listed))}")
        listed = listed[segment]
    if not isinstance(listed, list):
        raise InputError(f"{path}: the holidays must be an array, got {shown(listed)}")
    for n, entry in enumerate(listed, 1):
        where = f"{path}, holiday {n}"
        fields = {_bare(k): v for k, v in entry.items()} if isinstance(entry, dict) else {"date": entry}
        written = next((fields.pop(name) for name in _DATE_COLUMNS if name in fields), None)
        if not isinstance(written, str):
            raise InputError(f"{where}: must have a tradingDate, got {shown(entry)}")
        if all(_bare(str(fields.get(name, "cm"))) in _CASH_MARKET for name in _SEGMENT_COLUMNS):
            yield _Entry(where, written, [each.strip() for each in fields.values() if isinstance(each, str)])


def _of_rows(path: Path, rows: list[Row]) -> Iterator[_Entry]:
    """NSE's page has a second table, with a title and a header of its own, for holidays on weekends."""
    names: list[str] = []
    has_begun = False
    for row in rows:
        where, cells = f"{path}, row {row.line}", _with_whole_dates(row.cells)
        filled, bare = list(filter(None, cells)), list(map(_bare, cells))
        if not filled:
            continue
        if row.flaw:
            raise InputError(f"{where}: {row.flaw}")
        dated = [n for n, cell in enumerate(cells) if _is_like_a_date(cell.lstrip("*"))]
        if not dated and not set(bare).isdisjoint(_DATE_COLUMNS):
            names = bare
            continue
        column = next((names.index(name) for name in _DATE_COLUMNS if name in names), None)
        if _is_prose(filled[0]) and not (
            column in dated and len(cells) == len(names) and filled[0][0] not in _MARKS
        ):
            continue
        if not dated and not has_begun and not (names and any(map(str.isdigit, filled))):
            continue  # a title, or a header that we do not know
        if column is None and len(dated) > 1:
            raise InputError(f"{where}: has several dates; give one on each row, or a header with `date`")
        if column is None:
            column = dated[0] if dated else cells.index(filled[0])
        has_begun = True
        if all(
            cell in _CASH_MARKET for name, cell in zip(names, bare, strict=False) if name in _SEGMENT_COLUMNS
        ):
            yield _Entry(where, "".join(cells[column : column + 1]), cells[:column] + cells[column + 1 :])


def _is_prose(cell: str) -> bool:
    """A footnote or a title, which may well name a date."""
    if _is_like_a_date(cell.lstrip("*")):
        return False
    return cell[0] in _MARKS or len(cell.split()) > 4 or bool(re.match(r"(?i)(notes?|source)\b", cell))


def _with_whole_dates(cells: list[str]) -> list[str]:
    """Mends `January 26, 2024`, which a comma parts if it has no quotes."""
    mended: list[str] = []
    for cell in cells:
        if mended and re.fullmatch(r"\d{4}\*?", cell) and re.fullmatch(rf"(?i){_MONTH} \d\d?", mended[-1]):
            mended[-1] += f", {cell}"
        else:
            mended.append(cell)
    return mended
