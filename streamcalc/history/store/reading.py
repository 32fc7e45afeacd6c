"""All that can be asked of a history file."""

import datetime as dt
import sqlite3
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager
from decimal import Decimal
from itertools import groupby, islice
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

import msgspec
from msgspec import Struct

from streamcalc.core.errors import InputError
from streamcalc.core.model.records import is_backtested
from streamcalc.history.attribution import Attribution, attribution
from streamcalc.history.ledger import AdjustmentRow, adjustments, decode_ledger
from streamcalc.history.members import MemberRow, members
from streamcalc.history.revisions import latest_revisions
from streamcalc.history.store import ledger_rows, shelves
from streamcalc.history.store.gaps import Gap, Lacks
from streamcalc.history.store.shelves import Kept, Kind
from streamcalc.history.store.tables import connect, plainly
from streamcalc.logs.embedded.database import transaction
from streamcalc.publish.encode import marked
from streamcalc.publish.messages import LedgerRecord

FIRST, LAST = dt.date.min, dt.date.max
_DAY = dt.timedelta(1)
_IN_STREAM = (Kind.INTRADAY, Kind.CLOSE, Kind.NOTICE)
_seq = attrgetter("seq")


class NoSuchIndex(InputError):
    def __init__(self, index: str) -> None:
        super().__init__(f"there is no index {index}")


class NoSuchClose(InputError):
    """A range of dates that has no close to begin from."""


class Listed(Struct, frozen=True):
    """An index, with its last record of `P.directory` and its latest level or close, where it has them."""

    id: str
    family: str | None
    directory: bytes | None
    latest: bytes | None


class _Described(Struct):
    live_date: dt.date | None = None


class _Index(NamedTuple):
    number: int
    id: str
    family: str | None
    lowest: int | None
    head: int
    began: int | None
    directory: bytes | None
    close: bytes | None


class _Level(Struct, frozen=True, gc=False):
    level: Decimal
    previous_close: Decimal | None = None


_level = msgspec.json.Decoder(_Level).decode


class History:
    """Reads through a connection of its own, and never holds up the writer.

    Ranges of dates include both ends. `after` is the key of the last row of the page before. A question about
    an index that is not there raises NoSuchIndex. Ask within `snapshot`.
    """

    def __init__(self, path: Path, db: sqlite3.Connection | None = None) -> None:
        self.path, self._db = path, db or connect(path)

    def close(self) -> None:
        self._db.close()

    @contextmanager
    def snapshot(self) -> Iterator["History"]:
        """All that is asked within it is answered as of one moment."""
        with plainly(self.path), transaction(self._db, writing=False):
            yield self

    def _index(self, index: str) -> _Index:
        try:
            return _Index(*self._db.execute("SELECT * FROM indices WHERE id = ?", [index]).fetchone())
        except (TypeError, UnicodeError):
            raise NoSuchIndex(index) from None

    def ids(self) -> list[str]:
        return [id for [id] in self._db.execute("SELECT id FROM indices ORDER BY id")]

    def families(self) -> list[tuple[str, str | None]]:
        """Each index, with its family."""
        return self._db.execute("SELECT id, family FROM indices").fetchall()

    def indices(
        self, after: str = "", limit: int | None = None, only: Collection[str] | None = None
    ) -> list[Listed]:
        """In the order of their ids."""
        with closing(self._db.execute("SELECT id FROM indices WHERE id > ? ORDER BY id", [after])) as rows:
            ids = list(islice((id for [id] in rows if only is None or id in only), limit))
        return list(map(self.index, ids))

    def index(self, index: str) -> Listed:
        own = self._index(index)
        level, latest = shelves.newest(self._db, Kind.INTRADAY, own.number), own.close
        if level and not (latest and shelves.kept(latest).date >= level.date):
            latest = level.record
        return Listed(own.id, own.family, own.directory, latest)

    def closes(
        self,
        index: str,
        first: dt.date = FIRST,
        last: dt.date = LAST,
        *,
        all_revisions: bool = False,
        after: tuple[dt.date, int] | None = None,
        limit: int | None = None,
    ) -> list[Kept]:
        """By date and revision, which are the key. Those from before the run come first, and have no seq."""
        number, first = self._index(index).number, max(first, after[0]) if after else first
        found = shelves.dated(self._db, Kind.CLOSE, number, first, last)
        days = {one.date for one in found}
        found += (
            one for one in shelves.dated(self._db, Kind.PAST, number, first, last) if one.date not in days
        )
        found = (
            sorted(found, key=attrgetter("date", "revision")) if all_revisions else latest_revisions(found)
        )
        if after:  # a date that was restated between two pages is not given twice
            bound = after if all_revisions else (after[0], float("inf"))
            found = [one for one in found if (one.date, one.revision) > bound]
        return self._marked(index, found[:limit])

    def _marked(self, index: str, found: list[Kept]) -> list[Kept]:
        """By the live date that the index has now, which it may have gained since they were published."""
        if live_date := msgspec.json.decode(self._index(index).directory or b"{}", type=_Described).live_date:
            for one in found:
                one.record = marked(one.record, bool(is_backtested(one.date, live_date)))
        return found

    def levels(self, index: str, day: dt.date, after: int = 0, limit: int | None = None) -> list[Kept]:
        """A day's intraday levels, by seq."""
        return self._marked(index, self._by_seq(Kind.INTRADAY, index, day, day, after)[:limit])

    def notices(
        self,
        index: str,
        first: dt.date = FIRST,
        last: dt.date = LAST,
        after: int = 0,
        limit: int | None = None,
    ) -> list[Kept]:
        """By seq."""
        return self._by_seq(Kind.NOTICE, index, first, last, after)[:limit]

    def _by_seq(self, kind: Kind, index: str, first: dt.date, last: dt.date, after: int) -> list[Kept]:
        found = shelves.dated(self._db, kind, self._index(index).number, first, last)
        return sorted((one for one in found if one.seq > after), key=_seq)

    def levels_kept_from(self) -> dt.date | None:
        """Intraday levels of earlier days have been removed, or soon will be."""
        row = self._db.execute("SELECT value FROM facts WHERE name = 'levels_from'").fetchone()
        return dt.date.fromordinal(row[0]) if row else None

    def kept_at(self) -> dt.datetime | None:
        """When it was last known to have all that the log had, to within a minute."""
        row = self._db.execute("SELECT value FROM facts WHERE name = 'kept_at'").fetchone()
        return dt.datetime.fromtimestamp(row[0], dt.UTC) if row else None

    def seqs(self, index: str) -> range:
        """Those that the stream can give, but for any in a gap. `stop` is the seq of the next record."""
        own = self._index(index)
        level = shelves.newest(self._db, Kind.INTRADAY, own.number)
        stop = max(own.head + 1, level.seq + 1 if level else 1, own.lowest or 1)
        return range(own.lowest or stop, stop)

    def records_after(self, index: str, seq: int, limit: int = 1000) -> list[Kept]:
        """Levels, closes and notices, by seq. They skip only what `seqs` lacks, or a gap of levels names."""
        number, seqs = self._index(index).number, self.seqs(index)
        first = max(seq + 1, seqs.start)
        while first < seqs.stop:
            last = min(first + limit, seqs.stop) - 1
            found = [
                one for kind in _IN_STREAM for one in shelves.numbered(self._db, kind, number, first, last)
            ]
            if found:
                return sorted(found, key=_seq)
            first = last + 1
        return []

    def _ledger(self, index: str, kind: str, first: dt.date, last: dt.date) -> Iterator[LedgerRecord]:
        family = self._index(index).family
        return map(decode_ledger, ledger_rows.read(self._db, family or "", kind, first, last))

    def members(self, index: str, day: dt.date | None = None) -> list[MemberRow]:
        """At the close of `day`, or at the latest. Empty if no such close is kept."""
        if not day:
            close = self._index(index).close
            day = shelves.kept(close).date if close else FIRST
        return members(index, self._ledger(index, "closing", day, day))

    def adjustments(
        self,
        index: str,
        first: dt.date = FIRST,
        last: dt.date = LAST,
        after: tuple[dt.date, int] | None = None,
        limit: int | None = None,
    ) -> list[tuple[tuple[dt.date, int], AdjustmentRow]]:
        """Each with its key: its date, and its place among that date's."""
        records = self._ledger(index, "adjustments", max(first, after[0]) if after else first, last)
        keyed = (
            ((day, n), row)
            for day, own in groupby(records, attrgetter("date"))
            for n, row in enumerate(adjustments(index, own), 1)
        )
        return list(islice((each for each in keyed if not after or each[0] > after), limit))

    def attribution(self, index: str, first: dt.date = FIRST, last: dt.date = LAST) -> Attribution:
        """From the last close on or before `first`, or else the earliest level, to the last one by `last`."""
        closes = self.closes(index, FIRST, last)
        if not closes:
            raise NoSuchClose(f"{index} has no close" + (f" up to {last}" if last < LAST else ""))
        begins = sum(one.date <= first for one in closes) - 1
        chain = [(one.date, _level(one.record).level) for one in closes[max(begins, 0) :]]
        if begins < 0 and (base := _level(closes[0].record).previous_close) is not None:
            chain.insert(0, (closes[0].date - _DAY, base))
        days = chain[0][0], chain[-1][0]
        records = [*self._ledger(index, "adjustments", *days), *self._ledger(index, "closing", *days)]
        return attribution(index, chain, records)

    def gaps(
        self, index: str, lacks: Lacks | None = None, first: dt.date = FIRST, last: dt.date = LAST
    ) -> list[Gap]:
        """What this index's records of those dates may lack. An answer that one touches should say so."""
        own = self._index(index)
        rows = self._db.execute(
            "SELECT lacks, since, until, why, first_seq, last_seq FROM gaps WHERE number = ? "
            "OR (number IS NULL AND coalesce(until >= ?, 1)) ORDER BY id",
            (own.number, own.began),
        )
        found = [Gap(what, _date(since), _date(until), *rest) for what, since, until, *rest in rows]
        if lacks in (None, "ledger") and not any(g.lacks == "ledger" and not g.since for g in found):
            found += self._before_the_ledger(own)
        return [gap for gap in found if lacks in (None, gap.lacks) and gap.touches(first, last)]

    def _before_the_ledger(self, own: _Index) -> list[Gap]:
        first_close = shelves.first_day(self._db, Kind.CLOSE, own.number)
        first = ledger_rows.first_day(self._db, own.family or "", "closing")
        if not first_close or (first and first <= first_close):
            return []
        until = first - _DAY if first else None
        return [
            Gap(
                "ledger",
                first_close,
                until,
                "the log has none, as when an earlier release calculated those days",
            )
        ]


def _date(day: int | None) -> dt.date | None:
    return dt.date.fromordinal(day) if day else None
