import pytest

from tests.support.scenario import Scenario, index, member


@pytest.fixture
def pair(tmp_path):
    """One index of two members, whose level is 5 * (A + B)."""
    return Scenario(tmp_path).add(members=[member("A", 100, 10), member("B", 100, 10)], index=[index("PR")])
