from fractions import Fraction

import pytest

from streamcalc.core.errors import InputError
from tests.review.support import ladder, name, names, same, stock

BOOK = "digital-india"
MEMBER = {"member": True}
NEW = {"new_listing": True} | dict.fromkeys(
    ("advt_3m_q1", "advt_3m_q2", "monthly_shares_q1", "monthly_shares_q2"), ""
)
IN_USD = {"currency": "USD", "price": 1, "usd_rate": 1}


def others():
    return ladder(BOOK, [1000] * 20)


def advt(*quarters):
    return dict(zip(("advt_3m", "advt_3m_q1", "advt_3m_q2"), quarters, strict=True))


def monthly(*quarters):
    return dict(zip(("monthly_shares", "monthly_shares_q1", "monthly_shares_q2"), quarters, strict=True))


@pytest.mark.parametrize(
    ("changes", "failure"),
    [
        ({"theme_revenue": "0.5"}, None),
        ({"theme_revenue": "0.49", "telecom_revenue": "0.49"}, "theme_revenue 0.49 is below 0.5"),
        ({"theme_revenue": "0.25"} | MEMBER, None),
        ({"theme_revenue": "0.24"} | MEMBER, "theme_revenue 0.24 is below 0.25"),
        ({"theme_revenue": "", "telecom_revenue": "0.5"}, None),
        ({"theme_revenue": 0, "telecom_revenue": "0.25"} | MEMBER, None),
        ({"theme_revenue": 0, "telecom_revenue": "0.24"} | MEMBER, "telecom_revenue 0.24"),
        ({"theme_revenue": 0, "telecom_rank": 10}, None),
        ({"theme_revenue": 0, "telecom_rank": 11}, "telecom_rank 11 is above 10"),
        ({"country": "US"}, "country US"),
        ({"security_type": "lp"}, "security_type lp"),
        ({"exchange": "XBOM"}, "exchange XBOM is excluded"),
        ({"exchange": "XDFM"}, "exchange XDFM is excluded"),
        ({"exchange": "XHKG"}, None),
        ({"free_float": "0.1"}, None),
        ({"free_float": "0.099"}, "free_float"),
        ({"shares": 150_000_001}, None),
        ({"shares": 150_000_000}, "market cap 150000000 is not above 150000000"),
        (advt(10**6, 10**6, 10**6) | monthly(250_000, 250_000, 250_000), None),
        *(({column: 999_999}, f"{column} 999999") for column in advt(0, 0, 0)),
        *(({column: 249_999}, f"{column} 249999") for column in monthly(0, 0, 0)),
        ({"advt_3m_q2": ""}, "advt_3m_q2 is missing"),
        ({"free_float": "0.05"} | MEMBER, None),
        ({"free_float": "0.049"} | MEMBER, "free_float"),
        ({"shares": 75_000_001} | MEMBER, None),
        ({"shares": 75_000_000} | MEMBER, "market cap"),
        (advt("", 200_000, 200_000) | MEMBER, None),
        (advt(10**7, 199_999, 199_999) | MEMBER, "fails 2 of 3 tests and must pass 2"),
        (advt(200_000, 0, 600_000) | monthly(0, 0, 0) | MEMBER, None),
        (advt(599_999, 599_999, 599_999) | monthly(0, 200_000, 0) | MEMBER, None),
        (advt(599_999, 599_999, 599_999) | monthly(199_999, 199_999, 199_999) | MEMBER, "fails 6 of 6"),
        (NEW | {"advt_3m": 10**6, "monthly_shares": 250_000}, None),
        (NEW | {"advt_3m": 999_999}, "advt_3m 999999"),
        (NEW | {"monthly_shares": 249_999}, "monthly_shares 249999"),
        (NEW | {"shares": 150_000_000}, "market cap"),
        (NEW | {"free_float": "0.099"}, "free_float"),
        (NEW | MEMBER, None),
        (NEW | MEMBER | {"advt_3m": 999_999}, "fails 2 of 3"),
    ],
)
def test_screens(review, changes, failure):
    review(BOOK, [*others(), stock(BOOK, "X", **changes)]).assert_screened("X", failure)


@pytest.mark.parametrize("labelled", [True, False])
@pytest.mark.parametrize(
    ("a_is_member", "b_shares", "kept"),
    [(False, 1_000_000_001, "B"), (True, 1_249_999_999, "A"), (True, 1_250_000_000, "B")],
)
def test_a_larger_share_class_replaces_a_member_at_25_percent(review, labelled, a_is_member, b_shares, kept):
    classes = [stock(BOOK, "A", member=a_is_member), stock(BOOK, "B", shares=b_shares)]
    classes = [row | {"company": "Twin", "share_class": row["symbol"] if labelled else ""} for row in classes]
    done = review(BOOK, others() + classes)
    assert done.selected & {"A", "B"} == {kept}
    assert done.reason("A" if kept == "B" else "B").startswith("share class")
    assert not done.reserves


def test_a_larger_class_must_pass_the_tests_for_entry(review):
    classes = [stock(BOOK, "A", member=True), stock(BOOK, "B", 5000, advt_3m=999_999)]
    done = review(BOOK, others() + [row | {"company": "Twin"} for row in classes])
    assert done.selected & {"A", "B"} == {"A"}


LISTINGS = {  # in the order in which they are preferred
    "NASDAQ": {"exchange": "XNAS", "security_type": "adr", "advt_3m": 3 * 10**6} | IN_USD,
    "NYSE": {"exchange": "XNYS", "security_type": "adr", "advt_3m": 2 * 10**6} | IN_USD,
    "IOB": {"exchange": "XLON", "security_type": "gdr", "advt_3m": 4 * 10**6} | IN_USD,
    "HOME": {"advt_3m": 5 * 10**6, "member": True, "shares": 9 * 10**9},
    "SINGAPORE": {"exchange": "XSES", "advt_3m": 7 * 10**6} | IN_USD,
    "LONDON": {"exchange": "XLON", "advt_3m": 6 * 10**6} | IN_USD,
}


@pytest.mark.parametrize("first", range(5))
def test_pricing_source(review, first):
    symbols = list(LISTINGS)[first:]
    done = review(BOOK, others() + [stock(BOOK, s, company="Global", **LISTINGS[s]) for s in symbols])
    assert done.selected & set(symbols) == {symbols[0]}
    assert all(done.reason(symbol).startswith("pricing source") for symbol in symbols[1:])


def test_the_class_is_chosen_before_its_pricing_source(review):
    listings = [
        stock(BOOK, "A", 2000, share_class="A"),
        stock(BOOK, "B", 1000, share_class="B", **LISTINGS["NYSE"]),
    ]
    assert review(BOOK, others() + [row | {"company": "Twin"} for row in listings]).selected & {"A", "B"} == {
        "A"
    }


# Of a hundred equal stocks, the n-th has n - 1 percent ahead of it.
@pytest.mark.parametrize(
    ("members", "selected"),
    [
        ((), range(1, 96)),
        ((98,), [*range(1, 95), 98]),
        ((99,), range(1, 96)),
        (range(94, 101), [*range(1, 91), *range(94, 99)]),
        (range(92, 101), [*range(1, 91), *range(92, 99)]),
    ],
)
def test_coverage_of_90_95_and_98(review, members, selected):
    rows = [row | {"price": 100} for row in ladder(BOOK, [1000] * 100, members)]  # 100/83 does not end
    done = review(BOOK, rows)
    assert done.selected == names(*selected)
    assert done.reserves == sorted(names(*range(1, 101)) - done.selected)


@pytest.mark.parametrize(("cumulative", "inside"), [("before", True), ("including", False)])
def test_a_stock_that_straddles_the_line(review, cumulative, inside):
    done = review(BOOK, ladder(BOOK, [1000] * 99, members=[98]), cumulative=f'"{cumulative}"')
    assert ("S098" in done.selected) == inside  # from 97.98% to 98.99%


@pytest.mark.parametrize(("eligible", "count"), [(34, 34), (35, 35), (36, 35)])
def test_at_least_35(review, eligible, count):
    done = review(BOOK, ladder(BOOK, [10**6, *range(300, 301 - eligible, -1)]))
    assert done.selected == names(*range(1, count + 1))
    assert ("fewer than the rulebook's 35" in done.stderr) == (eligible < 35)


def test_the_cap_ladder(review):
    done = review(BOOK, ladder(BOOK, [*range(90_000, 81_000, -1000), *[200] * 26]))
    percents = ["8", "8", "7", "6.5", "6", "5.5", "5", "4.5", "4.5", *[Fraction(45, 26)] * 26]
    assert same(done.weights, {name(n): Fraction(p) / 100 for n, p in enumerate(percents, 1)})


def test_weights_just_under_the_ladder_are_left_alone(review):
    sizes = [7999, 7998, 6999, 6499, 5999, 5499, 4999, 4499, *[1834] * 26, 1825]
    done = review(BOOK, ladder(BOOK, sizes))
    assert same(done.weights, {name(n): Fraction(size, 100_000) for n, size in enumerate(sizes, 1)})
    assert {row["cap_factor"] for row in done.proforma.values()} == {"1"}


def test_19_members_fill_the_ladder_exactly_and_18_cannot(review):
    percents = ["8", "8", "7", "6.5", "6", "5.5", "5", *["4.5"] * 12]
    done = review(BOOK, ladder(BOOK, range(1019, 1000, -1)))
    assert done.weights == {name(n): Fraction(p) / 100 for n, p in enumerate(percents, 1)}
    with pytest.raises(InputError, match=r"sum to 95\.5%"):
        review(BOOK, ladder(BOOK, [1000] * 18))


def test_weights_rest_on_the_rounded_float_and_price(review):
    done = review(BOOK, [*ladder(BOOK, [1000] * 34), stock(BOOK, "X", free_float="0.125", price="83.00004")])
    assert (done.proforma["X"]["free_float"], done.proforma["X"]["price"]) == ("0.13", "83.0000")
    assert abs(done.weights["X"] - Fraction(130, 34_130)) < 1e-18
