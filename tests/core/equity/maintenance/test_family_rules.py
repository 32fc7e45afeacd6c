"""Which family takes which action, and as what."""

from datetime import date
from fractions import Fraction as F

import pytest

from streamcalc.formats.definitions.catalog import find_definition, read_family
from tests.support.processes import cli
from tests.support.scenario import MON, THU, TUE, WED, action, closes, member, rebalance, through
from tests.support.worked import PAIR, TRIO, to_places

FEB_1 = date(2024, 2, 1)
NAMED = {"families": ["demo"]}


@pytest.mark.parametrize(
    ("allowed", "more", "level"), [(True, {}, 1050), (False, {}, 1000), (False, NAMED, 1050)]
)
def test_an_acquirer_joins_where_it_is_allowed_or_named(scenario, method, allowed, more, level):
    deal = action("merger", "B", MON, acquirer="N", new=1, held=4, joins=member("N", 200, 500), **more)
    scenario.add(members=PAIR, method=method, actions={"acquirer_joins": allowed})
    assert scenario.run(deal, closes(MON, N=220)).close("PR", MON) == level


def test_where_it_may_not_the_target_is_replaced(scenario):
    rules = {"acquirer_joins": False, "replace": "always"}
    run = scenario.add(members=PAIR, reserves=[member("R", 30, 100)], actions=rules).run(
        action("merger", "B", MON, acquirer="N", new=1, held=4, joins=member("N", 200, 500)),
        closes(MON, N=220, R=33),
    )
    assert run.close("PR", MON) == 1075


def test_an_acquirer_that_joins_keeps_its_own_total_and_float(pair):
    joins = member("N", 200, 500, free_float=0.4)
    run = pair.run(action("merger", "B", MON, acquirer="N", new=1, held=4, joins=joins), through(MON))
    held = run.holdings("PR", MON)["N"]
    assert (held["shares"], held["free_float"], held["cap_factor"]) == (500, F(4, 10), F(5, 200))


@pytest.mark.parametrize(
    ("rule", "more", "shares"),
    [
        ("on_ex_date", {}, [15, 15]),
        ("monthly", {}, [10, 15]),
        ("monthly", {"reason": "merger"}, [15, 15]),
        ("never", {}, [10, 10]),
        ("never", {"reason": "merger"}, [15, 15]),
        ("never", NAMED, [15, 15]),
    ],
)
def test_when_a_share_change_is_made(scenario, rule, more, shares):
    run = scenario.add(members=PAIR, actions={"share_changes": rule}).run(
        action("share_change", "A", MON, shares=15, **more), through(FEB_1)
    )
    assert [run.holdings("PR", day)["A"]["shares"] for day in (MON, FEB_1)] == shares


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"free_float": 0.5}, {"shares": 15}),
        ({"shares": 15}, {"free_float": 0.5}),
        ({"shares": 12, "free_float": 0.5}, {"shares": 15, "reason": "merger"}),
        ({"shares": 15, "free_float": 0.9}, {"free_float": 0.5, "reason": "merger"}),
    ],
)
def test_the_latest_total_and_the_latest_float_both_stand(scenario, first, second):
    run = scenario.add(members=PAIR, actions={"share_changes": "monthly"}).run(
        action("share_change", "A", MON, **first),
        action("share_change", "A", TUE, id="2", **second),
        through(FEB_1),
    )
    held = run.holdings("PR", FEB_1)["A"]
    assert (held["shares"], held["free_float"]) == (15, F(1, 2))


@pytest.mark.parametrize(
    ("deferred", "more", "held"),
    [
        ([], {}, [True, True]),
        ([], NAMED, [False, True]),
        (["shariah_review"], {}, [True, False]),
        (["shariah_review"], NAMED, [True, False]),
    ],
)
def test_a_shariah_removal_before_a_review_that_still_lists_the_member(scenario, deferred, more, held):
    run = scenario.add(members=TRIO, actions={"deferred_deletions": deferred}).run(
        action("delete", "C", MON, reason="shariah_review", **more),
        rebalance(WED, TRIO, as_of=TUE),
        through(THU),
    )
    assert ["C" in run.holdings("PR", day) for day in (WED, THU)] == held


@pytest.mark.parametrize(
    ("name", "rules"),
    [
        ("digital-india", (True, "monthly", ())),
        ("india-infrastructure", (False, "never", ())),
        ("india-quality", (False, "on_ex_date", ())),
        ("india-shariah", (False, "on_ex_date", ("shariah_review",))),
    ],
)
def test_the_shipped_families(name, rules):
    own = read_family(find_definition(name), None).actions
    assert (own.acquirer_joins, own.share_changes, own.deferred_deletions) == rules


@pytest.mark.parametrize(
    ("kind", "amount", "day", "more", "is_special"),
    [
        ("dividend", 5, MON, {}, True),
        ("special_dividend", 4.99, MON, {}, False),
        ("dividend", 2, TUE, {}, False),
        ("dividend", 2, WED, {}, True),
        ("dividend", 0.025, WED, {"currency": "USD"}, True),
        ("dividend", 20, MON, NAMED, False),
        ("special_dividend", 1, MON, NAMED, True),
    ],
)
def test_a_dividend_is_special_by_its_size_on_its_ex_date(scenario, kind, amount, day, more, is_special):
    sizes = {date(1900, 1, 1): 0.05, WED: 0.02}
    paid = F(str(amount)) * (80 if "currency" in more else 1)
    scenario.add(members=PAIR, actions={"special_dividend_size": sizes}, start={"fx": {"USDINR": 80}})
    run = scenario.run(action(kind, "A", day, amount=amount, **more), closes(day, A=float(100 - paid)))
    assert run.close("PR", day) == (1000 if is_special else 1000 - 5 * paid)
    assert run.close("GTR", day) == 1000


def test_each_dividend_of_a_day_is_sized_against_the_previous_close(scenario):
    """4.90 is under 5% of 100, though it is over 5% of what the first dividend leaves."""
    run = scenario.add(members=PAIR, actions={"special_dividend_size": 0.05}).run(
        action("dividend", "A", MON, amount=20),
        action("dividend", "A", MON, id="2", amount=4.9),
        closes(MON, A=75.1),
    )
    assert run.close("PR", MON) == to_places(1000 * F(751 + 1000, 1800))


def test_withholding_is_that_of_the_ex_date_and_a_correction_bears_its_dividends(scenario):
    run = scenario.add(members=PAIR, withholding={"IN": {date(1900, 1, 1): 0.2, TUE: 0.5}}).run(
        action("dividend", "A", MON, amount=50),
        action("dividend_correction", "A", TUE, amount=2, corrects="dividend-A"),
        action("dividend", "B", WED, amount=10),
        closes(WED, B=40),
    )
    assert run.close("NTR", TUE) == 1000 + 2 * F(8, 10) * 10 / F(16, 10)
    assert run.close("NTR", WED) == to_places(1010 * F(600 + 800, 600 + 900))


def test_check_warns_of_a_country_without_a_rate(scenario):
    scenario.add(members=[*PAIR, member("U", 10, 10, country="US")], withholding={"IN": 0})
    assert "no rate for US," in cli("check", scenario.indices).stdout
    scenario.add(members=[*PAIR, member("U", 10, 10, country="US")], withholding={"IN": 0, "US": 0.3})
    assert "no rate" not in cli("check", scenario.indices).stdout
