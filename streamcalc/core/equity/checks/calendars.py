"""Signs that a calendar is wrong: prices on a day that it calls shut, or a year that it lacks."""

from collections.abc import Iterator
from datetime import date

from streamcalc.core.equity.checks.findings import Cut, Finding, Note
from streamcalc.core.groups.doubts import guessed_days, shut_day_reason
from streamcalc.core.instants import local_date


def shut_days(cut: Cut) -> dict[str, date]:
    """The members whose last tick or official close is of a shut day, each with that day."""
    timetable, found = cut.timetable, dict[str, date]()
    if (timetable.day - timetable.last_day).days == 1:
        return found
    securities, lookup = cut.baskets.securities, cut.baskets.lookup
    ts, days = cut.prices.ts[lookup.cells], lookup.closes.day
    for n in (lookup.of_shut_days(ts) & (ts > timetable.last_close_at)).nonzero()[0].tolist():
        found[securities[n].symbol] = local_date(int(ts[n]), securities[n].timezone)
    for n in (days > timetable.last_day.toordinal()).nonzero()[0].tolist():
        if cut.barred.is_shut_day(securities[n].exchange, day := date.fromordinal(days[n])):
            found[securities[n].symbol] = day
    return found


def check_shut_days(cut: Cut) -> Iterator[Finding]:
    shut = cut.sent.shut
    for name, family in cut.baskets.families.items() if shut else ():
        if members := [security for security in family.securities if security.symbol in shut]:
            own = {member.symbol: shut[member.symbol] for member in members}
            yield Note(
                "shut_day", name, shut_day_reason(own, sorted({member.exchange for member in members}))
            )


def check_end(cut: Cut) -> Iterator[Finding]:
    """Sends a notice on the first day of a year whose holidays the calendar lacks."""
    for text in guessed_days(cut.timetable, cut.rules.checks.switches):
        yield from (Note("calendar_end", name, text) for name in cut.baskets.families)
