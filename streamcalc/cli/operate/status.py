"""`streamcalc status`."""

from collections import Counter
from datetime import date, datetime
from typing import TYPE_CHECKING, Annotated

import typer

from streamcalc.cli.common.log_options import (
    with_log,
)
from streamcalc.cli.common.options import date_option
from streamcalc.cli.common.printing import counted, plain, print_table

if TYPE_CHECKING:
    from streamcalc.desk.commands.sign_off import SignOff
    from streamcalc.desk.commands.status import FamilyState, Status
    from streamcalc.desk.situation.attention import Concern
    from streamcalc.desk.situation.due import DueItem
    from streamcalc.logs.log import Log

_MOST_ROWS = 200
_MOST_NAMED = 6
_CALM = ("firm", "closed")


@with_log
def status(
    log: "Log",
    as_json: Annotated[bool, typer.Option("--json", help="For programs.")] = False,
    day: Annotated[
        date | None, date_option("date", "Show this day: its closes, who did what, and its sign-off.")
    ] = None,
) -> None:
    """Say whether everything is fine. The exit status is 1 if something needs a person."""
    import asyncio

    from streamcalc.desk.commands.sign_off import read_sign_off
    from streamcalc.desk.commands.status import Status, read_status
    from streamcalc.formats.files import json_text

    with log.plainly():
        found = asyncio.run(read_sign_off(log, day)) if day else asyncio.run(read_status(log))
    if as_json:
        print(json_text.as_json(found).decode())
    elif isinstance(found, Status):
        _print_status(found)
    else:
        print_day(found)
    raise typer.Exit(int(found.needs_person))


def _utc(moment: datetime | None) -> str:
    return f"{moment:%Y-%m-%d %H:%M:%S}" if moment else ""


def _named(names: list[str], count: int) -> str:
    more = count - len(names[:_MOST_NAMED])
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more:,} more" if more else "")


def _print_status(found: "Status") -> None:
    urgent = sum(concern.needs_person for concern in found.attention)
    states = ", ".join(
        f"{n:,} {state}" for state, n in Counter(f.state for f in found.families).most_common()
    )
    verdict = f"{counted(urgent, 'thing needs', 'things need')} a person" if urgent else "All is well"
    print(f"{verdict}. Families: {states or 'none'}.")
    for concern in found.attention[:_MOST_ROWS]:
        _print_concern(concern)
    if not found.families:
        return
    print()
    families = sorted(found.families, key=lambda family: family.state in _CALM)
    rows = (
        (f.family, f.state, _utc(f.last_cut), _lag(f), f.next_day, f.calendar_until or "no end")
        for f in families[:_MOST_ROWS]
    )
    print_table(("Family", "State", "Last cut (UTC)", "Lag", "Next open", "Calendar until"), rows)
    _print_rest(len(families))
    _print_due(found.due)


def _print_concern(concern: "Concern") -> None:
    lines = [f"{'!' if concern.needs_person else '-'} {concern.cause}: {concern.reason}"]
    if concern.since:
        lines.append(f"  since {_utc(concern.since)} UTC")
    if concern.deadline:
        lines.append(f"  deadline {_deadline(concern.deadline, concern.timezone)}")
    if concern.affected:
        names = [
            each.index + ("" if each.weight is None else f" ({each.weight:.1%})") for each in concern.affected
        ]
        lines.append(f"  affects {_named(names, concern.count)}")
    for remedy in concern.remedies:
        lines += [f"  {remedy.advice}", *([f"    {remedy.command}"] if remedy.command else [])]
    print("", *map(plain, lines), sep="\n")


def _lag(family: "FamilyState") -> str:
    if family.lag_records is None:
        return "no worker"
    late = f", {family.overdue_seconds:.0f} s late" if (family.overdue_seconds or 0) >= 2 else ""
    return counted(family.lag_records, "record") + late


def _print_due(items: "list[DueItem]") -> None:
    print("\nDue:" if items else "\nNothing is due.")
    if items:
        rows = (
            (
                "!" if due.needs_person else "-",
                due.day,
                due.what,
                _deadline(due.deadline, due.timezone),
                _named(due.families, due.count),
            )
            for due in items[:_MOST_ROWS]
        )
        print_table(("", "Day", "What", "Deadline", "Families"), rows)
        _print_rest(len(items))


def _deadline(moment: datetime, timezone: str | None) -> str:
    return f"{moment:%Y-%m-%d %H:%M} {timezone}"


def _print_rest(count: int) -> None:
    if count > _MOST_ROWS:
        print(f"and {count - _MOST_ROWS:,} more, which --json lists")


def print_day(found: "SignOff") -> None:
    if found.closes:
        counts = Counter(close.status for close in found.closes)
        print(
            f"Closes of {found.date}: "
            + ", ".join(f"{n:,} {word}" for word, n in sorted(counts.items()))
            + ".\n"
        )
        closes = sorted(found.closes, key=lambda close: (close.status == "firm", not close.restated))
        rows = (
            (
                c.index,
                c.level,
                c.status,
                "; ".join(filter(None, (c.reason, c.restated and f"restated by {c.restated}"))),
            )
            for c in closes[:_MOST_ROWS]
        )
        print_table(("Index", ">Close", "Status", "Why"), rows)
        _print_rest(len(closes))
    else:
        print(f"No close of {found.date} is known: it is no calculation day, still to come, or too old.")
    print("\nInterventions:" if found.interventions else "\nThere was no intervention.")
    if found.interventions:
        print_table(
            ("When (UTC)", "Kind", "What", "Families", "Who", "Why"),
            (
                (_utc(i.ts), i.kind, i.what, _named(i.families, i.family_count), i.who, i.why)
                for i in found.interventions
            ),
        )
    if found.notices:
        print("\nNotices:")
        told = (
            (_utc(n.ts), n.cause, n.reason, _named(n.indices, len(n.indices)))
            for n in found.notices[:_MOST_ROWS]
        )
        print_table(("When (UTC)", "Cause", "Reason", "Indices"), told)
        _print_rest(len(found.notices))
    print("" if found.sign_offs else "\nIt has not been signed off.")
    for each in found.sign_offs:
        because = f": {each.why}" if each.why else "."
        print(plain(f"Signed off by {each.who} at {_utc(each.ts)} UTC{because}"))
    if changed := found.sign_offs and found.sign_offs[-1].changed_since:
        signed = found.sign_offs[-1].revisions
        restated = [index for index in changed if signed.get(index) is not None]
        new = [index for index in changed if signed.get(index) is None]
        for word, names in (("restated", restated), ("published", new)):
            if names:
                print(plain(f"The close of {_named(names, len(names))} has been {word} since it was signed."))
        print(f"To sign the closes as they are now: streamcalc sign-off {found.date}")
