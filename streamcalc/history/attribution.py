"""Why an index moved between two closes, in index points."""

from collections.abc import Iterable, Sequence
from datetime import date
from decimal import Decimal
from typing import Literal, NamedTuple

from streamcalc.publish.messages import LedgerRecord


class AttributionRow(NamedTuple):
    symbol: str
    source: Literal["price", "dividend", "fx"]
    points: Decimal


class Attribution(NamedTuple):
    """`rows` add up to the change in level. `gaps` says in words what the row "(unexplained)" stands for."""

    rows: list[AttributionRow]
    gaps: list[str]


def attribution(
    index: str, closes: Sequence[tuple[date, Decimal]], records: Iterable[LedgerRecord]
) -> Attribution:
    """From the first of `closes` to the last: the latest revision of each date, oldest first.

    The first may be a start date with its base level, which is the next close's `previous_close`. `records`
    are all those of the index's family that are dated after the first close, up to the last.
    """
    raise NotImplementedError
