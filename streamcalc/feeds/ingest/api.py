"""For brokers that speak binary, and so are reached through their own Python SDKs."""

import asyncio
import atexit
import threading
import time
from concurrent.futures import Future
from datetime import datetime
from decimal import Decimal
from itertools import count
from os import PathLike
from pathlib import Path
from typing import Self

import orjson

from streamcalc.core.errors import InputError, StreamcalcError
from streamcalc.feeds.converter import Converter
from streamcalc.feeds.ingest.pump import Intake, Pump, log_first_rejects, log_reject
from streamcalc.feeds.ingest.to_file import to_file
from streamcalc.feeds.ingest.to_log import to_log
from streamcalc.feeds.sources.inbox import POLL_SECONDS, Delivery, Inbox
from streamcalc.feeds.sources.source import Source
from streamcalc.feeds.times import now_ms
from streamcalc.formats.files.arguments import expect, path_of
from streamcalc.formats.files.read_options import Reading
from streamcalc.formats.files.validation import read_fields
from streamcalc.logs.embedded.folder import LiveFolder
from streamcalc.logs.kafka.client.connection import Kafka
from streamcalc.logs.subscribing import log_of

QUIET_SECONDS = 5  # we cannot see the SDK's connection, so heartbeats stop this long after a message
_OPTIONS = orjson.OPT_PASSTHROUGH_DATETIME | orjson.OPT_NON_STR_KEYS | orjson.OPT_SERIALIZE_NUMPY


class _Callback(Source):
    name = "callback"
    is_up_while_open = True

    def __init__(self) -> None:
        self.open: Future[None] = Future()
        self.closed = False
        self.heard = 0

    async def fill(self, inbox: Inbox) -> None:
        inbox.up()
        self.open.set_result(None)
        while not self.closed:
            now = now_ms()
            inbox.whole_at = now if now - self.heard < QUIET_SECONDS * 1000 else None
            await asyncio.sleep(POLL_SECONDS)


class Ingest:
    """Turns an SDK's messages into events, on a thread of its own.

    `feed` is the name of a shipped mapping, or the path of one. `to` is a Kafka, a LiveFolder, or a file
    to add events to. A datetime with no zone is in `timezone`, or else in this host's zone, which is how SDKs
    make them.
    """

    def __init__(
        self,
        feed: str | Path,
        to: Kafka | LiveFolder | str | Path,
        *,
        symbols: str | Path | None = None,
        timezone: str | None = None,
    ) -> None:
        expect(feed, str | PathLike, "feed", "a shipped mapping's name, or a path")
        expect(to, Kafka | LiveFolder | str | PathLike, "to", "a Kafka, a LiveFolder or a path")
        reading = read_fields(Reading, {"timezone": timezone})
        self._source = _Callback()
        self._intake = Intake(
            self._source, Converter(feed, path_of(symbols, "symbols") if symbols else None, reading)
        )
        self._to, self._in_host_zone = to, not timezone
        self._numbers = count(1)
        self._lock = threading.Lock()
        self._failure: Exception | None = None
        self._thread = threading.Thread(target=self._work, name="streamcalc-ingest", daemon=True)
        self._thread.start()
        self._source.open.result()
        atexit.register(self.close)

    def send(self, message: object) -> None:
        """Takes a binary frame, JSON text, or what the SDK decoded, on any thread. It never waits for I/O."""
        if isinstance(message, str):
            payload = message.encode(errors="replace")
        elif isinstance(message, bytes | bytearray | memoryview):
            payload = bytes(message)
        else:
            try:  # at once, since an SDK may use its objects again
                payload = orjson.dumps(message, self._as_json, _OPTIONS)
            except orjson.JSONEncodeError as error:  # a reject, since an error could end the SDK's thread
                payload = f"<{type(message).__name__}: {error}>".encode()
        while self._intake.inbox.must_wait:  # for the converter, which goes on even if the output is stuck
            time.sleep(POLL_SECONDS / 4)
        with self._lock:
            if self._failure or self._source.closed:
                raise StreamcalcError(f"this Ingest has stopped: {self._failure or 'it was closed'}")
            self._source.heard = arrived = now_ms()
            self._intake.inbox.put(Delivery([(payload, "callback message", next(self._numbers), arrived)]))

    @property
    def counts(self) -> dict[str, int]:
        """Such as {"messages": 9, "events.trade": 7, "left_out.repeat": 1, "rejects.price": 1}."""
        counts = self._intake.counts
        groups = {"events": counts.events, "left_out": counts.left_out, "rejects": counts.rejects}
        each = {f"{group}.{word}": n for group, own in groups.items() for word, n in dict(own).items() if n}
        return {"messages": counts.messages} | each

    def close(self, timeout: float = 30) -> None:
        """Waits until all that was sent is written. Raises StreamcalcError if it was not."""
        atexit.unregister(self.close)
        with self._lock:
            self._source.closed = True
        self._thread.join(timeout)
        if self._thread.is_alive():
            raise StreamcalcError(f"some events were still not written after {timeout:g} seconds")
        if self._failure:
            raise StreamcalcError(f"this Ingest has stopped: {self._failure}") from self._failure

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _as_json(self, value: object) -> object:
        if isinstance(value, datetime):
            placed = self._in_host_zone and value.year > 1970 and not value.tzinfo
            return (value.astimezone() if placed else value).isoformat()
        return (
            orjson.Fragment(f"{value:f}") if isinstance(value, Decimal) and value.is_finite() else str(value)
        )

    def _work(self) -> None:
        try:
            if isinstance(self._to, Kafka | LiveFolder):
                with (log := log_of(self._to)).plainly():
                    asyncio.run(Pump(self._intake, log_first_rejects()).run(to_log(log, self._intake)))
            elif isinstance(self._to, str | Path):
                asyncio.run(Pump(self._intake, log_reject).run(to_file(Path(self._to), self._source)))
            else:
                raise InputError(
                    "to: must be a streamcalc.Kafka, a streamcalc.LiveFolder, or the path of a file"
                )
        except Exception as error:  # the caller hears of it at its next call
            self._failure = error
            if not self._source.open.done():
                self._source.open.set_exception(error)
