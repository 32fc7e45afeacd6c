"""A seeded run of faults under the event clock, on three brokers.

Input flows all through each fault. Its pause is the longest that any level took, from when its input was due
until a subscriber had it.
"""

import json
import random
import shutil
import signal
import threading
import time
from collections import Counter, defaultdict
from contextlib import AsyncExitStack
from itertools import cycle

from streamcalc import Kafka
from streamcalc.formats.events.timestamps import read_time
from tests.support.live import Live, by_index
from tests.support.processes import wait_for
from tests.support.steady_feed import DATA, END, SteadyFeed, portions

SHARDS = 2
ROLES = ("leader", "group", "transactions")
# Of every hundred. Those that take longest to pass are the fewest.
MIX = {
    "open_transaction": 34,
    "stall_worker": 28,
    "kill_worker": 8,
    "hang_worker": 8,
    "join_and_leave": 7,
    "roll_workers": 7,
    "hang_broker": 4,
    "kill_broker": 2,
    "restart_broker": 2,
}


class Faults:
    """Each public method is one. It may return what is to be done once the levels have caught up."""

    def __init__(self, cluster, live, feed, draw):
        self._cluster, self._live, self._feed, self._draw = cluster, live, feed, draw
        self._indices = shutil.copytree(DATA / "indices", live.folder / f"{live.prefix}-indices")
        self._roles = cycle(draw.sample(ROLES, len(ROLES)))
        self.worker = self._new_worker()

    def _new_worker(self, **settings):
        every = self._draw.choice([0, 1, 60])  # so that recoveries follow journals of all lengths
        flags = "--shards", SHARDS, "--partitions", 2, "--checkpoint-every", every
        return self._live.worker(self._indices, *flags, **settings)

    def _has_every_shard(self, worker):
        wait_for(lambda: worker.log.read_text().count("calculating") >= SHARDS, 180, worker.log)

    def open_transaction(self):
        """Another producer's: an aborted price that must not count, or a committed heartbeat of long ago."""
        kafka, commits, seconds = self._feed.kafka, self._draw.random() < 0.5, 0.3 + self._draw.random()
        topic, event = (
            self._draw.choice([("ticks", "heartbeat"), ("fx", "heartbeat")]) if commits else ("fx", "fx")
        )
        record = {"type": event, "ts": "2024-03-01T00:00:00Z" if commits else "2024-03-13T23:00:00Z"}
        record = json.dumps(record | {"pair": "USDINR", "rate": 85}).encode()
        stack = AsyncExitStack()

        async def begin():
            producer = await stack.enter_async_context(kafka.producer(transactional_id=kafka.topic("vendor")))
            await producer.begin_transaction()
            await producer.send_and_wait(kafka.topic(topic), record, partition=0)
            return producer

        producer = self._feed.call(begin()).result()
        time.sleep(seconds)
        self._feed.call(producer.commit_transaction() if commits else producer.abort_transaction()).result()
        self._feed.call(stack.aclose()).result()

    def stall_worker(self):
        """For less than its session."""
        self.worker.send_signal(signal.SIGSTOP)
        time.sleep(0.3 + 2 * self._draw.random())
        self.worker.send_signal(signal.SIGCONT)

    def kill_worker(self):
        self.worker.kill()
        self.worker = self._new_worker(ready=False)
        self._has_every_shard(self.worker)

    def hang_worker(self):
        """It wakes after a takeover, believing that the shards are still its own."""
        hung = self.worker
        hung.send_signal(signal.SIGSTOP)
        self.worker = self._new_worker(ready=False)
        self._has_every_shard(self.worker)
        hung.send_signal(signal.SIGCONT)
        time.sleep(0.5 + 2 * self._draw.random())
        self._live.stop(hung)

    def join_and_leave(self):
        workers = [self.worker, self._new_worker()]
        time.sleep(self._draw.random())
        self._draw.shuffle(workers)
        self.worker = workers[0]
        self._live.stop(workers[1])

    def roll_workers(self):
        """To new files, which mean what the old ones did."""
        with (self._indices / "india-quality.toml").open("a") as file:
            file.write("# rolled\n")
        old, self.worker = self.worker, self._new_worker()
        self._live.stop(old)

    def _broker(self):
        return self._cluster.in_role(next(self._roles), self._live.prefix)

    def hang_broker(self):
        (broker := self._broker()).process.send_signal(signal.SIGSTOP)
        time.sleep(1)
        return lambda: (broker.process.send_signal(signal.SIGCONT), self._cluster.heal())

    def kill_broker(self):
        (broker := self._broker()).kill()
        time.sleep(1)
        return lambda: (broker.start(), self._cluster.heal())

    def restart_broker(self):
        """One turn of a rolling restart."""
        (broker := self._broker()).stop()
        return lambda: (broker.start(), self._cluster.heal())


def drawn(count, seed):
    kinds = [kind for kind, share in MIX.items() for _ in range(share)]
    faults = [kinds[n * len(kinds) // count] for n in range(count)]
    random.Random(seed).shuffle(faults)
    return faults


def undisturbed(address, prefix, folder):
    """Its levels and its directory."""
    with Live(address, f"{prefix}-calm", folder) as calm:
        worker = calm.worker(DATA / "indices", "--partitions", 2)
        with SteadyFeed(Kafka(address, calm.prefix)) as feed:
            feed.call(feed.send(*portions([END]))).result()
        wait_for(lambda: any(entry["finished"] >= "2024-03-13" for entry in calm.journal()), 300, every=1)
        calm.stop(worker)
        return calm.read("levels"), calm.read("directory")


def run_faults(cluster, prefix, folder, faults, seed, calm_run=None, tell=lambda fault, pause: None):
    """Returns the count of records, and the pauses by kind. Fails unless they are an undisturbed run's."""
    levels, directory = calm_run or undisturbed(cluster.address, prefix, folder)
    at_each = Counter(json.loads(line)["ts"] for line in levels)
    cuts = sorted(at_each, key=read_time)
    input_of = portions([*map(read_time, cuts[:-1]), END])
    draw, pauses, expected = random.Random(seed), defaultdict(list), 0
    with Live(cluster.address, prefix, folder) as live:
        feed = SteadyFeed(Kafka(cluster.address, prefix))
        run = Faults(cluster, live, feed, draw)
        live.enter_context(feed)

        def caught_up(count, what):
            wait_for(lambda: feed.count >= count or run.worker.poll() is not None, 300, what, every=0.05)
            assert run.worker.poll() is None, run.worker.log.read_text()

        for number, fault in enumerate(faults):
            own = range(number * len(cuts) // len(faults), (number + 1) * len(cuts) // len(faults))
            calm, struck, hurry = own[:-60], own[-60:], threading.Event()
            input_of[struck[0]][0].insert(0, f"bad record {number}".encode())
            if calm:
                feed.call(feed.send(*(input_of[n] for n in calm))).result()
                caught_up(expected + sum(at_each[cuts[n]] for n in calm), f"the lull before fault {number}")
            sending = feed.call(feed.trickle([input_of[n] for n in struck], hurry))
            time.sleep(
                draw.choice([0.03, 0.1, 0.5]) * draw.random()
            )  # often while a transaction is on its way
            afterwards = getattr(run, fault)()
            hurry.set()
            due = sending.result()
            caught_up(expected := expected + sum(at_each[cuts[n]] for n in own), f"fault {number}, {fault}")
            pauses[fault].append(max(feed.arrivals[cuts[n]] - at for n, at in zip(struck, due, strict=True)))
            tell(fault, pauses[fault][-1])
            if afterwards:
                afterwards()
        assert by_index(live.lines(len(levels))) == by_index(levels)
        rejects = [reject["event"] for reject in live.records(len(faults), "rejects")]
        assert rejects == [f"bad record {n}" for n in range(len(faults))]
        assert by_index(live.read("directory")) == by_index(directory)
        assert live.command("audit", timeout=900).stdout.count("ok:") == SHARDS
        live.stop(run.worker)
    return len(levels), pauses
