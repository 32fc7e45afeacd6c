"""The synthetic days of all five rulebooks, sent a few cuts at a time, and a reader that times the levels."""

import asyncio
import gzip
import json
import threading
import time
from bisect import bisect_left
from collections import defaultdict
from contextlib import AsyncExitStack, aclosing

from streamcalc.core.instants import rfc3339
from streamcalc.formats.events.timestamps import read_time
from streamcalc.logs.kafka.client.sending import PRODUCER, send_all
from streamcalc.logs.kafka.subscriber import KafkaSubscription
from tests.support.processes import ROOT

DATA = ROOT / "replay_data/five-rulebooks"
PARTITIONS = [("ticks", 0), ("ticks", 1), ("fx", 0), ("events", 0)]
END = read_time("2024-03-14T00:00:00Z")
_PLACES = {"trade": 0, "cancel": 0, "quote": 1, "close": 1, "settlement": 1, "fx": 2, "fixing": 2}


def portions(times):
    """For each of `times`, each partition's lines since the one before, ending with a heartbeat."""
    events = []
    for path in sorted(DATA.glob("*.gz")):
        for line in gzip.decompress(path.read_bytes()).splitlines():
            if (event := json.loads(line))["type"] != "heartbeat":
                stamps = event["ts"] if isinstance(event["ts"], list) else [event["ts"]]
                assert len(set(stamps)) == 1
                events.append((read_time(stamps[0]), _PLACES.get(event["type"], 3), line))
    found = [[[] for _ in PARTITIONS] for _ in times]
    for ts, place, line in sorted(events, key=lambda event: event[0]):
        found[bisect_left(times, ts)][place].append(line)
    for ts, portion in zip(times, found, strict=True):
        for lines in portion:
            lines.append(json.dumps({"type": "heartbeat", "ts": rfc3339(ts)}).encode())
    return found


class SteadyFeed:
    """Its clients run on a thread of their own. `arrivals` has the time at which each level was read."""

    def __init__(self, kafka):
        self.kafka, self.arrivals, self.count = kafka, defaultdict(float), 0
        self._loop, self._stack = asyncio.new_event_loop(), AsyncExitStack()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)

    def call(self, work):
        return asyncio.run_coroutine_threadsafe(work, self._loop)

    def __enter__(self):
        self._thread.start()
        self._producer = self.call(self._stack.enter_async_context(self.kafka.producer(**PRODUCER))).result()
        self._reading = self.call(self._read())
        return self

    def __exit__(self, *_):
        self._reading.cancel()
        self.call(self._stack.aclose()).result()
        self.call(asyncio.sleep(1)).result()
        self._loop.call_soon_threadsafe(self._loop.stop)

    async def _read(self):
        async with aclosing(KafkaSubscription(self.kafka, ["levels"], since=0).batches()) as batches:
            async for batch in batches:
                for record in batch:
                    self.arrivals[json.loads(record.value)["ts"]] = time.monotonic()
                self.count += len(batch)

    async def send(self, *portions):
        async def send_one(place, topic, number):
            records = [(None, line) for portion in portions for line in portion[place]]
            await send_all(self._producer, self.kafka.topic(topic), number, records)

        async with asyncio.timeout(300):
            await asyncio.gather(*(send_one(place, *each) for place, each in enumerate(PARTITIONS)))

    async def trickle(self, portions, hurry, every=1.0):
        """One at a time until `hurry` is set. Returns when each was due, however long Kafka took over it."""
        due, began = [], time.monotonic()
        while len(due) < len(portions):
            sent, now = len(due), time.monotonic()
            paced = [began + n * every for n in range(sent, len(portions) - 1)]
            due += (
                [min(at, now) for at in (*paced, now)]
                if hurry.is_set()
                else [at for at in paced if at <= now]
            )
            await (self.send(*portions[sent : len(due)]) if len(due) > sent else asyncio.sleep(0.05))
        return due
