"""Attribution of indices of shares, against sums worked out here. All data is synthetic."""

from collections import Counter
from datetime import date, time, timedelta
from decimal import Decimal
from itertools import pairwise
from random import Random

import pytest

from streamcalc.history.attribution import attribution
from streamcalc.history.ledger import NoLedger, adjustments, ledger_lines
from streamcalc.history.members import members
from streamcalc.publish import ledger
from streamcalc.publish.messages import Adjustments
from tests.support.attributing import assert_points, closes_in, ledger_of, points
from tests.support.random_actions import ABROAD, RandomActions
from tests.support.scenario import (
    MON,
    START,
    TUE,
    WED,
    action,
    at,
    closes,
    fx,
    index,
    member,
    operator,
    rebalance,
    through,
)

PAIR = [member("A", 100, 10), member("B", 50, 20)]  # worth 2000, so the divisor is 2
NET = {"withholding": {"IN": 0.2}}


def days(*prices):
    return [closes(day, **own) for day, own in zip((MON, TUE, WED), prices, strict=False)]


def test_days_are_linked_by_adding_points_through_a_rebalance(scenario):
    run = scenario.add(members=PAIR).run(
        rebalance(MON, [member("B", shares=10), member("C", shares=30)]),
        days({"A": 110, "B": 45, "C": 35}, {"A": 120, "B": 54, "C": 36}),
        through(TUE),
    )
    divisor = (450 + 1050) / 1000
    assert_points(points(run, "PR", MON), {"B price": 90 / divisor, "C price": 30 / divisor})
    assert_points(points(run, "PR"), {"A price": 50, "B price": -50 + 90 / divisor, "C price": 30 / divisor})


@pytest.mark.parametrize(("name", "taken"), [("PR", 0), ("NTR", 8), ("GTR", 10)])
@pytest.mark.parametrize("way", ["divisor", "points", "shares"])
def test_a_dividend_is_what_the_index_takes(scenario, name, taken, way):
    settings = {"divisor": {}, "points": {"dividends": "points"}, "shares": {"method": "shares"}}[way]
    run = scenario.add(members=PAIR, **NET, **settings).run(
        action("dividend", "A", MON, amount=10), days({"A": 93, "B": 51}), through(MON)
    )
    divisor = (2000 - 10 * taken) / 1000 if way == "divisor" else 2
    price = (10 * 100 / (100 - taken) * 93 - 1000) / 2 - 5 * taken if way == "shares" else -70 / divisor
    expected = {"A dividend": 10 * taken / divisor, "A price": price, "B price": 20 / divisor}
    assert_points(points(run, name), expected)


def test_a_correction_is_a_dividend_of_its_own_day(scenario):
    run = scenario.add(members=PAIR, **NET).run(
        action("dividend", "A", MON, amount=10),
        action("dividend_correction", "A", TUE, amount=2, corrects="dividend-A"),
        days({"A": 90, "B": 50}, {"A": 90, "B": 50}),
        through(TUE),
    )
    assert_points(points(run, "NTR", MON), {"A dividend": 2 * 0.8 * 10 / 1.92}, 0.01)
    assert points(run, "PR", MON) == {}


def test_a_rate_moves_the_members_and_the_cash_in_its_currency(scenario):
    abroad = [member("A", 100, 10), member("U", 2.5, 5, currency="USD")]
    run = scenario.add(members=abroad, dividends="points", start={"fx": {"USDINR": 80}}).run(
        action("dividend", "U", MON, amount=0.1),
        fx(at(MON, "10:00"), "USDINR", 82),
        days({"A": 100, "U": 2.6}),
        through(MON),
    )
    expected = {"U price": 5 * 0.1 * 80 / 2, "U fx": 5 * 2.6 * 2 / 2}
    assert_points(points(run, "PR"), expected)
    assert_points(points(run, "GTR"), expected | {"U dividend": 0.5 * 80 / 2, "(cash) fx": 0.5 * 2 / 2})


CHILD = {"child": member("K"), "new": 1, "held": 2, "price": 20}
EVENTS = {
    "split": (action("split", "A", MON, new=2, held=1), {"A": 52}, {"A price": 20 * 2 / 2, "B price": 10}),
    "rights": (
        action("rights", "A", MON, new=1, held=4, price=50),  # 12.5 shares at 90
        {"A": 92},
        {"A price": 25 / 2.125, "B price": 20 / 2.125},
    ),
    "spin-off": (
        action("spin_off", "A", MON, **CHILD),
        {"A": 88, "K": 23},
        {"A price": -20 / 2, "K price": 15 / 2, "B price": 10},
    ),
    "merger": (  # 38 shares of B
        action("merger", "A", MON, acquirer="B", new=9, held=5),
        {},
        {"B price": 38 / 1.9},
    ),
    "deletion at its own price": (
        action("delete", "A", MON, price=80),  # the level falls to 900, all of it in B
        {},
        {"A price": -100, "B price": 18},
    ),
}


@pytest.mark.parametrize(("event", "prices", "expected"), EVENTS.values(), ids=list(EVENTS))
def test_an_action_is_no_move(scenario, event, prices, expected):
    run = scenario.add(members=PAIR).run(event, days(prices | {"B": 51}), through(MON))
    assert_points(points(run, "PR"), expected)


def test_a_renamed_member_has_one_row_though_another_takes_its_symbol(scenario):
    run = scenario.add(members=PAIR).run(
        action("rename", "A", TUE, new_symbol="Z"),
        action("rename", "B", WED, new_symbol="A"),
        days({"A": 102, "B": 51}, {"Z": 106, "B": 52}, {"Z": 110, "A": 54}),
        through(WED),
    )
    assert_points(points(run, "PR"), {"Z price": 50, "A price": 40})
    assert_points(points(run, "PR", MON, TUE), {"Z price": 20, "B price": 10})


def test_changes_at_midday_and_on_a_held_day_count_towards_the_next_close(scenario):
    run = scenario.add(members=PAIR).run(
        action("dividend", "A", MON, amount=10),
        action("dividend", "B", MON, ts=at(MON, "10:00:30"), amount=5),
        operator("hold", at(MON, "12:00"), family="demo"),
        operator("resume", at(TUE, "09:00"), family="demo"),
        days({"A": 91, "B": 46}, {"A": 93, "B": 47}),
        through(TUE),
    )
    assert [record["date"] for record in run.of("GTR", "close")] == [str(TUE)]
    # Each dividend is in points at the divisor that it left: 1.9, and then 1.8.
    dividends = {"A dividend": 100 / 1.9, "B dividend": 100 / 1.8}
    prices = {"A price": 30 / 1.8 - 100 / 1.9, "B price": 40 / 1.8 - 100 / 1.8}
    assert_points(points(run, "GTR"), dividends | prices)


def test_a_day_that_cannot_be_explained_is_not_passed_off_as_rounding(scenario):
    run = scenario.add(members=PAIR).run(
        action("delete", "A", TUE, price=102.02),
        days({"A": 102, "B": 51}, {"B": 52}, {"B": 53}),
        through(WED),
    )
    records, levels = ledger_of(run), closes_in(run.lines, "PR")

    def gap(levels, records):
        rows, gaps = attribution("PR", levels, records)
        assert sum(row.points for row in rows) == levels[-1][1] - levels[0][1]
        return gaps, next(row.points for row in rows if row.symbol == "(unexplained)")

    without_a_close = [each for each in records if each.date != WED]
    assert gap(levels, without_a_close) == (
        [f"{WED}: there is no record of its members"],
        levels[-1][1] - levels[-2][1],
    )
    gaps, size = gap(levels, [each for each in records if not isinstance(each, Adjustments)])
    assert gaps == [f"{TUE}: the members on record do not lead back to the close before"]
    assert size == pytest.approx(Decimal("0.1"), abs=Decimal("0.005"))
    gaps, size = gap([*levels[:-1], (WED, levels[-1][1] + Decimal("0.02"))], records)
    assert gaps == [f"{WED}: the members on record give another level than the published close"]


DAYS = [day for n in range(15) if (day := date(2024, 1, 22) + timedelta(n)).weekday() < 5]


def careless_market(scenario, seed):
    """Actions of every kind, in a family with both currencies, every return type and some rounding."""
    market = RandomActions(draw := Random(seed), DAYS, "demo", "ABCDEFGH")
    ways = {"method": "shares"}, {"dividends": "points"}, {}
    scenario.add(
        members=[member(s, market.prices[DAYS[0]][s], draw.randrange(100, 1000), **ABROAD) for s in "ABCDEF"],
        decimals=6,
        start={"date": DAYS[0], "fx": {"USDINR": 80}},
        schedule={"timezone": "Europe/Berlin", "close": time(18), "until": time(10)},
        withholding={"DE": 0.25},
        rounding={"divisor": 8, "shares": 8} if seed % 2 else {},
        index=[index("PR", currency="USD"), index("NTR", "net"), index("GTR", "gross", "USD")],
        **ways[seed % 3],
    )
    rates = [fx(at(day, "12:00"), "USDINR", round(draw.uniform(79, 81), 3)) for day in DAYS[1:]]
    return scenario.run(market.events, rates, through(DAYS[-1]) | {"ts": at(DAYS[-1], "23:00")})


@pytest.mark.parametrize(
    "seed", [*range(6), *(pytest.param(n, marks=pytest.mark.long) for n in range(6, 120))]
)
def test_each_members_points_are_its_change_in_value_in_the_clients_files(scenario, seed):
    run = careless_market(scenario, seed)
    records = ledger_of(run)

    def worth(name, day, side):
        rows = run.holdings(name, day, side=side).items()
        return {
            s: float(r["price"] * r["fx"] * r["shares"] * r["free_float"] * r["cap_factor"] / r["divisor"])
            for s, r in rows
        }

    for name in ("PR", "NTR", "GTR"):
        assert abs(points(run, name).get("(rounding) price", 0)) < 1e-3
        closed = [day for day, _ in closes_in(run.lines, name)[1:]]
        for before, day in pairwise(closed):
            found = Counter()
            for row in attribution(name, closes_in(run.lines, name)[closed.index(day) :][:2], records).rows:
                found[row.symbol] += float(row.points)
            opening, closing = worth(name, before, "opening"), worth(name, day, "closing")
            corrected = {
                e["symbol"] for e in run.table(f"days/{before}/demo.actions.csv") if "corr" in e["action"]
            }
            for symbol in closing.keys() & opening.keys() - corrected:
                assert found[symbol] == pytest.approx(closing[symbol] - opening[symbol], abs=1e-8), (
                    day,
                    symbol,
                )


def test_the_ledger_has_the_files_rows_and_gives_the_same_in_parts(scenario, monkeypatch):
    whole = careless_market(scenario, 1)
    monkeypatch.setattr(ledger, "MOST_BYTES", 750)
    split = scenario.run()
    assert max(map(len, ledger_lines(split.out))) < 780 < max(map(len, ledger_lines(whole.out)))
    for run in (whole, split):
        rows = [
            [str(r.date), r.index, r.symbol, r.field, str(r.before), str(r.after), r.why]
            for r in adjustments("NTR", ledger_of(run))
        ]
        assert rows == [list(row.values()) for row in run.adjustments("NTR")] != []
        held, filed = members("NTR", ledger_of(run)), run.holdings("NTR", DAYS[-1])
        assert [each.symbol for each in held] == list(filed)
        for each in held:
            for field in ("price", "fx", "shares", "free_float", "cap_factor", "weight", "divisor"):
                assert float(getattr(each, field)) == pytest.approx(
                    float(filed[each.symbol][field]), abs=1e-9
                )
    assert points(split, "NTR") == points(whole, "NTR")


def test_a_family_of_many_indices_is_split_by_index(scenario, monkeypatch):
    monkeypatch.setattr(ledger, "MOST_BYTES", 600)
    scenario.add(members=PAIR, index=[index(f"I{n}", level=1000 * n) for n in range(1, 21)])
    run = scenario.run(days({"A": 110, "B": 50}), through(MON))
    assert len(records := ledger_of(run)) == records[0].parts > 2
    for n in (1, 20):
        assert_points(points(run, f"I{n}"), {"A price": 50 * n})
    assert members("I20", [each for each in records if each.date == START]) == []


def test_levels_only_says_what_is_lacking(scenario):
    run = scenario.add(members=PAIR).run(through(MON), levels_only=True)
    with pytest.raises(NoLedger, match="without --levels-only"):
        ledger_of(run)
