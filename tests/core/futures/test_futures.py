"""The rolling futures method: Solactive 2.1 to 3.1. In March 2024 the roll starts on Tuesday the 12th."""

from datetime import date, time
from decimal import Decimal
from fractions import Fraction as F

import pytest

from streamcalc.core.errors import InputError
from streamcalc.formats.stored.versions import STATE
from tests.support.scenario import at, event, index, operator, settlement, through, trade
from tests.support.worked import reasons, statuses, to_places

H, M = "FMINH24", "FMINM24"
FRI, MON, TUE, WED, THU = (date(2024, 3, day) for day in (8, 11, 12, 13, 14))
FUTURES = {
    "root": "FMIN",
    "active": "H H H M M M U U U Z Z Z",
    "next": "H H M M M U U U Z Z Z H+",
    "roll_days": 1,
    "roll_start": 3,
    "twap": [time(10), time(10, 1, 30)],
}


@pytest.fixture
def futures(scenario):
    def define(start=FRI, prices=None, schedule=None, **rules):
        return scenario.add(
            method="futures",
            decimals=3,
            index=[index("ER", "excess", "USD", 100)],
            futures=FUTURES | rules,
            start={"date": start, "prices": prices or {H: 2000}},
            schedule=schedule or {},
        )

    return define


def traded(day, prices):
    return [trade(at(day, "10:00"), contract, price) for contract, price in prices.items()]


def cancel(ts, trade_id):
    return event("cancel", ts, symbol=H, id=trade_id)


def weights(run):
    return [record["weights"] for record in run.of("ER", "close")]


def test_the_twap_is_the_plain_mean_of_the_regular_trades_in_the_window(futures):
    run = futures().run(
        trade(at(MON, "09:59:59.999"), H, 2100),
        trade(at(MON, "10:00"), H, 2010, size=500, id=1),
        trade(at(MON, "10:00:01"), H, 2010, size=500, id="1"),
        trade(at(MON, "10:00:02"), H, 2100, size=0),
        trade(at(MON, "10:00:03"), H, 2100, block=True),
        cancel(at(MON, "10:00:04"), "early"),
        trade(at(MON, "10:00:05"), H, 2100, id="early"),
        trade(at(MON, "10:00:06"), H, 2100, id="late"),
        trade(at(MON, "10:00:07"), H, 2020, id="too late"),
        trade(at(MON, "10:01:30"), H, 2041, size=1),
        trade(at(MON, "10:01:30.001"), H, 2100),
        cancel(at(MON, "16:00"), "late"),
        cancel(at(MON, "16:00:01"), "too late"),
    )
    twap = F(2010 + 2020 + 2041, 3)
    [close] = run.of("ER", "close")
    assert close["level"] == close["implied_close"] == to_places(100 * twap / 2000, 3)
    assert close["twap"] == {H: to_places(twap, 6)}


def test_an_id_may_be_used_again_on_the_next_date(futures):
    run = futures(roll_start=0).run(
        trade(at(MON, "10:00"), H, 2100, id="1"),
        cancel(at(MON, "10:01"), "1"),
        traded(MON, {H: 2000}),
        trade(at(TUE, "10:00"), H, 2040, id="1"),
    )
    assert run.closes("ER") == [100, 102]


def test_intraday_levels_take_the_last_price_and_carry_the_running_twap(futures):
    run = futures().run(trade(at(MON, "10:00:30"), H, 2020), trade(at(MON, "10:01:10"), H, 2060))
    cuts = run.of("ER", "intraday")
    assert [(r["level"], r["twap"], r.get("implied_close"), r["coverage"]) for r in cuts] == [
        (100, {}, None, 0),
        (101, {H: 2020}, 101, 1),
        (103, {H: 2040}, 102, 1),
    ]
    assert b'"twap":{"FMINH24":2040.000000},"weights":{"FMINH24":1.000000}' in run.lines[2]


def test_cancelling_the_last_trade_restores_the_price_before_it(futures):
    run = futures().run(
        traded(MON, {H: 2020}), trade(at(MON, "10:01"), H, 2060, id="x"), cancel(at(MON, "10:02"), "x")
    )
    assert run.levels("ER") == [101, 103, 101]


def test_a_wild_trade_is_kept_out_of_the_level_but_not_the_twap(futures):
    run = futures().run(traded(MON, {H: 2000}), trade(at(MON, "10:01"), H, 4000))
    assert (run.levels("ER"), statuses(run, "ER")[1], run.closes("ER")) == ([100] * 3, "indicative", [150])


def test_the_chain_runs_from_the_rounded_close_and_unrounded_references(futures):
    run = futures(roll_start=0).run(traded(MON, {H: 2000.0099}), traded(TUE, {H: 2000.0198}))
    assert run.closes("ER") == [100, 100]  # chained without rounding, it would be 100.001


def test_a_roll_of_one_day_gives_the_next_contract_everything_from_its_start(futures):
    run = futures().run(
        traded(MON, {H: 2020, M: 2050}), traded(TUE, {H: 1900, M: 2091}), traded(WED, {H: 1800, M: 2000})
    )
    tuesday = 101 * F(2091, 2050)
    assert run.closes("ER") == [101, tuesday, to_places(tuesday * F(2000, 2091), 3)]
    assert weights(run) == [{H: 1}, {M: 1}, {M: 1}]


def test_a_roll_of_several_days(futures):
    prices = {MON: (2020, 2050), TUE: (1990, 2091), WED: (2011, 2033), THU: (1800, 2070)}
    run = futures(roll_days=3).run([traded(day, {H: h, M: m}) for day, (h, m) in prices.items()])
    expected, rows = [Decimal(101)], list(prices.values())
    for k in (1, 2, 3):
        growth = F(3 - k, 3) * F(rows[k][0], rows[k - 1][0]) + F(k, 3) * F(rows[k][1], rows[k - 1][1])
        expected.append(to_places(F(expected[-1]) * growth, 3))
    assert run.closes("ER") == expected
    assert weights(run)[1] == {H: Decimal("0.666667"), M: Decimal("0.333333")}


def test_the_december_roll_goes_into_next_years_contract(futures):
    z, h = "FMINZ24", "FMINH25"
    days = [date(2024, 12, day) for day in (16, 17, 18)] + [date(2025, 1, 2)]
    run = futures(date(2024, 12, 13), {z: 2000}).run(
        traded(days[0], {z: 2000, h: 2500}), [traded(day, {z: 1900, h: 2550}) for day in days[1:]]
    )
    assert weights(run) == [{z: 1}, {h: 1}, {h: 1}, {h: 1}]
    assert run.closes("ER") == [100, 102, 102, 102]


@pytest.mark.parametrize(
    "settings",
    [
        {"last_trading_days": {H: THU}},
        {"schedule": {"closed_days": [date(2024, 3, 15)]}},
        {"schedule": {"closed_days": [WED]}},
    ],
    ids=["named last day", "third Friday shut", "holiday between"],
)
def test_the_roll_is_counted_in_trading_days_from_the_last(futures, settings):
    run = futures(date(2024, 3, 7), **settings).run([traded(day, {H: 2000, M: 2050}) for day in (FRI, MON)])
    assert weights(run) == [{H: 1}, {M: 1}]


@pytest.mark.parametrize(("full_days_only", "held"), [(True, M), (False, H)])
def test_an_early_close_is_calculated_but_may_not_count(futures, full_days_only, held):
    scenario = futures(date(2024, 3, 7), schedule={"calendar": "OWN", "full_days_only": full_days_only})
    (scenario.indices / "calendars").mkdir()
    (scenario.indices / "calendars/OWN.toml").write_text(f"early_closes = [{TUE}]")
    run = scenario.run([traded(day, {H: 2000, M: 2050}) for day in (FRI, MON, TUE)])
    assert weights(run) == [{H: 1}, {held: 1}, {M: 1}]


def test_the_roll_waits_a_day_for_a_reference_price(futures):
    run = futures().run(traded(MON, {H: 2000}), traded(TUE, {H: 2020, M: 2050}), traded(WED, {H: 1, M: 2091}))
    assert (weights(run), run.closes("ER")) == ([{H: 1}, {H: 1}, {M: 1}], [100, 101, Decimal("103.02")])
    assert "waits a day" in reasons(run.notices("ER"))


def test_a_settlement_is_the_next_contracts_reference_price(futures):
    run = futures().run(
        traded(MON, {H: 2000}), settlement(at(MON, "22:00"), M, MON, 2050), traded(TUE, {M: 2091})
    )
    assert run.closes("ER") == [100, 102]


def test_a_twap_beats_a_settlement(futures):
    assert futures().run(traded(MON, {H: 2020}), settlement(at(MON, "15:00"), H, MON, 2100)).closes("ER") == [
        101
    ]


@pytest.mark.parametrize(("came", "published"), [("15:00", "10:30"), ("22:00", "16:30")])
def test_without_a_twap_the_close_waits_for_the_settlement(futures, came, published):
    run = futures(roll_start=0).run(settlement(at(MON, came), H, MON, 2040), trade(at(TUE, "10:01"), H, 2060))
    close = run.of("ER", "close")[0]
    assert (close["date"], close["ts"], close["level"]) == (str(MON), f"{MON}T{published}:00Z", 102)
    assert (run.levels("ER", TUE), run.close("ER", TUE)) == ([102, 103, 103], 103)


def test_a_day_with_neither_is_disrupted_and_the_next_chains_from_the_last_close(futures):
    run = futures(roll_start=0).run(traded(TUE, {H: 2060}), settlement(at(TUE, "10:00:01"), H, MON, 1900))
    [notice] = run.notices("ER")
    assert (notice["status"], notice["date"]) == ("disrupted", str(MON))
    assert (run.levels("ER", TUE), run.closes("ER")) == ([103] * 3, [103])


def test_a_held_day_has_no_close(futures):
    run = futures(roll_start=0).run(
        traded(MON, {H: 2020}),
        operator("hold", at(MON, "10:01"), family="demo"),
        operator("resume", at(TUE, "09:00"), family="demo"),
        traded(TUE, {H: 2060}),
    )
    assert run.closes("ER") == [103]


def test_the_start_needs_the_price_of_the_contract_held(futures):
    with pytest.raises(InputError, match=rf"start\.prices: needs {H}"):
        futures(prices={M: 2000}).run(through(MON))


def test_a_close_that_waited_saves_all_from_before_it_and_nothing_from_after(futures):
    scenario = futures(roll_start=0).write(
        settlement(at(MON, "20:00"), M, MON, 2070),
        event("close", at(MON, "21:00"), symbol="OTHER", date=MON, price=7),
        settlement(at(MON, "22:00"), H, MON, 2040),
        operator("override", at(TUE, "09:00"), symbol=H, price=2050, until=at(TUE, "09:30")),
        traded(TUE, {H: 2060}),
        trade(at(TUE, "10:01"), H, 2000),
    )
    whole = scenario.run()
    rest = scenario.run(state=whole.state(MON))
    assert rest.lines == whole.lines[4:]
    assert STATE.read(whole.state(MON)).prices.last.symbol == ("OTHER",)


def test_the_files_show_the_roll_ahead(futures):
    run = futures().run(traded(MON, {H: 2020, M: 2050}))
    assert run.holdings("ER", MON) == {H: {"price": 2020, "weight": 1}}
    assert run.holdings("ER", MON, side="opening") == {M: {"price": 2050, "weight": 1}}


def test_yesterdays_settlement_is_no_coverage_for_today(futures):
    run = futures(start=date(2024, 3, 7)).run(settlement(at(FRI, "20:00"), H, FRI, 101), through(MON))
    assert {
        record["coverage"] for record in run.records if record["date"] == str(MON) and "level" in record
    } == {0}


def test_a_disrupted_day_saves_its_state_too(futures):
    assert futures().run(through(MON)).state(MON).exists()
