"""Each kind of action, in the words that the desk reads."""

from decimal import Decimal

import pytest

from streamcalc.core.model.action_terms import TERMS
from streamcalc.publish.messages import ComingAction
from streamcalc.publish.status.action_words import in_words
from tests.support.scenario import MON

HALF = Decimal("0.50")
CASES = [
    ("dividend", {"amount": Decimal("12.50")}, "12.50 INR a share"),
    (
        "special_dividend",
        {"amount": 1, "currency": "USD", "franked": HALF},
        "1 USD a share; 50% of it is free of withholding",
    ),
    (
        "dividend_correction",
        {"amount": -HALF, "corrects": "D1"},
        "-0.50 a share on dividend D1, in its currency",
    ),
    ("split", {"new": 5, "held": 1}, "5 shares for every 1 held"),
    (
        "bonus",
        {"new": 1, "held": 4, "dividend_disadvantage": 2},
        "1 free share for every 4 held; the new shares forgo a dividend of 2 INR",
    ),
    ("rights", {"new": 1, "held": 10, "price": 150}, "1 new share for every 10 held, at 150 INR each"),
    ("rights", {"new": 2, "held": 3}, "2 new shares for every 3 held, at a price that is not yet known"),
    (
        "treasury_dividend",
        {"new": 1, "held": 9, "special": True},
        "1 treasury share for every 9 held, as a special dividend",
    ),
    (
        "spin_off",
        {"new": 1, "held": 2, "child": {"symbol": "KID"}, "price": 80, "treatment": "add", "replaces": "B"},
        "1 share for every 2 held, in KID; valued at 80 INR each; it enters; it replaces B",
    ),
    (
        "merger",
        {"acquirer": "B", "new": 1, "held": 6, "cash": 20, "joins": {"symbol": "B"}},
        "taken over by B, for 1 share for every 6 held and 20 INR a share; B may enter",
    ),
    ("delete", {"price": 0, "reason": "insolvent"}, "it leaves at 0 INR; reason: insolvent"),
    (
        "share_change",
        {"shares": 1200000, "free_float": HALF},
        "1,200,000 shares in all; a free float of 50%",
    ),
    ("rename", {"new_symbol": "B"}, "it becomes B"),
    ("add", {"member": {"weight": Decimal("0.025")}}, "it enters with a weight of 2.5%"),
    ("add", {"member": {"shares": 40}}, "it enters with 40 shares"),
    ("unusable", {"problem": "new: is missing"}, "new: is missing"),
    ("of_a_later_release", {"some_term": 3}, "some term 3"),
]


@pytest.mark.parametrize(("kind", "terms", "words"), CASES)
def test_terms_are_in_plain_words_with_their_currency(kind, terms, words):
    assert in_words(ComingAction("id", "A", MON, kind, terms), "INR") == words


def test_every_kind_has_words_of_its_own():
    assert TERMS.keys() <= {kind for kind, _, _ in CASES}
