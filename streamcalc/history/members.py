"""An index's members at a close, from its family's records of that day."""

from collections.abc import Iterable
from datetime import date
from decimal import Decimal

from msgspec import Struct

from streamcalc.publish.messages import LedgerRecord


class MemberRow(Struct, frozen=True):
    """What a kind of index lacks is None: a futures contract or a parent has only a price and a weight."""

    date: date
    index: str
    symbol: str
    exchange: str | None
    currency: str | None
    price: Decimal
    fx: Decimal | None
    shares: Decimal | None
    free_float: Decimal | None
    cap_factor: Decimal | None
    weight: Decimal
    divisor: Decimal | None


def members(index: str, records: Iterable[LedgerRecord]) -> list[MemberRow]:
    """At the latest close among `records`. Empty if they have no close of the index."""
    raise NotImplementedError
