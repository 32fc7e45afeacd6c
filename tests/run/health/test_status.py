"""What a shard reports at moments that a whole run passes too quickly, or takes too long to reach."""

import time

import pytest

from streamcalc.core.engine import Engine
from streamcalc.core.instants import SECOND
from streamcalc.formats.definitions.catalog import load_catalog
from streamcalc.run.health.metrics import Metrics
from streamcalc.run.health.shard_status import ShardStatus, Throttle
from tests.support.scenario import MON, Scenario, at, member


@pytest.fixture
def engine(tmp_path):
    return Engine(load_catalog(Scenario(tmp_path).add(members=[member("A", 100, 1)]).indices))


def test_input_that_is_read_but_not_yet_calculated_is_not_caught_up(engine):
    status = ShardStatus(Metrics(), 0, "event")
    status.began(engine)
    status.reading(0)
    assert not status.is_ready
    status.reading(0)
    assert status.is_ready
    status.ended()
    assert not status.is_ready


def test_under_the_wall_clock_an_overdue_cut_shows_even_during_recovery(engine):
    metrics = Metrics()
    status = ShardStatus(metrics, 0, "wall")
    engine.cut(int(at(MON, "09:00").timestamp()) * SECOND)
    status.began(engine)
    status.reading(0)
    status.reading(0)
    assert not status.is_ready
    status.ended()
    at_least = time.time() - at(MON, "10:00").timestamp()
    overdue = metrics.registry.get_sample_value("streamcalc_cut_overdue_seconds", {"shard": "0"})
    assert at_least <= overdue <= time.time() - at(MON, "10:00").timestamp()


def test_a_shard_that_has_moved_leaves_no_gauge_behind():
    metrics = Metrics()
    status = ShardStatus(metrics, 0, "event")
    status.reading(5)
    status.release()
    gauges = [metric for metric in metrics.registry.collect() if metric.type == "gauge"]
    assert [each.name for gauge in gauges for each in gauge.samples if "shard" in each.labels] == []


def test_a_flood_that_has_ended_is_summed_up_once(monkeypatch, caplog):
    throttle = Throttle("rejects")
    for _ in range(25):
        throttle.warn("bad")
    later = time.monotonic() + 61
    monkeypatch.setattr(time, "monotonic", lambda: later)
    throttle.sum_up()
    throttle.sum_up()
    assert caplog.messages == ["bad"] * 10 + ["15 more rejects were not logged"]
