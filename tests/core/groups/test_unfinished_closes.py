"""Which days a family is known to have no close for."""

import pytest

from streamcalc.core.engine import Engine
from streamcalc.core.instants import instant
from streamcalc.core.model.events import Reject
from streamcalc.formats.definitions.calendar_library import exchange_calendar
from streamcalc.formats.stored.journal import CHECKPOINT, Checkpoint
from tests.support.engines import fed
from tests.support.scenario import MON, THU, TUE, WED, action, at, index, member, operator, settlement, trade

HOLD = operator("hold", at(MON, "10:01"), family="demo")


def missing(engine, ts):
    assert not [each for each in engine.cut(instant(ts)) if isinstance(each, Reject) and not each.family]
    return dict(engine.groups[0].missing_closes)


@pytest.fixture
def two(scenario):
    return scenario.add("demo", [member("A", 100, 1)]).add("other", [member("B", 100, 1)], index=[index("O")])


def test_each_close_that_a_hold_covers_is_missing_through_a_restart_until_a_confirm(two):
    resume = operator("resume", at(WED, "10:01"), family="demo")
    engine = fed(two, HOLD, resume, operator("confirm", at(THU, "12:00"), symbol="demo"))
    assert missing(engine, at(MON, "15:59")) == {}
    assert missing(engine, at(WED, "16:00")) == {"demo": (MON, TUE)}
    stored = CHECKPOINT.decode(
        CHECKPOINT.encode(Checkpoint(engine.snapshot(), {}, "event", 0)), "a checkpoint"
    )
    engine = Engine.restored(stored.snapshot, exchange_calendar)
    assert missing(engine, at(THU, "11:59")) == {"demo": (MON, TUE)}
    assert missing(engine, at(THU, "12:00")) == {}


def test_a_hold_that_ends_before_the_close_leaves_none_missing(two):
    engine = fed(two, HOLD, operator("resume", at(MON, "15:59"), family="demo"))
    assert missing(engine, at(TUE, "16:00")) == {}


def test_a_fault_leaves_one_and_a_confirm_of_a_member_does_not_accept_it(two):
    engine = fed(
        two, action("dividend", "A", MON, amount=500), operator("confirm", at(MON, "17:00"), symbol="A")
    )
    assert missing(engine, at(MON, "18:00")) == {"demo": (MON,)}


@pytest.mark.parametrize(
    ("events", "days"),
    [
        ([], {"demo": (MON,)}),
        ([trade(at(MON, "10:00:30"), "FH24", 101), HOLD], {"demo": (MON,)}),
        ([settlement(at(MON, "20:00"), "FH24", MON, 101)], {}),
    ],
)
def test_a_futures_day_is_missing_once_it_can_no_longer_close(scenario, events, days):
    engine = fed(scenario.add_futures(), operator("confirm", at(MON, "09:00"), symbol="FH24"), *events)
    assert missing(engine, at(TUE, "10:00")) == days
