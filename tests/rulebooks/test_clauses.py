"""Clauses that only some rulebooks have. Each is a key, and without it a family does as it always did."""

from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction

import pytest

from tests.support.scenario import (
    FRI,
    MON,
    THU,
    TUE,
    WED,
    action,
    at,
    closes,
    index,
    member,
    rebalance,
    settlement,
    through,
    trade,
)
from tests.support.worked import PAIR, TAXED, reasons, statuses, to_places, write_calendar

INDICES = ("PR", "NTR", "GTR")
MONTHLY = {"share_changes": "monthly", "share_change_notice_days": 3}
FEB_1, MAR_1 = date(2024, 2, 1), date(2024, 3, 1)


def jan(day):
    return date(2024, 1, day)


def share_counts(run):
    return [(date.fromisoformat(r["date"]), Decimal(r["after"])) for r in run.adjustments("PR", "shares")]


def goes_on_alike(scenario, run, day):
    """Whether a restart from that day's close gives the records that followed it."""
    later = [line for line, r in zip(run.lines, run.records, strict=True) if r["date"] > str(day)]
    return bool(later) and scenario.run(state=run.state(day)).lines == later


@pytest.mark.parametrize(
    ("side", "shares", "is_taken"),
    [(None, 11, True), ("small", 11, False), ("small", 9, False), ("small", "11.001", True)],
)
def test_a_change_of_exactly_the_threshold(scenario, side, shares, is_taken):
    scenario.add(members=PAIR, actions={"share_change_threshold": 0.1, "share_change_at_threshold": side})
    run = scenario.run(action("share_change", "A", MON, shares=shares), through(MON))
    assert share_counts(run) == [(MON, Decimal(shares))] * is_taken


@pytest.mark.parametrize(
    ("announced", "more", "rules", "due"),
    [
        (29, {}, MONTHLY, FEB_1),  # Monday to Thursday
        (30, {}, MONTHLY, MAR_1),
        (30, {}, {"share_changes": "monthly"}, FEB_1),
        (30, {"reason": "merger"}, MONTHLY, jan(31)),
        (30, {"families": ["demo"]}, MONTHLY, jan(31)),
        (31, {}, {"share_change_notice_days": 3}, date(2024, 2, 5)),  # over a weekend
    ],
)
def test_a_share_change_waits_out_its_notice(scenario, announced, more, rules, due):
    scenario.add(members=PAIR, actions=rules, start={"date": jan(26)})
    change = action("share_change", "A", jan(31), at(jan(announced), "09:00"), shares=20, **more)
    run = scenario.run(change, closes(due, A=110), closes_only=True)
    assert share_counts(run) == [(due, 20)]
    assert run.close("PR", due) == to_places(Fraction(20 * 110 + 1000, 3))


def test_the_notice_runs_from_the_first_version_through_a_split_a_rebalance_and_a_restart(scenario):
    scenario.add(members=PAIR, actions={"share_change_notice_days": 3})
    run = scenario.run(
        action("share_change", "A", TUE, at(MON, "09:00"), shares=15),
        action("share_change", "A", TUE, at(TUE, "09:00"), shares=20),
        action("split", "A", WED, new=2, held=1),
        rebalance(TUE, [member("A", shares=10), member("B", shares=40)], as_of=MON),
        through(FRI),
    )
    assert [run.holdings("PR", day)["A"]["shares"] for day in (TUE, WED, THU)] == [10, 20, 40]
    assert goes_on_alike(scenario, run, TUE)


def test_an_entrant_waits_out_the_notice_too(scenario):
    scenario.add(members=PAIR, actions={"share_change_notice_days": 3})
    run = scenario.run(
        action("share_change", "C", TUE, at(TUE, "09:00"), shares=200),
        rebalance(WED, [*PAIR, member("C", 20, 100)], as_of=MON),
        through(FRI),
    )
    assert [run.holdings("PR", day)["C"]["shares"] for day in (THU, FRI)] == [100, 200]


@pytest.mark.parametrize(
    ("announced", "days", "told"), [(MON, 4, 0), (TUE, 4, 1), (FRI, 4, 1), (FRI, None, 0)]
)
def test_a_split_at_short_notice_is_applied_on_its_ex_date(scenario, announced, days, told):
    scenario.add(members=PAIR, actions={"notice_days": days}, start={"date": jan(3)})
    split = action("split", "A", FRI, at(announced, "08:00"), new=2, held=1)
    run = scenario.run(
        split, trade(at(FRI, "10:00"), "A", 55), trade(at(FRI, "10:00"), "B", 50), closes(FRI, A=55, B=50)
    )
    assert {(r["level"], r["status"]) for r in run.priced("PR", FRI)} == {(1050, "firm")}
    assert len(notices := run.notices("PR", "short_notice")) == told
    assert (f"takes effect on {FRI}, though it came only on {announced}" in reasons(notices)) == bool(told)
    assert goes_on_alike(scenario, run, THU)


def test_what_needs_no_notice_gets_none(scenario):
    scenario.add(members=PAIR, actions={"notice_days": 4, "share_change_threshold": 0.1})
    eve = at(WED, "12:00")
    run = scenario.run(
        action("split", "B", TUE, at(MON, "11:00"), new=2, held=1),  # it came on the first day
        action("dividend", "A", THU, eve, amount=1),
        action("share_change", "B", THU, eve, shares=41),
        action("delete", "B", THU, eve, reason="shariah_review"),
        action("split", "OTHER", THU, eve, new=2, held=1),
        through(THU),
    )
    assert not run.notices("PR")


TAXING = {"withholding": TAXED, "actions": {"taxes_stock_dividends": True}}


@pytest.mark.parametrize("method", ["divisor", "shares"])
@pytest.mark.parametrize(("taxable", "kept"), [(1, Fraction(4, 5)), (0.5, Fraction(9, 10)), (0, 1)])
def test_tax_on_a_bonus_is_paid_in_its_shares(scenario, method, taxable, kept):
    scenario.add(members=PAIR, method=method, **TAXING)
    bonus = action("bonus", "A", MON, new=1, held=4, taxable=taxable)
    run = scenario.run(bonus, closes(MON, A=80), closes(TUE, A=88))
    for name, part in zip(INDICES, (kept, kept, 1), strict=True):
        shares = 10 + Fraction(10, 4) * part
        assert run.closes(name) == [to_places((shares * price + 1000) / 2) for price in (80, 88)]
        assert not run.adjustments(name, "divisor")
    assert goes_on_alike(scenario, run, MON)


def test_a_later_total_is_still_the_companys_own(scenario):
    scenario.add(members=PAIR, **TAXING)
    bonus = action("bonus", "A", MON, new=1, held=1, taxable=1)
    run = scenario.run(bonus, action("share_change", "A", TUE, shares=30), through(TUE))
    held = [run.holdings(name, TUE)["A"] for name in ("NTR", "GTR")]
    assert [(each["shares"], each["cap_factor"]) for each in held] == [(30, Decimal("0.9")), (30, 1)]


@pytest.mark.parametrize("method", ["divisor", "shares"])
@pytest.mark.parametrize(("child", "price"), [("K", None), ("K", 20), ("B", None)])
def test_tax_on_another_companys_shares(scenario, method, child, price):
    scenario.add(members=[PAIR[0], member("B", 20, 50)], method=method, **TAXING)
    terms = {"new": 1, "held": 2, "child": member(child), "price": price, "taxable": 1}
    run = scenario.run(action("spin_off", "A", MON, **terms), closes(MON, A=90, **{child: 20}))
    # Of the 5 shares at 20, the tax takes one.
    assert [run.close(name, MON) for name in INDICES] == [990, 990, 1000]
    assert not run.adjustments("NTR", "divisor")


def test_tax_where_only_the_parent_stays(scenario):
    scenario.add(members=PAIR, **TAXING)
    terms = {"new": 1, "held": 2, "child": member("K", 20), "treatment": "parent_only", "taxable": 1}
    run = scenario.run(action("spin_off", "A", MON, **terms), closes(MON, A=90))
    assert run.close("NTR", MON) == to_places(Fraction(1000 * 1900, 1920))
    assert run.close("GTR", MON) == 1000


def test_a_waiting_rebalance_takes_a_taxed_bonus_whole_and_gives_no_tax_back(scenario):
    scenario.add(members=PAIR, **TAXING)
    run = scenario.run(
        action("bonus", "A", TUE, new=1, held=1, taxable=1),
        rebalance(WED, PAIR, as_of=MON),
        closes(TUE, A=50),
        closes(THU, A=55),
    )
    assert run.closes("NTR") == [1000, 950, 950, to_places(Fraction(950 * 2100, 2000))]


def test_without_the_key_no_tax_is_taken_and_a_taxed_twin_is_a_duplicate(scenario):
    scenario.add(members=PAIR, withholding=TAXED)
    bonus = action("bonus", "A", MON, new=1, held=1)
    run = scenario.run(bonus | {"taxable": 1}, bonus | {"id": "again"}, closes(MON, A=50))
    assert run.close("NTR", MON) == 1000
    assert "repeats" in reasons(run.rejects)


@pytest.mark.parametrize("priced", [{"price": 20}, {"child": member("K", 20)}])
@pytest.mark.parametrize(("rule", "untraded"), [("zero", 950), (None, 1000)])
def test_a_child_joins_at_zero_whatever_the_event_says(scenario, priced, rule, untraded):
    scenario.add(
        members=PAIR, actions={"spin_off": "add_then_remove", "spin_off_days": 1, "spin_off_price": rule}
    )
    run = scenario.run(
        action("spin_off", "A", MON, **{"new": 1, "held": 2, "child": member("K")} | priced),
        closes(MON, A=90),
        rebalance(MON, PAIR, as_of=date(2024, 1, 5)),
        closes(TUE, K=24),
        closes(WED, A=99),
    )
    after = Fraction(900 + 1000 + 5 * 24, 2)
    assert run.closes("PR") == [untraded, after, to_places(after * 1990 / 1900)]
    assert goes_on_alike(scenario, run, MON)


@pytest.mark.parametrize(
    ("skips", "expected"), [(True, ["1003.33", "1020.05"]), (None, ["1003.33", "1100.00", "1020.05"])]
)
def test_an_early_close_is_neither_calculated_nor_chained(scenario, skips, expected):
    scenario.add_futures()
    path = scenario.indices / "demo.toml"
    days = '"XEUR", skip_early_closes = true' if skips else '"XEUR"'
    path.write_text(path.read_text().replace('"weekdays"', days))
    write_calendar(scenario, "XEUR", f"early_closes = [{TUE}]\n")
    prices = {MON: "100.3334", TUE: "110.0004", WED: "102.0054"}
    trades = [trade(at(day, "10:01"), "FH24", price) for day, price in prices.items()]
    run = scenario.run(trades, settlement(at(TUE, "15:00"), "FH24", TUE, 111), through(WED))
    assert run.closes("ER") == list(map(Decimal, expected))
    assert bool(run.of("ER", day=TUE)) != bool(skips)
    assert not run.notices("ER")
    assert statuses(run, "ER", WED)[-1] == "firm"
    assert goes_on_alike(scenario, run, MON)


# On that Monday New York and Mumbai were shut, and London was open.
EVE, BOTH_SHUT, AFTER = date(2019, 8, 30), date(2019, 9, 2), date(2019, 9, 3)
LONDON = member("L", 10, 100, exchange="XLON")


def abroad(scenario, members, name="demo", start=EVE - timedelta(2), **schedule):
    hours = {"calendar": ["XNYS", "XBOM"], "member_exchanges": True} | schedule
    return scenario.add(name, members, schedule=hours, start={"date": start}, index=[index(name.upper())])


def days_of(run, name="DEMO"):
    return [date.fromisoformat(record["date"]) for record in run.of(name, "close")]


@pytest.mark.parametrize("start", [EVE - timedelta(2), EVE])
def test_a_day_on_which_only_a_member_trades_is_calculated(scenario, start):
    abroad(scenario, [*PAIR, LONDON], start=start)
    abroad(scenario, PAIR, "home", start)
    abroad(scenario, [*PAIR, LONDON], "plain", start, member_exchanges=None)
    abroad(scenario, [*PAIR, LONDON], "closed", start, closed_days=[BOTH_SHUT])
    run = scenario.run(closes(EVE, A=100, B=50), trade(at(BOTH_SHUT, "15:59"), "L", 11), through(AFTER))
    assert run.close("DEMO", BOTH_SHUT) == to_places(Fraction(3100, 3))
    assert run.of("DEMO", "close", BOTH_SHUT)[0]["status"] == "firm"
    assert [name for name in ("HOME", "PLAIN", "CLOSED") if BOTH_SHUT in days_of(run, name)] == []
    if start < EVE:
        assert goes_on_alike(scenario, run, EVE)


@pytest.mark.parametrize(
    ("members", "change", "is_calculated"),
    [
        (PAIR, action("add", "L", EVE, at(EVE, "10:01"), member=LONDON, families=["demo"]), True),
        (PAIR, rebalance(EVE - timedelta(1), [*PAIR, LONDON], ts=at(EVE - timedelta(1), "09:00")), True),
        ([*PAIR, LONDON], action("delete", "L", EVE, at(EVE, "08:00")), False),
    ],
    ids=["added at midday", "rebalanced in", "deleted"],
)
def test_the_days_follow_the_members_as_they_change(scenario, members, change, is_calculated):
    run = abroad(scenario, members).run(change, through(AFTER))
    assert days_of(run)[1:] == [EVE, *[BOTH_SHUT] * is_calculated, AFTER]
    assert goes_on_alike(scenario, run, EVE)


def test_an_added_day_has_its_actions_and_survives_a_restart(scenario):
    split = action("split", "L", BOTH_SHUT, at(EVE, "08:00"), new=2, held=1)
    run = abroad(scenario, [*PAIR, LONDON]).run(split, trade(at(BOTH_SHUT, "15:00"), "L", 6), through(AFTER))
    assert run.closes("DEMO")[-2:] == [to_places(Fraction(3200, 3))] * 2
    assert goes_on_alike(scenario, run, BOTH_SHUT)


def test_a_derived_family_passes_over_its_parents_added_day(scenario):
    abroad(scenario, [*PAIR, LONDON], start=EVE)
    (scenario.indices / "child.toml").write_text(
        f'name = "Child"\nmethod = "derived"\ndecimals = 2\nstart = {{ date = {EVE} }}\n'
        'index = [{ id = "CHILD", kind = "decrement", parent = "DEMO", points = 0, currency = "INR", '
        "level = 100 }]\n"
    )
    run = scenario.run(trade(at(BOTH_SHUT, "15:59"), "L", 11), closes(AFTER, A=107, B=50), through(AFTER))
    assert days_of(run, "CHILD") == [AFTER]
    assert run.close("CHILD", AFTER) == to_places(Fraction(3170, 30))


def test_a_rebalance_gives_back_no_tax_on_a_child_that_has_not_traded(scenario):
    scenario.add(members=PAIR, **TAXING)
    run = scenario.run(
        action("spin_off", "A", TUE, new=1, held=2, child=member("K"), taxable=1),
        rebalance(WED, PAIR, as_of=MON),
        closes(TUE, A=90),
        closes(THU, K=20),
    )
    assert [run.close(name, THU) for name in INDICES] == [990, 990, 1000]
