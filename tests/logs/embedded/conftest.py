import pytest


@pytest.fixture
def which_log():
    return "embedded"
