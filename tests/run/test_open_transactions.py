"""Another producer's transaction on an input partition, under the wall clock."""

import asyncio
import time
from contextlib import contextmanager
from datetime import UTC, datetime

import pytest
from aiokafka import AIOKafkaProducer

from tests.support.either_log import on_kafka
from tests.support.live import line, today
from tests.support.processes import wait_for
from tests.support.scenario import Scenario, index, member, trade

pytestmark = on_kafka

MEMBERS = [member("A", 100, 10), member("B", 100, 10)]


def now():
    return datetime.now(UTC)


@contextmanager
def transaction(live, topic, event, *, commit=True):
    async def begin():
        producer = AIOKafkaProducer(bootstrap_servers=live.address, transactional_id=f"{live.prefix}-vendor")
        await producer.start()
        await producer.begin_transaction()
        await producer.send_and_wait(f"{live.prefix}.{topic}", line(event()).encode(), partition=0)
        return producer

    with asyncio.Runner() as runner:
        producer = runner.run(begin())
        try:
            yield
            runner.run(producer.commit_transaction() if commit else producer.abort_transaction())
        finally:
            runner.run(producer.stop())


def priced(live, tmp_path, tables):
    scenario = Scenario(tmp_path).add(members=MEMBERS, index=[index("PR")], **tables)
    worker = live.worker(scenario.indices, "--partitions", 1, clock="wall")
    live.send("ticks", *(trade(now(), symbol, 101) for symbol in "AB"))
    wait_for(lambda: live.records(1)[-1]["status"] == "firm")
    return scenario, worker


def last(live, **fields):
    return wait_for(lambda: fields.items() <= (record := live.records(1)[-1]).items() and record, what=fields)


@pytest.mark.parametrize(("commit", "level"), [(True, 5 * (103 + 110)), (False, 5 * (101 + 110))])
def test_levels_keep_coming_as_indicative_and_name_the_partition(live, tmp_path, commit, level):
    scenario, worker = priced(live, tmp_path, today(3600)[1])
    with transaction(live, "ticks", lambda: trade(now(), "A", 103), commit=commit):
        live.send("ticks", trade(hidden_at := now(), "B", 110))
        assert f"{live.prefix}.ticks[0]" in last(live, status="indicative")["reason"]
        live.stop(worker)
        worker = live.worker(scenario.indices, clock="wall")
        live.records(len(live.records(1)) + 3)
    last(live, status="firm", level=level)
    since = [r for r in live.records(1) if datetime.fromisoformat(r["ts"]) >= hidden_at]
    assert {(r["status"], r["level"]) for r in since} == {("indicative", 1010), ("firm", level)}
    live.stop(worker)
    assert "ok:" in live.command("audit").stdout


def test_a_short_transaction_changes_nothing(live, tmp_path):
    priced(live, tmp_path, today(3600)[1])
    with transaction(live, "ticks", lambda: trade(now(), "A", 103)):
        sent = now()
        time.sleep(2.5)
    last(live, level=1020)
    since = [r for r in live.records(1) if datetime.fromisoformat(r["ts"]) >= sent]
    assert {(r["status"], r["level"]) for r in since} == {("firm", 1020)}


def test_a_close_behind_it_is_indicative_and_a_restatement_takes_in_what_was_hidden(live, tmp_path):
    opens, tables = today(15)
    _, worker = priced(live, tmp_path, tables)
    with transaction(live, "ticks", lambda: trade(now(), "A", 103)):
        live.send("ticks", trade(now(), "B", 110))
        close = last(live, type="close")
    assert (close["level"], close["status"]) == (1010, "indicative") and "ticks[0]" in close["reason"]

    live.logged(worker, "no input is hidden")
    live.stop(worker)
    live.command("restate", "--from", opens.date(), "--who", "desk", "--why", "hidden", "--yes")
    assert last(live, revision=1).items() >= {"level": 5 * (103 + 110), "status": "firm"}.items()
