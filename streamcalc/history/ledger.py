"""Reads the records of `P.ledger`: each family's adjustments and closing compositions.

A store keeps their bytes by family and date, in the order in which they came, and hands back all those of a
range of dates. The functions that take them pass over what a restatement has replaced.
"""

from collections.abc import Iterable, Iterator
from datetime import date
from decimal import Decimal
from pathlib import Path

import msgspec

from streamcalc.publish.ledger import LEDGER_FILE
from streamcalc.publish.ledger import decode_ledger as decode_ledger
from streamcalc.publish.messages import Adjustments, LedgerRecord


class NoLedger(LookupError):
    """Its text says what is lacking, and how to get it."""


class AdjustmentRow(msgspec.Struct, frozen=True):
    date: date
    index: str
    symbol: str
    field: str
    before: Decimal
    after: Decimal
    why: str


def standing(records: Iterable[LedgerRecord]) -> list[LedgerRecord]:
    """By date, without those that a later revision replaced. Each day's must be in the order they came."""
    kept: dict[tuple[date, str, type], list[LedgerRecord]] = {}
    for record in records:
        same = kept.setdefault((record.date, record.family, type(record)), [])
        if record.revision and record.part == 1:
            same.clear()
        same.append(record)
    return [record for key in sorted(kept, key=lambda key: key[0]) for record in kept[key]]


def adjustments(index: str, records: Iterable[LedgerRecord]) -> list[AdjustmentRow]:
    """One index's rows of adjustments.csv, oldest first."""
    return [
        AdjustmentRow(r.date, index, symbol, field, before, after, r.reasons[why])
        for r in standing(records)
        if isinstance(r, Adjustments)
        for whose, symbol, field, before, after, why in zip(
            r.index, r.symbol, r.field, r.before, r.after, r.why, strict=True
        )
        if whose == index
    ]


def ledger_lines(folder: Path) -> Iterator[bytes]:
    """The records in the output of a replay or a back-test, as `P.ledger` would have them."""
    if not (folder / LEDGER_FILE).is_file():
        raise NoLedger(
            f"{folder} has no {LEDGER_FILE}, which holds the members and adjustments of each day: "
            "make it again with this release, and without --levels-only"
        )
    with (folder / LEDGER_FILE).open("rb") as lines:
        yield from map(bytes.rstrip, lines)
