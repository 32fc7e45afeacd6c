"""Each index's records of one kind, as they were published.

A new record lies loose, in the next free slot of its index. Rows are in the order of slots, so a cut of
thousands of indices writes to few pages. When its slots are full, an index's records become one compressed
pack, so its whole life is read from a few rows.
"""

import datetime as dt
import sqlite3
from collections.abc import Iterator, Sequence
from enum import IntEnum

import cramjam
import msgspec
from msgspec import Struct

SLOTS = 64
_IN_SLOTS = f"kind = ? AND slot IN ({','.join(map(str, range(SLOTS)))}) AND number = ?"
_NO_END = 1 << 62
_ROWS_AT_ONCE = 160  # within the 999 values that any SQLite takes


class Kind(IntEnum):
    INTRADAY = 1
    CLOSE = 2
    NOTICE = 3
    PAST = 4  # a close from before the run, which has no seq


class Kept(Struct, gc=False):
    """A record's published bytes, with what lists of them are ordered by."""

    date: dt.date
    seq: int = 0
    revision: int = 0
    record: bytes = b""


_decode = msgspec.json.Decoder(Kept).decode
_decode_lines = msgspec.json.Decoder(Kept).decode_lines


def kept(record: bytes) -> Kept:
    one: Kept = _decode(record)
    one.record = record
    return one


def _in_lines(text: bytes) -> list[Kept]:
    records: list[Kept] = _decode_lines(text)
    for one, line in zip(records, text.split(b"\n"), strict=True):
        one.record = line
    return records


def _unpacked(pack: bytes) -> list[Kept]:
    return _in_lines(bytes(cramjam.zstd.decompress(pack)))


def _loose(db: sqlite3.Connection, kind: Kind, number: int, where: str = "1", *values: int) -> list[Kept]:
    """As one row, since Python's other threads may each take a turn after every row."""
    query = f"SELECT CAST(group_concat(record, char(10)) AS BLOB) FROM loose WHERE {_IN_SLOTS} AND {where}"
    [text] = db.execute(query, (kind, number, *values)).fetchone()
    return _in_lines(text) if text else []


def dated(db: sqlite3.Connection, kind: Kind, number: int, first: dt.date, last: dt.date) -> list[Kept]:
    """In no certain order."""
    days = first.toordinal(), last.toordinal()
    query = "SELECT lines FROM packs WHERE kind = ? AND number = ? AND last_day >= ? AND first_day <= ?"
    packed = (one for [pack] in db.execute(query, (kind, number, *days)) for one in _unpacked(pack))
    return [one for one in packed if first <= one.date <= last] + _loose(
        db, kind, number, "day BETWEEN ? AND ?", *days
    )


def numbered(db: sqlite3.Connection, kind: Kind, number: int, first: int, last: int = _NO_END) -> list[Kept]:
    """Those with a seq from `first` to `last`, in no certain order."""
    query = "SELECT lines FROM packs WHERE kind = ? AND number = ? AND last_seq >= ? AND first_seq <= ?"
    packed = (one for [pack] in db.execute(query, (kind, number, first, last)) for one in _unpacked(pack))
    return [one for one in packed if first <= one.seq <= last] + _loose(
        db, kind, number, "seq BETWEEN ? AND ?", first, last
    )


def newest(db: sqlite3.Connection, kind: Kind, number: int) -> Kept | None:
    """Of a kind whose records come in order."""
    query = f"SELECT record FROM loose WHERE {_IN_SLOTS} ORDER BY slot DESC LIMIT 1"
    if row := db.execute(query, (kind, number)).fetchone():
        return kept(row[0])
    query = "SELECT lines FROM packs WHERE kind = ? AND number = ? ORDER BY last_seq DESC LIMIT 1"
    row = db.execute(query, (kind, number)).fetchone()
    return kept(bytes(cramjam.zstd.decompress(row[0])).rpartition(b"\n")[2]) if row else None


def first_day(db: sqlite3.Connection, kind: Kind, number: int) -> dt.date | None:
    [day] = db.execute(
        "SELECT min(day) FROM (SELECT first_day AS day FROM packs WHERE kind = ? AND number = ? "
        f"UNION ALL SELECT day FROM loose WHERE {_IN_SLOTS})",
        (kind, number) * 2,
    ).fetchone()
    return dt.date.fromordinal(day) if day else None


Row = tuple[int, int, bytes]  # a record's seq, its day and its bytes


def add_loose(db: sqlite3.Connection, values: Sequence[object]) -> None:
    """The six columns of each row, end to end."""
    for start in range(0, len(values), 6 * _ROWS_AT_ONCE):
        some = values[start : start + 6 * _ROWS_AT_ONCE]
        db.execute(f"INSERT INTO loose VALUES {','.join(['(?,?,?,?,?,?)'] * (len(some) // 6))}", some)


def take_loose(db: sqlite3.Connection, kind: Kind, number: int) -> list[Row]:
    """Removes them."""
    taken = sorted((one.seq, one.date.toordinal(), one.record) for one in _loose(db, kind, number))
    db.execute(f"DELETE FROM loose WHERE {_IN_SLOTS}", (kind, number))
    return taken


def pack(db: sqlite3.Connection, kind: Kind, number: int, rows: Sequence[Row]) -> None:
    seqs, days, records = zip(*rows, strict=True)
    add_pack(db, kind, number, (min(seqs), max(seqs), min(days), max(days)), b"\n".join(records))


def add_pack(db: sqlite3.Connection, kind: Kind, number: int, bounds: Sequence[int], text: bytes) -> None:
    lines = bytes(cramjam.zstd.compress(text, level=3))
    db.execute("INSERT INTO packs VALUES (?, ?, ?, ?, ?, ?, ?)", (kind, number, *bounds, lines))


def loose_ends(db: sqlite3.Connection, kind: Kind) -> Iterator[tuple[int, int, int, int]]:
    """For each index that has loose records: its number, their count, their highest seq and last day."""
    query = "SELECT number, count(*), max(seq), max(day) FROM loose WHERE kind = ? GROUP BY number"
    return db.execute(query, [kind])
