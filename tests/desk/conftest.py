import pytest

from streamcalc.live.connection import Kafka
from tests.desk.servers import Mosquitto


@pytest.fixture
def kafka(broker, prefix):
    return Kafka(broker, prefix)


@pytest.fixture
def mosquitto(tmp_path):
    with Mosquitto(tmp_path) as server:
        yield server
