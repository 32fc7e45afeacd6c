"""Actions of one day: their order, additions, and terms that cannot be applied."""

from fractions import Fraction as F
from itertools import permutations

import pytest

from tests.support.scenario import MON, START, TUE, action, at, closes, member, through
from tests.support.worked import PAIR, TRIO, reasons

SPLIT = action("split", "A", MON, new=2, held=1)
DIVIDEND = action("dividend", "A", MON, amount=10)
NAMED = {"families": ["demo"]}


@pytest.mark.parametrize(("events", "ex"), [([DIVIDEND, SPLIT], 45), ([SPLIT, DIVIDEND], 40)])
def test_an_amendment_keeps_its_place_and_a_notice_says_which_came_first(scenario, method, events, ex):
    first, second = events
    amended = first | {"ts": at(START, "14:00")}
    run = scenario.add(members=PAIR, method=method).run(
        first | {"ex_date": TUE}, second | {"ts": at(START, "13:00")}, amended, closes(MON, A=ex)
    )
    assert run.close("GTR", MON) == 1000
    assert f"{first['id']} on A was taken before" in reasons(run.notices("GTR", "action_order"))


def test_order_wins_over_the_announcements(scenario, method):
    run = scenario.add(members=PAIR, method=method).run(
        DIVIDEND | {"order": 0}, SPLIT | {"order": -1}, closes(MON, A=40)
    )
    assert (run.close("GTR", MON), run.notices("GTR")) == (1000, [])


def test_a_share_change_is_the_total_after_the_split_whatever_its_order(pair):
    run = pair.run(
        action("share_change", "A", MON, shares=30, order=1), SPLIT | {"order": 2}, closes(MON, A=55)
    )
    assert run.close("PR", MON) == 1000 * F(1650 + 1000, 2500)


@pytest.mark.parametrize(
    "events", list(permutations([action("delete", "C", MON), action("delete", "B", MON, price=10), DIVIDEND]))
)
def test_the_index_bears_a_deletions_price_before_any_other_change(scenario, method, events):
    """B falls by 800 of 4,000, whichever company announced first."""
    run = scenario.add(members=TRIO, method=method).run(events, through(MON))
    assert run.closes("PR") == run.closes("GTR") == [800]


def test_a_deletions_price_after_a_split_is_of_the_new_shares(pair):
    assert pair.run(SPLIT, action("delete", "A", MON, price=40), through(MON)).close("PR", MON) == 900


def test_an_added_member_comes_in_at_the_previous_close_and_takes_its_split(scenario, method):
    run = scenario.add(members=PAIR, method=method).run(
        action("split", "N", TUE, new=2, held=1),
        action("add", "N", TUE, member=member("N", 50, 10, weight=0.2), **NAMED),
        closes(TUE, N=30),
    )
    assert run.closes("PR") == [1000, 1040]


@pytest.mark.parametrize(
    ("kind", "symbol", "terms", "cause"),
    [
        ("dividend", "A", {"amount": 100}, "previous close was 100"),
        ("dividend", "A", {"amount": 1, "currency": "CHF"}, "CHF"),
        ("dividend_correction", "A", {"amount": 1, "corrects": "nothing"}, "no known dividend"),
        ("split", "A", {"new": 0, "held": 1}, "new"),
        ("rename", "A", {"new_symbol": "B"}, "B is a member already"),
        ("merger", "A", {"acquirer": "A"}, "the target itself"),
        ("merger", "A", {"acquirer": "N", "new": 1, "held": 1, "joins": member("N")}, "never been priced"),
        ("spin_off", "A", {"new": 1, "held": 1, "child": member("K"), "price": 100}, "previous close"),
        ("spin_off", "A", {"new": 1, "held": 1, "child": member("K"), "treatment": "parent_only"}, "price"),
        ("add", "B", {"member": member("B", 50, 1), **NAMED}, "member already"),
        ("add", "N", {"member": member("N", shares=1), **NAMED}, "never been priced"),
        ("add", "N", {"member": member("N", 50, weight=0.1), **NAMED}, "shares"),
    ],
)
def test_impossible_terms_are_rejected_and_hold_the_family(pair, kind, symbol, terms, cause):
    run = pair.run(action(kind, symbol, TUE, **terms), through(TUE))
    assert run.closes("PR") == [1000]
    assert len(run.rejects) == 1
    assert cause in reasons(run.rejects)
    [notice] = run.notices("PR", "cannot_calculate")
    assert cause in notice["reason"]
    assert f"{kind}-{symbol}" in notice["reason"]


def test_an_addition_must_name_its_families(pair):
    run = pair.run(action("add", "N", MON, member=member("N", 50, 10)), closes(MON, A=101, N=60))
    assert "families" in reasons(run.rejects)
    assert run.close("PR", MON) == 1005
