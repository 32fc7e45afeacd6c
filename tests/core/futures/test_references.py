"""Doubts about a reference price, and what a roll keeps of them. The third close is the eve of the roll."""

import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.support.rolling import AFTER, DAYS, EVE, FRI, ROLL, THU, H, M, closing_verdicts, define, market
from tests.support.scenario import at, event, operator, settlement, trade
from tests.support.worked import write_calendar

WILD, STOPS, REJECTED = [100] * 9 + [10], [100] * 3, [100] * 9 + [-5]


def reason(run, day):
    return run.of("ER", "close", day)[0]["reason"]


@pytest.mark.parametrize("prices", [WILD, STOPS, REJECTED, [60] * 10, [1000] * 10])
@pytest.mark.parametrize(
    ("day", "contract", "verdicts"),
    [
        (FRI, H, "FiFFFF"),  # the next close cancels it
        (FRI, M, "FFFFFF"),
        (EVE, H, "FFiiii"),
        (EVE, M, "FFiiii"),
        (ROLL, H, "FFFFFF"),
        (ROLL, M, "FFFiFF"),
    ],
)
def test_a_doubt_stays_only_if_the_weight_changes_after_it(scenario, prices, day, contract, verdicts):
    run = define(scenario).run(market({(day, contract): prices}))
    assert closing_verdicts(run) == verdicts
    assert all(contract in r["reason"] for r in run.of("ER", "close") if r["status"] != "firm")


def test_the_reason_gives_the_input_its_day_and_its_size(scenario):
    run = define(scenario).run(market({(EVE, H): WILD}))
    assert run.closes("ER") == [1000, 1000, 910, 910, 910, 910]
    assert reason(run, AFTER) == (
        "an error may be built in by the roll into FM24: on 2024-03-11, the TWAP of FH24 has a trade at 10, "
        "far from the rest, which may put the level out by 9.00%"
    )
    assert {record["status"] for record in run.priced("ER", ROLL)} == {"indicative"}


def test_each_day_of_a_longer_roll_keeps_its_part(scenario):
    run = define(scenario, roll_days=3).run(market({(ROLL, H): WILD}))
    # 2/3 of 0.91 and 1/3, then 1/3 over 0.91 and 2/3: 0.94 x 1.03297.
    assert closing_verdicts(run) == "FFFiii" and reason(run, AFTER).endswith("2.90%")


def test_an_error_in_both_contracts_alike_cancels(scenario):
    run = define(scenario).run(market({(EVE, H): [1000] * 10, (EVE, M): [1020] * 10}))
    assert (closing_verdicts(run), run.close("ER", AFTER)) == ("FFiFFF", 1000)


def test_a_close_that_lost_its_digits_does_not_cancel(scenario):
    run = define(scenario).run(market({(FRI, H): [0.00104] * 10}))
    assert (closing_verdicts(run), round(run.close("ER", AFTER))) == ("Fiiiii", 962)


def test_a_real_fall_is_borne_out_even_if_the_old_contract_never_trades_again(scenario):
    fallen = {(day, H): [] for day in DAYS[3:6]} | {(day, M): [78] * 10 for day in DAYS[2:6]}
    assert closing_verdicts(define(scenario).run(market(fallen | {(EVE, H): [70] * 10}))) == "FFiFFF"


@pytest.mark.parametrize(("later", "verdicts"), [(140, "FFFFFF"), (102, "FFFiii")])
def test_a_first_price_far_from_the_held_contracts_is_wrong_only_if_it_jumps_there(scenario, later, verdicts):
    prices = {(THU, M): [], (FRI, M): [], (EVE, M): [140] * 10} | {(d, M): [later] * 10 for d in DAYS[3:6]}
    assert closing_verdicts(define(scenario).run(market(prices))) == verdicts


def test_a_bad_first_price_of_the_next_contract_is_forgotten_before_the_roll(scenario):
    assert closing_verdicts(define(scenario).run(market({(THU, M): [10.2] * 10}))) == "FFFFFF"


@pytest.mark.parametrize(("came", "verdicts"), [("15:00", "FFiiii"), ("19:00", "FFFiii")])
def test_the_next_contracts_settlement_may_jump_before_or_after_the_close(scenario, came, verdicts):
    thin = market({(day, M): [] for day in (THU, FRI, EVE)})
    settled = [settlement(at(day, came), M, day, price) for day, price in ((FRI, 102), (EVE, 10.2))]
    assert closing_verdicts(define(scenario).run(thin, settled)) == verdicts


def test_a_settlement_that_changes_after_the_eves_close_is_built_in(scenario):
    settled = [settlement(at(EVE, came), H, EVE, price) for came, price in (("15:00", 95), ("19:00", 100))]
    run = define(scenario).run(market({(day, H): [] if day == EVE else [100] for day in DAYS[:3]}), settled)
    assert closing_verdicts(run) == "FFFiii" and "changed from 95 to 100" in reason(run, AFTER)


@pytest.mark.parametrize("prices", [WILD, STOPS, REJECTED])
@pytest.mark.parametrize(
    ("name", "ts", "verdicts"),
    [
        (H, at(EVE, "12:00"), "FFFFFF"),
        (H, at(EVE, "20:00"), "FFiFFF"),
        (H, at(AFTER, "09:00"), "FFiiFF"),
        ("demo", at(AFTER, "09:00"), "FFiiFF"),
        (M, at(AFTER, "09:00"), "FFiiii"),
        (H, at(FRI, "12:00"), "FFiiii"),
    ],
)
def test_a_confirm_ends_it(scenario, prices, name, ts, verdicts):
    run = define(scenario).run(market({(EVE, H): prices}), operator("confirm", ts, symbol=name))
    assert closing_verdicts(run) == verdicts


@pytest.mark.parametrize(
    ("prices", "replaces", "level", "verdicts"),
    [(STOPS, True, 950, "FFFFFF"), (STOPS, False, 1000, "FFiiii"), ([100] * 10, True, 1000, "FFFFFF")],
)
def test_a_settlement_can_stand_in_for_a_twap_in_doubt(scenario, prices, replaces, level, verdicts):
    settled = settlement(at(EVE, "15:00"), H, EVE, 95) | {"replaces_twap": replaces}
    run = define(scenario).run(market({(EVE, H): prices}), settled)
    assert (run.close("ER", AFTER), closing_verdicts(run)) == (level, verdicts)


@pytest.mark.parametrize(
    ("before", "today", "verdict"),
    [
        ([100] * 10, [100] * 6, "F"),  # exactly half the window
        ([100] * 10, [100] * 5, "i"),
        ([100] * 10, [], "i"),
        ([100] * 5, [100], "F"),
        ([100] * 10, list(range(100, 140, 4)), "F"),  # a trend
    ],
)
def test_trades_stop_for_over_half_the_window(scenario, before, today, verdict):
    events = market({(THU, H): before, (FRI, H): today}, DAYS[:2])
    assert (
        closing_verdicts(define(scenario).run(events, settlement(at(FRI, "15:00"), H, FRI, 100)))[1]
        == verdict
    )


@pytest.mark.parametrize(
    ("prices", "verdict"), [([100, 70] * 5, "i"), ([100] * 3 + [130] * 7, "i"), ([100] * 9 + [78], "F")]
)
def test_trades_in_two_camps_are_far_apart_though_near_their_median(scenario, prices, verdict):
    assert closing_verdicts(define(scenario).run(market({(THU, H): prices}, [THU]))) == verdict


@pytest.mark.parametrize(
    ("more", "verdicts"),
    [
        ([], "FFiiii"),
        ([operator("confirm", at(EVE, "10:05"), symbol=H)], "FFiiii"),
        ([operator("confirm", at(EVE, "10:30"), symbol=H)], "FFFFFF"),
        ([operator("confirm", at(AFTER, "09:00"), symbol=H)], "FFiiFF"),
        ([settlement(at(EVE, "15:00"), H, EVE, 100) | {"replaces_twap": True}], "FFFFFF"),
    ],
)
def test_lost_input_on_the_eve_is_built_in_too(scenario, more, verdicts):
    def heard(since, ts):
        return event("heartbeat", ts, feed={"name": "kite", "from": since, "to": ts, "symbols": [H]})

    began, resumed = at(THU, "09:00"), at(EVE, "10:11")
    reports = [heard(began, ts) for ts in (began, at(THU, "10:20"), at(FRI, "10:20"), at(EVE, "10:10"))]
    reports += [heard(resumed, ts) for ts in (resumed, *(at(day, "10:20") for day in DAYS[2:6]))]
    assert closing_verdicts(define(scenario).run(market(), reports, more)) == verdicts


def test_a_thin_contract_promises_nothing(scenario):
    clocks = ((THU, "10:05"), (THU, "10:10"), (THU, "10:15"), (FRI, "10:01"))
    assert closing_verdicts(define(scenario).run([trade(at(*each), H, 100) for each in clocks])) == "FF"


def test_an_early_close_may_end_the_window(scenario):
    write_calendar(
        scenario, "XTST", f'timezone = "Asia/Kolkata"\nearly_closes = [{FRI}]\n[years]\n2024 = []\n'
    )
    assert closing_verdicts(define(scenario, calendar="XTST").run(market({(FRI, H): STOPS}))) == "FFFFFF"


BAD = trade(at(THU, "10:19"), H, -5, id="7")


@pytest.mark.parametrize(
    ("more", "verdict"),
    [
        ([BAD], "i"),
        ([BAD | {"price": 100, "size": -1}], "i"),
        ([BAD | {"ts": at(THU, "10:20")}], "i"),
        ([BAD | {"ts": at(THU, "10:20:00.001")}], "F"),
        ([BAD | {"ts": at(FRI, "10:10")}], "F"),  # nor does it open that day
        ([BAD | {"size": 0}], "F"),
        ([BAD | {"block": True}], "F"),
        ([BAD, BAD | {"price": 100}], "F"),
        ([BAD, event("cancel", at(THU, "11:00"), symbol=H, id=7)], "F"),
    ],
)
def test_a_rejected_trade_matters_if_the_twap_would_have_had_it(scenario, more, verdict):
    run = define(scenario).run(market(days=[THU]), more)
    assert (closing_verdicts(run), len(run.rejects), run.of("ER", day=FRI)) == (verdict, 1, [])


@pytest.mark.parametrize("form", ["frame", "csv", "csv text", "large csv", "parquet"])
def test_a_rejected_trade_is_known_in_every_form(scenario, form):
    times, prices = [at(THU, clock).isoformat() for clock in ("10:01", "10:05")], [100, -5]
    columns = {"ts": times, "symbol": [H, H], "price": prices}
    if form == "frame":
        scenario.write(json.dumps({"type": "trade"} | columns))
    elif form == "parquet":
        pq.write_table(pa.table({"type": ["trade"] * 2} | columns), scenario.data / "trades.parquet")
    else:
        filler = f"trade,{times[0]},OTHER,1\n" * (30_000 if form == "large csv" else 0)
        rows = f"trade,{times[1]},{H},{-5 if form == 'csv' else 'n/a'}\ntrade,{times[0]},{H},100\n"
        (scenario.data / "trades.csv").write_text(f"type,ts,symbol,price\n{filler}{rows}")
    run = define(scenario).run()
    assert reason(run, THU) == "the window of FH24 had 1 trade rejected, first at 10:05:00"
    assert len(run.rejects) == 1


def test_one_rejected_trade_among_thousands_is_not_built_in(scenario):
    busy = [trade(at(EVE, "10:10"), H, 100)] * 2000
    assert closing_verdicts(define(scenario).run(market({(EVE, H): REJECTED}), busy)) == "FFiFFF"


@pytest.mark.parametrize("checks", [{"edition": 2}, {"material": 0}])
def test_earlier_editions_lack_these_checks_and_they_can_be_off(scenario, checks):
    spoiled = {(THU, H): REJECTED, (FRI, H): STOPS, (EVE, M): WILD}
    assert closing_verdicts(define(scenario, checks=checks).run(market(spoiled))) == "FFFFFF"


@pytest.mark.parametrize("day", [FRI, EVE, ROLL])
def test_a_run_goes_on_alike_from_a_saved_state(scenario, day):
    whole = define(scenario).run(market({(EVE, H): STOPS, (EVE, M): [70] * 10}))
    rest = scenario.run(state=whole.state(day))
    assert rest.records == [record for record in whole.records if record["date"] > str(day)]


def test_a_state_of_edition_2_goes_on_under_these_checks(scenario):
    old = define(scenario, checks={"edition": 2}).run(market({(EVE, M): WILD}))
    assert closing_verdicts(define(scenario).run(state=old.state(EVE))) == "iii"
