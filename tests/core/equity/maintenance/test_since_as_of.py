"""A rebalance keeps what has happened since it was fixed."""

from datetime import date
from fractions import Fraction as F

import pytest

from tests.support.scenario import (
    FRI,
    MON,
    START,
    THU,
    TUE,
    WED,
    action,
    at,
    closes,
    member,
    rebalance,
    through,
)
from tests.support.worked import PAIR, TRIO, reasons, to_places

FEB_1 = date(2024, 2, 1)
MONTHLY = {"share_changes": "monthly"}


def review(day=TUE, as_of=START, reserves=(), **shares):
    rows = [member(symbol, shares=count) for symbol, count in shares.items()]
    return rebalance(day, rows, as_of=as_of, reserves=reserves)


def spin(parent="A", day=MON, **terms):
    return action("spin_off", parent, day, **{"new": 1, "held": 1, "child": member("K")} | terms)


def index_shares(run, day, name="PR"):
    held = run.holdings(name, day)
    return {symbol: h["shares"] * h["free_float"] * h["cap_factor"] for symbol, h in held.items()}


def test_a_dividend_changes_none_of_its_shares(scenario, method):
    run = scenario.add(members=PAIR, method=method).run(
        action("dividend", "A", MON, amount=20), review(A=10, B=24), closes(MON, A=80), closes(WED, A=88)
    )
    assert run.close("GTR", WED) == 1000 * F(880 + 1200, 800 + 1200)


@pytest.mark.parametrize(("kind", "terms"), [("delete", {}), ("merger", {"acquirer": "X", "cash": 25})])
def test_a_member_that_has_gone_stays_out(scenario, method, kind, terms):
    run = scenario.add(members=TRIO, method=method).run(
        action(kind, "C", MON, **terms), review(A=30, B=20, C=100), closes(WED, A=110, C=24)
    )
    assert run.close("PR", WED) == 1000 * F(3300 + 1000, 4000)
    assert "lists C" in reasons(run.notices("PR", "left_out"))


def test_an_entrant_that_has_gone_stays_out(pair):
    run = pair.run(closes(START, N=10), action("delete", "N", MON), review(A=10, N=100), closes(WED, A=110))
    assert run.close("PR", WED) == 1100


def test_a_listed_acquirer_gains_the_targets_new_shares(scenario, method):
    run = scenario.add(members=TRIO, method=method).run(
        action("merger", "C", MON, acquirer="A", new=1, held=5), review(A=10, B=20, C=150), closes(WED, A=110)
    )
    assert run.close("PR", WED) == 1000 * F(40 * 110 + 1000, 40 * 100 + 1000)


def test_an_acquirer_that_joined_takes_the_targets_new_shares(scenario, method):
    deal = action("merger", "B", MON, acquirer="N", new=1, held=4, joins=member("N", 200, 500))
    run = scenario.add(members=PAIR, method=method).run(deal, review(A=10, B=60), closes(WED, N=220))
    assert run.close("PR", WED) == 1000 * F(1000 + 15 * 220, 1000 + 15 * 200)


def test_the_place_is_filled_from_this_rebalances_reserves(scenario):
    scenario.add(members=TRIO, reserves=[member("OLD", 10, 100)], actions={"replace": "always"})
    reserves = [member("GONE", 10, 5), member("R", 40, 50), member("LAST", 10, 5)]
    run = scenario.run(
        action("delete", "C", MON),
        action("delete", "GONE", MON),
        action("split", "R", MON, new=2, held=1),
        review(A=10, B=20, C=100, reserves=reserves),
        closes(WED, R=22, OLD=11),
    )
    assert index_shares(run, TUE) == {"A": 10, "B": 20, "OLD": 100}
    assert index_shares(run, WED) == {"A": 10, "B": 20, "R": 100}
    assert run.close("PR", WED) == 1000 * F(2000 + 2200, 4000)


def test_below_the_minimum_a_reserve_takes_the_leavers_new_weight(scenario):
    rules = {"replace": "below_minimum", "minimum_members": 3, "replacement_weight": "deleted"}
    run = scenario.add(members=TRIO, actions=rules).run(
        closes(START, C=20),
        action("delete", "C", MON),
        review(A=10, B=20, C=150, reserves=[member("R", 40, 5)]),
        closes(WED, R=44),
    )
    assert run.close("PR", WED) == 1000 * F(2000 + 3300, 5000)


def test_an_applied_share_change_sets_the_total_and_a_later_split_moves_it(pair):
    run = pair.run(
        action("share_change", "A", MON, shares=15, free_float=0.8),
        action("split", "A", TUE, new=2, held=1),
        rebalance(TUE, [member("A", shares=11, cap_factor=0.5), member("B", shares=20)], as_of=START),
        through(WED),
    )
    assert index_shares(run, WED) == {"A": 30 * F(8, 10) / 2, "B": 20}


def test_a_share_change_by_as_of_gives_way_to_the_list(pair):
    run = pair.run(action("share_change", "A", MON, shares=15), review(as_of=MON, A=12, B=20), through(WED))
    assert index_shares(run, WED)["A"] == 12


def test_a_change_that_was_large_for_the_index_is_kept_though_small_for_the_list(scenario):
    run = scenario.add(members=PAIR, actions={"share_change_threshold": 0.1}).run(
        action("share_change", "B", MON, shares=25), review(A=10, B=24), through(WED)
    )
    assert index_shares(run, WED)["B"] == 25


def test_an_acquirer_gains_by_the_targets_changed_total(scenario):
    run = scenario.add(members=TRIO).run(
        action("share_change", "C", MON, shares=200),
        action("merger", "C", TUE, acquirer="A", new=1, held=5),
        review(A=10, B=20, C=100),
        through(WED),
    )
    assert index_shares(run, WED) == {"A": 10 + 40, "B": 20}


def test_a_child_has_its_parents_changed_total(pair):
    run = pair.run(
        action("share_change", "A", MON, shares=16),
        spin(day=TUE, price=40),
        closes(TUE, A=60, K=40),
        review(A=10, B=20),
        through(WED),
    )
    assert index_shares(run, WED) == {"A": 16, "K": 16, "B": 20}


@pytest.mark.parametrize("listed", [10, 15])
@pytest.mark.parametrize("as_of", [START, MON])
def test_a_waiting_total_stays_due_and_is_not_counted_twice(scenario, listed, as_of):
    run = scenario.add(members=PAIR, actions=MONTHLY).run(
        action("share_change", "A", MON, shares=15),
        review(as_of=as_of, A=listed, B=20),
        action("split", "A", THU, new=2, held=1),
        through(FEB_1),
    )
    assert [index_shares(run, day)["A"] for day in (WED, THU, FEB_1)] == [listed, listed * 2, 30]


def test_an_entrants_change_waits_as_a_members_does(scenario):
    run = scenario.add(members=PAIR, actions=MONTHLY).run(
        closes(START, N=10), action("share_change", "N", MON, shares=150), review(A=10, N=100), through(FEB_1)
    )
    assert [index_shares(run, day)["N"] for day in (WED, FEB_1)] == [100, 150]


def test_a_change_that_waited_over_as_of_counts_for_a_child(scenario):
    feb_2, feb_5 = date(2024, 2, 2), date(2024, 2, 5)
    run = scenario.add(members=PAIR, actions=MONTHLY).run(
        action("share_change", "A", MON, shares=15),
        action("split", "A", TUE, new=2, held=1),
        spin(day=feb_2, price=20),
        closes(feb_2, A=30, K=20),
        review(feb_2, as_of=WED, A=20, B=20),
        through(feb_5),
    )
    assert index_shares(run, feb_5) == {"A": 30, "K": 30, "B": 20}


def test_an_entrants_rights_are_judged_after_its_split_of_that_day(pair):
    """At 100 they would be in the money, but the split has made that 20."""
    run = pair.run(
        closes(START, N=100),
        action("split", "N", MON, new=5, held=1),
        action("rights", "N", MON, new=1, held=1, price=30),
        review(A=10, N=10),
        through(WED),
    )
    assert index_shares(run, WED) == {"A": 10, "N": 50}


@pytest.mark.parametrize("announced", [at(date(2024, 1, 2), "12:00"), at(date(2024, 1, 4), "08:00")])
@pytest.mark.parametrize(("last_cum", "subscription", "shares"), [(120, 110, 20), (85, 90, 10)])
def test_rights_from_before_the_start_are_judged_at_their_last_price(
    pair, announced, last_cum, subscription, shares
):
    """At the list's price of 100, each would go the other way."""
    fixed, eve, ex = (date(2024, 1, day) for day in (2, 3, 4))
    run = pair.run(
        rebalance(MON, [member("A", 100, 10), member("N", 100, 10)], as_of=fixed, ts=at(fixed, "17:00")),
        action("rights", "N", ex, announced, new=1, held=1, price=subscription),
        *(closes(eve, N=last_cum), closes(ex, N=100), through(TUE)),
    )
    assert index_shares(run, TUE) == {"A": 10, "N": shares}


def test_a_member_added_since_stays(scenario, method):
    added = action("add", "N", MON, member=member("N", 10, 200, weight=0.5), families=["demo"])
    run = scenario.add(members=PAIR, method=method).run(added, review(A=15, B=10), closes(WED, N=11))
    assert run.close("PR", WED) == 1050


def test_unless_a_deletion_has_waited_for_the_rebalance(scenario, method):
    run = scenario.add(members=PAIR, method=method, actions={"deferred_deletions": ["shariah_review"]}).run(
        action("add", "N", MON, member=member("N", 10, 200, weight=0.5), families=["demo"]),
        action("delete", "N", TUE, reason="shariah_review"),
        review(A=15, B=10),
        closes(WED, N=11),
    )
    assert run.close("PR", WED) == 1000


def test_a_child_that_has_traded_gets_its_parents_new_shares(scenario, method):
    run = scenario.add(members=PAIR, method=method).run(
        spin(new=1, held=2), closes(MON, A=80, K=40), review(A=30, B=20), closes(WED, K=48)
    )
    assert run.close("PR", WED) == 1000 * F(2400 + 15 * 48 + 1000, 4000)


def test_it_gets_none_if_its_parent_is_not_listed(pair):
    run = pair.run(spin(), closes(MON, A=60, K=40), review(B=20), through(WED))
    assert index_shares(run, WED) == {"B": 20}


@pytest.mark.parametrize(("as_of", "removed"), [(MON, MON), (START, WED)])
def test_nor_if_its_parent_leaves_by_a_deferred_deletion(scenario, as_of, removed):
    run = scenario.add(members=PAIR, actions={"deferred_deletions": ["shariah_review"]}).run(
        action("delete", "A", removed, reason="shariah_review"),
        spin(day=TUE),
        closes(TUE, A=60, K=40),
        review(WED, as_of, A=10, B=20),
        through(THU),
    )
    assert index_shares(run, THU) == {"B": 20}


def test_a_child_that_was_taken_over_leaves_its_shares_to_the_acquirer(pair):
    run = pair.run(
        spin(),
        closes(MON, A=75, K=25),
        action("merger", "K", TUE, acquirer="B", new=1, held=2),
        review(A=30, B=20),
        through(WED),
    )
    assert index_shares(run, WED) == {"A": 30, "B": 20 + 15}
    assert run.notices("PR") == []


def test_an_entrants_child_comes_with_it_and_leaves_by_its_treatment(scenario, method):
    run = scenario.add(members=PAIR, method=method).run(
        closes(START, N=100),
        spin("N", TUE, treatment="add_then_remove"),
        closes(TUE, N=60, K=40),
        review(A=10, N=10),
        closes(WED, K=50),
        closes(THU, K=45),
    )
    assert run.closes("PR") == [1000, 1000, 1050, 1050]


@pytest.mark.parametrize("listed", [{"A": 30, "B": 20}, {"B": 70}, {"B": 70, "K": 999}])
def test_a_child_that_has_never_traded_keeps_its_points(scenario, method, listed):
    """Its 10 shares over the divisor of 2 are 5 points a rupee, whatever the new basket is."""
    run = scenario.add(members=PAIR, method=method).run(
        spin(price=40), closes(MON, A=60), review(**listed), closes(WED, K=46)
    )
    assert run.close("PR", WED) == 1000 + 5 * 6


@pytest.mark.parametrize(("listed", "level"), [({"K": 25}, 1100), ({}, 1000)])
def test_a_review_judges_a_child_that_had_traded(scenario, listed, level):
    run = scenario.add(members=PAIR, actions={"spin_off": "add_then_remove", "spin_off_days": 3}).run(
        spin(),
        closes(MON, A=60, K=40),
        review(as_of=MON, B=20, **listed),
        [closes(day, K=40) for day in (TUE, WED, THU)],
        closes(FRI, K=48),
    )
    assert run.close("PR", FRI) == level


def test_a_child_that_first_traded_after_as_of_keeps_its_points_and_its_treatment(scenario, method):
    run = scenario.add(members=PAIR, method=method).run(
        spin(price=40, treatment="add_then_remove"),
        closes(MON, A=60),
        closes(TUE, K=40),
        review(as_of=MON, A=50, B=20, K=999),
        closes(WED, K=46),
        closes(THU, K=50),
    )
    assert run.closes("PR") == [1000, 1000, 1030, 1030]


def test_another_currency_is_impossible_terms(scenario):
    run = scenario.add(members=PAIR, start={"fx": {"USDINR": 80}}).run(
        rebalance(MON, [member("A", shares=10, currency="USD")]), through(TUE)
    )
    assert run.closes("PR") == [1000]
    assert "A in USD" in reasons(run.rejects)
    assert "A in USD" in reasons(run.notices("PR", "cannot_calculate"))


def test_an_entrants_price_of_as_of_is_adjusted_for_what_came_since(pair):
    run = pair.run(
        action("split", "N", MON, new=2, held=1),
        action("dividend", "N", TUE, amount=10),
        rebalance(TUE, [member("A", shares=10), member("N", 100, 25)], as_of=START),
        closes(WED, N=44),
    )
    assert run.close("PR", WED) == to_places(1000 * F(1000 + 50 * 44, 1000 + 50 * 40))


def weights(**parts):
    return rebalance(TUE, [member(symbol, weight=part) for symbol, part in parts.items()], as_of=START)


@pytest.mark.parametrize(
    ("kind", "terms", "level"),
    [
        ("split", {"new": 2, "held": 1}, 1020),
        ("delete", {}, 1040),  # A is 0.2 of the 0.5 that is left
        ("merger", {"acquirer": "A", "new": 1, "held": 5}, 1070),
    ],
)
def test_weights_are_kept_through_what_has_happened(scenario, kind, terms, level):
    run = scenario.add(members=TRIO, method="shares").run(
        action(kind, "C", MON, **terms), weights(A=0.2, B=0.3, C=0.5), closes(WED, A=110)
    )
    assert run.close("PR", WED) == level


def test_a_parent_shares_its_weight_with_a_child_that_has_traded(scenario):
    run = scenario.add(members=PAIR, method="shares").run(
        spin(), closes(MON, A=60, K=40), weights(A=0.25, B=0.75), closes(WED, K=48)
    )
    assert run.close("PR", WED) == 1000 + 250 * F(8, 100)


def test_weights_divide_what_a_child_that_has_never_traded_leaves(scenario):
    run = scenario.add(members=PAIR, method="shares").run(
        spin(price=40), closes(MON, A=60), weights(A=0.25, B=0.75), closes(WED, B=55, K=46)
    )
    assert run.close("PR", WED) == 200 + 600 * F(55, 50) + 5 * 46
