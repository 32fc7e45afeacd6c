"""/v1/stream."""

import asyncio
import json
import random
import socket
from contextlib import AsyncExitStack
from urllib.parse import urlsplit

import pytest

from streamcalc.history.api import limits, streams
from streamcalc.history.store.reading import History
from streamcalc.run.health import http_server
from streamcalc.run.health.http_limits import HttpLimits
from tests.support.records import DAY, NEXT_DAY, close, intraday, notice
from tests.support.served_history import clients_file, events, records, served
from tests.support.waiting import until


@pytest.fixture(autouse=True)
def quick_ticks(monkeypatch):
    monkeypatch.setattr(streams, "_TICK_SECONDS", 0.02)


def record(seq, index="A", date=DAY):
    if seq % 11 == 0:
        return notice(index, seq, "a test", "disrupted", date)
    if seq % 37 == 0:
        return close(index, seq, f"{seq}.00", date, revision=seq)
    return intraday(index, seq, f"{seq}.00", date=date)


async def error_of(response):
    """Reads to the stream's end."""
    found = [event async for event in events(response)]
    assert found[-1]["event"] == "error"
    return json.loads(found[-1]["data"])["error"]


async def test_cut_and_resumed_a_hundred_times_it_has_no_gap_and_no_repeat(tmp_path):
    chance, published, got = random.Random(1), [record(1)], []

    async def keep_publishing():
        pace = random.Random(2)
        while True:
            if len(published) < len(got) + pace.choice([1, 1, 5, 600]):  # at the head, and far behind it
                count = pace.choice([1, 1, 1, 2, 5, 30, 300 if len(published) < 1500 else 1])
                published.extend(new := [record(len(published) + n + 1) for n in range(count)])
                api.publish(*new)
            await asyncio.sleep(0.001)

    async with served(tmp_path) as api:
        api.publish(*published)
        publishing = asyncio.create_task(keep_publishing())
        for cut in range(101):
            last = got[-1]["seq"] if got else 0
            after, headers = (0, {"Last-Event-ID": str(last)}) if cut % 2 else (last, {})
            async with api.open(f"/v1/stream?index=A&after={after}", **headers) as response:
                got += await records(response, chance.choice([1, 2, 7, 20] if cut % 25 else [300]))
        publishing.cancel()
    assert got == [json.loads(each) for each in published[: len(got)]]


async def test_with_no_seq_it_begins_now_and_is_kept_alive(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "KEEP_ALIVE_SECONDS", 0.05)
    async with served(tmp_path) as api:
        api.publish(record(1), record(2))
        async with api.open("/v1/stream?index=A") as response:
            heard = events(response)
            assert [await anext(heard), await anext(heard)] == [{"id": "2"}, {"": "keep-alive"}]
            api.publish(record(1, "B"), record(3))
            assert await records(response, 1) == [json.loads(record(3))]


async def test_a_seq_that_is_not_kept_is_an_error_and_never_skipped(tmp_path):
    async with served(tmp_path) as api:
        api.publish(record(1), record(2), record(3, date=NEXT_DAY))
        with api.writer.transaction():
            api.writer.prune(738908)  # the ordinal of the next day
        gone = await api.get("/v1/stream?index=A&after=1")
        assert gone.status == 410 and "go on with after=2" in gone.json["error"]
        async with api.open("/v1/stream?index=A&after=2") as response:
            assert (await records(response, 1))[0]["seq"] == 3
            api.publish(record(8, date=NEXT_DAY))
            assert "seq 4 to 7 are no longer kept" in await error_of(response)
        assert (await api.get("/v1/stream?index=A&after=3")).status == 410


async def test_one_read_serves_more_streams_than_the_server_has_connections(tmp_path, monkeypatch):
    monkeypatch.setattr(http_server, "LIMITS", HttpLimits(connections=8, streams=30))
    reads, read = [], History.records_after
    async with served(tmp_path) as api, AsyncExitStack() as stack:
        api.publish(record(1))
        opened = [await stack.enter_async_context(api.open("/v1/stream?index=A")) for _ in range(30)]
        assert (await api.get("/v1/stream?index=A")).status == 429
        assert (await api.get("/v1/indices")).status == 200
        monkeypatch.setattr(History, "records_after", lambda *args: reads.append(args[2]) or read(*args))
        api.publish(record(2))
        assert [(await records(each, 1))[0]["seq"] for each in opened] == [2] * 30
        assert reads == [1]


async def test_a_client_that_stops_reading_is_dropped_and_holds_up_nobody(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(http_server, "LIMITS", HttpLimits(unread_seconds=0.2, unread_seconds_when_busy=0.2))
    monkeypatch.setattr(http_server.log, "filters", [])
    async with served(tmp_path) as api:
        api.publish(record(1))
        with socket.socket() as stalled:
            stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
            stalled.connect(("127.0.0.1", urlsplit(api.url).port))
            stalled.sendall(b"GET /v1/stream?index=A&after=0 HTTP/1.1\r\nHost: localhost\r\n\r\n")
            async with api.open("/v1/stream?index=A&after=1") as response:
                api.publish(*(intraday("A", seq, "1.0", reason="x" * 2000) for seq in range(2, 602)))
                assert (await records(response, 600))[-1]["seq"] == 601
                await until(lambda: "dropped a client that did not read" in caplog.text)
                api.publish(record(602))
                assert (await records(response, 1))[0]["seq"] == 602


@pytest.mark.parametrize("then", [{"bo": ["A"]}, {"ann": ["B"], "bo": ["A"]}], ids=["token", "index"])
async def test_what_is_withdrawn_ends_its_stream(tmp_path, then):
    file = clients_file(tmp_path / "clients.toml", ann=["A", "B"], bo=["A"])
    async with served(tmp_path, clients=file) as api:
        api.publish(record(1))
        async with (
            api.open("/v1/stream?index=A", "ann-token") as ann,
            api.open("/v1/stream?index=A", "bo-token") as bo,
        ):
            clients_file(file, **then)
            assert "no longer opens" in await error_of(ann)
            api.publish(record(2))
            assert (await records(bo, 1))[0]["seq"] == 2


async def test_one_token_cannot_take_every_stream(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MOST_STREAMS_OF_A_TOKEN", 1)
    async with served(tmp_path, clients=clients_file(tmp_path / "clients.toml", ann=["A"], bo=["A"])) as api:
        api.publish(record(1))
        async with api.open("/v1/stream?index=A", "ann-token"):
            assert (await api.get("/v1/stream?index=A", "ann-token")).status == 429
            assert (await api.get("/v1/stream?index=A", "bo-token")).status == 200
        while (await api.get("/v1/stream?index=A", "ann-token")).status == 429:
            await asyncio.sleep(0.01)
