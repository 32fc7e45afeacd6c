import os
import uuid

import pytest
from hypothesis import HealthCheck, settings

from tests.support.broker import Broker

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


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
