"""The records of `P.ledger`, by family and day.

Most of a close is as it was the day before: its symbols, its shares and factors, and yesterday's prices. So a
record's long lists are cut out as pieces, each stored once, and are put back byte for byte.
"""

import datetime as dt
import re
import sqlite3
from collections.abc import Iterator
from functools import lru_cache, partial
from hashlib import blake2b

import cramjam

from streamcalc.history.store.filing import Head

_PIECE = re.compile(rb'("(?:indices|symbols|market)":\[[^\]]{128,}+|"[0-9. ]{128,}+")')
_CUT = b"\0"  # which no JSON has


def _digest(content: bytes) -> bytes:
    return blake2b(content, digest_size=16).digest()


def _packed(content: bytes) -> bytes:
    return bytes(cramjam.zstd.compress(content, level=3))


def add(db: sqlite3.Connection, head: Head, record: bytes) -> None:
    """Unless it is there already."""
    key = head.family, head.type, head.date.toordinal(), _digest(record)
    if db.execute("SELECT 1 FROM ledger WHERE (family, type, day, digest) = (?, ?, ?, ?)", key).fetchone():
        return
    parts = _PIECE.split(record) if head.type == "closing" else [record]
    parts[1::2] = [b"%d" % _piece_number(db, piece) for piece in parts[1::2]]
    db.execute("INSERT INTO ledger VALUES (NULL, ?, ?, ?, ?, ?)", (*key, _packed(_CUT.join(parts))))


def _piece_number(db: sqlite3.Connection, piece: bytes) -> int:
    if row := db.execute("SELECT number FROM pieces WHERE digest = ?", [digest := _digest(piece)]).fetchone():
        return int(row[0])
    return db.execute("INSERT INTO pieces VALUES (NULL, ?, ?)", (digest, _packed(piece))).lastrowid or 0


def _piece(db: sqlite3.Connection, number: bytes) -> bytes:
    [content] = db.execute("SELECT content FROM pieces WHERE number = ?", [int(number)]).fetchone()
    return bytes(cramjam.zstd.decompress(content))


def read(db: sqlite3.Connection, family: str, kind: str, first: dt.date, last: dt.date) -> Iterator[bytes]:
    """By day, and each day's in the order in which they came."""
    piece = lru_cache(64)(partial(_piece, db))
    rows = db.execute(
        "SELECT record FROM ledger WHERE family = ? AND type = ? AND day BETWEEN ? AND ? "
        "ORDER BY day, number",
        (family, kind, first.toordinal(), last.toordinal()),
    )
    for [record] in rows:
        parts = bytes(cramjam.zstd.decompress(record)).split(_CUT)
        parts[1::2] = map(piece, parts[1::2])
        yield b"".join(parts)


def first_day(db: sqlite3.Connection, family: str, kind: str) -> dt.date | None:
    [day] = db.execute("SELECT min(day) FROM ledger WHERE family = ? AND type = ?", (family, kind)).fetchone()
    return dt.date.fromordinal(day) if day else None
