"""Minor units: prices in pence, South African cents or agorot."""

from decimal import Decimal

from streamcalc.core.exact import ONE

MAJOR_OF = {"GBX": "GBP", "ZAC": "ZAR", "ILA": "ILS"}
SPELLINGS = {"GBp": "GBX", "ZAc": "ZAC"}  # GBp is a hundredth of GBP, not GBP in another letter case


def currency_code(typed: str) -> str:
    """A currency as someone typed it in a table."""
    return SPELLINGS.get(typed) or typed.upper()


def in_major(currency: str) -> tuple[str, Decimal]:
    """The major currency, and how much of it one unit is."""
    major = MAJOR_OF.get(SPELLINGS.get(currency, currency))
    return (major, Decimal("0.01")) if major else (currency, ONE)


def may_convert_with(pair: str, currencies: set[str]) -> bool:
    """Whether a family with these currencies can need `pair`, directly or in a cross through USD."""
    majors = {in_major(currency)[0] for currency in currencies}
    return len(majors) > 1 and {pair[:3], pair[3:]} <= {*currencies, *majors, "USD"}
