"""Puts published records into a history file. Each is stored once, however often it comes."""

import datetime as dt
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from streamcalc.core.errors import InputError
from streamcalc.formats.files.json_text import as_json
from streamcalc.history.store import ledger_rows, shelves
from streamcalc.history.store.filing import Head, filed, skipped
from streamcalc.history.store.gaps import Gap
from streamcalc.history.store.shelves import SLOTS, Kind, Row
from streamcalc.history.store.tables import connect, plainly
from streamcalc.logs.embedded.database import transaction
from streamcalc.publish.past_closes import earlier_closes

_KINDS = {"intraday": Kind.INTRADAY, "close": Kind.CLOSE, "notice": Kind.NOTICE}
_PRUNED_AT_ONCE = 100  # indices


class AnotherRun(InputError):
    """The log is not the one from which the file was filled."""


class _Index:
    __slots__ = ("close", "day", "family", "head", "id", "lowest", "number")

    def __init__(
        self, number: int, id: str, family: str | None = None, lowest: int | None = None, head: int = 0
    ) -> None:
        self.number, self.id, self.family, self.lowest = number, id, family, lowest
        self.head, self.day = head, 0  # of its last record on the topic of levels
        self.close = dt.date.min, -1  # the date and revision of its latest


class _Shelf:
    """The writer's side of one kind of record."""

    def __init__(self, db: sqlite3.Connection, kind: Kind) -> None:
        self._db, self._kind = db, kind
        self.new: dict[int, list[Row]] = {}
        self._loose = {number: (count, day) for number, count, _, day in shelves.loose_ends(db, kind)}

    def flush(self) -> None:
        db, kind, kind_number, loose = self._db, self._kind, int(self._kind), list[object]()
        by_day = kind is Kind.INTRADAY  # so that a day is read, and removed, in whole packs
        for number, rows in self.new.items():
            count, day = self._loose.get(number, (0, rows[0][1]))
            room = SLOTS - (number >> 7) % 16  # so that not all are packed after one cut
            if count + len(rows) >= room or (by_day and rows[-1][1] != day):
                if count:
                    rows[:0] = shelves.take_loose(db, kind, number)
                count, start = 0, 0
                for n, row in enumerate(rows):
                    if n - start == room or (by_day and row[1] != rows[start][1]):
                        shelves.pack(db, kind, number, rows[start:n])
                        start = n
                if len(rows) - start == room:
                    shelves.pack(db, kind, number, rows[start:])
                    start = len(rows)
                del rows[:start]
            for slot, row in enumerate(rows, count):
                loose += (kind_number, slot, number, *row)
            if rows:
                self._loose[number] = count + len(rows), rows[-1][1]
            else:
                self._loose.pop(number, None)
        shelves.add_loose(db, loose)
        self.new = {}

    def pack_if_before(self, number: int, day: int) -> None:
        if self._loose.get(number, (0, day))[1] < day:
            shelves.pack(self._db, self._kind, number, shelves.take_loose(self._db, self._kind, number))
            del self._loose[number]


class Writer:
    """Whatever changes the file is called within `transaction`."""

    def __init__(self, path: Path, db: sqlite3.Connection | None = None) -> None:
        self.path, self.db = path, db or connect(path, writing=True)
        self.last_day = 0  # the latest on which any index has a level
        self.moved: set[str] = set()
        self._found: list[Gap] = []
        self._is_loaded = False

    def close(self) -> None:
        self.db.close()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        with plainly(self.path), transaction(self.db):
            if not self._is_loaded:
                self._load()
            self._is_loaded = False
            yield
            for shelf in self._shelves.values():
                shelf.flush()
        self._is_loaded = True  # after a failure, what we hold in memory is ahead of the file

    def _load(self) -> None:
        db, self._found = self.db, []
        self._shelves = {kind: _Shelf(db, kind) for kind in Kind}
        self._indices: dict[str, _Index] = {}
        for number, id, family, lowest, head, close in db.execute(
            "SELECT number, id, family, lowest, head, close FROM indices"
        ):
            index = self._indices[id] = _Index(number, id, family, lowest, head)
            if close:
                latest = shelves.kept(close)
                index.close = latest.date, latest.revision if latest.seq else -1
                index.day = latest.date.toordinal() if latest.seq <= head else 0
            if level := shelves.newest(db, Kind.INTRADAY, number):
                index.head, index.day = max(head, level.seq), max(index.day, level.date.toordinal())
        self.last_day = max((index.day for index in self._indices.values()), default=0)

    def news(self) -> tuple[set[str], list[Gap]]:
        """Since it was last asked: the indices whose streams have moved, and the gaps that were found."""
        news = self.moved, self._found
        self.moved, self._found = set(), []
        return news

    def fact(self, name: str) -> str | int | None:
        row = self.db.execute("SELECT value FROM facts WHERE name = ?", [name]).fetchone()
        return row[0] if row else None

    def set_fact(self, name: str, value: str | int) -> None:
        self.db.execute("INSERT OR REPLACE INTO facts VALUES (?, ?)", (name, value))

    def _index(self, id: str) -> _Index:
        if id not in self._indices:
            number = self.db.execute("INSERT INTO indices (id) VALUES (?)", [id]).lastrowid
            self._indices[id] = _Index(number or 0, id)
        return self._indices[id]

    def _set(self, index: _Index, **columns: object) -> None:
        assignments = ", ".join(f"{name} = ?" for name in columns)
        self.db.execute(
            f"UPDATE indices SET {assignments} WHERE number = ?", (*columns.values(), index.number)
        )

    def add_levels(self, records: Iterable[bytes], lost: str | None = None) -> None:
        """From the topic of levels. `lost` says why, if earlier records of it never came."""
        indices, new, moved = self._indices, self._shelves[Kind.INTRADAY].new, self.moved
        for head, record in filed(records):
            if not ((kind := _KINDS.get(head.type)) and isinstance(id := head.index, str) and head.seq > 0):
                continue
            index, day = indices.get(id) or self._index(id), head.date.toordinal()
            if head.seq <= index.head:
                self._check_repeat(index, kind, head.seq, record)
                continue
            if head.seq > index.head + 1 or not index.head:
                self._jump(index, head, lost)
            index.head = head.seq
            if day > index.day:
                index.day, self.last_day = day, max(day, self.last_day)
            moved.add(id)
            if kind is Kind.INTRADAY:
                new.setdefault(index.number, []).append((head.seq, day, record))
            else:
                self._set(index, head=head.seq)
                self._add_for_good(index, kind, head, record)

    def _jump(self, index: _Index, head: Head, lost: str | None) -> None:
        """A run that starts from a saved close has its own first seq, so that alone is no gap."""
        if not index.head:
            index.lowest = head.seq
            self._set(index, lowest=head.seq, began=head.date.toordinal() if head.seq == 1 else None)
        if head.seq > 1 and (index.head or lost):
            since = dt.date.fromordinal(index.day) if index.head and index.day else None
            until, why = max(head.date, since or head.date), lost or "the log does not have them"
            self.add_gap(Gap("levels", since, until, why, index.head + 1, head.seq - 1), index.number)

    def _stored(self, index: _Index, kind: Kind, seq: int) -> bytes | None:
        waiting = (row[2] for row in self._shelves[kind].new.get(index.number, ()) if row[0] == seq)
        stored = (one.record for one in shelves.numbered(self.db, kind, index.number, seq, seq))
        return next(waiting, None) or next(stored, None)

    def _check_repeat(self, index: _Index, kind: Kind, seq: int, record: bytes) -> bool:
        """Whether it is stored. Raises AnotherRun if some other record has its seq."""
        for each in (kind, *(other for other in _KINDS.values() if other is not kind)):
            if stored := self._stored(index, each, seq):
                if stored != record:
                    raise AnotherRun(f"it has another record of {index.id} with seq {seq}")
                return True
        return False

    def _add_for_good(self, index: _Index, kind: Kind, head: Head, record: bytes) -> None:
        """A close or a notice, which comes on two topics."""
        if self._check_repeat(index, kind, head.seq, record):
            return
        self._shelves[kind].new.setdefault(index.number, []).append((head.seq, head.date.toordinal(), record))
        if kind is Kind.CLOSE and (head.date, head.revision) > index.close:
            index.close = head.date, head.revision
            self._set(index, close=record)

    def add(self, records: Iterable[bytes]) -> None:
        """From the topics of history, the directory and the ledger. Other types are passed over."""
        for head, record in filed(records):
            if head.type in ("close", "notice") and isinstance(head.index, str) and head.seq > 0:
                self._add_for_good(self._index(head.index), _KINDS[head.type], head, record)
            elif head.type == "directory" and isinstance(head.index, str):
                self._set_family(index := self._index(head.index), head.family)
                self._set(index, directory=record)
            elif head.type == "past_closes" and isinstance(head.index, str):
                self._add_past(self._index(head.index), head.family, record)
            elif head.type in ("adjustments", "closing"):
                ledger_rows.add(self.db, head, record)
                for each in head.indices:  # the directory may have gone from the log
                    self._set_family(self._index(each.index), head.family)

    def _set_family(self, index: _Index, family: str) -> None:
        if index.family != family:
            index.family = family
            self._set(index, family=family)

    def _add_past(self, index: _Index, family: str, record: bytes) -> None:
        (shelf := self._shelves[Kind.PAST]).flush()
        known = {
            one.date for one in shelves.dated(self.db, Kind.PAST, index.number, dt.date.min, dt.date.max)
        }
        try:
            new = [close for close in earlier_closes(record) if close.date not in known]
        except ValueError as error:
            skipped(record, error)
            return
        if new:
            shelf.new[index.number] = [(0, close.date.toordinal(), as_json(close)) for close in new]
            self._set_family(index, family)
            if (new[-1].date, -1) > index.close:
                index.close = new[-1].date, -1
                self._set(index, close=as_json(new[-1]))

    def add_gap(self, gap: Gap, number: int | None = None) -> int:
        """Returns its row."""
        since, until = (day and day.toordinal() for day in (gap.since, gap.until))
        row = gap.lacks, number, since, until, gap.first_seq, gap.last_seq, gap.why
        self._found.append(gap)
        return self.db.execute("INSERT INTO gaps VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)", row).lastrowid or 0

    def end_gap(self, row: int, until: dt.date) -> None:
        self.db.execute("UPDATE gaps SET until = ? WHERE id = ?", (until.toordinal(), row))

    def prune(self, first_kept: int) -> bool:
        """Removes some indices' intraday levels from before that day. Returns whether any are left to do."""
        if first_kept > int(self.fact("levels_from") or 0):
            self.set_fact("levels_from", first_kept)
            self.set_fact("pruned_to", 0)
        done, day = int(self.fact("pruned_to") or 0), int(self.fact("levels_from") or 0)
        query = "SELECT id FROM indices WHERE number > ? ORDER BY number LIMIT ?"
        batch = [self._indices[id] for [id] in self.db.execute(query, (done, _PRUNED_AT_ONCE))]
        old = "FROM packs WHERE kind = ? AND number = ? AND last_day < ?"
        for index in batch:
            self._shelves[Kind.INTRADAY].pack_if_before(index.number, day)
            values = Kind.INTRADAY, index.number, day
            if last := self.db.execute(f"SELECT max(last_seq) {old}", values).fetchone()[0]:
                self.db.execute(f"DELETE {old}", values)
                index.lowest = last + 1
                self._set(index, lowest=index.lowest, head=index.head)
        if batch:
            self.set_fact("pruned_to", batch[-1].number)
        return len(batch) == _PRUNED_AT_ONCE
