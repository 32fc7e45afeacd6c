"""From a mock websocket to a close, through a kill, a dropped line or an overflow."""

import asyncio
import json
import time
from contextlib import asynccontextmanager
from datetime import UTC, datetime, timedelta

import pytest

import streamcalc
from streamcalc.feeds.converter import Converter
from streamcalc.feeds.events import Fx, Quote, Trade
from streamcalc.feeds.ingest import overflow
from streamcalc.feeds.ingest.pump import Intake, Pump
from streamcalc.feeds.ingest.to_log import to_log
from streamcalc.feeds.sources import inbox
from streamcalc.feeds.sources.address import SourceOptions, open_source
from streamcalc.logs.subscribing import log_of
from tests.support.either_log import embedded, kafka_when_long
from tests.support.feeds import Vendor, encoded, kite, parsed, rows, wall
from tests.support.live import in_session, last_is
from tests.support.processes import wait_for
from tests.support.scenario import replay
from tests.support.waiting import background, until


@pytest.fixture
def vendor():
    with Vendor() as server:
        yield server


@pytest.fixture
def symbols(save):
    return save("token,symbol\n1,A\n2,B\n")


def reports(live):
    return [event["feed"] for event in parsed(live.read("ticks")) if "feed" in event]


def sleep_until(moment):
    time.sleep(max(0, (moment - datetime.now(UTC)).total_seconds()))


@kafka_when_long
def test_a_run_that_is_killed_just_before_its_close_and_comes_back_after_it(live, tmp_path, vendor, symbols):
    scenario, closes = in_session(tmp_path, 25)
    source = "kite", "--from", vendor.url, "--symbols", symbols
    processes = live.fed_worker(scenario.indices, vendor, symbols)
    vendor.send(snapshot := [kite(1, 101.0, wall()), kite(2, 102.0, wall())])
    last_is(live, "firm", 1015)
    sleep_until(closes - timedelta(seconds=2))
    for process in processes:
        process.kill()
    assert datetime.now(UTC) < closes, "the machine was too slow to stage this"
    sleep_until(closes + timedelta(seconds=1))
    if live.address:
        live.start("ingest", *source)
        wait_for(lambda: len({report["from"] for report in reports(live)}) == 2)
    own = () if live.address else ("--feed", *source)
    run = live.worker(scenario.indices, *own, clock="wall", ready=False)
    vendor.connected(2)
    vendor.send(snapshot)
    [close] = wait_for(lambda: [record for record in live.records(1) if record["type"] == "close"])
    assert (close["status"], close["coverage"]) == ("indicative", 0) and "was not heard from" in close[
        "reason"
    ]
    assert "lost_input" in live.command("status", "--json", status=1).stdout
    live.stop(run)
    assert "ok:" in live.command("audit").stdout
    assert len({report["name"] for report in reports(live)}) == 1


@kafka_when_long
def test_an_ingest_that_is_killed_beside_its_calculator(live, tmp_path, vendor, symbols):
    scenario, _ = in_session(tmp_path, 3600)
    worker = live.worker(scenario.indices, "--partitions", 2, clock="wall")
    command = "ingest", "kite", "--from", vendor.url, "--symbols", symbols
    ingest = live.start(*command)
    vendor.connected()
    vendor.send(snapshot := [kite(1, 101.0, wall()), kite(2, 102.0, wall())])
    wait_for(lambda: any("symbols" in report for report in reports(live)))
    last_is(live, "firm", 1015)
    ingest.kill()
    assert "has not been heard since" in last_is(live, "indicative", 1015)["reason"]

    ingest = live.start(*command)
    vendor.connected(2)
    vendor.send(snapshot)
    last_is(live, "firm", 1015)
    vendor.drop()
    vendor.connected(3)
    vendor.send(snapshot[:1])  # a repeat, which gives no trade
    wait_for(lambda: live.records(1)[-1]["coverage"] == round(101 / 203, 4))
    live.stop(ingest)
    assert reports(live)[-1]["ended"] == "stopped"
    live.stop(worker)
    assert "ok:" in live.command("audit").stdout

    live.command("record", "--date", live.records(1)[-1]["date"], "--out", tmp_path / "archive")
    sorted_by_time = replay(tmp_path / "archive", tmp_path / "replayed")
    assert not sorted_by_time.rejects and "may be lost" in sorted_by_time.records[-1]["reason"]


async def test_a_stuck_output_keeps_a_members_only_trade_and_reports_the_gap(
    live, vendor, symbols, monkeypatch
):
    monkeypatch.setattr(inbox, "MAX_BYTES", 400_000)
    monkeypatch.setattr(inbox, "_READ_AHEAD_BYTES", 50_000)
    monkeypatch.setattr(overflow, "MOST_TICKS", 100)
    converter, free = Converter("kite", symbols), asyncio.Event()
    intake = Intake(open_source(SourceOptions(vendor.url), converter.secrets), converter)

    @asynccontextmanager
    async def stalling():
        async with to_log(log_of(live.place), intake, 1) as output:
            write = output.write

            async def when_free(*given):
                await free.wait()
                await write(*given)

            output.write = when_free
            yield output

    async def written(find):
        return await asyncio.to_thread(wait_for, find)

    free.set()
    async with background(Pump(intake, lambda reject: None).run(stalling())):
        await asyncio.to_thread(vendor.connected)
        await written(lambda: reports(live))
        free.clear()
        await asyncio.sleep(0.1)
        flood = (kite(2, float(n), wall()) for n in range(1, 5001))
        await asyncio.to_thread(vendor.send, kite(1, 7.0, wall()), *flood)
        await until(lambda: converter.counts.messages > 4500)
        assert sum(len(ticks) for ticks, *_ in intake.overflow.lots) <= 100 and not intake.inbox.dropped
        free.set()
        await written(lambda: any("symbols" in report for report in reports(live)))
        trades = await written(lambda: (got := rows(parsed(live.read("ticks"))))[-1][3] == "5000" and got)
    assert ("A", "7") in [row[2:] for row in trades]
    assert len(trades) + intake.counts.left_out["overflow"] == 5001 and len(trades) < 1000
    first, named = reports(live)[0], next(report for report in reports(live) if "symbols" in report)
    assert named["from"] > first["from"] and named["symbols"] == ["A", "B"]


def test_thinning_keeps_the_newest_of_each_kind_whatever_the_order_of_arrival():
    newest = [Quote(2, "A", 1, 2), Fx(3, "USDINR", 83), Trade(5, "A", 3)]
    ticks = [Trade(5, "A", 1), *newest, Trade(4, "A", 2), Quote(1, "A", 3, 4), Fx(1, "USDINR", 82)]
    assert overflow.newest_of_each(ticks) == newest


def test_what_waits_is_kept_apart_by_connection():
    waiting, (a, b, c) = overflow.Overflow(), (Trade(1, symbol, 1) for symbol in "ABC")
    waiting.add([a], [], inbox.Delivery(label="-1"))
    waiting.add([b], [], inbox.Delivery(label="-2", broke_at=5))
    waiting.add([c], [], inbox.Delivery(label="-1"))
    lots = [(ticks, delivery.label, delivery.broke_at) for ticks, _, delivery in waiting.lots]
    assert lots == [([a, c], "-1", None), ([b], "-2", 5)]


@embedded
def test_a_callback_listens_while_it_is_open_and_says_how_late_its_feed_is(live):
    with streamcalc.Ingest("kite", live.place) as feed:
        feed.send(kite(1, 1.0, wall() - 1_000_000))  # a snapshot, which shows nothing
        wait_for(lambda: any("symbols" in report for report in reports(live)))
        assert reports(live)[-1]["lag"] < 10_000
        feed.send(kite(1, 2.0, wall() - 90_000))
    last = reports(live)[-1]
    assert last["ended"] == "stopped" and 90_000 <= last["lag"] < 100_000


@embedded
def test_a_file_sends_no_report_and_a_pipe_that_ends_has_lost_nothing(live, save):
    message = encoded(kite(1, 1.0, wall()))
    live.command("ingest", "kite", "--from", save(message, "m.jsonl"))
    live.command("ingest", "kite", "--from", "-", input=json.dumps(kite(1, 1.0)))
    assert len(rows(parsed(live.read("ticks")))) == 2 and not reports(live)
    live.command("ingest", "kite", "--from", "-", input=message.decode())
    assert reports(live)[-1]["ended"] == "complete"
