"""Server-sent events. One read of the history serves all who follow an index, and nothing is queued for any.

A follower is only a seq. If it has fallen behind what its channel remembers, it reads on from the history.
"""

import asyncio
import logging
from collections import Counter, deque
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from functools import partial

from aiohttp import web

from streamcalc.core.errors import StreamcalcError
from streamcalc.formats.files.json_text import as_json
from streamcalc.history.api import limits
from streamcalc.history.api.clients import Clients
from streamcalc.history.api.library import Library
from streamcalc.history.api.viewers import Viewer
from streamcalc.history.store.reading import History
from streamcalc.history.store.shelves import Kept
from streamcalc.run.health.http_connections import CONNECTIONS

_BATCH = 256  # records that are read, remembered or written at once
_WOKEN_AT_ONCE = 16  # the calculator may share our event loop, and waits for no more writes than these
_TICK_SECONDS = 1
_HEADERS = {"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"}  # or nginx holds events back
_WITHDRAWN = "this token no longer opens this stream"

log = logging.getLogger(__name__)


class _Follower:
    def __init__(self, viewer: Viewer, seq: int) -> None:
        self.viewer, self.seq = viewer, seq
        self.wake = asyncio.Event()
        self.quiet_seconds = 0.0


class _Channel:
    def __init__(self, head: int) -> None:
        self.head = head  # the last seq that it has read
        self.recent: deque[Kept] = deque(maxlen=_BATCH)
        self.followers: set[_Follower] = set()


class Streams:
    def __init__(self, library: Library, clients: Clients | None) -> None:
        self._library, self._clients = library, clients
        self._channels: dict[str, _Channel] = {}
        self._moved: set[str] = set()
        self._has_moved = asyncio.Event()
        self._of_token = Counter[int]()
        self._is_ending = False

    async def run(self) -> None:
        """Until it is cancelled."""
        with self._library.history.listening(self._note):
            await asyncio.gather(self._keep_reading(), self._keep_ticking())

    def end(self) -> None:
        self._is_ending = True
        for channel in self._channels.values():
            for follower in channel.followers:
                follower.wake.set()

    async def answer(
        self, request: web.Request, viewer: Viewer, index: str, after: int | None
    ) -> web.StreamResponse:
        head, first = await self._library.read(viewer, index, partial(_opening, index, after))
        follower, is_new = _Follower(viewer, head if after is None else after), after is None and not head
        if first and (missing := _missing(follower.seq, first)):
            raise web.HTTPGone(text=missing)
        with request.app[CONNECTIONS].streaming(request), self._following(index, head, follower) as channel:
            response = web.StreamResponse(headers=_HEADERS)
            response.force_close()
            with suppress(ConnectionError):
                await response.prepare(request)
                # With an id, a browser that reconnects before its first record loses none.
                await response.write(b"id: %d\n\n" % head if after is None and head else b": open\n\n")
                if why := await self._send(response, index, channel, follower, takes_any=is_new):
                    await response.write(b"event: error\ndata: %b\n\n" % as_json({"error": why}))
        return response

    @contextmanager
    def _following(self, index: str, head: int, follower: _Follower) -> Iterator[_Channel]:
        token = follower.viewer.token_hash
        if token is not None:
            if self._of_token[token] >= (most := limits.MOST_STREAMS_OF_A_TOKEN):
                raise web.HTTPTooManyRequests(text=f"this token has {most:,} streams open, the limit")
            self._of_token[token] += 1
        if index not in self._channels:
            self._channels[index] = _Channel(head)
            self._note([index])  # more may have come since `head` was read
        channel = self._channels[index]
        channel.followers.add(follower)
        try:
            yield channel
        finally:
            if token is not None:
                self._of_token[token] -= 1
            channel.followers.remove(follower)
            if not channel.followers:
                del self._channels[index]

    async def _send(
        self, out: web.StreamResponse, index: str, channel: _Channel, follower: _Follower, *, takes_any: bool
    ) -> str | None:
        """Returns why the stream cannot go on. An index that has no record yet may begin at any seq."""
        viewer = follower.viewer
        while not self._is_ending:
            follower.wake.clear()
            try:
                records = await self._next_records(index, channel, follower.seq)
                if viewer.indices is not None and any(map(_has_text, records)):
                    await self._library.learn_names()
            except StreamcalcError:
                return "the history cannot be read; try again"
            if not viewer.sees(index):
                return _WITHDRAWN
            events, missing = [], None
            for one in records:
                if not (takes_any and not follower.seq) and (missing := _missing(follower.seq, one.seq)):
                    break
                record = viewer.json(one.record) if _has_text(one) else one.record
                events.append(b"id: %d\ndata: %b\n\n" % (one.seq, record))
                follower.seq = one.seq
            if events or follower.quiet_seconds >= limits.KEEP_ALIVE_SECONDS:
                follower.quiet_seconds = 0
                await out.write(b"".join(events) or b": keep-alive\n\n")
            if missing:
                return missing
            if not records or follower.seq >= channel.head:
                await follower.wake.wait()
        return None

    async def _next_records(self, index: str, channel: _Channel, seq: int) -> list[Kept]:
        if seq >= channel.head:
            return []
        recent = channel.recent
        if recent and seq == recent[-1].seq - 1:
            return [recent[-1]]
        if recent and seq >= recent[0].seq - 1:
            return [one for one in recent if one.seq > seq]
        return await self._library.in_turn(lambda history: history.records_after(index, seq, _BATCH))

    def _note(self, indices: Collection[str]) -> None:
        if moved := [index for index in self._channels if index in indices]:
            self._moved.update(moved)
            self._has_moved.set()

    async def _keep_reading(self) -> None:
        while True:
            await self._has_moved.wait()
            self._has_moved.clear()
            channels = {index: self._channels[index] for index in self._moved if index in self._channels}
            self._moved.clear()
            heads = {index: channel.head for index, channel in channels.items()}
            try:
                found = await self._library.history.read(partial(_records_after, heads))
            except StreamcalcError as error:
                log.warning("%s; the streams wait", error)
                await asyncio.sleep(_TICK_SECONDS)
                self._note(heads)
                continue
            followers: list[_Follower] = []
            for index, (records, _) in found.items():
                channels[index].recent += records
                channels[index].head = records[-1].seq
                followers += channels[index].followers
            self._note({index for index, (_, has_more) in found.items() if has_more})
            await _wake(followers)

    async def _keep_ticking(self) -> None:
        """Wakes those that are due a keep-alive, and those that may see their index no longer."""
        while True:
            await asyncio.sleep(_TICK_SECONDS)
            if self._clients and self._channels:
                self._clients.refresh()
            due = []
            for index, channel in self._channels.items():
                for follower in channel.followers:
                    follower.quiet_seconds += _TICK_SECONDS
                    if follower.quiet_seconds >= limits.KEEP_ALIVE_SECONDS or not follower.viewer.sees(index):
                        due.append(follower)
            await _wake(due)


async def _wake(followers: list[_Follower]) -> None:
    for count, follower in enumerate(followers, 1):
        follower.wake.set()
        if count % _WOKEN_AT_ONCE == 0:
            await asyncio.sleep(0)


def _opening(index: str, after: int | None, history: History) -> tuple[int, int | None]:
    """The last seq so far, and the first that is kept beyond `after`."""
    head = history.seqs(index).stop - 1
    if after is None or after >= head:
        return head, None
    first = history.records_after(index, after, _BATCH)
    return head, first[0].seq if first else head + 1


def _records_after(heads: dict[str, int], history: History) -> dict[str, tuple[list[Kept], bool]]:
    """For each index, also whether it has more."""
    found = {index: history.records_after(index, head, _BATCH) for index, head in heads.items()}
    return {
        index: (records, records[-1].seq + 1 < history.seqs(index).stop)
        for index, records in found.items()
        if records
    }


def _missing(last: int, following: int) -> str | None:
    if following <= last + 1:
        return None
    return (
        f"seq {last + 1} to {following - 1} are no longer kept; go on with after={following - 1}. "
        "Earlier closes and notices have routes of their own"
    )


def _has_text(one: Kept) -> bool:
    """Only these can name another index, and the rest are sent without being decoded."""
    return b'"reason"' in one.record or b'"restated"' in one.record
