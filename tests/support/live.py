"""A live run under test: its own topics, on real Kafka or in a folder, with real workers."""

import asyncio
import json
import signal
from collections import defaultdict
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from itertools import count
from zoneinfo import ZoneInfo

from tests.support.either_log import InFolder, OnKafka
from tests.support.processes import STREAMCALC, cli, running, wait_for
from tests.support.scenario import Scenario, index, member
from tests.support.worked import write_calendar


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


def in_session(folder, seconds):
    """A family that closes in `seconds`, while its exchange is trading. Returns that time too."""
    opens, tables = today(seconds)
    members = [member("A", 100, 10), member("B", 100, 10)]
    scenario = Scenario(folder).add(members=members, index=[index("PR")], **tables)
    around = opens.astimezone(UTC).date()
    days = "".join(f"{around + timedelta(n)} = [00:00:00, 23:59:59]\n" for n in (-1, 0, 1))
    write_calendar(scenario, "XNSE", f"[hours]\n{days}")
    return scenario, opens + timedelta(seconds=seconds)


def last_is(live, status, level):
    def find():
        last = live.records(1)[-1]
        return (last["status"], last.get("level")) == (status, level) and last

    return wait_for(find, 40, f"{status} at {level}", every=0.2)


class Live(ExitStack):
    """With no broker's `address`, the run is in the folder `path`, and `prefix` is not used."""

    def __init__(self, address, prefix, folder, path=None):
        super().__init__()
        self.address, self.folder, self.path = address, folder, path or folder / "live"
        self.levels_file = self.path / "expected/levels.jsonl"
        self.topics = OnKafka(address, prefix) if address else InFolder(self.path)
        self.prefix, self.options, self.place = self.topics.prefix, self.topics.options, self.topics.place
        self._numbers = count(1)

    def command(self, *args, **settings):
        return cli(*self._placed(args), **settings)

    def _placed(self, args):
        return [*args, *(self.topics.run_options if args[0] == "run" and not self.address else self.options)]

    def start(self, *args, env=None):
        log = self.folder / f"{self.prefix}-{args[0]}-{next(self._numbers)}.log"
        process = self.enter_context(running([*STREAMCALC, *self._placed(args)], log, env))
        process.log = log
        return process

    def worker(self, indices, *flags, clock="event", ready=True, env=None):
        process = self.start("run", "--indices", indices, "--clock", clock, *flags, env=env)
        if ready:
            self.logged(process, "calculating", "standing by")
        return process

    def fed_worker(self, indices, vendor, symbols, *flags, env=None):
        """Under the wall clock. Returns the worker, and on Kafka the `ingest` beside it."""
        source, connection = ("kite", "--from", vendor.url, "--symbols", symbols), len(vendor.requests) + 1
        own = () if self.address else ("--feed", *source)
        processes = [self.worker(indices, "--partitions", 1, *own, *flags, clock="wall", env=env)]
        if self.address:
            processes.append(self.start("ingest", *source, env=env))
        vendor.connected(connection)
        return processes

    def logged(self, process, *phrases):
        wait_for(lambda: process.poll() is not None or any(p in process.log.read_text() for p in phrases))
        assert any(phrase in process.log.read_text() for phrase in phrases), process.log.read_text()

    def stop(self, process):
        process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 0, f"exit {process.returncode}: {process.log.read_text()}"
        assert "Traceback" not in process.log.read_text(), process.log.read_text()

    def administer(self, request):
        async def ask():
            async with self.place.admin() as admin:
                return await request(admin)

        return asyncio.run(ask())

    def read(self, topic):
        return self.topics.read(topic)

    def send(self, topic, *events, partition=0):
        self.topics.write(topic, map(line, events), partition)

    def heartbeat(self, ts, ticks=1):
        for topic, partition in (*(("ticks", n) for n in range(ticks)), ("fx", 0), ("events", 0)):
            self.send(topic, {"type": "heartbeat", "ts": ts}, partition=partition)

    def lines(self, at_least, topic="levels"):
        return wait_for(
            lambda: len(found := self.read(topic)) >= at_least and found, 120, f"{at_least} on {topic}"
        )

    def records(self, at_least, topic="levels"):
        return [json.loads(each) for each in self.lines(at_least, topic)]

    def after_next_cuts(self, index, level):
        """The index's last record, once a cut of the future has that level."""
        asked = datetime.now(UTC)

        def find():
            own = [r for r in self.records(1) if r["index"] == index and "level" in r][-1:]
            return [r for r in own if r["level"] == level and datetime.fromisoformat(r["ts"]) > asked]

        return wait_for(find, 40, f"{index} at {level}", every=0.3)[0]

    def journal(self):
        return [json.loads(each)["content"] for each in self.read("journal")]
