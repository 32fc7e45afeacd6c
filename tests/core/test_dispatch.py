"""Bad events, and what operators can do."""

from datetime import timedelta

import numpy as np
import pytest

from streamcalc.core.engine import Engine
from streamcalc.core.instants import instant
from streamcalc.formats.definitions.catalog import load_catalog
from streamcalc.formats.events.decode import Decoder
from tests.support.live import line
from tests.support.scenario import (
    MON,
    TUE,
    WED,
    action,
    at,
    closes,
    index,
    member,
    operator,
    rebalance,
    through,
    trade,
)
from tests.support.worked import PAIR, prices_of_a, reasons, statuses


@pytest.mark.parametrize("ts", [0, 1704688200, "1970-01-02T00:00:00Z", at(MON + timedelta(3650), "10:00")])
def test_an_absurd_time_is_rejected_and_moves_no_clock(pair, ts):
    run = pair.run(prices_of_a(102), trade(ts, "A", 110))
    assert (run.closes("PR"), len(run.rejects)) == ([1010], 1)


@pytest.mark.parametrize("bad", ["{", '{"type":"nothing"}', *prices_of_a(-1, 0, "NaN", True, None)], ids=str)
def test_a_bad_event_is_rejected_with_its_origin_and_the_run_goes_on(pair, bad):
    run = pair.run(trade(at(MON, "09:00"), "A", 102), bad, closes(MON, B=51))
    [reject] = run.rejects
    assert reject["origin"].endswith("events.jsonl line 2")
    assert run.closes("PR") == [1020]


def test_a_hold_stops_one_family_until_it_is_resumed(pair):
    pair.add("other", members=PAIR, index=[index("OTHER")])
    run = pair.run(
        operator("hold", at(MON, "10:00:30"), family="demo"),
        prices_of_a(100, 102, 104),
        operator("resume", at(MON, "10:01:30"), family="demo"),
    )
    assert [(r["seq"], r["type"], r.get("level")) for r in run.of("PR")] == [
        (1, "intraday", 1000),
        (2, "notice", None),
        (3, "notice", None),
        (4, "intraday", 1020),
        (5, "close", 1020),
    ]
    assert [(n["status"], n["reason"]) for n in run.notices("PR")] == [
        ("held", "held by desk: checking"),
        ("disrupted", "resumed by desk: checking"),
    ]
    assert run.levels("OTHER") == [1000, 1010, 1020]


def test_a_held_family_strikes_no_close_and_catches_up_on_its_actions(scenario, method):
    run = scenario.add(members=PAIR, method=method).run(
        operator("hold", at(MON, "10:01"), family="demo"),
        closes(MON, A=120),
        action("dividend", "A", TUE, amount=20),
        closes(TUE, A=80),
        operator("resume", at(WED, "09:00"), family="demo"),
        through(WED),
    )
    [record] = run.of("GTR", "close")
    assert (record["date"], record["level"], record["previous_close"]) == (str(WED), 1000, 1000)


def test_lifting_an_operators_hold_leaves_a_fault_in_place(pair):
    run = pair.run(
        action("unheard_of", "A", MON),
        operator("hold", at(MON, "10:00:10"), family="demo"),
        operator("resume", at(MON, "10:00:20"), family="demo"),
    )
    assert set(statuses(run)) == {"held"}


@pytest.mark.parametrize(
    ("order", "problem"),
    [
        (operator("hold", at(MON, "10:00"), family="nobody"), "none named nobody"),
        (operator("hold", at(MON, "10:00"), family="demo") | {"who": None}, "who"),
        (operator("override", at(MON, "10:00"), symbol="A", price=90) | {"why": None}, "why"),
        (operator("override", at(MON, "10:00"), symbol="A", price=90, until=at(MON, "09:00")), "until"),
    ],
)
def test_a_bad_order_is_rejected(pair, order, problem):
    run = pair.run(order)
    assert problem in reasons(run.rejects)
    assert pair.run(order, through(MON)).closes("PR") == [1000]


def test_an_override_beats_trades_and_the_close_until_the_next_session(pair):
    run = pair.run(
        operator("override", at(MON, "10:01"), symbol="A", price=40),
        prices_of_a(102, 104, 106),
        closes(MON, A=108),
        trade(at(TUE, "10:01"), "A", 42),
    )
    assert run.levels("PR") == [1010, 700, 700, 700, 710, 710]
    assert run.close("PR", MON) == 700
    assert reasons(run.notices("PR")) == "A is priced at 40 by desk: checking"


def test_an_override_gives_way_to_the_first_price_after_its_end(pair):
    override = operator("override", at(MON, "10:00"), symbol="A", price=90, until=at(MON, "10:01"))
    assert pair.run(override, prices_of_a(102, 104, 106)).levels("PR") == [950, 950, 1030]


def test_an_override_from_before_an_ex_date_is_adjusted(pair):
    override = operator("override", at(MON, "10:00"), symbol="A", price=90, until=at(WED, "10:00"))
    run = pair.run(override, action("split", "A", TUE, new=2, held=1), closes(TUE, A=60))
    assert run.closes("PR") == [950, 950]


def test_a_fault_in_one_familys_maintenance_holds_that_family_alone(scenario, monkeypatch):
    monkeypatch.setattr("streamcalc.core.model.action_terms.Split.ratio", property(lambda terms: {}["oops"]))
    scenario.add("hit", [member("A", 100, 10)], index=[index("HIT")])
    scenario.add("spared", [member("B", 100, 10)], index=[index("SPARED")])
    run = scenario.run(action("split", "A", MON, new=2, held=1), through(MON))
    [notice] = run.of("HIT")
    assert notice["status"] == "held" and "KeyError" in notice["reason"]
    assert run.close("SPARED", MON) == 1000


@pytest.mark.parametrize("order", [{"kind": "override", "price": 90}, {"kind": "confirm"}])
@pytest.mark.parametrize("symbol", ["AA", "a", "EURJPY"])
def test_an_order_for_a_symbol_that_nobody_holds_is_rejected(pair, order, symbol):
    run = pair.run(operator(ts=at(MON, "10:00"), symbol=symbol, **order))
    assert (reasons(run.rejects), run.notices("PR")) == (f"symbol: no family holds {symbol}", [])


def test_an_entrant_can_be_overridden_before_it_joins(pair):
    run = pair.run(
        rebalance(MON, [PAIR[0], member("C", shares=10)]),
        operator("override", at(MON, "15:00"), symbol="C", price=100),
        closes(TUE, A=100, C=110),
    )
    assert (run.rejects, run.closes("PR")) == ([], [1000, 1050])


def test_a_shard_rejects_only_what_no_other_shard_holds(pair):
    pair.add("other", members=[member("C", 10, 10)], index=[index("OTHER")])
    whole = load_catalog(pair.indices)
    engine = Engine(whole.only(["demo"]), whole=whole)
    orders = [operator("confirm", at(MON, "09:00"), symbol=symbol) for symbol in "CDE"]
    events = [rebalance(TUE, [member("D", 1, 1)], "other"), *orders]
    engine.apply(
        Decoder(engine.symbols, "line").decode([line(each).encode() for each in events], np.arange(4))
    )
    assert [each.reason for each in engine.cut(instant(at(MON, "09:30")))] == ["symbol: no family holds E"]
