"""Sorts rejects under a few fixed words, to count them by."""

import re

from streamcalc.core.model.events import Reject

_FIELDS = (
    "type",
    "ts",
    "symbol",
    "pair",
    "price",
    "rate",
    "size",
    "bid",
    "ask",
    "id",
    "date",
    "action",
    "family",
)
_PRICE_TYPES = re.compile(r"\b(trade|quote|close|settlement)\b", re.IGNORECASE)
REJECT_CAUSES = (*_FIELDS, "json", "not_applied", "other")


def cause_of_reject(reject: Reject) -> str:
    """One of a few words: the field at fault, "json", "not_applied" or "other"."""
    if reject.family:
        return "not_applied"
    word = reject.reason.partition(":")[0]
    return word if word in _FIELDS else "json" if "JSON" in word else "other"


def is_of_a_price(reject: Reject) -> bool:
    return bool(_PRICE_TYPES.search(reject.event))
