"""Deletions, replacements, mergers and spin-offs. TRIO is A and B at 1,000 each, and C at 2,000."""

from fractions import Fraction as F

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
    member,
    operator,
    through,
    trade,
)
from tests.support.worked import PAIR, TRIO, reasons, to_places

RESERVES = [member("R", 30, 100, free_float=0.5, cap_factor=0.2), member("S", 10, 100)]
MVIS = {"replace": "below_minimum", "minimum_members": 3, "replacement_weight": "deleted"}


@pytest.mark.parametrize(("terms", "level"), [({}, 1000), ({"price": 40}, 850), ({"price": 0}, 750)])
def test_a_deleted_members_value_is_spread_over_the_rest(scenario, method, terms, level):
    run = scenario.add(members=TRIO, method=method).run(
        action("delete", "A", MON, **terms), closes(MON, A=1, B=56)
    )
    assert run.levels("PR")[0] == level
    assert run.close("PR", MON) == level * F(1120 + 2000, 3000)


def test_a_deletion_can_wait_for_the_rebalance(scenario):
    run = scenario.add(members=TRIO, actions={"deferred_deletions": ["shariah_review"]}).run(
        action("delete", "A", MON, reason="shariah_review"),
        action("delete", "B", MON, reason="delisted"),
        through(MON),
    )
    assert list(run.holdings("PR", MON)) == ["A", "C"]


def test_the_last_member_cannot_leave(scenario, method):
    run = scenario.add(members=PAIR[:1], method=method).run(action("delete", "A", MON), through(MON))
    assert run.closes("PR") == []
    assert "nothing of value" in reasons(run.notices("PR"))


def test_a_replacement_at_its_uncapped_market_cap(scenario):
    run = scenario.add(members=TRIO, reserves=RESERVES, actions={"replace": "always"}).run(
        closes(MON, R=32), action("delete", "A", TUE), closes(TUE, R=36)
    )
    assert run.close("PR", TUE) == to_places(1000 * F(3000 + 36 * 50, 3000 + 32 * 50))


@pytest.mark.parametrize(("minimum", "level"), [(3, 1050), (2, 1000)])
def test_a_replacement_at_the_deleted_weight_only_below_the_minimum(scenario, method, minimum, level):
    scenario.add(members=TRIO, method=method, reserves=RESERVES, actions=MVIS | {"minimum_members": minimum})
    assert scenario.run(action("delete", "A", MON), closes(MON, R=36)).close("PR", MON) == level


def test_a_merger_of_members_brings_in_an_uncapped_replacement(scenario):
    run = scenario.add(members=TRIO, reserves=RESERVES, actions=MVIS).run(
        action("merger", "A", MON, acquirer="B", new=2, held=1), closes(MON, R=36)
    )
    assert run.close("PR", MON) == to_places(1000 * F(4000 + 36 * 50, 4000 + 30 * 50))


def test_reserves_are_used_in_order_and_run_out_with_a_notice(scenario):
    run = scenario.add(members=TRIO, reserves=RESERVES, actions={"replace": "always"}).run(
        action("delete", "R", MON), action("delete", "A", TUE), action("delete", "B", WED), through(WED)
    )
    assert [list(run.holdings("PR", day)) for day in (TUE, WED)] == [["B", "C", "S"], ["C", "S"]]
    assert "B leaves without a replacement" in reasons(run.notices("PR"))
    assert run.closes("PR") == [1000] * 3


@pytest.mark.parametrize(
    ("terms", "gained"),
    [({"new": 2, "held": 1}, 20), ({"new": 1, "held": 2, "cash": 80}, 5), ({"cash": 105}, 0)],
)
def test_a_member_takes_over_a_member(scenario, method, terms, gained):
    run = scenario.add(members=TRIO, method=method).run(
        action("merger", "A", MON, acquirer="B", **terms), closes(MON, B=55)
    )
    assert run.levels("PR")[0] == 1000
    assert run.close("PR", MON) == to_places(1000 * F((20 + gained) * 55 + 2000, (20 + gained) * 50 + 2000))


def test_an_acquirer_gains_index_shares_and_keeps_its_cap_factor(scenario):
    members = [
        member("A", 100, 40, free_float=0.5, cap_factor=0.5),
        member("B", 50, 100, free_float=0.8, cap_factor=0.25),
    ]
    run = scenario.add(members=members, rounding={"free_float": 2}).run(
        action("merger", "A", MON, acquirer="B", new=2, held=1), through(MON)
    )
    b = run.holdings("PR", MON)["B"]
    assert b["cap_factor"] == F(1, 4)
    assert round(b["shares"] * b["free_float"] * b["cap_factor"], 20) == 20 + 10 * 2
    assert run.adjustments("PR", "divisor") == []


def test_an_outside_acquirer_joins_with_the_targets_index_shares(scenario, method):
    joins = member("X", 1, 10**6, free_float=0.4)
    run = scenario.add(members=TRIO, method=method).run(
        closes(MON, X=30),
        action("merger", "A", TUE, acquirer="X", new=3, held=1, joins=joins),
        closes(TUE, X=33),
    )
    assert run.close("PR", TUE) == to_places(1000 * F(3000 + 30 * 33, 3000 + 30 * 30))


@pytest.mark.parametrize("terms", [{"new": 3, "held": 1}, {"cash": 120}])
def test_an_outside_acquirer_that_does_not_join(scenario, method, terms):
    run = scenario.add(members=TRIO, method=method).run(
        action("merger", "A", MON, acquirer="X", **terms), closes(MON, X=5, B=56)
    )
    assert run.close("PR", MON) == 1040


def spin_off(**terms):
    return action("spin_off", "A", MON, new=1, held=2, child=member("KID"), **terms)


@pytest.mark.parametrize("terms", [{}, {"price": 40}])
def test_a_child_joins_with_its_parents_factors_and_no_divisor_change(scenario, method, terms):
    members = [member("A", 100, 40, free_float=0.5, cap_factor=0.5), PAIR[1]]
    run = scenario.add(members=members, method=method).run(
        spin_off(**terms),
        trade(at(MON, "10:01"), "A", 70),
        trade(at(MON, "10:02"), "KID", 64),
    )
    indicative = terms.get("price", 0)
    assert run.levels("PR") == [1000, 5 * 70 + 2.5 * indicative + 500, 5 * 70 + 2.5 * 64 + 500]
    assert run.adjustments("PR", "divisor") == []


def test_a_childs_prices_from_before_the_ex_date_do_not_count(pair):
    run = pair.run(spin_off() | {"ex_date": TUE}, trade(at(MON, "10:00"), "KID", 40), through(TUE))
    assert run.closes("PR") == [1000, 1000]


@pytest.mark.parametrize(("days", "last"), [(1, TUE), (2, THU)])
def test_a_child_leaves_after_its_days_of_real_trading_and_is_not_replaced(scenario, days, last):
    rules = {"spin_off": "add_then_remove", "spin_off_days": days, "replace": "always"}
    run = scenario.add(members=PAIR, reserves=RESERVES, actions=rules).run(
        spin_off(price=40),
        closes(MON, A=80),
        closes(TUE, KID=44),
        closes(THU, KID=48),
        closes(FRI, KID=10, B=59),
    )
    assert list(run.holdings("PR", last)) == ["A", "B", "KID"]
    assert list(run.holdings("PR", last, side="opening")) == ["A", "B"]
    assert run.close("PR", FRI) == (900 + F(5, 2) * (44 if days == 1 else 48)) * F(800 + 1180, 1800)


def test_an_operators_price_is_no_day_of_trading(scenario):
    run = scenario.add(members=PAIR, actions={"spin_off": "add_then_remove", "spin_off_days": 1}).run(
        spin_off(),
        operator("override", at(MON, "10:00"), symbol="KID", price=40),
        closes(WED, KID=44),
        through(THU),
    )
    assert [day for day in (MON, TUE, WED, THU) if "KID" in run.holdings("PR", day)] == [MON, TUE, WED]


def test_an_eligible_child_stays(scenario):
    run = scenario.add(members=PAIR, actions={"spin_off": "add_then_remove", "spin_off_days": 1}).run(
        spin_off(treatment="add"), closes(MON, A=80, KID=40), closes(TUE, KID=44)
    )
    assert run.close("PR", TUE) == 1010


def test_the_parent_alone_stays(scenario, method):
    run = scenario.add(members=PAIR, method=method, actions={"spin_off": "parent_only"}).run(
        spin_off(price=40), closes(MON, A=88, KID=50)
    )
    level = 1880 / F(2 * (2000 - 10 * 20), 2000) if method == "divisor" else 5 * F(100, 80) * 88 + 500
    assert [run.close(name, MON) for name in ("PR", "GTR")] == [to_places(level)] * 2


def test_the_parent_alone_needs_the_childs_price(pair):
    run = pair.run(spin_off(treatment="parent_only"), through(MON))
    assert run.closes("PR") == []
    assert "price is needed" in reasons(run.notices("PR"))


def test_a_child_replaces_another_member(scenario):
    run = scenario.add(members=TRIO, actions={"spin_off": "parent_only"}).run(
        spin_off(price=40, replaces="B"), closes(MON, A=80, KID=52, B=1)
    )
    assert run.close("PR", MON) == F(800 + 5 * 52 + 2000, 3)


def test_a_dividend_in_another_members_shares(scenario, method):
    run = scenario.add(members=PAIR, method=method).run(
        action("spin_off", "A", MON, new=1, held=5, child=member("B")), closes(MON, A=90, B=60)
    )
    assert run.levels("PR")[0] == 1000
    assert run.close("PR", MON) == 5 * 90 + 11 * 60
