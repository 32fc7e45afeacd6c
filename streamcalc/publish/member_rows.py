"""An index's rows in a closing, opening or pro-forma file. What was written lately is not written again."""

from datetime import date
from decimal import Decimal
from functools import lru_cache

from msgspec.structs import astuple

from streamcalc.core.exact import all_trusted, trusted
from streamcalc.core.groups.compositions import Composition
from streamcalc.core.model.members import LATELY_USED, Packed, Security
from streamcalc.formats.files.csv_text import csv_cells, csv_numbers


def member_rows(day: date, index: Composition) -> bytes:
    if not (cells := _cells(_Holding(index))):
        return b""
    head, tail = csv_cells([(day, index.index.id), map(trusted, (index.divisor, index.cash_points))])
    rows = f",{tail}\n{head},".join(cells)
    return f"{head},{rows},{tail}\n".encode()


class _Holding:
    """Equal for indices that have the same members at the same weights, as most closes and opens do."""

    def __init__(self, index: Composition) -> None:
        self.index, self.securities, self.prices = index, index.securities, list(index.prices)
        self.counts = index.shares, index.free_floats, index.cap_factors
        self._all = self.prices, self.counts, self.securities, index.rates

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Holding) and self._all == other._all

    def __hash__(self) -> int:
        return hash(self.counts)


@lru_cache(maxsize=8)
def _cells(held: _Holding) -> list[str]:
    """Each member's, from its symbol to its weight."""
    rates = dict(zip(held.index.rates, csv_numbers(all_trusted(held.index.rates.values())), strict=True))
    columns = (
        _listings(held.securities),
        csv_numbers(all_trusted(held.prices)),
        [rates[security.currency] for security in held.securities],
        _counts(*held.counts),
        csv_numbers(all_trusted(held.index.weights)),
    )
    return list(map(",".join, zip(*columns, strict=True)))


@lru_cache(LATELY_USED)
def _listings(securities: tuple[Security, ...]) -> list[str]:
    return csv_cells(map(astuple, securities))


@lru_cache(LATELY_USED)
def _counts(*columns: Packed) -> list[str]:
    return list(map(",".join, zip(*(map(_count, column.split()) for column in columns), strict=True)))


@lru_cache(maxsize=1 << 13)
def _count(number: str) -> str:
    """An action changes only a few of a column's."""
    return f"{trusted(Decimal(number)):f}"
