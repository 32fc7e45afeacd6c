"""A rebalance to the basket of its own `as_of` changes nothing, whatever actions have come since."""

from datetime import date, time, timedelta
from decimal import Decimal
from random import Random

import pytest

from tests.support.random_actions import ABROAD, KINDS, RandomActions
from tests.support.scenario import at, index, member, rebalance

DAYS = [day for n in range(13) if (day := date(2024, 1, 24) + timedelta(n)).weekday() < 5]  # a month ends
# Under the method shares, cash that is reinvested changes the basket's shares but not a list's.
REINVESTED = ("special_dividend", "dividend_correction")


@pytest.mark.parametrize("seed", range(40))
def test_no_close_moves(scenario, seed):
    draw, by_shares = Random(seed), seed % 4 == 0
    kinds = [kind for kind in KINDS if not (by_shares and kind in REINVESTED)]
    market = RandomActions(
        draw, DAYS, "demo", "ABCDEFGH", kinds, ("add",) if by_shares else ("add", "parent_only")
    )
    scenario.add(
        members=[member(s, market.prices[DAYS[0]][s], draw.randrange(100, 1000), **ABROAD) for s in "ABCDEF"],
        method="shares" if by_shares else "divisor",
        decimals=8,
        start={"date": DAYS[0]},
        schedule={"timezone": "Europe/Berlin", "close": time(18), "until": time(10)},
        actions={"share_changes": draw.choice(("on_ex_date", "monthly", "monthly", "never"))},
        index=[index("PR", currency="USD")],
    )
    alone = scenario.run(market.events)
    as_of, effective = sorted(draw.sample(DAYS[1:-2], 2))
    listed = [
        member(symbol, None, **{key: row[key] for key in ("shares", "free_float", "cap_factor")}, **ABROAD)
        for symbol, row in alone.holdings("PR", as_of).items()
    ]
    review = rebalance(effective, listed, ts=at(as_of, "19:00", "Europe/Berlin"), as_of=as_of)
    rebalanced = scenario.run(market.events, review, levels_only=True)
    assert len(alone.closes("PR")) == len(DAYS) - 1
    assert rebalanced.closes("PR") == pytest.approx(alone.closes("PR"), abs=Decimal("1e-5"))
