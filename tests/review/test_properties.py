from datetime import date
from decimal import Decimal
from fractions import Fraction
from functools import cache

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from streamcalc.core.errors import InputError
from streamcalc.formats.definitions.catalog import find_definition, read_family
from streamcalc.formats.files.read_options import AS_WRITTEN
from streamcalc.formats.review_files import read_securities
from streamcalc.review.candidates import Candidate, ranked
from streamcalc.review.caps import capped
from streamcalc.review.outcome import decide
from streamcalc.review.rulebook import read_rules
from tests.review.support import SELECTION_DAYS, SYNTHETIC, same

TINY = Fraction(1, 10**30)
CAPS_BY_RANK = {
    "digital-india": ["0.08", "0.08", "0.07", "0.065", "0.06", "0.055", "0.05", "0.045"],
    "india-infrastructure": ["0.049"],
    "india-quality": ["1"],
    "india-shariah": ["0.33", "0.19"],
}


def fractions(numbers):
    return {key: Fraction(number) for key, number in numbers.items()}


def filled(sizes, caps):
    """Capping by another route: raise one multiplier until min(cap, multiplier * size) sums to 1."""
    order = sorted(sizes, key=lambda key: caps[key] / sizes[key])
    for full in range(len(order)):
        multiplier = (1 - sum(caps[key] for key in order[:full])) / sum(sizes[key] for key in order[full:])
        weights = {key: min(caps[key], multiplier * sizes[key]) for key in order}
        if sum(weights.values()) == 1:
            return weights
    return None


@given(st.lists(st.tuples(st.integers(1, 10**12), st.integers(1, 60)), min_size=1, max_size=30))
def test_capping(pairs):
    sizes = {str(n): Decimal(size) for n, (size, _) in enumerate(pairs)}
    caps = {str(n): Decimal(cap) / 100 for n, (_, cap) in enumerate(pairs)}
    if sum(caps.values()) < 1:
        with pytest.raises(InputError, match="cannot be met"):
            capped(sizes, caps)
        return
    weights = capped(sizes, caps)
    assert abs(sum(fractions(weights).values()) - 1) < TINY
    assert all(weights[key] <= caps[key] for key in caps)
    assert same(fractions(weights), filled(fractions(sizes), fractions(caps)), TINY)
    assert same(fractions(capped(weights, caps)), weights, TINY)


@cache
def shipped(rulebook):
    path = find_definition(rulebook)
    family = read_family(path)
    rules = read_rules(family, path)
    return family, rules, read_securities(rules.row, SYNTHETIC / rulebook / "universe.csv", AS_WRITTEN)


def disturbed(stock, rng):
    """With other members, and sizes that often tie."""
    price = stock.usd_rate * rng.choice([1, 2, 3])
    shares = Decimal(10 ** rng.choice([8, 9, 9, 9, 9, 9, 9, 10, 11]))
    free_float = Decimal(rng.choice(["0.25", "0.5", "0.333"]))
    return replace(stock, price=price, shares=shares, free_float=free_float, member=rng.random() < 0.25)


@pytest.mark.parametrize("rulebook", SELECTION_DAYS)
@settings(max_examples=20)
@given(rng=st.randoms(use_true_random=True))
def test_any_review(rulebook, rng):
    family, rules, universe = shipped(rulebook)
    universe = [disturbed(stock, rng) for stock in universe]
    day = date.fromisoformat(SELECTION_DAYS[rulebook])
    outcome = decide(family, rules, universe, day)
    weights = {member.symbol: Fraction(member.weight) for member in outcome.members}
    assert abs(sum(weights.values()) - 1) < 1e-18

    rates = {stock.symbol: Fraction(stock.usd_rate) for stock in universe}
    sizes = {m.symbol: Fraction(m.price * m.shares * m.free_float) / rates[m.symbol] for m in outcome.members}
    caps = CAPS_BY_RANK[rulebook]
    for rank, symbol in enumerate(sorted(sizes, key=lambda symbol: (-sizes[symbol], symbol))):
        assert 0 < weights[symbol] <= Fraction(caps[min(rank, len(caps) - 1)])

    held = {m.symbol: sizes[m.symbol] * Fraction(m.cap_factor) for m in outcome.members}
    total = sum(held.values())
    assert same({symbol: value / total for symbol, value in held.items()}, weights, 1e-12)
    assert max(member.cap_factor for member in outcome.members) == 1

    rng.shuffle(universe)
    shuffled = decide(family, rules, universe, day)
    assert (shuffled.members, shuffled.reserves) == (outcome.members, outcome.reserves)
    assert shuffled.decision_columns() == outcome.decision_columns()


@given(
    st.lists(st.tuples(st.sampled_from([None, -1, 0, 1, 2]), st.integers(1, 3)), max_size=12), st.randoms()
)
def test_ties_in_a_ranking_go_to_the_larger_cap_and_then_to_the_symbol(rows, draw):
    one, values = Decimal(1), {f"S{n:02}": value for n, (value, _) in enumerate(rows)}
    stocks = [
        Candidate(symbol, None, "XNSE", "INR", "IN", one, one, Decimal(shares), one, False)
        for symbol, (_, shares) in zip(values, rows, strict=True)
    ]
    expected = sorted(stocks, key=lambda s: (-(values[s.symbol] or 0), -s.shares, s.symbol))
    draw.shuffle(stocks)
    assert ranked(stocks, by=lambda stock: values[stock.symbol]) == expected
