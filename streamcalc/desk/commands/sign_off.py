"""A day's sign-off: which closes are firm, which are not and why, and every intervention."""

import asyncio
import datetime as dt
from decimal import Decimal
from typing import NamedTuple

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from streamcalc.core.errors import StreamcalcError
from streamcalc.desk.commands.listening import listening
from streamcalc.desk.situation.shards import Shards
from streamcalc.formats.files.json_text import as_json
from streamcalc.host_clock import CLOCK
from streamcalc.logs.log import Log
from streamcalc.logs.records import Partition, Record
from streamcalc.logs.trouble import DEADLINE_SECONDS
from streamcalc.publish.descriptions import as_time
from streamcalc.publish.interventions import MOST_FAMILIES
from streamcalc.publish.messages import Close, Directory, Intervention, Notice

_decode = msgspec.json.Decoder(Close | Notice | Directory | Intervention).decode
_TOLD_AS_INTERVENTIONS = ("hold", "resume", "override", "confirm")
_MARGIN_SECONDS = 3 * 86_400
_REVISIONS_A_RECORD = 2000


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


class Signature(Struct, frozen=True):
    who: str | None
    why: str | None
    ts: dt.datetime
    revisions: dict[str, int | None]  # by index; None for a close that was missing
    changed_since: list[str] = []  # the indices whose close is no longer the one that was signed


class SignOff(Struct, frozen=True):
    date: dt.date
    needs_person: bool
    closes: list[DayClose]
    interventions: list[Intervention]
    notices: list[DayNotice]
    sign_offs: list[Signature] = []  # the latest last


class _Key(NamedTuple):
    origin: str
    what: str
    who: str | None
    why: str | None
    applied: bool


class _Day:
    def __init__(self, day: dt.date) -> None:
        self._day, self._mark = day, f'"{day}"'.encode()
        self.closes: dict[str, Close] = {}
        self.lacking: dict[str, str] = {}  # why an index has no close, should it have none
        self.interventions: dict[_Key, Intervention] = {}
        self.signatures: dict[str, Signature] = {}  # by origin
        self.notices: dict[tuple[dt.datetime, str], DayNotice] = {}

    def hear(self, entry: Record) -> None:
        try:
            record = _decode(entry.value) if self._mark in entry.value else None
        except ValueError:  # of a later release
            return
        match record if record and self._day in (record.date, *getattr(record, "also_on", ())) else None:
            case Close() as close:
                self.closes[close.index] = close
            case Directory() as opened:
                self.lacking.setdefault(opened.index, f"it was due at {opened.closes_at:%Y-%m-%d %H:%M} UTC")
            case Notice() as notice:
                self._notice(notice)
            case Intervention(kind="sign_off") as part:
                signature = Signature(part.who, part.why, part.ts, {})
                self.signatures.setdefault(part.origin, signature).revisions.update(part.revisions)
            case Intervention() as new:
                self._intervention(new)

    def _intervention(self, new: Intervention) -> None:
        """Each cut group tells of its own families."""
        key = _Key(new.origin, new.what, new.who, new.why, new.applied)
        if old := self.interventions.get(key):
            new = replace(
                old,
                ts=min(old.ts, new.ts),
                families=sorted({*old.families, *new.families})[:MOST_FAMILIES],
                family_count=old.family_count + new.family_count,
                also_on=sorted({*old.also_on, *new.also_on}),
            )
        self.interventions[key] = new

    def listed(self) -> list[Intervention]:
        """An announcement is listed once, though it was recorded as it came and again as it was applied."""
        known = self.interventions
        once = (one for key, one in known.items() if key.applied or key._replace(applied=True) not in known)
        return sorted(once, key=lambda each: (each.ts, len(each.origin), each.origin, each.what))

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
        heard.listed(),
        sorted(heard.notices.values(), key=lambda each: each.ts),
        [
            replace(
                each, changed_since=[c.index for c in closes if c.revision != each.revisions.get(c.index)]
            )
            for each in heard.signatures.values()
        ],
    )


async def sign(log: Log, shown: SignOff, who: str, why: str | None) -> None:
    """Records the revisions that were shown. It goes straight into the history, so it needs no worker."""
    topic, now = log.topic("history"), CLOCK.now()
    if not await log.persist(lambda: log.count_partitions([topic])):
        raise StreamcalcError(f"nothing has run {log.whereabouts}: {log.if_missing}")
    revisions = [(close.index, close.revision) for close in shown.closes]
    parts = [
        Intervention(
            date=shown.date,
            ts=as_time(now),
            kind="sign_off",
            what=f"the closes of {shown.date}",
            origin=f"sign_off {now}",
            who=who,
            why=why,
            revisions=dict(revisions[first : first + _REVISIONS_A_RECORD]),
        )
        for first in range(0, len(revisions) or 1, _REVISIONS_A_RECORD)
    ]

    async def write() -> None:
        async with log.appender() as appender, asyncio.timeout(DEADLINE_SECONDS):
            await appender.append({Partition(topic, 0): [(None, as_json(part)) for part in parts]})

    await log.persist(write)
