"""Input that came too late for a published close, as a group's view shows it."""

from datetime import timedelta

import pytest

from streamcalc.core.engine import Engine
from streamcalc.formats.definitions.calendar_library import exchange_calendar
from streamcalc.formats.event_files.data_folder import event_files
from streamcalc.formats.files.read_options import AS_WRITTEN
from streamcalc.formats.stored.versions import STATE
from streamcalc.replay import driver
from tests.support.scenario import (
    CHECKED,
    MON,
    THU,
    TUE,
    WED,
    Scenario,
    action,
    at,
    close,
    closes,
    fixing,
    index,
    member,
    operator,
    rebalance,
    settlement,
    through,
    trade,
)

EVENING = at(WED, "17:00")
DAYS = [
    trade(at(MON, "10:00"), "A", 101),
    trade(at(MON, "10:00"), "B", 102),
    closes(TUE, A=103, B=104),
    closes(WED, A=105, B=106),
]
PAIR = [member("A", 100, 10), member("B", 100, 10)]


def late_after(scenario, *events):
    """What stands at the end of the input. An engine that is restored from there must say the same."""
    data = scenario.write(*events).data
    engine = driver.start_engine([data], None, None, AS_WRITTEN)
    list(driver.replay(engine, event_files([data]), AS_WRITTEN, pytest.fail))
    engine.cut(engine.now + 3600 * 10**9)
    restored = Engine.restored(STATE.decode(STATE.encode(engine.snapshot()), "a test"), exchange_calendar)
    found, again = (
        [(late.first_day, late.what, *late.families) for group in each.groups for late in group.late_inputs()]
        for each in (engine, restored)
    )
    assert found == again
    return found


@pytest.fixture
def demo(tmp_path):
    return Scenario(tmp_path).add(members=PAIR)


@pytest.mark.parametrize("edition", [1, 2, 3])
def test_mondays_closes_on_wednesday_stand_until_a_confirm(tmp_path, edition):
    demo = Scenario(tmp_path).add(members=PAIR, checks={"edition": edition, "silence_seconds": 0})
    late = [close(EVENING, "A", MON, 99), close(EVENING, "B", MON, 102), close(EVENING, "Z", MON, 1)]
    expected = [(MON, "the official close of A for 2024-01-08", "demo")]
    assert late_after(demo, DAYS, late) == expected
    assert late_after(demo, DAYS, late, through(WED + timedelta(40))) == expected

    confirmed = [DAYS, late, operator("confirm", at(WED, "18:00"), symbol="demo")]
    assert late_after(demo, confirmed, close(at(WED, "19:00"), "A", MON, 99)) == []
    assert late_after(demo, confirmed, close(at(WED, "19:00"), "A", MON, 98)) == expected


def test_a_close_that_changes_nothing_is_no_alarm(demo):
    assert late_after(demo, DAYS, close(EVENING, "A", TUE, 103)) == []
    corrected = close(EVENING, "A", TUE, 104)
    assert late_after(demo, DAYS, corrected) == [(TUE, "the official close of A for 2024-01-09", "demo")]
    assert late_after(demo, DAYS, corrected, close(at(WED, "18:00"), "A", TUE, 103)) == []
    overridden = operator("override", at(TUE, "12:00"), symbol="A", price=103)
    assert late_after(demo, DAYS, overridden, corrected) == []


def test_a_close_at_the_price_that_was_used_counts_if_it_changes_the_status(tmp_path):
    demo = Scenario(tmp_path).add(members=PAIR, checks=CHECKED)
    late = late_after(demo, closes(MON, A=101), close(at(MON, "17:00"), "B", MON, 100))
    assert late == [(MON, "the official close of B for 2024-01-08", "demo")]


def test_so_it_does_for_a_family_that_asks_for_official_closes(tmp_path):
    checks = CHECKED | {"official_closes": True, "silence_seconds": 0}
    demo = Scenario(tmp_path).add(members=PAIR, checks=checks)
    late = late_after(demo, DAYS, close(EVENING, "B", MON, 102))
    assert late == [(MON, "the official close of B for 2024-01-08", "demo")]


def test_it_bears_on_the_families_that_had_the_member_on_that_day(demo):
    demo.add("other", members=[member("B", 100, 10), member("C", 100, 10)], index=[index("OTHER")])
    swaps = [
        action("delete", "A", TUE, families=["demo"]),
        rebalance(TUE, [member("A", 100, 10), member("B", 100, 10)], family="other"),
    ]
    late = late_after(demo, DAYS, swaps, close(EVENING, "A", MON, 99))
    assert late == [(MON, "the official close of A for 2024-01-08", "demo")]


def test_actions_and_rebalances(demo):
    demo.add("price", members=PAIR, index=[index("PRICE")])
    dividend = action("dividend", "A", TUE, ts=EVENING, amount=1)
    review = rebalance(MON, [member("A", 100, 10)], family="price", ts=EVENING)
    assert late_after(demo, DAYS, dividend, review, action("split", "Z", TUE, EVENING, new=2, held=1)) == [
        (TUE, "dividend dividend-A on A", "demo"),
        (TUE, "rebalance review-2024-01-08", "price"),
    ]
    withdrawn = dividend | {"ts": at(WED, "18:00"), "withdrawn": True}
    assert late_after(demo, DAYS, dividend, withdrawn) == []

    applied, amended = dividend | {"ts": at(MON, "09:00")}, dividend | {"amount": 2}
    assert late_after(demo, DAYS, applied, dividend) == []
    assert late_after(demo, DAYS, applied, amended) == [
        (TUE, "the amendment of dividend dividend-A on A", "demo")
    ]
    assert late_after(demo, DAYS, applied, amended, dividend | {"ts": at(THU, "08:00")}) == []


def test_fixings(tmp_path):
    demo = Scenario(tmp_path).add(
        members=PAIR,
        index=[index("USD", currency="USD")],
        fx={"fixing": "WM4PM"},
        start={"fx": {"USDINR": 80}},
    )
    days = [DAYS, fixing(at(TUE, "15:00"), "USDINR", TUE, 81)]
    idle = [fixing(EVENING, "USDINR", TUE, 81), fixing(EVENING, "USDJPY", MON, 150)]
    assert late_after(demo, days, idle, fixing(EVENING, "USDINR", MON, 82, name="ECB")) == []
    assert late_after(demo, days, fixing(EVENING, "USDINR", MON, 80), fixing(EVENING, "USDINR", TUE, 82)) == [
        (MON, "the WM4PM fixing of INRUSD for 2024-01-08", "demo"),
        (TUE, "the WM4PM fixing of INRUSD for 2024-01-09", "demo"),
    ]


def test_settlements(tmp_path):
    """Monday closes on the evening's settlement price, Tuesday not at all, Wednesday on a TWAP."""
    demo = Scenario(tmp_path).add_futures()
    days = [settlement(at(MON, "18:00"), "FH24", MON, 101), trade(at(WED, "10:01"), "FH24", 103)]
    assert (
        late_after(demo, days, settlement(EVENING, "FH24", MON, 101), settlement(EVENING, "FH24", WED, 9))
        == []
    )
    assert late_after(
        demo, days, settlement(EVENING, "FH24", MON, 99), settlement(EVENING, "FH24", TUE, 102)
    ) == [
        (MON, "the settlement price of FH24 for 2024-01-08", "demo"),
        (TUE, "the settlement price of FH24 for 2024-01-09", "demo"),
    ]
