"""Every command, option, variable, metric and file that deploy/ and its pages name exists."""

import re
import shlex
from types import SimpleNamespace

import pytest
import typer

from streamcalc.cli.app import app
from streamcalc.feeds.converter import Counts
from streamcalc.feeds.ingest.metrics import feed_registry
from streamcalc.feeds.sources.inbox import Inbox
from streamcalc.run.health.metrics import Metrics
from tests.deploy.shipped import ALERTS, DEPLOY, DOCS, PODS, SERVICES
from tests.support.processes import ROOT

COMMANDS = typer.main.get_command(app).commands
OPTIONS = [option for command in COMMANDS.values() for option in command.params]
PAGE = "".join(page.read_text() for page in DOCS)
TEXT = PAGE + "".join(path.read_text() for path in DEPLOY.rglob("*") if path.is_file())
METRICS = {
    metric.name + ("_total" if metric.type == "counter" else "")
    for metric in Metrics().registry.collect()
    if metric.name.startswith("streamcalc_")
}
COMMAND_LINES = [
    *(service["command"] for service in SERVICES.values() if "build" in service),
    *(shlex.join(pod["spec"]["containers"][0]["args"]) for pod in PODS.values()),
    *re.findall(r"bin/streamcalc (.*)", (DEPLOY / "Dockerfile").read_text()),
    *re.findall(r"(?m)(?:^|`)streamcalc ([^`\n]+)", PAGE),
]


@pytest.mark.parametrize("line", COMMAND_LINES)
def test_a_command_line_parses(line, monkeypatch):
    monkeypatch.setenv("STREAMCALC_INDICES", "indices")  # the page quotes parts of command lines
    name, *arguments = shlex.split(line)
    assert COMMANDS[name].make_context(name, arguments).args == []


def test_options_named_alone_exist():
    named = set(re.findall(r"`(--[a-z-]+)", PAGE))
    assert named
    assert named <= {flag for option in OPTIONS for flag in option.opts}


def test_variables_exist():
    source = "".join(path.read_text() for path in (ROOT / "streamcalc/cli").rglob("*.py"))
    known = {option.envvar for option in OPTIONS} | set(re.findall(r'secret\("(\w+)"', source))
    named = set(re.findall(r"STREAMCALC_[A-Z_]+", TEXT))
    assert named
    assert named <= known


def test_the_metrics_named_are_those_that_exist():
    named = {name.removesuffix("_bucket") for name in re.findall(r"streamcalc_\w+", TEXT)}
    idle = SimpleNamespace(
        counts=Counts(), inboxes=[Inbox()], trouble=None, source=SimpleNamespace(troubles=dict)
    )
    of_a_feed = {sample.name for metric in feed_registry(idle).collect() for sample in metric.samples}
    assert named - of_a_feed == METRICS


def test_the_page_lists_every_metric_and_alert():
    assert set(re.findall(r"(?m)^\| `(streamcalc_\w+)`", PAGE)) == METRICS
    listed = dict(re.findall(r"(?m)^\| `(Streamcalc\w+)` \| (\w+)", PAGE))
    assert listed == {name: rule["labels"]["severity"] for name, rule in ALERTS.items()}


def test_files_exist():
    assert {(ROOT / path).exists() for path in re.findall(r"deploy/[\w/.-]*\w", TEXT)} == {True}
