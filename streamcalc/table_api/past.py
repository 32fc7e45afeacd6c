"""`history` and `attribution` as functions. Each raises InputError for unusable input."""

from datetime import date
from os import PathLike
from pathlib import Path

import pyarrow as pa

from streamcalc.formats.events.single_event import read_object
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
    records = closes_of(Path(source), index, *_days(first, last), all_revisions=all_revisions)
    closes = (read_object(record) for record in records)
    dated = ({"backtested": False} | close | {"date": date.fromisoformat(close["date"])} for close in closes)
    return typed_table(_CLOSES, ([close.get(column) for column in _CLOSES] for close in dated))


def attribution_table(
    source: str | PathLike[str], index: str, first: date | str | None = None, last: date | str | None = None
) -> pa.Table:
    """The points that each member added from the close of `first` to that of `last`."""
    return typed_table(AttributionRow._fields, attribution_of(Path(source), index, *_days(first, last)))


def _days(first: date | str | None, last: date | str | None) -> tuple[date, date]:
    return day_of(first, "first") if first else date.min, day_of(last, "last") if last else date.max
