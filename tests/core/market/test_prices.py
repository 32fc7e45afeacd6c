"""Which price a cut uses. With PAIR, the level is 5 * A + 10 * B."""

from datetime import time, timedelta
from decimal import Decimal
from fractions import Fraction as F

import pytest

from streamcalc.formats.stored.versions import STATE
from tests.support.scenario import (
    MON,
    START,
    TUE,
    action,
    at,
    close,
    closes,
    event,
    index,
    member,
    operator,
    quote,
    rebalance,
    through,
    trade,
)
from tests.support.worked import PAIR, to_places


def test_the_divisor_formula(scenario):
    members = [member("A", 100, 10, free_float=0.4, cap_factor=0.5), member("B", 50, 20, free_float=0.9)]
    run = scenario.add(members=members).run(closes(MON, A=111, B=47))
    divisor = (100 * 10 * F("0.4") * F("0.5") + 50 * 20 * F("0.9")) / 1000
    assert run.close("PR", MON) == to_places((111 * 10 * F("0.4") * F("0.5") + 47 * 20 * F("0.9")) / divisor)


@pytest.mark.parametrize(
    "sizes",
    [
        ({"weight": 0.25}, {"weight": 0.75}),
        ({"shares": 1}, {"shares": 6}),
        ({"shares": 1, "weight": 0.9}, {"shares": 6, "weight": 0.1}),
    ],
)
def test_the_shares_formula_is_scaled_to_each_level(scenario, sizes):
    members = [member("A", 100, **sizes[0]), member("B", 50, **sizes[1])]
    scenario.add(members=members, method="shares", index=[index("PR"), index("SMALL", level=100)])
    run = scenario.run(closes(MON, A=120, B=40))
    assert run.close("PR", MON) == F(250, 100) * 120 + F(750, 50) * 40
    assert run.close("SMALL", MON) == F(25, 100) * 120 + F(75, 50) * 40


def test_a_cut_uses_events_up_to_and_including_its_instant(pair):
    run = pair.run(trade(at(MON, "10:01"), "A", 102), trade(at(MON, "10:01:00.001"), "A", 104))
    assert run.levels("PR") == [1000, 1010, 1020]


def test_the_latest_time_wins_then_the_later_line_then_the_later_file(pair):
    first, second = at(MON, "10:00"), at(MON, "10:01")
    pair.write(trade(second, "A", 106), file="b.jsonl")
    pair.write(
        trade(first, "A", 101),
        trade(first, "A", 102),
        trade(at(MON, "09:59"), "A", 103),
        trade(second, "A", 104),
        file="a.jsonl",
    )
    assert pair.run().levels("PR") == [1010, 1030, 1030]


def test_times_and_numbers_in_every_form(pair):
    run = pair.run(
        trade(int(at(MON, "10:00").timestamp() * 1000), "A", "102", venue="ignored"),
        trade("2024-01-08T04:31:00Z", "A", 104.0),
    )
    assert (run.levels("PR"), run.rejects) == ([1010, 1020, 1020], [])


@pytest.mark.parametrize(
    ("more", "level"), [({"size": 0}, 1000), ({"block": True}, 1000), ({"size": 1, "block": False}, 1050)]
)
def test_only_a_regular_trade_sets_a_price(pair, more, level):
    run = pair.run(trade(at(MON, "10:00"), "A", 110, **more))
    assert (run.close("PR", MON), run.rejects) == (level, [])


def test_quotes_and_cancels_leave_an_equity_priced_on_trades_alone(pair):
    run = pair.run(
        trade(at(MON, "10:00"), "A", 102, id="1"),
        quote(at(MON, "10:01"), "A", 110, 112),
        event("cancel", at(MON, "10:02"), symbol="A", id="1"),
    )
    assert run.levels("PR") == [1010] * 3


@pytest.mark.parametrize(("bid", "ask"), [(112, 110), (0, 110), (110, 0)])
def test_mid_prices_come_from_sound_quotes_only(scenario, bid, ask):
    run = scenario.add(members=PAIR, price="mid").run(
        quote(at(MON, "10:00"), "A", 101, 102),
        quote(at(MON, "10:01"), "A", bid, ask),
        trade(at(MON, "10:01"), "B", 55),
        quote(at(MON, "10:02"), "A", 104, 104),
    )
    assert (run.levels("PR"), run.rejects) == ([1007.5, 1007.5, 1020], [])


def test_an_official_close_stands_for_the_rest_of_its_date(pair):
    run = pair.run(
        close(at(MON, "10:01"), "A", MON, 104),
        trade(at(MON, "10:02"), "A", 110),
        trade(at(MON, "23:59:59"), "A", 112),
        trade(at(TUE, "10:01"), "A", 106),
    )
    assert run.levels("PR") == [1000, 1020, 1020, 1020, 1030, 1030]
    assert run.closes("PR") == [1020, 1030]


def test_the_date_of_a_close_ends_at_its_exchange(scenario):
    """01:00 on Tuesday in India is still Monday in New York."""
    scenario.add(members=[member("A", 100, 10, exchange="XNYS"), member("B", 50, 20)])
    run = scenario.run(
        [close(at(MON, "15:00"), symbol, MON, price) for symbol, price in (("A", 100), ("B", 50))],
        [trade(at(TUE, "01:00"), symbol, price) for symbol, price in (("A", 110), ("B", 51))],
        trade(at(TUE, "10:00"), "OTHER", 1),
    )
    assert run.levels("PR", TUE)[0] == 5 * 100 + 10 * 51


def test_a_late_close_never_displaces_a_later_day(pair):
    run = pair.run(
        trade(at(TUE, "10:00"), "A", 110),
        close(at(TUE, "10:00"), "B", TUE, 52),
        close(at(TUE, "10:01"), "A", MON, 90),
        close(at(TUE, "10:01"), "B", MON, 45),
    )
    assert run.levels("PR", TUE) == [1070] * 3


def test_a_late_close_is_before_an_ex_date_by_its_date(pair):
    run = pair.run(action("split", "A", TUE, new=2, held=1), close(at(TUE, "10:01"), "A", MON, 104))
    assert run.levels("PR", TUE) == [1000, 1020, 1020]


def test_a_close_can_be_corrected(pair):
    run = pair.run(close(at(MON, "15:30"), "A", MON, 104), close(at(MON, "15:40"), "A", MON, 102))
    assert run.close("PR", MON) == 1010


def test_nothing_from_before_the_start_moves_a_start_price(pair):
    run = pair.run(trade(at(START, "15:00"), "A", 90), closes(START, B=45), through(MON))
    assert run.close("PR", MON) == 1000


@pytest.mark.parametrize(
    ("price", "level"), [(100.001, "1000.01"), (100.003, "1000.02"), (100.0009, "1000.00")]
)
def test_a_tie_rounds_away_from_zero(pair, price, level):
    run = pair.run(trade(at(MON, "10:00"), "A", price))
    assert {*run.levels("PR"), *run.closes("PR")} == {Decimal(level)}


def test_inputs_are_rounded_as_the_definition_says(scenario):
    members = [member("A", 100.04, 10.4, free_float=0.455, cap_factor=0.3335), member("B", 50, 20)]
    rounding = {"price": 1, "shares": 0, "free_float": 2, "cap_factor": 3, "divisor": 2}
    scenario.add(members=members, price="mid", rounding=rounding, decimals=6)
    run = scenario.run(quote(at(MON, "10:00"), "A", 101.1, 101.2))
    held = 10 * F("0.46") * F("0.334")
    divisor = F(to_places((100 * held + 1000) / 1000))
    assert run.levels("PR")[0] == to_places((F("101.2") * held + 1000) / divisor, 6)


def test_families_on_one_symbol_each_take_their_own_kind_of_price(scenario):
    scenario.add(members=PAIR).add(
        "mids", members=PAIR, price="mid", index=[index("MID")], schedule={"until": time(10)}
    )
    run = scenario.run(trade(at(MON, "10:00"), "A", 102), quote(at(MON, "10:00"), "A", 103, 105))
    assert (run.close("PR", MON), run.close("MID", MON)) == (1010, 1020)


def test_yesterdays_late_close_is_no_coverage_for_today_unless_it_is_from_further_west(scenario):
    scenario.add(members=[member("A", 100, 10), member("B", 100, 30, exchange="XNYS")])
    late = [close(at(MON, "17:00"), "A", MON, 100), close(at(TUE, "03:00"), "B", MON, 100)]
    run = scenario.run(late, trade(at(TUE, "10:01"), "A", 100), through(TUE))
    assert [record["coverage"] for record in run.of("PR", "intraday", TUE)] == [Decimal("0.75"), 1, 1]


def test_symbols_that_nobody_holds_do_not_grow_the_state_without_end(pair):
    days = [day for n in range(100) if (day := MON + timedelta(n)).weekday() < 5]
    options = [trade(at(day, "10:00"), f"{day}-{n}", 1) for day in days for n in range(20)]
    bad_print = operator("override", at(MON, "09:00"), symbol="A", price=90)
    joining = rebalance(days[-2], [*PAIR, member("C", shares=10)], ts=at(days[-3], "12:00"))
    run = pair.run(
        options,
        bad_print,
        closes(TUE, A=102),
        trade(at(days[-20], "10:00"), "C", 99),
        joining,
        closes(days[-1], C=110),
    )
    kept = [len(STATE.read(run.state(day)).prices.last.symbol) for day in (days[29], days[-3])]
    assert kept[0] == 25 * 20 and kept[1] == kept[0] + 1
    # A keeps its last price, and C joins at its own: (1,020 + 1,000 + 1,100) / (3,010 / 1,010).
    assert run.closes("PR")[-3:] == [1010, 1010, Decimal("1046.91")]
