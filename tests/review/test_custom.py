"""Custom rules. Expected weights are worked by hand, or are held to the conditions that define them."""

import random
from datetime import date
from decimal import Decimal
from fractions import Fraction as F

import pytest

from streamcalc.core.errors import InputError
from streamcalc.review.caps import CappedGroups, capped
from tests.review.support import Review, name, names, same, stock, streamcalc, write_rows

HEAD = """name = "Own"
method = "divisor"
decimals = 2
schedule = { calendar = "XBOM", timezone = "Asia/Kolkata", open = 09:15:00, until = 15:30:00 }
start = { date = 2023-12-29 }
index = [{ id = "OWN", return = "price", currency = "INR", level = 1000 }]
[review]
rulebook = "custom"
"""


def row(symbol, millions=100, **cells):
    return stock("india-shariah", symbol, millions, **cells)


def by_sector(*pairs, members=()):
    return [row(name(n), size, sector=s, member=n in members) for n, (size, s) in enumerate(pairs, 1)]


@pytest.fixture
def custom(save, tmp_path):
    def run(rules, rows, day="2024-03-28", *more):
        family = save(f"{HEAD}months = [3, 6]\n{rules}\n", "own.toml")
        return Review(family, write_rows(tmp_path / "universe.csv", rows), day, tmp_path / "out", *more)

    return run


@pytest.mark.parametrize(
    ("rules", "month", "expected"),
    [
        ("", 3, "2024-03-28 2024-03-28 - 2024-03-28"),  # the 29th is Good Friday
        ('effective = "last friday"', 3, "2024-03-28 2024-03-28 - 2024-03-28"),
        ('effective = "Third  Friday"\nselection_days = 5', 3, "2024-03-07 2024-03-07 - 2024-03-15"),
        ('effective = "last thursday"\ndays_before = 3', 3, "2024-03-22 2024-03-22 - 2024-03-22"),
        ('effective = "second last friday"', 5, "2024-05-24 2024-05-24 - 2024-05-24"),
        ('effective = "first trading day"', 5, "2024-05-02 2024-05-02 - 2024-05-02"),
        ('effective = "first wednesday"', 5, "2024-04-30 2024-04-30 - 2024-04-30"),
        ("selection_days = 10\nweighting_days = 0", 7, "2024-07-16 2024-07-31 - 2024-07-31"),
    ],
)
def test_the_schedule(save, rules, month, expected):
    family = save(f"{HEAD}months = [{month}]\n{rules}\n", "own.toml")
    assert streamcalc("schedule", family, "--year", 2024)[0].splitlines()[1].split() == expected.split()


def test_a_review_on_its_own_effective_day_is_for_that_day(custom):
    assert custom("", [row("A")]).event["date"] == "2024-03-28"


def test_a_listed_word_that_is_nearly_one_of_the_universes_gets_a_warning(custom):
    rules = 'screens = [{ column = "sector", not_in = ["Bank", "Tobacco", "energy", "Group 11"] }]'
    review = custom(rules, by_sector((100, "Banks"), (100, "Energy"), (100, "Group 1")))
    assert "no sector is Bank; did you mean Banks?" in review.stderr
    assert review.stderr.count("did you mean") == 1


def test_screens_include_their_bounds_and_are_easier_on_members(custom):
    rules = """screens = [
        { column = "Risk Score", min = -1, max = 5, member_min = -2, member_max = 6 },
        { column = "sector", not_in = ["Tobacco"] },
        { column = "tier", in = [1, 2] },
        { column = "bse_listed", in = [true] },
        { column = "market_cap", min = 1e8 },
    ]"""
    cases = {
        "LOW": ({"risk_score": -1}, None),
        "HIGH": ({"risk_score": 5, "tier": "2.0", "bse_listed": "Yes"}, None),
        "UNDER": ({"risk_score": "-1.01"}, "risk_score -1.01 is below -1"),
        "OVER": ({"risk_score": 6}, "risk_score 6 is above 5"),
        "STAYS": ({"risk_score": 6, "member": True}, None),
        "LEAVES": ({"risk_score": -3, "member": True}, "risk_score -3 is below -2"),
        "EMPTY": ({"risk_score": ""}, "risk_score is missing"),
        "SMOKE": ({"sector": "TOBACCO"}, "sector TOBACCO is excluded"),
        "NOSECTOR": ({"sector": ""}, "sector is missing"),
        "THIRD": ({"tier": 3}, "tier 3 is not among 1, 2"),
        "UNLISTED": ({"bse_listed": False}, "bse_listed false is not among true"),
        "SMALL": ({"shares": 99_999_999}, "market_cap 99999999 is below 100000000"),
    }
    usual = {"risk_score": 0, "sector": "Banks", "tier": 1}
    done = custom(rules, [row(symbol, **usual | cells) for symbol, (cells, _) in cases.items()])
    for symbol, (_, failure) in cases.items():
        done.assert_screened(symbol, failure)
    assert done.selected == {"LOW", "HIGH", "STAYS"}


@pytest.mark.parametrize(("rank_by", "order"), [("pe", "E B C A D"), ("-pe", "D B C A E")])
def test_ties_go_to_the_larger_and_then_to_the_symbol_either_way_up(custom, rank_by, order):
    sizes = {"C": (20, 0), "B": (20, 0), "A": (10, 0), "D": (5, -3), "E": (5, 3), "F": (99, "")}
    done = custom(f'rank_by = "{rank_by}"\ncount = 2', [row(s, m, pe=pe) for s, (m, pe) in sizes.items()])
    assert (done.selected, done.reserves) == (set(order.split()[:2]), order.split()[2:])
    assert done.reason("F") == "not eligible: pe is missing"


def test_limits_hold_at_each_step_of_the_buffer(custom):
    rules = 'count = 4\noutright_rank = 3\nmember_rank = 7\nlimits = [{ column = "sector", count = 2 }]'
    sectors = ["A", "a", "A", "B", "B", "A", "C", "D"]
    done = custom(rules, by_sector(*((100 - n, s) for n, s in enumerate(sectors)), members=(6, 7, 8)))
    assert done.selected == names(1, 2, 7, 4)
    assert [done.reason(name(n)).partition(": ")[2] for n in (3, 4, 5, 6, 7, 8)] == [
        "sector A has its limit of 2",
        "takes an open place of the 4",
        "all 4 places are taken",
        "sector A has its limit of 2",
        "a member within the top 7",
        "all 4 places are taken",
    ]


def test_limits_that_leave_places_empty_are_told(custom):
    done = custom(
        'count = 3\nlimits = [{ column = "sector", count = 1 }]', by_sector((3, "A"), (2, "A"), (1, "B"))
    )
    assert done.selected == names(1, 3) and "only 2 of the 3 places" in done.stderr


def test_the_ladder_goes_by_the_weighting_column(custom):
    rows = [
        row(s, m, dividend=d)
        for s, m, d in (("A", 1, 60), ("B", 2, 30), ("C", 3, 6), ("D", 4, 4), ("E", 5, 0))
    ]
    done = custom('weight_by = "dividend"\ncaps = [0.4, 0.3]', rows)
    assert same(done.weights, {"A": "0.4", "B": "0.3", "C": "0.18", "D": "0.12"})
    assert done.reason("E") == "not eligible: dividend 0 is not above 0"


def test_equal_weights_are_at_the_weighting_days_prices(custom, tmp_path):
    prices = write_rows(
        tmp_path / "p.csv",
        [{"symbol": s, "price": p, "usd_rate": 83} for s, p in zip("AB", (83, 100), strict=True)],
    )
    rules = 'weight_by = "equal"\nselection_days = 2\nweighting_days = 1'
    done = custom(rules, [row("A"), row("B")], "2024-03-26", "--prices", prices)
    assert [done.proforma[s]["cap_factor"] for s in "AB"] == ["1", "0.83"]
    assert done.event["as_of"] == "2024-03-27"


def test_caps_with_a_group_cap(custom):
    """A is held to 45%, of which the cap leaves its larger 30%. Of the other 55%, the cap takes 30% again."""
    rules = 'caps = [0.3]\ngroup_caps = [{ column = "sector", cap = 0.45 }]'
    done = custom(rules, by_sector((600, "A"), (200, "A"), (150, "B"), (30, "C"), (20, "C")))
    assert same(
        done.weights, dict(zip(sorted(done.selected), ("0.3", "0.15", "0.3", "0.15", "0.1"), strict=True))
    )


def test_group_caps_that_sum_to_exactly_one(custom):
    done = custom('group_caps = [{ column = "sector", cap = 0.5 }]', by_sector((2, "A"), (1, "A"), (7, "B")))
    assert same(done.weights, {name(1): F(1, 3), name(2): F(1, 6), name(3): F(1, 2)})


@pytest.mark.parametrize("seed", range(12))
def test_caps_on_two_columns_hold_and_those_who_are_free_stay_in_proportion(seed):
    draw, tiny = random.Random(seed), Decimal("1e-20")
    sizes = {str(n): Decimal(int(draw.lognormvariate(8, 1.5)) + 1) for n in range(40)}
    by_group = [
        CappedGroups("rule", Decimal(cap), {str(g): [s for s in sizes if int(s) % n == g] for g in range(n)})
        for n, cap in ((5, "0.23"), (4, "0.3"))
    ]
    weights = capped(sizes, dict.fromkeys(sizes, Decimal("0.08")), by_group)
    assert abs(sum(weights.values()) - 1) < tiny and max(weights.values()) <= Decimal("0.08")
    rooms = [(g, each.cap - sum(weights[s] for s in g)) for each in by_group for g in each.groups.values()]
    assert -tiny < min(room for _, room in rooms) < tiny
    held = {s for group, room in rooms if room < tiny for s in group}
    free = [weights[s] / sizes[s] for s in sizes if s not in held and weights[s] < Decimal("0.08")]
    assert all(abs(each / free[0] - 1) < tiny for each in free)
    assert all(weights[s] / sizes[s] <= each * (1 + tiny) for s in sizes for each in free)


CROSSED = [row(s, sector=s[0], region=s[1]) for s in ("AX", "AY", "AZ", "BX", "CX")]


@pytest.mark.parametrize(
    ("rules", "problem"),
    [
        ("caps = [0.3, 0.1]", "caps cannot be met: those of the 5 selected securities sum to 70%"),
        (
            'group_caps = [{ column = "sector", cap = 0.3 }]',
            r"group_caps\[1\] on sector .* 3 selected groups can weigh 90%",
        ),
        ('caps = [0.25]\ngroup_caps = [{ column = "sector", cap = 0.4 }]', "caps on their members.* 90%"),
        (
            'group_caps = [{ column = "sector", cap = 0.4 }, { column = "region", cap = 0.4 }]',
            "on sector of 40% and .* on region of 40% cannot be met together",
        ),
        (
            'limits = [{ column = "sectr", count = 1 }]',
            r"no column sectr, which review.limits\[1\] names; did you mean sector",
        ),
        ('rank_by = "sector"', r"row 2, column sector: must be a number, got 'A' \(for review.rank_by\)"),
        ('weight_by = "country"', "review.weight_by: needs numbers, but the column country holds text"),
        ("cuont = 3", "review.cuont: is not a known key; did you mean count"),
        ('screens = [{ column = "x", mni = 1 }]', r"screens\[1\].mni: is not a known key; did you mean min"),
        ('screens = [{ column = "x" }]', "x has no test"),
        ('screens = [{ column = "x", min = 2, max = 1 }]', r"min: must not be above max \(1\), got 2"),
        ('screens = [{ column = "x", in = [1, "a"] }]', "values of one kind"),
        ('effective = "fifth friday"', "review.effective: must be first, second"),
        ("count = 3\noutright_rank = 4", r"outright_rank: must not be above count \(3\), got 4"),
        ("selection_days = 2\nweighting_days = 3", "weighting_days: must not be above selection_days"),
    ],
)
def test_an_error_names_the_rule_and_the_numbers(custom, tmp_path, rules, problem):
    with pytest.raises(InputError, match=problem):
        custom(rules, CROSSED)
    assert not (tmp_path / "out").exists()


def test_check_tells_of_missing_members_and_of_the_rules_at_once(save, tmp_path):
    save(f"{HEAD}months = [3]\ncuont = 3\n", "own.toml")
    with pytest.raises(InputError, match=r"(?s)start.members: is missing; `streamcalc backtest` can.*cuont"):
        streamcalc("check", tmp_path)


SHARIAH = """screens = [
    { column = "in_parent", in = [true] },
    { column = "bse_listed", in = [true] },
    { column = "non_trading_days", max = 10 },
    { column = "advt_6m", min = 250_000 },
]
rank_by = "advt_6m"
count = 30
outright_rank = 24
member_rank = 36
caps = [0.33, 0.19]"""


@pytest.mark.parametrize("seed", range(20))
def test_india_shariah_as_custom_rules_picks_what_the_shipped_code_picks(custom, tmp_path, seed):
    draw = random.Random(seed)
    rows = [
        row(
            name(n),
            draw.choice([10, 10, 50, 400, int(draw.paretovariate(0.5))]),
            member=draw.choice([True, False, ""]),
            in_parent=draw.choices([True, False, ""], [20, 2, 1])[0],
            bse_listed=draw.random() < 0.95,
            non_trading_days=draw.choices([0, 10, 11, ""], [20, 3, 1, 1])[0],
            advt_6m=draw.choices([249_999, 250_000, draw.randrange(3, 20) * 10**5, ""], [1, 2, 20, 1])[0],
        )
        for n in range(draw.choice([30, 50, 90]))
    ]
    own = custom(SHARIAH, rows)
    shipped = Review("india-shariah", tmp_path / "universe.csv", date(2024, 2, 29), tmp_path / "shipped")
    assert (own.weights, own.reserves) == (shipped.weights, shipped.reserves)
