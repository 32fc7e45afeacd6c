"""Spoils a synthetic futures market around a roll, and follows the level to the end."""

from decimal import Decimal
from random import Random

import pytest

from tests.support.rolling import DAYS, H, M, closing_verdicts, define, market
from tests.support.scenario import at, settlement

SEEDS = range(30)
FACTORS = (0.001, 0.01, 0.1, 0.5, 0.6, 0.71, 1.33, 1.7, 2, 10, 100)

MATERIAL = Decimal("0.001")


def clean_prices(draw):
    price, prices = 100, {}
    for day in DAYS:
        price *= 1 + draw.uniform(-0.02, 0.02)
        trend = draw.uniform(-0.003, 0.003)
        for contract, basis in ((H, 1), (M, 1 + draw.uniform(0.01, 0.02))):
            prices[day, contract] = [round(price * basis * (1 + trend * n), 2) for n in range(10)]
    return prices


def spoil(draw, prices):
    """Changes `prices`, and returns any settlement prices. No ordinary jump lasts, to be borne out."""
    first, settled = draw.randint(1, 2), []
    for n in draw.sample(range(first, 6, 2), draw.randint(1, 2)):
        day, shared = DAYS[n], draw.choice(FACTORS)
        for contract in draw.choice([[H], [M], [H, M]]):
            own, factor = prices[day, contract], draw.choice([shared, draw.choice(FACTORS)])
            match draw.choice(["wild", "rejected", "stops", "jumps", "unit", "settlement"]):
                case "wild":
                    for k in draw.sample(range(10), draw.choice([1, 1, 2, 5, 8])):
                        own[k] *= factor
                case "rejected":
                    for k in draw.sample(range(10), draw.randint(1, 9)):
                        own[k] = draw.choice([0, -own[k], "x"])
                case "stops":
                    del own[draw.randint(1, 5) :]
                case "jumps":
                    own[:] = [price * factor for price in own]
                case "unit":
                    for later in DAYS[n : n + draw.randint(1, 2)]:
                        prices[later, contract] = [price * 100 for price in prices[later, contract]]
                case "settlement":
                    came = at(day, draw.choice(["15:00", "19:00"]))
                    settled.append(settlement(came, contract, day, own[-1] * factor))
                    own.clear()
    return settled


@pytest.mark.parametrize("seed", SEEDS)
def test_no_close_is_firm_while_it_is_materially_wrong(scenario, seed):
    draw = Random(seed)
    define(scenario, roll_days=draw.choice([1, 1, 2, 3, 4]))
    prices = clean_prices(draw)
    clean = scenario.run(market(prices, DAYS), closes_only=True)
    assert closing_verdicts(clean) == "F" * len(DAYS)

    settled = spoil(draw, prices)
    spoiled = scenario.run(market(prices, DAYS), settled, closes_only=True)
    for right, close in zip(clean.closes("ER"), spoiled.of("ER", "close"), strict=True):
        assert close["status"] != "firm" or abs(close["level"] / right - 1) <= MATERIAL, close
