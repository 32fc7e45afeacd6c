"""A worker with --http, and a real Prometheus that scrapes it under the shipped configuration."""

import json
from contextlib import contextmanager
from http.client import HTTPConnection
from urllib.parse import urlencode

import yaml
from prometheus_client.parser import text_string_to_metric_families

from tests.deploy.shipped import DEPLOY, load
from tests.support.processes import STREAMCALC, free_port, listening, need, running, wait_for


def get(port, path):
    connection = HTTPConnection("127.0.0.1", port, timeout=60)
    try:
        connection.request("GET", path)
        response = connection.getresponse()
        return response.status, response.read().decode().strip()
    finally:
        connection.close()


class Worker:
    def __init__(self, folder):
        self.port, self.log = free_port(), folder / "worker.log"

    @contextmanager
    def running(self, *options):
        fixed = "--clock", "event", "--partitions", 1, "--log-format", "json"
        command = [*STREAMCALC, "run", *options, *fixed, "--http", f"127.0.0.1:{self.port}"]
        with running(command, self.log) as self.process:
            wait_for(lambda: listening(self.port) or self.process.poll() is not None, what="the worker")
            assert self.process.poll() is None, self.log.read_text()
            yield self

    def get(self, path):
        return get(self.port, path)

    def samples(self):
        """By name and labels."""
        return {
            (sample.name, *sample.labels.values()): sample.value
            for family in text_string_to_metric_families(self.get("/metrics")[1])
            for sample in family.samples
        }


class Prometheus:
    def __init__(self, folder):
        self.folder, self.port = folder, free_port()

    @contextmanager
    def scraping(self, worker):
        config, file = load("prometheus/prometheus.yml"), self.folder / "prometheus.yml"
        config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
        config["rule_files"] = [str(DEPLOY / "prometheus" / name) for name in config["rule_files"]]
        config["scrape_configs"][0]["static_configs"] = [{"targets": [f"127.0.0.1:{worker.port}"]}]
        file.write_text(yaml.safe_dump(config))
        command = [
            need("prometheus", "apt-get install prometheus"),
            f"--config.file={file}",
            f"--storage.tsdb.path={self.folder / 'tsdb'}",
            f"--web.listen-address=127.0.0.1:{self.port}",
        ]
        with running(command, self.folder / "prometheus.log"):
            wait_for(lambda: listening(self.port) and get(self.port, "/-/ready")[0] == 200, what="Prometheus")
            yield self

    def api(self, path, **query):
        status, body = get(self.port, f"/api/v1/{path}?{urlencode(query)}")
        assert status == 200, body
        return json.loads(body)["data"]

    def values(self, expression, label="shard"):
        found = self.api("query", query=expression)["result"]
        return {each["metric"].get(label): float(each["value"][1]) for each in found}

    def eventually(self, expression, label="shard"):
        """Waits, since a scrape that times out on a busy machine leaves a gap."""
        return wait_for(lambda: self.values(expression, label), what=expression)
