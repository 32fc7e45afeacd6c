import pytest

from streamcalc.core.instants import SECOND
from streamcalc.host_clock import HostClock

START = 1_700_000_000 * SECOND


class Host:
    """Times are in seconds from START. `true` is the true time."""

    def __init__(self):
        self.true = self.fast = 0
        self.clock = HostClock(lambda: START + (self.true + self.fast) * SECOND, lambda: self.true * SECOND)

    def after(self, seconds, fast=None):
        self.true += seconds
        self.fast = self.fast if fast is None else fast
        return (self.clock.now() - START) / SECOND

    def tick(self, stamp):
        self.clock.witness(START + stamp * SECOND)


@pytest.fixture
def host():
    return Host()


@pytest.mark.parametrize("fast", [3, 600, 86_400])
def test_a_step_ahead_is_not_followed_and_is_told_until_it_is_undone(host, fast, caplog):
    assert (host.after(10, fast), host.after(6), host.after(3600)) == (10, 16, 3616)
    assert host.clock.step == fast * SECOND and f"jumped {fast:,} seconds ahead" in host.clock.trouble
    assert [record.levelname for record in caplog.records] == ["ERROR"]
    assert (host.after(1, 0), host.clock.step, host.clock.trouble) == (3617, 0, None)


@pytest.mark.parametrize("fast", [-2, 2])
def test_a_small_correction_is_followed_at_once(host, fast):
    assert (host.after(10, fast), host.clock.trouble) == (10 + fast, None)


def test_a_step_ahead_is_believed_once_it_has_lasted_and_the_market_agrees(host):
    host.after(0, 600)
    host.after(59)
    host.tick(659)
    assert host.after(1) == 60
    for stamp in (60, 60 - 900, 60 + 19_800):  # on time, late, and in the wrong zone
        host.tick(stamp)
        assert host.after(0) == 60
    host.tick(659)
    assert (host.after(0), host.clock.trouble) == (660, None)


def test_a_second_step_has_to_last_its_own_minute(host):
    host.after(0, 600)
    host.after(100, 86_400)
    host.tick(86_500)
    assert host.after(1) == 101


def test_cuts_wait_for_a_clock_that_steps_back_which_is_believed_after_a_minute(host):
    assert host.after(10, -600) == -590 and "600 seconds back" in host.clock.trouble
    assert host.after(5, 0) == 15
    host.after(0, -600)
    assert (host.after(60), host.clock.trouble) == (-525, None)
