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
_REPEATS = re.compile(r" repeats .*, and is not applied")
REJECT_CAUSES = (*_FIELDS, "json", "not_applied", "other")


def cause_of_reject(reject: Reject) -> str:
    """One of a few words: the field at fault, "json", "not_applied" or "other"."""
    if reject.family:
        return "not_applied"
    word = reject.reason.partition(":")[0]
    return word if word in _FIELDS else "json" if "JSON" in word else "other"


def is_duplicate(reject: Reject) -> bool:
    """Whether it is of an action that is known under another id, and is applied under that."""
    return bool(_REPEATS.search(reject.reason))


def is_listed_again(reject: Reject) -> bool:
    """Whether it is a duplicate from NSE's export, which lists every action, entered by hand or not."""
    return is_duplicate(reject) and (reject.id or "").startswith("NSE:")


def is_too_late(reject: Reject) -> bool:
    """Whether it is an action or a rebalance that a family has had to go without."""
    return "came too late to be applied" in reject.reason


def is_of_a_price(reject: Reject) -> bool:
    return bool(_PRICE_TYPES.search(reject.event))
