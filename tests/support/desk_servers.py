"""Real Mosquitto with its own subscriber, and writing to Kafka as the calculator does."""

import getpass
import subprocess
import zlib
from contextlib import contextmanager, suppress

from aiokafka.admin import NewTopic

from tests.support.processes import STREAMCALC, free_port, listening, need, running, wait_for

PARTITIONS = 3


class Mosquitto:
    """Keeps nothing across a restart."""

    def __init__(self, folder, settings="allow_anonymous true"):
        self.folder, self.port = folder, free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.config = folder / "mosquitto.conf"
        self.config.write_text(
            f"user {getpass.getuser()}\nmax_queued_messages 0\nlistener {self.port} 127.0.0.1\n{settings}\n"
        )

    def start(self):
        command = [need("mosquitto", "apt-get install mosquitto"), "-c", self.config]
        self.process = subprocess.Popen(command, stderr=subprocess.DEVNULL)
        wait_for(lambda: listening(self.port), what="Mosquitto")

    def stop(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    @contextmanager
    def subscriber(self, topic, *options):
        """Yields a function that lists the (topic, payload) pairs received so far."""
        log = self.folder / f"heard-{free_port()}"
        server = ["-h", "127.0.0.1", "-p", str(self.port), *map(str, options)]
        publish, subscribe = (
            need(f"mosquitto_{end}", "apt-get install mosquitto-clients") for end in ("pub", "sub")
        )
        subprocess.run([publish, *server, "-t", "ready", "-m", "yes", "-r", "-q", "1"], check=True)

        def heard():
            lines = log.read_bytes().split(b"\n")[:-1]
            pairs = (line.partition(b" ") for line in lines if line != b"ready yes")
            return [(topic.decode(), payload) for topic, _, payload in pairs]

        with running([subscribe, *server, "-v", "-t", topic, "-t", "ready"], log):
            wait_for(lambda: b"ready yes\n" in log.read_bytes(), what="the subscription")
            yield heard


async def create_topics(kafka, *names):
    async with kafka.admin() as admin:
        await admin.create_topics([NewTopic(kafka.topic(name), PARTITIONS, 1) for name in names])


class _Abort(Exception):
    pass


async def publish(kafka, name, *payloads, abort=False, timestamp_ms=None):
    """In one transaction, keyed by index."""
    async with kafka.producer(transactional_id=kafka.prefix) as producer:
        with suppress(_Abort):
            async with producer.transaction():
                for payload in payloads:
                    key = payload.split(b'"')[7]
                    partition = zlib.crc32(key) % PARTITIONS
                    await producer.send_and_wait(kafka.topic(name), payload, key, partition, timestamp_ms)
                if abort:
                    raise _Abort


@contextmanager
def monitor(folder, *options, port=None, env=None):
    """Yields the page's address. It must end cleanly on SIGTERM."""
    port, log = port or free_port(), folder / "monitor.log"
    with running([*STREAMCALC, "monitor", *options, "--http", f"127.0.0.1:{port}"], log, env) as process:
        wait_for(lambda: listening(port) or process.poll() is not None, what="the monitor")
        assert process.poll() is None, log.read_text()
        yield f"http://127.0.0.1:{port}/"
        process.terminate()
        assert process.wait(60) == 0, log.read_text()
    assert "Traceback" not in log.read_text()
