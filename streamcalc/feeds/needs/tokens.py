"""Where a symbol's token is found: in a plain table, in a vendor's list, or in the symbol itself."""

import difflib
from collections.abc import Mapping
from typing import Protocol

from streamcalc.core.groups.needs import Need
from streamcalc.core.model.exchanges import TIMEZONES
from streamcalc.core.model.field_rules import is_pair
from streamcalc.feeds.instruments import Instruments, pair_letters
from streamcalc.feeds.lists.listing import ANYWHERE, Listing

_SPELT_OUT = ("openalgo", "truedata", "polygon")  # vendors whose tokens are names
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_BSE_ROOTS = ("SENSEX", "SENSEX50", "BANKEX")
_MOST_ALIKE = 3


class Tokens(Protocol):
    @property
    def table(self) -> Mapping[str, str]:
        """Symbols by token, where no index says otherwise."""

    @property
    def numbers(self) -> Mapping[str, str]:
        """By token: what the vendor's messages carry, where that is something else."""

    def find(self, symbol: str, need: Need) -> list[str]:
        """`symbol` is one of those that `need` has had, or will have."""

    def reaches(self, need: Need) -> bool:
        """Whether the vendor has its exchange at all."""

    def alike(self, need: Need) -> list[str]: ...


def _is_american(exchange: str) -> bool:
    return TIMEZONES.get(exchange) == "America/New_York" and exchange != "XBOG"


def _alike(symbol: str, known: Mapping[str, str]) -> list[str]:
    names = {name.upper(): name for name in known.values() if name != symbol}
    longer = sorted(name for name in names if name.startswith((f"{symbol}-", f"{symbol}.", f"{symbol}_")))
    close = difflib.get_close_matches(symbol.upper(), names, _MOST_ALIKE, 0.8)
    return [names[name] for name in dict.fromkeys(longer + close)][:_MOST_ALIKE]


class PlainTable:
    """It names no exchanges, so each of its rows counts."""

    def __init__(self, table: Mapping[str, str]) -> None:
        self.table, self.numbers = table, dict[str, str]()
        self._tokens: dict[str, list[str]] = {}
        self._rates: dict[str, list[str]] = {}
        for token, symbol in table.items():
            self._tokens.setdefault(symbol, []).append(token)
            self._rates.setdefault(pair_letters(symbol), []).append(token)

    def find(self, symbol: str, need: Need) -> list[str]:
        return (self._rates if need.role == "rate" else self._tokens).get(symbol, [])

    def reaches(self, need: Need) -> bool:
        return True

    def alike(self, need: Need) -> list[str]:
        return _alike(need.symbol, self.table)


class VendorsList:
    def __init__(self, listing: Listing, table: Mapping[str, str]) -> None:
        self._listing, self.table, self.numbers = listing, table, listing.numbers

    def _market(self, need: Need) -> str:
        return "US" if _is_american(need.exchange) else need.exchange

    def find(self, symbol: str, need: Need) -> list[str]:
        """The brokers have no spot rates, though a row may be named like one."""
        if need.role == "rate" and self._listing.vendor != "polygon":
            return []
        row = self._listing.find(symbol, self._market(need))
        return [row.token] if row else []

    def reaches(self, need: Need) -> bool:
        is_indian = need.exchange in ("XNSE", "XBOM", ANYWHERE)
        return _is_american(need.exchange) if self._listing.vendor == "polygon" else is_indian

    def alike(self, need: Need) -> list[str]:
        symbol, listing = need.symbol, self._listing
        same = [
            f"{symbol} on {exchange or 'no exchange'}"
            + (" with no token of its own, or with several" if (symbol, exchange) in listing.unclear else "")
            for exchange in listing.exchanges_of(symbol)
        ]
        return same or _alike(symbol, self.table)


class SpeltOut:
    """With no list. A vendor whose tokens are no names has each symbol for its token."""

    def __init__(self, vendor: str) -> None:
        self._vendor = vendor
        self.table, self.numbers = dict[str, str](), dict[str, str]()

    def find(self, symbol: str, need: Need) -> list[str]:
        if need.role == "rate":  # only against the dollar, since every route can be made of those
            has_it = self._vendor == "polygon" and "USD" in (symbol[:3], symbol[3:]) and _is_quoted_so(symbol)
            return [f"{symbol[:3]}/{symbol[3:]}"] if has_it else []
        if not self.reaches(need) or symbol in need.former:
            return []
        if self._vendor not in _SPELT_OUT or ":" in symbol:
            return [symbol]
        if day := need.expiry:
            root, month, year = symbol[:-3], _MONTHS[day.month - 1], f"{day.year % 100:02}"
            if self._vendor == "truedata":
                return [f"{root}{year}{month}FUT"]
            venue = "BFO" if root in _BSE_ROOTS else "CDS" if is_pair(root) and root[3:] == "INR" else "NFO"
            return [f"{venue}:{root}{day.day:02}{month}{year}FUT"]
        on_bse = need.exchange == "XBOM"
        if self._vendor == "openalgo":
            return [f"{'BSE' if on_bse else 'NSE'}:{symbol}"]
        return [f"{symbol}_BSE" if on_bse else symbol]

    def reaches(self, need: Need) -> bool:
        """Polygon's INFY is the receipt in New York, and not the share in Mumbai."""
        if self._vendor == "polygon":
            return _is_american(need.exchange)
        return need.exchange in ("XNSE", "XBOM", ANYWHERE)

    def alike(self, need: Need) -> list[str]:
        return []


def _is_quoted_so(pair: str) -> bool:
    """The market puts four currencies before the dollar, and the dollar before the rest."""
    before = ("EUR", "GBP", "AUD", "NZD")
    return pair[:3] in before or (pair[:3] == "USD" and pair[3:] not in before)


def tokens_of(instruments: Instruments, vendor: str) -> Tokens:
    if instruments.table is None:
        return SpeltOut(vendor)
    if instruments.listing:
        return VendorsList(instruments.listing, instruments.table)
    return PlainTable(instruments.table)
