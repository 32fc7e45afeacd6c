"""A rename carries the member's price and all that waits for it."""

from datetime import date
from fractions import Fraction as F

import pytest

from tests.support.scenario import (
    MON,
    START,
    THU,
    TUE,
    WED,
    action,
    at,
    closes,
    member,
    operator,
    rebalance,
    through,
)
from tests.support.worked import PAIR, TRIO


def rename(old="A", new="Z", day=TUE):
    return action("rename", old, day, new_symbol=new)


@pytest.mark.parametrize("symbol", ["A", "Z"])
@pytest.mark.parametrize("day", [TUE, WED])
def test_a_pending_split_is_found_under_either_symbol(scenario, method, symbol, day):
    run = scenario.add(members=PAIR, method=method).run(
        action("split", symbol, day, new=2, held=1), rename(), closes(THU, Z=55, A=1)
    )
    assert run.closes("PR") == [1000, 1000, 1000, 1050]


@pytest.mark.parametrize("symbol", ["A", "Y", "Z"])
def test_a_rebalance_keeps_a_split_whichever_symbol_it_lists(scenario, method, symbol):
    run = scenario.add(members=PAIR, method=method).run(
        action("split", "A", MON, new=2, held=1),
        rename("A", "Y", TUE),
        rename("Y", "Z", WED),
        rebalance(WED, [member(symbol, shares=30), member("B", shares=20)], as_of=START),
        closes(THU, Z=55),
    )
    assert run.close("PR", THU) == 1000 * F(60 * 55 + 1000, 4000)


def test_a_rebalance_may_list_the_symbol_of_the_next_morning(pair):
    run = pair.run(
        rename(), rebalance(MON, [member("Z", shares=30), member("B", shares=20)]), closes(TUE, Z=110)
    )
    assert run.close("PR", TUE) == 1075


def test_a_listed_symbol_that_passes_to_another_company_still_means_the_first(pair):
    run = pair.run(
        rename("A", "Z", MON),
        rename("B", "A", TUE),
        rebalance(WED, [member("A", shares=30)], as_of=START),
        closes(THU, Z=110, A=50),
    )
    assert run.close("PR", THU) == 1100


def test_an_entrant_is_found_at_its_last_price(pair):
    run = pair.run(
        closes(MON, N=30),
        rename("N"),
        rebalance(TUE, [member("A", shares=10), member("N", 25, 100)], as_of=START),
        closes(WED, Z=33),
    )
    assert run.close("PR", WED) == 1075


@pytest.mark.parametrize("symbol", ["R", "Z"])
def test_a_reserve_is_found_with_its_split(scenario, symbol):
    run = scenario.add(members=PAIR, reserves=[member(symbol, 60, 50)], actions={"replace": "always"}).run(
        action("split", "R", MON, new=2, held=1), rename("R"), action("delete", "B", WED), closes(WED, Z=33)
    )
    assert run.close("PR", WED) == 1075


def test_an_entrants_rights_on_the_day_are_judged_at_its_last_price(pair):
    run = pair.run(
        closes(MON, N=30),
        rename("N"),
        action("rights", "N", TUE, new=1, held=1, price=10),
        rebalance(TUE, [member("A", shares=10), member("N", shares=75)], as_of=START),
        closes(WED, Z=22),
    )
    assert run.close("PR", WED) == 1075


def test_an_acquirer_is_found(scenario):
    run = scenario.add(members=TRIO).run(
        action("merger", "C", WED, acquirer="A", new=1, held=5), rename(), closes(WED, Z=110)
    )
    assert run.close("PR", WED) == 1075


@pytest.mark.parametrize("symbol", ["A", "Z"])
def test_a_correction_finds_its_dividend(pair, symbol):
    run = pair.run(
        action("dividend", "A", MON, amount=40),
        rename(),
        action("dividend_correction", symbol, WED, amount=1.6, corrects="dividend-A"),
        through(WED),
    )
    assert run.close("GTR", WED) == 1000 + F(16, 10) * 10 / F(16, 10)


def test_a_waiting_share_change_follows(scenario):
    run = scenario.add(members=PAIR, actions={"share_changes": "monthly"}).run(
        action("share_change", "A", MON, shares=30), rename(), closes(date(2024, 2, 1), Z=110)
    )
    assert run.closes("PR")[-1] == 1075


def test_a_deferred_deletion_follows(scenario):
    run = scenario.add(members=PAIR, actions={"deferred_deletions": ["shariah_review"]}).run(
        action("delete", "A", MON, reason="shariah_review"),
        rename(),
        rebalance(WED, [member("Z", shares=10), member("B", shares=20)]),
        through(THU),
    )
    assert set(run.holdings("PR", THU)) == {"B"}


def test_a_childs_days_go_on(pair):
    run = pair.run(
        action("spin_off", "A", MON, new=1, held=1, child=member("K"), treatment="add_then_remove"),
        closes(MON, A=60, K=40),
        rename("K"),
        closes(TUE, Z=44),
        closes(WED, Z=48),
    )
    assert run.closes("PR") == [1000, 1020, 1020]


def test_a_child_that_has_never_traded_is_not_bought_under_its_first_symbol(pair):
    run = pair.run(
        action("spin_off", "A", MON, new=1, held=1, child=member("K"), price=40),
        rename("K"),
        rebalance(TUE, [member("B", shares=20), member("K", 40, 999)], as_of=MON),
        closes(WED, Z=46),
    )
    assert run.close("PR", WED) == 1030


def test_an_override_lasts_through_it(pair):
    run = pair.run(
        operator("override", at(MON, "12:00"), symbol="A", price=110, until=at(TUE, "17:00")),
        rename(),
        closes(TUE, Z=95),
        closes(WED, Z=96),
    )
    assert run.closes("PR") == [1050, 1050, 980]


def takes_its_targets_symbol():
    return action("merger", "T", TUE, acquirer="A", new=1, held=2), rename("A", "T")


# A and T are both at 100. From Tuesday T is the company that was A, and it rises by a tenth.
@pytest.mark.parametrize("turn", [1, -1])
@pytest.mark.parametrize(
    ("held", "level"), [("ATB", 1000 * F(15 * 110 + 1000, 2500)), ("AB", 1050), ("TB", 1000)]
)
def test_an_acquirer_takes_its_targets_symbol_on_the_day_of_the_deal(scenario, held, level, turn):
    run = scenario.add(members=[member(symbol, 100, 10) for symbol in held]).run(
        *takes_its_targets_symbol()[::turn], closes(TUE, T=110), through(WED)
    )
    assert run.closes("PR") == [1000, level, level] and not run.rejects


@pytest.mark.parametrize(("listed", "shares"), [("ATB", 15), ("AB", 10), ("TB", 0)])
def test_a_rebalance_tells_those_two_apart(scenario, listed, shares):
    review = rebalance(WED, [member(symbol, 100, 10) for symbol in listed], as_of=MON)
    run = scenario.add(members=[member("B", 100, 10)]).run(
        *takes_its_targets_symbol(), review, closes(WED, T=100), closes(THU, T=200)
    )
    assert run.close("PR", THU) == 1000 * F(2 * shares + 10, shares + 10)


@pytest.mark.parametrize("orders", [(1, 2), (2, 1), (None, None)])
def test_a_deletion_is_of_the_company_that_had_the_symbol(scenario, method, orders):
    run = scenario.add(members=[member("A", 100, 10), member("B", 100, 10)], method=method).run(
        action("delete", "T", TUE, order=orders[0]),
        action("rename", "A", TUE, new_symbol="T", order=orders[1]),
        closes(TUE, T=110),
    )
    assert run.close("PR", TUE) == 1050
