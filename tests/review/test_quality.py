from fractions import Fraction

import pytest

from tests.review.support import ladder, name, names, same, stock

BOOK = "india-quality"
BEFORE_2017 = "2016-05-31"
METRICS = ("roe", "eps_growth", "debt_equity", "stability")


def pool(large=(), members=(), count=75):
    """Sizes in basis points of the total, the rest equal. Scores tie, so size and symbol rank them."""
    rest = count - len(large)
    sizes = [size * rest for size in large] + [10_000 - sum(large)] * rest
    return ladder(BOOK, sizes, members)


def group(done, number):
    return {symbol for symbol, row in done.decisions.items() if row["group"] == str(number)}


def with_groups(rows, group_1):
    return [
        row | ({"group": 1, "member": True} if n in group_1 else {"group": 2})
        for n, row in enumerate(rows, 1)
    ]


@pytest.mark.parametrize(
    ("changes", "failure"),
    [
        (dict.fromkeys(("advt_1m", "advt_6m", "mdvt_1m", "mdvt_6m"), 1_500_000), None),
        *(({c: 1_499_999, "member": True}, c) for c in ("advt_1m", "advt_6m", "mdvt_1m", "mdvt_6m")),
        ({"in_parent": False}, "in_parent"),
        ({"exchange": "XBOM"}, None),
        ({"exchange": "XNYS"}, "exchange XNYS"),
        ({"red_flag": True, "foreign_room": 0, "net_income": ""}, None),
    ],
)
def test_screens(review, changes, failure):
    review(BOOK, [*pool(count=40), stock(BOOK, "X", **changes)]).assert_screened("X", failure)


@pytest.mark.parametrize(
    ("members", "expected"),
    [
        ((), range(1, 76)),
        ((100,), [*range(1, 75), 100]),
        ((101,), range(1, 76)),
        ((75, 76, 90), [*range(1, 73), 75, 76, 90]),
    ],
)
def test_the_top_75_and_its_buffer(review, members, expected):
    done = review(BOOK, ladder(BOOK, range(2000, 1890, -1), members))
    assert group(done, 1) | group(done, 2) == names(*expected)


@pytest.mark.parametrize(("second", "expected"), [(2000, (1, 2)), (2001, (1,))])
def test_group_1_of_a_first_selection_ends_at_50_percent(review, second, expected):
    assert group(review(BOOK, pool([3000, second])), 1) == names(*expected)


@pytest.mark.parametrize(
    ("second", "was_in", "is_in"),
    [(2500, True, True), (2501, True, False), (1500, False, True), (1501, False, False)],
)
def test_group_1_is_left_beyond_55_and_joined_within_45(review, second, was_in, is_in):
    done = review(BOOK, with_groups(pool([3000, second]), [1, 2] if was_in else [1]))
    assert ("S002" in group(done, 1)) == is_in


def test_group_1_loses_its_smallest_beyond_13(review):
    assert group(review(BOOK, with_groups(pool(), [13, 14])), 1) == names(*range(1, 14))


def test_members_without_groups_are_warned_of(review):
    assert "no group" in review(BOOK, pool(members=[1])).stderr


def test_scores(review):
    def roes(*years):
        return {f"roe_{n}": years[n - 1] if n <= len(years) else "" for n in range(1, 6)}

    rows = [
        stock(BOOK, "A", net_income=30, debt=0, eps=-5, eps_prev=-10, **roes("0.1", "0.2", "0.3")),
        stock(BOOK, "B", net_income=10, equity=30, debt=30, eps=3, eps_prev=2, **roes("0.1", "0.1")),
        stock(BOOK, "C", net_income=1, equity=3, debt=6, eps=1, eps_prev=0, **roes("0.2", "0.4", "0.3")),
        stock(BOOK, "D", net_income=-90, equity=-100, eps=9, **roes("0.01", "0.01", "0.21", "0.21", "0.11")),
        stock(BOOK, "E", net_income=-5, debt="", eps="", **roes("0.01", "0.01", "0.2", "0.2")),
        stock(BOOK, "F", equity=0, eps=30),
    ]
    done = review(BOOK, rows)
    scores = {s: [int(row[f"{metric}_score"]) for metric in METRICS] for s, row in done.decisions.items()}
    # The sample deviations of A, C and D tie at 0.1. Divided by n, D's would be the larger.
    assert scores == {
        "A": [4, 5, 6, 5],
        "B": [6, 5, 5, 1],
        "C": [6, 1, 4, 5],
        "D": [1, 3, 1, 5],
        "E": [3, 1, 1, 2],
        "F": [1, 6, 1, 6],
    }
    assert Fraction(done.decisions["A"]["stability"]) == Fraction("0.1")
    composites = {symbol: Fraction(row["composite"]) for symbol, row in done.decisions.items()}
    expected = {s: Fraction(a + b, 3) + Fraction(c + d, 6) for s, (a, b, c, d) in scores.items()}
    assert same(composites, expected)


# Group 1 is the first thirteen, so rank r in group 2 is position 13 + r, and it has 17 places.
@pytest.mark.parametrize(
    ("member_ranks", "selected_ranks"),
    [
        ((), range(1, 18)),
        ((30,), [*range(1, 17), 30]),
        ((31,), range(1, 18)),
        (range(12, 31), range(12, 31)),
    ],
)
def test_group_2_keeps_members_down_to_rank_30_even_beyond_30_in_all(review, member_ranks, selected_ranks):
    done = review(BOOK, pool(members=[13 + rank for rank in member_ranks]))
    assert done.selected == names(*range(1, 14), *(13 + rank for rank in selected_ranks))


def test_weights_rise_evenly_with_the_score_in_each_group(review):
    rows = [row | {"net_income": n} for n, row in enumerate(pool([2000, 1500, 1450]), 1)]  # the last is best
    done = review(BOOK, rows)
    group_1 = {"S001": "0.11", "S002": "0.165", "S003": "0.22"}
    group_2 = {name(49 + n): Fraction("0.505") * (1 + Fraction(n, 26)) / Fraction("40.5") for n in range(27)}
    assert same(done.weights, group_1 | group_2)
    assert done.reserves == [name(n) for n in range(48, 3, -1)]


@pytest.mark.parametrize(("largest", "weight"), [(5000, Fraction(1, 2)), (5001, Fraction(2, 45))])
def test_group_1_of_one_or_of_none(review, largest, weight):
    assert abs(review(BOOK, pool([largest])).weights["S001"] - weight) < 1e-18


def test_index_shares_are_frozen_with_factors_of_1(review):
    rows = [row | {"price": 50 + n, "free_float": "0.5"} for n, row in enumerate(pool())]
    done = review(BOOK, rows)
    values = {
        member["symbol"]: Fraction(member["shares"] * member["price"]) for member in done.event["members"]
    }
    assert same({symbol: value / sum(values.values()) for symbol, value in values.items()}, done.weights)
    assert {(member["free_float"], member["cap_factor"]) for member in done.event["members"]} == {(1, 1)}


@pytest.mark.parametrize(
    ("changes", "failure"),
    [
        ({"in_parent": False}, None),
        ({"mdvt_6m": 1_499_999}, "mdvt_6m"),
        ({"foreign_room": "0.075"}, None),
        ({"foreign_room": "0.074", "member": True}, "foreign_room"),
        ({"foreign_room": "0.074", "has_receipt": True}, "foreign_room"),
        ({"foreign_room": "0.074", "has_receipt": True, "member": True}, None),
        ({"foreign_available": "0.02"}, None),
        ({"foreign_available": "0.019"}, "foreign_available"),
        ({"red_flag": True}, "red_flag is true"),
        ({"exchange": "XBOM"}, None),
        ({"exchange": "XBOM", "company": "S001"}, "listing on XNSE"),
    ],
)
def test_the_universe_before_may_2017(review, changes, failure):
    done = review(BOOK, [*pool(count=40), stock(BOOK, "X", **changes)], BEFORE_2017)
    done.assert_screened("X", failure)


@pytest.mark.parametrize(("day", "failure"), [("2017-04-30", "red_flag"), ("2017-05-01", None)])
def test_the_appendix_ends_with_april_2017(review, day, failure):
    review(BOOK, [*pool(count=40), stock(BOOK, "X", red_flag=True)], day).assert_screened("X", failure)


@pytest.mark.parametrize(
    ("changes", "weight"),
    [
        ({"foreign_room": "0.15"}, "0.5"),
        ({"foreign_room": "0.149"}, "0.25"),
        ({"foreign_room": "0.01", "has_receipt": True, "member": True, "group": 1}, "0.25"),
    ],
)
def test_little_foreign_room_halves_a_weight(review, changes, weight):
    first, *rest = pool([5000])
    done = review(BOOK, [first | changes, *rest], BEFORE_2017)
    others = {
        name(30 - n): (1 - Fraction(weight)) * (1 + Fraction(n, 28)) / Fraction("43.5") for n in range(29)
    }
    assert same(done.weights, {"S001": weight} | others)


@pytest.mark.parametrize(
    ("own", "of_receipt", "is_kept"),
    [
        ({}, {"mdvt_1m": 1_500_000}, True),
        ({}, {"mdvt_1m": 1_499_999}, False),
        ({}, {"advt_6m": ""}, False),
        ({}, {"company": "Another"}, False),
        ({}, {"exchange": "XBOM"}, False),
        ({"member": False}, {}, False),
        ({"has_receipt": False}, {}, False),
    ],
)
def test_a_tradable_receipt_keeps_a_member_at_half_its_weight(review, own, of_receipt, is_kept):
    first, *rest = pool([5000])
    first |= {"foreign_room": "0.074", "member": True, "group": 1} | own
    receipt = stock(BOOK, "ADR", company="S001", exchange="XNYS") | of_receipt
    done = review(BOOK, [first, *rest, receipt], BEFORE_2017)
    assert "ADR" not in done.selected
    assert done.weights.get("S001") == (Fraction(1, 4) if is_kept else None)
