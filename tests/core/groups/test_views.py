"""A view keeps what it needs, or refuses to be read late. With PAIR, the level is 5 * A + 10 * B."""

from datetime import date

import pytest

from streamcalc.core.groups.views import ViewExpired
from streamcalc.core.instants import instant
from streamcalc.core.model.records import Levels, Subject
from tests.support.engines import fed
from tests.support.scenario import MON, TUE, action, at, closes, settlement, trade
from tests.support.worked import prices_of_a


def last_levels(engine, day, clock):
    return [each for each in engine.cut(instant(at(day, clock))) if isinstance(each, Levels)][-1]


def test_a_cut_keeps_its_prices_and_refuses_its_workings_after_the_next(pair):
    engine = fed(pair, prices_of_a(102, 104))
    [group], levels = engine.groups, last_levels(engine, MON, "10:00")
    cut = group.cut(levels)
    assert (cut.workings(0).level, cut.moves(0).price.tolist()) == (1010, [102, 50])

    last_levels(engine, MON, "10:01")
    assert [(symbol, price) for symbol, price, _ in cut.prices()] == [("A", 102), ("B", 50)]
    assert cut.weight(0, Subject("A", [0])) == round(510 / 1010, 6)
    for late in (lambda: cut.workings(0), lambda: cut.moves(0), lambda: group.cut(levels)):
        with pytest.raises(ViewExpired):
            late()


def test_holdings_stay_as_taken_and_a_close_expires_at_the_next_open(pair):
    engine = fed(pair, closes(MON, A=110), action("split", "A", TUE, new=2, held=1))
    last_levels(engine, MON, "16:00")
    [group] = engine.groups
    [close], holdings, basket = group.end_of_day(MON), group.holdings()["demo"], group.basket("demo")
    assert [list(side()[0].prices) for side in (close.closing, close.opening)] == [[110, 50], [55, 50]]

    last_levels(engine, TUE, "10:00")
    assert list(holdings.compositions()[0].prices) == list(basket.closing()[0].prices) == [110, 50]
    for late in (close.closing, close.opening, close.coming, lambda: list(group.end_of_day(MON))):
        with pytest.raises(ViewExpired):
            late()


def test_a_futures_close_that_is_struck_as_the_roll_day_opens_has_its_own_contracts(scenario):
    eve, roll_day = date(2024, 3, 29), date(2024, 4, 1)  # April has another active contract
    opens = at(roll_day, "10:00")
    engine = fed(
        scenario.add_futures(),
        trade(at(date(2024, 3, 8), "10:01"), "FH24", 100),
        settlement(opens, "FM24", eve, 120),
        settlement(opens, "FH24", eve, 110),
    )
    last_levels(engine, roll_day, "10:00")
    [close] = engine.groups[0].end_of_day(eve)
    sides = [[(c.symbol, c.reference, c.weight) for c in side] for side in (close.closing, close.opening)]
    assert sides == [[("FH24", 110, 1)], [("FM24", 120, 1)]]
