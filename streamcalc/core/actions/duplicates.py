"""An action repeats another under a second id, or nearly does."""

from collections.abc import Iterable
from decimal import Decimal

from msgspec.structs import replace

from streamcalc.core.model.action_terms import Dividend, DividendCorrection, Unusable
from streamcalc.core.model.events import Action

_NEAR = Decimal("0.01")


def _rivals(action: Action, alike: Iterable[Action]) -> list[Action]:
    if action.distinct or isinstance(action.terms, Unusable):
        return []
    return list(alike)


def twins(action: Action, others: Iterable[Action], currency: str | None = None) -> list[Action]:
    """`others` are of its symbol and ex-date. `currency` is the member's, where that is known."""
    return [a for a in _rivals(action, others) if a.id != action.id and a.repeats(action, currency)]


def duplicated(action: Action, alike: Iterable[Action]) -> Action | None:
    """A twin for the very same families. Any other is left for each family to judge."""
    families = set(action.families or ())
    return next((other for other in twins(action, alike) if set(other.families or ()) == families), None)


def nearly_duplicated(action: Action, alike: Iterable[Action]) -> list[Action]:
    """Those whose amount is within 1% of its own, and whose other terms are the same."""
    terms = action.terms
    if not isinstance(terms, Dividend | DividendCorrection):
        return []
    return [
        other
        for other in _rivals(action, alike)
        if isinstance(theirs := other.terms, Dividend | DividendCorrection)
        and replace(theirs, amount=terms.amount) == terms
        and 0 < abs(theirs.amount - terms.amount) <= _NEAR * max(abs(theirs.amount), abs(terms.amount))
    ]
