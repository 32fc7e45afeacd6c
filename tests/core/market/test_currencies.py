"""Spot, fixings and snaps. PAIR is in rupees, so in dollars it is 1000 * 80 / USDINR."""

from datetime import time
from fractions import Fraction as F

import pytest

from streamcalc.core.errors import InputError
from tests.support.scenario import MON, TUE, action, at, closes, fixing, fx, index, member, through
from tests.support.worked import PAIR, statuses, to_places

RATES = {"USDINR": 80, "AUDUSD": 0.5}
INDICES = [index("USD", currency="USD"), index("AUD", currency="AUD"), index("INR")]


@pytest.fixture
def abroad(scenario):
    def define(**settings):
        defaults = {"members": PAIR, "index": INDICES, "start": {"fx": RATES}, "checks": {"coverage": 0}}
        return scenario.add(**defaults | settings)

    return define


def dollars(rate):
    return to_places(1000 * 80 / F(rate))


def test_the_newer_of_a_pair_and_its_inverse(abroad):
    run = abroad().run(
        fx(at(MON, "10:00"), "USDINR", 82),
        fx(at(MON, "10:01"), "INRUSD", 0.012),
        fx(at(MON, "10:02"), "USDINR", 81),
    )
    assert run.levels("USD") == [dollars(82), 1000 * 80 * F("0.012"), dollars(81)]
    assert run.close("USD", MON) == dollars(81)
    assert run.levels("INR") == [1000] * 3


def test_a_cross_goes_through_the_dollar_until_there_is_a_direct_rate(abroad):
    run = abroad().run(
        fx(at(MON, "10:00"), "USDINR", 82),
        fx(at(MON, "10:01"), "AUDUSD", 0.51),
        fx(at(MON, "10:02"), "AUDINR", 39),
    )
    rupees = (82 * F("0.5"), 82 * F("0.51"), F(39))
    assert run.levels("AUD") == [to_places(1000 * 40 / each) for each in rupees]


def test_a_start_rate_gives_way_to_a_whole_route(abroad):
    run = abroad(index=INDICES[1:], start={"fx": {"AUDINR": 40}}).run(
        fx(at(MON, "10:00"), "USDINR", 82), fx(at(MON, "10:01"), "AUDUSD", 0.5)
    )
    assert run.levels("AUD")[:2] == [1000, to_places(F(1000 * 40, 41))]


def test_members_in_several_currencies(abroad, method):
    members = [member("A", 100, 80), member("ADR", 10, 30, currency="USD", exchange="XNYS")]
    run = abroad(members=members, method=method).run(fx(at(MON, "10:00"), "USDINR", 84), closes(MON, ADR=11))
    assert run.close("USD", MON) == to_places(1000 * (F(8000, 84) + 330) / 400)
    assert run.close("INR", MON) == to_places(F(1000 * (8000 + 330 * 84), 32000))


def test_rates_are_rounded_from_the_members_currency_to_the_indexs(abroad):
    run = abroad(rounding={"fx": 4}).run(fx(at(MON, "10:00"), "USDINR", 83))
    assert run.close("USD", MON) == 1000 * F("0.0120") / F("0.0125")


def test_a_missing_rate_stops_the_start(abroad):
    with pytest.raises(InputError, match=r"demo\.toml.*no rate from INR to AUD"):
        abroad(start={"fx": {"USDINR": 80}}).run(through(MON))


def test_the_close_takes_the_named_fixing_and_cuts_take_spot(abroad):
    run = abroad(fx={"fixing": "WM4PM"}).run(
        fx(at(MON, "09:00"), "USDINR", 82),
        fixing(at(MON, "09:30"), "USDINR", MON, 81),
        fixing(at(MON, "09:40"), "USDINR", MON, 79, name="ECB"),
        through(MON),
    )
    assert run.levels("USD") == [dollars(82)] * 3
    assert (run.close("USD", MON), statuses(run, "USD")[-1]) == (dollars(81), "firm")


def test_without_its_fixing_a_close_takes_an_earlier_one_else_spot(abroad):
    run = abroad(fx={"fixing": "WM4PM"}).run(
        fx(at(MON, "09:00"), "USDINR", 82), fixing(at(MON, "16:01"), "USDINR", MON, 81), through(TUE)
    )
    assert run.closes("USD") == [dollars(82), dollars(81)]
    for record in run.of("USD", "close"):
        assert record["status"] == "indicative"
        assert "WM4PM" in record["reason"]
    assert statuses(run, "INR")[-1] == "firm"


def test_a_cross_with_one_old_leg_is_indicative(abroad):
    run = abroad(fx={"fixing": "WM4PM"}).run(
        fixing(at(MON, "15:00"), "USDINR", MON, 81),
        fixing(at(MON, "15:00"), "AUDUSD", MON, 0.52),
        fixing(at(TUE, "15:00"), "USDINR", TUE, 82),
    )
    assert run.closes("AUD") == [to_places(1000 * 40 / (rate * F("0.52"))) for rate in (81, 82)]
    assert [record["status"] for record in run.of("AUD", "close")] == ["firm", "indicative"]


@pytest.mark.parametrize("clock", ["03:00", "04:31", "04:31:30", "09:00"])
def test_a_snap_is_the_spot_rate_at_its_time(abroad, clock):
    """Before the open, on a cut, between cuts and after the last."""
    snap = at(MON, clock, "UTC")
    run = abroad(fx={"snap": f"{clock} UTC"}).run(
        fx(snap, "USDINR", 81), fx(snap.replace(microsecond=1000), "USDINR", 82), through(MON)
    )
    assert (run.close("USD", MON), statuses(run, "USD")[-1]) == (dollars(81), "firm")


def test_changes_are_valued_at_the_rates_of_the_previous_close(abroad):
    members = [member("A", 100, 80), member("ADR", 10, 30, currency="USD", exchange="XNYS")]
    run = abroad(members=members, fx={"fixing": "WM4PM"}, schedule={"until": time(10)}).run(
        fixing(at(MON, "15:00"), "USDINR", MON, 81),
        action("delete", "ADR", TUE),
        fx(at(TUE, "10:00"), "USDINR", 84),
    )
    monday = 1000 * (F(8000, 81) + 300) / 400
    assert run.levels("USD", TUE) == [to_places(monday * 81 / 84)]
