"""From a vendor's login to live levels, through all that a day may bring."""

import json
import urllib.error
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import pytest

from tests.support.either_log import kafka_when_long
from tests.support.feeds import parsed, rows, wall
from tests.support.live import Live, in_session, last_is
from tests.support.mock_brokers import MOCKS, AngelOne
from tests.support.processes import free_port, wait_for
from tests.support.scenario import event, member, rebalance, trade

BINARY = ("kite", "upstox", "dhan", "angel-one")


def fetched(url):
    try:
        return urllib.request.urlopen(url).read().decode()
    except urllib.error.HTTPError as error:
        return error.read().decode()


def concerns(live, cause):
    def find():
        attention = json.loads(live.command("status", "--json", status=1).stdout)["attention"]
        return [each for each in attention if each["cause"] == cause and each["needs_person"]]

    return wait_for(find, 40, cause)


def soon():
    """The next whole second, which every vendor's times can hold."""
    return wall() // 1000 * 1000 + 1000


def source_of(broker, tokens, folder):
    """The flags that name it."""
    login, symbols = folder / "login.toml", folder / "symbols.csv"
    login.write_text(broker.login_text())
    symbols.write_text("token,symbol\n" + "".join(f"{token},{name}\n" for name, token in tokens.items()))
    return "--login", login, "--from", broker.url, "--symbols", symbols


@pytest.fixture(scope="module")
def days(request, tmp_path_factory):
    """A day is mostly waiting, so those that were selected go side by side."""

    def play(feed, folder):
        with Live(None, feed, folder) as live:
            go_through_a_day(live, feed)

    feeds = [
        item.callspec.params["feed"]
        for item in request.session.items
        if getattr(item, "function", None) is test_a_day
    ]
    with ThreadPoolExecutor(len(feeds)) as threads:
        yield {feed: threads.submit(play, feed, tmp_path_factory.mktemp(feed)) for feed in feeds}


@pytest.mark.parametrize(
    "feed", [name if name in BINARY else pytest.param(name, marks=pytest.mark.long) for name in MOCKS]
)
def test_a_day(days, feed):
    days[feed].result()


def go_through_a_day(live, feed):
    broker = live.enter_context(MOCKS[feed]())
    tokens = {name: broker.token(n) for n, name in enumerate("ABCD", 1)}
    members, port = [tokens["A"], tokens["B"]], free_port()
    scenario, _ = in_session(live.folder, 600)
    login, sent, seen = live.folder / "login.toml", [], []

    def trade_at(level, **prices):
        ms = soon()
        for name, price in prices.items():
            broker.trade(tokens[name], price, ms)
            sent.append(trade(ms, name, price))
        seen.append(last_is(live, "firm", level))

    broker.trade(tokens["A"], 110.0, soon() - 5 * 86_400_000)  # cached, from before the last close
    broker.trade(tokens["B"], 90.5, soon() - 5 * 86_400_000)
    broker.trade(tokens["C"], 40.0, soon() - 5 * 86_400_000)
    source = source_of(broker, tokens, live.folder)
    run = live.worker(scenario.indices, "--feed", feed, *source, "--http", f"127.0.0.1:{port}", clock="wall")
    broker.await_tokens(members)
    assert live.after_next_cuts("PR", 1000)["status"] == "indicative"
    trade_at(1015, A=101.0, B=102.0)

    broker.drop()
    broker.await_tokens(members)
    trade_at(1027.75, A=103.05, B=102.5)

    expired_at = wall()
    broker.expire()
    [refusal] = concerns(live, "login_refused")
    assert "refused the login" in refusal["reason"] and "login.toml" in refusal["reason"]
    assert "may be lost" in last_is(live, "indicative", 1027.75)["reason"]
    pages = [fetched(f"http://127.0.0.1:{port}/{page}") for page in ("readyz", "metrics")]
    assert "refused the login" in pages[0] and "streamcalc_ingest_login_refused 1.0" in pages[1]
    login.write_text(broker.login_text()[:-3])
    live.logged(run, "login.toml: is not valid TOML")
    assert broker.refusals <= 1 + (wall() - expired_at) // 20_000
    login.write_text(broker.login_text())
    broker.await_tokens(members)
    trade_at(1045, A=104.0, B=105.0)
    wait_for(lambda: "login_refused 0.0" in fetched(f"http://127.0.0.1:{port}/metrics"))

    entering = [member(name, shares=10) for name in "AB"] + [member("C", 50, 10)]
    live.send("events", rebalance(seen[0]["date"], entering, ts=datetime.now(UTC)))
    broker.await_tokens([*members, tokens["C"]])
    trade_at(1050, C=51.0, A=105.0)
    live.stop(run)

    prices = [row for row in rows(parsed(live.read("ticks"))) if row[0] == "trade"]
    todays = [row for row in prices if row[1] > wall() - 86_400_000]
    assert sorted(todays) == sorted(rows(parsed(map(json.dumps, sent))))
    replayed = scenario.run(sent, event("heartbeat", seen[-1]["ts"])).of("PR", "intraday")
    levels = {record["ts"]: float(record["level"]) for record in replayed}
    assert [levels[record["ts"]] for record in seen] == [record["level"] for record in seen]

    shown = [run.log.read_bytes(), *(path.read_bytes() for path in live.path.rglob("*") if path.is_file())]
    shown += map(str.encode, [*pages, json.dumps(refusal)])
    assert not [secret for secret in broker.secrets for text in shown if secret.encode() in text]
    assert not broker.faults and not live.read("rejects")


@kafka_when_long
def test_an_ingest_of_its_own_loses_one_connection_of_three_and_then_its_token(live, tmp_path):
    broker = live.enter_context(AngelOne())
    names = ["A", *(f"X{n}" for n in range(1500)), "B", *(f"Y{n}" for n in range(1500))]
    tokens = {name: broker.token(n) for n, name in enumerate(names, 1)}
    scenario, _ = in_session(tmp_path, 600)
    live.worker(scenario.indices, "--partitions", 1, clock="wall")
    ingest = live.start("ingest", "angel-one", *source_of(broker, tokens, tmp_path))
    broker.await_tokens(list(tokens.values())[:3000])
    assert "3,002 instruments are needed" in concerns(live, "over_limit")[0]["reason"]
    broker.trade(tokens["A"], 101.0, soon())
    broker.trade(tokens["B"], 102.0, soon())
    last_is(live, "firm", 1015)

    broker.refusing = 503
    broker.drop(tokens["B"])
    assert last_is(live, "indicative", 1015)["coverage"] == round(101 / 203, 4)
    assert live.after_next_cuts("PR", 1015)["status"] == "indicative"
    broker.refusing = None
    last_is(live, "firm", 1015)  # by its cached snapshot

    broker.expire()
    assert "Invalid Auth token ***" in concerns(live, "login_refused")[0]["reason"]
    live.stop(ingest)
    assert "login_refused" not in live.command("status", "--json", status=1).stdout
    assert not broker.faults
