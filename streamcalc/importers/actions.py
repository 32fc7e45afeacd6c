"""NSE's export of corporate actions, and the lists in its daily archive, to action events."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date, time
from decimal import Decimal
from pathlib import Path

from streamcalc.core.model.field_rules import Day, Name
from streamcalc.formats.files.read_options import Reading
from streamcalc.formats.tables.header import require
from streamcalc.formats.tables.whole_table import read_table, text_unless_workbook
from streamcalc.importers import Event, daily_archive
from streamcalc.importers.cells import checked, refuse_if_empty
from streamcalc.importers.nse import EQUITY_SERIES, action_event
from streamcalc.importers.purposes import NotUnderstood
from streamcalc.importers.purposes.phrases import Terms, read_purpose
from streamcalc.importers.renames import SymbolHistory

log = logging.getLogger(__name__)

COLUMNS = ("symbol", "series", "purpose", "face_value", "ex_date")
# Actions apply in the order of their stamps: cash and rights go to the shares held before a split or a bonus.
_STAMPS = {
    action: time(18, 0, second)
    for second, action in enumerate(("dividend", "special_dividend", "rights", "split", "bonus"))
}
_is_about_debt = re.compile(r"interest|intrst|\bint pa?y|re?de?mpt", re.IGNORECASE).search
_is_only_about_debt = re.compile(
    r"(?:interest|payment|redemption|principal|partial|part|full|final|and|of|\W)+", re.IGNORECASE
).fullmatch
_may_change_face_value = re.compile(r"spl|sub.?div|consol|reduction|fv|face val", re.IGNORECASE).search


@dataclass
class Line:
    place: str
    symbol: str
    series: str
    purpose: str
    ex_date: date | None
    face_value: Decimal | None
    listed_on: date | None = None  # the day of the daily list that has it
    terms: list[Terms] = field(default_factory=list)
    doubt: str | None = None  # why the line was not understood
    warning: str | None = None
    events: list[Event] = field(default_factory=list)

    def __str__(self) -> str:
        return f"{self.place}: {self.symbol}, ex {self.ex_date or 'no date'}, {self.purpose[:200]!r}"


def action_events(
    paths: Iterable[Path], reading: Reading, renames: SymbolHistory | None = None
) -> list[Event]:
    """Logs each line that was not understood. No part of such a line is imported.

    The export lists past actions under today's symbols. With `renames`, each has the symbol of its ex-date.
    """
    lines = read_export(paths, reading, renames)
    events = {event["id"]: event for line in lines for event in line.events}  # a repeated line counts once
    for line in lines:
        if line.doubt:
            log.warning("%s: not understood: %s", line, line.doubt)
        elif line.warning:
            log.warning("%s: %s", line, line.warning)
    doubtful = sum(bool(line.doubt) for line in lines)
    idle = sum(not line.doubt and not line.terms for line in lines)
    summary = "%d actions from %d lines; %d lines change no level; %d were not understood"
    log.info(summary, len(events), len(lines) - idle - doubtful, idle, doubtful)
    return sorted(events.values(), key=lambda event: (event["ts"], event["id"]))


def read_export(
    paths: Iterable[Path],
    reading: Reading,
    renames: SymbolHistory | None = None,
    *,
    may_be_empty: bool = False,
) -> list[Line]:
    """Each line with its events, or with why it was not understood."""
    renames = renames or SymbolHistory()
    lines = _as_last_listed([line for path in paths for line in _read_lines(path, reading, may_be_empty)])
    by_symbol = defaultdict(list)
    for line in lines:
        try:
            line.terms = _terms(line)
        except NotUnderstood as why:
            line.doubt = str(why)
        by_symbol[line.symbol].append(line)

    for line in lines:
        try:
            line.events = _events(line, by_symbol[line.symbol], renames)
        except NotUnderstood as why:
            line.doubt = str(why)
        if not line.doubt and _pays_as_shares_change(line, by_symbol[line.symbol]):
            line.warning = "taken as per share held before that day's split or bonus; check it"
    return lines


def _read_lines(path: Path, reading: Reading, may_be_empty: bool) -> Iterator[Line]:
    text = daily_archive.text_in_zip(path, "bc") or text_unless_workbook(path, reading)
    usual, listed_on = {*COLUMNS, *daily_archive.COLUMNS}, None
    table = read_table(path, (), reading, usual, text=text and daily_archive.with_quotes(text))
    if "ex_dt" in table.columns:
        require(path, table.columns, daily_archive.COLUMNS)
        table = daily_archive.as_export(table)
        if not (listed_on := daily_archive.day_of_list(path)):
            log.warning(
                "%s: is not named for its day, as bc16122025.csv is, so it amends no other list", path
            )
    require(path, table.columns, COLUMNS)
    if not may_be_empty:
        refuse_if_empty(table, "actions")
    table = table.without("-")
    symbols = checked(table, "symbol", Name, table.text("symbol"))
    days = checked(table, "ex_date", Day, table.dates("ex_date"), optional=True)
    for n, face in enumerate(table.numbers("face_value")):
        series, purpose = table.text("series")[n].upper(), table.text("purpose")[n]
        place = f"{path}, row {table.rows[n]}"
        yield Line(place, symbols[n], series, purpose, days[n], Decimal(face) if face else None, listed_on)


def _as_last_listed(lines: list[Line]) -> list[Line]:
    """A daily list repeats each action until it goes ex, so one that a later list lacks has been changed."""
    lists: dict[date | None, list[Line]] = defaultdict(list)
    for line in lines:
        lists[line.listed_on].append(line)
    settled, coming = lists.pop(None, []), list[Line]()
    for day in sorted(filter(None, lists)):
        listed = {(line.symbol, line.ex_date) for line in lists[day]}
        has_its_own_day = any(ex_date == day for _, ex_date in listed)
        for line in (line for line in coming if (line.symbol, line.ex_date) not in listed):
            if not line.ex_date or line.ex_date < day or (line.ex_date == day and not has_its_own_day):
                settled.append(line)
            elif line.series in EQUITY_SERIES:
                log.warning("%s: left out as moved or withdrawn, since the list of %s lacks it", line, day)
        coming = lists[day]
    return settled + coming


def _terms(line: Line) -> list[Terms]:
    is_equity = not line.series or line.series in EQUITY_SERIES  # the export is of equities
    if _is_about_debt(line.purpose) and (not is_equity if line.series else _is_only_about_debt(line.purpose)):
        return []
    terms = read_purpose(line.purpose)
    if terms and not is_equity:
        raise NotUnderstood(f"the series {line.series!r} is not one of equities")
    return terms


def _events(line: Line, history: list[Line], renames: SymbolHistory) -> list[Event]:
    """`history` is every line of the same symbol."""
    events: list[Event] = []
    for action, stamp in _STAMPS.items():
        if not (terms := _of(line, action)):
            continue
        if (day := line.ex_date) is None:
            raise NotUnderstood("it has no ex-date")
        for other in history:
            if other.ex_date == day and _of(other, action) not in ([], terms):
                raise NotUnderstood(f"it may amend or add to {other.place}")
        event = action_event(renames.symbol_on(day, line.symbol), day, action, stamp)
        if amounts := [each.amount for each in terms if each.amount]:
            event["amount"] = sum(amounts)
        elif len(terms) > 1:
            raise NotUnderstood(f"it gives two ratios for its {action}")
        else:
            event |= {"new": terms[0].new, "held": terms[0].held}
        if terms[0].price:
            event["price"] = terms[0].price
        if terms[0].premium is not None:
            event["price"] = _face_value(line, day, history) + terms[0].premium
        events.append(event)
    return events


def _of(line: Line, action: str) -> list[Terms]:
    return [terms for terms in line.terms if terms.action == action]


def _changes_face_value(line: Line) -> bool:
    """Or may, for all that can be told."""
    return bool(_of(line, "split") if line.terms else _may_change_face_value(line.purpose))


def _face_value(line: Line, day: date, history: list[Line]) -> Decimal:
    """On `day`. The export's column has the face value of the day of the download."""
    changes = {each.ex_date or day: each for each in history if _changes_face_value(each)}
    face = line.face_value or next((each.face_value for each in history if each.ex_date == day), None)
    if later := [when for when in changes if when >= day]:
        splits = _of(changes[min(later)], "split")
        face = splits[0].old_face if splits and min(later) > day else None
    elif changes and any(split.new_face != face for split in _of(changes[max(changes)], "split")):
        face = None
    if face is None and line.face_value is None and line.listed_on:
        raise NotUnderstood(
            "its premium adds to the face value, which only the whole archive or the export has"
        )
    if face is None or face <= 0:
        raise NotUnderstood("the face value on that day, to which the premium adds, is in doubt")
    return face


def _pays_as_shares_change(line: Line, history: list[Line]) -> bool:
    changes = any(
        _of(each, "split") or _of(each, "bonus") for each in history if each.ex_date == line.ex_date
    )
    return changes and any(terms.action not in ("split", "bonus") for terms in line.terms)
