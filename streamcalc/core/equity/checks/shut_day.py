"""Members had prices on a day when neither their exchange nor the family was open."""

from collections.abc import Iterator
from datetime import date

import numpy as np

from streamcalc.core.equity.checks.findings import Cut, Finding, Note
from streamcalc.core.groups.doubts import shut_day_reason
from streamcalc.core.instants import local_date


def shut_days(cut: Cut) -> dict[str, date]:
    """By symbol, from the last ticks and official closes."""
    timetable, found = cut.timetable, dict[str, date]()
    if (timetable.day - timetable.last_day).days == 1:
        return found
    securities, lookup = cut.baskets.securities, cut.baskets.lookup
    ts, days = cut.prices.ts[lookup.cells], lookup.closes.day
    for n in np.flatnonzero(lookup.of_shut_days() & (ts > timetable.last_close_at)).tolist():
        found[securities[n].symbol] = local_date(int(ts[n]), securities[n].timezone)
    for n in np.flatnonzero(days > timetable.last_day.toordinal()).tolist():
        if cut.barred.is_shut_day(securities[n].exchange, day := date.fromordinal(days[n])):
            found[securities[n].symbol] = day
    return found


def check(cut: Cut) -> Iterator[Finding]:
    shut = cut.told.shut
    for name, family in cut.baskets.families.items() if shut else ():
        if members := [c.security for c in family.baskets[0].carried if c.security.symbol in shut]:
            own = {member.symbol: shut[member.symbol] for member in members}
            yield Note(
                "shut_day", name, shut_day_reason(own, sorted({member.exchange for member in members}))
            )
