"""Real Apache Kafka, and kcat as a client that is not ours."""

import subprocess

from tests.support.processes import ROOT, free_port, listening, need, wait_for


class Broker:
    def __init__(self, folder):
        need("java", "install Java 17 and Maven (apt-get install maven), or set STREAMCALC_TEST_KAFKA")
        need("mvn", "install Maven (apt-get install maven), or set STREAMCALC_TEST_KAFKA")
        self.folder, self.port = folder, free_port()
        self.address = f"127.0.0.1:{self.port}"

    def start(self):
        log = self.folder / "kafka.log"
        with log.open("ab") as output:
            command = [ROOT / "deploy/local-kafka", str(self.port), self.folder]
            self.process = subprocess.Popen(command, stdout=output, stderr=output)
        wait_for(lambda: listening(self.port) or self.process.poll() is not None, 300, "Kafka")
        assert self.process.poll() is None, log.read_text()

    def stop(self):
        self.process.terminate()
        self.process.wait(60)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()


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


def last_of_each_partition(address, topic):
    done = _kcat(
        address, "-C", "-t", topic, "-o", "-40", "-e", "-q", "-f", "%p %s\n", "-X", "fetch.wait.max.ms=20"
    )
    return list(dict(line.split(b" ", 1) for line in done.stdout.splitlines()).values())


def write_topic(address, topic, lines, partition=0, *options):
    values = b"".join((line if isinstance(line, bytes) else line.encode()) + b"\n" for line in lines)
    _kcat(address, "-P", "-t", topic, "-p", str(partition), *options, input=values, check=True)
