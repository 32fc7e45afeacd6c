"""Times without trades that are no fault of the feed: a closing auction, and a halt that is confirmed."""

from datetime import date, time, timedelta

import pytest

from streamcalc.core.engine import Engine
from streamcalc.core.errors import InputError
from streamcalc.core.instants import instant
from streamcalc.formats.definitions.calendar_file import load_calendar
from streamcalc.formats.definitions.catalog import load_catalog
from streamcalc.formats.definitions.export import definition_files
from streamcalc.formats.definitions.warnings import warnings_of
from tests.core.equity.checks.test_silence import ALL_DAY, trading
from tests.core.test_shards import placed, sharded
from tests.support.scenario import MON, TUE, at, index, member, operator, rebalance, through, trade
from tests.support.worked import PAIR, reasons, times_of, verdicts, write_calendar

JULY, AUGUST, DECEMBER = date(2026, 7, 31), date(2026, 8, 4), date(2026, 12, 8)


def on(scenario, day, **more):
    schedule = ALL_DAY | {"open": time(15), "until": time(15, 45)}
    return scenario.add(members=PAIR[:1], schedule=schedule, start={"date": day - timedelta(1)}, **more)


@pytest.mark.parametrize(
    ("day", "stops", "matches"), [(AUGUST, "15:14", "15:34"), (DECEMBER, "15:29", "15:39")]
)
def test_a_closing_auction_is_no_silence(scenario, day, stops, matches):
    run = on(scenario, day).run(trading(day, "14:50", stops), trade(at(day, matches), "A", 103))
    assert (set(verdicts(run)), run.levels("PR")[-1]) == ({"F"}, 1030)


@pytest.mark.parametrize(("day", "edition"), [(JULY, 3), (AUGUST, 2), (DECEMBER, 3)])
def test_the_same_pause_is_silence_under_other_hours_or_an_earlier_edition(scenario, day, edition):
    on(scenario, day, checks={"edition": edition})
    run = scenario.run(trading(day, "14:50", "15:14"), trade(at(day, "15:34"), "A", 103))
    assert times_of(run, "silent")[0] == "15:19"


@pytest.mark.parametrize(
    ("last", "first_silent"), [("15:08", ["15:13"]), ("15:14", ["15:35"]), ("15:29", [])]
)
def test_an_auction_hides_no_dead_feed_but_other_stocks_need_none(scenario, last, first_silent):
    run = on(scenario, AUGUST).run(trading(AUGUST, "14:50", last))
    silent = times_of(run, "silent")
    assert silent[:1] == first_silent and verdicts(run) == "F" * (47 - len(silent)) + "i" * len(silent)


def test_a_calendar_file_gives_or_ends_auctions_and_a_special_session_has_none(scenario):
    text = "[closing_auctions]\n2024-01-08 = [15:00:00, 15:30:00]\n2024-01-10 = []\n"
    write_calendar(scenario, "XBOM", f"{text}[hours]\n2024-01-09 = [09:15:00, 15:20:00]")
    calendar = load_calendar("XNSE", scenario.indices)
    auctions = [calendar.closing_auction(MON + timedelta(n)) for n in (-1, 0, 1, 2, 1200)]
    assert auctions == [(), (time(15), time(15, 30)), (), (), ()]


@pytest.mark.parametrize("hours", ["15:15:00", "15:35:00, 15:15:00", "12:00:00, 12:30:00"])
def test_an_auction_that_closes_no_session_is_refused(scenario, hours):
    write_calendar(scenario, "XBOM", f"[closing_auctions]\n2024-01-08 = [{hours}]")
    with pytest.raises(InputError, match=r"XBOM.toml.*closing_auctions.2024-01-08: must"):
        load_calendar("XNSE", scenario.indices)


@pytest.mark.parametrize("text", ["", "[closing_auctions]"])
def test_an_exported_calendar_keeps_the_auctions_that_it_was_run_with(scenario, text):
    write_calendar(scenario.add(members=PAIR), "XNSE", text)
    stored = Engine(load_catalog(scenario.indices)).snapshot()
    write_calendar(scenario, "XNSE", dict(definition_files(stored))["calendars/XNSE.toml"].decode())
    assert len(load_calendar("XNSE", scenario.indices).closing_auctions) == (0 if text else 2)


@pytest.mark.parametrize(("until", "count"), [(time(15), 0), (time(15, 30), 1), (time(15, 40), 0)])
def test_check_warns_of_cuts_that_stop_short_of_the_auction(scenario, until, count):
    catalog = load_catalog(scenario.add(members=PAIR, schedule={"until": until}).indices)
    assert sum("closing auction ends, at 15:40:00" in w for w in warnings_of(catalog, DECEMBER)) == count


def confirms(clock, *names, until=None):
    term = {"until": at(MON, until)} if until else {}
    return [operator("confirm", at(MON, clock), symbol=name, **term) for name in names]


@pytest.fixture
def all_day(scenario):
    return scenario.add(members=PAIR, schedule=ALL_DAY | {"open": time(9, 15)})


def both(first, last):
    return trading(MON, first, last) + [each | {"price": 50} for each in trading(MON, first, last, "B")]


@pytest.mark.parametrize("names", [["XNSE"], ["A", "B"]])
def test_a_confirm_covers_a_halt_for_its_term(all_day, names):
    run = all_day.run(
        both("09:15", "10:00"), confirms("10:06", *names, until="10:58"), both("11:01", "15:29")
    )
    assert (times_of(run, "silent"), run.rejects) == (["10:05", "10:59", "11:00"], [])
    assert len(run.notices("PR", "confirm")) == len(names)


def test_a_confirm_of_its_contracts_covers_a_halt_of_futures(scenario):
    path = scenario.add_futures().indices / "demo.toml"
    path.write_text(path.read_text().replace("unpriced_weight = 0", "silence_seconds = 60"))
    run = scenario.run(trade(at(MON, "10:00"), "FH24", 100), confirms("10:01:30", "FH24"))
    assert verdicts(run, "ER") == "FiFF"


def test_a_confirm_of_one_member_does_not_speak_for_the_other(all_day):
    [close] = all_day.run(both("09:15", "10:00"), confirms("10:01", "A")).of("PR", "close")
    assert (close["status"], close["coverage"]) == ("indicative", 0.5)


@pytest.mark.parametrize("names", [["XNSE"], ["A", "B"]])
@pytest.mark.parametrize("until", [None, "15:30"])
def test_a_market_that_never_opens_is_firm_that_day_alone(all_day, names, until):
    run = all_day.run(confirms("09:00", *names, until=until), through(TUE))
    assert (set(verdicts(run, day=MON)), set(verdicts(run, day=TUE))) == ({"F"}, {"i"})


@pytest.mark.parametrize(
    ("order", "edition"),
    [
        ({"symbol": "XLON"}, 3),
        ({"symbol": "XNSE"}, 2),
        ({"symbol": "XNSE", "kind": "override", "price": 1}, 3),
    ],
)
def test_an_order_for_an_exchange_that_can_do_nothing_is_rejected(scenario, order, edition):
    scenario.add(members=PAIR, checks={"edition": edition})
    run = scenario.run(operator(ts=at(MON, "10:00"), **{"kind": "confirm"} | order))
    assert reasons(run.rejects) == f"symbol: no family holds {order['symbol']}"


def test_the_number_of_shards_changes_no_confirm_of_an_exchange(scenario):
    scenario.add(members=PAIR).add("east", [member("H", 10, 10, exchange="XHKG")], index=[index("EAST")])
    events = [
        rebalance(MON, [member("J", 10, 10, exchange="XSES")], "east"),
        *confirms("09:00", "XHKG", "XLON"),
    ]
    events += [operator("confirm", at(TUE, "10:00:30"), symbol="XSES")]
    catalog = load_catalog(scenario.indices)
    records, rejects = whole = sharded(catalog, events, 1)
    assert len(rejects) == 1 and sum(b"is confirmed" in record for record in records["EAST"]) == 2
    assert sharded(placed(catalog, demo=0, east=1), events, 2, [instant(at(TUE, "09:00"))]) == whole
