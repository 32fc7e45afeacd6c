"""All that is asked of the embedded log's tables. Each function takes a connection."""

import sqlite3
from collections.abc import Container, Iterator, Mapping
from typing import NamedTuple

from streamcalc.core.instants import DAY, MILLISECOND
from streamcalc.logs.embedded.batches import Batch, Damaged
from streamcalc.logs.embedded.database import transaction
from streamcalc.logs.records import Bookmarks, Offsets, Partition, Written
from streamcalc.logs.topics import KEEPS_LATEST, Keeps, Wanted

_DAY_MS = DAY // MILLISECOND
_EXPIRED_AT_ONCE = 200  # batches, so that no other writer waits long

Packed = dict[Partition, list[tuple[bytes | None, Batch]]]  # each batch with the key whose latest it is


class Extent(NamedTuple):
    id: int
    topic: str
    keeps: Keeps
    first: int
    next: int
    bytes: int
    uncopied: int


class Stored(NamedTuple):
    first: int
    written: int
    start: int
    batch: Batch

    @property
    def next(self) -> int:
        return self.first + self.batch.records


def extents(db: sqlite3.Connection) -> dict[Partition, Extent]:
    rows = db.execute("SELECT topic, number, id, keeps, first, next, bytes, uncopied FROM partitions")
    return {Partition(topic, number): Extent(id, topic, *rest) for topic, number, id, *rest in rows}


def create_missing(db: sqlite3.Connection, wanted: Wanted) -> None:
    with transaction(db):
        there = {partition.topic for partition in extents(db)}
        db.executemany(
            "INSERT INTO partitions (topic, number, keeps) VALUES (?, ?, ?)",
            [(t, n, keeps) for t, (count, keeps) in wanted.items() if t not in there for n in range(count)],
        )


def append(db: sqlite3.Connection, records: Packed, now: int, copied: Container[Partition] = ()) -> Written:
    """Within the caller's transaction. `now` is in epoch milliseconds. `copied` take room as text too."""
    found, written, growth = extents(db), {}, 0
    for partition, batches in records.items():
        extent = found[partition]
        offset, start = extent.next, extent.bytes
        for key, (count, size, keys, content, checksum) in batches:
            row = extent.id, offset, offset + count, now, start, size, key, keys, content, checksum
            db.execute("INSERT OR REPLACE INTO batches VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", row)
            offset, start = offset + count, start + size
            growth += 0 if key else len(keys) + len(content) + size * (partition in copied)
        db.execute("UPDATE partitions SET next = ?, bytes = ? WHERE id = ?", (offset, start, extent.id))
        written[partition] = range(extent.next, offset)
    if growth:
        db.execute(
            "INSERT INTO growth VALUES (?, ?) ON CONFLICT (day) DO UPDATE SET bytes = bytes + excluded.bytes",
            (now // _DAY_MS, growth),
        )
    return written


def batches_from(db: sqlite3.Connection, extent: Extent, offset: int, most_bytes: int) -> Iterator[Stored]:
    """From the one that holds `offset`. At least one, if there is any."""
    rows = db.execute(
        "SELECT first, written, start, next - first, size, key_lines, content, checksum FROM batches "
        "WHERE partition = ? AND next > ? ORDER BY next",
        (extent.id, offset),
    )
    is_compacted, expected = extent.keeps in KEEPS_LATEST, max(offset, extent.first)
    try:
        for first, written, start, *batch in rows:
            stored = Stored(first, written, start, Batch(*batch))
            if not stored.batch.is_sound or (first > expected and not is_compacted):
                break
            yield stored
            expected = stored.next
            if (most_bytes := most_bytes - stored.batch.size) <= 0:
                return
        if expected < extent.next:
            raise Damaged(f"{extent.topic} has lost the record at offset {expected}, or has it changed")
    finally:
        rows.close()


def offset_at_time(db: sqlite3.Connection, extent: Extent, time: int) -> int:
    """Of the first record that was written at `time` or later."""
    query = "SELECT min(first) FROM batches INDEXED BY by_time WHERE partition = ? AND written >= ?"
    [offset] = db.execute(query, (extent.id, time)).fetchone()
    return extent.next if offset is None else int(offset)


def offset_at_byte(db: sqlite3.Connection, extent: Extent, byte: int) -> int:
    """Of the batch that holds it, or else of the first that is kept. It is nearly always the last."""
    query = "SELECT first FROM batches WHERE partition = ? AND start <= ? ORDER BY next DESC LIMIT 1"
    return int((db.execute(query, (extent.id, byte)).fetchone() or [extent.first])[0])


def set_uncopied(db: sqlite3.Connection, extent: Extent, count: int) -> None:
    db.execute("UPDATE partitions SET uncopied = ? WHERE id = ?", (count, extent.id))


def take_over(db: sqlite3.Connection, shard: int) -> int:
    """Returns the new committer's epoch."""
    with transaction(db):
        db.execute(
            "INSERT INTO committers VALUES (?, 1) ON CONFLICT (shard) DO UPDATE SET epoch = epoch + 1",
            [shard],
        )
        return epoch_of(db, shard)


def epoch_of(db: sqlite3.Connection, shard: int) -> int:
    return int(db.execute("SELECT epoch FROM committers WHERE shard = ?", [shard]).fetchone()[0])


def bookmarks(db: sqlite3.Connection) -> Bookmarks:
    return dict(db.execute("SELECT partition, next FROM bookmarks"))


def set_bookmarks(db: sqlite3.Connection, offsets: Mapping[str, int]) -> None:
    db.executemany("INSERT OR REPLACE INTO bookmarks VALUES (?, ?)", offsets.items())


def room(db: sqlite3.Connection, now: int) -> tuple[int, int]:
    """The bytes that the file can use again, and the most that the folder grew on a day of the last week."""
    [free] = db.execute("SELECT freelist_count * page_size FROM pragma_freelist_count, pragma_page_size")
    [growth] = db.execute("SELECT max(bytes) FROM growth WHERE day >= ?", [now // _DAY_MS - 7])
    return free[0], growth[0] or 0


def expire_some(db: sqlite3.Connection, time: int, floors: Offsets) -> bool:
    """Removes batches that were written before `time`, and end by their floor. Returns whether any went."""
    for partition, extent in extents(db).items():
        floor = min(floors.get(partition, 0), offset_at_time(db, extent, time))
        query = "SELECT next FROM batches WHERE partition = ? AND next <= ? ORDER BY next LIMIT ?"
        if ends := db.execute(query, (extent.id, floor, _EXPIRED_AT_ONCE)).fetchall():
            with transaction(db):
                db.execute("DELETE FROM batches WHERE partition = ? AND next <= ?", (extent.id, ends[-1][0]))
                db.execute("UPDATE partitions SET first = ? WHERE id = ?", (ends[-1][0], extent.id))
            return True
    return False
