"""A family that asks for official closes, and does not get them."""

import pytest

from streamcalc.core.instants import SECOND
from streamcalc.formats.event_files.data_folder import event_files, read_whole
from streamcalc.formats.files.read_options import AS_WRITTEN
from streamcalc.replay import driver
from tests.support.processes import cli
from tests.support.scenario import (
    CHECKED,
    MON,
    TUE,
    WED,
    Scenario,
    action,
    at,
    close,
    closes,
    member,
    operator,
    rebalance,
    through,
    trade,
)

ASKS = CHECKED | {"official_closes": True, "silence_seconds": 0}
MEMBERS = [member("A", 100, 600), member("B", 100, 395), member("C", 100, 5)]
NEW_YORK = "America/New_York"


def market(folder, members=MEMBERS, checks=ASKS, **settings):
    return Scenario(folder).add(members=members, checks=checks, **settings)


def trades(day, symbols="ABC"):
    return [trade(at(day, "15:29"), symbol, 100) for symbol in symbols]


def official(day, symbols="ABC"):
    return closes(day, **dict.fromkeys(symbols, 100))


def statuses(run):
    return [record["status"] for record in run.of("PR", "close")]


def order(kind, symbol, clock, **more):
    return operator(kind, at(MON, clock), symbol=symbol, **more)


@pytest.mark.parametrize("closes_only", [False, True])
def test_a_close_on_last_trades_is_indicative_for_that_day(tmp_path, closes_only):
    events = trades(MON), official(MON, "A"), trades(TUE), official(TUE, "AB"), through(TUE)
    run = market(tmp_path).run(events, closes_only=closes_only)
    assert statuses(run) == ["indicative", "firm"]  # C alone weighs 0.5%
    assert run.of("PR", "close")[0]["reason"] == "no official close came for B, C"


def test_it_is_off_unless_asked_for(tmp_path):
    run = market(tmp_path, checks=ASKS | {"official_closes": None}).run(trades(MON), through(MON))
    assert statuses(run) == ["firm"]


@pytest.mark.parametrize(
    ("event", "status"),
    [
        (order("override", "B", "15:45", price=100), "firm"),
        (order("confirm", "B", "11:00"), "firm"),
        (order("confirm", "B", "11:00", until=at(MON, "12:00")), "indicative"),
        (order("confirm", "XNSE", "15:45"), "firm"),
        (order("confirm", "XNSE", "11:00"), "indicative"),  # no close was awaited yet
        (order("confirm", "demo", "15:45"), "indicative"),
        (close(at(MON, "16:01"), "B", MON, 100), "indicative"),
    ],
)
def test_what_stands_in_for_one(tmp_path, event, status):
    assert statuses(market(tmp_path).run(trades(MON), official(MON, "A"), event, through(MON))) == [status]


@pytest.mark.parametrize(("sent", "expected"), [("ABC", "firm"), ("A", "indicative")])
def test_a_holiday_needs_only_the_close_of_the_session_before(tmp_path, sent, expected):
    scenario = market(tmp_path)
    (scenario.indices / "calendars").mkdir()
    (scenario.indices / "calendars" / "XNSE.toml").write_text(f"closed_days = [{TUE}]")
    assert statuses(scenario.run(trades(MON), official(MON, sent), through(TUE))) == [expected] * 2


@pytest.mark.parametrize(("is_sent", "tuesday"), [(True, "firm"), (False, "indicative")])
def test_an_exchange_that_closes_later_owes_its_last_sessions(tmp_path, is_sent, tuesday):
    members = [
        member("A", 100, 800),
        member("N", 100, 100, exchange="XNYS"),
        member("L", 100, 100, exchange="XLON"),
    ]
    friday = MON.replace(day=5)
    run = market(tmp_path, members).run(
        close(at(friday, "16:10", NEW_YORK), "N", friday, 100),
        [[official(day, "A"), trades(day, "L")] for day in (MON, TUE)],  # London is still trading
        trade(at(MON, "15:59", NEW_YORK), "N", 100),
        [close(at(MON, "16:10", NEW_YORK), "N", MON, 100)] * is_sent,
        through(TUE),
    )
    assert statuses(run) == ["firm", tuesday]


def test_a_child_that_has_not_listed_needs_none(tmp_path):
    spin_off = action("spin_off", "A", MON, new=1, held=1, child=member("KID"), price=10)
    run = market(tmp_path).run(spin_off, closes(MON, A=90, B=100, C=100), through(MON))
    assert statuses(run) == ["firm"]
    assert "KID" in run.holdings("PR", MON)


@pytest.mark.parametrize(
    ("sent", "change", "named"),
    [
        ("ACD", rebalance(MON, [member("A", shares=900), member("B", shares=100)]), "B"),
        ("ACD", action("delete", "B", TUE), "B"),
        ("ABC", rebalance(MON, [member("A", shares=500), member("D", shares=500)]), "the entrant D"),
        ("ABD", action("delete", "C", TUE), None),
        ("ACD", action("dividend", "B", TUE, amount=0.1), None),
        ("ACD", action("special_dividend", "B", TUE, amount=0.1), "B"),
        ("ACD", action("split", "B", TUE, new=11, held=10), None),
        ("ABD", action("special_dividend", "B", TUE, amount=0.1), None),  # C weighs too little
    ],
)
def test_a_change_that_is_valued_at_such_a_close_builds_the_error_in(tmp_path, sent, change, named):
    later = official(TUE, "ABCD"), operator("confirm", at(WED, "09:00"), symbol="demo"), official(WED, "ABCD")
    run = market(tmp_path).run(trades(MON, "ABCD"), official(MON, sent), change, later, through(WED))
    assert statuses(run)[1:] == ["indicative" if named else "firm", "firm"]
    assert not named or f"{named} had no official close" in run.of("PR", "close")[1]["reason"]


def test_the_view_says_which_are_awaited(tmp_path):
    scenario = market(tmp_path).write(trades(MON), close(at(MON, "15:40"), "A", MON, 100))
    engine = driver.start_engine([scenario.data], None, None, AS_WRITTEN)
    engine.apply(read_whole(event_files([scenario.data]), engine.symbols, AS_WRITTEN))

    def awaited(clock):
        engine.cut(now := int(at(MON, clock).timestamp()) * SECOND)
        return [(a.family, a.day, a.symbols, a.weight) for a in engine.groups[0].awaited_closes(now)]

    assert awaited("15:29") == []
    assert awaited("15:31") == [("demo", MON, ["A", "B", "C"], 1)]
    assert awaited("15:45") == [("demo", MON, ["B", "C"], 0.4)]
    assert awaited("16:01") == []


@pytest.mark.parametrize("name", ["custom", "india-quality", "india-futures"])
def test_init_asks_for_them_for_shares(tmp_path, name):
    cli("init", name, tmp_path)
    assert ("official_closes = true" in (tmp_path / f"{name}.toml").read_text()) == (name != "india-futures")
