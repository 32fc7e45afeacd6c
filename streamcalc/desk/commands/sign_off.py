"""A day's sign-off: which closes are firm, which are not and why, and every intervention."""

import datetime as dt
from decimal import Decimal

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from streamcalc.desk.commands.listening import listening
from streamcalc.desk.situation.shards import Shards
from streamcalc.host_clock import CLOCK
from streamcalc.logs.log import Log
from streamcalc.logs.records import Record
from streamcalc.publish.messages import Close, Directory, Intervention, Notice

_decode = msgspec.json.Decoder(Close | Notice | Directory | Intervention).decode
_TOLD_AS_INTERVENTIONS = ("hold", "resume", "override", "confirm")
_MARGIN_SECONDS = 3 * 86_400


class DayClose(Struct, frozen=True):
    index: str
    status: str  # firm, indicative or missing
    level: Decimal | None = None
    reason: str | None = None
    revision: int | None = None
    restated: str | None = None


class DayNotice(Struct):
    ts: dt.datetime
    cause: str | None
    reason: str
    indices: list[str]


class SignOff(Struct, frozen=True):
    date: dt.date
    needs_person: bool
    closes: list[DayClose]
    interventions: list[Intervention]
    notices: list[DayNotice]


class _Day:
    def __init__(self, day: dt.date) -> None:
        self._day, self._mark = day, f'"date":"{day}"'.encode()
        self.closes: dict[str, Close] = {}
        self.lacking: dict[str, str] = {}  # why an index has no close, should it have none
        self.interventions: dict[tuple[str, str, str | None], Intervention] = {}
        self.notices: dict[tuple[dt.datetime, str], DayNotice] = {}

    def hear(self, entry: Record) -> None:
        try:
            record = _decode(entry.value) if self._mark in entry.value else None
        except ValueError:  # of a later release
            return
        match record if record and record.date == self._day else None:
            case Close() as close:
                self.closes[close.index] = close
            case Directory() as opened:
                self.lacking.setdefault(opened.index, f"it was due at {opened.closes_at:%Y-%m-%d %H:%M} UTC")
            case Notice() as notice:
                self._notice(notice)
            case Intervention() as new:
                if old := self.interventions.get(key := (new.origin, new.what, new.why)):
                    new = replace(
                        old,
                        families=old.families + new.families,
                        family_count=old.family_count + new.family_count,
                    )
                self.interventions[key] = new

    def _notice(self, notice: Notice) -> None:
        if notice.status == "held" or notice.cause == "no_close":
            self.lacking[notice.index] = notice.reason
        elif notice.cause == "resume":
            self.lacking[notice.index] = f"it has not closed since it was {notice.reason}"
        if notice.cause not in _TOLD_AS_INTERVENTIONS:
            told = DayNotice(notice.ts, notice.cause, notice.reason, [])
            self.notices.setdefault((notice.ts, notice.reason), told).indices.append(notice.index)


async def read_sign_off(log: Log, day: dt.date) -> SignOff:
    heard, shards, desk = _Day(day), Shards(), dict[bytes | None, bytes]()
    began = dt.datetime.combine(day, dt.time(), dt.UTC).timestamp()
    since = max(0, began - _MARGIN_SECONDS) if began < CLOCK.seconds() else 0
    async with (
        listening(log, {"history": heard.hear, "directory": heard.hear}, since),
        listening(log, {"desk": lambda entry: desk.update({entry.key: entry.value})}),
    ):
        pass
    for payload in desk.values():
        shards.hear(payload, None)
    for family in shards.families():
        group = family.group
        if group.day == day:
            why = "it has not closed yet" if group.is_open else "it has not opened yet"
            heard.lacking |= {
                index: why for index in family.indices if not (family.is_held and index in heard.lacking)
            }
    closes = [
        DayClose(index, c.status, c.level, c.reason, c.revision, c.restated)
        if (c := heard.closes.get(index))
        else DayClose(index, "missing", reason=heard.lacking[index])
        for index in sorted({*heard.closes, *heard.lacking})
    ]
    return SignOff(
        day,
        not closes or any(close.status != "firm" for close in closes),
        closes,
        sorted(heard.interventions.values(), key=lambda each: each.ts),
        sorted(heard.notices.values(), key=lambda each: each.ts),
    )
