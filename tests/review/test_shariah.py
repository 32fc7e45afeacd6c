from fractions import Fraction

import pytest

from streamcalc.core.errors import InputError
from tests.review.support import ladder, name, names, same, stock

BOOK = "india-shariah"


def by_liquidity(members=()):
    """Forty stocks. The more one trades the smaller it is, so a ranking by size would show."""
    rows = ladder(BOOK, range(1001, 1041), members)
    return [row | {"advt_6m": 10**7 - n} for n, row in enumerate(rows)]


@pytest.mark.parametrize(
    ("changes", "failure"),
    [
        ({"non_trading_days": 10}, None),
        ({"non_trading_days": 11}, "non_trading_days 11 is above 10"),
        ({"advt_6m": 250_000}, None),
        ({"advt_6m": "249999.99"}, "advt_6m 249999.99 is below 250000"),
        ({"advt_6m": "249999.99", "member": True}, "advt_6m"),
        ({"advt_6m": ""}, "advt_6m is missing"),
        ({"bse_listed": False}, "bse_listed is false"),
        ({"in_parent": False, "member": True}, "in_parent is false"),
    ],
)
def test_screens(review, changes, failure):
    review(BOOK, [*by_liquidity(), stock(BOOK, "X", **changes)]).assert_screened("X", failure)


@pytest.mark.parametrize(
    ("members", "selected"),
    [
        ((), range(1, 31)),
        ((36,), [*range(1, 30), 36]),
        ((37,), range(1, 31)),
        (range(31, 37), [*range(1, 25), *range(31, 37)]),
        (range(25, 41), range(1, 31)),
        (range(30, 37), [*range(1, 25), *range(30, 36)]),
    ],
)
def test_buffer_of_24_and_36(review, members, selected):
    assert review(BOOK, by_liquidity(members)).selected == names(*selected)


def test_open_places_can_go_by_size_instead(review):
    done = review(BOOK, by_liquidity(members=[40]), fill_by='"float_cap"')
    assert done.selected == names(*range(1, 25), *range(34, 40))


def test_reserves_are_the_eligible_rest_by_value_traded(review):
    assert review(BOOK, by_liquidity([33])).reserves == [name(n) for n in range(30, 41) if n != 33]


def test_ties_go_to_float_cap_and_then_to_the_symbol(review):
    tied = [stock(BOOK, "C", 10), stock(BOOK, "B", 20, free_float="0.5"), stock(BOOK, "D", 11)]
    assert review(BOOK, ladder(BOOK, [1000] * 30) + tied).reserves == ["D", "B", "C"]


@pytest.mark.parametrize(
    ("sizes", "percents"),
    [
        ([33, 19, 16, 16, 16], [33, 19, 16, 16, 16]),
        ([340, 165, 165, 165, 165], [33, *["16.75"] * 4]),
        ([28, 24, 16, 16, 16], [Fraction(81 * 28, 76), 19, *[Fraction(81 * 16, 76)] * 3]),
        # Capping the first lifts the second over 19%; in the last case, that lifts the third too.
        (
            [600, 120, 110, 90, 80],
            [33, 19, Fraction(48 * 11, 28), Fraction(48 * 9, 28), Fraction(48 * 8, 28)],
        ),
        ([600, 130, 110, 85, 75], [33, 19, 19, Fraction(29 * 85, 160), Fraction(29 * 75, 160)]),
    ],
)
def test_caps_of_33_and_19(review, sizes, percents):
    done = review(BOOK, ladder(BOOK, sizes))
    assert same(done.weights, {name(n): Fraction(p) / 100 for n, p in enumerate(percents, 1)})
    assert "only 5 qualify" in done.stderr


def test_the_33_goes_to_the_largest_at_the_weighting_days_prices(review):
    rows = ladder(BOOK, [500, 490, 50, 50, 50])
    prices = [{"symbol": name(n), "price": 90 if n == 2 else 83, "usd_rate": 83} for n in range(1, 6)]
    weights = review(BOOK, rows, prices=prices).weights
    assert (weights["S001"], weights["S002"]) == (Fraction("0.19"), Fraction("0.33"))


def test_four_members_cannot_meet_the_caps(review):
    with pytest.raises(InputError, match=r"caps cannot be met.* 4 selected securities sum to 90%"):
        review(BOOK, ladder(BOOK, [4, 3, 2, 1]))
