import json
from datetime import date

import pytest

from streamcalc.core.groups.needs import Need
from streamcalc.desk.situation.shards import Shards
from streamcalc.feeds.events import Trade
from streamcalc.feeds.instruments import Instruments
from streamcalc.feeds.lists.listing import Listed, Listing
from streamcalc.feeds.needs.matching import match
from streamcalc.feeds.needs.tokens import tokens_of
from streamcalc.feeds.needs.wanted import rename
from streamcalc.formats.files.json_text import as_json
from streamcalc.publish.status.feed import StatusFeed
from streamcalc.publish.status.records import FeedCoverage, Unlisted
from tests.support.engines import fed
from tests.support.feeds import Vendor
from tests.support.processes import cli
from tests.support.scenario import FRI, MON, THU, TUE, WED, action, at, index, member, rebalance, trade
from tests.support.waiting import wait_for

MEMBERS = [member("A", 100, 10), member("B", 100, 10)]


def needs_at(engine, ts):
    until = int(ts.timestamp()) * 10**9
    while engine.now < until:
        engine.cut(min(engine.next_cut, until))
    return engine.groups[0].needs()


def roles(needs):
    return [(need.symbol, need.role) for need in needs]


def listed(**tokens):
    listing = Listing("kite", [Listed(token, symbol, "XNSE") for symbol, token in tokens.items()])
    return tokens_of(Instruments(listing.table(), listing=listing), "kite")


def test_needs_follow_a_rebalance_and_actions(scenario):
    indices = [index("PR"), index("USD", currency="USD")]
    scenario.add(members=MEMBERS, reserves=[member("R", 5, 5)], index=indices, start={"fx": {"USDINR": 80}})
    engine = fed(
        scenario,
        rebalance(TUE, [member("A", 100, 10), member("C", 100, 10)]),
        action("spin_off", "A", THU, new=1, held=1, child=member("KID"), treatment="add"),
        action("spin_off", "STRANGER", THU, new=1, held=1, child=member("NOT-OURS")),
        action("add", "D", FRI, member=member("D", 10, 10), families=["demo"]),
        action("add", "E", FRI, member=member("E", 10, 10), families=["other"]),
        trade(at(TUE, "10:00"), "C", 100),
    )
    later = [("D", "entrant"), ("KID", "child")]
    before = [
        ("A", "member"),
        ("B", "member"),
        ("INRUSD", "rate"),
        ("C", "entrant"),
        *later,
        ("R", "reserve"),
    ]
    assert roles(needs_at(engine, at(MON, "09:00"))) == before
    assert roles(needs_at(engine, at(TUE, "15:59"))) == before
    after = [("A", "member"), ("C", "member"), ("INRUSD", "rate"), *later]
    assert roles(needs_at(engine, at(WED, "10:01")))[:5] == after
    assert ("KID", "child") in roles(needs_at(engine, at(THU, "10:01")))  # held, but not listed yet


@pytest.mark.parametrize("tokens", [{"A": "1", "B": "2"}, {"Z": "1", "B": "2"}], ids=["old list", "new list"])
def test_a_renamed_company_keeps_its_token_and_its_ticks_go_by_their_own_time(scenario, tokens):
    engine = fed(scenario.add(members=MEMBERS), action("rename", "A", WED, new_symbol="Z"))
    before = match(needs_at(engine, at(TUE, "17:00")), listed(**tokens))
    assert (before.wanted, before.lacking) == ({"1": "A", "2": "B"}, [])
    ticks = [Trade(int(ts.timestamp()) * 1000, "A", 1) for ts in (at(TUE, "15:29"), at(WED, "09:07"))]
    rename(ticks, before.renames)
    assert [tick.symbol for tick in ticks] == ["A", "Z"]
    after = match(needs_at(engine, at(WED, "10:01")), listed(**tokens))
    assert (after.table, after.renames) == ({"2": "B", "1": "Z"}, {})


@pytest.mark.parametrize("tokens", [{"A": "1", "B": "2"}, {"Z": "1", "A": "2"}], ids=["old list", "new list"])
def test_a_symbol_that_passes_to_another_member_never_gives_it_the_wrong_price(scenario, tokens):
    renames = action("rename", "A", WED, new_symbol="Z"), action("rename", "B", WED, new_symbol="A")
    engine = fed(scenario.add(members=MEMBERS), *renames)
    assert match(needs_at(engine, at(TUE, "17:00")), listed(**tokens)).table == {"1": "A", "2": "B"}
    assert match(needs_at(engine, at(WED, "10:01")), listed(**tokens)).table == {"1": "Z", "2": "A"}


def test_both_contracts_are_needed_and_the_next_pair_before_the_month_changes(scenario):
    futures = {"root": "F", "active": "F G H J K M N Q U V X Z", "next": "G H J K M N Q U V X Z F+"}
    futures |= {"roll_days": 1, "roll_start": 3, "twap": [at(MON, "10:00").time(), at(MON, "10:02").time()]}
    start = {"prices": {"FF24": 100}}
    scenario.add(method="futures", futures=futures, start=start, index=[index("ER", "excess")])
    prices = [trade(at(date(2024, 1, d), "10:01"), c, 100) for d in range(8, 30) for c in ("FF24", "FG24")]
    engine = fed(scenario, prices)
    needs = needs_at(engine, at(MON, "09:00"))
    assert roles(needs) == [("FF24", "contract"), ("FG24", "next_contract")]
    assert list(match(needs, tokens_of(Instruments(), "openalgo")).wanted) == [
        "NFO:F19JAN24FUT",
        "NFO:F16FEB24FUT",
    ]
    assert roles(needs_at(engine, at(date(2024, 1, 29), "11:00"))) == [
        ("FG24", "contract"),
        ("FH24", "entrant"),
    ]


def test_the_members_exchange_decides_and_no_other_stands_in():
    rows = [Listed("1", "A", "XNSE"), Listed("2", "A", "XBOM"), Listed("3", "B", "XNSE")]
    listing = Listing("kite", rows)
    tokens = tokens_of(Instruments(listing.table(), listing=listing), "kite")
    needs = [Need("A", "member", "XBOM"), Need("B", "member", "XNYS"), Need("R", "reserve", "XNSE")]
    matched = match([*needs, Need("INRUSD", "rate")], tokens)
    assert (matched.table, matched.lacking) == ({"2": "A"}, [needs[1]])
    assert tokens.alike(needs[1]) == ["B on XNSE"]


def test_rates_are_taken_either_way_up_and_through_the_dollar():
    table = {"a": "USD/INR", "b": "EURUSD", "c": "GBPUSD", "d": "EURINR"}
    assert set(match([Need("INREUR", "rate")], tokens_of(Instruments(table), "polygon")).wanted) == {*"abd"}


@pytest.mark.parametrize(
    ("vendor", "wanted"),
    [
        ("openalgo", {"NSE:A": "A", "BSE:B": "B"}),
        ("truedata", {"A": "A", "B_BSE": "B"}),
        ("polygon", {"C": "C", "USD/INR": "USDINR"}),
    ],
)
def test_some_vendors_need_no_list(vendor, wanted):
    needs = [Need("A", "member", "XNSE"), Need("B", "member", "XBOM"), Need("C", "member", "XNAS")]
    assert match([*needs, Need("INRUSD", "rate")], tokens_of(Instruments(), vendor)).table == wanted


def test_a_login_follows_the_run_and_the_list(live, scenario, tmp_path):
    scenario.add(members=[member("A", 100, 10, exchange="XBOM"), member("KOEL", 100, 10)])
    symbols, login = tmp_path / "instruments.csv", tmp_path / "kite.toml"
    rows = "instrument_token,tradingsymbol,exchange\n1,A,NSE\n2,A,BSE\n3,KOELL,NSE\n4,C,NSE\n"
    symbols.write_text(rows)
    login.write_text('api_key = "synthetic-key"\naccess_token = "synthetic-token"\n')

    def subscribed():
        tokens = set()
        for request in map(json.loads, list(vendor.heard)):
            if request["a"] != "mode":
                tokens = tokens | {*request["v"]} if request["a"] == "subscribe" else tokens - {*request["v"]}
        return tokens

    def told(words):
        return words in live.do("status", status=None)

    with Vendor() as vendor:
        source = "kite", "--login", login, "--from", vendor.url, "--symbols", symbols
        own = () if live.address else ("--feed", *source)
        processes = [live.worker(scenario.indices, "--partitions", 1, *own)]
        if live.address:
            processes.append(live.start("ingest", *source, "--indices", scenario.indices))
        wait_for(lambda: subscribed() == {2})
        lack = "KOEL (XNSE) is a member, but instruments.csv lacks it"
        live.logged(processes[-1], "the list has KOELL")
        wait_for(lambda: told(lack))
        entering = [member("A", 100, 10, exchange="XBOM"), member("C", 100, 10)]
        live.send("events", rebalance(FRI, entering, ts=at(MON, "09:00")))
        live.heartbeat(at(MON, "10:01"))
        wait_for(lambda: subscribed() == {2, 4})
        symbols.write_text(rows + "5,KOEL")
        wait_for(lambda: told("the last one stays"))
        assert subscribed() == {2, 4}
        symbols.write_text(rows.replace("4,C", "6,C") + "4,KOEL,NSE\n")
        wait_for(lambda: subscribed() == {2, 4, 6} and not told("instruments.csv"))
        for process in reversed(processes):
            live.stop(process)


def test_status_leaves_out_what_another_feed_supplies_and_what_nobody_needs(scenario):
    shards = Shards()
    for record in StatusFeed(fed(scenario.add(members=MEMBERS)), "event").due():
        shards.hear(record.payload, None)
    lacked = [Unlisted(symbol, "", is_urgent=True) for symbol in ("A", "B", "LEFT")]
    shards.hear(as_json(FeedCoverage(shard=0, key="one", unlisted=lacked)), None)
    shards.hear(as_json(FeedCoverage(shard=0, key="other", supplied=["B"])), None)
    assert shards.unlisted() == lacked[:1]


def test_with_no_run_ingest_goes_by_the_definitions(scenario, tmp_path):
    scenario.add(members=[member("A", 100, 10, exchange="XBOM"), member("B", 100, 10)])
    symbols, messages = tmp_path / "instruments.csv", tmp_path / "messages.jsonl"
    symbols.write_text("instrument_token,tradingsymbol,exchange\n1,A,NSE\n2,A,BSE\n")
    when = {"last_trade_time": "2024-01-08 10:00:00"}
    messages.write_text(json.dumps([{"instrument_token": n, "last_price": 100 + n, **when} for n in (1, 2)]))
    options = "--symbols", symbols, "--indices", scenario.indices, "--out", "-"
    done = cli("ingest", "kite", "--from", messages, *options)
    assert [(e["symbol"], e["price"]) for e in map(json.loads, done.stdout.splitlines())] == [("A", 102)]
    assert "B (XNSE) is a member, but instruments.csv lacks it" in done.stderr
