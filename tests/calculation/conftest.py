import pytest

from tests.calculation.worked import PAIR
from tests.support.scenario import Scenario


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
