"""Tables of daily prices in DATA, against the same closes written as events. All are synthetic."""

import logging
import random
from datetime import date, time, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest

import streamcalc
from streamcalc.core.model.events import TimedEvent
from streamcalc.formats.daily_prices.adjusted import adjusted, issues_among
from streamcalc.formats.events.single_event import read_event
from tests.support.scenario import (
    MON,
    START,
    THU,
    TUE,
    WED,
    action,
    at,
    close,
    closes,
    index,
    member,
    operator,
    rebalance,
)

DAYS = (MON, TUE, WED)
PAIR = [member("KOEL", 100, 10), member("MYNA", 100, 10)]
PLACES = {
    "sydney": ("XASX", "Australia/Sydney", "10:00", "16:00"),
    "mumbai": ("XNSE", "Asia/Kolkata", "09:15", "15:30"),
    "york": ("XNYS", "America/New_York", "09:30", "16:00"),
}


def table(scenario, name="closes.csv", days=DAYS, **prices):
    rows = (",".join(map(str, row)) for row in zip(days, *prices.values(), strict=True))
    (scenario.data / name).write_text("\n".join([",".join(["Date", *prices]), *rows]) + "\n")


def closed(run, name="PR"):
    own = (each for each in run.records if each["type"] == "close" and each["index"] == name)
    return [(float(each["level"]), each["status"]) for each in own]


def add(scenario, place, *listed_in):
    _, zone, opens, ends = PLACES[place]
    hours = {"open": time.fromisoformat(opens), "until": time.fromisoformat(ends), "close": time(17)}
    schedule = {"calendar": "weekdays", "timezone": zone, "every": 900, **hours}
    members = [member(each.upper(), 100, 10, exchange=PLACES[each][0]) for each in listed_in]
    scenario.add(place, members, index=[index(place)], schedule=schedule)


def test_three_time_zones_give_every_record_that_events_would(scenario):
    prices = {"SYDNEY": [101, 102, 103], "MUMBAI": [99, 98, 97], "YORK": [105, 110, 115]}
    events = []
    for place, (_, zone, _, ends) in PLACES.items():
        add(scenario, place, place)
        own = zip(DAYS, prices[place.upper()], strict=True)
        events += [close(at(day, ends, zone), place.upper(), day, price) for day, price in own]
    expected = scenario.run(events).lines
    (scenario.data / "events.jsonl").unlink()
    table(scenario, **prices)
    assert scenario.run().lines == expected


@pytest.mark.parametrize(("place", "listed_in"), [("sydney", "york"), ("mumbai", "york"), ("york", "sydney")])
def test_in_time_for_a_family_far_from_its_member(scenario, place, listed_in):
    add(scenario, place, listed_in)
    table(scenario, **{listed_in.upper(): [101, 102, 103]})
    run = scenario.run()
    assert closed(run, place) == [(1010, "firm"), (1020, "firm"), (1030, "firm")]
    first_day = {
        each["level"] for each in run.records if each["type"] == "intraday" and each["ts"] < str(TUE)
    }
    assert place == "york" or 1020 not in first_day


def test_an_entrant_is_stamped_for_its_own_family(scenario):
    add(scenario, "sydney", "sydney")
    add(scenario, "york", "york")
    table(scenario, SYDNEY=[100] * 3, YORK=[100] * 3, NEW=[100, 110, 120])
    run = scenario.run(rebalance(MON, [member("NEW", 100, 10, exchange="XNYS")], "york"))
    cuts = [float(r["level"]) for r in run.records if r["index"] == "york" and r["type"] == "intraday"]
    assert cuts == [1000] * 53 + [1100] * 27 + [1200]  # 27 cuts a day, the last as the exchange closes


def test_a_close_that_one_family_needs_early_is_said_to_reach_another(scenario, caplog):
    add(scenario, "mumbai", "york")
    add(scenario, "york", "york")
    table(scenario, YORK=[101, 102, 103])
    run = scenario.run()
    assert closed(run, "mumbai") == closed(run, "york")
    assert "the intraday levels of york have them early" in caplog.text


def test_what_is_not_used_is_told(scenario, caplog):
    scenario.add(members=PAIR, index=[index("PR")])
    table(scenario, **{"KOEL.NS": [1, 2, 3]})
    table(scenario, "MYNA.csv", Close=[100, 0, 102], Dividends=[0, 2, 0])
    with caplog.at_level(logging.WARNING):
        (reject,) = scenario.run().rejects
    assert "KOEL.NS is not KOEL" in caplog.text and "nothing is taken from Dividends" in caplog.text
    assert reject["origin"].endswith("MYNA.csv row 3")


def test_a_workbook_counts_only_if_it_holds_prices(scenario):
    scenario.add(members=PAIR, index=[index("PR")])
    for name, rows in {
        "a": [["Date", "KOEL", "MYNA"], [MON, 110, 100]],
        "notes": [["Date", "Task"], [MON, "Lunch"]],
    }.items():
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(scenario.data / f"{name}.xlsx")
    assert closed(scenario.run()) == [(1050, "firm")]


def test_definitions_and_prices_in_two_folders(scenario, tmp_path):
    scenario.add(members=PAIR, index=[index("PR")])
    (tmp_path / "KOEL.csv").write_text(f"Date,Close\n{MON},110\n")
    assert list(streamcalc.replay_records(scenario.data, tmp_path / "KOEL.csv"))[-1].level == 1050


def test_frames(scenario):
    scenario.add(members=PAIR, index=[index("PR")])
    wide = pd.DataFrame({"KOEL": [110, 120, None], "MYNA": [100, 100, 90.5]}, pd.DatetimeIndex(DAYS))
    long = wide.rename_axis(index="Date", columns="Ticker").stack().rename("Close").to_frame()
    two_levels = pd.concat({"Adj Close": wide / 2, "Close": wide}, axis=1, names=["Price", "Ticker"])
    columns = {"date": DAYS, "KOEL": [110, 120, None], "MYNA": [100, 100, 90.5]}
    frames = [
        wide,
        wide.tz_localize("Asia/Kolkata"),
        long,
        long.reset_index(),
        two_levels.rename_axis("Date"),
    ]
    for frame in (*frames, two_levels.swaplevel(axis=1), pa.table(columns)):
        tables = streamcalc.replay_tables(scenario.indices / "demo.toml", frame, closes_only=True)
        assert tables.closes["level"].to_pylist() == [1050, 1100, 1052.5]


BONUS = action("bonus", "KOEL", WED, new=1, held=10)


@pytest.mark.parametrize("start_price", [110, 100], ids=["as traded", "adjusted too"])
def test_closes_adjusted_for_a_small_bonus_are_never_firm(scenario, caplog, start_price):
    scenario.add(members=[member("KOEL", start_price, 10), PAIR[1]], index=[index("PR")])
    scenario.add("other", members=PAIR[1:], index=[index("OTHER")])
    table(scenario, days=(*DAYS, THU), KOEL=[100, 101, 100, 102], MYNA=[100] * 4)
    run = scenario.run(BONUS)
    assert [status for _, status in closed(run)] == ["indicative"] * 4
    assert closed(run, "OTHER") == [(1000, "firm")] * 4
    assert f"the closes of KOEL look adjusted for its bonus of {WED}" in caplog.text
    confirmed = scenario.run(BONUS, operator("confirm", at(WED, "09:00"), symbol="KOEL"))
    assert [status for _, status in closed(confirmed)] == ["firm"] * 4


@pytest.mark.parametrize("as_events", [False, True])
def test_a_backtest_names_adjusted_closes(scenario, as_events):
    rules = {"rulebook": "custom", "months": [6]}
    scenario.add(members=PAIR, index=[index("PR")], review=rules)
    prices = {"date": DAYS, "KOEL": [100, 101, 100], "MYNA": [100] * 3}
    if as_events:
        scenario.write(
            BONUS,
            *(closes(day, KOEL=price, MYNA=100) for day, price, _ in zip(*prices.values(), strict=True)),
        )
    else:
        scenario.write(BONUS)
    universe = pd.DataFrame(PAIR).assign(company=None, usd_rate=83, free_float=1, member=True)
    data = [scenario.data] if as_events else [scenario.data, prices]
    test = streamcalc.backtest_tables(scenario.indices / "demo.toml", data, {START: universe})
    assert test.closes["status"].to_pylist() == ["indicative"] * 3
    assert sum("KOEL look adjusted" in warning for warning in test.warnings) == 1


@pytest.mark.parametrize(("again", "level"), [(120.000001, 1100), (130, 1150)])
def test_two_tables_that_differ_are_named(scenario, caplog, again, level):
    scenario.add(members=PAIR, index=[index("PR")])
    table(scenario, "a.csv", KOEL=[110, 120, 100], MYNA=[100] * 3)
    table(scenario, "b.csv", days=(MON, TUE), KOEL=[110, again])
    assert [each for each, _ in closed(scenario.run())] == [1050, level, 1000]
    said = f"b.csv: KOEL closes at 130 on {TUE}, but at 120 in {scenario.data / 'a.csv'}"
    assert said in caplog.text if again == 130 else not caplog.text


def test_a_series_or_a_mapping_of_frames_is_refused_with_the_cause(scenario):
    scenario.add(members=PAIR, index=[index("PR")])
    frame = pd.DataFrame({"Close": [110.0]}, index=pd.to_datetime([MON]))
    for given, cause in (({"KOEL": frame}, "a mapping of tables"), (frame["Close"], "a series")):
        with pytest.raises(streamcalc.InputError, match=cause):
            streamcalc.replay_tables(scenario.indices / "demo.toml", given)


def test_dates_across_the_top_are_refused_with_the_cause(scenario):
    scenario.add(members=PAIR, index=[index("PR")])
    (path := scenario.data / "closes.csv").write_text(f"Symbol,{MON},{TUE}\nKOEL,110,120\n")
    for given in (path, pd.read_csv(path)):
        with pytest.raises(streamcalc.InputError, match="dates down a column named date"):
            streamcalc.replay_tables(scenario.indices / "demo.toml", given)


def test_true_closes_across_a_bonus_are_firm(scenario, caplog):
    scenario.add(members=[member("KOEL", 110, 10), PAIR[1]], index=[index("PR")])
    table(scenario, KOEL=[110, 110, 100], MYNA=[100] * 3)
    assert closed(scenario.run(BONUS)) == [(1000, "firm")] * 3
    assert not caplog.text


def test_a_members_price_shows_an_adjustment_that_no_move_could(scenario, caplog):
    scenario.add(members=[member("KOEL", 102, 10), PAIR[1]], index=[index("PR")])
    table(scenario, days=(START, MON), KOEL=[100, 101], MYNA=[100, 100])
    assert closed(scenario.run(action("bonus", "KOEL", WED, new=1, held=50)))[0][1] == "indicative"
    assert "where it is listed at 102" in caplog.text


@pytest.mark.parametrize("held", [1, 4, 10, 20])
def test_random_walks_in_steps_of_five_paise(held):
    chance, ratio, first = random.Random(held), 1 + 1 / held, date(2024, 1, 1)
    days = np.arange(80) + first.toordinal()
    bonus = action("bonus", "A", str(first + timedelta(44)), ts="2024-01-01T00:00:00Z", new=1, held=held)
    issues, alarms = issues_among([TimedEvent(0, 0, read_event(bonus)[1])])["A"], []
    for _ in range(200):
        walk = 500 * np.cumprod([1 + chance.gauss(0, 0.02) for _ in days])
        factors = np.where(np.arange(80) < 44, ratio, 1)
        traded = np.round(walk * factors * 20) / 20
        alarms.append(
            [any(adjusted(issues, days, each, {})) for each in (traded, np.round(traded / factors, 2))]
        )
    false, found = np.sum(alarms, axis=0)
    assert (false, found) == (0, 200)
