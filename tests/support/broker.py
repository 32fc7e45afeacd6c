"""Real Apache Kafka, and kcat as a client that is not ours."""

import asyncio
import os
import subprocess
from contextlib import ExitStack

from streamcalc import Kafka
from tests.support.processes import ROOT, free_port, listening, need, wait_for

# A broker that lives for minutes is better off without the optimising compiler.
_SHORT_LIVED = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"


class Broker:
    """By itself, or as the `node` of a cluster on `ports`."""

    def __init__(self, folder, ports=None, node=1):
        need("java", "install Java 17 and Maven (apt-get install maven), or set STREAMCALC_TEST_KAFKA")
        need("mvn", "install Maven (apt-get install maven), or set STREAMCALC_TEST_KAFKA")
        self.folder, self.node, self._ports = folder, node, ports or [free_port()]
        self.java_options = _SHORT_LIVED
        self.port, self._log = self._ports[node - 1], folder / f"kafka-{node}.log"
        self.address = f"127.0.0.1:{self.port}"

    def launch(self):
        command = [ROOT / "deploy/local-kafka", ",".join(map(str, self._ports)), self.folder, str(self.node)]
        with self._log.open("ab") as output:
            self.process = subprocess.Popen(
                command, stdout=output, stderr=output, env=os.environ | {"KAFKA_OPTS": self.java_options}
            )

    def listens(self):
        wait_for(lambda: listening(self.port) or self.process.poll() is not None, 300, "Kafka")
        assert self.process.poll() is None, self._log.read_text()

    def start(self):
        self.launch()
        self.listens()

    def stop(self):
        self.process.terminate()
        self.process.wait(120)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()


class Cluster(ExitStack):
    """Three brokers, with replication 3."""

    def __init__(self, folder):
        super().__init__()
        ports = [free_port() for _ in range(3)]
        self.brokers = {node: Broker(folder, ports, node) for node in (1, 2, 3)}
        self.address = ",".join(broker.address for broker in self.brokers.values())

    def __enter__(self):
        with ExitStack() as starting:
            for broker in self.brokers.values():
                broker.launch()
                starting.callback(broker.kill)
            for broker in self.brokers.values():
                broker.listens()
            self.heal()
            self.push(starting.pop_all())
        return self

    def ask(self, question):
        """`question` takes an admin client."""

        async def attempt():
            async with kafka.admin() as admin:
                return await question(admin)

        kafka = Kafka(self.address, patience=120)
        return asyncio.run(kafka.persist(attempt))

    def heal(self):
        """Waits until it could lose a broker again."""

        async def is_whole(admin):
            partitions = [p for topic in await admin.describe_topics(None) for p in topic["partitions"]]
            brokers = (await admin.describe_cluster())["brokers"]
            return len(brokers) == 3 and all(len(p["isr"]) == len(p["replicas"]) for p in partitions)

        # Several times, since the broker that answers may be the one that is behind.
        wait_for(lambda: all(self.ask(is_whole) for _ in range(4)), 300, "the cluster", every=1)

    def in_role(self, role, prefix):
        """The broker that leads the levels, or coordinates the workers' group or shard 0's transactions."""

        async def find(admin):
            if role == "leader":
                [topic] = await admin.describe_topics([f"{prefix}.levels"])
                return topic["partitions"][0]["leader"]
            name, kind = {"group": ("workers", 0), "transactions": ("shard-0", 1)}[role]
            return await admin.find_coordinator(f"{prefix}.{name}", kind)

        return self.brokers[self.ask(find)]


def _kcat(address, *args, **settings):
    command = [need("kcat", "apt-get install kcat"), "-b", address, "-m", "30", *args]
    return subprocess.run(command, capture_output=True, timeout=120, **settings)


def read_topic(address, topic):
    """Every committed value. A topic that does not exist yet has none."""
    done = _kcat(
        address,
        "-C",
        "-t",
        topic,
        "-e",
        "-q",
        "-X",
        "isolation.level=read_committed",
        "-X",
        "fetch.wait.max.ms=20",
    )
    return done.stdout.splitlines()


def read_keyed(address, topic):
    done = _kcat(address, "-C", "-t", topic, "-e", "-q", "-f", "%k %s\n", "-X", "fetch.wait.max.ms=20")
    return [tuple(line.split(b" ", 1)) for line in done.stdout.splitlines()]


def last_of_each_partition(address, topic):
    done = _kcat(
        address, "-C", "-t", topic, "-o", "-40", "-e", "-q", "-f", "%p %s\n", "-X", "fetch.wait.max.ms=20"
    )
    return list(dict(line.split(b" ", 1) for line in done.stdout.splitlines()).values())


def write_topic(address, topic, lines, partition=0, *options):
    values = b"".join((line if isinstance(line, bytes) else line.encode()) + b"\n" for line in lines)
    _kcat(address, "-P", "-t", topic, "-p", str(partition), *options, input=values, check=True)
