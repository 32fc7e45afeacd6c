"""Sends files to the input topics in time order, with heartbeats on every partition."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AsyncExitStack, suppress
from datetime import date, timedelta
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from streamcalc.core.errors import InputError
from streamcalc.core.instants import DAY, SECOND, rfc3339
from streamcalc.core.model.events import Batch, Reject
from streamcalc.core.model.symbols import Symbols
from streamcalc.core.model.ticks import FX, HEARTBEAT, OTHER, Ticks
from streamcalc.formats.daily_prices.close_times import CloseTimes
from streamcalc.formats.event_files.data_folder import file_input, read_events_with_text, source_of
from streamcalc.formats.event_files.price_tables import PriceTables, advice
from streamcalc.formats.event_files.time_order import TimeOrder
from streamcalc.formats.events.single_event import read_object
from streamcalc.formats.events.timestamps import read_time
from streamcalc.formats.files.json_text import as_json
from streamcalc.formats.files.read_options import Reading
from streamcalc.host_clock import CLOCK
from streamcalc.logs.log import Appender, Log
from streamcalc.logs.records import (
    Addressed,
    Partition,
    Spread,
    unkeyed,
)
from streamcalc.logs.topics import (
    input_topics,
)
from streamcalc.publish.encode import encode_reject
from streamcalc.run.far_ahead import FarAhead

_PULSE_SECONDS = 0.2
_DATES = ("date", "ex_date", "as_of")
_TOPIC_OF = dict.fromkeys(("fx", "fixing", "rate"), "fx") | dict.fromkeys(
    ("trade", "cancel", "quote", "close", "settlement"), "ticks"
)


def route(event: Mapping[str, Any]) -> tuple[str, str]:
    """An event's topic and key. One key for all announcements keeps them in order."""
    topic = _TOPIC_OF.get(event["type"], "events")
    field = "name" if event["type"] == "rate" else "pair" if topic == "fx" else "symbol"
    return topic, "events" if topic == "events" else str(event[field])


class Feed:
    """`speed` None is as fast as the log takes it. With `now`, the first tick is stamped with the present."""

    def __init__(self, log: Log, speed: float | None, now: bool, ticks_topic: str | None = None) -> None:
        self._log, self._speed, self._now = log, speed, now
        self._topics = {name: log.topic(name) for name in ("ticks", "fx", "events")}
        self._topics["ticks"] = ticks_topic or self._topics["ticks"]
        self._symbols = Symbols()
        self._spreads: dict[str, Spread] = {}
        self._rejects: list[Reject] = []
        self._shift = self._days = self._began = 0
        # A worker rejects ticks from the future, unless their partition has said that they are meant.
        self._is_early = now and (speed is None or speed > 1)
        self.ahead = FarAhead(CLOCK.now())
        self.sent = self.rejected = 0

    async def send(
        self,
        files: Sequence[Path],
        reading: Reading,
        partitions: int,
        on_reject: Callable[[Reject], None],
        ask_clock: Callable[[], Awaitable[str | None]] | None = None,
        ask_times: Callable[[], Awaitable[CloseTimes]] | None = None,
    ) -> None:
        """`ask_clock` tells the run's clock, if a worker has reported it. Daily prices need `ask_times`."""

        def reject(found: Reject) -> None:
            on_reject(found)
            self._rejects.append(found)

        sources = await self._sources(files, reading, ask_times)
        counts = await self._log.create_missing(input_topics(self._log, partitions, [self._topics["ticks"]]))
        self._spreads = {name: Spread(topic, counts[topic]) for name, topic in self._topics.items()}
        async with AsyncExitStack() as stack:
            appender = await self._log.persist(lambda: stack.enter_async_context(self._log.appender()))
            with TimeOrder(reject, self._symbols.names) as time_order:
                for source, batches in sources:
                    time_order.add(source, map(self.ahead.note, batches))
                if ask_clock and self.ahead.has_any and not (self._now or self._speed):
                    self.ahead.settle(await ask_clock())
                await self._paced(appender, (window.ticks for window in time_order.windows(None)))
                if len(rejected := time_order.rejected_at_the_end):
                    await self._send(appender, rejected, None)
                await self._send_rejects(appender)

    async def _sources(
        self, files: Sequence[Path], reading: Reading, ask_times: Callable[[], Awaitable[CloseTimes]] | None
    ) -> list[tuple[str, Iterable[Batch]]]:
        sources: list[tuple[str, Iterable[Batch]]] = [
            (source_of(path), read_events_with_text(path, self._symbols, reading)) for path in files
        ]
        inputs = [file_input(path, reading) for path in files] if ask_times else []
        if ask_times and any(each.prices is not None for each in inputs):
            times = await ask_times()
            tables = PriceTables(lambda: times, with_text=True)
            for n, source in enumerate(tables.sources(inputs, self._symbols)):
                if inputs[n].prices is not None:
                    sources[n] = source
            if tables.adjusted:  # a calculator, which cannot see ahead, would take them for true
                raise InputError(*map(advice, tables.adjusted))
        return sources

    async def _paced(self, appender: Appender, windows: Iterator[Ticks]) -> None:
        early = []
        for ticks in windows:  # announcements may come days before the first tick, and are not waited for
            early.append(ticks)
            if len(market := ticks.ts[ticks.kind < HEARTBEAT]):
                break
        if not early:
            return
        first = int(market[0] if len(market) else early[0].ts[0])
        began = CLOCK.now()
        if self._now:
            self._shift, self._days = (began - first) // SECOND * SECOND, began // DAY - first // DAY
        self._began = int(early[0].ts[0]) + self._shift
        for ticks in chain(early, windows):
            while len(ticks):
                reached = int(ticks.ts[0]) + DAY
                if self._speed:
                    reached = first + int((CLOCK.now() - began) * self._speed)
                count = int(ticks.ts.searchsorted(reached, "right"))
                paused = self._speed and count < len(ticks)
                await self._send(appender, ticks[:count], reached if paused else int(ticks.ts[count - 1]))
                ticks = ticks[count:]
                if paused:
                    await asyncio.sleep(_PULSE_SECONDS)

    async def _send(self, appender: Appender, ticks: Ticks, passed: int | None) -> None:
        """With a heartbeat at `passed`, if that is given."""
        ticks = ticks[ticks.kind != HEARTBEAT]
        texts = np.zeros(0, object) if ticks.ids is None else ticks.ids
        keys = np.array([*self._symbols.names, ""], object)[ticks.slot]
        topics = np.where(ticks.kind == FX, "fx", "ticks").astype(object)
        for n in np.flatnonzero(ticks.kind == OTHER).tolist():
            event = read_object(texts[n])
            topics[n], keys[n] = route(event)
            texts[n] = self.ahead.restamped(event, int(ticks.ts[n])) or texts[n]
        if self._now:
            texts = np.fromiter(map(self._shifted, texts, ticks.ts.tolist()), object, len(texts))
        passed = passed and self.ahead.heartbeat_time(passed)
        heartbeat = passed and as_json({"type": "heartbeat", "ts": rfc3339(passed + self._shift)})
        early = as_json({"type": "heartbeat", "ts": rfc3339(self._began - 1), "early": True})
        records: Addressed = {}
        for name, spread in self._spreads.items():
            if self._is_early:
                spread.add_to_each(records, early)
            spread.add(records, keys[topics == name], texts[topics == name])
            if heartbeat:
                spread.add_to_each(records, heartbeat)
        await appender.append(records)
        await self._send_rejects(appender)
        self.sent += len(ticks)

    def _shifted(self, text: bytes, ts: int) -> bytes:
        event = read_object(text) | {"ts": rfc3339(ts + self._shift)}
        for key in _DATES:
            with suppress(KeyError, TypeError, ValueError, OverflowError):
                event[key] = date.fromisoformat(event[key]) + timedelta(self._days)
        if event["type"] in ("override", "confirm") and event.get("until"):
            event["until"] = rfc3339(read_time(event["until"]) + self._shift)
        return as_json(event)

    async def _send_rejects(self, appender: Appender) -> None:
        """A line that is no event has no place in time, so it goes straight to the rejects."""
        records, self._rejects = list(map(encode_reject, self._rejects)), []
        if records:
            await appender.append({Partition(self._log.topic("rejects"), 0): unkeyed(records)})
            self.rejected += len(records)
