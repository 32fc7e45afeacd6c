"""Makes a group's items for the list of what is due."""

from collections.abc import Collection
from datetime import date
from itertools import islice

from streamcalc.core.groups.views import GroupView
from streamcalc.publish.descriptions import as_time
from streamcalc.publish.status.records import MOST_DUE_FAMILIES, Due, DueKind


class Items:
    def __init__(self, group: GroupView) -> None:
        self._group = group

    def make(
        self,
        kind: DueKind,
        what: str,
        day: date,
        deadline: int,
        families: Collection[str],
        since: int | None = None,
        subject: str = "",
    ) -> Due:
        """With `since`, it has needed a person from then."""
        return Due(
            kind=kind,
            what=what,
            day=day,
            deadline=as_time(deadline),
            timezone=self._group.schedule.timezone,
            since=None if since is None else as_time(since),
            families=list(islice(families, MOST_DUE_FAMILIES)),
            count=len(families),
            indices=0 if since is None else self._indices(families),
            subject=subject,
        )

    def _indices(self, families: Collection[str]) -> int:
        group = self._group
        if len(families) == len(group.families):
            return len(group.series)
        return sum(len(group.families[name].index) for name in families)

    def opens_at(self, day: date) -> int:
        return self._group.timetable.hours(day).opens_at

    def closes_at(self, day: date) -> int:
        return self._group.timetable.hours(day).closes_at

    def opens_after(self, day: date) -> int:
        return self.opens_at(self._group.timetable.days.shift(day, 1))
