from fractions import Fraction

import pytest

from streamcalc.core.errors import InputError
from tests.review.support import ladder, name, names, same, stock

BOOK = "india-infrastructure"
MEMBER = {"member": True}


def others(count=25):
    return ladder(BOOK, range(1100, 1100 - count, -1))


@pytest.mark.parametrize(
    ("changes", "failure"),
    [
        ({"shares": 100_000_000}, None),
        ({"shares": 99_999_999}, "company market cap 99999999 is below 100000000"),
        ({"shares": 80_000_000} | MEMBER, None),
        ({"shares": 79_999_999} | MEMBER, "company market cap 79999999 is below 80000000"),
        ({"advt_6m": 3_000_000}, None),
        ({"advt_6m": 2_999_999}, "advt_6m"),
        ({"advt_6m": 2_100_000} | MEMBER, None),
        ({"advt_6m": 2_099_999} | MEMBER, "advt_6m"),
        ({"traded_share": "0.9"}, None),
        ({"traded_share": "0.899"} | MEMBER, "traded_share"),
        ({"months_listed": 3, "traded_share": "0.9"}, None),
        ({"months_listed": "2.9"}, "months_listed"),
        ({"free_float": "0.1"}, None),
        ({"free_float": "0.0999"} | MEMBER, "free_float"),
        ({"fii_room": "0.05"}, None),
        ({"fii_room": "0.0499"}, "fii_room"),
        ({"fii_room": ""}, "fii_room is missing"),
        ({"price": "829999.99"}, None),
        ({"price": 830_000}, "price in USD 10000 is not below 10000"),
        ({"price": 830_000} | MEMBER, None),
        ({"security_type": "ADR"}, None),
        ({"security_type": "gdr"}, None),
        ({"security_type": "lp"}, "security_type lp"),
        ({"country": "SG"}, "country SG"),
        ({"restricted": True}, "restricted is true"),
        ({"restricted": ""}, "restricted is missing"),
        ({"infrastructure": False}, "infrastructure is false"),
        ({"industry": ""}, "industry is missing"),
        ({"company": ""}, "company is missing"),
    ],
)
def test_screens(review, changes, failure):
    review(BOOK, [*others(), stock(BOOK, "X", **changes)]).assert_screened("X", failure)


def test_the_30_largest_by_full_market_cap_whoever_is_a_member(review):
    rows = others(32)
    rows[29]["free_float"] = "0.1"
    rows[30]["member"] = True
    done = review(BOOK, rows)
    assert done.selected == names(*range(1, 31))
    assert done.reserves == ["S031", "S032"]


def test_a_fourth_of_one_industry_is_skipped(review):
    rows = others(32)
    for position, spelling in {2: "Power", 3: "Power", 5: "POWER", 8: "power"}.items():
        rows[position - 1]["industry"] = spelling
    done = review(BOOK, rows)
    assert done.selected == names(*range(1, 32)) - {"S008"}
    assert "industry 'power' has its 3" in done.reason("S008")


def test_size_is_the_companys_and_the_other_tests_are_each_classs(review):
    classes = [stock(BOOK, "A", 60, company="Twin"), stock(BOOK, "B", 40, company="Twin", advt_6m=1)]
    done = review(BOOK, others() + classes)
    done.assert_screened("A", None)
    done.assert_screened("B", "advt_6m")


def test_all_classes_of_a_company_share_one_place_and_are_weighted_apart(review):
    classes = [stock(BOOK, s, size, company="Twin", industry="Ports") for s, size in (("A", 900), ("B", 300))]
    done = review(BOOK, others(30) + classes)
    assert done.selected == names(*range(1, 30)) | {"A", "B"}
    assert float(done.weights["A"] / done.weights["B"]) == pytest.approx(3, rel=1e-15)


@pytest.mark.parametrize(("first", "weight"), [(4890, "0.0489"), (4900, "0.049"), (4910, "0.049")])
def test_cap_of_4_9(review, first, weight):
    done = review(BOOK, ladder(BOOK, [first] + [str((100_000 - first) / 25)] * 25))
    rest = (1 - Fraction(weight)) / 25
    assert same(done.weights, {"S001": weight} | {name(n): rest for n in range(2, 27)})


def test_21_members_can_meet_the_cap_and_20_cannot(review):
    assert len(review(BOOK, others(21)).selected) == 21
    with pytest.raises(InputError, match="sum to 98%"):
        review(BOOK, others(20))


@pytest.mark.parametrize(("counted", "last"), [("companies", 30), ("securities", 29)])
def test_a_second_class_takes_one_of_the_30_places_only_if_securities_are_counted(review, counted, last):
    second = stock(BOOK, "DVR", 200, company="S001", industry="S001")
    done = review(BOOK, [*others(32), second], counted=f'"{counted}"')
    assert done.selected == names(*range(1, last + 1)) | {"DVR"}


@pytest.mark.parametrize(("counted", "ports"), [("companies", "A A2 B C"), ("securities", "A A2 B")])
def test_a_second_class_and_the_three_of_an_industry(review, counted, ports):
    sizes = {"A": 4000, "A2": 200, "B": 3000, "C": 2000, "D": 1500}
    rows = [stock(BOOK, symbol, size, company=symbol[0], industry="Ports") for symbol, size in sizes.items()]
    done = review(BOOK, [*others(), *rows], counted=f'"{counted}"')
    assert done.selected & sizes.keys() == set(ports.split())
