"""A corporate action's terms in plain words, for the desk."""

from collections.abc import Iterator, Mapping
from decimal import Decimal
from typing import Any

from streamcalc.publish.messages import ComingAction

_TREATMENTS = {
    "parent_only": "it does not enter",
    "add": "it enters",
    "add_then_remove": "it enters, and then leaves",
}


def in_words(action: ComingAction, currency: str | None) -> str:
    """`currency` is the member's, if it is known."""
    return "; ".join(filter(None, _clauses(action.action, action.terms, currency)))


def _number(value: Decimal | int) -> str:
    return f"{Decimal(value):,f}"


def _percent(fraction: Decimal | int) -> str:
    return f"{(100 * Decimal(fraction)).normalize():f}%"


def _clauses(kind: str, terms: Mapping[str, Any], currency: str | None) -> Iterator[str]:
    def money(name: str, unit: str | None = currency) -> str:
        return f"{_number(terms[name])} {unit or ''}".rstrip()

    def ratio(shares: str = "{}") -> str:
        counted = shares.format("share" if terms["new"] == 1 else "shares")
        return f"{_number(terms['new'])} {counted} for every {_number(terms['held'])} held"

    match kind:
        case "dividend" | "special_dividend":
            yield f"{money('amount', terms.get('currency') or currency)} a share"
        case "dividend_correction":  # in the currency of that dividend, which is not known here
            yield f"{money('amount', None)} a share on dividend {terms['corrects']}, in its currency"
        case "split":
            yield ratio()
        case "bonus":
            yield ratio("free {}")
        case "rights":
            price = f"at {money('price')} each" if "price" in terms else "at a price that is not yet known"
            yield f"{ratio('new {}')}, {price}"
        case "treasury_dividend":
            yield ratio("treasury {}") + (", as a special dividend" if terms.get("special") else "")
        case "spin_off":
            child = terms["child"]
            yield f"{ratio()}, in {child['symbol']}"
            if "price" in terms:
                yield f"valued at {money('price')} each"
            yield _TREATMENTS.get(terms.get("treatment", ""), "")
        case "merger":
            paid = [ratio()] if "new" in terms else []
            paid += [f"{money('cash')} a share"] if "cash" in terms else []
            yield f"taken over by {terms['acquirer']}" + (f", for {' and '.join(paid)}" if paid else "")
            yield f"{terms['acquirer']} may enter" if "joins" in terms else ""
        case "delete":
            yield f"it leaves at {money('price')}" if "price" in terms else "it leaves at its last price"
        case "share_change":
            yield f"{_number(terms['shares'])} shares in all" if "shares" in terms else ""
            yield f"a free float of {_percent(terms['free_float'])}" if "free_float" in terms else ""
        case "rename":
            yield f"it becomes {terms['new_symbol']}"
        case "add":
            member = terms["member"]
            if member.get("weight"):
                yield f"it enters with a weight of {_percent(member['weight'])}"
            else:
                yield f"it enters with {_number(member['shares'])} shares"
        case "unusable":
            yield terms["problem"]
        case _:  # of a later release
            yield from (f"{name.replace('_', ' ')} {value}" for name, value in terms.items())
            return
    if terms.get("franked"):
        yield f"{_percent(terms['franked'])} of it is free of withholding"
    if terms.get("taxable"):
        yield f"{_percent(terms['taxable'])} of it bears withholding"
    if terms.get("dividend_disadvantage"):
        yield f"the new shares forgo a dividend of {money('dividend_disadvantage')}"
    if "replaces" in terms:
        yield f"it replaces {terms['replaces']}"
    if "reason" in terms:
        yield f"reason: {terms['reason']}"
