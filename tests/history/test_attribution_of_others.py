"""Attribution of futures and derived indices, against sums worked out here. All data is synthetic."""

from datetime import date
from decimal import Decimal

import pytest

from streamcalc.history.attribution import attribution
from streamcalc.history.members import members
from tests.support import rolling
from tests.support.attributing import assert_points, closes_in, ledger_of, points
from tests.support.deriving import add_derived, add_parent, derived, overnight, twice
from tests.support.scenario import MON, START, TUE, WED, action, at, closes, fixing, through, trade

PARENT = [closes(MON, A=110, B=100), closes(TUE, A=120, B=100), closes(WED, A=104, B=100), through(WED)]


def test_futures_are_by_contract_through_a_roll(scenario):
    h, m = rolling.H, rolling.M
    prices = {(rolling.EVE, h): 101, (rolling.ROLL, h): 103, (rolling.ROLL, m): 105, (rolling.AFTER, h): 104}
    market = rolling.market({key: [price] * 10 for key, price in prices.items()}, rolling.DAYS[:5])
    run = rolling.define(scenario, roll_days=2).run(market, through(rolling.AFTER))
    levels, references = run.closes("ER"), {h: [100, 101, 103, 104], m: [102, 102, 105, 102]}
    expected = dict.fromkeys((f"{h} price", f"{m} price"), 0)
    for n, close in enumerate(run.of("ER", "close")[2:]):
        for contract, weight in close["weights"].items():
            before, now = references[contract][n : n + 2]
            expected[f"{contract} price"] += float(levels[n + 1] * weight) * (now / before - 1)
    assert all(expected.values())
    assert_points(points(run, "ER"), expected, 0.0015)


def test_interest_borrowing_and_fees_have_rows_of_their_own(scenario):
    short = derived("S", "leveraged", parent="P", factor=-1, rate="ON", borrow=1.8)
    fee = derived("F", "decrement", parent="P", percent=3.65)
    add_derived(add_parent(scenario, "p"), "d", twice("L", "P", rate="ON"), short, fee)
    run = scenario.run(overnight(at(START, "17:00"), START, 7.2), PARENT)
    monday, interest = (date.min, MON), 1000 * 0.072 * 3 / 360
    assert_points(points(run, "L", *monday), {"P price": 100, "(interest) price": -interest})
    assert_points(
        points(run, "S", *monday),
        {"P price": -50, "(interest) price": 2 * interest, "(borrowing) price": -0.15},
    )
    second = 1049.7 * (1100 / 1050 - 1)
    assert_points(points(run, "F", date.min, TUE), {"P price": 50 + second, "(fee) price": -0.3 - 0.10497})
    [parent] = members("L", [each for each in ledger_of(run) if each.date == MON])
    assert (parent.symbol, parent.price) == ("P", 1050)
    assert parent.weight == pytest.approx(Decimal(2100) / Decimal("1099.4"))


def test_a_blend_and_a_hedge_give_each_day_its_part_of_the_period(scenario):
    blend = derived("M", "blend", parts={"P": 0.6, "OUT": 0.4})
    hedge = derived("H", "hedged", parent="P", fixing="WM4PM", forward="1M", currencies={"USD": 1})
    add_derived(add_parent(scenario, "p"), "m", blend, start={"prices": {"OUT": 100}})
    add_derived(scenario, "h", hedge)
    spots = {START: 0.0125, MON: 0.0124, TUE: 0.0127, WED: 0.0126}
    rates = [
        fixing(at(d, "15:00"), "INRUSD", d, s, name) for d, s in spots.items() for name in ("WM4PM", "1M")
    ]
    run = scenario.run(PARENT, rates, closes(MON, OUT=102), closes(TUE, OUT=99), closes(WED, OUT=103))
    assert_points(points(run, "M", MON, WED), {"P price": 0.6 * -30, "OUT price": 4 * 1})
    hedged = 1000 * 0.0125 * (1 / 0.0124 - 1 / 0.0126)
    assert_points(points(run, "H", MON, WED), {"P price": -30, "(hedge) fx": hedged}, 0.01)


def test_a_blends_first_day_on_record_is_not_given_the_points_of_earlier_days(scenario):
    blend = derived("M", "blend", parts={"P": 0.6, "OUT": 0.4})
    add_derived(add_parent(scenario, "p"), "m", blend, start={"prices": {"OUT": 100}})
    run = scenario.run(PARENT, closes(MON, OUT=102), closes(TUE, OUT=99), closes(WED, OUT=103))
    since_launch = [each for each in ledger_of(run) if each.date > MON]
    rows, gaps = attribution("M", closes_in(run.lines, "M")[1:], since_launch)
    # Tuesday is 0.6 * 50 - 4 * 3, and Wednesday is 0.6 * -80 + 4 * 4.
    assert {row.symbol: row.points for row in rows} == {"(unexplained)": 18, "P": -48, "OUT": 16}
    assert [gap[:10] for gap in gaps] == [str(TUE)]


def test_a_reset_within_the_day_and_the_end_at_zero_are_explained(scenario):
    indices = twice("R", "P", reset=0.1), derived("Z", "leveraged", parent="P", factor=10)
    add_derived(add_parent(scenario, "p"), "d", *indices)
    crash = [trade(at(MON, "10:01"), symbol, 88) for symbol in "AB"]
    run = scenario.run(crash, closes(MON, A=99, B=99), closes(TUE, A=100, B=100), through(TUE))
    assert run.notices("R", "reset") and run.notices("Z", "zero")
    assert_points(points(run, "R", date.min, MON), {"P price": -240 + 760 * 2 * (99 / 88 - 1)})
    assert_points(points(run, "Z"), {"P price": -1200, "(floor) price": 200})


def test_dividend_points_are_their_parents_dividends_until_they_are_reset(scenario):
    resets = {"months": [1], "day": "second monday"}
    add_derived(add_parent(scenario, "p"), "d", derived("D", "dividend_points", parent="P", resets=resets))
    run = scenario.run(action("dividend", "A", MON, amount=2), action("dividend", "B", WED, amount=1), PARENT)
    assert_points(points(run, "D"), {"P dividend": 15, "(reset) price": -1010})
