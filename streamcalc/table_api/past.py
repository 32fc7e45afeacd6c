"""`history` and `attribution` as functions. Each raises InputError for unusable input."""

from datetime import date
from os import PathLike
from pathlib import Path

import pyarrow as pa

from streamcalc.formats.events.single_event import read_object
from streamcalc.formats.files.arguments import expect, path_of
from streamcalc.history.answers import attribution_of, closes_of
from streamcalc.history.attribution import AttributionRow
from streamcalc.replay.results import CLOSES
from streamcalc.table_api.inputs import day_of
from streamcalc.table_api.results import typed_table

_CLOSES = (*CLOSES, "revision", "reason", "restated", "backtested")


def closes_table(
    source: str | PathLike[str],
    index: str,
    first: date | str | None = None,
    last: date | str | None = None,
    *,
    all_revisions: bool = False,
) -> pa.Table:
    """Oldest first. `source` is a run's folder, a history file, or the output of a replay or a back-test."""
    expect(all_revisions, bool | int | None, "all_revisions", "True or False")
    records = closes_of(*_asked(source, index, first, last), all_revisions=all_revisions)
    closes = (read_object(record) for record in records)
    dated = ({"backtested": False} | close | {"date": date.fromisoformat(close["date"])} for close in closes)
    return typed_table(_CLOSES, ([close.get(column) for column in _CLOSES] for close in dated))


def attribution_table(
    source: str | PathLike[str], index: str, first: date | str | None = None, last: date | str | None = None
) -> pa.Table:
    """The points that each member added from the close of `first` to that of `last`."""
    return typed_table(AttributionRow._fields, attribution_of(*_asked(source, index, first, last)))


def _asked(
    source: str | PathLike[str], index: str, first: date | str | None, last: date | str | None
) -> tuple[Path, str, date, date]:
    expect(index, str, "index", "an index's id")
    for key, day in (("first", first), ("last", last)):
        expect(day, date | str | None, key, "a date")
    days = day_of(first, "first") if first else date.min, day_of(last, "last") if last else date.max
    return path_of(source, "source"), index, *days
