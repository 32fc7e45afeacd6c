"""A seeded run of faults under the event clock, on its own broker.

The synthetic days of all five rulebooks are fed in slices, and each fault strikes during one.
"""

import gzip
import json
import random
import signal
import time
from collections import Counter
from itertools import groupby

from streamcalc.formats.events.timestamps import read_time
from tests.support.broker import Broker, last_of_each_partition
from tests.support.live import Live, by_index
from tests.support.processes import ROOT, wait_for

DATA = ROOT / "replay_data/five-rulebooks"
SHARDS = 2
KINDS = ("kill", "freeze", "restart_broker", "join_and_leave")


def slices(count):
    """Each slice's lines, and the times of its first and last."""

    def when(line):
        ts = json.loads(line)["ts"]
        return read_time(ts[0] if isinstance(ts, list) else ts)

    lines = [
        line for path in sorted(DATA.glob("*.gz")) for line in gzip.decompress(path.read_bytes()).splitlines()
    ]
    instants = [(ts, list(same)) for ts, same in groupby(sorted(lines, key=when), when)]
    for n in range(count):
        part = instants[n * len(instants) // count : (n + 1) * len(instants) // count]
        yield [line for _, same in part for line in same], part[0][0], part[-1][0]


class FaultRun:
    def __init__(self, broker, live, seed):
        self.broker, self.live, self.draw = broker, live, random.Random(seed)
        self.takeovers = []  # seconds from a worker's freezing to its shards being calculated elsewhere
        self.worker = self.new_worker()

    def new_worker(self, **settings):
        every = self.draw.choice([0, 1, 60])  # so that recoveries follow journals of all lengths
        return self.live.worker(DATA / "indices", "--shards", SHARDS, "--checkpoint-every", every, **settings)

    def feed(self, number, lines, speed):
        path = self.live.folder / f"slice-{number}.jsonl"
        path.write_bytes(b"\n".join(lines))
        self.live.send("ticks", f"bad record {number}")
        before = self.records()
        feeding = self.live.start("feed", path, "--speed", speed)
        wait_for(lambda: self.records() > before or feeding.poll() is not None)
        time.sleep(self.draw.random() * 0.5)
        return feeding

    def records(self):
        return len(self.live.read("fx"))

    def kill(self):
        self.worker.kill()
        self.worker = self.new_worker(ready=False)

    def freeze(self):
        frozen = self.worker
        frozen.send_signal(signal.SIGSTOP)
        began = time.monotonic()
        self.worker = self.new_worker(ready=False)
        wait_for(lambda: self.worker.log.read_text().count("calculating") >= SHARDS)
        self.takeovers.append(time.monotonic() - began)
        frozen.send_signal(signal.SIGCONT)
        time.sleep(1 + 4 * self.draw.random())  # it wakes believing that the shards are still its own
        self.live.stop(frozen)

    def restart_broker(self):
        if self.draw.random() < 0.5:
            self.broker.stop()
        else:
            self.broker.process.kill()
            self.broker.process.wait()
        self.broker.start()

    def join_and_leave(self):
        workers = [self.worker, self.new_worker()]
        time.sleep(self.draw.random())
        self.draw.shuffle(workers)
        self.worker = workers[0]
        self.live.stop(workers[1])

    def caught_up(self, ts):
        assert self.worker.poll() is None, self.worker.log.read_text()
        entries = last_of_each_partition(self.broker.address, f"{self.live.prefix}.journal")
        return len(entries) == SHARDS and all(json.loads(each)["content"]["now"] >= ts for each in entries)


def run_faults(folder, count, seed):
    """Returns what was done. Fails unless a reader sees just what an undisturbed run gives."""
    with Broker(folder) as broker, Live(broker.address, "faults", folder) as live:
        with Live(broker.address, "calm", folder) as calm:
            worker = calm.worker(DATA / "indices")
            calm.command("feed", DATA)
            wait_for(lambda: any(entry["finished"] >= "2024-03-13" for entry in calm.journal()))
            calm.stop(worker)
            expected = calm.read("levels")
        run = FaultRun(broker, live, seed)
        faults = [KINDS[n % len(KINDS)] for n in range(count)]
        run.draw.shuffle(faults)
        for number, (fault, (lines, first, last)) in enumerate(zip(faults, slices(count), strict=True)):
            # The feed is no part of what is tested, so it is done before the broker goes.
            feeding = run.feed(number, lines, "max" if fault == "restart_broker" else (last - first) / 3e9)
            assert fault != "restart_broker" or feeding.wait(60) == 0
            getattr(run, fault)()
            assert feeding.wait(60) == 0, feeding.log.read_text()
            wait_for(lambda last=last: run.caught_up(last), 180, f"recovery from fault {number}, {fault}")
        assert by_index(live.lines(len(expected))) == by_index(expected)
        assert [r["event"] for r in live.records(count, "rejects")] == [
            f"bad record {n}" for n in range(count)
        ]
        assert by_index(live.read("directory")) == by_index(calm.read("directory"))
        assert live.command("audit").stdout.count("ok:") == SHARDS
        live.stop(run.worker)
        return {"records": len(expected), "faults": dict(Counter(faults)), "takeovers": run.takeovers}
