"""What vendors build on: the schemas, the sample subscriber and the Python API."""

import gzip
import json
import sys
from contextlib import aclosing
from decimal import Decimal

import pytest
from jsonschema import Draft202012Validator

import streamcalc
from streamcalc.publish.json_schemas import schemas
from tests.support.either_log import on_kafka
from tests.support.live import line
from tests.support.processes import ROOT, running, wait_for
from tests.support.scenario import MON, TUE, action, at, member, operator, rebalance, through, trade


def validator(name):
    schema = json.loads((ROOT / f"docs/schemas/{name}.schema.json").read_text())
    Draft202012Validator.check_schema(schema)
    assert schema == schemas()[name], "run: streamcalc schemas docs/schemas"
    return Draft202012Validator(schema)


def test_the_input_schema_takes_good_events_and_refuses_bad_ones():
    valid = validator("input").is_valid
    day = gzip.decompress((ROOT / "replay_data/five-rulebooks/synthetic-2024-03-11.jsonl.gz").read_bytes())
    one_of_each = {(e["type"], e.get("action")): e for e in map(json.loads, day.splitlines())}
    ts = at(MON, "10:00")
    more = [
        trade(ts, "A", "101.5", block=True),
        rebalance(MON, [member("A", 1, 2)]),
        action("spin_off", "A", MON, new=1, held=2, child=member("C")),
        operator("override", ts, symbol="A", price=5, until=ts),
        {"type": "action", "ts": ts, "id": "a", "withdrawn": True},
    ]
    assert len(one_of_each) >= 10 and all(valid(json.loads(line(e))) for e in [*one_of_each.values(), *more])
    bad = [
        trade(ts, "A", -1),
        trade(ts, "A", "cheap"),
        action("split", "A", MON),
        action("gift", "A", MON),
        {"type": "hold"},
    ]
    assert not any(valid(json.loads(line(event))) for event in bad)


@pytest.fixture
def a_day(live, pair):
    live.worker(pair.indices, "--partitions", 1)
    hold = operator("hold", at(MON, "17:00"), family="demo")
    live.command("feed", pair.write(trade(at(MON, "10:00"), "A", 110), "bad", hold, through(TUE)).data)
    return live.lines(6)


def test_all_that_is_published_meets_its_schema(live, pair):
    live.worker(pair.indices, "--partitions", 1)
    live.send("ticks", "bad", trade(at(MON, "10:00"), "A", 110))
    live.heartbeat(at(MON, "10:00"))
    live.lines(1, "detail")
    live.send("events", operator("hold", at(MON, "17:00"), family="demo"))
    live.heartbeat(at(MON, "17:00"))
    assert {record["type"] for record in live.records(5)} == {"intraday", "close", "notice"}
    for topic in ("levels", "directory", "detail", "rejects"):
        for record in live.records(1, topic):
            validator(topic).validate(record)
    assert not validator("levels").is_valid(live.records(1)[0] | {"level": "1050"})
    [detail, *_] = live.records(1, "detail")
    assert detail["contributors"][0] == {
        "symbol": "A",
        "price": 110,
        "weight": 0.52381,
        "change": 0.1,
        "points": 50,
    }
    assert [stale["symbol"] for stale in detail["stale"]] == ["B"]


@on_kafka
def test_the_sample_subscriber_of_the_guide(live, a_day, tmp_path):
    script = ROOT / "docs/how-to/subscriber.py"
    assert script.read_text() in (ROOT / "docs/how-to/subscribe.md").read_text()
    with running([sys.executable, script, live.address, live.prefix], tmp_path / "shown"):
        live.send("levels", '{"type":"new kind","index":"PR"}', json.loads(a_day[0]) | {"seq": 9})
        wait_for(lambda: (tmp_path / "shown").read_text().count("\n") >= 8)
    shown = (tmp_path / "shown").read_text().splitlines()
    assert shown[0] == "PR 2024-01-08T04:30:00Z 1050.00 indicative"
    assert shown[4].endswith("held by desk: checking held") and shown[6] == "PR gap before 9"


async def test_the_python_api_replays_what_it_subscribes_to(live, pair, a_day):
    rejects = []
    replayed = list(streamcalc.replay_records(pair.data, on_reject=rejects.append))
    assert isinstance(replayed[3], streamcalc.Close) and replayed[3].level == Decimal("1050.00")
    assert [type(reject) for reject in rejects] == [streamcalc.Reject]
    async with aclosing(streamcalc.subscribe(live.place, from_start=True)) as records:
        assert [await anext(records) for _ in a_day] == replayed
    with pytest.raises(streamcalc.InputError):
        next(streamcalc.replay_records(pair.data / "nowhere"))
