"""Inputs in doubt, and what operators can do."""

from datetime import date, time, timedelta

import pytest

from tests.support.scenario import (
    FRI,
    MON,
    TUE,
    WED,
    action,
    at,
    closes,
    fx,
    index,
    member,
    operator,
    through,
    trade,
)
from tests.support.worked import PAIR, reasons, statuses

SIX_CUTS = {"members": PAIR, "schedule": {"until": time(10, 5)}, "checks": {"coverage": 0}}
IN_DOLLARS = SIX_CUTS | {
    "index": [index("USD", currency="USD"), index("PR")],
    "start": {"fx": {"USDINR": 80}},
}


def prices_of_a(*prices):
    """One for each cut from the first."""
    return [trade(at(MON, f"10:0{n}"), "A", price) for n, price in enumerate(prices)]


@pytest.fixture
def checked(scenario):
    return scenario.add(**SIX_CUTS)


def test_a_wild_price_is_kept_out_and_the_level_says_why(checked):
    run = checked.run(prices_of_a(102, 1020, 104))
    assert run.levels("PR")[:3] == [1010, 1010, 1020]
    assert statuses(run)[:3] == ["firm", "indicative", "firm"]
    assert "price of A" in run.of("PR")[1]["reason"]


def test_wild_prices_that_disagree_do_not_persist(checked):
    assert checked.run(prices_of_a(10, 1000, 10, 1000, 10, 1000)).levels("PR") == [1000] * 6


@pytest.mark.parametrize(("price", "level"), [(125, 1125), (125.01, 1000), (75, 875), (74.99, 1000)])
def test_the_limit_is_a_quarter(checked, price, level):
    assert checked.run(prices_of_a(price)).levels("PR")[0] == level


def test_the_limit_and_the_wait_are_settings(scenario):
    scenario.add(**SIX_CUTS | {"checks": {"price_jump": 0.05, "jump_cuts": 1}})
    assert scenario.run(prices_of_a(110, 110)).levels("PR")[:2] == [1000, 1050]


def test_the_price_is_checked_and_never_the_level(checked):
    assert checked.run(prices_of_a(120, 144, 172, 206)).levels("PR")[:4] == [1100, 1220, 1360, 1530]


@pytest.mark.parametrize(
    ("kind", "terms", "price", "level"),
    [
        ("split", {"new": 10, "held": 1}, 10, 1000),
        ("dividend", {"amount": 40}, 60, 800),
        ("split", {"new": 10, "held": 1}, 100, 1000),
    ],
    ids=["split", "dividend that the index does not take", "a price that ignores the split"],
)
def test_the_check_allows_for_actions(checked, kind, terms, price, level):
    run = checked.run(action(kind, "A", MON, **terms), prices_of_a(price))
    assert (run.levels("PR")[0], statuses(run)[0]) == (level, "indicative" if price == 100 else "firm")


def test_a_doubt_marks_only_the_indices_that_have_the_member(checked):
    checked.add("other", **SIX_CUTS | {"members": PAIR[1:], "index": [index("OTHER")]})
    run = checked.run(prices_of_a(1000))
    assert (statuses(run)[0], statuses(run, "OTHER")[0]) == ("indicative", "firm")


def test_a_stale_rate_is_flagged_but_a_weekend_does_not_age_it(scenario):
    monday = date(2024, 1, 15)
    run = scenario.add(**IN_DOLLARS).run(
        fx(at(MON, "10:02"), "USDINR", 80), fx(at(FRI, "15:00"), "USDINR", 80), through(monday)
    )
    assert statuses(run, "USD", TUE)[2:4] == ["firm", "indicative"]
    assert "stale" in run.of("USD", day=TUE)[3]["reason"]
    assert statuses(run, "USD", monday)[0] == "firm"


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
