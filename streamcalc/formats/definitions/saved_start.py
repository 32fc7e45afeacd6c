"""The files that `start.state` and `start.history` name."""

from collections.abc import Iterable, Iterator
from datetime import date
from decimal import Decimal
from pathlib import Path

from msgspec.structs import replace

from streamcalc.core.errors import InputError
from streamcalc.core.model.catalog import PastClose, SavedStart
from streamcalc.core.model.definitions import Family
from streamcalc.core.model.members import BaseMembers
from streamcalc.core.state.launch import saved_start
from streamcalc.core.state.redefinition import fixed_changes
from streamcalc.formats.files.csv_text import csv_bytes
from streamcalc.formats.files.read_options import Reading
from streamcalc.formats.stored.versions import STATE
from streamcalc.formats.tables.whole_table import read_table

_HISTORY = ("date", "index", "level", "status", "currency", "backtested")
_MOST_PROBLEMS = 20


def read_saved_start(path: Path, name: str, family: Family, members: BaseMembers | None) -> SavedStart:
    """Raises InputError unless the state is this family's, and the definition still describes it."""
    saved = STATE.read(path)
    if name not in saved.families:
        names = ", ".join(sorted(saved.families)[:5]) or "none"
        raise InputError(f"{path}: has no family {name}, which is this file's name; it has {names}")
    if any(group.timetable.is_open for group in saved.groups if name in group.families):
        raise InputError(f"{path}: was saved during one of {name}'s days, and not at a close")
    if fixed := fixed_changes(replace(saved, since=saved.now), name, family, members):
        raise InputError(
            f"{path}: {', '.join(fixed)} changed since it was saved; undo that, or make the change in the "
            "definition that it came from, and run that again"
        )
    return saved_start(saved, name)


def history_csv(closes: Iterable[PastClose]) -> bytes:
    rows = ((c.date, c.index, c.level, c.status, c.currency, c.backtested, c.base) for c in closes)
    return csv_bytes([(*_HISTORY, "base"), *rows])


def read_history(path: Path, family: Family, reading: Reading) -> list[PastClose]:
    """Oldest first. They are this family's, and lead up to its start."""
    table = read_table(path, _HISTORY, reading, usual=["base"])
    days = [date.fromisoformat(day) if day else None for day in table.dates("date")]
    levels, marks = table.numbers("level"), table.booleans("backtested")
    bases = table.numbers("base")
    ids, statuses, currencies = map(table.text, ("index", "status", "currency"))
    indices, start = {index.id: index for index in family.index}, family.start.date
    closes: dict[tuple[date, str], PastClose] = {}

    def faults(n: int) -> Iterator[tuple[str, str]]:
        day, index = days[n], indices.get(ids[n])
        if not index:
            yield "index", f"must be one of this family's, got {ids[n]!r}"
        elif currencies[n] != index.currency:
            yield "currency", f"must be {index.currency}, as for {index.id}, got {currencies[n]!r}"
        if not day or day > start:
            yield "date", f"must be a day up to the start, {start}, got {day or 'none'}"
        elif (day, ids[n]) in closes:
            yield "date", f"{ids[n]} has a close of {day} already"
        if not levels[n] or Decimal(levels[n]) < 0:
            yield "level", "must be a number, 0 or more"
        elif index and day == start and Decimal(levels[n]) != index.level:
            yield "level", f"is {levels[n]}, but {index.id} starts from {index.level:f} on that day"
        if statuses[n] not in ("firm", "indicative"):
            yield "status", f"must be firm or indicative, got {statuses[n]!r}"
        if bases[n] and Decimal(bases[n]) < 0:
            yield "base", "must be empty, or a number, 0 or more"
        if marks[n] is None:
            yield "backtested", "must be true or false"

    problems: list[str] = []
    for n, day in enumerate(days):
        if found := [f"{table.where(n, column)}: {fault}" for column, fault in faults(n)]:
            problems += found
        elif day:
            level, mark, base = Decimal(levels[n]), bool(marks[n]), Decimal(bases[n]) if bases[n] else None
            closes[day, ids[n]] = PastClose(day, ids[n], level, statuses[n], currencies[n], mark, base)
    if problems or not closes:
        raise InputError(*problems[:_MOST_PROBLEMS] or [f"{path}: there are no closes"])
    return sorted(closes.values(), key=lambda close: close.date)
