"""Under the wall clock, by the steps that a worker takes. With PAIR, the level is 5 * A + 10 * B."""

import json
from datetime import timedelta

import numpy as np
import pytest

from streamcalc.core.engine import Engine
from streamcalc.core.instants import MILLISECOND, instant
from streamcalc.core.model.events import Reject
from streamcalc.core.ordering.partition_queue import Place
from streamcalc.core.partitioned_run import PartitionedRun
from streamcalc.formats.definitions.catalog import load_catalog
from streamcalc.formats.events.decode import Decoder
from streamcalc.formats.events.log_records import Fetched, add_records
from streamcalc.publish.encode import encode_records
from tests.support.chained import add_derived, derived
from tests.support.live import line
from tests.support.scenario import MON, at, event, fx, index, operator, trade
from tests.support.worked import PAIR

IST = timedelta(hours=5, minutes=30)


def run_live(scenario, cuts, *, kafka_takes_our_word=False, as_backlog=False):
    """`cuts` has, for each cut from 10:00, the events that reach Kafka ten seconds before it."""
    catalog = load_catalog(scenario.indices)
    run = PartitionedRun(Engine(catalog), {"ticks[0]": Place(0)}, catalog.started_at, ["ticks"])
    decoder, outputs, offset = Decoder(run.engine.symbols, "ticks[0] offset"), [], 0
    for n, events in enumerate(cuts):
        cut = at(MON, f"10:0{n}")
        came = cut - timedelta(seconds=10)
        events = [each | {"ts": came + each["ts"]} for each in events]
        written = [instant(each["ts"] if kafka_takes_our_word else came) // MILLISECOND for each in events]
        offsets, offset = np.arange(offset, offset + len(events)), offset + len(events)
        fetched = Fetched(
            [line(each).encode() for each in events], offsets, np.array(written, np.int64), offset
        )
        add_records(run.queues["ticks[0]"], decoder, fetched, instant(came))
        outputs += run.take((run.as_passed if as_backlog else run.as_read)(instant(cut)))
    records = [json.loads(record) for name, record in encode_records(outputs) if name == "PR"]
    return records, [each.reason for each in outputs if isinstance(each, Reject)]


def both(skew, a=102, b=50):
    return [trade(skew, "A", a), trade(skew, "B", b)]


@pytest.mark.parametrize("as_backlog", [False, True])
@pytest.mark.parametrize("our_word", [False, True], ids=["LogAppendTime", "CreateTime"])
def test_one_tick_from_the_future_holds_nothing_back(pair, our_word, as_backlog):
    now = timedelta()
    cuts = [
        [trade(timedelta(hours=1), "A", 110), *both(now)],
        both(now, 104),
        [operator("hold", now, family="demo")],
    ]
    records, rejects = run_live(pair, cuts, kafka_takes_our_word=our_word, as_backlog=as_backlog)
    assert [(r.get("level"), r["status"]) for r in records[1:]] == [(1020, "firm"), (None, "held")]
    assert (records[0]["level"], len(rejects)) == (1010, 1) and "1:00 hours ahead" in rejects[0]


def test_a_feed_that_is_ahead_sets_no_price_and_the_reason_names_the_offset(pair):
    records, rejects = run_live(pair, [both(timedelta()), both(IST, 104), both(timedelta(), 106)])
    assert [(r["level"], r["status"]) for r in records] == [
        (1010, "firm"),
        (1010, "indicative"),
        (1030, "firm"),
    ]
    assert (
        records[1]["reason"] == "the feed's clock is wrong: A is stamped 5:30 hours ahead"
        and len(rejects) == 2
    )


def test_a_feed_that_is_behind_is_used_and_named(pair):
    [record], rejects = run_live(pair, [both(-IST)])
    assert (record["level"], record["status"], rejects) == (1010, "indicative", [])
    assert "A is stamped 5:30 hours behind" in record["reason"]


def test_an_old_trade_beside_a_live_feed_is_no_wrong_clock(pair):
    [record], _ = run_live(pair, [[trade(-timedelta(minutes=30), "A", 102), trade(timedelta(), "B", 50)]])
    assert (record["status"], record.get("reason")) == ("firm", None)


def test_a_rate_from_the_future_is_named(scenario):
    scenario.add(members=PAIR, index=[index("PR", currency="USD")], start={"fx": {"USDINR": 80}})
    [record], _ = run_live(scenario, [[*both(timedelta()), fx(IST, "USDINR", 81)]])
    assert record["status"] == "indicative" and "USDINR is stamped 5:30 hours ahead" in record["reason"]


def test_a_partition_that_says_it_is_early_has_its_ticks_wait(pair):
    early = event("heartbeat", -timedelta(seconds=1), early=True)
    records, rejects = run_live(pair, [[early, *both(timedelta())], both(IST, 110)])
    assert ([(r["level"], r["status"]) for r in records], rejects) == ([(1010, "firm")] * 2, [])


def test_a_wrong_clock_casts_doubt_on_an_index_of_an_outside_parent(scenario):
    add_derived(scenario, derived("PR"))  # twice the move of P, from 100
    cuts = [[trade(skew, "P", price)] for skew, price in ((timedelta(), 101), (IST, 102), (timedelta(), 103))]
    records, rejects = run_live(scenario, cuts)
    assert [(r["level"], r["status"]) for r in records] == [
        (1020, "firm"),
        (1020, "indicative"),
        (1060, "firm"),
    ]
    assert (records[1]["reason"], len(rejects)) == (
        "the feed's clock is wrong: P is stamped 5:30 hours ahead",
        1,
    )
