"""The doubts that any kind of family can have, and the words for them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date

from streamcalc.core.model.calendars import calendar_warnings
from streamcalc.core.model.editions import Switches
from streamcalc.core.model.records import Doubt, DoubtCause, Subject, Verdict
from streamcalc.core.ordering.timetable import Timetable

WEIGHT_SLACK = 1e-9  # so that a weight of exactly a threshold reaches it, on any processor
_MOST_NAMED = 20


def listed(texts: Iterable[str], separator: str = ", ") -> str:
    distinct = list(dict.fromkeys(texts))
    more = [f"and {len(distinct) - _MOST_NAMED} more"] if len(distinct) > _MOST_NAMED else []
    return separator.join(distinct[:_MOST_NAMED] + more)


def guessed_days(timetable: Timetable, switches: Switches) -> list[str]:
    day, last_day = timetable.day, timetable.last_day
    if day.year == last_day.year and last_day != timetable.start:
        return []
    ended = [c for c in timetable.days.calendars if day.year not in c.years]
    return calendar_warnings(ended, day, offers_import=switches.offers_import_of_holidays)


def shut_day_reason(shut: Mapping[str, date], calendars: Sequence[str]) -> str:
    days = listed(sorted(map(str, shut.values())))
    return (
        f"{listed(shut)} had prices on {days}, which is no trading day of {' or '.join(calendars)}: "
        "ticks set no price, and official closes are used. If it was one, add "
        f'"open_days = [{days}]" to calendars/{calendars[0]}.toml under the definitions'
    )


def of_families(cause: DoubtCause, found: list[tuple[slice, str, Subject]]) -> Iterator[Doubt]:
    """A doubt of every index of some families, each given by its rows, with the reason and its subject."""
    if reasons := {row: text for rows, text, _ in found for row in range(rows.start, rows.stop)}:
        yield Doubt(cause, reasons, subjects={text: subject for _, text, subject in found})


def hidden_reason(partitions: Sequence[str]) -> str:
    return f"an open transaction hides input on {listed(partitions)}"


def with_hidden_input(verdict: Verdict, partitions: Sequence[str]) -> Verdict:
    """Nobody can know which symbols are on a partition that cannot be read, so every level is in doubt."""
    reasons = dict.fromkeys(range(len(verdict.firm)), hidden_reason(partitions))
    return with_doubts(verdict, [Doubt("hidden_input", reasons)])


def with_doubts(verdict: Verdict, doubts: Sequence[Doubt]) -> Verdict:
    """The verdict with more doubts, whose reasons come before its own."""
    firm, reasons, causes = verdict.firm.copy(), dict(verdict.reasons), dict(verdict.doubted)
    for doubt in reversed(doubts):
        firm[list(doubt.reasons)] = False
        reasons |= {n: f"{text}; {reasons[n]}" if n in reasons else text for n, text in doubt.reasons.items()}
        causes[doubt.cause] = {*causes.get(doubt.cause, ()), *doubt.reasons}
    return Verdict(verdict.coverage, firm, reasons, causes, [*doubts, *verdict.doubts])
