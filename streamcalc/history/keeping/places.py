"""Where a history stands in each partition, and whether the log still has what follows."""

import datetime as dt
import sqlite3
import zlib
from typing import Literal

import msgspec
from msgspec import Struct

from streamcalc.logs.log import Reader
from streamcalc.logs.records import Partition, partition_name, partition_of

Mark = tuple[int, int]  # a record's offset and checksum
Fate = Literal["whole", "cut back", "made anew"]


class Place(Struct, omit_defaults=True):
    """The marks tell whether a topic of the same name is the same topic."""

    next: int = 0
    first: Mark | None = None
    last: Mark | None = None
    day: dt.date | None = None  # of the last record that was no revision
    lost: str | None = None  # why records never came, the last time that any did not
    open_gap: int | None = None  # the row of a gap whose end the next record will show


Places = dict[Partition, Place]


def mark_of(offset: int, record: bytes) -> Mark:
    return int(offset), zlib.crc32(record)


def read_places(db: sqlite3.Connection) -> Places:
    rows = db.execute("SELECT partition, place FROM places")
    return {partition_of(name): msgspec.json.decode(place, type=Place) for name, place in rows}


def write_place(db: sqlite3.Connection, partition: Partition, place: Place) -> None:
    row = partition_name(partition), msgspec.json.encode(place)
    db.execute("INSERT OR REPLACE INTO places VALUES (?, ?)", row)


async def first_mark(reader: Reader, partition: Partition, offsets: range) -> Mark | None:
    async for fetched in reader.read(partition, offsets):
        if len(fetched.values):
            return mark_of(fetched.offsets[0], fetched.values[0])
    return None


async def fate_of(reader: Reader, partition: Partition, place: Place, kept: range) -> Fate:
    """A partition is cut back when its log is put back from a backup."""

    async def has(mark: Mark | None) -> bool | None:
        """None if that can no longer be told."""
        if not mark or mark[0] < kept.start:
            return None
        return mark[0] in kept and await first_mark(reader, partition, range(mark[0], mark[0] + 1)) == mark

    if place.next <= kept.stop and await has(place.last) is not False:
        return "whole"
    return "made anew" if await has(place.first) is False else "cut back"
