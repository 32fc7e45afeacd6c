"""Each index's latest closes, with what a restatement replaced, for a desk that may have no history."""

import datetime as dt

from msgspec import Struct
from msgspec.structs import replace

from streamcalc.history.revisions import latest_revisions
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
        both = days.get(close.date, new), new
        [standing] = latest_revisions(both)
        first = next((each.level for each in both if not each.revision), both[0].first_published)
        days[close.date] = replace(standing, first_published=first if standing.revision else None)
        if len(days) > MOST_DAYS:
            del days[min(days)]

    def of(self, index: str) -> list[PastClose]:
        """Newest first."""
        return sorted(self._closes.get(index, {}).values(), key=lambda each: each.date, reverse=True)
