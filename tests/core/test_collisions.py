"""Actions, amendments, renames, overrides and rebalances that meet, in seeded random markets."""

from collections import Counter
from fractions import Fraction
from random import Random

import pytest

from tests.core.test_sameness import in_batches
from tests.support import event_reference
from tests.support.collisions import DAYS, KINDS, Collisions

STILL, MOVING, RESTARTED = range(100), range(1000, 1100), range(2000, 2020)
HALF_A_DIGIT = Fraction(1, 2 * 10**6)


def replayed(market):
    run = market.scenario.run(market.events, levels_only=True)
    assert run.rejects == []
    return run


@pytest.mark.parametrize("seed", STILL)
def test_no_gross_level_moves_when_prices_move_only_by_the_terms(scenario, seed):
    run = replayed(Collisions(Random(seed), scenario, moving=False))
    assert [record["level"] for record in run.priced("GTR")] == [1000] * 3 * len(DAYS)


@pytest.mark.parametrize("seed", MOVING)
def test_every_close_equals_the_reference(scenario, seed):
    run = replayed(Collisions(Random(seed), scenario, moving=True))
    expected = event_reference.closes(scenario.data)
    assert len(expected) == 3 * len(DAYS)
    for (name, day), level in expected.items():
        assert abs(Fraction(run.close(name, day)) - level) <= HALF_A_DIGIT, (name, day, float(level))


@pytest.mark.parametrize("seed", RESTARTED)
def test_a_restart_at_every_cut_changes_no_byte(scenario, seed):
    market = Collisions(Random(seed), scenario, moving=True)
    whole = replayed(market)
    assert in_batches(market, lambda: market.draw.randint(1, 30), restoring=True) == whole.lines


@pytest.mark.parametrize(("seeds", "moving"), [(STILL, False), (MOVING, True)])
def test_the_events_do_meet(scenario, seeds, moving):
    markets = [Collisions(Random(seed), scenario, moving=moving) for seed in seeds]
    kinds = {*KINDS} - (set() if moving else {"dividend_correction"})
    wanted = {f"{kind} since as_of" for kind in kinds} | {f"{kind} beside another" for kind in kinds}
    wanted |= {"order", "amendment", "withdrawal", "joins", "under an old symbol", "override"}
    wanted |= {"action under an override", "unlisted child at a rebalance", "listed under a later symbol"}
    wanted |= {"parent_only", "add", "add_then_remove"}
    for by_shares in (False, True):
        seen = sum((market.seen for market in markets if market.by_shares == by_shares), Counter())
        assert wanted - {*seen} == set()
