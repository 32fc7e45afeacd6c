"""A universe with only the columns that are read."""

from datetime import date

import pyarrow as pa
import pytest

from streamcalc import InputError, backtest_tables, review_tables
from tests.backtest.support import END, START, WEIGHTING, action, close, closes
from tests.review.support import Review, ladder

EQUAL = 'rank_by = "score", count = 2, weight_by = "equal"'
UNIVERSE = {
    "symbol": ["A", "B", "C"],
    "exchange": ["XETR"] * 3,
    "currency": ["EUR"] * 3,
    "price": [10, 40, 90],
    "score": [3, 2, 2],
}
COUNTED = UNIVERSE | {"shares": [60, 10, 1], "free_float": [1, 1, 1]}
PRICES = [*closes("A", 10), *closes("B", 40), *closes("C", 90), close("A", END, 11)]


def family(rules=EQUAL, more="", method="divisor"):
    return f"""name = "Own"
method = "{method}"
decimals = 4
schedule = {{ calendar = "weekdays", timezone = "Europe/Berlin", open = 09:00:00, until = 17:30:00 }}
start = {{ date = {START} }}
index = [{{ id = "OWN", return = "price", currency = "EUR", level = 1000 }}]
review = {{ rulebook = "custom", months = [2, 3], {rules} }}
{more}"""


def weights(review):
    return dict(zip(*review.proforma.select(["symbol", "weight"]).to_pydict().values(), strict=True))


def backtest(definition, *actions):
    events = [pa.Table.from_pylist(each) for each in (PRICES, actions) if each]
    return backtest_tables(definition, events, {date(2024, 2, 1): UNIVERSE})


def test_equal_weights_need_no_counts_and_a_tie_goes_by_symbol(method):
    test = backtest(family(more='actions.share_changes = "never"', method=method))
    assert [weights(review) for review in test.reviews] == [{"A": 0.5, "B": 0.5}] * 2
    assert test.closes["level"][-1].as_py() == 1050  # half of it rose by a tenth
    assert not [warning for warning in test.warnings if "shares" in warning or "usd" in warning.lower()]


def test_one_currency_needs_no_rate_in_either_file():
    prices = {"symbol": ["A", "B"], "price": [10, 35]}
    review = review_tables(family("count = 2"), COUNTED, "2024-03-29", prices=prices)
    assert weights(review) == pytest.approx({"A": 600 / 950, "B": 350 / 950}) and not review.warnings
    mixed = COUNTED | {"currency": ["EUR", "USD", "EUR"], "usd_rate": [0.9, 1, 0.9]}
    with pytest.raises(InputError, match="no usd_rate, which members in EUR and USD need"):
        review_tables(family("count = 2"), mixed, "2024-03-29", prices=prices)


@pytest.mark.parametrize(
    ("definition", "universe", "cause"),
    [
        (family('rank_by = "score"'), UNIVERSE, "no column shares, free_float, which review.weight_by reads"),
        (family('count = 1, weight_by = "equal"'), UNIVERSE, "free_float, which review.rank_by reads"),
        (family(f"{EQUAL}, caps = [0.6, 0.4]"), UNIVERSE, "free_float, which review.caps reads"),
        (family(more="withholding.DE = 0.2"), UNIVERSE, r"country, which \[withholding\] reads"),
        (family(more='actions.replace = "always"'), UNIVERSE, "which actions.replacement_weight reads"),
        (family(), UNIVERSE | {"currency": ["GBP", "GBp", "GBP"]}, "usd_rate, which .* GBP and GBX reads"),
        (family('screens = [{ column = "market_cap", min = 5 }]'), COUNTED, "usd_rate, which review.screens"),
    ],
    ids=range(7),
)
def test_a_missing_column_names_its_rule(definition, universe, cause):
    with pytest.raises(InputError, match=cause):
        review_tables(definition, universe, "2024-03-29")


def test_a_buffer_needs_the_members(save):
    definition = save(family("count = 2, member_rank = 3"), "own.toml")
    universe = save("symbol,exchange,currency,price,shares,free_float\nA,XETR,EUR,10,60,1\n")
    with pytest.raises(InputError, match=r"member, which review\.member_rank reads"):
        Review(definition, universe, "2024-03-29", universe.parent / "out")
    assert "no buffer applies" in review_tables(definition, universe, "2024-03-29").warnings[-1]


def test_a_true_count_is_never_set_beside_made_up_ones():
    assert "wrong weight" in review_tables(family(), UNIVERSE, "2024-03-29").warnings[0]
    with pytest.raises(InputError, match="on A of 2024-03-27: the universe has no shares"):
        backtest(family(), action("A", WEIGHTING, "share_change", shares=5))


def test_a_shipped_rulebook_gives_the_same_weights_without_what_it_does_not_read(review):
    rows = ladder("india-shariah", range(1000, 1020))
    fewer = [{k: v for k, v in row.items() if k not in ("company", "usd_rate")} for row in rows]
    assert review("india-shariah", fewer).weights == review("india-shariah", rows).weights
