"""A live run under test: its own topics on real Kafka, with real workers."""

import asyncio
import json
import signal
from collections import defaultdict
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from itertools import count
from zoneinfo import ZoneInfo

from streamcalc import Kafka
from tests.support.broker import read_topic, write_topic
from tests.support.processes import STREAMCALC, cli, running, wait_for


def by_index(lines):
    records = defaultdict(list)
    for line in lines:
        records[json.loads(line)["index"]].append(line)
    return dict(records)


def line(event):
    return (
        event
        if isinstance(event, str | bytes)
        else json.dumps(event, default=lambda value: value.isoformat())
    )


def today(seconds, lead=0):
    """A family that opens in `lead` seconds and cuts every second, in a zone where it is midday."""
    zone = f"Etc/GMT{datetime.now(UTC).hour - 12:+d}"
    opens = datetime.now(ZoneInfo(zone)).replace(microsecond=0) + timedelta(seconds=lead)
    until = (opens + timedelta(seconds=seconds)).time()
    schedule = {"timezone": zone, "open": opens.time(), "until": until, "close": until, "every": 1}
    tables = {
        "schedule": schedule | {"open_days": [opens.date()]},
        "start": {"date": opens.date() - timedelta(1)},
    }
    return opens, tables


class Live(ExitStack):
    def __init__(self, address, prefix, folder):
        super().__init__()
        self.address, self.prefix, self.folder = address, prefix, folder
        self.options = ["--kafka", address, "--prefix", prefix]
        self._numbers = count(1)

    def command(self, *args, **settings):
        return cli(*args, *self.options, **settings)

    def start(self, *args):
        log = self.folder / f"{self.prefix}-{args[0]}-{next(self._numbers)}.log"
        process = self.enter_context(running([*STREAMCALC, *args, *self.options], log))
        process.log = log
        return process

    def worker(self, indices, *flags, clock="event", ready=True):
        process = self.start("run", "--indices", indices, "--clock", clock, *flags)
        if ready:
            self.logged(process, "calculating", "standing by")
        return process

    def logged(self, process, *phrases):
        wait_for(lambda: process.poll() is not None or any(p in process.log.read_text() for p in phrases))
        assert any(phrase in process.log.read_text() for phrase in phrases), process.log.read_text()

    def stop(self, process):
        process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 0, f"exit {process.returncode}: {process.log.read_text()}"
        assert "Traceback" not in process.log.read_text(), process.log.read_text()

    def administer(self, request):
        async def ask():
            async with Kafka(self.address).admin() as admin:
                return await request(admin)

        return asyncio.run(ask())

    def read(self, topic):
        return read_topic(self.address, f"{self.prefix}.{topic}")

    def send(self, topic, *events, partition=0):
        write_topic(self.address, f"{self.prefix}.{topic}", map(line, events), partition)

    def heartbeat(self, ts, ticks=1):
        for topic, partition in (*(("ticks", n) for n in range(ticks)), ("fx", 0), ("events", 0)):
            self.send(topic, {"type": "heartbeat", "ts": ts}, partition=partition)

    def lines(self, at_least, topic="levels"):
        return wait_for(
            lambda: len(found := self.read(topic)) >= at_least and found, 120, f"{at_least} on {topic}"
        )

    def records(self, at_least, topic="levels"):
        return [json.loads(each) for each in self.lines(at_least, topic)]

    def journal(self):
        return [json.loads(each)["content"] for each in self.read("journal")]
