"""Each vendor's limits, errors and address, and the login file."""

import asyncio
import random
from contextlib import asynccontextmanager

import pytest

from streamcalc.core.errors import InputError
from streamcalc.feeds.brokers import connection
from streamcalc.feeds.brokers.login_file import LoginFile
from streamcalc.feeds.brokers.shares import Shares
from streamcalc.feeds.brokers.shipped import BROKERS
from streamcalc.feeds.brokers.source import BrokerSource
from streamcalc.feeds.converter import Converter
from streamcalc.feeds.ingest.pump import Intake
from streamcalc.feeds.needs.wanted import Wanted
from streamcalc.feeds.secrets import Secrets
from streamcalc.feeds.sources.address import SourceOptions
from tests.support.feeds import Vendor, wall
from tests.support.mock_brokers import MOCKS
from tests.support.processes import cli
from tests.support.waiting import background, until


@pytest.fixture
def feeding(save):
    @asynccontextmanager
    async def feeding(feed, broker, wanted, path="", login=None, **settings):
        converter, file = Converter(feed), save(login or broker.login_text(), "login.toml")
        options = SourceOptions(broker.url + path)
        intake = Intake(
            BrokerSource(BROKERS[feed], file, options, converter.secrets, wanted, **settings), converter
        )
        intake.ticks, intake.login = [], file

        async def convert():
            while True:
                intake.ticks += (await intake.take())[0]

        async with intake.filling(), background(convert()):
            yield intake
        assert not getattr(broker, "faults", None)

    return feeding


async def subscribed(broker, tokens):
    await asyncio.to_thread(broker.await_tokens, tokens)


@pytest.mark.parametrize(
    ("feed", "quotes", "most"),
    [
        ("kite", False, 9000),
        ("upstox", False, 10_000),
        ("upstox", True, 4000),
        ("dhan", True, 25_000),
        ("angel-one", False, 3000),
        ("truedata", False, 50),
    ],
)
async def test_the_most_needed_are_served_within_the_limits_and_changes_are_followed(
    feeding, feed, quotes, most
):
    with MOCKS[feed]() as broker:
        tokens = [broker.token(n) for n in range(1, most + 3)]
        async with feeding(feed, broker, wanted := Wanted(tokens), quotes=quotes) as intake:
            await subscribed(broker, tokens[:most])
            trouble = intake.source.troubles()["over_limit"]
            assert f"limit is {most:,}" in trouble and trouble.endswith(", ".join(tokens[-2:]))
            wanted.replace(tokens[2:])
            await subscribed(broker, tokens[2:])
            assert broker.opened == broker.most_connections and not intake.source.troubles()


def test_an_instrument_never_moves_while_it_is_served():
    rng, shares, before = random.Random(1), Shares(), {}
    for _ in range(300):
        tokens = [str(n) for n in rng.sample(range(20), rng.randrange(16))]
        dealt = shares.deal(tokens, 4, 3)
        assert sorted(token for share in dealt for token in share) == sorted(tokens[:12])
        assert max(map(len, dealt)) <= 4
        now = {token: n for n, share in enumerate(dealt) for token in share}
        assert all(now[token] == before[token] for token in now.keys() & before.keys())
        before = now


@pytest.mark.parametrize("feed", [name for name, mock in MOCKS.items() if hasattr(mock, "error")])
async def test_a_vendors_error_is_counted_and_shown_without_the_secret_that_it_echoes(feeding, feed, caplog):
    with MOCKS[feed]() as broker:
        async with feeding(feed, broker, Wanted([broker.token(1)])) as intake:
            await subscribed(broker, [broker.token(1)])
            await asyncio.to_thread(broker.tell_all, broker.error(f"no room for {broker.secrets[-1]}"))
            await until(lambda: intake.counts.left_out["vendor_error"] == 1)
            assert "no room for ***" in intake.source.troubles()["vendor_error"] and not intake.trouble
    assert "the vendor reports an error" in caplog.text and broker.secrets[-1] not in caplog.text


async def test_openalgos_cached_price_is_no_trade_each_time_that_it_is_subscribed_to(feeding):
    with MOCKS["openalgo"]() as broker:
        broker.trade("NSE:A", 7.0, 1)
        async with feeding("openalgo", broker, wanted := Wanted(["NSE:A"])) as intake:
            await until(lambda: intake.counts.left_out["cached"] == 1)
            wanted.replace(["NSE:B"])
            await subscribed(broker, ["NSE:B"])
            wanted.replace(["NSE:A"])
            await until(lambda: intake.counts.left_out["cached"] == 2)
            await asyncio.to_thread(broker.trade, "NSE:A", 8.0, wall())
            assert [tick.price for tick in await until(lambda: intake.ticks)] == [8]


async def test_angel_one_is_pinged_however_busy_the_line_is(feeding, monkeypatch):
    monkeypatch.setattr(connection, "PING_SECONDS", 0.1)
    with MOCKS["angel-one"]() as broker:
        async with feeding("angel-one", broker, Wanted(["1:1"])) as intake:
            await until(lambda: broker.trade("1:1", 5.0, wall()) or broker.heard.count("ping") >= 3)
            assert intake.ticks and not intake.counts.rejects


async def test_polygons_pairs_go_to_their_own_cluster_and_odd_tokens_nowhere(feeding):
    with MOCKS["polygon"]() as broker:
        async with feeding("polygon", broker, Wanted(["BRK.B", "USD/INR", "*"]), quotes=True) as intake:
            await subscribed(broker, ["BRK.B", "USD/INR"])
            assert '{"action":"subscribe","params":"T.BRK.B,Q.BRK.B"}' in broker.heard
            assert "not subscribed to: *" in intake.source.troubles()["no_token"]


async def test_from_keeps_its_own_path_and_query_and_only_upstox_may_redirect(feeding):
    with Vendor() as vendor:
        vendor.refusing, login = 302, 'api_key = "a&b c+d"\naccess_token = 1234'
        async with feeding("kite", vendor, Wanted(["1"]), "/relay?desk=7&api_key=old", login) as intake:
            await until(lambda: "it redirects" in intake.trouble)
    query = [("desk", "7"), ("api_key", "a&b c+d"), ("access_token", "1234")]
    assert {request.path for request in vendor.requests} == {"/relay"}
    assert list(vendor.requests[0].query.items()) == query


async def test_a_refusal_is_tried_again_in_time_with_the_same_file(feeding, monkeypatch):
    monkeypatch.setattr(connection, "REFUSED_WAITS", (0.1, 0.1))
    with MOCKS["kite"]() as broker:
        broker.refusing = 403
        async with feeding("kite", broker, Wanted(["1"])) as intake:
            await until(lambda: "the token has expired" in intake.trouble)
            broker.refusing = None
            await until(lambda: not intake.trouble)


@pytest.mark.parametrize("feed", MOCKS)
async def test_a_refusal_is_said_and_a_new_file_does_not_wait_for_the_next_try(
    feeding, feed, monkeypatch, caplog
):
    monkeypatch.setattr(connection, "REFUSED_WAITS", (3600, 3600))
    with MOCKS[feed]() as broker:
        stale = broker.login_text()
        broker.expire()
        async with feeding(feed, broker, Wanted([broker.token(1)]), login=stale) as intake:
            await until(lambda: "login_refused" in intake.source.troubles())
            intake.login.write_text(broker.login_text())
            await subscribed(broker, [broker.token(1)])
            await until(lambda: not intake.trouble)
    assert broker.refusals == 1 and "refused the login" in caplog.text
    assert not [secret for secret in broker.secrets if secret in caplog.text]


def test_the_vendors_addresses():
    assert {name: broker.address for name, broker in BROKERS.items()} == {
        "angel-one": "wss://smartapisocket.angelone.in/smart-stream",
        "dhan": "wss://api-feed.dhan.co",
        "kite": "wss://ws.kite.trade",
        "openalgo": "ws://127.0.0.1:8765",
        "polygon": "wss://socket.massive.com/stocks",
        "truedata": "wss://push.truedata.in:8084",
        "upstox": "wss://api.upstox.com/v3/feed/market-data-feed",
    }


@pytest.mark.parametrize(
    ("content", "problem"),
    [
        (b"", "lacks api_key"),
        (b'hunter2 = "x"', "lacks api_key"),
        (b'api_key = "hunter2', "not valid TOML"),
        (b"api_key = hunter2\n", "not valid TOML (at line 1, column 11)"),
        (b"[hunter2]\n[hunter2]", "not valid TOML"),
        (b'api_key = ["hunter2"]', "api_key must be one line of text"),
        (b'api_key = "hunter2\\r\\nX: y"', "api_key must be one line of text"),
        (b"\xff\xfe\0hunter2\0", ""),
    ],
)
def test_a_broken_file_is_named_and_never_quoted(save, content, problem):
    file = LoginFile(path := save('\ufeffapi_key = " good "\r\n', "login.toml"), ["api_key"], Secrets())
    path.write_bytes(content)
    with pytest.raises(InputError) as at_the_start:
        LoginFile(path, ["api_key"], Secrets())
    assert file.read() == {"api_key": "good"}
    for words in (file.problem, str(at_the_start.value)):
        assert "login.toml" in words and problem in words and "hunter2" not in words


@pytest.mark.parametrize(
    ("feed", "source", "problem"),
    [
        ("fyers", "ws://", "fyers has no login; reach it through openalgo"),
        ("kite", "mqtt://", "must be ws://"),
    ],
)
def test_what_cannot_log_in_says_so(save, feed, source, problem):
    login, symbols = save('api_key = "k"\naccess_token = "t"', "login.toml"), save("token,symbol\n1,A\n")
    with Vendor() as vendor:
        flags = "--login", login, "--symbols", symbols, "--from", vendor.url.replace("ws://", source)
        assert problem in cli("ingest", feed, *flags, "--check", status=2).stderr
        assert not vendor.requests
