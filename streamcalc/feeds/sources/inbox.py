"""The bounded queue between a source and its reader. Any thread may put messages in."""

import asyncio
import logging
import threading
import time
from collections import deque
from dataclasses import dataclass, field

from streamcalc.feeds.events import Message
from streamcalc.feeds.times import now_ms

log = logging.getLogger(__name__)

MAX_BYTES = 32 << 20
POLL_SECONDS = 0.02  # also how long messages gather before they are sent on

_OVERHEAD = 200  # bytes that a message costs beside its own
_DELIVERY_BYTES = 4 << 20
_READ_AHEAD_BYTES = 8 << 20  # of a source that loses nothing by waiting
_PATIENCE_SECONDS = 2


@dataclass
class Delivery:
    """Some messages with no break among them. Times are the wall's, in milliseconds.

    `whole_at` is a time at which the source was up, with nothing that is not delivered by now.
    """

    messages: list[Message] = field(default_factory=list)
    recalled: list[Message] = field(default_factory=list)  # converted by an earlier run
    offsets: dict[str, int] = field(default_factory=dict)
    whole_at: int | None = None
    backlog: bool = False
    ended: bool = False
    complete: bool = False  # it ended because it had no more, and not by an error or a stop
    taken_at: int = 0
    began_at: int | None = None  # these are the first after a break, which ended then
    broke_at: int | None = None  # these are the last before a break, which began then
    thinned_at: int | None = None  # of what came up to then, only each symbol's newest price is left
    repeated: set[str] = field(default_factory=set)  # symbols whose last trade came again, and gave no tick
    is_recording: bool = False
    label: str = ""  # of its inbox
    subscribed: list[str] = field(default_factory=list)  # tokens that were asked for just before these

    @property
    def last_arrival(self) -> int | None:
        return self.messages[-1][3] if self.messages else None

    def extend(self, later: "Delivery") -> None:
        """For deliveries that have been converted. Of their messages only the last is kept, for its time."""
        self.messages = later.messages[-1:] or self.messages
        self.repeated |= later.repeated
        self.whole_at, self.taken_at, self.broke_at = later.whole_at, later.taken_at, later.broke_at
        self.backlog, self.ended, self.complete = later.backlog, later.ended, later.complete


class Inbox:
    def __init__(self) -> None:
        self.label = ""  # tells its connection from the source's others
        self.size = self.dropped = self.expired = self.reconnects = 0
        self.trouble: str | None = "not connected yet"
        self.behind = False  # the source holds more than it has put here
        self.whole_at: int | None = None
        self._ended = self._complete = self._is_listening = False
        self._dropped_at: int | None = None  # since the last delivery
        self._waiting: deque[tuple[Delivery, int]] = deque()
        self._taken_at = time.monotonic()
        self._was_busy = False
        self._warned_at = -float("inf")
        self._lock = threading.Lock()

    @property
    def wants_more(self) -> bool:
        return self.size < _READ_AHEAD_BYTES

    @property
    def should_wait(self) -> bool:
        """For a live source: a burst is worth a short wait, and a reader that is stuck is not."""
        return not self.wants_more and time.monotonic() - self._taken_at < _PATIENCE_SECONDS

    @property
    def is_busy(self) -> bool:
        return self.size >= _DELIVERY_BYTES // 4

    @property
    def is_filling_up(self) -> bool:
        return self.size > MAX_BYTES // 2

    @property
    def must_wait(self) -> bool:
        """For a source on another thread, which could otherwise outrun a reader that is at work."""
        return self.size > MAX_BYTES * 3 // 4 and self.should_wait

    def put(self, part: Delivery) -> None:
        """Past the limit the oldest messages go, which is a break. `ingest.overflow` makes that rare."""
        messages = part.messages + part.recalled
        size = sum([len(message[0]) for message in messages]) + _OVERHEAD * (len(messages) + 1)
        with self._lock:
            self._waiting.append((part, size))
            self.size, before = self.size + size, self.dropped
            while self.size > MAX_BYTES and len(self._waiting) > 1 and not part.offsets:
                oldest, freed = self._waiting.popleft()
                self.size, self.dropped = self.size - freed, self.dropped + len(oldest.messages)
                self._dropped_at = now_ms()
        if self.dropped > before and time.monotonic() - self._warned_at > 60:
            self._warned_at = time.monotonic()
            log.warning("we are not keeping up: dropping the oldest messages, and counting them")

    async def put_when_wanted(self, part: Delivery) -> None:
        while not self.wants_more:
            await asyncio.sleep(POLL_SECONDS / 4)
        self.put(part)
        await asyncio.sleep(0)

    def up(self) -> None:
        """From now on we hear all that the source sends. What it sent before is lost."""
        self.trouble, self._is_listening = None, True
        self.put(Delivery(began_at=now_ms()))

    def down(self, why: str, unsure_ms: int = 0) -> None:
        """The source may have been down for `unsure_ms` already."""
        if self._is_listening:
            self._is_listening = False
            self.put(Delivery(broke_at=now_ms() - unsure_ms))
        self.trouble, self.whole_at, self.behind = why, None, False

    def end(self, *, complete: bool) -> None:
        self.down("the source has ended")
        self._complete, self._ended = complete, True

    async def take(self, *, gather: bool = True) -> Delivery:
        """What has come, which may be nothing. With `gather`, a little waits a moment for more."""
        await asyncio.sleep(0)
        looks = 10 if self._was_busy else 1  # in a burst, a full wait would leave us idle
        for _ in range(looks):
            if not gather or self.is_busy or (self.behind and self.size):
                break
            await asyncio.sleep(POLL_SECONDS / looks)
        self._was_busy = self.is_busy
        taken, room = Delivery(taken_at=now_ms(), label=self.label), _DELIVERY_BYTES
        whole_at, ended = self.whole_at, self._ended  # first, so that they hold for what is taken after
        with self._lock:
            taken.began_at, self._dropped_at = self._dropped_at, None
            while self._waiting and room > 0 and not taken.broke_at:
                if taken.messages and (self._waiting[0][0].began_at or self._waiting[0][0].subscribed):
                    break
                part, size = self._waiting.popleft()
                taken.began_at, taken.broke_at = part.began_at or taken.began_at, part.broke_at
                taken.messages += part.messages
                taken.subscribed += part.subscribed
                taken.recalled += part.recalled
                taken.offsets |= part.offsets
                self.size, room = self.size - size, room - size
            if not self._waiting:
                taken.whole_at, taken.ended, taken.complete = whole_at, ended, ended and self._complete
            taken.backlog = self.behind or bool(self._waiting)
        self._taken_at = time.monotonic()
        return taken
