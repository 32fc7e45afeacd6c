"""`review --actions`: share counts come forward from the selection day to the weighting day."""

import json
from decimal import Decimal
from fractions import Fraction as F

import pytest

from streamcalc.core.errors import InputError
from tests.review.support import Review, definition, stock, write_rows

SELECTED, BETWEEN, WEIGHTED, AFTER = "2024-02-29", "2024-03-04", "2024-03-06", "2024-03-07"
BONUS = {"action": "bonus", "new": 1, "held": 1}


def action(ex_date=BETWEEN, **terms):
    return {
        "type": "action",
        "ts": "2024-02-20T10:00:00Z",
        "id": "1",
        "symbol": "A",
        "ex_date": ex_date,
    } | terms


@pytest.fixture
def reviewed(tmp_path):
    """A and B each have a million shares at 100 on the selection day. `weighting` is A's later row."""

    def run(*actions, **weighting):
        family = definition("india-shariah", tmp_path / "own.toml", caps="[1]")
        universe = write_rows(
            tmp_path / "universe.csv", [stock("india-shariah", s, 1, price=100) for s in "AB"]
        )
        later = [{"symbol": symbol, "price": 100, "usd_rate": 83} for symbol in "AB"]
        prices = write_rows(tmp_path / "prices.csv", [later[0] | weighting, later[1]])
        (events := tmp_path / "actions.jsonl").write_text("".join(json.dumps(a) + "\n" for a in actions))
        return Review(family, universe, SELECTED, tmp_path / "out", "--prices", prices, "--actions", events)

    return run


def millions(review):
    return Decimal(review.proforma["A"]["shares"]) / 10**6


def test_a_bonus_does_not_halve_a_weight(reviewed):
    review = reviewed(action(**BONUS), price=50)
    assert (millions(review), review.weights) == (2, {"A": F(1, 2), "B": F(1, 2)})
    assert "jumped" not in review.stderr


@pytest.mark.parametrize(
    ("actions", "count"),
    [
        ([action(SELECTED, **BONUS)], 1),
        ([action(WEIGHTED, **BONUS)], 2),
        ([action(AFTER, **BONUS)], 1),
        ([action(action="split", new=1, held=4)], F(1, 4)),
        ([action(action="rights", new=1, held=4, price=60)], F(5, 4)),
        ([action(action="rights", new=1, held=4, price=100)], 1),
        ([action(action="dividend", amount=10)], 1),
        ([action(**BONUS, families=["another"])], 1),
        ([action(**BONUS), action(**BONUS | {"new": 2})], 3),
        ([action(**BONUS), action(**BONUS, withdrawn=True)], 1),
        ([action(**BONUS), action(WEIGHTED, id="2", action="rights", new=1, held=1, price=60)], 2),
        ([action(action="share_change", shares=3_000_000)], 3),
        ([action(**BONUS), action(id="2", **BONUS, families=["own"])], 2),
        ([action(**BONUS | {"held": 0}), action(**BONUS)], 2),
    ],
)
def test_which_actions_move_the_count(reviewed, actions, count):
    assert millions(reviewed(*actions)) == count


def test_a_count_in_the_prices_file_wins(reviewed):
    assert millions(reviewed(action(**BONUS), price=50, shares=2_500_000)) == F(5, 2)


def test_a_duplicate_counts_once_and_is_told_of(reviewed):
    review = reviewed(action(**BONUS), action(id="2", **BONUS))
    assert millions(review) == 2 and "bonus 2 on A repeats another" in review.stderr


@pytest.mark.parametrize("priced_as", "AZ")
def test_a_renamed_member_is_listed_under_its_new_symbol(reviewed, priced_as):
    renamed = action(action="rename", new_symbol="Z"), action(WEIGHTED, id="2", symbol="Z", **BONUS)
    review = reviewed(*renamed, symbol=priced_as, price=150)
    assert review.weights == {"Z": F(3, 4), "B": F(1, 4)}


def test_a_deleted_member_stays_out_and_needs_no_price(reviewed):
    review = reviewed(action(action="delete"), symbol="OTHER")
    assert review.weights == {"B": 1} and "A was selected, but it was deleted" in review.stderr


def test_an_acquirer_gains_the_targets_shares(reviewed):
    assert millions(reviewed(action(symbol="B", action="merger", acquirer="A", new=1, held=2))) == F(3, 2)


def test_impossible_terms_of_another_company_are_only_told_of(reviewed):
    assert "on OTHER is passed over" in reviewed(action(symbol="OTHER", **BONUS | {"held": 0})).stderr


@pytest.mark.parametrize(("dated", "is_told"), [("06-MAR-2024", False), ("05-MAR-2024", True)])
def test_prices_may_be_a_bhavcopy(tmp_path, dated, is_told):
    family = definition("india-shariah", tmp_path / "own.toml", caps="[1]")
    universe = write_rows(tmp_path / "universe.csv", [stock("india-shariah", s, 1, price=100) for s in "AB"])
    rows = [("A", "EQ", 120), ("A", "N1", 7), ("B", "EQ", 80), ("C", "EQ", 5)]
    bhavcopy = [{"SYMBOL": s, "SERIES": series, "CLOSE": p, "TIMESTAMP": dated} for s, series, p in rows]
    prices = write_rows(tmp_path / "bhav.csv", bhavcopy)
    review = Review(family, universe, SELECTED, tmp_path / "out", "--prices", prices)
    assert review.weights == {"A": F(3, 5), "B": F(2, 5)}
    assert ("the weighting day is 2024-03-06" in review.stderr) == is_told


def test_impossible_terms_are_refused(reviewed):
    with pytest.raises(InputError, match="held"):
        reviewed(action(**BONUS | {"held": 0}))


def test_a_missed_bonus_is_a_doubt_of_the_event(reviewed):
    review = reviewed(price=50)
    assert "A jumped from 100 to 50" in review.stderr and "give --actions" in review.stderr
    [doubt] = review.event["doubts"]
    # A has a third of the weight, where twice its shares would have half.
    assert (doubt["symbol"], doubt["date"], float(doubt["weight"])) == ("A", WEIGHTED, 0.166667)


@pytest.mark.parametrize(
    ("events", "weighting"),
    [
        ([], {"price": 140}),  # with no cap, its shares do not depend on its price
        ([action(action="special_dividend", amount=50)], {"price": 50}),
        (
            [{"type": "confirm", "ts": f"{WEIGHTED}T11:00:00Z", "symbol": "A", "who": "me", "why": "real"}],
            {"price": 50},
        ),
    ],
)
def test_a_jump_that_is_explained_or_decides_nothing_is_none(reviewed, events, weighting):
    review = reviewed(action(AFTER, id="later", **BONUS), *events, **weighting)
    assert "jumped" not in review.stderr and "doubts" not in review.event
