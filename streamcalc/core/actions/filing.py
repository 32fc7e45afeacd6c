"""Files an announcement, unless it is a repeat or a plain duplicate."""

from msgspec import Struct

from streamcalc.core.actions.announcements import Announced, Announcements, key_of
from streamcalc.core.actions.duplicates import duplicated, nearly_duplicated
from streamcalc.core.model.events import Action, TimedEvent, Withdrawal


class Filed(Struct, frozen=True):
    replaced: Announced | None
    near: list[Action]  # those that it nearly repeats


class Refused(Struct, frozen=True):
    action: Action
    first: Action

    def __str__(self) -> str:
        return (
            f"{self.action} repeats {self.first.id}, and is not applied; if it is another, send it with "
            '"distinct": true'
        )


def file(
    known: Announcements, timed: TimedEvent, event: Announced | Withdrawal, *, refuses_duplicates: bool
) -> Filed | Refused | None:
    """None if it is no news: it equals the known version, or is older than that."""
    if old := known.entries.get(key_of(event)):
        known.backdate(timed, event)
        if old.ts > timed.ts or old.event == (None if isinstance(event, Withdrawal) else event):
            return None
    near = []
    if refuses_duplicates and isinstance(event, Action) and (alike := known.alike(event)):
        if first := duplicated(event, alike):
            return Refused(event, first) if known.refuse(timed, event) else None
        near = nearly_duplicated(event, alike)
    return Filed(known.add(timed, event), near)
