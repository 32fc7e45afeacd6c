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
    assert "moved by" not in review.stderr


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
        ([action(action="rename", new_symbol="Z"), action(WEIGHTED, id="2", symbol="Z", **BONUS)], 2),
    ],
)
def test_which_actions_move_the_count(reviewed, actions, count):
    assert millions(reviewed(*actions)) == count


def test_a_count_in_the_prices_file_wins(reviewed):
    assert millions(reviewed(action(**BONUS), price=50, shares=2_500_000)) == F(5, 2)


def test_a_duplicate_is_refused(reviewed):
    with pytest.raises(InputError, match="repeats 1"):
        reviewed(action(**BONUS), action(id="2", **BONUS))


def test_impossible_terms_are_refused(reviewed):
    with pytest.raises(InputError, match="held"):
        reviewed(action(**BONUS | {"held": 0}))
