"""The columns that every universe has, and how its securities are ranked and grouped."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from decimal import Decimal
from itertools import pairwise
from typing import Annotated, Any, TypeVar

from msgspec import Struct

from streamcalc.core.exact import ONE, ZERO
from streamcalc.core.model.field_rules import (
    Country,
    Currency,
    Fraction,
    Name,
    NonNegative,
    Positive,
    Words,
    matching,
)

Mic = Annotated[str, matching("an exchange's MIC, such as XNSE", "[A-Z0-9]{4}")]
COUNTS = ("shares", "free_float")
Weights = dict[str, Decimal]  # by symbol


class Candidate(Struct, frozen=True):
    """A row of a universe. None is an empty cell, and a field with a default is an optional column."""

    symbol: Name
    company: Words | None
    exchange: Mic | None
    currency: Currency | None
    country: Country | None
    price: Positive | None
    usd_rate: Positive | None
    shares: Positive | None
    free_float: Fraction | None
    member: bool | None
    current_weight: NonNegative | None = None
    # No columns: the cells that custom rules name, by column and type, and this row's place in each.
    extras: dict[tuple[str, type], Sequence[Any]] = {}
    place: int = 0
    stand_ins: frozenset[str] = frozenset()  # columns that the universe lacks, whose cells here are made up

    def problems(self) -> Iterator[tuple[str, str]]:
        if self.currency == "USD" and self.usd_rate and self.usd_rate != ONE:
            yield "usd_rate", f"must be 1 where the currency is USD, got {self.usd_rate}"

    @property
    def issuer(self) -> str:
        return folded(self.company)

    @property
    def market_cap(self) -> Decimal:
        return self.in_usd(self.shares or ZERO)

    @property
    def float_cap(self) -> Decimal:
        return self.in_usd((self.shares or ZERO) * (self.free_float or ZERO))

    def in_usd(self, shares: Decimal) -> Decimal:
        """The value of so many shares, or 0 if unknown. Dividing last keeps equal values equal."""
        return shares * self.price / self.usd_rate if self.price and self.usd_rate else ZERO


C = TypeVar("C", bound=Candidate)


def folded(text: str | None) -> str:
    """A name as it is compared: without regard to letter case or spacing."""
    return " ".join((text or "").casefold().split())


def total_float_cap(stocks: Iterable[Candidate]) -> Decimal:
    return sum((stock.float_cap for stock in stocks), ZERO)


def ranked(stocks: Iterable[C], by: Callable[[C], Decimal | None] = lambda stock: None) -> list[C]:
    """Highest first. Ties go to the larger free-float market cap, then to the symbol."""
    stocks = list(stocks)
    return ranked_on(stocks, [by(stock) or ZERO for stock in stocks])


def ranked_on(stocks: Sequence[C], values: Sequence[Decimal]) -> list[C]:
    """The same, given a value for each."""
    order = sorted(range(len(stocks)), key=values.__getitem__, reverse=True)
    # A cap is worked out only to settle a tie.
    if tied := {n for first, then in pairwise(order) if values[first] == values[then] for n in (first, then)}:
        order = sorted(tied, key=lambda n: _in_a_tie(stocks[n])) + [n for n in order if n not in tied]
        order.sort(key=values.__getitem__, reverse=True)
    return [stocks[n] for n in order]


def _in_a_tie(stock: Candidate) -> tuple[Decimal, str]:
    return ZERO if "shares" in stock.stand_ins else -stock.float_cap, stock.symbol


def grouped(stocks: Iterable[C], by: Callable[[C], str]) -> dict[str, list[C]]:
    """The groups, and the stocks in each, keep the order given."""
    groups: dict[str, list[C]] = {}
    for stock in stocks:
        groups.setdefault(by(stock), []).append(stock)
    return groups
