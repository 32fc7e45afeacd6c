"""When a derived level is firm, held, reset or late. Each level is worked out by hand in its test."""

from datetime import date, time, timedelta
from decimal import Decimal

import pytest

from streamcalc.core.errors import InputError
from streamcalc.core.instants import instant
from streamcalc.core.model.records import Levels
from tests.support.chained import add_derived, derived, overnight
from tests.support.engines import fed
from tests.support.scenario import (
    FRI,
    MON,
    START,
    THU,
    TUE,
    WED,
    at,
    close,
    closes,
    event,
    index,
    member,
    operator,
    settlement,
    through,
    trade,
)
from tests.support.worked import reasons, verdicts


def ticks(*prices, day=MON, symbol="P"):
    return [trade(at(day, f"10:0{n}"), symbol, price) for n, price in enumerate(prices) if price]


def days_of_a(*prices):
    """Each day's trades and official closes. B stays at 50, so PR is 500 + 5 A."""
    days = zip((MON, TUE, WED, THU, FRI), prices, strict=False)
    return [
        [*ticks(a, day=d, symbol="A"), *ticks(50, day=d, symbol="B"), *closes(d, A=a, B=50)] for d, a in days
    ]


def close_verdicts(run, name):
    return "".join(record["status"][0] for record in run.of(name, "close"))


def test_a_tie_is_rounded_up_though_floats_fall_short(scenario):
    add_derived(scenario, derived("D", factor=3), prices={"P": 2000})
    prices = [2000 + Decimal(cents) / 100 for cents in (1, 7, 11)]  # each cent is 0.015
    assert scenario.run(ticks(*prices)).levels("D") == [Decimal(x) for x in ("1000.02", "1000.11", "1000.17")]


def test_an_outside_parent_is_awaited_and_its_jump_is_kept_out(scenario):
    run = add_derived(scenario, derived("D")).run(ticks(None, 101, 10.1), closes(MON, P=102))
    assert (run.levels("D"), verdicts(run, "D")) == ([1000, 1020, 1020], "iFiF")
    assert [r.get("reason") for r in run.priced("D")][::2] == [
        "waiting for a price of P",
        "a price of P is kept out: it moved more than 25%",
    ]


def test_an_outside_parent_that_stops_ticking_is_silent(scenario):
    add_derived(scenario, derived("D"), schedule={"until": time(10, 15), "every": 15})
    beats = [trade(at(MON, "10:00") + timedelta(seconds=15 * n), "P", 100 + n % 2) for n in range(21)]
    run = scenario.run(beats)
    assert verdicts(run, "D") == "F" * 40 + "i" * 22  # the last tick is at 10:05
    assert run.priced("D")[-1]["reason"] == "P is silent"


def test_lost_input_of_an_outside_parent_counts_until_its_next_price(scenario):
    def heard(since, clock):
        feed = {"name": "kite", "from": at(MON, since), "to": at(MON, clock), "symbols": ["P"]}
        return event("heartbeat", at(MON, clock), feed=feed)

    add_derived(scenario, derived("D"))
    reports = [heard("09:00", "09:00"), heard("09:00", "10:00:10"), heard("10:00:50", "10:00:50")]
    run = scenario.run(ticks(101, None, 102), reports, heard("10:00:50", "10:02"), closes(MON, P=102))
    assert verdicts(run, "D") == "FiFF"
    assert run.priced("D")[1]["reason"].startswith("the price of P may be lost")


@pytest.mark.parametrize(("asks", "expected"), [(True, "if"), (False, "ff")])
def test_an_outside_parent_needs_an_official_close_if_the_family_asks(scenario, asks, expected):
    add_derived(scenario, derived("D"), checks={"official_closes": asks})
    run = scenario.run(ticks(101), closes(TUE, P=102))
    assert close_verdicts(run, "D") == expected
    assert run.of("D", "close")[0].get("reason") == ("P has no official close" if asks else None)


def test_an_override_prices_an_outside_parent_but_not_a_derived_index(scenario):
    orders = [operator("override", at(MON, "10:00:30"), symbol=symbol, price=110) for symbol in "PD"]
    run = add_derived(scenario, derived("D")).run(ticks(100, 101, 102), orders)
    assert run.levels("D") == [1000, 1200, 1200]
    assert [reject["symbol"] for reject in run.rejects] == ["D"]


def test_a_weekend_tick_sets_no_price_and_a_late_close_is_told(scenario):
    weekend, late = trade(at(START + timedelta(1), "11:00"), "P", 110), close(at(MON, "19:00"), "P", MON, 103)
    run = add_derived(scenario, derived("D")).run(weekend, ticks(None, 101), late, ticks(103, day=TUE))
    assert (run.levels("D", MON), run.close("D", MON)) == ([1000, 1020, 1020], 1020)
    assert [notice["cause"] for notice in run.notices("D")] == ["shut_day", "late_close"]
    assert "P at 103" in reasons(run.notices("D", "late_close"))


def test_input_that_is_too_late_for_a_close_waits_for_a_restatement(scenario):
    add_derived(scenario, derived("D", rate="ON"))
    late = [close(at(MON, "19:00"), "P", MON, 103), overnight(6, ts=at(MON, "20:00"))]
    engine = fed(scenario, overnight(5), ticks(101), late)
    for clock in ("16:00", "21:00"):
        engine.cut(instant(at(MON, clock)))
    assert [(each.first_day, each.what) for each in engine.groups[0].late_inputs()] == [
        (MON, f"the ON rate of {START}"),
        (MON, f"the official close of P for {MON}"),
    ]


def test_no_rate_holds_the_family_until_one_comes(scenario):
    add_derived(scenario, derived("D", "excess_return", rate="ON"))
    run = scenario.run(ticks(100, 100, 100), overnight(3.6, ts=at(MON, "10:01:30")))
    assert [record.get("level", record["status"]) for record in run.of("D")] == [
        "held",
        *[Decimal("999.7")] * 2,
    ]
    assert f"no ON rate dated {START} or before" in reasons(run.notices("D"))


@pytest.mark.parametrize(("age", "expected"), [(7, "FFFF"), (8, "iiii")])
def test_a_rate_is_stale_after_seven_days(scenario, age, expected):
    add_derived(scenario, derived("D", rate="ON"), derived("CHILD", parent="D"), derived("FREE"))
    run = scenario.run(overnight(5, START - timedelta(age)), ticks(100))
    assert [verdicts(run, name) for name in ("D", "CHILD", "FREE")] == [expected, expected, "FFFF"]


def test_a_rate_that_is_a_hundred_times_too_large_is_built_in(scenario):
    add_derived(scenario, derived("D", "total_return", rate="ON"))
    rates = [overnight(value, day) for day, value in ((START, 5), (MON, 500), (TUE, 5))]
    confirm = operator("confirm", at(THU, "09:00"), symbol="D")
    run = scenario.run(rates, [closes(day, P=100) for day in (MON, TUE, WED, THU)], confirm)
    assert close_verdicts(run, "D") == "fiif"
    assert "the ON rate was in doubt" in run.of("D", "close")[2]["reason"]


def test_a_reset_can_happen_again_and_takes_no_more_interest(scenario):
    add_derived(scenario, derived("D", factor=2, reset=0.1, rate="ON"))
    run = scenario.run(overnight(12), ticks(90, 81, 89.1))
    # 1000 x (1 - 0.2 - 0.001), then x 0.8, then x 1.2.
    assert run.levels("D") == [799, Decimal("639.2"), Decimal("767.04")]
    assert (len(run.notices("D", "reset")), run.close("D", MON)) == (2, Decimal("767.04"))


def test_an_indicative_cut_neither_resets_nor_ends_an_index(pair):
    add_derived(pair, derived("D", parent="PR", reset=0.05), derived("Z", parent="PR", factor=20))
    run = pair.run(ticks(80, 100, symbol="A"), ticks(None, 50, symbol="B"))  # half is priced at first
    assert (run.levels("D"), run.levels("Z")) == ([800, 1000, 1000], [0, 1000, 1000])
    assert run.notices("D") == run.notices("Z") == []


def test_zero_is_for_good_and_leaves_a_child_flat(scenario):
    add_derived(scenario, derived("Z", factor=5), derived("INV", parent="Z", factor=-1))
    run = scenario.run(ticks(90, 80, 95), closes(TUE, P=100))
    assert (run.levels("Z", MON), run.closes("Z")) == ([500, 0, 0], [0, 0])
    assert (len(run.notices("Z", "zero")), run.closes("INV")) == (1, [2000, 2000])


def test_a_reset_on_other_cuts_than_the_parents_is_the_same_under_closes_only(scenario):
    schedule = {"open": time(9), "until": time(15), "every": 60}
    scenario.add(members=[member("A", 100, 10)], schedule=schedule, index=[index("PR")])
    add_derived(scenario, derived("D", parent="PR", reset=0.1), schedule=schedule | {"open": time(9, 2, 30)})
    events = [trade(at(MON, clock), "A", price) for clock, price in (("09:20", 85), ("12:00", 93.5))]
    full, brief = (scenario.run(events, closes(MON, A=93.5), closes_only=each) for each in (False, True))
    assert full.close("D", MON) == 840
    assert brief.records == [record for record in full.records if record["type"] != "intraday"]


def test_a_doubted_close_builds_in_a_gap_until_a_confirm(pair):
    add_derived(
        pair,
        derived("TWO", parent="PR"),
        derived("THREE", parent="PR", factor=3),
        derived("ONE", "excess_return", "PR"),
        derived("CHILD", "excess_return", "TWO"),
    )
    run = pair.run(days_of_a(100, 60, 100, 100), operator("confirm", at(THU, "09:00"), symbol="TWO"))
    assert run.closes("TWO") == [1000, 600, 900, 900]
    assert {name: close_verdicts(run, name) for name in ("PR", "TWO", "THREE", "ONE", "CHILD")} == {
        "PR": "fiff",
        "TWO": "fiif",
        "THREE": "fiii",
        "ONE": "fiff",
        "CHILD": "fiif",
    }
    assert (verdicts(run, "PR", WED), verdicts(run, "TWO", WED)) == ("FFFF", "iiii")
    assert "A jumped from 100 to 60" in run.of("CHILD", "close")[1]["reason"]
    assert "out by 10.00%" in run.of("TWO", "close")[2]["reason"]


def test_a_wrong_close_that_leaves_no_gap_but_wrecks_the_volatility_is_built_in(scenario):
    risk = {"target": 20, "start_volatility": 10, "max_exposure": 1, "lambdas": [0.94], "lag": 2}
    add_derived(scenario, derived("V", "volatility_target", **risk))
    run = scenario.run(*(closes(day, P=price) for day, price in ((MON, 60), (TUE, 100), (WED, 101))))
    assert (run.closes("V")[:2], close_verdicts(run, "V")) == ([600, 1000], "ifi")


def test_a_confirm_of_an_outside_jump_leaves_no_gap(scenario):
    add_derived(scenario, derived("D"))
    days = closes(MON, P=70), closes(TUE, P=77)
    assert close_verdicts(scenario.run(days), "D") == "ii"
    assert close_verdicts(scenario.run(days, operator("confirm", at(MON, "17:00"), symbol="P")), "D") == "if"


def test_every_index_with_a_gap_is_indicative_however_many_there_are(scenario):
    prices = {f"P{n}": 100 for n in range(25)}
    add_derived(scenario, *(derived(f"D{name}", parent=name) for name in prices), prices=prices)
    run = scenario.run(*(closes(day, **dict.fromkeys(prices, p)) for day, p in ((MON, 70), (TUE, 100))))
    assert {close_verdicts(run, f"D{name}") for name in prices} == {"ii"}


def test_a_held_parent_holds_its_children_and_theirs(pair):
    add_derived(pair, derived("TWO", parent="PR"))
    add_derived(pair, derived("FOUR", parent="TWO"), name="e")
    hold, resume = operator("hold", at(MON, "10:00:30"), family="demo"), at(TUE, "10:00:30")
    too_soon = operator("resume", at(MON, "10:01:30"), family="d")
    run = pair.run(days_of_a(110, 120), hold, too_soon, operator("resume", resume, family="demo"))
    assert (run.levels("FOUR", MON), run.levels("FOUR", TUE), run.closes("FOUR")) == (
        [1200],
        [1400] * 2,
        [1400],
    )
    assert "its parent TWO is held" in reasons(run.notices("FOUR"))


def test_a_hold_that_ended_overnight_is_not_told_again(pair):
    orders = [
        operator(kind, at(day, "09:00"), family="demo") for kind, day in (("hold", TUE), ("resume", WED))
    ]
    run = add_derived(pair, derived("TWO", parent="PR")).run(days_of_a(100, 110, 120), orders)
    assert (run.closes("TWO"), run.of("TWO", "notice", WED)) == ([1000, 1200], [])


def test_a_level_from_before_a_hold_is_not_firm_once_the_parent_is_resumed(pair):
    add_derived(
        pair,
        derived("TWO", parent="PR"),
        schedule={"open": time(18), "until": time(18, 1), "close": time(19)},
    )
    orders = [
        operator(kind, at(MON, t), family="demo") for kind, t in (("hold", "10:00:30"), ("resume", "17:00"))
    ]
    run = pair.run(days_of_a(110, 120), orders, through(WED))
    assert (verdicts(run, "TWO", MON), verdicts(run, "TWO", TUE)) == ("ii", "FFF")
    assert run.priced("TWO")[0]["reason"].endswith("its last level is from before it was held")


def test_a_hold_further_east_casts_doubt_only_on_its_own_date(pair):
    west = {"timezone": "America/Los_Angeles", "open": time(20), "until": time(22), "every": 3600}
    add_derived(pair, derived("TWO", parent="PR"), schedule=west | {"close": time(23)})
    # Tuesday's cuts in India fall between two of Monday's in Los Angeles.
    orders = [
        operator(kind, at(TUE, t), family="demo")
        for kind, t in (("hold", "09:45"), ("resume", "10:10"), ("hold", "15:00"), ("resume", "17:00"))
    ]
    run = pair.run(days_of_a(110, 121, 121), orders)
    assert (verdicts(run, "TWO", MON), run.close("TWO", MON)) == ("FFFF", 1100)
    assert (verdicts(run, "TWO", TUE), run.levels("TWO", TUE)) == ("iii", [1100] * 3)


def test_no_close_is_struck_on_an_intraday_level(pair):
    add_derived(pair, derived("TWO", parent="PR"), schedule={"close": time(17)})
    orders = [
        operator(kind, at(MON, t), family="demo") for kind, t in (("hold", "15:00"), ("resume", "16:30"))
    ]
    run = pair.run(days_of_a(110, 120), orders)
    assert [(record["date"], record["level"]) for record in run.of("TWO", "close")] == [(str(TUE), 1200)]


def test_a_close_waits_for_its_parents_and_delays_no_other_family(pair):
    add_derived(pair.add("f", **futures_on_settlements()), derived("TR", parent="ER"))
    add_derived(pair, derived("FOUR", parent="TR"), name="e")
    add_derived(pair, derived("TWO", parent="PR"), name="g")
    settlements = [
        settlement(at(day, "19:00"), "FH24", day, price) for day, price in ((MON, 105), (WED, 126))
    ]
    run = pair.run(settlements, through(THU))
    assert [(r["ts"], r["level"]) for r in run.of("FOUR", "close")] == [
        (f"{MON}T13:30:00Z", 1200),
        (f"{WED}T13:30:00Z", 2160),
    ]
    assert f"its parent ER has no close for {TUE}" in reasons(run.notices("TR"))
    assert run.of("TWO", "close")[0]["ts"] == f"{MON}T10:30:00Z"
    assert len(run.levels("FOUR", WED)) == 3


def test_a_notice_that_comes_with_a_late_close_does_not_cost_the_child_its_own(scenario):
    add_derived(scenario.add("f", **futures_on_settlements()), derived("TR", parent="ER"))
    run = scenario.run(settlement(at(MON, "19:00"), "FH24", MON, 140), through(MON))
    assert run.notices("ER", "price_jump")
    assert (run.closes("TR"), close_verdicts(run, "TR"), run.notices("TR")) == ([1800], "i", [])


def test_a_blend_waits_for_a_late_parent_and_for_that_parents_child(scenario):
    add_derived(scenario.add("f", **futures_on_settlements()), derived("TR", parent="ER"))
    add_derived(scenario, derived("MIX", "blend", None, parts={"ER": 0.5, "TR": 0.5}), name="e")
    run = scenario.run(settlement(at(MON, "19:00"), "FH24", MON, 110), through(MON))
    assert (run.closes("MIX"), close_verdicts(run, "MIX"), run.notices("MIX")) == ([1150], "f", [])


def futures_on_settlements():
    table = "H H H M M M U U U Z Z Z"
    futures = {"root": "F", "active": table, "next": table, "roll_days": 1, "roll_start": 3}
    start = {"prices": {"FH24": 100}}
    return {"method": "futures", "futures": futures, "start": start, "index": [index("ER", "excess")]}


def test_a_parent_further_east_lends_no_level_of_tomorrow(pair):
    west = {"timezone": "America/Los_Angeles", "open": time(20), "until": time(22), "every": 3600}
    add_derived(pair, derived("TWO", parent="PR"), schedule=west | {"close": time(23)})
    run = pair.run(days_of_a(110, 121), through(WED))
    assert (run.levels("TWO", MON), run.close("TWO", MON)) == ([1100] * 3, 1100)


def test_a_later_start_takes_the_parents_close_of_that_date(pair):
    add_derived(pair, derived("TWO", parent="PR"), start={"date": TUE})
    assert pair.run(days_of_a(110, 120, 142)).closes("TWO") == [1200]


def test_a_start_on_a_doubted_or_missing_close_is_not_firm(pair):
    add_derived(pair, derived("TWO", parent="PR"), start={"date": MON})
    assert close_verdicts(pair.run(days_of_a(60, 100, 100)), "TWO") == "ii"
    orders = [
        operator(kind, at(day, "09:00"), family="demo") for kind, day in (("hold", MON), ("resume", TUE))
    ]
    run = pair.run(days_of_a(100, 100), orders)
    assert (run.priced("TWO"), f"no close for the start date, {MON}" in reasons(run.notices("TWO"))) == (
        [],
        True,
    )


def test_a_family_joins_a_running_parent_only_at_its_last_close(pair):
    state = pair.run(days_of_a(110, 120, 142)).state(TUE)
    add_derived(pair, derived("TWO", parent="PR"), start={"date": TUE})
    assert pair.run(state=state).closes("TWO") == [1200]
    add_derived(pair, derived("TWO", parent="PR"), start={"date": MON})
    with pytest.raises(InputError, match=f"missed the close of {TUE}"):
        pair.run(state=state)


def test_the_view_gives_the_formula_with_its_numbers(scenario):
    risk = {"target": 10, "start_volatility": 20, "max_exposure": 1, "lambdas": [0.9], "funding": "total"}
    add_derived(scenario, derived("V", "volatility_target", rate="ON", spread=0.6, **risk))
    engine = fed(scenario, overnight(3), ticks(102))
    *_, levels = (each for each in engine.cut(instant(at(MON, "10:00"))) if isinstance(each, Levels))
    [group] = engine.groups
    found = group.cut(levels).derivation(0)
    assert found.formula == "I_p * (1 + K*u + (1 - K)*r*t)"
    assert [found.numbers[letter] for letter in "Kur"] == [Decimal(x) for x in ("0.5", "0.02", "0.036")]
    assert (found.level, found.since, group.exposures()) == (Decimal("1010.15"), date(2024, 1, 5), {"V": 0.5})
