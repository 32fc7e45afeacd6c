"""Securities, and the numbers that say how much of each an index holds."""

from collections.abc import Callable, Iterable, Mapping
from datetime import date
from decimal import Decimal
from functools import lru_cache
from operator import attrgetter, mul
from typing import Any, NamedTuple, TypeVar, cast

import msgspec
import numpy as np
from msgspec import Struct

from streamcalc.core.exact import ONE, Floats, exactly
from streamcalc.core.model.currencies import SPELLINGS
from streamcalc.core.model.exchanges import TIMEZONES
from streamcalc.core.model.field_rules import Country, Currency, Float, Mic, Name, NonNegative, Positive


class Security(Struct, frozen=True, array_like=True, cache_hash=True):
    symbol: str
    exchange: str
    currency: str
    country: str

    @property
    def timezone(self) -> str:
        return TIMEZONES[self.exchange]


class Member(Struct, frozen=True):
    """A row of a members file, or its like in an event."""

    symbol: Name
    exchange: Mic
    currency: Currency
    country: Country
    price: NonNegative | None = None
    shares: NonNegative | None = None
    free_float: Float = ONE
    cap_factor: Positive = ONE
    weight: NonNegative | None = None

    @property
    def security(self) -> Security:
        return Security(self.symbol, self.exchange, SPELLINGS.get(self.currency, self.currency), self.country)


class WaitingShares(Struct, frozen=True):
    """A share change that waits for the next month. As a ratio, it survives a split in between."""

    due: date
    ratio: Decimal
    free_float: Decimal | None
    why: str
    is_total: bool = True  # False if only the float changes


COUNTS = "shares", "free_float", "cap_factor"
Counts = tuple[Decimal, Decimal, Decimal]
counts_of = attrgetter(*COUNTS)
# Exact numbers with spaces between. Five million members fit in memory this way; as Decimals they do not.
Packed = str
# How many are kept unpacked. A family's indices share theirs, and few change from one day to the next.
LATELY_USED = 32
_T = TypeVar("_T")
_read_floats = msgspec.json.Decoder(list[float]).decode


def pack(numbers: Iterable[Decimal]) -> Packed:
    return " ".join(map(str, numbers))


@lru_cache(maxsize=256)
def ones(count: int) -> Packed:
    return " ".join("1" * count)


def unpack(packed: Packed) -> list[Decimal]:
    count = (len(packed) + 1) // 2
    return (
        [ONE] * count if packed[:2] == "1 " and packed == ones(count) else list(map(Decimal, packed.split()))
    )


def unpack_floats(packed: Packed) -> Floats:
    try:
        numbers = _read_floats(f"[{packed.replace(' ', ',')}]")  # three times as quick as numpy
    except msgspec.DecodeError:  # such as .5, which is no JSON
        return np.array(packed.split(), np.float64)
    return np.fromiter(numbers, np.float64, len(numbers))


@lru_cache(LATELY_USED)
def _forms(packed: Packed) -> dict[Callable[[Packed], Any], Any]:
    return {}


def _read(packed: Packed, form: Callable[[Packed], _T]) -> _T:
    """Kept for a while, and so not to be written to."""
    if form not in (known := _forms(packed)):
        known[form] = form(packed)
    return cast(_T, known[form])


def as_written(packed: Packed) -> list[str]:
    return _read(packed, str.split)


def with_numbers(packed: Packed, numbers: Mapping[int, Decimal]) -> Packed:
    """With `numbers` in their places. What has been read of the others need not be read again."""
    if not numbers:
        return packed
    known: dict[Any, Any] = {str.split: as_written(packed), **_forms(packed)}
    forms = {form: read.copy() for form, read in known.items()}
    for form, read in forms.items():
        for place, number in numbers.items():
            read[place] = str(number) if form is str.split else number
    _forms(packed := " ".join(forms[str.split])).update(forms)
    return packed


class BaseRow(NamedTuple):
    """A row that many members files have. They all hold this one object, so it is hashed by identity."""

    security: Security
    identity: str
    price: str
    shares: str
    free_float: str
    cap_factor: str

    __hash__ = object.__hash__  # type: ignore[misc]


class BaseMembers(Struct, frozen=True):
    """A members file, by column. With `by_weight`, `shares` holds weights."""

    securities: tuple[Security, ...]
    prices: Packed
    shares: Packed
    free_floats: Packed
    cap_factors: Packed
    by_weight: bool
    digest: str  # changes when any value does
    rows: tuple[BaseRow, ...] = ()  # the same again, if other files have every one of them


@lru_cache(LATELY_USED)
@exactly
def index_shares(shares: Packed, *factors: Packed) -> tuple[Decimal, ...]:
    """Each member's shares times its factors."""
    product = _read(shares, unpack)
    for each in factors:
        if each != ones(len(product)):
            product = list(map(mul, product, _read(each, unpack)))
    return tuple(product)


def float_shares(shares: Packed, *factors: Packed) -> Floats:
    """The same as floats, which are not to be written to."""
    product = _read(shares, unpack_floats)
    for each in factors:
        if each != ones(len(product)):
            product = product * _read(each, unpack_floats)
    return product
