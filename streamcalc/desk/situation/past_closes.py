"""Each index's latest closes, with what a restatement replaced."""

import datetime as dt

from msgspec import Struct
from msgspec.structs import replace

from streamcalc.publish.messages import Close

MOST_DAYS = 60


class PastClose(Struct, frozen=True, gc=False):
    date: dt.date
    level: str
    previous_close: str
    status: str
    reason: str | None
    revision: int
    restated: str | None
    ts: dt.datetime
    currency: str
    first_published: str | None = None


class PastCloses:
    def __init__(self) -> None:
        self._closes: dict[str, dict[dt.date, PastClose]] = {}

    def take(self, close: Close) -> None:
        """In any order, and as often as it comes."""
        days = self._closes.setdefault(close.index, {})
        level, previous = f"{close.level:f}", f"{close.previous_close:f}"
        remarks = close.status, close.reason, close.revision, close.restated
        new = PastClose(close.date, level, previous, *remarks, close.ts, close.currency)
        older, newer = sorted((days.get(close.date, new), new), key=lambda each: each.revision)
        first = older.first_published or newer.first_published or (None if older.revision else older.level)
        days[close.date] = replace(newer, first_published=first if newer.revision else None)
        if len(days) > MOST_DAYS:
            del days[min(days)]

    def of(self, index: str) -> list[PastClose]:
        """Newest first."""
        return sorted(self._closes.get(index, {}).values(), key=lambda each: each.date, reverse=True)
