"""A family has reached a year whose holidays its calendar lacks. It is told on the first such day."""

from collections.abc import Iterator

from streamcalc.core.equity.checks.findings import Cut, Finding, Note
from streamcalc.core.groups.doubts import (
    guessed_days,
)


def check(cut: Cut) -> Iterator[Finding]:
    for text in guessed_days(cut.timetable):
        yield from (Note("calendar_end", name, text) for name in cut.baskets.families)
