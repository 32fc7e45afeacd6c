"""What an equity group shows to indices that derive from it: dividends in points, and weights by currency."""

from decimal import Decimal
from fractions import Fraction
from random import Random

import pytest

from streamcalc.core.instants import instant
from streamcalc.core.model.records import Levels
from tests.support.collisions import DAYS, Collisions
from tests.support.dividend_reference import dividend_points
from tests.support.engines import fed
from tests.support.scenario import MON, TUE, action, at, closes, member

MEMBERS = [member("A", 100, 10), member("B", 50, 20)]  # worth 2000, so the divisor is 2


def cuts(engine, last_day):
    while engine.next_cut <= instant(at(last_day, "16:00")):
        for levels in engine.cut(engine.next_cut):
            if isinstance(levels, Levels) and engine.groups[0].stands_at(levels):
                yield engine.groups[0].cut(levels)


def points(cut, row=0):
    return sum(each.points for each in cut.dividends(row))


@pytest.mark.parametrize(
    "seed", [*range(12), *(pytest.param(n, marks=pytest.mark.long) for n in range(12, 200))]
)
def test_the_points_equal_the_reference_for_every_return_type(scenario, seed):
    engine = fed(scenario, Collisions(Random(seed), scenario, moving=True).events)
    found = {
        (series.id, cut.levels.date): Fraction(points(cut, row))
        for cut in cuts(engine, DAYS[-1])
        if cut.levels.close
        for row, series in enumerate(cut.levels.series)
    }
    expected = dividend_points(scenario.data)
    assert found.keys() == expected.keys()
    assert [key for key in found if abs(found[key] - expected[key]) > Fraction(1, 10**25)] == []


def test_a_dividend_that_comes_at_midday_counts_from_the_next_cut_and_for_that_day_alone(scenario):
    scenario.add(members=MEMBERS)
    late = action("dividend", "B", MON, ts=at(MON, "10:00:30"), amount=1)
    engine = fed(scenario, action("dividend", "A", MON, amount=3), late)
    assert [points(cut) for cut in cuts(engine, TUE)] == [15, 25, 25, 25, 0, 0, 0, 0]


def test_a_dividend_that_is_passed_over_counts_only_by_its_correction(scenario):
    scenario.add(members=MEMBERS, actions={"late_dividends": "pass_over"})
    late = action("dividend", "A", MON, ts=at(MON, "10:00:30"), amount=3)
    mended = action("dividend_correction", "A", TUE, ts=at(MON, "17:00"), amount=3, corrects="dividend-A")
    engine = fed(scenario, late, mended)
    assert [points(cut) for cut in cuts(engine, TUE) if cut.levels.close] == [0, 15]


def test_pence_count_as_pounds_among_the_weights(scenario):
    members = [
        member("A", 100, 10),
        member("B", 500, 1, currency="GBX"),
        member("C", 25, 1, currency="GBP"),
    ]
    scenario.add(members=members, start={"fx": {"GBPINR": 100}})
    [close] = [cut for cut in cuts(fed(scenario, closes(MON, A=200)), MON) if cut.levels.close]
    assert close.workings(0).currency_weights == {"GBP": Decimal("0.6"), "INR": Decimal("0.4")}
