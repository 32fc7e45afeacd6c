"""The records of `P.ledger`, by family and day."""

import datetime as dt
import sqlite3
from collections.abc import Iterator

import cramjam


def read(db: sqlite3.Connection, family: str, kind: str, first: dt.date, last: dt.date) -> Iterator[bytes]:
    """By day, and each day's in the order in which they came."""
    query = (
        "SELECT record FROM ledger WHERE family = ? AND type = ? AND day BETWEEN ? AND ? ORDER BY day, rowid"
    )
    for [record] in db.execute(query, (family, kind, first.toordinal(), last.toordinal())):
        yield bytes(cramjam.zstd.decompress(record))


def days(db: sqlite3.Connection, family: str, kind: str) -> tuple[dt.date, dt.date] | None:
    """The first and the last that have such a record."""
    own = "FROM ledger WHERE family = ?1 AND type = ?2"
    first, last = db.execute(
        f"SELECT (SELECT min(day) {own}), (SELECT max(day) {own})", (family, kind)
    ).fetchone()
    return (dt.date.fromordinal(first), dt.date.fromordinal(last)) if first else None
