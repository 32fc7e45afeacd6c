"""Every index that the desk has heard of."""

import logging
import secrets
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress
from typing import Any

import msgspec
from msgspec.structs import asdict, replace

from streamcalc.core.limits import LARGEST, SMALLEST
from streamcalc.desk.index_view import Message, Watch
from streamcalc.desk.situation.attention import Attention
from streamcalc.desk.situation.holdings import Holdings, Valuation, valued
from streamcalc.desk.situation.past_closes import PastCloses
from streamcalc.desk.situation.remedies import Remedies
from streamcalc.desk.situation.shards import Shards
from streamcalc.history.api.names import Names
from streamcalc.host_clock import CLOCK
from streamcalc.logs.log import Link
from streamcalc.publish.messages import Close, Directory, Intraday
from streamcalc.publish.status.action_words import in_words
from streamcalc.publish.status.records import Affected

_decode = msgspec.json.Decoder(Message).decode
_encode = msgspec.json.Encoder().encode
_OF_THE_DESK = tuple(b'{"type":"%b"' % kind for kind in (b"pulse", b"report", b"roster", b"prices", b"inbox"))
_ATTENTION_SECONDS = 0.3
_MOST_CONCERNS = 100

log = logging.getLogger(__name__)


class Desk:
    """Browsers ask for what has changed since they last asked, so nothing is queued for a slow one."""

    def __init__(self) -> None:
        self.source = ""
        self.link: Link = "connected"
        self.note = ""  # for whoever opens the page
        self.remedies = Remedies()
        self.on_visit: Callable[[], Awaitable[None]] | None = None
        self.watches: dict[str, Watch] = {}
        self.shards, self.holdings, self.closes = Shards(), Holdings(), PastCloses()
        self.names = Names()
        self._attention: tuple[float, msgspec.Raw] | None = None  # and when it was made
        self._run = secrets.token_hex(8)  # tells a browser that its cursor is from before a restart
        self._version = self._roster_version = 0
        self._changed_at: dict[str, int] = {}
        self._rows: dict[str, msgspec.Raw] = {}  # encoded once, for all browsers

    def set_link(self, link: Link) -> None:
        self.link = link

    def take(self, payloads: Iterable[bytes]) -> None:
        """Records of any output topic, published just now."""
        now = CLOCK.seconds()
        for payload in payloads:
            self.hear(payload, now)

    def hear(self, payload: bytes, published: float | None) -> None:
        """One record. Where the wall time of its publication is unknown, its `ts` stands in."""
        if payload.startswith(_OF_THE_DESK):
            self.shards.hear(payload, published)
            if self._roster_version != self.shards.roster_version:
                self._list_the_roster()
        elif payload.startswith(b'{"type":"members"'):
            self.holdings.hear_members(payload)
        elif payload.startswith(b'{"type":"actions"'):
            self.holdings.hear_coming(payload)
        elif payload.startswith(b'{"origin"'):
            self.shards.hear_reject(payload, published or 0)
        else:
            self._hear_of_index(payload, published)

    def recall(self, payload: bytes) -> None:
        """A record of an earlier day, which leaves the board alone."""
        if payload.startswith(b'{"type":"close"'):
            with suppress(ValueError):
                self.closes.take(close := msgspec.json.decode(payload, type=Close))
                if close.index in self.watches and self.watches[close.index].is_unopened:
                    self._touch(close.index)

    def _list_the_roster(self) -> None:
        """An index is on the board from when a worker has it, which may be long before it opens."""
        self._roster_version = self.shards.roster_version
        listed = {index: family.name for family in self.shards.families() for index in family.indices}
        for index in [i for i, watch in self.watches.items() if watch.is_unopened and i not in listed]:
            del self.watches[index], self._changed_at[index]
            self._run = secrets.token_hex(8)  # so that browsers begin again, without it
        for index, family in listed.items():
            if index not in self.watches:
                self.watches[index] = Watch(index, family)
                self.names.add(index, family)
                self._touch(index)

    def _hear_of_index(self, payload: bytes, published: float | None) -> None:
        try:
            message: Message = _decode(payload)
            if isinstance(message, Intraday | Close) and not _is_level(float(message.level)):
                raise ValueError(f"level is {message.level}")
        except ValueError as error:
            log.debug("skipped a record: %s", error)
            return
        index = message.index
        if isinstance(message, Close):
            self.closes.take(message)
        if index not in self.watches:
            self.watches[index] = Watch(index)
            self.names.add(index)
        if isinstance(message, Directory):
            self.names.add(index, message.family, message.parents)
        self.watches[index].take(message, published or message.ts.timestamp())
        self._touch(index)

    def _touch(self, index: str) -> None:
        self._version += 1
        self._changed_at[index] = self._version
        self._rows.pop(index, None)

    def changes(self, run: str, since: int) -> dict[str, Any]:
        """The rows that changed after the reply that gave this `run` and version."""
        if run != self._run:
            since = 0
        return {
            "run": self._run,
            "version": self._version,
            "source": self.source,
            "link": self.link,
            "rows": [self._row(index) for index, version in self._changed_at.items() if version > since],
            "note": self.note,
            "attention": self._concerns(),
            "holdings": self.holdings.version,
            "now": CLOCK.seconds(),
        }

    def _concerns(self) -> msgspec.Raw:
        now = CLOCK.seconds()
        if not self._attention or not 0 <= now - self._attention[0] < _ATTENTION_SECONDS:
            attention = self._situation(now)
            concerns, due = attention.concerns(), attention.due()
            urgent = sum(concern.needs_person for concern in concerns)
            shown = {"concerns": concerns[:_MOST_CONCERNS], "count": len(concerns), "urgent": urgent}
            shown |= {"due": due[:_MOST_CONCERNS], "due_count": len(due)}
            self._attention = now, msgspec.Raw(_encode(shown))
        return self._attention[1]

    def _situation(self, now: float) -> Attention:
        # While our own link is down or behind, a silent shard says nothing of its worker.
        gone = self.shards.silent(now) if self.link == "connected" else ()
        return Attention(self.shards, self.remedies, gone, self.holdings.unusable.values(), now)

    def affected(self, cause: str, subject: str, reason: str) -> list[Affected]:
        """Every index that a concern affects, of which the board's answer has only the first."""
        concerns = replace(self._situation(CLOCK.seconds()), names_all=True).concerns()
        own = [each for each in concerns if (each.cause, each.subject) == (cause, subject)]
        return next((each.affected for each in own if each.reason == reason or len(own) == 1), [])

    def valuation(self, index: str) -> Valuation | None:
        if not (members := self.holdings.members(index)):
            return None
        cut, watch = self.shards.prices_of(members.family), self.watches.get(index)
        found = valued(members, cut)
        if not (found.ts and cut and watch):
            return found
        return replace(
            found, previous_close=watch.previous_close_on(cut.date), published=watch.level_at(found.ts)
        )

    def coming(self, index: str) -> dict[str, Any] | None:
        """What is coming to an index, with each action's terms in `words`."""
        if not (coming := self.holdings.coming(index)):
            return None
        basket = self.holdings.members(index) if coming.actions else None
        currencies = {member.symbol: member.currency for member in basket.members} if basket else {}
        actions = [asdict(a) | {"words": in_words(a, currencies.get(a.symbol))} for a in coming.actions]
        return {"type": "actions", **asdict(coming), "actions": actions}

    def panel(self, index: str) -> dict[str, Any]:
        return self.watches[index].panel() | {"row": self._row(index)}

    def _row(self, index: str) -> msgspec.Raw:
        if index not in self._rows:
            row = (watch := self.watches[index]).row()
            for last in self.closes.of(index)[:1] if watch.is_unopened else ():
                row |= {"level": last.level, "currency": last.currency, "closed_on": last.date}
                row["indicative"] = last.status == "indicative"
            self._rows[index] = msgspec.Raw(_encode(row))
        return self._rows[index]


def _is_level(number: float) -> bool:
    return number == 0 or SMALLEST <= abs(number) <= LARGEST
