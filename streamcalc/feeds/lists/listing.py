"""The rows of a vendor's list that an index could use, and which of them stands for a symbol."""

from collections.abc import Iterable
from datetime import date
from typing import NamedTuple

from streamcalc.core.model.definitions import MONTH_CODES
from streamcalc.core.model.field_rules import is_name

ANYWHERE = ""
MICS = {"NSE": "XNSE", "BSE": "XBOM", "MCX": "XIMC"}
_PREFERRED = {"XNSE": 0, "XBOM": 1}


class Listed(NamedTuple):
    token: str
    symbol: str  # as we name it
    exchange: str  # a MIC, or ANYWHERE
    rank: int = 0  # among the rows of one symbol and exchange, the lowest is the one meant
    number: str = ""  # what the vendor's messages carry, if that is not the token


def future(token: str, root: str, exchange: str, expiry: date | None) -> Listed | None:
    """Of a month's contracts the last to expire is the monthly one, and the others are weekly."""
    if not (root and expiry):
        return None
    return Listed(
        token, f"{root}{MONTH_CODES[expiry.month - 1]}{expiry.year % 100:02}", exchange, -expiry.day
    )


class Listing:
    """A symbol with two equally good tokens has none, and nor has a token of two symbols: we do not guess."""

    def __init__(self, vendor: str, rows: Iterable[Listed]) -> None:
        self.vendor = vendor
        best: dict[tuple[str, str], Listed] = {}
        symbols: dict[str, str] = {}
        tied, shared = set(), set()
        for row in rows:
            if not (is_name(row.token) and is_name(row.symbol)):
                continue
            if symbols.setdefault(row.token, row.symbol) != row.symbol:
                shared.add(row.token)
            known = best.setdefault(key := (row.symbol, row.exchange), row)
            if row.rank < known.rank:
                best[key] = row
                tied.discard(key)
            elif row.rank == known.rank and row.token != known.token:
                tied.add(key)
        self.unclear = tied | {key for key, row in best.items() if row.token in shared}
        self.exchanges = {exchange for _, exchange in best}
        self.numbers = {row.token: row.number for row in best.values() if row.number}
        self._rows: dict[str, list[Listed]] = {}
        for row in sorted(best.values(), key=lambda row: _PREFERRED.get(row.exchange, len(_PREFERRED))):
            self._rows.setdefault(row.symbol, []).append(row)

    def find(self, symbol: str, exchange: str = ANYWHERE) -> Listed | None:
        """With no exchange to go by, NSE's row is taken before BSE's."""
        for row in self._rows.get(symbol, ()):
            if ANYWHERE in (exchange, row.exchange) or exchange == row.exchange:
                return None if (symbol, row.exchange) in self.unclear else row
        return None

    def exchanges_of(self, symbol: str) -> list[str]:
        return [row.exchange for row in self._rows.get(symbol, ())]

    def table(self) -> dict[str, str]:
        """Each symbol by its token, on one exchange only."""
        rows = filter(None, map(self.find, self._rows))
        return {token: row.symbol for row in rows for token in (row.token, row.number) if token}
