"""Which actions count is the same for the basket that a family holds and for a rebalance that waits."""

from datetime import date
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
    event,
    member,
    operator,
    rebalance,
    through,
)

PAIR = [member("A", 100, 10), member("B", 100, 10)]
SPLIT = action("split", "A", TUE, new=2, held=1)


@pytest.mark.parametrize(
    "after",
    [
        SPLIT | {"id": "again", "families": ["demo"]},
        SPLIT | {"id": "again", "families": ["demo"], "order": 1, "ts": at(TUE, "10:01")},
        SPLIT | {"new": 5, "ts": at(TUE, "10:01")},
        SPLIT | {"ex_date": FRI, "ts": at(WED, "10:01")},
        event("action", at(TUE, "17:00"), id=SPLIT["id"], withdrawn=True),
    ],
)
def test_what_the_basket_rejected_stays_out_of_the_rebalance(scenario, method, after):
    run = scenario.add(members=PAIR, method=method).run(
        SPLIT, after, rebalance(WED, PAIR, as_of=MON), closes(TUE, A=50), closes(THU, A=60)
    )
    assert (run.close("PR", THU), len(run.rejects)) == (1100, 1)


def test_a_correction_that_comes_twice_counts_once(scenario):
    correction = action("dividend_correction", "A", WED, amount=4, corrects="dividend-A")
    run = scenario.add(members=PAIR, method="shares").run(
        action("dividend", "A", TUE, amount=20),
        *(correction, correction | {"id": "again", "families": ["demo"]}),
        *(closes(TUE, A=80), through(WED)),
    )
    assert (run.close("GTR", WED), len(run.rejects)) == (1000 + 4 * 5, 1)


@pytest.mark.parametrize("deleted_first", [False, True])
@pytest.mark.parametrize(("deleted", "points"), [("B", 40), ("A", 0)])
def test_a_correction_is_on_the_shares_after_that_days_deletions(scenario, deleted_first, deleted, points):
    both = [action("dividend", "A", TUE, amount=20), action("delete", deleted, TUE)]
    run = scenario.add(members=PAIR, method="shares").run(
        both[::-1] if deleted_first else both,
        action("dividend_correction", "A", WED, amount=4, corrects="dividend-A"),
        *(closes(TUE, A=80), through(WED)),
    )
    assert run.close("GTR", WED) == 1000 + points


@pytest.mark.parametrize(("amount", "is_held"), [(79, False), (80, True), (-20, False), (-21, True)])
def test_a_corrected_dividend_must_be_a_possible_one(scenario, amount, is_held):
    run = scenario.add(members=PAIR).run(
        action("dividend", "A", TUE, amount=20),
        action("dividend_correction", "A", WED, amount=amount, corrects="dividend-A"),
        *(closes(TUE, A=80), through(FRI)),
    )
    assert (len(run.closes("GTR")), len(run.rejects)) == ((2, 1) if is_held else (5, 0))


@pytest.mark.parametrize(
    "bad",
    [
        action("dividend", "A", TUE, amount=500),
        action("split", "A", TUE, new=2, held=0),
        action("rename", "A", TUE, new_symbol="B"),
        action("dividend", "A", TUE, amount=1, currency="CHF"),
        action("add", "C", TUE, member=member("C", None, 10), families=["demo"]),
    ],
)
def test_an_action_that_holds_a_family_is_rejected_once(scenario, bad):
    prices = [closes(day, A=100 + n, B=100) for n, day in enumerate((MON, TUE, WED, THU, FRI))]
    run = scenario.add(members=PAIR).run(bad, prices, through(FRI))
    assert (len(run.closes("PR")), len(run.rejects)) == (1, 1)


@pytest.mark.parametrize(("amendments", "rejects"), [([], 1), ([600], 2)])
def test_each_version_is_rejected_once_though_the_reason_changes(scenario, amendments, rejects):
    """The family is shut on Monday, so only on the ex-date is the dividend set against Monday's price."""
    run = scenario.add(members=PAIR, method="shares", schedule={"closed_days": [MON]}).run(
        action("dividend", "A", TUE, amount=500),
        closes(MON, A=90),
        [action("dividend", "A", TUE, at(THU, "09:00"), amount=amount) for amount in amendments],
        through(FRI),
    )
    assert len({notice["reason"] for notice in run.notices("PR", "cannot_calculate")}) > rejects
    assert len(run.rejects) == rejects


@pytest.mark.parametrize(
    ("remedy", "level"),
    [
        ([], None),
        ([action("split", "C", TUE, at(THU, "10:01"), new=2, held=1)], 1100),
        ([operator("resume", at(THU, "10:01"), family="demo")], 1000 * F(1600, 1500)),
    ],
)
def test_an_entrants_unusable_action_holds_until_it_is_amended_or_skipped(scenario, remedy, level):
    run = scenario.add(members=PAIR).run(
        action("split", "C", TUE, new=2, held=0),
        rebalance(WED, [member("A", 100, 10), member("C", 100, 10)], as_of=MON),
        *(closes(TUE, C=50), remedy, closes(THU, C=60), through(THU)),
    )
    assert "on C" in run.notices("PR", "cannot_calculate")[0]["reason"]
    assert [F(close) for close in run.closes("PR")[3:]] == ([round(F(level), 2)] if level else [])


@pytest.mark.parametrize("deleted_on", [MON, TUE])
def test_a_strangers_deletion_spares_the_member_that_takes_its_symbol(scenario, deleted_on):
    """The family is shut on Monday, so both fall due together."""
    run = scenario.add(members=PAIR, schedule={"closed_days": [MON]}).run(
        action("delete", "T", deleted_on, price=0),
        action("rename", "A", TUE, new_symbol="T"),
        closes(TUE, T=110),
    )
    assert run.close("PR", TUE) == 1050


@pytest.mark.parametrize(("before", "notices"), [(closes(MON, T=2), 0), ([], 1)])
def test_a_deletion_that_may_mean_the_renamed_member_is_told_of(scenario, before, notices):
    run = scenario.add(members=PAIR).run(
        action("delete", "T", TUE), action("rename", "A", TUE, new_symbol="T"), before, closes(TUE, T=110)
    )
    assert (run.close("PR", TUE), len(run.notices("PR", "action_order"))) == (1050, notices)


@pytest.mark.parametrize("as_of", [None, MON, TUE, WED])
def test_shares_issued_in_a_merger_add_to_a_total_that_waits(scenario, as_of):
    """A has 10, and is to have 16. With the 10 that it issues, that is 26 beside B's 10."""
    three, last = [*PAIR, member("T", 100, 10)], date(2024, 2, 2)
    listed = [member("A", 100, 20), PAIR[1]] if as_of == WED else three
    run = scenario.add(members=three, actions={"share_changes": "monthly"}).run(
        action("share_change", "A", TUE, shares=16),
        action("merger", "T", WED, acquirer="A", new=1, held=1),
        [rebalance(date(2024, 2, 1), listed, as_of=as_of)] if as_of else [],
        closes(last, A=118),
    )
    assert run.close("PR", last) == 1000 + 180 * 26 // 36
