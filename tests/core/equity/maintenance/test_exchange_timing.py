"""What is cum and what is ex goes by the member's exchange, not by the family's day."""

from datetime import time
from fractions import Fraction as F

import pytest

from tests.support.scenario import (
    MON,
    START,
    TUE,
    WED,
    action,
    at,
    close,
    closes,
    event,
    member,
    operator,
    rebalance,
    through,
    trade,
)
from tests.support.worked import PAIR, TRIO, reasons, to_places

NEW_YORK, AUCKLAND = "America/New_York", "Pacific/Auckland"
SHUT_ON_MONDAY = {"closed_days": [MON]}


def rights(symbol, price, day=TUE):
    return action("rights", symbol, day, new=1, held=1, price=price)


@pytest.mark.parametrize(("clock", "price"), [("08:14:59", 110), ("08:15:00", 55)])
def test_a_price_is_ex_from_an_hour_before_the_open(pair, clock, price):
    run = pair.run(action("split", "A", MON, new=2, held=1), trade(at(MON, clock), "A", price), through(MON))
    assert run.close("PR", MON) == 1050


@pytest.mark.parametrize(("last", "price", "ex", "level"), [(120, 110, 115, 1100), (80, 90, 80, 900)])
def test_rights_after_a_holiday_are_judged_at_the_last_price(scenario, method, last, price, ex, level):
    run = scenario.add(members=PAIR, method=method, schedule=SHUT_ON_MONDAY).run(
        closes(MON, A=last), rights("A", price), closes(TUE, A=ex)
    )
    assert run.closes("PR") == [level]


def test_the_index_bears_every_move_before_it_takes_up_any_rights(scenario, method):
    run = scenario.add(members=TRIO, method=method, schedule=SHUT_ON_MONDAY).run(
        closes(MON, A=120, B=60),
        action("delete", "C", TUE),
        rights("A", 100),
        rights("B", 40),
        closes(TUE, A=110, B=50),
    )
    assert run.closes("PR") == [1000 * F(1200 + 1200 + 2000, 4000)]


def test_an_entrants_rights_after_a_holiday_are_judged_likewise(scenario, method):
    run = scenario.add(members=PAIR, method=method, schedule=SHUT_ON_MONDAY).run(
        closes(START, N=100),
        rebalance(START, [member("B", shares=20), member("N", shares=10)]),
        closes(MON, N=80),
        rights("N", 90),
        closes(TUE, N=80),
    )
    assert run.closes("PR") == [900]


def test_a_renamed_members_rights_after_a_holiday_are_judged_likewise(scenario):
    run = scenario.add(members=PAIR, schedule=SHUT_ON_MONDAY).run(
        closes(MON, A=80), rights("A", 90), action("rename", "A", TUE, new_symbol="Z"), closes(TUE, Z=80)
    )
    assert run.closes("PR") == [900]


@pytest.mark.parametrize(("clock", "level"), [("09:14", 1000), ("09:16", 950)])
def test_a_dividend_is_late_once_the_exchange_has_opened(scenario, clock, level):
    run = scenario.add(members=PAIR, actions={"late_dividends": "pass_over"}).run(
        action("dividend", "A", MON, at(MON, clock), amount=10), closes(MON, A=90)
    )
    assert run.close("GTR", MON) == level
    assert ("on A" in reasons(run.notices("GTR", "late_dividend"))) == (level < 1000)


def test_an_override_ends_when_the_next_session_begins(pair):
    run = pair.run(
        operator("override", at(MON, "12:00"), symbol="A", price=110),
        closes(MON, A=102),
        trade(at(TUE, "08:15"), "A", 104),
        through(TUE),
    )
    assert run.closes("PR") == [1050, 1020]


def kiwi(symbol, price=None, shares=None, **more):
    return member(symbol, price, shares, exchange="XNZE", country="NZ", **more)


def monday_then_ex(symbol, ex, *, official):
    """It ends Monday at 110, and trades ex at 10:30 on Tuesday, when it is 16:30 on Monday in New York."""
    last = at(MON, "16:45", AUCKLAND)
    return [
        close(last, symbol, MON, 110) if official else trade(last, symbol, 110),
        trade(at(TUE, "10:30", AUCKLAND), symbol, ex),
        event("heartbeat", at(WED, "17:00", NEW_YORK)),
    ]


@pytest.fixture
def new_york(scenario, method):
    hours = {"timezone": NEW_YORK, "open": time(16), "until": time(17), "every": 1200, "close": time(17)}
    return scenario.add(members=[kiwi("A", 100, 10), PAIR[1]], method=method, schedule=hours)


@pytest.mark.parametrize("official", [True, False])
@pytest.mark.parametrize(
    ("kind", "terms", "ex"),
    [
        ("split", {"new": 2, "held": 1}, 55),
        ("dividend", {"amount": 10}, 100),
        ("rights", {"new": 1, "held": 1, "price": 100}, 105),
        ("spin_off", {"new": 1, "held": 1, "child": kiwi("K"), "price": 10}, 100),
    ],
)
def test_a_member_that_trades_ex_before_the_previous_close_is_cum_in_it(new_york, kind, terms, ex, official):
    run = new_york.run(action(kind, "A", TUE, **terms), monday_then_ex("A", ex, official=official))
    assert run.closes("GTR") == [1050] * 3
    assert set(run.levels("GTR")) == {1050}


@pytest.mark.parametrize("official", [True, False])
def test_so_is_an_entrant(new_york, official):
    """The list's price of 100 is older than Monday's, and must not take its place."""
    run = new_york.run(
        rebalance(MON, [kiwi("N", 100, 10), PAIR[1]], as_of=START),
        action("split", "N", TUE, new=2, held=1),
        monday_then_ex("N", 55, official=official),
        trade(at(WED, "10:30", AUCKLAND), "N", 66),
    )
    assert run.closes("PR")[:2] == [1000, to_places(1000 * F(1320 + 1000, 2100))]
