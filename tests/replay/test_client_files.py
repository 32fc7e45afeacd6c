"""The levels, the pro forma and the coming rebalances among a day's files."""

import json
from decimal import Decimal

from tests.support.scenario import (
    FRI,
    MON,
    THU,
    TUE,
    WED,
    Scenario,
    action,
    at,
    closes,
    index,
    member,
    rebalance,
    through,
)

PAIR = [member("A", 100, 10), member("B", 100, 10)]
LIST = [member("A", 100, 30), member("C", 50, 20)]


def with_pro_forma(run):
    return sorted(path.parent.name for path in run.out.glob("days/*/demo.proforma.csv"))


def test_levels_have_their_status_and_revision(tmp_path):
    run = (
        Scenario(tmp_path).add(members=PAIR, index=[index("PR")]).run(closes(MON, A=110, B=100), through(TUE))
    )
    rows = [row for day in (MON, TUE) for row in run.table(f"days/{day}/demo.levels.csv")]
    assert [list(row.values()) for row in rows] == [
        [str(MON), "PR", "1050.00", "INR", "firm", "0"],
        [str(TUE), "PR", "1050.00", "INR", "indicative", "0"],
    ]


def test_nothing_shows_a_rebalance_before_its_announcement_day(tmp_path):
    review = {"rulebook": "custom", "months": [6], "announce_days": 2}
    demo = Scenario(tmp_path).add(members=PAIR, index=[index("PR")], review=review)
    split = action("split", "C", WED, new=2, held=1)
    run = demo.run(rebalance(THU, LIST, as_of=MON), split, closes(WED, A=100, B=100, C=30), through(FRI))

    assert with_pro_forma(run) == [str(TUE), str(WED), str(THU)]
    assert run.table(f"days/{MON}/demo.actions.csv") == []
    coming = run.table(f"days/{TUE}/demo.actions.csv")
    assert [(row["ex_date"], row["action"]) for row in coming] == [
        (str(WED), "split"),
        (str(FRI), "rebalance"),
    ]
    assert json.loads(coming[1]["terms"]) == {"date": str(THU), "as_of": str(MON), "members": 2}

    before, after = (run.holdings("PR", day, side="proforma") for day in (TUE, WED))
    assert (before["C"]["shares"], before["C"]["weight"]) == (20, Decimal("0.25"))
    assert (after["C"]["shares"], after["C"]["price"], after["A"]["shares"]) == (40, 30, 30)
    assert run.holdings("PR", THU, side="proforma") == run.holdings("PR", THU, side="opening")


def test_with_no_announcement_day_it_shows_from_when_it_is_filed_until_it_is_withdrawn(tmp_path):
    filed = rebalance(FRI, [*LIST, member("NEW", shares=5)], ts=at(TUE, "20:00"))
    withdrawn = filed | {"ts": at(THU, "20:00"), "withdrawn": True}
    run = Scenario(tmp_path).add(members=PAIR, index=[index("PR")]).run(filed, withdrawn, through(FRI))
    assert with_pro_forma(run) == [str(TUE), str(WED)]
    unvalued = run.table(f"days/{TUE}/demo.proforma.csv")[-1]
    assert (unvalued["symbol"], unvalued["shares"], unvalued["price"]) == ("NEW", "5", "")
