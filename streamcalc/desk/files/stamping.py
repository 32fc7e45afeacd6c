"""The time that each event of a file is sent with."""

from collections.abc import Iterable
from contextlib import suppress
from datetime import date, timedelta
from typing import Any, NamedTuple

from streamcalc.core.errors import InputError
from streamcalc.core.instants import day_start, local_date
from streamcalc.core.limits import MAX_GAP_DAYS
from streamcalc.formats.events.timestamps import read_time
from streamcalc.importers.known_files import KnownFile

TICKS = ("trade", "cancel", "quote", "fx")  # a price is as old as its trade
_DAYS_BEFORE, _DAYS_AFTER = timedelta(90), timedelta(7)


class Stamps(NamedTuple):
    clock: str
    now: int  # the run's time

    def of(self, event: dict[str, Any], own: int | None) -> int:
        if own is None:
            return self.now
        if self.clock == "event":
            return own
        return min(own, self.now) if event.get("type") in TICKS else self.now


def own_time(file: KnownFile, event: dict[str, Any]) -> int | None:
    """Raises InputError if it cannot be read."""
    return read_time(event["ts"]) if file.kind.has_times and event.get("ts") is not None else None


def last_time(file: KnownFile) -> int:
    last = 0
    for event in file.events:
        with suppress(InputError):
            last = max(last, own_time(file, event) or 0)
    return last


def day_of(event: dict[str, Any]) -> date | None:
    with suppress(ValueError, TypeError):
        return date.fromisoformat(event.get("date") or event.get("ex_date") or "")
    with suppress(InputError, KeyError):
        return local_date(read_time(event["ts"]), "UTC")
    return None


def before_any_worker(files: Iterable[KnownFile], clock: str | None, present: int, latest: int) -> Stamps:
    """Unless the `clock` is given, files about the present are for the wall clock, and others are not.

    Event time has not begun, so what has no time is stamped early enough to hold nothing back: like the
    `latest` announcement in the log, or else long before the files' first day.
    """
    today = local_date(present, "UTC")
    days = {day for file in files for event in file.events if (day := day_of(event))} or {today}
    if clock == "wall" or (not clock and min(days) - _DAYS_BEFORE <= today <= max(days) + _DAYS_AFTER):
        return Stamps("wall", present)
    return Stamps(
        "event", latest or day_start(max(min(days), date(1982, 1, 1)) - timedelta(MAX_GAP_DAYS), "UTC")
    )
