"""An action repeats another under a second id, or nearly does. It is judged as it is announced."""

from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction

from msgspec.structs import asdict, replace

from streamcalc.core.model.action_terms import Dividend, DividendCorrection, Unusable
from streamcalc.core.model.currencies import SPELLINGS
from streamcalc.core.model.events import Action

_NEAR = Decimal("0.01")


def _rivals(action: Action, alike: Iterable[Action]) -> list[Action]:
    if action.distinct or isinstance(action.terms, Unusable):
        return []
    return list(alike)


def are_same_terms(first: Action, second: Action, currency: str | None = None) -> bool:
    """However they are spelt: 1 for 10 is 10 for 100. `currency` is the member's, if it is known."""

    def plain(action: Action) -> dict[str, object]:
        terms = asdict(action.terms)
        if terms.get("new") and terms.get("held"):
            terms["new"], terms["held"] = Fraction(terms["new"]) / Fraction(terms["held"]), 1
        if "currency" in terms:
            terms["currency"] = SPELLINGS.get(terms["currency"], terms["currency"]) or currency
        return terms

    return first.kind == second.kind and plain(first) == plain(second)


def duplicated(action: Action, alike: Iterable[Action]) -> Action | None:
    """`alike` are the known actions of its symbol, ex-date and kind."""
    families = set(action.families or ())
    return next(
        (
            a
            for a in _rivals(action, alike)
            if are_same_terms(a, action) and set(a.families or ()) == families
        ),
        None,
    )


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
