import json
from datetime import date, timedelta
from decimal import Decimal

import pytest

from streamcalc.core.instants import day_start
from streamcalc.core.market.interest_rates import DatedRate, InterestRates
from streamcalc.core.model.symbols import Symbols
from streamcalc.formats.events.general_reader import GeneralReader
from streamcalc.formats.files.read_options import AS_WRITTEN
from streamcalc.replay.driver import start_engine
from streamcalc.run.feed_files import route
from tests.support.scenario import MON, START, TUE, WED, Scenario, at, member, operator, rate, through

FIRST = date(2024, 1, 1)


def day(n):
    return FIRST + timedelta(n)


def add(rates, n, value, sent=None):
    rates.add(DatedRate("R", day(n), Decimal(value), day_start(day(n if sent is None else sent), "UTC")))


def series(text):
    rates = InterestRates()
    for n, value in enumerate(text.split()):
        add(rates, n, value)
    return rates


def doubted(rates):
    return " ".join(str(each.value) for each in rates.known["R"] if each.doubt)


def test_the_latest_on_or_before_a_day_and_the_later_stamp():
    rates = InterestRates()
    for n, value, sent in ((5, "5", 6), (2, "2", 7), (5, "4", 8), (5, "3", 7)):
        add(rates, n, value, sent)
    found = [rates.latest("R", day(n)) for n in (1, 2, 4, 5, 900)]
    assert [each and (each.date.day, each.value) for each in found] == [None, (3, 2), (3, 2), (6, 4), (6, 4)]
    assert rates.latest("OTHER", day(5)) is None


def test_old_rates_are_forgotten_but_never_the_one_in_force():
    rates = series("5 " * 400)
    assert len(rates.known["R"]) == 61
    add(rates, 900, "6")
    assert [each.date for each in rates.known["R"]] == [day(399), day(900)]


def test_rates_sent_long_before_their_dates_push_none_out():
    rates = InterestRates()
    for n in range(400):
        add(rates, n, "5", sent=0)
    assert rates.latest("R", day(0)).date == day(0)


@pytest.mark.parametrize(
    ("values", "wrong"),
    [
        ("6.5 0.065 6.5", "0.065"),
        ("6.5 0.065 0.05 0.04 0.03 0.02 2.1", "0.065 0.05 0.04 0.03 0.02"),
        ("6.5 650 640 6.4", "650 640"),
        ("0.05 5 0.05", "5"),
        ("0.05 30 0.3", "30"),
        ("-0.57 -0.0057 -57 -0.56", "-0.0057 -57"),
        ("530 5.3", "530"),
        ("0.01 0.05 0.05 0.30 0.79 1.45", ""),
        ("1.59 1.10 0.26 0.54 0.10 0.02 0.01", ""),
        ("-0.57 -0.083 0.662 0.001 0.077 0 -0.002 0.01 0.51", ""),
        ("2.43 5.25 0 2.55 8 24 50", ""),
    ],
)
def test_only_a_rate_that_is_out_by_a_hundred_is_doubted(values, wrong):
    assert doubted(series(values)) == wrong


def test_a_doubt_names_the_rate_and_ends_with_a_correction():
    rates = series("6.5 0.065 0.064")
    assert rates.latest("R", day(1)).doubt == (
        "the R rate of 2024-01-02, 0.065, looks like a fraction: in percent a year it would be 6.5"
    )
    add(rates, 1, "6.5", sent=3)
    assert doubted(rates) == "0.064"


def test_a_confirm_makes_the_new_scale_the_true_one():
    rates = series("1.1 0.01")
    rates.confirm("R")
    add(rates, 2, "0.02")
    add(rates, 3, "2")
    assert doubted(rates) == "2"


def test_rates_come_from_lines_and_tables_and_outlast_a_restart(tmp_path):
    scenario = Scenario(tmp_path).add(members=[member("A", 100, 10)])
    (scenario.data / "rates.csv").write_text(
        "type,ts,name,date,value\nrate,2024-01-02T00:00:00Z,T,2024-01-01,-0.5\n"
    )
    first = scenario.run(
        rate(at(START, "09:00"), "R", START, 6.5),
        rate(at(MON, "09:00"), "R", MON, "0.065"),
        rate(at(MON, "09:01"), "R", MON, "n/a"),
        operator("confirm", at(TUE, "09:00"), symbol="R"),
        rate(at(WED, "09:00"), "R", WED, 0),
        through(WED),
    )
    assert [(each["symbol"], each["reason"][:6]) for each in first.rejects] == [("R", "value:")]

    def saved(run, on):
        return start_engine([scenario.data], None, run.state(on), AS_WRITTEN).market.interest_rates

    assert doubted(saved(first, MON)) == "0.065"
    last = saved(scenario.run(state=first.state(MON)), WED)
    assert last == saved(first, WED)
    assert (doubted(last), last.latest("T", WED).value, last.latest("R", WED).value) == ("", -0.5, 0)


def test_a_rate_goes_to_the_fx_topic_under_its_name():
    assert route(rate(0, "SOFR", MON, 5)) == ("fx", "SOFR")


@pytest.mark.parametrize("is_new", [True, False])
def test_under_an_earlier_release_s_step_a_rate_is_rejected_and_moves_no_clock(is_new):
    reader = GeneralReader(Symbols(), "line")
    reader.read(json.dumps(rate(1704700000000, "R", "2024-01-08", 5)).encode(), 0, takes_new_forms=is_new)
    batch = reader.batch()
    assert (len(batch.events), bool(batch.ticks.ts[0]), not batch.rejects) == (is_new,) * 3
