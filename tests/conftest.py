import json
import os
import shutil
import sys
import uuid
from contextlib import ExitStack
from decimal import Decimal
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from hypothesis import HealthCheck, settings
from typer.testing import CliRunner

from streamcalc.cli.app import app
from streamcalc.logs.kafka.client.connection import Kafka
from tests.support.broker import Broker
from tests.support.desk_servers import Mosquitto
from tests.support.operating import Operated
from tests.support.scenario import Scenario
from tests.support.worked import PAIR

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

WAITING = {"run", "logs", "desk", "docs", "brokers"}


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    """HOST:PORT of real Kafka: the one that STREAMCALC_TEST_KAFKA names, or one started for these tests."""
    if address := os.environ.get("STREAMCALC_TEST_KAFKA"):
        yield address
    else:
        with Broker(tmp_path_factory.mktemp("kafka")) as own:
            yield own.address


@pytest.fixture
def prefix():
    return "test-" + uuid.uuid4().hex[:12]


@pytest.fixture
def kafka(broker, prefix):
    return Kafka(broker, prefix)


@pytest.fixture(params=["kafka", "embedded"])
def which_log(request):
    return request.param


@pytest.fixture
def live(request, which_log, prefix, tmp_path):
    """A run on each log in turn. The marks in tests/support/either_log.py choose one."""
    address = request.getfixturevalue("broker") if which_log == "kafka" else None
    with Operated(address, prefix, tmp_path) as run:
        yield run


@pytest.fixture
def mosquitto(tmp_path):
    with Mosquitto(tmp_path) as server:
        yield server


@pytest.fixture
def save(tmp_path):
    """Writes text or bytes, exactly as given, and returns the path."""

    def write(content, name="table.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write


@pytest.fixture
def run_import(caplog):
    """Runs `streamcalc import` in this process, and returns its stdout."""
    caplog.set_level("INFO")

    def run(*args):
        result = CliRunner().invoke(app, ["import", *map(str, args)], catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.stdout

    return run


@pytest.fixture
def imported(run_import):
    """The events that `streamcalc import` writes."""
    return lambda *args: [json.loads(line, parse_float=Decimal) for line in run_import(*args).splitlines()]


@pytest.fixture
def scenario(tmp_path):
    return Scenario(tmp_path)


@pytest.fixture
def pair(scenario):
    """The default family with PAIR, under the method divisor."""
    return scenario.add(members=PAIR)


@pytest.fixture(params=["divisor", "shares"])
def method(request):
    return request.param


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="only the tests that take minutes")
    parser.addoption("--one-kafka", action="store_true", help="with -n: one broker for all the processes")


def pytest_configure(config):
    config.addinivalue_line("markers", "long: takes minutes, so only `make test-long` runs it")
    os.environ["PATH"] = (
        f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"  # for offered commands
    )
    is_wanted = config.getoption("one_kafka") and "STREAMCALC_TEST_KAFKA" not in os.environ
    if is_wanted and shutil.which("java") and shutil.which("mvn"):
        stack = ExitStack()
        config.add_cleanup(stack.close)
        folder = Path(stack.enter_context(TemporaryDirectory()))
        os.environ["STREAMCALC_TEST_KAFKA"] = stack.enter_context(Broker(folder)).address


def pytest_collection_modifyitems(config, items):
    wanted = {item: bool(item.get_closest_marker("long")) == config.getoption("long") for item in items}
    config.hook.pytest_deselected(items=[item for item in items if not wanted[item]])
    # Tests that wait on servers go first, so that the arithmetic fills the time that they leave.
    items[:] = sorted(filter(wanted.get, items), key=lambda item: not WAITING & set(item.path.parts[-3:]))
