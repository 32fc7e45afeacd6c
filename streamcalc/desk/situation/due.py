"""What is due across all shards, with what to do about it."""

import datetime as dt
from collections.abc import Iterable
from zoneinfo import ZoneInfo

from msgspec import Struct
from msgspec.structs import replace

from streamcalc.desk.situation.due_remedies import remedies_of
from streamcalc.desk.situation.remedies import Remedies, Remedy
from streamcalc.publish.status.records import DUE_KINDS, MOST_DUE_FAMILIES, Due, DueKind, Report


class DueItem(Struct, frozen=True, kw_only=True):
    kind: DueKind
    what: str
    day: dt.date
    deadline: dt.datetime  # with the offset of `timezone`
    timezone: str
    needs_person: bool
    since: dt.datetime | None  # when it began to need one
    families: list[str]  # the first of `count`
    count: int
    indices: int  # of those families, if it needs a person
    subject: str
    remedies: list[Remedy]


def due_items(reports: Iterable[Report], remedies: Remedies) -> list[DueItem]:
    """What needs a person comes first, and then the nearest deadline."""
    merged: dict[tuple[object, ...], Due] = {}
    for due in (due for report in reports for due in report.due):
        first = merged.setdefault(key := (due.kind, due.what, due.deadline, due.timezone), due)
        if first is not due:
            merged[key] = replace(
                first,
                since=min(filter(None, (first.since, due.since)), default=None),
                families=[*first.families, *due.families][:MOST_DUE_FAMILIES],
                count=first.count + due.count,
                indices=first.indices + due.indices,
            )
    return [
        DueItem(
            kind=due.kind,
            what=due.what,
            day=due.day,
            deadline=due.deadline.astimezone(ZoneInfo(due.timezone)),
            timezone=due.timezone,
            needs_person=due.since is not None,
            since=due.since,
            families=due.families,
            count=due.count,
            indices=due.indices,
            subject=due.subject,
            remedies=remedies_of(due, remedies),
        )
        for due in sorted(merged.values(), key=lambda d: (not d.since, d.deadline, DUE_KINDS.index(d.kind)))
    ]
